import cases
import harm
import numpy as np
import pytest
from scipy.ndimage import convolve, gaussian_filter
from skimage import data

import napari_fractional_tv as ftv
from napari_fractional_tv.defects.ripple import find_ripple
from napari_fractional_tv.defects.streaks import has_streaks
from napari_fractional_tv.defects.suspects import laplacian

DRAW = cases.Draw(seed=1)
Y, X = np.mgrid[:256, :256]


@pytest.fixture(scope="module")
def healthy():
    image, truth, _ = cases.plain(DRAW)
    return image, truth, ftv.solve(image)


def ripple(rng, period, jitter):
    return 4 * np.sin(2 * np.pi * X / period + np.cumsum(rng.normal(0.9, jitter, (256, 1)), 0))


#: What is added to a healthy frame, how that is named, and the most that it may cost in dB.
FAULTS = {
    "columns": (lambda rng: rng.normal(0, 3, (1, 256)), "column stripes", 1),
    "rows": (lambda rng: rng.normal(0, 3, (256, 1)), "row stripes", 1),
    "bad columns": (lambda rng: 40.0 * (X == 77) - 30 * (X == 130), "column stripes", 0.3),
    "ripple": (lambda rng: ripple(rng, 11.3, 0.4), "ripple", 0.5),
    "ripple along Y": (lambda rng: ripple(rng, 6, 3).T, "ripple", 0.5),
    "streaks": (lambda rng: 20 * gaussian_filter(rng.normal(size=X.shape), (0, 5)), "streaks", 5),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_patterns_are_removed_or_kept(fault, healthy, rng):
    (image, truth, well), (make, name, cost) = healthy, FAULTS[fault]
    pattern = make(rng) + 0 * truth
    result, kept = (ftv.solve(image + pattern, defects=way) for way in ("remove", "keep"))
    assert name in str(result.settings.choices[0].defects) and result.notes == ()
    assert cases.psnr(result.image, truth) > cases.psnr(well.image, truth) - cost
    (repair,) = result.repairs
    size = float(repair.rpartition(" ")[2].rstrip("."))
    assert name in repair and size == pytest.approx(pattern.std(), rel=0.3)
    assert kept.repairs == well.repairs == ()
    assert kept.settings.choices == result.settings.choices
    assert np.vdot(kept.image - truth, pattern) > 0.8 * np.vdot(pattern, pattern)


@pytest.mark.parametrize(("contrast", "told"), [(0.1, True), (2, False)])
def test_stripes_that_dwarf_the_specimen_draw_a_note(contrast, told, rng):
    specimen = contrast * np.cos(np.arange(96) / 10)[:, None]
    image = specimen + rng.normal(size=(96, 96)) + rng.normal(size=96)
    assert ("bands_may_stay" in [note.code for note in ftv.solve(image).notes]) == told


@pytest.mark.parametrize("name", ["one_hot_pixel", "hot_and_dead_pixels", "cosmic_rays"])
def test_outliers_are_replaced_and_counted_or_kept(name, healthy):
    (clean, truth, well), image = healthy, cases.CASES[name](DRAW)[0]
    bad = image != clean
    result, kept = ftv.solve(image), ftv.solve(image, defects="keep")
    assert cases.psnr(result.image, truth) > cases.psnr(well.image, truth) - 0.5
    assert result.replaced == pytest.approx(bad.sum(), rel=0.15)
    assert f"Replaced {result.replaced} outlier" in result.repairs[0]
    assert (well.replaced, kept.replaced, kept.settings.choices) == (0, 0, result.settings.choices)
    assert np.mean(kept.image[bad] == image[bad].astype(kept.image.dtype)) > 0.95
    np.testing.assert_array_equal(
        kept.image[np.abs(kept.image - result.image) < 10],
        result.image[np.abs(kept.image - result.image) < 10],
    )


def test_a_fixed_pattern_is_removed_or_kept(rms):
    image, truth, keywords = cases.fixed_pattern(DRAW)
    result = ftv.solve(image, **keywords)
    assert result.settings.choices[0].defects.fixed_pattern == pytest.approx(4, rel=0.1)
    assert any("Removed a fixed pattern" in repair for repair in result.repairs)
    kept = ftv.denoise(image, **{**result.settings, "defects": "keep"})
    assert rms((result.image - truth).mean(axis=0)) < 1 < 3.5 < rms((kept - truth).mean(axis=0))
    alone = ftv.solve(image[0], choices=result.settings.choices)
    assert any("fixed pattern was found, and stays" in note for note in alone.notes)


def sharp_spots(rng, width, count=120):
    """They lie anywhere between the pixels, so that some fill a square of 2 x 2."""
    y, x = (
        np.exp(-((np.arange(256) - rng.uniform(4, 252, (count, 1))) ** 2) / (2 * width**2))
        for _ in "YX"
    )
    return y.T * rng.uniform(60, 400, count) @ x + 5


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("shape", [[[1, 1], [1, 1]], [[1, 1], [0, 0]], [[1, 0], [0.6, 1]]], ids=str)
def test_clumps_are_mended_and_sharp_spots_stay(shape, count, rng):
    clean, truth = cases.camera(sharp_spots(rng, 0.6, 60), rng)
    hot = np.zeros(truth.shape)
    free = np.argwhere(gaussian_filter(truth, 3)[:-1, :-1] < 110.1)
    for y, x in free[:: len(free) // count + 1]:
        hot[y : y + 2, x : x + 2] = rng.uniform(500, 2000) * np.array(shape)
    result, bright = ftv.solve(clean + hot), truth > 200
    assert np.abs(result.image - truth)[hot > 0].max() < 15
    assert np.min((result.image - 110)[bright] / (clean - 110.0)[bright]) > 0.5


@pytest.mark.parametrize("seed", [22, 27])
def test_clumps_that_touch_are_mended_where_clumps_abound(seed):
    image, truth, _ = harm.hot_clumps(np.random.default_rng(seed))
    assert cases.psnr(ftv.denoise(image), truth) > cases.best_gaussian(image, truth)


@pytest.mark.parametrize("width", [0.55, 0.7])
def test_spots_between_pixels_are_no_clumps(width, rng):
    assert ftv.solve(cases.camera(sharp_spots(rng, width), rng)[0]).repairs == ()


def spots(rng, width):
    points = np.zeros((256, 256))
    points[tuple(rng.integers(0, 256, (2, 150)))] = rng.uniform(150, 900, 150)
    return gaussian_filter(points, width) + 5


REAL = {
    "sharp spots": lambda rng: spots(rng, 0.6),
    "undersampled spots": lambda rng: spots(rng, 0.45),
    "walls": lambda rng: 20 * cases.cells() + 30 * gaussian_filter(1.0 * (X % 23 < 2), 0.8) + 2,
    "slanted walls": lambda rng: (
        20 * cases.cells() + 20 * gaussian_filter(1.0 * ((X + Y / 3) % 23 < 6), 1.3)
    ),
    "grating": lambda rng: 20 + 10 * np.sin(X / 1.5 + Y / 3),
    "muscle": lambda rng: (
        20 + 10 * np.sin(X / 1.5 + Y / 9 + 30 * gaussian_filter(rng.normal(size=X.shape), 20))
    ),
    "sharp edges": lambda rng: 10 + 1000.0 * ((X >= 128) & (Y >= 64)),
    "rows of coins": lambda rng: 20.0 * data.coins(),
}


@pytest.mark.parametrize("scene", REAL)
def test_real_structures_are_no_defects(scene, rng, rms):
    image, truth = cases.camera(REAL[scene](rng), rng)
    result = ftv.solve(image)
    assert str(result.settings.choices[0].defects) == "" and result.replaced <= 2
    assert rms(result.image, truth) < rms(image, truth)


def test_a_still_sharp_scene_is_no_fixed_pattern(picture):
    movie = ftv.add_noise(np.broadcast_to(picture[:128, :128], (8, 128, 128)), 8, seed=0)
    assert not ftv.solve(movie, axes="TYX").settings.choices[0].defects.fixed_pattern


def test_small_crops_of_a_photograph_show_no_streaks(rng):
    brick = data.brick().astype(float)
    crops = [brick[y : y + 64, x : x + 64] for y, x in rng.integers(0, 448, (100, 2))]
    assert not any(has_streaks(crop.T[None] + 3 * rng.normal(size=(64, 64))) for crop in crops)


def test_ripple_is_found_on_a_scene_with_a_slow_pattern(rng):
    y, x = np.mgrid[:256, :256]
    scene = 6 * np.sin(2 * np.pi * (x + y) / 40) + rng.normal(0, 4, y.shape)
    ripple = 8 * np.sin(2 * np.pi * x / 11 + np.cumsum(rng.normal(0.9, 0.3, (256, 1)), 0))
    assert find_ripple((scene + ripple)[None]) == pytest.approx(1 / 11, rel=0.01)


def lattice(period, degrees, shift=0.0):
    angles = np.radians([degrees, degrees + 90])
    return sum(
        np.cos(2 * np.pi * ((X + shift) * np.cos(a) + Y * np.sin(a)) / period) for a in angles
    )


@pytest.mark.parametrize(("period", "degrees"), [(5, 25), (9, 35), (14, 60)])
def test_ripple_stays_in_place_on_a_lattice_and_jitter_does_not(period, degrees, rng):
    noise = rng.normal(0, 4, X.shape)
    rippled = 6 * lattice(period, degrees) + ripple(rng, 7.7, 1) + noise
    assert find_ripple(rippled[None]) == pytest.approx(1 / 7.7, rel=0.01)
    jitter = rng.normal(0, period / 8, (256, 1))
    for shift in (jitter, jitter.cumsum(axis=0) / 2):
        assert not find_ripple((6 * lattice(period, degrees, shift) + noise)[None])


@pytest.mark.parametrize(("period", "degrees"), [(5, 25), (7, 10), (9, 35), (14, 60)])
def test_a_lattice_whose_odd_rows_are_far_off_has_no_ripple(period, degrees, rng):
    """As in a bidirectional scan that is badly aligned."""
    for offset in (0.2, 0.25, 0.3, 0.35, 0.4):
        shift = period * (offset * (Y % 2) + rng.normal(0, 0.05, (256, 1)))
        scene = np.exp(lattice(period, degrees, shift))
        assert not find_ripple((scene + rng.normal(0, 1, X.shape))[None])


def test_a_chance_correlation_with_the_scene_does_not_save_a_ripple():
    image = cases.scanner_ripple(cases.Draw(5, 2, 1.5))[0]
    assert find_ripple(image[None].astype("f4")) == pytest.approx(1 / 14, rel=0.01)


def test_ripple_is_taken_off_a_lattice(rng, rms):
    clean, truth = cases.camera(20 + 8 * lattice(9, 35), rng)
    result = ftv.solve(clean + 2 * ripple(rng, 6.3, 0.5))
    assert "ripple" in result.repairs[0] and len(result.repairs) == 1
    assert rms(result.image, truth) < 1.3 * rms(ftv.denoise(clean), truth)


@pytest.mark.parametrize("photons", [5, 200])
@pytest.mark.parametrize("rows", [4, 8, 17])
def test_striations_out_of_register_are_no_ripple(rows, photons, rng):
    """As in myofibrils that lie along the rows. Optics blur the steps between them."""
    phases = rng.uniform(0, 2 * np.pi, (256, 1)).repeat(rows, axis=0)[:256]
    scene = gaussian_filter(1 + np.sin(2 * np.pi * X / 11 + phases), 1)
    assert not find_ripple(1.0 * cases.camera(photons * scene + 1, rng)[0][None])


@pytest.mark.parametrize("shape", [(5, 7), (2, 3, 9, 5)])
def test_the_laplacian_is_mirrored_at_the_borders(shape, rng):
    values = rng.normal(size=shape[::-1]).T
    sides = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]).reshape(*[1] * (len(shape) - 2), 3, 3)
    expected = values - convolve(values, sides / 4, mode="mirror")
    np.testing.assert_allclose(laplacian(values), expected)
