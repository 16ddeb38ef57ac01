"""The bins of brightness, and the variance curve through them."""

from types import SimpleNamespace

import numpy as np
import pytest

from napari_fractional_tv.noise.bins import Bins
from napari_fractional_tv.noise.curve import Points, fit_curve

MEAN = np.linspace(0, 10, 11)


def curve_through(variance, error=0.01, darkest=0.0, **options):
    points = Points(MEAN, variance, np.broadcast_to(error, MEAN.shape), darkest, 10.5)
    return fit_curve(points, **options)


def bins_of(mean, error=1e-6):
    class MeansOnly(SimpleNamespace):
        def __len__(self):
            return len(mean)

    return Bins(MeansOnly(mean=mean, by_brightness=np.argsort(mean)), np.full(len(mean), error))


def test_means_that_differ_only_by_their_noise_share_one_bin(rng):
    assert len(bins_of(rng.normal(size=1000), error=2).sizes) == 1


def test_a_few_bright_blocks_get_their_own_bins_despite_stray_ones(rng):
    mean = np.concatenate([rng.random(1000), rng.uniform(5, 10, 30), [-50, 1e6]])
    bins = bins_of(mean[mean > 0])
    assert mean[mean > 0][bins.members[-1]].min() > 5
    assert bins.sizes.min() >= 8
    assert bins_of(mean).darkest > 0


def test_a_trend_within_the_error_of_the_model_is_a_constant():
    assert len(curve_through(1 + 0.005 * MEAN, error=0.001).knots) == 1


def test_a_slight_rise_is_a_line_only_where_photon_noise_is_expected():
    variance = 1 + 0.0125 * MEAN
    assert len(curve_through(variance).knots) == 1
    assert len(curve_through(variance, expects_photons=True).knots) == 2


def test_a_line_never_falls():
    assert len(curve_through(3 - 0.2 * MEAN).knots) == 1


def test_a_line_starts_where_it_crosses_0_and_stays_positive():
    curve = curve_through(MEAN + 1, darkest=-4)
    assert curve.knots[0] == pytest.approx(-1)
    assert curve.at(np.array([-4.0])) == pytest.approx(0.5)


def test_a_bin_full_of_texture_does_not_pull_the_line():
    variance = 1 + MEAN
    variance[7] *= 2
    assert curve_through(variance).at(MEAN) == pytest.approx(1 + MEAN, rel=0.02)


def test_a_bin_without_noise_does_not_pull_the_curve_to_0():
    variance = np.where(MEAN == 5, 1e-9, 1.0)
    assert curve_through(variance).at(MEAN) == pytest.approx(1, rel=0.1)


def test_a_slight_bend_is_still_a_line():
    assert len(curve_through(1 + MEAN + 0.05 * MEAN**2, may_bend=True).knots) == 2


def test_a_parabola_stays_positive_below_the_darkest_bin():
    curve = curve_through(0.5 + MEAN + MEAN**2 / 3, darkest=-1.5, may_bend=True)
    assert len(curve.knots) == 13
    assert curve.variances.min() == pytest.approx(0.25)


def test_a_curve_that_bends_down_is_a_polygon_that_ends_flat():
    variance = 30 - (MEAN - 5) ** 2
    curve = curve_through(variance, may_bend=True)
    assert curve.at(np.append(MEAN, 11)) == pytest.approx([*variance, 5])


def test_a_polygon_skips_imprecise_bins_and_continues_a_rise():
    variance = 1 + 4 * np.abs(MEAN - 5)
    wrong = MEAN == 2
    curve = curve_through(variance * (1 + wrong), np.where(wrong, 0.5, 0.01), may_bend=True)
    assert curve.at(np.append(MEAN, 11)) == pytest.approx([*variance, 25])
