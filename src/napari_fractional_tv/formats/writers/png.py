"""Writes PNG. imagecodecs encodes the pixels, because Pillow has no 16-bit colour."""

import io
import json
from collections.abc import Sequence
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import putchunk

from ...inputs.arrays import check_fits
from ...support.regions import Array
from ..colours import WHITE, is_inverted, is_min_white, ramp_colour, short_table
from ..series import RECORD_KEY, FileError, Series

_HEADER_END = 33  # the signature and IHDR


def inverts(one: Series) -> bool:
    """Tell whether the values are turned over, because PNG cannot say that low ones are white."""
    return is_min_white(one.luts) and one.format != "png" and not one.table_end


def write_png(path: Path, series: Sequence[Series]) -> None:
    """Write one plane of 8 or 16 bits."""
    one = series[0]
    axes = "".join(a for a, n in zip(one.axes, one.data.shape, strict=True) if n > 1 or a in "YX")
    dtype = one.data.dtype.newbyteorder("=")
    if len(series) > 1 or axes not in ("YX", "YXS") or dtype not in (np.uint8, np.uint16):
        raise FileError(
            f"PNG holds one plane of uint8 or uint16, not {len(series)} x {one.axes} of {dtype}. "
            "Write TIFF or OME-Zarr."
        )
    check_fits(one.data.shape, dtype)
    encoded = _encode(np.array(one.data, dtype, order="C").reshape([*map(one.length, axes)]), one)
    extra = io.BytesIO()
    putchunk(extra, b"tEXt", RECORD_KEY.encode(), b"\0", json.dumps(one.record).encode())
    if {"X", "Y"} <= one.units.keys():
        per_meter = [round(1 / one.step_in(a, "meter")) for a in "XY"]
        if max(per_meter) < 2**31:
            putchunk(extra, b"pHYs", *(n.to_bytes(4) for n in per_meter), b"\1")
    path.write_bytes(encoded[:_HEADER_END] + extra.getvalue() + encoded[_HEADER_END:])


def _encode(pixels: Array, one: Series) -> bytes:
    if inverts(one):
        grey = pixels if pixels.ndim == 2 else pixels[..., 0]
        np.invert(grey, out=grey)
    elif pixels.ndim == 2 and pixels.dtype == np.uint8 and one.luts:
        lut, short = one.luts[0], short_table(one.luts, one.table_end)
        if short is not None or is_inverted(lut) or ramp_colour(lut) != WHITE:
            picture, file = Image.fromarray(pixels), io.BytesIO()
            picture.putpalette((lut if short is None else short).T.tobytes())
            picture.save(file, "PNG")
            return file.getvalue()
    return bytes(imagecodecs.png_encode(pixels))
