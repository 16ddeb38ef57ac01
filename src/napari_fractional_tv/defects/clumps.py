"""Hot or dead pixels in clumps of up to 2 x 2, which shield each other from the test for one.

A clump is a square in which two or more pixels stand out, and which spills no light into the eight
pixels beside it. A sharp spot between the pixels fills such a square too, but it spills.
"""

from dataclasses import dataclass

import numpy as np

from ..noise.model import NoiseModel
from ..support.regions import Array
from .neighbours import Places, around, level_at, median, median_deviation, noise_deviation, select

#: The usual limit for the height of a clump, in deviations of the noise. From this height on, a
#: spot that is blurred by 0.55 pixels is seen to spill.
CLUMP_SIGMAS = 32.0
#: The limits that are tried. Those below the usual one are for detectors with many clumps.
_LIMITS = (8.0, 16.0, CLUMP_SIGMAS, 64.0, 128.0)
#: So many clumps together show a spill that is lost in the noise of each one.
_MIN_COMMON_COUNT = 12

#: The standard error of the spill, in deviations of the noise.
_SPILL_ERROR = 0.45
#: The spill of one clump, and that of all together, is significant from so many standard errors on.
_SPILL_SIGMAS, _JOINT_SPILL_SIGMAS = 3, 2
#: The specimen's own curvature may pass for a spill of this part of the height: as a rule, where
#: clumps are common, and in the mean of many, where it partly cancels.
_CURVATURE_SPILL, _COMMON_CURVATURE_SPILL, _JOINT_CURVATURE_SPILL = 0.01, 0.03, 0.005

#: A pixel of the square is a member if it stands out by so many deviations.
_MEMBER_SIGMAS = 4
#: The tallest member is less than this many times as tall as the lowest.
_MAX_HEIGHT_RATIO = 6
#: The pixels beside a clump differ by less than this part of its height.
_MAX_SIDE_RANGE = 0.7
#: A pixel with this part of the clump's height belongs to another clump, or to a line.
_TOUCHING_SHARE = 0.25
#: Another clump covers at most so many of the pixels beside this one.
_MAX_TOUCHING = 2
#: Turns the median absolute deviation of the background into its roughness. It is under the 1.48
#: of normal noise, so that plain noise seldom counts as texture.
_MAD_TO_ROUGHNESS = 1.2
#: The background is a mean of pixels that are clipped at so many deviations from their median.
_CLIP_SIGMAS = 4


def _ring(distance: int) -> Array:
    """Return the (Y, X) offsets, from a square's first pixel, of the outline at a distance."""
    side = 2 + 2 * distance
    offsets = np.indices((side, side)).reshape(2, -1)
    on_outline = np.isin(offsets, (0, side - 1)).any(axis=0)
    return offsets[:, on_outline] - distance


#: The square's own pixels, and the eight that share an edge with it.
_SQUARE = _ring(0)
_BESIDE = _ring(1)[:, np.isin(_ring(1), (0, 1)).any(axis=0)]
#: The pixels that give its background, and those that only a line through it would reach.
_BACKGROUND = _ring(2)
_FAR = _ring(4)
#: From a single pixel: four pixels outside every square that holds it.
_CORNERS = np.array([[-2, -2, 2, 2], [-2, 2, -2, 2]])


@dataclass(frozen=True)
class Clumps:
    """Squares of 2 x 2 pixels that stand out, and spill no light into their neighbours."""

    #: The first pixel of each square, and which of its four pixels stand out.
    places: Places
    members: Array
    #: What the pixels beside it say that it should be.
    expected: Array
    #: Over the background, in deviations of the noise: the members, and the pixels beside them.
    height: Array
    spill: Array

    def pixels_above(self, limit: float) -> tuple[Places, Array]:
        """Return the members of the clumps above `limit`, and the values that they should have."""
        tall = self.height > limit
        clump, member = np.nonzero(self.members & tall[:, None])
        *leading, y, x = select(self.places, clump)
        down, across = _SQUARE[:, member]
        return (*leading, y + down, x + across), self.expected[clump]


def find_clumps(
    planes: Array,
    candidates: Places,
    noise: NoiseModel,
    level: Array | None,
    limit: float | None = None,
) -> Clumps | None:
    """Return the clumps that hold any of the `candidates`, and that may be above `limit`."""
    common = limit is not None and limit < CLUMP_SIGMAS
    tall = _tall_enough(planes, candidates, noise, level, limit or _LIMITS[0])
    if not len(tall[0]):
        return None
    places = _squares_holding(tall, planes.shape)
    square = around(planes, places, _SQUARE, square=True)
    beside = around(planes, places, _BESIDE, square=True)
    if common:
        beside = _without_touching_clumps(planes, places, square, beside)

    even = _has_even_sides(square, beside)
    places = select(places, even)
    square = square[even]
    expected = beside[even].mean(axis=1)

    background, unit = _background(planes, places, noise, level)
    unit *= np.where(square.mean(axis=1) > background, 1, -1)  # this turns dead pixels over
    heights = (square - background[:, None]) / unit[:, None]
    spill = (expected - background) / unit
    members = heights > _MEMBER_SIGMAS
    member_count = np.maximum(members.sum(axis=1), 1)
    height = np.sum(heights * members, axis=1) / member_count

    keep = _has_several_members(members)
    keep &= _has_one_sign(heights)
    keep &= _has_similar_members(heights, members)
    keep &= _spills_nothing(spill, height, common)
    return Clumps(
        places=select(places, keep),
        members=members[keep],
        expected=expected[keep],
        height=height[keep],
        spill=spill[keep],
    )


