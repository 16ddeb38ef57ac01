"""The blocks as a Gaussian scale mixture: noise that all share, and a specimen that none does.

A block belongs to one of several classes (Portilla et al., IEEE Trans. Image Process. 12, 2003).
In class c, its coefficient at frequency f is normal, with the variance::

    block_variance * (noise_factor[c] * spectrum[f] + specimen[c, f])

The classes are fine detail, smooth shading and spikes, each at several strengths, and empty blocks.
A block's class is not known, so it counts towards each by its probability. This is expectation
maximisation: `Mixture.posterior` is the E step, and `Mixture.learn` the specimen's M step.

Frequency 0 is left out of all arrays here, because it holds the block's mean.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..support.regions import Array
from .blocks import Blocks, frequencies
from .filters import block_spectrum

#: The power of the detail at the lowest frequency, over the noise. It goes from barely visible to
#: the full range of a camera, in steps that one block cannot tell apart.
_DETAIL_STRENGTHS = 3 * 2.5 ** np.arange(17)
#: The same for shading, which affects few coefficients and so needs fewer steps.
_SHADING_STRENGTHS = 4 * 5.0 ** np.arange(8)
#: Shading is white noise blurred by this many pixels, which is little more than a slope in a block.
_SHADING_WIDTH = 3.0
#: The strengths of hot pixels and sharp spots, which are white.
_SPIKE_STRENGTHS = np.array([8, 100, 1e4, 1e6])
#: The share of the blocks in each class of spikes. If it were learnt, they could take the noise.
_SPIKE_PRIOR = 0.003
#: The factors on the noise of empty blocks. Noise with heavy tails makes some quiet and some loud.
_EMPTY_NOISE_FACTORS = np.array([1, 0.5, 2])

# The rows of the classes.
_DETAIL = slice(0, len(_DETAIL_STRENGTHS))
_SHADING = slice(_DETAIL.stop, _DETAIL.stop + len(_SHADING_STRENGTHS))
_SPIKES = slice(_SHADING.stop, _SHADING.stop + len(_SPIKE_STRENGTHS))
_EMPTY = slice(_SPIKES.stop, _SPIKES.stop + len(_EMPTY_NOISE_FACTORS))
_PLAIN_EMPTY, _QUIET_EMPTY, _LOUD_EMPTY = range(_EMPTY.start, _EMPTY.stop)
_CLASSES = _EMPTY.stop

_NOISE_FACTORS = np.ones(_CLASSES)
_NOISE_FACTORS[_EMPTY] = _EMPTY_NOISE_FACTORS

#: The detail's spectrum starts as the frequency to the minus this power, as that of blurred edges.
FIRST_DETAIL_EXPONENT = 3.5
#: It must fall at least with this power. A flatter one could take the noise.
MIN_DETAIL_EXPONENT = 2.5
#: That limit starts from the frequencies below this multiple of the lowest: 1 and its diagonal.
_LOWEST_BAND = 1.5
#: The prior is smoothed over the detail's strengths with this kernel. A specimen is never quite
#: even, while noise is, and so a single class cannot take a grain of noise.
_STRENGTH_SMOOTHING = (0.25, 0.5, 0.25)
#: Every class keeps this prior probability, so that it can come back in a later round.
_MIN_PRIOR = 1e-6
#: Lower log-probabilities are raised to this, because subnormal floats are slow.
_MIN_LOG_PROBABILITY = -30
#: A frequency shows the noise clearly if the noise's share is this part of its greatest.
_CLEAR_SHARE = 0.5
#: Rounding is modelled apart if its share of the noise differs this much between frequencies.
_MIN_ROUNDING_SHARE = 0.1
#: This is added to sums that divide.
_TINY = 1e-9


class BlockEvidence(NamedTuple):
    """What each block says about its own noise."""

    #: How many of its coefficients show the noise, in effect: twice the Fisher information.
    information: Array
    #: The power of the noise, and of the specimen at the same frequencies, over the assumed noise.
    noise: Array
    specimen: Array
    #: How many of the coefficients that show the noise best are mixed with the specimen.
    leakage: Array


class SpectrumEvidence(NamedTuple):
    """What all blocks say about each frequency. ``excess / weight`` is its relative error."""

    #: Twice the score, and twice the Fisher information, of the spectrum's logarithm.
    excess: Array
    weight: Array


@dataclass(frozen=True)
class Posterior:
    """The probable class of each block, given the noise that was assumed.

    A coefficient counts as evidence on the noise by the noise's share of its variance.
    """

    #: (blocks,)
    log_likelihood: Array
    #: (classes, blocks)
    probability: Array
    #: (frequencies, blocks): the power over the block's assumed variance.
    scaled_power: Array
    #: (classes, frequencies): what `scaled_power` should be, and the noise's share of that.
    expected_power: Array
    noise_share: Array
    #: (frequencies,): the share of the noise that comes from rounding.
    rounding_share: Array
    #: (classes,): the expected number of blocks.
    class_counts: Array
    #: (classes, frequencies): the power over the expected one, summed over the class's blocks.
    power_ratios: Array

    @property
    def empty_share(self) -> float:
        """The share of the blocks that hold no fine detail."""
        without_detail = self.class_counts[_DETAIL.stop :].sum()
        return float(without_detail / self.class_counts.sum())

    def spectrum_evidence(self) -> SpectrumEvidence:
        """Return how much more power than expected each frequency has."""
        residuals = self.power_ratios - self.class_counts[:, None]
        excess = (self.noise_share * residuals).sum(axis=0)
        weight = self.class_counts @ self.noise_share**2
        return SpectrumEvidence(excess, weight)

    def block_evidence(self) -> BlockEvidence:
        """Return how strong the noise of each block is, over the assumed one."""
        share, noise_factors = self.noise_share, _NOISE_FACTORS[:, None]
        # Rounding says nothing about the noise of a single block.
        frequency_weight = (1 - self.rounding_share) ** 2
        mixed = share * (1 - share)
        is_clear = share > _CLEAR_SHARE * share.max(axis=1, keepdims=True)

        # Three sums over the frequencies for each class, and then their means for each block.
        terms = np.stack([share**2, noise_factors * mixed, mixed * is_clear])
        by_class = (terms @ frequency_weight).astype(np.float32)
        information, specimen, leakage = by_class @ self.probability + _TINY

        # The weighted power of a block is expected to be `information + specimen`.
        power_weight = noise_factors * frequency_weight * share / self.expected_power
        weighted_power = power_weight.astype(np.float32) @ self.scaled_power
        weighted_power *= self.probability
        noise = weighted_power.sum(axis=0) - specimen
        return BlockEvidence(information, noise / information, specimen / information, leakage)


class Mixture:
    """The classes, and what has been learnt of them: their priors and the detail's spectrum."""

    def __init__(self, blocks: Blocks) -> None:
        self._power = blocks.power_by_frequency[1:]
        self._rounding_variance = blocks.rounding_variance
        self._radius = _relative_radius(blocks.shape)
        self._fixed_specimen = _fixed_specimen_power(blocks.shape)
        self._detail_spectrum = self._radius**-FIRST_DETAIL_EXPONENT
        # At first, about half of the blocks are taken to be empty.
        self._class_counts = np.ones(_CLASSES)
        self._class_counts[_PLAIN_EMPTY] = _CLASSES

    def posterior(self, block_variance: Array, spectrum: Array) -> Posterior:
        """Return each block's class probabilities, given its variance and the noise's spectrum."""
        spectrum = spectrum[1:]
        rounding_share = self._rounding_share(block_variance, spectrum)
        scale = _coefficient_scale(block_variance, rounding_share)
        scaled_power = self._power / scale

        noise = _NOISE_FACTORS[:, None] * spectrum
        expected_power = noise + self._fixed_specimen
        expected_power[_DETAIL] += _DETAIL_STRENGTHS[:, None] * self._detail_spectrum

        # Whittle's log-likelihood is -sum(power / variance + log(variance)) / 2.
        log_joint = (-0.5 / expected_power).astype(np.float32) @ scaled_power
        class_terms = np.log(self._prior()) - np.log(expected_power).sum(axis=1) / 2
        log_joint += class_terms.astype(np.float32)[:, None]
        probability, log_marginal = _softmax(log_joint)
        scale_terms = len(spectrum) / 2 * np.log(scale).mean(axis=0)

        return Posterior(
            log_likelihood=log_marginal - scale_terms,
            probability=probability,
            scaled_power=scaled_power,
            expected_power=expected_power,
            noise_share=noise / expected_power,
            rounding_share=rounding_share,
            class_counts=probability.sum(axis=1).astype(np.float64),
            power_ratios=(probability @ scaled_power.T) / expected_power,
        )

    def learn(self, posterior: Posterior) -> None:
        """Update the priors and the detail's spectrum.

        The second update is multiplicative (Févotte, Bertin and Durrieu, Neural Comput. 21, 2009).
        """
        self._class_counts = posterior.class_counts

        detail_share = 1 - posterior.noise_share[_DETAIL]
        observed = (detail_share * posterior.power_ratios[_DETAIL]).sum(axis=0)
        expected = posterior.class_counts[_DETAIL] @ detail_share
        updated = self._detail_spectrum * (observed + _TINY) / (expected + _TINY)

        peak = updated[self._radius < _LOWEST_BAND].max()
        flattest = peak * self._radius**-MIN_DETAIL_EXPONENT
        self._detail_spectrum = np.minimum(updated, flattest)

    def _prior(self) -> Array:
        """Return the prior probability of each class."""
        counts = self._class_counts.copy()
        counts[_DETAIL] = np.convolve(counts[_DETAIL], _STRENGTH_SMOOTHING, "same")
        # Heavy tails give as many quiet blocks as loud ones. Loud ones alone are a specimen.
        balanced = min(counts[_QUIET_EMPTY], counts[_LOUD_EMPTY])
        counts[_QUIET_EMPTY] = counts[_LOUD_EMPTY] = balanced
        prior = counts / counts.sum() + _MIN_PRIOR
        prior[_SPIKES] = _SPIKE_PRIOR
        return prior

    def _rounding_share(self, block_variance: Array, spectrum: Array) -> Array:
        """Return the share of rounding in the noise at each frequency, less the lowest share.

        A share that all frequencies have is part of the curve already.
        """
        mean_noise = block_variance.mean() * spectrum
        share = np.minimum(self._rounding_variance / mean_noise, 1)
        return share - share.min()


