"""Carries out a plan: on the whole image, or on a region of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import ceil, prod
from typing import Any

import numpy as np

from ..execution.reach import grid_of, halo_of, needed
from ..execution.region import solve_tiles
from ..execution.report import Report, summed
from ..inputs.arrays import check_fits, is_lazy, output_dtype
from ..inputs.settings import Settings
from ..inputs.source import Source, check_image
from ..messages.notes import Note, by_channel
from ..noise.level import local_level
from ..noise.model import NoiseModel
from ..restore.model import Model
from ..restore.stages.wiener import DEPTH
from ..support.regions import Array, Region, relative, shape_of, whole
from ..support.work import Work, in_turn, stage
from ..tiling.patch import Patch
from .plan import Plan, make_plan
from .telling import applied, temporal_gain

#: The part of the progress bar that the automatic choices get.
_PLANNING_SHARE = 0.3
#: A preview across frames solves about this many pixels, in no fewer than this many frames.
_PREVIEW_PIXELS, _FEWEST_FRAMES = 2**22, 8
#: A channel's index, and the report on a part of it.
_Reported = tuple[tuple[int, ...], Report]


@dataclass(frozen=True, eq=False)
class Result:
    """A denoised image, and how it came about.

    Attributes
    ----------
    image
        A NumPy array, or a dask array for lazy input.
    settings
        The keywords with every guess and choice filled in. ``denoise(other, **settings)``
        applies them unchanged.
    noise
        The noise model; a tuple of them if there are several channels.
    iterations
        The most that any tile took. 0 for a lazy result, which has not run yet.
    converged
        False if any tile stopped at `max_iter`. None for a lazy result.
    history
        For each iteration, the RMS step over the RMS removed: the number that `tol` bounds.
    notes
        Cautions in plain words, each with its remedy. Empty when all is well.
    replaced
        How many outlier pixels were replaced. None for a lazy result.
    repairs
        A sentence for each kind of thing besides noise that was taken out, with its size. For a
        lazy result the sizes are estimated from a sample.
    """

    image: Any
    settings: Settings
    noise: NoiseModel | tuple[NoiseModel, ...]
    iterations: int
    converged: bool | None
    history: Array
    notes: tuple[str, ...] = ()
    replaced: int | None = None
    repairs: tuple[str, ...] = ()
    #: For the package's own use: it computes any part of the result again.
    plan: Plan | None = field(default=None, repr=False, kw_only=True)


def denoise_work(
    image: Any,
    settings: Settings,
    lazy: bool | None = None,
    hint: str | None = None,
    *,
    with_noise: bool = True,
) -> Work[Result]:
    """Check, plan and carry out. The result is lazy if the image is, unless `lazy` says."""
    source = check_image(image, settings, hint)
    lazy = is_lazy(source.array) if lazy is None else lazy
    if not lazy:  # refuse at once, not after the choices
        check_fits(source.array.shape, output_dtype(source.array.dtype, settings.dtype))
    choosing = settings.weight == "auto" and not settings.choices
    share = 1.0 if lazy else _PLANNING_SHARE * choosing
    plan = yield from stage(make_plan(source, settings, with_noise=with_noise), 0, share)
    return (yield from stage(carry_out(source, plan, lazy), share, 1))


def carry_out(
    source: Source, plan: Plan, lazy: bool | None = None, region: Region | None = None
) -> Work[Result]:
    """Compute the result, or for a lazy one the graph that will. A `region` is never lazy."""
    array, report, notes, repairs = source.array, Report(), plan.notes, plan.repairs
    lazy = region is None and (is_lazy(array) if lazy is None else lazy)
    parts = [region or whole(array.shape)]
    if region is None and (lazy or is_lazy(array)):
        from .lazy import lazy_result, slabs

        image = lazy_result(array, plan)
        parts = [] if lazy else slabs(image)  # read piece by piece
    if not lazy:
        region = region or whole(array.shape)
        check_fits(shape_of(region), plan.dtype)
        image = np.empty(shape_of(region), plan.dtype)
        works = [w for p in parts for w in _channels(array, plan, p, image[relative(p, region)])]
        reports = yield from in_turn(works)
        report = summed([one for _, one in reports])
        models = [plan.models[channel] for channel in plan.layout.channels()]
        each = [summed([one for at, one in reports if at == c]) for c in plan.layout.channels()]
        made = map(applied, (one.repairs for one in each), models)
        repairs = by_channel([list(one.sentences()) for one in made])
        if all(model.across_frames for model in models):
            plan = replace(
                plan, on_time=by_channel([[temporal_gain(one.freedoms)] for one in each])
            )
    if not report.converged:
        notes += (Note("not_converged", max_iter=plan.settings.max_iter),)
    converged, replaced = (None, None) if lazy else (report.converged, report.repairs.replaced)
    noise, history = one_or_all(plan.noise), report.history
    figures = (len(history), converged, history)
    return Result(image, plan.settings, noise, *figures, notes, replaced, repairs, plan=plan)


def compute_region(array: Any, plan: Plan, region: Region) -> Work[Array]:
    """Return the result on `region`: the same pixels as a run on the whole image gives."""
    out = np.empty(shape_of(region), plan.dtype)
    yield from in_turn(list(_channels(array, plan, region, out)))
    return out


def preview_region(array: Any, plan: Plan, region: Region) -> Work[Array]:
    """Return `compute_region`, sooner where planes are coupled and within the tiles' tolerance.

    It solves a slab that is just deep enough around the region, in place of the grid's slabs.
    Across frames, a large region gets fewer frames than a window has, and so keeps more noise.
    """
    layout, slab, inside = plan.layout, list(whole(array.shape)), list(region)
    for position in (-4, -3) if plan.settings.boundary == "reflect" else ():
        reach = max(_reach(plan, region, model, position) for model in plan.models.values())
        if reach and (axis := layout.order[position]) is not None:
            part = region[axis]
            depth = min(array.shape[axis], part.stop - part.start + 2 * reach)
            start = min(max(0, part.start - reach), array.shape[axis] - depth)
            depth, start = depth + start % DEPTH, start - start % DEPTH  # on the windows' grid
            slab[axis] = slice(start, start + depth)
            inside[axis] = slice(part.start - start, part.stop - start)
    cut = array[tuple(slab)]
    thin = replace(plan, layout=replace(layout, shape=cut.shape))
    return compute_region(cut, thin, tuple(inside))


def _reach(plan: Plan, region: Region, model: Model, position: int) -> int:
    """Return how far a preview reads along T or Z, or 0 if it takes the grid's own tiles."""
    if model.couplings[position]:
        return ceil(1.5 * halo_of(model, position)) + 1
    if not (model.across_frames and position == -4):
        return 0
    shape = tuple(1 if axis is None else plan.layout.shape[axis] for axis in plan.layout.order)
    grid = grid_of(shape, model)
    frames = _PREVIEW_PIXELS // (prod(shape_of(region)) * grid[-3].size)
    return 0 if frames >= grid[-4].size else max(frames, _FEWEST_FRAMES) // 2


