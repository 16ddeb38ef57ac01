"""Whether a coloured spectrum is the specimen's, where the likelihood cannot tell.

An even texture and correlated noise can have the very same spectrum. They differ in three ways:

- A raw image has the detector's white floor under its specimen, while whatever smoothed the noise
  has damped that floor too.
- Light adds up to bright specks, so a dense specimen is skewed, while noise of more than a photon
  or two is nearly symmetric.
- Noise has a separable spectrum, and a slanted specimen does not.
"""

from dataclasses import replace

import numpy as np

from .blocks import SIDE, Blocks
from .curve import Curve
from .filters import MEDIAN_SQUARE
from .fit import Fit
from .model import neighbour_correlation

#: A free spectrum is trusted if it leaves this share of the blocks without detail of the specimen.
MIN_EMPTY_SHARE = 0.6
#: The share of the noise's power that may differ from a product of one curve for each axis.
MAX_INSEPARABLE_SHARE = 0.2

#: A floor is the detector's if it has this many times the power of rounding. Rounding leaves a
#: white floor too, but it may have come after the noise was smoothed.
MIN_FLOOR_OVER_ROUNDING = 3.0
#: Four rings of frequencies, in steps of an 8 x 8 block: the top and the foot of a specimen's hill,
#: and the near and the far part of the floor.
_HILL_TOP, _HILL_FOOT, _NEAR_FLOOR, _FAR_FLOOR = (2, 3), (4, 5), (5.5, 7), (7.5, 12)
#: The hill falls by more than the first factor, and the floor by less than the second. A blur that
#: falls so fast at first falls faster still further out.
MIN_HILL_FALL, MAX_FLOOR_FALL = 3.0, 2.5

#: Ranks among the frequencies of one plane: the quietest, and others to compare them with.
_QUIETEST, _NEXT_QUIETEST = (0, 4), (6, 14)
#: There is a floor if those others are within this factor of the quietest.
MAX_FLOOR_SPREAD = 1.45
#: No blur that leaves a floor puts the mean power this far above it.
MAX_NOISE_OVER_FLOOR = 6.0
#: Noise whose floor does not show has at most this part of the quietest frequencies' power.
HIDDEN_NOISE_SHARE = 0.25
#: A grain is skewed from this `Blocks.skew` on, which is about that of one photon.
MIN_SPECIMEN_SKEW = 0.25
#: Optics give neighbouring pixels at least this correlation, along both axes.
MIN_OPTICAL_CORRELATION = 0.2
#: The correlation after a blur of 0.7 pixels. A finer grain is more likely speckle than a specimen.
MAX_SPECKLE_CORRELATION = 0.62
#: A skewed grain is noise on a picture if the blocks' means vary this many times as much as the
#: grain explains. A grain as fine as speckle needs less.
MIN_PICTURE_CONTRAST, MIN_CONTRAST_UNDER_SPECKLE = 20.0, 4.0


def is_oblique(fit: Fit) -> bool:
    """Tell whether a free spectrum is that of slanted fibres, or of the tracks in a kymograph.

    Scanning and resampling treat each axis by itself, and so leave a separable spectrum. One that
    is not separable still is noise if enough empty blocks show it.
    """
    power = fit.spectrum.power
    shares = power.reshape(fit.blocks.shape[1:]) / power.sum()
    separable = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    inseparable_share = np.abs(shares - separable).sum() / 2  # the total variation distance
    return bool(inseparable_share > MAX_INSEPARABLE_SHARE and fit.empty_share < MIN_EMPTY_SHARE)


