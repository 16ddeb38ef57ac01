"""Whether each pixel has an offset of its own, the same in every plane.

Such offsets correlate the finest grain of two planes, however far apart those are. A still specimen
repeats too, but not in its finest grain and not all over the field.
"""

import numpy as np

from ..noise.filters import grain
from ..noise.planes import plane_correlation
from ..support.regions import Array

#: The side of the cells in which planes are compared, in pixels.
_CELL = 24
#: Fewer cells cannot show whether the pattern covers the field.
_MIN_CELLS = 4
#: So many pixels measure the correlation well enough.
_ENOUGH_PIXELS = 2**18
#: A pattern is worth removing if it makes up this share of the grain, in all cells but those
#: below this quantile.
_MIN_CORRELATION, _WEAK_CELL_QUANTILE = 0.06, 0.2
#: The correlation must exceed this over the root of the number of pixels. That is 8 standard
#: errors for independent pixels, and about 4 for the grain, whose neighbours are correlated.
_CHANCE = 4 * np.pi
#: Planes far apart must keep this share of the correlation of neighbouring planes.
_MIN_FAR_TO_NEAR_RATIO = 0.6
#: Planes that agree better than this are copies of each other.
_MAX_CORRELATION = 0.97

#: The axes that one cell spans in the result of `_grain_in_cells`.
_WITHIN_CELL = (0, 2, 4)


def fixed_deviation(slabs: Array, first: Array, second: Array) -> float:
    """Return the standard deviation of the offsets, or 0.

    `slabs` are runs of consecutive planes. The planes of `first` and `second` lie far apart.
    """
    down, across = ((length - 2) // _CELL for length in first.shape[1:])
    if down * across < _MIN_CELLS:
        return 0.0
    step = max(1, first.size // _ENOUGH_PIXELS)
    first_grain = _grain_in_cells(first[::step], down, across)
    second_grain = _grain_in_cells(second[::step], down, across)
    products = first_grain * second_grain

    # The correlation of the signs ignores outliers. The sine turns it into that of normal values.
    sign_agreement = np.sign(products).mean(axis=_WITHIN_CELL)
    correlations = np.sin(np.pi / 2 * sign_agreement)
    correlation = float(np.median(correlations))
    if not _covers_the_field(correlations) or _may_be_chance(correlation, products.size):
        return 0.0
    if _planes_are_copies(correlation) or _fades_with_distance(correlation, slabs):
        return 0.0

    covariance = np.median(products.mean(axis=_WITHIN_CELL))
    deviation = np.sqrt(max(covariance, 0))
    return float(f"{deviation:.3g}")


def _grain_in_cells(planes: Array, down: int, across: int) -> Array:
    """Return the finest grain as (plane, cell down, Y, cell across, X), with 0 for gaps."""
    finest = grain(planes.astype(np.float64))
    finest[~np.isfinite(finest)] = 0
    whole_cells = finest[:, : down * _CELL, : across * _CELL]
    return whole_cells.reshape(-1, down, _CELL, across, _CELL)


def _covers_the_field(correlations: Array) -> bool:
    """A detector's pattern is everywhere. A sharp, still specimen leaves some cells empty."""
    return bool(np.quantile(correlations, _WEAK_CELL_QUANTILE) >= _MIN_CORRELATION)


def _may_be_chance(correlation: float, pixels: int) -> bool:
    """Small planes of pure noise can agree in most of their few cells."""
    return bool(correlation <= _CHANCE / np.sqrt(pixels))


def _planes_are_copies(correlation: float) -> bool:
    """Copied planes have no noise of their own, so their noise cannot be told from a pattern."""
    return correlation >= _MAX_CORRELATION


def _fades_with_distance(correlation: float, slabs: Array) -> bool:
    """Noise that is shared along Z or T fades with the distance. A fixed pattern does not."""
    return bool(correlation <= _MIN_FAR_TO_NEAR_RATIO * plane_correlation(slabs, 1))
