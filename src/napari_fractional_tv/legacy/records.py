"""The outputs of releases up to 0.3: notes without codes, and inputs counted in another way."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..messages.notes import Note, from_sentence

#: The summary of 0.1 had only this many of today's columns, and that of no release has fewer.
FIRST_SUMMARY_COLUMNS = 10
_ABOUT_CHANNELS = re.compile(r"(Channel|Layer)s? (\d{1,9}(?:, \d{1,9})*): ")


def has_no_codes(record: Mapping[str, Any]) -> bool:
    """Tell whether a record is from before version 4, which brought the codes of notes."""
    return record["settings"]["version"] in (1, 2, 3)


def parsed_note(sentence: str) -> Note:
    """Return a stored sentence with the channels that its first words name."""
    about = _ABOUT_CHANNELS.match(sentence)
    if about is None:
        return from_sentence(sentence)
    channels = [int(number) for number in about[2].split(", ")]
    return from_sentence(sentence, channels, about[1].lower())


def files_counted(sources: Sequence[Path]) -> Iterator[Path]:
    """Yield the files whose sizes and times an output stored. They include such as .DS_Store."""
    for source in sources:
        yield from (path for path in (source, *source.rglob("*")) if path.is_file())
