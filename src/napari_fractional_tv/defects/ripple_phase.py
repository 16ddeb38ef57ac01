"""Whether the phase of a wave along the rows behaves as that of a ripple does.

It must jump from row to row more sharply than optics allow, and the rest of the row must not move
with it, as it would in a scan with jitter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from ..noise.filters import MEDIAN_SQUARE
from ..support.regions import Array
from .row_waves import amplitudes_around, amplitudes_at, is_steady, refined, spectra
from .spectral_peaks import find_peaks

#: How often noise may pass for jumps of the phase, or for a shift of the rows.
FALSE_ALARM_RATE = 1e-2
#: The phase is compared between single rows, and between groups of so many.
_GROUP_ROWS = (1, 4, 8)
#: The wave's steady advance is the peak of a spectrum that is averaged over so many frequencies.
_ADVANCE_FREQUENCIES = 5
#: The relative standard error of the median of n squares of normal values, times the root of n.
_MEDIAN_SQUARE_ERROR = 2.33
#: From one size of group to the next, the squared bend of a random walk doubles. That of a phase
#: which optics have smoothed grows by more than this factor.
_MAX_GROWTH = 6

#: The wave and its overtones leak into the frequencies within so many periods a row.
_LEAK_PERIODS = 2.5
#: A peak within so many periods a row of the wave is the wave itself.
_SAME_PERIODS = 2
#: As parts of the wave's frequency: a slower peak is shading and no lattice, and a peak that is
#: slower along the rows turns too little to show a shift.
_MIN_LATTICE_RATIO, _MIN_WITNESS_RATIO = 1 / 3, 1 / 4
#: A score under this part of what a shift of the rows would give is a chance correlation.
_MIN_SHIFT_SHARE = 1 / 3
#: How often a true ripple may stay because a lattice seems to move with it.
_MISS_RATE_ON_LATTICES = 0.15
#: The coherence from row to row of a phase that jumps by 0.85 radians RMS. Larger jumps wrap.
_SMALL_JUMP_COHERENCE = 0.7
#: Frequencies are weighed by one over this less their coherence. It lies over 1 to cap the weight.
_COHERENCE_CAP = 1.05
#: These keep divisions finite, in single and in double precision.
_TINY, _TINY_DOUBLE = 1e-30, 1e-300


def phase_jumps(planes: Array, frequency: float) -> bool:
    """Tell whether the phase is rough from row to row, all down the planes."""
    amplitudes = _without_advance(amplitudes_around(planes, frequency))
    bends = [_bend_over_noise(amplitudes, rows) for rows in _GROUP_ROWS]
    excess, margin = np.transpose(bends)
    return _is_rough(excess, margin) and _grows_like_a_random_walk(excess, margin)


def _without_advance(amplitudes: Array) -> Array:
    """Take out the steady advance of the phase from row to row, which a slanted wave has."""
    height = amplitudes.shape[1]
    power = np.abs(fft(amplitudes[..., 0])) ** 2
    smoothed = uniform_filter1d(power, _ADVANCE_FREQUENCIES, mode="wrap")
    advance = np.argmax(smoothed, axis=1) / height
    turns = np.outer(advance, np.arange(height))
    turn_back = np.exp(-2j * np.pi * turns)
    return amplitudes * turn_back[..., None]


def _bend_over_noise(amplitudes: Array, rows: int) -> tuple[float, float]:
    """Return by how much the phase's squared bend exceeds the noise's, and how much chance may.

    The bend is the second difference between groups of `rows`. Its median is blind to the few
    jumps that the boundaries of a crystal's grains make.
    """
    means = uniform_filter1d(amplitudes, rows, axis=1)
    before = means[:, : -2 * rows]
    middle = means[:, rows:-rows]
    after = means[:, 2 * rows :]
    wave = middle[..., 0]
    both_ends = before[..., 0] * after[..., 0]
    bends = np.angle(both_ends * np.conj(wave) ** 2)
    squared_bend = np.median(bends**2) / MEDIAN_SQUARE

    # The median of a complex noise's power is ln 2 of its mean. Half of that power lies across
    # the wave's amplitude, and turns its phase.
    beside = (before - 2 * middle + after)[..., 1:]
    turning_power = np.median(np.abs(beside) ** 2) / np.log(2) / 2
    wave_power = np.median(np.abs(wave) ** 2)
    noise = turning_power / wave_power + _TINY_DOUBLE

    relative_error = _MEDIAN_SQUARE_ERROR * np.sqrt(rows / bends.size)
    margin = noise * np.expm1(-ndtri(FALSE_ALARM_RATE) * relative_error)
    return squared_bend - noise, margin


def _is_rough(excess: Array, margin: Array) -> bool:
    """Tell whether the phase bends more than noise explains, for some size of group."""
    return bool(np.any(excess > margin))


def _grows_like_a_random_walk(excess: Array, margin: Array) -> bool:
    """The phase of a bent grating, or of staggered striations, outruns a random walk."""
    single, small, large = excess
    single_bound = single + margin[0]
    # The small groups get the benefit of the doubt only if single rows have shown jumps.
    small_bound = small + margin[1] if single > margin[0] else small
    return bool(small < _MAX_GROWTH * single_bound and large < _MAX_GROWTH * small_bound)


@dataclass(frozen=True)
class _Shift:
    """How far the rest of each row moves along with the jumps of a wave."""

    #: The z-score of the correlation, and the score that a shift of whole rows would give.
    score: float
    score_if_shifted: float
    #: The coherence of the wave itself from one row to the next.
    coherence: float


def scene_stays_in_place(planes: Array, frequency: float) -> bool:
    """Tell whether the rest of each row stays in place as the wave jumps."""
    plane = planes[0]
    width = plane.shape[-1]
    wave_periods = frequency * width
    periods = np.arange(width // 2 + 1)
    nearest_overtone = wave_periods * np.rint(periods / wave_periods)
    unleaked = np.abs(periods - nearest_overtone) > _LEAK_PERIODS

    wave = amplitudes_at(plane, np.array([frequency]))
    transform = spectra(plane)
    shift = _common_shift(wave, transform[:, unleaked], periods[unleaked] / wave_periods)

    lattice = _lattice_periods(plane, wave_periods)
    if not len(lattice):
        return not _scene_moves(shift)
    witnesses = lattice[unleaked[lattice] & (lattice > _MIN_WITNESS_RATIO * wave_periods)]
    if _hides_a_shift(witnesses) or _lattice_moves(shift):
        return False
    return _jumps_are_small(shift) or _lattice_is_steady(plane, transform, witnesses)


def _lattice_periods(plane: Array, wave_periods: float) -> Array:
    """Return the periods a row of the plane's steady waves, other than the wave in question."""
    width = plane.shape[-1]
    peaks = find_peaks(plane) * width
    fine = np.hypot(*peaks.T) > _MIN_LATTICE_RATIO * wave_periods
    along_rows = np.abs(peaks[fine, 1]).round().astype(int)
    others = along_rows[np.abs(along_rows - wave_periods) >= _SAME_PERIODS]
    return others.clip(0, width // 2)


def _scene_moves(shift: _Shift) -> bool:
    """Tell whether the correlation is significant, and near what a shift of the rows gives."""
    by_chance = -ndtri(FALSE_ALARM_RATE)
    return not shift.score <= max(by_chance, _MIN_SHIFT_SHARE * shift.score_if_shifted)


def _hides_a_shift(witnesses: Array) -> bool:
    """If no wave of a lattice could show a shift, the wave in question counts as the lattice's."""
    return not len(witnesses)


def _lattice_moves(shift: _Shift) -> bool:
    """On a lattice the wave is likely to be the specimen's, so a weak correlation is enough."""
    return bool(shift.score > -ndtri(_MISS_RATE_ON_LATTICES))


def _jumps_are_small(shift: _Shift) -> bool:
    """Large jumps wrap around, and escape the correlation."""
    return shift.coherence > _SMALL_JUMP_COHERENCE


def _lattice_is_steady(plane: Array, transform: Array, periods: Array) -> bool:
    """Large shifts of the rows would not leave the steepest wave of the lattice steady."""
    steepness = np.linalg.norm(transform[:, periods], axis=0) * periods
    steepest = periods[np.argmax(steepness)]
    frequency = refined(plane, steepest / plane.shape[-1])
    return is_steady(plane[None], frequency)


def _common_shift(wave: Array, others: Array, ratios: Array) -> _Shift:
    """Correlate the jumps of a wave's phase with those at `ratios` times its frequency."""
    waves = np.hstack([wave, others])
    power = np.mean(np.abs(waves) ** 2, axis=0)
    steps = waves[1:] * waves[:-1].conj() / (power + _TINY)
    mean_step = steps.mean(axis=0)
    coherence = np.abs(mean_step)
    jumps = (steps * mean_step.conj()).imag

    # A shift turns each phase in proportion to its frequency. Coherent waves show that best.
    weights = ratios / (_COHERENCE_CAP - coherence[1:])
    products = jumps[:, 0] * (jumps[:, 1:] @ weights)
    error = np.linalg.norm(products) + _TINY_DOUBLE

    coherent_power = coherence[1:] ** 2 - 1 / len(steps)
    response = (coherent_power * ratios) @ weights
    sum_if_shifted = response * np.sum(jumps[:, 0] ** 2)
    return _Shift(products.sum() / error, sum_if_shifted / error, float(coherence[0]))
