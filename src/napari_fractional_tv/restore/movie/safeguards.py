"""What keeps the other frames from erasing what the raw data prove."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import ndtri

from ...noise.model import NoiseModel, noise_unit
from ...support.regions import Array
from ...support.work import Runner, Work, at_once
from ..batch import BATCH_PIXELS, batch_of
from ..stages.significant import Significant
from .activity import give_back_activity
from .mix import Mix, Plane
from .places import TINY, Places
from .shifts import MIN_SHARED_POWER

#: A search for features costs half as much as denoising a frame. So a frame is searched only if
#: Gaussian filters of these widths in pixels see something in what it has lost.
SCREEN_WIDTHS = (1.5, 3.5)
#: Each filter lets this share of the frames pass that have lost only noise.
SEARCHED_BY_CHANCE = 0.03


class Safeguards(Protocol):
    """The places at which a window of frames is kept from losing what it should not lose."""

    #: Frames are aligned only if they then share this much power.
    min_shared_power: ClassVar[float]

    def after_component(self, image: Array, result: Array, level: Array) -> Array:
        """Return the final `result` for a component's image, whose noise has this `level`."""

    def after_mix(self, plane: Plane, mix: Mix, run: Runner) -> Work[None]:
        """Change the steps of a plane's mix."""


@dataclass(frozen=True)
class KeepWhatIsProven:
    """Gives back still features, the activity of cells, and the events of single frames."""

    min_shared_power: ClassVar[float] = MIN_SHARED_POWER

    noise: NoiseModel
    false_alarm_rate: float

    def after_component(self, image: Array, result: Array, level: Array) -> Array:
        """Give back what is significant in it, such as a dim spot that only many frames prove."""
        return result + self._significant(image, result, level)

    def after_mix(self, plane: Plane, mix: Mix, run: Runner) -> Work[None]:
        """Give back the activity, and then whatever is still significant in a frame."""
        give_back_activity(plane, mix, self.noise)
        yield 0.0
        times = frames_to_search(mix.removed, plane.variance, self.noise)
        if len(times):
            batches = min(len(times), 1 + len(times) * mix.removed[0].size // BATCH_PIXELS)
            parts = np.array_split(times, batches)
            yield from run([at_once(self._give_back_events, plane, mix, part) for part in parts])

    def _give_back_events(self, plane: Plane, mix: Mix, times: Array) -> None:
        """Search the changes alone: that a cell is always there is no evidence of an event."""
        changes = plane.shared_residual[times]
        kept = changes - mix.removed[times]
        level = np.sqrt(plane.variance[times])
        as_volumes = (array[:, None, None] for array in (changes, kept, level))
        mix.steps[times] += self._significant(*as_volumes)[:, 0, 0]

    def _significant(self, values: Array, result: Array, level: Array) -> Array:
        """Return what is significant in ``values - result``. A level of 0 marks a gap."""
        gaps = level == 0
        batch = replace(batch_of(values), noisy=values, level=level + gaps, gaps=gaps)
        batch.image = result.copy()
        sigma = 1 / noise_unit(self.noise)
        encoded_noise = replace(self.noise, sigma=sigma, gain=0.0, offset=0.0, curve=None)
        Significant(encoded_noise, self.false_alarm_rate).after(batch)
        return batch.image - result


def frames_to_search(removed: Array, variance: Array, noise: NoiseModel) -> Array:
    """Return the indices of the frames that may have lost more than noise."""
    usual_variance = variance.mean(axis=0)
    frame_variances = variance.mean(axis=(1, 2))
    frame_levels = np.sqrt(frame_variances / (frame_variances.mean() + TINY))
    suspect = np.zeros(len(removed), bool)
    for width in SCREEN_WIDTHS:
        places = Places(removed.shape[1:], width)
        scores = np.abs(places.traces(removed)) / places.deviations(usual_variance, noise)
        tests = 2 * scores.shape[1]  # for both signs
        limit = -ndtri(SEARCHED_BY_CHANCE / tests)
        suspect |= scores.max(axis=1) > limit * frame_levels
    return np.flatnonzero(suspect)
