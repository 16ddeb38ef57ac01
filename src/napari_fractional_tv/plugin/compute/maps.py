"""The pixels of a result's maps: what was removed or repaired, its error, and what is proven."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from scipy import ndimage

from ...inputs.arrays import as_lazy, check_fits, is_lazy
from ...inputs.source import Source
from ...pipeline.assessing import error_plan, supported_plan
from ...pipeline.execute import compute_region, local_sigma
from ...pipeline.lazy import lazy_result, store
from ...pipeline.plan import Plan, repairs_plan
from ...studies.scores import local_ssim
from ...support.regions import Array, Region, shape_of, within
from ...support.work import Work, in_turn, silently
from ..layers.access import full_data
from ..layers.ties import linked, reference_of
from ..layers.view import central_sample, middle, slice_in_view
from .figures import source_for
from .metrics import finite_rms, pixels_under, plane_axes, region_of
from .slabs import cached_result, slabs_behind

#: The kinds of map that need no reference, besides "residual" and "repairs". They end its name.
ESTIMATE, SUPPORTED = "estimated error", "supported"
#: The kinds that need a reference.
WITH_REFERENCE = ("error", "SSIM")

#: The residual's contrast limits, in deviations of the noise. Pure noise rarely passes them.
_RESIDUAL_LIMIT = 4.0
#: The limits of the repairs, in multiples of the median repair or of the noise, whichever is less.
#: So faint stripes fill the range, and every hot pixel passes it.
_REPAIRS_LIMIT = 4.0
#: The limit of an error is this quantile of its sizes.
_ERROR_QUANTILE = 0.995
#: Of a lazy map, the middle of the slice in view is solved at once, with up to this side.
_FIRST_SIDE = 1024


@dataclass(frozen=True)
class Map:
    """A finished map, ready to become a layer."""

    result: Image
    kind: str
    data: Any
    limits: tuple[float, float]


def compute_map(viewer: Any, result: Image, kind: str) -> Work[Map | None]:
    """Read the layers now, and return the work that makes a map, unless it has nothing to show."""
    denoised, plan, region = full_data(result), result.metadata["plan"], region_of(result)
    other, lazy = _compared_with(viewer, result, kind), is_lazy(denoised)
    if kind == "repairs":
        return _repairs(result, full_data(other), plan, region, lazy)
    if kind in (ESTIMATE, SUPPORTED):
        in_view = middle(slice_in_view(viewer, result), _FIRST_SIDE) if lazy else None
        make = _estimate if kind == ESTIMATE else _supported
        return make(result, source_for(other, plan), plan, region, in_view)
    ours = as_lazy(denoised).astype(np.float32)
    theirs = as_lazy(pixels_under(result, other)).astype(np.float32)
    if kind == "residual":
        return _residual(result, ours, theirs.rechunk(ours.chunks), plan, region, lazy)
    if result.rgb:
        ours, theirs = ours[..., :3].mean(axis=-1), theirs[..., :3].mean(axis=-1)
    data = ours - theirs if kind == "error" else _similarity(ours, theirs, plan.layout.axes)
    return _against_reference(result, kind, data, lazy)


def _compared_with(viewer: Any, result: Image, kind: str) -> Image:
    if kind in WITH_REFERENCE:
        other = reference_of(viewer, result)
        lack = "a clean picture of the same shape. Choose it as the Reference, under Options."
    else:
        other = linked(viewer, result, "source")
        lack = "the noisy layer, which was removed or changed. Open it, and denoise again."
    if pixels_under(result, other) is None:
        raise ValueError(f"The {kind} map needs {lack}")
    return other


def _solved(noisy: Any, plan: Plan, region: Region, lazy: bool) -> Work[Any]:
    """Return the result of a map's own plan."""
    if lazy:
        return cached_result(noisy, plan, lazy_result(noisy, plan), region)
    check_fits(shape_of(region), plan.dtype)
    return (yield from compute_region(noisy, plan, region))


def _solve_now(data: Any, region: Region) -> Work[object]:
    """Solve a part of a lazy map in the background, so that napari need not wait for it."""
    return in_turn([slab.solve() for slab in slabs_behind(data, region)])


def _repairs(result: Image, noisy: Any, plan: Plan, region: Region, lazy: bool) -> Work[Map | None]:
    """Repair the noisy pixels again, and keep what that takes out."""
    if not plan.settings.choices:  # a numeric weight repairs nothing
        return None
    own, part = repairs_plan(plan), central_sample(shape_of(region), 2**18 if lazy else 2**22)
    at = within(region, part)
    data = yield from _solved(noisy, own, region, lazy)
    if not lazy and not data.any():
        return None
    sample = (yield from compute_region(noisy, own, at)) if lazy else data[part]
    with np.errstate(all="ignore"):  # pixels may be infinite
        sigma = finite_rms(local_sigma(plan, np.asarray(noisy[at]), at))
    sizes = np.abs(sample[sample != 0])
    usual = min(filter(None, (sigma, sizes.size and float(np.median(sizes)))), default=1.0)
    if result.rgb:
        data = _furthest_from_zero(data)
    return Map(result, "repairs", data, _around_zero(_REPAIRS_LIMIT * usual))


def _around_zero(limit: float) -> tuple[float, float]:
    """Return the nearest round limits. With others, napari's colour bar may label only the 0."""
    round_limits = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(limit))
    nearest = float(round_limits[np.argmin(np.abs(np.log(round_limits / limit)))])
    return -nearest, nearest