def _coefficient_scale(block_variance: Array, rounding_share: Array) -> Array:
    """Return the variance that multiplies the spectrum: one row, or (frequencies, blocks).

    Where smoothed noise was rounded, the finest frequencies hold mostly rounding. That is equally
    strong in all blocks, so there the mean variance takes the place of the block's own.
    """
    own = block_variance.astype(np.float32)[None]
    if rounding_share.max() <= _MIN_ROUNDING_SHARE:
        return own
    scale = (own.mean() - own) * rounding_share.astype(np.float32)[:, None]
    scale += own
    return scale


def _softmax(log_joint: Array) -> tuple[Array, Array]:
    """Return the probabilities within each column, and the log of its sum. It reuses the input."""
    greatest = log_joint.max(axis=0)
    log_joint -= greatest
    np.maximum(log_joint, _MIN_LOG_PROBABILITY, out=log_joint)
    probability = np.exp(log_joint, out=log_joint)
    total = probability.sum(axis=0)
    probability /= total
    return probability, greatest + np.log(total)


@lru_cache(maxsize=8)
def _relative_radius(shape: tuple[int, ...]) -> Array:
    """Return each frequency of a block as a multiple of the lowest one."""
    radius = np.linalg.norm(frequencies(shape), axis=0)[1:]
    return radius / radius.min()


@lru_cache(maxsize=8)
def _fixed_specimen_power(shape: tuple[int, ...]) -> Array:
    """Return the specimen's power by class and frequency, without the detail, which is learnt."""
    shading = block_spectrum(shape, _SHADING_WIDTH)[1:]
    power = np.zeros((_CLASSES, len(shading)))
    power[_SHADING] = np.outer(_SHADING_STRENGTHS, shading / shading.max())
    power[_SPIKES] = _SPIKE_STRENGTHS[:, None]
    return power
