"""The deviation of the noise at each pixel."""

import numpy as np

from ..noise.model import NoiseModel
from ..support.regions import Array

#: The least variance that a dark pixel is taken to have, in photons.
DARKEST = 0.02


def noise_deviation(noise: NoiseModel, intensities: Array, level: Array | None = None) -> Array:
    """Return the deviation at these true intensities. `level` is that of uneven noise."""
    least = 0.0 if noise.curve else np.hypot(noise.sigma, np.sqrt(DARKEST) * noise.gain)
    deviation = np.maximum(np.sqrt(noise.variance(intensities)), least).astype(intensities.dtype)
    return deviation if level is None else deviation * level
