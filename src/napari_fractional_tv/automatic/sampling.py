"""Patches that stand for a whole channel. Where they lie depends on its shape alone."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ..defects.nodata import NoData, padding_run, widened
from ..inputs.arrays import is_lazy
from ..support.regions import Array, Region
from ..support.work import Work

#: The consecutive planes in a patch: along an axis that may be coupled, and along any other.
DEEP, SHALLOW = 16, 4
#: The pixels sampled from a single plane. A stack gives up to four times as many.
_PIXELS = 2**20


@dataclass(frozen=True)
class Sample:
    """Float patches ``(place, run, T, Z, Y, X)``.

    A long stack gives two runs of planes at each place, far apart, and any other image one.
    """

    patches: Array
    #: Where in the plane each place lies.
    places: list[Region]
    #: The shortest run of zeros that is padding, or 0.
    padding: int = 0

    def blanked(self, nodata: float | str | None) -> "Sample":
        """Return the sample with NaN for pixels without data, and for the rim of any padding."""
        padding = padding_run(self.planes()) if nodata == "auto" else 0
        rule = NoData(0.0, padding) if padding else isinstance(nodata, float) and NoData(nodata)
        if not rule or (gaps := rule.mask(self.patches)) is None:
            return replace(self, padding=padding)
        # A rim may be mixed with the padding. Scattered gaps have none that could be spared.
        if not rule.value and (wider := widened(gaps, 1)).sum() < 3.5 * gaps.sum():
            gaps = wider
        return Sample(np.where(gaps, np.nan, self.patches), self.places, padding)

    @property
    def volumes(self) -> Array:
        """The patches as ``(N, T, Z, Y, X)``."""
        return self.patches.reshape(-1, *self.patches.shape[2:])

    @property
    def along_z(self) -> bool:
        """Whether `slabs` run along Z, and not along T."""
        return bool(self.patches.shape[3] > 1)

    @property
    def slabs(self) -> Array:
        """The patches as ``(N, consecutive planes, Y, X)``."""
        return self.patches.reshape(
            -1, self.patches.shape[2 + self.along_z], *self.patches.shape[-2:]
        )

    def planes(self, pixels: int = _PIXELS) -> Array:
        """Return planes ``(N, Y, X)`` from all over the sample, with about `pixels` in all."""
        planes = self.patches.reshape(-1, *self.patches.shape[-2:])
        wanted = max(3, pixels // planes[0].size)
        return planes if wanted >= len(planes) else planes[spread(len(planes), wanted)]

    def far_apart(self) -> tuple[Array, Array]:
        """Return two arrays of planes ``(N, Y, X)``, pairwise of one place and far apart."""
        if self.patches.shape[1] > 1:
            first, second = self.patches[:, 0], self.patches[:, 1]
        else:
            n = max(1, self.slabs.shape[1] // 3)
            first, second = self.slabs[:, :n], self.slabs[:, -n:]
        return first.reshape(-1, *first.shape[-2:]), second.reshape(-1, *first.shape[-2:])


def spread(total: int, wanted: int) -> list[int]:
    """Return distinct indices, evenly spread but in no rhythm that a grid could share."""
    if wanted >= total:
        return list(range(total))
    jitter = (0.5 + 0.6180339887 * np.arange(wanted)) % 1
    return sorted({int((k + shift) * total / wanted) for k, shift in enumerate(jitter)})


def _regions(shape: tuple[int, ...], patch: tuple[int, ...], wanted: int) -> list[Region]:
    counts = [max(1, round(n / side)) for n, side in zip(shape, patch, strict=True)]
    regions = []
    for flat in spread(prod(counts), wanted):
        starts = [
            (n - side) // 2 if places == 1 else int(k) * (n - side) // (places - 1)
            for k, n, side, places in zip(
                np.unravel_index(flat, counts), shape, patch, counts, strict=True
            )
        ]
        regions.append(tuple(slice(a, a + side) for a, side in zip(starts, patch, strict=True)))
    return regions


def take_sample(view: Any, coupled: tuple[bool, bool] = (False, False)) -> Work[Sample]:
    """Sample a standard view, deep along those of T and Z that may be `coupled`."""
    *leading, height, width = view.shape
    t, z = leading[-2:]
    t_depth = DEEP if coupled[0] else SHALLOW if z == 1 else 1
    depths = (*[1] * (len(leading) - 2), min(t, t_depth), min(z, DEEP if coupled[1] else SHALLOW))
    planes = prod(depths)
    side = max(256, 2**16 // min(height, width))
    plane = (min(height, side // (1 if planes == 1 else 2)), min(width, side))
    if height * width <= (600 if prod(leading) == 1 else 300) ** 2:
        plane = (height, width)
    runs = _regions(tuple(leading), depths, 4)
    half = (len(runs) + 1) // 2
    groups = (
        [runs] if len(runs) == 1 else [(runs[k], runs[k - half]) for k in range(len(runs) // 2)]
    )
    budget = _PIXELS * min(planes, 4 if planes > SHALLOW else 2)
    wanted = int(np.clip(budget // (planes * prod(plane) * len(groups[0])), 2, 64))
    for attempt in (wanted, 4 * wanted, 16 * wanted):  # look further in a mostly blank mosaic
        places = _regions((height, width), plane, attempt)
        kept, blank = yield from _read(view, groups, places, wanted)
        if 2 * len(kept) >= wanted or len(places) < attempt:
            break
    dtype = np.float32 if np.result_type(view.dtype, np.float32) == np.float32 else np.float64
    places, parts = map(list, zip(*(kept or blank), strict=True))
    shape = (len(parts), len(groups[0]), *depths[-2:], *plane)
    return Sample(np.array(parts, dtype).reshape(shape), places)


def _read(view: Any, groups: list[Any], places: list[Region], wanted: int) -> Work[tuple[Any, Any]]:
    """Return about `wanted` pairs of a place and its runs of planes, and some that are blank."""
    kept: list[Any] = []
    blank = []
    for k, runs in enumerate(groups):
        own = places[k :: len(groups)] if len(places) >= wanted else places
        for first in range(0, len(own), 16):
            if len(kept) * len(groups) >= (k + 1) * wanted:
                break
            some = own[first : first + 16]
            parts = [[view[(*run, *place)] for run in runs] for place in some]
            if is_lazy(view):
                import dask

                parts = dask.compute(*parts)
            for place, part in zip(some, parts, strict=True):
                if any(np.fmax.reduce(p, None) > np.fmin.reduce(p, None) for p in part):
                    kept.append((place, part))
                else:
                    blank = [(place, part)]
            yield 0.0
    return kept, blank
