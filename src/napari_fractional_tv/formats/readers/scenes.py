"""Turns a microscope's array, with whatever axes it has, into images with the usual ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ..series import FileError, Series, from_hint, positive

_USUAL = ("T", "Z", "C", "Y", "X", "S", "t", "z", "c")
_MOST_IMAGES = 10**6
_SIDEWAYS = {
    "Z": "It is an XZ scan. The output's rows (Y) are depth, and have the step along Z.",
    "T": "It is a line scan. The output's rows (Y) are time, and were denoised as a picture's.",
}


def stopped_early(whole: int, planned: int, what: str = "time points") -> str:
    """Return the note on an acquisition that holds less than was planned."""
    return (
        f"Only {whole:,} of {planned:,} {what} are whole, and the output has those. "
        "If the acquisition was not stopped early, copy it again."
    )


def scenes(
    data: Any, labels: Sequence[str], steps: Mapping[str, Any], **fields: Any
) -> Iterator[tuple[dict[str, int], Series]]:
    """Yield an image for each stage position, tile, view and the like, with its index by label.

    `labels` are in the order of storage: letters for the usual axes, and words for the others.
    `steps` are in micrometres and seconds. `fields` go to each Series.
    """
    sizes = {a: n for a, n in zip(labels, data.shape, strict=True) if n > 1 or a == "X"}
    data = data[tuple(slice(None) if a in sizes else 0 for a in labels)]
    # What was scanned as a plane is denoised and stored as one, as Bio-Formats shows it.
    rows = next((a for a in reversed(sizes) if a in ("Y", "Z", "T")), None)
    names = {a: a for a in sizes}
    if rows is None:
        data, names = data[None], {"Y": "Y"} | names
    elif rows != "Y":
        names |= {rows: "Y"} | ({"Y": "Z" if rows == "Z" else "line"} if "Y" in sizes else {})
        fields["notes"] = (*fields.get("notes", ()), _SIDEWAYS[rows])
    known = {
        new.upper(): step
        for old, new in names.items()
        if new in _USUAL and (old, new) != ("T", "Y") and (step := positive(steps.get(old.upper())))
    }
    units = {a: "second" if a == "T" else "micrometer" for a in known}
    hint = "".join(a for a in names.values() if a in _USUAL)
    apart = {new: sizes[old] for old, new in names.items() if new not in _USUAL}
    if prod(apart.values()) > _MOST_IMAGES:
        raise FileError(f"Its header claims {prod(apart.values()):,} images. Export it again.")
    for index in np.ndindex(*apart.values()):
        where = dict(zip(apart, index, strict=True))
        part = data[tuple(where.get(a, slice(None)) for a in names.values())]
        one = Series(data=part, steps=known, units=units, **from_hint(hint), **fields)
        words = [one.name, *(f"{label} {k + 1}" for label, k in where.items())]
        yield where, replace(one, name=" ".join(filter(None, words)))
