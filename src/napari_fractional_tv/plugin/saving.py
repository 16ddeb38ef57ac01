"""Saves the layers that napari hands to the writer.

A layer that this plugin neither opened nor made is written as the array that it is: with its shape,
type and order of axes. Its calibration and colours go along as far as the format then allows.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
import zarr
from napari.layers import Image
from napari.utils.notifications import show_warning

from ..formats.atomic import atomically
from ..formats.dispatch import check_room, format_of, write
from ..formats.series import Series
from ..inputs.arrays import as_lazy
from ..support.work import finish
from .layers.access import levels_of
from .layers.channels import in_order
from .layers.guard import check_not_in_use
from .layers.ties import LayerData, is_ours, made_from
from .plain_tiff import write_plain_tiff
from .results.export import ome_tiff_holds, series_of, write_layers

#: The only orders of axes that these formats have.
_IMAGEJ_ORDER, _ZARR_ORDER = "TZCYXS", "TCZYX"


def save_layers(file: Path, layer_data: LayerData) -> Path:
    """Write one file, and return its path."""
    if not format_of(file):  # napari's dialog adds no ending, and has confirmed no other name
        file = file.with_name(file.name + ".tif")
        if file.exists():
            raise ValueError(f"{file.name} already exists. Pick it in the dialog to replace it.")
    hidden: dict[str, Any] = {"visible": False}  # or napari would read a plane of each
    layers = [Image(data, **dict(state) | hidden) for data, state, _ in layer_data]
    if len(layers) == 1 and not is_ours(layers[0]):
        _save_as_it_is(file, layers[0])
    else:
        sources = {layer: made_from(layer) for layer in layers}
        layers = in_order(sources)
        finish(write_layers(layers, [sources[layer] for layer in layers], file))
    return file


def _save_as_it_is(file: Path, layer: Image) -> None:
    data = levels_of(layer)[0]
    to_zarr = format_of(file) == "ome-zarr"
    if to_zarr:
        check_not_in_use(file)
    if np.dtype(data.dtype).kind not in "iuf":
        _write_array(file, layer, f"values of the type {data.dtype}")
        return
    series = series_of([layer], [layer], looks=True)
    series = _in_zarr_order(series) if to_zarr else series
    check_room(file, [series])
    if kind := _kind_that_keeps(series, file):
        finish(write(file.resolve(), [series], overwrite=True, kind=kind))
    elif to_zarr:
        _write_array(file, layer, f"the axes {series.axes}")
    else:
        finish(write(file.resolve(), [_as_plain_tiff(series)], overwrite=True, kind="tiff"))
        if format_of(file) == "ome-tiff" or series.steps.keys() - set("YX"):
            _warn(
                "The file is a plain TIFF, with no calibration beyond the pixel size. Other "
                f"kinds cannot hold {data.dtype} values in the shape {data.shape}."
            )


def _kind_that_keeps(series: Series, file: Path) -> str | None:
    """Return a format with calibration from which the array comes back unchanged, if any."""
    asked = format_of(file)
    if asked == "ome-zarr":
        return asked if _follows(series.axes, _ZARR_ORDER) else None
    ends_with_plane = series.axes.endswith(("YX", "YXS"))
    if 1 in series.data.shape or not ends_with_plane:  # readers drop axes of length 1
        return None
    if asked == "tiff" and _follows(series.axes, _IMAGEJ_ORDER) and series.data.dtype != np.float16:
        return "tiff"
    may_be_ome = asked == "ome-tiff" or series.units or not series.guessed
    return "ome-tiff" if may_be_ome and ome_tiff_holds(series) else None


def _follows(axes: str, order: str) -> bool:
    return axes == "".join(letter for letter in order if letter in axes)


def _in_zarr_order(series: Series) -> Series:
    """Guess anew at axes that nobody has named, so that OME-Zarr need not move them."""
    stack = series.axes.removesuffix("YX")
    unnamed = all(
        letter in series.guessed or length == 1
        for letter, length in zip(stack, series.data.shape, strict=False)
    )
    if _follows(series.axes, _ZARR_ORDER) or not unnamed or len(series.axes) > len(_ZARR_ORDER):
        return series
    axes = _ZARR_ORDER[-len(series.axes) :]
    old_letters = dict(zip(axes, series.axes, strict=True))
    return replace(
        series,
        axes=axes,
        guessed=axes.removesuffix("YX"),
        steps={new: series.steps[old] for new, old in old_letters.items() if old in series.steps},
        units={new: series.units[old] for new, old in old_letters.items() if old in series.units},
    )


def _as_plain_tiff(series: Series) -> Series:
    """A plain TIFF names its axes in any order, and calls an unknown one Q."""
    labels = "".join(
        letter if letter.isupper() and (length > 1 or letter in "YX") else "Q"
        for letter, length in zip(series.hint, series.data.shape, strict=True)
    )
    return replace(series, format="tiff", native={"labels": labels}, luts=())


def _write_array(file: Path, layer: Image, reason: str) -> None:
    """Write the pixels alone, because the formats with calibration cannot hold `reason`."""
    data = levels_of(layer)[0]
    if format_of(file) == "ome-zarr":
        pixels = as_lazy(data if getattr(data, "chunks", None) else np.asarray(data))
        with atomically(file.resolve(), overwrite=True) as partial:
            array = zarr.create_array(
                partial, shape=pixels.shape, dtype=pixels.dtype, chunks=pixels.chunksize
            )
            da.store(pixels, array, lock=True)
    else:
        write_plain_tiff(file, data, layer.rgb)
    if format_of(file) != "tiff" or np.any(layer.scale != 1):
        _warn(f"The file holds only the array, because OME's formats cannot hold {reason}.")


def _warn(words: str) -> None:
    """napari's dialog hides Python's warnings, and a script without a window sees no others."""
    if napari.current_viewer() is None:
        warnings.warn(words, stacklevel=2)
    else:
        show_warning(words)
