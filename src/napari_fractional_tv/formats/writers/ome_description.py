"""An output's OME-XML: the input's own, changed only where the pixels demand it."""

import sys
import uuid
from collections.abc import Sequence
from copy import deepcopy
from itertools import count
from math import prod
from xml.etree.ElementTree import Element

from .. import ome_xml
from ..colours import WHITE, ramp_colour
from ..series import RECORD_KEY, FileError, Series, ome_symbol

_TYPES = {"float32": "float", "float64": "double"}
_TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)}
_BEFORE_DESCRIPTION = ("AcquisitionDate", "AcquiredDate", "ExperimenterRef")
_AFTER_IMAGES = ("Image", "StructuredAnnotations", "ROI")


def ome_description(series: Sequence[Series], in_tiff: bool, numbered: bool = False) -> bytes:
    """Describe images whose `native["labels"]` are as they are stored, one after another.

    If `numbered`, each image's ID has its index, whatever ID it had.
    """
    first = series[0].ome
    shared = first and all(one.ome and one.ome.root is first.root for one in series)
    root = deepcopy(first.root) if first and shared else ome_xml.new_document()
    place = next((k for k, part in enumerate(root) if part.tag in _AFTER_IMAGES), len(root))
    images, pages = [], 0
    for one in series:
        image = deepcopy(one.ome.image) if one.ome and shared else _blank()
        planes = _update(image, one, _pixel_type(one, in_tiff))
        pixels = ome_xml.pixels_of(image)
        data = Element("MetadataOnly")
        if in_tiff:
            data = Element("TiffData", IFD=str(pages), PlaneCount=str(planes))
        pixels.insert(len(pixels.findall("Channel")), data)
        images.append(image)
        pages += planes
    rest = [part for part in root if part.tag != "Image"]
    root[:] = [*rest[:place], *images, *rest[place:]]
    _give_ids(root)
    if numbered:
        _number_images(root)
    _follow_renaming(root, first.renamed if first else {})
    root.attrib.pop("UUID", None)
    root.attrib.setdefault("Creator", RECORD_KEY)
    # The same input and settings give the same bytes.
    root.set("UUID", uuid.uuid5(uuid.NAMESPACE_OID, ome_xml.serialise(root).decode()).urn)
    return ome_xml.serialise(root)


def _blank() -> Element:
    image = Element("Image")
    image.append(Element("Pixels"))
    return image


def _pixel_type(one: Series, in_tiff: bool) -> str:
    """OME lacks some types. A Zarr array states its own, so there the nearest will do."""
    if kind := _TYPES.get(one.data.dtype.name):
        return kind
    if in_tiff:
        raise FileError(f"OME-TIFF cannot hold {one.data.dtype}. Pass --dtype float64.")
    return "float" if one.data.dtype == "float16" else "double"


def _update(image: Element, one: Series, kind: str) -> int:
    """Make the element tell of `one`, less where its pixels are. Return its number of planes."""
    pixels, labels = ome_xml.pixels_of(image), one.native["labels"]
    sizes = dict.fromkeys("XYZCTS", 1) | dict(zip(labels, one.data.shape, strict=True))
    samples = sizes.pop("S")
    if pixels.get("Type", pixels.get("PixelType", kind)) != kind or kind in ("float", "double"):
        pixels.attrib.pop("SignificantBits", None)
    fast_first = [a for a in reversed(labels) if a in "ZCT"]
    order = pixels.get("DimensionOrder", "")[2:]
    if len(order) != 3 or [a for a in order if a in fast_first] != fast_first:
        order = "".join(dict.fromkeys([*fast_first, *"CZT"]))
    pixels.attrib |= {f"Size{a}": str(n * samples if a == "C" else n) for a, n in sizes.items()}
    pixels.attrib |= {"DimensionOrder": f"XY{order}"}
    pixels.set("PixelType" if "PixelType" in pixels.attrib else "Type", kind)
    if "BigEndian" in pixels.attrib:
        pixels.set("BigEndian", str(sys.byteorder == "big").lower())
    if samples > 1 or "Interleaved" in pixels.attrib:
        pixels.set("Interleaved", str(labels[-1] == "S").lower())

    said = ome_xml.calibration(image)
    for letter, unit in one.units.items():
        key = ome_xml.STEP_KEYS[letter]
        same = (said["steps"].get(letter), said["units"].get(letter)) == (one.steps[letter], unit)
        # Other programs do not work a frame interval out from the planes' times.
        if not same or (key not in pixels.attrib and one.format != "ome-tiff"):
            pixels.attrib |= {key: str(float(one.steps[letter])), f"{key}Unit": ome_symbol(unit)}
    others = [e for e in pixels if e.tag not in ("Channel", "TiffData", "BinData", "MetadataOnly")]
    pixels[:] = [*_channels(pixels, one, sizes["C"], samples), *others]
    for plane in pixels.findall("Plane"):
        plane[:] = [part for part in plane if part.tag != "HashSHA1"]

    if one.name:
        image.set("Name", one.name)
    if (text := image.find("Description")) is None:
        image.insert(
            sum(e.tag in _BEFORE_DESCRIPTION for e in image), text := Element("Description")
        )
    text.text = ome_xml.join_record(one.comment, one.record)
    return prod(sizes[a] for a in "ZCT")


