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


def significant_part(residual: Residual, scale: Scale, rate: float) -> tuple[Array, Array]:
    """Return the tiles that have features of this scale, and that part of what they have lost."""
    rest = residual.on(scale)
    total = np.zeros_like(rest.lost)
    has_features = np.zeros(len(total), bool)
    tiles = np.arange(len(total))
    for _ in range(MOST_PASSES):
        matches = best_matches(rest, scale)
        if matches is None:
            break
        shares = shares_of(matches, rest, scale, rate)
        changed = np.unique(matches.at.tile[shares > MIN_SHARE])
        if not len(changed):
            break
        found = _fitted(matches, shares, changed, scale, rest.lost.shape[1:])
        total[tiles[changed]] += found
        has_features[tiles[changed]] = True

        again = np.isin(changed, matches.at.tile[shares * matches.lost > AGAIN_ABOVE])
        if not again.any():
            break
        rest = rest.take(changed[again]).less(found[again])
        tiles = tiles[changed[again]]
    return np.flatnonzero(has_features), scale.enlarge(total[has_features])


def _fitted(
    matches: Matches, shares: Array, tiles: Array, scale: Scale, shape: tuple[int, ...]
) -> Array:
    """Return the sum of the shares in these `tiles`, with what two matches explain counted once."""
    kept = shares > MIN_SHARE
    at, amplitudes = matches.at.take(kept), matches.amplitude[kept]
    at = at._replace(tile=np.searchsorted(tiles, at.tile))
    by_depth = (len(scale.depths), len(tiles), *shape)
    profiles = scale.shapes.flat_profiles[matches.shape[kept]]

    def summed(multiples: Array) -> Array:
        patches = profiles * multiples[:, None].astype(np.float32)
        return scale.across_planes(sum_of_patches(by_depth, at, patches))

    multiples = shares[kept] * amplitudes
    together = patches_at(scale.through_planes(summed(multiples)), at)
    overshoot = np.sum(together * profiles, axis=1) / amplitudes
    return summed(multiples / np.maximum(overshoot, 1))
