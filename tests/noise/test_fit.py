"""The steps of one fit, and its conversion to a noise model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_fractional_tv.noise import fit as fitting
from napari_fractional_tv.noise.bins import Bins
from napari_fractional_tv.noise.blocks import cut_blocks
from napari_fractional_tv.noise.conversion import to_noise_model, with_spectrum
from napari_fractional_tv.noise.curve import Curve
from napari_fractional_tv.noise.fit import fit_form
from napari_fractional_tv.noise.mixture import BlockEvidence, Mixture
from napari_fractional_tv.noise.model import NoiseModel, noise_unit
from napari_fractional_tv.noise.spectrum import Blurred, Free, White
from napari_fractional_tv.noise.unevenness import (
    first_local_factor,
    local_factor_from_neighbours,
    unevenness,
)

#: The variance of white noise in the unit of its blocks, whose usual range is 4.65 deviations.
VARIANCE = 4.65**-2


def blocks_of(image):
    return cut_blocks(np.array(image, np.float32, ndmin=4))


@pytest.fixture(scope="module")
def white():
    return blocks_of(np.random.default_rng(0).normal(size=(256, 256)))


def test_a_fit_stops_once_it_has_settled_but_not_before_two_updates(white, monkeypatch):
    updates, learn = [], Mixture.learn
    monkeypatch.setattr(Mixture, "learn", lambda *given: updates.append(learn(*given)))
    fit_form(white, White)
    assert len(updates) < fitting.MAX_ROUNDS

    updates.clear()
    monkeypatch.setattr(fitting, "TOLERANCE", 1e9)
    fit_form(white, White)
    assert len(updates) == 2


def test_chance_is_no_misfit_in_a_small_image(rng):
    assert fit_form(blocks_of(rng.normal(size=(48, 48))), White).spectrum_misfit < 0.01


def test_only_even_noise_of_a_simple_spectrum_may_bend(rng):
    light = np.kron(rng.uniform(0, 50, (32, 32)), np.ones((8, 8)))
    blocks = blocks_of(rng.normal(light, 1 + light / 5))
    assert len(fit_form(blocks, White).curve.knots) > 2
    assert len(fit_form(blocks, White, uneven=True).curve.knots) == 2
    assert len(fit_form(blocks, Free).curve.knots) == 2
    assert len(fit_form(replace(blocks, quantisation_step=1), White).curve.knots) == 2


@pytest.mark.parametrize(
    ("mid_exponent", "planes", "is_uneven"),
    [(1, 1, True), (1.5, 1, False), (0.3, 2, False), (0.3, 1, True)],
    ids=["noise", "texture", "interpolated planes", "a frame is not interpolated"],
)
def test_uneven_noise_changes_all_frequencies_alike(mid_exponent, planes, is_uneven, rng):
    blocks = blocks_of(rng.normal(size=(planes, 256, 256)))
    strength = np.where(blocks.place % blocks.grid[-1] < 16, 1.0, 4.0)[:, None]
    exponent = np.where(blocks.radius < 0.5, mid_exponent, 1)
    blocks = replace(blocks, power=blocks.power * strength**exponent)
    found = unevenness(blocks, np.ones(64), np.full(len(blocks), blocks.unit**-2))
    assert (found > 0.1) == is_uneven


def test_a_spot_hardly_raises_the_first_local_factor(white):
    ratio = np.ones(len(white))
    ratio[500] = 1000
    assert first_local_factor(white, ratio).max() < 1.2


def test_a_local_factor_stays_away_from_0(white):
    silent, weight = np.zeros(len(white)), np.full(len(white), 60.0)
    assert local_factor_from_neighbours(white, silent, weight).min() == pytest.approx(1e-3)


@pytest.mark.parametrize("form", [Blurred, Free])
def test_one_step_changes_a_spectrum_by_a_limited_factor(form, white):
    spectrum = form.start(white)
    improved = spectrum.improved(score=np.full(64, 500.0), information=np.full(64, 100.0))
    assert improved.power / spectrum.power == pytest.approx(np.e, rel=0.05)


def test_a_blur_is_never_coarser_than_a_grain_of_noise(rng):
    fit = fit_form(blocks_of(gaussian_filter(rng.normal(size=(128, 128)), 2)), Blurred)
    assert fit.spectrum.parameters[1:].max() == pytest.approx(0.84)


def step_of_free(shape, score, power=None):
    """Return the change of the log-spectrum, where each frequency has an information of 10."""
    power = np.ones(np.prod(shape)) if power is None else power.ravel()
    improved = Free(shape, power).improved(score.ravel(), np.full(len(power), 10.0))
    return np.log(improved.power / power).reshape(shape)


def test_a_free_spectrum_is_smooth_and_more_so_in_a_volume():
    zigzag = np.broadcast_to(5.0 * (-1) ** np.arange(8), (2, 8, 8))
    in_plane = np.diff(step_of_free((1, 8, 8), zigzag[0]), 3).std()
    in_volume = np.diff(step_of_free((2, 8, 8), zigzag), 3).std()
    assert in_plane < 0.4  # It would be 4 without the penalty.
    assert in_volume < 0.5 * in_plane


def test_a_free_spectrum_prefers_to_be_separable():
    wave = np.cos(np.pi * np.arange(8) / 7)
    assert np.abs(step_of_free((1, 8, 8), 5 * np.outer(wave, wave))).max() < 0.2


def test_a_free_spectrum_may_keep_an_edge():
    edge = np.broadcast_to(np.where(np.arange(8) < 4, 1, 0.01), (8, 8))
    assert np.abs(step_of_free((1, 8, 8), np.zeros(64), edge)).max() < 0.2


def test_the_lowest_frequencies_of_large_blocks_can_only_lower_the_noise():
    score = np.zeros((1, 16, 16))
    score[0, 0, 1] = 10
    assert not step_of_free(score.shape, score).any()
    assert step_of_free(score.shape, -score)[0, 0, 1] < -0.01


def test_a_first_spectrum_comes_from_the_calm_blocks(rng):
    image = rng.normal(size=(256, 256))
    image[:, :128] += 20 * gaussian_filter(rng.normal(size=(256, 128)), 1.5)
    assert Free.start(blocks_of(image)).power.max() < 1.4


def test_calm_blocks_are_not_chosen_for_their_own_low_noise(white):
    assert Free.start(white).power[white.radius <= 0.25].mean() > 0.7


def test_shading_does_not_raise_a_first_spectrum(rng):
    shaded = rng.normal(size=(256, 256)) + 0.3 * np.arange(256)
    assert Free.start(blocks_of(shaded)).power.max() < 1.6


def test_uneven_noise_is_nowhere_near_0(white):
    line = Curve(np.array([white.mean.min(), white.mean.max()]), np.array([0.0, 1.0]))
    fit = replace(fit_form(white, White, uneven=True), curve=line)
    noise = to_noise_model(fit)
    assert noise.sigma > 0.3 * noise.typical(white.intensities)


def test_a_curve_in_an_extreme_unit_becomes_a_line(white):
    bent = Curve(np.arange(3.0), np.array([1.0, 2, 5]))
    fit = replace(fit_form(white, White), curve=bent, blocks=replace(white, origin=0, unit=1e-200))
    noise = to_noise_model(fit)
    assert (noise.curve, noise.gain / 1e-200) == (None, pytest.approx(2))


def test_no_frequency_and_no_unit_is_without_noise():
    table = np.ones((1, 16, 16))
    table[0, :8, :8] = 0
    noise = with_spectrum(NoiseModel(sigma=1), table)
    assert np.min(noise.spectrum) == 1e-4
    assert noise_unit(noise) == pytest.approx(0.1)


def test_one_round_moves_the_curve_by_a_limited_factor(white, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_ROUNDS", 1)
    monkeypatch.setattr(fitting, "fine_variance", lambda *_: np.full(len(white), 100.0))
    assert fit_form(white, White).curve.variances == pytest.approx(110 / 3)


def test_a_bin_full_of_structure_gets_a_wider_error(white):
    ones, bins = np.ones(len(white)), Bins(white, np.full(len(white), np.inf))
    clear = BlockEvidence(information=60 * ones, noise=ones, specimen=0 * ones, leakage=0 * ones)
    errors = [
        fitting._updated_points(white, bins, evidence, ones, 0).error
        for evidence in (clear, clear._replace(leakage=20 * ones))
    ]
    assert errors[1] > 10 * errors[0]


def evidence_with_loud_blocks(white, count, factor):
    """Return what the blocks say of their noise, if the first ones have so much more power."""
    power = white.power.copy()
    power[:count] *= factor
    mixture = Mixture(replace(white, power=power))
    for _ in range(8):
        posterior = mixture.posterior(np.full(len(white), VARIANCE), np.ones(64))
        mixture.learn(posterior)
    return posterior.block_evidence()


def test_a_few_very_loud_blocks_are_spikes_that_say_nothing_of_the_noise(white):
    evidence = evidence_with_loud_blocks(white, count=20, factor=100)
    assert evidence.information[:20].mean() < 0.1


def test_most_blocks_cannot_be_spikes(white):
    evidence = evidence_with_loud_blocks(white, count=920, factor=4)
    assert np.average(evidence.noise, weights=evidence.information) > 1.5


def test_loud_blocks_without_quiet_ones_count_less(white):
    evidence = evidence_with_loud_blocks(white, count=300, factor=2)
    assert evidence.information[:300].mean() < 0.9 * evidence.information[300:].mean()


def test_the_finest_frequencies_of_rounded_noise_say_nothing_of_a_block(white):
    spectrum = np.where(white.radius < 0.6, 10.0, 1.0)
    is_rounding = spectrum == 1
    strength = np.resize([0.25, 1.75], len(white))
    power = white.power * np.where(is_rounding, 1, spectrum * strength[:, None]).astype(np.float32)
    blocks = replace(white, power=power, quantisation_step=np.sqrt(12 * VARIANCE))
    posterior = Mixture(blocks).posterior(VARIANCE * strength, spectrum)
    dark = strength < 1
    assert posterior.scaled_power[is_rounding[1:]][:, dark].mean() == pytest.approx(1, abs=0.15)
    assert posterior.block_evidence().information.max() < np.sum(~is_rounding)
