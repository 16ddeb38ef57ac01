"""Whether columns have offsets. Those of rows are the same, transposed.

An offset is alike all the way down its column and independent of the next column's. So offsets make
a line along the X axis of the spectrum, which does not fade towards its end. A real straight
structure makes such a line too, but the optics have blurred it.
"""

from math import ceil

import numpy as np
from scipy.special import digamma, ndtri

from ..noise.filters import cosines
from ..support.regions import Array
from .bad_columns import BAND_ROWS, bad_column_offsets, band_profiles
from .column_offsets import column_offsets
from .evidence import Evidence, Plane

#: How often pure noise may show a line in one of the two bands that must both show it.
FALSE_ALARM_RATE = 1e-3
#: The logarithm of the faintest line that is worth removing, over the power beside it.
_MIN_LOG_RATIO = 0.4
#: From the third quarter of the spectrum to the last, the power of offsets stays level. A blur of
#: 0.6 pixels lowers it by more than this factor.
_MAX_FALL = 2.0
#: From the second quarter to the last, such a blur lowers it by more than this factor.
_MAX_WHOLE_FALL = 4.0
#: A fall by this factor from the third quarter to the last is no chance, even in a small plane.
_STEEP_FALL = 6.0
#: The spectrum is measured in strips of so many columns, so that an edge spoils only one.
_STRIP = 32
_QUARTER = _STRIP // 4
#: The frequencies along Y that are measured: the axis itself, and those beside it.
_Y_FREQUENCIES = 12
#: A bad column is looked for if one stands out on the axis this many times as far as beside it.
_MIN_LONE_RATIO = 1.5

#: The standard error of a median over that of a mean, for normal values.
_MEDIAN_ERROR = np.sqrt(np.pi / 2)
#: Keeps a division and a logarithm finite.
_TINY = 1e-300


def find_in_columns(evidence: Evidence) -> bool:
    """Tell whether the columns have offsets."""
    return has_stripes(evidence.planes)


def find_in_rows(evidence: Evidence) -> bool:
    """Tell whether the rows have offsets."""
    return has_stripes(evidence.planes.mT)


def measure_columns(plane: Plane, _present: bool) -> Array:
    """Return the offsets of the columns, as a row."""
    return plane.memo.call(column_offsets, plane.pixels, plane.keep_shading)[None, :]


def measure_rows(plane: Plane, _present: bool) -> Array:
    """Return the offsets of the rows, as a column."""
    return plane.memo.call(column_offsets, plane.pixels.T, plane.keep_shading)[:, None]


def has_stripes(planes: Array) -> bool:
    """Tell whether the columns of finite planes ``(N, Y, X)`` have offsets worth removing."""
    _, height, width = planes.shape
    if height < 2 * BAND_ROWS or width < _STRIP + 2:
        return False
    profiles = _profiles(planes)
    power = _strip_spectra(profiles)
    strips = len(planes) * profiles.shape[-1] / _STRIP  # not counting their overlap
    if _line_score(power, strips) > 1 and not _line_fades(power, strips):
        return True
    return _has_bad_column(planes, profiles)


def _profiles(planes: Array) -> Array:
    """Return the slowest cosines down each column, as (plane, Y frequency, X).

    They are second differences along X, so that a strong, slow wave does not leak out of the ends
    of the strips.
    """
    height = planes.shape[1]
    centres = np.arange(height) + 0.5
    frequencies = np.arange(_Y_FREQUENCIES)
    angles = np.pi * np.outer(frequencies, centres) / height
    waves = np.cos(angles)
    waves[0] /= np.sqrt(2)
    return np.diff(waves.astype(planes.dtype) @ planes, 2)


def _strip_spectra(profiles: Array) -> Array:
    """Return the power as (plane, Y frequency, strip, X frequency).

    The strips overlap by about half. That uses every column, and steadies the median over them.
    """
    last_start = profiles.shape[-1] - _STRIP
    count = 1 + ceil(2 * last_start / _STRIP)
    starts = np.linspace(0, last_start, count).round().astype(int)
    strips = profiles[..., starts[:, None] + np.arange(_STRIP)]
    coefficients = strips.astype(np.float64) @ cosines(_STRIP).T
    return coefficients**2


def _two_bands(power: Array) -> Array:
    """Return the mean power in the lower and the upper half of the last axis."""
    halves = power.reshape(*power.shape[:-1], 2, -1)
    return halves.mean(axis=-1)


def _line_score(power: Array, strips: float) -> float:
    """Return how far the axis stands out, by an F-test. Above 1 there is a line worth removing.

    The specimen rules the lowest quarter of the frequencies. Both halves of the rest must show it.
    """
    fine = power[..., _QUARTER:]
    bands = _two_bands(fine)
    on_axis = bands[:, 0]
    beside = bands[:, 1:].mean(axis=1)
    ratios = (on_axis / (beside + _TINY)).reshape(-1, 2)
    # The median over the strips is blind to a few real edges. The logarithm of F is near normal.
    weaker_band = np.median(ratios, axis=0).min()
    freedom = fine.shape[-1] / 2
    error = _MEDIAN_ERROR * np.sqrt(2 / freedom / strips)
    threshold = max(-ndtri(FALSE_ALARM_RATE) * error, _MIN_LOG_RATIO)
    return float(np.log(weaker_band + _TINY) / threshold)


def _line_fades(power: Array, strips: float) -> bool:
    """Tell whether the line falls towards its end, as that of a kymograph or of fibres does.

    In a small plane, chance alone may halve the last quarter of a level line. A blur lowers each
    quarter against the one before, so a mild fall counts only if the whole line agrees.
    """
    (second, third, last), error = _line_by_quarter(power, strips)

    def falls(start: float, factor: float) -> bool:
        return bool(start - factor * last > np.hypot(1, factor) * error)

    falls_throughout = falls(third, _MAX_FALL) and falls(second, _MAX_WHOLE_FALL)
    return falls_throughout or falls(third, _STEEP_FALL)


def _line_by_quarter(power: Array, strips: float) -> tuple[Array, float]:
    """Return the line's power in the upper three quarters, and the error that the noise gives."""
    frequencies = np.arange(_QUARTER, _STRIP)
    second_difference_gain = np.sin(np.pi / 2 * frequencies / _STRIP) ** 4
    level_power = power[..., frequencies] / second_difference_gain
    quarters = level_power.reshape(*power.shape[:-1], -1, _QUARTER).mean(axis=-1)

    # A geometric mean of the means of so few squares is low by a known factor.
    bias = np.exp(digamma(_QUARTER / 2)) / (_QUARTER / 2)
    on_axis = _geometric_mean(quarters[:, 0]) / bias
    beside = _geometric_mean(quarters[:, 1:].mean(axis=1))
    error = beside[1:].max() * np.sqrt(2 / (_QUARTER * strips))
    return on_axis - beside, float(error)


def _geometric_mean(bands: Array) -> Array:
    """Return each band's mean over planes and strips. A few real edges hardly move it."""
    logarithms = np.log(bands + _TINY)
    return np.exp(logarithms.mean(axis=(0, 1)))


def _has_bad_column(planes: Array, profiles: Array) -> bool:
    """Tell whether a lone column is off, which the median over the strips does not see."""
    largest = np.abs(profiles).max(axis=-1)
    on_axis = largest[:, 0].max()
    beside = largest[:, 1:].min()
    if on_axis <= _MIN_LONE_RATIO * beside:
        return False  # this saves the closer look
    for plane in planes:
        means, _ = band_profiles(plane)
        if bad_column_offsets(means).any():
            return True
    return False
