"""Variance stabilisation, and its unbiased inverse.

For a line that is the generalised Anscombe transform (Starck, Murtagh and Bijaoui, 1998).
"""

from functools import cache, cached_property
from math import sqrt

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaln, ndtr, xlogy

from ..support.regions import Array
from .model import NoiseModel

#: Photons added under the root. Anscombe's 3/8 stretches lone photons into spikes that a
#: variation penalty keeps, which costs up to 0.5 dB below one photon a pixel.
SOFTNESS = 2.0
#: A curve is tabled out to this many deviations, and down to this share of its dark end's variance.
_FAR, _LEAST_SHARE = 1e7, 0.3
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


class CurveStabiliser(Stabiliser):
    """Stabilises any variance curve by the integral of 1 / deviation (Bartlett, 1947)."""

    def __init__(self, noise: NoiseModel, correction: float = 1.0) -> None:
        super().__init__(noise, correction)
        knots, variances = np.transpose(noise.curve or ())
        # The deviation is level beyond the knots, so two far points carry the lines on.
        fine = np.interp(np.linspace(0, len(knots) - 1, 8 * len(knots)), range(len(knots)), knots)
        self._intensities = np.concatenate([[-_FAR * self.unit], fine, [_FAR * self.unit]])
        self._intensities[[0, -1]] += knots[[0, -1]]
        # Where noise dies away, as near saturation, the transform must not grow steep.
        variance = np.maximum(noise.variance(self._intensities), _LEAST_SHARE * variances[0])
        self._slopes = (variance + self.softness * noise.gain**2) ** -0.5
        steps = np.diff(self._intensities) * (self._slopes[1:] + self._slopes[:-1]) / 2
        self._values = np.concatenate([[-steps[0], 0], np.cumsum(steps[1:])])
        # To second order, the algebraic inverse lacks a quarter of the curve's slope.
        self._lack = np.pad(gaussian_filter1d(np.gradient(variance[1:-1], fine), 2) / 4, 1, "edge")

    def forward(self, intensity: Array) -> Array:
        return _looked_up(intensity, self._intensities, self._values)

    def slope(self, intensity: Array) -> Array:
        return _looked_up(intensity, self._intensities, self._slopes)

    def bias(self, value: Array) -> Array:
        return _looked_up(value, self._values, self._lack)

    def inverse(self, value: Array, level: Array | float = 1.0) -> Array:
        plain = _looked_up(value, self._values, self._intensities)
        return plain + self._correction * level**2 * self.bias(value)


def _looked_up(x: Array, known: Array, values: Array) -> Array:
    return np.interp(x, known, values).astype(np.result_type(x, np.float32))


def stabiliser_of(noise: NoiseModel, correction: float = 1.0) -> Stabiliser:
    """Return the transform for a noise model. `correction` scales the bias term of its inverse."""
    return (CurveStabiliser if noise.curve else Stabiliser)(noise, correction)
