"""Where a new layer goes, and which of the layers that picture one image is on show.

Besides those, only an image that would be taken for the result is ever hidden: see `uncover`.
"""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import SignalInstance

from ..compat import grid_of, make_canvas_current
from ..compute.slabs import slabs_behind
from ..layers.access import PLACE, levels_of, placement
from ..layers.ties import (
    derived,
    id_of,
    images,
    is_outline,
    linked,
    recall,
    reference_of,
    remember,
    role_of,
    source_of,
    versions,
)
from ..layers.view import sliced_by_napari
from ..layers.watch import watch_of
from ..session import one_per_viewer
from .thumbnails import mend_thumbnails

#: Fires at the end of `rearranging`.
rearranged = one_per_viewer(lambda viewer: SignalInstance())
_rearranging: "weakref.WeakSet[Any]" = weakref.WeakSet()


def on_show(viewer: Any, layer: Image) -> Image | None:
    """Return the topmost of a layer's versions that is visible."""
    return next((x for x in reversed(versions(viewer, layer)) if x.visible), None)


def drawn_now(viewer: Any, source: Image) -> Image:
    """Return the layer whose contrast and colours the user sees a source's image in."""
    return next((x for x in reversed(derived(viewer, source, "result")) if x.visible), source)


def is_opaque(layer: Image, flat: bool = False) -> bool:
    """Tell whether the layer hides all that lies beneath it: in any view, or in a `flat` one."""
    if layer.opacity < 1 or layer.colormap.colors[:, 3].min() < 1:
        return False
    if layer.rgb and layer.data.shape[-1] == 4:
        return False
    if flat or layer.ndim == 2 or recall(layer, "region"):
        return layer.blending in ("opaque", "translucent", "translucent_no_depth")
    # In 3-D, volumes that are tested for depth or drawn as surfaces show through each other.
    return bool(layer.blending == "translucent_no_depth" and layer.rendering == "mip")


def covering(viewer: Any, layer: Image) -> list[Image]:
    """Return the other images that lie over most of a layer and hide it."""
    if _side_by_side(viewer):
        return []
    above = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    shown = [x for x in above if isinstance(x, Image) and x.visible]
    flat = viewer.dims.ndisplay == 2
    return [x for x in shown if is_opaque(x, flat) and _lies_over(x, layer)]


def _lies_over(other: Image, layer: Image) -> bool:
    (low, high), (own_low, own_high) = (x.extent.world[:, -2:] for x in (other, layer))
    shared = np.minimum(high, own_high) - np.maximum(low, own_low)
    return bool((shared >= 0).all() and 2 * shared.prod() >= (own_high - own_low).prod())


def uncover(viewer: Any, sources: Sequence[Image]) -> list[Image]:
    """Hide the images that cover what some sources have on show, and references that mix with it.

    They are returned. They come back with `reveal`, or when the source's last result goes.
    """
    tops = {source: top for source in sources if (top := on_show(viewer, source)) is not None}
    spared = {x for source in sources for x in versions(viewer, source) if role_of(x) != "map"}
    hidden = []
    for source, top in () if _side_by_side(viewer) else tops.items():
        covers = [x for x in covering(viewer, top) if x not in spared]
        # What is added to a cover, as its further channels are, goes with it.
        above = list(viewer.layers)[viewer.layers.index(covers[0]) :] if covers else ()
        others = [x for x in above if isinstance(x, Image) and x.visible and _lies_over(x, top)]
        truth = reference_of(viewer, source)
        if truth is not None and truth.visible and _lies_over(truth, top):
            beneath = viewer.layers.index(truth) < viewer.layers.index(top)
            others += [] if beneath and is_opaque(top, viewer.dims.ndisplay == 2) else [truth]
        if others := [x for x in dict.fromkeys(others) if x not in spared]:
            for other in others:
                other.visible = False
            remember(source, uncovered=(*(recall(source, "uncovered") or ()), *map(id_of, others)))
            hidden += others
    return hidden


def reveal(viewer: Any, sources: Sequence[Image]) -> None:
    """Bring back what `uncover` hid of some sources, and what it hid with them."""
    own = {id_of(x) for x in viewer.layers if source_of(viewer, x) in sources and not x.visible}
    for other in images(viewer):
        if own & {*(recall(other, "uncovered") or ())}:
            _cover_again(viewer, other)


def _cover_again(viewer: Any, source: Image) -> None:
    if hid := recall(source, "uncovered"):
        remember(source, uncovered=())
        for layer in images(viewer):
            if id_of(layer) in hid and not layer.visible and _is_ready(viewer, layer):
                layer.visible = True


def insert(viewer: Any, layer: Image, index: int | None = None, select: bool = True) -> None:
    """Add a tied layer at an index, or else directly above its source."""
    layers = viewer.layers
    _looked_after(viewer)
    if layer.rgb and layer.dtype != np.uint8:
        mend_thumbnails(viewer, layer)
    if layer.rgb and layer.ndim < viewer.dims.ndisplay:  # napari 0.9.2 fails on a hidden one
        layer.visible = True
    selected = list(layers.selection)
    with rearranging(viewer):
        layers.insert(_place_for(viewer, layer) if index is None else index, layer)
        if not select:
            layers.selection = selected


