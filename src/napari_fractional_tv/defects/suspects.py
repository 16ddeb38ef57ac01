"""Pixels that stand out from their surroundings. `outliers.py` judges them.

A cheap screen of every pixel gives candidates. Only those are measured against their neighbours.
"""

from dataclasses import dataclass

import numpy as np

from ..noise.model import NoiseModel
from ..noise.stabilise import stabiliser_of
from ..support.regions import Array
from .neighbours import (
    SIDES,
    Places,
    around,
    level_at,
    median,
    median_deviation,
    noise_deviation,
    ring,
    select,
)

#: A smaller plane has no room for the neighbours that a pixel is compared with.
_MIN_SIDE = 5
#: The screen takes this part of the limit, since its estimate of the background is noisier.
_SCREEN_MARGIN = 0.85
#: The pixels that are screened at a time, so that the work stays in the processor's cache.
_SCREEN_PIXELS = 2**16
#: On a smooth hill the next pixel has more than this part of the height, along Y and along X.
_HILL_SHOULDER = 0.4
#: The standard deviation of normal noise over its median absolute deviation, rounded.
_MAD_TO_SIGMA = 1.5
#: The mean of two pixels spreads 0.7 times as far as one. If pairs spread over this many times as
#: far as single pixels, other outliers have spoilt them.
_MAX_PAIR_SPREAD = 2
#: The nearest pixels are spoilt if they differ from the background by this part of the suspect's
#: height, or by so many times the spread of the pixels further out.
_SPOILT_SHARE, _SPOILT_SPREADS = 0.15, 3
#: Rays are shorter than these distances, in pixels. A line that reaches them all is the specimen's.
_LINE_RADII = (3, 5, 7)
#: A line pierces a ring if it stands out there by this part of the suspect's height.
_PIERCING_SHARE = 0.3
#: A straight line runs on if it stays within this part of the suspect's height.
_RUNNING_SHARE = 0.4

#: The positions in `ring(1)` of the pixels above, below, left and right.
_SIDE_POSITIONS = [1, 6, 3, 4]
#: The directions of the grid: the two diagonals, Y and X.
_DIRECTIONS = ring(1)[:, :4]
#: Offsets at each of `_LINE_RADII`, both ways, along each direction.
_STAR = np.hstack([way * radius * _DIRECTIONS for radius in _LINE_RADII for way in (-1, 1)])


@dataclass(frozen=True)
class Suspects:
    """Pixels that stand out. Dips are turned over, so that all heights are positive."""

    places: Places
    #: What the neighbours say that the pixel should be.
    expected: Array
    #: Over the background, in deviations of the noise: the pixel, and its eight neighbours.
    height: Array
    neighbours: Array
    #: Whether it is no part of a longer line.
    isolated: Array

    @property
    def sides(self) -> Array:
        """The heights of the neighbours above, below, left and right."""
        return self.neighbours[:, _SIDE_POSITIONS]


def laplacian(values: Array) -> Array:
    """Return each value less the mean of its four neighbours, which are mirrored at the borders."""
    total = np.empty(values.shape, values.dtype)
    above = values[..., :-2, :]
    below = values[..., 2:, :]
    np.add(above, below, out=total[..., 1:-1, :])
    total[..., 0, :] = 2 * values[..., 1, :]
    total[..., -1, :] = 2 * values[..., -2, :]
    first_column = total[..., 0] + values[..., 1] + values[..., 1]
    last_column = total[..., -1] + values[..., -2] + values[..., -2]

    # One long line is much quicker than many rows. It spoils only the first and the last column.
    line = total.reshape(-1)
    line_values = values.reshape(-1)
    line[1:] += line_values[:-1]
    line[:-1] += line_values[1:]
    total[..., 0] = first_column
    total[..., -1] = last_column

    total *= -1 / 4
    total += values
    return total


