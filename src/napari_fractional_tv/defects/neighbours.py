"""The pixels around a few places in a batch of planes, and the noise at those places."""

from functools import cache, lru_cache

import numpy as np

from ..noise.model import NoiseModel
from ..support.regions import Array

#: An array of indices for each axis of a batch, as `numpy.nonzero` gives them.
Places = tuple[Array, ...]

#: The (Y, X) offsets of the pixels above, below, left and right.
SIDES = np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])
#: The variance in darkness is taken to be at least that of so many photons. Otherwise a lone
#: photon would stand out by any number of deviations.
_MIN_PHOTONS = 0.3


@cache
def ring(radius: int) -> Array:
    """Return the (Y, X) offsets of a square's outline. Their reverse order gives the opposites."""
    side = 2 * radius + 1
    offsets = np.indices((side, side)).reshape(2, -1) - radius
    distances = np.abs(offsets).max(axis=0)
    return offsets[:, distances == radius]


def select(places: Places, which: Array) -> Places:
    """Return some of the places, by a mask or by their numbers."""
    return tuple(index[which] for index in places)


def around(planes: Array, places: Places, offsets: Array, square: bool = False) -> Array:
    """Return a row of pixels for each place, at (Y, X) `offsets` that are mirrored at the borders.

    Around a `square` of 2 x 2 they are mirrored about its middle, so that they never land on it.
    """
    *leading, y, x = places
    height, width = planes.shape[-2:]
    steps_y, steps_x = offsets.tolist()
    rows = _destinations(height, tuple(steps_y), square)[y]
    columns = _destinations(width, tuple(steps_x), square)[x]
    plane_numbers = np.ravel_multi_index(leading, planes.shape[:-2])
    rows += height * plane_numbers[:, None]
    pixels = planes.reshape(-1).take(rows * width + columns)
    return pixels.astype(np.float64)


@lru_cache(maxsize=128)
def _destinations(length: int, steps: tuple[int, ...], square: bool) -> Array:
    """Return where each of the steps leads from each pixel of a line."""
    starts = np.arange(length)[:, None]
    ends = starts + steps
    if square:
        outside = (ends < 0) | (ends >= length)
        ends = np.where(outside, starts + 1 - steps, ends)
    last = length - 1
    mirrored = last - np.abs(last - np.abs(ends))
    return np.clip(mirrored, 0, last)


def median(rows: Array) -> Array:
    """Return the median of each row. Sorting is several times quicker than NumPy's own median."""
    ordered = np.sort(rows, axis=1)
    length = rows.shape[1]
    lower = ordered[:, (length - 1) // 2]
    upper = ordered[:, length // 2]
    return (lower + upper) / 2


def median_deviation(rows: Array, middle: Array) -> Array:
    """Return the median absolute deviation (MAD) of each row from its `middle`."""
    return median(np.abs(rows - middle[:, None]))


def noise_deviation(noise: NoiseModel, intensities: Array) -> Array:
    """Return the standard deviation of the noise, which is never 0 for photon noise."""
    variance = noise.variance(np.maximum(intensities, noise.offset))
    return np.sqrt(variance + _MIN_PHOTONS * noise.gain**2)


def level_at(level: Array | None, places: Places) -> Array | float:
    """Return the local factor of uneven noise. It is 1 without a `level`."""
    return 1.0 if level is None else level[places]
