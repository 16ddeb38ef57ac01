"""Pixels that are read as they are needed. All of it pickles, for a cluster's sake."""

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from math import prod
from operator import mul
from pathlib import Path
from typing import Any

import numpy as np

from ...inputs.arrays import as_lazy, check_fits
from ...support.regions import Array, Region, shape_of
from ..changes import Watch, unchanged
from ..series import check_size, truncated
from .failures import decoding

#: Bytes. More is read in parts, where the format allows it.
LARGEST_PIECE = 64e6
#: Bytes. Smaller planes are read several at a time, or dask's graph would outweigh them.
_SMALLEST_PIECE = 2**20
_MOST_OPEN = 8


def _close_all(handles: dict[Path, Any]) -> None:
    while handles:
        handles.popitem()[1].close()


class OpenFiles:
    """Keeps a few files open for as long as their pixels are in use, for one thread at a time.

    Each must stay as it was when it was first used.
    """

    def __init__(
        self, opener: Callable[[Path], Any], watches: dict[Path, Watch] | None = None
    ) -> None:
        self._opener, self._lock = opener, threading.RLock()
        self._watches = watches or {}
        self._handles: dict[Path, Any] = {}
        weakref.finalize(self, _close_all, self._handles)

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenFiles, (self._opener, self._watches)

    @contextmanager
    def use(self, path: Path) -> Iterator[Any]:
        """Yield the library's object for a file."""
        with self._lock:
            if path not in self._watches:
                self._watches[path] = Watch([path])
            with unchanged(self._watches[path].check):
                yield self._handle(path)

    def _handle(self, path: Path) -> Any:
        if path not in self._handles:
            if len(self._handles) >= _MOST_OPEN:
                self._handles.pop(next(iter(self._handles))).close()
            self._handles[path] = self._opener(path)
        return self._handles[path]


def watching(paths: Iterable[Path], read: Callable[..., Any]) -> Callable[..., Any]:
    """Return a `read` that fails unless these files are still as they are now."""
    return partial(_read_watched, Watch(paths), read)


def _read_watched(watch: Watch, read: Callable[..., Any], *place: Any) -> Any:
    with unchanged(watch.check):
        return read(*place)


class _OnDisk:
    """What dask slices."""

    def __init__(
        self, shape: Sequence[int], dtype: Any, chunks: Sequence[int], read: Callable[[Region], Any]
    ) -> None:
        self.shape, self.ndim, self.chunks = tuple(map(int, shape)), len(shape), tuple(chunks)
        self.dtype, self._read = np.dtype(dtype).newbyteorder("="), read

    def __getitem__(self, index: tuple[slice | int, ...]) -> Array:
        parts = [part if isinstance(part, slice) else slice(part, part + 1) for part in index]
        region = tuple(slice(*p.indices(n)[:2]) for p, n in zip(parts, self.shape, strict=True))
        with decoding():
            block = np.asarray(self._read(region), self.dtype).reshape(shape_of(region))
        return block[tuple(slice(None, None, p.step) if isinstance(p, slice) else 0 for p in index)]


def by_regions(
    shape: Sequence[int], dtype: Any, piece: Sequence[int], read: Callable[[Region], Any]
) -> Any:
    """Return a dask array over `read`. `piece` is the least that is read along the last axes."""
    size = check_size(tuple(shape), dtype)
    chunks = [1] * (len(shape) - len(piece)) + [int(n) for n in piece]
    check_fits(tuple(chunks), np.dtype(dtype))
    wanted = min(max(_SMALLEST_PIECE, size / 1e5), LARGEST_PIECE) / np.dtype(dtype).itemsize
    for axis in reversed(range(len(shape))):
        chunks[axis] = min(int(shape[axis]), chunks[axis] * max(1, int(wanted / prod(chunks))))
    return as_lazy(_OnDisk(shape, dtype, chunks, read))


def piece_of(plane: Sequence[int], dtype: Any) -> tuple[int, ...]:
    """Return how much of a plane to read at once, where any part of it can be read."""
    small = prod(plane) * np.dtype(dtype).itemsize <= LARGEST_PIECE
    return tuple(n if small else min(n, 4096) for n in plane)


def by_planes(
    stack: Sequence[int],
    plane: Sequence[int],
    dtype: Any,
    read: Callable[[tuple[int, ...], Region], Any],
    in_parts: bool = False,
) -> Any:
    """Return a dask array over `read`, which takes a plane's index and a region of it."""
    piece = piece_of(plane, dtype) if in_parts else plane
    return by_regions((*stack, *plane), dtype, piece, partial(_gather, read, len(stack)))


def _gather(read: Callable[[tuple[int, ...], Region], Any], depth: int, region: Region) -> Array:
    indices = product(*(range(part.start, part.stop) for part in region[:depth]))
    return np.stack([read(index, region[depth:]) for index in indices])


def raw(path: Path, offset: int, shape: Sequence[int], dtype: Any, depth: int = 2) -> Any:
    """Return a dask array over pixels that lie in a file as they would in memory.

    A plane has `depth` axes.
    """
    read = watching([path], partial(raw_region, path, offset, tuple(shape), dtype))
    return by_regions(shape, dtype, piece_of(shape[-depth:], dtype), read)


def raw_region(
    path: Path, offset: int, shape: tuple[int, ...], dtype: Any, region: Region
) -> Array:
    """Read part of such pixels. Unlike a memory map, this reports a disk that fails."""
    out = np.empty(shape_of(region), dtype)
    with path.open("rb") as file:
        for first, run in runs(shape, region, out):
            file.seek(offset + first * out.itemsize)
            if file.readinto(run.view(np.uint8).data) < run.nbytes:
                raise truncated("its pixels run past its end")
    return out


def runs(shape: tuple[int, ...], region: Region, part: Array) -> Iterator[tuple[int, Array]]:
    """Yield each stretch of `part` that is unbroken in the whole array, and where it starts."""
    cut = max((k for k, n in enumerate(part.shape) if n < shape[k]), default=0)
    strides = [prod(shape[k + 1 :]) for k in range(len(shape))]
    corner = sum(along.start * stride for along, stride in zip(region, strides, strict=True))
    for index in np.ndindex(part.shape[:cut]):
        yield corner + sum(map(mul, index, strides)), part[index].reshape(-1)
