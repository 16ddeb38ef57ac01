"""A run on a layer: the work from its pixels to those of its result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from ...inputs.arrays import check_fits, is_lazy, output_dtype
from ...inputs.settings import Settings
from ...inputs.source import Source, check_image
from ...pipeline.execute import Result, carry_out
from ...pipeline.lazy import shrink
from ...pipeline.plan import Plan, make_plan
from ...support.checks import option
from ...support.regions import Region, shape_of, whole
from ...support.work import Work, silently, stage
from ..layers.access import levels_of, reference_data
from .metrics import overall_metrics
from .plans import plan_layer
from .slabs import cached_result

#: Where the result lives: like its source, in memory, or computed as it is viewed.
OUTPUTS = {"auto": None, "memory": False, "lazy": True}
#: Making the automatic choices takes about as long as solving this many pixels.
_PLANNING_PIXELS = 2**19


@dataclass(frozen=True)
class Run:
    """A finished run, ready to become a layer."""

    source: Image
    reference: Image | None
    #: As they were given.
    settings: Settings
    #: The part of the source that was denoised, unless it is all of it.
    region: Region | None
    #: An array, or a list of them for a multiscale layer.
    data: Any
    result: Result
    metrics: dict[str, Any]


def run_layer(
    layer: Image,
    reference: Image | None,
    settings: Settings,
    output: str = "auto",
    region: Region | None = None,
    afresh: bool = False,
) -> Work[Run]:
    """Read the layers now, and return work that never touches them and so is safe in a thread.

    A `region` gets the pixels that a run on the whole layer gives there.
    """
    source, planning = plan_layer(layer, settings, afresh)
    array, truth, levels = source.array, reference_data(layer, reference), levels_of(layer)
    part = region or whole(array.shape)
    region = None if part == whole(array.shape) else part
    lazy = OUTPUTS[option("output", output, tuple(OUTPUTS))]
    lazy = is_lazy(array) and region is None if lazy is None else lazy
    if not lazy:  # refuse at once, not after the choices
        check_fits(shape_of(part), output_dtype(array.dtype, settings.dtype))
    share = 0.9 if lazy else _PLANNING_PIXELS / (_PLANNING_PIXELS + float(np.prod(shape_of(part))))
    pyramid = layer.multiscale and region is None

    def work() -> Work[Run]:
        plan = yield from stage(planning, 0, share)
        result = yield from stage(_solved(source, plan, part, lazy), share, 1)
        data = [result.image]
        for level in levels[1:] if pyramid else ():
            data.append((yield from silently(_coarser(data, level, settings, plan))))
        metrics = yield from silently(overall_metrics(array, truth, result.image, plan, part))
        return Run(
            layer, reference, settings, region, data if pyramid else data[0], result, metrics
        )

    return work()


def _solved(source: Source, plan: Plan, region: Region, lazy: bool) -> Work[Result]:
    if not lazy:
        part = None if region == whole(source.array.shape) else region
        return (yield from carry_out(source, plan, False, part))
    result = yield from carry_out(source, plan, lazy=True)
    return replace(result, image=cached_result(source.array, plan, result.image, region))


def _coarser(finer: list[Any], level: Any, settings: Settings, plan: Plan) -> Work[Any]:
    if not is_lazy(finer[0]):
        yield 0.0
        return np.asarray(shrink(finer[-1], level.shape))
    # Shrinking a lazy result would compute all of it for the first overview. So the source's own
    # level is denoised instead; only the full resolution is the model's answer.
    axes, x = plan.layout.axes, plan.layout.axes.index("X")
    own = replace(settings, noise="auto", choices=None, axes=axes, spacing=plan.settings.spacing)
    if settings.weight != "auto":
        own = replace(own, weight=settings.weight * level.shape[x] / finer[0].shape[x])
    source = check_image(level, own)
    coarse = yield from make_plan(source, own, with_noise=False)
    return (yield from _solved(source, coarse, whole(level.shape), lazy=True)).image
