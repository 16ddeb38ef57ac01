"""The limits for outliers that suit a sample, and the check of what they replaced."""

import numpy as np
from scipy.special import ndtri

from ..noise.filters import grain
from ..noise.model import NoiseModel
from ..noise.stabilise import stabiliser_of
from ..support.regions import Array
from .clumps import find_clump_limit, find_clumps
from .neighbours import SIDES, around, median, select
from .outliers import COMMON_OUTLIER_SIGMAS, OUTLIER_SIGMAS, mend_outliers, too_sharp
from .periodic import has_peaks
from .suspects import Suspects, find_suspects, laplacian, screen

#: A limit that no pixel reaches.
UNREACHABLE_SIGMAS = 1e12
#: Suspects are counted from this height on. It lies under the usual limit, so none is missed.
_SURVEY_SIGMAS = 4.5

#: The median size of the Laplacian of unit white noise: a pixel less the mean of four others.
_MEDIAN_LAPLACIAN = float(ndtri(0.75) * np.sqrt(1 + 1 / 4))
#: The noise is understated if the pixels vary this many times as much. Texture explains less.
_MIN_UNDERSTATEMENT = 1.5
#: So many planes, and so many rows of each, are enough to see that.
_CHECKED_PLANES, _CHECKED_ROWS = 4, 64

#: Outliers are common if there are more than this number plus this share of the pixels, which is
#: well over what noise gives; and if they make up this share of the suspects.
_COMMON_COUNT, _COMMON_SHARE_OF_PIXELS, _COMMON_SHARE_OF_SUSPECTS = 8, 1.5e-4, 0.4
#: They are common too if so many plain ones lie under the usual limit, and are this share of the
#: suspects there. Noise gives no plain ones, and a sharp picture gives all kinds.
_MIN_PLAIN_COUNT, _MIN_PLAIN_SHARE = 4, 0.7

#: The sharpness of a picture is the size that this share of its finest grain exceeds.
_TAIL_SHARE = 0.001
#: Noise has a sharpness of 3.3 deviations. A picture with more than this has sharp points.
_MAX_NOISE_TAIL = 4.2
#: An outlier must then stand out by this many times the sharpness.
_TAIL_MULTIPLE = 3

#: How often true outliers may pass for spots, once they are replaced.
FALSE_ALARM_RATE = 1e-3
#: Outliers leave some neighbour dark. Optics give each more than this part of a spot's height.
_MIN_SPOT_SPILL = 0.04
#: The replaced pixels above this quantile of height are judged, since they show a spill best.
_TALL_QUANTILE = 0.8
#: A spot has faded into its background at this distance, in pixels.
_BACKGROUND_DISTANCE = 3
#: So few pixels may line up by chance, and form no lattice.
_MAX_CHANCE_LATTICE = 16


def find_limits(
    planes: Array, noise: NoiseModel, level: Array | None
) -> tuple[tuple[float, float], bool]:
    """Return the limits for pixels and for clumps in finite planes, and whether any may be bad."""
    limit = OUTLIER_SIGMAS
    if level is None:
        limit = round(limit * _understatement(planes, noise), 1)

    candidates = screen(planes, noise, level, _SURVEY_SIGMAS)
    clumps = find_clumps(planes, candidates, noise, level)
    clump_limit = find_clump_limit(clumps)
    has_clumps = clumps is not None and bool(np.any(clumps.height > clump_limit))

    suspects = find_suspects(planes, candidates, noise, level, _SURVEY_SIGMAS)
    if suspects is None:
        return (limit, clump_limit), has_clumps
    if limit == OUTLIER_SIGMAS and _outliers_abound(suspects, planes.size):
        return (COMMON_OUTLIER_SIGMAS, clump_limit), True
    if not too_sharp(suspects, common=False).any():
        return (limit, clump_limit), has_clumps

    mended = planes.copy()
    mend_outliers(mended, noise, level, OUTLIER_SIGMAS, clump_limit)
    limit = max(limit, _limit_for_sharp_picture(mended, noise, level))
    if limit == OUTLIER_SIGMAS and _plain_outliers_remain(mended, noise, level):
        return (COMMON_OUTLIER_SIGMAS, clump_limit), True
    return (limit, max(clump_limit, limit)), True


