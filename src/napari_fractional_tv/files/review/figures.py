"""What is known of each channel of a finished file, and how a table shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, Self

from ...support.words import figure

#: The summary's columns for the figures, and their titles for a person.
TITLES = {
    "signal": "Signal",
    "noise_level": "Noise",
    "noise_reduction": "Noise reduction",
    "saturated_share": "Saturated",
}


@dataclass(frozen=True, kw_only=True)
class ChannelFigures:
    """One channel of one image. Intensities are in the image's units."""

    #: Which of its image's channels this is, and how many the image has.
    channel: int
    channels: int
    #: The darkest and the brightest parts of the result.
    dark: float
    bright: float
    #: The mean intensity, the deviation of the noise there, and the slope of its variance.
    mean: float
    noise_level: float
    gain: float
    has_specimen: bool
    #: In micrometres, or 0 if the file does not say.
    pixel_size: float = 0.0
    #: In bands from coarse to fine: the specimen's power, and how much higher it could be.
    power: tuple[float, ...] = ()
    power_margin: tuple[float, ...] = ()
    #: These two are not known of an output that an earlier release made.
    noise_reduction: float | None = None
    saturated_share: float | None = None

    def __post_init__(self) -> None:
        """One such value would spoil the contrast and the review of a whole batch."""
        optional = (self.noise_reduction or 0, self.saturated_share or 0)
        levels = (self.dark, self.bright, self.mean, self.noise_level, self.gain, *optional)
        if not all(map(isfinite, (*levels, *self.power, *self.power_margin))):
            raise ValueError("Its values are too large to be measured.")

    @property
    def signal(self) -> float:
        """How far the brightest parts stand above the darkest."""
        return self.bright - self.dark

    @property
    def kind(self) -> tuple[int, int]:
        """What the channels of different files share if they can be compared."""
        return self.channel, self.channels

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """Undo `asdict`. A value of the wrong type raises an error."""
        return cls(
            channel=int(values["channel"]),
            channels=int(values["channels"]),
            dark=float(values["dark"]),
            bright=float(values["bright"]),
            mean=float(values["mean"]),
            noise_level=float(values["noise_level"]),
            gain=float(values["gain"]),
            has_specimen=bool(values["has_specimen"]),
            pixel_size=float(values["pixel_size"]),
            power=tuple(map(float, values["power"])),
            power_margin=tuple(map(float, values["power_margin"])),
            noise_reduction=optional_float(values["noise_reduction"]),
            saturated_share=optional_float(values["saturated_share"]),
        )


def optional_float(value: Any) -> float | None:
    """Return a stored figure as a number, if it was known."""
    return None if value is None else float(value)


def as_cell(channels: Sequence[ChannelFigures], name: str) -> str:
    """Return one figure of every channel, as plain numbers for a spreadsheet."""
    values = [getattr(channel, name) for channel in channels]
    if all(value is None for value in values):
        return ""
    return "; ".join("" if value is None else f"{float(f'{value:.3g}'):g}" for value in values)


def in_words(channel: ChannelFigures, name: str) -> str:
    """Return one figure of one channel for a person."""
    value = getattr(channel, name)
    if value is None:
        return "unknown"
    if name == "noise_reduction":
        return f"{figure(value, 2)}\N{MULTIPLICATION SIGN}"
    if name == "saturated_share":
        return f"{figure(100 * value, 2)}%"
    return figure(value)
