"""The level: how strong the noise is at each pixel, beyond what the brightness explains."""

from functools import lru_cache

import numpy as np

from ..support.regions import Array
from .filters import grain, smooth
from .model import NoiseModel, noise_power

#: The width, in pixels, over which the level is averaged. It is then known to about 8%.
REACH = 5.0
#: Planes with a shorter side have too few pixels to measure a level.
_MIN_SIDE = 8
#: The brightness is blurred by this many pixels, about the extent of `grain`.
_GRAIN_WIDTH = 1
#: The photons a pixel that are added to both variances, so that darkness has a level of 1.
_ADDED_PHOTONS = 0.02
#: From this gain on, in the unit of the noise, an exactly flat area may be darkness.
_COUNTING_GAIN = 0.5
#: Every pixel has at least this weight, so that the middle of a blank area has a level too.
_MIN_WEIGHT = 1e-3
#: The mean of ``sqrt(abs(z))`` for a standard normal z: ``2**0.25 * gamma(0.75) / sqrt(pi)``.
_MEAN_ROOT = 0.82
#: A pixel counts for at most this many local variances. That is 5 deviations, which noise is not.
_MAX_SQUARE = 25
#: The range of the level. The denoiser divides by it.
_MIN_LEVEL, _MAX_LEVEL = 0.05, 100
#: Intensities are limited to this many units of the noise, so that their squares fit in float32.
_MAX_LIGHT = 1e9
#: The frequencies along each axis on which the response of `grain` is summed.
_RESPONSE_SIDE = 32


def local_level(intensities: Array, noise: NoiseModel) -> Array:
    """Return the deviation of the noise over the model's, at each pixel of finite planes.

    It is the root of the local mean of ``grain**2 / expected``, where the finest grain is nearly
    all noise, and `expected` is the variance that the model gives for it.
    """
    if min(intensities.shape[-2:]) < _MIN_SIDE:
        return np.ones(intensities.shape, np.float32)
    unit = np.hypot(noise.sigma, noise.gain)
    gain = float(noise.gain / unit)  # Plain floats keep the arrays in float32.
    sigma = float(noise.sigma / unit)
    light = (intensities - noise.offset) / unit
    light = light.clip(-_MAX_LIGHT, _MAX_LIGHT).astype(np.float32)

    added_variance = _ADDED_PHOTONS * gain**2
    brightness = smooth(light, (_GRAIN_WIDTH, _GRAIN_WIDTH))[..., 1:-1, 1:-1]
    expected = gain * np.maximum(brightness, 0)
    expected += sigma**2 + added_variance
    fine = grain(light)
    observed = fine * fine / _grain_variance(noise) + added_variance
    squares = observed / expected

    coverage = _local_mean(_shows_noise(fine, gain))
    squares = _without_outliers(squares, coverage)
    level = np.sqrt(_local_mean(squares) / coverage)
    level = level.clip(_MIN_LEVEL, _MAX_LEVEL)

    margins = [(0, 0)] * (level.ndim - 2) + [(1, 1)] * 2  # The grain lacks the outermost pixels.
    return np.pad(level, margins, "edge").astype(np.float64)


@lru_cache(maxsize=16)
def _grain_variance(noise: NoiseModel) -> float:
    """Return the variance that `grain` leaves of unit noise with this spectrum."""
    angles = np.pi * np.arange(_RESPONSE_SIDE) / _RESPONSE_SIDE
    second_difference = (2 - 2 * np.cos(angles)) ** 2 / 6
    response = np.outer(second_difference, second_difference)
    power = noise_power(noise, response.shape)
    return float(np.sum(response * power) / response.sum())


def _shows_noise(fine: Array, gain: float) -> Array:
    """Return each pixel's weight. Blank padding has none, or it would lower the level nearby."""
    if gain >= _COUNTING_GAIN:
        return np.ones_like(fine)
    varies = (fine != 0).astype(np.float32)
    return smooth(varies, (_GRAIN_WIDTH, _GRAIN_WIDTH)) + _MIN_WEIGHT


def _without_outliers(squares: Array, coverage: Array) -> Array:
    """Limit the squares by a local variance from their fourth roots, which outliers hardly move."""
    fourth_roots = np.sqrt(np.sqrt(squares))
    mean_root = _local_mean(fourth_roots) / coverage
    robust_deviation = np.square(mean_root / _MEAN_ROOT)
    robust_variance = np.square(robust_deviation)
    return np.minimum(squares, _MAX_SQUARE * robust_variance)


def _local_mean(values: Array) -> Array:
    return smooth(values, (REACH, REACH))
