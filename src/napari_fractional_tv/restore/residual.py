"""Gives back the part of what was removed that is no noise.

Adding filtered residual to an estimate is Tukey's twicing (Exploratory Data Analysis, 1977).
"""

from functools import lru_cache

import numpy as np
from scipy.special import fdtri

from ..engine.derivative import AxisMatrix
from ..noise.filters import cosines, smooth
from ..noise.model import NoiseModel, noise_power
from ..support.regions import Array
from .model import Model

#: `keep_flux` gives back what was removed, blurred twice by this many pixels. That is as wide as
#: it can be while a spot's light still returns to an aperture of 4 pixels' radius.
FLUX_WIDTH = 2.1
#: The width in pixels over which the power of what was removed is averaged, for white noise.
LOST_WIDTH = 1.5
#: How often the noise of a tile's plane may pass for a wave.
FALSE_ALARM_RATE = 1e-3
#: The sides of the squares of frequencies that hold a wave, and that show what is around it.
_WAVE, _AROUND = 4, 20


def give_back(noisy: Array, image: Array, model: Model, level: Array | None) -> None:
    """Add to a batch of denoised intensities, in place, what they should not have lost."""
    if model.blend:  # among lone photons, a plain mean of the counts is hard to beat
        image += model.blend * (smooth(noisy, model.blend_widths) - image)
    if model.waves and model.noise:
        slope = model.stabiliser.slope(image) / (1 if level is None else level)
        if (waves := _waves((noisy - image) * slope, model.noise)) is not None:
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


def _waves(removed: Array, noise: NoiseModel) -> Array | None:
    """Return the waves in each plane that stand out from the frequencies around, by an F-test.

    These are periodic patterns too small or too rare for the sample. How strong the noise is taken
    to be plays no part.
    """
    height, width = removed.shape[-2:]
    if min(height, width) < _AROUND:
        return None
    (basis, near, wide), (basis_x, near_x, wide_x) = _matrices(height), _matrices(width)

    def both(along_y: AxisMatrix, along_x: AxisMatrix, planes: Array, back: bool = False) -> Array:
        return along_x.apply(along_y.apply(planes, 1, adjoint=back), 2, adjoint=back)

    planes = np.clip(removed, -1e6, 1e6).astype(np.float32, copy=False).reshape(-1, height, width)
    coefficients = both(basis, basis_x, planes)
    power = coefficients * coefficients
    power /= (noise_power(noise, (height, width)) + 0.02).astype(np.float32)
    own, share = both(near, near_x, power), (_WAVE / _AROUND) ** 2
    rest = both(wide, wide_x, power)
    rest -= share * own
    limit = fdtri(_WAVE**2, _AROUND**2, 1 - FALSE_ALARM_RATE / (height * width)) / (1 - share)
    standing = own > float(limit) * rest + 1e-12
    if not (found := standing.any(axis=(1, 2))).any():
        return None
    # A wave's skirts reach beyond the frequencies that gave it away.
    skirts = smooth(standing[found].astype(np.float32), (2, 2)) > 0.01
    gain = skirts * np.maximum(1 - rest[found] / (own[found] + 1e-12), 0)
    waves = np.zeros_like(planes)
    waves[found] = both(basis, basis_x, coefficients[found] * gain, back=True)
    return waves.reshape(removed.shape)


@lru_cache(maxsize=32)
def _matrices(n: int) -> list[AxisMatrix]:
    """Return the cosine transform, and running means of its frequencies that stay inside them."""
    means = []
    for side in (_WAVE, _AROUND):
        steps = np.arange(n) - np.clip(np.arange(n) - side // 2, 0, n - side)[:, None]
        means.append(((steps >= 0) & (steps < side)) / side)
    return [AxisMatrix(matrix, np.float32) for matrix in (cosines(n), *means)]
