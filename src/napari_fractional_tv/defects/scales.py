"""Splits a line of offsets into scales, at each of which they are told from the specimen."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..support.regions import Array

#: Each scale lies between two Gaussian blurs of these widths, in pixels. They are octaves, and
#: optics leave next to nothing in the first.
WIDTHS = (0, 0.8, 1.6, 3.2, 6.4, 12.8)
#: The Gaussians are cut off at so many widths.
_TRUNCATE = 3


def blurred(lines: Array, width: float) -> Array:
    """Return a Gaussian blur along the last axis."""
    if not width:
        return lines
    return gaussian_filter1d(lines, width, axis=-1, truncate=_TRUNCATE)


def split(lines: Array, count: int) -> list[Array]:
    """Return the `count` finest scales along the last axis."""
    blurs = [blurred(lines, width) for width in WIDTHS[: count + 1]]
    return [finer - coarser for finer, coarser in pairwise(blurs)]


@cache
def white_shares() -> list[float]:
    """Return the part of the variance of independent offsets that lies at each scale."""
    impulse = np.zeros(201)  # longer than the widest blur
    impulse[len(impulse) // 2] = 1
    responses = split(impulse, len(WIDTHS) - 1)
    return [float(np.sum(response**2)) for response in responses]
