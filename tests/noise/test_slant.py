import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, rotate
from tifffile import imread

import napari_fractional_tv as ftv
from napari_fractional_tv.noise.slant import grain_is_slanted

CORRELATED = ftv.NoiseModel(sigma=1, correlation=(0.6, 0.6))


def grain(rng, widths, degrees=0):
    field = gaussian_filter(rng.normal(size=(256, 256)), widths)
    field = rotate(field, degrees, reshape=False)[48:-48, 48:-48]
    return field[None] / field.std()


@pytest.mark.parametrize("degrees", [20, -30, 70])
def test_fibres_at_an_angle_are_slanted(degrees, rng):
    assert grain_is_slanted(grain(rng, (0.8, 3), degrees), CORRELATED)


@pytest.mark.parametrize("widths", [(0.8, 3), (1.5, 1.5), (2, 0.7)])
def test_noise_that_is_blurred_along_the_axes_is_not(widths, rng):
    assert not grain_is_slanted(grain(rng, widths), CORRELATED)


def test_fibres_on_a_part_of_the_noise_do_not_count(rng):
    fibres = 3 * grain(rng, (0.8, 3), 30) * (np.arange(160) < 64)
    assert not grain_is_slanted(grain(rng, (1, 1)) + fibres, CORRELATED)


def test_the_fibres_of_a_real_picture_stay(shared):
    red = imread(shared / "hard" / "raw" / "fibres_rgb.tif")[..., 0].astype(float)
    detail = red - gaussian_filter(red, 2)
    result = ftv.denoise(red)
    assert np.vdot(result - gaussian_filter(result, 2), detail) > 0.9 * np.vdot(detail, detail)
