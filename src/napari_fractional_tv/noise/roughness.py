"""The penalty that keeps a free spectrum smooth, and the linear algebra of its Newton step."""

from functools import partial, reduce
from itertools import combinations
from math import prod, sqrt

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from ..support.regions import Array
from .blocks import SIDE

#: The weight of the mixed differences. It is high because scanning and resampling treat each axis
#: by itself, which leaves a spectrum that is a product of one curve for each axis.
SEPARABILITY = 30.0


class Roughness:
    """The differences D of a log-spectrum x, for the penalty ``sum(weights * (D @ x)**2) / 2``.

    They are the third differences along each axis, which vanish for a Gaussian spectrum, and the
    mixed differences between two axes, which vanish for a separable one.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        axes = range(len(shape))
        terms = [{axis: _third_differences(shape[axis])} for axis in axes]
        for pair in combinations(axes, 2):
            terms.append({axis: _first_differences(shape[axis]) for axis in pair})
        matrices = [_on_grid(term, shape) for term in terms]
        self._matrix = sparse.csr_array(sparse.vstack(matrices))
        self._transposed = sparse.csr_array(self._matrix.T)
        self._weights_to_bands = _band_products(self._matrix)
        self._size = prod(shape)

    def of(self, log_spectrum: Array) -> Array:
        """Return the differences of a flat log-spectrum."""
        return self._matrix @ log_spectrum

    def newton_step(
        self, score: Array, information: Array, differences: Array, weights: Array
    ) -> Array:
        """Return the change of the log-spectrum that maximises the penalised likelihood.

        It solves ``(D.T @ W @ D + diag(information)) @ step = score - D.T @ W @ differences``.
        """
        gradient = score - self._transposed @ (weights * differences)
        bands = (self._weights_to_bands @ weights).reshape(-1, self._size)
        bands[0] += information
        return solveh_banded(bands, gradient, lower=True, check_finite=False)


def _third_differences(n: int) -> Array:
    """Return the third differences of `n` frequencies, scaled as on the usual block."""
    mirrored = [min(1, n - 1), *range(n)]  # A spectrum is even about frequency 0.
    return np.diff(np.eye(n)[mirrored], 3, axis=0) * (n / SIDE) ** 3


def _first_differences(n: int) -> Array:
    """Return one factor of a mixed difference, scaled as on the usual block."""
    return np.diff(np.eye(n), axis=0) * n / SIDE * sqrt(SEPARABILITY)


def _on_grid(along: dict[int, Array], shape: tuple[int, ...]) -> sparse.coo_array:
    """Return the matrix that applies a matrix along some axes of a flattened block."""
    factors = [along.get(axis, np.eye(n)) for axis, n in enumerate(shape)]
    return reduce(partial(sparse.kron, format="coo"), factors)


def _band_products(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix that maps weights to the lower bands of ``D.T @ diag(weights) @ D``.

    The bands are flattened from the layout of `solveh_banded`: entry (i, j) is at ``[i - j, j]``.
    """
    rows, size = matrix.shape
    entries = matrix.sorted_indices().tocoo()
    longest_row = np.diff(matrix.indptr).max()

    # List each pair of entries that lie in one row. The first has the column j, the second i >= j.
    firsts, seconds = [], []
    for distance in range(longest_row):
        first = np.arange(entries.nnz - distance)
        first = first[entries.row[first] == entries.row[first + distance]]
        firsts.append(first)
        seconds.append(first + distance)
    first, second = np.concatenate(firsts), np.concatenate(seconds)

    j, i = entries.col[first], entries.col[second]
    places = (i - j) * size + j
    products = entries.data[first] * entries.data[second]
    bands = (i - j).max() + 1
    return sparse.csr_array((products, (places, entries.row[first])), shape=(bands * size, rows))
