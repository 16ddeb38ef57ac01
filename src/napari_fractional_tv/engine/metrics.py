"""The paper's two measures of a restoration."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import number
from ..support.regions import Array


def _finite_pairs(estimate: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    a, b = np.asarray(estimate, np.float64), np.asarray(truth, np.float64)
    if a.shape != b.shape:
        raise ValueError(
            f"The estimate has shape {a.shape} and the truth {b.shape}. Compare images of one "
            "shape."
        )
    finite = np.isfinite(a) & np.isfinite(b)
    if not finite.any():
        raise ValueError("No pixel is finite in both images, so there is nothing to compare.")
    return a[finite], b[finite]


def _decibels(signal: float, error: Array) -> float:
    with np.errstate(all="ignore"):
        power = np.mean(error**2)
        return float(10 * np.log10(signal / power)) if power else np.inf


def psnr(estimate: ArrayLike, truth: ArrayLike, *, peak: float | None = None) -> float:
    """Return ``10 log10(peak**2 / mean squared error)`` in dB, over the finite pixels.

    Parameters
    ----------
    estimate, truth
        Images of one shape.
    peak
        By default the largest value of `truth`, as in the paper. Many benchmarks use the range of
        the type instead: pass ``peak=255`` for those.

    Returns
    -------
    float
        Infinite if the two are equal.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> ftv.psnr([1, 99], [0, 100])
    40.0
    """
    a, b = _finite_pairs(estimate, truth)
    return _decibels(
        (b.max() if peak is None else number("peak", peak, 0, strict=True)) ** 2, a - b
    )


def snr(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return ``10 log10(variance of truth / mean squared error)`` in dB, over the finite pixels.

    Parameters
    ----------
    estimate, truth
        Images of one shape.

    Returns
    -------
    float
        Infinite if the two are equal.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> ftv.snr([1, 19], [0, 20])
    20.0
    """
    a, b = _finite_pairs(estimate, truth)
    return _decibels(b.var(), a - b)
