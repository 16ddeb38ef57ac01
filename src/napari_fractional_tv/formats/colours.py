"""Lookup tables, as 3 x 256 bytes, and how to tell one from the palette of a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.regions import Array

WHITE = (255, 255, 255)
#: The usual step between a lookup table's entries, summed over red, green and blue, is 1 to 6.
#: Between those of a palette it is 20 or more, even if they are sorted.
_SMOOTH_STEP = 12
#: In a short table the steps are larger, but differ from one to the next by little more than
#: rounding: up to 2 for each of the three colours.
_SMOOTH_BEND = 6


def ramp(colour: Sequence[int] = WHITE, inverted: bool = False) -> Array:
    """Return the table that runs from black to `colour`, or back. Black stands for white."""
    top = tuple(colour[:3]) if any(colour[:3]) else WHITE
    table = np.rint(np.outer(top, np.linspace(0, 1, 256))).astype(np.uint8)
    return table[:, ::-1] if inverted else table


def hex_ramp(text: str | None, inverted: bool = False) -> Array:
    """Return the ramp to a colour that ends in RRGGBB, or to white if it is none."""
    try:
        return ramp(tuple(bytes.fromhex((text or "")[-6:]).rjust(3, b"\0")), inverted)
    except ValueError:
        return ramp(WHITE, inverted)


def is_inverted(table: Array) -> bool:
    """Tell whether low values are shown brighter than high ones."""
    return int(table[:, :128].sum()) > int(table[:, 128:].sum()) and not table[:, -1].any()


def ramp_colour(table: Array) -> tuple[int, ...] | None:
    """Return the colour of a table that is a plain ramp, in either direction."""
    inverted = is_inverted(table)
    colour = tuple(int(value) for value in table[:, 0 if inverted else -1])
    return colour if np.abs(ramp(colour, inverted) - table.astype(int)).max() <= 2 else None


def is_min_white(tables: Sequence[Array]) -> bool:
    """Tell whether there are tables, and all run from white to black."""
    return bool(tables) and all(is_inverted(t) and ramp_colour(t) == WHITE for t in tables)


def as_bytes(colormap: Any) -> Array:
    """Return a TIFF colour map with 8 bits for each colour, and all its entries."""
    table = np.asarray(colormap)
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)


def _resampled(table: Array, length: int) -> Array:
    return table[:, np.linspace(0, table.shape[1] - 1, length).round().astype(int)]


def padded(table: Array) -> Array:
    """Return a table with black entries added, until each value of 8 bits has one."""
    return np.pad(table, ((0, 0), (0, max(0, 256 - table.shape[1]))))


def _in_use(table: Array) -> Array:
    """Return a table without the black entries that pad it."""
    length = int(np.flatnonzero(table.any(axis=0)).max(initial=0)) + 1
    before, last = table[:, max(0, length - 2)].astype(int), table[:, length - 1].astype(int)
    if last.sum() <= max(2 * (before - last).sum(), _SMOOTH_STEP):  # it fades out, and so
        length += 1 if length < 0.9 * table.shape[1] else table.shape[1]  # black is its own
    return table[:, :length]


def table_fields(table: Array, bits: int) -> dict[str, Any]:
    """Return the fields of a Series of one channel, whose pixels of `bits` are shown by `table`.

    A table that stops short is the same as a full one over a shorter range.
    """
    used = _in_use(table)
    end = used.shape[1] - 1
    # ImageJ stretches 256 entries over the display range of deeper pixels.
    if (bits > 8 and table.shape[1] != 2**bits) or not 0 < end < 2 ** max(bits, 8) - 1:
        return {"luts": (_resampled(table, 256),)}
    return {"luts": (_resampled(used, 256),), "ranges": ((0, end),), "table_end": end}


def short_table(luts: Sequence[Array], end: int | None) -> Array | None:
    """Invert `table_fields` for 8 bits, if the table stopped short."""
    return padded(_resampled(luts[0], end + 1)) if luts and end and end < 255 else None


def is_lookup_table(table: Array) -> bool:
    """Tell whether a table colours intensities: its entries run smoothly, or in one direction."""
    used = _in_use(table).astype(int)
    if used.shape[1] < 3:
        return False
    steps = np.diff(used)
    if used.shape[1] >= 0.9 * max(256, table.shape[1]):
        return bool(np.median(np.abs(steps).sum(axis=0)) <= _SMOOTH_STEP)
    monotonic = ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).all()
    return bool(monotonic or np.abs(np.diff(steps)).sum(axis=0).mean() <= _SMOOTH_BEND)


def looks_like_intensities(plane: Array, table: Array) -> bool:
    """Tell whether a plane's numbers vary more smoothly than the colours that they show as."""

    def roughness(values: Array) -> float:
        spread = np.abs(values - values.mean(axis=(-2, -1), keepdims=True)).sum()
        return float(np.abs(np.diff(values)).sum() / (spread or 1))

    rows = plane[:: max(1, len(plane) // 256)]
    return roughness(rows.astype(float)) <= roughness(table[:, rows].astype(float))


def apply_palette(indices: Any, table: Array) -> Any:
    """Return the picture that a dask array of indices shows: RGB, or grey if the table is."""
    parts = table if np.ptp(table, axis=0).any() else table[:1]
    shown = [indices.map_blocks(part.take, dtype=np.uint8) for part in parts]
    return np.stack(shown, axis=-1) if len(shown) > 1 else shown[0]
