"""How sure it is that a match is no noise."""

import numpy as np
from scipy.special import expit

from ...support.regions import Array

#: Where features of a family abound, noise may pass for this many more, for each that is found.
FALSE_DISCOVERY_RATE = 0.2
#: The features that are found raise the rate, which finds more. It settles within so many rounds.
ROUNDS = 6


def normal_score(score: Array, skewness: Array) -> Array:
    """Return the normal deviate that is as rare as this positive score of skewed noise.

    The noise is taken to have a gamma distribution, whose cube root is nearly normal. Its tail is
    a little longer than that of counted photons, and as long as that of an EMCCD.
    """
    root = np.cbrt(1 + skewness * score / 2)
    # This is 6 (root - 1) / skewness, in a form that holds at a skewness of 0 too.
    return 3 * score / (root * root + root + 1) + skewness / 6


def surprise(score: Array) -> Array:
    """Return minus the logarithm of how often noise has a maximum this high, in one test."""
    score = np.maximum(score, 1)
    return score * score / 2 - np.log(score)


def beliefs(rarity: Array, group: Array, allowed: Array) -> Array:
    """Return for each match the probability that it is a feature.

    `rarity` is minus the logarithm of how many such matches noise gives in a tile. The matches of
    one `group` lie in one tile and have one family. Each is believed by half where noise would
    give as many as are `allowed`, and more are allowed for each other feature of its group.
    """
    belief = expit(rarity + np.log(allowed))
    for _ in range(ROUNDS):
        others = np.bincount(group, belief)[group] - belief
        belief = expit(rarity + np.log(allowed + FALSE_DISCOVERY_RATE * np.maximum(others - 1, 0)))
    return belief
