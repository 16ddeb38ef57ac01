"""From settings, and a choice if there is one, to a channel's model.

This is the one place that reads a `Choice`, and that knows what each release stored in it.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf, sqrt
from typing import Any

from .defects.memo import NO_MEMO, Memo
from .defects.nodata import NoData
from .defects.saturation import Clipping
from .inputs.settings import Choice, Settings, solver_of
from .inputs.source import z_step
from .legacy import movie_events
from .legacy.excess import Excess
from .legacy.first_release import FirstReleaseEncoding, FirstReleaseVariation
from .noise.model import NoiseModel, is_noisy
from .restore.adaptive import AdaptiveVariation
from .restore.encoding import Encoding
from .restore.model import Model, Stage
from .restore.movie.safeguards import KeepWhatIsProven
from .restore.movie.solve import AcrossFrames, SeparateFrames
from .restore.stages.blend import Blend
from .restore.stages.flux import KeepFlux
from .restore.stages.repairs import FillGaps, MarkNoData, Offsets, Outliers, PeriodicPattern, Spikes
from .restore.stages.saturation import Saturation
from .restore.stages.significant import Significant
from .restore.stages.stabilise import Stabilise
from .restore.stages.waves import Waves
from .restore.stages.wiener import Wiener
from .restore.variation import TotalVariation, needs_double_precision
from .support.regions import Array

#: The order beside a numeric weight.
PLAIN_ALPHA = 1.4
#: The strongest coupling that a spacing may lead to, as for the setting itself.
MAX_COUPLING = 1000


def automatic_model(
    shape: tuple[int, ...],
    choice: Choice,
    settings: Settings,
    fixed_pattern: Array | None = None,
    history: bool = False,
    clipping: Clipping | None = None,
    memo: Memo = NO_MEMO,
) -> Model:
    """Return the model that applies `choice` to a standard view of this shape.

    No choice stores a fixed pattern, a clipping or a memo: they are measured on each image.
    """
    if not is_noisy(choice.noise):
        return _idle_model(shape, choice, settings)
    frame = frame_model(shape, choice, settings, history)
    outer_stages = tuple(_repairs(choice, settings, fixed_pattern, clipping or Clipping(), memo))
    if settings.keep_flux:
        outer_stages += (KeepFlux(frame.couplings),)
    if choice.across_frames and shape[-4] > 1:
        solve = _across_frames(frame, choice, settings)
        return Model(frame.encoding, solve, (SeparateFrames(), *outer_stages))
    return Model(frame.encoding, frame.solve, (*outer_stages, *frame.stages))


def frame_model(
    shape: tuple[int, ...], choice: Choice, settings: Settings, history: bool = False
) -> Model:
    """Return the part of the automatic model that denoises a frame once it is repaired."""
    first_release = choice.blur is None
    encoding_class = FirstReleaseEncoding if first_release else Encoding
    solve_class = FirstReleaseVariation if first_release else AdaptiveVariation

    encoding = encoding_class(choice.noise, choice.correction, _is_exacting(settings))
    couplings = _couplings_of(shape, choice)
    solve = solve_class(
        encoding=encoding,
        couplings=couplings,
        alpha=choice.alpha,
        weight=choice.weight * settings.strength,
        blurs=_blurs(choice, couplings, settings),
        history=history,
        **_solver_settings(settings, encoding),
    )
    stages = _refinements(choice, settings, solve) if settings.refine else [Stabilise(encoding)]
    return Model(encoding, solve, tuple(stages))


def plain_model(
    shape: tuple[int, ...], sigma: float, settings: Settings, history: bool = False
) -> Model:
    """Return the paper's model for a standard view whose noise is roughly `sigma`."""
    weight = float(settings.weight) * settings.strength
    unit = weight or 1.0
    alpha = PLAIN_ALPHA if settings.alpha == "auto" else settings.alpha
    t_coupling = 1.0 if settings.t_coupling == "auto" else settings.t_coupling
    z_coupling = settings.z_coupling
    if z_coupling == "auto":
        step = z_step(settings.spacing, str(settings.axes))
        z_coupling = min(step**-alpha, MAX_COUPLING)

    encoding = Encoding(NoiseModel(sigma=unit), double=_is_exacting(settings))
    solve = TotalVariation(
        encoding=encoding,
        couplings=_couplings(shape, t_coupling, z_coupling),
        alpha=alpha,
        weight=weight / unit,
        sigma=sigma / unit or 1.0,
        history=history,
        **_solver_settings(settings, encoding),
    )
    return Model(encoding, solve, (FillGaps(), Stabilise(encoding)))


def is_applied_blindly(choice: Choice) -> bool:
    """Tell whether a choice is applied with no look at the image, as version 1 choices are."""
    return choice.defects is None


def guards_patterns(choice: Choice) -> bool:
    """Tell whether a choice keeps periodic patterns. Those before version 3 do not."""
    return choice.waves or choice.periodic


def nodata_of(settings: Settings, padding: int) -> NoData | None:
    """Return which pixels have no data, given the run of zeros that is `padding` in this image."""
    if settings.nodata == "auto":
        return NoData(0.0, padding) if padding else None
    return None if settings.nodata is None else NoData(settings.nodata)


