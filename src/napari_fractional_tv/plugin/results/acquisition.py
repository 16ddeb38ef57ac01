"""Carries what a file says of its acquisition over to the layers that are saved from it.

That is its OME-XML: the instrument, the channels' wavelengths, and each plane's time and position.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from xml.etree.ElementTree import Element

from napari.layers import Image

from ...formats.ome_xml import STEP_KEYS, pixels_of
from ...formats.series import Description, Series
from ..compute.metrics import region_of
from ..layers.channels import place_in_file
from ..layers.origin import Origin, origin_of

#: By the file's letter for an axis: the indices that are saved, or None if they are not known.
_Taken = dict[str, Sequence[int] | None]


def common_origin(sources: Sequence[Image]) -> Origin | None:
    """Return the image in a file that all the layers are like parts of, if there is one."""
    first, *others = map(origin_of, sources)
    if first is None:
        return None
    alike = (one and one.series is first.series and one.kept == first.kept for one in others)
    return first if all(alike) else None


def with_acquisition(
    series: Series, layers: Sequence[Image], sources: Sequence[Image], joined_along: int | None
) -> Series:
    """Add the file's comment and OME-XML to the image that was made of `layers`.

    If there are several layers, they are `joined_along` an axis of that image.
    """
    origin = common_origin(sources)
    if origin is None or len(origin.kept) != len(layers[0].data.shape):
        return series
    file = origin.series
    series = replace(series, comment=file.comment)
    if file.ome is None or (joined_along is not None and not origin.split):
        return series
    taken, new_letters = _taken(origin, layers[0], sources), list(series.axes)
    renamed = {}
    if joined_along is not None:
        letter = new_letters.pop(joined_along)
        differing = [a for a in origin.split.upper() if len(set(taken[a] or ())) > 1]
        if len(differing) != 1:
            taken |= dict.fromkeys(origin.split.upper())
        else:
            renamed[differing[0]] = letter
    for letter in origin.split.upper():
        if letter not in renamed and (indices := taken[letter]):
            taken[letter] = indices[:1]
    renamed |= dict(zip(origin.hint.upper(), new_letters, strict=True))
    return replace(series, ome=_cut(file, file.ome, taken, renamed, series))


def _taken(origin: Origin, layer: Image, sources: Sequence[Image]) -> _Taken:
    taken: _Taken = {}
    for letter, part in zip(origin.hint.upper(), region_of(layer), strict=True):
        taken[letter] = range(part.start, part.stop)
    places = [place_in_file(source, origin) for source in sources]
    for letter in origin.split.upper():
        known = all(letter in place for place in places)
        taken[letter] = [place[letter] for place in places] if known else None
    return taken


def _cut(
    file: Series, ome: Description, taken: _Taken, renamed: dict[str, str], saved: Series
) -> Description:
    """Return a copy of the description that tells only of what is saved."""
    image = deepcopy(ome.image)
    pixels = pixels_of(image)
    channels, planes = pixels.findall("Channel"), pixels.findall("Plane")
    others = [element for element in pixels if element.tag not in ("Channel", "Plane")]
    own_channels = [channels[k] for k in taken.get("C", [0]) or () if k < len(channels)]
    own_planes = [plane for plane in planes if _renumber(plane, taken)]
    pixels[:] = [*map(deepcopy, own_channels), *others, *own_planes]
    for letter, key in STEP_KEYS.items():
        if letter in saved.axes and letter not in saved.units:  # the user has set another scale
            pixels.attrib.pop(key, None)
            pixels.attrib.pop(f"{key}Unit", None)
    root = ome.root
    if any(list(taken[a] or ()) != list(range(file.length(a))) for a in taken):
        # Regions of interest are placed by the pixels and planes of the whole image.
        root = _without(root, "ROI")
        image = _without(image, "ROIRef")
    return Description(root, image, renamed)


def _renumber(plane: Element, taken: _Taken) -> bool:
    """Give a plane its place in the saved image, or tell that it has none."""
    for letter in "ZCT":
        indices = taken.get(letter, [0]) or ()
        text = plane.get(f"The{letter}", "0")
        if not text.isdecimal() or int(text) not in indices:
            return False
        plane.set(f"The{letter}", str(indices.index(int(text))))
    return True


def _without(element: Element, tag: str) -> Element:
    copy = Element(element.tag, element.attrib)
    copy.extend(child for child in element if child.tag != tag)
    return copy
