"""What kind of detector took a sample: its defects, and its noise once those are out of the way."""

from dataclasses import dataclass, replace

import numpy as np

from ..defects.fixed_pattern import fixed_deviation
from ..defects.kinds import Defects, has_lines, line_pattern, mend
from ..defects.nodata import fill_gaps
from ..defects.outliers import USUAL_LIMIT, outlier_limit
from ..defects.ripple import find_ripple
from ..defects.streaks import has_streaks
from ..defects.stripes import has_stripes
from ..noise.estimate import measure_noise
from ..noise.model import NoiseModel
from ..noise.uneven import local_level
from ..restore.model import Model
from ..support.regions import Array
from .sampling import Sample

#: The pixels in which defects are looked for, and that are repaired at a time.
_PIXELS = 300_000


@dataclass(frozen=True)
class Survey:
    """A detector's defects, and a sample that is rid of all but a fixed pattern."""

    sample: Sample
    noise: NoiseModel
    defects: Defects


def noise_of(sample: Sample) -> NoiseModel:
    """Measure the noise of a sample as it is."""
    return measure_noise(sample.slabs, sample.along_z)


def survey(sample: Sample, given: NoiseModel | None = None) -> Survey:
    """Find and repair the defects. The noise is measured unless it is `given`."""
    noise = given or noise_of(sample)
    if not (noise.sigma or noise.gain) or min(sample.patches.shape[-2:]) < 8:
        return Survey(sample, noise, Defects())
    planes = _finite(sample.planes(), noise)[0]
    limit = outlier_limit(planes, noise, local_level(planes, noise) if noise.uneven else None)
    defects = Defects(outlier_limit=limit or USUAL_LIMIT)
    if limit:
        sample = repaired(sample, noise, defects)
    defects = _with_lines(defects, _finite(sample.planes(_PIXELS), noise)[0])
    if has_lines(defects):
        sample = repaired(sample, noise, defects)
    if sample.slabs.shape[1] > 2:
        defects = replace(defects, fixed_pattern=fixed_deviation(sample.slabs, *sample.far_apart()))
    if not given and (limit or has_lines(defects)):
        noise = noise_of(sample)
    return Survey(sample, noise, defects)


def _with_lines(defects: Defects, planes: Array) -> Defects:
    """Look for ripple, stripes and streaks, each in what the one before has left."""
    along_x = round(find_ripple(planes), 5)  # a slanted wave shows along both axes
    ripple = (0.0 if along_x else round(find_ripple(planes.mT), 5), along_x)
    if any(ripple):
        planes = planes - line_pattern(planes, Defects(ripple=ripple))
    stripes = Defects(columns=has_stripes(planes), rows=has_stripes(planes.mT))
    if has_lines(stripes):
        planes = planes - line_pattern(planes, stripes)
    streaks = (has_streaks(planes.mT), has_streaks(planes))
    return replace(stripes, outlier_limit=defects.outlier_limit, streaks=streaks, ripple=ripple)


def repaired(sample: Sample, noise: NoiseModel, defects: Defects) -> Sample:
    """Return the sample without outliers, stripes and ripple."""
    planes, gaps = _finite(sample.patches.reshape(-1, *sample.patches.shape[-2:]), noise)
    for part in np.array_split(planes, min(len(planes), 1 + planes.size // _PIXELS)):
        mend(part, noise, defects)
        if has_lines(defects):
            part -= line_pattern(part, defects)
    if gaps is not None:
        planes[gaps] = np.nan
    return replace(sample, patches=planes.reshape(sample.patches.shape))


def _finite(planes: Array, noise: NoiseModel) -> tuple[Array, Array | None]:
    """Return a copy with its gaps filled, and where they were."""
    planes = Model(couplings=(), alpha=1, weight=1, noise=noise).load(planes)
    return planes, fill_gaps(planes)
