"""Reads any TIFF through tifffile: finds its kind, and reads the plain kind itself."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tifffile

from ...inputs.axes import hint_axes
from ..colours import apply_palette, as_bytes, is_lookup_table, looks_like_intensities
from ..contents import Contents
from ..series import RECORD_KEY, Series, from_hint, is_print_resolution
from ..tiff_structure import list_pages
from . import imagej, ome_tiff, scanimage
from .on_disk import OpenFiles, raw
from .tiff_checks import quietly
from .tiff_makers import maker_of
from .tiff_pages import (
    PAGES_REMEDY,
    is_coarser_copy,
    meaning,
    page_colours,
    page_indices,
    sample_axis,
    series_pixels,
    storage,
    tag_calibration,
)

_UNFIT = (
    "Its description does not fit its pages, so its axes were guessed. If they are wrong, give "
    "them (--axes)."
)


def read(path: Path) -> Contents:
    """Return each image at its full resolution."""
    with quietly():
        found = ome_tiff.find_set(path)
        if isinstance(found, ome_tiff.DataSet):
            return ome_tiff.read_set(found)
        contents = _read_alone(path)
    if not found:
        return contents
    # It has lost its OME-XML, and OME's writers put any number into the TIFF's own tags.
    images = []
    for one in contents.images:
        if one.format == "tiff":
            native = one.native | {"resolution": None}
            one = replace(one, steps={}, units={}, comment="", native=native)
        images.append(one.noting(found))
    return replace(contents, images=images)


def files_of(path: Path) -> list[Path]:
    """Return the files of the data set that `path` is part of, first the one that names it."""
    with quietly():
        if isinstance(found := ome_tiff.find_set(path), ome_tiff.DataSet):
            return found.files
        with tifffile.TiffFile(path, is_ome=False) as tif:
            if not (tif.is_mmstack or tif.is_ndtiff):
                return [path]
            names = {page.parent.filename for page in tif.series[0] if page is not None}
    return [path.with_name(name) for name in sorted(names | {path.name})]


def _read_alone(path: Path) -> Contents:
    pages = list_pages(path)
    if acquisition := scanimage.read(path, pages):
        return acquisition
    # tifffile looks at four pages to tell whether all are alike.
    opener = partial(tifffile.TiffFile, is_ome=False, is_uniform=None if pages.alike else False)
    with opener(path) as tif:
        # These find their planes without the chain of pages, and often leave it unfinished.
        indexed = tif.is_mmstack or tif.is_ndtiff or tif.is_ndpi
        if pages.broken and not (indexed or (tif.is_scanimage and not tif.is_bigtiff)):
            raise pages.broken
        maker = maker_of(tif)
        stack = imagej.Stack.of(tif) if tif.is_imagej and not maker else None
    files = OpenFiles(partial(opener, is_imagej=bool(stack and stack.labelled)))
    with files.use(path) as tif:
        if maker:
            images, levels = maker(tif, series_pixels(files, path, 0)), tif.series[0].levels
        else:
            places = [
                (k, level)
                for k, series in enumerate(tif.series)
                for level in range(len(series.levels))
                if not is_coarser_copy(series, level)
            ]
            places.sort(key=lambda at: tif.series[at[0]].levels[at[1]].keyframe.treeindex)
            images = [_described(files, path, *at, stack, len(places) == 1) for at in places]
            levels = [level for series in tif.series for level in series.levels]
        used = {index for level in levels for index in page_indices(tif, level)}
    return Contents(images, "page", pages.full, used, PAGES_REMEDY)


def _described(
    files: OpenFiles, path: Path, index: int, level: int, stack: imagej.Stack | None, alone: bool
) -> Series:
    """Return an image with what ImageJ's or tifffile's description says about it."""
    with files.use(path) as tif:
        series = tif.series[index].levels[level]
        page, data, labels = series.keyframe, series_pixels(files, path, index, level), series.axes
        if stack and stack.planes_without_pages:
            shape = (stack.planes_without_pages, *page.shape)
            dtype = page.dtype.newbyteorder(tif.byteorder)
            data, labels = raw(path, page.dataoffsets[0], shape, dtype, page.ndim), "I" + page.axes
        one = _image(page, data, labels, from_imagej=bool(stack))
        one.native["series"] = None if level else index
        if stack and alone:
            one = stack.applied_to(one)
        elif series.kind == "shaped":
            shaped = tif.shaped_metadata[index]
            one = replace(
                one,
                native=one.native | {"shaped": shaped},
                record=shaped.get(RECORD_KEY),
                name=str(shaped.get("name", "")),
                comment=str(shaped.get("description", "")),
            )
        overruled = (tif.is_shaped or tif.is_imagej) and series.kind == "generic"
    return one.noting(_UNFIT) if overruled and one.guessed else one


def _image(page: Any, data: Any, labels: str, from_imagej: bool) -> Series:
    native = storage(page, labels) | {"sample_axis": sample_axis(page, data.shape)}
    colours = page_colours(page)
    if page.photometric == 3 and page.colormap is not None:
        table = as_bytes(page.colormap)
        # ImageJ puts any table on intensities, and seldom holds a picture in 256 colours.
        if not is_lookup_table(table) and not (
            from_imagej and ("C" in labels or looks_like_intensities(page.asarray(), table))
        ):
            data, colours, native["colormap"] = apply_palette(data, table), {}, None
            if data.ndim > len(labels):
                native |= {"labels": labels + "S", "photometric": "rgb"}
    one = Series(
        data=data,
        **from_hint(hint_axes(data.shape, meaning(native, data.shape), colour=False)),
        **tag_calibration(native),
        comment=page.description,
        format="tiff",
        native=native,
        **colours,
    )
    step = one.step_in("X", "micrometer")
    if is_print_resolution(step) if one.units else set(one.steps.values()) == {1}:
        one = replace(one, steps={}, units={})
    return replace(one, luts=one.luts * one.length("C"), ranges=one.ranges * one.length("C"))
