"""Raw and denoised intensity along a line, and the error that is expected there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Image

from ...formats.series import ome_symbol
from ...pipeline.assessing import error_plan
from ...pipeline.execute import preview_region
from ...support.regions import Array, Region, whole, within
from ...support.work import Work, at_once, in_turn, silently
from ..layers.access import full_data
from ..layers.geometry import calibration
from ..layers.origin import origin_of
from .figures import can_be_measured, source_for
from .metrics import pixels_under, region_of
from .slabs import slabs_behind

#: A line is read in pieces of so many pixels, as the box round all of it may be huge.
_PIECE = 512


@dataclass(frozen=True, eq=False)
class Profile:
    """The values of the pixels along a line. Nothing is interpolated, as that would hide noise."""

    distances: Array
    unit: str
    raw: Array
    denoised: Array
    #: The expected RMS error, once it is known.
    error: Array | None = None


def profiling(source: Image | None, result: Image, pixels: Array, places: Array) -> Work[Profile]:
    """Read the layers now, and return work that never touches them and so is safe in a thread.

    `pixels` and `places` are those of `pixels_along`.
    """
    raw, denoised, is_rgb = pixels_under(result, source), full_data(result), result.rgb
    if not can_be_measured(result, source) or raw.shape != denoised.shape:
        raise ValueError("The noisy layer was removed or changed. Open it, and denoise again.")
    distances, unit = _distances(source, result, places)

    def read_denoised(box: Region) -> Work[Any]:
        yield from in_turn([slab.solve() for slab in slabs_behind(denoised, box)])
        return denoised[box]

    def work() -> Work[Profile]:
        after = yield from _along(pixels, is_rgb, read_denoised)
        before = yield from silently(
            _along(pixels, is_rgb, lambda box: at_once(raw.__getitem__, box))
        )
        return Profile(distances, unit, before.mean(axis=1), after.mean(axis=1))

    return work()


def _distances(source: Any, result: Image, places: Array) -> tuple[Array, str]:
    """Measure in the image's unit, if the line runs along calibrated axes that share one."""
    axes, moves = result.metadata["plan"].layout.axes, np.diff(places, axis=0)
    steps, units = calibration(result, origin_of(source), axes)
    crossed = {units.get(axes[axis]) for axis in np.flatnonzero(moves.any(axis=0))}
    unit = crossed.pop() if len(crossed) == 1 else None
    if unit:
        moves = moves * [steps.get(letter, 1.0) for letter in axes[: result.ndim]]
    distances = np.cumsum([0, *np.linalg.norm(moves, axis=1)])
    return distances, ome_symbol(unit) if unit else "pixels"


def with_error(profile: Profile, layer: Image, result: Image, pixels: Array) -> Work[Profile]:
    """Return the work that adds the error to a profile. It takes two solves around the line."""
    plan, region, is_rgb = result.metadata["plan"], region_of(result), result.rgb
    source = source_for(layer, plan)

    def work() -> Work[Profile]:
        own = yield from silently(error_plan(source, plan))
        errors = yield from _along(
            pixels, is_rgb, lambda box: preview_region(source.array, own, within(region, box))
        )
        # The colours are denoised apart, so their errors are independent.
        return replace(profile, error=np.linalg.norm(errors, axis=1) / errors.shape[1])

    return work()


def _along(pixels: Array, is_rgb: bool, read: Callable[[Region], Work[Any]]) -> Work[Array]:
    """Return a row for each pixel, with a value for each colour."""

    def piece(own: Array) -> Work[Array]:
        low, high = own.min(axis=0), own.max(axis=0) + 1
        block = yield from read((*map(slice, low.tolist(), high.tolist()), *whole([3] * is_rgb)))
        return np.asarray(block)[tuple((own - low).T)].reshape(len(own), -1).astype(np.float64)

    ends = pairwise([*range(0, len(pixels), _PIECE), len(pixels)])
    return np.concatenate((yield from in_turn([piece(pixels[a:b]) for a, b in ends])))