def _tall_enough(
    planes: Array, candidates: Places, noise: NoiseModel, level: Array | None, limit: float
) -> Places:
    """Return the candidates that have half of the limit's height by a rough, cheap measure."""
    if not len(candidates[0]):
        return candidates
    background = median(around(planes, candidates, _CORNERS))
    deviation = np.sqrt(noise.variance(background))
    threshold = limit / 2 * deviation * level_at(level, candidates)
    return select(candidates, np.abs(planes[candidates] - background) > threshold)


def _squares_holding(pixels: Places, shape: tuple[int, ...]) -> Places:
    """Return the first pixel of each square that holds one of these pixels, once."""
    *leading, y, x = (index[:, None] for index in pixels)
    top = np.clip(y - _SQUARE[0], 0, shape[-2] - 2)
    left = np.clip(x - _SQUARE[1], 0, shape[-1] - 2)
    flat = np.ravel_multi_index((*leading, top, left), shape)
    return np.unravel_index(np.unique(flat), shape)


def _without_touching_clumps(planes: Array, places: Places, square: Array, beside: Array) -> Array:
    """Return the pixels `beside` each square, with those of another clump set to the median."""
    usual = median(beside)[:, None]
    mean_height = square.mean(axis=1, keepdims=True) - usual
    touching = (beside - usual) / mean_height > _TOUCHING_SHARE
    few_touch = touching.sum(axis=1) <= _MAX_TOUCHING

    peak_height = np.abs(square - usual).max(axis=1)
    is_clump = few_touch & _ends_nearby(planes, places, peak_height)
    return np.where(touching & is_clump[:, None], usual, beside)


def _ends_nearby(planes: Array, places: Places, height: Array) -> Array:
    """Tell where what touches a square is small. A line would reach further out."""
    far = around(planes, places, _FAR, square=True)
    return np.ptp(far, axis=1) < _TOUCHING_SHARE * height


def _has_even_sides(square: Array, beside: Array) -> Array:
    """On an edge or a line, bright and dark sides can cancel and look like no spill."""
    differences = square - beside.mean(axis=1, keepdims=True)
    height = np.abs(differences).max(axis=1, initial=0)
    return np.ptp(beside, axis=1) < _MAX_SIDE_RANGE * height


def _background(
    planes: Array, places: Places, noise: NoiseModel, level: Array | None
) -> tuple[Array, Array]:
    """Return the background of each square, and the deviation of its noise or its texture."""
    outline = around(planes, places, _BACKGROUND, square=True)
    middle = median(outline)
    deviation = noise_deviation(noise, middle) * level_at(level, places)
    roughness = _MAD_TO_ROUGHNESS * median_deviation(outline, middle)
    unit = np.maximum(deviation, roughness)
    # A clipped mean, since the median of a few photons is 0.
    reach = _CLIP_SIGMAS * unit
    clipped = np.clip(outline.T, middle - reach, middle + reach)
    return clipped.mean(axis=0), unit


def _has_several_members(members: Array) -> Array:
    """A single pixel is left to the test for outliers, which knows the spill of a single one."""
    return members.sum(axis=1) > 1


def _has_one_sign(heights: Array) -> Array:
    """A clump is hot or dead. Bright and dark pixels side by side are texture."""
    return heights.min(axis=1, initial=0) > -_MEMBER_SIGMAS


def _has_similar_members(heights: Array, members: Array) -> Array:
    """A sharp spot lights one or two pixels of a square, and spills a little into the others."""
    tallest = heights.max(axis=1, initial=0)
    lowest = np.where(members, heights, np.inf).min(axis=1)
    return tallest < _MAX_HEIGHT_RATIO * lowest


def _spills_nothing(spill: Array, height: Array, common: bool) -> Array:
    """Tell where noise or the specimen's curvature explains the spill."""
    curvature = _COMMON_CURVATURE_SPILL if common else _CURVATURE_SPILL
    allowed = np.maximum(_SPILL_SIGMAS * _SPILL_ERROR, curvature * height)
    return np.abs(spill) < allowed


def find_clump_limit(clumps: Clumps | None) -> float:
    """Return the lowest limit above which the clumps of a sample are no spots."""
    if clumps is None:
        return CLUMP_SIGMAS
    for limit in _LIMITS:
        tall = clumps.height > limit
        if _too_few_to_tell(limit, tall.sum()):
            continue
        if _spill_nothing_together(clumps.spill[tall], clumps.height[tall]):
            return limit
    well_above_all = float(np.ceil(2 * clumps.height.max()))
    return max(_LIMITS[-1], well_above_all)


def _too_few_to_tell(limit: float, count: int) -> bool:
    """Below the usual limit, a few faint spots would pass for clumps."""
    return limit < CLUMP_SIGMAS and count < _MIN_COMMON_COUNT


def _spill_nothing_together(spill: Array, height: Array) -> bool:
    """Tell by a z-test whether the sum of the spills is no more than chance or curvature gives."""
    by_chance = _JOINT_SPILL_SIGMAS * _SPILL_ERROR * np.sqrt(len(spill))
    by_curvature = _JOINT_CURVATURE_SPILL * height.sum()
    return bool(spill.sum() <= max(by_chance, by_curvature))
