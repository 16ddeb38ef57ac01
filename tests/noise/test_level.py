import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_fractional_tv.noise.level import local_level
from napari_fractional_tv.noise.model import NoiseModel

WHITE = NoiseModel(sigma=1)


def test_a_tiny_plane_has_a_level_of_1(rng):
    assert np.all(local_level(rng.normal(0, 5, (6, 40)), WHITE) == 1)


def test_darkness_between_lone_photons_has_a_level_of_1():
    assert local_level(np.zeros((32, 32)), NoiseModel(gain=1)) == pytest.approx(1)


def test_padding_does_not_lower_the_level_beside_it(rng):
    level = local_level(np.pad(rng.normal(size=(128, 64)), ((0, 0), (0, 64))), WHITE)
    assert level[:, 62].mean() == pytest.approx(1, abs=0.12)
    assert level.min() > 0


def test_a_hot_pixel_hardly_raises_the_level(rng):
    image = rng.normal(size=(64, 64))
    image[32, 32] = 100
    assert local_level(image, WHITE).max() < 3


def test_coloured_noise_has_a_level_of_1(rng):
    grain = gaussian_filter(rng.normal(size=(128, 128)), 0.7)
    level = local_level(grain / grain.std(), NoiseModel(sigma=1, correlation=0.58))
    assert level.mean() == pytest.approx(1, abs=0.15)
