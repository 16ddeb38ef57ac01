"""The field of view that stands for a channel: one plane, before and after denoising."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod
from typing import Any

import numpy as np
from scipy.ndimage import laplace, uniform_filter

from ...automatic.sampling import spread
from ...defects.nodata import NoData
from ...support.regions import Array

#: The side of a field, at most. That is a whole frame of most cameras.
_WIDEST = 2048
#: The fields of a stack or a mosaic are looked at in rounds of a few, each from all over it.
_FIELDS_IN_A_ROUND, _ROUNDS = 4, 8
#: Detail is judged on the means of blocks of this side, in which little noise is left.
_BLOCK = 4
#: The side, in pixels, over which detail is summed. The smallest picture shows all of that.
NEIGHBOURHOOD = 64


@dataclass(frozen=True, eq=False)
class Field:
    """A plane of the input and of the result. Pixels without data hold the result's median."""

    before: Array
    after: Array
    #: For each block of pixels, how much detail the result shows there.
    detail: Array

    @cached_property
    def richest_place(self) -> list[int]:
        """The pixel with the most detail around it."""
        nearby = uniform_filter(self.detail, NEIGHBOURHOOD // _BLOCK, mode="constant")
        return [int(block) * _BLOCK for block in np.unravel_index(np.argmax(nearby), nearby.shape)]

    def strongest_detail(self) -> float:
        """Return the greatest `detail`, less what a lone pixel adds to it."""
        blocks = map(int, np.unravel_index(np.argmax(self.detail), self.detail.shape))
        around = tuple(slice(max(k - 1, 0) * _BLOCK, (k + 2) * _BLOCK) for k in blocks)
        return float(_detail_of(without_lone_pixels(self.after[around])).max())

    def richest_part(self, side: int) -> tuple[Array, Array]:
        """Return the square with the most detail, before and after."""
        region = []
        for centre, length in zip(self.richest_place, self.after.shape, strict=True):
            start = max(0, min(centre - side // 2, length - side))
            region.append(slice(start, start + side))
        return self.before[tuple(region)], self.after[tuple(region)]


def block_means(plane: Array, side: int) -> Array:
    """Return the means of square blocks. A plane that is thinner than a block gives one row."""
    height, width = (min(side, length) for length in plane.shape)
    rows, columns = plane.shape[0] // height, plane.shape[1] // width
    whole = plane[: rows * height, : columns * width]
    row_sums = whole.reshape(rows, height, -1).sum(axis=1)
    return row_sums.reshape(rows, columns, width) @ np.full(
        width, 1 / (height * width), plane.dtype
    )


def without_lone_pixels(plane: Array) -> Array:
    """Clip each pixel to the range of its neighbours. Optics spread a specimen over several."""
    padded = np.pad(plane, 1, mode="reflect")
    neighbours = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    return np.clip(plane, np.minimum.reduce(neighbours), np.maximum.reduce(neighbours))


def _detail_of(plane: Array) -> Array:
    return np.abs(laplace(block_means(plane, _BLOCK)))


def richest_fields(before: Any, after: Any, nodata: NoData | None) -> Iterator[Field]:
    """Yield the field with the most detail of each round, from the standard views of a channel."""
    *planes, height, width = before.shape
    grid = (*planes, ceil(height / _WIDEST), ceil(width / _WIDEST))
    places = spread(prod(grid), _FIELDS_IN_A_ROUND * _ROUNDS)
    rounds = ceil(len(places) / _FIELDS_IN_A_ROUND)
    for first in np.roll(range(rounds), -(rounds // 2)):  # begin away from the ends of a stack
        fields = []
        for place in places[first::rounds]:
            *plane, row, column = map(int, np.unravel_index(place, grid))
            index = (*plane, _window(row, height), _window(column, width))
            fields.append(_field(before[index], after[index], nodata))
        yield max(fields, key=lambda field: float(field.detail.mean()))


def _window(number: int, length: int) -> slice:
    start = max(0, min(number * _WIDEST, length - _WIDEST))
    return slice(start, start + _WIDEST)


def _field(raw: Any, denoised: Any, nodata: NoData | None) -> Field:
    dtype = np.float32 if raw.dtype.kind != "f" and raw.dtype.itemsize <= 2 else np.float64
    before, after = np.array(raw, dtype), np.array(denoised, dtype)
    gaps = ~(np.isfinite(before) & np.isfinite(after))
    if nodata and (padding := nodata.mask(before)) is not None:
        gaps |= padding
    if gaps.any():
        before[gaps] = after[gaps] = 0.0 if gaps.all() else np.median(after[~gaps])
    return Field(before, after, _detail_of(after))
