"""The local factor: how the variance of the noise changes from block to block.

It is fitted only to decide whether the noise is uneven, and to keep the unevenness out of the
curve. The denoiser measures it anew at each pixel, with `level.local_level`.
"""

import numpy as np

from ..support.regions import Array
from .blocks import Blocks
from .spectrum import band_variance, fine_variance

#: A block's local factor comes from the 24 blocks within this many block widths of it.
_REACH = 2
#: A rough variance rests on about this many coefficients, which is its first weight.
_FINE_COEFFICIENTS = 20
#: The lowest local factor, which keeps the variance positive.
_MIN_LOCAL_FACTOR = 1e-3

#: The middle frequencies, with 1 for Nyquist's. A texture is strong there, and shading is not.
_MID_BAND = (0.2, 0.5)
#: A block counts as at most this many times quieter than the fit, or blank ones would dominate.
_MAX_QUIETNESS = 50
#: The overall mean counts as this many neighbours, which serves a block that has none.
_PRIOR_NEIGHBOURS = 0.1
#: Uneven noise changes the middle and the finest frequencies alike, so their ratio is near 1. A
#: texture changes the middle ones more. The interpolation of a stack's planes changes them less.
MIN_MID_TO_FINE_RATIO, MAX_MID_TO_FINE_RATIO = 0.6, 1.1


def first_local_factor(blocks: Blocks, ratio: Array) -> Array:
    """Return a first local factor, from each block's rough variance over the curve's."""
    weight = _FINE_COEFFICIENTS / (1 + ratio)  # A high ratio is more likely a specimen.
    return local_factor_from_neighbours(blocks, ratio, weight)


def local_factor_from_neighbours(blocks: Blocks, ratio: Array, weight: Array) -> Array:
    """Return the weighted mean of `ratio` around each block.

    The block itself is left out. This cross-validates the factor: it raises the likelihood only if
    neighbours really predict each other.
    """
    weighted_sum = blocks.sum_around(weight * np.maximum(ratio, 0), _REACH)
    total_weight = blocks.sum_around(weight, _REACH)
    # One more coefficient with a ratio of 1 serves a block that has no neighbours.
    mean_ratio = (weighted_sum + 1) / (total_weight + 1)
    return np.maximum(mean_ratio, _MIN_LOCAL_FACTOR)


def unevenness(
    blocks: Blocks, spectrum: Array, block_variance: Array, doubt_stacks: bool = True
) -> float:
    """Return the covariance of the log residual variance between blocks and their neighbours.

    Chance gives 0, because neighbours share no pixels. The result is also 0 if the covariance is
    not that of noise, which is as great at the middle frequencies as at the finest. Without
    `doubt_stacks`, a covariance that the interpolation of planes could have made does count.
    """
    low, high = _MID_BAND
    mid_band = (low < blocks.radius) & (blocks.radius < high)
    fine = _log_ratio(fine_variance(blocks, spectrum), block_variance)
    mid = _log_ratio(band_variance(blocks, spectrum, mid_band), block_variance)

    neighbours = blocks.sum_around(np.ones_like(fine), _REACH) + _PRIOR_NEIGHBOURS
    fine_sum = blocks.sum_around(fine, _REACH) + _PRIOR_NEIGHBOURS * fine.mean()
    fine_around = fine_sum / neighbours
    centred = fine_around - fine_around.mean()
    fine_covariance = np.mean(fine * centred)
    mid_covariance = np.mean(mid * centred)

    is_texture = mid_covariance >= MAX_MID_TO_FINE_RATIO * fine_covariance
    is_stack = blocks.grid[1] > 1
    is_interpolation = is_stack and mid_covariance <= MIN_MID_TO_FINE_RATIO * fine_covariance
    is_interpolation &= doubt_stacks
    if is_texture or is_interpolation:
        return 0.0
    return float(fine_covariance)


def _log_ratio(measured: Array, fitted: Array) -> Array:
    """Return the logarithm of the ratio, shifted so that the quietest blocks get 0."""
    return np.log(np.maximum(_MAX_QUIETNESS * measured / fitted, 1))
