"""Planes on grids that are coarser or finer by a power of 2."""

import numpy as np

from ..support.regions import Array


def binned(planes: Array, zoom: int) -> Array:
    """Return the means of squares of this side. An odd row or column at the end counts twice."""
    if zoom == 1:
        return planes
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        margins = [(0, 0)] * (planes.ndim - 2) + [(0, height % 2), (0, width % 2)]
        planes = np.pad(planes, margins, "edge")
    rows = np.add(planes[..., ::2, :], planes[..., 1::2, :], dtype=np.float32)
    return binned((rows[..., ::2] + rows[..., 1::2]) / 4, zoom // 2)


def repeated(planes: Array, zoom: int, shape: tuple[int, ...]) -> Array:
    """Return planes with each value repeated to a square of this side, cut to a shape."""
    if zoom == 1:
        return planes
    return planes.repeat(zoom, axis=-1).repeat(zoom, axis=-2)[..., : shape[-2], : shape[-1]]
