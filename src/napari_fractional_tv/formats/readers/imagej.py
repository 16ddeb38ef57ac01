"""What ImageJ's description says about a TIFF."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..ome_xml import split_record
from ..series import Series, is_print_resolution, positive, truncated, unit_name
from .tiff_pages import tag_calibration

_BINARY = ("Labels", "Plot", "ROI", "Overlays", "Properties")
#: Bytes of a one-plane file that are neither its pixels nor the values of its tags.
_OVERHEAD = 1024


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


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
        names = _listed(binary.get("Labels"))[:count] if "C" in one.native["labels"] else []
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
            channel_names=tuple(map(str, names)),
            ranges=ranges[:count] if len(ranges) >= count else one.ranges,
            notes=self.notes,
            **split_record(binary.get("Info")),
        )

    def _calibrated(self, one: Series) -> Series:
        lines, steps, units = self.lines, dict(one.steps), dict(one.units)
        tagged = tag_calibration(one.native)
        # The description's unit is that of the resolution tags, unless those name a metric one.
        if unit_name(lines.get("unit")) and not tagged["units"]:
            steps = tagged["steps"]
        elif unit_name(lines.get("unit")) and units.get("X") == "inch":
            units = {}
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
