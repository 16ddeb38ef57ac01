"""Whether the frames of a movie may be denoised together, and what that is likely to gain."""

import numpy as np

from ..assembly import automatic_model
from ..defects.nodata import fill_gaps
from ..execution.region import solve_whole
from ..inputs.settings import Choice, Settings
from ..noise.filters import smooth
from ..noise.level import local_level
from ..noise.model import NoiseModel
from ..support.regions import Array
from ..support.work import Work
from .crops import draw_crops
from .sampling import DEEP, Sample

#: At least this part of the noise's variance must be new in each frame. With less, as in a running
#: average, what repeats is the noise.
FRESH = 0.45
#: That is measured in so many of the sample's volumes, on so many frames of this side.
VOLUMES, FRAMES, SIDE = 3, 4, 96
#: The width in pixels over which two frames are averaged to show their brightness.
MEAN_WIDTH = 2
#: The planes and the side of a crop for the trial, and the pixels in all crops.
TRIAL_DEPTH, TRIAL_SIDE, TRIAL_PIXELS = 4, 48, 75_000


def has_fresh_noise(sample: Sample, noise: NoiseModel) -> bool:
    """Tell whether consecutive frames differ by as much as independent noise would make them."""
    middle_plane = sample.volumes.shape[2] // 2
    runs = sample.volumes[:VOLUMES, :FRAMES, middle_plane, :SIDE, :SIDE].astype(np.float64)
    earlier = runs[:, :-1].reshape(-1, *runs.shape[2:])
    later = runs[:, 1:].reshape(-1, *runs.shape[2:])
    # Copies of a frame count once, and so say nothing here.
    differs = np.any(np.abs(later - earlier) > 0, axis=(1, 2))
    if not differs.any():
        return False
    earlier, later = earlier[differs], later[differs]

    mean = (later + earlier) / 2
    known = np.isfinite(mean)
    mean[~known] = np.nan
    fill_gaps(mean)
    # A frame with the same brightness, and with only the noise that is new.
    new_noise = np.where(known, (later - earlier) / np.sqrt(2), 0)
    level = local_level(smooth(mean, (MEAN_WIDTH, MEAN_WIDTH)) + new_noise, noise)
    return bool(np.mean(level[known] ** 2) > FRESH)


def trial(sample: Sample, choice: Choice, settings: Settings) -> Work[Array]:
    """Return the degrees of freedom frame by frame and across frames, on a few crops."""
    depth = TRIAL_DEPTH if choice.z_coupling else 1
    shape = (DEEP, depth, TRIAL_SIDE, TRIAL_SIDE)
    crops = draw_crops(sample.volumes, choice.noise, shape, TRIAL_PIXELS).pixels
    model = automatic_model(crops.shape, choice, Settings())
    _, report = yield from solve_whole(crops, model, settings.workers)
    return report.freedoms
