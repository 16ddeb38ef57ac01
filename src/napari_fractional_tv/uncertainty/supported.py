"""Marks what the raw data alone prove to be brighter or darker than its surroundings.

A feature must stand out from the pixels around it by more than noise does. Its extent is the area
around that place which lies beyond the background. So a large object is marked whole, and the
background beside it, which is darker only than the object, is not.

Sizes are tried from small to large. What is marked is taken out, or it would spread at the next.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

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
from .background import Background, background_of
from .contrast import Size
from .deviation import noise_deviation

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
#: Where most pixels around are marked, this many are enough.
GAP_SIGMAS = 1.0
#: A spot in a dark place may not reach the background. It counts if it lies so many deviations
#: above the pixels at these offsets all round, which the bright side of an edge does not.
PEAK_SIGMAS = 2.0
RING = np.array([[0, 4], [3, 3], [4, 0], [3, -3], [0, -4], [-3, -3], [-4, 0], [-3, 3]])
#: The skewness is measured where no spot stands out by this many deviations, on pixels that are
#: clipped at that many.
CALM_SIGMAS, CLIP_SIGMAS = 4.0, 10.0
#: The level of uneven noise is averaged over this width, or its own noise would pass for features.
LEVEL_WIDTH = 8.0

#: The side of a tile and half the overlap of two, in pixels: for a plane, and for a stack. The
#: background needs far more of the image than a solve does.
PLANE_TILES, STACK_TILES = (1024, 96), (320, 32)
#: The same along Z, in planes.
STACK_DEPTH = (20, 4)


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
        marks = np.zeros(intensities.shape, np.float32)
        sizes = STACK_SIZES if self.spatial.couplings[-3] else PLANE_SIZES
        for index in np.ndindex(intensities.shape[:-3]):
            gaps = None if batch.gaps is None else batch.gaps[index]
            level = None if batch.level is None else batch.level[index]
            volume = _Volume.of(intensities[index], self.noise, level, gaps)
            for size in sizes:
                volume.mark(size)
                yield 0.0
            marks[index] = volume.marks
        batch.maps[SUPPORTED] = marks


@dataclass
class _Volume:
    """One volume ``(Z, Y, X)`` in the search. It counts from the dark level, in steps of `unit`."""

    noise: NoiseModel
    unit: float
    background: Background
    level: Array | None
    #: The image less its background; 0 where it is marked or has no data.
    rest: Array
    has_data: Array
    marks: Array
    #: The skewness of a pixel times its deviation. For counted photons, it is the size of one.
    lumpiness: float | None = None

    @classmethod
    def of(
        cls, intensities: Array, noise: NoiseModel, level: Array | None, gaps: Array | None
    ) -> "_Volume":
        unit = float(np.hypot(noise.sigma, noise.gain))
        light = single((intensities - noise.offset) / unit)
        background = background_of(PLANE_SIZES[0].shrink(light))
        has_data = np.ones(light.shape, bool) if gaps is None else ~gaps
        rest = (light - background.level) * has_data
        level = None if level is None else smooth(level, (LEVEL_WIDTH, LEVEL_WIDTH))
        return cls(noise, unit, background, level, rest, has_data, np.zeros(light.shape, np.int8))

    def mark(self, size: Size) -> None:
        """Add the features of this size to `marks`, and take them out of `rest`."""
        centres = size.shrink(self.rest)
        around = size.surroundings(centres)
        deviation = self._deviation(size, around)
        under_centre, under_both = size.deviations(self.noise)
        spread = deviation * size.mirror_factor(centres.shape)
        contrast = (centres - around) / (under_both * spread)
        if self.lumpiness is None:
            self.lumpiness = self._lumpiness(around, deviation, contrast)

        for sign, limit in ((1, self.background.high), (-1, self.background.low)):
            places = self._proven(size, sign, contrast, deviation)
            if not len(places[0]):
                continue
            margin = size.resample(limit - self.background.level)
            heights = sign * (centres - margin) / (under_centre * spread)
            heights = size.enlarge(heights, self.rest.shape)
            area = _areas_around(heights > EXTENT_SIGMAS, self._on_pixels(places, centres))
            area |= self._gaps_in(area | (self.marks == sign), size) & (heights > GAP_SIGMAS)
            if sign > 0 and size.zoom == 1:
                area[_peaks(centres, under_centre * spread, places, area)] = True
            area &= self.has_data & (self.marks == 0)
            self.marks[area] = sign
            self.rest[area] = 0

    def _gaps_in(self, marked: Array, size: Size) -> Array:
        """Return where most pixels around are marked. Noise leaves holes in a faint object."""
        wider = replace(size, width=2 * size.width, depth=0.0)
        return wider.enlarge(wider.shrink(marked.astype(np.float32)), marked.shape) > 0.5

    def _deviation(self, size: Size, around: Array) -> Array:
        """Return the noise that a pixel would have if it were like its surroundings."""
        light = size.resample(self.background.level) + around
        intensities = light.astype(np.float64) * self.unit + self.noise.offset
        level = None if self.level is None else size.resample(self.level)
        return single(noise_deviation(self.noise, intensities, level) / self.unit)

    def _lumpiness(self, around: Array, deviation: Array, contrast: Array) -> float:
        """Measure it, for an empty frame does not show the noise model that it counts photons."""
        calm = (np.abs(contrast) < CALM_SIGMAS) & self.has_data
        fine = self.rest - smooth(self.rest, (2.0, 2.0))
        scores = np.clip(fine[calm] / deviation[calm], -CLIP_SIGMAS, CLIP_SIGMAS)
        if not scores.any():
            return 0.0
        squares = scores * scores
        skewness = np.mean(squares * scores, dtype=float) / np.mean(squares, dtype=float) ** 1.5
        return float(skewness / np.mean(1 / deviation[calm], dtype=float))

    def _proven(
        self, size: Size, sign: int, contrast: Array, deviation: Array
    ) -> tuple[Array, ...]:
        """Return the places that stand out too far for noise, even with its long tail."""
        assert self.lumpiness is not None
        threshold = size.threshold(sign)
        places = np.nonzero(sign * contrast > threshold)
        skewness = max(sign * self.lumpiness, 0) / deviation[places] * size.skew_factor(self.noise)
        is_proven = normal_score(sign * contrast[places], skewness) > threshold
        return tuple(index[is_proven] for index in places)

    def _on_pixels(self, places: tuple[Array, ...], grid: Array) -> tuple[Array, ...]:
        zooms = np.divide(self.rest.shape, grid.shape)
        return tuple(((i + 0.5) * zoom).astype(int) for i, zoom in zip(places, zooms, strict=True))


def _areas_around(mask: Array, places: tuple[Array, ...]) -> Array:
    """Return the connected parts of `mask` that hold one of the places."""
    parts, count = ndimage.label(mask)
    is_wanted = np.zeros(count + 1, bool)
    is_wanted[parts[places]] = True
    is_wanted[0] = False
    return is_wanted[parts]


def _peaks(
    centres: Array, deviation: Array, places: tuple[Array, ...], marked: Array
) -> tuple[Array, ...]:
    """Return those places that are not `marked` yet, and lie above all their sides."""
    z, y, x = (index[~marked[places]] for index in places)
    rows = np.clip(y[:, None] + RING[:, 0], 0, centres.shape[-2] - 1)
    columns = np.clip(x[:, None] + RING[:, 1], 0, centres.shape[-1] - 1)
    lead = centres[z, y, x] - centres[z[:, None], rows, columns].max(axis=1)
    is_peak = lead > PEAK_SIGMAS * deviation[z, y, x]
    return z[is_peak], y[is_peak], x[is_peak]
