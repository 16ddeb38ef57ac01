"""What the automatic mode adds to the model: the optics' blur, a spectral fidelity, a weight map.

All are fixed before the solve, so the problem stays convex and every solver finds the same
minimiser. Values are in units of `noise_unit`. ``benchmarks/quality.py parts`` measures what each
part buys, and ``benchmarks/tuning.py model`` tries each number anew.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import prod

import numpy as np

from ..noise.filters import gaussian_response, smooth
from ..noise.model import NoiseModel, noise_power, noise_unit
from ..support.regions import Array

#: The weight falls as 1 / (EDGE + |D pilot|), with the slope in deviations a pixel.
EDGE = 0.17
#: The pilot is the image blurred by this many pixels, on top of the optics' blur.
PILOT = 0.55
#: The fidelity rolls off towards fine detail, as 1 / (1 + ROLL_OFF * radians^2).
ROLL_OFF = 0.4
#: Microscopes resolve about half as much along Z as across it; this is the square of that ratio.
AXIAL_ELONGATION = 3.5
#: No frequency is taken to be freer of noise than this, relative to the low ones.
QUIETEST = 0.5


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
        slope = smooth(_slope(smooth(noisy, self.pilot), self.couplings), self.spread)
        if level is not None:
            slope /= level
        slope += self.edge
        weights = np.divide(weight * (self.edge + self.noise_gradient), slope, out=slope)
        return weights if level is None else weights * level


def _slope(pilot: Array, couplings: Sequence[float]) -> Array:
    """Return |D pilot| of order 1. A fractional one would carry a point along its lines."""
    squares, flat = np.zeros(pilot.size, pilot.dtype), pilot.ravel()
    for axis, coupling in enumerate(couplings, 1):
        if coupling:
            # Along the flat array, the steps from the end of one line to the next are dropped.
            stride, steps = prod(pilot.shape[axis + 1 :]), np.empty_like(squares)
            np.subtract(flat[stride:], flat[:-stride], out=steps[:-stride])
            steps.reshape(-1, pilot.shape[axis], stride)[:, -1] = 0
            steps *= steps
            steps *= coupling**2 / 2
            squares += steps
            squares[stride:] += steps[:-stride]
    return np.sqrt(squares, out=squares).reshape(pilot.shape)


def resolutions(couplings: Sequence[float]) -> list[float]:
    """Return the squared width of a detail along each axis, over that in the plane."""
    return [min(AXIAL_ELONGATION * c**2, 16) for c in couplings[:-2]] + list(couplings[-2:])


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
    pilot: tuple[float, ...] | None = None,
    spread: tuple[float, ...] = (),
    quietest: float | None = None,
) -> Adaptation:
    """Return the filters for tiles whose last three axes are Z, Y and X."""
    angles, shares = [np.pi * np.arange(n) / n for n in shape], resolutions(couplings)
    squared = _summed([share * w**2 for share, w in zip(shares, angles, strict=True)])
    power, quietest = noise_power(noise, shape) / noise_unit(noise) ** 2, quietest or QUIETEST
    precision = (1 + quietest) / (power + quietest) / (1 + ROLL_OFF * squared)
    pilot = pilot or tuple(np.hypot(PILOT * np.sqrt(shares), blurs).tolist())
    symbols = [c**2 * (2 * np.sin(w / 2)) ** 2 for c, w in zip(couplings, angles, strict=True)]
    noise_gradient = np.sqrt(np.mean(_summed(symbols) * _gaussian(shape, pilot) ** 2 * power))
    return Adaptation(
        precision.astype(dtype),
        _gaussian(shape, blurs).astype(dtype) if any(blurs) else None,
        couplings,
        pilot,
        spread,
        float(noise_gradient),
        float(EDGE * planarity(couplings) ** 0.5),
    )


def _summed(along_axes: list[Array]) -> Array:
    return reduce(np.add.outer, along_axes)


def _gaussian(shape: tuple[int, ...], widths: Sequence[float]) -> Array:
    response = reduce(np.multiply.outer, map(gaussian_response, shape, widths))
    return np.where(
        response > 1e-6, response, 0
    )  # denormal numbers would slow the products tenfold
