"""How far each place of a volume stands out at one size, in deviations of the noise."""

from dataclasses import dataclass
from functools import lru_cache
from math import pi, sqrt

import numpy as np
from scipy.special import lambertw

from ..noise.filters import cosines, gaussian_response, smooth
from ..noise.model import NoiseModel, noise_power
from ..support.regions import Array
from .grids import binned

#: The surroundings are this many times as wide as the centre. Comparing with them, and not with a
#: known background, then costs a spot only 3% of its signal-to-noise ratio.
SURROUNDINGS = 4.0
#: The grid along Z, Y and X on which the spectrum of the noise is summed.
SPECTRUM_GRID = (16, 128, 128)


@dataclass(frozen=True)
class Size:
    """A Gaussian centre, looked at on a grid that is `zoom` times as coarse: a power of 2."""

    #: Its deviation in pixels, and in planes.
    width: float
    depth: float
    zoom: int
    #: In how many places of a million pixels noise may pass for a bright feature, and a dark one.
    false_bright: float
    false_dark: float

    def threshold(self, sign: int) -> float:
        """Return the normal deviate that noise exceeds in no more places than are allowed.

        A smooth Gaussian field has ``c z exp(-z^2 / 2)`` regions above z in each pixel, which is
        its expected Euler characteristic. Lambert's W solves that for z.
        """
        c = (2 * pi) ** -1.5 / (2 * self.width**2)
        allowed = (self.false_bright if sign > 0 else self.false_dark) * 1e-6
        return sqrt(-lambertw(-((allowed / c) ** 2), -1).real)

    def centres(self, volumes: Array) -> Array:
        """Return volumes ``(N, Z, Y, X)`` under the centre, on this size's grid."""
        width = self.width / self.zoom
        return smooth(binned(volumes, self.zoom), (self.depth, width, width))

    def surroundings(self, centres: Array) -> Array:
        """Return the mean around each of the `centres`."""
        width = self.width / self.zoom * sqrt(SURROUNDINGS**2 - 1)
        return smooth(centres, (width, width))

    def deviations(self, noise: NoiseModel) -> tuple[float, float]:
        """Return the deviation of unit noise under the centre, and with the surroundings off."""
        return _deviations(self.width, self.depth, noise)

    def skew_factor(self, noise: NoiseModel) -> float:
        """Return the skewness of the noise under the centre, over that of single pixels.

        It falls as the root of the number of independent pixels, and so as the deviation does.
        """
        dimensions = 3 if self.depth else 2
        white, _ = _deviations(self.width, self.depth, NoiseModel(sigma=1))
        return (2 / sqrt(3)) ** dimensions * max(self.deviations(noise)[0], white)

    def mirror_factor(self, shape: tuple[int, ...]) -> Array:
        """Return how much more noise a centre holds near the sides, where it sees pixels twice."""
        factor = np.ones((), np.float32)
        widths = (self.depth, self.width / self.zoom, self.width / self.zoom)
        for n, width in zip(shape[-3:], widths, strict=True):
            factor = np.multiply.outer(factor, _mirror_factor(n, width))
        return factor


def _mirror_factor(n: int, width: float) -> Array:
    """A Gaussian at a distance d from a mirror overlaps with its image by exp(-(d / width)^2)."""
    if not width:
        return np.ones(n, np.float32)
    if n < SURROUNDINGS * width:  # then the images of images count too
        variances = gaussian_response(n, width) ** 2 @ cosines(n) ** 2
        return np.sqrt(variances * 2 * sqrt(pi) * width).astype(np.float32)
    overlap = np.exp(-(((np.arange(n) + 0.5) / width) ** 2))
    return np.sqrt(1 + overlap + overlap[::-1]).astype(np.float32)


@lru_cache(maxsize=64)
def _deviations(width: float, depth: float, noise: NoiseModel) -> tuple[float, float]:
    planes, side, _ = SPECTRUM_GRID
    power = np.broadcast_to(noise_power(noise, SPECTRUM_GRID), SPECTRUM_GRID)
    along_z = _trapezoid(planes) * gaussian_response(planes, depth) ** 2
    in_plane = np.tensordot(along_z, power, 1) * np.outer(_trapezoid(side), _trapezoid(side))

    centre, around = (gaussian_response(side, w) for w in (width, SURROUNDINGS * width))
    centre, around = np.outer(centre, centre), np.outer(around, around)
    return sqrt(np.vdot(in_plane, centre**2)), sqrt(np.vdot(in_plane, (centre - around) ** 2))


def _trapezoid(n: int) -> Array:
    """Return the weights of a mean over cosine frequencies. The last stands in for Nyquist's."""
    weights = np.full(n, 1 / n)
    weights[0] /= 2
    weights[-1] *= 1.5
    return weights
