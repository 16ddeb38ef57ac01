"""Finds the places at which a residual may hide a feature, and the best shape at each.

The score of a shape is what its matched filter sees in the raw data, over its surroundings. That
is the sum of what the denoiser has lost of it and what the result still shows.
"""

from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np
from scipy.special import ndtr

from ...support.regions import Array
from .patches import Places, patches_at, projections, values_around
from .residual import Residual
from .scales import Scale, screen

#: What the result shows counts as evidence up to this many times what it has lost. So a feature
#: that is all but whole stays as it is: fitting it again would only add noise.
SHOWN_PER_LOST = 1.6
#: The same for the wide spots of a coarser scale. They are few, so their noise costs little.
SHOWN_PER_LOST_IF_WIDE = 2.4
#: The same for ridges. Real filaments bend and vary in width, so a straight ridge fits them less
#: well than a round spot fits a spot.
SHOWN_PER_LOST_IF_RIDGE = 0.9
#: A place is worth a try if the screening filter sees this many deviations in what was lost, and
#: this many together with what is shown. Below these, no shape could be believed.
MIN_SCREENED_LOST, MIN_SCREENED_SCORE = 1.35, 3.4
#: The screen's look at the surroundings is rough, and flatters a texture. It counts by this part.
SHOWN_TRUST = 0.9
#: Among many features, fainter ones can be believed too. In such a crowd this score is enough.
MIN_SCORE_IN_CROWD = 2.6
#: A tile is crowded if this many of those places, and this share of them, reach the higher score
#: and have lost this many deviations. Noise alone gives a share of a tenth.
CROWDED_COUNT, CROWDED_SHARE, CROWDED_LOST = 2, 0.2, 1.9
#: Eight places around a pixel, at which its surroundings are first looked at. Those that are four
#: rows apart lie opposite each other.
COMPASS = np.array([[0, 5], [4, 4], [5, 0], [4, -4], [0, -5], [-4, -4], [-5, 0], [-4, 4]])
#: The highest of a shape's sides is high by chance too: by about this many deviations of the
#: screened noise, of which the result keeps a part.
SIDE_ALLOWANCE = 1.0
#: The spread of the screened noise is measured at every so many pixels, which are about
#: independent. It overrules the noise model if it is more by this many of its standard errors.
SPREAD_STEP, SPREAD_ERRORS = 4, 1.5
#: A spread of more than this many deviations is made by lost features, not by the noise.
MAX_SPREAD = 1.5


@dataclass(frozen=True)
class Matches:
    """The best shape at each of some places."""

    at: Places
    #: Its index in the scale's shapes, and 1 for a bright feature or -1 for a dark one.
    shape: Array
    sign: Array
    #: The multiple of its profile that was lost, by least squares.
    amplitude: Array
    #: In deviations of the noise: what was lost, and the score in the raw data.
    lost: Array
    score: Array
    #: The deviation of the noise in its surroundings.
    deviation: Array


