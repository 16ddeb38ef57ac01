"""Reads and makes OME-XML. It stays a tree of text, so that nothing in it is lost or coerced."""

import json
import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np

from .colours import WHITE, ramp
from .series import RECORD_KEY, Description, positive, unit_name

STEP_KEYS = {a: f"PhysicalSize{a}" for a in "XYZ"} | {"T": "TimeIncrement"}
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NO_COLOUR = -(2**31)  # the default of older schemas
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_RECORD = re.compile(rf"^{RECORD_KEY} = (.*)$", re.MULTILINE)


def parse(text: str) -> Element:
    """Return a tree with bare tags. Namespaces become attributes, so they are written again."""
    root = fromstring(_FORBIDDEN.sub("", text).strip().lstrip("\ufeff"))
    waiting = [(root, "")]
    while waiting:
        element, outer = waiting.pop()
        namespace, _, element.tag = element.tag.lstrip("{").rpartition("}")
        if namespace != outer:
            element.set("xmlns", namespace)
        waiting += [(child, namespace) for child in element]
    return root


def serialise(root: Element) -> bytes:
    """Invert `parse`."""
    text = '<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, encoding="unicode")
    return _FORBIDDEN.sub("", text).encode()


def split_record(text: object) -> dict[str, Any]:
    """Return the `comment` and the `record` of a Series from a field of free text."""
    found = _RECORD.findall(str(text or ""))
    comment = _RECORD.sub("", str(text or "")).strip()
    return {"comment": comment, "record": json.loads(found[-1]) if found else None}


def join_record(comment: str, record: dict[str, Any] | None) -> str:
    """Invert `split_record`."""
    return f"{comment}\n{RECORD_KEY} = {json.dumps(record)}".lstrip()


def pixels_of(image: Element) -> Element:
    """Return the element that holds an image's sizes, channels and planes."""
    pixels = image.find("Pixels")
    if pixels is None:
        raise ValueError("an image in its OME-XML has no Pixels")
    return pixels


def even_step(times: Sequence[float]) -> float | None:
    """Return the interval between times, if there are several and they are evenly spaced."""
    gaps = np.diff(times)
    step = positive(np.median(gaps)) if len(gaps) else None
    return float(f"{step:.6g}") if step and np.abs(gaps - step).max() <= 0.25 * step else None


def calibration(image: Element) -> dict[str, Any]:
    """Return the `steps` and `units` of a Series."""
    pixels = pixels_of(image)
    steps = {a: step for a, key in STEP_KEYS.items() if (step := positive(pixels.get(key)))}
    words = {a: pixels.get(f"{STEP_KEYS[a]}Unit", "s" if a == "T" else "um") for a in steps}
    if "T" not in steps:
        firsts = pixels.findall("Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
        if step := even_step(sorted(positive(plane.get("DeltaT")) or 0 for plane in firsts)):
            steps["T"], words["T"] = step, firsts[0].get("DeltaTUnit", "s")
    return {"steps": steps, "units": {a: u for a, word in words.items() if (u := unit_name(word))}}


def channel_colour(channel: Element) -> tuple[int, ...] | None:
    """Return a channel's red, green and blue, if it has a colour."""
    text = channel.get("Color", "")
    if not re.fullmatch(r"-?\d{1,10}", text) or int(text) == _NO_COLOUR:
        return None
    return tuple((int(text) % 2**32).to_bytes(4)[:3])


def series_fields(description: Description) -> dict[str, Any]:
    """Return what OME-XML says about an image, as the fields of a Series."""
    image = description.image
    channels = pixels_of(image).findall("Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    colours = [channel_colour(channel) for channel in channels]
    return {
        "ome": description,
        "name": image.get("Name", ""),
        "channel_names": names if any(names) else (),
        "luts": tuple(ramp(colour or WHITE) for colour in colours) if any(colours) else (),
        **calibration(image),
        **split_record(image.findtext("Description")),
    }


def new_document() -> Element:
    """Return OME-XML without images."""
    location = {"{http://www.w3.org/2001/XMLSchema-instance}schemaLocation": "{0} {0}/ome.xsd"}
    return Element("OME", {k: v.format(_SCHEMA) for k, v in location.items()}, xmlns=_SCHEMA)


def _add(parent: Element, tag: str, **values: object) -> Element:
    return SubElement(parent, tag, {k: str(v) for k, v in values.items() if v not in (None, "")})


def describe(
    root: Element,
    *,
    date: object = None,
    bits: int | None = None,
    objective: tuple[object, object, object] = ("", None, None),
    wavelengths: Sequence[tuple[object, object]] = (),
    position: Sequence[float | None] = (),
    times: Sequence[float] = (),
) -> Description:
    """Add what a maker's format says about an image to `root`. The writer fills in the rest.

    `objective` is its name, magnification and aperture; `wavelengths` each channel's excitation
    and emission in nm; `position` the stage's X, Y and Z in um; `times` each frame's, in seconds.
    """
    image = _add(root, "Image", ID=f"Image:{len(root.findall('Image'))}")
    if stamp := re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", str(date)):
        _add(image, "AcquisitionDate").text = stamp[0]
    if any(objective):
        if (instrument := root.find("Instrument")) is None:
            root.insert(0, instrument := Element("Instrument", ID="Instrument:0"))
        lens = _add(
            instrument,
            "Objective",
            ID=f"Objective:{len(instrument)}",
            Model=str(objective[0] or "").strip(),
            NominalMagnification=positive(objective[1]),
            LensNA=positive(objective[2]),
        )
        _add(image, "InstrumentRef", ID=instrument.get("ID"))
        _add(image, "ObjectiveSettings", ID=lens.get("ID"))
    pixels = _add(image, "Pixels", SignificantBits=bits or None)
    for excitation, emission in wavelengths:
        lines = {"ExcitationWavelength": excitation, "EmissionWavelength": emission}
        _add(pixels, "Channel", **{key: positive(value) for key, value in lines.items()})
    stage: dict[str, object] = {}
    for letter, value in zip("XYZ", position, strict=False):
        if value is not None and np.isfinite(value):
            stage |= {f"Position{letter}": float(value), f"Position{letter}Unit": "\N{MICRO SIGN}m"}
    for frame, seconds in enumerate([float(t) for t in times] or [None] * bool(stage)):
        _add(pixels, "Plane", TheZ=0, TheT=frame, TheC=0, DeltaT=seconds, **stage)
    return Description(root, image)
