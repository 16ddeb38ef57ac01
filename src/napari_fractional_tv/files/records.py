"""What an output stores about its making: of one run, of several joined, and of one channel."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from math import sqrt
from typing import Any

from ..inputs.settings import Choice, Settings
from ..legacy.records import has_no_codes, parsed_note
from ..messages.notes import Note, by_channel
from ..messages.stored import restore, store
from ..noise.model import NoiseModel
from .settings_file import from_document, to_document

#: The settings that a choice stands in for when they are "auto".
_CHOSEN = ("alpha", "z_coupling", "t_coupling", "blur", "noise")
#: What a note may call the parts that are opened as channels.
_CHANNEL_NOUNS = ("channel", "layer")


def make_record(
    settings: Settings,
    noise: NoiseModel | tuple[NoiseModel | str, ...],
    notes: Sequence[str],
    repairs: Sequence[str],
) -> dict[str, Any]:
    """Return what every output stores about its making."""
    return {
        "version": version("napari-fractional-tv"),
        "settings": to_document(settings),
        "noise": [str(one) for one in (noise if isinstance(noise, tuple) else [noise])],
        **store("notes", notes),
        **store("repairs", repairs),
    }


def notes_of(record: dict[str, Any], key: str) -> tuple[Note, ...]:
    """Return the "notes" or the "repairs" of a record of any version."""
    if has_no_codes(record):
        return tuple(parsed_note(str(sentence)) for sentence in record.get(key, ()))
    return restore(record, key)


def joined_record(
    records: Sequence[dict[str, Any]], axes: str, noun: str, letter: str
) -> dict[str, Any]:
    """Return the record of an image whose parts along an axis were denoised apart."""
    each = [from_document(record["settings"]) for record in records]
    settings, unshared = _in_common(each, letter == "C")
    notes = by_channel([notes_of(record, "notes") for record in records], noun)
    repairs = by_channel([notes_of(record, "repairs") for record in records], noun)
    if unshared:
        notes += (Note("parts_differ", part=noun, names=", ".join(unshared)),)
    noise = tuple(words for record in records for words in record["noise"])
    record = make_record(replace(settings, axes=axes), noise, notes, repairs)
    return record | {"parts": [one["settings"] for one in records]}


def _in_common(each: Sequence[Settings], channels: bool) -> tuple[Settings, list[str]]:
    """Return settings for all, and the names of those in which they cannot do each justice."""
    names = [name for name in Settings() if name not in ("axes", "spacing")]
    shared = {name: each[0][name] for name in names if all(x[name] == each[0][name] for x in each)}
    chosen: dict[str, Any] = {name: "auto" for name in _CHOSEN if name not in shared}
    inexact: list[str] = []
    if channels and all(settings.choices for settings in each):
        strength = max(settings.strength for settings in each)
        # Across frames the strength does more than a choice can make up for.
        if any(c.across_frames for x in each for c in x.choices or () if x.strength != strength):
            inexact = ["strength"]
        choices = tuple(_at_strength(c, x, strength) for x in each for c in x.choices or ())
        shared |= chosen | {"strength": strength, "choices": choices}
    return Settings(**chosen | shared), [name for name in names if name not in shared] + inexact


def _at_strength(choice: Choice, own: Settings, strength: float) -> Choice:
    """Return what does at a higher `strength` what `choice` does at its `own` settings'.

    It undoes all that `automatic_model` scales by the strength: the weight, blurs and blend.
    """
    if own.strength == strength:
        return choice
    ratio = own.strength / strength
    blurring = sqrt(min(own.strength, 1) / min(strength, 1)) if own.blur == "auto" else 1.0
    share, depth, width = choice.blend
    return replace(
        choice,
        weight=choice.weight * ratio,
        blur=choice.blur and choice.blur * blurring,
        z_blur=choice.z_blur * blurring,
        blend=(share, depth * sqrt(ratio), width * sqrt(ratio)),
    )


def channel_settings(settings: Settings, channel: int, count: int) -> Settings:
    """Return the settings for one of `count` channels, if they hold values for each."""
    each = {name: settings[name] for name in ("choices", "noise")}
    own: dict[str, Any] = {
        name: (values[channel],)
        for name, values in each.items()
        if isinstance(values, tuple) and len(values) == count
    }
    return replace(settings, **own)


def channel_record(record: dict[str, Any], channel: int, count: int) -> dict[str, Any]:
    """Return the `settings`, `noise`, `notes` and `repairs` of one of `count` channels."""

    def own(key: str) -> tuple[Note, ...]:
        notes = []
        for note in notes_of(record, key):
            if count == 1 or not note.channels or note.noun not in _CHANNEL_NOUNS:
                notes.append(note)
            elif channel in note.channels:
                notes.append(note.about(()))
        return tuple(notes)

    parts, noise = record.get("parts", ()), tuple(map(str, record["noise"]))
    apart = len(parts) == count > 1 and "C" not in str(from_document(parts[channel]).axes)
    settings = from_document(parts[channel] if apart else record["settings"])
    return {
        "settings": channel_settings(settings, channel, count),
        "noise": noise[channel : channel + 1] if len(noise) == count else noise,
        "notes": own("notes"),
        "repairs": own("repairs"),
    }
