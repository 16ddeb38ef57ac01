"""Chooses the form of the noise: white, blurred or free, and even or uneven.

The search starts from white, even noise, and tries each richer form that the residuals point to.
A candidate replaces the current form if it has the greater penalised likelihood. But a likelihood
cannot tell noise from a specimen with the same spectrum, so five rules come first. `_preferred`
lists them.
"""

from .blocks import Blocks
from .fit import Fit, fit_form
from .spectrum import Blurred, Free, White
from .texture import MIN_EMPTY_SHARE, capped, is_hill_on_floor, noise_variance_cap
from .unevenness import unevenness

#: What each form must add to the log-likelihood of the mean block. A penalty for the number of
#: parameters is not enough: the specimen's model is rough, and gains a little in every block.
BLUR_PENALTY, FREE_PENALTY, UNEVEN_PENALTY = 0.25, 1.0, 0.4
#: In differences between planes, little of the specimen is left to pass for uneven noise.
UNEVEN_PENALTY_WITHOUT_SPECIMEN = 0.2
#: What each form must add over all independent blocks together, or chance decides in a small image.
_BLUR_TOTAL_PENALTY, _FREE_TOTAL_PENALTY, _UNEVEN_TOTAL_PENALTY = 60, 120, 15

# A misfit is a mean squared relative error of the variance, so 0.01 is an error of 10%.
#: A richer form is not even tried unless the simpler one has this misfit, which saves time.
MIN_MISFIT = 0.012
#: The same for a free spectrum after a blurred one, which has already absorbed part of the misfit.
MIN_MISFIT_AFTER_BLUR = 0.006
#: A form with a greater misfit has gained from the specimen, and not from the noise. A free
#: spectrum is allowed more, because its smoothness penalty keeps it from following sharp dips.
MAX_MISFIT, MAX_FREE_MISFIT = 0.06, 0.3
#: A form with the first misfit does not fit at all. One below the second fits well beside it.
GROSS_MISFIT, FAIR_MISFIT = 10.0, 0.18
#: A form that replaces a gross misfit must explain most blocks without any specimen.
_MIN_EMPTY_AFTER_GROSS_MISFIT = 0.5


def best_form(blocks: Blocks, specimen_cancelled: bool) -> Fit:
    """Return the fit of the form that describes the noise best.

    `specimen_cancelled` says that the blocks' power comes from differences between planes.
    """
    best = fit_form(blocks, White)

    if best.unevenness > MIN_MISFIT:
        uneven = fit_form(blocks, White, uneven=True)
        best = _preferred(best, uneven, specimen_cancelled)
    elif only_interpolation_speaks_against_unevenness(best):
        uneven = fit_form(blocks, White, uneven=True)
        if uneven.spectrum_misfit <= MIN_MISFIT:  # Interpolation would have coloured the noise.
            best = _preferred(best, uneven, specimen_cancelled)
    if best.spectrum_misfit <= MIN_MISFIT:
        return best

    blurred = fit_form(blocks, Blurred)
    best = _preferred(best, blurred, specimen_cancelled)

    if blurred.spectrum_misfit > MIN_MISFIT_AFTER_BLUR:
        free = fit_form(blocks, Free)
        best = _preferred(best, free, specimen_cancelled)

    is_coloured = not isinstance(best.spectrum, White)
    if is_coloured and best.unevenness > MIN_MISFIT:
        uneven = fit_form(blocks, type(best.spectrum), uneven=True)
        best = _preferred(best, uneven, specimen_cancelled)
    return best


def only_interpolation_speaks_against_unevenness(fit: Fit) -> bool:
    """Tell whether a stack's noise is uneven, but in a way that interpolated planes show too.

    So do frames of two detectors in turn, for the specimen fills the quiet one's middle band.
    """
    if fit.blocks.grid[1] == 1:
        return False
    found = unevenness(fit.blocks, fit.spectrum.power, fit.block_variance, doubt_stacks=False)
    return found > MIN_MISFIT


def _preferred(current: Fit, candidate: Fit, specimen_cancelled: bool) -> Fit:
    """Return the better of two fits. The first rule that applies decides."""
    variance_cap = noise_variance_cap(candidate)
    if variance_cap is not None:  # The candidate describes a dense specimen.
        return capped(current, variance_cap)
    if is_hill_on_floor(candidate):
        return current
    if may_have_absorbed_specimen(candidate, specimen_cancelled):
        return current
    if mends_gross_misfit(candidate, current):
        return candidate
    if fits_badly(candidate):
        return current
    return candidate if earns_its_penalty(candidate, current, specimen_cancelled) else current


def may_have_absorbed_specimen(candidate: Fit, specimen_cancelled: bool) -> bool:
    """Tell whether a free spectrum was fitted to an image with too few empty blocks.

    A free spectrum can take any shape, also the specimen's. Only empty blocks show which part is
    noise. Differences between planes need none, because the specimen has cancelled in them.
    """
    if specimen_cancelled or not isinstance(candidate.spectrum, Free):
        return False
    return candidate.empty_share < MIN_EMPTY_SHARE


def mends_gross_misfit(candidate: Fit, current: Fit) -> bool:
    """Tell whether the candidate fits where the current form does not fit at all.

    Heavy compression leaves next to no power at the fine frequencies. White noise then gets a
    high likelihood by being tiny and calling all else a specimen, so the likelihood says little.
    """
    return (
        current.spectrum_misfit > GROSS_MISFIT
        and candidate.spectrum_misfit < FAIR_MISFIT
        and candidate.empty_share > _MIN_EMPTY_AFTER_GROSS_MISFIT
    )


def fits_badly(candidate: Fit) -> bool:
    """Tell whether the residuals still show a spectrum that the candidate does not describe.

    The right form leaves none. So whatever this one gained in likelihood came from the specimen.
    """
    is_free = isinstance(candidate.spectrum, Free)
    limit = MAX_FREE_MISFIT if is_free else MAX_MISFIT
    return candidate.spectrum_misfit > limit


def earns_its_penalty(candidate: Fit, current: Fit, specimen_cancelled: bool = False) -> bool:
    """Tell whether the candidate has the greater penalised likelihood."""
    added_penalty = _penalty(candidate, specimen_cancelled) - _penalty(current, specimen_cancelled)
    return candidate.gain_over(current) > added_penalty


def _penalty(fit: Fit, specimen_cancelled: bool) -> float:
    """Return what a form costs, in log-likelihood per block."""
    independent_blocks = len(fit.blocks) / fit.blocks.overlap

    if isinstance(fit.spectrum, Free):
        spectrum_penalty = max(FREE_PENALTY, _FREE_TOTAL_PENALTY / independent_blocks)
    elif isinstance(fit.spectrum, Blurred):
        spectrum_penalty = max(BLUR_PENALTY, _BLUR_TOTAL_PENALTY / independent_blocks)
    else:
        spectrum_penalty = 0.0
    if not fit.uneven:
        return spectrum_penalty

    per_block = UNEVEN_PENALTY_WITHOUT_SPECIMEN if specimen_cancelled else UNEVEN_PENALTY
    uneven_penalty = max(per_block, _UNEVEN_TOTAL_PENALTY / independent_blocks)
    # A coloured grain that is stronger in some places is just what a texture is. So the spectrum
    # of uneven noise needs twice the evidence.
    return 2 * spectrum_penalty + uneven_penalty
