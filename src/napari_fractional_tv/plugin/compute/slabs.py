"""A lazy result that keeps the slabs it has solved, within one limit for all results."""

import threading
import uuid
import weakref
from collections import OrderedDict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import Any

import dask.array as da
import numpy as np
import psutil

from ...inputs.arrays import is_lazy
from ...pipeline.execute import compute_region
from ...pipeline.plan import Plan
from ...support.regions import Array, Region, shape_of
from ...support.work import Work, finish

Key = tuple[Any, ...]


class SlabCache:
    """Arrays by key. Those used longest ago go when they take more than `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self.limit, self.held = limit, 0
        self._arrays: OrderedDict[Key, Array] = OrderedDict()
        self._lock = threading.RLock()  # the garbage collector may call `forget` at any moment
        self._turns: weakref.WeakValueDictionary[Key, Any] = weakref.WeakValueDictionary()

    def get(self, key: Key) -> Array | None:
        """Return an array if it is held."""
        with self._lock:
            if key in self._arrays:
                self._arrays.move_to_end(key)
            return self._arrays.get(key)

    def fetch(self, key: Key, work: Work[Array]) -> Work[Array]:
        """Return the array that is held, or that another thread is making, or else make it."""
        with self._lock:
            turn = self._turns.setdefault(key, threading.Lock())
        while not turn.acquire(timeout=0.05):
            yield 0.0
        try:
            if (array := self.get(key)) is None:
                array = yield from work
                array.flags.writeable = False
                self._put(key, array)
            return array
        finally:
            turn.release()

    def forget(self, name: str) -> None:
        """Drop the arrays whose key starts with `name`."""
        with self._lock:
            for key in [key for key in list(self._arrays) if key[0] == name]:
                self.held -= self._arrays.pop(key).nbytes

    def _put(self, key: Key, array: Array) -> None:
        with self._lock:
            self._arrays[key] = array
            self.held += array.nbytes
            while self.held > self.limit:
                _, oldest = self._arrays.popitem(last=False)
                self.held -= oldest.nbytes


CACHE = SlabCache(psutil.virtual_memory().total // 8)


@dataclass(frozen=True, eq=False)
class Slab:
    """One chunk of a lazy result."""

    key: Key
    #: The image, and where in it the chunk lies.
    array: Any
    plan: Plan
    region: Region

    @property
    def pixels(self) -> int:
        """How many it has."""
        return prod(shape_of(self.region))

    @property
    def solved(self) -> bool:
        """Whether reading it costs nothing."""
        return CACHE.get(self.key) is not None

    def solve(self) -> Work[Array]:
        """Return its pixels."""
        return CACHE.fetch(self.key, compute_region(self.array, self.plan, self.region))


class _Grid:
    """The slabs of one lazy result. It lives as long as a dask graph refers to it."""

    def __init__(self, array: Any, plan: Plan, region: Region, chunks: Any) -> None:
        self.name = f"fractional-tv-{uuid.uuid4().hex}"
        self.shape, self._array, self._plan, self._region = shape_of(region), array, plan, region
        self._spans = [list(pairwise(np.cumsum([0, *sizes]).tolist())) for sizes in chunks]

    def slab(self, index: tuple[int, ...]) -> Slab:
        region = tuple(
            slice(part.start + spans[k][0], part.start + spans[k][1])
            for k, spans, part in zip(index, self._spans, self._region, strict=True)
        )
        return Slab((self.name, *index), self._array, self._plan, region)

    def read(self, index: tuple[int, ...]) -> Array:
        return finish(self.slab(index).solve())

    def touching(self, region: Region) -> list[Slab]:
        parts = (*region, *(slice(0, n) for n in self.shape[len(region) :]))
        indices = [
            [k for k, (a, b) in enumerate(spans) if max(a, part.start) < min(b, part.stop)]
            for spans, part in zip(self._spans, parts, strict=True)
        ]
        return [self.slab(index) for index in product(*indices)]


_grids: "weakref.WeakValueDictionary[str, _Grid]" = weakref.WeakValueDictionary()


def cached_result(array: Any, plan: Plan, lazy: Any, region: Region) -> Any:
    """Return a dask array that equals `lazy`, the result for `array`, on a region."""
    part = lazy[region]
    grid = _Grid(array, plan, region, part.chunks)
    _grids[grid.name] = grid
    weakref.finalize(grid, CACHE.forget, grid.name)
    graph = {(grid.name, *at): (partial(grid.read, at),) for at in np.ndindex(part.numblocks)}
    return da.Array(graph, grid.name, part.chunks, meta=np.empty((0,) * part.ndim, part.dtype))


def slabs_behind(data: Any, region: Region) -> list[Slab]:
    """Return the slabs that it takes to read a region of a lazy result, or of a map of one."""
    grids = filter(None, map(_grids.get, data.dask.layers)) if is_lazy(data) else ()
    alike = (grid for grid in grids if grid.shape[: data.ndim] == data.shape)
    return [slab for grid in alike for slab in grid.touching(region)]
