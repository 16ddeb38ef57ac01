"""The part of a layer that is in view, or inside drawn shapes."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from ...support.regions import Array, Region, shape_of, whole
from ..compat import camera_of, canvas_size, world_units

WHOLE, SLICE, VIEW, BOX = "Whole layer", "Slice in view", "Region in view", "Box round shapes"
#: The parts of a layer that can be worked on.
PARTS = (WHOLE, SLICE, VIEW, BOX)
#: The view of a region is this many times as wide as the region, and has at least so many pixels.
_CONTEXT, _LEAST_VIEW = 3, 64


def middle(region: Region, side: int) -> Region:
    """Return the centre of `region`, at most `side` along each axis."""
    excess = [max(0, n - side) for n in shape_of(region)]
    return tuple(
        slice(p.start + e // 2, p.stop - (e - e // 2)) for p, e in zip(region, excess, strict=True)
    )


def central_sample(shape: tuple[int, ...], pixels: int) -> Region:
    """Return all of an image, or as much of its centre as `pixels` allows."""
    region, side = whole(shape), max(shape)
    while prod(shape_of(region)) > pixels and side > 1:
        side = side * 3 // 4
        region = middle(region, side)
    return region


def shown_axes(viewer: Any, layer: Image, count: int = 2) -> list[int]:
    """Return the axes of the layer that span the canvas: two, or three of a volume."""
    offset = viewer.dims.ndim - layer.ndim
    return sorted([axis - offset for axis in viewer.dims.order if axis >= offset][-count:])


def _to_data(layer: Image, world: Any, units: Any) -> Array:
    """Return a point in the layer's pixels. The point may count in other units than the layer."""
    return np.asarray(layer.world_to_data(_converted(world[-layer.ndim :], units, layer.units)))


def _converted(point: Any, units: Any, new_units: Any) -> Array:
    point = np.array(point, float)
    pairs = zip(units[::-1][: len(point)], new_units[::-1], strict=False)
    for axis, (old, new) in enumerate(pairs, 1):
        if old != new and old.is_compatible_with(new):
            point[-axis] *= (1 * old).to(new).magnitude
    return point


def pixel_map(viewer: Any, layer: Any, other: Any) -> tuple[Array, Array]:
    """Return the matrix and the offset that lead from a layer's pixels to the other's beneath them.

    They take the axes that both layers have. The sliders give those that only the other has.
    """
    shared = min(layer.ndim, other.ndim)
    sliders = _to_data(other, viewer.dims.point, world_units(viewer))[:-shared]

    def beneath(pixel: Array) -> Array:
        own = layer.data_to_world((*[0] * (layer.ndim - shared), *pixel))
        world = (*viewer.dims.point[: -layer.ndim], *own)
        return np.array([*sliders, *_to_data(other, world, layer.units)[-shared:]])

    offset = beneath(np.zeros(shared))
    return np.transpose([beneath(step) - offset for step in np.eye(shared)]), offset


def go_to(viewer: Any, layer: Image, box: Region, axes: Sequence[int]) -> None:
    """Show a box of a layer's pixels in the middle of the canvas. Only some `axes` are moved."""
    dims, camera, box = viewer.dims, camera_of(viewer), box[: layer.ndim]
    centre = np.array([(part.start + part.stop - 1) / 2 for part in box])
    shown = shown_axes(viewer, layer, dims.ndisplay)
    centre = np.where(np.isin(range(layer.ndim), shown), centre, np.floor(centre))
    sides = np.maximum(_CONTEXT * np.array(shape_of(box)), _LEAST_VIEW)
    corner = centre + np.where(np.isin(range(layer.ndim), shown[-2:]), sides, 0)
    at, beyond = (
        _converted(layer.data_to_world(point), layer.units, world_units(viewer))
        for point in (centre, corner)
    )
    point, first = np.array(dims.point, float), dims.ndim - layer.ndim
    point[[first + axis for axis in axes]] = at[list(axes)]
    for axis in dims.not_displayed:
        dims.set_point(axis, point[axis])
    camera.center = tuple(point[list(dims.displayed)])
    camera.zoom = min(canvas_size(viewer)) / np.abs(beyond - at).max()


def slice_in_view(viewer: Any, layer: Image, count: int = 2) -> Region:
    """Return the whole plane that the sliders select, or the volume if `count` is 3."""
    point = _to_data(layer, viewer.dims.point, world_units(viewer))
    region = list(whole(layer.data.shape))
    for axis in set(range(layer.ndim)) - set(shown_axes(viewer, layer, count)):
        index = int(np.clip(round(point[axis]), 0, layer.data.shape[axis] - 1))
        region[axis] = slice(index, index + 1)
    return tuple(region)


