"""What moves steadily or changes slowly: a few waves in a small window of space and time.

The waves are complex, so that they have a direction and a speed. Those that do not stand out of the
noise are dropped, and the others shrunk a little.
"""

from functools import lru_cache
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...noise.filters import smooth
from ...noise.model import NoiseModel
from ...support.regions import Array
from ..windows import cut, frequencies, places, sine_waves
from .estimates import Estimate, Freedom
from .spectrum import noise_at

#: A wave is kept if it has this many times the noise's power, as noise has once in exp(this).
THRESHOLD = 2.7
#: Fine waves are rarer in a specimen, so the threshold rises by this much up to the finest.
THRESHOLD_RISE = 1.3
#: There is motion to follow where consecutive frames correlate this much, over this many pixels.
MIN_CORRELATION, CORRELATION_WIDTH = 0.25, 5.0
#: Added to the noise's variance in each window, so that one without data has a threshold too.
MIN_VARIANCE = np.float32(0.01)
#: These keep divisions finite: by the power of a wave, and by that of a window beyond the image.
MIN_POWER, MIN_WINDOW_POWER = np.float32(1e-12), 1e-30


def persists(changes: Array) -> bool:
    """Tell whether anywhere in denoised frames, what differs from the usual lasts to the next.

    If nothing does, the time for `sparse_waves` can be saved.
    """
    widths = (CORRELATION_WIDTH, CORRELATION_WIDTH)
    covariance = smooth(np.einsum("tyx,tyx->yx", changes[1:], changes[:-1]), widths)
    power = smooth(np.einsum("tyx,tyx->yx", changes[1:], changes[1:]), widths)
    lost_with_the_mean = 1 / (len(changes) - 1)
    return bool(np.any(covariance > (MIN_CORRELATION - lost_with_the_mean) * power))


def sparse_waves(
    frames: Array, variance: Array, noise: NoiseModel, reach: float, side: int, depth: int
) -> Estimate:
    """Denoise frames whose noise has a `variance` near 1, in windows of `side` and `depth`."""
    length, height, width = frames.shape
    even_length = length + length % 2
    time = _axis(length, min(depth, even_length), 1.0, signed=True)
    down = _axis(height, side, reach, signed=True)
    across = _axis(width, side, reach, signed=False)

    # Tables over the waves of a row of windows have the axes (Y wave, X window and X wave).
    spectrum = np.tile(noise_at(noise, down.frequencies, across.frequencies), across.count)
    thresholds = np.tile(_thresholds(down, across, reach), across.count)
    levels = np.tensordot(time.averages, down.averages @ variance @ across.averages.T, 1)
    levels = levels.repeat(len(across.frequencies), axis=2) + MIN_VARIANCE

    lines = (frames.reshape(-1, width) @ across.from_real).view(np.complex64)
    waves = down.analysis @ lines.reshape(length, height, -1)
    waves = waves.reshape(length, down.count, -1)
    freedoms = np.empty((down.count, across.count), np.float32)
    for k in range(down.count):  # a row of windows stays in the cache
        noise_power = (levels[:, k, None] * spectrum).reshape(time.count, 1, -1)
        window_thresholds = thresholds * np.outer(down.power[k], across.power)
        limits = time.power[..., None] * (noise_power * window_thresholds.ravel())

        coefficients = time.along_first_axis(waves[:, k])
        divergences = _shrink_in_place(coefficients, limits)
        waves[:, k] = time.back_along_first_axis(coefficients)

        over_time = np.sum((time.trace[:, None] @ divergences) * noise_power, axis=(0, 1))
        over_y = down.trace[k] @ over_time.reshape(len(down.frequencies), -1)
        over_x = np.sum(over_y.reshape(across.trace.shape) * across.trace, axis=1)
        freedoms[k] = 2 * over_x  # each wave along X stands for its negative too

    lines = down.synthesis @ waves.reshape(length, -1, lines.shape[-1])
    result = lines.view(np.float32).reshape(length * height, -1) @ across.to_real
    freedom = Freedom(down.tapers.T @ freedoms @ across.tapers, np.full(length, 1 / length))
    return Estimate(result.reshape(frames.shape), freedom)


