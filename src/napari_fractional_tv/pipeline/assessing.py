"""The maps and figures that say how far a result can be trusted.

Each map has a plan of its own, which `carry_out`, `compute_region` and `lazy_result` take like any.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..assembly import automatic_model
from ..automatic.channel import examine
from ..automatic.sampling import take_sample
from ..inputs.arrays import check_fits, is_lazy
from ..inputs.settings import Choice, Settings
from ..inputs.source import Source, check_image
from ..noise.model import NoiseModel, is_noisy
from ..restore.model import Model
from ..support.work import Work, stage
from ..uncertainty.error import ERROR, ErrorModel
from ..uncertainty.supported import SUPPORTED, supported_model
from .execute import carry_out
from .figures import Figures, figures_of, with_noise
from .plan import Plan, make_plan

#: Where the choices, the figures and the error end on the progress bar.
_PLANNED, _FIGURED, _ERROR_DONE = 0.2, 0.3, 0.9


@dataclass(frozen=True, eq=False)
class Assessment:
    """How far the result of `denoise` can be trusted. All of it is estimated from the image.

    The maps have the image's shape, and are dask arrays if the image is lazy. Each figure is a
    number, or a tuple with one for each channel if there are several.

    Attributes
    ----------
    error
        The RMS error that is expected at each pixel, in the image's units. It cannot show a faint
        feature that was erased (see `detection_limit`), nor the light that a saturated pixel has
        lost. It is NaN where the image is not finite, and 0 in padding.
    supported
        True where the raw data alone prove a feature that is brighter or darker than its
        surroundings. Noise gives less than one such region in a frame of 512 x 512, on average.
    noise_reduction
        The RMS of the noise, over the RMS of what it leaves in the result.
    detection_limit
        The height above its background, in the image's units, at which a small spot keeps half of
        itself, on average over the image. The spot is a Gaussian with a deviation of 1.3 pixels,
        and of 1.5 planes where those are denoised together. In a movie it lasts for one frame.
        Spots have a little company: a lone one keeps less, and one in a crowd more. Where every
        spot keeps over half, the limit is the height at which it sinks into the raw noise.
    faint_change_kept
        The share that comes through of a change which is too faint for one frame. None unless
        neighbouring frames are used.
    in_doubt
        Whether one of the `notes` puts the noise model in doubt, and so all of the above.
    notes
        The cautions that `solve` would give.
    settings
        As in `Result`. ``denoise(image, **settings)`` gives the result that was assessed.
    """

    error: Any = field(repr=False)
    supported: Any = field(repr=False)
    noise_reduction: Any
    detection_limit: Any
    faint_change_kept: Any
    in_doubt: Any
    notes: tuple[str, ...]
    settings: Settings = field(repr=False)


def assess_work(image: Any, settings: Settings) -> Work[Assessment]:
    """The cancellable form of `assess`."""
    source = check_image(image, settings)
    if not is_lazy(source.array):  # refuse at once, not after the choices
        check_fits(source.array.shape, np.dtype(np.float32))
    plan = yield from stage(make_plan(source, settings), 0, _PLANNED)
    figures = yield from stage(figures_of(source, plan), _PLANNED, _FIGURED)

    for_error = yield from error_plan(source, plan)
    error = yield from stage(carry_out(source, for_error), _FIGURED, _ERROR_DONE)
    for_support = yield from supported_plan(source, plan)
    marks = yield from stage(carry_out(source, for_support), _ERROR_DONE, 1)
    return Assessment(
        error=error.image,
        supported=marks.image != 0,
        notes=error.notes,
        settings=plan.settings,
        **{name: _one_or_all(figures, name) for name in vars(Figures())},
    )


def error_plan(source: Source, plan: Plan) -> Work[Plan]:
    """Return a plan whose result is the expected RMS error of the result of `plan`."""
    plan = yield from with_noise(source, plan)
    models = _idle_models(plan)
    for channel, noise in zip(plan.layout.channels(), plan.noise, strict=True):
        if is_noisy(noise):
            model = plan.models[channel]
            models[channel] = ErrorModel(model.encoding, model.solve, model.stages, noise)
    dtype = np.float64 if source.array.dtype == np.float64 else np.float32
    return replace(plan, models=models, output=ERROR, dtype=np.dtype(dtype))


def supported_plan(source: Source, plan: Plan) -> Work[Plan]:
    """Return a plan whose result is 1 at proven bright features, -1 at dark ones, and else 0."""
    models = _idle_models(plan)
    for channel, found in zip(plan.layout.channels(), plan.findings, strict=True):
        model, noise = plan.models[channel], found.noise
        if found.choice is None:
            view = plan.layout.view(source.array, channel)
            model, noise = yield from _with_repairs(view, model, noise, plan.settings)
        if noise is not None and is_noisy(noise):
            models[channel] = supported_model(model, noise)
    return replace(plan, models=models, output=SUPPORTED, dtype=np.dtype(np.int8))


def _with_repairs(
    view: Any, plain: Model, known: NoiseModel | None, settings: Settings
) -> Work[tuple[Model, NoiseModel]]:
    """Return a model that repairs, and its noise. A numeric weight has looked for no defects."""
    sample = (yield from take_sample(view)).blanked(settings.nodata)
    given = None if settings.noise == "auto" else known
    found, fixed_pattern = yield from examine(view, sample, given, settings)
    choice = Choice(
        noise=found.noise,
        weight=1.0,
        alpha=plain.spatial.alpha,
        z_coupling=plain.couplings[-3],
        blur=0.0,
        defects=found.defects,
        periodic=found.periodic,
        padding=sample.padding,
    )
    return automatic_model(view.shape, choice, settings, fixed_pattern), found.noise


def _idle_models(plan: Plan) -> dict[tuple[int, ...], Model]:
    """Return models whose maps are 0, as they are for opacity and for a channel without noise."""
    return {k: replace(one, solve=one.solve.switched_off()) for k, one in plan.models.items()}


def _one_or_all(figures: tuple[Figures, ...], name: str) -> Any:
    values = tuple(getattr(own, name) for own in figures)
    return values[0] if len(values) == 1 else values
