"""OME-TIFF, in one file or many. The OME-XML says which page of which file each plane is."""

import re
from dataclasses import dataclass, replace
from functools import partial
from math import isclose, prod
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import tifffile

from ...inputs.axes import guess_axes
from .. import ome_xml
from ..colours import WHITE, ramp, ramp_colour
from ..contents import Contents
from ..series import DamagedError, Description, Series, truncated
from ..tiff_structure import check_description, list_pages
from .on_disk import OpenFiles
from .scenes import stopped_early
from .tiff_checks import check_page
from .tiff_pages import (
    PAGES_REMEDY,
    Places,
    listed_pixels,
    meaning,
    page_colours,
    storage,
    tag_calibration,
)

_COMPANION = ".companion.ome"
_XML_ENDINGS = (".ome", ".xml")
_OPENING = re.compile(r"\s*(?><\?.*?\?>\s*|<!--.*?-->\s*)*+<(\w+:)?OME[\s>]", re.DOTALL)
_open = partial(tifffile.TiffFile, is_lsm=False, is_scanimage=False)


@dataclass(frozen=True)
class DataSet:
    """OME-XML, and the files that it describes."""

    root: Element
    #: The file that holds the XML.
    holder: Path
    #: By the name in the XML. The empty name is the holder's.
    paths: dict[str, Path]

    @property
    def files(self) -> list[Path]:
        """Those that are there: a companion first, and then in the XML's order."""
        first = [self.holder] if self.holder.name.lower().endswith(_COMPANION) else []
        every = dict.fromkeys([*first, *self.paths.values(), self.holder])
        return [path for path in every if path.is_file()]


def _document(path: Path) -> Element | None:
    if path.suffix.lower() in _XML_ENDINGS:
        text = path.read_text("utf-8-sig", "replace")
    else:
        check_description(path)
        with _open(path) as tif:
            page = tif.pages.first  # Micro-Manager writes ImageJ's description too
            text = page.description1 if _OPENING.match(page.description1) else page.description
    try:
        return ome_xml.parse(text) if _OPENING.match(text) else None
    except ParseError as error:
        raise truncated(f"its OME-XML does not parse ({error})") from error


def _beside(path: Path, name: str) -> Path:
    """Return a file that the XML names. It is looked for in this folder or below, only."""
    given = PureWindowsPath(name)  # it takes both kinds of slash
    outside = given.anchor or ".." in given.parts
    return path.parent.joinpath(*(given.parts[-1:] if outside else given.parts))


def _name(link: Element) -> str:
    """Return the name of the file that a UUID element stands for, or else the UUID."""
    return link.get("FileName") or (link.text or "").strip() or "unnamed"


def find_set(path: Path) -> DataSet | str:
    """Return the data set that a file is part of. If there is none, return a note or nothing."""
    root, holder = _document(path), path
    if root is None:
        return ""
    identity = root.get("UUID")
    if (pointer := root.find("BinaryOnly")) is not None:
        holder = _beside(path, pointer.get("MetadataFile", ""))
        if (root := _document(holder) if holder.is_file() else None) is None:
            return (
                f"Its axes and calibration are in {holder.name}, which is not here, so it was "
                "done alone and without them. Copy the whole data set."
            )
    links = {_name(link): (link.text or "").strip() for link in root.iter("UUID")}
    paths = {name: _beside(holder, name) for name in links}
    in_holder = [data.find("UUID") is None for data in root.iter("TiffData")]
    if not links or any(in_holder):
        paths[""] = holder
    is_companion = path.name.lower().endswith(_COMPANION)
    if path not in paths.values() and not is_companion:  # it has been renamed
        own = [n for n, uuid in links.items() if uuid == identity and not paths[n].is_file()]
        own = list(links) if len(links) == 1 else own
        if not own:
            return (
                "Its OME-XML describes other files, so it was done alone and without it. "
                "Give the files their first names back."
            )
        paths |= dict.fromkeys(own, path)
    return DataSet(root, holder, paths)


