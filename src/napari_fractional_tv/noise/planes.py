"""Whether the planes of a stack share their noise."""

from math import sqrt

import numpy as np

from ..support.regions import Array
from .filters import grain

#: Noise counts as shared between planes from this correlation of neighbours on.
_SHARED = 0.1


def shares_noise(slabs: Array) -> bool:
    """Tell whether consecutive planes share their noise, as interpolated or copied ones do.

    The sharp detail of a still scene repeats too, but as much in planes that are far apart.
    """
    near = plane_correlation(slabs, 1)
    if near < _SHARED or near > 0.97:
        return near > _SHARED
    return near > (
        0.5 if slabs.shape[1] < 3 else _SHARED + plane_correlation(slabs, slabs.shape[1] - 1)
    )


def plane_correlation(slabs: Array, lag: int) -> float:
    """Return the correlation of the finest grain, which is noise, between planes `lag` apart."""
    fine = grain(slabs[..., : max(8, 2**17 // slabs[..., 0, :].size), :])
    signs = np.nan_to_num(np.sign(fine))  # they stand outliers and uneven noise
    first, second = signs[:, lag:], signs[:, :-lag]
    counted = sqrt(np.count_nonzero(first) * np.count_nonzero(second))
    agreement = float(np.vdot(first, second)) / max(counted, 1)
    return float(np.sin(np.pi / 2 * agreement)) if abs(agreement) * sqrt(counted) > 8 else 0.0
