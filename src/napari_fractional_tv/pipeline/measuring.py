"""Measures labelled regions on an image and its result, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from ..assembly import nodata_of
from ..automatic.sampling import take_sample
from ..defects.nodata import NoData
from ..defects.saturation import Clipping, brightest, find_ceiling
from ..execution.reach import grid_of
from ..inputs.arrays import as_image
from ..inputs.settings import Settings
from ..inputs.source import Source, check_image
from ..noise.model import NoiseModel
from ..restore.model import Model
from ..restore.stages.repairs import MarkNoData
from ..support.regions import Array, Region, overlap, relative, shape_of, whole
from ..support.work import Work, in_turn, silently, stage
from ..tiling.threads import quietly
from ..uncertainty.labels import MAX_LAG, MAX_LAG_Z, RING_TO, label_view, regions_of, whole_numbers
from ..uncertainty.sums import SUMS, Pixels, columns_of, pixels_of, sums_of
from .execute import compute_region
from .figures import with_noise
from .plan import Plan, make_plan

#: A block has about this many pixels, and no more than so many along Y and X.
_BLOCK_PIXELS, _BLOCK_SIDE = 2**22, 1024
#: Its margin along Z, Y and X gives the surroundings and the correlation of the noise their reach.
_MARGINS = (MAX_LAG_Z, MAX_LAG + RING_TO, MAX_LAG + RING_TO)
#: The part of the progress bar that the automatic choices get.
_PLANNING_SHARE = 0.3


def measure_work(
    image: Any, labels: Any, settings: Settings
) -> Work[tuple[dict[str, Array], Plan]]:
    """The cancellable form of `measure`. It returns the plan too."""
    source = check_image(image, settings)
    if not source.guessed:  # refuse at once, not after the choices
        label_view(labels, source.layout, source.layout.channels()[0])
    plan = yield from stage(make_plan(source, settings), 0, _PLANNING_SHARE)
    table = yield from stage(measure_result(source, plan, labels), _PLANNING_SHARE, 1)
    return table, plan


def measure_result(
    source: Source, plan: Plan, labels: Any, denoised: Any = None
) -> Work[dict[str, Array]]:
    """Return the table of `measure` for the result of `plan`.

    Pass that result as `denoised` if it exists. Otherwise it is computed, only around the labels.
    """
    if denoised is not None:
        denoised, _ = as_image(denoised)
        if denoised.shape != source.array.shape:
            raise ValueError(
                f"The result has the shape {denoised.shape}, and its image {source.array.shape}. "
                "Pass the result of the whole image."
            )
    plan = yield from with_noise(source, plan)
    layout, channels = plan.layout, []
    for index, noise, found in zip(layout.channels(), plan.noise, plan.findings, strict=True):
        own_labels = label_view(labels, layout, index)
        if (clipping := found.clipping) is None:
            sample = yield from take_sample(layout.view(source.array, index))
            clipping = Clipping.of(sample.patches)
        channels.append(_Channel(source, plan, index, noise, clipping, own_labels, denoised))
    tables = yield from in_turn([channel.table(k) for k, channel in enumerate(channels)])
    table = {name: np.concatenate([own[name] for own in tables]) for name in tables[0]}
    order = np.argsort(table["label"], kind="stable")
    return {name: column[order] for name, column in table.items()}


@dataclass(frozen=True)
class _Channel:
    source: Source
    plan: Plan
    index: tuple[int, ...]
    noise: NoiseModel
    clipping: Clipping
    #: A standard view, with a length of 1 along each axis that the labels lack.
    labels: Any
    denoised: Any

    @property
    def raw(self) -> Any:
        return self.plan.layout.view(self.source.array, self.index)

    @property
    def by_plane(self) -> bool:
        """Whether the labels of one plane serve a stack, whose planes then get a row each."""
        return bool(self.labels.shape[-3] == 1 < self.raw.shape[-3])

    def table(self, number: int) -> Work[dict[str, Array]]:
        """Return the rows of this channel, which has that `number`."""
        blocks = _blocks(self.raw.shape, self.plan.models[self.index])
        each = yield from in_turn([self._sums(block) for block in blocks])
        parts = [part for own in each for part in own]
        labels = np.concatenate([np.zeros(0, self._label_type), *(part[0] for part in parts)])
        places = np.concatenate([np.zeros(0, int), *(part[1] for part in parts)])
        sums = np.concatenate([np.zeros((0, SUMS)), *(part[2] for part in parts)])
        labels, places, sums = _merged(labels, places, sums)

        frames, planes = np.divmod(places, self.raw.shape[-3])
        table = {"label": labels, "channel": np.full(len(labels), number), "frame": frames}
        if self.by_plane:
            table["plane"] = planes
        return table | columns_of(sums, self.noise)

    @property
    def _label_type(self) -> type:
        return np.uint64 if self.labels.dtype == np.uint64 else np.int64

    def _sums(self, block: Region) -> Work[list[tuple[Array, Array, Array]]]:
        """Return parts of a block's rows: their labels, their volumes' places, and their sums."""
        yield 0.0
        held = self._with_margins(block)
        if not (labels := self._labels_on(held)).any():
            return []
        # Pixels that are far from all labels need no denoising.
        held = overlap(held, self._with_margins(_bounding_box(labels, held)))
        block = overlap(block, held)
        if min(shape_of(block)) <= 0:
            return []
        labels = self._labels_on(held)
        pixels = yield from self._pixels_on(held)

        volume_axes = 2 if self.by_plane else 3
        places = self._places(held)
        core = (slice(None), *relative(block, held)[-volume_axes:])[-3:]
        parts = []
        for index in np.ndindex(labels.shape[:-volume_axes]):
            if not labels[index].any():
                continue
            volume = labels[index].reshape(-1, *labels.shape[-2:])
            regions = regions_of(volume, core, self.noise, self.by_plane)
            served = tuple(slice(None) if n == 1 else k for k, n in zip(index, labels.shape))  # noqa: B905
            own = Pixels(*(array[served].reshape(-1, *volume.shape) for array in pixels))
            sums = sums_of(own, regions).reshape(-1, SUMS)
            count = len(own.raw)
            names: Array = regions.labels.astype(self._label_type)
            parts.append((np.tile(names, count), places[served].ravel().repeat(len(names)), sums))
            yield 0.0
        return parts

    def _with_margins(self, block: Region) -> Region:
        margins = (*[0] * (len(block) - 3), *_MARGINS)
        wider = [slice(p.start - m, p.stop + m) for p, m in zip(block, margins, strict=True)]
        if self.by_plane:
            wider[-3] = block[-3]
        return overlap(tuple(wider), whole(self.raw.shape))

    def _labels_on(self, region: Region) -> Array:
        pairs = zip(region, self.labels.shape, strict=True)
        return whole_numbers(self.labels[tuple(part if n > 1 else slice(1) for part, n in pairs)])

    def _places(self, region: Region) -> Array:
        """Number each volume of a region, or each plane, as frame times planes plus plane."""
        indices = [np.arange(part.start, part.stop) for part in region[:-2]]
        if not self.by_plane:
            indices[-1] = np.zeros(1, int)
        return np.asarray(np.ravel_multi_index(np.ix_(*indices), self.raw.shape[:-2]))

    def _pixels_on(self, region: Region) -> Work[Pixels]:
        layout = self.plan.layout
        raw = np.asarray(self.raw[region])
        if self.denoised is None:
            job = compute_region(self.source.array, self.plan, self._in_image(region))
            denoised = layout.view((yield from silently(job)), (0,) * len(self.index))
        else:
            denoised = np.asarray(layout.view(self.denoised, self.index)[region])

        known = np.isfinite(raw)
        if (rule := self._nodata) and (gaps := rule.mask(raw)) is not None:
            known &= ~gaps
        saturated = _saturated(raw, self.clipping)
        return quietly(pixels_of, raw, denoised, known, saturated, self.noise)

    @property
    def _nodata(self) -> NoData | None:
        """A numeric weight looks for no padding, but a value that the user named still counts."""
        marks = self.plan.models[self.index].stage(MarkNoData)
        return marks.rule if marks else nodata_of(self.plan.settings, 0)

    def _in_image(self, region: Region) -> Region:
        """Return where a region of the standard view lies in the image."""
        layout = self.plan.layout
        parts = dict(zip(layout.order, region, strict=True))
        parts |= {a: slice(k, k + 1) for a, k in zip(layout.channel_axes, self.index, strict=True)}
        return tuple(parts[axis] for axis in range(len(layout.axes)))


def _saturated(raw: Array, clipping: Clipping) -> Array:
    """A block that is brighter than all of the sample may show a ceiling that this did not."""
    ceilings = [clipping.ceiling]
    if brightest(raw) > clipping.brightest:
        ceilings.append(find_ceiling(raw))
    if raw.dtype.kind in "iu":
        ceilings.append(np.iinfo(raw.dtype).max)
    return np.isin(raw, [ceiling for ceiling in ceilings if ceiling is not None])


def _blocks(shape: tuple[int, ...], model: Model) -> Iterator[Region]:
    """Split a standard view along the borders of tiles, so that few are solved twice."""
    grid = grid_of(shape, model)
    deep = prod(along.size for along in grid[:-2])
    side = min(_BLOCK_SIDE, max(int((_BLOCK_PIXELS / deep) ** 0.5), 1))
    parts: list[list[slice]] = []
    room = _BLOCK_PIXELS
    for axis in reversed(range(len(shape))):
        length = side if axis >= len(shape) - 2 else room // prod(g.size for g in grid[:axis])
        cuts = [0]
        for border, following in pairwise(grid[axis].borders[1:]):
            if following - cuts[-1] > length:
                cuts.append(border)
        parts.insert(0, [slice(*ends) for ends in pairwise([*cuts, shape[axis]])])
        room //= max(shape_of(tuple(parts[0])))
    return product(*parts)


def _bounding_box(labels: Array, region: Region) -> Region:
    """Return the part of `region` that has labels. They cover all of an axis that they lack."""
    box = []
    for axis, part in enumerate(region):
        others = tuple(k for k in range(labels.ndim) if k != axis)
        found = part.start + np.flatnonzero(labels.any(axis=others))
        box.append(part if labels.shape[axis] == 1 else slice(int(found[0]), int(found[-1]) + 1))
    return tuple(box)


def _merged(labels: Array, places: Array, sums: Array) -> tuple[Array, Array, Array]:
    """Add up the rows that several blocks gave for the same region, and sort them."""
    if not len(labels):
        return labels, places, sums
    order = np.lexsort((places, labels))
    labels, places = labels[order], places[order]
    is_new = np.r_[True, (labels[1:] != labels[:-1]) | (places[1:] != places[:-1])]
    return labels[is_new], places[is_new], np.add.reduceat(sums[order], np.flatnonzero(is_new))
