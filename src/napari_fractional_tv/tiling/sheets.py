"""The detector's offsets on a region of a channel.

Stripes and ripple show only on much more of a plane than a tile holds. So they are measured on
sheets, whose grid depends on the plane's shape alone.
"""

from itertools import product

import numpy as np

from ..defects.kinds import has_lines, line_pattern, mend
from ..defects.nodata import fill_gaps
from ..restore.model import Model
from ..support.regions import Array, Region, shape_of
from ..support.work import Work
from .grid import Tiling, tile_axis
from .patch import Mosaic, Patch, fade
from .threads import in_parallel

#: The side of a sheet and half the overlap of two, in pixels.
_SHEET, _HALO = 576, 32


def sheets(shape: tuple[int, ...]) -> list[Tiling]:
    """Return the sheets along each axis of a standard view."""
    planes = [tile_axis(n, 1, 0) for n in shape[:-2]]
    return planes + [tile_axis(n, _SHEET, _HALO) for n in shape[-2:]]


def pattern_on(
    source: Patch, region: Region, shape: tuple[int, ...], model: Model, workers: int | None
) -> Work[Patch | None]:
    """Return the offsets on `region`, if the detector has any."""
    fixed = model.fixed_pattern
    if not has_lines(model.defects):
        if fixed is None:
            return None
        return Patch(np.broadcast_to(fixed[region[-2:]], shape_of(region)), region)
    total, grid = Patch(np.empty(shape_of(region), np.float32), region), sheets(shape)

    def measure(index: tuple[int, ...]) -> Work[tuple[tuple[int, ...], Array]]:
        yield 0.0
        window = tuple(along.window(k) for along, k in zip(grid, index, strict=True))
        plane = model.load(source[window]).reshape(1, *shape_of(window)[-2:])
        if fixed is not None:
            plane -= fixed[window[-2:]]
        fill_gaps(plane)
        assert model.noise and model.defects
        mend(plane, model.noise, model.defects)
        lines = line_pattern(plane, model.defects).reshape(1, *shape_of(window))
        fade(lines, grid, [index])
        return index, lines[0]

    indices = product(*(along.touching(part) for along, part in zip(grid, region, strict=True)))
    mosaic = Mosaic(total, grid)
    yield from in_parallel(map(measure, indices), workers, take=lambda made: mosaic.add(*made))
    if fixed is not None:
        total.array[...] += fixed[region[-2:]]
    return total
