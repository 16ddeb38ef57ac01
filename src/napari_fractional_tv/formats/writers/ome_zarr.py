"""Writes OME-Zarr 0.4 and 0.5, and 0.6 for an input of that version."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.lazy import shrink
from ...support.work import Work, in_turn, silently, stage
from ..colours import WHITE, is_inverted, ramp, ramp_colour
from ..ngff import LAYOUT, TYPES, centred, has_array_axes, in_version, split_attributes
from ..readers.ome_zarr import XML_KEY, XML_PLACE, record_key
from ..readers.zarr_nodes import open_node
from ..series import FileError, Series
from .ome_description import ome_description
from .zarr_store import carry_over, fill, new_array, new_store

_TYPES = {letter.upper(): kind for letter, kind in TYPES.items()}
_LARGEST_SIDE = 1024  # of a chunk, and of a pyramid's top


def write_zarr(path: Path, series: Sequence[Series], version: str) -> Work[None]:
    """Write in `version`, or else the input's, or else 0.5. A store keeps its layout."""
    source = series[0].native.get("store")
    version = version or series[0].native.get("version", "0.5")
    if not all(map(_keeps_systems, series)):
        version = min(version, "0.5")
    root = new_store(path, version)
    stored = [_as_stored(one, version) for one in series]
    if source:
        places = [one.native["place"] for one in series]
        images = {one.native["place"]: one.native["arrays"] for one in series}
        yield from silently(carry_over(source, path, root, images, version))
    elif len(series) > 1:
        places = [str(k) for k in range(len(series))]
        root.attrs.update(in_version({LAYOUT: 3}, version))
        root.create_group("OME", attributes=in_version({"series": places}, version))
    else:
        places = [""]
    standard, _ = split_attributes(root)
    # Readers find the images of a collection through its OME-XML, by the numbers in their IDs.
    collection = LAYOUT in standard and "plate" not in standard
    numbered = collection and places == [str(k) for k in range(len(places))]
    described = all(one.ome for one in series) or (numbered and not (path / XML_PLACE).exists())
    if described and not _carried_xml_holds(path, series):
        text = ome_description(stored, in_tiff=False, numbered=numbered)
        if set(places) == {""}:
            root.attrs[XML_KEY] = text.decode()
        else:
            root.require_group("OME")
            (path / XML_PLACE).write_bytes(text)
    yield from in_turn(
        [_write_image(path, root, *both, version) for both in zip(places, stored, strict=True)]
    )


def left_behind(one: Series, kind: str) -> str:
    """Return what of an image from OME-Zarr an output of this kind cannot hold."""
    store = one.native["store"]
    transformed = "coordinateTransformations" in (one.native["with_systems"] or ())
    transformed |= "scene" in split_attributes(open_node(store))[0]
    lost = []
    if (store / one.native["place"] / "labels").is_dir() and not kind.startswith("ome-zarr"):
        lost.append("labels")
    if transformed and not (kind == "ome-zarr" and _keeps_systems(one)):
        lost.append("coordinate transformations")
    return " and ".join(lost)


def keeps_axes(one: Series, version: str) -> bool:
    """Tell whether an output of this version, or of the input's, describes the axes as it did."""
    if one.format != "ome-zarr" or one.native.get("relabelled"):
        return False
    return (version or "0.6") >= "0.6" or not has_array_axes(one.native["multiscale"])


def _keeps_systems(one: Series) -> bool:
    """Tell whether an image has coordinate systems, as in 0.6, that still fit its axes."""
    return bool(one.native.get("with_systems")) and not one.native.get("relabelled")


def _carried_xml_holds(path: Path, series: Sequence[Series]) -> bool:
    """Tell whether the input's OME-XML has been copied, and is still true."""
    changed = (
        one.native.get("relabelled") or one.data.dtype != one.native.get("dtype") for one in series
    )
    return (path / XML_PLACE).exists() and not any(changed)


