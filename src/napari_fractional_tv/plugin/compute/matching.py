"""Finds the layer that a saved result was made from, by denoising a small part of it again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from ...inputs.source import check_image
from ...pipeline.execute import compute_region
from ...pipeline.plan import Plan, make_plan
from ...support.regions import Array, Region, shape_of, whole, within
from ...support.work import Work, silently
from ..layers.access import full_data
from ..layers.origin import path_of
from ..layers.saved import Saved, region_in
from .metrics import finite_rms, overall_metrics

#: The side, in pixels, of the square that is denoised again.
_PROBE_SIDE = 96
#: How far that square may be from the saved one, as a share of what was removed from it. A later
#: release may differ by the first. A file that the record does not name must agree more closely,
#: or a second exposure of an empty field could pass.
_TOLERANCE_IF_NAMED, _TOLERANCE = 0.1, 0.02
#: Differences are judged at this quantile, so that a few outliers do not count.
_QUANTILE = 0.9
#: Only the likeliest layers are denoised again. A clean picture may be likelier than the source.
_MOST_TRIED = 3


@dataclass(frozen=True)
class Match:
    """A saved result, and the layer that gives it."""

    result: Image
    saved: Saved
    source: Image
    #: The part of the source that the result covers, unless it is all of it.
    region: Region | None
    plan: Plan
    metrics: dict[str, Any]


@dataclass(frozen=True)
class _Candidate:
    layer: Image
    pixels: Any
    region: Region
    #: Whether the record names the layer's file.
    named: bool


def find_source(result: Image, saved: Saved, layers: Sequence[Image]) -> Work[Match | None]:
    """Read the layers now, and return work that never touches them and so is safe in a thread."""
    denoised, candidates = full_data(result), []
    if saved.source.region:
        denoised = denoised.reshape(shape_of(saved.source.region))
    for layer in layers:
        if (region := region_in(layer, result, saved)) and np.dtype(layer.dtype).kind in "iuf":
            named = (path := path_of(layer)) is not None and path.name == saved.source.name
            candidates.append(_Candidate(layer, full_data(layer), region, named))

    def work() -> Work[Match | None]:
        probe = _probe(denoised.shape, str(saved.settings.axes))
        stored = np.asarray(denoised[probe])
        for one in _likeliest(candidates, probe, stored):
            try:
                source = check_image(one.pixels, saved.settings)
                plan = yield from silently(make_plan(source, saved.settings))
            except ValueError:  # the stored settings cannot apply to this layer
                continue
            at = within(one.region, probe)
            again = yield from silently(compute_region(source.array, plan, at))
            if _agrees(stored, again, np.asarray(one.pixels[at]), one.named):
                measuring = overall_metrics(source.array, None, denoised, plan, one.region)
                metrics = yield from silently(measuring)
                part = None if one.region == whole(source.array.shape) else one.region
                return Match(result, saved, one.layer, part, plan, metrics)
        return None

    return work()


def _probe(shape: tuple[int, ...], axes: str) -> Region:
    """Return the middle of the middle plane, in all its channels."""
    sides = {"Y": _PROBE_SIDE, "X": _PROBE_SIDE}
    region = []
    for letter, length in zip(axes, shape, strict=True):
        side = length if letter in "CS" else min(length, sides.get(letter, 1))
        start = (length - side) // 2
        region.append(slice(start, start + side))
    return tuple(region)


@np.errstate(all="ignore")  # pixels may be infinite
def _likeliest(candidates: list[_Candidate], probe: Region, stored: Array) -> list[_Candidate]:
    """Put the named file first, and then the layers that are nearest to the result."""
    ranked = []
    for one in candidates:
        raw = np.asarray(one.pixels[within(one.region, probe)], np.float64)
        distance, finite = finite_rms(raw - stored), raw[np.isfinite(raw)]
        # Even the strongest smoothing ends at a flat image, give or take the rounding.
        furthest = 2 * float(finite.std()) if finite.size else 0.0
        if one.named or 0 < distance <= furthest:
            ranked.append(((not one.named, distance), one))
    return [one for _, one in sorted(ranked, key=lambda pair: pair[0])][:_MOST_TRIED]


@np.errstate(all="ignore")
def _agrees(stored: Array, again: Array, raw: Array, named: bool) -> bool:
    """Tell whether denoising `raw` again has given the stored pixels."""
    rounding = 0.5 if stored.dtype.kind in "iu" else 0.0
    known = np.isfinite(stored) & np.isfinite(raw)
    stored, again, raw = (a[known].astype(np.float64) for a in (stored, again, raw))
    changed = stored != raw  # padding would agree with that of any other file
    if not changed.any():
        return named and bool(np.all(np.abs(again - stored) <= rounding))
    mismatch = np.quantile(np.abs(again - stored)[changed], _QUANTILE) - rounding
    removed = np.quantile(np.abs(raw - stored)[changed], _QUANTILE)
    return bool(mismatch <= (_TOLERANCE_IF_NAMED if named else _TOLERANCE) * removed)
