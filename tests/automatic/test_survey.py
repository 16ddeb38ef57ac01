"""The survey's own rules, and that it does each piece of work once."""

from unittest.mock import Mock

import numpy as np
import pytest
from harm import X, wave
from scipy.ndimage import gaussian_filter

from napari_fractional_tv import Defects, NoiseModel
from napari_fractional_tv.automatic import survey
from napari_fractional_tv.automatic.sampling import take_sample
from napari_fractional_tv.defects import outliers, periodic, ripple
from napari_fractional_tv.defects.evidence import Evidence
from napari_fractional_tv.defects.repairs import PERIODIC, take_patterns
from napari_fractional_tv.support.work import finish

WHITE = NoiseModel(sigma=1)


def sample_of(image):
    return finish(take_sample(image.reshape(1, -1, *image.shape[-2:])))


@pytest.fixture
def noise(rng):
    return rng.normal(size=X.shape)


@pytest.fixture
def spy(monkeypatch):
    def watch(module, name):
        watched = Mock(wraps=getattr(module, name))
        monkeypatch.setattr(module, name, watched)
        return watched

    return watch


def hot_pixels(count, rng):
    hot = np.zeros(X.shape)
    hot.flat[rng.choice(hot.size, count, replace=False)] = 50
    return hot


#: What is added to white noise, and how often the noise is then measured.
FITS = {
    "nothing": (lambda rng: 0, 1),
    "a few outliers": (lambda rng: hot_pixels(3, rng), 1),
    "many outliers": (lambda rng: hot_pixels(200, rng), 2),
    "a slight pattern": (lambda rng: 0.055 * (-1.0) ** X, 1),
    "a strong pattern": (lambda rng: wave(5, 30), 2),
    "stripes": (lambda rng: rng.normal(size=256), 2),
}


@pytest.mark.parametrize("name", FITS)
def test_the_noise_is_measured_again_only_if_the_repairs_were_large(name, noise, rng, spy):
    (make, expected), fits = FITS[name], spy(survey, "noise_of")
    found = survey.survey(sample_of(noise + make(rng)))
    assert any(found.repairs.sentences()) == (name != "nothing")
    assert fits.call_count == expected
    assert found.noise.typical(noise) == pytest.approx(1, rel=0.03)


def test_given_noise_is_never_measured(noise, spy):
    fits = spy(survey, "noise_of")
    assert survey.survey(sample_of(noise + wave(5, 30)), WHITE).noise == WHITE
    assert not fits.called


@pytest.mark.parametrize("pattern", [wave(5, 30), 0.3 * wave(19, 30)], ids=["fine", "faint"])
def test_a_periodic_pattern_is_extracted_once(pattern, noise, spy):
    searches, extractions = spy(periodic, "find_peaks"), spy(periodic, "_pattern_of")
    found = survey.survey(sample_of(noise + pattern))
    remembered = take_patterns(noise + pattern, found.defects, True, memo=found.memo)
    assert searches.call_count == extractions.call_count == 1

    fresh = take_patterns(noise + pattern, found.defects, True)
    np.testing.assert_array_equal(remembered[PERIODIC], fresh[PERIODIC])


def test_the_patterns_of_many_planes_are_not_kept(rng):
    found = survey.survey(sample_of(rng.normal(size=(3, 64, 64)) + wave(5, 30)[:64, :64]))
    assert found.periodic and not found.memo.results


def test_an_outlier_must_stand_out_above_the_crests_of_a_pattern(noise):
    found = survey.survey(sample_of(noise + 2 * wave(5, 30)))
    assert found.defects.outlier_limit == pytest.approx(5 + 3 * np.sqrt(2), abs=0.3)


def test_a_grating_is_set_aside_before_stripes_are_looked_for(noise):
    found = survey.survey(sample_of(noise + 5.0 * (X % 8 == 0)), WHITE)
    assert found.periodic and str(found.defects) == ""


def test_outliers_are_replaced_before_patterns_are_looked_for(noise, rng):
    image = noise + 0.2 * wave(5, 30) + 100 * hot_pixels(30, rng)
    assert survey.survey(sample_of(image), WHITE).periodic


def test_a_ripple_that_shows_along_both_axes_counts_once(noise, monkeypatch):
    monkeypatch.setattr(ripple, "find_ripple", lambda planes: 0.1)
    assert ripple.find(Evidence(noise[None], WHITE)) == (0, 0.1)


@pytest.mark.parametrize("has_pattern", [False, True])
def test_harm_is_undone_and_told_unless_a_pattern_explains_it(has_pattern, noise, monkeypatch):
    points = np.random.default_rng(1).uniform(size=X.shape) < 0.003
    sample = sample_of(noise + gaussian_filter(600.0 * points, 0.47) + has_pattern * wave(5, 30))
    raw = survey.Survey(sample, WHITE, Defects(), has_pattern)
    monkeypatch.setattr(outliers, "_is_insignificant", lambda *_: True)
    found = survey._repair_safely(raw, WHITE, survey.Memo())
    assert found.repairs.replaced == 0
    assert found.harmful == (not has_pattern)


def test_two_planes_cannot_show_a_fixed_pattern(noise, rng):
    stack = noise + rng.normal(size=(3, *X.shape))
    assert survey.survey(sample_of(stack)).defects.fixed_pattern == pytest.approx(1, rel=0.1)
    assert survey.survey(sample_of(stack[:2])).defects.fixed_pattern == 0
