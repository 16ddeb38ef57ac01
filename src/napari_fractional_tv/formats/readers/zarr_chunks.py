"""Reads a Zarr array that must stay as it was opened.

Zarr reads an absent chunk as zeros. That is right for one that a sparse array never had, and wrong
for one that has been moved or deleted since.
"""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from ...support.regions import Region
from ..changes import Stamp, is_unchanged, source_changed, stamp_of, unchanged

#: To look at more files than this would make an image slow to open, above all on a network share.
_MOST_STAMPED = 10_000


def count_files(array: Any) -> int:
    """Return how many files of pixels an array has if none is left out."""
    steps = array.shards or array.chunks
    return prod(-(-n // step) for n, step in zip(array.shape, steps, strict=True))


class WatchedArray:
    """An array in `folder`, which is a part of the store `root`."""

    def __init__(self, root: Path, folder: Path, array: Any) -> None:
        self._root, self._folder, self._array = root, folder, array
        self._opened = time.time_ns()
        self._header = folder / (".zarray" if array.metadata.zarr_format == 2 else "zarr.json")
        self._header_stamp = stamp_of(self._header)
        self._stamps: dict[str, Stamp | None] = {}
        if count_files(array) <= _MOST_STAMPED:
            whole = tuple(slice(0, n) for n in array.shape)
            self._stamps = {key: stamp_of(folder / key) for key in self._keys(whole)}

    def read(self, region: Region) -> Any:
        """Return the pixels of a region."""
        with unchanged(partial(self._check, region)):
            return self._array[region]

    def _keys(self, region: Region) -> Iterator[str]:
        """Yield the name of each file that a region touches."""
        steps = self._array.shards or self._array.chunks
        touched = [
            range(part.start // step, -(-part.stop // step))
            for part, step in zip(region, steps, strict=True)
        ]
        return map(self._array.metadata.encode_chunk_key, product(*touched))

    def _check(self, region: Region) -> None:
        same_array = self._header_stamp and is_unchanged(self._header, self._header_stamp)
        if not (same_array and all(map(self._is_as_opened, self._keys(region)))):
            raise source_changed(self._root)

    def _is_as_opened(self, key: str) -> bool:
        path = self._folder / key
        if key in self._stamps:
            return is_unchanged(path, self._stamps[key])
        # Writing a chunk sets its own time, and removing it sets that of its folder.
        nearest = next(filter(None, map(stamp_of, (path, *path.parents))), None)
        return nearest is not None and not self._opened < nearest.modified <= time.time_ns()
