"""How sure it is that a match is no noise, and so how much of it is given back."""

from math import prod

import numpy as np
from scipy.special import expit

from ...support.regions import Array
from .matching import Matches
from .residual import Residual
from .scales import Scale

#: Most specimens are brighter than their ground, so dark features get only this part of the rate.
DARK_SHARE = 0.2
#: Where features of a like shape abound in a tile, noise may pass for this many more, for each one
#: beyond the first that is found.
FALSE_DISCOVERY_RATE = 0.1
#: The features that are found raise the rate, which finds more. It settles within so many rounds.
ROUNDS = 4
#: Among this many other features, doubtful ones get back halfway to the root of their probability.
CROWD = 0.25
#: Kurtosis is allowed for as it acts at this score, near which the decisions fall.
DECISIVE_SCORE = 6


def shares_of(matches: Matches, residual: Residual, scale: Scale, rate: float) -> Array:
    """Return the part of each match to give back. `rate` counts false alarms a million pixels.

    Noise passes for a feature, with half of its height or more, at about that rate. The share rises
    smoothly with the score, so a feature never comes or goes by a hair.
    """
    shapes, is_bright = scale.shapes, matches.sign > 0
    pixels = prod(residual.lost.shape[1:])
    score = normal_score(matches.score, _skewness(matches, residual, scale))
    # The logarithm of how many matches of this family, as good as this one, noise gives in a tile.
    log_expected = np.log(pixels) + shapes.log_tests[matches.shape] - _surprise(score)

    groups = (len(residual.lost), len(scale.depths), 2, shapes.families)
    family = shapes.family[matches.shape]
    group = np.ravel_multi_index((matches.at.tile, matches.at.depth, is_bright, family), groups)
    allowed_in_tile = rate * pixels * scale.zoom**2 / 1e6
    allowed_in_family = allowed_in_tile / (shapes.families * len(scale.depths))
    allowed = allowed_in_family * np.where(is_bright, 1 - DARK_SHARE, DARK_SHARE)

    can_vouch = ~scale.is_slice(matches.at.depth)
    others = np.zeros_like(allowed)
    for _ in range(ROUNDS):
        more_allowed = FALSE_DISCOVERY_RATE * np.maximum(others - 1, 0)
        probability = expit(np.log(allowed + more_allowed) - log_expected)
        # At the root of its probability, a match brings back the power that is expected of it.
        root = np.sqrt(probability)
        counts = np.bincount(group, root * can_vouch, prod(groups)).reshape(-1, shapes.families)
        # A sum for each tile by itself: a matrix product would round as the batch's size has it.
        alike = np.sum(counts[:, None, :] * shapes.likeness, axis=2)
        others = np.maximum(alike.ravel()[group] - root, 0)
    crowding = others / (others + CROWD)
    return probability + crowding * (root - probability)


def normal_score(score: Array, skewness: Array) -> Array:
    """Return the normal deviate that is as rare as this positive score of skewed noise.

    The noise is taken to have a gamma distribution, whose cube root is nearly normal (the
    Wilson-Hilferty transformation). Its tail is a little longer than that of counted photons, and
    as long as that of an EMCCD.
    """
    root = np.cbrt(1 + skewness * score / 2)
    # This is 6 (root - 1) / skewness, in a form that holds at a skewness of 0 too.
    return 3 * score / (root * root + root + 1) + skewness / 6


def _skewness(matches: Matches, residual: Residual, scale: Scale) -> Array:
    """Return the skewness that gives the noise under each match its tail, on that match's side."""
    tile, own = matches.at.tile, (matches.at.depth, matches.shape)
    measured = matches.sign * residual.skewness[tile]
    of_photons = matches.sign * residual.photon[matches.at[1:]] / matches.deviation
    skewness = np.maximum(np.maximum(measured, of_photons), 0) * scale.cumulant_factors(3)[own]
    kurtosis = residual.kurtosis[tile] * scale.cumulant_factors(4)[own]
    # In the Cornish-Fisher expansion, a kurtosis of k moves a score z like a skewness of k z / 4.
    return skewness + kurtosis * DECISIVE_SCORE / 4


def _surprise(score: Array) -> Array:
    """Return minus the logarithm of ``z exp(-z^2 / 2)``, which counts the maxima above ``z``."""
    score = np.maximum(score, 1)  # where that expression has its peak
    return score * score / 2 - np.log(score)
