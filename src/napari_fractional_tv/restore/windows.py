"""Half-overlapping sine windows with a Fourier transform in each: a tight frame.

Every transform here is a product with a cached matrix, which beats an FFT at these sizes.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..noise.filters import cosines
from ..support.regions import Array

#: The mean square of a sine window, and so the share of the noise's power that it lets through.
WINDOW_POWER = 0.5
#: A product with the imaginary unit, as a matrix that acts on a real and an imaginary part.
TIMES_I = ((0, -1), (1, 0))


@dataclass(frozen=True)
class Windows:
    """The transform of float32 tiles whose last axes are Z, Y and X, mirrored at their ends.

    In the plane the waves are complex, so that they have a direction. Their frequencies lie halfway
    between the usual ones, and along X only the positive ones are kept. Along Z they are cosines.
    Coefficients have the axes (tile, T, Z and Y waves, real or imaginary, X waves).
    """

    shape: tuple[int, ...]
    #: The side of a window along Z (1 keeps the planes apart), and in the plane.
    depth: int
    side: int
    #: The highest frequency in the plane, as a fraction of Nyquist's.
    reach: float

    def analyse(self, tiles: Array, origins: Array) -> Array:
        """Return the coefficients of a batch whose first pixels lie at `origins` in the image."""
        count = len(tiles)
        *times, planes, height, width = self.shape
        if self.depth > 1:
            volumes = tiles.reshape(count, prod(times), planes, -1)
            tiles = self._along_z(origins, analysing=True) @ volumes

        padded = self._padded_along_y(tiles.reshape(count, -1, height, width), origins)
        layers, rows = padded.shape[1:3]
        lines = padded.reshape(count, -1, width) @ self._along_x(origins, analysing=True)

        # From here on, the real and the imaginary part of each line are two rows.
        lines = lines.reshape(count, layers, 2 * rows, -1)
        windows = sliding_window_view(lines, 2 * self.side, axis=2)[:, :, :: self.side]
        coefficients = _matrix_along_y(self.side, self.reach) @ windows.mT
        return coefficients.reshape(count, prod(times), -1, 2, lines.shape[-1])

    def synthesise(self, coefficients: Array, origins: Array) -> Array:
        """Invert `analyse`, but for the frequencies beyond `reach`."""
        count, columns = len(origins), coefficients.shape[-1]
        *times, _, height, width = self.shape
        along_y = _matrix_along_y(self.side, self.reach)
        window_rows = _window_count(height, self.side)

        windows = along_y.T @ coefficients.reshape(count, -1, window_rows, len(along_y), columns)
        first_halves = windows[:, :, 1:, : self.side]
        second_halves = windows[:, :, :-1, self.side :]
        lines = (first_halves + second_halves).reshape(count, -1, 2 * columns)

        padded = lines @ self._along_x(origins, analysing=False).mT
        padded = padded.reshape(count, windows.shape[1], -1, width)
        starts = _phases(origins[:, -2], self.side)
        tiles = np.stack([padded[k, :, y : y + height] for k, y in enumerate(starts)])

        if self.depth > 1:
            volumes = tiles.reshape(count, prod(times), -1, height * width)
            tiles = self._along_z(origins, analysing=False).mT @ volumes
        return tiles.reshape(count, *self.shape)

    def power_of(self, spectrum: Array) -> Array:
        """Return the power in the coefficients of a noise with this cosine spectrum (Z, Y, X)."""
        planes, height, width = self.shape[-3:]
        layers = _window_count(planes, self.depth) if self.depth > 1 else planes
        in_plane = 2 * frequencies(self.side, self.reach) / self.side
        fractions_of_nyquist = (
            np.tile(np.arange(self.depth) / self.depth, layers),
            np.tile(in_plane, 2 * _window_count(height, self.side)),  # of both signs
            np.tile(in_plane, _window_count(width, self.side)),
        )
        indices = [
            (fractions * n).astype(int)
            for fractions, n in zip(fractions_of_nyquist, spectrum.shape, strict=True)
        ]
        windowed_axes = 3 if self.depth > 1 else 2
        power = spectrum[np.ix_(*indices)] * WINDOW_POWER**windowed_axes
        return power.reshape(-1, power.shape[-1])

    def _padded_along_y(self, tiles: Array, origins: Array) -> Array:
        """Return tiles ``(tile, layer, Y, X)`` with all the rows that their windows cover."""
        padded = []
        for tile, phase in zip(tiles, _phases(origins[:, -2], self.side), strict=True):
            rows, _ = places(self.shape[-2], self.side, phase)
            padded.append(tile.take(rows, axis=1))
        return np.stack(padded)

    def _along_x(self, origins: Array, analysing: bool) -> Array:
        """Return the matrix of each tile."""
        width, phases = self.shape[-1], _phases(origins[:, -1], self.side)
        matrices = [_matrix_along_x(width, self.side, self.reach, p, analysing) for p in phases]
        return np.stack(matrices)

    def _along_z(self, origins: Array, analysing: bool) -> Array:
        """Return the matrix of each tile, with an axis for T."""
        planes, phases = self.shape[-3], _phases(origins[:, -3], self.depth)
        matrices = [_matrix_along_z(planes, self.depth, p, analysing) for p in phases]
        return np.stack(matrices)[:, None]


@lru_cache(maxsize=128)
def places(n: int, side: int, phase: int) -> tuple[Array, Array]:
    """Return the pixel at each place that the windows cover, and whether it is no mirror image."""
    hop = side // 2
    covered = (_window_count(n, side) + 1) * side // 2
    positions = np.arange(covered) - hop - phase
    folded = positions % (2 * n)
    pixels = np.minimum(folded, 2 * n - 1 - folded)
    return pixels, (positions >= 0) & (positions < n)


def cut(n: int, side: int, phase: int, analysing: bool) -> Array:
    """Return what each window takes, as (window, pixel, place). Synthesis skips mirror images."""
    pixels, inside = places(n, side, phase)
    selection = np.eye(n)[pixels]
    if not analysing:
        selection[~inside] = 0
    return sliding_window_view(selection, side, axis=0)[:: side // 2]


def frequencies(side: int, reach: float) -> Array:
    """Return the positive frequencies, in periods a window."""
    return np.arange(ceil(reach * side / 2)) + 0.5


def sine_window(side: int) -> Array:
    """Return a window whose squares add up to 1 when copies of it overlap by half."""
    return np.sin(np.pi * _centres(side))


def sine_waves(side: int, frequencies: Array) -> Array:
    """Return complex waves under a sine window, a row for each frequency."""
    waves = np.exp(-2j * np.pi * np.outer(frequencies, _centres(side)))
    return waves * sine_window(side) / side**0.5


def _centres(side: int) -> Array:
    """Return the centres of the pixels of a window that runs from 0 to 1."""
    return (np.arange(side) + 0.5) / side


def _phases(starts: Array, side: int) -> list[int]:
    """Return how far into a window each tile starts. The windows lie on the image's own grid."""
    return list((starts % (side // 2)).tolist())


def _window_count(n: int, side: int) -> int:
    """Return how many windows cover `n` pixels twice, wherever the first of these lies."""
    return ceil((n - 1) / (side // 2)) + 2


@lru_cache(maxsize=128)
def _matrix_along_x(n: int, side: int, reach: float, phase: int, analysing: bool) -> Array:
    """Return all windows along X as one matrix: a row for each pixel, real parts first."""
    waves = sine_waves(side, frequencies(side, reach))
    by_window = cut(n, side, phase, analysing) @ waves.T
    by_pixel = by_window.transpose(1, 0, 2).reshape(n, -1)
    if not analysing:  # each positive frequency stands for a negative one too
        by_pixel = 2 * by_pixel
    return np.hstack([by_pixel.real, by_pixel.imag]).astype(np.float32)


@lru_cache(maxsize=32)
def _matrix_along_y(side: int, reach: float) -> Array:
    """Return one window along Y as a real matrix, with real and imaginary parts in turn."""
    positive = frequencies(side, reach)
    waves = sine_waves(side, np.concatenate([positive, -positive]))
    matrix = np.kron(waves.real, np.eye(2)) + np.kron(waves.imag, TIMES_I)
    return matrix.astype(np.float32)


@lru_cache(maxsize=32)
def _matrix_along_z(n: int, depth: int, phase: int, analysing: bool) -> Array:
    """Return all windows along Z as one matrix: a column for each plane."""
    waves = cosines(depth) * sine_window(depth)
    by_window = waves @ cut(n, depth, phase, analysing).mT
    return by_window.reshape(-1, n).astype(np.float32)
