"""Whether a grain leans to one side, as fibres do. A spectrum of cosines cannot show that.

Scanning and resampling treat left and right alike, so noise is as rough along one diagonal as
along the other.
"""

import numpy as np

from ..support.regions import Array
from .model import NoiseModel
from .texture import MIN_OPTICAL_CORRELATION

#: The side of the blocks, in pixels. Fibres keep their direction over this distance.
_SIDE = 32
#: Fewer blocks do not show what is usual.
_MIN_BLOCKS = 8
#: The slant is the two diagonals' difference in power, over their sum. In a block of enlarged or
#: blurred noise, chance gives under half of this.
_MAX_NOISE_SLANT = 0.15
#: A block shows the grain alone if it is at most this many times as rough as the grain's model.
_MAX_CALM_ROUGHNESS = 1.5


def grain_is_slanted(planes: Array, noise: NoiseModel) -> bool:
    """Tell whether the correlated `noise` that was found in planes ``(N, Y, X)`` is slanted."""
    if min(noise.correlation) < MIN_OPTICAL_CORRELATION:
        return False
    planes = planes.astype(np.float64)
    falling = _block_means((planes[:, 1:, 1:] - planes[:, :-1, :-1]) ** 2)
    rising = _block_means((planes[:, 1:, :-1] - planes[:, :-1, 1:]) ** 2)
    variance = noise.variance(_block_means(planes[:, 1:, 1:]))
    usable = (falling + rising > 0) & (variance > 0)
    if np.count_nonzero(usable) < _MIN_BLOCKS:
        return False

    falling, rising, variance = falling[usable], rising[usable], variance[usable]
    slant = np.abs(falling - rising) / (falling + rising)
    # Where there is a specimen on top of the grain, its slant says nothing about the grain.
    diagonal_correlation = np.prod(noise.correlation)
    expected = 4 * (1 - diagonal_correlation) * variance
    calm = falling + rising < _MAX_CALM_ROUGHNESS * expected
    if np.count_nonzero(calm) < _MIN_BLOCKS:
        return False
    return bool(np.median(slant[calm]) > _MAX_NOISE_SLANT)


def _block_means(planes: Array) -> Array:
    count, height, width = planes.shape
    down, across = height // _SIDE, width // _SIDE
    whole_blocks = planes[:, : down * _SIDE, : across * _SIDE]
    return whole_blocks.reshape(count, down, _SIDE, across, _SIDE).mean(axis=(2, 4)).ravel()
