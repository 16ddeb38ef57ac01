import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.noise.stabilise import SOFTNESS, Stabiliser, stabiliser_of


@pytest.mark.parametrize("photons", [0.05, 0.5, 3, 40, 500])
def test_inverse_is_unbiased(photons, rng):
    stabiliser = Stabiliser(ftv.NoiseModel(gain=3, offset=100))
    counts = 3.0 * rng.poisson(photons, 200_000) + 100
    values = stabiliser.forward(counts)
    assert stabiliser.inverse(values.mean(keepdims=True))[0] - 100 == pytest.approx(
        counts.mean() - 100, rel=0.015
    )
    assert values.std() == pytest.approx(np.sqrt(photons / (photons + SOFTNESS)), rel=0.12)


def test_values_below_the_offset_come_back():
    stabiliser = Stabiliser(ftv.NoiseModel(gain=3, offset=100, sigma=2))
    padding = np.array([-50.0, 0, 90])
    np.testing.assert_allclose(stabiliser.inverse(stabiliser.forward(padding)), padding, atol=1e-6)


def test_the_dark_tail_is_not_stretched():
    stabiliser = Stabiliser(ftv.NoiseModel(gain=2, offset=100, sigma=5))
    steps = np.diff(stabiliser.forward(np.arange(80.0, 101)))
    np.testing.assert_allclose(steps, 1 / stabiliser.unit)


@pytest.mark.parametrize("mean", [30, 100, 200])
def test_a_curve_is_stabilised_by_its_integral(mean, rng):
    noise = ftv.NoiseModel(curve=[(0, 9), (50, 12), (140, 150), (250, 60)])
    stabiliser = stabiliser_of(noise)
    pixels = mean + np.sqrt(noise.variance(mean)) * rng.normal(size=100_000)
    values = stabiliser.forward(pixels)
    assert values.std() == pytest.approx(1, abs=0.05)
    assert stabiliser.inverse(values.mean(keepdims=True))[0] == pytest.approx(mean, abs=0.15)


def test_the_transform_stays_gentle_where_the_noise_dies_away():
    stabiliser = stabiliser_of(ftv.NoiseModel(curve=[(0, 100), (50, 100), (100, 1e-4)]))
    dark, saturated = stabiliser.slope(np.array([0.0, 100]))
    assert saturated < 2 * dark


def test_the_bias_grows_with_the_square_of_the_level():
    stabiliser, value = stabiliser_of(ftv.NoiseModel(gain=3)), np.array([5.0])
    added = stabiliser.inverse(value, level=2.0) - stabiliser.inverse(value)
    assert added == pytest.approx(3 * stabiliser.bias(value))


def test_read_noise_around_the_offset_gets_half_the_bias():
    stabiliser = stabiliser_of(ftv.NoiseModel(gain=1, sigma=10))
    at_offset, above = stabiliser.bias(np.array([0.0, 10]))
    assert at_offset == pytest.approx(above / 2, rel=0.05)


def test_a_negligible_gain_is_none():
    stabiliser = stabiliser_of(ftv.NoiseModel(gain=1e-12, sigma=1))
    assert not stabiliser.bias(np.array([3.0])).any()


def test_a_stabiliser_is_built_once_and_leaves_its_input_alone():
    stabiliser, values = stabiliser_of(ftv.NoiseModel(gain=2)), np.linspace(-3, 30, 12)
    assert stabiliser is stabiliser_of(ftv.NoiseModel(gain=2))
    values.flags.writeable = False
    assert np.all(stabiliser.inverse(stabiliser.forward(values)) >= values - 1e-9)
