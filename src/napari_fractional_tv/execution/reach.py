"""The tiles of a model, and the input on which a part of its result depends."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

from ..restore.model import Model
from ..support.regions import Region
from ..tiling.grid import Tiling, tile, tile_axis, tile_evenly
from .sheets import measured_maps, sheets

#: The most frames that are denoised together, and half the overlap of two such windows.
WINDOW, WINDOW_HALO = 144, 8
#: A window of volumes is shorter, to stay within this many pixels, but no shorter than this.
WINDOW_PIXELS, SHORTEST_WINDOW = 2**21, 32
#: The half overlap of two windows is at most one of this many parts of a window.
HALOS_IN_WINDOW = 8
#: The central derivative reaches this many times as far as the two-sided one.
CENTRAL_HALO_FACTOR = 1.3
#: The overlaps suit tolerances down to this one. They grow with the root of a tighter one.
USUAL_TOL, TIGHTEST_TOL = 0.05, 1e-12


@dataclass(frozen=True, eq=False)
class WideModel(Model):
    """A model that solves nothing, and so can afford tiles of its own that are much larger."""

    #: For each of the last axes, the side of a tile and half the overlap of two.
    tiles: tuple[tuple[int, int], ...]


def halo_of(model: Model, axis: int) -> float:
    """Return the overlap that keeps tiles within 0.01 noise deviations (RMS) of a whole solve."""
    factor = CENTRAL_HALO_FACTOR if model.spatial.derivative == "central" else 1.0
    return factor * model.halo(axis)


def halos(model: Model) -> list[float | None]:
    """Return the overlap along each axis, or None where it is not coupled."""
    tol = USUAL_TOL if model.spatial.tol is None else max(model.spatial.tol, TIGHTEST_TOL)
    care = max(1.0, (USUAL_TOL / tol) ** 0.5)
    axes = enumerate(model.couplings, -len(model.couplings))
    return [care * halo_of(model, axis) if coupling else None for axis, coupling in axes]


def grid_of(shape: tuple[int, ...], model: Model) -> list[Tiling]:
    """Return the tiles along each axis of a standard view."""
    if isinstance(model, WideModel):
        planes = [(1, 0)] * (len(shape) - len(model.tiles))
        return [tile_axis(n, *own) for n, own in zip(shape, [*planes, *model.tiles], strict=True)]
    grid = tile(shape, halos(model))
    if model.across_frames:
        frame_pixels = prod(along.size for along in grid)
        length = min(max(WINDOW_PIXELS // frame_pixels, SHORTEST_WINDOW), WINDOW)
        halo = min(WINDOW_HALO, length // HALOS_IN_WINDOW)
        grid[-4] = tile_evenly(shape[-4], length, halo)
    return grid


def reaches(shape: tuple[int, ...], model: Model) -> list[list[Tiling]]:
    """Return for each axis the grids through which a result depends on the input, in turn."""
    grids = [grid_of(shape, model)]
    if measured_maps(model):
        grids.append(sheets(shape))
    lifted = model.spatial.boundary == "dirichlet"
    along_axes = []
    for axis, n in enumerate(shape):
        if lifted and model.couplings[axis]:  # a lifting needs the whole frame
            along_axes.append([Tiling(n, [0], [0, n])])
        else:
            along_axes.append([grid[axis] for grid in grids])
    return along_axes


def needed_along(grids: Sequence[Tiling], part: slice) -> slice:
    """Return the input along one axis on which the result on `part` depends."""
    for grid in grids:
        part = grid.reach(part)
    return part


def needed(shape: tuple[int, ...], region: Region, model: Model) -> Region:
    """Return the input on which the result on `region` depends."""
    return tuple(map(needed_along, reaches(shape, model), region))
