"""The noise at each frequency, in the units of the encoded values."""

from functools import lru_cache

import numpy as np

from ...noise.filters import gaussian_response
from ...noise.model import NoiseModel, noise_power, noise_unit
from ...support.regions import Array

#: The spectrum is looked up on a grid of this many frequencies along each axis.
GRID = 64
#: A window lets about this share of the strong frequencies' power through to the weak ones.
LEAKAGE = 0.01


def noise_at(noise: NoiseModel, down: Array, across: Array) -> Array:
    """Return the power on a grid of frequencies, given as fractions of Nyquist's."""
    spectrum = np.broadcast_to(noise_power(noise, (GRID, GRID)), (GRID, GRID))
    rows = (np.abs(down) * GRID).astype(int)
    columns = (np.abs(across) * GRID).astype(int)
    power = spectrum[np.ix_(rows, columns)] / noise_unit(noise) ** 2
    return (LEAKAGE + (1 - LEAKAGE) * power).astype(np.float32)


@lru_cache(maxsize=16)
def power_under_gaussian(noise: NoiseModel, width: float) -> float:
    """Return the power of the noise that passes a Gaussian filter, over that of white noise."""
    fractions = np.arange(GRID) / GRID
    passed = np.square(gaussian_response(GRID, width))
    return float(passed @ noise_at(noise, fractions, fractions) @ passed / passed.sum() ** 2)
