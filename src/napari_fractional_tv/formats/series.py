"""An image from a file, with what the file says about it."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..support.regions import Array

#: The largest image that a header may claim. A week of light-sheet imaging stays well below it.
SIZE_LIMIT = 10**15
#: Bytes of pixels for each byte of a compressed file, at most.
BEST_COMPRESSION = 100_000
#: Larger images are read, denoised and written piece by piece.
STREAM_ABOVE = 256 * 2**20
#: Under this key an output holds its settings, the version and what it was made from.
RECORD_KEY = "napari-fractional-tv"

# The OME-Zarr name of each unit; its OME-TIFF symbol, ImageJ's word and other spellings.
_UNITS = {
    "picometer": ("pm", "pm"),
    "angstrom": ("\N{LATIN CAPITAL LETTER A WITH RING ABOVE}", "angstrom", "\\u00c5"),
    "nanometer": ("nm", "nm"),
    "micrometer": (
        "\N{MICRO SIGN}m",
        "micron",
        "microns",
        "micrometre",
        "um",
        "\\u00b5m",
        "\N{GREEK SMALL LETTER MU}m",
    ),
    "millimeter": ("mm", "mm"),
    "centimeter": ("cm", "cm"),
    "meter": ("m", "meter"),
    "inch": ("in", "inch", "inches"),
    "nanosecond": ("ns", "ns"),
    "microsecond": ("\N{MICRO SIGN}s", "us"),
    "millisecond": ("ms", "ms", "msec"),
    "second": ("s", "sec"),
    "minute": ("min", "min"),
    "hour": ("h", "hour", "hr"),
}
_MICROMETERS = dict(zip(_UNITS, (1e-6, 1e-4, 1e-3, 1.0, 1e3, 1e4, 1e6, 25400.0), strict=False))

# 2.54 and 25.4 are one pixel per centimetre and per millimetre.
_PRINT_DPI = (1, 2.54, 25.4, 72, 75, 90, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 600, 1200)


class FileError(ValueError):
    """A file cannot be read or written. The message is one line, with cause and remedy."""


class DamagedError(FileError):
    """Parts of a file are lost or wrong, so no other reader could give its true pixels either."""


def one_line(error: BaseException) -> str:
    """Return an error's message on one line."""
    return " ".join(str(error).split())[:400] or type(error).__name__


def truncated(detail: str) -> DamagedError:
    """Return the error for a file that does not hold what its header promises."""
    return DamagedError(f"It is truncated or damaged: {detail}. Copy or export it again.")


def misnamed(detail: str) -> DamagedError:
    """Return the error for a file that breaks the rules of its format."""
    return DamagedError(
        f"It is damaged, or is not the image that its name says ({detail}). "
        "Copy or export it again."
    )


def unit_name(spelling: str | None) -> str | None:
    """Return the OME-Zarr name of a unit, or None for pixels and the unknown."""
    word = (spelling or "").strip().lower()
    for name, others in _UNITS.items():
        if word in (name, f"{name}s", *map(str.lower, others)):
            return name
    return None


def ome_symbol(name: str) -> str:
    """Return a unit as OME-TIFF spells it."""
    return _UNITS[name][0]


def imagej_word(name: str) -> str:
    """Return a unit as ImageJ spells it."""
    return _UNITS[name][1]


@dataclass(frozen=True)
class Description:
    """An image's element in OME-XML, and the document that its references point into."""

    root: Element
    image: Element
    #: The letters that the user has given to the document's axes.
    renamed: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Series:
    """One image of a file."""

    #: NumPy, or dask if it is large.
    data: Any
    #: As `denoise` takes them.
    axes: str
    #: The letters of `axes` that come from the shape, because the file does not say.
    guessed: str = ""
    #: By axis letter: the step, and its unit's OME-Zarr name.
    steps: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    #: For each channel, if known: its colours from lowest to highest as 3 x 256 bytes, and the
    #: values that are shown as those two.
    luts: tuple[Array, ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()
    #: The highest value that has a colour, if the lookup table stops short of the type's range.
    table_end: int | None = None
    name: str = ""
    #: Free text about it.
    comment: str = ""
    #: Instrument, positions, times and all else that OME-XML can hold.
    ome: Description | None = None
    #: What the reader had to leave out or assume, in plain words.
    notes: tuple[str, ...] = ()
    #: The format that it came from, and what only that format's writer can carry over. Under
    #: "labels" are the axes as that format stores them.
    format: str = ""
    native: dict[str, Any] = field(default_factory=dict)
    #: What this plugin stored in it, or is to store.
    record: dict[str, Any] | None = None

    @property
    def hint(self) -> str:
        """The axes, in lower case where they are only guessed."""
        return "".join(a.lower() if a in self.guessed else a for a in self.axes)

    def length(self, letter: str) -> int:
        """Return the length of an axis, or 1 if there is none."""
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    def noting(self, note: str) -> "Series":
        """Return the image with one more note."""
        return replace(self, notes=(*self.notes, note))

    def relabelled(self, axes: str) -> "Series":
        """Return the image with the axes that a user gave, which an output then states."""
        if axes == self.hint:
            return self
        new = replace(self, axes=axes, guessed="")
        old = self.native.get("labels", self.axes)
        labels = "".join(a if a == "S" else b for a, b in zip(old, axes, strict=True))
        # Only a plain TIFF can state a letter twice.
        if labels != old and (len(set(labels)) == len(labels) or self.format == "tiff"):
            ome = self.ome and replace(self.ome, renamed=dict(zip(old, labels, strict=True)))
            new = replace(new, ome=ome, native=self.native | {"labels": labels, "relabelled": True})
        if new.length("C") == self.length("C"):
            return new
        return replace(new, channel_names=(), luts=(), ranges=(), table_end=None)

    def step_in(self, letter: str, unit: str | None) -> float:
        """Return the step along a spatial axis, converted if both units are known."""
        letter = "X" if letter == "Y" and "Y" not in self.steps else letter
        own = _MICROMETERS.get(self.units.get(letter, ""))
        wanted = _MICROMETERS.get(unit or "")
        return self.steps.get(letter, 1.0) * (own / wanted if own and wanted else 1.0)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxel size for `denoise`, if the file gives it along both Z and X."""
        if "Z" not in self.axes or not {"Z", "X"} <= self.steps.keys():
            return None
        unit = self.units.get("X")
        return tuple(self.step_in(a, unit) if a in "ZYX" else 1.0 for a in self.axes)


def from_hint(hint: str) -> dict[str, Any]:
    """Return the `axes` and `guessed` of a Series that has this hint."""
    return {"axes": hint.upper(), "guessed": "".join(filter(str.islower, hint)).upper()}


def check_size(shape: tuple[int, ...], dtype: Any) -> int:
    """Return the bytes that a header claims, unless they are absurd."""
    size = prod(int(n) for n in shape) * np.dtype(dtype).itemsize
    if size > SIZE_LIMIT:
        raise DamagedError(
            f"Its header claims {size:.2g} bytes (shape {shape}), above the limit of 1 PB. "
            "The file is probably damaged: export it again."
        )
    return int(size)


def positive(value: Any) -> float | None:
    """Return a calibration value as a float, or None if it is missing or senseless."""
    try:
        return float(value) if 0 < float(value) < np.inf else None
    except (TypeError, ValueError):
        return None


def is_print_resolution(micrometers: float) -> bool:
    """Tell whether a pixel size is one that programs write when they know none, as 72 dpi."""
    return any(abs(25400 / micrometers / dpi - 1) < 0.002 for dpi in _PRINT_DPI)
