"""Ripple that a scanner or its cables pick up: one wave along the rows, as strong everywhere.

Its phase jumps from row to row, which no specimen's does, so it makes a line in the spectrum.
A steady wave makes a peak, and is `periodic`. `ripple_phase.py` holds the tests of the phase.
"""

import numpy as np
from scipy.fft import fft, ifft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ..support.regions import Array
from .evidence import Evidence, Plane
from .ripple_phase import phase_jumps, scene_stays_in_place
from .row_waves import amplitudes_around, amplitudes_at, centred, is_steady, refined, spectra

#: A smaller plane has too few rows or periods for the tests.
_MIN_HEIGHT, _MIN_WIDTH = 32, 48
#: A row must hold this many periods, or the wave cannot be told from shading.
_MIN_PERIODS = 5
#: The decimals to which a frequency is stored.
_DECIMALS = 5

#: The spectrum of the rows is measured on about so many pixels.
_ENOUGH_PIXELS = 2**16
#: A peak is compared with the median of so many frequencies around it.
_BACKGROUND_FREQUENCIES = 11
#: It must exceed that by the first ratio, plus the second over the root of the number of rows.
_MIN_PEAK_RATIO, _CHANCE_RATIO = 1.5, 6
#: The most peaks that are tried. A lattice has some of its own.
_MAX_CANDIDATES = 4

#: The wave's strength is compared among so many bands of rows, each cut into two to four parts.
_BANDS = 4
#: The part at this quantile must have this share of the median part's power.
_WEAK_PART_QUANTILE, _MIN_WEAK_SHARE = 0.2, 0.5
#: The power of a ripple may vary by this part of itself from row to row.
_POWER_VARIATION = 0.25
#: The limit for the reduced chi-squared of the rows' powers.
_MAX_CHI_SQUARED = 2
#: An overtone is what exceeds this many times the power beside it. It may have this part of the
#: wave's power.
_OVERTONE_BACKGROUND, _MAX_OVERTONE_SHARE = 1.3, 0.05
#: The wave leaks into the frequencies within so many periods a row.
_SAME_PERIODS = 2

#: A known ripple is measured on a plane with at least so many rows, and so many periods a row.
_MIN_MEASURED_ROWS, _MIN_MEASURED_PERIODS = 8, 2
#: Its frequency may have drifted by so many periods a row.
_MAX_DRIFT = 0.3
#: The Wiener gain is taken from powers that are averaged over so many frequencies along Y.
_GAIN_FREQUENCIES = 3
#: Keeps a division finite.
_TINY = 1e-30


def find(evidence: Evidence) -> tuple[float, float]:
    """Return the frequencies of a ripple along Y and along X; 0 for none."""
    along_x = round(find_ripple(evidence.planes), _DECIMALS)
    if along_x:
        return 0.0, along_x  # a slanted wave would show along Y too
    return round(find_ripple(evidence.planes.mT), _DECIMALS), 0.0


def measure(plane: Plane, frequencies: tuple[float, float]) -> Array:
    """Return the ripple along those axes that have one."""
    return plane.along_both_axes(_ripple_along_rows, frequencies)


def is_grating(pattern: Array, frequencies: tuple[float, float]) -> bool:
    """Tell whether what was removed as ripple is a steady wave."""
    along_y, along_x = frequencies
    if along_y and is_steady(pattern.T[None], along_y):
        return True
    return bool(along_x) and is_steady(pattern[None], along_x)


