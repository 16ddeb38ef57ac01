"""What a denoiser has removed from some tiles, beside what it shows and what its noise is like."""

from dataclasses import dataclass, replace

import numpy as np

from ...noise.filters import single, smooth
from ...noise.model import NoiseModel
from ...support.regions import Array
from .scales import Scale

#: Darkness is taken to have the variance of this many photons.
DARK_PHOTONS = 0.05
#: The level of uneven noise is not taken to be below its mean over this width, in pixels.
LEVEL_WIDTH = 12.0
#: The tails of the noise are measured on every so many rows, up to this many deviations. Anything
#: beyond that is a feature.
TAIL_ROW_STEP, TAIL_CLIP = 3, 8
#: A gamma distribution has this many times its squared skewness as its excess kurtosis.
GAMMA_KURTOSIS = 1.5


@dataclass(frozen=True)
class Residual:
    """Float32 tiles ``(N, Z, Y, X)``. Intensities count from the dark level, in steps of `unit`."""

    #: What was removed, over the deviation of the noise.
    lost: Array
    #: The intensities of the result, and the deviation of the noise at those intensities.
    shown: Array
    deviation: Array
    #: The intensity of one photon at each pixel, or 0.
    photon: Array
    unit: float
    #: Of each tile's noise: its skewness, and the kurtosis that this skewness does not explain.
    #: They tell what the noise model cannot: photons in an empty field, or an sCMOS's noisy pixels.
    skewness: Array
    kurtosis: Array

    @classmethod
    def of(
        cls, noisy: Array, image: Array, noise: NoiseModel, level: Array | None, gaps: Array | None
    ) -> "Residual":
        """Return the residual of `image`. `level` and `gaps` are as in a `Batch`."""
        unit = float(np.hypot(noise.sigma, noise.gain))
        gain = noise.gain / unit
        shown = single((image - noise.offset) / unit)
        if noise.curve:
            variance = single(noise.variance(image) / unit**2)
        else:
            variance = gain * np.maximum(shown, DARK_PHOTONS * gain) + (noise.sigma / unit) ** 2
        deviation = np.sqrt(variance, out=variance)
        photon = np.broadcast_to(np.float32(gain), deviation.shape)
        if level is not None:
            level = _cautious(level)
            deviation *= level
            photon = photon * level**2

        lost = single((noisy - image) / unit)
        lost /= deviation
        if gaps is not None:
            lost[gaps] = 0
        return cls(lost, shown, deviation, photon, unit, *_tails(lost))

    def on(self, scale: Scale) -> "Residual":
        """Return the residual on the grid of a scale."""
        return replace(
            self,
            lost=scale.shrink(self.lost),
            shown=scale.shrink(self.shown),
            deviation=scale.pick(self.deviation),
            photon=scale.pick(self.photon),
        )

    def less(self, found: Array) -> "Residual":
        """Return the residual once the result has got back what was `found` in it."""
        return replace(self, lost=self.lost - found, shown=self.shown + found * self.deviation)

    def take(self, tiles: Array) -> "Residual":
        """Return the residual of some of the tiles."""
        return replace(
            self,
            lost=self.lost[tiles],
            shown=self.shown[tiles],
            deviation=self.deviation[tiles],
            photon=self.photon[tiles],
            skewness=self.skewness[tiles],
            kurtosis=self.kurtosis[tiles],
        )


def _cautious(level: Array) -> Array:
    """A level that is measured on few photons is low wherever none came by chance."""
    return np.maximum(level, np.sqrt(smooth(level * level, (LEVEL_WIDTH, LEVEL_WIDTH))))


def _tails(lost: Array) -> tuple[Array, Array]:
    """Return each tile's skewness, and its excess kurtosis beyond that of a gamma distribution."""
    values = np.clip(lost[..., ::TAIL_ROW_STEP, :], -TAIL_CLIP, TAIL_CLIP).reshape(len(lost), -1)
    squares = values * values
    variance = squares.mean(axis=1)
    third = np.mean(squares * values, axis=1)
    fourth = np.mean(squares * squares, axis=1) - 3 * variance**2
    # Scores count in the model's deviations, unless the noise is stronger than that.
    scale = np.maximum(variance, 1)
    skewness = third / scale**1.5
    kurtosis = fourth / scale**2 - GAMMA_KURTOSIS * skewness**2
    return skewness, np.maximum(kurtosis, 0)
