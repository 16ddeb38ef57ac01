"""The amplitude and phase of a wave in each row. Frequencies are in periods a pixel."""

import numpy as np
from scipy.fft import fft, rfft

from ..support.regions import Array

#: A wave's frequency and those beside it, which show what else is there, in periods a row. The
#: next ones are left out, since the wave leaks into them.
_WAVE_AND_BESIDE = np.array([0, -4, -3, -2, 2, 3, 4])
#: A frequency is refined on a grid of so many points, by default within so many periods a row.
_GRID_POINTS, _GRID_REACH = 41, 0.8
#: A wave is steady if this part of its power is coherent.
_MIN_COHERENT_SHARE = 0.8
#: The transform down the rows is this many times as fine, so that no wave falls between its steps.
_OVERSAMPLING = 4


def centred(rows: Array) -> Array:
    """Return the rows less their means."""
    return rows - rows.mean(axis=-1, keepdims=True)


def spectra(rows: Array) -> Array:
    """Return the Fourier transform of each row under Hann's window."""
    window = np.hanning(rows.shape[-1]).astype(np.float32)
    return rfft(rows * window)


def amplitudes_at(rows: Array, frequencies: Array) -> Array:
    """Return each row's complex amplitude at some frequencies, along the last axis."""
    width = rows.shape[-1]
    turns = np.outer(np.arange(width), frequencies)
    waves = np.exp(-2j * np.pi * turns) / width
    return rows @ waves.real + 1j * (rows @ waves.imag)


def amplitudes_around(rows: Array, frequency: float) -> Array:
    """Return each row's amplitudes: first at this frequency, and then at those beside it."""
    return amplitudes_at(rows, frequency + _WAVE_AND_BESIDE / rows.shape[-1])


def refined(rows: Array, frequency: float, reach: float = _GRID_REACH) -> float:
    """Return the strongest frequency within `reach` periods a row of this one."""
    grid = frequency + np.linspace(-reach, reach, _GRID_POINTS) / rows.shape[-1]
    power = np.sum(np.abs(amplitudes_at(rows, grid)) ** 2, axis=0)
    return float(grid[np.argmax(power)])


def is_steady(planes: Array, frequency: float) -> bool:
    """Tell whether one plane wave holds most of the power at this frequency along the rows."""
    amplitudes = amplitudes_around(centred(planes), frequency)
    power = np.mean(np.abs(amplitudes) ** 2, axis=(0, 1))
    wave_power = power[0] - power[1:].mean()

    height = planes.shape[1]
    plane_waves = fft(amplitudes[..., 0], _OVERSAMPLING * height) / height
    coherent_power = np.max(np.abs(plane_waves) ** 2, axis=1).mean()
    return bool(coherent_power > _MIN_COHERENT_SHARE * wave_power)
