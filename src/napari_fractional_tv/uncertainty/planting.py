"""What a result loses of weak signals, measured by planting some in crops of the image."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import ceil, exp, inf, log, prod

import numpy as np
from scipy.signal import lfilter

from ..defects.repairs import level_of
from ..noise.model import noise_unit
from ..restore.batch import Batch
from ..support.regions import Array
from ..support.work import Work
from ..tiling.threads import in_parallel
from .deviation import noise_deviation
from .pieces import Pieces

#: A small spot is a Gaussian with these deviations: in pixels, and in planes that are coupled.
#: That is about what a microscope makes of a point, if it is sampled as it should be.
SPOT_WIDTH, SPOT_DEPTH = 1.3, 1.5
#: So many spots are planted, if they fit in so many pixels. Each is kept or lost by chance, so
#: their mean is known to about 0.06.
SPOTS, MAX_PIXELS = 40, 160_000
#: In a movie, a crop has at most so many frames, and gets spots in every so many of them.
FRAMES, FRAMES_APART = 24, 2
#: A spot is kept more readily where it has company. So a crop has a few, as a tile of a sparse
#: specimen does. They lie on a circle with this part of the side for its diameter.
COMPANY, CIRCLE = 4, 0.65
#: The side of a crop is that of a tile, and less where it has several planes or frames.
SIDE, DEEP_SIDE = 80, 40
#: The photon noise of a brighter spot is too small to matter.
MAX_PHOTONS = 1e9

#: Heights are searched as z-scores, which are what a matched filter sees in the raw image. The
#: search starts at the first, and gives up beyond the other two.
FIRST_SCORE, MIN_SCORE, MAX_SCORE = 4.4, 1.0, 1e4
#: Near a half, the share that is kept rises by about this much as the height grows e times.
USUAL_SLOPE = 0.8
#: The search ends this near to a half, or after so many runs.
NEAR_ENOUGH, MAX_RUNS = 0.04, 8

#: A faint change has the size of a small cell, and in its first frame this z-score.
CELL_WIDTH, FAINT_SCORE = 3.0, 2.0
#: It returns every so many frames, as the answer to a stimulus does, and fades in so many.
PERIOD, FADING = 12, 2.5


@dataclass(frozen=True)
class Bed:
    """Crops ``(N, T, Z, Y, X)`` to plant in, and their result with nothing planted."""

    pieces: Pieces
    crops: Array
    result: Array
    workers: int | None

    def height_of(self, shapes: Array, score: float) -> float:
        """Return the height at which one of the shapes, with a peak of 1, has this z-score."""
        noise = self.pieces.noise
        known = np.isfinite(self.crops)
        level = level_of(np.where(known, self.crops, self.result), noise)
        deviation = noise_deviation(noise, self.result, level)
        typical = np.median(deviation[known]) * noise_unit(noise)
        return float(score * typical / np.linalg.norm(shapes))

    def share_kept(self, light: Array, with_photon_noise: bool) -> Work[float]:
        """Return the least-squares height of planted light in the result, over that planted."""
        noise = self.pieces.noise
        light = np.where(np.isfinite(self.crops), light, 0)
        planted = light
        if with_photon_noise and not noise.curve and light.max() < MAX_PHOTONS * noise.gain:
            planted = noise.gain * np.random.default_rng(0).poisson(light / noise.gain)
        crops = (self.crops + planted).astype(self.crops.dtype)
        result = yield from _denoised(self.pieces, crops, self.workers)
        matched = light / light.max()
        planted_sum = np.vdot(matched, planted) or np.vdot(matched, light)
        return float(np.vdot(matched, result - self.result) / planted_sum)


def bed_of(pieces: Pieces, workers: int | None) -> Work[Bed | None]:
    """Return crops from all over the channel, or None if it has no data."""
    length, depth, _, _ = pieces.crop_shape
    side = SIDE if length * depth == 1 else DEEP_SIDE
    shape = (min(length, FRAMES), depth, *(min(n, side) for n in pieces.volumes.shape[-2:]))
    spots_in_crop = COMPANY * len(_times(shape[0], pieces.model.across_frames))
    count = min(ceil(SPOTS / spots_in_crop), max(1, MAX_PIXELS // prod(shape)))
    crops = pieces.evenly(count, shape)
    if not np.isfinite(crops).any():
        return None
    return Bed(pieces, crops, (yield from _denoised(pieces, crops, workers)), workers)


def detection_limit(bed: Bed) -> Work[float]:
    """Return the height above its background at which a small spot keeps half of itself.

    Light smoothing keeps more of any spot. The limit is then where a spot sinks into the noise of
    the raw image. It is infinite if no spot keeps as much.
    """
    spots, one_spot = _spots(bed)
    unit_height = bed.height_of(one_spot, 1.0)
    tried: list[tuple[float, float]] = []
    log_score = log(FIRST_SCORE)
    for _ in range(MAX_RUNS):
        kept = yield from bed.share_kept(exp(log_score) * unit_height * spots, True)
        if kept > 0.5 and log_score <= log(MIN_SCORE):
            return MIN_SCORE * unit_height
        if kept < 0.5 and log_score >= log(MAX_SCORE):
            return inf
        tried.append((log_score, kept))
        log_score = _next_log_score(tried)
        if abs(kept - 0.5) < NEAR_ENOUGH:
            break
    return exp(log_score) * unit_height


def faint_change_kept(bed: Bed) -> Work[float]:
    """Return the share that comes through of a change which no single frame of a movie shows."""
    _, length, *volume = bed.crops.shape
    widths = (SPOT_DEPTH, CELL_WIDTH, CELL_WIDTH)
    cell = _gaussian(volume, (np.array(volume) - 1) / 2, widths)
    onsets = np.arange(length) % PERIOD == min(PERIOD, length) // 3
    course = lfilter([1], [1, -exp(-1 / FADING)], onsets.astype(float))
    # The mean over time is kept in any case, and is no change.
    change = np.multiply.outer(course - course.mean(), cell) * bed.height_of(cell, FAINT_SCORE)
    kept = yield from bed.share_kept(np.broadcast_to(change, bed.crops.shape), False)
    return min(max(kept, 0.0), 1.0)


def _next_log_score(tried: list[tuple[float, float]]) -> float:
    """Return where a half is expected, from pairs of a log score and the share that was kept."""
    too_low = [pair for pair in tried if pair[1] < 0.5]
    too_high = [pair for pair in tried if pair[1] >= 0.5]
    if too_low and too_high:
        (low, low_kept), (high, high_kept) = max(too_low), min(too_high)
        return low + (high - low) * (0.5 - low_kept) / (high_kept - low_kept)
    last, kept = tried[-1]
    slope = USUAL_SLOPE
    if len(tried) > 1:
        before, kept_before = tried[-2]
        slope = max((kept - kept_before) / (last - before), USUAL_SLOPE / 2 ** len(tried))
    step = (0.5 - kept) / slope
    return min(max(last + step, log(MIN_SCORE)), log(MAX_SCORE))


def _spots(bed: Bed) -> tuple[Array, Array]:
    """Return spots with a peak of 1 for all crops, and one of them by itself."""
    count, length, depth, height, width = bed.crops.shape
    volume, widths = [depth, height, width], (SPOT_DEPTH, SPOT_WIDTH, SPOT_WIDTH)
    middle = np.array([depth // 2, (height - 1) / 2, (width - 1) / 2])
    radii = CIRCLE * middle * [0, 1, 1]

    rng = np.random.default_rng(0)
    spots = np.zeros(bed.crops.shape)
    for k, t in product(range(count), _times(length, bed.pieces.model.across_frames)):
        for angle in 2 * np.pi * (rng.random() + np.arange(COMPANY) / COMPANY):
            centre = middle + radii * [0, np.sin(angle), np.cos(angle)]
            np.maximum(spots[k, t], _gaussian(volume, centre, widths), out=spots[k, t])
    return spots, _gaussian(volume, middle, widths)


def _times(length: int, across_frames: bool) -> range:
    """Return the frames of a crop that get spots. A spot lasts for one frame."""
    return range(0, length, FRAMES_APART) if across_frames else range(length // 2, length // 2 + 1)


def _gaussian(shape: list[int], centre: Array, widths: tuple[float, ...]) -> Array:
    axes = zip(shape, centre, widths, strict=True)
    profiles = [np.exp(-(((np.arange(n) - at) / width) ** 2) / 2) for n, at, width in axes]
    return reduce(np.multiply.outer, profiles)


def _denoised(pieces: Pieces, crops: Array, workers: int | None) -> Work[Array]:
    """Return the model's result on each crop. It is finite in the gaps too."""

    def image_of(batch: Batch) -> Work[Array]:
        yield from pieces.model.denoise(batch)
        return batch.image

    images = yield from in_parallel(map(image_of, pieces.batches(crops)), workers)
    return np.concatenate(images).reshape(crops.shape)
