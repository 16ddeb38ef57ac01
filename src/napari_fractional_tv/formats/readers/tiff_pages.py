"""The pixels of TIFF pages, and what every kind of TIFF says about their colours."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...support.regions import Array, Region, overlap, relative, shape_of
from ..colours import as_bytes, padded, ramp, table_fields
from ..series import truncated
from . import on_disk
from .on_disk import OpenFiles, by_planes, raw, raw_region, watching
from .tiff_checks import check_page, quietly, series_pages

_PHOTOMETRICS = {0: "miniswhite", 2: "rgb", 5: "separated", 6: "rgb"}  # YCbCr is decoded to RGB
_RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}

#: By the number of a plane: its file, and its page there.
Places = dict[int, tuple[Path, int]]
#: What to do about pages that no image accounts for.
PAGES_REMEDY = "If they matter, save them as a plain TIFF."


def page_region(page: Any, region: Region) -> Array:
    """Read part of a page."""
    check_page(page)
    key, file = page.keyframe, page.parent.filehandle
    if key.is_final:
        dtype = key.dtype.newbyteorder(page.parent.byteorder)
        return raw_region(Path(file.path), page.dataoffsets[0], key.shape, dtype, region)
    with ExitStack() as closing:
        if file.closed:  # another file of Micro-Manager's set
            file.open()
            closing.callback(file.close)
        if key.nbytes <= on_disk.LARGEST_PIECE:
            return np.asarray(page.asarray()[region])
        return _from_segments(page, region)


def _from_segments(page: Any, region: Region) -> Array:
    """Decode the strips or tiles that a region touches.

    tifffile's Zarr store would, but each of its versions works with only a few of zarr's.
    """
    key, file, parts = page.keyframe, page.parent.filehandle, iter(region)
    # The five axes are separate samples, depth, rows, columns and interleaved samples.
    wanted = tuple(
        next(parts) if n > 1 or axis in (2, 3) else slice(0, 1) for axis, n in enumerate(key.shaped)
    )
    tile = (key.tiledepth, key.tilelength, key.tilewidth)
    size = (1, *(tile if key.is_tiled else (1, key.rowsperstrip, key.imagewidth)), key.shaped[-1])
    grid = [-(-n // step) for n, step in zip(key.shaped, size, strict=True)]
    touched = [range(p.start // n, -(-p.stop // n)) for p, n in zip(wanted, size, strict=True)]
    out = np.full(shape_of(wanted), key.nodata, key.dtype)
    for cell in product(*touched):
        k = int(np.ravel_multi_index(cell, grid))
        if page.dataoffsets[k] and page.databytecounts[k]:
            file.seek(page.dataoffsets[k])
            data = file.read(page.databytecounts[k])
            pixels, _, _ = key.decode(
                data, k, jpegtables=page.jpegtables, jpegheader=key.jpegheader
            )
            place = tuple(slice(c * n, (c + 1) * n) for c, n in zip(cell, size, strict=True))
            shared = overlap(place, wanted)
            out[relative(shared, wanted)] = pixels[None][relative(shared, place)]
    return out.reshape(shape_of(region))


def series_pixels(files: OpenFiles, path: Path, index: int, level: int = 0) -> Any:
    """Return a dask array over one of the series that tifffile finds, or a coarser level of it."""
    with files.use(path) as tif:
        series = tif.series[index].levels[level]
        key, pages = series.keyframe, series_pages(series)
    if pages:
        alike = series.shape[-key.ndim :] == key.shape
        stack = series.shape[: -key.ndim] if alike else (len(pages),)
        read: Callable[..., Array] = partial(_series_plane, files, path, index, level, stack)
        if series.is_multifile:
            read = watching({Path(page.parent.filehandle.path) for page in pages}, read)
        data = by_planes(stack, key.shape, key.dtype, read, in_parts=True).reshape(series.shape)
    else:
        dtype = key.dtype.newbyteorder(key.parent.byteorder)
        data = raw(
            Path(key.parent.filehandle.path), series.dataoffset, series.shape, dtype, key.ndim
        )
    # Molecular Dynamics' gels store square roots.
    return data.map_blocks(series.transform, dtype=series.dtype) if series.transform else data


def _series_plane(
    files: OpenFiles,
    path: Path,
    number: int,
    level: int,
    stack: tuple[int, ...],
    index: tuple[int, ...],
    region: Region,
) -> Array:
    with quietly(), files.use(path) as tif:
        series = tif.series[number].levels[level]
        return page_region(series[int(np.ravel_multi_index(index, stack)) if stack else 0], region)


def listed_pixels(files: OpenFiles, places: Places, stack: tuple[int, ...], first: Any) -> Any:
    """Return a dask array over the listed pages, which must all be like the page `first`."""
    read = partial(_listed_plane, files, places, stack, (first.shape, first.dtype))
    return by_planes(stack, first.shape, first.dtype, read, in_parts=True)


def _listed_plane(
    files: OpenFiles,
    places: Places,
    stack: tuple[int, ...],
    kind: tuple[tuple[int, ...], np.dtype],
    index: tuple[int, ...],
    region: Region,
) -> Array:
    path, number = places[int(np.ravel_multi_index(index, stack)) if stack else 0]
    with quietly(), files.use(path) as tif:
        page = tif.pages[number]
        if (page.shape, page.dtype) != kind:
            raise truncated(
                f"a plane in {path.name} is {page.shape} {page.dtype}, unlike the first"
            )
        return page_region(page, region)


def is_coarser_copy(series: Any, level: int) -> bool:
    """Tell whether a level belongs to a pyramid. In a plain TIFF, tifffile goes by size alone."""
    coarser = series.levels[level]
    marked = (page.aspage().is_reduced for page in coarser)
    return level > 0 and (series.kind != "generic" or all(marked))


def page_indices(tif: Any, series: Any) -> Iterable[int]:
    """Return which pages of the file a series is made of."""
    key = series.keyframe
    planes = min(series.size // key.size, len(series))
    if series.kind in ("mmstack", "ndtiff"):  # their index tells where pixels are, but not pages
        return range(sum(page.parent is tif for page in series))
    if key.is_subifd:
        return ()
    if series.dataoffset is not None:
        return range(key.index, key.index + planes)
    return [series[k].index for k in range(planes)]


def storage(page: Any, labels: str) -> dict[str, Any]:
    """Return the `native` of a Series: how it is stored, so that the output can be alike."""
    resolution = (page.tags.valueof("XResolution"), page.tags.valueof("YResolution"))
    sound = all(isinstance(r, tuple) and len(r) == 2 and min(r) > 0 for r in resolution)
    colormap = page.colormap if page.samplesperpixel == 1 else None
    return {
        "labels": labels,
        "colormap": None if colormap is None else padded(colormap),  # 4 bits are written as 8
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


def sample_axis(page: Any, shape: tuple[int, ...]) -> int | None:
    """Return the axis along which the samples of one pixel lie, whatever it is labelled."""
    if "S" not in page.axes or shape[-page.ndim :] != page.shape:
        return None
    return int(len(shape) - page.ndim + page.axes.index("S"))


def meaning(native: dict[str, Any], shape: tuple[int, ...]) -> str:
    """Return the labels, with S for samples that are colour or opacity, and C for others."""
    labels: str = native["labels"]
    rgb = native["photometric"] == "rgb"
    # Only here is C surely colour: tifffile stores any three or four leading channels as RGB.
    if rgb and shape[-1] == 3 and labels[native.get("sample_axis") or 0 :] == "C":
        return labels[:-1] + "S"
    picture = rgb or {1, 2} & set(native["extrasamples"])
    return labels if picture or "C" in labels else labels.replace("S", "C")


def page_colours(page: Any) -> dict[str, Any]:
    """Return how a page asks to be shown, as the fields of a Series of one channel."""
    if page.colormap is not None and page.samplesperpixel == 1:
        return table_fields(as_bytes(page.colormap), page.bitspersample)
    return {"luts": (ramp(inverted=True),) if page.photometric == 0 else ()}