def screen(planes: Array, noise: NoiseModel, level: Array | None, limit: float) -> Places:
    """Return the pixels that may stand out by `limit` deviations of the noise."""
    standing = np.zeros(planes.shape, bool)
    if min(planes.shape[-2:]) >= _MIN_SIDE:
        stabiliser = stabiliser_of(noise)
        step = max(1, _SCREEN_PIXELS // planes[0].size)
        for start in range(0, len(planes), step):
            part = slice(start, start + step)
            excess = laplacian(stabiliser.forward(planes[part]))
            threshold = _SCREEN_MARGIN * limit * (1 if level is None else level[part])
            standing[part] = np.abs(excess, out=excess) > threshold
    return np.unravel_index(np.flatnonzero(standing), planes.shape)


def find_suspects(
    planes: Array, candidates: Places, noise: NoiseModel, level: Array | None, limit: float
) -> Suspects | None:
    """Return those of the `candidates` that do stand out by `limit`, if there are any."""
    if not len(candidates[0]):
        return None
    places = select(candidates, ~_tops_a_hill(planes, candidates))
    if not len(places[0]):
        return None
    values = planes[places].astype(np.float64)
    near = around(planes, places, ring(1))
    far = around(planes, places, ring(2))
    expected, background, spread = _surroundings(values, near, far)

    deviation = noise_deviation(noise, expected)
    scale = _raised_by_texture(level_at(level, places), spread / deviation)
    stabiliser = stabiliser_of(noise)
    sign = np.sign(values - expected)
    difference = stabiliser.forward(values) - stabiliser.forward(expected)
    standing = sign * difference / scale > limit
    if not standing.any():
        return None

    places = select(places, standing)
    unit = (sign * deviation * scale)[standing]
    background = background[standing]
    height = (values[standing] - background) / unit
    neighbours = (near[standing] - background[:, None]) / unit[:, None]
    on_line = _pierces_every_ring(planes, places, unit, height)
    on_line |= _runs_straight_on(planes, places, unit, height)
    return Suspects(places, expected[standing], height, neighbours, ~on_line)


def _tops_a_hill(planes: Array, places: Places) -> Array:
    """Tell which pixels are merely the top of a smooth hill, along both Y and X."""
    beside = _mean_by_axis(around(planes, places, SIDES))
    further = _mean_by_axis(around(planes, places, 2 * SIDES))
    shoulder = np.abs(beside - further)
    height = np.abs(planes[places][:, None] - further)
    return np.all(shoulder >= _HILL_SHOULDER * height, axis=1)


def _mean_by_axis(sides: Array) -> Array:
    """Return the mean of the pixels above and below, and of those left and right."""
    return sides.reshape(-1, 2, 2).mean(axis=-1)


def _surroundings(values: Array, near: Array, far: Array) -> tuple[Array, Array, Array]:
    """Return what each pixel should be, its background, and the spread of the pixels around it.

    The mean of two opposite pixels is blind to a slope, and a straight ray spoils few such pairs.
    """
    near_pairs = _opposite_means(near)
    far_pairs = _opposite_means(far)
    all_pairs = np.hstack([near_pairs, far_pairs])
    pair_spread = _MAD_TO_SIGMA * median_deviation(all_pairs, median(all_pairs))
    far_median = median(far)
    far_spread = _MAD_TO_SIGMA * median_deviation(far, far_median)

    spoilt = _pairs_are_spoilt(pair_spread, far_spread)
    background = np.where(spoilt, far_median, median(far_pairs))
    spread = np.where(spoilt, _MAX_PAIR_SPREAD * far_spread, pair_spread)

    nearest = median(near_pairs)
    spoilt = _nearest_are_spoilt(nearest - background, values - background, far_spread)
    expected = np.where(spoilt, background, nearest)
    return expected, background, spread


def _opposite_means(outline: Array) -> Array:
    half = outline.shape[1] // 2
    sums = outline + outline[:, ::-1]
    return sums[:, :half] / 2


def _pairs_are_spoilt(pair_spread: Array, far_spread: Array) -> Array:
    """A bent ray, or outliers side by side, spoil many pairs but few of the pixels further out."""
    return pair_spread > _MAX_PAIR_SPREAD * far_spread


def _nearest_are_spoilt(rise: Array, height: Array, far_spread: Array) -> Array:
    """Tell where the nearest pixels are outliers too, and cannot give the replacement."""
    allowed = np.minimum(_SPOILT_SHARE * np.abs(height), _SPOILT_SPREADS * far_spread)
    return np.abs(rise) > allowed


def _raised_by_texture(level: Array | float, roughness: Array) -> Array:
    """In a rough specimen, a pixel must stand out from the texture and not just from the noise."""
    return np.maximum(level, roughness)


def _pierces_every_ring(planes: Array, places: Places, unit: Array, height: Array) -> Array:
    """Tell which pixels lie on a long line, straight or bent.

    A slope raises a whole side of a ring. A line raises a few pixels over the upper quartile.
    """
    pierces = np.ones(len(height), bool)
    for radius in _LINE_RADII:
        outline = around(planes, places, ring(radius)) / unit[:, None]
        outline.sort(axis=1)
        upper_quartile = outline[:, outline.shape[1] * 3 // 4]
        pierces &= outline[:, -1] - upper_quartile >= _PIERCING_SHARE * height
    return pierces


def _runs_straight_on(planes: Array, places: Places, unit: Array, height: Array) -> Array:
    """Tell which pixels lie on a straight line. Beside a broad structure it pierces no ring."""
    changes = around(planes, places, _STAR) - planes[places][:, None]
    alike = np.abs(changes / unit[:, None]) < _RUNNING_SHARE * height[:, None]
    by_direction = alike.reshape(len(height), -1, _DIRECTIONS.shape[1])
    return by_direction.all(axis=1).any(axis=1)
