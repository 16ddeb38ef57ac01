"""The event rule of version 3 choices: round a sudden event, a frame keeps its own result."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, inf
from typing import ClassVar, NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..restore.movie.mix import Mix, Plane
from ..restore.movie.spectrum import power_under_gaussian
from ..support.regions import Array
from ..support.work import Runner, Work

#: These choices probe one frame in ten, even in the longest window.
MAX_PROBES = 15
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


@dataclass(frozen=True)
class EventRule:
    """The `Safeguards` of version 3 choices."""

    min_shared_power: ClassVar[float] = -inf

    noise: NoiseModel
    blur: float

    def after_component(self, image: Array, result: Array, level: Array) -> Array:
        """Leave the result as it is."""
        return result

    def after_mix(self, plane: Plane, mix: Mix, run: Runner) -> Work[None]:
        """Shorten the steps to the mix wherever it has removed an event."""
        kept = np.subtract(plane.shared_residual, mix.removed, out=plane.shared_residual)
        mix.steps[...] *= 1 - event_share(mix.removed, kept, plane.variance, self.noise, self.blur)
        yield 0.0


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
        deviation = np.sqrt(power_under_gaussian(noise, width) * white_variance + MIN_VARIANCE)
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
