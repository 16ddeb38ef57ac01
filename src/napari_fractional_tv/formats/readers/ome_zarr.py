"""Reads OME-Zarr up to 0.6: an image, a collection, a scene, a well or a plate."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...inputs.axes import hint_axes
from .. import ome_xml
from ..colours import hex_ramp
from ..contents import Contents
from ..ngff import LAYOUT, spelled_out, split_attributes
from ..series import (
    RECORD_KEY,
    DamagedError,
    Description,
    FileError,
    Series,
    from_hint,
    positive,
    truncated,
    unit_name,
)
from .zarr_nodes import arrays_in, check_filled, children, inside, open_node, pixels

#: Where a collection has its OME-XML, and the attribute in which a lone image does. Beside a
#: lone image's levels, napari would open the group "OME" instead of them.
XML_PLACE, XML_KEY = "OME/METADATA.ome.xml", "ome-xml"
#: The types of axis that make an array a transformation, and no image.
_FIELDS = {"displacement", "coordinate"}


def record_key(number: int) -> str:
    """Return the attribute with the record of a group's first, or later, image."""
    return f"{RECORD_KEY}-{number + 1}" if number else RECORD_KEY


def _listed_series(root: Path, place: str = "") -> list[str]:
    return list(split_attributes(open_node(root / place / "OME"))[0].get("series") or ())


