"""Solves the tiles of a block on threads, and blends them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice, product
from math import ceil, prod
from typing import TypeAlias

import numpy as np

from ..defects.repairs import Repairs
from ..engine.boundary import Lifting
from ..engine.derivative import Mirrored
from ..inputs.arrays import fit_to
from ..restore.batch import BATCH_PIXELS, IMAGE, LIFTING, Batch
from ..restore.model import Model
from ..restore.stages.significant import Significant
from ..restore.stages.wiener import Wiener
from ..support.regions import Array, Region, overlap, relative, shape_of
from ..support.work import Runner, Work, in_turn
from ..tiling.grid import Tiling
from ..tiling.patch import Mosaic, Patch, fade
from ..tiling.threads import available_cores, in_parallel
from .report import Denoised, Report, summed
from .sheets import Patterns, patterns_on
from .tails import TailKey, checksums, with_tail

#: The bytes of scratch space for all workers together.
_MEMORY = 200e6
#: The float32 arrays of a batch's size that a solve holds: in any case, for each coupled axis, and
#: for the Wiener stage.
_ARRAYS, _ARRAYS_PER_AXIS, _WIENER_ARRAYS = 12, 4, 40
#: The search for features takes many small steps, during which the other threads must wait. In
#: larger batches there are fewer of those steps.
LARGE_BATCH_PIXELS = 260_000
#: The most windows of time that are in work at once, with up to 200 MB each.
_WINDOWS = 4

#: A tile's place in the grid.
Index: TypeAlias = tuple[int, ...]
#: Where to put each map that is wanted, by its name. All cover the same region.
Targets: TypeAlias = Mapping[str, Patch]


def region_of(targets: Targets) -> Region:
    """Return the region that the targets cover."""
    return next(iter(targets.values())).region


@dataclass(frozen=True)
class TileSolver:
    """A channel's pixels, grid and model, and the boundary liftings if it has any."""

    source: Patch
    shape: tuple[int, ...]
    grid: list[Tiling]
    model: Model
    liftings: list[Lifting]
    workers: int | None

    def fill(self, targets: Targets) -> Work[Report]:
        """Fill one block of each map."""
        region = region_of(targets)
        held = tuple(map(Tiling.reach, self.grid, region))
        patterns = yield from patterns_on(self.source, held, self.shape, self.model, self.workers)
        totals = {name: _room_for_sums(target.array) for name, target in targets.items()}
        mosaics = {name: Mosaic(Patch(total, region), self.grid) for name, total in totals.items()}
        dtypes = {name: total.dtype for name, total in totals.items()}
        untouched = []

        def take(made: tuple[list[Index], Denoised]) -> Report:
            indices, done = made
            for name, mosaic in mosaics.items():
                for index, tile in zip(indices, done.maps[name], strict=True):
                    mosaic.add(index, tile)
            untouched.extend(self._cores(done.untouched, indices, region))
            outliers = self._cores(done.outliers, indices, region)
            replaced = sum(int(mask.sum()) for _, mask in outliers)
            return summed([done.report, Report(repairs=Repairs(replaced))])

        workers, batches = self._batches(region)
        workers, run = self._lanes(workers, len(batches))
        jobs = (self._solve(indices, patterns, dtypes, region, run) for indices in batches)
        reports = yield from in_parallel(jobs, workers, len(batches), take)

        if IMAGE in totals and (bounds := self.model.spatial.bounds):
            np.clip(totals[IMAGE], *bounds, out=totals[IMAGE])
        for name, target in targets.items():
            _store(totals[name], target.array)
        if image := targets.get(IMAGE):
            for core, mask in untouched:
                image[core][mask] = fit_to(self.source[core][mask], image.array.dtype)
        return summed([*reports, Report(repairs=patterns.repairs)])

    def _batches(self, region: Region) -> tuple[int, list[list[Index]]]:
        """Return how many threads memory allows, and the tiles in equal shares for them."""
        workers, size = self.workers or available_cores(), 1
        if not self.model.across_frames:
            pixels = prod(along.size for along in self.grid)
            has_small_steps = self.model.stage(Significant) is not None
            size = max(1, (LARGE_BATCH_PIXELS if has_small_steps else BATCH_PIXELS) // pixels)
            arrays = _ARRAYS + _ARRAYS_PER_AXIS * np.count_nonzero(self.model.couplings)
            arrays += _WIENER_ARRAYS if self.model.stage(Wiener) else 0
            batch_bytes = np.dtype(np.float32).itemsize * arrays * size * pixels
            workers = max(1, min(workers, int(_MEMORY / batch_bytes)))
        indices = list(product(*map(Tiling.touching, self.grid, region)))
        rounds = ceil(len(indices) / size / workers)
        size = ceil(len(indices) / workers / rounds)
        batches = []
        for _, alike in groupby(indices, self._sides):
            while batch := list(islice(alike, size)):
                batches.append(batch)
        return workers, batches

    def _lanes(self, workers: int, batches: int) -> tuple[int, Runner]:
        """Return how many batches to solve at once, and how to run the parts within each.

        Windows of time are large, so few are in work at once. Spare cores help within each.
        """
        if not self.model.across_frames:
            return workers, in_turn
        shares_evenly = batches >= _WINDOWS or batches % 2 == 0
        lanes = min(workers, _WINDOWS) if shares_evenly else 1
        return lanes, partial(in_parallel, workers=workers) if lanes < workers else in_turn

    def _sides(self, index: Index) -> tuple[Mirrored, ...]:
        """A tile is mirrored where it was cut from its neighbour, whatever the image's boundary."""
        if self.model.spatial.boundary == "reflect":
            return ((True, True),) * len(index)
        return tuple(
            (k > 0, k < len(along.starts) - 1) if coupling else (True, True)
            for k, along, coupling in zip(index, self.grid, self.model.couplings, strict=True)
        )

    def _window(self, index: Index) -> Region:
        return tuple(map(Tiling.window, self.grid, index))

    def _lifting(self, window: Region) -> Array:
        times, first = window[-4], self.liftings[0].cell[-4].start
        own = self.liftings[max(0, times.start - first) : times.stop - first]
        own = own if len(self.liftings) > 1 else self.liftings
        return np.concatenate([one.at(overlap(window, one.cell)) for one in own], axis=-4)

    def _cores(
        self, masks: Array | None, indices: list[Index], region: Region
    ) -> list[tuple[Region, Array]]:
        """Return the part of each tile's mask that is its own and lies in `region`."""
        parts = []
        for index, mask in () if masks is None else zip(indices, masks, strict=True):
            core = overlap(tuple(map(Tiling.core, self.grid, index)), region)
            if min(shape_of(core)) > 0:
                parts.append((core, mask[relative(core, self._window(index))]))
        return parts

    def _solve(
        self,
        indices: list[Index],
        patterns: Patterns,
        dtypes: Mapping[str, np.dtype],
        region: Region,
        run: Runner,
    ) -> Work[tuple[list[Index], Denoised]]:
        """Denoise a batch, and fade each of its maps that is wanted."""
        windows = [self._window(index) for index in indices]
        batch = Batch(
            pixels=np.stack([self.source[window] for window in windows]),
            origins=np.array([[part.start for part in window] for window in windows]),
            sides=self._sides(indices[0]),
            maps=patterns.on(windows),
        )
        if self.liftings:
            batch.maps[LIFTING] = np.stack([self._lifting(window) for window in windows])

        work = _denoised(batch, self.model, dtypes, run)
        if self.model.across_frames:
            work = self._sharing_its_tail(work, batch, indices[0], dtypes, region)
        done = yield from work
        for tiles in done.maps.values():
            fade(tiles, self.grid, indices)
        return indices, done

    def _sharing_its_tail(
        self,
        work: Work[Denoised],
        batch: Batch,
        index: Index,
        dtypes: Mapping[str, np.dtype],
        region: Region,
    ) -> Work[Denoised]:
        """Have a window of time keep its end for the movie's next part, or use one that is kept."""
        along, part, k = self.grid[-4], region[-4], index[-4]
        if k + 1 == len(along.starts):
            return work
        start = along.span(k + 1).start
        if part.start < start and along.span(k).stop <= part.stop:  # no other part needs it
            return work
        key = TailKey(index, checksums(batch), tuple(dtypes.items()))
        return with_tail(work, self.model, key, start - along.starts[k], only=start <= part.start)


def _denoised(
    batch: Batch, model: Model, dtypes: Mapping[str, np.dtype], run: Runner
) -> Work[Denoised]:
    """Denoise a batch, and keep no more of it than is wanted."""
    yield from model.denoise(batch, run)
    maps = {name: fit_to(batch.maps[name], dtype) for name, dtype in dtypes.items()}
    report = Report(batch.converged, batch.steps, freedoms=batch.freedoms)
    return Denoised(maps, batch.untouched, batch.outliers, report)


def _room_for_sums(target: Array) -> Array:
    """Return a float array in which tiles are added up: the target itself, if it is one."""
    if target.dtype in (np.float32, np.float64):
        return target
    return np.empty(target.shape, np.float32 if target.dtype.itemsize <= 2 else np.float64)


def _store(total: Array, target: Array) -> None:
    if total is not target:
        for plane in np.ndindex(total.shape[:-2]):
            target[plane] = fit_to(total[plane], target.dtype)
