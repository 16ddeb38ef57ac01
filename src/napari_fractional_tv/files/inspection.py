"""Looks at a finished file beside its input, for the summary and the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..assembly import nodata_of
from ..automatic.sampling import take_sample
from ..defects.saturation import saturated_share
from ..formats.dispatch import format_of, read
from ..formats.series import Series
from ..formats.writers.png import inverts
from ..inputs.arrays import is_lazy
from ..inputs.axes import Layout
from ..inputs.settings import Settings
from ..inputs.source import check_image
from ..noise.model import NoiseModel
from ..pipeline.plan import channel_noise
from ..support.work import finish
from .jobs import Job
from .records import notes_of
from .report.entries import Looks
from .report.methods import treatment_of
from .report.pictures import Picture, pictures_of
from .review.fields import richest_fields
from .review.figures import optional_float
from .review.measuring import Measured, measure
from .review.rules import SATURATED_CODE
from .settings_file import from_document

#: A report has the pictures of so many channels of a file. A plate may have a thousand.
_MOST_PICTURED = 8
#: The highest values of the usual digitisers.
_WHITES = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))


@dataclass(frozen=True, eq=False)
class Made:
    """What a run still has in memory of one image that it has just written."""

    before: Series
    after: Series
    noise: tuple[NoiseModel, ...]


def inspect(job: Job, asked: Settings, made: Sequence[Made], side: int) -> Looks:
    """Return the figures and pictures of a job. What was not `made` just now is read from disk."""
    if made and not any(is_lazy(one.after.data) for one in made):
        pairs = [(one.before, one.after) for one in made]
    else:  # a lazy result would be computed again
        given = [one.before for one in made] or job.read(asked.axes)
        pairs = list(zip(given, _as_written(job, given), strict=True))

    channels, titles, treatment = [], [], []
    pictures: list[tuple[Picture, ...]] = []
    for number, (before, after) in enumerate(pairs):
        used = from_document((after.record or {})["settings"])
        layout = Layout(used.axes or before.axes, before.data.shape)
        noises = made[number].noise if made else _noise_of(before, used)
        treatment += treatment_of(used, layout)
        for measured in _measure_image(before, after, layout, used, noises, not asked.choices):
            channels.append(measured.figures)
            if len(pictures) < _MOST_PICTURED:
                image = (before.name or f"Image {number + 1}") if len(pairs) > 1 else ""
                titles.append(", ".join(filter(None, [image, _channel_name(before, measured)])))
                pictures.append(pictures_of(measured, side))
    return Looks(tuple(channels), tuple(titles), tuple(pictures), tuple(dict.fromkeys(treatment)))


def _as_written(job: Job, given: Sequence[Series]) -> list[Series]:
    """Return the images of an output with the values and the order of axes of its input."""
    images = []
    for before, after in zip(given, read(job.target, lazy=True), strict=True):
        if format_of(job.target) == "png" and inverts(before):
            after = replace(after, data=np.invert(after.data))
        axes = from_document((after.record or {})["settings"]).axes or before.axes
        images.append(replace(after, data=_in_order(after, axes, before.data.shape)))
    return images


def _in_order(image: Series, axes: str, shape: tuple[int, ...]) -> Any:
    """Undo what a format does: it may sort the axes, drop those of length 1, and call S a C."""
    wanted = [letter for letter, length in zip(axes, shape, strict=True) if length > 1]
    held = [a for a, length in zip(image.axes, image.data.shape, strict=True) if length > 1]
    if "S" in wanted and "S" not in held:
        held = ["S" if letter == "C" else letter for letter in held]
    data = image.data.squeeze()
    if held != wanted and sorted(held) == sorted(wanted) and not image.guessed:
        data = data.transpose([held.index(letter) for letter in wanted])
    if data.shape != tuple(length for length in shape if length > 1):
        raise ValueError(f"its output has the shape {image.data.shape}, and its input {shape}")
    return data[tuple(slice(None) if length > 1 else None for length in shape)]


def _noise_of(image: Series, used: Settings) -> tuple[NoiseModel, ...]:
    return finish(channel_noise(check_image(image.data, used), used))


def _measure_image(
    before: Series,
    after: Series,
    layout: Layout,
    used: Settings,
    noises: Sequence[NoiseModel],
    fitted_here: bool,
) -> Iterator[Measured]:
    indices = layout.channels()
    reductions = (after.record or {}).get("noise_reduction") or [None] * len(indices)
    pixel_size = before.step_in("X", "micrometer") if "X" in before.units else 0.0
    for channel, index in enumerate(indices):
        raw, denoised = layout.view(before.data, index), layout.view(after.data, index)
        padding = used.choices[channel % len(used.choices)].padding if used.choices else 0
        fields = richest_fields(raw, denoised, nodata_of(used, padding))
        is_own_noise = fitted_here and used.noise == "auto"
        with np.errstate(all="ignore"):
            measured = measure(fields, noises[channel], is_own_noise, channel, len(indices))
        figures = replace(
            measured.figures,
            pixel_size=float(f"{pixel_size:.2g}"),
            noise_reduction=optional_float(reductions[channel]),
            saturated_share=_saturated_share(raw, after, used, channel),
        )
        yield replace(measured, figures=figures)


def _saturated_share(raw: Any, after: Series, used: Settings, channel: int) -> float:
    """A note has the share of the whole channel. Without a note, that of a sample will do."""
    for note in notes_of(after.record or {}, "notes"):
        if note.code == SATURATED_CODE and channel in (note.channels or [channel]):
            return float(note.values["percent"]) / 100
    sample = finish(take_sample(raw)).blanked(used.nodata).patches
    first = float(sample.flat[0])
    if first in _WHITES and (sample == first).all():  # it has no histogram to find a ceiling in
        return 1.0
    return saturated_share(sample)


def _channel_name(image: Series, measured: Measured) -> str:
    channel, channels = measured.figures.kind
    if channels == 1:
        return ""
    name = image.channel_names[channel] if len(image.channel_names) == channels else ""
    return f"Channel {channel}: {name}" if name else f"Channel {channel}"
