import cases
import dask.array as da
import numpy as np
import pytest
import uncertainty
from scipy import ndimage

import napari_fractional_tv as ftv
from napari_fractional_tv.inputs.source import check_image
from napari_fractional_tv.pipeline import lazy
from napari_fractional_tv.pipeline.assessing import error_plan, supported_plan
from napari_fractional_tv.pipeline.execute import compute_region
from napari_fractional_tv.support.work import finish
from napari_fractional_tv.uncertainty import supported


@pytest.fixture(scope="module")
def pair():
    return cases.camera(2 + 30 * cases.cells(128), np.random.default_rng(0))


def test_the_expected_error_is_the_true_one():
    draws = (uncertainty.acquisition(seed) for seed in range(1000, 1007))
    scores = [uncertainty.error_scores(a[:160, :160], b[:160, :160]) for a, b in draws]
    decibels, covered = np.transpose(scores)
    assert np.sum(np.abs(decibels) > 2) <= 1
    assert 0.92 < np.median(covered) < 0.98


@pytest.mark.parametrize("keywords", [{"weight": 30}, {"strength": 3}, {"strength": 0}])
def test_it_sees_smoothing_that_is_too_heavy_or_too_light(pair, keywords):
    assert abs(uncertainty.error_scores(*pair, **keywords)[0]) < 2


def test_it_holds_for_a_stack_and_a_movie(rng):
    stack = cases.camera(1 + 15 * cases.volume(12, 64), rng)
    movie = cases.camera(uncertainty.calcium(48, 64), rng)
    assert abs(uncertainty.error_scores(*stack, axes="ZYX")[0]) < 2.5
    assert abs(uncertainty.error_scores(*movie, **uncertainty.MOVIE)[0]) < 2.5


def test_the_error_is_greater_where_the_true_one_is(pair):
    image, truth = pair
    error, true = ftv.assess(image).error, np.abs(ftv.denoise(image) - truth)
    high = error > np.median(error)
    assert true[high].mean() > 2 * true[~high].mean()


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [
        ((128, 128), {}),
        ((128, 128), {"weight": 8, "boundary": "dirichlet"}),
        ((64, 2, 128), {"axes": "YCX"}),
        ((2, 2, 4, 32, 32), {"axes": "TTZYX", "weight": 8}),
        ((4, 64, 64), uncertainty.MOVIE),
    ],
)
def test_lazy_equals_memory(pair, shape, keywords, monkeypatch):
    monkeypatch.setattr(lazy, "_CHUNK_SIDE", {False: 64, True: 64})
    monkeypatch.setattr(supported, "PLANE_TILES", (96, 16))
    image = pair[0].reshape(shape)
    expected = ftv.assess(image, workers=1, **keywords)
    found = ftv.assess(da.from_array(image, 37), **keywords)
    assert isinstance(found.error, da.Array) and isinstance(found.supported, da.Array)
    assert (expected.error.shape, expected.supported.dtype) == (shape, bool)
    np.testing.assert_array_equal(found.error.compute(), expected.error, strict=True)
    np.testing.assert_array_equal(found.supported.compute(), expected.supported, strict=True)
    assert found.noise_reduction == expected.noise_reduction
    assert found.detection_limit == expected.detection_limit


def test_a_region_equals_the_whole(pair):
    image, region = pair[0], (slice(10, 50), slice(70, 128))
    source, plan, whole = (
        check_image(image, ftv.Settings()),
        ftv.solve(image).plan,
        ftv.assess(image),
    )
    error, marks = (
        finish(compute_region(image, finish(make(source, plan)), region))
        for make in (error_plan, supported_plan)
    )
    np.testing.assert_array_equal(error, whole.error[region])
    np.testing.assert_array_equal(marks != 0, whole.supported[region])


def test_gaps_and_padding_are_neither_errors_nor_features(rng):
    image = cases.camera(np.full((128, 128), 20.0), rng)[0].astype(np.float32)
    image[:, :30], image[60:80, 60:80], image[5, 100] = 0, np.nan, np.inf
    found = ftv.assess(image)
    np.testing.assert_array_equal(np.isnan(found.error), ~np.isfinite(image))
    assert not found.error[:, :30].any() and found.error[:50, 32:90].min() > 0
    assert not found.supported.any()
    assert 0 < found.detection_limit < 40


@pytest.mark.parametrize(
    "image", [np.full((32, 32), 7), np.full((32, 32), np.nan), np.ones((1, 1))]
)
def test_an_image_without_noise(image):
    found = ftv.assess(image)
    assert not np.nan_to_num(found.error).any() and not found.supported.any()
    assert (found.noise_reduction, found.detection_limit) == (1, 0)


@pytest.mark.parametrize("kind", uncertainty.NOISES)
def test_spots_of_seven_deviations_are_supported(kind):
    assert uncertainty.spots_marked(kind, 30, seed=0) >= 0.9


def test_noise_is_not_supported():
    lights = [(kind, photons) for kind in uncertainty.NOISES for photons in (0.3, 300)]
    regions = [uncertainty.false_regions(*light, seed, 256) for seed, light in enumerate(lights)]
    assert sum(regions) <= 3  # these are one and a half frames of 512 x 512


def test_objects_are_outlined_and_their_background_is_not(rng):
    y, x = np.mgrid[:224, :224]
    bright, faint, dark = (
        np.hypot(y - a, x - b) < r for a, b, r in [(70, 70, 45), (170, 160, 25), (50, 180, 10)]
    )
    image, _ = cases.camera(20 + 0.03 * x + 80 * bright + 6 * faint - 10 * dark, rng)
    marks = ftv.assess(image).supported
    assert marks[bright].all() and min(marks[faint].mean(), marks[dark].mean()) > 0.8
    assert marks[~ndimage.binary_dilation(bright | faint | dark, iterations=6)].mean() < 0.002


@pytest.mark.parametrize("keywords", [{}, {"defects": "keep"}, {"weight": 8}])
def test_hot_pixels_and_stripes_are_no_features(rng, keywords):
    image, _ = cases.camera(np.full((160, 160), 20.0), rng)
    image = image + rng.normal(0, 8, 160) + 300 * (rng.random(image.shape) < 0.002)
    assert ndimage.label(ftv.assess(image, **keywords).supported)[1] <= 1
