import cases
import dask.array as da
import numpy as np
import pytest
import uncertainty
from scipy import ndimage

import napari_fractional_tv as ftv
from napari_fractional_tv.inputs.source import check_image
from napari_fractional_tv.pipeline import measuring
from napari_fractional_tv.support.work import finish


@pytest.fixture
def labels():
    labels = np.zeros((96, 96), np.int64)
    labels[10:20, 10:30], labels[40:70, 50:60], labels[90:, 90:] = 7, 2**40, 3
    return labels


@pytest.fixture
def image(labels, rng):
    return cases.camera(10 + 10.0 * (labels == 7), rng)[0]


def test_the_columns(image, labels):
    table, names = ftv.measure(image, labels), [3, 7, 2**40]
    assert table["label"].tolist() == names and table["area"].tolist() == [36, 200, 300]
    for column, pixels in (("raw_mean", image), ("denoised_mean", ftv.denoise(image))):
        means = [pixels[labels == name].mean(dtype=float) for name in names]
        np.testing.assert_allclose(table[column], means)
    np.testing.assert_allclose(table["background_mean"], 120, atol=2)
    assert table["contrast"][1] > 15 and np.abs(table["contrast"][[0, 2]]).max() < 3
    assert not table["saturated_share"].any()


@pytest.mark.parametrize("name", ["ccd", "photomultiplier", "blurred", "flat_fielded"])
def test_standard_errors_match_the_scatter(name):
    ratios = uncertainty.error_over_scatter(getattr(uncertainty, name), 8, seed=0, n=256)
    np.testing.assert_allclose(ratios, 1, atol=0.2)


def test_a_row_for_each_label_channel_and_frame(image, labels):
    movie = np.stack([[image + 10 * t + 100 * c for c in range(2)] for t in range(3)])
    table = ftv.measure(movie, labels, axes="TCYX", weight=8)
    assert table["label"].tolist() == np.repeat([3, 7, 2**40], 6).tolist()
    own = ftv.measure(image, labels, weight=8)["raw_mean"].repeat(6)
    np.testing.assert_allclose(
        table["raw_mean"], own + 10 * table["frame"] + 100 * table["channel"]
    )

    moving = np.stack([labels, np.roll(labels == 7, 5, axis=0), 0 * labels])
    table = ftv.measure(movie, moving, axes="TCYX", weight=8)
    assert table["frame"][table["label"] == 1].tolist() == [1, 1] and len(table["label"]) == 8
    assert table["raw_mean"][0] == pytest.approx(image[15:25, 10:30].mean() + 10)


def test_a_stack_has_volumes_or_planes(image, labels):
    stack = np.stack([image, image + 10])
    volumes = ftv.measure(stack, np.stack([labels, labels]), axes="ZYX", weight=8)
    planes = ftv.measure(stack, labels, axes="ZYX", weight=8)
    assert "plane" not in volumes and planes["plane"].tolist() == [0, 1] * 3
    np.testing.assert_allclose(volumes["raw_mean"], planes["raw_mean"].reshape(3, 2).mean(axis=1))


def test_lazy_blocks_and_a_given_result_change_nothing(rng, monkeypatch):
    movie = ndimage.gaussian_filter(rng.normal(100, 10, (3, 160, 160)), (0, 1, 1))
    labels = rng.integers(0, 3000, (40, 40)).repeat(4, 0).repeat(4, 1)
    labels[labels % 3 > 0] = 0
    keywords = {"axes": "TYX", "weight": 2, "noise": ftv.NoiseModel(sigma=3, correlation=0.75)}
    expected, result = ftv.measure(movie, labels, **keywords), ftv.solve(movie, **keywords)
    monkeypatch.setattr(measuring, "_BLOCK_PIXELS", 80**2)
    lazily = ftv.measure(da.from_array(movie, 50), da.from_array(labels, 70), **keywords)
    monkeypatch.delattr(measuring, "compute_region")
    source = check_image(movie, result.settings)
    given = finish(measuring.measure_result(source, result.plan, labels, result.image))
    for name, column in expected.items():
        np.testing.assert_allclose(lazily[name], column, atol=1e-9)
        np.testing.assert_allclose(given[name], column, atol=1e-9)


def test_pixels_without_data_are_left_out(image, labels):
    image = image.astype(float)
    image[10:15, 10:30], image[85:, 85:] = np.nan, 0
    table = ftv.measure(image, labels)
    assert table["area"].tolist() == [0, 100, 300]
    assert np.isnan([table[name][0] for name in ("raw_mean", "standard_error", "contrast")]).all()
    assert table["raw_mean"][1] == pytest.approx(image[15:20, 10:30].mean())


@pytest.mark.parametrize("keywords", [{}, {"weight": 8}])
@pytest.mark.filterwarnings("ignore:About .* saturated")
def test_the_saturated_share(image, labels, keywords):
    image[10:15, 10:30] = 4095
    assert ftv.measure(image, labels, **keywords)["saturated_share"].tolist() == [0, 0.5, 0]


def test_no_labels_give_no_rows(image, labels):
    table = ftv.measure(image, 0 * labels, weight=8)
    assert "standard_error" in table and not any(map(len, table.values()))


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda labels: labels[1:], ValueError, r"Give labels of the shape \(96, 96\)"),
        (lambda labels: labels + 0.5, ValueError, "whole numbers"),
        (lambda labels: labels - 1, ValueError, "negative"),
        (lambda labels: None, TypeError, "label image"),
    ],
)
def test_bad_labels(image, labels, change, error, words):
    with pytest.raises(error, match=words):
        ftv.measure(image, change(labels), weight=8)
