"""What the automatic mode adds to the model: the optics' blur, a spectral fidelity, a weight map.

All are fixed before the solve, so the problem stays convex and every solver finds the same
minimiser. Values are encoded ones. ``benchmarks/quality.py parts`` measures what each part buys,
and ``benchmarks/tuning.py model`` tries each number anew.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import prod

import numpy as np

from ..engine.derivative import Mirrored
from ..engine.problem import Problem
from ..noise.filters import gaussian_response, smooth
from ..noise.model import NoiseModel, noise_power, noise_unit
from ..support.regions import Array
from .variation import TotalVariation

#: The weight falls as 1 / (EDGE + |D pilot|), with the slope in deviations a pixel.
EDGE = 0.17
#: The pilot is the image blurred by this many pixels, on top of the optics' blur.
PILOT = 0.55
#: The fidelity rolls off towards fine detail, as 1 / (1 + ROLL_OFF * radians^2).
ROLL_OFF = 0.4
#: Microscopes resolve about half as much along Z as across it; this is the square of that ratio.
AXIAL_ELONGATION = 3.5
#: However strong a coupling is, a detail counts as at most 4 times as long as it is wide.
MAX_ELONGATION = 16
#: No frequency is taken to be freer of noise than this, relative to the low ones.
QUIETEST = 0.5
#: A blur's response under this counts as 0. Denormal numbers would slow the products tenfold.
MIN_RESPONSE = 1e-6
#: The paper's model smooths about as far as this one at this many times its weight.
PLAIN_WEIGHT_FACTOR = 2.5
#: Without a blur, the weights in calm regions are higher than `ratio` says, and reach further.
SHARP_HALO_FACTOR = 1.1
#: The overlap grows by this many widths of the blur.
HALO_PER_BLUR = 1.7


@dataclass(frozen=True)
class Adaptation:
    """Filters for one tile shape. The first two are multipliers in the derivative's eigenbasis."""

    precision: Array
    blur: Array | None
    couplings: Sequence[float]
    #: Widths along each axis: of the pilot's blur, and of the blur of its slope.
    pilot: tuple[float, ...]
    spread: tuple[float, ...]
    #: The RMS gradient of the noise in the pilot, at which the weight has its nominal value.
    noise_gradient: float
    edge: float

    def weights(self, noisy: Array, weight: float, level: Array | None) -> Array:
        """Return a weight for each pixel: full where the picture is flat, less at structure.

        `level` is the local deviation of uneven noise, which the weight follows.
        """
        pilot = smooth(noisy, self.pilot)
        slope = smooth(np.sqrt(squared_slope(pilot, self.couplings)), self.spread)
        if level is not None:
            slope /= level
        slope += self.edge
        numerator = weight * (self.edge + self.noise_gradient)
        weights = np.divide(numerator, slope, out=slope)
        return weights if level is None else weights * level


@dataclass(frozen=True, kw_only=True, eq=False)
class AdaptiveVariation(TotalVariation):
    """The automatic mode's problem, for values whose noise is that of the encoding."""

    #: The optics' blur along each axis, in pixels.
    blurs: tuple[float, ...]

    @property
    def blur(self) -> float:
        """The optics' blur in the plane."""
        return max(self.blurs[-2:])

    @property
    def plain_weight(self) -> float:
        """A border lacks the help of the blur and of the other planes."""
        help_of_blur = 1 + self.blur**2
        help_of_planes = 1 + sum(self.couplings[:-2])
        return self.weight * (PLAIN_WEIGHT_FACTOR * help_of_blur * help_of_planes)

    def halo(self, axis: int) -> float:
        """Return how far the result at a pixel depends on the image, along a coupled axis."""
        reach = super().halo(axis)
        if not self.blur:
            reach *= SHARP_HALO_FACTOR
        return reach + HALO_PER_BLUR * self.blurs[axis]

    def _problem(
        self, noisy: Array, sides: Sequence[Mirrored], base: Array | float, level: Array | None
    ) -> Problem:
        filters = self._filters(noisy.shape[1:], noisy.dtype)
        return Problem(
            noisy,
            self._derivative(noisy, sides),
            filters.weights(noisy, self.weight, level),
            self.ratio,
            self._bounds(base, noisy.dtype),
            filters.precision,
            filters.blur,
        )

    def _filters(self, shape: tuple[int, ...], dtype: np.dtype) -> Adaptation:
        own_widths = PILOT * np.sqrt(resolutions(self.couplings))
        pilot = tuple(np.hypot(own_widths, self.blurs).tolist())
        noise = self.encoding.noise
        return adaptation(shape, self.couplings, noise, dtype, self.blurs, pilot, (), QUIETEST)


