"""Writes a TIFF of the input's own kind, or the nearest kind that can hold the image."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from ...inputs.arrays import is_lazy
from ...pipeline.lazy import store
from ...support.regions import Array, Region
from ...support.work import Work, in_turn, stage
from ..colours import WHITE, is_inverted, is_min_white, ramp_colour, short_table
from ..readers.on_disk import runs
from ..series import RECORD_KEY, FileError, Series
from ..tiff_structure import drop_tags
from .imagej import can_hold, imagej_labels, imagej_options
from .ome_description import ome_description

_CLASSIC_LIMIT = 2**32 - 2**27
#: TIFFs whose maker's description only OME's can take up.
_DESCRIBED = ("ome-tiff", "lsm", "metamorph", "micro-manager", "scanimage")
_COLOUR_MAP_TAG = 320
_RESOLUTION_TAGS = (282, 283, 296)


def tiff_kind(series: Sequence[Series]) -> str:
    """Return "tiff" (the plain kind), "imagej" or "ome-tiff", where the name leaves it open."""
    one = series[0]
    if one.format in _DESCRIBED:
        return "ome-tiff"
    wide = one.data.dtype.kind in "iu" and one.data.dtype.itemsize == 8  # OME has no such type
    if one.format == "tiff" or wide or len(set(one.axes)) < len(one.axes):
        return "tiff"
    if len(series) == 1 and can_hold(one):
        return "imagej"
    return "tiff" if one.guessed and not one.units else "ome-tiff"


def write_tiff(path: Path, series: Sequence[Series], kind: str) -> Work[None]:
    """Write all series to one file."""
    stored = [_as_stored(one, kind) for one in series]
    options = [_options(one, kind) for one in stored]
    if kind == "ome-tiff":
        options[0]["description"] = ome_description(stored, in_tiff=True)
    size = sum(one.data.nbytes for one in stored)
    pages = sum(one.data.size // one.length("Y") // one.length("X") for one in stored)
    big = size + 256 * pages + len(options[0].get("description", "")) > _CLASSIC_LIMIT
    # ImageJ keeps files above 4 GB readable by leaving out all headers but the first.
    one_page = big and kind == "imagej"
    big = kind != "imagej" and (big or series[0].native.get("bigtiff", False))
    holes = []
    with path.open("w+b") as file, tifffile.TiffWriter(file, bigtiff=big, ome=False) as writer:
        for k, (one, own) in enumerate(zip(stored, options, strict=True)):
            data = one.data
            if one.native.get("compressed") and not one_page:
                with tempfile.TemporaryFile(dir=path.parent) as scratch:
                    if is_lazy(data):  # tiles do not arrive in the order of the pages
                        span = (k / len(series), (k + 1) / len(series))
                        yield from stage(_fill(scratch, 0, data), *span)
                        own = own | {"shape": data.shape, "dtype": data.dtype}
                        data = _pages(scratch, data, samples="planarconfig" in own)
                    writer.write(data, compression="zlib", **own)
            else:
                shape = data.shape[one.axes.index("Y") :] if one_page else data.shape
                where = writer.write(shape=shape, dtype=data.dtype, returnoffset=True, **own)
                holes.append((where[0], data))
    with path.open("r+b") as file:
        # tifffile always writes one, and Bio-Formats takes the first page's 1/1 for 1 micrometre.
        if "resolution" not in options[0]:
            drop_tags(file, _RESOLUTION_TAGS)
        yield from in_turn([_fill(file, offset, data) for offset, data in holes])


def _fill(file: IO[bytes], offset: int, data: Any) -> Work[None]:
    """Write pixels in C order from `offset`. Unlike a memory map, this reports a full disk."""

    def put(region: Region, slab: Array) -> None:
        for first, run in runs(data.shape, region, np.ascontiguousarray(slab, data.dtype)):
            file.seek(offset + first * run.itemsize)
            file.write(run.data)

    yield from store(data, put)
    file.flush()


def _pages(file: IO[bytes], data: Any, samples: bool) -> Any:
    """Map the pixels in `file` a page at a time: one map of them all would fill the memory."""
    if data.shape[-1] == 1:  # tifffile then has pages of its own choosing
        return np.memmap(file, data.dtype, "r", shape=data.shape)
    page = data.shape[-2 - samples :]
    starts = range(0, data.nbytes, prod(page) * data.dtype.itemsize)
    return (np.memmap(file, data.dtype, "r", start, page) for start in starts)


def _as_stored(one: Series, kind: str) -> Series:
    """Move the axes as far as the kind demands, and drop what only the old format can hold."""
    if one.data.ndim < 2:
        raise FileError("It is a list of values, and no picture. Save it as an image of one row.")
    dtype = one.data.dtype.newbyteorder("=")
    dtype = np.dtype(np.float32) if kind == "ome-tiff" and dtype == np.float16 else dtype
    native = dict(one.native)
    if kind != one.format:
        native = {key: native[key] for key in ("compressed", "bigtiff") if key in native}
        native["was_indexed"] = one.native.get("colormap") is not None
        unsaid = one.guessed if kind == "tiff" else ""
        native["labels"] = "".join("Q" if a in unsaid else a for a in one.axes)
    if kind == "imagej":
        native["labels"] = imagej_labels(one)
    labels = native["labels"]
    if kind == "ome-tiff" and (len(set(labels)) < len(labels) or "Y" not in labels):
        raise FileError(f"OME-TIFF cannot hold the axes {one.axes}. Write a plain .tif.")
    ranks = "TZCYXS" if kind == "imagej" else "YXS"
    if kind == one.format and (kind == "tiff" or (kind == "ome-tiff" and labels.endswith("SYX"))):
        ranks = ""
    order = sorted(range(len(labels)), key=lambda k: ranks.find(labels[k]))
    native |= {"labels": "".join(labels[k] for k in order), "order": order}
    data = one.data.astype(dtype, copy=False).transpose(order)
    return replace(one, data=data, axes="".join(one.axes[k] for k in order), native=native)


def _options(one: Series, kind: str) -> dict[str, Any]:
    """Return the keywords for tifffile."""
    options: dict[str, Any] = {"software": RECORD_KEY, "metadata": None, **_colours(one, kind)}
    if resolution := one.native.get("resolution") or _resolution(one, kind):
        options["resolution"], options["resolutionunit"] = resolution
    if kind == "imagej":
        own = imagej_options(one)
        options |= own | {"extratags": [*own["extratags"], *options.get("extratags", ())]}
    elif kind == "tiff":  # tifffile's own description, in JSON
        kept = dict(one.native.get("shaped", {}))
        for key in ("shape", "truncated"):
            kept.pop(key, None)
        kept |= {"description": one.comment} if one.comment and "description" not in kept else {}
        options["metadata"] = kept | {"axes": one.native["labels"], RECORD_KEY: one.record}
    return options


def _resolution(one: Series, kind: str) -> tuple[tuple[float, ...], str] | None:
    if "X" not in (one.steps if kind == "imagej" else one.units):
        return None
    unit = one.units.get("X") if kind == "imagej" else "centimeter"
    counts = tuple(1 / one.step_in(a, unit) for a in "XY")
    fits = all(2**-31 < count < 2**31 for count in counts)  # as a ratio of 32-bit numbers
    return (counts, "none" if kind == "imagej" else "centimeter") if fits else None


def _colours(one: Series, kind: str) -> dict[str, Any]:
    labels, native = one.native["labels"], one.native
    axis = labels.index("S") if "S" in labels else None
    if kind == "tiff" and native.get("sample_axis") is not None:  # whatever it is labelled
        axis = native["sample_axis"]
    samples = 1 if axis is None else one.data.shape[axis]
    grey = "miniswhite" if is_min_white(one.luts) else "minisblack"
    if samples > 1:
        photometric = native.get("photometric", "rgb" if samples > 2 else grey)
        return {
            "photometric": "rgb" if kind == "imagej" else photometric,
            "planarconfig": "contig" if axis == len(labels) - 1 else "separate",
            "extrasamples": native.get("extrasamples", (2,) * (samples in (2, 4))) or None,
        }
    table, dtype = _colour_map(one, kind), one.data.dtype
    if table is not None and dtype.kind == "u" and table.shape[1] == 256**dtype.itemsize:
        return {"photometric": "palette", "colormap": table}
    options: dict[str, Any] = {"photometric": grey}
    if table is not None and kind == "imagej" and table.shape[1] == 256:  # it takes one on any type
        options["extratags"] = [(_COLOUR_MAP_TAG, "H", table.size, table.ravel().tolist(), True)]
    return options


def _colour_map(one: Series, kind: str) -> Array | None:
    """Return the table for the pages, unless min-is-white or OME's Color says as much."""
    if one.native.get("colormap") is not None and (kind != "ome-tiff" or one.length("C") == 1):
        return np.asarray(one.native["colormap"])
    if one.length("C") > 1 or len(one.luts) != 1:
        return None
    if (short := short_table(one.luts, one.table_end)) is not None:
        return short.astype(np.uint16) * 257
    (lut,), colour = one.luts, ramp_colour(one.luts[0])
    if is_inverted(lut):
        needed = colour != WHITE or one.native.get("was_indexed")
    else:
        needed = colour is None or (colour != WHITE and kind != "ome-tiff")
    return lut.astype(np.uint16) * 257 if needed else None
