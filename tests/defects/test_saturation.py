import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_fractional_tv as ftv
from napari_fractional_tv.defects.saturation import Clipping, find_ceiling, saturated_share
from napari_fractional_tv.restore.batch import batch_of
from napari_fractional_tv.restore.stages.saturation import Saturation

pytestmark = pytest.mark.filterwarnings("ignore:.*saturated")


def light(shape=(96, 96), seed=0):
    """Smooth hills, from 20 to some hundreds of photons."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 4, mode="wrap")
    return 20 + 60 * np.exp(0.8 * field / field.std())


def exposed(photons, seed=0):
    rng = np.random.default_rng(seed)
    return 100 + 4 * (rng.poisson(photons) + rng.normal(0, 1.5, photons.shape))


def clipped(frame, share):
    ceiling = np.round(np.quantile(frame, 1 - share))
    return np.minimum(frame.round(), ceiling).astype(np.uint16), ceiling


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize("share", [0.001, 0.13, 0.7])
@pytest.mark.parametrize("scale", [np.uint16(1), np.float32(0.37), np.float64(1e-9)])
def test_a_pile_at_any_value_is_a_ceiling(share, scale):
    frame, ceiling = clipped(exposed(light()), share)
    image = frame * scale
    assert find_ceiling(image) == image.max()
    assert saturated_share(image) == np.mean(frame == ceiling)


@pytest.mark.parametrize(("dtype", "limit"), [("u1", 255), ("i1", 127), ("u2", 4095)])
def test_the_limit_of_a_digitiser_needs_no_pile(dtype, limit, rng):
    """A bright field whose noise just reaches the limit has more pixels one step below it."""
    image = np.minimum(rng.normal(limit - 8, 3, (64, 64)).round(), limit)
    assert find_ceiling(image.astype(dtype)) == limit
    assert find_ceiling((image - 2).astype(dtype)) is None


def test_pixels_without_data_do_not_count():
    frame, ceiling = clipped(exposed(light()), 0.1)
    image = frame.astype(float)
    image[:48], image[0, 0] = np.nan, np.inf
    assert saturated_share(image) == np.mean(frame[48:] == ceiling)
    assert find_ceiling(np.full((4, 4), np.nan)) is None


def test_images_that_are_not_clipped_have_no_ceiling(rng):
    frame = exposed(light()).round()
    salted = np.where(rng.random(frame.shape) < 0.05, 4095, frame)
    stretched = (255 * frame / frame.max()).astype(np.uint8)
    mask = np.uint8(255) * (frame > 500)
    level_histogram = rng.integers(0, 50, (300, 300)) + (rng.random((300, 300)) < 0.5)
    uneven_rounding = np.minimum(level_histogram, 49)
    for image in (frame, salted, stretched, mask, uneven_rounding):
        assert find_ceiling(image) is None and saturated_share(image) == 0


@pytest.mark.parametrize("photons", [0.05, 1, 5, 100])
def test_the_top_of_a_count_is_no_ceiling(photons, rng):
    assert not any(find_ceiling(rng.poisson(photons, (48, 48))) for _ in range(100))


def test_a_saturated_area_is_found_among_more_hot_pixels(rng):
    image = np.where(rng.random((96, 96)) < 0.02, 4095, exposed(light()).round())
    image[40:45, 40:45] = 4095
    assert find_ceiling(image) == 4095


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [
        ((96, 96), {"dtype": "same"}),
        ((96, 96), {"keep_flux": True}),
        ((6, 48, 48), {"axes": "ZYX"}),
        ((12, 48, 48), {"axes": "TYX", "t_coupling": "auto"}),
    ],
)
def test_saturated_pixels_stay_and_no_others_join_them(shape, keywords):
    image, ceiling = clipped(exposed(light(shape)), 0.13)
    result = ftv.solve(image, **keywords)
    assert np.array_equal(result.image >= ceiling, image == ceiling)
    assert result.image.max() == ceiling
    (note,) = (note for note in result.notes if note.code == "saturated")
    assert "13% of the pixels are saturated" in note


@pytest.mark.parametrize("rows", [10, 32])
def test_a_flash_in_a_frame_that_is_not_sampled_stays_and_is_told(rows):
    movie = exposed(np.tile(light((32, 32)), (24, 1, 1))).round().astype(np.uint16)
    movie[10, :rows] = 9000
    result = ftv.solve(movie, axes="TYX", t_coupling="auto")
    assert result.plan.findings[0].clipping.ceiling is None
    assert np.array_equal(result.image >= 9000, movie == 9000) and "saturated" in codes(result)
    assert "saturated" not in codes(ftv.solve(movie, axes="TYX", nodata=9000))


def test_a_few_saturated_pixels_stay_without_a_note():
    image, ceiling = clipped(exposed(light()), 0.003)
    result = ftv.solve(image)
    assert (result.image[image == ceiling] == ceiling).all()
    assert "saturated" not in codes(result)


@pytest.mark.parametrize(("share", "stay"), [(0.003, False), (0.03, True)])
def test_pixels_that_noise_alone_has_clipped_stay_only_if_overexposed(share, stay):
    photons = np.full((96, 96), 4.0)
    photons[:4, :4] = 100
    image, ceiling = clipped(exposed(photons), share + 16 / photons.size)
    kept = ftv.solve(image).image == ceiling
    assert kept[:4, :4].all() and kept[8:].sum() == stay * np.sum(image[8:] == ceiling)


def test_a_stored_choice_finds_the_ceiling_of_another_image_lazily_too():
    choices = ftv.solve(exposed(light(seed=1))).settings.choices
    image, ceiling = clipped(exposed(light()), 0.05)
    result = ftv.solve(da.from_array(image, 48), choices=choices)
    assert np.array_equal(np.asarray(result.image) == ceiling, image == ceiling)
    assert "saturated" in codes(result)


def test_bounds_hold_for_saturated_pixels():
    image, ceiling = clipped(exposed(light()), 0.13)
    assert ftv.solve(image, bounds=(None, ceiling - 50)).image.max() <= ceiling - 50


def test_hot_pixels_at_the_ceiling_are_still_replaced():
    image = exposed(light()).round().astype(np.uint16)
    image[20:30, 20:30] = image[60, 60] = 4095
    result = ftv.solve(image).image
    assert (result[20:30, 20:30] == 4095).all() and result[60, 60] < 2000


def smoothed_batch(image):
    batch = batch_of(image[None, None, None])
    batch.image = ndimage.gaussian_filter(batch.pixels.astype(np.float32), 1)
    return batch


def test_the_corner_of_a_saturated_area_is_no_outlier():
    image = exposed(light()).round()
    image[20:23, 20:23] = image[60, 60] = 4095
    batch = smoothed_batch(image)
    batch.outliers = batch.pixels == 4095
    Saturation(Clipping.of(image)).after(batch)
    assert batch.untouched.sum() == 9 and np.argwhere(batch.outliers[0, 0, 0]).tolist() == [
        [60, 60]
    ]


def test_a_tile_shows_a_ceiling_that_the_sample_missed():
    image, ceiling = clipped(exposed(light()), 0.01)
    batch = smoothed_batch(image)
    batch.image = batch.pixels - np.float32(1)
    Saturation(Clipping(brightest=ceiling - 100)).after(batch)
    assert np.array_equal(batch.untouched, batch.pixels == ceiling)
