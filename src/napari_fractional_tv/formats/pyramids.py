"""The coarser levels of a large image, for a viewer."""

from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import tifffile

from ..inputs.arrays import is_lazy
from .readers.failures import decoding
from .readers.on_disk import OpenFiles
from .readers.tiff_pages import is_coarser_copy, series_pixels
from .series import Series

#: A longer side gets levels: some graphics cards can show no more at once.
_LARGEST_SIDE = 4096
#: Levels that have to be made end at this side.
_TOP_SIDE = 2048


def pyramid(path: Path, one: Series, index: int) -> list[Any]:
    """Return the levels of a file's image of that index: only itself, unless it is large.

    They are the file's own if it has any, and otherwise take every second pixel.
    """
    levels, wide = [one.data], max(map(one.length, "YX")) > _LARGEST_SIDE
    if wide or is_lazy(one.data):
        with decoding():
            stored = _of_zarr(one) if one.format == "ome-zarr" else _of_tiff(path, one, index)
        kept = [k for k, letter in enumerate(one.axes) if letter in "CS"]
        for level in stored:
            whole = all(level.shape[k] == one.data.shape[k] for k in kept)
            if whole and level.size < levels[-1].size:
                levels.append(level if is_lazy(one.data) else level.compute())
    plane = [k for k, letter in enumerate(one.axes) if letter in "YX"]
    halved = tuple(slice(None, None, 1 + (k in plane)) for k in range(len(one.axes)))
    while wide and max(levels[-1].shape[k] for k in plane) > _TOP_SIDE:
        levels.append(levels[-1][halved])
    return levels


def _of_zarr(one: Series) -> list[Any]:
    from .readers.zarr_nodes import open_node, pixels

    store = one.native["store"]
    folders = [store / one.native["place"] / p for p in one.native["paths"][1:]]
    return [pixels(store, folder, open_node(folder)) for folder in folders]


def _of_tiff(path: Path, one: Series, index: int) -> list[Any]:
    index = one.native.get("series", index)
    if one.format not in ("tiff", "ome-tiff") or path.suffix.lower() == ".ome" or index is None:
        return []
    files = OpenFiles(tifffile.TiffFile)
    with files.use(path) as tif:
        if index >= len(tif.series) or (series := tif.series[index]).shape != one.data.shape:
            return []
        levels = list(takewhile(partial(is_coarser_copy, series), range(1, len(series.levels))))
    return [series_pixels(files, path, index, level) for level in levels]
