"""Keeps sudden rises and falls of a trace sudden.

What is given back in bands of frequency is spread to both sides in time, so a transient would
begin too early. Here the steps that a trace already shows get their full height, in Haar wavelets.
"""

import numpy as np

from ...support.regions import Array

#: A step is the difference between the sums of so many frames after it and before it.
STEP_LENGTHS = (1, 2)
#: The evidence for a step is its height in the result times its height in the raw trace, both in
#: deviations of the noise. It is doubted at the first value, and certain at the second.
DOUBTED, CERTAIN = 3.0, 6.0


def lost_steps(raw: Array, removed: Array) -> Array:
    """Return the part of `removed` that belongs to steps. Traces have noise of variance 1."""
    lost = np.zeros_like(removed)
    for length in STEP_LENGTHS:
        wavelets = _haar_wavelets(len(raw), length)
        raw_steps = wavelets @ raw
        removed_steps = wavelets @ (removed - lost)
        evidence = raw_steps * (raw_steps - removed_steps)
        belief = np.clip((evidence - DOUBTED) / (CERTAIN - DOUBTED), 0, 1)
        redundancy = 2 * length  # there is a wavelet at every frame
        lost += wavelets.T @ (belief * removed_steps) / redundancy
    return lost


def _haar_wavelets(frames: int, length: int) -> Array:
    """Return a row of norm 1 for each step that has `length` frames on both sides."""
    onsets = np.arange(length, frames - length + 1)
    since_onset = np.arange(frames) - onsets[:, None] + 0.5
    wavelets = np.sign(since_onset) * (np.abs(since_onset) < length)
    return (wavelets / np.sqrt(2 * length)).astype(np.float32)
