"""Denoises a region of one channel, tile by tile."""

from collections.abc import Sequence
from itertools import product
from math import ceil, isqrt, prod

import numpy as np

from ..engine.boundary import Lifting, lift
from ..inputs.arrays import fit_to
from ..noise.estimate import rough_sigma
from ..noise.model import NoiseModel
from ..restore.batch import IMAGE, batch_of
from ..restore.encoding import Encoding
from ..restore.model import Model
from ..restore.stages.repairs import FillGaps, MarkNoData, Outliers, repaired
from ..restore.stages.stabilise import Stabilise
from ..restore.variation import TotalVariation
from ..support.regions import Array, Region, overlap, relative, shape_of, whole
from ..support.work import Work, in_turn, silently
from ..tiling.grid import Tiling
from ..tiling.patch import Patch
from .reach import grid_of
from .report import Report, summed
from .sheets import patterns_on
from .tile_solver import Targets, TileSolver, region_of

#: A region is put together in blocks of this many pixels, which bounds the buffers.
_BLOCK_PIXELS = 2**23
#: An outlier on a border would streak across the lifting, and it shows only among its neighbours.
#: So a border is repaired with this many pixels around it.
_BORDER_MARGIN = 8


def solve_tiles(
    source: Patch, targets: Targets, shape: tuple[int, ...], model: Model, workers: int | None
) -> Work[Report]:
    """Fill each of the `targets` with the map of its name. `source` must hold what is `needed`."""
    if model.idle:
        return (yield from _copy(source, targets, model))
    grid = grid_of(shape, model)
    lifted = model.spatial.boundary == "dirichlet"

    def fill(part: Region) -> Work[Report]:
        liftings = []
        if lifted:
            for frame in frames(tuple(map(Tiling.reach, grid, part)), shape, model):
                liftings.append((yield from lifting_of(source, frame, shape, model, workers)))
        solver = TileSolver(source, shape, grid, model, liftings, workers)
        jobs = [
            solver.fill({name: Patch(target[block], block) for name, target in targets.items()})
            for block in _blocks(part, grid, model.across_frames)
        ]
        return summed((yield from in_turn(jobs)))

    region = region_of(targets)
    parts = _parts_with_one_lifting(region, shape, model) if lifted else [region]
    return summed((yield from in_turn([fill(part) for part in parts])))


def solve_whole(view: Array, model: Model, workers: int | None) -> Work[tuple[Array, Report]]:
    """Denoise a small standard view in memory, as a step of work that reports progress itself."""
    region, result = whole(view.shape), np.empty_like(view)
    targets = {IMAGE: Patch(result, region)}
    report = yield from silently(
        solve_tiles(Patch(view, region), targets, view.shape, model, workers)
    )
    return result, report


def frames(region: Region, shape: tuple[int, ...], model: Model) -> list[Region]:
    """Return the independent planes or volumes that `region` touches, each whole."""
    parts = [
        [slice(0, n)] if coupling else [slice(k, k + 1) for k in range(part.start, part.stop)]
        for n, part, coupling in zip(shape, region, model.couplings, strict=True)
    ]
    return list(product(*parts))


def _parts_with_one_lifting(region: Region, shape: tuple[int, ...], model: Model) -> list[Region]:
    """Split a region into its frames. Across frames, a window needs the liftings of all of its."""
    if not model.across_frames:
        return [overlap(frame, region) for frame in frames(region, shape, model)]
    first_time = (*region[:-4], slice(0, 1), *region[-3:])
    movies = [(*frame[:-4], region[-4], *frame[-3:]) for frame in frames(first_time, shape, model)]
    return [overlap(movie, region) for movie in movies]


