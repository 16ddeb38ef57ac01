"""Marks what the raw data alone prove to be brighter or darker than its surroundings.

A feature must stand out from the pixels around it by more than noise does. Its extent is the area
around that place which lies beyond the background. So a large object is marked whole, and the
background beside it, which is darker only than the object, is not.

Sizes are tried from small to large. What is marked is taken out, or it would spread at the next.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import ndimage

from ..execution.reach import WideModel
from ..noise.filters import single, smooth
from ..noise.model import NoiseModel
from ..restore.batch import PERIODIC_PATTERN, Batch
from ..restore.features.evidence import normal_score
from ..restore.model import Model
from ..restore.stages.repairs import PeriodicPattern, Repair
from ..restore.variation import TotalVariation
from ..support.regions import Array
from ..support.work import Runner, Work, in_turn
from .background import background_of
from .contrast import Size
from .deviation import noise_deviation
from .grids import binned, repeated

#: The name of the map. It is 1 at a bright feature, -1 at a dark one, and 0 elsewhere.
SUPPORTED = "supported"

#: All false alarms add up to 0.75 in a frame of 512 x 512. Most go to small bright spots, which
#: have the most places to appear in and are what users ask about most.
PLANE_SIZES = (
    Size(1.3, 0.0, zoom=1, false_bright=1.8, false_dark=0.3),
    Size(2.6, 0.0, zoom=2, false_bright=0.3, false_dark=0.1),
    Size(5.2, 0.0, zoom=4, false_bright=0.15, false_dark=0.1),
    Size(10.4, 0.0, zoom=8, false_bright=0.05, false_dark=0.05),
)
#: Where planes are denoised together, a feature may reach through several.
STACK_SIZES = (
    Size(1.3, 0.0, zoom=1, false_bright=0.6, false_dark=0.1),
    Size(1.3, 1.5, zoom=1, false_bright=1.2, false_dark=0.2),
    *(replace(size, depth=1.5) for size in PLANE_SIZES[1:]),
)
#: A feature extends as far as it lies this many deviations beyond the background.
EXTENT_SIGMAS = 3.5
#: Where most pixels within so many of a size's widths are marked, that many are enough.
GAP_WIDTHS, GAP_SIGMAS = 2.0, 2.0
#: The outlines of faint, wide features are drawn on a grid this many times as coarse.
OUTLINE_ZOOM = 2
#: A spot in a dark place may not reach the background. It counts if it lies so many deviations
#: above the pixels at these offsets all round, which the bright side of an edge does not.
PEAK_SIGMAS = 2.0
RING = np.array([[0, 4], [3, 3], [4, 0], [3, -3], [0, -4], [-3, -3], [-4, 0], [-3, 3]])
#: The skewness is measured where no spot stands out by this many deviations, on pixels that are
#: clipped at that many.
CALM_SIGMAS, CLIP_SIGMAS = 4.0, 10.0
#: It takes about so many pixels, less their mean over this width.
SKEW_PIXELS, FINE_WIDTH = 100_000, 2.0
#: The level of uneven noise is averaged over this width, or its own noise would pass for features.
LEVEL_WIDTH = 8.0

#: The side of a tile and half the overlap of two, in pixels: for a plane, and for a stack. The
#: background needs far more of the image than a solve does.
PLANE_TILES, STACK_TILES = (1088, 64), (320, 32)
#: The same along Z, in planes.
STACK_DEPTH = (20, 4)

#: Indices into volumes, with an array for each axis.
Places: TypeAlias = tuple[Array, ...]


def supported_model(model: Model, noise: NoiseModel) -> Model:
    """Return a model that repairs as `model` does, solves nothing, and makes `SUPPORTED`."""
    is_stack = bool(model.couplings[-3])
    further_axes = [0.0] * (len(model.couplings) - 3)
    couplings = (*further_axes, float(is_stack), 1.0, 1.0)
    spatial = replace(model.spatial, couplings=couplings, boundary="reflect", weight=1.0)

    periodic = model.stage(PeriodicPattern)
    search = FindFeatures(spatial, noise, with_pattern=bool(periodic and periodic.put_back))
    repairs = tuple(stage for stage in model.stages if isinstance(stage, Repair))
    tiles = (STACK_DEPTH, STACK_TILES, STACK_TILES) if is_stack else (PLANE_TILES, PLANE_TILES)
    return WideModel(model.encoding, search, repairs, tiles)


@dataclass(frozen=True, eq=False)
class FindFeatures:
    """Takes the place of a solve, and so sees the image without its hot pixels and stripes."""

    across_frames: ClassVar[bool] = False

    spatial: TotalVariation
    noise: NoiseModel
    #: Whether a periodic pattern, which has been set aside, is a part of the specimen.
    with_pattern: bool

    def halo(self, axis: int) -> float:
        return 0.0

    def switched_off(self) -> "FindFeatures":
        return self

    def __call__(self, batch: Batch, run: Runner = in_turn) -> Work[None]:
        batch.image = intensities = batch.noisy
        if self.with_pattern and PERIODIC_PATTERN in batch.maps:
            intensities = intensities + batch.maps[PERIODIC_PATTERN]
        search = _Search(intensities, self.noise, batch.level, batch.gaps)
        for size in STACK_SIZES if self.spatial.couplings[-3] else PLANE_SIZES:
            yield 0.0
            search.mark(size)
        batch.maps[SUPPORTED] = search.marks.reshape(intensities.shape).astype(np.float32)


class _Search:
    """Volumes ``(N, Z, Y, X)`` that count from the dark level, in steps of about one deviation."""

    def __init__(
        self, intensities: Array, noise: NoiseModel, level: Array | None, gaps: Array | None
    ) -> None:
        shape = (-1, *intensities.shape[-3:])
        self.noise, self.unit = noise, float(np.hypot(noise.sigma, noise.gain))
        light = single((intensities - noise.offset) / self.unit).reshape(shape)
        self.level = None if level is None else smooth(level.reshape(shape), (LEVEL_WIDTH,) * 2)
        self.background = background_of(PLANE_SIZES[0].centres(light))

        self.marks = np.zeros(light.shape, np.int8)
        #: The pixels that have data and no mark, and there the image less its background.
        self.is_open = np.ones(light.shape, bool) if gaps is None else ~gaps.reshape(shape)
        self.rest = (light - self.background.level) * self.is_open
        #: For each volume, the skewness of a pixel times its deviation. For counted photons, that
        #: is the size of one.
        self.lumpiness = np.empty(0)

    def mark(self, size: Size) -> None:
        """Add the features of this size to `marks`, and take them out of `rest`."""
        centres = size.centres(self.rest)
        around = size.surroundings(centres)
        usual = binned(self.background.level, size.zoom)
        deviation = self._deviation(usual + around, size.zoom)
        under_centre, under_both = size.deviations(self.noise)
        spread = deviation * (under_centre * size.mirror_factor(centres.shape))
        contrast = (centres - around) / spread * (under_centre / under_both)
        if not self.lumpiness.size:
            self.lumpiness = self._lumpiness(deviation, contrast)

        for sign, limit in ((1, self.background.high), (-1, self.background.low)):
            places = self._proven(size, sign, contrast, deviation)
            if not (len(places[0]) or np.any(self.marks == sign)):
                continue
            heights = sign * (centres + usual - binned(limit, size.zoom)) / spread
            area = self._extent(size, sign, heights, places)
            if sign > 0 and size.zoom == 1:
                area[_peaks(centres, spread, places, area)] = True
            area &= self.is_open
            np.copyto(self.marks, sign, where=area)
            self.is_open &= ~area
            self.rest *= self.is_open

    def _deviation(self, surroundings: Array, zoom: int) -> Array:
        """Return the noise that a pixel would have if it were like its surroundings."""
        light = binned(surroundings, 2).astype(np.float64)  # they are smooth, so fewer will do
        level = None if self.level is None else binned(self.level, 2 * zoom)
        deviation = noise_deviation(self.noise, light * self.unit + self.noise.offset, level)
        return repeated(single(deviation / self.unit), 2, surroundings.shape)

    def _lumpiness(self, deviation: Array, contrast: Array) -> Array:
        """Measure it, for an empty frame does not show the noise model that it counts photons."""
        fine = self.rest - smooth(self.rest, (FINE_WIDTH, FINE_WIDTH))
        step = max(1, self.rest[0].size // SKEW_PIXELS)
        rows = (..., slice(None, None, step), slice(None))
        calm = (np.abs(contrast[rows]) < CALM_SIGMAS) & self.is_open[rows]
        scores = np.clip(fine[rows] / deviation[rows], -CLIP_SIGMAS, CLIP_SIGMAS)

        def mean(values: Array) -> Array:
            sums = np.sum(values * calm, axis=(1, 2, 3), dtype=float)
            return sums / np.maximum(calm.sum(axis=(1, 2, 3)), 1)

        squares = scores * scores
        scale = mean(squares) ** 1.5 * mean(1 / deviation[rows])
        return np.divide(mean(squares * scores), scale, out=np.zeros_like(scale), where=scale > 0)

    def _proven(self, size: Size, sign: int, contrast: Array, deviation: Array) -> Places:
        """Return the places that stand out too far for noise, even with its long tail."""
        threshold = size.threshold(sign)
        is_high = contrast > threshold if sign > 0 else contrast < -threshold
        places = np.unravel_index(np.flatnonzero(is_high), contrast.shape)
        lumpiness = np.maximum(sign * self.lumpiness[places[0]], 0)
        skewness = lumpiness / deviation[places] * size.skew_factor(self.noise)
        is_proven = normal_score(sign * contrast[places], skewness) > threshold
        return tuple(index[is_proven] for index in places)

    def _extent(self, size: Size, sign: int, heights: Array, places: Places) -> Array:
        """Return the pixels around proven places that lie beyond the background."""
        zoom = min(size.zoom, OUTLINE_ZOOM)
        if (finer := size.zoom // zoom) > 1:
            shape = tuple(-(-n // zoom) for n in self.rest.shape)
            heights = smooth(repeated(heights, finer, shape), (finer / 2, finer / 2))
            in_plane = zip(places[-2:], shape[-2:], strict=True)
            places = (
                *places[:2],
                *(np.minimum(i * finer + finer // 2, n - 1) for i, n in in_plane),
            )
        area = repeated(_areas_around(heights > EXTENT_SIGMAS, places), zoom, self.rest.shape)

        # Noise leaves holes in a faint object. They are filled where most pixels around are marked.
        width = GAP_WIDTHS * size.width / (2 * zoom)
        share = smooth(binned(area | (self.marks == sign), 2 * zoom), (width, width))
        # What was marked earlier counts as 0 in the heights, which lowers them by that share.
        needed = np.where(share > 0.5, GAP_SIGMAS * (1 - share), np.inf)
        is_gap = heights > repeated(needed, 2, heights.shape)
        return area | repeated(is_gap, zoom, self.rest.shape)


def _areas_around(mask: Array, places: Places) -> Array:
    """Return the connected parts of `mask` that hold one of the places."""
    is_wanted = np.zeros(mask.shape, bool)
    for k in np.unique(places[0]):
        parts, count = ndimage.label(mask[k])
        has_place = np.zeros(count + 1, bool)
        has_place[parts[tuple(index[places[0] == k] for index in places[1:])]] = True
        has_place[0] = False
        is_wanted[k] = has_place.take(parts)
    return is_wanted


def _peaks(centres: Array, spread: Array, places: Places, marked: Array) -> Places:
    """Return those places that are not `marked` yet, and lie above all their sides."""
    is_new = ~marked[places]
    k, z, y, x = places = tuple(index[is_new] for index in places)
    rows = np.clip(y[:, None] + RING[:, 0], 0, centres.shape[-2] - 1)
    columns = np.clip(x[:, None] + RING[:, 1], 0, centres.shape[-1] - 1)
    lead = centres[places] - centres[k[:, None], z[:, None], rows, columns].max(axis=1)
    is_peak = lead > PEAK_SIGMAS * spread[places]
    return tuple(index[is_peak] for index in places)
