"""Streaks: offsets that drift along each row, and are independent of the next row's.

High differences across the rows remove the specimen and keep the streaks. In the spectrum of those
differences along the rows, streaks are a hill of slow frequencies on a floor of white noise.
"""

from math import comb

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from ..noise.filters import MEDIAN_SQUARE
from ..support.regions import Array
from .evidence import Evidence, Plane
from .neighbours import median
from .scales import WIDTHS, white_shares

#: The length of the pieces of rows in which the spectrum is measured, in pixels.
_PIECE = 64
#: Fewer rows show no spectrum.
_MIN_ROWS = 32
#: The spectrum is measured on about so many pixels, and on at least so many rows of each plane.
_ENOUGH_PIXELS, _ENOUGH_ROWS = 2**16, 36
#: The spectrum is smoothed over so many frequencies.
_SPECTRUM_WIDTH = 0.8
#: The order of the differences across the rows, and a lower and a higher one to compare.
_ORDER, _LOW_ORDER, _HIGH_ORDER = 4, 2, 8

#: As parts of Nyquist's frequency: streaks are slower than the first, and above the second there
#: is only the floor.
_FASTEST, _FLOOR_START = 0.3, 0.5
#: The bands that are compared, likewise. The first holds the streaks, and the others must not.
_SLOW = (0.015, 0.07)
_MIDDLE = (_FASTEST, 0.45)
_FAST = (_FLOOR_START, 0.7)
_FINEST = (0.8, 1.0)
#: Streaks are worth removing from this many times the power of the middle band on.
_MIN_HILL_RATIO = 2
#: A specimen leaves up to the first ratio, and chance the second over the root of the pieces.
_SPECIMEN_RATIO, _CHANCE_RATIO = 1.2, 16
#: The floor is white if the middle and the fast band stay under these multiples of the finest.
_MAX_MIDDLE_RATIO, _MAX_FAST_RATIO = 1.5, 1.25
#: Streaks have the same power at every order of difference, to within this factor.
_MAX_ORDER_RATIO = 1.3
#: That is compared at these frequencies of a piece, where streaks are strongest.
_SLOWEST = slice(1, 5)

#: A scale across the rows is taken whole up to this many times the power that streaks have in it.
#: Scales up to the given width hold next to no specimen, and get the benefit of the doubt.
_TOLERANCE, _FINE_TOLERANCE, _MAX_FINE_WIDTH = 1.5, 3, 2
#: Its local power is averaged over its width plus so many rows, and over so many columns.
_EXTRA_ROWS, _COLUMNS = 1.5, 8
#: That Gaussian is cut off early, at so many widths, to save time.
_TRUNCATE = 2.5
#: Keeps a division finite.
_TINY = 1e-30


def find(evidence: Evidence) -> tuple[bool, bool]:
    """Tell whether there are streaks along Y, and along X."""
    return has_streaks(evidence.planes.mT), has_streaks(evidence.planes)


def measure(plane: Plane, present: tuple[bool, bool]) -> Array:
    """Return the streaks along those axes that have them."""
    return plane.along_both_axes(_streaks_along_rows, present)


def has_streaks(planes: Array) -> bool:
    """Tell whether finite planes ``(N, Y, X)`` have streaks on top of noise that is white."""
    if _too_small(planes):
        return False
    power = _spectrum(planes, _ORDER)
    if not _has_slow_hill(power, planes.size):
        return False
    return _has_white_floor(power) and _rows_are_independent(planes)


def _too_small(planes: Array) -> bool:
    height, width = planes.shape[-2:]
    return height < _MIN_ROWS or width < _PIECE


def _band(power: Array, band: tuple[float, float]) -> float:
    start, stop = band
    return power[round(start * _PIECE) : round(stop * _PIECE)].mean()


