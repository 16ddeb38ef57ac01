"""Notes as an output's record holds them: the sentences, and beside those their codes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .notes import Note, as_note, from_sentence
from .wording import WORDING

#: For the key of a record's sentences, the key of their codes. The two lists are in one order.
CODES_KEY = {"notes": "note_codes", "repairs": "repair_codes"}


def store(key: str, notes: Sequence[str]) -> dict[str, Any]:
    """Return the entries of a record that hold its "notes" or its "repairs"."""
    return {
        key: [str(note) for note in notes],
        CODES_KEY[key]: [_coded(as_note(note)) for note in notes],
    }


def restore(record: Mapping[str, Any], key: str) -> tuple[Note, ...]:
    """Return a record's "notes" or "repairs". One whose code is of no use keeps its sentence."""
    sentences = [str(sentence) for sentence in record.get(key, ())]
    codes = record.get(CODES_KEY[key])
    if not isinstance(codes, list) or len(codes) != len(sentences):
        return tuple(map(as_note, sentences))
    return tuple(map(_decoded, codes, sentences))


def _coded(note: Note) -> dict[str, Any]:
    values = {} if note.code == "text" else dict(note.values)  # a text is stored already
    return {
        "code": note.code,
        "values": json.loads(json.dumps(values, default=np.generic.item)),
        "channels": [int(channel) for channel in note.channels],
        "noun": note.noun,
    }


def _decoded(entry: Any, sentence: str) -> Note:
    if not isinstance(entry, dict):
        return as_note(sentence)
    channels, noun = entry.get("channels"), entry.get("noun")
    if not isinstance(channels, list) or not isinstance(noun, str):
        return as_note(sentence)
    if not all(isinstance(channel, int) for channel in channels):
        return as_note(sentence)
    as_stored = from_sentence(sentence, channels, noun)
    try:
        note = Note(entry["code"], as_stored.channels, noun, **entry["values"])
        shown_values = WORDING[note.code].shown_values(note.values)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return as_stored
    # A note may have been reworded since. Its values must still be those that the sentence tells.
    agrees = note.code != "text" and all(value in sentence for value in shown_values)
    return note if agrees else as_stored
