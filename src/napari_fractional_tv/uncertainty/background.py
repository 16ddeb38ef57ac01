"""The level that most of a plane has around each place: what a feature stands out from."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import ndimage

from ..support.regions import Array

#: A plane is summed up by the medians of blocks of this side, from every so many of their pixels.
BLOCK, STEP = 16, 2
#: The background is the median of this many blocks each way. An object that covers less than half
#: of them, such as a cell of 160 pixels across, does not change it.
WINDOW = 13
#: Among crowded bright objects, at least this percentage of the blocks still shows the ground.
FLOOR_PERCENT = 12
#: Shading is fitted beforehand, because a median cannot follow a slope at the border. It may be
#: tilted along an axis with the first number of blocks, and curved with the second.
TILTED_FROM, CURVED_FROM = 4, 12
#: The rounds of reweighting by which that fit comes to ignore the objects.
ROUNDS = 12
#: A block that is fitted more closely than this many deviations of the noise gains no more weight.
CLOSE_ENOUGH = 0.02

_IN_PLANE = (1, 2)


@dataclass(frozen=True)
class Background:
    """The likeliest level at each pixel, and the range of those that the image allows."""

    level: Array
    low: Array
    high: Array


def background_of(planes: Array) -> Background:
    """Return the background of lightly smoothed planes, whose noise had a deviation near 1.

    A specimen biases any estimate, and plain background must not pass for a feature because of
    that. So there are several, and a feature must stand out from them all.
    """
    shape = planes.shape
    planes = planes.reshape(-1, *shape[-2:])
    blocks = _block_medians(planes)
    shading = _shading(blocks)
    level = ndimage.gaussian_filter(_percentile(blocks - shading, 50), 1, axes=_IN_PLANE) + shading
    estimates = [level, _percentile(blocks, 50)]

    # Bright objects raise a median, and dark ones lower it. Most specimens have just one kind.
    is_bright = planes.mean(axis=_IN_PLANE) >= level.mean(axis=_IN_PLANE)
    sign = np.where(is_bright, 1, -1)[:, None, None]
    for base in (0, shading):
        estimates.append(base + sign * _percentile(sign * (blocks - base), FLOOR_PERCENT))

    # Beside a step, a pixel between two blocks may have the level of either.
    low = ndimage.minimum_filter(np.min(estimates, axis=0), 3, axes=_IN_PLANE)
    high = ndimage.maximum_filter(np.max(estimates, axis=0), 3, axes=_IN_PLANE)
    down, across = map(_interpolation, shape[-2:])
    surfaces = (down @ one.astype(np.float32) @ across.T for one in (level, low, high))
    return Background(*(surface.reshape(shape) for surface in surfaces))


def _percentile(blocks: Array, percent: float) -> Array:
    """Return a percentile of the blocks around each. Every other block is enough for that."""
    footprint = np.zeros((1, WINDOW, WINDOW), bool)
    footprint[:, ::2, ::2] = True
    return ndimage.percentile_filter(blocks, percent, footprint=footprint)


def _block_pixels(n: int) -> Array:
    """Return the pixels along an axis that each block looks at. The blocks may overlap a little."""
    side = min(BLOCK, n)
    starts = np.linspace(0, n - side, -(-n // side)).round().astype(int)
    return starts[:, None] + np.arange(0, side, STEP)


def _block_medians(planes: Array) -> Array:
    rows, columns = map(_block_pixels, planes.shape[1:])
    blocks = planes[:, rows[:, None, :, None], columns[None, :, None, :]]
    return np.median(blocks.reshape(*blocks.shape[:3], -1), axis=-1)


def _shading(blocks: Array) -> Array:
    """Return the polynomial of least absolute deviations through each plane's blocks."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in blocks.shape[1:]), indexing="ij")
    down, across = ((n >= TILTED_FROM) + (n >= CURVED_FROM) for n in blocks.shape[1:])
    powers = [(i, j) for i, j in product(range(down + 1), range(across + 1)) if i + j <= 2]
    terms = np.stack([(y**i * x**j).ravel() for i, j in powers])

    values = blocks.reshape(len(blocks), -1).astype(np.float64)
    fitted = np.median(values, axis=1, keepdims=True)
    for _ in range(ROUNDS):
        weights = 1 / np.maximum(np.abs(values - fitted), CLOSE_ENOUGH)
        weighted = terms * weights[:, None]
        coefficients = np.linalg.solve(weighted @ terms.T, weighted @ values[..., None])
        fitted = np.sum(coefficients * terms, axis=1)
    return fitted.reshape(blocks.shape)


@lru_cache(maxsize=32)
def _interpolation(n: int) -> Array:
    """Return the matrix that joins the blocks' middles by lines, and carries the last ones on."""
    middles = _block_pixels(n).mean(axis=1)
    if len(middles) == 1:
        return np.ones((n, 1), np.float32)
    pixels = np.arange(n)
    low = np.clip(np.searchsorted(middles, pixels) - 1, 0, len(middles) - 2)
    share = (pixels - middles[low]) / np.maximum(np.diff(middles)[low], BLOCK / 2)
    matrix = np.zeros((n, len(middles)), np.float32)
    matrix[pixels, low] = 1 - share
    matrix[pixels, low + 1] = share
    return matrix
