"""Sums over labelled regions, which add up from block to block, and the columns that they give."""

from typing import NamedTuple

import numpy as np

from ..defects.nodata import fill_gaps
from ..defects.repairs import level_of
from ..noise.model import NoiseModel
from ..support.regions import Array
from .labels import Areas, Regions


class Pixels(NamedTuple):
    """What is summed, as volumes ``(N, Z, Y, X)``. Each is 0 where there are no data."""

    known: Array
    raw: Array
    denoised: Array
    saturated: Array
    variance: Array


#: The number of sums for a row: of the pixels in its region, and then of those around it.
SUMS = 2 * len(Pixels._fields)


def pixels_of(raw: Array, denoised: Array, known: Array, top: Array, noise: NoiseModel) -> Pixels:
    """Return what is summed. `top` marks the saturated pixels."""
    raw = np.where(known, raw, np.nan).astype(np.float64, copy=False)
    denoised = np.where(known, denoised, 0).astype(np.float64, copy=False)
    if noise.curve:
        variance = noise.variance(denoised)
    else:
        # A line has no bias at the raw values, while denoising lowers a spot and so its noise.
        variance = noise.gain * (raw - noise.offset) + noise.sigma**2
    if noise.uneven:
        filled = raw.copy()
        fill_gaps(filled)
        variance = variance * np.square(level_of(filled, noise))  # type: ignore[arg-type]
    return Pixels(
        known, np.where(known, raw, 0), denoised, top & known, np.where(known, variance, 0)
    )


def sums_of(pixels: Pixels, regions: Regions) -> Array:
    """Return the sums as (volume, label, `SUMS`), for volumes that have the same regions."""
    columns = [np.ascontiguousarray(a.reshape(len(a), -1).T, np.float64) for a in pixels]

    def over(areas: Areas) -> list[Array]:
        *plain, variance = columns
        return [*(areas.members @ values for values in plain), areas.sharing @ variance]

    return np.transpose([*over(regions.inside), *over(regions.around)])


def columns_of(sums: Array, noise: NoiseModel) -> dict[str, Array]:
    """Return the measured columns, from a row of `SUMS` for each region. Without data, NaN."""
    inside, around = (Pixels(*half) for half in np.split(sums.T, 2))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, background = inside.raw / inside.known, around.raw / around.known
        error = _standard_error(inside, noise)
        return {
            "area": inside.known.round().astype(np.int64),
            "raw_mean": mean,
            "standard_error": error,
            "denoised_mean": inside.denoised / inside.known,
            "background_mean": background,
            "contrast": (mean - background) / np.hypot(error, _standard_error(around, noise)),
            "saturated_share": inside.saturated / inside.known,
        }


def _standard_error(sums: Pixels, noise: NoiseModel) -> Array:
    """A region that has caught no photon might have caught one, so that is the least error."""
    least = 0.0 if noise.curve else noise.gain**2
    return np.where(sums.known > 0, np.sqrt(np.maximum(sums.variance, least)) / sums.known, np.nan)
