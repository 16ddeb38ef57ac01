"""The result as a dask array."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any

import dask.array as da
import numpy as np

from ..execution.reach import grid_of, needed, needed_along, reaches
from ..execution.region import solve_tiles
from ..inputs.arrays import as_lazy, cast
from ..restore.model import Model
from ..support.regions import Array, Region, shape_of
from ..support.work import Work, finish
from ..tiling.grid import Tiling
from ..tiling.patch import Patch
from .plan import Plan

#: The side of a chunk in the plane, by whether further axes are coupled.
_CHUNK_SIDE = {False: 2048, True: 512}
#: A chunk also solves the tiles that it shares with the one before: with two, half as many again.
_TILES_DEEP = 2
_SLAB_BYTES = 32e6
_SMALLEST_CHUNK = 2**17  # pixels: small frames are grouped, or the graph would outweigh them
#: So are windows of time, up to this many pixels and windows: a chunk needs the one before it too.
_WINDOW_PIXELS, _MOST_WINDOWS = 2**23, 4


def lazy_result(array: Any, plan: Plan) -> Any:
    """Return a dask array that equals the result in memory, however `array` is chunked."""
    array, layout = as_lazy(array), plan.layout

    def assemble(channel: tuple[int, ...]) -> Any:
        if len(channel) == len(layout.channel_axes):
            view = layout.view(array, channel)
            return layout.restore(_channel(view, plan.models[channel], plan))
        axis = layout.channel_axes[len(channel)]
        return da.concatenate([assemble((*channel, k)) for k in range(layout.shape[axis])], axis)

    return assemble(())


def _cuts(tilings: list[Tiling], model: Model) -> list[list[int]]:
    """Return the chunks' borders along each axis: those of tiles, so few are solved twice."""
    deep = any(model.couplings[:-2]) or model.across_frames
    cuts: list[list[int]] = []
    for axis, tiling in reversed(list(enumerate(tilings))):
        n = tiling.cuts[-1]
        if not model.couplings[axis]:
            inner = tiling.size * prod(c[1] for c in cuts)
            step = _SMALLEST_CHUNK // inner
            step = max(1, step if tiling.size == 1 else min(_WINDOW_PIXELS // inner, _MOST_WINDOWS))
        elif model.spatial.boundary == "dirichlet":  # the lifting needs the whole frame
            step = len(tiling.starts)
        else:
            side = _CHUNK_SIDE[deep] if axis >= len(tilings) - 2 else 1
            pieces = min(len(tiling.starts), max(1, round(n / side)))
            step = -(-len(tiling.starts) // pieces)
        if model.couplings[axis] and axis < len(tilings) - 2:
            step = max(step, _TILES_DEEP)
        cuts.insert(0, [*tiling.borders[:-1:step], n])
    return cuts


def _overlapping(array: Any, reads: list[list[slice]]) -> Any:
    """Return a dask array whose chunks are the given parts of `array`, along each axis.

    dask's own overlap would load whole neighbours, and needs them as thick as the overlap.
    """
    edges = [sorted({end for part in along for end in (part.start, part.stop)}) for along in reads]
    array = array.rechunk(tuple(tuple(b - a for a, b in pairwise(ends)) for ends in edges))
    for axis, (along, ends) in enumerate(zip(reads, edges, strict=True)):
        place = {end: k for k, end in enumerate(ends)}
        pieces = [k for part in along for k in range(place[part.start], place[part.stop])]
        if len(pieces) >= len(ends):  # some are read twice
            array = array.blocks[(*[slice(None)] * axis, pieces)]
    return array.rechunk(tuple(shape_of(tuple(along)) for along in reads))


def _channel(view: Any, model: Model, plan: Plan) -> Any:
    cuts = _cuts(grid_of(view.shape, model), model)
    parts = [list(map(slice, along[:-1], along[1:])) for along in cuts]
    reads = [
        [needed_along(grids, part) for part in along]
        for along, grids in zip(parts, reaches(view.shape, model), strict=True)
    ]
    borders = tuple(map(tuple, cuts))
    block = _Block(view.shape, borders, model, plan.output, plan.dtype, plan.settings.workers)
    return da.map_blocks(
        block.denoise,
        _overlapping(view, reads),
        chunks=tuple(shape_of(tuple(along)) for along in parts),
        dtype=plan.dtype,
        meta=np.empty((0,) * view.ndim, plan.dtype),
    )


@dataclass(frozen=True)
class _Block:
    """Denoises one chunk with its overlap, wherever dask runs it."""

    shape: tuple[int, ...]
    cuts: tuple[tuple[int, ...], ...]
    model: Model
    output: str
    dtype: np.dtype
    workers: int | None

    def denoise(self, block: Array, block_id: tuple[int, ...] = ()) -> Array:
        region = tuple(
            slice(*along[k : k + 2]) for along, k in zip(self.cuts, block_id, strict=True)
        )
        held = needed(self.shape, region, self.model)
        out = np.empty(shape_of(region), self.dtype)
        workers = self.workers or (1 if _on_cluster() else None)
        targets = {self.output: Patch(out, region)}
        finish(solve_tiles(Patch(block, held), targets, self.shape, self.model, workers))
        return out


def _on_cluster() -> bool:
    """A cluster shares out the cores itself."""
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False


def _cluster_threads() -> int:
    try:
        return max(1, sum(sys.modules["distributed"].default_client().nthreads().values()))
    except (KeyError, ValueError):
        return 1


def slabs(array: Any) -> list[Region]:
    """Split a dask array along its chunks' borders into regions that keep all workers busy."""
    size = min(_SLAB_BYTES * _cluster_threads(), 2e9)
    parts: list[list[slice]] = []
    held = array.dtype.itemsize
    for sizes in reversed(array.chunks):
        others = prod(max(earlier) for earlier in array.chunks[: array.ndim - len(parts) - 1])
        step = max(1, int(size / (held * others * max(sizes))))
        cuts = [*np.cumsum([0, *sizes])[:-1:step].tolist(), sum(sizes)]
        parts.insert(0, [slice(a, b) for a, b in pairwise(cuts)])
        held *= max(part.stop - part.start for part in parts[0])
    return list(product(*parts))


def store(array: Any, put: Callable[[Region, Array], object]) -> Work[None]:
    """Compute `array` a slab at a time and hand each to `put`. Memory use stays level."""
    regions = slabs(as_lazy(array))
    for done, region in enumerate(regions):
        yield done / len(regions)
        put(region, np.asarray(array[region]))


def shrink(array: Any, shape: Sequence[int]) -> Any:
    """Return block means of `array`, lazily, as a pyramid level of the given shape."""
    factors = {
        k: max(1, round(n / m)) for k, (n, m) in enumerate(zip(array.shape, shape, strict=True))
    }
    means = da.coarsen(np.mean, as_lazy(array), factors, trim_excess=True)
    means = cast(means, array.dtype)
    for axis, n in enumerate(shape):  # an odd size, or a step that is no whole number
        if (have := means.shape[axis]) != n:
            picks = np.arange(n) if abs(have - n) == 1 else np.arange(n) * have // n
            means = da.take(means, np.minimum(picks, have - 1), axis)
    return means
