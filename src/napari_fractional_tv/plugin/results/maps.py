"""The layers of a result's maps: how each kind is named and drawn, and where it lies."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image
from napari.utils import Colormap

from ..compat import is_locked, show_colour_bar
from ..compute.maps import ESTIMATE, SUPPORTED, Map
from ..layers.access import layer_like
from ..layers.ties import derived, id_of, recall, remember, source_of, tie
from .lazy_view import lazy_view_of
from .stacking import insert, on_show, rearranging

_DIVERGING = {"colors": ["#2166ac", "#f7f7f7", "#b2182b"], "name": "blue-white-red"}
#: For dark features, for nothing, and for bright features.
_OUTLINES = {"colors": ["#56b4e9ff", "#00000000", "#f0e442ff"], "name": "blue-clear-yellow"}


def add_maps(viewer: Any, maps: Sequence[Map]) -> list[Image]:
    """Add the maps of several channels, each in place of an earlier one.

    One map would cover the next, so only the first is shown, and lies on top. Outlines cover
    nothing, and are shown for all visible channels.
    """
    with rearranging(viewer):
        selected = list(viewer.layers.selection)
        layers = [_add_map(viewer, made) for made in reversed(maps)][::-1]
        if maps[0].kind == SUPPORTED:
            shown = [x for x in layers if x is layers[0] or on_show(viewer, x) is not None]
            viewer.layers.selection = [x for x in selected if x in viewer.layers] or layers[:1]
        else:
            shown = viewer.layers.selection = layers[:1]
        for layer in shown:
            lazy_view_of(viewer).show(layer)
    return layers


def _add_map(viewer: Any, made: Map) -> Image:
    """A map lies above all images, or they would tint it."""
    result, source = made.result, source_of(viewer, made.result)
    for old in derived(viewer, source, "map"):
        same = (recall(old, "result"), recall(old, "kind")) == (id_of(result), made.kind)
        if same and not is_locked(old):
            viewer.layers.remove(old)
    look: dict[str, Any] = {
        "colormap": _colormap(made.kind),
        "contrast_limits": made.limits,
        "rgb": False,
        "gamma": 1.0,
        "opacity": 1.0,
        "blending": "translucent_no_depth",
        "rendering": "mip",
    }
    if made.kind == SUPPORTED:
        look |= {"interpolation2d": "nearest", "projection_mode": "max"}
    new = layer_like(result, made.data, made.kind, **look)
    tie(new, "map", source=source, result=result)
    remember(new, kind=made.kind)
    above = (k + 1 for k, layer in enumerate(viewer.layers) if isinstance(layer, Image))
    insert(viewer, new, max(above, default=0))
    if made.kind != SUPPORTED:
        show_colour_bar(new)
    return new


def _colormap(kind: str) -> str | Colormap:
    if kind == SUPPORTED:
        return Colormap(**_OUTLINES)
    return {"SSIM": "viridis", ESTIMATE: "inferno"}.get(kind) or Colormap(**_DIVERGING)
