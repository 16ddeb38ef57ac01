"""The note on saturation. A sample misses a flash in one frame, so it counts all that it can."""

from typing import Any

import numpy as np

from ..defects.saturation import NOTABLE_SHARE, Clipping, find_ceiling, saturated_share
from ..inputs.arrays import is_lazy
from ..messages.notes import Note

#: A channel in memory is counted whole up to this many pixels, which takes under a second.
_MAX_COUNTED_PIXELS = 2**27


def saturation_notes(view: Any, sampled: Clipping | None, nodata: float | str | None) -> list[Note]:
    """Return the caution for a channel of which a notable share is saturated."""
    if sampled is None:
        return []
    ceiling, share = sampled.ceiling, sampled.share
    if not is_lazy(view) and view.size <= _MAX_COUNTED_PIXELS:
        if ceiling is None:
            ceiling = _ceiling_above(view, sampled.brightest)
        if ceiling is not None and ceiling != nodata:
            share = saturated_share(view, ceiling)
    if share < NOTABLE_SHARE:
        return []
    return [Note("saturated", percent=100 * share, ceiling=ceiling)]


def _ceiling_above(view: Any, seen: float) -> float | None:
    """Return the ceiling of the brightest plane, if that is brighter than all that was `seen`."""
    peaks = np.fmax.reduce(view, axis=(-2, -1))
    if not (peaks > seen).any():
        return None
    # A plane that is saturated all over has no histogram, so the dimmest one is added.
    extremes = {np.nanargmax(peaks), np.nanargmin(peaks)}
    return find_ceiling(np.stack([view[np.unravel_index(k, peaks.shape)] for k in extremes]))
