"""Variance stabilisation, and its unbiased inverse.

The solver assumes the same noise everywhere. So the intensities are first mapped by a function
whose slope is 1 over the noise's deviation. For a line that is the generalised Anscombe transform
(Starck, Murtagh and Bijaoui, 1998). Denoising gives the mean of the mapped values, and the
algebraic inverse of that mean is too dark, because the function is concave. It lacks the `bias`.
"""

from functools import cache, cached_property, lru_cache
from math import sqrt

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaln, ndtr, xlogy

from ..support.regions import Array
from .model import NoiseModel

#: Photons added under the root. Anscombe's 3/8 stretches lone photons into spikes that a
#: variation penalty keeps, which costs up to 0.5 dB below one photon a pixel.
SOFTNESS = 2.0
#: A smaller gain, in the stabiliser's unit, bends the transform too little to matter.
_MIN_GAIN = 1e-9
#: The least read noise, in the same unit, by which a value is divided.
_MIN_SIGMA = 1e-6
#: The stabilised values at which the bias is tabled. Beyond the last it is constant.
_TABLE_STEP = 1 / 256
_TABLE = np.arange(-4, 16, _TABLE_STEP)
#: The mean photon counts for which the bias is computed, and the counts that they can give.
_RATES, _COUNTS = np.linspace(0, 10, 400) ** 2, np.arange(200)
#: The rounds in which `value_of` finds its fixed point. The bias changes slowly, so few are needed.
_FIXED_POINT_ROUNDS = 8

#: A curve's transform is tabled at so many points per knot, and out to so many deviations.
_POINTS_PER_KNOT, _FAR = 8, 1e7
#: Where noise dies away, as near saturation, the transform must not grow steep. So it assumes at
#: least this share of the variance at the dark end.
_MIN_VARIANCE_SHARE = 0.3
#: A curve's slope jumps at each knot. It is smoothed over so many points, as the noise smooths it.
_SLOPE_SMOOTHING = 2


@cache
def _photon_bias(softness: float) -> tuple[Array, Array]:
    """Return mean values of ``2 sqrt(photons + softness)``, and what the algebraic inverse lacks.

    Inverting the exact expectation of the transform follows Mäkitalo and Foi (2011).
    """
    rates = _RATES[:, None]
    poisson = np.exp(xlogy(_COUNTS, rates) - rates - gammaln(_COUNTS + 1))
    mean_value = poisson @ (2 * np.sqrt(_COUNTS + softness))
    algebraic_inverse = mean_value**2 / 4 - softness
    return mean_value, _RATES - algebraic_inverse


class Stabiliser:
    """Maps intensities to values whose noise has a variance near 1, and back.

    With y as the intensity above the offset and g as the gain, both in `unit`, the value is
    ``2 * (sqrt(1 + g * y) - 1) / g``. Below the offset it goes on as a straight line: the read
    noise does not shrink there, and a root would stretch its dips into black specks.

    The arrays are large, so the methods work in place on their own copies.
    """

    softness = SOFTNESS

    def __init__(self, noise: NoiseModel, correction: float = 1.0) -> None:
        """`correction` scales the bias term of the inverse."""
        self.offset = noise.offset
        #: The intensity step that is 1 after the transform, at the offset.
        self.unit = float(np.hypot(noise.sigma, sqrt(self.softness) * noise.gain))
        self._correction = correction
        self._sigma = noise.sigma / self.unit
        gain = noise.gain / self.unit
        self._gain = gain if gain > _MIN_GAIN else 0.0

    @property
    def _knee(self) -> tuple[float, float]:
        """Where the root turns into a straight line, and the deviation that is assumed below."""
        return 0.0, 1.0

    def _bent_share(self, values: Array) -> Array:
        """Return the part of the noise that lies above the knee, where the transform is bent."""
        return ndtr(values / max(self._sigma, _MIN_SIGMA))

    def forward(self, intensity: Array) -> Array:
        """Return the stabilised values."""
        light = (intensity - self.offset) / self.unit
        if not self._gain:
            return light
        knee, deviation_below = self._knee
        above = np.maximum(light, knee)
        below = light
        below -= above
        if deviation_below != 1:
            below /= deviation_below

        # The root as 2 y / (1 + sqrt(1 + g y)), which loses no digits as g tends to 0.
        denominator = self._gain * above
        denominator += 1
        np.abs(denominator, out=denominator)  # At the knee, rounding may leave it below 0.
        np.sqrt(denominator, out=denominator)
        denominator += 1
        above *= 2
        above /= denominator
        above += below
        return above

    def slope(self, intensity: Array) -> Array:
        """Return the stabilised step for a unit of intensity."""
        above = np.maximum(intensity - self.offset, 0)
        relative_variance = 1 + above * (self._gain / self.unit)
        return 1 / (self.unit * np.sqrt(relative_variance))

    @cached_property
    def _bias_table(self) -> Array:
        """The bias, in intensity units, at each value of `_TABLE`."""
        mean_values, bias_in_photons = _photon_bias(self.softness)
        anscombe_values = _TABLE + 2 / self._gain
        photons = np.interp(anscombe_values, mean_values, bias_in_photons)
        return photons * self._gain * self.unit * self._bent_share(_TABLE)

    def bias(self, value: Array) -> Array:
        """Return the intensity that the algebraic inverse lacks at each denoised value."""
        if not self._gain:
            return np.zeros_like(value)
        position = value - _TABLE[0]
        position /= _TABLE_STEP
        position += 0.5  # The cast below then rounds to the nearest entry.
        np.clip(position, 0, len(_TABLE) - 1, out=position)
        table = self._bias_table.astype(value.dtype, copy=False)
        return table.take(position.astype(np.intp), mode="clip")

    def inverse(self, value: Array, level: Array | float = 1.0) -> Array:
        """Return the intensity whose stabilised values have mean `value` and deviation `level`."""
        if not self._gain:
            return value * self.unit + self.offset
        intensity = self._algebraic_inverse(value)
        intensity *= self.unit
        intensity = intensity + self._scaled_bias(value, level)
        intensity += self.offset
        return intensity

    def _algebraic_inverse(self, value: Array) -> Array:
        """Undo `forward` as far as y: above the knee, that is ``value * (1 + g * value / 4)``."""
        knee, deviation_below = self._knee
        value_at_knee = 2 * knee / (1 + deviation_below)
        above = np.maximum(value, value_at_knee)
        below = value - above
        if deviation_below != 1:
            below *= deviation_below
        light = self._gain / 4 * above
        light += 1
        light *= above
        light += below
        return light

    def _scaled_bias(self, value: Array, level: Array | float) -> Array:
        """Return the bias for noise at this level. It grows with the variance."""
        return self._correction * level**2 * self.bias(value)

    def value_of(self, intensity: float) -> float:
        """Return the value that `inverse` maps to `intensity`."""
        target = np.array([intensity])
        value = self.forward(target)
        for _ in range(_FIXED_POINT_ROUNDS):
            value = self.forward(target - self._scaled_bias(value, level=1.0))
        return float(value[0])


