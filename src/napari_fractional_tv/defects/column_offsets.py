"""Measures the offsets of a plane's columns.

The plane is averaged in bands of rows. At each scale along X, what the bands have in common is
shrunk by a Wiener gain, whose prior is the power of the offsets. A real straight structure stands
out far more than offsets do, and so gets a low gain.
"""

import numpy as np

from ..noise.filters import MEDIAN_SQUARE
from ..support.regions import Array
from .bad_columns import BAND_ROWS, bad_column_offsets, band_profiles
from .scales import WIDTHS, blurred, split, white_shares
from .shading import without_shading
from .slow_offsets import with_slow_part

#: A narrower plane has too few columns to show the power of their offsets.
_MIN_WIDTH = 32
#: So many scales are shrunk. The finest ones among them also give the prior for the slow part.
_SCALES, _TRUSTED_SCALES = 4, 3
#: A coarser scale has fewer independent values. For each octave, its estimate of the offsets'
#: variance is raised by this many times itself, so that chance does not lower the prior.
_ALLOWANCE_PER_OCTAVE = 2
#: The local power is averaged over this many times the scale's width, plus as many pixels.
_POWER_REACH = 2
#: Local power counts as the specimen's from this many times the expected power on.
_MAX_POWER_RATIO = 2

#: A band's variance is averaged over this many times the scale's width, plus so many pixels.
_VARIANCE_REACH, _MIN_VARIANCE_REACH = 1.5, 4
#: No band counts as calmer than this part of this quantile of all the variances. A lower variance
#: is chance, and would give one band all the weight.
_FLOOR_SHARE, _FLOOR_QUANTILE = 0.7, 0.3
#: This part of the mean variance is added to that floor, for planes that are mostly blank.
_BLANK_SHARE = 1e-3
#: The variances are smooth, so one column in this many is enough for their quantile.
_QUANTILE_STEP = 4
#: The weights are estimates themselves, which raises the variance of their mean by this factor.
_WEIGHT_INFLATION = 1.2

#: Offsets are periodic if the coarser scales show under this part of the finest scale's variance.
_MIN_WHITE_SHARE = 0.5
#: Offsets with under this part of the picture's variance are rounding errors.
_NEGLIGIBLE_SHARE = 1e-6
#: Keeps a division finite.
_TINY = 1e-30


def column_offsets(plane: Array, keep_shading: bool = True) -> Array:
    """Return the offset of each column of a finite plane. See `Defects` for `keep_shading`."""
    height, width = plane.shape
    if height < 2 * BAND_ROWS or width < _MIN_WIDTH:
        return np.zeros(width)
    means, tilts = band_profiles(plane)
    bad = bad_column_offsets(means)
    offsets, variances = _fine_offsets(means - bad, tilts)

    variance = min(variances[:_TRUSTED_SCALES])
    if _are_white(variance, variances[0]) and variance > _NEGLIGIBLE_SHARE * means.var():
        offsets = with_slow_part(plane - bad, offsets, variance)
        if keep_shading:
            offsets = without_shading(plane - bad, offsets, variance)
    return offsets + bad


def _fine_offsets(means: Array, tilts: Array) -> tuple[Array, list[float]]:
    """Return the offsets at the fine scales, and the variance of all offsets that each suggests."""
    offsets = np.zeros(means.shape[-1])
    variances = []
    scales = zip(split(means, _SCALES), split(tilts, _SCALES), strict=True)
    for octave, (scale_means, scale_tilts) in enumerate(scales):
        width = WIDTHS[octave + 1]
        share = white_shares()[octave]
        common, error_variance = _common_profile(scale_means, scale_tilts, width)

        power = np.median(common**2) / MEDIAN_SQUARE
        excess = max(power - np.median(error_variance), 0)
        allowance = 1 + _ALLOWANCE_PER_OCTAVE * octave
        variances.append(allowance * excess / share)

        prior = _lowest_estimate(variances) * share
        offsets += common * prior / _total_power(common, prior + error_variance, width)
    return offsets, variances


def _lowest_estimate(variances: list[float]) -> float:
    """No optics reach the finest scale, so it shows the offsets alone.

    A coarser scale may show the specimen too. It can only lower the estimate, as it does when the
    offsets are periodic.
    """
    return min(variances)


def _total_power(common: Array, expected: Array, width: float) -> Array:
    """Return the expected power, or more where a real straight structure stands out."""
    local = blurred(common**2, _POWER_REACH * width + _POWER_REACH)
    return np.maximum(expected, local / _MAX_POWER_RATIO)


def _are_white(variance: float, finest_variance: float) -> bool:
    """Independent offsets have a slow part too. Periodic ones have none to look for."""
    return variance > _MIN_WHITE_SHARE * finest_variance


def _common_profile(means: Array, tilts: Array, width: float) -> tuple[Array, Array]:
    """Return what the bands have in common at one scale, and the variance of that estimate.

    Each band is weighed by how calm it is at each place, so empty background counts most. The
    tilts show that first, and then the distance from the first estimate too.
    """
    reach = _VARIANCE_REACH * width + _MIN_VARIANCE_REACH
    variance = blurred(tilts**2, reach)
    floor = _FLOOR_SHARE * np.quantile(variance[:, ::_QUANTILE_STEP], _FLOOR_QUANTILE)
    floor += _BLANK_SHARE * variance.mean() + _TINY
    common, _ = _weighted_mean(means, np.maximum(variance, floor))

    residual_variance = blurred((means - common) ** 2, reach)
    variance = (variance + residual_variance) / 2
    common, total_weight = _weighted_mean(means, np.maximum(variance, floor))
    return common, _WEIGHT_INFLATION / total_weight


def _weighted_mean(means: Array, variance: Array) -> tuple[Array, Array]:
    weights = 1 / variance
    total = weights.sum(axis=0)
    return (weights * means).sum(axis=0) / total, total
