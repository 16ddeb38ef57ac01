"""What a sample holds besides specimen and noise, and its noise once that is out of the way."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..defects.fixed_pattern import fixed_deviation
from ..defects.kinds import Defects, has_lines
from ..defects.nodata import fill_gaps
from ..defects.outliers import USUAL_LIMIT, outlier_limits
from ..defects.periodic import has_fragile_pattern
from ..defects.repairs import PERIODIC, Repairs, mend, take_patterns
from ..defects.ripple import find_ripple
from ..defects.streaks import has_streaks
from ..defects.stripes import has_stripes
from ..noise.estimate import measure_noise
from ..noise.level import local_level
from ..noise.model import NoiseModel, is_noisy
from ..restore.model import Model
from ..support.regions import Array
from .removed import spare_patterns, spare_spots
from .sampling import Sample, spread

#: The pixels in which patterns are looked for, and that are mended at a time.
_PIXELS = 300_000
#: The most planes in which patterns are looked for.
_PLANES = 5
#: Outliers in this share of the pixels, or a pattern of this share of the noise, do not sway it.
_FEW, _SLIGHT = 1e-4, 0.07
#: The height of a pattern over its RMS.
_CREST = 3.0


@dataclass(frozen=True)
class Survey:
    """A detector's defects, and a sample that is rid of all but a fixed pattern."""

    sample: Sample
    noise: NoiseModel
    defects: Defects
    #: Whether it had a periodic pattern, which is gone too.
    periodic: bool = False
    repairs: Repairs = field(default_factory=Repairs)
    #: Whether a repair took what looks like the specimen. `survey` then does without it.
    harmful: bool = False


def noise_of(sample: Sample) -> NoiseModel:
    """Measure the noise of a sample as it is."""
    return measure_noise(sample.slabs, sample.along_z)


def survey(sample: Sample, given: NoiseModel | None = None) -> Survey:
    """Find and repair the defects. The noise is measured unless it is `given`."""
    noise = given or noise_of(sample)
    if not is_noisy(noise) or min(sample.patches.shape[-2:]) < 8:
        return Survey(sample, noise, Defects())
    planes, gaps = _finite(sample.planes(), noise)
    level = local_level(planes, noise) if noise.uneven else None
    single, clumps, spotted = outlier_limits(planes, noise, level)
    defects = Defects(outlier_limit=single, clump_limit=clumps)
    few = spread(len(planes), int(np.clip(_PIXELS // planes[0].size, 3, _PLANES)))
    planes, gaps = planes[few], None if gaps is None else gaps[few]
    if spotted:
        mend(planes, noise, defects)
    defects, periodic = _with_patterns(defects, planes, gaps, noise)
    found = Survey(sample, noise, defects)
    if spotted or periodic or has_lines(defects):
        found, safe = repaired(sample, noise, defects, periodic)
        if not given and _sways(found):
            noise = noise_of(found.sample)
        if (size := found.repairs.sizes.get(PERIODIC, 0)) and is_noisy(noise) and _sways(found):
            # The pattern was taken for noise so far. An outlier must stand out above its crests.
            crests = _CREST * size / (noise.typical(found.sample.planes(0)) or np.inf)
            limit = max(defects.outlier_limit, round(USUAL_LIMIT + crests, 1))
            defects = replace(defects, outlier_limit=limit)
            found, safe = repaired(sample, noise, defects, periodic)
        if found.harmful:  # beside a periodic pattern, that is only what was left of it
            found = replace(repaired(sample, found.noise, safe, periodic)[0], harmful=not periodic)
            noise = given or noise_of(found.sample)
    if (rest := found.sample).slabs.shape[1] > 2:
        fixed = fixed_deviation(rest.slabs, *rest.far_apart())
        found = replace(found, defects=replace(found.defects, fixed_pattern=fixed))
    return replace(found, noise=noise)


def _sways(found: Survey) -> bool:
    """Tell whether what was repaired was enough to have swayed the noise that was measured."""
    slight = _SLIGHT * found.noise.typical(found.sample.planes(0)[:, ::8])
    many = found.repairs.replaced > _FEW * found.sample.patches.size
    return many or max(found.repairs.sizes.values(), default=0) > slight


def _with_patterns(
    defects: Defects, planes: Array, gaps: Array | None, noise: NoiseModel
) -> tuple[Defects, bool]:
    """Look for ripple, a periodic pattern, stripes and streaks, each in what those before left."""

    def take(found: Defects, periodic: bool = False) -> None:
        for k, plane in enumerate(planes):
            take_patterns(plane, found, periodic, None if gaps is None else gaps[k])

    along_x = round(find_ripple(planes), 5)  # a slanted wave shows along both axes
    ripple = (0.0 if along_x else round(find_ripple(planes.mT), 5), along_x)
    take(Defects(ripple=ripple))
    periodic = any(has_fragile_pattern(plane, noise.typical(plane[::8])) for plane in planes)
    take(Defects(), periodic)
    columns, rows = has_stripes(planes), has_stripes(planes.mT)
    take(Defects(columns=columns, rows=rows))
    streaks = (has_streaks(planes.mT), has_streaks(planes))
    return replace(defects, ripple=ripple, columns=columns, rows=rows, streaks=streaks), periodic


def repaired(
    sample: Sample, noise: NoiseModel, defects: Defects, periodic: bool
) -> tuple[Survey, Defects]:
    """Take the defects and the periodic pattern out. Return those that do no harm, too."""
    raw = sample.patches.reshape(-1, *sample.patches.shape[-2:])
    planes, gaps = _finite(raw, noise)
    outliers = np.zeros(planes.shape, bool)
    for start in range(0, len(planes), step := max(1, _PIXELS // planes[0].size)):
        if (mended := mend(planes[start : start + step], noise, defects)[0]) is not None:
            outliers[start : start + step] = mended
    outliers &= np.isfinite(raw)
    repairs, safe = Repairs(int(outliers.sum())), spare_spots(defects, raw, planes, outliers)
    first: dict[str, Array] = {}
    for k, plane in enumerate(planes if periodic or has_lines(defects) else ()):
        patterns = take_patterns(plane, defects, periodic, None if gaps is None else gaps[k])
        repairs, first = repairs + Repairs.of(patterns), first or patterns
    safe = spare_patterns(safe, first)
    if gaps is not None:
        planes[gaps] = np.nan
    rest = replace(sample, patches=planes.reshape(sample.patches.shape))
    return Survey(rest, noise, defects, periodic, repairs, safe != defects), safe


def _finite(planes: Array, noise: NoiseModel) -> tuple[Array, Array | None]:
    """Return a copy with its gaps filled, and where they were."""
    planes = Model(couplings=(), alpha=1, weight=1, noise=noise).load(planes)
    return planes, fill_gaps(planes)