def _thresholds(down: "_Axis", across: "_Axis", reach: float) -> Array:
    fineness = np.add.outer(down.frequencies**2, across.frequencies**2) / reach**2
    return (THRESHOLD + THRESHOLD_RISE * fineness).astype(np.float32)


def _shrink_in_place(coefficients: Array, limits: Array) -> Array:
    """Shrink the waves whose power exceeds their limit, drop the others, and return divergences.

    With r for the limit over the power, the gain is 1 - r^2, and its divergence is 1 + r^2.
    """
    power = np.square(coefficients.real) + np.square(coefficients.imag) + MIN_POWER
    ratio = np.divide(limits, power, out=limits)
    kept = ratio < 1
    ratio *= kept
    squared_ratio = np.square(ratio, out=ratio)
    coefficients *= kept - squared_ratio
    return np.add(kept, squared_ratio, out=squared_ratio)


class _Axis:
    """Half-overlapping sine windows along one axis. Tables have a row for each window.

    Unless they are `signed`, the negative frequencies are left out, as real pixels allow.
    """

    def __init__(self, n: int, side: int, reach: float, signed: bool) -> None:
        self.n, self.side = n, side
        self.count = ceil(2 * n / side) + 1
        periods = frequencies(side, reach)
        if signed:
            periods = np.concatenate([periods, -periods])
        #: As fractions of Nyquist's.
        self.frequencies = 2 * periods / side
        basis = sine_waves(side, periods)
        self.basis = basis.astype(np.complex64)

        # Both have the axes (window, wave, pixel).
        taken = (cut(n, side, 0, analysing=True) @ basis.T).mT[: self.count]
        given = (cut(n, side, 0, analysing=False) @ basis.T).mT[: self.count]
        self.analysis = taken.reshape(-1, n).astype(np.complex64)
        self.synthesis = np.ascontiguousarray(given.reshape(-1, n).conj().T, np.complex64)
        #: The same for real pixels, with real and imaginary parts in turn.
        self.from_real = self.analysis.T.copy().view(np.float32)
        self.to_real = 2 * self.synthesis.conj().view(np.float32).T

        #: Of white noise in each wave, and the part of that which the wave gives back.
        self.power = np.sum(np.abs(taken) ** 2, axis=2).astype(np.float32)
        self.trace = np.sum(taken * given.conj(), axis=2).real.astype(np.float32)
        #: The weights of the pixels in each window: as it takes them, and as it gives them back.
        self.averages = _pixel_weights(taken)
        self.tapers = _pixel_weights(given)

    def along_first_axis(self, values: Array) -> Array:
        """Return the coefficients ``(window, wave, column)``. A long axis makes `analysis` slow."""
        hop = self.side // 2
        rows, _ = places(self.n, self.side, 0)
        padded = values[rows[: (self.count + 1) * hop]]
        windows = sliding_window_view(padded, self.side, axis=0)[::hop]
        return self.basis @ windows.mT

    def back_along_first_axis(self, coefficients: Array) -> Array:
        """Invert `along_first_axis`."""
        hop = self.side // 2
        windows = self.basis.conj().T @ coefficients
        overlaps = windows[1:, :hop] + windows[:-1, hop:]
        return overlaps.reshape(-1, overlaps.shape[-1])[: self.n]


def _pixel_weights(waves: Array) -> Array:
    power = np.sum(np.abs(waves) ** 2, axis=1)
    total = power.sum(axis=1, keepdims=True) + MIN_WINDOW_POWER
    return (power / total).astype(np.float32)


_axis = lru_cache(maxsize=64)(_Axis)
