"""The check of a choice: is what it removes the noise? If not, a more cautious one is taken."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..inputs.settings import Choice
from .risk import Verdict

#: Over the variance of the noise: the most that a sound result removes, and the least that this
#: and its estimated error add up to. Less means that the noise is weaker than it was taken to be.
MOST_REMOVED, LEAST_ACCOUNTED = 1.3, 0.7
#: A sound result has less error than the noisy image's 1, give or take the estimate's own scatter.
MOST_RISK = 1.02
#: The most of what is removed that may be structure: in a sound result, and in a cautious one.
MOST_STRUCTURE, MOST_STRUCTURE_IF_CAUTIOUS = 0.25, 0.05
#: At the lightest weight, a result is in doubt only if it removes less than this. Under a wide
#: blur the weight matters little, and a low one is no sign of trouble.
LEAST_REMOVED = 0.5
#: Each cautious choice has this part of the last one's weight and blur. So many are tried.
RETREAT, MOST_RETREATS = 0.6, 16


def failure(
    verdict: Verdict, weight: float = 1.0, limits: tuple[float, float] = (0, np.inf)
) -> str | None:
    """Return the `Choice.fallback` that the outcome of a search calls for, if any."""
    lightest, heaviest = limits
    if not _removes_the_noise(verdict):
        return "misfit"
    if verdict.structure > MOST_STRUCTURE:
        return "structure"
    if weight >= heaviest:
        return "heaviest"
    if weight <= lightest and verdict.removed < LEAST_REMOVED:
        return "lightest"
    return None


def _removes_the_noise(verdict: Verdict) -> bool:
    accounted = verdict.removed + verdict.risk
    not_too_much = verdict.removed < MOST_REMOVED and verdict.risk < MOST_RISK
    return not_too_much and accounted > LEAST_ACCOUNTED


def is_safe(verdict: Verdict) -> bool:
    """Tell whether a setting removes no more than noise, and no structure."""
    noise_at_most = verdict.removed < MOST_REMOVED and verdict.risk < 1
    return noise_at_most and verdict.structure < MOST_STRUCTURE_IF_CAUTIOUS


def cautious(predicted: Choice, best: Choice, reason: str) -> Iterator[Choice]:
    """Yield ever gentler choices. The first that `is_safe` is taken."""
    choice = predicted if reason == "heaviest" else best
    # The later stages would smooth as far as the noise model says, whatever the weight.
    choice = replace(choice, refine=(0.0, 0.0), blend=(0.0, 0.0, 0.0))
    for _ in range(MOST_RETREATS):
        choice = replace(
            choice,
            weight=RETREAT * choice.weight,
            blur=RETREAT * (choice.blur or 0),
            z_blur=RETREAT * choice.z_blur,
        )
        yield choice
