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
        return self._deviations_under(self.shapes.profiles)

    @cached_property
    def screen_deviations(self) -> Array:
        """The deviation of unit noise under the screening filter, for each depth."""
        return self._deviations_under(screen(_point()))[:, 0].astype(np.float32)

    @cached_property
    def skews(self) -> Array:
        """The skewness under each shape, over that of single pixels, as (depth, shape).

        A sum of independent pixels is the less skewed, the more of them it takes. Correlated
        pixels count as fewer, in the measure in which they raise the sum's deviation.
        """
        in_plane = np.sum(self.shapes.profiles**3, axis=(1, 2)) / self.zoom
        along_z = [np.sum(_z_profile(np.arange(SIDE) - RADIUS, d) ** 3) for d in self.depths]
        return np.outer(along_z, in_plane) * np.maximum(self.deviations, 1)

    def _deviations_under(self, profiles: Array) -> Array:
        # Zeros around a profile, and its mirror images, sample its spectrum without gaps.
        spectra = np.abs(np.fft.fft2(profiles, (2 * SIDE, 2 * SIDE))) ** 2
        folded = np.minimum(np.abs(np.fft.fftfreq(2 * SIDE, 1 / (2 * SIDE))), SIDE - 1).astype(int)
        grid = (Z_FREQUENCIES if len(self.depths) > 1 else 1, SIDE * self.zoom, SIDE * self.zoom)
        power = np.broadcast_to(noise_power(self.noise, grid), grid)[:, folded][:, :, folded]
        by_z_frequency = np.einsum("zyx,kyx->zk", power, spectra) / (2 * SIDE) ** 2
        responses = np.array([gaussian_response(grid[0], d) ** 2 for d in self.depths])
        responses /= responses.sum(axis=1, keepdims=True)
        return np.sqrt(responses @ by_z_frequency)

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


def _point() -> Array:
    point = np.zeros((1, SIDE, SIDE), np.float32)
    point[0, RADIUS, RADIUS] = 1
    return point


def _z_profile(distances: Array, depth: float) -> Array:
    """Return Gaussians with a sum of squares of 1 along the last axis."""
    profile = np.exp(-((distances / depth) ** 2) / 2) if depth else 1.0 * (distances == 0)
    profile[profile < np.finfo(np.float32).eps] = 0
    return profile / np.linalg.norm(profile, axis=-1, keepdims=True)
