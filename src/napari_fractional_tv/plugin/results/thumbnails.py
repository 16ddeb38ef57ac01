"""Thumbnails for colour layers in floats, which napari takes to end at 1 and so draws white."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from ..layers.access import levels_of
from ..layers.view import shown_axes, slice_in_view


def mend_thumbnails(viewer: Any, layer: Image) -> None:
    """Follow each thumbnail that napari draws with one that heeds the contrast limits."""
    find_viewer = weakref.ref(viewer)

    def redraw(event: Any) -> None:
        layer, viewer = event.source, find_viewer()
        if viewer is not None and layer in viewer.layers and layer.visible:
            with layer.events.thumbnail.blocker(redraw):
                layer.thumbnail = _thumbnail(viewer, layer)

    layer.events.thumbnail.connect(redraw)


def _thumbnail(viewer: Any, layer: Image) -> Any:
    coarsest, full = levels_of(layer)[-1], layer.data.shape
    shown, plane = shown_axes(viewer, layer), slice_in_view(viewer, layer)
    step = -(-max(coarsest.shape[axis] for axis in shown) // len(layer.thumbnail))
    index = tuple(
        slice(None, None, step) if axis in shown else plane[axis].start * n // full[axis]
        for axis, n in enumerate(coarsest.shape[:-1])
    )
    colours = np.nan_to_num(np.asarray(coarsest[index]))[..., :3]
    colours = np.interp(colours, layer.contrast_limits, (0, 1))
    return np.dstack([colours, np.full(colours.shape[:2], layer.opacity)])
