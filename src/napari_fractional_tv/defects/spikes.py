"""Lines that the specimen itself has lit or dimmed, as a spike does in a line scan.

An offset lifts its whole line alike, and the background too. A spike follows the specimen's
brightness, or covers only a part of the line. Spikes are set aside, so that neither the repair of
stripes nor the solve takes them, and are given back. Here a line is a column; rows are transposed.
"""

from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.special import ndtri

from ..support.regions import Array
from .evidence import Evidence, Plane
from .neighbours import median

#: So many pixels along a line are averaged into a band. The background may be as short as this.
_BAND = 4
#: A line of fewer bands shows no shape, and fewer lines do not show what is usual.
_MIN_BANDS, _MIN_LINES = 8, 32
#: A line is compared with the median of so many lines to each side: more than a spike decays over.
_REACH = 10
#: No band counts as calmer than this part of the usual deviation. Padding has none at all.
_MIN_DEVIATION_SHARE = 0.1
#: The deviations are smoothed over so many bands.
_DEVIATION_WIDTH = 0.7

#: The lines repeat if so many groups of them differ by under this share of the power that they
#: have in common, plus this many times their noise. That leaves room for bleaching and transients.
_GROUPS, _MAX_DIFFERING_SHARE, _NOISE_ALLOWANCE = 8, 0.3, 1.5

#: A spike may start and end where so many equal parts of the line meet.
_PARTS = 8
#: The standard errors by which a line must follow the brightness, or be lit only in part. The
#: second is higher, since many parts are tried. A false alarm only leaves that line its offset.
_BRIGHTNESS_SIGMAS, _PART_SIGMAS = 3.5, 4.5
#: A line stands out if its level differs by so many deviations of all lines' levels.
_STANDING_SIGMAS = 4.0
#: A plane is searched for spikes only if some line does so by this many. That saves time.
_SEARCH_SIGMAS = 6.0
#: From one line to the next, a spike rises by at least this part of its height.
_MIN_STEP_SHARE = 0.8
#: What does not follow the brightness is smoothed over so many pixels along the line.
_SLOW_WIDTH = 3.0
#: A line that has lost this part of the specimen's contrast is dead or stuck, and no spike.
_DEAD_SHARE = 0.8
#: Keeps a division finite.
_TINY = 1e-30


def find(evidence: Evidence) -> tuple[bool, bool]:
    """Tell whether some lines along Y, and some along X, hold spikes."""
    along_y = any(map(has_spikes, evidence.planes))
    along_x = any(map(has_spikes, evidence.planes.mT))
    return along_y, along_x


def measure(plane: Plane, present: tuple[bool, bool]) -> Array:
    """Return the light of the spikes along those axes that may have them."""
    return plane.along_both_axes(_light_in_rows, present)


def has_spikes(plane: Array) -> bool:
    """Tell whether a column of a finite plane stands out, and holds a spike."""
    if _too_small(plane):
        return False
    means = plane.mean(axis=0)[None]
    (level,) = means - _usual(means)
    standing = _stand_out(level, _SEARCH_SIGMAS) & _are_sharp(means[0], level)
    return bool(standing.any() and spike_columns(plane)[standing].any())


def _too_small(plane: Array) -> bool:
    length, lines = plane.shape
    return length < _MIN_BANDS * _BAND or lines < _MIN_LINES


def _are_sharp(means: Array, level: Array) -> Array:
    """Optics spread a real straight structure over several lines. The denoiser keeps that.

    Only the highest of its lines can tell, for the foot of a bell curve is steep for its height.
    """
    steps = np.diff(means, prepend=means[1], append=means[-2])
    steepest = np.maximum(steps[:-1] * np.sign(level), -steps[1:] * np.sign(level))
    height = np.abs(level)
    is_highest = height >= maximum_filter1d(height, 3)
    return is_highest & (steepest > _MIN_STEP_SHARE * height)


def _light_in_rows(plane: Array, _present: bool) -> Array:
    return spike_light(plane.T).T


def spike_light(plane: Array) -> Array:
    """Return what the spikes in the columns of a finite plane add to it, with little noise.

    That is a multiple of the specimen's brightness, plus what is slow in the rest of the rise.
    """
    light = np.zeros_like(plane)
    columns = np.flatnonzero(spike_columns(plane))
    if not len(columns):
        return light
    rise = plane[:, columns] - _usual(plane, columns).astype(np.float64)
    brightness = plane.mean(axis=1, dtype=np.float64)
    brightness -= brightness.mean()
    slopes = brightness @ rise / (brightness @ brightness + _TINY)
    proportional = rise.mean(axis=0) + np.outer(brightness, slopes)
    light[:, columns] = proportional + _slow_part(rise - proportional)
    return light


def _slow_part(rest: Array) -> Array:
    """Smooth each column, and shrink it by the share of its power that noise explains."""
    slow = gaussian_filter1d(rest, _SLOW_WIDTH, axis=0)
    noise_variance = np.mean(np.diff(rest, axis=0) ** 2, axis=0) / 2
    noise_power = noise_variance / (2 * np.sqrt(np.pi) * _SLOW_WIDTH)
    power = np.mean(slow**2, axis=0) + _TINY
    return slow * np.maximum(1 - noise_power / power, 0)


