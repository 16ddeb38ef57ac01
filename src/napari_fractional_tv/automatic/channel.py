"""All that the automatic mode finds out about one channel, from one sample of it."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..assembly import guards_patterns, nodata_of
from ..defects.memo import NO_MEMO, Memo
from ..defects.repairs import Repairs
from ..defects.saturation import Clipping
from ..inputs.settings import Choice, Settings
from ..messages.notes import Note
from ..noise.model import NoiseModel, is_noisy
from ..support.regions import Array
from ..support.work import Work
from ..tiling.threads import quietly
from .doubts import doubts_about, doubts_about_stripes
from .fixed_pattern import fixed_pattern_of, without_pattern
from .frames import has_fresh_noise, trial
from .sampling import Sample, take_sample
from .saturation import saturation_notes
from .search import choose
from .stored import has_other_noise, has_pattern
from .survey import Survey, noise_of, repaired, survey


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known of one channel. None is what nobody has needed yet."""

    noise: NoiseModel | None = None
    choice: Choice | None = None
    #: For a numeric weight: see `rough_sigma`.
    roughness: float | None = None
    #: Whether the automatic mode has nothing more to find out.
    complete: bool = False
    fixed_pattern: Array | None = None
    clipping: Clipping | None = None
    #: The periodic pattern of a single plane, which a run then need not measure again.
    memo: Memo = NO_MEMO
    #: What the sample shows that a run will repair.
    repairs: Repairs = field(default_factory=Repairs)

    #: The cautions that hold whatever the settings are. `pipeline.telling` adds those below.
    notes: tuple[Note, ...] = ()
    #: Whether there is a fixed pattern, but too few or too large planes to measure it.
    fixed_pattern_unmeasured: bool = False
    #: Of a stored choice: whether this image has other noise than it says, whether its repairs
    #: take what looks like the specimen, and whether it would smooth a periodic pattern away.
    choice_misfits: bool = False
    repairs_harm: bool = False
    pattern_unguarded: bool = False

    #: Whether time was wanted, and is not used because the frames share their noise.
    frames_share_noise: bool = False
    #: Of a trial across frames: see `Batch`.
    freedoms: Array | None = None


def find(view: Any, sample: Sample, known: Findings, settings: Settings) -> Work[Findings]:
    """Choose for a channel, or check a stored choice on it."""
    if known.choice is None:
        found, pattern = yield from examine(view, sample, known.noise, settings)
        choice = yield from choose(found, view.size, alone(settings))
    else:
        choice = known.choice
        found = quietly(_repaired_as_stored, sample, choice)
        found, pattern = yield from _without_fixed_pattern(view, found, settings)
        known = yield from _with_check_of_choice(known, found, choice, settings)

    fallback = [Note(choice.fallback)] if choice.fallback else []
    doubts = quietly(doubts_about, choice.noise, found.sample)
    doubts += quietly(doubts_about_stripes, found.repairs, found.sample)
    clipping = Clipping.of(sample.patches) if found.defects.keep_saturated else None
    sampled_share = sample.patches.size / view.size
    replaced = round(found.repairs.replaced / sampled_share)
    return replace(
        known,
        noise=choice.noise,
        choice=choice,
        complete=True,
        fixed_pattern=pattern,
        clipping=clipping,
        memo=found.memo,
        repairs=replace(found.repairs, replaced=replaced),
        notes=(*fallback, *doubts, *saturation_notes(view, clipping, settings.nodata)),
        fixed_pattern_unmeasured=bool(found.defects.fixed_pattern) and pattern is None,
    )


def examine(
    view: Any, sample: Sample, given: NoiseModel | None, settings: Settings
) -> Work[tuple[Survey, Array | None]]:
    """Find the defects and the noise, unless that is `given`. Return a fixed pattern too."""
    found = quietly(survey, sample, given)
    yield 0.0
    found, pattern = yield from _without_fixed_pattern(view, found, settings)
    if pattern is not None and given is None:
        found = replace(found, noise=quietly(noise_of, found.sample))
    return found, pattern


def alone(settings: Settings) -> Settings:
    """Return the settings for a frame by itself, which is where the use of time starts."""
    return replace(settings, t_coupling=0.0) if settings.t_coupling == "auto" else settings


def with_time(view: Any, found: Findings, settings: Settings, tried: bool) -> Work[Findings]:
    """Add the use of time to a new choice. It is `tried` on a sample if its gain is to be told."""
    choice = found.choice
    if settings.t_coupling != "auto" or view.shape[-4] == 1 or not (choice and choice.weight):
        return found
    sample = yield from take_sample(view, coupled=(True, False))
    sample = sample.blanked(settings.nodata)
    if not quietly(has_fresh_noise, sample, choice.noise):
        return replace(found, frames_share_noise=True)
    choice = replace(choice, t_coupling=1.0, across_frames=True)
    freedoms = (yield from trial(sample, choice, settings)) if tried else None
    return replace(found, choice=choice, freedoms=freedoms)


def _repaired_as_stored(sample: Sample, choice: Choice) -> Survey:
    assert choice.defects
    if not is_noisy(choice.noise):
        return Survey(sample, choice.noise, choice.defects)
    found, _ = repaired(sample, choice.noise, choice.defects, choice.periodic)
    return found


def _without_fixed_pattern(
    view: Any, found: Survey, settings: Settings
) -> Work[tuple[Survey, Array | None]]:
    """Measure the fixed pattern, if the survey saw one, and take it out of the sample."""
    if not found.defects.fixed_pattern:
        return found, None
    nodata = nodata_of(settings, found.sample.padding)
    deviation = found.defects.fixed_pattern
    pattern = yield from fixed_pattern_of(view, deviation, nodata, settings.workers)
    if pattern is None:
        return found, None
    repairs = found.repairs + Repairs.of({"fixed_pattern": pattern})
    return replace(found, sample=without_pattern(found.sample, pattern), repairs=repairs), pattern


def _with_check_of_choice(
    known: Findings, found: Survey, choice: Choice, settings: Settings
) -> Work[Findings]:
    """Add how well a stored choice suits the image that was `found`."""
    if not (is_noisy(choice.noise) and choice.weight):
        return known
    misfits = False
    if not choice.fallback:  # a cautious choice has its own note
        misfits = yield from has_other_noise(found, choice, settings)
    unguarded = not guards_patterns(choice) and quietly(has_pattern, found.sample)
    return replace(
        known, choice_misfits=misfits, repairs_harm=found.harmful, pattern_unguarded=unguarded
    )