def read_set(found: DataSet) -> Contents:
    """Return each image of which there are pixels."""
    files, images, absent = OpenFiles(_open), [], []
    listed = found.root.find("Image/Pixels/TiffData") is not None
    tiffs = [path for path in found.files if path.suffix.lower() not in _XML_ENDINGS]
    held = [(path, index) for path in tiffs for index in list_pages(path).full]
    used: list[tuple[Path, int]] = []
    for element in found.root.findall("Image"):
        pixels = ome_xml.pixels_of(element)
        entries = pixels.findall("TiffData")
        if not listed:  # then the images follow one another
            entries = [Element("TiffData", IFD=str(len(used)), PlaneCount="0")]
        if one := _image(found, files, element, entries):
            images.append(one)
            used += one.native.pop("pages")
        else:
            absent.append(element.get("Name") or element.get("ID", ""))
    if not images:
        raise DamagedError("The files that hold its pixels are not here. Copy the whole data set.")
    if absent:
        note = (
            f"{len(absent)} of the {len(absent) + len(images)} images that it describes have no "
            f"pixels here, such as {absent[0]}. If they should, copy the whole data set."
        )
        images = [one.noting(note) for one in images]
    return Contents(
        images,
        "page",
        held,
        set(used),
        PAGES_REMEDY,
        lambda at: f"page {at[1] + 1} of {at[0].name}",
    )


def _file(found: DataSet, entry: Element) -> Path:
    link = entry.find("UUID")
    return found.paths["" if link is None else _name(link)]


def _places(
    found: DataSet, files: OpenFiles, entries: list[Element], sizes: dict[str, int]
) -> Places:
    """Return the planes that exist. The work is bounded by the files, not by what is claimed."""
    firsts = {a: [int(entry.get(f"First{a}", 0)) for entry in entries] for a in sizes}
    for letter, values in firsts.items():
        if (min(values), max(values)) == (1, sizes[letter]):  # some writers count from 1
            firsts[letter] = [value - 1 for value in values]
    places: Places = {}
    for k, entry in enumerate(entries):
        path = _file(found, entry)
        if not path.is_file() or not all(0 <= firsts[a][k] < n for a, n in sizes.items()):
            continue
        with files.use(path) as tif:
            pages = len(tif.pages)
        plane, page = 0, int(entry.get("IFD", 0))
        for letter, n in sizes.items():
            plane = plane * n + firsts[letter][k]
        usual = 1 if "IFD" in entry.attrib else 0  # 0 stands for all pages
        count = int(entry.get("PlaneCount", entry.get("NumPlanes", usual))) or pages
        for step in range(min(count, pages - page, prod(sizes.values()) - plane)):
            places[plane + step] = (path, page + step)
    return places


