"""How far frames that were denoised alone follow their noise, judged from a few of them."""

import numpy as np

from ...noise.filters import smooth
from ...support.regions import Array
from ..adaptive import EDGE
from .estimates import Freedom
from .frames import Frames

#: What the fit misses is averaged over this width in pixels, since one probe is very noisy.
MISFIT_WIDTH = 8.0
#: Added to the variance that the probes saw, so that a place which they missed gets no correction.
PRIOR_VARIANCE = 0.1
#: Below this ratio of singular values, the two terms of the fit count as one.
RCOND = 1e-5
#: Keeps the frames' shares defined when nothing follows the noise.
MIN_FREEDOM = 1e-6


def freedom_of(frames: Frames, unit: Array) -> Freedom:
    """Return the degrees of freedom of `frames.alone`. The variance is relative to `unit` squared.

    The result follows the noise most where it is steep. That relation is fitted to the covariance
    in the probed frames and carried to the others: a regression estimator.
    """
    variance, probed = frames.variance, frames.probed
    variance_at_edges = _variance_at_edges(frames.alone, variance, unit)

    terms = np.stack([variance[probed].ravel(), variance_at_edges[probed].ravel()])
    moments = terms @ frames.covariance.ravel()
    coefficients = np.linalg.lstsq(terms @ terms.T, moments, rcond=RCOND)[0]
    everywhere, at_edges = coefficients
    misfit = frames.covariance - (coefficients @ terms).reshape(frames.covariance.shape)

    total = variance.sum(axis=0)
    correction = _local_correction(misfit, variance[probed])
    at_pixels = (everywhere + correction) * total + at_edges * variance_at_edges.sum(axis=0)

    volume = (1, 2, 3)
    in_frames = everywhere * variance.sum(volume) + at_edges * variance_at_edges.sum(volume)
    in_frames = np.maximum(in_frames, MIN_FREEDOM)
    return Freedom(np.clip(at_pixels, 0, total), in_frames / in_frames.sum())


def _variance_at_edges(alone: Array, variance: Array, unit: Array) -> Array:
    """Return the variance, times a weight that is 0 where the result is flat and 1 at an edge."""
    squared_edge = np.square(EDGE * unit)
    result = np.zeros(alone.shape, np.float32)
    for t, frame in enumerate(alone):  # a frame stays in the cache
        squared_slope = result[t]
        squared_slope[:, 1:] = np.square(np.diff(frame, axis=1))
        squared_slope[:, :, 1:] += np.square(np.diff(frame, axis=2))
        result[t] *= variance[t] / (squared_slope + squared_edge)
    return result


def _local_correction(misfit: Array, variance: Array) -> Array:
    """Return what the fit misses round each place, for each unit of variance."""
    widths = (MISFIT_WIDTH, MISFIT_WIDTH)
    local_misfit = smooth(misfit.sum(axis=0), widths)
    local_variance = smooth(variance.sum(axis=0), widths)
    return local_misfit / (local_variance + PRIOR_VARIANCE)
