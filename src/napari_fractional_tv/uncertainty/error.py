"""The expected error of each pixel of a result.

For a good denoiser, the posterior variance is the covariance of the result with the noise
(Tweedie's formula), which one probe measures. Smoothing that is too heavy or too light shows in
what was removed, as it does in Stein's unbiased risk estimate. That estimate is used only at low
frequencies. Over all of them, a few percent of error in the noise model would swamp it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..noise.filters import gaussian_response, smooth
from ..noise.model import NoiseModel, noise_power
from ..restore.batch import OFFSETS, Batch
from ..restore.model import Model
from ..support.regions import Array
from ..support.work import Runner, Work, in_turn
from .response import Response, noise_left, probe_response

#: The name of the map.
ERROR = "error"

#: The widths of three means: in frames and in planes, where those are denoised together, and in
#: pixels. One probe is so noisy that it takes the wide mean to tell how large the error is. The
#: others tell where it lies.
WIDE, MIDDLE, NEAR = (4.0, 2.0, 12.0), (2.0, 1.5, 5.0), (1.0, 1.0, 2.0)
#: A mean is taken over the pixels with data, and no more than this share counts as lacking them.
MAX_GAP_SHARE = 0.9
#: What was removed is judged under a blur of this width. It passes a twelfth of white noise, and
#: about two thirds of the power of what a specimen loses. The second number makes up for the rest.
BAND_WIDTH, BAND_FACTOR = 1.0, 1.5
#: The noise's variance is known to about this part, so a smaller excess says nothing.
NOISE_TOLERANCE = 0.03
#: Too little in what was removed lowers the error, but not below this share.
MIN_SHARE = 0.5
#: The slowest waves of stripes look like the specimen, and stay. They hold about this share of the
#: power of those that are taken out.
OFFSETS_LEFT = 0.02
#: The tiles overlap by this part of what those of the result do, to save time.
HALO_SHARE = 0.7
#: Keeps a division finite where there are no data.
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class ErrorModel(Model):
    """A model that also makes the map `ERROR`. It takes nearly twice as long."""

    noise: NoiseModel

    @property
    def idle(self) -> bool:
        """An image that is left as it is still has its noise for an error."""
        return False

    def halo(self, axis: int) -> float:
        """The error is a mean over many pixels, so its tiles need not agree as closely."""
        return HALO_SHARE * super().halo(axis)

    def denoise(self, batch: Batch, run: Runner = in_turn) -> Work[Batch]:
        """Denoise a batch, and add the RMS error that is expected at each pixel."""
        plain = Model(self.encoding, self.solve, self.stages)
        response = yield from probe_response(plain, self.noise, batch, run)
        squared_error = self._squared_error(response)
        if OFFSETS in batch.maps:
            squared_offsets = np.square(batch.maps[OFFSETS] / response.unit)
            squared_error += OFFSETS_LEFT * squared_offsets.mean(axis=(-2, -1), keepdims=True)

        error = np.sqrt(squared_error).astype(batch.image.dtype) * response.unit
        if batch.gaps is not None:  # the result has these pixels as they came
            error[batch.gaps] = np.where(np.isfinite(batch.pixels[batch.gaps]), 0, np.nan)
        batch.maps[ERROR] = error
        return batch

    def _squared_error(self, response: Response) -> Array:
        squares = np.square(response.change)
        ratio = self._mean(response.probe * response.change, WIDE)
        ratio /= self._mean(squares, WIDE) + TINY
        near, middle = self._mean(squares, NEAR), self._mean(squares, MIDDLE)
        gaps = (response.deviation == 0).astype(np.float32)
        if gaps.any():
            near /= 1 - np.minimum(self._mean(gaps, NEAR), MAX_GAP_SHARE)
            middle /= 1 - np.minimum(self._mean(gaps, MIDDLE), MAX_GAP_SHARE)
        from_noise = noise_left(ratio * middle, middle, near, self.across_frames)
        return np.maximum(from_noise + self._excess(response), MIN_SHARE * from_noise)

    def _excess(self, response: Response) -> Array:
        """Return how much more power was removed than a good denoiser takes from the noise."""
        band = (BAND_WIDTH, BAND_WIDTH)
        removed = np.square(smooth(response.removed, band))
        kept_noise = smooth(response.probe, band) * smooth(response.change, band)
        expected = _band_power(self.noise) * np.square(response.deviation) - kept_noise

        usual = self._mean(removed, WIDE) + TINY
        share = np.maximum(1 - self._mean(expected, WIDE) / usual, -1)
        share -= np.clip(share, -NOISE_TOLERANCE, NOISE_TOLERANCE)
        return BAND_FACTOR * share * self._mean(removed, NEAR)

    def _mean(self, values: Array, widths: tuple[float, float, float]) -> Array:
        frames, planes, pixels = widths
        t_coupling, z_coupling = self.couplings[-4:-2]
        along_t = frames if t_coupling or self.across_frames else 0.0
        along_z = planes if z_coupling else 0.0
        return smooth(values, (along_t, along_z, pixels, pixels))


@lru_cache(maxsize=16)
def _band_power(noise: NoiseModel, side: int = 32) -> float:
    """Return the share of the noise's variance that passes the blur of `BAND_WIDTH`."""
    # The cosine frequencies start at 0, which a mean over them would count twice.
    passed = gaussian_response(side, BAND_WIDTH) ** 2
    passed[0] /= 2
    return float(np.mean(noise_power(noise, (side, side)) * np.outer(passed, passed)))
