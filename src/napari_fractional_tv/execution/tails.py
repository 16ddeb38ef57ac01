"""The last frames of each window of time, kept for the part of the movie that comes next.

Two windows are blended where they meet, so each part needs the end of the window before its own.
Solving that again would double the time of a movie that is streamed. The pixels are the same.
"""

import threading
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..restore.batch import Batch
from ..restore.model import Model
from ..support.regions import Array
from ..support.work import Work
from .report import Denoised, Report

#: The most tails for one model. Each takes about 0.4 MB.
_MOST = 512


class TailKey(NamedTuple):
    """A tile's place in the grid, what it held, and the names and types of the maps."""

    place: tuple[int, ...]
    checksums: tuple[int, ...]
    maps: tuple[tuple[str, np.dtype], ...]


_tails: WeakKeyDictionary[Model, dict[TailKey, Denoised]] = WeakKeyDictionary()
_lock = threading.Lock()


def checksums(batch: Batch) -> tuple[int, ...]:
    """Return a checksum of each array that a new batch holds."""
    arrays = (batch.pixels, *batch.maps.values())
    return tuple(zlib.crc32(np.ascontiguousarray(array).data) for array in arrays)


def with_tail(
    work: Work[Denoised], model: Model, key: TailKey, start: int, only: bool
) -> Work[Denoised]:
    """Run `work` and keep its frames from `start` on. If `only` those are needed, look first."""
    with _lock:
        kept = _tails.setdefault(model, {})
        if only and key in kept:
            return _changed(kept[key], partial(_with_blank_frames, start))
    done = yield from work
    tail = _changed(done, lambda array: array[..., start:, :, :, :].copy())
    with _lock:
        window = key.place[-4]
        for old in [old for old in kept if old.place[-4] not in (window - 1, window)]:
            del kept[old]
        if len(kept) < _MOST:
            kept[key] = tail
    return done


def _with_blank_frames(count: int, array: Array) -> Array:
    """Put blank frames before those of `array`."""
    widths = [(0, 0)] * array.ndim
    widths[-4] = (count, 0)
    return np.pad(array, widths)


def _changed(done: Denoised, change: Callable[[Array], Array]) -> Denoised:
    """Return `done` with each array changed. Its steps and freedoms were counted already."""
    return Denoised(
        maps={name: change(array) for name, array in done.maps.items()},
        untouched=None if done.untouched is None else change(done.untouched),
        outliers=None if done.outliers is None else change(done.outliers),
        report=Report(done.report.converged),
    )
