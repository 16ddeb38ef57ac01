"""Fits one form of the noise model to blocks, by maximum likelihood.

The variance of the noise in a block's coefficient is a product of three factors::

    curve(the block's mean) * spectrum(the frequency) * local_factor(the block's place)

Each round asks the `mixture` how much of each block is noise, and then moves each factor by a step
of Fisher scoring. The likelihood is Whittle's (Ark. Mat. 2, 1953): coefficients are independent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.regions import Array
from .bins import Bins
from .blocks import Blocks
from .curve import Curve, Points, fit_curve
from .mixture import BlockEvidence, Mixture, SpectrumEvidence
from .spectrum import Free, Spectrum, White, fine_variance
from .unevenness import first_local_factor, local_factor_from_neighbours, unevenness

#: The fewest and the most updates. The first ones mainly teach the mixture about the specimen.
MIN_ROUNDS, MAX_ROUNDS = 2, 6
#: The fit has settled when the mean block's log-likelihood changes by less than this.
TOLERANCE = 0.01
#: This share of what is put down to the specimen may be noise all the same. It widens the error of
#: a bin that is full of structure.
LEAKAGE = 0.5
#: This share of the specimen's power counts towards the shape of the curve. Photon noise is
#: strongest just where a bright spot is, and the mixture takes part of it for the spot.
SPECIMEN_SHARE_IN_CURVE = 0.6
#: One round changes a bin's variance by at most this factor, because a scoring step may overshoot.
_MAX_CURVE_STEP = 3
#: Noise under this many times the variance of rounding is below half a quantisation step.
_QUANTISED_BELOW = 3
#: One block counts for at most this much log-likelihood when two fits are compared.
_MAX_BLOCK_GAIN = 20

#: A bin's first variance is this quantile of its blocks', which a specimen hardly raises. For pure
#: noise it is 0.9 of the mean, and the factor makes up for that.
_FIRST_QUANTILE, _QUANTILE_TO_MEAN = 0.4, 1.1
#: Its relative error has a part for the specimen's bias, and a variance per independent block.
_FIRST_BIAS, _FIRST_VARIANCE_PER_BLOCK = 0.1, 0.2


@dataclass(frozen=True)
class Fit:
    """The factors of the noise, in the units of the blocks, and how well they fit."""

    blocks: Blocks
    curve: Curve
    spectrum: Spectrum
    #: For each block. It is None for even noise.
    local_factor: Array | None
    #: For each block: the curve times the local factor as they were fitted, and the log-likelihood.
    block_variance: Array
    log_likelihood: Array
    #: The squared relative error of the spectrum that the residuals show beyond chance.
    spectrum_misfit: float
    #: The share of the blocks that hold no detail of the specimen.
    empty_share: float

    @property
    def uneven(self) -> bool:
        """Whether the fit has a local factor."""
        return self.local_factor is not None

    @cached_property
    def unevenness(self) -> float:
        """The squared relative error of the variance from place to place, beyond chance."""
        return unevenness(self.blocks, self.spectrum.power, self.block_variance)

    def gain_over(self, other: "Fit") -> float:
        """Return the mean gain in log-likelihood, limited so that odd blocks cannot decide."""
        gains = self.log_likelihood - other.log_likelihood
        return float(np.clip(gains, -_MAX_BLOCK_GAIN, _MAX_BLOCK_GAIN).mean())


def fit_form(blocks: Blocks, form: type[Spectrum], uneven: bool = False) -> Fit:
    """Fit the curve, a spectrum of the given form and, if the noise is `uneven`, a local factor."""
    spectrum = form.start(blocks)
    rough_variance = fine_variance(blocks, spectrum.power)
    bins = Bins(blocks, _error_of_means(rough_variance, spectrum))
    curve = fit_curve(_first_points(blocks, bins, rough_variance))
    curve_variance = curve.at(blocks.mean)
    local_factor = first_local_factor(blocks, rough_variance / curve_variance) if uneven else None

    may_bend = _curve_may_bend(blocks, form, uneven, curve_variance)
    expects_photons = may_bend and form is White
    # A free spectrum already takes in the power that spots seem to have.
    specimen_share = 0.0 if form is Free else SPECIMEN_SHARE_IN_CURVE

    mixture = Mixture(blocks)
    previous_likelihood = -np.inf
    for rounds_done in range(MAX_ROUNDS + 1):
        block_variance = curve_variance if local_factor is None else curve_variance * local_factor
        posterior = mixture.posterior(block_variance, spectrum.power)
        by_frequency = posterior.spectrum_evidence()

        likelihood = posterior.log_likelihood.mean()
        settled = abs(likelihood - previous_likelihood) < TOLERANCE
        if rounds_done == MAX_ROUNDS or (settled and rounds_done >= MIN_ROUNDS):
            break
        previous_likelihood = likelihood

        mixture.learn(posterior)
        by_block = posterior.block_evidence()
        points = _updated_points(blocks, bins, by_block, curve_variance, specimen_share)
        curve = fit_curve(_limited(points, curve), may_bend, expects_photons)
        curve_variance = curve.at(blocks.mean)
        if uneven:
            ratio = block_variance * by_block.noise / curve_variance
            local_factor = local_factor_from_neighbours(blocks, ratio, by_block.information)
        spectrum = _updated_spectrum(spectrum, by_frequency, blocks.overlap)

    return Fit(
        blocks=blocks,
        curve=curve,
        spectrum=spectrum,
        local_factor=local_factor,
        block_variance=block_variance,
        log_likelihood=posterior.log_likelihood,
        spectrum_misfit=_spectrum_misfit(by_frequency, blocks.overlap),
        empty_share=posterior.empty_share,
    )


def _error_of_means(block_variance: Array, spectrum: Spectrum) -> Array:
    """Return the standard error of each block's mean, from the power at frequency 0."""
    pixels = len(spectrum.power)
    return np.sqrt(block_variance * spectrum.power[0] / pixels)