def _has_slow_hill(power: Array, pixels: int) -> bool:
    """Tell whether the slow frequencies stand out. The median of few pieces is unsure."""
    pieces = pixels / (2 * _PIECE)  # of every second row
    by_chance = _SPECIMEN_RATIO + _CHANCE_RATIO / np.sqrt(pieces)
    threshold = max(_MIN_HILL_RATIO, by_chance)
    return bool(_band(power, _SLOW) > threshold * _band(power, _MIDDLE))


def _has_white_floor(power: Array) -> bool:
    """Noise that is correlated along the rows has a hill too, but that slopes to the very end."""
    finest = _band(power, _FINEST)
    middle_is_level = _band(power, _MIDDLE) < _MAX_MIDDLE_RATIO * finest
    fast_is_level = _band(power, _FAST) < _MAX_FAST_RATIO * finest
    return bool(middle_is_level and fast_is_level)


def _rows_are_independent(planes: Array) -> bool:
    """Real lines along the rows are blurred across them, so their power falls with the order."""
    low = _spectrum(planes, _LOW_ORDER)[_SLOWEST].mean()
    high = _spectrum(planes, _HIGH_ORDER)[_SLOWEST].mean()
    return bool(low < _MAX_ORDER_RATIO * high)


def _spectrum(planes: Array, order: int) -> Array:
    """Return the median power along the rows of the differences across them."""
    rows = max(_ENOUGH_ROWS, _ENOUGH_PIXELS // planes[:, 0].size)
    columns = planes.shape[2] // _PIECE * _PIECE
    differences = np.diff(planes[:, :rows, :columns], order, axis=1)
    white_gain = comb(2 * order, order) ** 0.5
    # Neighbouring differences share most of their pixels, so every second one is enough.
    pieces = differences[:, ::2].reshape(-1, _PIECE) / white_gain
    power = dct(pieces, norm="ortho") ** 2
    by_frequency = np.ascontiguousarray(power.T)
    usual_power = median(by_frequency) / MEDIAN_SQUARE
    return gaussian_filter1d(usual_power, _SPECTRUM_WIDTH)


def _streaks_along_rows(plane: Array, _present: bool) -> Array:
    """Return the streaks of a finite plane, as far as they can be told from the specimen."""
    if _too_small(plane):
        return np.zeros_like(plane)
    slow, variance = _slow_part(plane)

    # Across the rows, each scale is taken for streaks as far as it is no stronger than they are.
    streaks = np.zeros_like(plane)
    finer = slow
    for width, share in zip(WIDTHS[1:], white_shares(), strict=True):
        coarser = gaussian_filter1d(slow, width, axis=0)
        scale = finer - coarser
        streaks += scale * _share_of_streaks(scale, width, variance, share)
        finer = coarser
    return streaks


def _slow_part(plane: Array) -> tuple[Array, float]:
    """Wiener-filter the rows for streaks. Return that, and its variance without a specimen."""
    power = _spectrum(plane[None], _ORDER)
    measured_at = np.arange(_PIECE) / _PIECE
    floor = power[measured_at > _FLOOR_START].mean() + _TINY

    width = plane.shape[1]
    frequencies = np.arange(width) / width
    excess = np.maximum(np.interp(frequencies, measured_at, power) - floor, 0)
    streak_power = np.where(frequencies < _FASTEST, excess, 0)
    total_power = streak_power + floor

    gain = (streak_power / total_power).astype(plane.dtype)
    slow = idct(dct(plane, norm="ortho") * gain, norm="ortho")
    return slow, np.mean(gain**2 * total_power)


def _share_of_streaks(scale: Array, width: float, variance: float, share: float) -> Array:
    """Return the part of a scale that streaks explain. They have this `share` of their variance."""
    tolerance = _FINE_TOLERANCE if width <= _MAX_FINE_WIDTH else _TOLERANCE
    reach = (width + _EXTRA_ROWS, _COLUMNS)
    local_power = gaussian_filter(scale * scale, reach, truncate=_TRUNCATE)
    return np.minimum(1, tolerance * variance * share / (local_power + _TINY))
