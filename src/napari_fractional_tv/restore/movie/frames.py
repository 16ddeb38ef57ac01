"""The frames of a window once each is denoised by itself, and a check of their noise's variance."""

from dataclasses import dataclass

import numpy as np

from ...noise.filters import smooth
from ...support.regions import Array

#: The width, in pixels, over which the noise is compared with its model. It averages some 450
#: pixels of each frame, and still follows a vignette.
LEVEL_WIDTH = 6.0
#: A frame's own result is taken to remove at least this share of the noise's power.
MIN_REMOVED_SHARE = 0.5
#: A strength above 1 raises the variance by this power of it. That is done twice, so the
#: thresholds on power grow with the root of the strength.
STRENGTH_EXPONENT = 0.25
#: Keeps a division by the variance finite where there are no data.
TINY = 1e-12


@dataclass(frozen=True)
class Frames:
    """Encoded frames ``(T, Z, Y, X)``."""

    noisy: Array
    #: Each denoised by itself.
    alone: Array
    #: Of the noise; 0 where there are no data.
    variance: Array
    #: The frames in which `alone` was probed, and its covariance with the noise in those.
    probed: Array
    covariance: Array


def raise_variance(frames: Frames, amplitude: float, strength: float) -> None:
    """Raise the variance in any frame, and at any place, where more than it was removed.

    Noise that is underrated passes for something that repeats, while overrating it costs little.
    """
    observed = _observed_variance(frames, amplitude)
    boost = max(strength, 1) ** STRENGTH_EXPONENT
    _scale_variance(frames, boost * _excess_in_each_frame(observed, frames.variance))
    _scale_variance(frames, boost * _excess_at_each_place(observed, frames.variance))


def _observed_variance(frames: Frames, amplitude: float) -> Array:
    """Return a one-pixel estimate of the noise's variance, from what was removed.

    What is removed alike from all frames is no noise, and does not count.
    """
    has_data = frames.variance > 0
    count = has_data.sum(axis=0, dtype=np.float32)
    removed = (frames.noisy - frames.alone).astype(np.float32, copy=False)
    removed *= has_data
    removed -= removed.sum(axis=0) / np.maximum(count, 1)
    squares = np.square(removed, out=removed)
    squares *= has_data

    noise_power = amplitude**-2
    kept_power = frames.covariance.sum() / (frames.variance[frames.probed].sum() + TINY)
    removed_power = max(noise_power - kept_power, MIN_REMOVED_SHARE * noise_power)
    bessel_correction = count / np.maximum(count - 1, 1)
    squares *= bessel_correction / removed_power
    return squares


def _excess_in_each_frame(observed: Array, modelled: Array) -> Array:
    volume = (1, 2, 3)
    ratio = observed.sum(volume, keepdims=True) / (modelled.sum(volume, keepdims=True) + TINY)
    return np.maximum(ratio, 1)


def _excess_at_each_place(observed: Array, modelled: Array) -> Array:
    widths = (LEVEL_WIDTH, LEVEL_WIDTH)
    ratio = smooth(observed.sum(axis=0), widths) / (smooth(modelled.sum(axis=0), widths) + TINY)
    return np.maximum(ratio, 1)


def _scale_variance(frames: Frames, factor: Array) -> None:
    frames.variance[...] *= factor
    frames.covariance[...] *= np.broadcast_to(factor, frames.variance.shape)[frames.probed]
