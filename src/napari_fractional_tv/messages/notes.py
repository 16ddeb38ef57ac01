"""A note is a code with values. It is also a string, so a script can print it or search it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from .wording import WORDING


class Note(str):
    """A caution or a report. Its text is the one for a script, with its channels in front."""

    #: A key of `WORDING`, and what is filled into its words.
    code: str
    values: Mapping[str, Any]
    #: The channels that it is about, if the image has several and it is not about all alike.
    channels: tuple[int, ...]
    #: What those are called, such as "channel" or "layer".
    noun: str

    def __new__(
        cls, code: str, channels: Sequence[int] = (), noun: str = "channel", **values: Any
    ) -> Self:
        words = WORDING[code].for_script(values)
        note = super().__new__(cls, _prefix(channels, noun) + words)
        note.code, note.values, note.channels, note.noun = code, values, tuple(channels), noun
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.code, self.channels, self.noun), dict(self.values)

    def about(self, channels: Sequence[int], noun: str = "channel") -> "Note":
        """Return the same note about other channels. With none, it names no channel."""
        return Note(self.code, channels, noun, **self.values)

    def for_widget(self) -> str:
        """Return the text with a remedy that names the control to change, and no keyword."""
        return _prefix(self.channels, self.noun) + WORDING[self.code].for_widget(self.values)


def as_note(words: str) -> Note:
    """Return a note as it is, and any other sentence as a note that only holds its text."""
    return words if isinstance(words, Note) else Note("text", text=words)


def from_sentence(sentence: str, channels: Sequence[int] = (), noun: str = "channel") -> Note:
    """Return a note with just this text. It is about the channels only if it begins with them."""
    prefix = _prefix(channels, noun)
    if not sentence.startswith(prefix):
        return Note("text", text=sentence)
    return Note("text", channels, noun, text=sentence.removeprefix(prefix))


def in_widget(notes: Iterable[str]) -> list[str]:
    """Return notes and other sentences as a widget shows them."""
    return [as_note(note).for_widget() for note in notes]


def by_channel(each: Sequence[Sequence[str]], noun: str = "channel") -> tuple[Note, ...]:
    """Return each note once, with the channels that it is about if there are several."""
    channels: dict[Note, list[int]] = {}
    for channel, notes in enumerate(each):
        for note in dict.fromkeys(map(as_note, notes)):
            channels.setdefault(note, []).append(channel)
    if len(each) == 1:
        return tuple(channels)
    return tuple(_within(note, own, noun) for note, own in channels.items())


def _within(note: Note, channels: Sequence[int], noun: str) -> Note:
    """A note that names channels already keeps those names in its text."""
    return (Note("text", text=str(note)) if note.channels else note).about(channels, noun)


def _prefix(channels: Sequence[int], noun: str) -> str:
    if not channels:
        return ""
    plural = "s" if len(channels) > 1 else ""
    return f"{noun.capitalize()}{plural} {', '.join(map(str, channels))}: "
