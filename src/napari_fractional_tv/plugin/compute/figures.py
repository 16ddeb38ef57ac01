"""The figures of a result or a preview, which say what it has gained and what it may have lost."""

import weakref
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from operator import is_
from typing import Any

from napari.layers import Image

from ...inputs.source import Source, check_image
from ...messages.notes import as_note
from ...pipeline.figures import DOUBTS, Figures, figures_of
from ...pipeline.plan import Plan
from ...support.work import Work, at_once
from ..layers.access import levels_of

#: The key in a layer's metadata. It holds the JSON form of each channel's figures.
FIGURES = "figures"
#: The figures of so many plans are kept for each source, for a slider that is moved back.
_MOST_KEPT = 16
_NAMES = tuple(field.name for field in fields(Figures))

_Kept = deque[tuple[Plan, tuple[Figures, ...]]]
_kept: "weakref.WeakKeyDictionary[Image, _Kept]" = weakref.WeakKeyDictionary()


def figures_on(layer: Image) -> tuple[Figures, ...]:
    """Return the figures of each of a layer's channels, or none if they are not yet measured."""
    return tuple(map(Figures.from_json, layer.metadata.get(FIGURES) or ()))


def as_metadata(figures: Sequence[Figures]) -> tuple[dict[str, Any], ...]:
    """Return what a layer holds under `FIGURES`."""
    return tuple(own.as_json() for own in figures)


def source_for(layer: Image, plan: Plan) -> Source:
    """Return a layer's pixels, with the axes that a plan has taken them to have."""
    return replace(check_image(levels_of(layer)[0], plan.settings), layout=plan.layout)


def can_be_measured(after: Image, source: Image | None) -> bool:
    """Tell whether the source of a result or preview is still as its plan knew it."""
    plan = after.metadata.get("plan")
    if plan is None or source is None or source is after:
        return False
    return bool(tuple(source.data.shape) == plan.layout.shape)


def are_alike(plan: Plan, other: Plan) -> bool:
    """Tell whether two plans give the same result. Only plans of the same pixels share findings."""
    return plan.settings == other.settings and all(map(is_, plan.findings, other.findings))


def known_figures(source: Image, plan: Plan) -> tuple[Figures, ...]:
    """Return the figures of a plan, if they have been measured."""
    return _among(_kept.get(source, ()), plan)


def _among(kept: Any, plan: Plan) -> tuple[Figures, ...]:
    return next((figures for other, figures in list(kept) if are_alike(plan, other)), ())


def figures_for(layer: Image, source: Source, planning: Work[Plan]) -> Work[tuple[Figures, ...]]:
    """Return work that gives the figures of a plan for a layer, and never touches the layer."""
    kept = _kept.setdefault(layer, deque(maxlen=_MOST_KEPT))

    def work() -> Work[tuple[Figures, ...]]:
        plan = yield from planning
        if not (figures := _among(kept, plan)):
            figures = yield from figures_of(source, plan)
            kept.append((plan, figures))
        return figures

    return work()


def measuring(after: Image, source: Image) -> Work[tuple[Figures, ...]]:
    """Read the layers now, and return the work that gives the figures of a result or preview."""
    plan, notes = after.metadata["plan"], after.metadata["notes"]
    job = figures_for(source, source_for(source, plan), at_once(lambda: plan))

    def work() -> Work[tuple[Figures, ...]]:
        return _doubted((yield from job), notes)

    return work()


def _doubted(figures: Sequence[Figures], notes: Sequence[str]) -> tuple[Figures, ...]:
    """A saved result has the notes of its search, which a plan of its stored choices lacks."""
    doubts = [note for note in map(as_note, notes) if note.code in DOUBTS]
    return tuple(
        replace(own, in_doubt=True)
        if any(not note.channels or channel in note.channels for note in doubts)
        else own
        for channel, own in enumerate(figures)
    )


def record_entries(figures: Sequence[Figures]) -> dict[str, list[Any]]:
    """Return each figure as a list with a value for each channel, as a batch's record has one."""
    return {name: [own[name] for own in as_metadata(figures)] for name in _NAMES}


def stored_figures(record: Mapping[str, Any], channel: int, count: int) -> tuple[Figures, ...]:
    """Return what a record holds for one of `count` layers, if it holds all the figures."""
    try:
        rows = zip(*(record[name] for name in _NAMES), strict=True)
        every = [Figures.from_json(dict(zip(_NAMES, row, strict=True))) for row in rows]
        as_metadata(every)  # refuses what is no number
    except (KeyError, TypeError, ValueError):
        return ()
    if any(own.noise_reduction is None for own in every):
        return ()
    if count == 1:
        return tuple(every)
    return (every[channel],) if len(every) == count else ()