def _understatement(planes: Array, noise: NoiseModel) -> float:
    """Return the factor by which the noise exceeds its model, or 1. A given model may be wrong."""
    values = stabiliser_of(noise).forward(planes[:_CHECKED_PLANES, :_CHECKED_ROWS])
    factor = float(np.median(np.abs(laplacian(values)))) / _MEDIAN_LAPLACIAN
    return factor if factor > _MIN_UNDERSTATEMENT else 1.0


def _outliers_abound(suspects: Suspects, pixels: int) -> bool:
    """Count the outliers without judging any one of them.

    The sides of an outlier lie below the background half of the time, and those of a real spot
    hardly ever.
    """
    below_background = suspects.sides.mean(axis=1) < 0
    outliers = 2 * np.count_nonzero(below_background)
    over_chance = outliers > _COMMON_COUNT + _COMMON_SHARE_OF_PIXELS * pixels
    over_spots = outliers > _COMMON_SHARE_OF_SUSPECTS * len(suspects.height)
    return bool(over_chance and over_spots)


def _plain_outliers_remain(mended: Array, noise: NoiseModel, level: Array | None) -> bool:
    """Tell whether the usual limit has left pixels that are far too sharp for noise or a spot.

    That happens under about one photon a pixel. A hot pixel of ten photons then towers over its
    neighbours, but the stabilised values make little of it.
    """
    candidates = screen(mended, noise, level, COMMON_OUTLIER_SIGMAS)
    suspects = find_suspects(mended, candidates, noise, level, COMMON_OUTLIER_SIGMAS)
    if suspects is None:
        return False
    plain = too_sharp(suspects, common=False)
    return bool(plain.sum() >= _MIN_PLAIN_COUNT and plain.mean() > _MIN_PLAIN_SHARE)


def _limit_for_sharp_picture(mended: Array, noise: NoiseModel, level: Array | None) -> float:
    """Return a limit above the picture's own sharpest points, or 0 if it has none.

    A photograph, or a specimen under large pixels, has true points as sharp as outliers. They are
    still there when the outliers are gone.
    """
    finest = np.abs(grain(stabiliser_of(noise).forward(mended)))
    if level is not None:
        finest = finest / level[..., 1:-1, 1:-1]
    if np.count_nonzero(finest > _MAX_NOISE_TAIL) <= _TAIL_SHARE * finest.size:
        return 0.0
    sharpness = float(np.quantile(finest, 1 - _TAIL_SHARE))
    return round(_TAIL_MULTIPLE * sharpness, 1)


def replaced_the_specimen(raw: Array, mended: Array, replaced: Array) -> bool:
    """Tell whether the pixels that were `replaced` in planes ``(N, Y, X)`` were no outliers."""
    if not replaced.any():
        return False
    return _spill_like_spots(raw, mended, replaced) or _form_a_lattice(replaced)


def _spill_like_spots(raw: Array, mended: Array, replaced: Array) -> bool:
    """Tell by a sign test whether most of the tall ones light all four of their sides."""
    places = np.nonzero(replaced)
    changes = np.abs(raw[places] - mended[places])
    places = select(places, changes >= np.quantile(changes, _TALL_QUANTILE))

    background = median(around(mended, places, _BACKGROUND_DISTANCE * SIDES))[:, None]
    height = raw[places][:, None] - background
    sides = around(raw, places, SIDES) - background
    least_spill = np.min(sides / height, axis=1)
    votes = np.sign(np.nan_to_num(least_spill - _MIN_SPOT_SPILL))
    by_chance = -ndtri(FALSE_ALARM_RATE) * np.sqrt(len(votes))
    return bool(votes.sum() > by_chance)


def _form_a_lattice(replaced: Array) -> bool:
    """Outliers lie at random, so their mask has no peak in its spectrum."""
    counts = replaced.sum(axis=(1, 2))
    if counts.sum() <= _MAX_CHANCE_LATTICE:
        return False
    fullest = replaced[np.argmax(counts)]
    return has_peaks(fullest.astype(np.float64))
