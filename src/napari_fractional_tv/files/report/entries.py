"""What a report holds of each file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..review.figures import ChannelFigures
from ..review.rules import Evidence
from .pictures import Picture


@dataclass(frozen=True)
class Looks:
    """What was found by looking at a finished file beside its input."""

    channels: tuple[ChannelFigures, ...] = ()
    #: For each of the first channels: what it is called, and its pictures.
    titles: tuple[str, ...] = ()
    pictures: tuple[tuple[Picture, ...], ...] = field(default=(), repr=False)
    #: For the methods paragraph: the beginning and the end of some sentences.
    treatment: tuple[tuple[str, str], ...] = ()

    def as_json(self) -> dict[str, Any]:
        """Return all but the pixels, which the page holds as its images."""
        return vars(self) | {
            "channels": [vars(channel) for channel in self.channels],
            "pictures": [[(p.caption, p.low, p.step) for p in row] for row in self.pictures],
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any], pngs: list[bytes]) -> Self:
        """Undo `as_json`. Values that are missing or of the wrong type raise an error."""
        remaining = pngs[::-1]
        pictures = tuple(
            tuple(
                Picture(str(caption), float(low), float(step), remaining.pop())
                for caption, low, step in row
            )
            for row in values["pictures"]
        )
        return cls(
            tuple(map(ChannelFigures.from_json, values["channels"])),
            tuple(map(str, values["titles"])),
            pictures,
            tuple((str(beginning), str(end)) for beginning, end in values["treatment"]),
        )


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One file of a batch. A file that failed has only its names and the reason."""

    input: str
    #: Its path below the report's folder.
    output: str
    failure: str = ""
    #: The output's size and time, which tell whether this entry is still about it.
    stamp: str = ""
    notes: tuple[str, ...] = ()
    #: One for each note: see `kinds_of`.
    note_kinds: tuple[str, ...] = ()
    repairs: tuple[str, ...] = ()
    #: The release that made it, and the settings that were asked for, as JSON.
    release: str = ""
    settings: str = ""
    looks: Looks = field(default_factory=Looks)

    @property
    def evidence(self) -> Evidence:
        """What the review goes by."""
        return Evidence(self.looks.channels, frozenset(self.note_kinds))

    def as_json(self) -> dict[str, Any]:
        """Return all but the pixels and the settings, which the page holds in other places."""
        values = vars(self) | {"looks": self.looks.as_json()}
        del values["settings"]
        return values

    @classmethod
    def from_json(cls, values: Mapping[str, Any], settings: str, pngs: list[bytes]) -> Self:
        """Undo `as_json`. Values that are missing or of the wrong type raise an error."""
        if len(values["notes"]) != len(values["note_kinds"]):
            raise ValueError("Each note must have a kind.")
        return cls(
            input=str(values["input"]),
            output=str(values["output"]),
            failure=str(values["failure"]),
            stamp=str(values["stamp"]),
            notes=tuple(map(str, values["notes"])),
            note_kinds=tuple(map(str, values["note_kinds"])),
            repairs=tuple(map(str, values["repairs"])),
            release=str(values["release"]),
            settings=settings,
            looks=Looks.from_json(values["looks"], pngs),
        )
