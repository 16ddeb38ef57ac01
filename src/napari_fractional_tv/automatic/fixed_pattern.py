"""The offset of each pixel: the grain that is left in the mean of many planes."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..defects.nodata import NoData, widened
from ..execution.region import solve_tiles
from ..inputs.settings import Settings
from ..noise.model import is_noisy
from ..restore.settle import automatic_model
from ..support.regions import Array, whole
from ..support.work import Work, silently
from ..tiling.patch import Patch
from ..tiling.threads import quietly
from .sampling import Sample, spread, take_sample
from .search import choose
from .survey import survey

#: The most planes that are averaged, and the most pixels that are read for it.
_PLANES, _PIXELS = 64, 2**27
#: A larger plane is a mosaic of many frames, and its mean would not fit in the memory allowed.
_LARGEST = 4096**2


def fixed_pattern_of(
    view: Any, deviation: float, nodata: NoData | None, workers: int | None
) -> Work[Array | None]:
    """Return the pattern of a standard view, or None if it has too few or too large planes."""
    leading, shape = view.shape[:-2], (1, 1, *view.shape[-2:])
    if prod(leading) < 3 or prod(shape) > _LARGEST:
        return None
    mean = np.zeros(shape, np.result_type(view.dtype, np.float32))
    counts = np.zeros(shape, np.uint8)
    for flat in spread(prod(leading), min(_PLANES, _PIXELS // prod(shape))):
        plane = np.asarray(view[np.unravel_index(flat, leading)])
        known = np.isfinite(plane)
        if nodata and (gaps := nodata.mask(plane)) is not None:
            known &= ~widened(gaps, 1)
        quietly(partial(np.add, out=mean, where=known), mean, plane)
        counts += known
        yield 0.0
    quietly(np.divide, mean, counts, mean)
    found = quietly(survey, (yield from take_sample(mean)))
    if not is_noisy(found.noise):
        return None
    settings = Settings(workers=workers)
    choice = yield from choose(found, mean.size, settings)
    # Outliers, stripes and a periodic pattern are measured on each plane, so they stay out of it.
    model = replace(automatic_model(shape, choice, settings), keep_defects=True)
    smooth, region = np.empty_like(mean), whole(shape)
    yield from silently(
        solve_tiles(Patch(mean, region), Patch(smooth, region), shape, model, workers)
    )
    # The mean's own noise is part of that grain, the more so where it is bright.
    for own, row in zip(mean[0, 0], smooth[0, 0], strict=True):
        share = deviation**2 / np.maximum(found.noise.variance(row), deviation**2)
        own[:] = np.nan_to_num(share * (own - row))
    return mean[0, 0].astype(np.float32, copy=False)


def without_pattern(sample: Sample, pattern: Array) -> Sample:
    """Return the sample less the pattern."""
    offsets = np.stack([pattern[place] for place in sample.places])
    return replace(sample, patches=sample.patches - offsets[:, None, None, None])
