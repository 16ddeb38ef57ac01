"""What neighbouring planes of a stack say about the noise.

Either they share their noise, as interpolated or copied planes do. Or their noise is independent,
and then their differences may show it without the specimen.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..support.regions import Array
from .blocks import Blocks, cut_blocks
from .filters import grain

#: Noise counts as shared from this correlation of neighbouring planes on. Less changes little.
_MIN_SHARED_CORRELATION = 0.1
#: Planes with a higher correlation are copies, even if distant planes are just as alike.
_COPY_CORRELATION = 0.97
#: Two planes have no distant pair to compare with, so they need this higher correlation.
_MIN_PAIR_CORRELATION = 0.5
#: A correlation counts from this many standard errors on. That is many, because neighbouring
#: pixels of the grain are not independent, as the standard error assumes.
_MIN_Z_SCORE = 8
#: The pixels that are compared, which is enough to resolve 0.1, and the fewest rows.
_COMPARED_PIXELS, _MIN_ROWS = 2**17, 8
#: Most of a specimen's power lies below this frequency, with 1 for Nyquist's.
_SPECIMEN_BAND = 0.3


def shares_noise(slabs: Array) -> bool:
    """Tell whether consecutive planes share their noise.

    The sharp detail of a still scene repeats too, but as much in planes that are far apart.
    """
    near = plane_correlation(slabs, 1)
    if near < _MIN_SHARED_CORRELATION:
        return False
    if near > _COPY_CORRELATION:
        return True
    planes = slabs.shape[1]
    if planes == 2:
        return near > _MIN_PAIR_CORRELATION
    far = plane_correlation(slabs, planes - 1)
    return near > far + _MIN_SHARED_CORRELATION


def plane_correlation(slabs: Array, lag: int) -> float:
    """Return the correlation of the finest grain, which is noise, between planes `lag` apart.

    Only signs are compared, so outliers and uneven noise do not matter. For normal variables the
    correlation is ``sin(pi / 2 * mean product of signs)``, by the arcsine law.
    """
    pixels_per_row = slabs[..., 0, :].size
    rows = max(_MIN_ROWS, _COMPARED_PIXELS // pixels_per_row)
    fine = grain(slabs[..., :rows, :])
    signs = (fine > 0).astype(np.int8) - (fine < 0)  # A missing pixel gets 0.
    later, earlier = signs[:, lag:], signs[:, :-lag]

    pairs = sqrt(np.count_nonzero(later) * np.count_nonzero(earlier))
    agreement = int(np.sum(later * earlier)) / max(pairs, 1)
    z_score = abs(agreement) * sqrt(pairs)
    if z_score <= _MIN_Z_SCORE:
        return 0.0
    return float(np.sin(np.pi / 2 * agreement))


class PlaneDifferences(NamedTuple):
    """All planes but the first, their changes from the plane before, and the blocks of both."""

    slabs: Array
    changes: Array
    blocks: Blocks


def plane_differences(slabs: Array, blocks: Blocks) -> PlaneDifferences | None:
    """Return the differences between planes, if they hold less of the specimen than `blocks` do."""
    later = slabs[:, 1:]
    changes = np.diff(slabs, axis=1) / sqrt(2)  # Independent noise keeps its variance.
    difference_blocks = cut_blocks(later, changes=changes)
    if difference_blocks is None:
        return None
    if _coarse_power(difference_blocks) < _coarse_power(blocks):
        return PlaneDifferences(later, changes, difference_blocks)
    return None


def _coarse_power(blocks: Blocks) -> float:
    """Return the median block's power at the specimen's frequencies, in the image's units."""
    coarse = blocks.power[:, blocks.radius < _SPECIMEN_BAND]
    return np.median(coarse.sum(axis=1)) * blocks.unit**2
