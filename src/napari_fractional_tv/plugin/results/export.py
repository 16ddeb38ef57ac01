"""Writes layers with their axes, calibration, colours and record: one, or several as one image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

from ...files.records import joined_record, make_record
from ...formats.dispatch import FORMATS, check_room, format_of, write
from ...formats.series import FileError, Series
from ...formats.writers.tiff import tiff_kind
from ...inputs.arrays import as_lazy, cast
from ...inputs.settings import Settings
from ...pipeline.figures import Figures
from ...support.work import Work, at_once, in_turn, silently
from ..compute.figures import can_be_measured, figures_on, measuring, record_entries
from ..compute.metrics import region_of
from ..layers.access import full_data, levels_of
from ..layers.channels import channel_name, image_name, split_along
from ..layers.colormaps import table_of
from ..layers.geometry import axes_hint, calibration
from ..layers.guard import check_not_opened
from ..layers.origin import opened_as, origin_of, path_of
from ..layers.saved import source_entry
from ..layers.ties import current_result, recall, source_of
from ..session import session_of
from .acquisition import common_origin, with_acquisition

_OME_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")


def results_to_save(viewer: Any, sources: Sequence[Image]) -> list[Image]:
    """Return each source's current result, if together they make one image."""
    results = []
    for source in sources:
        if (result := current_result(viewer, source)) is None:
            raise ValueError(f"{source.name} has no denoised layer yet. Click Denoise first.")
        results.append(result)
    first = _field(results[0])
    if odd := [result for result in results if _field(result) != first]:
        raise ValueError(
            f"{odd[0].name} and {results[0].name} differ in their axes or the part that they "
            "cover. Check Axes and On, and denoise all channels alike."
        )
    return results


def _field(result: Image) -> tuple[Any, ...]:
    return result.data.shape, recall(result, "region"), result.metadata["settings"].axes


def suggested_path(viewer: Any, results: Sequence[Image], ending: str = "") -> Path:
    """Return a free name, in the folder last saved to or else beside the source's file."""
    source = source_of(viewer, results[0])
    opened = path_of(source)
    name = results[0].name if len(results) == 1 else f"{image_name(source)} denoised"
    stem = re.sub(r"[^\w.-]+", "_", name.replace(":", "-").replace(" - ", "-")).strip("._-")
    stem = re.sub(r"(\.ome)?\.(tiff?|zarr|png)\b", "", stem)[:150] or "denoised"
    suffix = ending or _fitting_ending(source)
    near = [session_of(viewer).folder, opened and opened.absolute().parent]
    folder = next((one for one in near if one and one.is_dir()), Path.home())
    path, count = folder / f"{stem}{suffix}", 1
    while path.exists():
        count += 1
        path = folder / f"{stem}_{count}{suffix}"
    return path


def _fitting_ending(source: Image) -> str:
    """Return the ending of a format that can hold what the source's file says."""
    opened, origin = path_of(source), origin_of(source)
    kind = format_of(opened) if opened else None
    if kind in ("ome-tiff", "ome-zarr"):
        return FORMATS[kind]
    return FORMATS["ome-tiff" if origin and origin.series.ome else "tiff"]


def write_layers(
    layers: Sequence[Image], sources: Sequence[Image], path: Path
) -> Work[list[Series]]:
    """Return the work that writes one file. No file that an open layer came from is replaced."""
    check_not_opened(path, [*layers, *sources])
    kind = format_of(path)
    series = series_of(layers, sources, looks=kind != "png")
    if series.record and recall(layers[0], "role") == "result" and sources[0] is not layers[0]:
        entry = source_entry(sources[0], recall(layers[0], "region"), path)
        series = replace(series, record=series.record | {"source": entry})
    if kind == "png" and sources[0].dtype in (np.uint8, np.uint16):
        series = replace(series, data=cast(series.data, sources[0].dtype))
    if kind == "tiff" and series.ome and ome_tiff_holds(series):
        origin = common_origin(sources)
        if origin and tiff_kind([origin.series]) == "ome-tiff":  # as the command would write it
            kind = "ome-tiff"
    check_room(path, [series])
    figures = [_figures(*pair) for pair in zip(layers, sources, strict=True)]
    return _write_with(figures, path, series, kind)


def _figures(layer: Image, source: Image) -> Work[tuple[Figures, ...]]:
    """A result may be saved before its figures have arrived."""
    known = figures_on(layer)
    if known or not can_be_measured(layer, source):
        return at_once(lambda: known)
    return measuring(layer, source)


