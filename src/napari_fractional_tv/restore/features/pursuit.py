"""Matching pursuit: takes the significant features out of a residual, many in each pass."""

import numpy as np

from ...support.regions import Array
from .evidence import shares_of
from .matching import Matches, best_matches
from .patches import patches_at, sum_of_patches
from .residual import Residual
from .scales import Scale

#: A match of which less than this would come back is not worth its time.
MIN_SHARE = 0.01
#: A tile is searched again if it got back a feature of this many deviations. No shape fits a
#: feature exactly, but what is left of a fainter one cannot be told from noise.
AGAIN_ABOVE = 4.5
#: A cell that was lost whole takes about this many passes.
MOST_PASSES = 10


def significant_part(residual: Residual, scale: Scale, rate: float) -> Array:
    """Return the part of `residual.lost` that is features of this scale, and not noise."""
    rest = residual.on(scale)
    total = np.zeros_like(rest.lost)
    tiles = np.arange(len(total))
    for _ in range(MOST_PASSES):
        matches = best_matches(rest, scale)
        shares = shares_of(matches, rest, scale, rate)
        if not np.any(shares > MIN_SHARE):
            break
        found = _fitted(matches, shares, rest.lost.shape, scale)
        total[tiles] += found

        again = np.unique(matches.at.tile[shares * matches.lost > AGAIN_ABOVE])
        if not len(again):
            break
        rest = rest.take(again).less(found[again])
        tiles = tiles[again]
    return scale.enlarge(total)


def _fitted(matches: Matches, shares: Array, shape: tuple[int, ...], scale: Scale) -> Array:
    """Return the sum of the matches' shares, with what two of them explain counted once."""
    kept = shares > MIN_SHARE
    at, amplitudes = matches.at.take(kept), matches.amplitude[kept]
    profiles = scale.shapes.flat_profiles[matches.shape[kept]]

    def summed(multiples: Array) -> Array:
        patches = profiles * multiples[:, None].astype(np.float32)
        return scale.across_planes(sum_of_patches((len(scale.depths), *shape), at, patches))

    multiples = shares[kept] * amplitudes
    together = patches_at(scale.through_planes(summed(multiples)), at)
    overshoot = np.sum(together * profiles, axis=1) / amplitudes
    return summed(multiples / np.maximum(overshoot, 1))
