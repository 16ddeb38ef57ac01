"""A noise model from noisy planes alone."""

from math import sqrt

import numpy as np

from .common import Array
from .noise_blocks import cut_blocks
from .noise_colour import STRONG, fit_colour, white_noise
from .noise_level import fit_level
from .noise_model import NoiseModel


def measure_noise(planes: Array) -> NoiseModel:
    """Estimate the one noise model of a batch of 2-D float planes."""
    blocks = cut_blocks(planes)
    if blocks is None:
        return NoiseModel()
    line = fit_level(blocks, white_noise(blocks).power)
    colour = fit_colour(blocks, line.at(blocks.mean))
    if max(colour.correlation) > 0:  # each of the two fits needs the other
        line = fit_level(blocks, colour.power)
        if max(colour.correlation) >= STRONG or colour.factor != 1:
            colour = fit_colour(blocks, line.at(blocks.mean))
    return NoiseModel(
        sigma=sqrt(colour.factor * line.base) * blocks.unit,
        gain=colour.factor * line.gain * blocks.unit,
        offset=blocks.origin + line.dark * blocks.unit if line.gain else 0.0,
        correlation=colour.correlation,
        decay=colour.decay,
        white=colour.white,
    )


def rough_sigma(planes: Array) -> float:
    """Return a quick standard deviation of white noise that would be as rough as the planes.

    It paces the solver and sizes tiles and corner patches; the model does not depend on it.
    """
    axis = -1 if planes.shape[-1] >= planes.shape[-2] else -2
    lines = np.moveaxis(planes, axis, -1).reshape(-1, planes.shape[axis])
    steps = np.abs(np.diff(lines[:: max(1, lines.size // 16384)].astype(np.float64)))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.median(steps)) / (0.6745 * sqrt(2)) if steps.size else 0.0
