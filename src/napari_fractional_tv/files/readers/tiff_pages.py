"""The pixels of TIFF pages, and what every kind of TIFF says about their colours."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...support.regions import Array, Region
from ..colours import as_bytes, as_lut, ramp
from . import on_disk
from .on_disk import OpenFiles, by_regions, piece_of
from .tiff_checks import check_page, check_series, strictly

_PHOTOMETRICS = {0: "miniswhite", 2: "rgb", 5: "separated", 6: "rgb"}  # YCbCr is decoded to RGB
_RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}


def _as_zarr(pixels: Any, **options: Any) -> Any:
    import zarr

    return zarr.open(pixels.aszarr(**options), mode="r")


def page_region(page: Any, region: Region) -> Array:
    """Read part of a page."""
    check_page(page)
    small = page.nbytes <= on_disk.LARGEST_PIECE
    return np.asarray((page.asarray() if small else _as_zarr(page))[region])


def series_pixels(files: OpenFiles, path: Path, index: int, level: int = 0) -> Any:
    """Return a dask array over one of the series that tifffile finds, or a coarser level of it."""
    with files.use(path) as tif:
        series = tif.series[index].levels[level]
        check_series(series)
    small = series.nbytes <= on_disk.LARGEST_PIECE
    depth = len(series.shape) - series.axes.rfind("Y") if "Y" in series.axes else 1
    piece = series.shape if small else piece_of(series.shape[-depth:], series.dtype)
    read = partial(_series_region, files, path, index, level)
    return by_regions(series.shape, series.dtype, piece, read)


def _series_region(files: OpenFiles, path: Path, index: int, level: int, region: Region) -> Array:
    with files.use(path) as tif, strictly():
        series = tif.series[index].levels[level]
        small = series.nbytes <= on_disk.LARGEST_PIECE
        return np.asarray((series.asarray() if small else _streamed(series))[region])


@lru_cache(maxsize=1)
def _streamed(series: Any) -> Any:
    by_page = series.keyframe.nbytes <= on_disk.LARGEST_PIECE
    return _as_zarr(series, level=0, chunkmode="page" if by_page else None)


def pages_left_out(described: int, pages: int) -> str:
    """Return the note on a file that has more pages than its description knows of."""
    return (
        f"Its description tells of {described} of its {pages} pages, and the rest were left out. "
        "If they matter, save them as a plain TIFF."
    )


def storage(page: Any, labels: str) -> dict[str, Any]:
    """Return the `native` of a Series: how it is stored, so that the output can be alike."""
    resolution = (page.tags.valueof("XResolution"), page.tags.valueof("YResolution"))
    sound = all(isinstance(r, tuple) and len(r) == 2 and min(r) > 0 for r in resolution)
    return {
        "labels": labels,
        "colormap": page.colormap if page.samplesperpixel == 1 else None,
        "resolution": (resolution, int(page.tags.valueof("ResolutionUnit", 2))) if sound else None,
        "compressed": page.compression != 1,
        "bigtiff": page.parent.is_bigtiff,
        "photometric": _PHOTOMETRICS.get(page.photometric, "minisblack"),
        "extrasamples": tuple(page.extrasamples),
    }


def tag_calibration(native: dict[str, Any]) -> dict[str, Any]:
    """Return the `steps` and `units` that the resolution tags give, be they true or not."""
    resolution, code = native["resolution"] or ((), 1)
    steps = {a: d / n for a, (n, d) in zip("XY", resolution, strict=False)}
    unit = _RESOLUTION_UNITS.get(code)
    return {"steps": steps, "units": dict.fromkeys(steps, unit) if unit else {}}


def meaning(native: dict[str, Any]) -> str:
    """Return the labels, with samples that are neither colour nor opacity called channels."""
    labels: str = native["labels"]
    picture = native["photometric"] == "rgb" or {1, 2} & set(native["extrasamples"])
    return labels if picture or "C" in labels else labels.replace("S", "C")


def page_lut(page: Any) -> Array | None:
    """Return the lookup table that a page asks to be shown with."""
    if page.colormap is not None and page.samplesperpixel == 1:
        return as_lut(as_bytes(page.colormap))
    return ramp(inverted=True) if page.photometric == 0 else None