def adopt(viewer: Any, layer: Image) -> None:
    """Move an open layer, which has just been tied, to where `insert` would have put it."""
    layers = viewer.layers
    _looked_after(viewer)
    selected = list(layers.selection)
    with rearranging(viewer):
        layers.move(layers.index(layer), _place_for(viewer, layer))
        layers.selection = selected


@contextmanager
def rearranging(viewer: Any) -> Iterator[None]:
    """Make several changes to the layers count as one, for all that follows the selection."""
    if viewer in _rearranging:
        yield
        return
    selection = viewer.layers.selection
    picked = {layer: set(getattr(layer, "selected_data", ())) for layer in selection}
    _rearranging.add(viewer)
    try:
        yield
    finally:
        _rearranging.discard(viewer)
        for layer, items in picked.items():
            if items and layer in selection:  # Shapes forget them while another layer is active
                layer.selected_data = items
        rearranged(viewer).emit()


def is_rearranging(viewer: Any) -> bool:
    """Tell whether the selection is in passing, and not the user's."""
    return viewer in _rearranging


def _place_for(viewer: Any, layer: Image) -> int:
    """Return the index above the layer that it was made from, and above its earlier results."""
    layers = list(viewer.layers)
    noisy = role_of(layer) == "noisy"
    if (base := linked(viewer, layer, "clean" if noisy else "source")) is None:
        return len(layers)
    own = [x for x in versions(viewer, layer) if noisy or source_of(viewer, x) is base]
    index = layers.index(base) + 1
    while index < len(layers) and layers[index] in own:
        index += 1
    return index


def show(viewer: Any, layer: Image, alone: bool = False) -> None:
    """Put a layer on show, and hide those of its versions that would cover it or shine through.

    If it is to be `alone`, nothing but its source stays visible beneath it.
    """
    if is_outline(layer):
        layer.visible = True
        return
    own, source = versions(viewer, layer), source_of(viewer, layer)
    below = own[: own.index(layer)] if is_opaque(layer) else []
    harmless = [x for x in below if x is source or not alone]
    hidden = [x for x in own if x.visible and x is not layer and x not in harmless]
    if hidden and not _side_by_side(viewer):
        for other in hidden:
            other.visible = False
        remember(layer, hid=tuple(map(id_of, hidden)))
    surroundings = [source] if recall(layer, "region") and source in below else []
    for wanted in (*surroundings, layer):
        if not wanted.visible:
            wanted.visible = True


def withdraw(viewer: Any, layer: Image) -> None:
    """Hide a layer that is on show, and bring back what it hid."""
    if layer.visible:
        layer.visible = False
        _bring_back(viewer, layer)


def _bring_back(viewer: Any, layer: Image) -> None:
    if hid := recall(layer, "hid"):
        own = [x for x in versions(viewer, layer) if x is not layer]
        for other in [x for x in own if id_of(x) in hid and _is_ready(viewer, x)] or own[:1]:
            if not other.visible:
                other.visible = True


def _is_ready(viewer: Any, layer: Image) -> bool:
    """Tell whether a layer can be shown without solving anything."""
    slabs = slabs_behind(levels_of(layer)[0], sliced_by_napari(viewer, layer))
    return all(slab.solved for slab in slabs)


def _side_by_side(viewer: Any) -> bool:
    grid = grid_of(viewer)
    return bool(grid.enabled and abs(grid.stride) == 1)


def _look_after(viewer: Any) -> None:
    """From now on, keep the viewer's results in step with their sources."""
    find_viewer = weakref.ref(viewer)

    def on_change(event: Any) -> None:
        if (viewer := find_viewer()) is None:
            return
        if event.type in PLACE:
            _follow(viewer, event.source, event.type)
        elif event.type == "visible" and role_of(event.source) == "map":
            _uncover_map(viewer, event.source)
        elif event.type == "removed" and role_of(event.value):
            if event.value.visible:
                _bring_back(viewer, event.value)  # a channel must not vanish with its result
            source = source_of(viewer, event.value)
            if not any(derived(viewer, source, role) for role in ("result", "preview", "study")):
                _cover_again(viewer, source)

    watch_of(viewer).changed.connect(on_change)
    viewer.layers.events.removing.connect(make_canvas_current)


_looked_after = one_per_viewer(_look_after)


def _uncover_map(viewer: Any, layer: Image) -> None:
    """A click on a map's eye shows that map, also if it lies beneath that of another channel."""
    if layer.visible and layer in viewer.layers and not is_outline(layer):
        for other in covering(viewer, layer):
            if role_of(other) == "map":
                other.visible = False


def _follow(viewer: Any, moved: Image, what: str) -> None:
    """Results and their maps follow when their source is calibrated or moved."""
    for layer in images(viewer):
        base = {"result": "source", "map": "result"}.get(role_of(layer) or "")
        if base and recall(layer, base) == id_of(moved) and layer.ndim == moved.ndim:
            place = placement(moved, recall(layer, "region"))
            for name in (what, "translate"):
                setattr(layer, name, place[name])
