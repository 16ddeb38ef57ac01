"""What happens in one frame, or suddenly, and has been lost among the other frames."""

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from ...noise.filters import gaussian_response
from ...noise.model import NoiseModel
from ...support.regions import Array
from .spectrum import GRID, noise_at

#: The widths of the matched filters, in pixels, for optics that blur by up to one pixel.
SPOT_WIDTH, CELL_WIDTH = 1.5, 3.0
#: An event is doubted at the first of these many deviations, and certain at the second. Noise
#: reaches them once in 1,500 and once in 16,000 tests. A false alarm costs only a speck of grain.
EVENT_SIGMAS = (3.4, 4.0)
#: Where the result itself is raised, or rises, by the first limits, there are few tests to make.
#: The second are then enough to show that a transient has lost height, or has begun too early.
SHOWN_SIGMAS, EXPECTED_SIGMAS = (1.0, 2.0), (1.8, 2.8)
#: An event is taken to reach this many times as far as the filter that found it.
SPREAD = 1.3
#: There are this many filters in one width, and each ends this many widths from its centre.
FILTERS_PER_WIDTH, TRUNCATE = 0.75, 4
#: Keeps a division by the noise finite where there are no data.
MIN_VARIANCE = 1e-6


def event_share(
    removed: Array, kept: Array, variance: Array, noise: NoiseModel, blur: float
) -> Array:
    """Return, from 0 to 1, how surely what was `removed` is more than noise near each pixel.

    `kept` is the result, less all that its frames share.
    """
    share = np.zeros_like(removed)
    for nominal_width in (SPOT_WIDTH, CELL_WIDTH):
        width = nominal_width * max(blur, 1)
        down = _filters(removed.shape[1], width)
        across = _filters(removed.shape[2], width)
        white_variance = down.squared @ variance @ across.squared.T
        deviation = np.sqrt(_relative_power(noise, width) * white_variance + MIN_VARIANCE)
        lost = down.matched @ removed @ across.matched.T
        belief = _ramp(np.abs(lost) / deviation, EVENT_SIGMAS)

        if nominal_width == CELL_WIDTH:
            shown = down.matched @ kept @ across.matched.T
            belief = np.maximum(belief, _understated(shown, lost, deviation))
            belief = np.maximum(belief, _blunted_onsets(shown, lost, deviation))

        times = np.flatnonzero(belief.any(axis=(1, 2)))
        share[times] += down.spread.T @ belief[times] @ across.spread
    return np.minimum(share, 1, out=share)


def _understated(shown: Array, lost: Array, deviation: Array) -> Array:
    """Return the belief that something which the result shows has lost a part of its height."""
    return _ramp(shown / deviation, SHOWN_SIGMAS) * _ramp(lost / deviation, EXPECTED_SIGMAS)


def _blunted_onsets(shown: Array, lost: Array, deviation: Array) -> Array:
    """Return the belief that the rise to a frame, or from it to the next, is understated."""
    rise_deviation = np.hypot(deviation[1:], deviation[:-1])
    between = _understated(np.diff(shown, axis=0), np.diff(lost, axis=0), rise_deviation)
    belief = np.zeros_like(lost)
    belief[:-1] = between
    belief[1:] = np.maximum(belief[1:], between)
    return belief


def _ramp(score: Array, limits: tuple[float, float]) -> Array:
    low, high = limits
    return np.clip((score - low) / (high - low), 0, 1)


@lru_cache(maxsize=16)
def _relative_power(noise: NoiseModel, width: float) -> float:
    """Return the power of the noise that passes a filter, over that of white noise."""
    fractions = np.arange(GRID) / GRID
    passed = np.square(gaussian_response(GRID, width))
    return float(passed @ noise_at(noise, fractions, fractions) @ passed / passed.sum() ** 2)


class _Filters(NamedTuple):
    """Gaussians of height 1 along one axis, a row each."""

    matched: Array
    squared: Array
    spread: Array


@lru_cache(maxsize=32)
def _filters(n: int, width: float) -> _Filters:
    centres = np.linspace(0, n - 1, ceil(FILTERS_PER_WIDTH * n / width))
    distances = np.arange(n) - centres[:, None]
    return _Filters(
        matched=_gaussians(distances, width),
        squared=_gaussians(distances, width / 2**0.5),
        spread=_gaussians(distances, SPREAD * width),
    )


def _gaussians(distances: Array, width: float) -> Array:
    heights = np.exp(-((distances / width) ** 2) / 2)
    return np.where(np.abs(distances) < TRUNCATE * width, heights, 0).astype(np.float32)
