"""The random probe by which SURE sees how far a denoiser follows the noise.

The error is that of the intensities, not of the stabilised values, in which an empty background
would outvote the specimen. The probe is coloured like the noise. For counts its step is one photon
(compare Le Montagner, Angelini and Olivo-Marin, IEEE Trans. Image Process. 23, 2014).
"""

import numpy as np

from ..defects.nodata import fill_gaps
from ..noise.filters import grain, quantisation_step, smooth
from ..noise.level import local_level
from ..noise.model import NoiseModel, noise_probe
from ..restore.encoding import Encoding
from ..support.regions import Array
from .crops import Crops

#: The finite-difference step in deviations: as a rule, and for noise under a grey level.
STEP, COARSE_STEP = 0.2, 1.0
#: Noise is under a grey level if a photon and the deviation are under these parts of one.
COARSE_GAIN, COARSE_DEVIATION = 0.3, 0.75
#: That is told from this many crops.
FEW_CROPS = 8
#: The step down by one photon is no smaller than this many deviations, or rounding would show.
MIN_PHOTON_STEP = 0.1
#: A curved variance is looked up at the mean over this width, in pixels.
MEAN_WIDTH = 2.0
#: The darkest pixels were clipped if their grain has under this share of the noise's power.
CLIPPED_GRAIN = 0.4
#: In place of a sum of 0, by which nothing can be divided.
TINY = 1e-12


class ProbedCrops:
    """Crops as they are and with a probe added, and the weights of Stein's two sums.

    Intensities here are `scaled`: they count from the dark level, in steps of about one deviation.
    """

    def __init__(self, crops: Crops, noise: NoiseModel) -> None:
        self.noise = noise
        #: Without the bias term, decoding undoes encoding exactly.
        self.exact = Encoding(noise, correction=0)
        self.unit = self.exact.stabiliser.unit

        intensities = self.exact.load(crops.pixels)
        gaps = fill_gaps(intensities)
        self.noisy = self.scaled(intensities)
        #: The local factor on the deviation of uneven noise.
        self.level = local_level(intensities, noise) if noise.uneven else None
        level = 1.0 if self.level is None else self.level

        step = COARSE_STEP if _is_under_a_grey_level(crops.pixels, noise) else STEP
        signs = noise_probe(intensities.shape, noise)
        self.values = self.exact.encode(intensities)
        self.perturbed = self.values + step / self.exact.amplitude * level * signs

        noise_at = self._curved_noise if noise.curve else self._linear_noise
        variance, slope = noise_at(intensities, level)
        variance[self._clipped(intensities, variance)] = 0

        shares = np.broadcast_to(crops.shares.reshape(-1, 1, 1, 1, 1), intensities.shape)
        shares = shares if gaps is None else np.where(gaps, 0, shares)
        total_variance = max(float(np.vdot(shares, variance)), TINY)
        #: The weight of each pixel's squared residual. Under these, the noise has a variance of 1.
        self.weights = (shares / total_variance).astype(self.values.dtype)
        #: The weight of each pixel's response to the probe.
        self.response_weights = self.weights * signs * variance * slope / (step * level)
        #: The RMS of the noise, as an intensity.
        self.rms = self.unit * np.sqrt(total_variance / max(shares.sum(), TINY))

    def scaled(self, intensities: Array) -> Array:
        """Return intensities from the dark level, in steps of about one deviation."""
        return (intensities - self.noise.offset) / self.unit

    def _linear_noise(self, intensities: Array, level: Array | float) -> tuple[Array, Array]:
        """Return each pixel's variance, and the slope of the stabilised values over it.

        A line gives an unbiased variance at the noisy value itself. Photons come whole, so Stein's
        derivative becomes the step down by one photon.
        """
        noise, encoding = self.noise, self.exact
        photon_variance = noise.gain / self.unit * self.noisy
        read_variance = (noise.sigma / self.unit) ** 2
        variance = np.maximum(photon_variance + read_variance, 0) * level**2

        least = MIN_PHOTON_STEP * self.unit
        photon = np.maximum(noise.gain * level**2, least, dtype=intensities.dtype)
        fall = self.values - encoding.encode(intensities - photon)
        return variance, fall * (encoding.amplitude * self.unit / photon)

    def _curved_noise(self, intensities: Array, level: Array | float) -> tuple[Array, Array]:
        """Like `_linear_noise`, at the local mean, for a curve is biased at the noisy value."""
        encoding = self.exact
        mean = smooth(intensities, (MEAN_WIDTH, MEAN_WIDTH))
        deviation = np.sqrt(self.noise.variance(mean)).astype(intensities.dtype)
        variance = (deviation / self.unit * level) ** 2

        rise = encoding.encode(mean + deviation) - encoding.encode(mean - deviation)
        return variance, rise * (encoding.amplitude * self.unit / (2 * deviation))

    def _clipped(self, intensities: Array, variance: Array) -> Array:
        """Return the pixels at the highest or the lowest value that do not follow their noise.

        A curve was measured on clipped pixels, and allows for them already. So does a gain or a
        spectrum at the dark end.
        """
        noise = self.noise
        if noise.curve:
            return np.zeros(intensities.shape, bool)
        ceiling = intensities == intensities.max()
        if noise.gain or noise.spectrum or min(intensities.shape[-2:]) <= 2:
            return ceiling
        floor = intensities == intensities.min()
        grain_on_floor = np.square(grain(self.noisy))[floor[..., 1:-1, 1:-1]]
        expected = grain_on_floor.size * np.where(ceiling, 0, variance).mean()
        floor_is_clipped = grain_on_floor.sum() < CLIPPED_GRAIN * expected
        return ceiling | floor if floor_is_clipped else ceiling


def _is_under_a_grey_level(pixels: Array, noise: NoiseModel) -> bool:
    """Tell whether the noise is so small that a small step of the probe would say nothing."""
    step = quantisation_step(pixels)
    if not noise.gain < COARSE_GAIN * step < np.inf:
        return False
    return noise.typical(pixels[:FEW_CROPS]) < COARSE_DEVIATION * step
