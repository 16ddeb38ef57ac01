"""Pixels without a usable value."""

import numpy as np
from scipy import ndimage

from ..support.regions import Array


def fill_gaps(tiles: Array) -> Array | None:
    """Replace NaN in a batch by the nearest local mean, in place. Return where they were."""
    if not np.isnan(tiles.min()):
        return None
    gaps = np.isnan(tiles)
    for tile, gap in zip(tiles, gaps, strict=True):
        tile[gap] = 0
        if gap.any() and not gap.all():
            known = ndimage.uniform_filter((~gap).astype(tile.dtype), 5)
            nearest = ndimage.distance_transform_edt(
                gap, return_distances=False, return_indices=True
            )
            source = tuple(index[gap] for index in nearest)
            tile[gap] = ndimage.uniform_filter(tile, 5)[source] / known[source]
    return gaps