def is_hill_on_floor(fit: Fit) -> bool:
    """Tell whether the spectrum of 8 x 8 blocks falls steeply at first, and then hardly at all.

    That is a faint, even specimen on the detector's white noise, such as neuropil in dim light.
    It says nothing of a volume, whose interpolated planes leave a floor of their own.
    """
    far_floor = _mean_power(fit, _FAR_FLOOR)
    has_hill = _mean_power(fit, _HILL_TOP) > MIN_HILL_FALL * _mean_power(fit, _HILL_FOOT)
    has_floor = _mean_power(fit, _NEAR_FLOOR) < MAX_FLOOR_FALL * far_floor
    floor_variance = far_floor * fit.curve.at(fit.blocks.mean).mean()
    return has_hill and has_floor and _exceeds_rounding(floor_variance, fit.blocks)


def noise_variance_cap(fit: Fit) -> float | None:
    """Return the most variance that the noise can have, if the fitted grain is a dense specimen.

    Return None if the grain may be noise. Return infinity for a specimen on a visible floor,
    because a fit of white noise finds that floor by itself. The blocks must have a side of 8.
    """
    blocks = fit.blocks
    table = fit.spectrum.power.reshape(blocks.shape)
    correlation = min(neighbour_correlation(table))
    if correlation < MIN_OPTICAL_CORRELATION:
        return None
    quietest = _power_at_ranks(blocks, _QUIETEST)
    if not _exceeds_rounding(quietest, blocks):
        return None

    floor_shows = _power_at_ranks(blocks, _NEXT_QUIETEST) < MAX_FLOOR_SPREAD * quietest
    if floor_shows:
        return np.inf if _towers_over(fit, quietest) else None
    is_skewed = abs(blocks.skew) > MIN_SPECIMEN_SKEW
    if is_skewed and not _lies_on_a_picture(fit, correlation):
        return HIDDEN_NOISE_SHARE * quietest
    return None


def capped(fit: Fit, variance_cap: float) -> Fit:
    """Return a fit whose curve is lowered until the median block has at most this variance."""
    scale = min(1.0, variance_cap / _median_variance(fit))
    lowered = Curve(fit.curve.knots, scale * fit.curve.variances)
    return replace(fit, curve=lowered)


def _towers_over(fit: Fit, floor: float) -> bool:
    """Tell whether the grain is too strong to be smoothed noise with this floor."""
    grain_variance = _median_variance(fit) * fit.spectrum.power.mean()
    return bool(grain_variance > MAX_NOISE_OVER_FLOOR * floor)


def _lies_on_a_picture(fit: Fit, correlation: float) -> bool:
    """Tell whether the image shows more than the grain. If not, the grain is what was imaged."""
    power = fit.spectrum.power
    explained_by_grain = _median_variance(fit) * power[0] / len(power)
    contrast = fit.blocks.mean.var() / explained_by_grain
    if correlation < MAX_SPECKLE_CORRELATION:
        return bool(contrast > MIN_CONTRAST_UNDER_SPECKLE)
    return bool(contrast > MIN_PICTURE_CONTRAST)


def _exceeds_rounding(floor: float, blocks: Blocks) -> bool:
    """Tell whether a floor with this variance is more than quantisation would leave."""
    return bool(floor > MIN_FLOOR_OVER_ROUNDING * blocks.rounding_variance)


def _median_variance(fit: Fit) -> float:
    """Return the median over the blocks of the curve's variance."""
    return float(np.median(fit.curve.at(fit.blocks.mean)))


def _mean_power(fit: Fit, ring: tuple[float, float]) -> float:
    """Return the mean of the fitted spectrum in a ring of frequencies."""
    inner, outer = ring
    index = SIDE * fit.blocks.radius
    in_ring = (inner <= index) & (index < outer)
    return float(fit.spectrum.power[in_ring].mean())


def _power_at_ranks(blocks: Blocks, ranks: tuple[int, int]) -> float:
    """Return the typical block's variance at these ranks of the frequencies, from the quietest."""
    ordered = np.sort(blocks.median_power)[1:]  # Frequency 0 has no power, and comes first.
    variances = ordered / MEDIAN_SQUARE
    first, last = ranks
    depth = blocks.shape[0]
    return float(variances[first * depth : last * depth].mean())
