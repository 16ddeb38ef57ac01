"""Which blocks are cut from an image, and which are left out."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_fractional_tv.noise.blocks import cut_blocks


def blocks_of(image, **options):
    return cut_blocks(image[None, None].astype(np.float32), **options)


def points(rng, share, heights=1.0):
    return (rng.random((256, 256)) < share) * heights


def test_power_is_the_variance_in_the_units_of_the_blocks(rng):
    blocks = blocks_of(rng.normal(500, 7, (256, 256)))
    assert blocks.power[:, 1:].mean() * blocks.unit**2 == pytest.approx(49, rel=0.03)
    assert blocks.intensities.mean() == pytest.approx(500, abs=0.2)


def test_blocks_overlap_in_a_small_image(rng):
    assert len(blocks_of(rng.normal(size=(64, 64)))) > 500


def test_a_line_gets_longer_blocks_and_three_pixels_get_none(rng):
    assert blocks_of(rng.normal(size=(1, 500))).shape == (1, 1, 16)
    assert blocks_of(rng.normal(size=(1, 3))) is None


def test_constant_blocks_are_left_out(rng):
    image = rng.normal(size=(256, 256))
    image[:, :80] = 0
    assert blocks_of(image).power.sum(axis=1).min() > 0


def test_blocks_with_a_missing_change_are_left_out(rng):
    image, changes = rng.normal(size=(2, 256, 256))
    changes[100, 100] = np.nan
    assert np.isfinite(blocks_of(image, changes=changes[None, None]).power).all()


def test_huge_values_stay_finite_in_single_precision(rng):
    image = rng.normal(size=(256, 256))
    image[:32, :32] = rng.normal(0, 1e29, (32, 32))
    image[-32:, -32:] = rng.normal(1e21, 1e5, (32, 32))
    blocks = cut_blocks(image[None, None])
    assert np.isfinite(blocks.power).all()
    assert np.isfinite(np.square(blocks.mean.astype(np.float32))).all()


def test_the_sum_around_a_block_leaves_out_the_block(rng):
    blocks = blocks_of(rng.normal(size=(256, 256)))
    assert blocks.sum_around(np.ones(len(blocks)), reach=2).max() == 24


def test_saturated_blocks_are_left_out(rng):
    image = np.minimum(rng.normal(np.linspace(0, 40, 256), 1, (256, 256)), 30)
    assert blocks_of(image).intensities.max() < 29.5


def test_a_highest_value_that_is_everywhere_is_no_saturation(rng):
    assert len(blocks_of(points(rng, 0.4))) > 900


@pytest.mark.parametrize(("size", "height"), [(1, 16), (2, 100)], ids=["pixel", "clump"])
def test_blocks_with_hot_pixels_are_left_out(size, height, rng):
    image = rng.normal(size=(256, 256))
    for corner in range(19, 256, 32):
        image[corner : corner + size, corner : corner + size] += height * (1 + corner / 1000)
    image[0, 0] = 1000  # so that the others are not the highest value
    blocks = blocks_of(image)
    assert blocks.power.mean(axis=1).max() * blocks.unit**2 < 2


def test_blocks_with_a_bead_or_with_strong_noise_are_kept(rng):
    image = rng.normal(size=(256, 256))
    image[:, :40] *= 3
    bead = np.zeros((256, 256))
    bead[99:101, 99:101] = 150
    image += gaussian_filter(bead, 0.8)
    image[0, 0] = 1000  # so that the bead is not the highest value
    blocks = blocks_of(image)
    assert blocks.intensities.max() > 8
    assert len(blocks) > 0.97 * 32**2


def test_labels_show_no_noise(rng):
    labels = np.kron(rng.permutation(400).reshape(20, 20) % 3, np.ones((13, 13)))
    labels[0, 0] = 9
    labels[5::13, 5::13][::6, ::6] += 1  # A few steps turn back, and by one quantum.
    assert blocks_of(labels) is None


def test_a_small_noisy_patch_in_a_drawing_is_not_its_noise(rng):
    labels = np.kron(rng.permutation(400).reshape(20, 20), np.ones((13, 13)))
    labels[-32:, -32:] += rng.normal(size=(32, 32))
    assert blocks_of(labels) is None


def test_a_few_flat_blocks_do_not_make_a_drawing(rng):
    image = np.rint(rng.normal(0, 1.2, (256, 256)))
    image[:, :24] = 0
    image[::8, :24] = 1
    assert len(blocks_of(image)) > 0.95 * 32**2


def test_lone_photons_are_noise_but_markers_are_not(rng):
    assert blocks_of(points(rng, 0.01)) is not None
    assert blocks_of(points(rng, 0.001)) is None
    assert blocks_of(points(rng, 0.01, rng.uniform(1, 2, (256, 256)))) is None
