"""Which notes a plan or a run has for its user. They follow from the findings and the settings.

The findings do not depend on the settings that are looked at here, so a plan that reuses them
gives the notes that a fresh plan would.
"""

from math import sqrt

from ..automatic.channel import Findings
from ..automatic.sampling import DEEP
from ..defects.repairs import PERIODIC, Repairs
from ..inputs.settings import Settings
from ..messages.notes import Note
from ..restore.model import Model
from ..restore.stages.repairs import Outliers, PeriodicPattern
from ..support.regions import Array

#: The automatic mode's settings, each with the value that asks for what the plain model does too.
_AS_THE_PLAIN_MODEL = {
    "defects": "keep",
    "blur": 0,
    "refine": False,
    "keep_flux": False,
    "periodic": "keep",
    "nodata": None,
}
#: A smaller gain from other frames is within the error of its estimate.
MIN_TEMPORAL_GAIN = 1.05


def cautions(found: Findings, settings: Settings) -> list[Note]:
    """Return the cautions for one channel."""
    notes = []
    removes_defects = settings.defects == "remove"
    if found.choice_misfits:
        notes.append(Note("stored_misfit"))
    erases_pattern = found.pattern_unguarded and settings.periodic == "keep"
    if erases_pattern or (found.repairs_harm and removes_defects):
        notes.append(Note("stored_erases"))
    if found.fixed_pattern_unmeasured and removes_defects:
        notes.append(Note("fixed_pattern_stays"))
    return [*notes, *found.notes]


def applied(found: Repairs, model: Model) -> Repairs:
    """Return those of the repairs that the model does not put back."""
    outliers = model.stage(Outliers)
    if model.idle or outliers is None:
        return Repairs()
    sizes = {}
    for kind, size in found.sizes.items():
        if _removes_periodic(model) if kind == PERIODIC else not outliers.put_back:
            sizes[kind] = size
    return Repairs(0 if outliers.put_back else found.replaced, sizes)


def expected_repairs(found: Repairs, model: Model) -> list[str]:
    """Return what a run will repair, as far as the sample shows."""
    notes: list[str] = list(applied(found, model).sentences(sampled=True))
    if _removes_periodic(model) and not model.idle and PERIODIC not in found.sizes:
        notes.append(Note("periodic_unseen"))
    return notes


def _removes_periodic(model: Model) -> bool:
    periodic = model.stage(PeriodicPattern)
    return periodic is not None and not periodic.put_back


def ignored(settings: Settings) -> list[Note]:
    """Return the note for keywords that a numeric weight leaves without effect."""
    names = [
        name
        for name, plain in _AS_THE_PLAIN_MODEL.items()
        if settings[name] not in (plain, getattr(Settings, name))
    ]
    if settings.weight == "auto" or not names:
        return []
    return [Note("no_effect", keywords=" and ".join(names))]


def about_time(found: Findings, model: Model, settings: Settings) -> list[Note]:
    """Return what became of the wish to use other frames, as far as the sample shows."""
    if model.across_frames:
        return [temporal_gain(found.freedoms, in_trial=True)]
    if settings.t_coupling != "auto" or settings.weight != "auto":
        return []
    if model.couplings[-4]:
        return [Note("frames_coupled")]
    if found.frames_share_noise:
        return [Note("frames_share_noise")]
    if model.idle:
        return [Note("frames_without_noise")]
    if settings.choices:
        return [Note("frames_stored_apart")]
    return [Note("no_time_axis")]


def temporal_gain(freedoms: Array | None, in_trial: bool = False) -> Note:
    """Return what other frames have gained. The noise left goes with the degrees of freedom."""
    if freedoms is None or not freedoms.all():
        return Note("frames_used")
    frame_by_frame, across_frames = freedoms
    gain = sqrt(frame_by_frame / across_frames)
    if gain < MIN_TEMPORAL_GAIN:
        return (
            Note("no_temporal_gain_in_trial", frames=DEEP) if in_trial else Note("no_temporal_gain")
        )
    if in_trial:
        return Note("temporal_gain_in_trial", gain=gain, frames=DEEP)
    return Note("temporal_gain", gain=gain)