def _furthest_from_zero(colours: Any) -> Any:
    low, high = colours.min(axis=-1), colours.max(axis=-1)
    return np.where(high >= -low, high, low)


def _estimate(
    result: Image, source: Source, plan: Plan, region: Region, in_view: Region | None
) -> Work[Map]:
    """The map is lazy if the part that is `in_view` is given."""
    own = yield from silently(error_plan(source, plan))
    data = yield from _solved(source.array, own, region, lazy=in_view is not None)
    if in_view is not None:
        yield from _solve_now(data, in_view)
    sample = np.asarray(data[in_view or central_sample(data.shape, 2**22)])
    if result.rgb:
        data = np.sqrt(np.square(data[..., :3]).mean(axis=-1))
    return Map(result, ESTIMATE, data, (0, _error_limit(sample)))


def _supported(
    result: Image, source: Source, plan: Plan, region: Region, in_view: Region | None
) -> Work[Map | None]:
    """The map is lazy if the part that is `in_view` is given."""
    own = yield from silently(supported_plan(source, plan))
    marks = yield from _solved(source.array, own, region, lazy=in_view is not None)
    if in_view is None and not marks.any():
        return None
    if in_view is not None:
        yield from _solve_now(marks, in_view)
    if result.rgb:
        marks = _furthest_from_zero(marks)
    plane = plane_axes(plan.layout.axes)
    if in_view is None:
        return Map(result, SUPPORTED, _outlines(plane, marks), (-1, 1))
    depth = {axis: int(marks.shape[axis] > 1) for axis in plane}
    data = marks.map_overlap(partial(_outlines, plane), depth, boundary="none", meta=marks._meta)
    return Map(result, SUPPORTED, data, (-1, 1))


def _outlines(plane: list[int], marks: Array) -> Array:
    """Give the pixels just outside each feature its sign, so that the feature stays in sight."""
    size = [3 if axis in plane else 1 for axis in range(marks.ndim)]
    beside_bright = ndimage.maximum_filter(marks, size) > 0
    beside_dark = ndimage.minimum_filter(marks, size) < 0
    outlines = np.zeros(marks.shape, np.int8)
    outlines[beside_dark & (marks >= 0)] = -1
    outlines[beside_bright & (marks <= 0)] = 1
    return outlines


def _residual(
    result: Image, ours: Any, theirs: Any, plan: Plan, region: Region, lazy: bool
) -> Work[Map]:
    yield 0.0
    step = _grey_step(np.asarray(theirs[central_sample(theirs.shape, 2**16)]))
    sigma = ours.map_blocks(partial(_sigma, plan, region, step), theirs, meta=ours._meta)
    data = (theirs - ours) / sigma
    data = data[..., :3].sum(axis=-1) / 3**0.5 if result.rgb else data
    data = data if lazy else (yield from _in_memory(data))
    return Map(result, "residual", data, (-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT))


def _grey_step(sample: Array) -> float:
    """Return the least difference between two values, which is 1 for most cameras."""
    steps = np.diff(np.unique(sample[np.isfinite(sample)]))
    return float(steps.min()) if steps.size else 0.0


def _sigma(
    plan: Plan, region: Region, step: float, denoised: Array, noisy: Array, block_info: Any = None
) -> Array:
    """Return the deviation of the noise, but no less than one count: a grey `step`, or a photon.

    In the dark, a single count is many deviations, and yet no sign of a specimen.
    """
    layout = plan.layout
    at = within(region, tuple(slice(*ends) for ends in block_info[0]["array-location"]))
    sigma = local_sigma(plan, denoised, at, noisy)
    noises = dict(zip(layout.channels(), plan.noise, strict=True))
    for channel, local in layout.channels_in(at):
        if (noise := noises.get(channel)) is not None:
            own, photon = layout.view(sigma, local), 0.0 if noise.curve else noise.gain
            np.maximum(own, max(step, photon), out=own)
    # Where there is no noise nothing was removed, and the map should say 0.
    return np.nan_to_num(sigma, nan=np.inf)


def _similarity(ours: Any, theirs: Any, axes: str) -> Any:
    plane = plane_axes(axes)
    ours = np.moveaxis(ours, plane, (-2, -1)).rechunk({-2: -1, -1: -1})
    theirs = np.moveaxis(theirs, plane, (-2, -1)).rechunk(ours.chunks)
    return np.moveaxis(ours.map_blocks(local_ssim, theirs, meta=ours._meta), (-2, -1), plane)


def _against_reference(result: Image, kind: str, data: Any, lazy: bool) -> Work[Map]:
    data = data if lazy else (yield from _in_memory(data))
    if kind == "SSIM":
        return Map(result, kind, data, (0, 1))
    limit = _error_limit(np.asarray(data[central_sample(data.shape, 2**16 if lazy else 2**22)]))
    return Map(result, kind, data, _around_zero(limit))


def _in_memory(data: Any) -> Work[Array]:
    check_fits(data.shape, data.dtype)
    out = np.empty(data.shape, data.dtype)
    yield from store(data, out.__setitem__)
    return out


def _error_limit(sample: Array) -> float:
    sizes = np.abs(sample[np.isfinite(sample)])
    return (float(np.quantile(sizes, _ERROR_QUANTILE)) if sizes.size else 0) or 1.0
