"""What was found and repaired in an image, and what to beware of in its picture, in plain words."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image

from ...automatic.channel import Findings
from ...messages.notes import by_channel, in_widget
from ...noise.model import is_noisy
from ...support.words import grouped
from ..layers.channels import channel_name
from ..layers.origin import opened_as, origin_of
from ..layers.ties import recall, role_of
from .stacking import covering, on_show

#: The sources in the picture, first the one that is worked on, and the preview or result of each.
Afters = dict[Image, Image | None]
_MOST_LINES = 4


def noise_found(afters: Afters) -> list[str]:
    """Return the kind of noise in each channel of each source's preview or result."""
    return _first_few(_told(afters, lambda _, after: _each(after, lambda x: f"{x.noise}.")))


def choices_made(afters: Afters) -> list[str]:
    """Return what the automatic mode chose for each of them, and the axes that it went by."""

    def about(_: Image, after: Image) -> list[str]:
        axes = after.metadata["plan"].layout.axes
        return [*_each(after, _chosen), *[f"Denoised as {axes}."] * (len(axes) > 2)]

    return _first_few(_told(afters, about))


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
    done = {source: after for source, after in afters.items() if after is not None}
    names = {x: channel_name(x) if opened_as(x) else "" for x in done}
    if len(set(filter(None, names.values()))) < len(names):
        names = {x: x.name for x in done}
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
        return [f"{other.name} lies above the {role_of(after)} and covers it. Hide it to see."]
    if role_of(after) == "result" and recall(after, "region") and not source.visible:
        return ["Only the denoised part is on show. Show before brings back the whole image."]
    return []