def _curve_may_bend(blocks: Blocks, form: type[Spectrum], uneven: bool, variance: Array) -> bool:
    """Tell whether the curve may be more than a line.

    A local factor or a free spectrum leaves too little evidence to tell how the curve bends. And
    noise under a quantisation step comes and goes with the rounding, which would look like bends.
    """
    is_quantised = variance.mean() < _QUANTISED_BELOW * blocks.rounding_variance
    return not (uneven or form is Free or is_quantised)


def _first_points(blocks: Blocks, bins: Bins, rough_variance: Array) -> Points:
    """Return a first variance for each bin, from a low quantile of its blocks' variances."""
    means, variances = [], []
    for members in bins.members:
        ordered = np.sort(rough_variance[members])
        quantile = ordered[int(_FIRST_QUANTILE * len(members))]
        variances.append(_QUANTILE_TO_MEAN * quantile)
        means.append(blocks.mean[members].mean())
    sampling_error = np.sqrt(_FIRST_VARIANCE_PER_BLOCK * blocks.overlap / bins.sizes)
    error = np.hypot(_FIRST_BIAS, sampling_error)
    return Points(np.array(means), np.array(variances), error, bins.darkest, bins.brightest)


def _updated_points(
    blocks: Blocks, bins: Bins, evidence: BlockEvidence, assumed: Array, specimen_share: float
) -> Points:
    """Return the variance that the evidence gives each bin. `assumed` is the present curve."""
    information = bins.sums(evidence.information)

    def weighted_mean(values: Array) -> Array:
        return bins.sums(evidence.information * values) / information

    noise = weighted_mean(assumed * evidence.noise)
    specimen = weighted_mean(assumed * evidence.specimen)

    # The specimen's share changes the shape of the curve, but must not raise it as a whole.
    raised = noise + specimen_share * specimen
    mean_ratio = (noise / raised * information).sum() / information.sum()
    variance = raised * mean_ratio

    # A variance from n coefficients has a relative error of sqrt(2 / n).
    sampling_error = np.sqrt(2 * blocks.overlap / information)
    leakage_error = LEAKAGE * bins.sums(evidence.leakage) / information
    error = np.hypot(sampling_error, leakage_error)
    return Points(weighted_mean(blocks.mean), variance, error, bins.darkest, bins.brightest)


def _limited(points: Points, curve: Curve) -> Points:
    """Return the points, with their variances kept within a factor of the present curve."""
    present = curve.at(points.mean)
    variance = points.variance.clip(present / _MAX_CURVE_STEP, present * _MAX_CURVE_STEP)
    return points._replace(variance=variance)


def _updated_spectrum(spectrum: Spectrum, evidence: SpectrumEvidence, overlap: float) -> Spectrum:
    """Return the spectrum after a step of Fisher scoring. Frequency 0 has no evidence."""
    score = np.append(0, evidence.excess) / (2 * overlap)
    information = np.append(0, evidence.weight) / (2 * overlap)
    return spectrum.improved(score, information)


def _spectrum_misfit(evidence: SpectrumEvidence, overlap: float) -> float:
    """Return the mean squared relative error of the spectrum, less what chance would give."""
    relative_error = evidence.excess / evidence.weight
    by_chance = 2 * overlap / evidence.weight
    return float(np.average(relative_error**2 - by_chance, weights=evidence.weight))
