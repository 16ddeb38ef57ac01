"""Opens a microscope's file, or a saved result, as a layer for each channel."""

import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS, CYMRGB, MAGENTA_GREEN
from napari.utils.notifications import show_info

from ..files.records import channel_record
from ..formats.colours import WHITE, is_inverted, ramp, ramp_colour
from ..formats.dispatch import loaded, read, readable_format, suffix_of
from ..formats.numbered import Numbered, read_stack
from ..formats.pyramids import pyramid
from ..formats.series import DamagedError, FileError, Series, one_line, positive
from ..inputs.arrays import as_lazy, is_lazy
from .compute.figures import FIGURES, as_metadata, stored_figures
from .layers.colormaps import colormap_of
from .layers.origin import modified_at
from .layers.ties import TIES, LayerData
from .layers.view import central_sample

#: Of more channels than this only the last, which napari selects, is shown: all would be white.
MOST_SHOWN = 7
#: The samples of an RGB and an RGBA image.
_COLOUR = (3, 4)
#: The share of pixels, in percent, that the contrast leaves out at each end.
_CLIPPED = 0.05
#: The formats that napari's own reader opens too.
_NAPARIS_TOO = ("tiff", "ome-tiff", "lsm", "stk", "ome-zarr", "png", "jpeg")


def own_layers(files: list[Path]) -> LayerData:
    """Return the layers of a file or of a stack of files, or none if napari's reader is to do it.

    A damaged file is refused here, for napari's reader would fill in or leave out what is lost.
    """
    first, kind = files[0], readable_format(files[0])
    if not _is_image(first) or (kind in _NAPARIS_TOO and (len(files) > 1 or not first.exists())):
        return []  # such as a folder of planes, or an address
    if len(files) > 1:
        return _stacked(files)
    try:
        scenes = read(first, lazy=True)
    except FileError as error:
        if kind not in _NAPARIS_TOO or isinstance(error, DamagedError):
            raise _cannot_open(first, error) from error
        return []
    return read_layers(first, scenes=scenes) if any(map(_has_metadata, scenes)) else []


def after_failure(files: list[Path], failure: Exception) -> LayerData:
    """Open what napari's reader failed on, or else say why it cannot be opened."""
    first = files[0]
    if _is_image(first) and first.exists():
        return read_layers(first) if len(files) == 1 else _stacked(files)
    remedy = "Check its path or address."
    if first.is_dir():
        remedy = "Open the files in it one at a time. If it is an OME-Zarr, end its name in .zarr."
    cause = f"napari's reader failed ({one_line(failure)}). {remedy}"
    raise _cannot_open(first, cause) from failure


def _is_image(path: Path) -> bool:
    """Tell whether a path is named as a format that we read, and is a file or folder as that is."""
    kind = readable_format(path)
    return kind is not None and path.is_dir() == (kind == "ome-zarr")


def _cannot_open(path: Path, cause: object) -> FileError:
    kind = DamagedError if isinstance(cause, DamagedError) else FileError
    return kind(f"Cannot open {path.name}: {cause}")


def _stacked(files: list[Path]) -> LayerData:
    """Return a layer for each channel, with the first scene of each file along a new axis."""
    each = [read_layers(file, scene=0) for file in files]
    pixels = [[data[0] if look["multiscale"] else data for data, look, _ in one] for one in each]
    for file, channels in zip(files, pixels, strict=True):
        if [data.shape for data in channels] != [data.shape for data in pixels[0]]:
            cause = f"Its shape differs from that of {files[0].name}. Open the files one at a time."
            raise _cannot_open(file, cause)
    layers: LayerData = []
    for channel, (_, options, _) in enumerate(each[0]):
        stack = da.stack([as_lazy(channels[channel]) for channels in pixels])
        labels = options["axis_labels"]
        options |= {
            "scale": [1.0, *options["scale"]],
            "units": ["pixel", *options["units"]],
            "axis_labels": [str(-1 - len(labels)), *labels],
            "multiscale": False,
            "metadata": {TIES: {"stacked": [str(file.absolute()) for file in files]}},
        }
        layers.append((stack, options, "image"))
    return layers


def stack_layers(stack: Numbered) -> LayerData:
    """Return the layers of numbered files, joined as a batch joins them."""
    files = [file.absolute() for file in stack.files.values()]
    layers = _layers(files[0].with_name(stack.name), [read_stack(stack)], 0, shown=True)
    for _, options, _ in layers:
        options["metadata"][TIES] |= {"path": str(files[0]), "stacked": list(map(str, files))}
    return layers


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
        raise _cannot_open(path, error) from error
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
    opened["modified"] = modified_at(path)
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
    if figures := stored_figures(one.record, channel, count):
        run[FIGURES] = as_metadata(figures)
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
