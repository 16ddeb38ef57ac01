"""The patterns on a region of a channel: the detector's offsets, and a periodic one.

They show only on much more of a plane than a tile holds. So they are measured on sheets, whose
grid depends on the plane's shape alone.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..defects.kinds import Defects
from ..defects.repairs import Repairs, take_patterns
from ..defects.table import PERIODIC, SPIKES
from ..restore.batch import OFFSETS, PERIODIC_PATTERN, SPIKE_LIGHT, batch_of
from ..restore.model import Model
from ..restore.stages.repairs import Offsets, PeriodicPattern, Spikes, repaired
from ..support.regions import Array, Region, shape_of
from ..support.work import Work
from ..tiling.grid import Tiling, tile_axis
from ..tiling.patch import Mosaic, Patch, fade
from ..tiling.threads import in_parallel

#: The side of a sheet and half the overlap of two, in pixels.
_SHEET, _HALO = 576, 32
#: The kinds of pattern that have a map of their own. All others are offsets.
_OWN_MAPS = {PERIODIC: PERIODIC_PATTERN, SPIKES: SPIKE_LIGHT}


@dataclass(frozen=True)
class Patterns:
    """The maps that the batches of a region bring along, and the sizes of what is in them."""

    maps: dict[str, Patch]
    repairs: Repairs

    def on(self, windows: list[Region]) -> dict[str, Array]:
        """Return the maps for a batch of tiles."""
        return {
            name: np.stack([patch[window] for window in windows])
            for name, patch in self.maps.items()
        }


def sheets(shape: tuple[int, ...]) -> list[Tiling]:
    """Return the sheets along each axis of a standard view."""
    planes = [tile_axis(n, 1, 0) for n in shape[:-2]]
    return planes + [tile_axis(n, _SHEET, _HALO) for n in shape[-2:]]


def measured_maps(model: Model) -> list[str]:
    """Return the names of the maps that must be measured on each plane."""
    names = []
    if (offsets := model.stage(Offsets)) and offsets.on_each_plane:
        names.append(OFFSETS)
    if model.stage(PeriodicPattern):
        names.append(PERIODIC_PATTERN)
    if model.stage(Spikes):
        names.append(SPIKE_LIGHT)
    return names


def patterns_on(
    source: Patch, region: Region, shape: tuple[int, ...], model: Model, workers: int | None
) -> Work[Patterns]:
    """Measure the patterns on `region`."""
    names = measured_maps(model)
    maps = {name: Patch(np.empty(shape_of(region), np.float32), region) for name in names}
    repairs = Repairs()
    if maps:
        repairs = yield from _measure_sheets(source, maps, region, sheets(shape), model, workers)

    offsets = model.stage(Offsets)
    if offsets and offsets.fixed_pattern is not None:
        fixed = offsets.fixed_pattern[region[-2:]]
        repairs += Repairs.of({"fixed_pattern": fixed})
        if OFFSETS in maps:
            maps[OFFSETS].array[...] += fixed
        else:
            maps[OFFSETS] = Patch(np.broadcast_to(fixed, shape_of(region)), region)
    return Patterns(maps, repairs)


def _measure_sheets(
    source: Patch,
    maps: dict[str, Patch],
    region: Region,
    grid: list[Tiling],
    model: Model,
    workers: int | None,
) -> Work[Repairs]:
    """Fill the maps with what each sheet shows, blended like tiles."""
    mosaics = {name: Mosaic(total, grid) for name, total in maps.items()}

    def measure(index: tuple[int, ...]) -> Work[tuple[tuple[int, ...], dict[str, Array], Repairs]]:
        yield 0.0
        window = tuple(map(Tiling.window, grid, index))
        pixels = source[window]
        by_kind = _patterns_of(pixels, window[-2:], model)
        found = {name: np.zeros(pixels.shape, np.float32) for name in maps}
        for kind, pattern in by_kind.items():
            found[_OWN_MAPS.get(kind, OFFSETS)] += pattern
        for pattern in found.values():
            fade(pattern[None], grid, [index])
        return index, found, Repairs.of(by_kind)

    def take(made: tuple[tuple[int, ...], dict[str, Array], Repairs]) -> Repairs:
        index, found, repairs = made
        for name, pattern in found.items():
            mosaics[name].add(index, pattern)
        return repairs

    indices = product(*map(Tiling.touching, grid, region))
    each = yield from in_parallel(map(measure, indices), workers, take=take)
    return sum(each, Repairs())


def _patterns_of(pixels: Array, place: Region, model: Model) -> dict[str, Array]:
    """Return the patterns, by kind, on the part of a plane that lies at `place`."""
    offsets, periodic = model.stage(Offsets), model.stage(PeriodicPattern)
    assert offsets
    batch = batch_of(pixels.reshape(1, *pixels.shape[-2:]))
    if offsets.fixed_pattern is not None:
        batch.maps[OFFSETS] = offsets.fixed_pattern[place]
    (plane,) = repaired(batch, model)
    gaps = None if batch.gaps is None else batch.gaps[0]
    defects = offsets.defects or Defects()
    if periodic is None:
        return take_patterns(plane, defects, False, gaps)
    only_steady = not periodic.put_back
    return take_patterns(plane, defects, True, gaps, only_steady, periodic.memo)
