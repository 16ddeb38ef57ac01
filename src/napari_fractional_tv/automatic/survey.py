"""What a sample holds besides specimen and noise, and its noise once that is out of the way.

The survey measures the noise, walks the table of defects, and repairs the sample. It measures the
noise again only if the repairs were large enough to have biased it.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..defects.evidence import Evidence, Plane
from ..defects.kinds import Defects, has_lines
from ..defects.memo import NO_MEMO, Memo
from ..defects.nodata import fill_gaps
from ..defects.outliers import OUTLIER_SIGMAS
from ..defects.repairs import Repairs, level_of, mend, take_pattern, take_patterns
from ..defects.table import PERIODIC, pixel_kinds, plane_kinds, stack_kinds
from ..noise.estimate import measure_noise
from ..noise.model import NoiseModel, is_noisy
from ..noise.stabilise import stabiliser_of
from ..restore.encoding import load
from ..support.regions import Array
from .removed import spare_patterns, spare_pixels
from .sampling import Sample, spread

#: A smaller plane shows no defects.
_MIN_SIDE = 8
#: Patterns are looked for in about so many pixels, and in a number of planes within these bounds.
_PATTERN_PIXELS, _MIN_PLANES, _MAX_PLANES = 300_000, 3, 5
#: So many pixels are mended at a time, which bounds the memory.
_MEND_PIXELS = 300_000
#: A pattern that all planes share shows only in a run of at least so many.
_MIN_RUN = 3
#: Outliers in this share of the pixels do not bias the measured noise.
_HARMLESS_OUTLIER_SHARE = 1e-4
#: Neither does a pattern with this part of the noise's deviation: it adds 0.5% to the variance.
_HARMLESS_PATTERN_RATIO = 0.07
#: One row in this many is enough to find the typical noise.
_ROW_STEP = 8
#: The height of a periodic pattern over its RMS. A sine has 1.4, and a lattice of spots has more.
_CREST_FACTOR = 3.0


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
    #: The patterns of a sample that is one plane. With it, `take_patterns` measures none again.
    memo: Memo = NO_MEMO


def noise_of(sample: Sample) -> NoiseModel:
    """Measure the noise of a sample as it is."""
    return measure_noise(sample.slabs, sample.along_z)


def survey(sample: Sample, given: NoiseModel | None = None) -> Survey:
    """Find and repair the defects. The noise is measured unless it is `given`."""
    noise = given or noise_of(sample)
    if not is_noisy(noise) or min(sample.patches.shape[-2:]) < _MIN_SIDE:
        return Survey(sample, noise, Defects())

    planes, gaps = _finite(sample.planes(), noise)
    defects, has_bad_pixels = _find_bad_pixels(planes, noise)

    chosen = _planes_for_patterns(planes)
    planes = planes[chosen]
    gaps = None if gaps is None else gaps[chosen]
    if has_bad_pixels:
        mend(planes, noise, defects)
    memo = Memo()
    settings = _find_patterns(Evidence(planes, noise, memo), gaps)
    periodic = settings.pop(PERIODIC)
    defects = _guarding_spikes(replace(defects, **settings))

    found = Survey(sample, noise, defects, periodic)
    if has_bad_pixels or periodic or has_lines(defects):
        found = _repair_safely(found, given, memo)
    return _with_shared_patterns(found)


def _find_bad_pixels(planes: Array, noise: NoiseModel) -> tuple[Defects, bool]:
    """Return the limits for each kind of bad pixel, and whether any pixel may exceed them."""
    level = level_of(planes, noise)
    settings: dict[str, Any] = {}
    has_bad_pixels = False
    for kind in pixel_kinds():
        limits, present = kind.find(planes, noise, level)
        settings.update(zip(kind.limits, limits, strict=True))
        has_bad_pixels |= present
    return Defects(**settings, keep_saturated=True, keep_shading=True), has_bad_pixels


def _planes_for_patterns(planes: Array) -> list[int]:
    wanted = np.clip(_PATTERN_PIXELS // planes[0].size, _MIN_PLANES, _MAX_PLANES)
    return spread(len(planes), int(wanted))


def _find_patterns(evidence: Evidence, gaps: Array | None) -> dict[str, Any]:
    """Return the setting of each kind of pattern. Each is taken out before the next is sought."""
    settings = {}
    kinds = plane_kinds()
    for kind in kinds:
        setting = settings[kind.name] = kind.find(evidence)
        if kind is not kinds[-1]:
            for index, pixels in enumerate(evidence.planes):
                plane = Plane(pixels, _gaps_of(gaps, index), memo=evidence.memo)
                take_pattern(plane, kind, setting)
    return settings


def _guarding_spikes(defects: Defects) -> Defects:
    """Look for spikes wherever stripes are removed. Strong stripes hide them from the survey."""
    along_y, along_x = defects.spikes
    return replace(defects, spikes=(along_y or defects.columns, along_x or defects.rows))


def _repair_safely(raw: Survey, given: NoiseModel | None, memo: Memo) -> Survey:
    """Repair the sample, without the repairs that do harm. Return it with its final noise."""
    sample, noise, periodic = raw.sample, raw.noise, raw.periodic
    found, safe = repaired(sample, noise, raw.defects, periodic, memo)
    biased = _has_biased_the_noise(found)

    if biased and PERIODIC in found.repairs.sizes:
        # The pattern was taken for noise so far, so the outliers are judged anew.
        noise = given or noise_of(found.sample)
        if is_noisy(noise):
            defects = _above_the_crests(found, noise)
            found, safe = repaired(sample, noise, defects, periodic, memo)
    elif biased and not found.harmful:
        noise = given or noise_of(found.sample)

    if found.harmful:
        found, _ = repaired(sample, found.noise, safe, periodic, memo)
        # Beside a periodic pattern, the repair took only what was left of that. It needs no note.
        found = replace(found, harmful=not periodic)
        noise = given or noise_of(found.sample)
    return replace(found, noise=noise)


def _has_biased_the_noise(found: Survey) -> bool:
    """Tell whether what was repaired was enough to have biased the noise that was measured."""
    if found.repairs.replaced > _HARMLESS_OUTLIER_SHARE * found.sample.patches.size:
        return True
    deviation = found.noise.typical(found.sample.planes(0)[:, ::_ROW_STEP])
    largest = max(found.repairs.sizes.values(), default=0)
    return largest > _HARMLESS_PATTERN_RATIO * deviation


def _above_the_crests(found: Survey, noise: NoiseModel) -> Defects:
    """Return the defects with a limit for outliers that a periodic pattern does not reach."""
    deviation = noise.typical(found.sample.planes(0)) or np.inf
    crests = _CREST_FACTOR * found.repairs.sizes[PERIODIC] / deviation
    limit = max(found.defects.outlier_limit, round(OUTLIER_SIGMAS + crests, 1))
    return replace(found.defects, outlier_limit=limit)


def _with_shared_patterns(found: Survey) -> Survey:
    """Add the kinds of pattern that all planes of the repaired sample share."""
    slabs = found.sample.slabs
    if slabs.shape[1] < _MIN_RUN:
        return found
    first, second = found.sample.far_apart()
    settings = {kind.name: kind.find(slabs, first, second) for kind in stack_kinds()}
    return replace(found, defects=replace(found.defects, **settings))


def repaired(
    sample: Sample, noise: NoiseModel, defects: Defects, periodic: bool, memo: Memo | None = None
) -> tuple[Survey, Defects]:
    """Take the defects and the periodic pattern out. Return those that do no harm, too."""
    raw = sample.patches.reshape(-1, *sample.patches.shape[-2:])
    is_one_plane = len(raw) == 1
    if memo is None:
        memo = Memo(recording=is_one_plane)
    planes, gaps = _finite(raw, noise)

    replaced = _mend_in_batches(planes, noise, defects) & np.isfinite(raw)
    repairs = Repairs(int(np.count_nonzero(replaced)))
    safe = spare_pixels(defects, raw, planes, replaced)

    first_patterns: dict[str, Array] = {}
    if periodic or has_lines(defects):
        for index, plane in enumerate(planes):
            patterns = take_patterns(plane, defects, periodic, _gaps_of(gaps, index), memo=memo)
            repairs += Repairs.of(patterns)
            first_patterns = first_patterns or patterns
    safe = spare_patterns(safe, first_patterns)

    if gaps is not None:
        planes[gaps] = np.nan
    rest = replace(sample, patches=planes.reshape(sample.patches.shape))
    kept_memo = memo.read_only() if is_one_plane else NO_MEMO
    return Survey(rest, noise, defects, periodic, repairs, safe != defects, kept_memo), safe


def _mend_in_batches(planes: Array, noise: NoiseModel, defects: Defects) -> Array:
    """Replace the bad pixels in place, and return where they were."""
    replaced = np.zeros(planes.shape, bool)
    step = max(1, _MEND_PIXELS // planes[0].size)
    for start in range(0, len(planes), step):
        batch = slice(start, start + step)
        mask, _ = mend(planes[batch], noise, defects)
        if mask is not None:
            replaced[batch] = mask
    return replaced


def _gaps_of(gaps: Array | None, index: int) -> Array | None:
    return None if gaps is None else gaps[index]


def _finite(planes: Array, noise: NoiseModel) -> tuple[Array, Array | None]:
    """Return a copy with its gaps filled, and where they were."""
    planes = load(planes, stabiliser_of(noise))
    return planes, fill_gaps(planes)
