"""The images that `measure_noise` treats in their own way: stacks, repeats, flicker and gaps."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_fractional_tv.noise import estimate
from napari_fractional_tv.noise.blocks import cut_blocks
from napari_fractional_tv.noise.estimate import measure_noise, rough_sigma
from napari_fractional_tv.noise.flicker import flicker_noise
from napari_fractional_tv.noise.planes import plane_correlation, plane_differences, shares_noise
from napari_fractional_tv.noise.repeats import without_repeats


def as_slabs(image):
    return np.array(image, np.float32, ndmin=4)


def test_a_large_sample_keeps_all_places_and_four_planes_at_several_depths():
    depths = np.broadcast_to(np.arange(20, dtype=np.uint8)[:, None, None], (3, 20, 300, 300))
    thinned = estimate._thinned(depths)
    assert thinned.shape == (3, 4, 300, 300)
    assert thinned[:, 0, 0, 0].tolist() == [4, 8, 12]


def test_noise_is_measured_between_close_gaps(rng):
    image = rng.normal(0, 5, (96, 96))
    image[::7] = np.nan
    assert measure_noise(as_slabs(image)).sigma == pytest.approx(5, rel=0.1)


def test_a_narrow_image_gets_white_noise(rng):
    noise = measure_noise(as_slabs(gaussian_filter(rng.normal(size=(2, 900)), 0.7)))
    assert noise.spectrum is None and noise.sigma > 0


def test_the_spectrum_extends_over_the_planes_only_along_z(rng):
    slabs = as_slabs(gaussian_filter(rng.normal(size=(4, 48, 48)), (0.8, 0, 0)))
    assert np.ndim(measure_noise(slabs).spectrum) == 3
    assert measure_noise(slabs, along_z=False).spectrum is None


@pytest.mark.parametrize(("side", "frequencies"), [(32, 8), (64, 16)])
def test_a_free_spectrum_is_refined_only_on_enough_large_blocks(side, frequencies, rng):
    rising = np.diff(rng.normal(size=(side, side + 2)), 2)
    assert len(measure_noise(as_slabs(rising)).spectrum) == frequencies


def test_a_rough_sigma_ignores_blank_areas(rng):
    image = np.pad(rng.normal(0, 3, (100, 100)), (0, 150))
    assert rough_sigma(image) == pytest.approx(3, rel=0.1)


def test_copied_planes_share_their_noise(rng):
    assert shares_noise(as_slabs([rng.normal(size=(64, 64))] * 4))


def test_the_sharp_detail_of_a_still_scene_is_no_shared_noise(rng):
    assert not shares_noise(as_slabs(rng.normal(size=(64, 64)) + rng.normal(size=(5, 64, 64))))


@pytest.mark.parametrize(("common", "shared"), [(0.6, False), (2, True)])
def test_two_planes_need_a_high_correlation(common, shared, rng):
    pair = common * rng.normal(size=(64, 64)) + rng.normal(size=(2, 64, 64))
    assert shares_noise(as_slabs(pair)) == shared


def test_a_correlation_by_chance_is_0(rng):
    assert plane_correlation(as_slabs(rng.normal(size=(3, 12, 12))), 1) == 0


@pytest.mark.parametrize(("sign", "used"), [(1, True), (-1, False)])
def test_differences_are_used_only_if_the_specimen_cancels(sign, used, rng):
    specimen = 20 * gaussian_filter(rng.normal(size=(64, 64)), 2)
    slabs = as_slabs(np.stack([specimen, sign * specimen]) + rng.normal(size=(2, 64, 64)))
    assert (plane_differences(slabs, cut_blocks(slabs)) is not None) == used


def with_runs(rng, lengths, rows=64):
    return as_slabs(rng.normal(size=(rows, len(lengths))).repeat(lengths, axis=1))


def test_an_enlargement_is_measured_as_it_was_before(rng):
    noise = measure_noise(with_runs(rng, [3] * 64))
    assert noise.sigma == pytest.approx(1, rel=0.06)
    assert noise.correlation == pytest.approx((0, 2 / 3), abs=0.06)


@pytest.mark.parametrize(
    "lengths",
    [[2] * 10, [1] * 60 + [2] * 3, [12] * 30, [1, 2, 5] * 20],
    ids=["few", "seldom repeated", "long", "irregular"],
)
def test_other_runs_are_no_enlargement(lengths, rng):
    assert without_repeats(with_runs(rng, lengths)) is None


def test_a_blank_margin_does_not_change_the_factor(rng):
    plain = without_repeats(with_runs(rng, [2] * 40))
    padded = without_repeats(with_runs(rng, [100] + [2] * 40))
    np.testing.assert_allclose(padded.spectrum, plain.spectrum)


def test_a_slab_with_fewer_runs_is_dropped(rng):
    slabs = np.concatenate([with_runs(rng, [2] * 40) for _ in range(3)])
    slabs[0, ..., :20] = 0
    assert without_repeats(slabs).original.shape == (2, 1, 64, 40)


def test_repeats_in_every_other_row_are_no_enlargement(rng):
    slabs = with_runs(rng, [2] * 40, rows=48)
    slabs[..., 1::2, :] = rng.normal(size=(24, 80))
    assert without_repeats(slabs) is None


def test_missing_columns_are_no_repeats(rng):
    slabs = with_runs(rng, [1] * 200)
    slabs[..., ::3] = np.nan
    assert without_repeats(slabs) is None


def flicker_of(image):
    return flicker_noise(cut_blocks(as_slabs(image)))


RAMP = np.broadcast_to(np.linspace(0, 1, 128), (128, 128))


def test_a_flicker_is_the_mean_error_of_rounding(rng):
    image = np.rint(rng.normal(8 * RAMP, 0.25))
    noise = measure_noise(as_slabs(image))
    assert noise == flicker_of(image)
    assert noise.sigma == pytest.approx(np.std(image - 8 * RAMP), rel=0.25)


def test_a_flicker_in_a_small_part_is_not_the_noise(rng):
    dark = RAMP < 0.15
    image = rng.normal(np.where(dark, 0.5, 40), np.where(dark, 0.3, 2))
    assert flicker_of(np.rint(image)) is None


def test_a_flicker_needs_a_picture_of_several_steps(rng):
    assert flicker_of(np.rint(rng.normal(2 * RAMP + 0.5, 0.3))) is None


def test_lone_photons_are_no_flicker(rng):
    assert flicker_of(rng.poisson(np.where(RAMP < 0.8, 0.1, 8))) is None
