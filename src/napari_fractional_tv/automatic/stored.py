"""Whether a stored choice suits the image, or the channel, that it is now applied to."""

import numpy as np

from ..assembly import frame_model
from ..defects.nodata import fill_gaps
from ..defects.periodic import has_fragile_pattern
from ..inputs.settings import Choice, Settings
from ..noise.level import local_level
from ..noise.model import NoiseModel, is_noisy, noise_unit
from ..support.work import Work
from ..tiling.threads import quietly
from . import check
from .sampling import Sample
from .start import USUAL_WIDTH, WEIGHT, trial_risk
from .survey import Survey, noise_of

#: The noise is measured anew only if the finest grain is off by more than this factor, which is
#: quick to see on one plane of this side.
SUSPECT_FACTOR, SUSPECT_SIDE = 1.25, 256
#: Noise that is stronger or weaker than the choice says by this factor draws a note. It has twice
#: or half the variance.
MISFIT_FACTOR = 2**0.5


def has_other_noise(found: Survey, choice: Choice, settings: Settings) -> Work[bool]:
    """Tell whether the noise of this image is far from that of a stored choice."""
    if quietly(_differs_in_strength, found.sample, choice.noise):
        return True
    # The check is of the noise model, so it uses a moderate setting whatever the choice's is.
    moderate = Choice(
        noise=choice.noise,
        weight=WEIGHT,
        alpha=choice.alpha,
        correction=choice.correction,
        blur=0.0,
    )
    model = frame_model(found.sample.volumes.shape[1:], moderate, Settings())
    risk = quietly(trial_risk, found, [False, False], USUAL_WIDTH, 0)
    solved = yield from risk.solve(model, settings.workers)
    verdict = yield from risk.verdict(model, solved, settings.workers)
    return check.failure(verdict) is not None


def has_pattern(sample: Sample) -> bool:
    """Tell whether the sample shows a periodic pattern that smoothing would erase."""
    first_plane = np.nan_to_num(sample.planes()[0])
    return has_fragile_pattern(first_plane, 0.0)


def _differs_in_strength(sample: Sample, stored: NoiseModel) -> bool:
    """Compare the stored noise with that of the sample: in a pixel, and in the slow waves.

    SURE cannot do this. Under too weak a model, it takes the rest of the noise for the specimen.
    """
    if not _is_beyond(_grain_over_model(sample, stored), SUSPECT_FACTOR):
        return False
    measured = noise_of(sample)
    if not is_noisy(measured):
        return True
    pixels = sample.planes(0)
    in_a_pixel = np.divide(measured.typical(pixels), stored.typical(pixels))
    in_slow_waves = in_a_pixel * noise_unit(measured) / noise_unit(stored)
    return _is_beyond(in_a_pixel, MISFIT_FACTOR) or _is_beyond(in_slow_waves, MISFIT_FACTOR)


def _grain_over_model(sample: Sample, noise: NoiseModel) -> float:
    planes = sample.planes(0)
    plane = planes[len(planes) // 2, None, :SUSPECT_SIDE, :SUSPECT_SIDE].copy()
    fill_gaps(plane)
    return float(np.median(local_level(plane, noise)))


def _is_beyond(ratio: float, factor: float) -> bool:
    return not 1 / factor < ratio < factor
