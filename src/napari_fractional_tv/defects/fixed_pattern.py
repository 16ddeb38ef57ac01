"""Whether each pixel has an offset of its own, the same in every plane."""

import numpy as np

from ..noise.filters import grain
from ..noise.planes import plane_correlation
from ..support.regions import Array

#: The side of the cells in which planes are compared, in pixels.
_CELL = 24
#: A pattern is worth removing if it makes up this much of the grain in most cells.
_LEAST = 0.06


def fixed_deviation(slabs: Array, first: Array, second: Array) -> float:
    """Return the standard deviation of the offsets, or 0. `first` and `second` are far apart.

    A still specimen repeats too, but not in its finest grain and not all over the field. Noise
    that is shared along Z fades with the distance, and copied planes have no noise of their own.
    """
    down, across = ((n - 2) // _CELL for n in first.shape[1:])
    if down * across < 4:
        return 0.0
    step = max(1, first.size // 2**18)
    a, b = (
        np.nan_to_num(grain(planes[::step].astype(np.float64)), posinf=0, neginf=0)[
            :, : down * _CELL, : across * _CELL
        ].reshape(-1, down, _CELL, across, _CELL)
        for planes in (first, second)
    )
    agreement = np.sin(np.pi / 2 * (np.sign(a) * np.sign(b)).mean(axis=(0, 2, 4)))
    usual, near = np.median(agreement), plane_correlation(slabs, 1)
    chance = 4 * np.pi / np.sqrt(a.size)
    if np.quantile(agreement, 0.2) < _LEAST or not max(chance, 0.6 * near) < usual < 0.97:
        return 0.0
    return float(f"{np.sqrt(max(np.median((a * b).mean(axis=(0, 2, 4))), 0)):.3g}")
