"""All that the automatic mode finds out about one channel, from one sample of it."""

from dataclasses import dataclass, replace
from typing import Any

from ..inputs.settings import Choice, Settings
from ..noise.model import NoiseModel
from ..restore.model import automatic_model
from ..support.regions import Array
from ..support.work import Work
from ..tiling.threads import quietly
from . import check
from .fixed_pattern import fixed_pattern_of, without_pattern
from .sampling import Sample
from .search import choose
from .start import trial_risk
from .survey import Survey, noise_of, repaired, survey


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known of one channel. None is what nobody has needed yet."""

    noise: NoiseModel | None = None
    choice: Choice | None = None
    #: For a numeric weight: see `rough_sigma`.
    roughness: float | None = None
    fixed_pattern: Array | None = None
    #: None until the choice has been checked on this image.
    notes: tuple[str, ...] | None = None


def examine(
    view: Any, sample: Sample, given: NoiseModel | None, workers: int | None
) -> Work[tuple[Survey, Array | None]]:
    """Find the defects and the noise, unless that is `given`. Return a fixed pattern too."""
    found = quietly(survey, sample, given)
    yield 0.0
    found, pattern = yield from _less_fixed_pattern(view, found, workers)
    if pattern is not None and given is None:
        found = replace(found, noise=quietly(noise_of, found.sample))
    return found, pattern


def find(view: Any, sample: Sample, known: Findings, settings: Settings) -> Work[Findings]:
    """Choose for a channel, or check a stored choice on it."""
    notes = []
    if (choice := known.choice) is None:
        found, pattern = yield from examine(view, sample, known.noise, settings.workers)
        choice = yield from choose(found, view.size, settings)
    else:
        assert choice.defects
        if noisy := bool(choice.noise.sigma or choice.noise.gain):
            sample = quietly(repaired, sample, choice.noise, choice.defects)
        found = Survey(sample, choice.noise, choice.defects)
        found, pattern = yield from _less_fixed_pattern(view, found, settings.workers)
        if noisy and choice.weight and not choice.fallback:
            notes += [check.MISFIT] * (yield from _misfits(found, choice, settings))
    if found.defects.fixed_pattern and pattern is None and settings.defects == "remove":
        notes.append(check.PATTERN_STAYS)
    notes += quietly(check.notes_on, choice, found.sample)
    return replace(known, noise=choice.noise, choice=choice, fixed_pattern=pattern, notes=(*notes,))


def _less_fixed_pattern(
    view: Any, found: Survey, workers: int | None
) -> Work[tuple[Survey, Array | None]]:
    pattern = None
    if deviation := found.defects.fixed_pattern:
        pattern = yield from fixed_pattern_of(view, deviation, workers)
    if pattern is not None:
        found = replace(found, sample=without_pattern(found.sample, pattern))
    return found, pattern


def _misfits(found: Survey, choice: Choice, settings: Settings) -> Work[bool]:
    """Tell whether the noise of this image is far from that of a stored choice."""
    shape = found.sample.volumes.shape[1:]
    # The check is of the noise model, so it uses a moderate setting whatever the choice's is.
    moderate = replace(choice, weight=0.4, blur=0.0, z_blur=0.0, z_coupling=0.0, t_coupling=0.0)
    moderate = replace(moderate, refine=(0.0, 0.0), blend=(0.0, 0.0, 0.0))
    model = automatic_model(shape, moderate, Settings())
    risk = quietly(trial_risk, found, [False, False], 1.0, 0)
    verdict = yield from risk.judge(model, settings.workers)
    return check.failure(verdict) is not None
