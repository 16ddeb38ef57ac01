"""ImageJ's description of a TIFF."""

import sys
from math import prod
from typing import Any

import numpy as np
import tifffile

from ..colours import WHITE, ramp_colour
from ..ome_xml import join_record
from ..series import Series, imagej_word

_COUNTS = {"C": "channels", "Z": "slices", "T": "frames"}
#: These follow from the pixels.
_DERIVED = {"images", "hyperstack", "order", "SCIFIO", "axes", "lengths", *_COUNTS.values()}
_MOST_BLENDED = 7  # channels in ImageJ's composite mode


def imagej_labels(one: Series) -> str:
    """Return the axes with I for a guessed one, which becomes a plain stack's."""
    return "".join("I" if a.islower() else a for a in one.hint)


def can_hold(one: Series) -> bool:
    """Tell whether ImageJ has the image's type and axes. A plain stack has no other axis."""
    dtype, labels = one.data.dtype.newbyteorder("="), imagej_labels(one)
    if "Y" not in labels or ("I" in labels and len(labels.strip("YXS")) > 1):
        return False
    if "S" in labels:
        return bool(dtype == np.uint8) and one.length("S") == 3
    return dtype in (np.uint8, np.uint16, np.int16, np.float32)


def imagej_options(one: Series) -> dict[str, Any]:
    """Return tifffile's `description` and `extratags` for an image in ImageJ's order."""
    lines, binary = one.native.get("imagej") or (_calibration(one), {})
    labels, channels = one.native["labels"], one.length("C")
    stack = one.data.shape[: labels.index("Y")]
    counts = {key: one.length(a) for a, key in _COUNTS.items() if a in labels and one.length(a) > 1}
    head = {"ImageJ": lines.get("ImageJ", "1.11a"), "images": prod(stack), **counts}
    if len(counts) > 1 or (counts and lines.get("hyperstack") == "true"):
        head["hyperstack"] = "true"
    if "channels" in counts and "S" not in labels:
        blended = "composite" if channels <= _MOST_BLENDED else "color"
        coloured = any(ramp_colour(lut) != WHITE for lut in one.luts)
        head["mode"] = blended if coloured else "grayscale"
    if one.ranges:
        head |= dict(zip(("min", "max"), one.ranges[0], strict=True))
    lines = head | {key: value for key, value in lines.items() if key not in _DERIVED}

    binary = dict(binary)
    binary["Info"] = join_record(one.comment, one.record)
    if isinstance(names := binary.get("Labels"), list) and len(names) == prod(stack):
        order = np.argsort(one.native["order"][: len(stack)])  # each plane keeps its own
        as_read = np.array(names, object).reshape([stack[k] for k in order])
        binary["Labels"] = as_read.transpose(np.argsort(order)).ravel().tolist()
    elif not names and len(one.channel_names) == channels and any(one.channel_names):
        binary["Labels"] = list(one.channel_names) * (prod(stack) // channels)
    if "channels" in counts and len(one.luts) == channels:
        binary["LUTs"] = [np.ascontiguousarray(lut) for lut in one.luts]
    if "channels" in counts and len(one.ranges) == channels:
        binary["Ranges"] = tuple(float(end) for ends in one.ranges for end in ends)
    return {
        "description": _ascii("".join(f"{key}={value}\n" for key, value in lines.items())),
        "extratags": tifffile.imagej_metadata_tag(
            binary, "<" if sys.byteorder == "little" else ">"
        ),
    }


def _calibration(one: Series) -> dict[str, Any]:
    lines: dict[str, Any] = {}
    if "X" in one.units:
        lines["unit"] = imagej_word(one.units["X"])
    elif "Z" in one.units:
        lines["zunit"] = imagej_word(one.units["Z"])
    if "Z" in one.steps:
        lines["spacing"] = one.step_in("Z", one.units.get("X"))
    if "T" in one.steps:
        lines |= {"finterval": one.steps["T"], "tunit": imagej_word(one.units.get("T", "second"))}
    return lines


def _ascii(text: str) -> str:
    """Escape as ImageJ does: its description is 7-bit text."""
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in text)
