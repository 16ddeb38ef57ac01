"""The offset of each pixel: the grain that is left in the mean of many planes."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..assembly import automatic_model
from ..defects.nodata import NoData, widened
from ..execution.region import solve_whole
from ..inputs.settings import Settings
from ..noise.model import is_noisy
from ..support.regions import Array
from ..support.work import Work
from ..tiling.threads import quietly
from .sampling import Sample, spread, take_sample
from .search import choose
from .survey import survey

#: The most planes that are averaged, and the most pixels that are read for it.
_PLANES, _PIXELS = 64, 2**27
#: In the mean of fewer planes, their own noise would outweigh the pattern.
_FEWEST_PLANES = 3
#: A larger plane is a mosaic of many frames, and its mean would not fit in the memory allowed.
_LARGEST = 4096**2


def fixed_pattern_of(
    view: Any, deviation: float, nodata: NoData | None, workers: int | None
) -> Work[Array | None]:
    """Return the pattern of a standard view, or None if it has too few or too large planes."""
    if prod(view.shape[:-2]) < _FEWEST_PLANES or prod(view.shape[-2:]) > _LARGEST:
        return None
    mean = yield from _mean_plane(view, nodata)
    sample = yield from take_sample(mean)
    found = quietly(survey, sample)
    if not is_noisy(found.noise):
        return None

    # Outliers, stripes and a periodic pattern are measured on each plane, so they stay out of it.
    settings = Settings(workers=workers, defects="keep")
    choice = yield from choose(found, mean.size, settings)
    model = automatic_model(mean.shape, choice, settings)
    specimen, _ = yield from solve_whole(mean, model, workers)

    # The mean's own noise is part of its grain, the more so where it is bright. The rows are
    # changed in place and one by one, for the plane may be large.
    pattern = mean[0, 0]
    for row, specimen_row in zip(pattern, specimen[0, 0], strict=True):
        grain_variance = np.maximum(found.noise.variance(specimen_row), deviation**2)
        wiener_gain = deviation**2 / grain_variance
        row[:] = np.nan_to_num(wiener_gain * (row - specimen_row))
    return pattern.astype(np.float32, copy=False)


def _mean_plane(view: Any, nodata: NoData | None) -> Work[Array]:
    """Return the mean of planes from all over a standard view, as a standard view of one plane."""
    leading, shape = view.shape[:-2], (1, 1, *view.shape[-2:])
    total = np.zeros(shape, np.result_type(view.dtype, np.float32))
    counts = np.zeros(shape, np.uint8)
    wanted = min(_PLANES, _PIXELS // prod(shape))
    for flat_index in spread(prod(leading), wanted):
        plane = np.asarray(view[np.unravel_index(flat_index, leading)])
        known = np.isfinite(plane)
        if nodata and (gaps := nodata.mask(plane)) is not None:
            known &= ~widened(gaps, 1)
        quietly(partial(np.add, out=total, where=known), total, plane)
        counts += known
        yield 0.0
    return quietly(np.divide, total, counts, total)


def without_pattern(sample: Sample, pattern: Array) -> Sample:
    """Return the sample less the pattern."""
    offsets = np.stack([pattern[place] for place in sample.places])
    return replace(sample, patches=sample.patches - offsets[:, None, None, None])