def local_sigma(plan: Plan, denoised: Array, region: Region, noisy: Array | None = None) -> Array:
    """Return the deviation of the noise at each pixel of `denoised`, the result on `region`.

    It is NaN where there is no noise, and in a colour image's opacity. Uneven noise is measured
    on the `noisy` pixels of that region, if they are given.
    """
    layout, out = plan.layout, np.full(denoised.shape, np.nan, np.float32)
    noises = dict(zip(layout.channels(), plan.noise, strict=True))
    for channel, local in layout.channels_in(region):
        if (noise := noises.get(channel)) is None:
            continue
        variance = np.maximum(noise.variance(layout.view(denoised, local)), noise.sigma**2)
        sigma = np.sqrt(np.maximum(variance, 0.05 * noise.gain**2))
        if noise.uneven and noisy is not None:
            sigma *= local_level(
                np.nan_to_num(layout.view(noisy, local), posinf=0, neginf=0), noise
            )
        layout.view(out, local)[...] = sigma
    return np.where(out > 0, out, np.nan)


def _channels(array: Any, plan: Plan, region: Region, out: Array) -> Iterator[Work[_Reported]]:
    """Yield the work that fills each channel of `out` with the result on `region`."""
    layout = plan.layout
    part = tuple(slice(0, 1) if axis is None else region[axis] for axis in layout.order)

    def fill(channel: tuple[int, ...], target: Patch) -> Work[_Reported]:
        view, model = layout.view(array, channel), plan.models[channel]
        held = needed(view.shape, part, model)
        source = Patch(np.asarray(view[held]), held)
        job = solve_tiles(source, {plan.output: target}, view.shape, model, plan.settings.workers)
        return channel, (yield from job)

    for channel, local in layout.channels_in(region):
        yield fill(channel, Patch(layout.view(out, local), part))


def one_or_all(noise: tuple[NoiseModel, ...]) -> NoiseModel | tuple[NoiseModel, ...]:
    """Return a single channel's model bare."""
    return noise[0] if len(noise) == 1 else noise