def _write_image(path: Path, root: Any, place: str, one: Series, version: str) -> Work[None]:
    """Write a pyramid, and add it to the multiscales of its group."""
    group = root.require_group(place) if place else root
    data, shapes, multiscale = one.data, one.native["shapes"], one.native["multiscale"]
    names, done = [axis["name"] for axis in multiscale["axes"]], 0.0
    for k, (shape, dataset) in enumerate(zip(shapes, multiscale["datasets"], strict=True)):
        chunks = (*[1] * (len(shape) - 2), *(min(n, _LARGEST_SIDE) for n in shape[-2:]))
        level = new_array(group, dataset["path"], shape, chunks, data.dtype, names)
        start, done = done, done + prod(shape) / sum(map(prod, shapes))
        yield from stage(fill(path, level, shrink(data, shape) if k else data), start, done)
        data = level
    multiscale = centred(one.native["with_systems"] if version >= "0.6" else multiscale)
    # The input's word on how its levels were made is no longer true.
    kept = {key: v for key, v in multiscale.items() if key not in ("version", "type", "metadata")}
    standard, _ = split_attributes(group)
    earlier = standard.get("multiscales", [])
    standard["multiscales"] = [*earlier, kept | {"name": kept.get("name") or one.name or "image"}]
    if one.native.get("channels") is not None and not earlier:
        standard["omero"] = (standard.get("omero") or {}) | {"channels": one.native["channels"]}
    group.attrs.update(in_version(standard, version) | {record_key(len(earlier)): one.record})


def _level_path(one: Series, level: int) -> str:
    """Return the input's name for a level, or else one that no other image of its group has."""
    if level < len(own := one.native.get("paths", ())):
        return str(own[level])
    shared = own and (one.native["number"] or len(one.native["arrays"]) > len(own) or own[0] != "0")
    return f"{own[0]}_{level}" if shared else str(level)


def _as_stored(one: Series, version: str) -> Series:
    """Return the image in OME-Zarr's axis order, with a pyramid's metadata."""
    if keeps_axes(one, version):
        return one
    letters = one.axes.replace("S", "C")
    if len(set(letters)) < len(letters) or "Y" not in letters:
        raise FileError(f"OME-Zarr cannot hold the axes {one.axes}. Write a TIFF.")
    axes = "".join(a for a in _TYPES if a in letters)
    data = one.data.transpose([letters.index(a) for a in axes])
    shapes = [data.shape]
    while max(shapes[-1][-2:]) > _LARGEST_SIDE and min(shapes[-1][-2:]) > 1:
        shapes.append((*data.shape[:-2], *(n // 2 for n in shapes[-1][-2:])))
    datasets = []
    for k in range(len(shapes)):
        scale = [float(one.steps.get(a, 1.0)) * (2**k if a in "YX" else 1) for a in axes]
        transforms = [{"type": "scale", "scale": scale}]
        datasets.append({"path": _level_path(one, k), "coordinateTransformations": transforms})
    described = [
        {"name": a.lower(), "type": _TYPES[a]} | ({"unit": one.units[a]} if a in one.units else {})
        for a in axes
    ]
    if one.length("S") > 2:
        colours = [(255, 0, 0), (0, 255, 0), (0, 0, 255), WHITE]
        one = replace(one, luts=tuple(map(ramp, colours[: one.length("S")])), ranges=())
    one = replace(one, data=data, axes=axes)
    known = one.luts or one.channel_names or one.format == "ome-zarr"
    native = {
        "labels": axes,
        "multiscale": {"axes": described, "datasets": datasets},
        "shapes": shapes,
        "channels": [_channel(one, k) for k in range(one.length("C"))] if known else None,
    }
    return replace(one, native=native)


def _channel(one: Series, k: int) -> dict[str, Any]:
    count, dtype = one.length("C"), one.data.dtype
    limits = np.iinfo(dtype) if dtype.kind in "iu" else None
    low, high = (float(limits.min), float(limits.max)) if limits else (0.0, 1.0)
    known = len(one.ranges) == count and one.ranges[k][0] < one.ranges[k][1]
    start, end = map(float, one.ranges[k]) if known else (low, high)
    lut = one.luts[k] if len(one.luts) == count else ramp()
    name = one.channel_names[k] if len(one.channel_names) == count else ""
    return {
        **({"label": name} if name else {}),
        "color": bytes(ramp_colour(lut) or WHITE).hex().upper(),
        "inverted": is_inverted(lut),
        "window": {"min": min(low, start), "max": max(high, end), "start": start, "end": end},
    }
