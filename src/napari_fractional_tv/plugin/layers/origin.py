"""The file that a layer came from, which napari forgets when it splits or duplicates one."""

import re
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from glob import escape
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.history import get_open_history

from ...formats.dispatch import read, readable_format
from ...formats.series import FileError, Series
from .access import levels_of
from .ties import images, recall, remember, role_of

#: What napari adds to the name of a part, a duplicate and a namesake.
_ADDED = re.compile(r"( layer \d+| copy| \[\d+\])+$")
#: The side of the square, in pixels, that a file and a layer must agree on.
_PROBE = 128
_traced: "weakref.WeakSet[Image]" = weakref.WeakSet()


@dataclass(frozen=True)
class Origin:
    """An image in a file, and which of its axes a layer has."""

    series: Series
    kept: tuple[int, ...]

    @property
    def hint(self) -> str:
        """The layer's axes, in lower case where the file leaves them to a guess."""
        return "".join(self.series.hint[axis] for axis in self.kept)

    @property
    def split(self) -> str:
        """The axes along which the layer is one part of the image."""
        every = enumerate(zip(self.series.hint, self.series.data.shape, strict=True))
        return "".join(letter for k, (letter, n) in every if n > 1 and k not in self.kept)


def opened_as(layer: Image) -> dict[str, Any] | None:
    """Return what the reader noted on a layer, unless that is a part or a copy of what it made.

    It is the `scene` and `channel` in the file, their `names`, a `token` of that opening, and
    when the file was `modified`.
    """
    opened = recall(layer, "opened")
    whole = opened and opened["shape"] == tuple(layer.data.shape) and not layer.source.parent
    return opened if whole else None


def modified_at(path: Path) -> int | None:
    """Return when a file was last written. A folder's time says little about its images."""
    return path.stat().st_mtime_ns if path.is_file() else None


def path_of(layer: Image) -> Path | None:
    """Return the layer's file, if it is known."""
    parent = layer.source.parent and layer.source.parent()
    name = recall(layer, "path") or layer.source.path
    return Path(name) if name else path_of(parent) if isinstance(parent, Image) else None


def origin_of(layer: Image) -> Origin | None:
    """Return the image in the layer's file that the layer is all or a part of."""
    path = path_of(layer)
    return None if path is None else next(_fitting(path, layer), None)


def picture_origin(layer: Image) -> Origin | None:
    """Return the image in a layer's PNG file. It has no axes to tell of, but may hold a record."""
    path = path_of(layer)
    if path is None or readable_format(path) != "png" or not path.exists():
        return None
    for series in _headers(path, path.stat().st_mtime_ns):
        if series.data.shape == tuple(layer.data.shape):
            return Origin(series, tuple(range(series.data.ndim)))
    return None


def trace_files(viewer: Any) -> None:
    """Note each layer's file in its metadata, which its parts and duplicates will inherit.

    The file of one that was split before is sought by its name, and known by its pixels.
    """
    for layer in images(viewer):
        if layer not in _traced and role_of(layer) is None:
            _traced.add(layer)
            found = (path for path in _candidates(viewer, layer) if _holds(path, layer))
            if (path := path_of(layer) or next(found, None)) is not None:
                remember(layer, path=str(path.absolute() if path.exists() else path))


def tell_file(layer: Image, path: Path) -> None:
    """Take the user's word for a layer's file, if the pixels bear it out."""
    if not _holds(path, layer):
        raise FileError(
            f"{path.name} does not hold the pixels of {layer.name}. Choose the file that it was "
            "opened from."
        )
    remember(layer, path=str(path))


def _candidates(viewer: Any, layer: Image) -> Iterator[Path]:
    """Yield the files named as the layer, wherever images are known to have come from."""
    name, data = _ADDED.sub("", layer.name), levels_of(layer)[0]
    red = isinstance(data, np.ndarray) and not data.flags.forc  # Split RGB leaves it the name
    if name == layer.name and not red:
        return
    beside = filter(None, map(path_of, images(viewer)))
    folders = [*(path.parent for path in beside), *map(Path, get_open_history()), Path()]
    for folder in dict.fromkeys(folders):
        try:
            yield from sorted(folder.absolute().glob(escape(name) + ".*"))
        except (OSError, ValueError, NotImplementedError):  # no folder, or no name of a file
            continue


def _holds(path: Path, layer: Image) -> bool:
    """Compare the middle of the layer with that of each part of the file that has its shape."""
    for origin in _fitting(path, layer):
        series, probe = origin.series, {}
        for axis in origin.kept:
            n, side = series.data.shape[axis], _PROBE if series.axes[axis] in "YX" else 1
            probe[axis] = slice(max(0, (n - side) // 2), (n + side) // 2)
        own = np.asarray(levels_of(layer)[0][tuple(probe.values())])
        parts = series.data[tuple(probe.get(k, slice(None)) for k in range(series.data.ndim))]
        try:
            parts = np.moveaxis(np.asarray(parts), origin.kept, range(-own.ndim, 0))
        except FileError:  # its pixels are damaged
            return False
        if any(np.array_equal(own, one, equal_nan=True) for one in parts.reshape(-1, *own.shape)):
            return True
    return False


def _fitting(path: Path, layer: Image) -> Iterator[Origin]:
    """Yield the ways to get the layer's shape by leaving out axes, the likeliest first."""
    if readable_format(path) in (None, "png", "jpeg") or not path.exists():
        return
    shape, found, opened = tuple(layer.data.shape), [], recall(layer, "opened")
    if opened and opened["modified"] != modified_at(path):  # it now tells of other pixels
        return
    scenes = _headers(path, path.stat().st_mtime_ns)
    for series in scenes[opened["scene"] : opened["scene"] + 1] if opened else scenes:
        # Split Stack takes the first axis away, so the later ones are the likelier to be kept.
        for kept in reversed(list(combinations(range(series.data.ndim), len(shape)))):
            origin = Origin(series, kept)
            fits = tuple(series.data.shape[axis] for axis in kept) == shape
            if fits and not set(origin.split.upper()) & set("YX"):
                found.append(origin)
    if layer.source.path:  # a reader makes a layer of each channel, and of nothing else
        found = [origin for origin in found if origin.split.upper() in ("", "C", "S")]
    yield from sorted(found, key=lambda origin: len(origin.split))


@lru_cache(maxsize=16)
def _headers(path: Path, modified: int) -> list[Series]:
    try:
        return read(path, lazy=True)
    except (FileError, MemoryError):  # another reader opened it: the layer's own word stands
        return []
