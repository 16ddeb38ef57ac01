"""Tells the slowest waves of column offsets from the shading of a faint specimen.

A faint specimen looks level everywhere, so `slow_offsets` takes its shading for offsets. But a
specimen has no favourite direction: its power beside the X axis of the spectrum shows its power on
that axis. That gives a Wiener gain for each wave.
"""

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from ..support.regions import Array

#: So many of the slowest cosines along X are judged, from so many cosines along Y beside them.
_X_WAVES, _Y_WAVES = 12, 3
#: The specimen's power is smoothed over so many waves along X.
_POWER_WIDTH = 1.5
#: A wave counts as the specimen's from this many times its expected power on. A wall or a gradient
#: along X has power on the axis alone.
_MAX_POWER_RATIO = 9.0
#: The error of `slow_offsets` is about that of losing so many waves. Both estimates count alike if
#: the Wiener gains lose as many.
_USUAL_LOST_WAVES = 4.5
#: From this contrast on, `slow_offsets` sees where the specimen is level, and is the better one.
_FAINT_CONTRAST = 0.6
#: So many of the slowest waves hold shading if they have this many times the power of offsets.
#: Chance gives that once in a hundred times.
_SLOWEST_WAVES, _EXCESS_RATIO = 4, 3.3
#: The weights change with this power of their evidence: steeply, but with no step.
_STEEPNESS = 4


def without_shading(plane: Array, offsets: Array, variance: float) -> Array:
    """Return better slow waves for the white column `offsets` of a plane, given their variance."""
    height = len(plane)
    centres = (np.arange(height) + 0.5) / height
    down = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, _Y_WAVES + 1), centres)) / height
    slow = slice(1, _X_WAVES + 1)
    on_axis = dct(plane.mean(axis=0, dtype=np.float64), norm="ortho")[slow]
    beside = dct(down @ plane, norm="ortho") ** 2
    specimen = gaussian_filter1d(beside.mean(axis=0), _POWER_WIDTH)[slow]

    gain = variance / np.maximum(variance + specimen, on_axis**2 / _MAX_POWER_RATIO)
    waves = dct(offsets, norm="ortho")
    weight = max(_for_faint_specimen(plane, gain), _for_excess(waves[slow], variance))
    waves[slow] += weight * (gain * on_axis - waves[slow])
    return idct(waves, norm="ortho")


def _for_faint_specimen(plane: Array, gain: Array) -> float:
    """Return the weight of the Wiener estimate, by how faint the specimen is."""
    lost_waves = np.sum(1 - gain)
    return _falling(lost_waves / _USUAL_LOST_WAVES) * _falling(_contrast(plane) / _FAINT_CONTRAST)


def _for_excess(waves: Array, variance: float) -> float:
    """Return that weight, by how far the slowest waves exceed what white offsets have."""
    power_ratio = np.mean(waves[:_SLOWEST_WAVES] ** 2) / variance
    return 1 - _falling(power_ratio / _EXCESS_RATIO)


def _falling(ratio: float) -> float:
    """Return a weight that falls from 1 to 0, and is a half at a ratio of 1."""
    return 1 / (1 + ratio**_STEEPNESS)


def _contrast(plane: Array) -> float:
    """Return the specimen's deviation down the columns, over that of the noise."""
    noise_variance = np.mean(np.diff(plane, axis=0) ** 2, dtype=np.float64) / 2
    total_variance = plane.var(axis=0, dtype=np.float64).mean()
    return float(np.sqrt(max(total_variance / noise_variance - 1, 0))) if noise_variance else np.inf