def _groups(root: Path, place: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the place of each group of images with the group, or with None if it is not there.

    What a group lists comes first, and then what it holds without listing it.
    """
    group = open_node(root / place)
    if isinstance(group, zarr.Array):
        return
    attributes, _ = split_attributes(group)
    if attributes.get("multiscales"):
        yield place, group
        return
    entries = attributes.get("plate", {}).get("wells") or attributes.get("well", {}).get("images")
    names = [entry["path"] for entry in entries or ()]
    names = names or (_listed_series(root, place) if LAYOUT in attributes else [])
    listed = [inner for name in names if (inner := inside(place, name)) != place]
    for inner in listed:
        yield from list(_groups(root, inner)) or [(inner, None)]
    yield from _unlisted(root, place, set(listed))


def _unlisted(root: Path, place: str, listed: set[str]) -> Iterator[tuple[str, Any]]:
    for child in children(root, place):
        if any(inner.startswith(f"{child}/") for inner in listed):  # a plate's row
            yield from _unlisted(root, child, listed)
        elif child not in listed:
            yield from _groups(root, child)


def read(path: Path) -> Contents:
    """Return each image of a store."""
    groups = dict(_groups(path))
    found = [_images(path, place, group) for place, group in groups.items() if group is not None]
    images = [one for some in found for one in some]
    absent = [place for place, group in groups.items() if group is None]
    if absent and not images:
        raise DamagedError(
            f"None of the wells or images that it lists, such as {absent[0]}, holds an OME-Zarr "
            "image. Copy or export it again."
        )
    if not images:
        raise FileError("It holds no OME-Zarr image. Export its bare arrays as images.")
    if absent:
        note = (
            f"{len(absent)} of the wells or images that it lists are not there, such as "
            f"{absent[0]}. If they should be, copy it again."
        )
        images = [one.noting(note) for one in images]
    used = [inside(one.native["place"], one.native["paths"][0]) for one in images]
    others = arrays_in(path, {place for one in images for place in one.native["arrays"]})
    remedy = "They are no OME-Zarr images of their own: an OME-Zarr output holds them unchanged."
    images = _with_xml(path, groups, images)
    return Contents(images, "array", [*used, *others], set(used), remedy, str)


def _with_xml(path: Path, groups: dict[str, Any], images: list[Series]) -> list[Series]:
    text = groups[""].attrs.get(XML_KEY) if "" in groups else None
    if not text and (path / XML_PLACE).is_file():
        text = (path / XML_PLACE).read_text("utf-8-sig", "replace")
    if text:
        root = ome_xml.parse(text)
        keys = [(one.native["place"], one.native["number"]) for one in images]
        elements = root.findall("Image")
        for order in ([(place, 0) for place in _listed_series(path) or groups], keys):
            if len(elements) == len(order):
                described = dict(zip(order, elements, strict=True))
                pairs = zip(images, map(described.get, keys), strict=True)
                return [_described(one, root, element) for one, element in pairs]
    return images


def _described(one: Series, root: Any, element: Any) -> Series:
    """Add the OME-XML. What the store's own attributes say comes first."""
    if element is None:
        return one
    said = ome_xml.series_fields(Description(root, element))
    return replace(
        one,
        ome=said["ome"],
        comment=said["comment"],
        channel_names=one.channel_names if any(one.channel_names) else said["channel_names"],
        luts=one.luts or said["luts"],
    )


def _calibration(multiscale: dict[str, Any], axes: str) -> dict[str, Any]:
    """A scale must be given, so a bare 1 means that none is known."""
    scale = np.ones(len(axes))
    for owner in (multiscale["datasets"][0], multiscale):
        for transform in owner.get("coordinateTransformations") or []:
            scale *= transform.get("scale", 1)
    steps = {a: s for a, v in zip(axes, scale, strict=True) if a != "C" and (s := positive(v))}
    words = {a: axis.get("unit") for a, axis in zip(axes, multiscale["axes"], strict=True)}
    units = {a: name for a in steps if (name := unit_name(words[a]))}
    relative = any(step != 1 and a in "ZYX" and a not in units for a, step in steps.items())
    known = [a for a in steps if a in units or steps[a] != 1 or (relative and a in "ZYX")]
    return {"steps": {a: steps[a] for a in known}, "units": units}


def _ranges(windows: list[dict[str, Any]]) -> tuple[tuple[float, float], ...]:
    """A window must be given, so one that spans all values means that none was chosen."""
    ranges: Any = tuple((window.get("start"), window.get("end")) for window in windows)
    spans = tuple((window.get("min"), window.get("max")) for window in windows)
    return () if ranges == spans or any(None in ends for ends in ranges) else ranges


def _images(root: Path, place: str, group: Any) -> list[Series]:
    """Return an image for each multiscale, unless that is only another pyramid of an earlier."""
    attributes, others = split_attributes(group)
    images: list[Series] = []
    arrays: set[str] = set()
    for given in attributes["multiscales"]:
        levels = [(dataset, inside(place, dataset["path"])) for dataset in given["datasets"]]
        nodes = {at: open_node(root / at) for _, at in levels}
        if lost := [at for at, node in nodes.items() if not isinstance(node, zarr.Array)]:
            raise truncated(f"its array {lost[0]} is missing")
        levels.sort(key=lambda level: -nodes[level[1]].size)
        (_, finest), shapes = levels[0], [nodes[at].shape for _, at in levels]
        given = given | {"datasets": [dataset for dataset, _ in levels]}
        multiscale = spelled_out(given, shapes)
        if _FIELDS & {axis.get("type") for axis in multiscale["axes"]}:
            continue
        if finest not in arrays:
            version = "0.4" if group.metadata.zarr_format == 2 else "0.5"
            with_systems = "coordinateSystems" in given
            native = {
                "store": root,
                "place": place,
                "number": len(images),
                # Those of all the group's pyramids, which an output replaces.
                "arrays": arrays,
                "paths": [inside("", dataset["path"]) for dataset, _ in levels],
                "shapes": shapes,
                "multiscale": multiscale,
                "with_systems": given if with_systems else None,
                "version": attributes.get("version", "0.6") if with_systems else version,
            }
            one = _image(pixels(root, root / finest, nodes[finest]), attributes, native)
            check_filled(root / finest, nodes[finest])
            if not (with_systems or given.get("axes") or one.data.ndim == 5):  # as before 0.3
                one = replace(one, guessed=one.axes.strip("YX"))
            images.append(replace(one, record=others.get(record_key(len(images)))))
        arrays.update(nodes)
    return images


def _image(data: Any, attributes: dict[str, Any], native: dict[str, Any]) -> Series:
    multiscale, place = native["multiscale"], native["place"]
    by_type = {"time": "t", "channel": "c"}
    labels = [by_type.get(axis.get("type"), axis["name"]) for axis in multiscale["axes"]]
    if len(labels) != data.ndim:
        raise truncated(f"it names {len(labels)} axes for the shape {data.shape}")
    hint = hint_axes(data.shape, labels, colour=False)
    # All images of a group share what it says of their channels.
    channels = (attributes.get("omero") or {}).get("channels") or []
    if native["number"] and len(channels) != dict(zip(hint, data.shape, strict=True)).get("C", 1):
        channels = []
    name = str(multiscale.get("name") or "")
    return Series(
        data=data,
        **from_hint(hint),
        **_calibration(multiscale, hint.upper()),
        channel_names=tuple(str(channel.get("label") or "") for channel in channels),
        luts=tuple(hex_ramp(c.get("color"), bool(c.get("inverted"))) for c in channels),
        ranges=_ranges([channel.get("window") or {} for channel in channels]),
        name=f"{place} {name}".strip() if "/" in place else name,
        format="ome-zarr",
        native=native | {"labels": hint.upper(), "dtype": data.dtype},
    )
