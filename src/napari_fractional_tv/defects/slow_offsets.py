"""The slow part of column offsets, from the stretches where a plane is level.

Bands of rows are fitted as a picture of their own plus offsets that all share. A band's picture is
held level where it is calm and left free where it is not, so each piece of empty background ties
its columns together. ``benchmarks/tuning.py stripes`` tries each number anew.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..support.regions import Array

#: Slopes are measured over this many pixels.
WIDTH = 1.5
#: A squared slope is the specimen's above this many times the noise's, and a straight structure's
#: above this many times the offsets'.
OVER_NOISE, OVER_OFFSETS = 2.0, 6.0
#: The picture may then change by this many times as much, since slopes run on.
FREEDOM = 6.0
#: A calm band still drifts by this many deviations of its noise from pixel to pixel.
DRIFT = 0.02
_ROWS, _MOST_BANDS = 8, 32


def with_slow_part(plane: Array, offsets: Array, variance: float) -> Array:
    """Return the column offsets of a plane, given their fine part and their `variance`."""
    rows = max(_ROWS, len(plane) // _MOST_BANDS)
    bands = plane[: len(plane) // rows * rows].reshape(-1, rows, plane.shape[1]).astype(np.float64)
    means = bands.mean(axis=1)
    noise = gaussian_filter1d(np.mean(np.diff(bands, axis=1) ** 2, axis=1), 4) / (2 * rows)
    if not (usual := np.median(noise)) > 0:
        return offsets
    picture, slope_of_white = _smooth(means - offsets), 1 / (4 * np.sqrt(np.pi) * WIDTH**3)
    down = np.gradient(picture, axis=0)[:, 1:] / rows
    common = np.median(np.diff(_smooth(means)), axis=0)
    busy = (
        _excess(np.diff(picture), OVER_NOISE * noise[:, 1:] * slope_of_white)
        + _excess(down, 1.5 * OVER_NOISE * noise[:, 1:] * slope_of_white * (WIDTH / rows) ** 2)
        # Every band would rather pass a slope that they all have to the offsets.
        + len(means) * _excess(common, OVER_OFFSETS * variance * slope_of_white)
    )
    trust = 1 / np.where(noise > 0.02 * usual, noise, 1e4 * usual)  # padding shows no offsets
    return _fit(means, trust, 1 / (FREEDOM * busy + DRIFT**2 * usual), 1 / variance)


def _smooth(lines: Array) -> Array:
    return gaussian_filter1d(lines, WIDTH)


def _excess(slopes: Array, allowed: Array | float) -> Array:
    return np.maximum(_smooth(slopes**2) - allowed, 0)


def _fit(means: Array, trust: Array, stiffness: Array, prior: float) -> Array:
    """Minimise trust (means - picture - offsets)^2 + stiffness steps^2 + prior offsets^2.

    With each column's pictures and its offset side by side, the equations are banded.
    """
    n, width = means.shape
    diagonals = np.zeros((n + 2, width, n + 1))
    diagonals[0] = np.vstack([trust, trust.sum(axis=0) + prior]).T
    diagonals[0, :-1, :n] += stiffness.T
    diagonals[0, 1:, :n] += stiffness.T
    diagonals[n + 1, :-1, :n] = -stiffness.T
    diagonals[n - np.arange(n), :, np.arange(n)] = trust
    pulls = trust * (means - means.mean())
    right = np.vstack([pulls, pulls.sum(axis=0)]).T.ravel()
    solution = solveh_banded(diagonals.reshape(n + 2, -1), right, lower=True, check_finite=False)
    return solution[n :: n + 1]
