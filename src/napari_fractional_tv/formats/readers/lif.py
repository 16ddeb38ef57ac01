"""Leica LIF, through liffile."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from ...support.regions import Array, Region
from ..colours import hex_ramp
from ..contents import Contents
from ..ome_xml import describe, new_document
from ..series import FileError, Series, misnamed, truncated
from .on_disk import OpenFiles, by_planes
from .scenes import scenes

_EMISSION, _EXCITATION = "\N{GREEK SMALL LETTER LAMDA}", "\N{GREEK CAPITAL LETTER LAMDA}"
_WORDS = {"M": "tile", "A": "rotation", "L": "loop", "N": "page", "Q": "slice"}
_WORDS |= {_EMISSION: "emission", _EXCITATION: "excitation"}
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}
_COLOURS |= {"cyan": "00FFFF", "magenta": "FF00FF", "yellow": "FFFF00"}
#: Each block of the file begins with the first, and each length in it with the second.
_BLOCK_MARK, _LENGTH_MARK = b"p\0\0\0", ord("*")
_LONGEST_NAME = 1024


class _Project(liffile.LifFile):
    """An open file, with all its entries. liffile's own list can lose those that share a name."""

    @cached_property
    def entries(self) -> list[tuple[str, Any]]:
        """The path of each, and its image unless it is lifetime data."""
        found = []
        for top in self.xml_element.iterfind("Element"):
            for name, element in _entries(top, top.get("Name", ""), ""):
                lifetimes = element.find("Data/SingleMoleculeDetection") is not None
                found.append((name, None if lifetimes else liffile.LifImage(self, element, name)))
        return found


def _entries(element: Element, name: str, folder: str) -> Iterator[tuple[str, Element]]:
    kinds = ("Data/Image", "Data/SingleMoleculeDetection[@IsImage='true']")
    if any(element.find(kind) is not None for kind in kinds):
        yield name, element
    for child in element.findall("Children/Element") or element.findall("Element"):
        path = folder + child.get("Name", "")
        yield from _entries(child, path, f"{path}/")


