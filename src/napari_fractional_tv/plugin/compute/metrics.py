"""What a run removed, and how near it came to a reference."""

from typing import Any

import numpy as np
from napari.layers import Image

from ...inputs.arrays import is_lazy
from ...pipeline.execute import local_sigma, preview_region
from ...pipeline.plan import Plan
from ...restore.stages.repairs import MarkNoData
from ...studies.scores import scores
from ...support.regions import Array, Region, whole, within
from ...support.work import Work
from ..layers.access import full_data
from ..layers.ties import recall
from ..layers.view import central_sample

#: An outlier is this many times what was removed from all but one pixel in a hundred.
_OUTLIER = 10


@np.errstate(all="ignore")  # pixels may be infinite
def measure(
    plan: Plan,
    region: Region,
    noisy: Array,
    result: Array,
    reference: Array | None,
    plane: list[int],
) -> dict[str, Any]:
    """Return the noise of each channel in `region`, what was removed, and any scores."""
    layout, sigma = plan.layout, local_sigma(plan, result, region, noisy)
    if (gaps := _without_data(plan, region, noisy)).any():  # they count as little as NaN does
        noisy, result, sigma = (np.where(gaps, np.nan, a) for a in (noisy, result, sigma))
    channels = [at for channel, at in layout.channels_in(region) if channel in layout.channels()]
    metrics: dict[str, Any] = {
        "noise_sigma": [finite_rms(layout.view(sigma, at)) for at in channels]
    }
    metrics["removed_rms"] = _removed(np.subtract(noisy, result, dtype=np.float64))
    if reference is not None and (np.isfinite(noisy) & np.isfinite(reference)).any():
        before, after, truth = (np.moveaxis(a, plane, (-2, -1)) for a in (noisy, result, reference))
        metrics |= {f"{name}_before": value for name, value in scores(before, truth).items()}
        metrics |= scores(after, truth)
    return metrics


def _without_data(plan: Plan, region: Region, noisy: Array) -> Array:
    layout, gaps = plan.layout, np.zeros(noisy.shape, bool)
    for channel, at in layout.channels_in(region):
        marking = plan.models[channel].stage(MarkNoData) if channel in layout.channels() else None
        if marking and (found := marking.rule.mask(layout.view(noisy, at))) is not None:
            layout.view(gaps, at)[...] = found
    return gaps


def _removed(difference: Array) -> float:
    """Leave out replaced outliers: one hot pixel would outweigh all the noise."""
    sizes = np.abs(difference[np.isfinite(difference)])
    usual = float(np.quantile(sizes, 0.99)) if sizes.size else 0.0
    return finite_rms(sizes[sizes <= _OUTLIER * usual] if usual else sizes)


def finite_rms(values: Array) -> float:
    """Return the root mean square of the finite values, or 0 if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(np.square(finite, dtype=np.float64)))) if finite.size else 0.0


def plane_axes(axes: str) -> list[int]:
    """Return the positions of Y and X."""
    x = axes.index("X")
    return [axes.index("Y") if "Y" in axes else int(x == 0), x]


def overall_metrics(
    noisy: Any, truth: Any, denoised: Any, plan: Plan, region: Region
) -> Work[dict[str, Any]]:
    """Return a result's ``metrics``, from the middle of a large one. It covers `region`."""
    layout, lazy = plan.layout, is_lazy(denoised)
    sample = central_sample(denoised.shape, 2**15 if lazy else 2**20 if truth is None else 2**23)
    sample = tuple(
        slice(0, n) if letter in "CS" else part
        for letter, n, part in zip(layout.axes, denoised.shape, sample, strict=True)
    )
    at = within(region, sample)
    pixels = (yield from preview_region(noisy, plan, at)) if lazy else denoised[sample]
    reference = None if truth is None else np.asarray(truth[at])
    metrics = measure(plan, at, np.asarray(noisy[at]), pixels, reference, plane_axes(layout.axes))
    return metrics | {"whole": sample == whole(denoised.shape)}


def region_of(result: Image) -> Region:
    """Return the part of its source that a result covers."""
    region: Region = recall(result, "region") or whole(result.data.shape)
    return region


def pixels_under(result: Image, other: Image | None) -> Any:
    """Return the part of a source or reference that a result covers, if it is of that field."""
    if other is None or tuple(other.data.shape) != result.metadata["plan"].layout.shape:
        return None
    return full_data(other)[region_of(result)]
