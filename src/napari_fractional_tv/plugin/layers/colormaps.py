"""Between napari's colormaps and the lookup tables of files."""

import zlib
from functools import cache
from typing import Any

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap

from ...formats.colours import ramp_colour
from ...support.regions import Array


def table_of(colormap: Colormap) -> Array:
    """Return a colormap as 3 x 256 bytes."""
    table: Array = np.rint(255 * colormap.map(np.linspace(0, 1, 256))[:, :3].T).astype(np.uint8)
    return table


@cache
def _known() -> dict[str, Array]:
    plain = ("gray", "gray_r", "red", "green", "blue", "cyan", "magenta", "yellow")
    return {name: table_of(AVAILABLE_COLORMAPS[name]) for name in (*plain, *AVAILABLE_COLORMAPS)}


def colormap_of(table: Array) -> Any:
    """Return the name of napari's colormap that a table is, or else a new colormap."""
    for name, known in _known().items():
        if np.abs(known - table.astype(int)).max() <= 2:
            return name
    colour, mark = ramp_colour(table), f"{zlib.crc32(table.tobytes()):08x}"
    plain = colour and not table[:, 0].any()
    return Colormap(
        table.T / 255, name=f"#{bytes(colour or ()).hex()}" if plain else f"table {mark}"
    )
