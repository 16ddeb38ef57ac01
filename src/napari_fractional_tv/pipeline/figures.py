"""What a plan gains and what it may lose, in a few figures for each channel.

They are measured on a small sample, so they cost little and need no result.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from math import inf, isfinite
from typing import Any, Self

from ..automatic.channel import Findings
from ..inputs.source import Source
from ..noise.model import is_noisy
from ..restore.model import Model
from ..support.work import Work, in_turn, stage
from ..uncertainty.pieces import take_pieces
from ..uncertainty.planting import bed_of, detection_limit, faint_change_kept
from ..uncertainty.reduction import noise_reduction
from .plan import Plan, channel_noise
from .telling import cautions

#: The codes of the notes which say that the noise model may be wrong.
DOUBTS = frozenset(
    {
        "lightest",
        "misfit",
        "structure",
        "may_be_texture",
        "no_calm_parts",
        "grain_left",
        "noise_unmeasured",
        "fixed_pattern_stays",
        "stored_misfit",
    }
)
#: The significant digits that are stored. The figures are known to no more than two.
_DIGITS = 3
#: The part of a channel's progress that the noise reduction gets.
_REDUCTION_SHARE = 0.2


@dataclass(frozen=True)
class Figures:
    """The figures of one channel. The defaults are those of an image that is left as it is."""

    #: The RMS of the noise, over the RMS of what it leaves in the result.
    noise_reduction: float = 1.0
    #: The height above its background, in the image's units, at which a small spot keeps half of
    #: itself. It is infinite if no spot does, and None if it was not measured.
    detection_limit: float | None = 0.0
    #: With neighbouring frames: the share that comes through of a change too faint for one frame.
    faint_change_kept: float | None = None
    #: Whether a note puts the noise model in doubt, and so these figures too.
    in_doubt: bool = False

    def as_json(self) -> dict[str, Any]:
        """Return plain values for metadata. JSON has no infinity, so that is the word."""
        return {name: _plain(value) for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Undo `as_json`."""
        known = {name: document[name] for name in asdict(cls()) if name in document}
        if known.get("detection_limit") == "infinite":
            known["detection_limit"] = inf
        return cls(**known)


def figures_of(source: Source, plan: Plan, *, planting: bool = True) -> Work[tuple[Figures, ...]]:
    """Return the figures of each channel that is denoised.

    Without `planting` only the noise reduction is measured, which is several times quicker.
    """
    plan = yield from with_noise(source, plan)
    works = [
        _figures(
            plan.layout.view(source.array, channel), plan.models[channel], found, plan, planting
        )
        for channel, found in zip(plan.layout.channels(), plan.findings, strict=True)
    ]
    return tuple((yield from in_turn(works)))


def with_noise(source: Source, plan: Plan) -> Work[Plan]:
    """Return a plan that has noise models. One with a numeric weight may have been made without."""
    if len(plan.noise) == len(plan.findings):
        return plan
    noises = yield from channel_noise(replace(source, layout=plan.layout), plan.settings)
    pairs = zip(plan.findings, noises, strict=True)
    return replace(plan, findings=tuple(replace(found, noise=noise) for found, noise in pairs))


def _figures(view: Any, model: Model, found: Findings, plan: Plan, planting: bool) -> Work[Figures]:
    in_doubt = any(note.code in DOUBTS for note in cautions(found, plan.settings))
    figures = Figures(detection_limit=0.0 if planting else None, in_doubt=in_doubt)
    if model.idle or found.noise is None or not is_noisy(found.noise):
        return figures

    workers = plan.settings.workers
    pieces = yield from take_pieces(view, model, found.noise)
    reduction = yield from stage(noise_reduction(pieces, view.size, workers), 0, _REDUCTION_SHARE)
    figures = replace(figures, noise_reduction=reduction)
    if not planting or (bed := (yield from bed_of(pieces, workers))) is None:
        return figures
    figures = replace(figures, detection_limit=(yield from detection_limit(bed)))
    if model.across_frames:
        figures = replace(figures, faint_change_kept=(yield from faint_change_kept(bed)))
    return figures


def _plain(value: float | bool | None) -> Any:
    if value is None or isinstance(value, bool):
        return value
    return float(f"{value:.{_DIGITS}g}") if isfinite(value) else "infinite"
