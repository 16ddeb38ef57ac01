"""What comes back again and again in one place: cells that fire, a field that trembles.

Each block of pixels by all frames is a matrix, whose singular values are shrunk by the rule that is
best for the squared error (Gavish and Donoho, IEEE Trans. Inf. Theory 63, 2017).
"""

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from ...noise.filters import cosines
from ...noise.model import NoiseModel
from ...support.regions import Array
from ..windows import sine_window
from .estimates import Estimate, Freedom
from .spectrum import noise_at

#: The cosine frequencies of a block along each axis. They and the finest detail set its side.
#: Their square is a full window's length, and a square matrix shows a weak component best.
WAVES = 12
#: The step from one block to the next, as a part of that side. Smaller steps only cost time.
HOP = 0.65
#: Finer detail is left to the other estimates: the blocks would be small, and too many.
MAX_REACH = 0.5
#: A frame's noise counts as at least this share of the usual variance, even if the frame is blank.
MIN_FRAME_VARIANCE = 0.1
#: The rule is infinitely steep at its threshold, so its slope is taken over this far to each side.
#: That is about how far the noise moves a singular value.
SLOPE_STEP = 0.5
#: These keep divisions finite: by a singular value, by its square, and by the frames' leverage.
MIN_VALUE, MIN_SQUARE, MIN_LEVERAGE = 1e-3, 1e-9, 1e-6


def low_rank(frames: Array, variance: Array, noise: NoiseModel, reach: float) -> Estimate:
    """Denoise frames with no mean over time, up to the fraction `reach` of Nyquist's frequency."""
    length, height, width = frames.shape
    reach = min(reach, MAX_REACH)
    down, across = _blocks(height, reach), _blocks(width, reach)
    noise_power = noise_at(noise, down.frequencies, across.frequencies).ravel()
    # A factor on a whole frame, or on a frequency, leaves the rank as it is.
    deviation = np.sqrt(np.outer(_frame_variances(variance), noise_power), dtype=np.float32)

    lines = frames.reshape(-1, width) @ across.analysis.T
    waves = down.analysis @ lines.reshape(length, height, -1)
    by_block = waves.reshape(length, down.count, -1, across.count, len(across.frequencies))
    divergences = np.empty((down.count, across.count), np.float32)
    leverage = np.full(length, MIN_LEVERAGE)
    for k in range(down.count):  # a row of blocks stays in the cache
        row = by_block[:, k].transpose(2, 0, 1, 3)
        shrunk = _shrunk(row.reshape(across.count, length, -1) / deviation)
        row[...] = (shrunk.matrices * deviation).reshape(row.shape)
        divergences[k] = shrunk.divergences
        leverage += shrunk.leverage

    lines = (down.synthesis @ waves).reshape(length * height, -1)
    result = (lines @ across.synthesis.T).reshape(frames.shape)
    block_freedom = down.tapers.T @ divergences @ across.tapers * noise_power.mean()
    freedom = Freedom(block_freedom / (down.side * across.side), leverage / leverage.sum())
    return Estimate(result, freedom)


def _frame_variances(variance: Array) -> Array:
    """Return the mean variance in each frame, over the pixels with data."""
    counts = np.maximum(np.count_nonzero(variance, axis=(1, 2)), 1)
    return np.maximum(variance.sum(axis=(1, 2)) / counts, MIN_FRAME_VARIANCE)


class _Shrunk(NamedTuple):
    matrices: Array
    #: The degrees of freedom of each matrix.
    divergences: Array
    #: About how many of them fall to each row, for all matrices together.
    leverage: Array


def _shrunk(matrices: Array) -> _Shrunk:
    """Shrink the singular values of matrices with white noise of variance 1."""
    count, rows, columns = matrices.shape
    is_wide = rows <= columns
    wide = matrices if is_wide else matrices.mT
    m, n = wide.shape[1:]
    squares, vectors = np.linalg.eigh(wide @ wide.mT)
    squares = np.maximum(squares.astype(np.float64), MIN_SQUARE)

    largest_of_noise = (m**0.5 + n**0.5) ** 2
    rank = int(np.sum(squares > largest_of_noise, axis=1).max())
    if not rank:
        return _Shrunk(np.zeros_like(matrices), np.zeros(count), np.zeros(rows))

    top_squares, vectors = squares[:, -rank:], vectors[:, :, -rank:]
    gains = _gain(top_squares, m, n)
    projections = vectors.mT @ wide
    result = (vectors * gains[:, None].astype(np.float32)) @ projections

    if is_wide:
        row_weights = np.square(vectors.mT)
    else:
        row_weights = np.square(projections) / top_squares[:, :, None]
    # A component's image is fitted to the rows by their weights, and its course to each row alike.
    leverage = np.tensordot(gains, columns * row_weights + 1, 2)
    return _Shrunk(result if is_wide else result.mT, _divergence(squares, rank, m, n), leverage)


def _gain(squares: Array, m: int, n: int) -> Array:
    """Return the best factor on the singular values of an `m` by `n` matrix, from their squares."""
    excess = np.maximum(squares - m - n, 0)
    return np.sqrt(np.maximum(excess**2 - 4 * m * n, 0)) / squares


def _divergence(squares: Array, rank: int, m: int, n: int) -> Array:
    """Return the degrees of freedom of each shrunk matrix.

    They have a closed form (Candès, Sing-Long and Trzasko, IEEE Trans. Signal Process. 61, 2013).
    """
    top_squares = squares[:, -rank:]
    below = np.maximum(top_squares**0.5 - SLOPE_STEP, MIN_VALUE)
    above = top_squares**0.5 + SLOPE_STEP
    rise = above * _gain(above**2, m, n) - below * _gain(below**2, m, n)
    of_values = rise / (2 * SLOPE_STEP)

    of_longer_side = (n - m) * _gain(top_squares, m, n)

    kept = squares * _gain(squares, m, n)
    distances = top_squares[:, :, None] - squares[:, None]
    distances[distances == 0] = np.inf
    of_rotations = (kept[:, -rank:, None] - kept[:, None]) / distances
    of_rotations[:, :, :-rank] *= 2  # the pairs among the top values are there twice already
    return np.sum(of_values + of_longer_side + of_rotations.sum(axis=2), axis=1)


class _Blocks:
    """Overlapping blocks along one axis. They are tapered only as they are put together."""

    def __init__(self, n: int, reach: float) -> None:
        self.side = side = min(round(WAVES / reach), n)
        self.count = ceil((n - side) / (HOP * side)) + 1
        basis = cosines(side)[: max(1, round(reach * side))]
        #: As fractions of Nyquist's.
        self.frequencies = np.arange(len(basis)) / side

        analysis = np.zeros((self.count, len(basis), n))
        tapers = np.zeros((self.count, n))
        starts = np.linspace(0, n - side, self.count).round().astype(int)
        for k, start in enumerate(starts):
            analysis[k, :, start : start + side] = basis
            tapers[k, start : start + side] = sine_window(side) ** 2
        #: Each block's share in each pixel.
        self.tapers = (tapers / tapers.sum(axis=0)).astype(np.float32)
        self.analysis = analysis.reshape(-1, n).astype(np.float32)
        self.synthesis = (self.analysis * self.tapers.repeat(len(basis), axis=0)).T.copy()


_blocks = lru_cache(maxsize=32)(_Blocks)
