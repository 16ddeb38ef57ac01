"""The shapes at one size: a tile on a coarser grid, and summed over several planes."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil

import numpy as np

from ...engine.derivative import AxisMatrix
from ...noise.filters import cosines, gaussian_response, smooth
from ...noise.model import NoiseModel, noise_power
from ...support.regions import Array
from .shapes import RADIUS, SIDE, Shapes, shapes_from

#: The width of the one filter that finds the places where shapes are worth trying, in the pixels
#: of a scale. It passes at least 70% of the signal-to-noise ratio of all but the finest spot.
SCREEN_WIDTH = 1.5
#: On a coarser grid, a narrower shape would ring when it is brought back to the image's pixels.
NARROWEST_IF_COARSE = 1.1
#: The number of frequencies along Z at which the spectrum of the noise is looked up.
Z_FREQUENCIES = 16


@dataclass(frozen=True)
class Scale:
    """Tiles ``(N, Z, Y, X)`` of one shape, with pixels that are `zoom` times as large."""

    shape: tuple[int, ...]
    zoom: int
    #: The deviations along Z, in planes, with which each shape is tried. 0 is a single plane.
    depths: tuple[float, ...]
    noise: NoiseModel

    @property
    def shapes(self) -> Shapes:
        """The shapes in the plane."""
        return shapes_from(0.0 if self.zoom == 1 else NARROWEST_IF_COARSE)

    def is_slice(self, depth: Array) -> Array:
        """Tell which of these indices into `depths` stand for one plane of a stack.

        What the result shows on one plane is mostly a slice of something deeper. So a match there
        must prove itself by what was lost alone, and vouches for no other.
        """
        return (depth == 0) & (len(self.depths) > 1)

    def shrink(self, tiles: Array) -> Array:
        """Return tiles on this scale's grid. White noise keeps its variance."""
        for axis, matrix in self._resampling:
            tiles = matrix @ tiles if axis == -2 else tiles @ matrix.T
        return tiles

    def enlarge(self, tiles: Array) -> Array:
        """Invert `shrink`, for tiles without finer detail."""
        for axis, matrix in self._resampling:
            tiles = matrix.T @ tiles if axis == -2 else tiles @ matrix
        return tiles

    def pick(self, tiles: Array) -> Array:
        """Return the values of smooth tiles at the pixels of this scale's grid."""
        for axis, matrix in self._resampling:
            coarse, fine = matrix.shape
            middles = (np.arange(coarse) + 0.5) * fine / coarse
            tiles = tiles.take(middles.astype(int), axis)
        return tiles

    def through_planes(self, tiles: Array) -> Array:
        """Return the tiles under the profile of each depth, as ``(depth, N, Z, Y, X)``."""
        if len(self.depths) == 1:
            return tiles[None]
        return np.stack([tiles, *(matrix.apply(tiles, 1) for matrix in self._z_profiles)])

    def across_planes(self, by_depth: Array) -> Array:
        """The adjoint of `through_planes`: spread what was found at each depth over its planes."""
        total = by_depth[0]
        for matrix, found in zip(self._z_profiles, by_depth[1:], strict=True):
            total = total + matrix.apply(found, 1, adjoint=True)
        return total

    @cached_property
    def deviations(self) -> Array:
        """The deviation of unit noise under each shape, as (depth, shape)."""
        return self._deviations_under(_shape_spectra(self.shapes))

    @cached_property
    def screen_deviations(self) -> Array:
        """The deviation of unit noise under the screening filter, for each depth."""
        return self._deviations_under(_screen_spectrum())[:, 0]

    def cumulant_factors(self, order: int) -> Array:
        """Return the skewness (order 3) or kurtosis (4) under each shape, over that of a pixel.

        A sum of independent pixels is the nearer to normal, the more of them it takes. Correlated
        pixels count as fewer, in the measure in which they raise the sum's deviation.
        """
        in_plane, along_z = _sums_of_powers(self.shapes, self.depths, order)
        correlation = np.maximum(self.deviations, 1)
        return np.outer(along_z, in_plane) * (correlation / self.zoom) ** (order - 2)

    def _deviations_under(self, spectra: Array) -> Array:
        """Weigh the spectrum of the noise with that of each profile, and of each depth."""
        planes = Z_FREQUENCIES if len(self.depths) > 1 else 1
        grid = (planes, SIDE * self.zoom, SIDE * self.zoom)
        power = np.broadcast_to(noise_power(self.noise, grid), grid)[:, :SIDE, :SIDE]
        by_z_frequency = power.reshape(planes, -1) @ spectra.T
        responses = np.array([gaussian_response(planes, depth) ** 2 for depth in self.depths])
        responses /= responses.sum(axis=1, keepdims=True)
        return np.sqrt(responses @ by_z_frequency).astype(np.float32)

    @cached_property
    def _resampling(self) -> list[tuple[int, Array]]:
        """For Y and X, the orthonormal rows that keep the lowest cosine frequencies."""
        if self.zoom == 1:
            return []
        matrices = []
        for axis in (-2, -1):
            fine = self.shape[axis]
            coarse = ceil(fine / self.zoom)
            matrix = cosines(coarse).T @ cosines(fine)[:coarse]
            matrices.append((axis, matrix.astype(np.float32)))
        return matrices

    @cached_property
    def _z_profiles(self) -> list[AxisMatrix]:
        planes = np.arange(self.shape[-3])
        distances = planes - planes[:, None]
        return [AxisMatrix(_z_profile(distances, depth), np.float32) for depth in self.depths[1:]]


@lru_cache(maxsize=32)
def scale_of(
    shape: tuple[int, ...], zoom: int, depths: tuple[float, ...], noise: NoiseModel
) -> Scale:
    """Return a scale whose tables are computed only once."""
    return Scale(shape, zoom, depths, noise)


def screen(tiles: Array) -> Array:
    """Apply the screening filter."""
    return smooth(tiles, (SCREEN_WIDTH, SCREEN_WIDTH))


@lru_cache(maxsize=4)
def _shape_spectra(shapes: Shapes) -> Array:
    return _spectra(shapes.profiles)


@lru_cache(maxsize=1)
def _screen_spectrum() -> Array:
    point = np.zeros((1, SIDE, SIDE), np.float32)
    point[0, RADIUS, RADIUS] = 1
    return _spectra(screen(point))


def _spectra(profiles: Array) -> Array:
    """Return how the sum of squares of each profile is spread over `SIDE` cosine frequencies."""
    length = 2 * SIDE
    power = np.abs(np.fft.fft2(profiles, (length, length))) ** 2 / length**2
    # A frequency and its negative count as one. The highest joins the one below it.
    frequencies = np.abs(np.fft.fftfreq(length, 1 / length)).round()
    fold = np.minimum(frequencies, SIDE - 1) == np.arange(SIDE)[:, None]
    return (fold @ power @ fold.T).reshape(len(profiles), -1)


@lru_cache(maxsize=16)
def _sums_of_powers(shapes: Shapes, depths: tuple[float, ...], order: int) -> tuple[Array, Array]:
    distances = np.arange(SIDE) - RADIUS
    along_z = [np.sum(_z_profile(distances, depth) ** order) for depth in depths]
    return np.sum(shapes.flat_profiles**order, axis=1), np.array(along_z)


def _z_profile(distances: Array, depth: float) -> Array:
    """Return Gaussians with a sum of squares of 1 along the last axis."""
    profile = np.exp(-((distances / depth) ** 2) / 2) if depth else 1.0 * (distances == 0)
    profile[profile < np.finfo(np.float32).eps] = 0
    return profile / np.linalg.norm(profile, axis=-1, keepdims=True)
