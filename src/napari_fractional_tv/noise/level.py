"""Noise whose strength changes from place to place, beyond what brightness explains."""

import numpy as np

from ..support.regions import Array
from .filters import grain, smooth
from .model import NoiseModel, noise_power

#: The width, in pixels, over which the strength is averaged. It is then known to about 8%.
REACH = 5.0
#: The photons a pixel that are added to both variances, so that darkness has a level of 1.
_PHOTON = 0.02


def local_level(intensities: Array, noise: NoiseModel) -> Array:
    """Return the deviation of the noise over the model's, at each pixel of finite planes."""
    if min(intensities.shape[-2:]) < 8:
        return np.ones(intensities.shape, np.float32)
    unit = np.hypot(noise.sigma, noise.gain)
    light = np.clip((intensities - noise.offset) / unit, -1e9, 1e9).astype(np.float32)
    gain, angles = noise.gain / unit, np.pi * np.arange(32) / 32
    response = np.outer(*[(2 - 2 * np.cos(angles)) ** 2 / 6] * 2)
    passed = float(np.sum(response * noise_power(noise, (32, 32))) / response.sum())
    expected = gain * np.maximum(smooth(light, (1, 1))[..., 1:-1, 1:-1], 0)
    expected += (noise.sigma / unit) ** 2 + _PHOTON * gain**2
    fine = grain(light)
    squares = (fine * fine / passed + _PHOTON * gain**2) / expected
    # Blank padding shows no noise, and must not lower the level beside it.
    alive = smooth((fine != 0).astype(np.float32), (1, 1)) + 1e-3 if gain < 0.5 else 1 + 0 * fine
    shown = smooth(alive, (REACH, REACH))
    # An outlier must not raise it: the mean of fourth roots hardly feels one.
    rough = (smooth(np.sqrt(np.sqrt(squares)), (REACH, REACH)) / shown / 0.82) ** 4
    level = np.sqrt(smooth(np.minimum(squares, 25 * rough), (REACH, REACH)) / shown)
    margins = [(0, 0)] * (level.ndim - 2) + [(1, 1)] * 2
    return np.pad(np.clip(level, 0.05, 100), margins, "edge")
