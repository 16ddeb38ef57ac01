"""Hot and dead pixels and cosmic rays: what is sharper than any optics could make it.

Optics spill a part of a point's light into the pixels beside it. A fault of the detector does not.
Astronomers reject cosmic rays by the same sign (van Dokkum, PASP 113, 2001).
"""

import numpy as np

from ..noise.model import NoiseModel
from ..support.regions import Array
from .clumps import find_clumps
from .neighbours import Places, select
from .suspects import Suspects, find_suspects, screen

#: How far an outlier stands out, in deviations of the noise. Noise does so once in two million.
OUTLIER_SIGMAS = 5.0
#: The same where outliers are common, so that even a faint suspect is likely to be one.
COMMON_OUTLIER_SIGMAS = 3.6
#: The middle of a ray shows once its ends are gone. So many passes clear a ray of 6 pixels.
_MAX_PASSES = 4

#: The sharpest optics, a blur of half a pixel, give a point's neighbours this part of its height.
_OPTICAL_SPILL = 0.13
#: A spill is significant from so many standard errors on.
_SPILL_SIGMAS = 3.5
#: A slope of the specimen may pass for a spill of this part of the height. The allowance is larger
#: where outliers are common.
_SLOPE_SPILL, _COMMON_SLOPE_SPILL = 0.02, 0.08
#: The spill must lie so many standard errors under that of optics. Where outliers are common, the
#: doubt counts against the pixel.
_MARGIN_SIGMAS, _COMMON_MARGIN_SIGMAS = 2.5, -0.5
#: In deviations of the noise: the standard error of the mean of four sides over their background,
#: and of the spill across a ray.
_POINT_ERROR, _RAY_ERROR = 0.55, 0.75
#: Noise alone gives about this spill across a ray, since it is taken from absolute values.
_RAY_BIAS = 0.8
#: No neighbour of a single outlier has more than this part of its height, plus one deviation.
_MAX_NEIGHBOUR_SHARE = 0.4


def are_common(limit: float) -> bool:
    """Tell whether this limit is that of a detector with many outliers."""
    return limit < OUTLIER_SIGMAS


def mend_outliers(
    planes: Array,
    noise: NoiseModel,
    level: Array | None,
    limit: float,
    clump_limit: float | None,
) -> Array | None:
    """Replace the outliers of finite float planes in place. Return where they were, if anywhere.

    The limits are in deviations of the noise, and `level` is the local factor of uneven noise.
    Each entry along the first axis is treated by itself.
    """
    replaced = np.zeros(planes.shape, bool)
    if clump_limit is None:
        candidates = screen(planes, noise, level, limit)
    else:
        # A clump's pixel has two of its kind beside it, so the screen sees half of its height.
        candidates = screen(planes, noise, level, min(limit, clump_limit / 2))
        clumps = find_clumps(planes, candidates, noise, level, clump_limit)
        if clumps is not None:
            places, expected = clumps.pixels_above(clump_limit)
            planes[places] = expected
            replaced[places] = True

    for passes in range(1, _MAX_PASSES + 1):
        suspects = find_suspects(planes, candidates, noise, level, limit)
        if suspects is None:
            break
        outliers = too_sharp(suspects, are_common(limit))
        places = select(suspects.places, outliers)
        planes[places] = suspects.expected[outliers]
        replaced[places] = True

        has_bad_neighbour = suspects.neighbours[outliers].max(axis=1) > OUTLIER_SIGMAS
        unfinished = np.unique(places[0][has_bad_neighbour])
        if not len(unfinished) or passes == _MAX_PASSES:
            break
        candidates = _screen_again(planes, noise, level, limit, unfinished)
    return replaced if replaced.any() else None


def _screen_again(
    planes: Array, noise: NoiseModel, level: Array | None, limit: float, entries: Array
) -> Places:
    """Screen only some entries along the first axis."""
    their_level = None if level is None else level[entries]
    first, *others = screen(planes[entries], noise, their_level, limit)
    return entries[first], *others


def too_sharp(suspects: Suspects, common: bool) -> Array:
    """Tell which suspects are outliers.

    A faint one cannot be told from a faint sharp spot, and counts only where outliers are `common`.
    """
    return _is_point(suspects, common) | _is_ray(suspects, common)


def _is_point(suspects: Suspects, common: bool) -> Array:
    """A hot or dead pixel spills too little into its four sides."""
    spill = suspects.sides.mean(axis=1)
    margin = _COMMON_MARGIN_SIGMAS if common else _MARGIN_SIGMAS
    return (
        _has_no_tall_neighbour(suspects)
        & _is_insignificant(spill, _POINT_ERROR, suspects.height, common)
        & _is_less_than_optical(spill + margin * _POINT_ERROR, suspects.height)
    )


def _is_ray(suspects: Suspects, common: bool) -> Array:
    """A ray is short, and spills too little across its length.

    The higher of two opposite sides counts, since an edge has the background on one side too.
    """
    opposite_sides = np.abs(suspects.sides).reshape(-1, 2, 2)
    spill_by_axis = opposite_sides.max(axis=2)
    spill = spill_by_axis.min(axis=1) - _RAY_BIAS
    return (
        suspects.isolated
        & _is_insignificant(spill, _RAY_ERROR, suspects.height, common)
        & _is_less_than_optical(spill + _MARGIN_SIGMAS * _RAY_ERROR, suspects.height)
    )


def _has_no_tall_neighbour(suspects: Suspects) -> Array:
    """A pixel of a thin diagonal line has dark sides, but it is not single."""
    tallest = suspects.neighbours.max(axis=1)
    return tallest < _MAX_NEIGHBOUR_SHARE * suspects.height + 1


def _is_insignificant(spill: Array, error: float, height: Array, common: bool) -> Array:
    """Tell where noise or a slope explains the spill. Any real spill shows a real spot."""
    slope_share = _COMMON_SLOPE_SPILL if common else _SLOPE_SPILL
    return spill < np.maximum(_SPILL_SIGMAS * error, slope_share * height)


def _is_less_than_optical(spill: Array, height: Array) -> Array:
    """Tell where optics would have spilt more. The spill of a faint spot is lost in the noise."""
    return spill < _OPTICAL_SPILL * height