def _whole_frames(places: Places, sizes: dict[str, int]) -> tuple[Places, dict[str, int]]:
    """Return the time points before the first that lacks a plane."""
    letters = list(sizes)
    inner = prod(list(sizes.values())[letters.index("T") + 1 :])
    each = prod(sizes.values()) // sizes["T"]
    frames = np.bincount([min(k // inner % sizes["T"], len(places)) for k in places], minlength=1)
    count = int(np.argmin(np.append(frames == each, False)))
    kept = [places[k] for k in sorted(places) if k // inner % sizes["T"] < count]
    return dict(enumerate(kept)), sizes | {"T": count}


def _locate(
    found: DataSet, files: OpenFiles, pixels: Element, entries: list[Element]
) -> tuple[Places, dict[str, int], list[str]]:
    """Return all of an image's planes or none, its sizes from the slowest axis on, and notes."""
    present, notes = next((e for e in entries if _file(found, e).is_file()), None), []
    if present is None:
        return {}, {}, []
    with files.use(_file(found, present)) as tif:
        samples = tif.pages[min(int(present.get("IFD", 0)), len(tif.pages) - 1)].samplesperpixel
        stoppable = tif.is_micromanager
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {a: max(1, int(pixels.get(f"Size{a}", 1))) for a in order}
    sizes["C"] = max(1, sizes["C"] // samples)
    places = _places(found, files, entries, sizes)
    if len(places) < (planned := prod(sizes.values())):
        if lost := next((p for e in entries if not (p := _file(found, e)).is_file()), None):
            raise DamagedError(f"Its part {lost.name} is missing. Copy the whole data set.")
        if not stoppable:
            raise truncated(f"its header claims {planned:,} planes, and it holds {len(places):,}")
        frames = sizes["T"]
        places, sizes = _whole_frames(places, sizes)
        notes.append(stopped_early(sizes["T"], frames))
    for path, index in dict(sorted(places.values())).items():  # each file's last page
        with files.use(path) as tif:
            check_page(tif.pages[index])
    return places, sizes, notes


def _image(
    found: DataSet, files: OpenFiles, element: Element, entries: list[Element]
) -> Series | None:
    pixels = ome_xml.pixels_of(element)
    places, sizes, notes = _locate(found, files, pixels, entries)
    if not places:
        return None
    stack = {a: n for a, n in sizes.items() if n > 1}
    with files.use(places[0][0]) as tif:
        page = tif.pages[places[0][1]]
        native = storage(page, "".join(stack) + page.axes) | {"pages": places.values()}
    claimed = tuple(int(pixels.get(f"Size{a}", 0)) for a in "YX")
    if claimed != (held := (page.imagelength, page.imagewidth)):
        if prod(claimed) > 1000 * prod(held):
            raise truncated(f"its header claims planes of {claimed}, and they are {held}")
        notes.append(f"Its OME-XML tells of planes of {claimed}, not {held}. Check the pixel size.")
    data = listed_pixels(files, places, tuple(stack.values()), page)
    labels = meaning(native, data.shape)
    if _folds_into_z(found.root, element):
        labels = labels.replace("Z", "T")  # angles or phases must not be smoothed as depth
    one = Series(
        data=data,
        axes=guess_axes(data.shape, labels, colour=False),
        notes=tuple(notes),
        format="ome-tiff",
        native=native,
        **ome_xml.series_fields(Description(found.root, element)),
    )
    tagged = replace(one, **tag_calibration(native))
    if tagged.units and not (
        "X" in one.units
        and isclose(tagged.step_in("X", one.units["X"]), one.steps["X"], rel_tol=1e-5)
    ):
        native["resolution"] = None  # a placeholder, such as 72 dpi or 1 um
    return _with_page_luts(one, files, places, stack)


def _folds_into_z(root: Element, image: Element) -> bool:
    """Tell whether a further axis, such as the phases of structured light, is stored along Z."""
    ids = {link.get("ID") for link in image.iter("AnnotationRef")}
    notes = root.findall("StructuredAnnotations/XMLAnnotation")
    return any(n.get("ID") in ids and n.find(".//ModuloAlongZ") is not None for n in notes)


def _with_page_luts(one: Series, files: OpenFiles, places: Places, stack: dict[str, int]) -> Series:
    """Let each channel's first page say how it is shown. In OME-TIFF a palette is never more."""
    if one.native["colormap"] is None and one.native["photometric"] != "miniswhite":
        return one
    sizes = list(stack.values())
    stride = prod(sizes[list(stack).index("C") + 1 :]) if "C" in stack else 0
    luts = []
    for channel in range(stack.get("C", 1)):
        path, number = places[channel * stride]
        with files.use(path) as tif:
            colours = page_colours(tif.pages[number])
        own = next(iter(colours["luts"]), None)
        grey = own is None or (ramp_colour(own) == WHITE and not own[:, 0].any())
        named = one.luts[channel] if channel < len(one.luts) else ramp()
        luts.append(named if grey or own is None else own)
    return replace(replace(one, **colours) if len(luts) == 1 else one, luts=tuple(luts))