def lifting_of(
    source: Patch, frame: Region, shape: tuple[int, ...], model: Model, workers: int | None
) -> Work[Lifting]:
    """Return the boundary lifting of one frame, in the model's encoded values."""
    patterns = yield from patterns_on(source, frame, shape, model, workers)
    outliers = model.stage(Outliers)
    repairs_pixels = (outliers and outliers.defects) or model.stage(MarkNoData)
    margin = _BORDER_MARGIN if repairs_pixels else 0

    def read(region: Region) -> Array:
        wider = (slice(part.start - margin, part.stop + margin) for part in region[-2:])
        around = overlap((*region[:-2], *wider), frame)
        batch = batch_of(source[around][None])
        batch.maps = patterns.on([around])
        with np.errstate(all="ignore"):
            intensities = repaired(batch, model)
            if batch.gaps is not None:
                intensities[batch.gaps] = np.nan
            own = intensities[0][relative(region, around)]
            return model.encoding.encode(own).astype(np.float64)

    def smooth(remainder: Array, axes: Sequence[int]) -> Work[Array]:
        border = _border_model(model, remainder, axes)
        smoothed, _ = yield from solve_whole(remainder, border, workers)
        return smoothed

    return (yield from lift(read, frame, smooth, model.spatial.sigma))


def _border_model(model: Model, remainder: Array, axes: Sequence[int]) -> Model:
    """Return the paper's model for what is left of a border once its own ends are taken off."""
    interior = model.spatial
    weight = interior.border_weight
    if model.encoding.noise.uneven and interior.edge_weight is None:
        weight *= max(1.0, rough_sigma(remainder))
    encoding = Encoding(NoiseModel(sigma=1.0), double=model.encoding.double)
    solve = TotalVariation(
        encoding=encoding,
        couplings=tuple(c if k in axes else 0.0 for k, c in enumerate(interior.couplings)),
        alpha=interior.alpha,
        weight=weight,
        sigma=interior.sigma,
        derivative=interior.derivative,
        boundary="zero",
        solver=interior.solver,
        tol=interior.tol,
        max_iter=interior.max_iter,
    )
    return Model(encoding, solve, (FillGaps(), Stabilise(encoding)))


def _copy(source: Patch, targets: Targets, model: Model) -> Work[Report]:
    """Fill the targets for a model that is idle. All its maps but the image are empty."""
    for name, target in targets.items():
        given = source[target.region]
        for index in np.ndindex(given.shape[:-2]):
            plane = _clipped(given[index], model) if name == IMAGE else np.zeros_like(given[index])
            target.array[index] = fit_to(plane, target.array.dtype)
            yield 0.0
    return Report()


def _clipped(plane: Array, model: Model) -> Array:
    """Return a plane with those pixels that have data brought within the bounds."""
    bounds, marks = model.spatial.bounds, model.stage(MarkNoData)
    if bounds is None:
        return plane
    has_data = np.isfinite(plane)
    if marks and (gaps := marks.rule.mask(plane)) is not None:
        has_data &= ~gaps
    return np.where(has_data, np.clip(plane.astype(np.float64), *bounds), plane)


def _blocks(region: Region, grid: Sequence[Tiling], deep: bool) -> list[Region]:
    """Split a region along the borders of tiles. Blocks of `deep` tiles are larger."""
    room = _BLOCK_PIXELS * (5 if deep else 1) // prod(along.size for along in grid[:-2])
    parts: list[list[slice]] = []
    for axis in reversed(range(len(grid))):
        along, part = grid[axis], region[axis]
        length = max(isqrt(room), room // shape_of(region)[-2]) if not parts else room
        length *= along.size if axis < len(grid) - 2 else 1
        inner = [cut for cut in along.borders if part.start < cut < part.stop]
        pieces = ceil((part.stop - part.start) / max(length, 1))
        step = ceil((len(inner) + 1) / pieces)
        cuts = [part.start, *inner[step - 1 :: step], part.stop]
        parts.insert(0, list(map(slice, cuts[:-1], cuts[1:])))
        room = room * (along.size if axis < len(grid) - 2 else 1) // (cuts[1] - cuts[0])
    return list(product(*parts))
