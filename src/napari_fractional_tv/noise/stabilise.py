"""Variance stabilisation: a generalised Anscombe transform and its unbiased inverse."""

from functools import cache, cached_property
from math import sqrt

import numpy as np
from scipy.special import gammaln, ndtr, xlogy

from ..support.regions import Array
from .model import NoiseModel

#: Photons added under the root. Anscombe's 3/8 stretches lone photons into spikes that a
#: variation penalty keeps, which costs up to 0.5 dB below one photon a pixel.
SOFTNESS = 2.0
#: The stabilised values at which the bias is tabled. Beyond the last it is constant.
_TABLE_STEP = 1 / 256
_TABLE = np.arange(-4, 16, _TABLE_STEP)


@cache
def _photon_bias(softness: float) -> tuple[Array, Array]:
    """Return mean values of ``2 sqrt(photons + softness)``, and what the algebraic inverse lacks.

    Inverting the exact expectation of the transform follows Mäkitalo and Foi (2011).
    """
    rate, photons = np.linspace(0, 10, 400)[:, None] ** 2, np.arange(200)
    probability = np.exp(xlogy(photons, rate) - rate - gammaln(photons + 1))
    expected = probability @ (2 * np.sqrt(photons + softness))
    return expected, rate[:, 0] - (expected**2 / 4 - softness)


class Stabiliser:
    """Maps intensities to values whose noise has a variance near 1, and back.

    Below the dark level it goes on as a straight line: the read noise does not shrink there, and
    a root would stretch its dips into black specks.
    """

    softness = SOFTNESS

    def __init__(self, noise: NoiseModel, correction: float = 1.0) -> None:
        """`correction` scales the bias term of the inverse."""
        self.offset, self._correction = noise.offset, correction
        #: The intensity step that is 1 after the transform, at the offset.
        self.unit = float(np.hypot(noise.sigma, sqrt(self.softness) * noise.gain))
        gain, self._sigma = noise.gain / self.unit, noise.sigma / self.unit
        self._gain = gain if gain > 1e-9 else 0.0

    @property
    def _knee(self) -> tuple[float, float]:
        """Where the root turns into a straight line, and the deviation that is assumed below."""
        return 0.0, 1.0

    def _bent_share(self, values: Array) -> Array:
        """Return the part of the noise that lies above the knee, where the transform is bent."""
        return ndtr(values / max(self._sigma, 1e-6))

    def forward(self, intensity: Array) -> Array:
        """Return the stabilised values."""
        y = (intensity - self.offset) / self.unit
        if not self._gain:
            return y
        knee, deviation = self._knee
        above = np.maximum(y, knee)
        y -= above
        if deviation != 1:
            y /= deviation
        # 2 (sqrt(1 + g y) - 1) / g, in a form that loses no digits as g tends to 0.
        y += 2 * above / (1 + np.sqrt(np.abs(1 + self._gain * above)))
        return y

    def slope(self, intensity: Array) -> Array:
        """Return the stabilised step for a unit of intensity."""
        light = np.maximum(intensity - self.offset, 0) * (self._gain / self.unit)
        return 1 / (self.unit * np.sqrt(1 + light))

    @cached_property
    def _bias_table(self) -> Array:
        expected, bias = _photon_bias(self.softness)
        lack = np.interp(_TABLE + 2 / self._gain, expected, bias) * self._gain * self.unit
        return lack * self._bent_share(_TABLE)

    def bias(self, value: Array) -> Array:
        """Return the intensity that the algebraic inverse lacks at each denoised value."""
        if not self._gain:
            return np.zeros_like(value)
        index = np.clip((value - _TABLE[0]) / _TABLE_STEP + 0.5, 0, len(_TABLE) - 1)
        return self._bias_table.astype(value.dtype).take(index.astype(np.intp), mode="clip")

    def inverse(self, value: Array, level: Array | float = 1.0) -> Array:
        """Return the intensity whose stabilised values have mean `value` and deviation `level`."""
        if not self._gain:
            return value * self.unit + self.offset
        knee, deviation = self._knee
        above = np.maximum(value, 2 * knee / (1 + deviation))
        y = (value - above) * deviation + above * (1 + self._gain / 4 * above)
        return y * self.unit + self._correction * level**2 * self.bias(value) + self.offset

    def value_of(self, intensity: float) -> float:
        """Return the value that `inverse` maps to `intensity`."""
        target = np.array([intensity])
        value = self.forward(target)
        for _ in range(8):
            value = self.forward(target - self._correction * self.bias(value))
        return float(value[0])
