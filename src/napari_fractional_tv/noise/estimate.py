"""Estimates a noise model from a noisy sample alone.

`measure_noise` first handles the images that need their own treatment. All others go to
`selection.best_form`, which chooses a form by its penalised likelihood.
"""

from math import sqrt

import numpy as np

from ..support.regions import Array
from .blocks import SIDE, Blocks, cut_blocks
from .conversion import to_noise_model, with_spectrum
from .fit import fit_form
from .flicker import flicker_noise
from .model import NoiseModel, noise_unit
from .planes import plane_differences, shares_noise
from .repeats import without_repeats
from .selection import best_form
from .slant import grain_is_slanted
from .spectrum import Free, White
from .texture import capped, is_oblique, noise_variance_cap

#: The pixels on which the noise is measured. More would not make it noticeably more precise.
_SAMPLE_PIXELS = 600_000
#: A slab is not thinned to fewer planes, so that near and far planes can still be compared.
_MIN_PLANES = 4
#: The side of blocks that fit between missing pixels, and of those that resolve low frequencies.
_SMALL_SIDE, _LARGE_SIDE = 4, 16
#: Large blocks have 256 frequencies, which this many blocks or fewer cannot determine.
_TOO_FEW_LARGE_BLOCKS = 100
#: Large blocks refine the spectrum, and change its size by a tenth or so. Not by this factor.
MAX_REFINED_GROWTH = 2.0
#: The pixels from which `rough_sigma` takes a median, which is then good to about 1%.
_ROUGH_PIXELS = 16_384
#: The median absolute value of a standard normal variable, ``norm.ppf(0.75)``.
_MEDIAN_ABSOLUTE = 0.6745


def measure_noise(slabs: Array, along_z: bool = True) -> NoiseModel:
    """Estimate the one noise model of float slabs ``(N, planes, Y, X)`` of consecutive planes.

    The spectrum may extend from plane to plane only if `along_z` is true.
    """
    slabs = _thinned(slabs)

    if enlargement := without_repeats(slabs):
        original_noise = measure_noise(enlargement.original, along_z)
        return with_spectrum(original_noise, enlargement.spectrum)

    blocks = cut_blocks(slabs)
    if blocks is None and np.isnan(slabs).any():
        blocks = cut_blocks(slabs, _SMALL_SIDE)
    if blocks is None:
        return NoiseModel()
    if _too_small_for_a_spectrum(blocks):
        return to_noise_model(fit_form(blocks, White))
    if flicker := flicker_noise(blocks):
        return flicker

    if slabs.shape[1] == 1:
        return _noise_of_planes(slabs, blocks)
    if shares_noise(slabs):
        volume_noise = _noise_of_volume(slabs) if along_z else None
        return volume_noise or _noise_of_planes(slabs, blocks)
    if differences := plane_differences(slabs, blocks):
        return _noise_of_planes(differences.slabs, differences.blocks, differences.changes)
    return _noise_of_planes(slabs, blocks)


def _thinned(slabs: Array) -> Array:
    """Return about `_SAMPLE_PIXELS` of the slabs: all places, but fewer planes at each."""
    if slabs.size <= 2 * _SAMPLE_PIXELS:
        return slabs
    planes = slabs.shape[1]
    affordable = _SAMPLE_PIXELS // slabs[:, 0].size
    depth = min(max(affordable, _MIN_PLANES), planes)
    # Each slab starts at another depth, so that the sample still spans the stack.
    starts = np.linspace(0, planes - depth, len(slabs) + 2)[1:-1].astype(int)
    thinned = [slab[start : start + depth] for slab, start in zip(slabs, starts, strict=True)]
    return np.stack(thinned)


def _too_small_for_a_spectrum(blocks: Blocks) -> bool:
    """Tell whether the blocks lack the frequency bands that tell noise from a texture."""
    return blocks.shape != (1, SIDE, SIDE)


def _noise_of_volume(slabs: Array) -> NoiseModel | None:
    """Fit a spectrum over Z, Y and X. Return None if no block of several planes is usable."""
    depth = min(SIDE, slabs.shape[1])
    blocks = cut_blocks(slabs, SIDE, depth)
    if blocks is None:
        return None
    fit = fit_form(blocks, Free)
    variance_cap = noise_variance_cap(fit)
    if variance_cap is not None:  # What the planes share is a dense specimen.
        fit = capped(fit_form(blocks, White), variance_cap)
    return to_noise_model(fit)


def _noise_of_planes(slabs: Array, blocks: Blocks, changes: Array | None = None) -> NoiseModel:
    """Fit the best form within the plane. `changes` is what the blocks' power was taken from."""
    best = best_form(blocks, specimen_cancelled=changes is not None)
    noise = to_noise_model(best)
    if changes is None and grain_is_slanted(slabs[:, 0], noise):
        return to_noise_model(fit_form(blocks, White))
    if not isinstance(best.spectrum, Free):
        return noise

    # The low frequencies matter most to the denoiser, and only larger blocks resolve them.
    large = cut_blocks(slabs, _LARGE_SIDE, changes=changes, most=_SAMPLE_PIXELS // 2)
    if large is None or len(large) <= _TOO_FEW_LARGE_BLOCKS:
        return noise
    refined = fit_form(large, Free, uneven=best.uneven)
    if is_oblique(refined):
        return to_noise_model(fit_form(large, White))
    refined_noise = to_noise_model(refined)
    return noise if has_absorbed_spots(refined_noise, noise, large) else refined_noise


def has_absorbed_spots(refined: NoiseModel, noise: NoiseModel, blocks: Blocks) -> bool:
    """Tell whether large blocks have found far stronger and coarser noise than small blocks did.

    Among dense spots hardly a large block is empty. Each spot then passes for one blurred photon.
    """
    intensities = blocks.intensities
    is_stronger = refined.typical(intensities) > MAX_REFINED_GROWTH * noise.typical(intensities)
    is_coarser = noise_unit(refined) > MAX_REFINED_GROWTH * noise_unit(noise)
    return is_stronger and is_coarser


def rough_sigma(planes: Array) -> float:
    """Return a quick standard deviation of white noise that would be as rough as the planes.

    It is the median absolute difference of neighbours, scaled for normal noise. It paces the
    solver and sizes tiles and corner patches; the model does not depend on it.
    """
    height, width = planes.shape[-2:]
    longer_axis = -1 if width >= height else -2
    lines = np.moveaxis(planes, longer_axis, -1).reshape(-1, max(height, width))
    stride = max(1, lines.size // _ROUGH_PIXELS)
    steps = np.abs(np.diff(lines[::stride].astype(np.float64)))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    if not steps.size:
        return 0.0
    return float(np.median(steps)) / (_MEDIAN_ABSOLUTE * sqrt(2))
