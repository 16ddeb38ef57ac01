"""PNG and JPEG. imagecodecs decodes PNG, because Pillow drops the low byte of 16-bit colour."""

import json
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL.JpegImagePlugin import jpeg_factory
from PIL.PngImagePlugin import PngImageFile

from ...inputs.arrays import check_fits
from ..colours import is_lookup_table, table_fields
from ..contents import Contents
from ..series import RECORD_KEY, FileError, Series, check_size, is_print_resolution, positive

#: Pixels for each byte of a file, at most: deflate's best on one bit each. JPEG gets fewer.
_MOST_PIXELS = 8 * 1032
_MP_ENTRIES = 0xB002


def _check_claim(picture: Any, path: Path) -> None:
    shape = (picture.height, picture.width)
    if check_size(shape, np.uint8) > _MOST_PIXELS * path.stat().st_size:
        raise FileError(
            f"Its header claims {shape} pixels, more than it can hold. Export it again."
        )
    check_fits((*shape, 4), np.dtype(np.uint8))


def _series(data: Any, info: dict[Any, Any], pictures: int = 1, **fields: Any) -> Contents:
    dpi = [positive(value) for value in info.get("dpi", ())]
    steps = {letter: 25400 / d for letter, d in zip("XY", dpi, strict=False) if d}
    if len(steps) < 2 or is_print_resolution(steps["X"]):
        steps = {}
    units = dict.fromkeys(steps, "micrometer")
    one = Series(data=data, axes="YXS"[: data.ndim], steps=steps, units=units, **fields)
    return Contents([one], "picture", range(pictures), {0}, "Save each as a file of its own.")


def read_png(path: Path) -> Contents:
    """Read a PNG. A palette becomes the colours that it shows, unless it is a lookup table."""
    with PngImageFile(path) as header:
        _check_claim(header, path)
        if header.n_frames > 1:
            raise FileError("It is an animated PNG. Save its frames as a TIFF stack.")
        info, indexed = dict(header.info), header.mode == "P"
        header.verify()
    record = json.loads(info[RECORD_KEY]) if RECORD_KEY in info else None
    if indexed and "transparency" not in info:
        with PngImageFile(path) as picture:
            table = np.array(picture.getpalette(), np.uint8).reshape(-1, 3).T
            if is_lookup_table(table):
                colours = table_fields(table, 8)
                return _series(np.array(picture), info, format="png", record=record, **colours)
    data = imagecodecs.png_decode(path.read_bytes())
    if indexed and data.shape[-1] == 3 and not np.ptp(data, axis=-1).any():
        data = data[..., 0]
    return _series(data, info, format="png", record=record)


def read_jpeg(path: Path) -> Contents:
    """Read a JPEG as grey or RGB, with its rows as they are stored."""
    # Image.open would refuse large ones.
    with path.open("rb") as file, jpeg_factory(file) as picture:
        _check_claim(picture, path)
        data = np.array(picture if picture.mode in ("L", "RGB") else picture.convert("RGB"))
        # A multi-picture JPEG holds previews, or the other views of a stereo pair or panorama.
        listed = getattr(picture, "mpinfo", {}).get(_MP_ENTRIES, [])[1:]
        others = sum("Thumbnail" not in entry["Attribute"]["MPType"] for entry in listed)
    return _series(data, picture.info, 1 + others, format="jpeg")
