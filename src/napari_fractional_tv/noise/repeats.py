"""Images that were enlarged by repeating their pixels (nearest-neighbour interpolation).

Most neighbours in such an image are equal, so its blocks look like those of a drawing. The noise
is measured with the repeats taken out, and then gets the spectrum that repeating gives it.
"""

from typing import NamedTuple

import numpy as np

from ..support.regions import Array
from .filters import in_cosines
from .model import TABLE_SIDE

#: Longer runs of equal lines are blank areas, and not an enlargement.
_MAX_FACTOR = 8
#: A lower mean length of the runs comes from a few equal lines by chance.
_MIN_FACTOR = 1.2
#: Fewer runs cannot show that their length is regular.
_MIN_RUNS = 16
#: The quantiles of the runs' lengths that are compared, so that blank margins do not count.
_SHORT_AND_LONG = (0.1, 0.9)
#: A glance at so many lines is enough if it finds a change at this share of the positions.
_GLANCE_LINES, _CLEAR_SHARE = 24, 0.9


class Enlargement(NamedTuple):
    """The slabs before they were enlarged, and the spectrum over (Z, Y, X) of the repeats."""

    original: Array
    spectrum: Array


def without_repeats(slabs: Array) -> Enlargement | None:
    """Undo an enlargement of slabs ``(N, planes, Y, X)``. Return None if there was none."""
    parts, factor_y = _without_repeats_along(list(slabs), axis=-2)
    parts, factor_x = _without_repeats_along(parts, axis=-1)
    if factor_y == factor_x == 1:
        return None
    spectrum = np.outer(_repeat_spectrum(factor_y), _repeat_spectrum(factor_x))
    return Enlargement(np.stack(parts), spectrum[None])


def _without_repeats_along(slabs: list[Array], axis: int) -> tuple[list[Array], float]:
    """Return the slabs with one line of each run of equal lines, and the mean length of a run."""
    run_starts = [_run_starts(slab, axis) for slab in slabs]
    lengths = np.concatenate([np.diff(starts) for starts in run_starts])
    if not _are_regular(lengths):
        return slabs, 1.0

    # The slabs must keep one size. So each is cut to the median size, and shorter ones are dropped.
    size = int(np.median([len(starts) for starts in run_starts]))
    originals = [
        slab.take(starts[:size], axis)
        for slab, starts in zip(slabs, run_starts, strict=True)
        if len(starts) >= size
    ]
    factor = lengths[lengths <= _MAX_FACTOR].mean()
    return originals, float(factor)


def _are_regular(lengths: Array) -> bool:
    """Tell whether runs come from an enlargement. A factor of 2.5 gives lengths of 2 and 3."""
    if len(lengths) < _MIN_RUNS or lengths.mean() <= _MIN_FACTOR:
        return False
    short, long = np.quantile(lengths, _SHORT_AND_LONG)
    return bool(long <= _MAX_FACTOR and long <= short + 1)


def _run_starts(slab: Array, axis: int) -> Array:
    """Return the positions along `axis` at which the first plane differs from the one before."""
    lines = np.moveaxis(slab[0], axis, -1)
    stride = max(1, len(lines) // _GLANCE_LINES)
    changed = _changes_in_any(lines[::stride])
    if changed.sum() < _CLEAR_SHARE * changed.size:  # The image is enlarged, or just sparse.
        changed = _changes_in_any(lines)
    return np.flatnonzero(np.append(True, changed))


def _changes_in_any(lines: Array) -> Array:
    """Tell for each step along the lines whether any line changes there, or all are missing."""
    steps = np.diff(lines)
    changed = (np.abs(steps) > 0).any(axis=0)
    missing = np.isnan(steps).all(axis=0)
    return np.asarray(changed | missing)


def _repeat_spectrum(factor: float) -> Array:
    """Return the spectrum of repeated white noise, whose correlation falls in a straight line."""
    lags = np.arange(TABLE_SIDE)
    return in_cosines(np.maximum(1 - lags / factor, 0))
