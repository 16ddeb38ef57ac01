"""Maps of where a result differs from its source or its reference, and of what was repaired."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils import Colormap

from ...inputs.arrays import as_lazy, check_fits, is_lazy
from ...pipeline.execute import compute_region, local_sigma
from ...pipeline.lazy import lazy_result, store
from ...pipeline.plan import Plan, repairs_plan
from ...studies.scores import local_ssim
from ...support.regions import Array, Region, shape_of, within
from ...support.work import Work
from ..compat import is_locked
from ..compute.metrics import finite_rms, pixels_under, plane_axes, region_of
from ..compute.slabs import cached_result
from ..layers.access import full_data, layer_like
from ..layers.ties import (
    derived,
    id_of,
    linked,
    recall,
    reference_of,
    remember,
    source_of,
    tie,
)
from ..layers.view import central_sample
from .lazy_view import lazy_view_of
from .stacking import insert

_DIVERGING = {"colors": ["#2166ac", "#f7f7f7", "#b2182b"], "name": "blue-white-red"}
#: The residual's contrast limits, in deviations of the noise. Pure noise rarely passes them.
_RESIDUAL_LIMIT = 4.0
#: The limits of the repairs, in multiples of the median repair or of the noise, whichever is less.
#: So faint stripes fill the range, and every hot pixel passes it.
_REPAIRS_LIMIT = 4.0


@dataclass(frozen=True)
class Map:
    """A finished map, ready to become a layer."""

    result: Image
    kind: str
    data: Any
    limits: tuple[float, float]


def compute_map(viewer: Any, result: Image, kind: str) -> Work[Map | None]:
    """Read the layers now, and return the work that makes a map, unless it has nothing to show.

    The kinds are "residual", "repairs", "error" and "SSIM".
    """
    denoised, plan = full_data(result), result.metadata["plan"]
    other = _compared_with(viewer, result, kind)
    if kind == "repairs":
        return _repairs(result, full_data(other), plan, region_of(result), is_lazy(denoised))
    ours = as_lazy(denoised).astype(np.float32)
    theirs = as_lazy(pixels_under(result, other)).astype(np.float32)
    if kind == "residual":
        theirs = theirs.rechunk(ours.chunks)
        sigma = ours.map_blocks(partial(_sigma, plan, region_of(result)), theirs, meta=ours._meta)
        data = (theirs - ours) / sigma
        data = data[..., :3].sum(axis=-1) / 3**0.5 if result.rgb else data
    else:
        if result.rgb:
            ours, theirs = ours[..., :3].mean(axis=-1), theirs[..., :3].mean(axis=-1)
        data = ours - theirs if kind == "error" else _similarity(ours, theirs, plan.layout.axes)
    return _finished(result, kind, data, is_lazy(denoised))


def _compared_with(viewer: Any, result: Image, kind: str) -> Image:
    if kind in ("residual", "repairs"):
        other = linked(viewer, result, "source")
        lack = "the noisy layer, which was removed or changed. Open it, and denoise again."
    else:
        other = reference_of(viewer, result)
        lack = "a clean picture of the same shape. Choose it as the Reference, under Options."
    if pixels_under(result, other) is None:
        raise ValueError(f"The {kind} map needs {lack}")
    return other


def _repairs(result: Image, noisy: Any, plan: Plan, region: Region, lazy: bool) -> Work[Map | None]:
    """Repair the noisy pixels again, and keep what that takes out."""
    if not plan.settings.choices:  # a numeric weight repairs nothing
        return None
    own, part = repairs_plan(plan), central_sample(shape_of(region), 2**18 if lazy else 2**22)
    at = within(region, part)
    if lazy:
        data = cached_result(noisy, own, lazy_result(noisy, own), region)
        sample = yield from compute_region(noisy, own, at)
    else:
        check_fits(shape_of(region), own.dtype)
        data = yield from compute_region(noisy, own, region)
        if not data.any():
            return None
        sample = data[part]
    with np.errstate(all="ignore"):  # pixels may be infinite
        sigma = finite_rms(local_sigma(plan, np.asarray(noisy[at]), at))
    sizes = np.abs(sample[sample != 0])
    usual = min(filter(None, (sigma, sizes.size and float(np.median(sizes)))), default=1.0)
    if result.rgb:  # the colour that lost or gained the most
        low, high = data.min(axis=-1), data.max(axis=-1)
        data = np.where(high > -low, high, low)
    return Map(result, "repairs", data, (-_REPAIRS_LIMIT * usual, _REPAIRS_LIMIT * usual))


def _sigma(
    plan: Plan, region: Region, denoised: Array, noisy: Array, block_info: Any = None
) -> Array:
    block = tuple(slice(*ends) for ends in block_info[0]["array-location"])
    # Where there is no noise nothing was removed, and the map should say 0.
    return np.nan_to_num(local_sigma(plan, denoised, within(region, block), noisy), nan=np.inf)


def _similarity(ours: Any, theirs: Any, axes: str) -> Any:
    plane = plane_axes(axes)
    ours = np.moveaxis(ours, plane, (-2, -1)).rechunk({-2: -1, -1: -1})
    theirs = np.moveaxis(theirs, plane, (-2, -1)).rechunk(ours.chunks)
    return np.moveaxis(ours.map_blocks(local_ssim, theirs, meta=ours._meta), (-2, -1), plane)


def _finished(result: Image, kind: str, data: Any, lazy: bool) -> Work[Map]:
    if not lazy:
        check_fits(data.shape, data.dtype)
        out = np.empty(data.shape, data.dtype)
        yield from store(data, out.__setitem__)
        data = out
    if kind == "SSIM":
        return Map(result, kind, data, (0, 1))
    limit = _RESIDUAL_LIMIT
    if kind == "error":
        sample = np.abs(np.asarray(data[central_sample(data.shape, 2**16 if lazy else 2**22)]))
        sample = sample[np.isfinite(sample)]
        limit = (float(np.quantile(sample, 0.995)) if sample.size else 0) or 1.0
    return Map(result, kind, data, (-limit, limit))


def add_map(viewer: Any, made: Map) -> Image:
    """Add a map in place of an earlier one. It lies above all images, or they would tint it."""
    result, source = made.result, source_of(viewer, made.result)
    for old in derived(viewer, source, "map"):
        same = (recall(old, "result"), recall(old, "kind")) == (id_of(result), made.kind)
        if same and not is_locked(old):
            viewer.layers.remove(old)
    look: dict[str, Any] = {
        "colormap": "viridis" if made.kind == "SSIM" else Colormap(**_DIVERGING),
        "contrast_limits": made.limits,
        "rgb": False,
        "gamma": 1.0,
        "opacity": 1.0,
        "blending": "translucent_no_depth",
        "rendering": "mip",
    }
    new = layer_like(result, made.data, made.kind, **look)
    tie(new, "map", source=source, result=result)
    remember(new, kind=made.kind)
    above = (k + 1 for k, layer in enumerate(viewer.layers) if isinstance(layer, Image))
    insert(viewer, new, max(above, default=0))
    lazy_view_of(viewer).show(new)
    return new
