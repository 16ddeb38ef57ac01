"""Signs that the noise model has taken the specimen for noise, or has missed some noise."""

from dataclasses import dataclass

import numpy as np

from ..defects.repairs import Repairs
from ..messages.notes import Note
from ..noise.blocks import Blocks, cut_blocks
from ..noise.filters import smooth
from ..noise.model import NoiseModel, is_noisy, noise_power
from ..support.regions import Array
from .sampling import Sample

#: The pixels that are looked at. For a grain without any measured noise, fewer will do.
PIXELS, FEW_PIXELS = 300_000, 100_000

#: White noise changes direction at two in three pixels. Grain does so at a share between these:
#: a picture without noise at fewer, and a checkerboard at more.
GRAINY_TURNS = (0.4, 0.9)
#: With fewer pixels than this, the share says nothing.
MIN_TURNS = 200

#: Correlations of neighbours: the most that counts as none, the most that registering a stack
#: gives, and the least along fibres.
UNCORRELATED, INTERPOLATED, FIBROUS = 0.1, 0.45, 0.95
#: Correlated noise may be texture if it is this much of a plane's variance.
MOST_SHARE = 0.75
#: Or if its power in the first of these bands is this many times that in the second, as after a
#: blur of 1.3 pixels. The bands are rings of a 16 x 16 spectrum: periods of about 13 and 7 pixels.
COARSE, SLOW_RING, FAST_RING = 3.0, (2, 3), (4, 5.5)
#: A curved variance is looked up at the mean over this width, in pixels.
MEAN_WIDTH = 2

#: The side of the blocks in which calm parts are looked for, and their fewest and most.
SIDE, MIN_BLOCKS, BLOCK_PIXELS = 16, 12, 64_000
#: Bands of frequencies, as fractions of Nyquist's: where the specimen shows most, all but the
#: slowest, fine ones, and the finest, in the corner of the spectrum.
MIDDLE_BAND, WHOLE_BAND, FINE_BAND, FINEST_BAND = (0.15, 0.4), (0.1, 2), (0.7, 0.9), (1.0, 2)
#: The quantiles of the blocks' power that stand for the calmest and the next calmest parts.
CALMEST, NEXT_CALMEST = 0.08, 0.3
#: Darkness is taken to have the variance of this many photons, and no block under this share of
#: the usual power.
DARK_PHOTONS, MIN_VARIANCE_SHARE = 0.1, 1e-6
#: Something is left if the calmest parts of the image hold this many times the modelled noise.
LEFT = 3.0
#: That is a grain which rules the picture if it is this many times the modelled noise, and even:
#: the next calmest parts hold at most this many times as much.
RULES, EVEN = 6.0, 1.65
#: A grain that is far stronger is worth a note even if it is less even.
RULES_BY_FAR, NEARLY_EVEN = 60.0, 2.5
#: Noise is hidden if the calm parts' power still falls by this factor at the finest scales.
FALLING = 1.3
#: That does not matter if the noise is under this part of the image's range.
SLIGHT = 0.01

#: About so many of the slowest waves of stripes cannot be told from the specimen.
UNSURE_WAVES = 4
#: They are worth a note if they may make up this share of the variance of the picture.
BAND_SHARE = 1 / 3
#: That variance is taken from the means of squares with this side, which hold little noise.
PICTURE_SIDE = 16


def doubts_about(noise: NoiseModel, sample: Sample) -> list[Note]:
    """Return the cautions for a noise model on the image behind a repaired sample."""
    if not is_noisy(noise):
        return [Note("noise_unmeasured")] if is_grainy(sample) else []
    notes = []
    if may_be_texture(sample, noise):
        notes.append(Note("may_be_texture"))
    calm = _calm_parts(sample, noise)
    if calm is None or calm.calmest < LEFT:
        return notes
    if has_even_grain(calm):
        notes.append(Note("grain_left", deviation=calm.deviation()))
    elif hides_the_noise(calm):
        notes.append(Note("no_calm_parts"))
    return notes


