"""The shapes that are looked for: round spots, and straight pieces of a filament or an edge."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...support.regions import Array

#: Every shape fits within this many pixels of its centre.
RADIUS = 10
SIDE = 2 * RADIUS + 1
#: The deviations of round Gaussian spots, in pixels. A spot between two of them still gives 98% of
#: its signal-to-noise ratio. The first is a single pixel, as a star or a point of a drawing is.
SPOT_WIDTHS = (0.3, 0.55, 0.8, 1.15, 1.6, 2.3, 3.2)
#: Ridges have a Gaussian profile of this deviation, and these half-lengths.
RIDGE_WIDTH, RIDGE_HALF_LENGTHS = 1.2, (4.0, 8.5)
#: From one direction of a ridge to the next, its ends move by about this many pixels.
RIDGE_END_STEP = 1.7
#: Each shape is also tried shifted by this part of its width, for a feature lies between pixels.
SHIFT = 0.5
#: A shift of fewer pixels than this changes next to nothing.
MIN_SHIFT = 0.2
#: The surroundings of a shape begin this many of its widths from its middle, plus these pixels.
SURROUNDINGS_WIDTHS, SURROUNDINGS_PIXELS = 2.0, 2.0
#: The surroundings are looked at in this many places. With fewer, a filament could pass between
#: two of them, and its noise would be taken for beads.
SIDES = 12
#: Under this power of their correlation, two neighbouring widths of a spot are about half alike.
LIKENESS_POWER = 10


class _Shape(NamedTuple):
    profile: Array
    #: The places of its surroundings, as (Y, X) from the centre.
    sides: Array


class _Family(NamedTuple):
    """Shapes that differ only in their shift and their direction."""

    shapes: list[_Shape]
    #: The independent tests in a pixel: see `_tests_per_pixel`.
    tests: float
    is_ridge: bool


@dataclass(frozen=True, eq=False)
class Shapes:
    """A dictionary of shapes. Most arrays have a row for each shape."""

    #: Square patches with a sum of squares of 1.
    profiles: Array
    #: Each shape's row in `surroundings`, which holds `SIDES` rows of `offsets`. Those are places,
    #: as (Y, X) from the centre. Shapes share many of both.
    surrounded_by: Array
    surroundings: Array
    offsets: Array
    #: The index of each shape's family, and the logarithm of that family's tests in a pixel.
    family: Array
    log_tests: Array
    is_ridge: Array

    @property
    def families(self) -> int:
        """The number of families."""
        return int(self.family[-1]) + 1

    @property
    def flat_profiles(self) -> Array:
        """The profiles as rows of a matrix."""
        return self.profiles.reshape(len(self.profiles), -1)

    @cached_property
    def likeness(self) -> Array:
        """For each two families, how readily noise makes a feature of one match the other best."""
        correlations = self.flat_profiles @ self.flat_profiles.T
        firsts = np.flatnonzero(np.diff(self.family, prepend=-1))
        closest = np.maximum.reduceat(np.maximum.reduceat(correlations, firsts), firsts, axis=1)
        return np.minimum(closest, 1) ** LIKENESS_POWER

    @cached_property
    def areas(self) -> Array:
        """The sum of each profile."""
        return self.flat_profiles.sum(axis=1)


@lru_cache(maxsize=4)
def shapes_from(narrowest: float) -> Shapes:
    """Return all shapes that are at least this wide."""
    families = [_spots(width) for width in SPOT_WIDTHS if width >= narrowest]
    families += [_ridges(half_length) for half_length in RIDGE_HALF_LENGTHS]
    shapes = [shape for family in families for shape in family.shapes]
    profiles = np.array([shape.profile for shape in shapes])
    profiles /= np.linalg.norm(profiles, axis=(1, 2), keepdims=True)
    profiles[profiles < np.finfo(np.float32).eps] = 0  # denormal numbers would slow the products
    places = np.rint([shape.sides for shape in shapes]).astype(int)
    offsets, sides = np.unique(places.reshape(-1, 2), axis=0, return_inverse=True)
    surroundings, surrounded_by = np.unique(sides.reshape(-1, SIDES), axis=0, return_inverse=True)
    sizes = [len(family.shapes) for family in families]
    return Shapes(
        profiles=profiles.astype(np.float32),
        surrounded_by=surrounded_by.ravel(),
        surroundings=surroundings,
        offsets=offsets,
        family=np.repeat(range(len(families)), sizes),
        log_tests=np.log([family.tests for family in families], dtype=np.float32).repeat(sizes),
        is_ridge=np.repeat([family.is_ridge for family in families], sizes),
    )


def _spots(width: float) -> _Family:
    y, x = _grid()
    angles = 2 * np.pi * np.arange(SIDES) / SIDES
    sides = _distance_of_sides(width) * np.column_stack([np.sin(angles), np.cos(angles)])
    shapes = []
    for down, across in product(_shifts(width), repeat=2):
        squared_distance = (y - down) ** 2 + (x - across) ** 2
        shapes.append(_Shape(np.exp(-squared_distance / (2 * width**2)), sides))
    return _Family(shapes, _tests_per_pixel(width, width), is_ridge=False)


def _ridges(half_length: float) -> _Family:
    directions = round(np.pi * half_length / RIDGE_END_STEP)
    angles = np.pi * np.arange(directions) / directions
    shapes = [shape for angle in angles for shape in _ridges_along(angle, half_length)]
    # A box has about the roughness of a Gaussian of half its length, and every second direction
    # is independent of the last.
    tests = _tests_per_pixel(RIDGE_WIDTH, half_length / 2) * directions / 2
    return _Family(shapes, tests, is_ridge=True)


def _ridges_along(angle: float, half_length: float) -> Iterator[_Shape]:
    y, x = _grid()
    along = y * np.sin(angle) + x * np.cos(angle)
    normal = np.array([np.cos(angle), -np.sin(angle)])
    across = y * normal[0] + x * normal[1]
    beyond_the_end = np.maximum(np.abs(along) - (half_length - RIDGE_WIDTH), 0)
    sides = _distance_of_sides(RIDGE_WIDTH) * np.outer(np.resize([1, -1], SIDES), normal)
    for shift in _shifts(RIDGE_WIDTH):
        squared_distance = (across - shift) ** 2 + beyond_the_end**2
        yield _Shape(np.exp(-squared_distance / (2 * RIDGE_WIDTH**2)), sides)


def _tests_per_pixel(width: float, length: float) -> float:
    """Return ``c`` in ``c z exp(-z^2 / 2)``, the number of maxima above ``z`` in each pixel.

    That is the expected Euler characteristic of unit white noise under a Gaussian filter.
    """
    return (2 * np.pi) ** -1.5 / (2 * width * length)


def _grid() -> Array:
    return np.indices((SIDE, SIDE)) - RADIUS


def _shifts(width: float) -> tuple[float, ...]:
    shift = SHIFT * width
    return (-shift, 0.0, shift) if shift >= MIN_SHIFT else (0.0,)


def _distance_of_sides(width: float) -> float:
    return SURROUNDINGS_WIDTHS * width + SURROUNDINGS_PIXELS
