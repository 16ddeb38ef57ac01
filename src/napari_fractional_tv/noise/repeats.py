"""Images that were enlarged by repeating their pixels."""

import numpy as np

from ..support.regions import Array
from .filters import in_cosines

_MOST_REPEATS = 8


def without_repeats(slabs: Array) -> tuple[Array, Array] | None:
    """Return slabs ``(N, planes, Y, X)`` as they were before, and the spectrum of repeating.

    Return None unless rows or columns repeat at regular steps.
    """
    factors, parts = [], list(slabs)
    for axis in (-2, -1):
        starts = [_run_starts(part, axis) for part in parts]
        gaps = np.concatenate([np.diff(own) for own in starts])
        regular = gaps.size > 15 and gaps.mean() > 1.2
        if regular and np.quantile(gaps, 0.9) <= min(_MOST_REPEATS, np.quantile(gaps, 0.1) + 1):
            n = int(np.median([len(own) for own in starts]))
            parts = [
                p.take(own[:n], axis) for p, own in zip(parts, starts, strict=True) if len(own) >= n
            ]
            factors.append(float(gaps[gaps <= _MOST_REPEATS].mean()))
        else:
            factors.append(1.0)
    if max(factors) == 1:
        return None
    return np.stack(parts), np.outer(*map(_spectrum, factors))[None]


def _run_starts(slab: Array, axis: int) -> Array:
    lines = np.moveaxis(slab[0], axis, -1)
    for step in (max(1, len(lines) // 24), 1):  # a glance clears all but sparse images
        steps = np.diff(lines[::step])
        changed = (np.abs(steps) > 0).any(axis=0) | np.isnan(steps).all(axis=0)
        if changed.sum() >= 0.9 * changed.size:
            break
    return np.flatnonzero(np.append(True, changed))


def _spectrum(factor: float) -> Array:
    return in_cosines(np.maximum(1 - np.arange(16) / factor, 0))
