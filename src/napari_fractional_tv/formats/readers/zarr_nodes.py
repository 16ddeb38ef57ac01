"""The groups and arrays of a Zarr store, and the arrays that are not worth reading."""

from collections.abc import Iterator
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any

import zarr

from ..series import BEST_COMPRESSION, DamagedError, FileError, check_size, misnamed
from ..system_files import own_files
from .on_disk import by_regions
from .zarr_chunks import WatchedArray, count_files

#: Bytes. A smaller array may be as empty as it likes.
_SUSPECT_ABOVE = 2**32
#: Fetching a chunk takes longer than denoising this many pixels, and so many chunks take seconds.
_SMALLEST_CHUNK, _MOST_SMALL_CHUNKS = 64, 5000
#: To read this many chunks takes minutes even if none is there. Of so many, an image must have
#: stored one in `_SPARSEST`.
_MANY_CHUNKS, _SPARSEST = 100_000, 10_000
#: These groups hold masks, measurements and fields of displacements, which have no noise.
_NO_IMAGES = ("labels", "tables", "OME", "coordinateTransformations")


def open_node(path: Path) -> Any:
    """Return the group or array in a folder, or None."""
    if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        return zarr.open(path, mode="r")
    return None


def inside(place: str, name: object) -> str:
    """Return the place in the store of something that the group at `place` names."""
    parts = [part for part in f"{place}/{name}".split("/") if part]
    if {".", ".."} & set(parts):
        raise misnamed(f"the path {name} leads out of its group")
    return "/".join(parts)


def children(root: Path, place: str) -> list[str]:
    """Return the folders in a group that may hold images, with numbers in their order."""
    folders = [p for p in (root / place).glob("*") if p.is_dir() and not p.is_symlink()]
    names = [p.name for p in folders if p.name not in _NO_IMAGES and not p.name.startswith(".")]
    return [inside(place, name) for name in sorted(names, key=lambda name: (len(name), name))]


def arrays_in(root: Path, known: set[str], place: str = "") -> Iterator[str]:
    """Yield the place of each array that could be an image, but for the `known` ones."""
    if place in known:
        return
    if isinstance(node := open_node(root / place), zarr.Array):
        yield from [place] * (node.ndim > 1)
    else:
        for child in children(root, place):
            yield from arrays_in(root, known, child)


def pixels(root: Path, folder: Path, array: Any) -> Any:
    """Return a dask array over an array of the store `root`, unless reading it would never end."""
    size = check_size(array.shape, array.dtype)
    count = prod(-(-n // step) for n, step in zip(array.shape, array.chunks, strict=True))
    if prod(array.chunks) < _SMALLEST_CHUNK and count > _MOST_SMALL_CHUNKS:
        raise FileError(
            f"It is cut into {count:,} chunks of shape {array.chunks}, which are too small to be "
            "read in good time. Save it again with larger chunks."
        )
    if size > _SUSPECT_ABOVE:
        _check_stored(folder, array.shape, size)
    watched = WatchedArray(root, folder, array)
    return by_regions(array.shape, array.dtype, array.chunks, watched.read)


def check_filled(folder: Path, array: Any) -> None:
    """Refuse an image of very many chunks, of which next to none are stored."""
    if (claimed := count_files(array)) <= _MANY_CHUNKS:
        return
    chunks = (path for path in own_files(folder) if path.name[0] in "c0123456789")
    needed = claimed // _SPARSEST
    if (held := len(list(islice(chunks, needed)))) < needed:
        raise DamagedError(
            f"Its header claims {claimed:,} chunks (shape {array.shape}), and it holds {held:,}. "
            "It is empty or unfinished: copy or export it again."
        )


def _check_stored(folder: Path, shape: tuple[int, ...], size: int) -> None:
    """Refuse a huge array of which next to nothing is stored. Zarr would read it as zeros."""
    held = 0
    for file in folder.rglob("*"):
        held += file.stat().st_size if file.is_file() else 0
        if held * BEST_COMPRESSION > size:
            return
    raise DamagedError(
        f"Its header claims {size / 1e9:,.0f} GB (shape {shape}), and it holds "
        f"{held:,} bytes. It is empty or unfinished: copy or export it again."
    )
