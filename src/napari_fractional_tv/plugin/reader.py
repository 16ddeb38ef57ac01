"""Opens a microscope's file, or a saved result, as a layer for each channel."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS, CYMRGB, MAGENTA_GREEN
from napari.utils.notifications import show_info

from ..files.records import channel_record
from ..formats.colours import WHITE, is_inverted, ramp, ramp_colour
from ..formats.dispatch import loaded, read, readable_format, suffix_of
from ..formats.pyramids import pyramid
from ..formats.series import FileError, Series, one_line, positive
from ..inputs.arrays import is_lazy
from .layers.colormaps import colormap_of
from .layers.ties import TIES
from .layers.view import central_sample
from .samples import LayerData

#: Of more channels than this only the last, which napari selects, is shown: all would be white.
MOST_SHOWN = 7
#: The samples of an RGB and an RGBA image.
_COLOUR = (3, 4)
#: The share of pixels, in percent, that the contrast leaves out at each end.
_CLIPPED = 0.05


def get_reader(path: str | list[str]) -> Callable[[Any], LayerData] | None:
    """Return what reads a file, unless napari's own reader would make as much of it."""
    if isinstance(path, list) and len(path) != 1:
        return None
    file = Path(path[0] if isinstance(path, list) else path)
    kind = readable_format(file)
    if kind in (None, "png", "jpeg") or not file.exists() or file.is_dir() != (kind == "ome-zarr"):
        return None
    if kind != "tiff" and suffix_of(file) != ".zarr":
        return lambda _: read_layers(file)
    try:
        scenes = read(file, lazy=True)
    except FileError:  # such as a bare Zarr array
        return None
    offers = any(map(_has_metadata, scenes))
    return (lambda _: read_layers(file, scenes=scenes)) if offers else None


def _has_metadata(one: Series) -> bool:
    said = (one.steps, one.luts, one.record, set(one.hint) & set("TZC"))
    return one.format != "tiff" or any(said)  # ImageJ's and OME's always say something


def read_layers(
    path: Path, scene: int | None = None, scenes: list[Series] | None = None
) -> LayerData:
    """Return the layers of one scene.

    By default that is the first, and Denoise offers the others. Where there is no window to
    choose in, the others follow as hidden lazy layers.
    """
    try:
        scenes = scenes or read(path, lazy=True)
        layers = partial(_layers, path.absolute(), scenes)
        if scene is not None and scene >= len(scenes):
            raise FileError("It has changed since it was opened. Open it again.")
        found = layers(scene or 0, shown=True)
        if scene is None and len(scenes) > 1 and napari.current_viewer() is not None:
            show_info(
                f"The file holds {len(scenes)} scenes, and the first is open. Choose another "
                "under Scene in Layers > Filter > Denoise."
            )
        elif scene is None:
            found += [x for k in range(1, len(scenes)) for x in layers(k, shown=False)]
    except FileError as error:
        raise FileError(f"Cannot open {path.name}: {error}") from error
    return found


def _scene_names(scenes: list[Series]) -> tuple[str, ...]:
    """Number the scenes, unless their names tell them apart."""
    names = [one.name for one in scenes]
    if all(names) and len(set(names)) == len(names):
        return tuple(names)
    return tuple(f"scene {k}" for k in range(1, len(scenes) + 1))


def _layers(path: Path, scenes: list[Series], scene: int, shown: bool) -> LayerData:
    one = loaded([scenes[scene]])[0] if shown else scenes[scene]
    levels, hint = pyramid(path, one, scene), one.hint
    rgb = one.length("S") in _COLOUR
    split = "C" if "C" in hint else "S" if "S" in hint and not rgb else None
    count = one.length(split) if split else 1
    kept = [k for k, a in enumerate(hint) if a != split and (a in "YX" or one.data.shape[k] > 1)]
    kept.sort(key=lambda k: {"Y": 1, "X": 2, "S": 3 * rgb}.get(hint[k], 0))
    dropped = [k for k in range(len(hint)) if k not in kept]
    axes = "".join(hint[k] for k in kept)
    spanned = axes.removesuffix("S" * rgb)
    names = _scene_names(scenes)
    image = " ".join([path.name[: -len(suffix_of(path))], *[names[scene]] * (len(names) > 1)])
    steps = _stored_look(one, 0).get("steps", {}) | one.steps
    place = {
        "scale": [steps.get(a.upper(), 1.0) for a in spanned],
        "units": [one.units.get(a.upper(), "pixel") for a in spanned],
        # A guess gets no label, and so stays a guess.
        "axis_labels": [a if a.isupper() else str(k) for k, a in enumerate(spanned, -len(spanned))],
    }
    opened = {"token": uuid.uuid4().hex, "scene": scene, "scenes": names, "channels": count}
    layers: LayerData = []
    for channel in range(count):
        index = tuple(channel if hint[k] == split else 0 for k in dropped)
        data = [level.transpose(dropped + kept)[index] for level in levels]
        stored = _stored_look(one, channel)
        own = one.channel_names[channel] if len(one.channel_names) == count else ""
        own = own or stored.get("name", "")
        name = f"{own or f'Channel {channel}'} - {image}" if count > 1 else image
        called = {"layer": name, "channel": own, "image": image}
        ties = opened | {"channel": channel, "names": called, "shape": tuple(data[0].shape)}
        metadata = _stored_run(one, channel, count, axes.upper()) | {"scenes": names}
        options = place | _look(one, data[-1], channel, count, stored)
        options |= {
            "name": name,
            "metadata": metadata | {TIES: {"path": str(path), "opened": ties}},
            "rgb": rgb,
            "multiscale": len(data) > 1,
            "visible": shown and (count <= MOST_SHOWN or channel == count - 1),
        }
        layers.append((data if len(data) > 1 else data[0], options, "image"))
    return layers