def doubts_about_stripes(repairs: Repairs, sample: Sample) -> list[Note]:
    """Return a caution if what stays of the stripes of a repaired sample can rival its specimen."""
    height, width = sample.patches.shape[-2:]
    column_variance = repairs.sizes.get("columns", 0) ** 2
    row_variance = repairs.sizes.get("rows", 0) ** 2
    unsure = UNSURE_WAVES * (column_variance / width + row_variance / height)
    if not unsure or min(height, width) < 2 * PICTURE_SIDE:
        return []
    planes = sample.planes(PIXELS)
    whole = planes[:, height % PICTURE_SIDE :, width % PICTURE_SIDE :]
    squares = whole.reshape(-1, PICTURE_SIDE, width // PICTURE_SIDE, PICTURE_SIDE)
    means = squares.mean(axis=(1, 3), dtype=np.float64)
    means = means[np.isfinite(means)]
    return [Note("bands_may_stay")] if means.size and unsure > BAND_SHARE * means.var() else []


def is_grainy(sample: Sample) -> bool:
    """Tell whether pixels go up and down at random."""
    steps = np.diff(sample.planes(FEW_PIXELS))
    products = (steps[..., 1:] * steps[..., :-1]).ravel()
    products = products[np.isfinite(products)]
    if len(products) <= MIN_TURNS:
        return False
    fewest, most = GRAINY_TURNS
    return bool(fewest < np.mean(products < 0) < most)


def may_be_texture(sample: Sample, noise: NoiseModel) -> bool:
    """A grain may be texture if it is most of the picture, is fibrous, or is coarse in one plane.

    A grain that is white across the scan lines is not the work of any optics.
    """
    is_stack = sample.slabs.shape[1] > 1
    harmless = INTERPOLATED if is_stack else UNCORRELATED
    if noise.spectrum is None or min(noise.correlation) < harmless:
        return False
    is_fibrous = max(noise.correlation) > FIBROUS
    return is_fibrous or (_is_coarse(noise) and not is_stack) or _rules_the_picture(sample, noise)


def _is_coarse(noise: NoiseModel) -> bool:
    power = noise_power(noise, (SIDE, SIDE))
    radius = np.hypot(*np.indices(power.shape))

    def mean_in(low: float, high: float) -> float:
        return float(power[(low <= radius) & (radius < high)].mean())

    return mean_in(*SLOW_RING) > COARSE * mean_in(*FAST_RING)


def _rules_the_picture(sample: Sample, noise: NoiseModel) -> bool:
    pixels = sample.planes(PIXELS).astype(np.float64)
    means = smooth(pixels, (MEAN_WIDTH, MEAN_WIDTH)) if noise.curve else pixels
    variance = noise.variance(means)
    known = np.isfinite(pixels + variance)
    return bool(known.any() and variance[known].mean() > MOST_SHARE * pixels[known].var())


@dataclass
class CalmParts:
    """Blocks of an image, the calmest of which should show the modelled noise and little else."""

    blocks: Blocks
    #: Of the modelled noise: its variance in each block, and its power at each frequency.
    variance: Array
    spectrum: Array

    def __post_init__(self) -> None:
        middle = self._over_noise(MIDDLE_BAND)
        self.calmest, self.next_calmest = np.quantile(middle, [CALMEST, NEXT_CALMEST])
        self._is_calm = middle <= self.next_calmest

    def excess(self, band: tuple[float, float]) -> float:
        """Return the calm blocks' power in a band, over that of the modelled noise."""
        return float(self._over_noise(band)[self._is_calm].mean())

    def deviation(self) -> float:
        """Return the deviation of all the grain in the calm blocks, as an intensity."""
        variances = self._over_noise(WHOLE_BAND) * self.variance
        return float(np.sqrt(variances[self._is_calm].mean()) * self.blocks.unit)

    def _over_noise(self, band: tuple[float, float]) -> Array:
        low, high = band
        inside = (self.blocks.radius > low) & (self.blocks.radius < high)
        power = self.blocks.power[:, inside].mean(axis=1)
        return power / self.variance / self.spectrum[inside].mean()


def _calm_parts(sample: Sample, noise: NoiseModel) -> CalmParts | None:
    planes = sample.planes(PIXELS)
    if min(planes.shape[1:]) < 2 * SIDE:
        return None
    blocks = cut_blocks(planes[None], SIDE, most=BLOCK_PIXELS)
    if blocks is None or len(blocks.mean) < MIN_BLOCKS:
        return None
    variance = noise.variance(blocks.intensities) + DARK_PHOTONS * noise.gain**2
    least = MIN_VARIANCE_SHARE * np.median(blocks.power)
    variance = np.maximum(variance / blocks.unit**2, least)
    return CalmParts(blocks, variance, noise_power(noise, blocks.shape[1:]).ravel())


def has_even_grain(calm: CalmParts) -> bool:
    """Tell whether a grain that the model lacks lies evenly all over the picture."""
    excess = calm.excess(WHOLE_BAND)
    unevenness = NEARLY_EVEN if excess > RULES_BY_FAR else EVEN
    return bool(excess > RULES and calm.next_calmest < unevenness * calm.calmest)


def hides_the_noise(calm: CalmParts) -> bool:
    """Tell whether even the calm parts have detail at the finest scale, where noise is measured."""
    still_falling = calm.excess(FINE_BAND) > FALLING * calm.excess(FINEST_BAND)
    matters = np.median(calm.variance) > (SLIGHT * np.ptp(calm.blocks.mean)) ** 2
    return bool(still_falling and matters)
