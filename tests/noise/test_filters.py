import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_fractional_tv.noise.filters import quantisation_step, smooth


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("shape", "widths", "truncate"),
    [
        ((3, 5, 7), (2, 6), 4),
        ((2, 100, 299), (1, 5), 4),
        ((90, 4, 70), (3, 0, 40), 4),
        ((301, 333), (0.7, 5), 3),
        ((310,), (120,), 3),
    ],
)
def test_smoothing_is_a_gaussian_filter(shape, widths, truncate, dtype, rng):
    values = rng.normal(size=shape[::-1]).astype(dtype).T
    all_widths = [0] * (len(shape) - len(widths)) + list(widths)
    smoothed = smooth(values, widths)
    assert smoothed.dtype == dtype
    expected = gaussian_filter(values, all_widths, truncate=truncate)
    np.testing.assert_allclose(smoothed, expected, atol=1e-6)


def test_smoothing_does_not_depend_on_the_batch(rng):
    batch = rng.normal(size=(5, 100, 130)).astype(np.float32)
    assert np.array_equal(smooth(batch, (2, 2))[:1], smooth(batch[:1], (2, 2)))


def test_the_quantisation_step_ignores_equal_and_missing_neighbours():
    assert quantisation_step(np.array([[4, 4, np.nan, 5, 8, 2]])) == 3
    assert quantisation_step(np.ones((4, 4))) == np.inf
