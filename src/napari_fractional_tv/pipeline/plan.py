"""From a checked image and its settings to one settled model for each channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..assembly import automatic_model, is_applied_blindly, plain_model
from ..automatic.channel import Findings, examine, find, with_time
from ..automatic.survey import noise_of
from ..inputs.arrays import output_dtype
from ..inputs.axes import Layout
from ..inputs.settings import Settings, overridden
from ..inputs.source import Source
from ..messages.notes import Note, by_channel
from ..noise.estimate import rough_sigma
from ..noise.model import NoiseModel
from ..restore.batch import IMAGE, REPAIRS
from ..restore.model import Model
from ..restore.repairs_map import repairs_of
from ..support.work import Work, in_turn
from ..tiling.threads import quietly, single_threaded_blas
from .channels import Channels, data_may_name_z, guess_note, settled_channels
from .telling import about_time, cautions, expected_repairs, ignored

#: The settings that leave all findings as they are.
_AFTERWARDS = {"strength", "solver", "boundary", "edge_weight", "bounds", "spacing", "tol"}
_AFTERWARDS |= {"max_iter", "dtype", "workers", "refine", "keep_flux", "defects", "periodic"}


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is needed to compute any part of a result."""

    #: With everything that was guessed or chosen filled in.
    settings: Settings
    layout: Layout
    dtype: np.dtype
    #: By channel index, for all channels; opacity has an idle model.
    models: dict[tuple[int, ...], Model]
    notes: tuple[Note, ...]
    #: As far as the sample shows them.
    repairs: tuple[Note, ...]
    #: What ``t_coupling="auto"`` has gained, or why nothing.
    on_time: tuple[Note, ...]
    #: What was asked, and what was found under it, for a later plan to reuse.
    question: tuple[Any, ...]
    findings: tuple[Findings, ...]
    #: The name of the map that is computed.
    output: str = IMAGE

    @property
    def noise(self) -> tuple[NoiseModel, ...]:
        """Each channel's noise model."""
        return tuple(found.noise for found in self.findings if found.noise is not None)


def make_plan(
    source: Source, settings: Settings, earlier: Plan | None = None, *, with_noise: bool = True
) -> Work[Plan]:
    """Make every choice that the settings leave open, from a sample of the image.

    What an `earlier` plan of the same image found is reused, if it still holds.
    Unless `with_noise`, only the pixels are wanted: a numeric weight then gets no noise model,
    and the solver's history is not kept.
    """
    question = _question(source, settings)
    if earlier is not None and earlier.question == question:
        channels, known = Channels(source.array, earlier.layout, settings), earlier.findings
    else:
        channels = yield from settled_channels(source, settings)
        known = _given(settings, len(channels.views))
    asked = replace(settings, axes=channels.layout.axes)
    findings = yield from in_turn(
        [_complete(channels, k, own, asked, with_noise) for k, own in enumerate(known)]
    )
    layout, shape = channels.layout, channels.views[0].shape
    each = [_model(shape, found, asked, with_noise) for found in findings]
    idle = replace(each[0], solve=each[0].solve.switched_off())
    models = dict.fromkeys(layout.indices(), idle) | dict(zip(layout.channels(), each, strict=True))
    shared = _shared_values(each, shape, asked)
    if layout != source.layout and settings.z_coupling == "auto":
        shared["z_coupling"] = 0.0
    choices = tuple(found.choice for found in findings if found.choice)
    notes = (
        *by_channel([cautions(found, settings) for found in findings]),
        *guess_note(source, layout, settings, each),
        *ignored(settings),
    )
    dtype = output_dtype(source.array.dtype, settings.dtype)
    settled = replace(asked, **shared, choices=choices or None)
    repairs = by_channel(list(map(expected_repairs, (found.repairs for found in findings), each)))
    on_time = by_channel([about_time(*both, settings) for both in zip(findings, each, strict=True)])
    return Plan(settled, layout, dtype, models, notes, repairs, on_time, question, tuple(findings))


