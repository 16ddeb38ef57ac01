"""Other people's images. These tests skip without them."""

import cases
import numpy as np
import pytest
from skimage.io import imread
from tifffile import imread as read_tiff

import napari_fractional_tv as ftv


def test_fmd(shared):
    scores = []
    for path in sorted((shared / "fmd" / "noisy").glob("*.png")):
        image, truth = imread(path), imread(shared / "fmd" / "truth" / f"{path.stem[:-2]}.png")
        result = ftv.solve(image)
        assert result.notes == ()
        assert result.image.mean(dtype=float) == pytest.approx(image.mean(), rel=0.005)
        scores.append(ftv.psnr(result.image, truth, peak=255))
    assert np.mean(scores) >= 34.58 - 0.05  # the third release, less what saturated pixels may cost


def test_set12(shared):
    scores = []
    for seed, path in enumerate(sorted((shared / "set12").glob("*.png"))):
        result = ftv.solve(ftv.add_noise(truth := imread(path), 25, seed=seed))
        assert result.notes == ()
        scores.append(ftv.psnr(result.image, truth, peak=255))
    assert np.mean(scores) >= 29.0


@pytest.mark.parametrize(
    "name", ["actin", "dim_mitochondria", "soft_saturation", "widefield_actin", "widefield_cells"]
)
def test_hard_frames_are_not_behind_a_tuned_gaussian(name, shared):
    image, truth = (
        read_tiff(shared / "hard" / part / f"{name}.tif") for part in ("noisy", "truth")
    )
    truth = cases.fitted(truth, image)
    assert cases.psnr(ftv.denoise(image), truth) > cases.best_gaussian(image, truth) - 0.1


def test_the_unlabelled_golgi_stack_gains_from_z(shared):
    clean = read_tiff(shared / "stacks" / "golgi_zyx.tif")
    clean = clean / clean.max()
    images = [ftv.add_noise(clean, 0.08, seed=seed) for seed in range(4)]
    mixed, apart = (
        np.mean([ftv.psnr(ftv.denoise(image, z_coupling=z), clean) for image in images])
        for z in ("auto", 0)
    )
    assert mixed >= max(apart + 2.4, 44.95)


@pytest.mark.parametrize(("name", "axes"), [("scmos_movie", "TYX"), ("nuclear_pores", "YX")])
def test_dim_frames_have_no_specks(name, axes, shared):
    result = ftv.solve(read_tiff(shared / "hard" / "raw" / f"{name}.tif"))
    assert (
        result.settings.axes == axes
        and cases.specks(result.image[-8:] if axes == "TYX" else result.image, result.noise) <= 4
    )


def test_two_grey_levels_are_smoothed(shared):
    image = read_tiff(shared / "hard" / "raw" / "coarse_levels.tif")
    assert ftv.denoise(image)[180:260, :60].std() < 0.65 * image[180:260, :60].std()


@pytest.mark.parametrize("strength", [1, 4])
def test_a_widefield_frame_has_no_seams(strength, shared):
    image = imread(shared / "fmd" / "noisy" / "WideField_BPAE_B_3.png")
    assert cases.seam(ftv.denoise(image, strength=strength)) < 1.8


def test_membranes_with_a_hot_pixel_and_resampled_noise_lose_both(shared):
    image = read_tiff(shared / "formats" / "imagej_cyx_hot_pixel.tif")[0]
    result = ftv.solve(image)
    assert result.replaced and result.image.max() < 0.01 * image.max()
    assert min(result.noise.correlation) > 0.5
    assert np.median(np.abs(result.image - image)) > 0.4