def _across_frames(frame: Model, choice: Choice, settings: Settings) -> AcrossFrames:
    """Return the solve for a movie whose frames are each denoised by `frame` first."""
    if not choice.false_alarm_rate:
        assert isinstance(frame.solve, AdaptiveVariation)
        event_rule = movie_events.EventRule(choice.noise, frame.solve.blur)
        return AcrossFrames(frame, settings.strength, event_rule, movie_events.MAX_PROBES)
    # What is significant is given back once, after the frames are mixed.
    stages = tuple(stage for stage in frame.stages if not isinstance(stage, Significant))
    safeguards = KeepWhatIsProven(choice.noise, choice.false_alarm_rate)
    return AcrossFrames(replace(frame, stages=stages), settings.strength, safeguards)


def _repairs(
    choice: Choice, settings: Settings, fixed_pattern: Array | None, clipping: Clipping, memo: Memo
) -> Iterator[Stage]:
    """Yield the stages that repair, in their order on the way in."""
    keep_defects = settings.defects == "keep"
    if choice.defects and choice.defects.keep_saturated:
        _, upper_bound = settings.bounds or (None, None)
        yield Saturation(clipping, upper_bound)
    if nodata := nodata_of(settings, choice.padding):
        yield MarkNoData(nodata, choice.noise)
    yield Offsets(choice.defects, fixed_pattern, put_back=keep_defects)
    yield FillGaps()
    yield Outliers(choice.noise, choice.defects, put_back=keep_defects)
    if choice.defects and any(choice.defects.spikes):
        yield Spikes()
    if choice.periodic or settings.periodic == "remove":
        yield PeriodicPattern(put_back=settings.periodic == "keep", memo=memo)


def _refinements(choice: Choice, settings: Settings, solve: AdaptiveVariation) -> Iterator[Stage]:
    """Yield the stages that improve the minimiser. The last of them acts first."""
    encoding = solve.encoding
    share, depth, width = choice.blend
    keeps_features = choice.false_alarm_rate > 0  # from version 4 on
    if keeps_features:
        yield Significant(choice.noise, choice.false_alarm_rate, _darkened_margins(solve))
    elif choice.blur or share or any(choice.refine):
        yield Excess(encoding, settings.strength)
    if choice.waves and settings.periodic == "keep":
        yield Waves(encoding)
    if share:
        widths = (depth if solve.couplings[-3] else 0.0, width, width)
        yield Blend(share, tuple(sqrt(settings.strength) * width for width in widths))
    yield Stabilise(encoding)
    if any(choice.refine):
        yield Wiener(choice.noise, solve.blur, choice.refine, spares_calm=keeps_features)


def _darkened_margins(solve: AdaptiveVariation) -> tuple[int, ...]:
    """Return how far a boundary of zeros reaches into the image, along Z, Y and X."""
    if solve.boundary != "zero":
        return (0, 0, 0)
    return tuple(ceil(solve.halo(axis)) for axis in (-3, -2, -1))


def _idle_model(shape: tuple[int, ...], choice: Choice, settings: Settings) -> Model:
    """Return the model for an image without noise. Only the bounds can change that."""
    encoding = Encoding(NoiseModel(sigma=1.0), double=_is_exacting(settings))
    solve = TotalVariation(
        encoding=encoding,
        couplings=_couplings_of(shape, choice),
        alpha=choice.alpha,
        weight=0.0,
        **_solver_settings(settings, encoding),
    )
    nodata = nodata_of(settings, choice.padding)
    marks = [MarkNoData(nodata, None)] if nodata else []
    return Model(encoding, solve, (*marks, FillGaps(), Stabilise(encoding)))


def _couplings(shape: tuple[int, ...], t: float, z: float) -> tuple[float, ...]:
    """Return the coupling of each axis of a standard view."""
    further_axes = [0.0] * (len(shape) - 4)
    wanted = (*further_axes, t, z, 1.0, 1.0)
    return tuple(c if n > 1 else 0.0 for n, c in zip(shape, wanted, strict=True))


def _couplings_of(shape: tuple[int, ...], choice: Choice) -> tuple[float, ...]:
    """Frames that are denoised together are not coupled in the solve of each."""
    t_coupling = 0.0 if choice.across_frames else choice.t_coupling
    return _couplings(shape, t_coupling, choice.z_coupling)


def _blurs(choice: Choice, couplings: tuple[float, ...], settings: Settings) -> tuple[float, ...]:
    """Return the optics' blur along each axis."""
    if choice.blur is None:
        return (0.0,) * len(couplings)
    # A blur smooths at any weight, so a chosen one gives way as the strength falls.
    scale = sqrt(min(settings.strength, 1)) if settings.blur == "auto" else 1.0
    times = [0.0] * (len(couplings) - 3)
    widths = (*times, choice.z_blur, choice.blur, choice.blur)
    return tuple(scale * w if c else 0.0 for w, c in zip(widths, couplings, strict=True))


def _is_exacting(settings: Settings) -> bool:
    return settings.tol != "auto" and needs_double_precision(settings.tol)


def _solver_settings(settings: Settings, encoding: Encoding) -> dict[str, Any]:
    """Return those fields of a solve that the settings give directly."""
    bounds = None
    if settings.bounds:
        low, high = settings.bounds
        bounds = (-inf if low is None else low, inf if high is None else high)
    edge_weight = None
    if settings.edge_weight != "auto":
        edge_weight = settings.edge_weight / encoding.stabiliser.unit / encoding.amplitude
    return {
        "derivative": settings.derivative,
        "boundary": settings.boundary,
        "edge_weight": edge_weight,
        "bounds": bounds,
        "solver": solver_of(settings),
        "tol": None if settings.tol == "auto" else settings.tol,
        "max_iter": settings.max_iter,
    }
