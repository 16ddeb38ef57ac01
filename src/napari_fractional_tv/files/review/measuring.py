"""Measures a channel on one field: its intensities, its noise, and its specimen's spectrum."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import dctn, idctn

from ...noise.model import NoiseModel, noise_power
from ...support.regions import Array
from .fields import NEIGHBOURHOOD, Field, without_lone_pixels
from .figures import ChannelFigures

#: The side of the square whose spectrum is taken, and the least side that has a useful one.
_SIDE, _LEAST_SIDE = 256, 24
#: The darkest and the brightest parts, without the few most extreme pixels.
_PERCENTILES = (1, 99.9)
#: Percentiles are taken of about this many pixels.
_PERCENTILE_PIXELS = 2**14

#: A specimen is looked for at these widths, in pixels, each against a background twice as wide.
_WIDTHS = (4.0, 2.0, 1.0)
#: In deviations of the filtered noise. The noise alone passes the first in one of a hundred raw
#: fields, and far less often once it is denoised. It has an RMS of 1 before denoising.
_PEAK_OF_A_SPECIMEN, _RMS_OF_A_SPECIMEN = 5.5, 1.3
#: The same for `Field.detail`, in deviations of a pixel. Raw noise has an RMS of 1.1 there.
_OBVIOUS_DETAIL = 7.0

#: The limits of the spectrum's bands, in cycles per pixel: half octaves from 1/64 to 1/2.
BAND_EDGES = 2.0 ** np.arange(-6, -0.9, 0.5)
#: A band's margin is this many standard errors, plus a share of the noise for its model's error.
_STANDARD_ERRORS, _NOISE_MODEL_ERROR = 1.0, 0.03
#: What was removed beyond this many deviations is a hot pixel or the like, and is left out.
_OUTLIER_SIGMAS = 5.0
#: Beyond this frequency, in cycles per pixel, a microscope passes little but noise.
_NOISE_FREQUENCY = 0.4
_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Measured:
    """A channel's figures, and the field that they were measured on."""

    figures: ChannelFigures
    field: Field


def measure(
    fields: Iterable[Field], noise: NoiseModel, fitted_here: bool, channel: int, channels: int
) -> Measured:
    """Measure the first of the fields that shows a specimen, or else the last.

    Unless the noise model was `fitted_here`, it may be another image's, and its level is measured.
    """
    for field in fields:
        figures = _figures(field, noise, fitted_here, channel, channels)
        if figures.has_specimen:
            break
    return Measured(figures, field)


