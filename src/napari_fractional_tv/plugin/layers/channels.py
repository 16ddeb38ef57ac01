"""Finds the layers that are the channels of one image."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ...inputs.arrays import is_lazy
from .access import levels_of
from .origin import origin_of, path_of
from .ties import role_of, sources

_PART = re.compile(r"(.*) layer (\d+)")


class _Place(NamedTuple):
    """What a layer is a part of, and a number that puts the parts in order."""

    image: Hashable
    order: int


def channels_of(viewer: Any, source: Image) -> list[Image]:
    """Return the sources that were split from one image with `source`, in the image's order."""
    if role_of(source) is not None or source not in viewer.layers:
        return [source]
    alike = [x for x in sources(viewer) if not role_of(x) and x.data.shape == source.data.shape]
    for place_of in (_by_memory, _by_name, _by_origin):
        if (own := place_of(viewer, source)) is None:
            continue
        places = [(place_of(viewer, layer), layer) for layer in (*alike, source)]
        parts = {at.order: layer for at, layer in places if at and at.image == own.image}
        found = [parts[order] for order in sorted(parts)]
        if len(found) > 1 and (place_of is _by_name or _drawn_together(found)):
            return found
    return [source]


def channel_name(layer: Image) -> str:
    """Return the layer's name, or the file's name for the channel if napari only numbered it."""
    part, origin = _PART.fullmatch(layer.name), origin_of(layer)
    names = origin.series.channel_names if origin and origin.split.upper() == "C" else ()
    return (names[int(part[2])] if part and int(part[2]) < len(names) else "") or str(layer.name)


def has_lost_its_file(layer: Image) -> bool:
    """Tell whether a layer was split from one whose file, if it had any, is not known."""
    return bool(_PART.fullmatch(layer.name)) and path_of(layer) is None


def image_name(channel: Image) -> str:
    """Return the name of the layer that a channel was split from, or else its own."""
    return part[1] if (part := _PART.fullmatch(channel.name)) else str(channel.name)


def _drawn_together(layers: list[Image]) -> bool:
    """Tell channels from crops of one array, or from a file that was opened twice."""
    colours = {layer.colormap.name for layer in layers}
    return len(colours) > 1 or any(layer.blending == "additive" for layer in layers)


def _by_memory(viewer: Any, layer: Image) -> _Place | None:
    """Splitting a NumPy array gives views of it."""
    data = levels_of(layer)[0]
    if not isinstance(data, np.ndarray) or data.base is None:
        return None
    return _Place((id(data.base), data.strides), data.ctypes.data)


def _by_name(viewer: Any, layer: Image) -> _Place | None:
    part = _PART.fullmatch(layer.name)
    return _Place(part[1], int(part[2])) if part else None


def _by_origin(viewer: Any, layer: Image) -> _Place | None:
    """A reader adds the channels of a file in turn, and napari those of a dask array."""
    data = levels_of(layer)[0]
    cut_from = frozenset(data.dask.dependencies[data.name]) if is_lazy(data) else None
    origin = layer.source.path or cut_from
    return _Place(origin, viewer.layers.index(layer)) if origin else None