def repairs_plan(plan: Plan) -> Plan:
    """Return a plan whose result is what the repairs of `plan` take out of each pixel."""
    models = {channel: repairs_of(model) for channel, model in plan.models.items()}
    return replace(plan, models=models, output=REPAIRS, dtype=np.dtype(np.float32))


def channel_noise(source: Source, settings: Settings) -> Work[tuple[NoiseModel, ...]]:
    """Return each channel's noise model: the one that the settings hold, or else an estimate."""
    channels, models = (yield from settled_channels(source, settings)), []
    for k, known in enumerate(_given(settings, len(channels.views))):
        if (noise := known.noise) is None:
            sample = yield from channels.sample(k)
            noise = (yield from examine(channels.views[k], sample, None, settings))[0].noise
        models.append(noise)
    return tuple(models)


def _question(source: Source, settings: Settings) -> tuple[Any, ...]:
    """Return all that the findings depend on, besides the pixels."""
    asked = {name: value for name, value in settings.items() if name not in _AFTERWARDS}
    asked["weight"] = settings.weight == "auto"
    return source.layout, source.guessed, data_may_name_z(source, settings), asked


def _given(settings: Settings, n: int) -> tuple[Findings, ...]:
    """Return what the settings say about each of `n` channels."""
    known = []
    for noise, choice in zip(
        _per_channel("noise", settings.noise, n),
        _per_channel("choices", settings.choices, n),
        strict=True,
    ):
        if choice is None:
            known.append(Findings(noise))
            continue
        choice = replace(overridden(choice, settings), noise=noise or choice.noise)
        known.append(Findings(choice.noise, choice, complete=is_applied_blindly(choice)))
    return tuple(known)


def _per_channel(name: str, value: Any, n: int) -> Sequence[Any]:
    if value is None or isinstance(value, str):
        return [None] * n
    items = value if isinstance(value, tuple) else (value,)
    if len(items) not in (1, n):
        raise ValueError(
            f"{name} is given for {len(items)} channels, but the image has {n}. "
            "Give one for all channels, or one for each."
        )
    return items * (n // len(items))


def _complete(
    channels: Channels, k: int, known: Findings, settings: Settings, with_noise: bool
) -> Work[Findings]:
    """Find out what is still needed of channel `k`."""
    if settings.weight == "auto":
        if known.complete:
            return known
        sample = yield from channels.sample(k)
        with single_threaded_blas():  # once, and not for each of many small steps
            found = yield from find(channels.views[k], sample, known, settings)
            if known.choice is None:
                found = yield from with_time(channels.views[k], found, settings, with_noise)
            return found
    lacks_noise = with_noise and known.noise is None
    if known.roughness is None or lacks_noise:
        sample = yield from channels.sample(k)
        with np.errstate(all="ignore"):
            known = replace(known, roughness=rough_sigma(sample.planes()))
    return replace(known, noise=quietly(noise_of, sample)) if lacks_noise else known


def _model(shape: tuple[int, ...], found: Findings, settings: Settings, history: bool) -> Model:
    if found.choice is None:
        return plain_model(shape, found.roughness or 0.0, settings, history)
    return automatic_model(
        shape, found.choice, settings, found.fixed_pattern, history, found.clipping, found.memo
    )


def _shared_values(
    models: Sequence[Model], shape: tuple[int, ...], settings: Settings
) -> dict[str, Any]:
    """Return the open settings on which all channels have come to agree."""
    shared: dict[str, Any] = {}
    if len({model.spatial.alpha for model in models}) == 1:
        shared["alpha"] = models[0].spatial.alpha
    for name, axis in (("t_coupling", -4), ("z_coupling", -3)):
        own = {m.couplings[axis] or float(axis == -4 and m.across_frames) for m in models}
        if settings[name] == "auto" and shape[axis] > 1 and len(own) == 1:
            shared[name] = own.pop()
    return shared