def _figures(
    field: Field, noise: NoiseModel, fitted_here: bool, channel: int, channels: int
) -> ChannelFigures:
    some = field.after.ravel()[:: max(1, field.after.size // _PERCENTILE_PIXELS) | 1]
    dark, bright = np.percentile(some, _PERCENTILES)
    _, close_up = field.richest_part(NEIGHBOURHOOD)  # a few spots cover too little of a whole field
    bright = max(bright, np.percentile(close_up, _PERCENTILES[1]))
    before, after = field.richest_part(_SIDE)
    variances = noise.variance(after).astype(after.dtype)
    deviation = float(np.sqrt(variances.mean()))

    excess, has_specimen = 1.0, bool(np.ptp(field.after))
    power = margin = np.zeros(0)
    if deviation and min(after.shape) >= _LEAST_SIDE:
        # From here on the unit is the deviation of the noise, and the mean is taken off.
        result = ((after - after.mean()) / deviation).astype(np.float32, copy=False)
        removed = ((before - after) / deviation).astype(np.float32, copy=False)
        removed = _without_outliers(removed, np.sqrt(variances) / deviation)
        spectrum = dctn(result + removed, norm="ortho") ** 2
        of_noise = np.broadcast_to(noise_power(noise, after.shape), after.shape)
        if not fitted_here:
            excess = _excess_of_noise(spectrum, of_noise)
        has_specimen = _is_obvious(field, deviation, excess * of_noise)
        has_specimen = has_specimen or _has_specimen(result, excess * of_noise)
        power, margin = _band_powers(spectrum, excess * of_noise)

    return ChannelFigures(
        channel=channel,
        channels=channels,
        dark=float(dark),
        bright=float(bright),
        mean=float(after.mean()),
        noise_level=_rounded(deviation * np.sqrt(excess)),
        gain=_rounded(noise.gain * excess),
        has_specimen=has_specimen,
        power=tuple(map(_rounded, power)),
        power_margin=tuple(map(_rounded, margin)),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _without_outliers(removed: Array, deviations: Array) -> Array:
    """Hot pixels would make a blurred image seem sharp. The model may understate the noise."""
    usual = max(1.0, float(np.abs(removed).mean() * np.sqrt(np.pi / 2)))
    limit = _OUTLIER_SIGMAS * np.maximum(deviations, usual)
    return np.where(np.abs(removed) > limit, np.float32(0), removed)


@lru_cache(maxsize=4)
def _frequencies(shape: tuple[int, ...]) -> Array:
    """Return the frequency of each cosine, in cycles per pixel."""
    along_y, along_x = (np.arange(n, dtype=np.float32) / (2 * n) for n in shape)
    return np.hypot(along_y[:, None], along_x)


@lru_cache(maxsize=4)
def _bands(shape: tuple[int, ...]) -> Array:
    """Return the band of each cosine, from 1. Stripes lie on the axes, which get 0 for no band."""
    bands = np.digitize(_frequencies(shape), BAND_EDGES) % len(BAND_EDGES)
    bands[0, :] = bands[:, 0] = 0
    return bands.ravel()


def _excess_of_noise(spectrum: Array, of_noise: Array) -> float:
    """Return how many times the variance of its noise model an image has."""
    finest = _frequencies(spectrum.shape) > _NOISE_FREQUENCY
    expected = of_noise[finest].sum()
    return float(spectrum[finest].sum() / expected) if expected else 1.0


def _is_obvious(field: Field, deviation: float, of_noise: Array) -> bool:
    """Tell quickly whether a specimen is beyond doubt, as it is in most files."""
    return bool(field.strongest_detail() > _OBVIOUS_DETAIL * deviation * np.sqrt(of_noise.max()))


def _has_specimen(result: Array, of_noise: Array) -> bool:
    """Tell whether a difference of Gaussians finds more in the result than noise could leave."""
    cosines = dctn(without_lone_pixels(result), norm="ortho")  # a hot pixel may have stayed
    exponent = -2 * (np.float32(np.pi) * _frequencies(result.shape)) ** 2
    for width in _WIDTHS:
        response = np.exp(exponent * width**2) - np.exp(exponent * (2 * width) ** 2)
        deviation = np.sqrt(np.mean(response**2 * of_noise))
        # Uneven illumination has a kink where it is mirrored, and much the same curvature within.
        border = min(round(3 * width), min(result.shape) // 4)
        filtered = idctn(cosines * response, norm="ortho")[border:-border, border:-border]
        filtered -= filtered.mean()
        if np.abs(filtered).max() > _PEAK_OF_A_SPECIMEN * deviation:
            return True
        if filtered.std() > _RMS_OF_A_SPECIMEN * deviation:
            return True
    return False


def _band_powers(spectrum: Array, of_noise: Array) -> tuple[Array, Array]:
    """Return the mean power in each band beyond that of the noise, and its margin of error."""
    bands, size = _bands(spectrum.shape), len(BAND_EDGES)
    counts = np.maximum(np.bincount(bands, minlength=size)[1:], 1)
    total = np.bincount(bands, spectrum.ravel(), size)[1:] / counts
    noise = np.bincount(bands, of_noise.ravel(), size)[1:] / counts
    standard_error = np.maximum(total, noise) * np.sqrt(2 / counts)
    margin = _STANDARD_ERRORS * standard_error + _NOISE_MODEL_ERROR * noise
    return np.maximum(total - noise, 0), margin
