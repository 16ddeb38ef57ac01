"""Each condition in the choice between forms, on fits whose figures are set by the test."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_fractional_tv.noise import selection, texture
from napari_fractional_tv.noise.blocks import cut_blocks
from napari_fractional_tv.noise.fit import fit_form
from napari_fractional_tv.noise.spectrum import Blurred, Free, White


def blocks_of(image):
    return cut_blocks(image[None, None].astype(np.float32))


def white_fit(side):
    return fit_form(blocks_of(np.random.default_rng(0).normal(size=(side, side))), White)


@pytest.fixture(scope="module")
def white():
    return white_fit(256)


def rival(fit, form, gain, uneven=False, **figures):
    """Return a fit of another form, which gains so much log-likelihood in each block."""
    return replace(
        fit,
        spectrum=form.start(fit.blocks),
        log_likelihood=fit.log_likelihood + gain,
        local_factor=np.ones(len(fit.blocks)) if uneven else None,
        **figures,
    )


def wins(candidate, current, specimen_cancelled=False):
    return selection._preferred(current, candidate, specimen_cancelled) is candidate


@pytest.mark.parametrize(
    ("side", "form", "uneven", "penalty"),
    [
        (256, Blurred, False, 0.25),
        (256, Free, False, 1),
        (256, White, True, 0.4),
        (256, Free, True, 2.4),
        (32, Blurred, False, 6.2),
        (32, Free, False, 12.3),
        (32, White, True, 1.5),
    ],
)
def test_a_form_must_earn_its_penalty(side, form, uneven, penalty):
    current = white_fit(side)
    assert wins(rival(current, form, 1.1 * penalty, uneven), current)
    assert not wins(rival(current, form, 0.9 * penalty, uneven), current)


def test_one_odd_block_cannot_decide(white):
    gain = np.zeros(len(white.blocks))
    gain[0] = 1e6
    assert not wins(rival(white, Blurred, gain), white)


def test_a_free_spectrum_needs_empty_blocks_unless_the_specimen_cancelled(white):
    crowded = rival(white, Free, 5, empty_share=0.3)
    assert not wins(crowded, white)
    assert wins(crowded, white, specimen_cancelled=True)


def test_a_form_that_fits_badly_loses_but_a_free_one_is_allowed_more(white):
    assert not wins(rival(white, Blurred, 5, spectrum_misfit=0.1), white)
    assert wins(rival(white, Free, 5, spectrum_misfit=0.1), white)
    assert not wins(rival(white, Free, 5, spectrum_misfit=0.5), white)


def test_a_fair_fit_replaces_a_gross_misfit_despite_its_likelihood(white):
    gross = replace(white, spectrum_misfit=50)
    assert wins(rival(white, Blurred, -1, spectrum_misfit=0.1), gross)
    assert not wins(rival(white, Blurred, -1, spectrum_misfit=0.1), white)
    assert not wins(rival(white, Blurred, -1, spectrum_misfit=0.5), gross)
    assert not wins(rival(white, Blurred, -1, empty_share=0.3), gross)


@pytest.mark.parametrize(("width", "forms"), [(0, [White]), (0.6, [White, Blurred])])
def test_only_the_forms_that_the_residuals_point_to_are_fitted(width, forms, rng, monkeypatch):
    fitted = []

    def recording(blocks, form, uneven=False):
        fitted.append(form)
        return fit_form(blocks, form, uneven)

    monkeypatch.setattr(selection, "fit_form", recording)
    selection.best_form(blocks_of(gaussian_filter(rng.normal(size=(256, 256)), width)), False)
    assert fitted == forms


def test_noise_may_be_both_coloured_and_uneven(rng):
    grain = gaussian_filter(rng.normal(size=(256, 256)), 0.6)
    best = selection.best_form(blocks_of(grain * np.geomspace(1, 4, 256)), False)
    assert best.uneven and not isinstance(best.spectrum, White)


def test_a_slanted_spectrum_is_noise_if_empty_blocks_show_it(white):
    slanted = replace(white, spectrum=Free((1, 8, 8), np.eye(8).ravel() + 0.01))
    assert texture.is_oblique(replace(slanted, empty_share=0.3))
    assert not texture.is_oblique(replace(slanted, empty_share=0.9))


def skewed_grain(rng, width):
    """Return blocks of a blurred grain, which are marked as skewed, and their blurred fit."""
    blocks = blocks_of(gaussian_filter(rng.normal(size=(128, 128)), width))
    return fit_form(replace(blocks, skew=0.5), Blurred)


def test_white_noise_is_lowered_below_a_dense_specimen_without_a_floor(rng):
    specimen = skewed_grain(rng, 0.7)
    current = fit_form(specimen.blocks, White)
    chosen = selection._preferred(current, specimen, False)
    assert isinstance(chosen.spectrum, White)
    assert chosen.curve.variances.max() < 0.5 * current.curve.variances.max()


@pytest.mark.parametrize(("width", "is_noise"), [(0.6, True), (0.9, False)])
def test_a_faint_picture_makes_only_a_fine_skewed_grain_noise(width, is_noise, rng):
    fit = skewed_grain(rng, width)
    with_picture = replace(fit, blocks=replace(fit.blocks, mean=3 * fit.blocks.mean))
    assert (texture.noise_variance_cap(with_picture) is None) == is_noise