def best_matches(residual: Residual, scale: Scale) -> Matches | None:
    """Return a match for each place that is worth a try, if there is any."""
    lost = scale.through_planes(residual.lost)
    shown = scale.through_planes(residual.shown)
    screened_lost = screen(lost)
    screened_lost /= scale.screen_deviations[:, None, None, None, None]
    screened_shown = screen(shown)
    at = _likely_places(screened_lost, screened_shown, residual.deviation, scale)
    if not len(at.tile):
        return None
    sign = np.sign(screened_lost[at])

    # Each array below has a row for each shape, and a column for each place.
    amplitudes = projections(scale.shapes.flat_profiles, patches_at(lost, at), at)
    noise = scale.deviations.T[:, at.depth] * _spread(screened_lost)[at.depth, at.tile]
    lost_scores = np.maximum(sign * amplitudes / noise, 0)

    own_deviation = residual.deviation[at[1:]]
    prominences = _prominences(shown, screened_shown, at, sign, own_deviation, scale)
    shown_scores = prominences / (own_deviation * noise)

    # Without the feature, the noise would be that of its surroundings.
    in_plane = at._replace(depth=np.zeros_like(at.depth))
    around = np.sort(values_around(residual.deviation[None], in_plane, COMPASS), axis=0)
    deviation = around[len(COMPASS) // 2]
    scores = (lost_scores + shown_scores) * (own_deviation / deviation)
    most = (1 + _shown_per_lost(at, scale)) * lost_scores
    scores = np.minimum(np.maximum(scores, lost_scores), most)

    log_likelihoods = scores * scores / 2 - scale.shapes.log_tests[:, None]
    shape = log_likelihoods.argmax(axis=0)
    best = (shape, np.arange(len(shape)))
    return Matches(at, shape, sign, amplitudes[best], lost_scores[best], scores[best], deviation)


def _shown_per_lost(at: Places, scale: Scale) -> Array:
    """Return for each shape and place how far what is shown counts as evidence."""
    by_shape = np.where(scale.shapes.is_ridge, SHOWN_PER_LOST_IF_RIDGE, _for_spots(scale))
    return np.outer(by_shape.astype(np.float32), ~scale.is_slice(at.depth))


def _for_spots(scale: Scale) -> float:
    return SHOWN_PER_LOST if scale.zoom == 1 else SHOWN_PER_LOST_IF_WIDE


def _likely_places(lost: Array, shown: Array, deviation: Array, scale: Scale) -> Places:
    """Return the extremes of the screened `lost` that may be features, each at its best depth."""
    size = np.abs(lost)
    tile, z, y, x = _maxima(size.max(axis=0) if len(size) > 1 else size[0])
    at = Places(size[:, tile, z, y, x].argmax(axis=0), tile, z, y, x)
    seen = lost[at]

    # A spot stands above every side. A ridge stands above two opposite sides, and an edge does not.
    drops = np.sign(seen) * (shown[at] - values_around(shown, at, COMPASS))
    drops /= deviation[tile, z, y, x] * scale.screen_deviations[at.depth]
    one_side, other_side = drops[: len(COMPASS) // 2], drops[len(COMPASS) // 2 :]
    lost_score = np.abs(seen)
    as_spot = np.minimum(drops.min(axis=0) + 2 * SIDE_ALLOWANCE, reduce(np.add, drops) / len(drops))
    as_ridge = np.minimum(one_side, other_side).max(axis=0)
    shown_score = np.maximum(
        np.minimum(as_spot, _for_spots(scale) * lost_score),
        np.minimum(as_ridge, SHOWN_PER_LOST_IF_RIDGE * lost_score),
    )
    score = lost_score + SHOWN_TRUST * np.maximum(shown_score, 0) * ~scale.is_slice(at.depth)

    is_likely, is_possible = score > MIN_SCREENED_SCORE, score > MIN_SCORE_IN_CROWD
    likely = np.bincount(tile, is_likely & (lost_score > CROWDED_LOST), 1)
    possible = np.bincount(tile, is_possible, 1)
    is_crowded = (likely >= CROWDED_COUNT) & (likely > CROWDED_SHARE * possible)
    return at.take(is_likely | (is_possible & is_crowded[tile]))


def _maxima(size: Array) -> tuple[Array, ...]:
    """Return the places above `MIN_SCREENED_LOST` that top their neighbours along Z, Y and X."""
    values = size.ravel()
    is_peak = values > MIN_SCREENED_LOST
    is_top = np.empty_like(is_peak)
    for axis in (-3, -2, -1):
        length, stride = size.shape[axis], prod(size.shape[axis:][1:])
        if length == 1:
            continue
        # Comparisons along the flat array are quickest. The ends of the lines are mended after.
        lines = is_top.reshape(-1, length, stride)
        np.greater(values[stride:], values[:-stride], out=is_top[stride:])
        lines[:, 0] = True
        is_peak &= is_top
        np.logical_not(is_top[stride:], out=is_top[:-stride])
        lines[:, -1] = True
        is_peak &= is_top
    return np.unravel_index(np.flatnonzero(is_peak), size.shape)


def _prominences(
    shown: Array, screened: Array, at: Places, sign: Array, deviation: Array, scale: Scale
) -> Array:
    """Return the multiple of each shape by which the result stands out of its surroundings.

    That counts only as far as it stands above every side. So a point of an even filament is no
    spot, and the ground beside a bright spot is no dark feature: its far side is as dark.
    """
    shapes = scale.shapes
    centre = screened[at]  # heights count from here, which spares the digits
    drops = sign * (centre - values_around(screened, at, shapes.offsets))
    by_side = drops[shapes.surroundings.T]
    # NumPy's own mean would add in another order for a single place, and so round by the batch.
    mean_drop = (reduce(np.add, by_side) / len(by_side))[shapes.surrounded_by]
    least_drop = by_side.min(axis=0)[shapes.surrounded_by]

    least_drop += SIDE_ALLOWANCE * scale.screen_deviations[at.depth] * deviation
    isolation = np.clip(least_drop / np.maximum(mean_drop, np.finfo(np.float32).eps), 0, 1)

    heights = patches_at(shown, at, extend=True) - centre[:, None]
    above_centre = sign * projections(shapes.flat_profiles, heights, at)
    above_sides = above_centre + shapes.areas[:, None] * mean_drop
    return above_sides * isolation**2


def _spread(screened: Array) -> Array:
    """Return for each depth and tile how much stronger the screened noise is than its model.

    A few percent too little would multiply the false alarms. Features lie on one side of the
    median, so the narrower of its two sides shows the noise.
    """
    picked = screened[..., ::SPREAD_STEP, ::SPREAD_STEP]
    ordered = np.sort(picked.reshape(*picked.shape[:2], -1))
    count = ordered.shape[-1]
    low, median, high = (ordered[..., int(ndtr(score) * count)] for score in (-1, 0, 1))
    spread = np.minimum(median - low, high - median)
    return np.clip(spread - SPREAD_ERRORS / count**0.5, 1, MAX_SPREAD)
