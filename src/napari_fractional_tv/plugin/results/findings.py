"""What was found and repaired in an image, and what to beware of in its picture, in plain words."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image

from ...automatic.channel import Findings
from ...messages.notes import by_channel, in_widget
from ...noise.model import is_noisy
from ...pipeline.plan import Plan
from ...support.words import grouped
from ..compute.figures import figures_on
from ..layers.channels import in_order, short_names
from ..layers.origin import origin_of
from ..layers.ties import recall, role_of
from .gauge import gauge_of
from .meaning import meaning
from .stacking import covering, on_show

#: The sources in the picture, first the one that is worked on, and the preview or result of each.
Afters = dict[Image, Image | None]
_MOST_LINES = 4
#: The noise and the choices are listed for up to this many sources.
_MOST_IN_DETAIL = 2


def gains(viewer: Any, afters: Afters) -> list[str]:
    """Return what each source's preview or result has gained, and what it may have lost."""

    def about(_: Image, after: Image) -> list[str]:
        if figures := figures_on(after):
            return meaning(figures, after.metadata["plan"].settings)
        return [words] if (words := gauge_of(viewer).why_none(after)) else []

    return _details(afters, about)


def noise_found(afters: Afters) -> list[str]:
    """Return the kind of noise in each channel of each source's preview or result."""
    return _details(afters, lambda _, after: _each(after, lambda x: f"{x.noise}."))


def choices_made(afters: Afters) -> list[str]:
    """Return what the automatic mode chose for each of them, and the axes that it went by."""

    def about(_: Image, after: Image) -> list[str]:
        return [*_each(after, _chosen), *_use_of_axes(after.metadata["plan"])]

    return _details(afters, about)


def _details(afters: Afters, about: Callable[[Image, Image], Sequence[str]]) -> list[str]:
    """Of many sources, tell only of the one that is worked on, or the text would fill the panel."""
    source = next(iter(afters), None)
    if source is None or sum(after is not None for after in afters.values()) <= _MOST_IN_DETAIL:
        return _first_few(_told(afters, about))
    if (after := afters[source]) is None:
        return []
    words = " ".join(_first_few(in_widget(about(source, after))))
    return [f"{short_names(list(afters))[source]}: {words}"] if words else []


def _use_of_axes(plan: Plan) -> list[str]:
    """Say what the axes were taken for, and whether the planes along Z helped each other."""
    axes, shape = plan.layout.axes, plan.layout.shape
    if len(axes) <= 2:
        return []
    if "Z" not in axes or shape[axes.index("Z")] == 1:
        return [f"Denoised as {axes}."]
    coupled = [bool(plan.models[channel].couplings[-3]) for channel in plan.layout.channels()]
    if all(coupled):
        return [f"Denoised as {axes}, with the planes together."]
    where = " in some channels" * any(coupled)
    return [f"Denoised as {axes}, but one plane at a time{where}, because Z coupling is 0."]


def _each(after: Image, words: Callable[[Findings], str]) -> tuple[str, ...]:
    told = (words(found) for found in after.metadata["plan"].findings)
    return by_channel([[sentence] * bool(sentence) for sentence in told])


def _chosen(found: Findings) -> str:
    if (choice := found.choice) is None or not is_noisy(choice.noise):
        return ""
    line = f"Chose weight {choice.weight:.2g} times the noise, alpha {choice.alpha:g}"
    line += f", blur {choice.blur:.2g}" if choice.blur else ""
    return line + (f", Z coupling {choice.z_coupling:g}." if choice.z_coupling else ".")


def _first_few(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"And {more} more."] if more > 1 else lines


def cautions(viewer: Any, afters: Afters) -> list[str]:
    """Return the notes of each source's preview or result, and what keeps it from being seen."""

    def about(source: Image, after: Image) -> tuple[str, ...]:
        of_file = origin.series.notes if (origin := origin_of(source)) else ()
        return (*of_file, *after.metadata["notes"], *_of_the_picture(viewer, source, after))

    return _told(afters, about)


def repairs(afters: Afters) -> list[str]:
    """Return what each source's preview or result has lost besides noise."""
    return _first_few(_told(afters, lambda _, after: after.metadata["repairs"]))


def use_of_time(afters: Afters) -> list[str]:
    """Return how much the other frames have helped each source's preview or result."""
    return _first_few(_told(afters, lambda _, after: after.metadata["plan"].on_time))


def _told(afters: Afters, about: Callable[[Image, Image], Sequence[str]]) -> list[str]:
    """Return each sentence once. It names its sources, unless it is about the first and all."""
    ordered = in_order({source: source for source in afters})
    done = {source: after for source in ordered if (after := afters[source]) is not None}
    names = short_names(list(done))
    return [
        words
        if len(who) == len(done) and next(iter(afters)) in done
        else f"{', '.join(who)}: {words}"
        for words, who in grouped({names[x]: in_widget(about(x, done[x])) for x in done}).items()
    ]


def _of_the_picture(viewer: Any, source: Image, after: Image) -> list[str]:
    top = on_show(viewer, source)
    if top is not None and top is not after and role_of(top) == role_of(after):
        return [f"{top.name} is on show, but the buttons act on {after.name}, which is selected."]
    if not after.visible:
        return []
    if other := next((x for x in covering(viewer, after) if role_of(x) is None), None):
        return [f"{other.name} lies above the {role_of(after)} and covers it. Hide that layer."]
    if role_of(after) == "result" and recall(after, "region") and not source.visible:
        return ["Only the denoised part is visible. Click Show before to see the whole image."]
    return []
