"""The pixels around a few places in a batch of planes."""

import numpy as np

from ..support.regions import Array


def around(planes: Array, where: tuple[Array, ...], offsets: Array, square: bool = False) -> Array:
    """Return a row of pixels for each place, at (Y, X) `offsets` that are mirrored at the borders.

    Around a `square` of 2 x 2 they are mirrored about its middle, so that they never land on it.
    """
    *leading, y, x = (index[:, None] for index in where)
    inside = []
    for index, step, n in zip((y, x), offsets, planes.shape[-2:], strict=True):
        to = index + step
        to = np.where((to < 0) | (to >= n), index + 1 - step, to) if square else to
        inside.append(np.clip(n - 1 - np.abs(n - 1 - np.abs(to)), 0, n - 1))
    return planes[(*leading, *inside)].astype(np.float64)


def median(rows: Array) -> Array:
    """NumPy's own median is slow on many short rows. These have an even length."""
    ordered, half = np.sort(rows, axis=1), rows.shape[1] // 2
    return (ordered[:, half - 1] + ordered[:, half]) / 2
