"""Lone columns with a large offset, which stand out in every band of rows and spill into none."""

import numpy as np
from scipy.special import ndtri

from ..noise.filters import cosines
from ..support.regions import Array
from .neighbours import median

#: So many rows are averaged into a band before anything is weighed.
BAND_ROWS = 16
#: A bad column stands out by so many deviations of all the columns' steps. Ordinary stripes do not.
_BAD_SIGMAS = 12
#: All bands but the lowest eighth show at least this part of its step.
_MIN_STEP_SHARE = 1 / 3
#: The columns beside it rise by less than this part of its step, plus so many deviations.
_MAX_SPILL, _SPILL_SIGMAS = 0.1, 2
#: So many columns at each border are not judged, since they lack neighbours.
_BORDER = 3


def band_profiles(plane: Array) -> tuple[Array, Array]:
    """Return each band's mean down the columns, and its tilt down them, which no offset touches."""
    count = len(plane) // BAND_ROWS
    bands = plane[: count * BAND_ROWS].reshape(count, BAND_ROWS, -1)
    basis = cosines(BAND_ROWS)[:2] / np.sqrt(BAND_ROWS)
    profiles = basis.astype(plane.dtype) @ bands
    means = profiles[:, 0].astype(np.float64)
    tilts = profiles[:, 1].astype(np.float64)
    return means, tilts


def bad_column_offsets(means: Array) -> Array:
    """Return the offset of each bad column, and 0 for the others, from the bands' `means`."""
    beside = (_shifted(means, -1) + _shifted(means, 1)) / 2
    steps = np.sort(_shifted(means, 0) - beside, axis=0)
    step = median(steps.T)
    deviation = np.median(np.abs(step)) / ndtri(0.75)

    bad = _stands_out(step, deviation) & _in_every_band(steps, step)
    if bad.any():
        bad &= _spills_nothing(means, step, deviation)
    return np.pad(np.where(bad, step, 0), _BORDER)


def _shifted(means: Array, columns: int) -> Array:
    """Return what lies so many columns to the right of each column that is judged."""
    width = means.shape[-1]
    return means[:, _BORDER + columns : width - _BORDER + columns]


def _stands_out(step: Array, deviation: float) -> Array:
    """Without noise there is no deviation to go by, and no column stands out."""
    return (np.abs(step) > _BAD_SIGMAS * deviation) & (deviation > 0)


def _in_every_band(sorted_steps: Array, step: Array) -> Array:
    """A bad column runs through the whole plane. A real line may end."""
    spared = len(sorted_steps) // 8
    lowest = sorted_steps[spared] * step
    highest = sorted_steps[-1 - spared] * step
    return np.minimum(lowest, highest) > _MIN_STEP_SHARE * step**2


def _spills_nothing(means: Array, step: Array, deviation: float) -> Array:
    """A real line lights the columns beside it too."""
    further = (_shifted(means, -2) + _shifted(means, 2)) / 2
    left = np.median(_shifted(means, -1) - further, axis=0)
    right = np.median(_shifted(means, 1) - further, axis=0)
    spill = np.maximum(np.abs(left), np.abs(right))
    return spill < _MAX_SPILL * np.abs(step) + _SPILL_SIGMAS * deviation
