"""Ripple that a scanner or its cables pick up: one wave along the rows, as strong everywhere.

Its phase jumps from row to row, which no specimen's does. A steadier wave counts only if it is
slanted, pure, and laid over some other picture.
"""

import numpy as np
from scipy.fft import fft, ifft, rfft
from scipy.ndimage import median_filter, uniform_filter1d

from ..support.regions import Array

#: A row must hold this many periods, or the wave cannot be told from shading.
_PERIODS = 5
#: The frequencies beside the wave, in steps of one period a row, that show what else is there.
_BESIDE = np.array([-4, -3, -2, 2, 3, 4])


def find_ripple(planes: Array) -> float:
    """Return the frequency, in periods a pixel, of a ripple in finite planes; or 0."""
    height, width = planes.shape[1:]
    if height < 32 or width < 48:
        return 0.0
    rows = planes[:, :: max(1, planes.size // 2**16)].reshape(-1, width)
    power = np.mean(np.abs(rfft(_centred(rows) * np.hanning(width).astype("f4"))) ** 2, axis=0)
    standing = (power / (median_filter(power, 11, mode="mirror") + 1e-30))[_PERIODS:-2]
    if not standing.max() > 1.5 + 6 / np.sqrt(len(rows)):
        return 0.0
    planes = _centred(planes)
    frequency = _refined(_centred(rows), (np.argmax(standing) + _PERIODS) / width)
    tests = (_even, _in_every_row, _foreign)
    return frequency if all(test(planes, frequency) for test in tests) else 0.0


def ripple_of(planes: Array, frequency: float) -> Array:
    """Return the ripple in finite planes ``(N, Y, X)``."""
    width = planes.shape[-1]
    if width * frequency < 2 or planes.shape[1] < 8:
        return np.zeros_like(planes)
    planes = _centred(planes)
    frequency = _refined(planes.reshape(-1, width), frequency, reach=0.3)
    own, others = _down_the_rows(planes, frequency)
    seen = uniform_filter1d(np.abs(own) ** 2, 3, axis=1, mode="wrap")
    others = uniform_filter1d(others, 3, axis=1, mode="wrap")
    amplitudes = ifft(own * np.maximum(1 - others / (seen + 1e-30), 0), axis=1)
    wave = np.exp(2j * np.pi * frequency * np.arange(width))
    return 2 * (amplitudes[..., None] * wave).real.astype(planes.dtype)


def _centred(rows: Array) -> Array:
    return rows - rows.mean(axis=-1, keepdims=True)


def _amplitudes(rows: Array, frequencies: Array) -> Array:
    """Return each row's complex amplitude at some frequencies, along a new last axis."""
    width = rows.shape[-1]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(width), frequencies)) / width
    return rows @ waves.real + 1j * (rows @ waves.imag)


def _refined(rows: Array, frequency: float, reach: float = 0.8) -> float:
    near = frequency + np.linspace(-reach, reach, 41) / rows.shape[-1]
    return float(near[np.argmax(np.sum(np.abs(_amplitudes(rows, near)) ** 2, axis=0))])


def _down_the_rows(planes: Array, frequency: float) -> tuple[Array, Array]:
    """Return the transform along Y of the wave's amplitude, and the power beside the wave."""
    frequencies = frequency + np.append(0, _BESIDE) / planes.shape[-1]
    spectra = fft(_amplitudes(planes, frequencies), axis=1)
    return spectra[..., 0], np.mean(np.abs(spectra[..., 1:]) ** 2, axis=-1)


def _even(planes: Array, frequency: float) -> bool:
    """Tell whether the wave is about as strong in every part of the planes."""
    width = planes.shape[-1]
    length = int(np.clip(_PERIODS / frequency, width // 4, width // 2))
    parts = planes[:, : planes.shape[1] // 4 * 4, : width // length * length]
    parts = _centred(parts.reshape(len(planes), 4, -1, width // length, length))
    power = np.abs(_amplitudes(parts, frequency + np.array([0, -1, 1]) / length)) ** 2
    power = power.mean(axis=(0, 2))
    excess = power[..., 0] - np.sqrt(power[..., 1] * power[..., 2])
    return bool(np.quantile(excess, 0.2) > 0.5 * np.median(excess) > 0)


def _in_every_row(planes: Array, frequency: float) -> bool:
    """Tell whether the wave is a plain sine of one height, as far as the rest lets that be seen."""
    beside = np.append(0, _BESIDE) / planes.shape[-1]
    own, second, third = (
        np.abs(_amplitudes(planes, k * frequency + beside)).reshape(-1, len(beside)) ** 2
        for k in (1, 2, 3)
    )
    rest = own[:, 1:].mean(axis=1)
    wave = own[:, 0].mean() - rest.mean()
    allowed = 2 * wave * rest + rest**2 + (0.25 * wave) ** 2
    overtones = max(power[:, 0].mean() - 1.3 * power[:, 1:].mean() for power in (second, third))
    return bool(np.mean((own[:, 0] - wave - rest) ** 2 / allowed) < 2 and overtones < 0.05 * wave)


def _foreign(planes: Array, frequency: float) -> bool:
    """Tell whether the wave is one that no specimen would make."""
    own, others = _down_the_rows(planes, frequency)
    power, (_, height, width) = np.abs(own) ** 2, planes.shape
    peaks = np.argmax(power, axis=1)  # the steady advance of the phase, in turns down the plane
    turns = 2 * np.pi * np.arange(height) / height
    jumps = np.diff(ifft(own, axis=1) * np.exp(-1j * np.outer(peaks, turns)), 2)
    usual = np.mean(others * (2 - 2 * np.cos(turns - turns[peaks, None])) ** 2) / height
    if np.mean(np.abs(jumps) ** 2) > (1.15 + 3.5 / np.sqrt(jumps.size)) * usual:
        return True
    slanted = np.all(np.minimum(peaks, height - peaks) > 2)
    kin = frequency * np.array([1 / 3, 1 / 2, 2, 3])
    rivals = np.max(np.abs(fft(_amplitudes(planes, kin), axis=1)) ** 2, axis=(0, 1))
    pure = rivals[2:].max() < 0.02 * power.max() + 20 * np.median(others)
    shading = planes[:, : height // 8 * 8, : width // 8 * 8]
    shading = shading.reshape(len(planes), -1, 8, width // 8, 8).mean(axis=(2, 4))
    overlaid = shading.var() > 2 * np.mean(power - others) / height
    return bool(slanted and pure and rivals.max() < power.max() and overlaid)
