"""How much of the power in a band of frequencies is signal, at each place: empirical Bayes.

In each band, some share of the places is active, with some power, and the others hold only noise.
Both numbers are judged from all places together. So weak activity is believed where many cells
show it, one cell alone must show more, and a band that holds only noise gets a gain of next to 0.
"""

from functools import lru_cache
from math import log
from typing import NamedTuple

import numpy as np

from ...support.regions import Array

#: The hypotheses about a band: the power of its active places over the noise's, and their share.
#: The least share is about one place in a tile.
SIGNAL_TO_NOISE = np.geomspace(0.1, 100, 16)
ACTIVE_SHARES = np.geomspace(0.003, 0.999, 8)
#: The prior probability that a band holds only noise.
EMPTY_BAND = 0.9
#: Neighbouring places overlap, so each counts as this much of an independent observation.
PLACE_WEIGHT = 0.5
#: Powers are rounded to these values, 4% apart, so that likelihoods can be looked up in a table.
POWERS = np.geomspace(0.25, 200, 160)
#: Smaller weights change nothing, and denormal numbers would slow the products tenfold.
MIN_LOG_WEIGHT = -30.0


class BandGains(NamedTuple):
    """What the places say about some bands."""

    #: The expected Wiener gain, as (band, place).
    gains: Array
    #: The logarithm of the Bayes factor for the model against noise alone, for all bands together.
    evidence: float


def band_gains(powers: Array, frequencies: int) -> BandGains:
    """Judge mean `powers` ``(band, place)``, each of so many `frequencies`. Noise has power 1."""
    hypotheses = _hypotheses(frequencies)
    bands = len(powers)
    entries = _nearest_power(powers) + len(POWERS) * np.arange(bands)[:, None]
    histograms = np.bincount(entries.ravel(), minlength=bands * len(POWERS)).reshape(bands, -1)

    log_likelihoods = PLACE_WEIGHT * histograms @ hypotheses.log_likelihoods.T
    log_posteriors = log_likelihoods + hypotheses.log_priors
    best = log_posteriors.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(log_posteriors - best, MIN_LOG_WEIGHT))
    total = weights.sum(axis=1, keepdims=True)

    expected_gains = (weights @ hypotheses.gains / total).astype(np.float32)
    evidence = np.sum(best + np.log(total))
    return BandGains(expected_gains.ravel()[entries], float(evidence))


def _nearest_power(powers: Array) -> Array:
    """Return the index of the nearest of `POWERS`."""
    least, greatest = float(POWERS[0]), float(POWERS[-1])
    step = log(POWERS[1] / least)
    steps = np.log(np.clip(powers, least, greatest) / least) / step
    return np.rint(steps).astype(np.intp)


class _Hypotheses(NamedTuple):
    """A row for each hypothesis, noise alone first, and a column for each of `POWERS`."""

    log_priors: Array
    #: Relative to noise alone.
    log_likelihoods: Array
    gains: Array


@lru_cache(maxsize=64)
def _hypotheses(frequencies: int) -> _Hypotheses:
    ratios, shares = (grid.reshape(-1, 1) for grid in np.meshgrid(SIGNAL_TO_NOISE, ACTIVE_SHARES))
    wiener_gains = ratios / (1 + ratios)
    # The power of an active place is a chi-squared variable, scaled by 1 + ratio.
    if_active = np.log(shares) + frequencies / 2 * (POWERS * wiener_gains - np.log1p(ratios))
    log_likelihoods = np.logaddexp(if_active, np.log1p(-shares))
    probability_active = np.exp(np.maximum(if_active - log_likelihoods, MIN_LOG_WEIGHT))

    priors = np.full(len(ratios), (1 - EMPTY_BAND) / len(ratios))
    noise_alone = np.zeros_like(POWERS)
    return _Hypotheses(
        log_priors=np.log(np.append(EMPTY_BAND, priors)),
        log_likelihoods=np.vstack([noise_alone, log_likelihoods]),
        gains=np.vstack([noise_alone, probability_active * wiener_gains]),
    )
