"""Periodic patterns that are too small or too rare for the sample, found in each tile's plane.

A wave stands out in the cosine spectrum. The test is a chi-squared one against the greatest of the
means on four sides (Hansen and Sawyers, IEEE Trans. Aerosp. Electron. Syst. 16, 1980), so the
strength of the noise plays no part in it.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...defects.periodic import shrinkage
from ...noise.filters import cosines, filled_share, single, smooth
from ...support.regions import Array
from ..batch import Batch
from ..encoding import Encoding
from ..model import Stage

#: How often the noise of a tile's plane may pass for a wave.
FALSE_ALARM_RATE = 1e-2
#: The sides of the squares of frequencies that hold a wave, and that show what is beside it.
WAVE_SIDE, BESIDE_SIDE = 4, 8
#: The squares are laid at every second frequency.
STEP = 2
#: The longest period, in pixels. Slower waves are shading, which the model follows.
LONGEST_PERIOD = 24
#: A wave counts as lost if what was removed has this many times the power that lies beside it.
MIN_LOST_RATIO = 2
#: A wave's skirts reach beyond the squares that gave it away: as far as a blur of this many
#: squares spreads more than this share of one.
SKIRT_WIDTH, SKIRT_SHARE = 1.3, 0.01
#: The side of the cells, in pixels, by which it is told how much of a plane the noise fills.
CELL = 8
#: Less power than this is rounding, as in a blank tile.
MIN_POWER = 1e-9


@dataclass(frozen=True)
class Waves(Stage):
    """Gives the image back what it has lost of the waves that stand out in the noisy values."""

    encoding: Encoding

    def after(self, batch: Batch) -> None:
        shape = batch.image.shape[-2:]
        if min(shape) < 3 * BESIDE_SIDE:  # no room for a square and those on its two sides
            return
        spectrum = _spectrum_of_values(batch.values.reshape(-1, *shape))
        standing = spectrum.own > _limit(1.0, shape) * spectrum.beside + MIN_POWER
        planes = np.flatnonzero(standing.any(axis=(1, 2)))
        if not len(planes):
            return

        where = np.unravel_index(planes, batch.image.shape[:-2])
        slope = self.encoding.stabiliser.slope(batch.image[where])
        lost = single((batch.noisy[where] - batch.image[where]) * slope)
        shown = _Powers(spectrum.own[planes], spectrum.beside[planes])
        batch.image[where] += _waves_in(lost, shown) / slope


class _Powers(NamedTuple):
    """The mean power in each square of frequencies, and the greatest of those on its four sides."""

    own: Array
    beside: Array


def _spectrum_of_values(planes: Array) -> _Powers:
    height, width = planes.shape[1:]
    centred = single(planes - planes[:, :1, :1])
    powers = _powers(_transform(centred))
    powers.own[:, : height // LONGEST_PERIOD + 1, : width // LONGEST_PERIOD + 1] = 0
    return powers


def _waves_in(lost: Array, shown: _Powers) -> Array:
    """Return the part of `lost` that belongs to the waves which the noisy planes have `shown`."""
    height, width = shape = lost.shape[1:]
    filled = filled_share(lost, CELL)[:, None, None]
    standing = shown.own > _limit(filled, shape) * shown.beside

    coefficients = _transform(lost)
    powers = _powers(coefficients)
    floor = np.minimum(shown.beside, powers.beside)
    partly_lost = standing & (powers.own > MIN_LOST_RATIO * floor)
    spread = smooth(partly_lost.astype(np.float32), (SKIRT_WIDTH, SKIRT_WIDTH))

    gain = (spread > SKIRT_SHARE) * shrinkage(powers.own, floor)
    gain = gain.repeat(STEP, axis=1).repeat(STEP, axis=2)[:, :height, :width]
    return _basis(height).transposed @ (coefficients * gain) @ _basis(width).plain


def _limit(filled: Array | float, shape: tuple[int, ...]) -> Array:
    """Return the ratio of powers that noise reaches at `FALSE_ALARM_RATE` anywhere in a plane."""
    freedom = WAVE_SIDE**2 * filled
    chi_squared = chdtri(freedom, FALSE_ALARM_RATE / prod(shape))
    return np.asarray(chi_squared / freedom, np.float32)


def _transform(planes: Array) -> Array:
    height, width = planes.shape[1:]
    return _basis(height).plain @ planes @ _basis(width).transposed


def _powers(coefficients: Array) -> _Powers:
    power = np.square(coefficients)
    power[:, 0, 0] = 0
    own = _square_means(power, WAVE_SIDE, STEP)
    distance = BESIDE_SIDE // STEP
    wide = _square_means(own, distance - 1, 1)

    beside = np.zeros_like(wide)
    for greatest, other in ((beside, wide), (beside.mT, wide.mT)):
        below, above = greatest[:, :-distance], greatest[:, distance:]
        np.maximum(above, other[:, :-distance], out=above)
        np.maximum(below, other[:, distance:], out=below)
    return _Powers(own, beside)


def _square_means(planes: Array, side: int, step: int) -> Array:
    height, width = planes.shape[1:]
    down = _running_mean(height, side, step)
    across = _running_mean(width, side, step)
    return down.plain @ planes @ across.transposed


class _Matrix(NamedTuple):
    """A matrix and its transpose, both contiguous, which makes small products quicker."""

    plain: Array
    transposed: Array

    @classmethod
    def of(cls, matrix: Array) -> "_Matrix":
        plain = np.ascontiguousarray(matrix, np.float32)
        return cls(plain, np.ascontiguousarray(plain.T))


@lru_cache(maxsize=16)
def _basis(n: int) -> _Matrix:
    return _Matrix.of(cosines(n))


@lru_cache(maxsize=32)
def _running_mean(n: int, side: int, step: int) -> _Matrix:
    starts = np.clip(np.arange(0, n, step) - (side - 1) // 2, 0, n - side)
    distances = np.arange(n) - starts[:, None]
    inside = (distances >= 0) & (distances < side)
    return _Matrix.of(inside / side)