def spike_columns(plane: Array) -> Array:
    """Tell for each column of a finite plane whether it holds a spike."""
    count, width = len(plane) // _BAND, plane.shape[1]
    if _too_small(plane):
        return np.zeros(width, bool)
    bands = plane[: count * _BAND].reshape(count, _BAND, width).mean(axis=1, dtype=np.float64)
    if not _lines_repeat(bands):
        return np.zeros(width, bool)
    rise = bands - _usual(bands)
    weights = _weights(bands)
    level = weights @ rise

    brightness = median(bands)
    (slope,), (slope_score,) = _regress(rise, brightness[None], weights)
    following = np.sign(level) * slope_score / _spread(slope_score)
    _, part_scores = _regress(rise, _parts(count), weights)
    in_part = np.abs(part_scores / _spread(part_scores)).max(axis=0)

    spikes = (following > _BRIGHTNESS_SIGMAS) | (in_part > _PART_SIGMAS)
    spikes |= _spikes_together(level, following)
    return spikes & ~_are_dead(slope, slope_score)


def _lines_repeat(bands: Array) -> bool:
    """Tell whether all lines cross the same specimen. In a picture, a lit line is a filament."""
    count, width = bands.shape
    size = width // _GROUPS
    centred = bands - bands.mean(axis=0)
    groups = centred[:, : size * _GROUPS].reshape(count, _GROUPS, size).mean(axis=2)
    common = median(groups)
    differing = np.mean((groups - common[:, None]) ** 2)
    noise = np.mean(np.diff(centred) ** 2) / 2 / size
    return bool(differing < _MAX_DIFFERING_SHARE * np.mean(common**2) + _NOISE_ALLOWANCE * noise)


def _usual(plane: Array, columns: Array | None = None) -> Array:
    """Return the median of the lines around each column, or around some."""
    columns = np.arange(plane.shape[1]) if columns is None else columns
    padded = np.pad(plane, ((0, 0), (_REACH, _REACH)), "reflect")
    others = np.delete(np.arange(2 * _REACH + 1), _REACH)
    around = padded[:, columns[:, None] + others]
    return median(around.reshape(-1, len(others))).reshape(len(plane), -1)


def _weights(bands: Array) -> Array:
    """Return each band's inverse variance from line to line, as shares that add up to 1."""
    steps = np.diff(bands)
    steps -= median(steps.T)  # the offsets
    deviation = gaussian_filter1d(median(np.abs(steps)), _DEVIATION_WIDTH)
    floor = _MIN_DEVIATION_SHARE * deviation.mean()
    if not floor:
        return np.full(len(bands), 1 / len(bands))
    weights = (floor / np.maximum(deviation, floor)) ** 2
    return weights / weights.sum()


def _parts(count: int) -> Array:
    """Return a mask of the bands for each stretch of a line.

    A stretch that reaches the end is the complement of one from the start, and is left out.
    """
    part = np.arange(count) * _PARTS // count
    ends = combinations(range(_PARTS), 2)
    return np.array([(start <= part) & (part < stop) for start, stop in ends], float)


def _regress(rise: Array, shapes: Array, weights: Array) -> tuple[Array, Array]:
    """Fit each line with each shape and a constant. Return the slopes and their t-statistics.

    The error comes from the line's own scatter, so a spot that the line crosses proves nothing.
    """
    rise = rise - weights @ rise
    shapes = shapes - (shapes @ weights)[:, None]
    shape_power = (shapes**2 @ weights)[:, None] + _TINY
    slopes = (shapes * weights) @ rise / shape_power
    unexplained = weights @ rise**2 - slopes**2 * shape_power
    variances = np.maximum(unexplained, _TINY) / (len(weights) - 2) / shape_power
    return slopes, slopes / np.sqrt(variances)


def _spread(scores: Array) -> Array:
    """Return the usual size of scores, which exceeds 1 where lines drift or differ in gain."""
    usual = np.median(np.abs(scores), axis=-1, keepdims=True) / ndtri(0.75)
    return np.maximum(usual, 1)


def _spikes_together(level: Array, following: Array) -> Array:
    """Lines that stand out may be too faint to show their shape one by one, but not all at once."""
    standing = _stand_out(level, _STANDING_SIGMAS)
    if not standing.any():
        return standing
    # The median keeps one spike from speaking for many bad lines.
    pooled = np.median(following[standing]) * np.sqrt(np.count_nonzero(standing) * 2 / np.pi)
    return standing & (pooled > _BRIGHTNESS_SIGMAS)


def _stand_out(level: Array, sigmas: float) -> Array:
    deviation = np.median(np.abs(level)) / ndtri(0.75)
    return np.abs(level) > sigmas * deviation


def _are_dead(slope: Array, score: Array) -> Array:
    """On an even specimen the slope is chance, so it must be significant too."""
    return (slope < -_DEAD_SHARE) & (score < -_BRIGHTNESS_SIGMAS)
