import cases
import dask.array as da
import harm
import numpy as np
import pytest
from harm import X, Y, contrast_kept, wave
from numpy.random import default_rng
from scipy.ndimage import gaussian_filter
from tifffile import imread

import napari_fractional_tv as ftv


@pytest.fixture(scope="module")
def healthy():
    image, truth, _ = cases.plain(cases.Draw(seed=1))
    return image, truth, cases.psnr(ftv.denoise(image), truth)


def test_no_visible_pattern_loses_a_quarter_of_its_contrast():
    seen = 0
    for seed in range(300, 324):
        image, truth, pattern = harm.random_pattern(default_rng(seed))
        if harm.is_visible(image, truth, pattern):
            result, seen = ftv.solve(image), seen + 1
            assert result.notes or contrast_kept(result.image, truth, pattern) > 0.75, seed
            assert not any("Removed" in repair for repair in result.repairs)
    assert seen > 12


@pytest.mark.parametrize(
    "pattern", [4 * wave(13, 60), 2.0 * (-1) ** X, 5 * wave(15, 90)], ids=["wave", "odd", "hum"]
)
def test_steady_interference_is_removed_only_on_request(pattern, healthy):
    image, truth, score = healthy
    kept, removed = (ftv.solve(image + pattern, periodic=way) for way in ("keep", "remove"))
    assert contrast_kept(kept.image, truth + pattern, pattern) > 0.85 and kept.repairs == ()
    assert abs(contrast_kept(removed.image, truth + pattern, pattern)) < 0.2
    assert "Removed a periodic pattern" in removed.repairs[0]
    assert cases.psnr(removed.image, truth) > score - 1.5


def test_removal_leaves_an_image_without_interference_alone(healthy):
    image, truth, score = healthy
    result = ftv.solve(image, periodic="remove")
    assert result.repairs == () and cases.psnr(result.image, truth) == pytest.approx(
        score, abs=0.02
    )


@pytest.mark.parametrize("frame", [1, 27])
def test_a_pattern_in_one_frame_is_kept_or_removed(frame, rng):
    movie, truth = cases.camera(np.tile(20 * cases.cells(96) + 2, (60, 1, 1)), rng)
    pattern = 4 * wave(5, 40)[:96, :96]
    movie = movie + pattern * (np.arange(60) == frame)[:, None, None]
    for way, expected in (("keep", 1), ("remove", 0)):
        result = ftv.solve(movie, axes="TYX", periodic=way)
        kept = contrast_kept(result.image[frame], truth[frame] + pattern, pattern)
        assert kept == pytest.approx(expected, abs=0.2)
        assert any("periodic" in repair for repair in result.repairs) == (way == "remove")
    assert "periodic" in ftv.solve(da.from_array(movie), axes="TYX", periodic="remove").repairs[-1]


def test_vacancies_grains_and_the_edge_of_a_crystal_stay(rng, rms):
    first, second = (((wave(6, a) + 1) * (wave(6, a + 90) + 1) / 4) ** 2 for a in (0, 20))
    atoms = np.where(Y < 120, first, second) * (X < 180)
    vacancies = (np.array([24, 60, 96]), np.array([30, 90, 150]))
    for y, x in zip(*vacancies, strict=True):
        atoms[y - 3 : y + 3, x - 3 : x + 3] = 0
    image, truth = cases.camera(40 * atoms + 2, rng)
    result = ftv.solve(image)
    assert result.repairs == ()
    assert np.all(result.image[vacancies] - 104 < 0.25 * 80)
    assert result.image[:, 188:].std() < 0.05 * truth[:, :180].std()
    assert rms(result.image[112:128], truth[112:128]) < 0.75 * rms(image[112:128], truth[112:128])


def test_a_lattice_is_kept_out_of_the_measured_noise(rng):
    lattice = 30 * sum(wave(4.5, degrees) for degrees in (10, 70, 130))
    noise = ftv.estimate_noise(lattice + 5 * rng.normal(size=X.shape))
    assert noise.typical(lattice) == pytest.approx(5, rel=0.05) and noise.spectrum is None


SPECIMENS = {
    "scanned with jitter": lambda rng: wave(7, 10, rng.normal(0, 0.4, (256, 1))),
    "bent": lambda rng: wave(7, 0, 3 * np.sin(Y / 25)),
    "twinned": lambda rng: wave(7, 15, np.pi * (Y > 100)),
    "points": lambda rng: 12.0 * ((X % 8 == 0) & (Y % 8 == 0)),
    "thin lines": lambda rng: 3 * gaussian_filter(1.0 * (X % 16 == 0), 0.4),
}


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_specimen_that_looks_like_a_defect_survives(name, healthy, rng):
    (image, truth, _), pattern = healthy, 8 * SPECIMENS[name](rng)
    result = ftv.solve(image + pattern)
    assert contrast_kept(result.image, truth + pattern, pattern - pattern.mean()) > 0.8
    assert not any("Removed" in repair for repair in result.repairs)


def test_a_still_crystal_is_no_fixed_pattern(rng):
    pattern = 10 * (wave(3.3, 40) + wave(3.3, 130))[:128, :128]
    movie, truth = cases.camera(np.tile(30 + pattern / 2, (8, 1, 1)), rng)
    result = ftv.solve(movie, axes="TYX")
    assert result.repairs == () and contrast_kept(result.image[3], truth[3], pattern) > 0.9


@pytest.mark.parametrize("name", ["titania", "graphene"])
def test_real_crystals_keep_their_contrast(name, shared):
    image = imread(shared / "periodic" / f"{name}.tif")
    result = ftv.solve(image)
    assert result.image.std() > 0.9 * image.std() and result.repairs == ()
    assert np.std(result.image - image) > 0.05 * image.std()