def _stored_run(one: Series, channel: int, count: int, axes: str) -> dict[str, Any]:
    """Return what the file says of a channel's making, and what its reader had to assume."""
    if not one.record:
        return {"notes": one.notes}
    try:
        run = channel_record(one.record, channel, count)
        spacing = run["settings"].spacing if run["settings"].axes == axes else None
        settings = replace(run["settings"], axes=axes, spacing=spacing)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        return {"notes": (*one.notes, f"Its stored settings cannot be read: {one_line(error)}")}
    return run | {"settings": settings, "notes": (*one.notes, *run["notes"])}


def _stored_look(one: Series, channel: int) -> dict[str, Any]:
    """Return how a channel was drawn when it was saved. Not every format can say so itself."""
    try:
        looks: Any = (one.record or {})["display"]
        look = looks[channel if len(looks) > 1 else 0]  # Zarr makes three channels of RGB
        low, high = map(float, look["contrast_limits"])
        stored: dict[str, Any] = {
            "name": str(look["name"]),
            "range": (low, high),
            "gamma": float(look["gamma"]),
        }
        stored["steps"] = {a: step for a, v in look["steps"].items() if (step := positive(v))}
        stored |= {"colormap": look["colormap"]} if look["colormap"] in AVAILABLE_COLORMAPS else {}
    except (AttributeError, LookupError, TypeError, ValueError):
        return {}
    return stored if 0 < stored["gamma"] < np.inf else {}


def _look(
    one: Series, data: Any, channel: int, count: int, stored: dict[str, Any]
) -> dict[str, Any]:
    """The file's own word comes first, for another program may have changed it since."""
    tables = one.luts if len(one.luts) == count else (ramp(),) * count
    plain = [ramp_colour(table) == WHITE and not is_inverted(table) for table in tables]
    colormap = colormap_of(tables[channel])
    if plain[channel] and "colormap" in stored:
        colormap = stored["colormap"]
    elif all(plain) and 1 < count <= len(CYMRGB):  # as napari tells channels apart
        colormap = (MAGENTA_GREEN if count == 2 else CYMRGB)[channel]
    ranges = [one.ranges[channel] if len(one.ranges) == count else None, stored.get("range")]
    limits = next((x for x in ranges if x and -np.inf < x[0] < x[1] < np.inf), None)
    look = {
        "colormap": colormap,
        "contrast_limits": limits or _limits(data, one.length("S") in _COLOUR),
    }
    if count > 1:
        mixing = "minimum" if all(map(is_inverted, tables)) else "additive"
        look["blending"] = mixing if channel else "translucent_no_depth"
    return look | {"gamma": stored.get("gamma", 1.0)}


def _limits(data: Any, rgb: bool) -> tuple[float, float]:
    """Return a contrast that hot pixels do not spoil, without reading all of a lazy image."""
    if rgb and data.dtype == np.uint8:
        return 0, 255
    if is_lazy(data):
        stack = data.shape[: -2 - rgb]
        data = data[tuple(n // 2 for n in stack)]
    values = np.asarray(data[central_sample(data.shape, 2**22)], np.float32)
    values = values[np.isfinite(values)]
    for clipped in (_CLIPPED, 0) if values.size else ():
        low, high = np.percentile(values, (clipped, 100 - clipped)).tolist()
        if low < high:
            return low, high
    flat = float(values[0]) if values.size else 0.0
    return min(flat, 0), max(flat, 1)
