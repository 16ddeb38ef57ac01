"""Layers other than results that go with an image: noisy copies, and what studies give."""

from typing import Any

from napari.layers import Image

from ...support.regions import Array, Region, whole
from ..layers.access import layer_like
from ..layers.geometry import inherit_geometry
from ..layers.ties import remember, role_of, source_of, tie, versions
from .stacking import insert, show, uncover


def add_noisy(viewer: Any, clean: Image, data: Array, recipe: str = "") -> Image:
    """Add a noisy copy that remembers the clean layer. A further one is named by its recipe."""
    further = any(role_of(layer) == "noisy" for layer in versions(viewer, clean))
    new = layer_like(clean, data, f"noisy ({recipe})" if further and recipe else "noisy")
    tie(new, "noisy", clean=clean)
    inherit_geometry(clean, new)
    return _add(viewer, new, shown=True)


def add_study(
    viewer: Any,
    source: Image,
    data: Array,
    suffix: str,
    region: Region | None = None,
    shown: bool = True,
    **options: Any,
) -> Image:
    """Add an image that a study made of a source, or of a region of it."""
    new = layer_like(source, data, suffix, region, **options)
    tie(new, "study", source=source)
    remember(new, region=None if region == whole(source.data.shape) else region)
    return _add(viewer, new, shown)


def _add(viewer: Any, layer: Image, shown: bool) -> Image:
    insert(viewer, layer, select=shown)
    if shown:
        show(viewer, layer)
        uncover(viewer, [source_of(viewer, layer)])
    return layer