class CurveStabiliser(Stabiliser):
    """Stabilises any variance curve by the integral of 1 / deviation (Bartlett, 1947)."""

    def __init__(self, noise: NoiseModel, correction: float = 1.0) -> None:
        super().__init__(noise, correction)
        knots, knot_variances = np.transpose(noise.curve or ())
        positions = np.linspace(0, len(knots) - 1, _POINTS_PER_KNOT * len(knots))
        within = np.interp(positions, range(len(knots)), knots)
        # The deviation is constant beyond the knots, so two far points carry the lines on.
        far = _FAR * self.unit
        self._intensities = np.concatenate([[knots[0] - far], within, [knots[-1] + far]])

        variance = noise.variance(self._intensities)
        variance = np.maximum(variance, _MIN_VARIANCE_SHARE * knot_variances[0])
        self._slopes = (variance + self.softness * noise.gain**2) ** -0.5

        # Integrate by the trapezoid rule, with the value 0 at the first knot.
        steps = np.diff(self._intensities) * (self._slopes[1:] + self._slopes[:-1]) / 2
        self._values = np.concatenate([[-steps[0], 0], np.cumsum(steps[1:])])

        # To second order, the algebraic inverse lacks a quarter of the curve's slope.
        curve_slope = np.gradient(variance[1:-1], within)
        curve_slope = gaussian_filter1d(curve_slope, _SLOPE_SMOOTHING)
        self._biases = np.pad(curve_slope / 4, 1, "edge")

    def forward(self, intensity: Array) -> Array:
        return _interpolated(intensity, self._intensities, self._values)

    def slope(self, intensity: Array) -> Array:
        return _interpolated(intensity, self._intensities, self._slopes)

    def bias(self, value: Array) -> Array:
        return _interpolated(value, self._values, self._biases)

    def inverse(self, value: Array, level: Array | float = 1.0) -> Array:
        algebraic = _interpolated(value, self._values, self._intensities)
        return algebraic + self._scaled_bias(value, level)


def _interpolated(x: Array, known_x: Array, known_y: Array) -> Array:
    """Interpolate linearly, and keep the precision of `x`."""
    dtype = np.result_type(x, np.float32)
    return np.interp(x, known_x, known_y).astype(dtype, copy=False)


@lru_cache(maxsize=32, typed=True)
def stabiliser_of(noise: NoiseModel, correction: float = 1.0) -> Stabiliser:
    """Return the transform for a noise model. `correction` scales the bias term of its inverse.

    Callers share one object, and so its tables are built once.
    """
    if noise.curve:
        return CurveStabiliser(noise, correction)
    return Stabiliser(noise, correction)
