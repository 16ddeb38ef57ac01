"""Small squares around many places of an array ``(depth, tile, Z, Y, X)``, all at once."""

from functools import lru_cache
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...support.regions import Array
from .shapes import RADIUS, SIDE


class Places(NamedTuple):
    """An index into such an array, in the order of the tiles."""

    depth: Array
    tile: Array
    z: Array
    y: Array
    x: Array

    def take(self, which: Array) -> "Places":
        """Return some of the places."""
        return Places(*(index[which] for index in self))


def patches_at(array: Array, at: Places, extend: bool = False) -> Array:
    """Return a flat patch for each place. Outside lie zeros, or the edges if these `extend`."""
    padded = np.zeros(_padded_shape(array.shape), array.dtype)
    padded[..., RADIUS:-RADIUS, RADIUS:-RADIUS] = array
    if extend:
        for view in (padded, padded.mT):
            view[..., :RADIUS, :] = view[..., RADIUS, None, :]
            view[..., -RADIUS:, :] = view[..., -RADIUS - 1, None, :]
    windows = sliding_window_view(padded, (SIDE, SIDE), axis=(-2, -1))
    return windows[at].reshape(-1, SIDE * SIDE)


def projections(profiles: Array, patches: Array, at: Places) -> Array:
    """Return the inner products of flat profiles and patches, as (profile, place).

    Each tile has a product of its own, for BLAS rounds a column by its place in the matrix.
    """
    products = np.empty((len(patches), len(profiles)), patches.dtype)
    firsts = np.flatnonzero(np.diff(at.tile, prepend=-1)).tolist()
    for start, stop in pairwise([*firsts, len(patches)]):
        np.matmul(patches[start:stop], profiles.T, out=products[start:stop])
    return np.ascontiguousarray(products.T)


def sum_of_patches(shape: tuple[int, ...], at: Places, patches: Array) -> Array:
    """Return an array to which each flat patch was added at its place."""
    padded_shape = _padded_shape(shape)
    corners = np.ravel_multi_index(at, padded_shape)
    offsets = np.add.outer(np.arange(SIDE) * padded_shape[-1], np.arange(SIDE)).ravel()
    total = np.zeros(prod(padded_shape), np.float32)
    np.add.at(total, np.add.outer(corners, offsets).ravel(), patches.ravel())
    return total.reshape(padded_shape)[..., RADIUS:-RADIUS, RADIUS:-RADIUS]


def values_around(array: Array, at: Places, offsets: Array) -> Array:
    """Return the values at (Y, X) `offsets` from each place, with a row for each offset."""
    height, width = array.shape[-2:]
    planes = np.ravel_multi_index(at[:3], array.shape[:3]) * (height * width)
    # Looking a place up in a table of clipped ones is quicker than clipping it.
    rows = _clipped(height).take(at.y + RADIUS + offsets[:, :1]) * width
    rows += _clipped(width).take(at.x + RADIUS + offsets[:, 1:])
    rows += planes
    return array.ravel().take(rows)


@lru_cache(maxsize=32)
def _clipped(n: int) -> Array:
    return np.clip(np.arange(-RADIUS, n + RADIUS), 0, n - 1)


def _padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    *others, height, width = shape
    return (*others, height + 2 * RADIUS, width + 2 * RADIUS)
