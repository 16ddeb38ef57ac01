"""Quantisation-limited images, whose pixels flicker between two neighbouring values.

Noise below one quantisation step shows only where the true intensity lies near the middle of two
values. It is therefore not what all blocks share, as the usual fit assumes, but their mean.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from ..support.regions import Array
from .blocks import Blocks
from .conversion import to_noise_model, with_spectrum
from .fit import fit_form
from .model import NoiseModel
from .spectrum import White

#: A block flickers below this variance, in squared steps. Two values give at most 0.25.
_MAX_FLICKER_VARIANCE = 0.3
#: The share of the blocks that must flicker. Fewer are just the darkest part of a noisy image.
_MIN_FLICKERING_SHARE = 0.3
#: Counts have a variance over mean (Fano factor) of 1. A flicker stays below this.
_MAX_FANO_FACTOR = 0.75
#: The steps that the picture must span. Within fewer, the flicker may be the picture itself.
_MIN_SPAN = 4


def flicker_noise(blocks: Blocks) -> NoiseModel | None:
    """Return the noise of a quantisation-limited image, or None for any other image."""
    block_variance = blocks.power.mean(axis=1)
    flickering = block_variance < _MAX_FLICKER_VARIANCE * blocks.quantisation_step**2
    if flickering.mean() < _MIN_FLICKERING_SHARE:
        return None
    if _are_photon_counts(block_variance[flickering], blocks.mean[flickering], blocks):
        return None
    if np.ptp(blocks.mean) < _MIN_SPAN * blocks.quantisation_step:
        return None

    mean_power = blocks.power[flickering].mean(axis=0, dtype=np.float64)
    table = mean_power.reshape(blocks.shape)
    table[0, 0, 0] = table[0, :2, :2].max()  # Blocks do not show the power at frequency 0.
    sigma = sqrt(table.mean()) * blocks.unit

    # The flicker is the noise of the dark parts. Brighter parts may still have photon noise.
    fitted = to_noise_model(fit_form(blocks, White))
    return with_spectrum(replace(fitted, curve=None, sigma=sigma), table)


def _are_photon_counts(variance: Array, mean: Array, blocks: Blocks) -> bool:
    """Tell whether blocks show lone photons. Those flicker too, but with Poisson's variance."""
    poisson_variance = blocks.quantisation_step * np.abs(mean).sum()
    return bool(variance.sum() > _MAX_FANO_FACTOR * poisson_variance)
