"""The pixels of one plane that a point or a drawn shape marks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from skimage.draw import line, polygon

from ...support.regions import Array, Region, whole
from .view import shown_axes, slice_in_view, vertices_on

#: The kinds of shape that have no inside.
LINES = ("line", "path")


@dataclass(frozen=True, eq=False)
class Area:
    """A box in a layer, and which of its pixels count."""

    name: str
    box: Region
    mask: Array


def area_of(name: str, is_rgb: bool, pixels: Array) -> Area:
    """`pixels` has a row of indices for each. A colour image's opacity is left out."""
    low, high = pixels.min(axis=0), pixels.max(axis=0) + 1
    mask = np.zeros(high - low, bool)
    mask[tuple((pixels - low).T)] = True
    box = tuple(map(slice, low.tolist(), high.tolist()))
    return Area(name, box + whole([3] * is_rgb), mask[..., None] if is_rgb else mask)


def point_area(name: str, layer: Image, index: tuple[int, ...]) -> Area:
    """Return one pixel as an area."""
    return area_of(name, layer.rgb, np.array([index]))


def selected_shapes(viewer: Any) -> dict[Shapes, list[int]]:
    """Return the selected shapes of each selected Shapes layer that has some."""
    layers = [x for x in viewer.layers if isinstance(x, Shapes) and x in viewer.layers.selection]
    picked = {x: [k for k in sorted(x.selected_data) if k < x.nshapes] for x in layers}
    return {layer: indices for layer, indices in picked.items() if indices}


def pixels_along(viewer: Any, layer: Image, shapes: Shapes, index: int) -> tuple[Array, Array]:
    """Return the pixels that a line crosses in the slice in view, and the line's place at each.

    Both have a row for each pixel, in the order of the line.
    """
    shown, size = shown_axes(viewer, layer), np.array(layer.data.shape[: layer.ndim])
    corners = np.round(vertices_on(viewer, layer, shapes, index)[:, shown], 3)
    legs = [corners[:1]]
    for start, end in pairwise(corners):
        steps = max(round(np.abs(end - start).max()), 1)
        legs.append(np.linspace(start, end, steps + 1)[1:])
    in_view = [float(part.start) for part in slice_in_view(viewer, layer)[: layer.ndim]]
    places = np.tile(in_view, (sum(map(len, legs)), 1))
    places[:, shown] = np.concatenate(legs)
    pixels = np.floor(places + 0.5).astype(int)
    inside = ((pixels >= 0) & (pixels < size)).all(axis=1)
    return pixels[inside], places[inside]


def shape_areas(
    viewer: Any, layer: Image, shapes: Shapes, indices: Sequence[int]
) -> Iterator[Area | None]:
    """Read the layers now, and yield the pixels of each shape, or None if it misses the layer."""
    shown, size = shown_axes(viewer, layer), np.array(layer.data.shape[: layer.ndim])
    kinds, name, is_rgb = shapes.shape_type, shapes.name, layer.rgb
    vertices = [vertices_on(viewer, layer, shapes, index) for index in indices]

    def areas() -> Iterator[Area | None]:
        for index, points in zip(indices, vertices, strict=True):
            pixels = _covered(points, kinds[index], shown, size)
            yield area_of(f"{name} {index + 1}", is_rgb, pixels) if len(pixels) else None

    return areas()


def _covered(points: Array, kind: str, shown: list[int], size: Array) -> Array:
    """Return the pixels inside a shape or along a line."""
    outline = np.round(points[:, shown], 3)  # without the errors of the transforms
    if kind == "ellipse":  # its vertices are the corners of its box
        turn = np.linspace(0, 2 * np.pi, 90)[:, None]
        across, along = (outline[[1, 3]] - outline[0]) / 2
        outline = outline.mean(axis=0) + np.cos(turn) * across + np.sin(turn) * along
    if kind in LINES:
        legs = [line(*a, *b) for a, b in pairwise(np.rint(outline).astype(int))]
        inside = np.concatenate(legs, axis=1).T
    else:
        inside = np.transpose(polygon(*outline.T, size[shown]))
    if not len(inside):  # it lies between the pixels' centres
        inside = np.rint(outline.mean(axis=0, keepdims=True))
    pixels = np.tile(np.clip(np.rint(points[0]), 0, size - 1).astype(int), (len(inside), 1))
    pixels[:, shown] = inside
    return pixels[((pixels >= 0) & (pixels < size)).all(axis=1)]
