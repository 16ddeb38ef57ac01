"""Gaussian smoothing, the cosine basis and other small tools, quick on batches of arrays."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from ..support.regions import Array

#: The median square of a standard normal variable, ``chi2.median(1)``.
MEDIAN_SQUARE = 0.455

#: A blur is a product with a band matrix, which beats a convolution. It is done for so many
#: pixels of each line at a time: more would multiply many zeros, and fewer would need many calls.
_PIECE = 16
#: A line up to this length is blurred in one piece, because the calls would cost more than zeros.
_ONE_PIECE_UP_TO = 64
#: The kernel ends after so many widths: on a line of up to `_SHORT_LINE` pixels, and on a longer
#: one, where time matters more. Stored settings give what they gave only with these values.
_SHORT_LINE, _SHORT_LINE_TRUNCATION, _LONG_LINE_TRUNCATION = 300, 4, 3
#: Values up to this size can be squared and summed in float32.
_MAX_SINGLE = 1e12
#: This power is added to each cell, so that a blank plane counts as filled.
_TINY_POWER = 1e-100
#: The pixels in which the quantisation step is looked for. The smallest step is a common one.
_STEP_SAMPLE = 2**15


@lru_cache(maxsize=16)
def cosines(n: int) -> Array:
    """Return the orthonormal cosine basis, a row per frequency."""
    return dct(np.eye(n), axis=0, norm="ortho")


def in_cosines(correlation: Array) -> Array:
    """Return the power at each cosine frequency of a row with this correlation at each lag."""
    basis = cosines(len(correlation))
    covariance = toeplitz(correlation)
    return np.diag(basis @ covariance @ basis.T)


def block_spectrum(shape: tuple[int, ...], width: float) -> Array:
    """Return the flat cosine spectrum of blocks of white noise that a Gaussian has blurred."""
    along_axes = []
    for n in shape:
        correlation = np.exp(-((np.arange(n) / (2 * width)) ** 2))
        along_axes.append(in_cosines(correlation))
    spectrum = reduce(np.multiply.outer, along_axes)
    return np.maximum(spectrum.ravel(), 0)


def gaussian_response(n: int, width: Array | float) -> Array:
    """Return what a Gaussian blur leaves of each of the `n` cosine frequencies."""
    angles = np.pi * np.arange(n) / n
    return np.exp(-((angles * width) ** 2) / 2)


def smooth(values: Array, widths: Sequence[float]) -> Array:
    """Blur the last axes of a finite float array by Gaussians, mirrored at its ends."""
    first_axis = values.ndim - len(widths)
    for axis, width in enumerate(widths, first_axis):
        if width and values.shape[axis] > 1:
            values = _blurred_along(values, float(width), axis)
    return values


class _Piece(NamedTuple):
    """A part of a blur along one axis: ``blurred[target] = matrix @ line[source]``."""

    source: slice
    target: slice
    matrix: Array
    #: A contiguous copy, with which BLAS is quickest along the last axis.
    transposed: Array


def _blurred_along(values: Array, width: float, axis: int) -> Array:
    """Blur along one axis."""
    values = np.ascontiguousarray(values)
    blurred = np.empty_like(values)
    pieces = _blur_pieces(values.shape[axis], width, values.dtype)
    if axis == values.ndim - 1:
        for piece in pieces:
            np.matmul(values[..., piece.source], piece.transposed, out=blurred[..., piece.target])
        return blurred

    as_columns = (prod(values.shape[:axis]), values.shape[axis], prod(values.shape[axis + 1 :]))
    columns, blurred_columns = values.reshape(as_columns), blurred.reshape(as_columns)
    for piece in pieces:
        np.matmul(piece.matrix, columns[:, piece.source], out=blurred_columns[:, piece.target])
    return blurred


@lru_cache(maxsize=128)
def _blur_pieces(n: int, width: float, dtype: np.dtype) -> list[_Piece]:
    """Return the pieces of a blur of `n` pixels. Those away from the ends share their matrix."""
    truncation = _SHORT_LINE_TRUNCATION if n <= _SHORT_LINE else _LONG_LINE_TRUNCATION
    radius = int(truncation * width + 0.5)
    size = n if n <= _ONE_PIECE_UP_TO else max(_PIECE, radius)
    pieces = []
    for start in range(0, n, size):
        stop = min(start + size, n)
        before, after = min(radius, start), min(radius, n - stop)
        matrix, transposed = _blur_matrices(before, stop - start, after, width, radius, dtype)
        source = slice(start - before, stop + after)
        pieces.append(_Piece(source, slice(start, stop), matrix, transposed))
    return pieces


@lru_cache(maxsize=256)
def _blur_matrices(
    before: int, size: int, after: int, width: float, radius: int, dtype: np.dtype
) -> tuple[Array, Array]:
    """Return the matrix that blurs `size` pixels between two margins, and its transpose.

    A margin is shorter than the radius only at an end of the line, where mirroring is right.
    """
    identity = np.eye(before + size + after)
    whole = gaussian_filter1d(identity, width, axis=0, radius=radius)
    matrix = whole[before : before + size]
    return matrix.astype(dtype), matrix.T.astype(dtype, order="C")


def tukey(shape: tuple[int, ...], fades: Sequence[float]) -> Array:
    """Return a Tukey window over a plane, which fades out over so many pixels along each axis."""
    along_axes = []
    for n, fade in zip(shape, fades, strict=True):
        centres = np.arange(n) + 0.5
        to_nearer_end = np.minimum(centres, n - centres)
        share = np.minimum(to_nearer_end / fade, 1)
        along_axes.append(np.sin(np.pi / 2 * share) ** 2)
    return np.outer(*along_axes).astype(np.float32)


def single(values: Array) -> Array:
    """Return float32 values whose squares are finite."""
    if values.dtype == np.float32:
        return values
    return np.clip(values, -_MAX_SINGLE, _MAX_SINGLE).astype(np.float32)


def filled_share(planes: Array, cell: int) -> Array:
    """Return the share of each plane that its power fills: the participation ratio of its cells.

    That is ``mean(power)**2 / mean(power**2)``, over square cells with a side of `cell` pixels.
    A spectrum's neighbouring frequencies are independent only as far as this is 1.
    """
    height, width = planes.shape[-2:]
    down, across = height // cell, width // cell
    squares = np.square(planes[..., : down * cell, : across * cell])
    strips = squares.reshape(-1, down, cell, across * cell).sum(axis=2, dtype=np.float64)
    power = strips.reshape(len(strips), -1, cell).sum(axis=2) + _TINY_POWER
    return power.mean(axis=1) ** 2 / np.square(power).mean(axis=1)


def quantisation_step(pixels: Array) -> float:
    """Return the smallest step between neighbours, which is next to 0 unless they are rounded."""
    rows = pixels.reshape(-1, pixels.shape[-1])
    stride = max(1, rows.size // _STEP_SAMPLE)
    steps = np.abs(np.diff(rows[::stride]))
    positive = steps[steps > 0]
    return float(positive.min()) if positive.size else np.inf


def grain(planes: Array) -> Array:
    """Return the second difference along both Y and X, which keeps unit white noise at unit size.

    Optics leave next to nothing in it, and neither do stripes. It lacks the outermost pixels.
    """
    along_x = np.diff(planes, 2, axis=-1)
    along_both = np.diff(along_x, 2, axis=-2)
    return along_both / 6  # The kernel [1, -2, 1] has a squared norm of 6, along each axis.
