"""Gives back the part of what was removed that is no noise.

Adding filtered residual to an estimate is Tukey's twicing (Exploratory Data Analysis, 1977).
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from ..defects.periodic import shrinkage
from ..engine.derivative import AxisMatrix
from ..noise.filters import cosines, filled_share, smooth
from ..support.regions import Array
from .model import Model

#: `keep_flux` gives back what was removed, blurred twice by this many pixels. That is as wide as
#: it can be while a spot's light still returns to an aperture of 4 pixels' radius.
FLUX_WIDTH = 2.1
#: The width in pixels over which the power of what was removed is averaged, for white noise.
LOST_WIDTH = 1.5
#: How often the noise of a tile's plane may pass for a wave.
FALSE_ALARM_RATE = 1e-2
#: The sides of the squares of frequencies that hold a wave, and that show what is beside it.
_WAVE, _BESIDE = 4, 8
#: Half the longest period, in pixels. Slower waves are shading, which the model follows.
_SLOWEST = 12


def give_back(noisy: Array, image: Array, model: Model, level: Array | None) -> None:
    """Add to a batch of denoised intensities, in place, what they should not have lost."""
    if model.blend:  # among lone photons, a plain mean of the counts is hard to beat
        image += model.blend * (smooth(noisy, model.blend_widths) - image)
    if model.waves:
        slope = model.stabiliser.slope(image)
        if (waves := _waves(model.stabiliser.forward(noisy), (noisy - image) * slope)) is not None:
            image += waves / slope
    if model.most_removed:
        image += _excess(noisy, image, model, level) * (noisy - image)
    if model.keep_flux:
        widths = [FLUX_WIDTH * (c > 0) for c in model.couplings[-3:]]
        for _ in range(2):  # two wide blurs gather a spot's light better than a narrow one
            image += smooth((noisy - image).astype(image.dtype, copy=False), widths)


def _excess(noisy: Array, image: Array, model: Model, level: Array | None) -> Array | float:
    """Return the share of what was removed that is far more than noise, at each pixel.

    A blur that suits the specimen cannot follow the odd bead or edge that is much sharper.
    """
    removed = model.encode(noisy) - model.encode(image)
    removed *= model.amplitude if level is None else model.amplitude / level
    power = smooth(removed * removed, (LOST_WIDTH * max(1, model.amplitude),) * 2)
    most = model.most_removed
    return 1 - most / np.maximum(power, most) if power.max() > most else 0.0


def _waves(noisy: Array, removed: Array) -> Array | None:
    """Return what each plane has lost of the waves that stand out in its cosine spectrum.

    These are periodic patterns too small or too rare for the sample. The test is a chi-squared one
    against the greatest of the means on four sides (Hansen and Sawyers, IEEE Trans. Aerosp.
    Electron. Syst. 16, 1980), so the noise model plays no part in it.
    """
    height, width = shape = removed.shape[-2:]
    if min(shape) < 3 * _BESIDE:
        return None
    planes, lost = (
        np.clip(a, -1e6, 1e6).astype(np.float32, copy=False).reshape(-1, *shape)
        for a in (noisy - noisy.mean(axis=(-2, -1), keepdims=True), removed)
    )
    power = np.square(_filtered(planes, 0))
    own, beside = _filtered(power, _WAVE), _greatest_beside(_filtered(power, _BESIDE))
    freedom = _WAVE**2 * filled_share(lost, 8)
    limits = chdtri(freedom, FALSE_ALARM_RATE / (height * width)) / freedom
    standing = own > limits.astype(np.float32)[:, None, None] * beside + 1e-9
    standing[:, : height // _SLOWEST + 1, : width // _SLOWEST + 1] = False
    if not (found := standing.any(axis=(1, 2))).any():
        return None
    coefficients = _filtered(lost[found], 0)
    power = np.square(coefficients)
    own = _filtered(power, _WAVE)
    beside = np.minimum(beside[found], _greatest_beside(_filtered(power, _BESIDE)))
    # Some of the wave must be lost. Its skirts reach beyond the frequencies that gave it away.
    skirts = smooth((standing[found] & (own > 2 * beside)).astype(np.float32), (2.5, 2.5)) > 0.005
    waves = np.zeros_like(planes)
    coefficients *= skirts * shrinkage(own, beside)
    waves[found] = _filtered(coefficients, 0, back=True)
    return waves.reshape(removed.shape)


def _greatest_beside(means: Array) -> Array:
    greatest, k = np.zeros_like(means), _BESIDE
    for own, other in ((greatest, means), (greatest.mT, means.mT)):
        np.maximum(own[:, k:], other[:, :-k], out=own[:, k:])
        np.maximum(own[:, :-k], other[:, k:], out=own[:, :-k])
    return greatest


def _filtered(planes: Array, side: int, back: bool = False) -> Array:
    """Return the running means over squares of a `side`, or for 0 the cosine transform."""
    for axis in (1, 2):
        planes = _matrix(planes.shape[axis], side).apply(planes, axis, adjoint=back)
    return planes


@lru_cache(maxsize=32)
def _matrix(n: int, side: int) -> AxisMatrix:
    steps = np.arange(n) - np.clip(np.arange(n) - side // 2, 0, n - side)[:, None]
    return AxisMatrix(((steps >= 0) & (steps < side)) / side if side else cosines(n), np.float32)