def _write_with(
    figures: Sequence[Work[tuple[Figures, ...]]], path: Path, series: Series, kind: str | None
) -> Work[list[Series]]:
    each = (yield from silently(in_turn(figures))) if series.record else []
    if series.record and all(each):
        entries = record_entries([channel for own in each for channel in own])
        series = replace(series, record=series.record | entries)
    return (yield from write(path, [series], overwrite=True, kind=kind))


def ome_tiff_holds(series: Series) -> bool:
    """Tell whether OME-TIFF has an image's axes and type."""
    return len(set(series.axes)) == len(series.axes) and series.data.dtype.name in _OME_TYPES


def series_of(layers: Sequence[Image], sources: Sequence[Image], looks: bool) -> Series:
    """Return the one image that layers make, with their `looks` if those are wanted."""
    each = [_series(*pair) for pair in zip(layers, sources, strict=True)]
    series, axis = (each[0], None) if len(each) == 1 else _joined(each, layers, sources)
    series = with_acquisition(series, layers, sources, axis)
    return _with_looks(series, layers, sources) if looks else series


def _series(layer: Image, source: Image) -> Series:
    alike = len(source.data.shape) == len(layer.data.shape)
    hint, origin = axes_hint(source if alike else layer), origin_of(source)
    settings, record = layer.metadata.get("settings"), None
    if isinstance(settings, Settings) and len(settings.axes or "") == len(hint):
        if recall(layer, "role") != "result":  # it was opened, and may have been relabelled
            settings = replace(settings, axes=hint)
        noise, notes, repairs = (layer.metadata.get(k, ()) for k in ("noise", "notes", "repairs"))
        notes = tuple(dict.fromkeys((*(origin.series.notes if origin else ()), *notes)))
        record = make_record(settings, noise, notes, repairs)
    axes = str(settings.axes) if settings and record else hint.upper()
    steps, units = calibration(layer, origin, axes)
    data = levels_of(layer)[0]
    series = Series(
        data=np.asarray(data, np.uint8) if data.dtype == bool else full_data(layer),
        axes=axes,
        guessed="".join(a for a, known in zip(axes, hint, strict=True) if known.islower()),
        name=layer.name,
        steps=steps,
        units=units,
        record=record,
    )
    if origin is None or "C" not in axes or origin.hint.upper().find("C") != axes.index("C"):
        return series
    own, file = region_of(layer)[axes.index("C")], origin.series
    return replace(
        series, channel_names=file.channel_names[own], luts=file.luts[own], ranges=file.ranges[own]
    )


def _joined(
    each: Sequence[Series], layers: Sequence[Image], sources: Sequence[Image]
) -> tuple[Series, int]:
    """Stack images along the axis that their sources were split along. Return that axis too."""
    first = each[0]
    for one in each:
        if (one.data.shape, one.axes, one.steps) != (first.data.shape, first.axes, first.steps):
            raise FileError(
                f"{one.name} and {first.name} differ in shape, axes or scale, so they are not the "
                "channels of one image. Save them one at a time."
            )
    letter, noun = split_along(list(sources))
    if letter in first.axes and letter != "T":  # only time may be repeated
        letter, noun = "T", "layer"
    position = 0 if letter == "T" else len(first.axes) - len(first.axes.lstrip("T"))
    axes = first.axes[:position] + letter + first.axes[position:]
    records = [one.record for one in each if one.record]
    made_here = all(recall(layer, "role") == "result" for layer in layers)
    joined = replace(
        first,
        data=da.stack([as_lazy(one.data) for one in each], position),
        axes=axes,
        name=image_name(sources[0]) + " denoised" * made_here,
        record=joined_record(records, axes, noun, letter) if len(records) == len(each) else None,
    )
    return joined, position


def _with_looks(series: Series, layers: Sequence[Image], sources: Sequence[Image]) -> Series:
    """Name each channel and say how it is drawn, unless one layer holds several.

    The record says so too, for OME has no colormaps, no contrast and no scale without a unit.
    """
    count = series.length("C")
    if count not in (1, len(layers)):
        return series
    layers, first = layers[:count], sources[0]
    names = [channel_name(source) for source in sources[:count]]
    if count == 1 and not opened_as(first) and names[0] == first.name:
        names = [""]  # the name of an image, not of a channel
    ranges = [(float(x.contrast_limits[0]), float(x.contrast_limits[1])) for x in layers]
    display = [
        {"name": name, "colormap": x.colormap.name, "contrast_limits": ends, "gamma": x.gamma}
        | {"steps": series.steps}
        for name, x, ends in zip(names, layers, ranges, strict=True)
    ]
    return replace(
        series,
        channel_names=tuple(names) if any(names) else (),
        luts=() if first.rgb else tuple(table_of(layer.colormap) for layer in layers),
        ranges=tuple(ranges),
        record=series.record and series.record | {"display": display},
    )