def _check_lengths(path: Path) -> None:
    """Refuse a description or a block's name whose length is false: liffile would load as much."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if len(head := file.read(13)) < 13 or not head.startswith(_BLOCK_MARK):
            raise misnamed("it does not begin as a LIF file does")
        offset = 13 + (claimed := 2 * int.from_bytes(head[9:], "little"))
        file.seek(min(offset, size))
        if offset > size or not _BLOCK_MARK.startswith(file.read(4)):
            raise truncated(f"its header claims a description of {claimed:,} bytes")
        while offset < size:
            file.seek(offset)
            if len(head := file.read(22)) < 22 or not head.startswith(_BLOCK_MARK):
                break  # an image whose block is missing says so
            layout = "<9xQxI" if head[17] == _LENGTH_MARK else "<9xIxI"  # versions 2 and 1
            length, letters = struct.unpack_from(layout, head)
            if letters > _LONGEST_NAME or length > 2**62:
                raise truncated(f"a block claims {length + 2 * letters:,} bytes")
            offset += struct.calcsize(layout) + 2 * letters + length


def _frame(
    files: OpenFiles,
    path: Path,
    number: int,
    stack: tuple[str, ...],
    index: tuple[int, ...],
    region: Region,
) -> Array:
    with files.use(path) as file:
        image, where = file.entries[number][1], dict(zip(stack, index, strict=True))
        return np.asarray((image.frame(**where) if where else image.asarray())[region])


def read(path: Path) -> Contents:
    """Return every image of the project, and each tile of a tile scan as one of its own."""
    _check_lengths(path)
    files, document = OpenFiles(_Project), new_document()
    images, used = [], set()
    with files.use(path) as file:
        names = [name for name, _ in file.entries]
        for number, (_, image) in enumerate(file.entries):
            if image is not None and _is_picture(image):
                images += _images(files, path, number, image, document)
                used.add(number)
    if not images:
        raise FileError("It holds no image, or only lifetime data. Export images from LAS X.")
    remedy = "They are empty or no ordinary images: export them as images from LAS X."
    return Contents(images, "item", range(len(names)), used, remedy, names.__getitem__)


def _is_picture(image: Any) -> bool:
    """Tell an image from a curve, an empty entry, and channels of mixed types."""
    if image.xml_element.find("Memory[@Size='0']") is not None:
        return False
    try:
        return "X" in image.sizes
    except ValueError:
        return False


def _images(
    files: OpenFiles, path: Path, number: int, image: Any, document: Element
) -> list[Series]:
    try:
        block = image.memory_block
    except LookupError as error:
        raise truncated(f"the pixels of {image.path} are missing") from error
    if image.nbytes > block.size or block.offset + block.size > path.stat().st_size:
        raise truncated(f"its header claims {image.nbytes:,} bytes for {image.path}")
    # Rows of colour may be padded, which liffile allows for only when it reads a whole image.
    frame = image.frames.frame_sizes if image.nbytes == block.size else image.sizes
    stack = {a: n for a, n in image.sizes.items() if a not in frame}
    read_frame = partial(_frame, files, path, number, tuple(stack))
    data = by_planes(tuple(stack.values()), tuple(frame.values()), image.dtype, read_frame)
    words = dict(_WORDS)
    if "C" not in image.sizes:  # a spectrum's bands are its channels
        words[_EMISSION if _EMISSION in image.sizes else _EXCITATION] = "C"
    element = image.xml_element.find("Data/Image")
    channels = element.findall("ImageDescription/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.get("BytesInc", 0)))
    setting: dict[str, str] = next(
        (e.attrib for e in element.iterfind("Attachment/*") if "ObjectiveName" in e.attrib), {}
    )
    found = scenes(
        data,
        [words.get(a, a) for a in (*stack, *frame)],
        _steps(element),
        name=image.path,
        channel_names=_dyes(element, len(channels)),
        luts=tuple(
            hex_ramp(_COLOURS.get(c.get("LUTName", "").lower()), c.get("IsLUTInverted") == "1")
            for c in channels
            if "S" not in image.sizes
        ),
        format="lif",
    )
    tiles = element.findall("Attachment[@Name='TileScanInfo']/Tile")
    stamps = image.timestamps
    images = []
    for where, one in found:
        place = [setting.get(key) for key in ("StagePosX", "StagePosY")]
        if where.get("tile", 0) < len(tiles):
            place = [tiles[where.get("tile", 0)].get(f"Pos{a}") for a in "XYZ"]
        ome = describe(
            document,
            date=stamps[0] if stamps is not None and len(stamps) else None,
            bits=int(channels[0].get("Resolution", 0)),
            objective=(
                setting.get("ObjectiveName"),
                setting.get("Magnification"),
                setting.get("NumericalAperture"),
            ),
            position=[1e6 * float(value) if value else None for value in place],
        )
        images.append(replace(one, ome=ome))
    return images


def _steps(element: Element) -> dict[str, float]:
    """A length runs from the first pixel to the last. Without a unit it is a count."""
    steps = {}
    for axis in element.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        letter = dict(zip("1234", "XYZT", strict=True)).get(axis.get("DimID", ""))
        factor = {"m": 1e6, "s": 1, "ms": 1e-3}.get(axis.get("Unit", ""))
        if letter and factor and (gaps := int(axis.get("NumberOfElements", 1)) - 1):
            steps[letter] = abs(float(axis.get("Length", 0))) * factor / gaps
    return steps


def _dyes(element: Element, count: int) -> tuple[str, ...]:
    """Return the channels' names. Each kind of microscope keeps them in a place of its own."""

    def detected(settings: list[Element]) -> list[str]:
        names = []
        for setting in settings:
            dyes = {b.get("Channel"): b.get("DyeName") for b in setting.iter("MultiBand")}
            active = setting.iterfind(".//Detector[@IsActive='1']")
            names += [dyes.get(d.get("Channel")) or d.get("Name", "") for d in active]
        return names

    stated = "ImageDescription/Channels/ChannelDescription/ChannelProperty[Key='DyeName']/Value"
    widefield = element.findall("Attachment/ATLCameraSettingDefinition//WideFieldChannelInfo")
    for names in (
        [value.text or "" for value in element.iterfind(stated)],
        detected(element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")),
        detected(element.findall("Attachment/ATLConfocalSettingDefinition")),
        [c.get("UserDefName") or c.get("FluoCubeName", "") for c in widefield],
    ):
        if len(names) == count and any(names):
            return tuple(names)
    return ()
