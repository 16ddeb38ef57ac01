"""The patterns on a region of a channel: the detector's offsets, and a periodic one.

They show only on much more of a plane than a tile holds. So they are measured on sheets, whose
grid depends on the plane's shape alone.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ..defects.repairs import Repairs
from ..restore.model import Model
from ..restore.stages import measure_patterns
from ..support.regions import Array, Region, shape_of
from ..support.work import Work
from ..tiling.grid import Tiling, tile_axis
from ..tiling.patch import Mosaic, Patch, fade
from ..tiling.threads import in_parallel

#: The side of a sheet and half the overlap of two, in pixels.
_SHEET, _HALO = 576, 32


@dataclass(frozen=True)
class Patterns:
    """Each is None where the model has no such thing."""

    offsets: Patch | None = None
    periodic: Patch | None = None
    repairs: Repairs = field(default_factory=Repairs)

    def on(self, windows: list[Region]) -> tuple[Array | None, Array | None]:
        """Return a batch of the offsets, and one of the periodic pattern."""
        offsets, periodic = (
            None if patch is None else np.stack([patch[window] for window in windows])
            for patch in (self.offsets, self.periodic)
        )
        return offsets, periodic


def sheets(shape: tuple[int, ...]) -> list[Tiling]:
    """Return the sheets along each axis of a standard view."""
    planes = [tile_axis(n, 1, 0) for n in shape[:-2]]
    return planes + [tile_axis(n, _SHEET, _HALO) for n in shape[-2:]]


def patterns_on(
    source: Patch, region: Region, shape: tuple[int, ...], model: Model, workers: int | None
) -> Work[Patterns]:
    """Measure the patterns on `region`."""
    fixed, grid = model.fixed_pattern, sheets(shape)
    offsets, periodic = (
        Patch(np.empty(shape_of(region), np.float32), region) if wanted else None
        for wanted in (model.has_lines, model.periodic)
    )
    mosaics = [Mosaic(total, grid) if total else None for total in (offsets, periodic)]

    def measure(index: tuple[int, ...]) -> Work[tuple[tuple[int, ...], Array, Repairs]]:
        yield 0.0
        window = tuple(map(Tiling.window, grid, index))
        both, repairs = measure_patterns(source[window], window[-2:], model)
        fade(both, grid, [index] * 2)
        return index, both, repairs

    def take(made: tuple[tuple[int, ...], Array, Repairs]) -> Repairs:
        for mosaic, pattern in zip(mosaics, made[1], strict=True):
            if mosaic:
                mosaic.add(made[0], pattern)
        return made[2]

    indices = product(*map(Tiling.touching, grid, region)) if any(mosaics) else ()
    repairs = sum((yield from in_parallel(map(measure, indices), workers, take=take)), Repairs())
    if fixed is not None:
        own = np.broadcast_to(fixed[region[-2:]], shape_of(region))
        repairs += Repairs.of({"fixed_pattern": fixed[region[-2:]]})
        if offsets:
            offsets.array[...] += own
        offsets = offsets or Patch(own, region)
    return Patterns(offsets, periodic, repairs)
