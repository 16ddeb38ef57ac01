"""Writes results with their axes, calibration and settings: one, or all channels as one image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image

from ...files.batch import make_record
from ...files.formats import FORMATS, check_room, files_of, format_of, write
from ...files.jobs import InputGuard
from ...files.series import FileError, Series
from ...files.settings_file import to_document
from ...inputs.arrays import as_lazy, cast
from ...inputs.settings import Settings
from ...pipeline.telling import by_channel
from ...support.work import Work
from ..compute.metrics import region_of
from ..layers.access import full_data
from ..layers.channels import channel_name, image_name
from ..layers.geometry import axes_hint, calibration
from ..layers.origin import origin_of, path_of
from ..layers.ties import current_result, images, recall, source_of
from ..session import session_of


def results_to_save(viewer: Any, sources: Sequence[Image]) -> list[Image]:
    """Return each source's current result, if together they make one image."""
    results = []
    for source in sources:
        if (result := current_result(viewer, source)) is None:
            raise ValueError(f"{source.name} has no denoised layer yet. Denoise it first.")
        results.append(result)
    first = _field(results[0])
    if odd := [result for result in results if _field(result) != first]:
        raise ValueError(
            f"{odd[0].name} and {results[0].name} differ in their axes or the part that they "
            "cover. Say what the axes are, and denoise all channels alike."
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
    kind = format_of(opened) if opened else None
    suffix = ending or (FORMATS[kind] if kind in ("ome-tiff", "ome-zarr") else ".tif")
    near = [session_of(viewer).folder, opened and opened.absolute().parent]
    folder = next((one for one in near if one and one.is_dir()), Path.home())
    path, count = folder / f"{stem}{suffix}", 1
    while path.exists():
        count += 1
        path = folder / f"{stem}_{count}{suffix}"
    return path


def write_results(viewer: Any, results: Sequence[Image], path: Path) -> Work[list[Series]]:
    """Return the work that writes one file. No file that a layer was opened from is replaced."""
    opened = [path_of(layer) or layer.metadata.get("source_path") for layer in images(viewer)]
    opened += [layer.source.path for layer in viewer.layers]
    inputs = [part for name in {*opened} if name for part in files_of(Path(name))]
    if refusal := InputGuard(inputs).refusal(path):
        raise FileError(refusal)
    sources = [source_of(viewer, result) for result in results]
    series = _series(results[0], sources[0]) if len(results) == 1 else _joined(results, sources)
    if format_of(path) == "png" and sources[0].dtype in (np.uint8, np.uint16):
        series = replace(series, data=cast(series.data, sources[0].dtype))
    check_room(path, [series])
    return write(path, [series], overwrite=True)


def _series(result: Image, source: Image) -> Series:
    settings, origin = result.metadata["settings"], origin_of(source)
    axes, hint = settings.axes, axes_hint(source)
    steps, units = calibration(result, origin, axes)
    series = Series(
        data=full_data(result),
        axes=axes,
        guessed="".join(a for a, known in zip(axes, hint, strict=False) if known.islower()),
        name=result.name,
        steps=steps,
        units=units,
        record=make_record(
            settings, *(result.metadata[key] for key in ("noise", "notes", "repairs"))
        ),
    )
    if origin is None or "C" not in axes or origin.hint.upper().find("C") != axes.index("C"):
        return series
    own, file = region_of(result)[axes.index("C")], origin.series
    return replace(
        series, channel_names=file.channel_names[own], luts=file.luts[own], ranges=file.ranges[own]
    )


def _joined(results: Sequence[Image], sources: Sequence[Image]) -> Series:
    """Stack the results along the axis that their sources were split along."""
    first, origin = _series(results[0], sources[0]), origin_of(sources[0])
    letter = origin.split if origin and origin.split in ("T", "Z") else "C"
    letter = "T" if letter in first.axes else letter  # only time may be repeated
    position = 0 if letter == "T" else len(first.axes) - len(first.axes.lstrip("T"))
    axes = first.axes[:position] + letter + first.axes[position:]
    each = [result.metadata["settings"] for result in results]
    noise = tuple(model for result in results for model in result.metadata["plan"].noise)
    notes, repairs = (
        by_channel([x.metadata[key] for x in results]) for key in ("notes", "repairs")
    )
    record = make_record(_in_common(each, axes, letter == "C"), noise, notes, repairs)
    joined = replace(
        first,
        data=da.stack([as_lazy(full_data(result)) for result in results], position),
        axes=axes,
        name=f"{image_name(sources[0])} denoised",
        record=record | {"parts": [to_document(settings) for settings in each]},
    )
    if letter != "C":
        return joined
    colours = (result.colormap.map(np.linspace(0, 1, 256))[:, :3].T for result in results)
    return replace(
        joined,
        channel_names=tuple(map(channel_name, sources)),
        luts=tuple(np.rint(255 * table).astype(np.uint8) for table in colours),
        ranges=tuple((float(x.contrast_limits[0]), float(x.contrast_limits[1])) for x in results),
    )


def _in_common(each: Sequence[Settings], axes: str, channels: bool) -> Settings:
    """Return the settings that all share. Channels keep their own choices and strengths."""
    shared = {key: value for key, value in each[0].items() if all(x[key] == value for x in each)}
    if channels and all(settings.choices for settings in each):
        shared["choices"] = tuple(
            choice if "strength" in shared else replace(choice, weight=choice.weight * x.strength)
            for x in each
            for choice in x.choices or ()
        )
    return replace(Settings(**shared), axes=axes, spacing=None)
