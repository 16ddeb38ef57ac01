"""What ImageJ's description says about a TIFF."""

import re
from dataclasses import dataclass, replace
from math import isclose, prod
from typing import Any

import numpy as np

from ..ome_xml import split_record
from ..series import Series, is_print_resolution, positive, truncated, unit_name
from .tiff_pages import tag_calibration

_BINARY = ("Labels", "Plot", "ROI", "Overlays", "Properties")
#: Bytes of a one-plane file that are neither its pixels nor the values of its tags.
_OVERHEAD = 1024
#: Bio-Formats labels each plane with its place, as in "c:1/2 t:1/5 - name".
_PLACE_LABEL = re.compile(r"[czt]:\d+(/\d+)?(\s|;|$)")
#: Characters. A longer label is a description.
_LONGEST_NAME = 100
#: The resolution that programs write when they know none.
_SCREEN_DPI = 72


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _channel_names(one: Series, labels: list[str]) -> tuple[str, ...]:
    """ImageJ labels planes. Only a short label that all planes of a channel share is its name."""
    stored, count = one.native["labels"], one.length("C")
    if "C" not in stored:
        return ()
    stride = prod(one.data.shape[stored.index("C") + 1 : stored.index("Y")])
    of_channel: list[set[str]] = [set() for _ in range(count)]
    for plane, label in enumerate(labels):
        of_channel[plane // stride % count].add(label.strip())
    names = tuple(min(own) for own in of_channel if len(own) == 1)
    return names if len(names) == count and all(map(_is_name, names)) else ()


def _is_name(label: str) -> bool:
    return len(label) <= _LONGEST_NAME and "\n" not in label and not _PLACE_LABEL.match(label)


@dataclass(frozen=True)
class Stack:
    """ImageJ's description, checked against what the file holds."""

    #: The description's lines as they are written, and what ImageJ's own tag holds.
    lines: dict[str, str]
    binary: dict[str, Any]
    #: Whether its channels, slices and frames are those of the file.
    labelled: bool
    #: The length of an unlabelled stack that has only one page, as those above 4 GB have.
    planes_without_pages: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, tif: Any) -> "Stack":
        """Read the description, and refuse a file that holds less than it says."""
        page, pages, size = tif.pages.first, len(tif.pages), tif.filehandle.size
        pairs = (line.partition("=") for line in page.imagej_description.splitlines())
        lines = {key.strip(): value.strip() for key, equals, value in pairs if equals}
        binary = page.tags.valueof(50839) or {}
        images, channels, slices, frames = (
            int(positive(lines.get(key)) or 1) for key in ("images", "channels", "slices", "frames")
        )
        planes = slices * frames * (1 if channels == page.samplesperpixel else channels)
        labelled = channels * planes > 1 and images in (1, planes, slices * frames * channels)
        claimed = planes if labelled else images
        room = (size - page.dataoffsets[0]) // page.nbytes if page.is_final else 0
        if claimed > max(pages, room):
            accounted = sum(page.databytecounts) + sum(tag.valuebytecount for tag in page.tags)
            if pages > 1 or size > accounted + _OVERHEAD:
                raise truncated(f"its header claims {claimed:,} planes, and it holds fewer")
            note = (
                f"It holds one plane, though its description tells of {claimed:,}. "
                "If it should be a stack, copy it again."
            )
            return cls(lines, binary, False, notes=(note,))
        return cls(lines, binary, labelled, claimed if not labelled and claimed > pages else 0)

    def applied_to(self, one: Series) -> Series:
        """Return the image with ImageJ's calibration, channels and text."""
        count, binary = one.length("C"), self.binary
        luts = [np.asarray(lut, np.uint8).reshape(3, 256) for lut in _listed(binary.get("LUTs"))]
        ends = list(binary.get("Ranges") or [self.lines.get("min"), self.lines.get("max")])
        try:
            ranges = tuple(zip(map(float, ends[::2]), map(float, ends[1::2]), strict=True))
        except (TypeError, ValueError):
            ranges = ()
        kept = {key: binary[key] for key in _BINARY if key in binary}
        one, native = self._calibrated(one), one.native | {"imagej": (self.lines, kept)}
        if "X" not in one.steps and "unit" not in self.lines:
            native["resolution"] = None  # ImageJ would measure by a placeholder such as 72 dpi
        if len(luts) >= count and "S" not in one.axes:
            one = replace(one, luts=tuple(luts[:count]), ranges=(), table_end=None)
        return replace(
            one,
            format="imagej",
            native=native,
            channel_names=_channel_names(one, list(map(str, _listed(binary.get("Labels"))))),
            ranges=ranges[:count] if len(ranges) >= count else one.ranges,
            notes=self.notes,
            **split_record(binary.get("Info")),
        )

    def _calibrated(self, one: Series) -> Series:
        lines, steps, units = self.lines, dict(one.steps), dict(one.units)
        if lines.get("unit"):
            steps, units = _steps_in_own_unit(one, lines["unit"]), {}
        for letter, key in (("Z", "spacing"), ("T", "finterval")):
            if step := positive(lines.get(key, "").lstrip("-")):
                steps[letter] = step
        words = {a: lines.get(f"{a.lower()}unit", lines.get("unit")) for a in "XYZ"}
        words["T"] = lines.get("tunit", "sec")
        units = {a: name for a in steps if (name := unit_name(words[a]))} | units
        step = replace(one, steps=steps, units=units).step_in("X", "micrometer")
        if units.get("X") in ("inch", "centimeter") and is_print_resolution(step):
            steps = {a: step for a, step in steps.items() if a not in "XY"}
        return replace(one, steps=steps, units={a: units[a] for a in steps if a in units})


def _steps_in_own_unit(one: Series, unit: str) -> dict[str, float]:
    """Return the pixel size as ImageJ reads it: the description's unit overrules the tags'."""
    tagged = tag_calibration(one.native)
    steps: dict[str, float] = tagged["steps"]
    tags_unit = tagged["units"].get("X")
    if (tags_unit, unit) == ("centimeter", "um"):  # its one exception, as Micro-Manager writes
        return {letter: one.step_in(letter, "micrometer") for letter in one.steps}
    placeholder = tags_unit == "inch" and isclose(steps["X"], 1 / _SCREEN_DPI)
    unmeasured = not unit_name(unit) and set(steps.values()) == {1}
    return {} if placeholder or unmeasured else steps