def resolutions(couplings: Sequence[float]) -> list[float]:
    """Return the squared width of a detail along each axis, over that in the plane."""
    across_planes = [min(AXIAL_ELONGATION * c**2, MAX_ELONGATION) for c in couplings[:-2]]
    return [*across_planes, *couplings[-2:]]


def planarity(couplings: Sequence[float]) -> float:
    """Return 1 for a plane, and less for a stack, whose cleaner pilot allows a bolder map."""
    return min(1.0, 2 / sum(resolutions(couplings)))


@lru_cache(maxsize=32)
def adaptation(
    shape: tuple[int, ...],
    couplings: Sequence[float],
    noise: NoiseModel,
    dtype: np.dtype,
    blurs: tuple[float, ...],
    pilot: tuple[float, ...],
    spread: tuple[float, ...],
    quietest: float,
) -> Adaptation:
    """Return the filters for tiles whose last three axes are Z, Y and X."""
    radians = [np.pi * np.arange(n) / n for n in shape]
    power = noise_power(noise, shape) / noise_unit(noise) ** 2

    fineness = _weighted_sum(resolutions(couplings), [angle**2 for angle in radians])
    precision = (1 + quietest) / (power + quietest) / (1 + ROLL_OFF * fineness)

    # A first difference multiplies the power at each frequency by (2 sin(angle / 2))^2.
    difference_gains = [(2 * np.sin(angle / 2)) ** 2 for angle in radians]
    gradient_gain = _weighted_sum([c**2 for c in couplings], difference_gains)
    gradient_power = gradient_gain * _gaussian(shape, pilot) ** 2 * power

    return Adaptation(
        precision=precision.astype(dtype),
        blur=_gaussian(shape, blurs).astype(dtype) if any(blurs) else None,
        couplings=couplings,
        pilot=pilot,
        spread=spread,
        noise_gradient=float(np.sqrt(gradient_power.mean())),
        edge=float(EDGE * planarity(couplings) ** 0.5),
    )


def squared_slope(pilot: Array, couplings: Sequence[float]) -> Array:
    """Return |D pilot|^2 of order 1. A fractional one would carry a point along its lines."""
    flat = pilot.ravel()
    squares = np.zeros_like(flat)
    steps = np.empty_like(flat)
    for axis, coupling in enumerate(couplings, 1):
        if not coupling:
            continue
        stride = prod(pilot.shape[axis + 1 :])
        np.subtract(flat[stride:], flat[:-stride], out=steps[:-stride])
        # Along the flat array, the steps from the end of one line to the next are dropped.
        steps.reshape(-1, pilot.shape[axis], stride)[:, -1] = 0
        steps *= steps
        steps *= coupling**2 / 2
        # The pixels on the two sides of a step get half of its square each.
        squares += steps
        squares[stride:] += steps[:-stride]
    return squares.reshape(pilot.shape)


def _weighted_sum(factors: Sequence[float], along_axes: Sequence[Array]) -> Array:
    """Return the sum of one term for each axis, on the grid that the axes span."""
    terms = [factor * along for factor, along in zip(factors, along_axes, strict=True)]
    return reduce(np.add.outer, terms)


def _gaussian(shape: tuple[int, ...], widths: Sequence[float]) -> Array:
    response = reduce(np.multiply.outer, map(gaussian_response, shape, widths))
    return np.where(response > MIN_RESPONSE, response, 0)
