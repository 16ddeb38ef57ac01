"""What was found and repaired in an image, and what to beware of in its picture, in plain words."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image

from ...noise.model import is_noisy
from ...support.words import grouped
from ..layers.ties import recall, role_of
from .current import after_of
from .stacking import covering, on_show

_MOST_CHANNELS = 6


def findings(result: Image) -> str:
    """Return the noise of each channel, and what was chosen for it."""
    settings, models = result.metadata["settings"], result.metadata["plan"].noise
    lines = []
    for k, model in enumerate(models[:_MOST_CHANNELS]):
        line = f"{f'Channel {k}' if len(models) > 1 else 'Found'}: {model}."
        if settings.choices and is_noisy(model):
            choice = settings.choices[k]
            line += f" Chose weight {choice.weight:.2g} times the noise, alpha {choice.alpha:g}"
            line += f", blur {choice.blur:.2g}" if choice.blur else ""
            line += f", Z coupling {choice.z_coupling:g}." if choice.z_coupling else "."
        lines.append(line)
    if len(settings.axes) > 2:
        lines.append(f"Denoised as {settings.axes}.")
    return "\n".join(lines)


def cautions(viewer: Any, sources: Sequence[Image]) -> list[str]:
    """Return the notes of each source's preview or result, and what keeps it from being seen."""
    return _told(
        viewer,
        sources,
        lambda x, after: (*after.metadata["notes"], *_of_the_picture(viewer, x, after)),
    )


def repairs(viewer: Any, sources: Sequence[Image]) -> list[str]:
    """Return what each source's preview or result has lost besides noise."""
    return _told(viewer, sources, lambda _, after: after.metadata["repairs"])


def use_of_time(viewer: Any, sources: Sequence[Image]) -> list[str]:
    """Return what the other frames have bought each source's preview or result."""
    return _told(viewer, sources, lambda _, after: after.metadata["plan"].on_time)


def _told(
    viewer: Any, sources: Sequence[Image], about: Callable[[Image, Image], Sequence[str]]
) -> list[str]:
    """Return each sentence once. It names its sources, unless it is about the first and all."""
    afters = {x: after for x in sources if (after := after_of(viewer, x)) is not None}
    return [
        words
        if len(names) == len(afters) and sources[0] in afters
        else f"{', '.join(names)}: {words}"
        for words, names in grouped({x.name: about(x, afters[x]) for x in afters}).items()
    ]


def _of_the_picture(viewer: Any, source: Image, after: Image) -> list[str]:
    top = on_show(viewer, source)
    if top is not None and top is not after and role_of(top) == role_of(after):
        return [f"{top.name} is on show, but the buttons act on {after.name}, which is selected."]
    if not after.visible:
        return []
    for other in [x for x in covering(viewer, after) if role_of(x) is None]:
        return [f"{other.name} lies above the {role_of(after)} and covers it. Hide it to see."]
    if role_of(after) == "result" and recall(after, "region") and not source.visible:
        return ["Only the denoised part is on show. Show before brings back the whole image."]
    return []
