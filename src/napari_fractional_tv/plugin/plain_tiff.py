"""TIFFs that hold an array and nothing more. Nothing here is slow to import."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..formats.atomic import atomically
from ..formats.readers.tiff_checks import quietly
from ..formats.tiff_structure import list_pages

_GREY_OR_RGB = (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
#: Of tifffile's flags, those that name no program or instrument.
_PLAIN_FLAGS = {"shaped", "uniform", "bigtiff"}


def is_plain_tiff(path: Path) -> bool:
    """Tell quickly that a file is a whole TIFF with no axes, calibration, colours or record.

    False only means that the file needs a closer look.
    """
    if path.suffix.lower() not in (".tif", ".tiff") or ".ome." in path.name.lower():
        return False
    try:
        pages = list_pages(path)
        if pages.broken or not pages.alike:
            return False
        with quietly(), tifffile.TiffFile(path) as tif:
            return _says_nothing(tif) and _lies_inside(tif.pages[-1])
    except Exception:  # the closer look puts it into words
        return False


def _says_nothing(tif: Any) -> bool:
    if not tif.flags <= _PLAIN_FLAGS:
        return False
    page = tif.pages.first
    described = {key for one in tif.shaped_metadata or () for key in one}
    return described <= {"shape"} and page.photometric in _GREY_OR_RGB and page.resolution == (1, 1)


def _lies_inside(page: Any) -> bool:
    ends = np.add(page.dataoffsets, page.databytecounts, dtype=float)
    return bool(ends.max() <= page.parent.filehandle.size)


def write_plain_tiff(path: Path, data: Any, rgb: bool) -> None:
    """Write or replace a TIFF that gives back this shape, type and order."""
    array = np.asarray(data)
    options: dict[str, Any] = {"photometric": "rgb" if rgb else "minisblack", "ome": False}
    if array.dtype != bool:  # as napari's own writer compresses
        options |= {"compression": "zlib", "compressionargs": {"level": 1}}
    with atomically(path.resolve(), overwrite=True) as partial:  # a link stays a link
        tifffile.imwrite(partial, array, **options)