def sliced_by_napari(viewer: Any, layer: Image) -> Region:
    """Return what napari reads to draw the layer, which is empty if the sliders are past it."""
    dims, region = viewer.dims, list(whole(layer.data.shape))
    thick = layer.projection_mode != "none"
    margins = (-np.array(dims.margin_left), np.array(dims.margin_right))
    ends = [_to_data(layer, dims.point + thick * margin, world_units(viewer)) for margin in margins]
    for axis in set(range(layer.ndim)) - set(shown_axes(viewer, layer, dims.ndisplay)):
        low, high = sorted(round(end[axis]) for end in ends)
        region[axis] = slice(*np.clip((low, high + 1), 0, layer.data.shape[axis]).tolist())
    return tuple(region)


def region_in_view(viewer: Any, layer: Image) -> Region:
    """Return the part of the slice that is on the canvas."""
    region, camera = list(slice_in_view(viewer, layer)), camera_of(viewer)
    if viewer.dims.ndisplay == 2:
        half = np.array(canvas_size(viewer)) / camera.zoom / 2
        corners = []
        for signs in product((-1, 1), repeat=2):
            world = np.array(viewer.dims.point, float)
            world[list(viewer.dims.displayed)] = np.array(camera.center[-2:]) + signs * half
            corners.append(_to_data(layer, world, world_units(viewer)))
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        for axis in shown_axes(viewer, layer):
            n = region[axis].stop
            start = int(np.clip(np.floor(low[axis]), 0, n - 1))
            region[axis] = slice(start, int(np.clip(np.ceil(high[axis]) + 1, start + 1, n)))
    return tuple(region)


def pixel_at(viewer: Any, layer: Image, position: Any) -> tuple[int, ...] | None:
    """Return the index of the layer's pixel at a place on the canvas, in the slice in view."""
    point = _to_data(layer, position, world_units(viewer))
    index = [part.start for part in slice_in_view(viewer, layer)[: layer.ndim]]
    for axis in shown_axes(viewer, layer):
        index[axis] = round(point[axis])
    return (
        tuple(index)
        if all(0 <= k < n for k, n in zip(index, layer.data.shape, strict=False))
        else None
    )


def vertices_on(viewer: Any, layer: Image, shapes: Shapes, index: int) -> Array:
    """Return a shape's vertices in the layer's pixels. The sliders give axes that it lacks."""
    beyond = max(0, layer.ndim - shapes.ndim)
    sliders = _to_data(layer, viewer.dims.point, world_units(viewer))
    points = []
    for vertex in shapes.data[index]:
        world = (*viewer.dims.point[: -shapes.ndim], *shapes.data_to_world(vertex))
        points.append((*sliders[:beyond], *_to_data(layer, world, shapes.units)[beyond:]))
    return np.array(points)


def box_round_shapes(viewer: Any, layer: Image) -> Region:
    """Return the box round the selected shapes, or else all, of the selected or top Shapes layer.

    Shapes that lie in one plane mark that area in every plane.
    """
    drawn = [x for x in reversed(viewer.layers) if isinstance(x, Shapes) and len(x.data)]
    if not drawn:
        raise ValueError("No shape is drawn. Add a Shapes layer and draw round the part you want.")
    shapes = max(drawn, key=lambda x: (x in viewer.layers.selection, bool(x.selected_data)))
    chosen = shapes.selected_data or range(len(shapes.data))
    points = np.concatenate([vertices_on(viewer, layer, shapes, k) for k in chosen])
    # A pixel reaches half a step beyond its index. The rounding drops errors of the transforms.
    low = np.floor(np.round(np.min(points, axis=0), 3) + 0.5).astype(int)
    high = np.maximum(np.ceil(np.round(np.max(points, axis=0), 3) + 0.5).astype(int), low + 1)
    region, shown = list(whole(layer.data.shape)), shown_axes(viewer, layer)
    for axis in range(layer.ndim):
        if axis in shown or high[axis] - low[axis] > 1:
            region[axis] = slice(max(0, int(low[axis])), min(region[axis].stop, int(high[axis])))
    if min(shape_of(tuple(region))) < 1:
        raise ValueError(f"The shapes lie outside {layer.name}. Draw them over the image.")
    return tuple(region)


def part_of(viewer: Any, layer: Image, part: str) -> Region:
    """Return one of the `PARTS` of a layer. In 3-D the volume is what is in view."""
    if part == WHOLE:
        return whole(layer.data.shape)
    if part == BOX:
        return box_round_shapes(viewer, layer)
    if part == VIEW and viewer.dims.ndisplay == 2:
        return region_in_view(viewer, layer)
    return slice_in_view(viewer, layer, viewer.dims.ndisplay)


def region_words(region: Region, shape: tuple[int, ...]) -> str:
    """Return a region as NumPy would index it, as in ``[4, 10:90, :]``."""
    parts = (
        ":" if length == n else str(p.start) if length == 1 else f"{p.start}:{p.stop}"
        for p, length, n in zip(region, shape_of(region), shape, strict=True)
    )
    return f"[{', '.join(parts)}]"
