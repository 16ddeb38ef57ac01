"""The slow part of column offsets, from the stretches where a plane is level.

Bands of rows are fitted as a picture of their own plus offsets that all share. A band's picture is
held level where it is calm and left free where it is not, so each piece of empty background ties
its columns together. ``benchmarks/tuning.py stripes`` tries each public number anew.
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

#: A band has at least so many rows. The number of bands is limited, since the fit's time grows
#: with its cube.
_MIN_ROWS, _MAX_BANDS = 8, 32
#: The noise of a band is averaged over this many pixels.
_NOISE_WIDTH = 4
#: The threshold for slopes along Y is this many times as high as that along X, for the noise that
#: their differences have.
_ALONG_Y_FACTOR = 1.5
#: A band with under this part of the usual variance is padding, and is given this many times the
#: usual variance, so that it does not count.
_PADDING_SHARE, _PADDING_VARIANCE = 0.02, 1e4


def with_slow_part(plane: Array, offsets: Array, variance: float) -> Array:
    """Return the column offsets of a plane, given their fine part and their `variance`."""
    rows = max(_MIN_ROWS, len(plane) // _MAX_BANDS)
    count = len(plane) // rows
    whole_bands = plane[: count * rows].astype(np.float64)
    bands = whole_bands.reshape(count, rows, -1)
    means = bands.mean(axis=1)

    # The variance of each band's mean, from the steps between its rows.
    squared_steps = np.mean(np.diff(bands, axis=1) ** 2, axis=1)
    noise = gaussian_filter1d(squared_steps, _NOISE_WIDTH) / (2 * rows)
    usual_noise = np.median(noise)
    if not usual_noise > 0:
        return offsets

    picture = _smooth(means - offsets)
    slope_noise = noise[:, 1:] * _slope_gain()
    activity = _slopes_along_x(picture, slope_noise)
    activity += _slopes_along_y(picture, slope_noise, rows)
    activity += _straight_slopes(means, variance)

    stiffness = 1 / (FREEDOM * activity + DRIFT**2 * usual_noise)
    return _fit(means, _weights(noise, usual_noise), stiffness, 1 / variance)


def _smooth(lines: Array) -> Array:
    return gaussian_filter1d(lines, WIDTH)


def _slope_gain() -> float:
    """Return the variance of the slope of unit white noise, once that is smoothed."""
    return 1 / (4 * np.sqrt(np.pi) * WIDTH**3)


def _excess(slopes: Array, allowed: Array | float) -> Array:
    return np.maximum(_smooth(slopes**2) - allowed, 0)


def _slopes_along_x(picture: Array, slope_noise: Array) -> Array:
    """Return the squared slopes within each band that noise does not explain."""
    return _excess(np.diff(picture), OVER_NOISE * slope_noise)


def _slopes_along_y(picture: Array, slope_noise: Array, rows: int) -> Array:
    """Return the same from band to band, where a specimen shows that is too gentle along X."""
    slopes = np.gradient(picture, axis=0)[:, 1:] / rows
    allowed = _ALONG_Y_FACTOR * OVER_NOISE * slope_noise * (WIDTH / rows) ** 2
    return _excess(slopes, allowed)


def _straight_slopes(means: Array, variance: float) -> Array:
    """Return the squared slopes that all bands share and that offsets do not explain.

    Every band would rather pass such a slope to the offsets, so it counts once for each band.
    """
    shared = np.median(np.diff(_smooth(means)), axis=0)
    return len(means) * _excess(shared, OVER_OFFSETS * variance * _slope_gain())


def _weights(noise: Array, usual_noise: float) -> Array:
    """Return the inverse variances. Padding has no noise, but shows no offsets either."""
    has_data = noise > _PADDING_SHARE * usual_noise
    return 1 / np.where(has_data, noise, _PADDING_VARIANCE * usual_noise)


def _fit(means: Array, weights: Array, stiffness: Array, prior: float) -> Array:
    """Minimise weights (means - picture - offsets)^2 + stiffness steps^2 + prior offsets^2.

    The unknowns of a column are its picture in each band, and then its offset. With the columns
    one after the other, the normal equations are banded.
    """
    bands, width = means.shape
    unknowns = bands + 1
    band = np.arange(bands)

    diagonals = np.zeros((unknowns + 1, width, unknowns))
    main = diagonals[0]
    main[:, :bands] = weights.T
    main[:, bands] = weights.sum(axis=0) + prior
    # Each picture is tied to the same band's picture in the next column.
    main[:-1, :bands] += stiffness.T
    main[1:, :bands] += stiffness.T
    diagonals[unknowns, :-1, :bands] = -stiffness.T
    # Each picture is tied to the offset of its column.
    diagonals[bands - band, :, band] = weights

    pulls = weights * (means - means.mean())
    pull_on_offsets = pulls.sum(axis=0)
    right_side = np.vstack([pulls, pull_on_offsets]).T.ravel()
    matrix = diagonals.reshape(unknowns + 1, -1)
    solution = solveh_banded(matrix, right_side, lower=True, check_finite=False)
    return solution[bands::unknowns]
