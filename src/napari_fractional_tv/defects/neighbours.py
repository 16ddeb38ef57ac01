"""The pixels around a few places in a batch of planes."""

import numpy as np

from ..support.regions import Array


def around(planes: Array, where: tuple[Array, ...], offsets: Array, square: bool = False) -> Array:
    """Return a row of pixels for each place, at (Y, X) `offsets` that are mirrored at the borders.

    Around a `square` of 2 x 2 they are mirrored about its middle, so that they never land on it.
    """
    *leading, y, x = where
    height, width = planes.shape[-2:]
    flat = np.ravel_multi_index(where, planes.shape)[:, None] + offsets[0] * width + offsets[1]
    reach = np.abs(offsets).max()
    edge = (np.minimum(y, height - 1 - y) < reach) | (np.minimum(x, width - 1 - x) < reach)
    if edge.any():
        inside = []
        for index, step, n in zip(
            (y[edge, None], x[edge, None]), offsets, (height, width), strict=True
        ):
            to = index + step
            to = np.where((to < 0) | (to >= n), index + 1 - step, to) if square else to
            inside.append(np.clip(n - 1 - np.abs(n - 1 - np.abs(to)), 0, n - 1))
        own = (index[edge, None] for index in leading)
        flat[edge] = np.ravel_multi_index((*own, *inside), planes.shape)
    return planes.reshape(-1).take(flat).astype(np.float64)


def median(rows: Array) -> Array:
    """NumPy's own median is slow on many short rows. These have an even length."""
    ordered, half = np.sort(rows, axis=1), rows.shape[1] // 2
    return (ordered[:, half - 1] + ordered[:, half]) / 2
