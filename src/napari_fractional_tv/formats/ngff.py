"""The versions of OME-Zarr (OME-NGFF), and how each spells a group's attributes."""

import re
from typing import Any

import numpy as np

from ..inputs.axes import guess_axes
from .series import FileError

LAYOUT = "bioformats2raw.layout"
#: The type of each axis, in the order that versions up to 0.5 demand.
TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_NEWEST = (0, 6)
#: Up to 0.4 each of these states the version. Since 0.5 all of the standard's attributes are
#: gathered under "ome", with one version.
_VERSIONED = ("multiscales", "plate", "well", "image-label")
_STANDARD = (*_VERSIONED, "omero", "labels", "series", LAYOUT)


def split_attributes(group: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a group's attributes: those of the standard, in any version, and the others."""
    attributes = {} if group is None else dict(group.attrs)
    standard = {key: attributes.pop(key) for key in _STANDARD if key in attributes}
    standard = dict(attributes.pop("ome", standard))
    parts = [standard, *(standard.get("multiscales") or ()), *map(standard.get, ("plate", "well"))]
    for version in (str(part.get("version")) for part in parts if part):
        if tuple(map(int, re.findall(r"\d+", version)[:2])) > _NEWEST:
            raise FileError(
                f"It is OME-Zarr {version}, and versions up to {_NEWEST[0]}.{_NEWEST[1]} are read. "
                "Upgrade this plugin, or export it in an earlier version."
            )
    return standard, attributes


def in_version(standard: dict[str, Any], version: str) -> dict[str, Any]:
    """Return the standard's attributes as `version` stores them."""

    def stamped(part: Any) -> Any:
        if isinstance(part, list):
            return [stamped(item) for item in part]
        if version < "0.6" and "coordinateSystems" in part:
            part = without_systems(part)
            part["axes"] = _without_array_type(part["axes"])
        bare = {key: value for key, value in part.items() if key != "version"}
        if version != "0.4":
            return bare
        return bare | {"version": min(part.get("version", version), version)}

    dropped = ("version", "scene") if version < "0.6" else ("version",)
    standard = {
        key: stamped(value) if key in _VERSIONED else value
        for key, value in standard.items()
        if key not in dropped
    }
    return {"ome": standard | {"version": version}} if standard and version != "0.4" else standard


def has_array_axes(multiscale: dict[str, Any]) -> bool:
    """Tell whether some axes only count an array's indices, as 0.6 alone allows."""
    return any(axis.get("type") == "array" for axis in multiscale["axes"])


def _without_array_type(axes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each such axis the type that its name says, or else its place in TCZYX."""
    typed = []
    for axis, usual in zip(axes, "tczyx".rjust(len(axes), "t")[-len(axes) :], strict=True):
        letter = axis["name"].lower() if axis["name"].lower() in TYPES else usual
        typed.append(axis | {"type": TYPES[letter]} if axis.get("type") == "array" else axis)
    return typed


def centred(multiscale: dict[str, Any]) -> dict[str, Any]:
    """Return a multiscale of any version with its levels placed as block means lie.

    A coordinate is that of a pixel's centre. So the mean of two pixels lies half a pixel further
    on than the first of them.
    """
    plain = without_systems(multiscale) if "coordinateSystems" in multiscale else multiscale
    levels = [_steps(dataset) for dataset in plain["datasets"]]
    if not all("scale" in level for level in levels):
        return multiscale
    finest = np.array(levels[0]["scale"], float)
    origin = np.array(levels[0].get("translation", 0), float)
    datasets = multiscale["datasets"][:1]
    for dataset, level in zip(multiscale["datasets"][1:], levels[1:], strict=True):
        shift = origin + (level["scale"] - finest) / 2
        transforms = _listed({"scale": level["scale"], "translation": shift.tolist()})
        if plain is not multiscale:
            own = dataset["coordinateTransformations"][0]
            ends = {key: own[key] for key in ("input", "output") if key in own}
            transforms = [{"type": "sequence", "transformations": transforms} | ends]
        datasets.append(dataset | {"coordinateTransformations": transforms})
    return multiscale | {"datasets": datasets}


def _steps(dataset: dict[str, Any]) -> dict[str, list[float]]:
    """Return a level's `scale` and `translation`, as far as it has them."""
    steps: dict[str, list[float]] = {}
    for transform in dataset["coordinateTransformations"]:
        for step in transform.get("transformations", [transform]):
            steps |= {key: step[key] for key in ("scale", "translation") if key in step}
    return steps


def _listed(steps: dict[str, list[float]]) -> list[dict[str, Any]]:
    return [{"type": key, key: values} for key, values in steps.items()]


def without_systems(multiscale: dict[str, Any]) -> dict[str, Any]:
    """Return a multiscale of 0.6 as 0.5 has it: in the coordinate system of its levels only."""
    systems = {system["name"]: system["axes"] for system in multiscale["coordinateSystems"]}
    (first, *_) = multiscale["datasets"][0]["coordinateTransformations"]
    output = first.get("output")  # drafts of 0.6 give the bare name
    name = output.get("name") if isinstance(output, dict) else output
    axes = systems.get(name) or next(iter(systems.values()))
    datasets = []
    for dataset in multiscale["datasets"]:
        listed = _listed({"scale": [1.0] * len(axes)} | _steps(dataset))
        datasets.append({"path": dataset["path"], "coordinateTransformations": listed})
    return {key: multiscale[key] for key in ("name", "type") if key in multiscale} | {
        "axes": [{k: axis[k] for k in ("name", "type", "unit") if k in axis} for axis in axes],
        "datasets": datasets,
    }


def spelled_out(multiscale: dict[str, Any], shapes: list[tuple[int, ...]]) -> dict[str, Any]:
    """Return a multiscale of any version with its `axes`, and a scale for each level."""
    if "coordinateSystems" in multiscale:
        return without_systems(multiscale)
    unsaid = "tczyx" if len(shapes[0]) == 5 else guess_axes(shapes[0], colour=False).lower()
    axes = [
        {"name": axis, "type": TYPES.get(axis, "space")} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes") or unsaid
    ]
    datasets = []
    for dataset, shape in zip(multiscale["datasets"], shapes, strict=True):
        scale = [float(round(n / m)) for n, m in zip(shapes[0], shape, strict=True)]
        datasets.append(
            {"coordinateTransformations": [{"type": "scale", "scale": scale}]} | dataset
        )
    return multiscale | {"axes": axes, "datasets": datasets}
