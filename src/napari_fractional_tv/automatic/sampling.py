"""Patches that stand for a whole channel. Where they lie depends on its shape alone."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..defects.nodata import NoData, padding_run, widened
from ..inputs.arrays import is_lazy
from ..support.regions import Array, Region
from ..support.work import Work

#: The consecutive planes in a patch: along an axis that may be coupled, and along any other.
DEEP, SHALLOW = 16, 4
#: The pixels sampled from a single plane. Shallow patches give twice as many, and deep ones four
#: times.
PIXELS, SHALLOW_FACTOR, DEEP_FACTOR = 2**20, 2, 4
#: The side of a patch. That of a narrow image is longer, to hold as many pixels.
SIDE = 256
#: Planes up to this side are taken whole: in a single image, and in a stack.
WHOLE_UP_TO, WHOLE_UP_TO_IN_STACK = 600, 300
#: The most runs of planes that are sampled, and the fewest and the most places in the plane.
RUNS, FEWEST_PLACES, MOST_PLACES = 4, 2, 64
#: In a mosaic that is mostly blank, this many times as many places are looked at, in turn.
WIDER_SEARCHES = (1, 4, 16)
#: A lazy image is read at this many places at a time.
PLACES_PER_READ = 16
#: Whoever asks for planes gets at least this many, if the sample has them.
FEWEST_PLANES = 3
#: Gaps are scattered if a rim of one pixel makes them this many times as large.
SCATTERED_GROWTH = 3.5
#: Its multiples fill the interval from 0 to 1 more evenly than those of any other number.
GOLDEN_SECTION = (5**0.5 - 1) / 2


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
        if padding:
            rule = NoData(0.0, padding)
        elif isinstance(nodata, float):
            rule = NoData(nodata)
        else:
            return replace(self, padding=0)
        gaps = rule.mask(self.patches)
        if gaps is None:
            return replace(self, padding=padding)
        if rule.value == 0:
            gaps = _with_rim(gaps)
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
        length, depth, height, width = self.patches.shape[2:]
        return self.patches.reshape(-1, depth if self.along_z else length, height, width)

    def planes(self, pixels: int = PIXELS) -> Array:
        """Return planes ``(N, Y, X)`` from all over the sample, with about `pixels` in all."""
        planes = _as_planes(self.patches)
        wanted = max(FEWEST_PLANES, pixels // planes[0].size)
        return planes if wanted >= len(planes) else planes[spread(len(planes), wanted)]

    def far_apart(self) -> tuple[Array, Array]:
        """Return two arrays of planes ``(N, Y, X)``, pairwise of one place and far apart."""
        if self.patches.shape[1] > 1:
            return _as_planes(self.patches[:, 0]), _as_planes(self.patches[:, 1])
        third = max(1, self.slabs.shape[1] // 3)
        return _as_planes(self.slabs[:, :third]), _as_planes(self.slabs[:, -third:])


class _Read(NamedTuple):
    """A place in the plane, and the pixels of each run of planes there."""

    place: Region
    runs: list[Array]


def take_sample(view: Any, coupled: tuple[bool, bool] = (False, False)) -> Work[Sample]:
    """Sample a standard view, deep along those of T and Z that may be `coupled`."""
    leading, plane = view.shape[:-2], view.shape[-2:]
    depths = _depths(leading, coupled)
    patch = _patch_shape(plane, prod(depths), is_stack=prod(leading) > 1)
    groups = _paired(_regions(leading, depths, RUNS))
    wanted = _places_wanted(prod(depths), prod(patch), len(groups[0]))

    for factor in WIDER_SEARCHES:
        places = _regions(plane, patch, factor * wanted)
        filled, blank = yield from _read(view, groups, places, wanted)
        has_seen_all = len(places) < factor * wanted
        if 2 * len(filled) >= wanted or has_seen_all:
            break

    reads = filled or blank
    dtype = np.float32 if np.can_cast(view.dtype, np.float32) else np.float64
    patches = np.array([read.runs for read in reads], dtype)
    shape = (len(reads), len(groups[0]), *depths[-2:], *patch)
    return Sample(patches.reshape(shape), [read.place for read in reads])


def spread(total: int, wanted: int) -> list[int]:
    """Return distinct indices, evenly spread but in no rhythm that a grid could share."""
    if wanted >= total:
        return list(range(total))
    jitter = (1 / 2 + GOLDEN_SECTION * np.arange(wanted)) % 1
    return sorted({int((k + shift) * total / wanted) for k, shift in enumerate(jitter)})


def _with_rim(gaps: Array) -> Array:
    """A rim may be mixed with the padding. Scattered gaps have none that could be spared."""
    wider = widened(gaps, 1)
    return wider if wider.sum() < SCATTERED_GROWTH * gaps.sum() else gaps


def _as_planes(array: Array) -> Array:
    return array.reshape(-1, *array.shape[-2:])


def _depths(leading: tuple[int, ...], coupled: tuple[bool, bool]) -> tuple[int, ...]:
    """Return the consecutive planes of a patch along each leading axis."""
    *further_axes, length, depth = leading
    couples_t, couples_z = coupled
    # Consecutive planes show the noise, so some are taken along Z, or else along T.
    uncoupled_frames = SHALLOW if depth == 1 else 1
    frames = DEEP if couples_t else uncoupled_frames
    planes = DEEP if couples_z else SHALLOW
    return (*[1] * len(further_axes), min(length, frames), min(depth, planes))


def _patch_shape(plane: tuple[int, ...], planes: int, is_stack: bool) -> tuple[int, ...]:
    height, width = plane
    if height * width <= (WHOLE_UP_TO_IN_STACK if is_stack else WHOLE_UP_TO) ** 2:
        return plane
    side = max(SIDE, SIDE**2 // min(plane))
    rows = side if planes == 1 else side // 2
    return min(height, rows), min(width, side)


def _places_wanted(planes: int, patch_pixels: int, runs: int) -> int:
    factor = min(planes, DEEP_FACTOR if planes > SHALLOW else SHALLOW_FACTOR)
    affordable = PIXELS * factor // (planes * patch_pixels * runs)
    return int(np.clip(affordable, FEWEST_PLACES, MOST_PLACES))


def _paired(runs: list[Region]) -> list[tuple[Region, ...]]:
    """Pair each run of the first half with one of the second. A lone run stays by itself."""
    if len(runs) == 1:
        return [(runs[0],)]
    half = (len(runs) + 1) // 2
    return [(runs[k], runs[k - half]) for k in range(len(runs) // 2)]


def _regions(shape: tuple[int, ...], patch: tuple[int, ...], wanted: int) -> list[Region]:
    """Return up to `wanted` cells of a grid of patches that runs from border to border."""
    counts = [max(1, round(n / side)) for n, side in zip(shape, patch, strict=True)]
    regions = []
    for flat_index in spread(prod(counts), wanted):
        index = np.unravel_index(flat_index, counts)
        regions.append(tuple(map(_cell, index, counts, shape, patch)))
    return regions


def _cell(k: Any, count: int, n: int, side: int) -> slice:
    room = n - side
    start = room // 2 if count == 1 else int(k) * room // (count - 1)
    return slice(start, start + side)


def _read(
    view: Any, groups: list[tuple[Region, ...]], places: list[Region], wanted: int
) -> Work[tuple[list[_Read], list[_Read]]]:
    """Return about `wanted` places that show something, and the last that was blank."""
    filled: list[_Read] = []
    blank: list[_Read] = []
    for k, runs in enumerate(groups):
        own_places = places[k :: len(groups)] if len(places) >= wanted else places
        enough = (k + 1) * wanted / len(groups)
        for first in range(0, len(own_places), PLACES_PER_READ):
            if len(filled) >= enough:
                break
            for read in _read_at(view, runs, own_places[first : first + PLACES_PER_READ]):
                if any(map(_varies, read.runs)):
                    filled.append(read)
                else:
                    blank = [read]
            yield 0.0
    return filled, blank


def _read_at(view: Any, runs: tuple[Region, ...], places: list[Region]) -> list[_Read]:
    pixels = [[view[(*run, *place)] for run in runs] for place in places]
    if is_lazy(view):
        import dask

        pixels = dask.compute(*pixels)
    return list(map(_Read, places, pixels))


def _varies(pixels: Array) -> bool:
    """Tell whether the pixels have more than one value, NaN aside."""
    return bool(np.fmax.reduce(pixels, None) > np.fmin.reduce(pixels, None))
