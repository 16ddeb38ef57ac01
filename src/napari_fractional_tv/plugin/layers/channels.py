"""Finds the layers that are the channels, or other parts, of one image."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ...files.records import channel_settings
from ...inputs.arrays import is_lazy
from ...inputs.axes import letter_of
from ...inputs.settings import Settings
from .access import levels_of
from .geometry import axes_hint
from .origin import Origin, opened_as, origin_of, path_of, trace_files
from .ties import id_of, images, recall, remember, role_of, sources

_PART = re.compile(r"(.*) layer (\d+)")
#: What napari adds to a name that is taken.
_NUMBER = re.compile(r" \[\d+\]$")
_NOUNS = {"C": "channel", "T": "time point", "Z": "plane"}
#: More parts than this are not called channels on a guess.
_MOST_GUESSED = 4


class _Place(NamedTuple):
    """What a layer is a part of, and a number that puts the parts in order."""

    image: Hashable
    order: int


def note_sources(viewer: Any) -> None:
    """Keep on each layer what napari would lose if it were split, duplicated or renamed."""
    trace_files(viewer)
    for layer in [x for x in images(viewer) if role_of(x) is None]:
        known: dict[str, Any] = {}
        if any(letters := tuple(map(letter_of, layer.axis_labels))):
            known["labelled"] = letters
        if part := _PART.fullmatch(layer.name):
            known["part"] = (id_of(layer), part[1], int(part[2]))
        if any(recall(layer, key) != value for key, value in known.items()):
            remember(layer, **known)


def channels_of(viewer: Any, source: Image) -> list[Image]:
    """Return the sources that were split from one image with `source`, in the image's order."""
    if role_of(source) is not None or source not in viewer.layers:
        return [source]
    alike = [x for x in sources(viewer) if not role_of(x) and x.data.shape == source.data.shape]
    for place_of in (_by_reader, _by_name, _by_origin):
        if (own := place_of(viewer, source)) is None:
            continue
        places = [(place_of(viewer, layer), layer) for layer in (*reversed(alike), source)]
        parts = {at.order: layer for at, layer in places if at and at.image == own.image}
        found = [parts[order] for order in sorted(parts)]
        if place_of is _by_reader or (
            len(found) > 1 and (place_of is _by_name or _drawn_together(found))
        ):
            return found
    return [source]


def in_order(sources: dict[Image, Image]) -> list[Image]:
    """Return layers in the order of their sources, if those are the parts of one image."""
    places = {
        x: _by_reader(None, source) or _by_name(None, source) for x, source in sources.items()
    }
    if len({place and place.image for place in places.values()}) > 1:
        return list(sources)
    return sorted(sources, key=lambda layer: places[layer] or ())


def split_along(parts: list[Image]) -> tuple[str, str]:
    """Return the letter of the axis that would join some layers, and what to call one of them."""
    first, origin = parts[0], origin_of(parts[0])
    if not _by_name(None, first) or opened_as(first):
        return "C", _NOUNS["C"]
    before: Any = ((recall(first, "axes") or [()])[0], recall(first, "labelled") or ())
    known = [letters[0] for letters in before if len(letters) == first.ndim + 1]
    for letter in (*known, origin.split if origin else ""):
        if letter in _NOUNS:
            return letter, _NOUNS[letter]
    return "C", _NOUNS["C"] if len(parts) <= _MOST_GUESSED else "layer"


def place_in_file(layer: Image, origin: Origin) -> dict[str, int]:
    """Return a layer's index along the axes of its file that it lacks, as far as that is known."""
    place, split = {}, origin.split.upper()
    if "C" in split and (opened := recall(layer, "opened")):
        place["C"] = opened["channel"]
    rest = [letter for letter in split if letter not in place]
    if len(rest) == 1 and (part := _by_name(None, layer)):
        place[rest[0]] = part.order
    return place


def own_settings(viewer: Any, source: Image, settings: Settings) -> Settings:
    """Return the settings for a source, whose image they may hold values for each channel of."""
    channels = channels_of(viewer, source)
    opened = opened_as(source)
    if opened:
        channel, count = opened["channel"], opened["channels"]
    else:
        channel, count = channels.index(source), len(channels)
    stored = len(settings.choices or ())
    holds_channels = source.rgb or "C" in axes_hint(source).upper()
    if count > 1 and stored not in (0, 1, count) and not holds_channels:
        raise ValueError(
            f"The loaded values are for {stored} channels, but {image_name(source)} has {count}. "
            "Untick Use the loaded values exactly, or load the settings of such an image."
        )
    return channel_settings(settings, channel, count)


def channel_name(layer: Image) -> str:
    """Return the file's name for a channel, unless the user has given the layer one."""
    if (opened := opened_as(layer)) and _NUMBER.sub("", layer.name) == opened["names"]["layer"]:
        return str(opened["names"]["channel"])
    part, origin = _PART.fullmatch(layer.name), origin_of(layer)
    names = origin.series.channel_names if origin and origin.split.upper() == "C" else ()
    return (names[int(part[2])] if part and int(part[2]) < len(names) else "") or str(layer.name)


def short_names(layers: Sequence[Image]) -> dict[Image, str]:
    """Return the names of the channels if those tell the layers apart, or else of the layers."""
    names = {
        layer: channel_name(layer) or f"Channel {opened['channel']}"
        for layer in layers
        if (opened := opened_as(layer)) and opened["channels"] > 1
    }
    if len(set(names.values())) < len(layers):
        return {layer: layer.name for layer in layers}
    return names


def has_lost_its_file(layer: Image) -> bool:
    """Tell whether a layer was split from one whose file, if it had any, is not known."""
    return bool(_PART.fullmatch(layer.name)) and path_of(layer) is None


def image_name(channel: Image) -> str:
    """Return the name of the layer that a channel was split from, or else its own."""
    if opened := opened_as(channel):
        return str(opened["names"]["image"])
    return str(place.image if (place := _by_name(None, channel)) else channel.name)


def _drawn_together(layers: list[Image]) -> bool:
    """Tell channels from crops of one array, or from a file that was opened twice."""
    colours = {layer.colormap.name for layer in layers}
    return len(colours) > 1 or any(layer.blending == "additive" for layer in layers)


def _by_reader(viewer: Any, layer: Image) -> _Place | None:
    opened = opened_as(layer)
    return _Place(opened["token"], opened["channel"]) if opened else None


def _by_name(viewer: Any, layer: Image) -> _Place | None:
    """Split Stack numbers the parts."""
    if part := _PART.fullmatch(layer.name):
        return _Place(part[1], int(part[2]))
    owner, image, order = recall(layer, "part") or (None, "", 0)
    return _Place(image, order) if owner == id_of(layer) else None


def _by_origin(viewer: Any, layer: Image) -> _Place | None:
    """Other readers add the channels of a file in turn, and napari those of an array."""
    data = levels_of(layer)[0]
    cut_from: Hashable = None
    if is_lazy(data):
        cut_from = frozenset(data.dask.dependencies[data.name])
    elif isinstance(data, np.ndarray) and data.base is not None:
        cut_from = (id(data.base), data.strides)  # views of one array
    origin = layer.source.path or cut_from
    return _Place(origin, viewer.layers.index(layer)) if origin else None
