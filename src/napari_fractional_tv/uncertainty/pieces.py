"""The small pieces of a channel on which its figures are measured."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..automatic.crops import Crops, draw_crops
from ..automatic.fixed_pattern import without_pattern
from ..automatic.sampling import Sample, spread, take_sample
from ..automatic.survey import repaired
from ..defects.kinds import Defects
from ..execution.reach import grid_of
from ..execution.sheets import measured_maps
from ..inputs.arrays import is_lazy
from ..noise.model import NoiseModel
from ..restore.batch import BATCH_PIXELS, Batch
from ..restore.model import Model
from ..restore.stages.repairs import MarkNoData, Offsets, PeriodicPattern
from ..support.regions import Array, Region
from ..support.work import Work
from ..tiling.threads import quietly

#: The side of a crop in the plane, and the most planes along a coupled axis. That is room
#: enough for the smoothing.
SIDE, DEPTH = 32, 12
#: A movie is sampled at so many places of this side, in at most so many planes.
MOVIE_PLACES, MOVIE_SIDE, MOVIE_DEPTH = 4, 64, 4
#: Stripes and other patterns are taken out of about this many pixels of a sample.
PATTERN_PIXELS = 2**18
#: For each crop that is wanted, so many are looked at. Those count that have this part of the
#: pixels with data which the best of them has.
CANDIDATES, MIN_KNOWN = 4, 0.9


@dataclass(frozen=True)
class Pieces:
    """Volumes ``(N, T, Z, Y, X)`` without their patterns, and the model that is to be judged."""

    volumes: Array
    model: Model
    noise: NoiseModel

    @property
    def crop_shape(self) -> tuple[int, ...]:
        """The shape of a crop along T, Z, Y and X."""
        t_coupling, z_coupling = self.model.couplings[-4:-2]
        length = self.volumes.shape[1] if self.model.across_frames else DEPTH if t_coupling else 1
        wanted = (length, DEPTH if z_coupling else 1, SIDE, SIDE)
        return tuple(map(min, wanted, self.volumes.shape[1:]))

    def by_importance(self, pixels: int) -> Crops:
        """Return crops with about this many pixels, mostly from where the error is large."""
        return quietly(draw_crops, self.volumes, self.noise, self.crop_shape, pixels)

    def evenly(self, count: int, shape: tuple[int, ...]) -> Array:
        """Return `count` crops from all over, with as few gaps as can be. A few may be alike."""
        windows = sliding_window_view(self.volumes, shape, axis=(1, 2, 3, 4))
        steps = (1, *(max(side // 2, 1) for side in shape))
        windows = windows[tuple(slice(None, None, step) for step in steps)]
        grid = windows.shape[:5]
        candidates = windows[np.unravel_index(spread(prod(grid), CANDIDATES * count), grid)]
        known = np.isfinite(candidates).mean(axis=(1, 2, 3, 4))
        usable = candidates[known >= MIN_KNOWN * known.max()]
        return usable[np.linspace(0, len(usable) - 1, count).round().astype(int)]

    def batches(self, crops: Array) -> list[Batch]:
        """Return the crops as batches for the model. Each crop gets a place of its own."""
        further_axes = [1] * (len(self.model.couplings) - 4)
        tiles = crops.reshape(len(crops), *further_axes, *crops.shape[1:])
        origins = np.zeros((len(tiles), tiles.ndim - 1), int)
        origins[:, -1] = SIDE * np.arange(len(tiles))
        size = 1 if self.model.across_frames else max(1, BATCH_PIXELS // 2 // tiles[0].size)
        starts = range(0, len(tiles), size)
        sides = [(True, True)] * (tiles.ndim - 1)
        return [Batch(tiles[k : k + size], origins[k : k + size], sides) for k in starts]


def take_pieces(view: Any, model: Model, noise: NoiseModel) -> Work[Pieces]:
    """Sample a standard view for the figures of `model`."""
    coupled = (bool(model.couplings[-4]), bool(model.couplings[-3]))
    sample = yield from take_sample(view, coupled)
    if model.across_frames:
        sample = yield from _whole_windows(view, model, sample)
    if marks := model.stage(MarkNoData):
        gaps = marks.rule.mask(sample.patches)
        if gaps is not None:
            sample = replace(sample, patches=np.where(gaps, np.nan, sample.patches))
    sample = quietly(_without_patterns, sample, model, noise)
    volumes = np.where(np.isfinite(sample.volumes), sample.volumes, np.nan)
    return Pieces(volumes, model, noise)


def _whole_windows(view: Any, model: Model, sample: Sample) -> Work[Sample]:
    """Return as many frames as are denoised together, at a few places that `sample` has."""
    *further, length, depth, _, _ = view.shape
    frames = _middle(length, grid_of(view.shape, model)[-4].size)
    planes = _middle(depth, MOVIE_DEPTH if model.couplings[-3] else 1)
    places: list[Region] = [
        (slice(y, min(y + MOVIE_SIDE, rows.stop)), slice(x, min(x + MOVIE_SIDE, columns.stop)))
        for rows, columns in sample.places
        for y in _starts(rows)
        for x in _starts(columns)
    ]
    places = [places[k] for k in spread(len(places), MOVIE_PLACES)]
    parts = [view[(*[n // 2 for n in further], frames, planes, *place)] for place in places]
    if is_lazy(view):
        import dask

        parts = dask.compute(*parts)
    yield 0.0
    return Sample(np.array(parts, sample.patches.dtype)[:, None], places)


def _middle(n: int, wanted: int) -> slice:
    start = max(0, (n - wanted) // 2)
    return slice(start, start + wanted)


def _starts(part: slice) -> range:
    return range(part.start, max(part.stop - MOVIE_SIDE, part.start) + 1, MOVIE_SIDE)


def _without_patterns(sample: Sample, model: Model, noise: NoiseModel) -> Sample:
    """A run takes patterns out on more of a plane than a crop holds. So they go beforehand."""
    offsets = model.stage(Offsets)
    if offsets is None:
        return sample
    if offsets.fixed_pattern is not None:
        sample = without_pattern(sample, offsets.fixed_pattern)
    if not measured_maps(model):
        return sample
    runs = sample.patches[:, :1]
    chosen = spread(len(runs), max(1, PATTERN_PIXELS // runs[0].size))
    fewer = Sample(runs[chosen], [sample.places[k] for k in chosen])
    periodic = model.stage(PeriodicPattern) is not None
    found, _ = repaired(fewer, noise, offsets.defects or Defects(), periodic)
    return found.sample