def _channels(pixels: Element, one: Series, number: int, samples: int) -> list[Element]:
    channels = pixels.findall("Channel")
    if len(channels) != number:
        renamed = one.ome is not None and one.ome.renamed.get("C", "C") != "C"
        channels = [] if renamed else channels[:number]
        channels += [Element("Channel") for _ in range(number - len(channels))]
    for k, channel in enumerate(channels):
        channel.set("SamplesPerPixel", str(samples))
        if len(one.channel_names) == number and one.channel_names[k]:
            channel.set("Name", one.channel_names[k])
        colour = ramp_colour(one.luts[k]) if len(one.luts) == number else None
        if colour and colour != (ome_xml.channel_colour(channel) or WHITE):
            channel.set("Color", str(int.from_bytes(bytes([*colour, 255]), signed=True)))
    return channels


def _give_ids(root: Element) -> None:
    """Keep the IDs that are there and unique, and drop references to images that are not."""
    for tag, found in (("Image", "Image"), ("Pixels", "*/Pixels"), ("Channel", "*/*/Channel")):
        elements = root.findall(found)
        taken = {element.get("ID") for element in elements}
        seen: set[str | None] = {None}
        fresh = (name for k in count() if (name := f"{tag}:{k}") not in taken)
        for element in elements:
            if element.get("ID") in seen:
                element.set("ID", next(fresh))
            seen.add(element.get("ID"))
    images = {image.get("ID") for image in root.findall("Image")}
    for parent in root.findall(".//ImageRef/.."):
        parent[:] = [e for e in parent if e.tag != "ImageRef" or e.get("ID") in images]


def _number_images(root: Element) -> None:
    ids = {image.get("ID"): f"Image:{k}" for k, image in enumerate(root.findall("Image"))}
    for element in [*root.findall("Image"), *root.iter("ImageRef")]:
        element.set("ID", ids[element.get("ID")])


def _follow_renaming(root: Element, renamed: dict[str, str]) -> None:
    """Move planes and regions to the axes that the user gave, and drop planes that are gone."""
    moves = {f"The{a}": f"The{b}" for a, b in renamed.items() if a != b and {a, b} <= set("ZCT")}
    for element in [*root.iterfind("Image/Pixels/Plane"), *root.iterfind("ROI//*")]:
        values = {
            new: element.attrib.pop(old) for old, new in moves.items() if old in element.attrib
        }
        element.attrib |= values
    for pixels in root.iterfind("Image/Pixels"):
        for plane in pixels.iterfind("Plane"):
            plane.attrib |= {f"The{a}": plane.get(f"The{a}", "0") for a in "ZCT"}
        frames = int(pixels.attrib["SizeT"])
        pixels[:] = [e for e in pixels if e.tag != "Plane" or int(e.attrib["TheT"]) < frames]
