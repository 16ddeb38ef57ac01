"""The regions of an image that a Labels, Shapes or Points layer marks, as napari draws them."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Labels, Points, Shapes
from scipy import ndimage
from skimage.draw import ellipse

from ...inputs.arrays import as_lazy, is_lazy
from ...support.regions import Array, Region, overlap, relative, shape_of
from ...support.work import Work, at_once
from .areas import Area, area_of, shape_areas
from .view import pixel_map, shown_axes

MARKERS = (Labels, Shapes, Points)
#: Labels that are made as they are read come in chunks of up to this side.
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Marks:
    """Numbered regions. Labels keep their values, and shapes and points are counted from 1."""

    #: Label images with the image's axes, and a length of 1 along those that they hold for all of.
    #: There are several if some regions overlap.
    sheets: list[Any]
    #: By number, the box round each region, if that is known.
    boxes: dict[int, Region]

    def locate(self, number: int, within: Region) -> Work[Region | None]:
        """Return the box round a region, as far as that lies `within` a part of the image."""
        if number in self.boxes:
            return self.boxes[number]
        (sheet,) = self.sheets
        own = tuple(
            part if n > 1 else slice(0, 1) for part, n in zip(within, sheet.shape, strict=True)
        )
        low, high = np.array(sheet.shape), np.zeros(sheet.ndim, int)
        for piece in _pieces(own):
            found = np.argwhere(np.asarray(sheet[piece]) == number) + [p.start for p in piece]
            if len(found):
                low, high = np.minimum(low, found.min(0)), np.maximum(high, found.max(0) + 1)
            yield 0.0
        return tuple(map(slice, low.tolist(), high.tolist())) if high.any() else None


def _pieces(region: Region) -> Iterator[Region]:
    chunks = _chunks(shape_of(region))
    each = [
        [slice(k, min(k + n, part.stop)) for k in range(part.start, part.stop, n)]
        for part, n in zip(region, chunks, strict=True)
    ]
    return product(*each)


def _chunks(shape: Sequence[int]) -> tuple[int, ...]:
    """Split into squares along the last two long axes, and into single steps along the others."""
    plane = [axis for axis, n in enumerate(shape) if n > 3][-2:]
    return tuple(min(n, _CHUNK) if axis in plane else 1 for axis, n in enumerate(shape))


def marks_on(viewer: Any, image: Image, axes: str, layer: Any) -> Work[Marks]:
    """Read the layers now, and return work that never touches them and so is safe in a thread.

    A region holds for all channels, and all along the axes that its layer lacks.
    """
    lacking = range(max(image.ndim - layer.ndim, 0))
    if any(axes[axis] in "YX" for axis in lacking):
        raise ValueError(f"{layer.name} lacks the axis Y or X. Give it all axes of {image.name}.")
    if isinstance(layer, Labels):
        return at_once(Marks, [labels_on(viewer, image, layer)], {})
    shared = {*lacking, *(axis for axis, letter in enumerate(axes) if letter in "CS")}
    shape = tuple(1 if axis in shared else n for axis, n in enumerate(image.data.shape))
    areas_of = shape_areas if isinstance(layer, Shapes) else point_areas
    return _of_areas(areas_of(viewer, image, layer, range(len(layer.data))), shared, shape)


def labels_on(viewer: Any, image: Image, layer: Labels) -> Any:
    """Return the label under each pixel. An axis of the image that the labels lack has length 1."""
    labels = layer.data[0] if layer.multiscale else layer.data
    labels = labels if isinstance(labels, np.ndarray) or is_lazy(labels) else as_lazy(labels)
    matrix, offset = pixel_map(viewer, image, layer)
    own = tuple(image.data.shape[: image.ndim])[-layer.ndim :]
    shape = (*[1] * (image.ndim - len(own)), *own, *[1] * image.rgb)
    if labels.shape == own:
        furthest = np.abs(matrix - np.eye(len(own))) @ np.array(own) + np.abs(offset)
        if furthest.max() < 0.5:  # each pixel lies under its namesake
            return labels.reshape(shape)
    empty = da.zeros(own, dtype=labels.dtype, chunks=_chunks(own))
    look_up = partial(_look_up, labels, matrix, offset)
    return empty.map_blocks(look_up, meta=empty._meta, name=_new_name()).reshape(shape)


def _new_name() -> str:
    """Without a name, dask would read all that a function holds to make one."""
    return f"labels-{uuid.uuid4().hex}"


def _look_up(
    labels: Any, matrix: Array, offset: Array, block: Array, block_info: Any = None
) -> Array:
    corner = np.array([start for start, _ in block_info[0]["array-location"]])
    pixels = np.indices(block.shape).reshape(block.ndim, -1).T + corner
    under = np.floor(pixels @ matrix.T + offset + 0.5).astype(int)
    inside = ((under >= 0) & (under < labels.shape)).all(axis=1)
    found = np.zeros(block.size, block.dtype)
    if inside.any():
        low, high = under[inside].min(axis=0), under[inside].max(axis=0) + 1
        part = np.asarray(labels[tuple(map(slice, low, high))])
        found[inside] = part[tuple((under[inside] - low).T)]
    return found.reshape(block.shape)


def label_areas(viewer: Any, image: Image, layer: Labels, view: Region) -> dict[int, Area]:
    """Return the labels in a slice of the image."""
    labels = labels_on(viewer, image, layer)
    own = tuple(p if n > 1 else slice(0, 1) for p, n in zip(view, labels.shape, strict=True))
    plane = np.asarray(labels[own]).reshape(shape_of(own)[: image.ndim]).astype(np.int64)
    corner = [part.start for part in view[: image.ndim]]
    return {
        int(number): area_of(f"{layer.name} {number}", image.rgb, np.transpose(pixels) + corner)
        for number, pixels in ndimage.value_indices(plane, ignore_value=0).items()
    }


def point_areas(
    viewer: Any, image: Image, layer: Points, indices: Sequence[int]
) -> Iterator[Area | None]:
    """Read the layers now, and yield the disc that each point covers in its plane, if any."""
    matrix, offset = pixel_map(viewer, layer, image)
    centres = np.asarray(layer.data)[list(indices), -matrix.shape[1] :] @ matrix.T + offset
    shown, name, is_rgb = shown_axes(viewer, image), layer.name, image.rgb
    stretch = np.linalg.norm(matrix[shown], axis=1)
    radii = np.asarray(layer.size)[list(indices), None] / 2 * stretch
    size = np.array(image.data.shape[: image.ndim])

    def discs() -> Iterator[Area | None]:
        for index, centre, radius in zip(indices, centres, radii, strict=True):
            nearest = np.floor(centre + 0.5).astype(int)
            around = np.transpose(ellipse(*centre[shown], *np.maximum(radius, 0.5), size[shown]))
            pixels = np.tile(nearest, (len(around) + 1, 1))
            pixels[1:, shown] = around
            pixels = pixels[((pixels >= 0) & (pixels < size)).all(axis=1)]
            yield area_of(f"{name} {index + 1}", is_rgb, pixels) if len(pixels) else None

    return discs()


def _of_areas(
    areas: Iterator[Area | None], shared: set[int], shape: tuple[int, ...]
) -> Work[Marks]:
    """Put each area on the first sheet where it covers no other."""
    sheets: list[_Sheet] = []
    boxes = {}
    for number, area in enumerate(areas, 1):
        yield 0.0
        if area is None:
            continue
        box = tuple(slice(0, 1) if axis in shared else part for axis, part in enumerate(area.box))
        own = Area(area.name, box, area.mask.max(axis=tuple(shared), keepdims=True))
        if (sheet := next((one for one in sheets if one.has_room(own)), None)) is None:
            sheets.append(sheet := _Sheet(len(shape)))
        sheet.add(number, own)
        boxes[number] = box
    return Marks([sheet.as_array(shape) for sheet in sheets], boxes)


class _Sheet:
    """Areas that share no pixel. They are painted only where they are read."""

    def __init__(self, ndim: int) -> None:
        self._areas: list[tuple[int, Area]] = []
        self._starts, self._stops = np.zeros((2, 0, ndim), int)

    def add(self, number: int, area: Area) -> None:
        self._areas.append((number, area))
        self._starts = np.vstack([self._starts, [part.start for part in area.box]])
        self._stops = np.vstack([self._stops, [part.stop for part in area.box]])

    def has_room(self, area: Area) -> bool:
        return not self._painted(area.box)[area.mask].any()

    def as_array(self, shape: tuple[int, ...]) -> Any:
        def paint(_block: Array, block_info: Any = None) -> Array:
            return self._painted(tuple(slice(*ends) for ends in block_info[0]["array-location"]))

        empty = da.zeros(shape, dtype=np.int32, chunks=_chunks(shape))
        return empty.map_blocks(paint, meta=empty._meta, name=_new_name())

    def _painted(self, region: Region) -> Array:
        labels = np.zeros(shape_of(region), np.int32)
        starts, stops = [part.start for part in region], [part.stop for part in region]
        for k in np.flatnonzero(((self._starts < stops) & (self._stops > starts)).all(axis=1)):
            number, area = self._areas[k]
            common = overlap(area.box, region)
            labels[relative(common, region)][area.mask[relative(common, area.box)]] = number
        return labels