def find_ripple(planes: Array) -> float:
    """Return the frequency, in periods a pixel, of a ripple along the rows; or 0."""
    _, height, width = planes.shape
    if height < _MIN_HEIGHT or width < _MIN_WIDTH:
        return 0.0
    step = max(1, planes.size // _ENOUGH_PIXELS)
    rows = centred(planes[:, ::step].reshape(-1, width))
    candidates = _peak_periods(rows)
    if not len(candidates):
        return 0.0
    planes = centred(planes)
    for periods in candidates:
        frequency = refined(rows, periods / width)
        if _is_ripple(planes, frequency):
            return frequency
    return 0.0


def _peak_periods(rows: Array) -> Array:
    """Return the highest peaks in the spectrum of the rows, in periods a row."""
    power = np.abs(spectra(rows)) ** 2
    # Each row counts alike, so that the few with a bright spot do not rule the mean.
    row_power = power[:, _MIN_PERIODS:].mean(axis=1, keepdims=True)
    power = np.mean(power / (row_power + _TINY), axis=0)

    background = median_filter(power, _BACKGROUND_FREQUENCIES, mode="mirror")
    ratios = power / (background + _TINY)
    ratios = ratios[_MIN_PERIODS:-2]  # at Nyquist's frequency, a wave has no phase
    is_maximum = ratios >= maximum_filter1d(ratios, 3)
    is_high = ratios >= _MIN_PEAK_RATIO + _CHANCE_RATIO / np.sqrt(len(rows))
    peaks = np.flatnonzero(is_maximum & is_high)
    highest = peaks[np.argsort(-ratios[peaks])]
    return highest[:_MAX_CANDIDATES] + _MIN_PERIODS


def _is_ripple(planes: Array, frequency: float) -> bool:
    """Tell whether a wave has every mark of a ripple. Each rules out some kind of specimen."""
    return (
        not is_steady(planes, frequency)
        and _fills_the_plane(planes, frequency)
        and _has_one_height(planes, frequency)
        and _is_pure_sine(planes, frequency)
        and phase_jumps(planes, frequency)
        and scene_stays_in_place(planes, frequency)
    )


def _fills_the_plane(planes: Array, frequency: float) -> bool:
    """Tell whether the wave is about as strong in every part. A specimen's ends with its cells."""
    count, height, width = planes.shape
    length = int(np.clip(_MIN_PERIODS / frequency, width // 4, width // 2))
    across = width // length
    parts = planes[:, : height // _BANDS * _BANDS, : across * length]
    parts = centred(parts.reshape(count, _BANDS, -1, across, length))

    frequencies = frequency + np.array([0, -1, 1]) / length
    power = np.abs(amplitudes_at(parts, frequencies)) ** 2
    power_by_part = power.mean(axis=(0, 2))
    wave, slower, faster = np.moveaxis(power_by_part, -1, 0)
    excess = wave - np.sqrt(slower * faster)
    weak = np.quantile(excess, _WEAK_PART_QUANTILE)
    return bool(weak > _MIN_WEAK_SHARE * np.median(excess) > 0)


def _row_powers(planes: Array, frequency: float) -> tuple[Array, Array]:
    """Return the power of each row at a frequency, and beside it."""
    power = np.abs(amplitudes_around(planes, frequency)) ** 2
    at_frequency = power[..., 0]
    beside = power[..., 1:].mean(axis=-1)
    return at_frequency.ravel(), beside.ravel()


def _has_one_height(planes: Array, frequency: float) -> bool:
    """Tell whether the wave is as strong in every row, as far as the rest lets that be seen."""
    power, background = _row_powers(planes, frequency)
    wave = power.mean() - background.mean()
    # The variance of the power of a sine in noise, and what a ripple may add to it.
    variance = 2 * wave * background + background**2
    variance += (_POWER_VARIATION * wave) ** 2
    chi_squared = np.mean((power - wave - background) ** 2 / variance)
    return bool(chi_squared < _MAX_CHI_SQUARED)


def _is_pure_sine(planes: Array, frequency: float) -> bool:
    """Tell whether the wave lacks overtones. A row of spots or of walls has them."""
    power, background = _row_powers(planes, frequency)
    allowed = _MAX_OVERTONE_SHARE * (power.mean() - background.mean())
    for multiple in (2, 3):
        if _folds_onto_wave(multiple, frequency, planes.shape[-1]):
            continue
        power, background = _row_powers(planes, multiple * frequency)
        overtone = power.mean() - _OVERTONE_BACKGROUND * background.mean()
        if not overtone < allowed:
            return False
    return True


def _folds_onto_wave(multiple: int, frequency: float, width: int) -> bool:
    """Pixels cannot tell an overtone from the wave itself if that has a period of 3 or 4 pixels."""
    overtone = multiple * frequency
    alias = abs(overtone - round(overtone))
    return abs(alias - frequency) * width < _SAME_PERIODS


def _ripple_along_rows(plane: Array, frequency: float) -> Array:
    """Return the ripple of a finite plane: its amplitudes, Wiener-filtered down the rows."""
    height, width = plane.shape
    if width * frequency < _MIN_MEASURED_PERIODS or height < _MIN_MEASURED_ROWS:
        return np.zeros_like(plane)
    rows = centred(plane)
    frequency = refined(rows, frequency, _MAX_DRIFT)
    transform = fft(amplitudes_around(rows, frequency), axis=0)
    amplitudes = ifft(transform[:, 0] * _wiener_gain(transform))
    wave = np.exp(2j * np.pi * frequency * np.arange(width))
    return 2 * (amplitudes[:, None] * wave).real.astype(plane.dtype)


def _wiener_gain(transform: Array) -> Array:
    """Return the ripple's share at each frequency along Y. The specimen shows beside it too."""
    power = np.abs(transform) ** 2
    total = uniform_filter1d(power[:, 0], _GAIN_FREQUENCIES, mode="wrap")
    beside = power[:, 1:].mean(axis=1)
    background = uniform_filter1d(beside, _GAIN_FREQUENCIES, mode="wrap")
    return np.maximum(1 - background / (total + _TINY), 0)
