import io

import cases
import numpy as np
import pytest
from PIL import Image
from scipy.fft import dctn
from scipy.ndimage import convolve1d, gaussian_filter
from skimage import data

import napari_fractional_tv as ftv
from napari_fractional_tv.noise import estimate
from napari_fractional_tv.noise.level import local_level
from napari_fractional_tv.noise.model import noise_power
from napari_fractional_tv.studies.surfaces import fluorescence_stack, paraboloid


@pytest.fixture(scope="module")
def camera_frame():
    light = 2 * 8 * (fluorescence_stack((24, 384, 384))[12].astype(float) - 0.5)
    return ftv.add_noise(light, sigma=3, gain=2, seed=1) + 100


def test_add_noise_has_the_stated_variance_and_is_seeded():
    flat = np.full((300, 300), 50.0)
    image = ftv.add_noise(flat, sigma=3, gain=2, seed=0)
    assert (image.mean(), image.var()) == pytest.approx((50, 109), rel=0.02)
    assert np.array_equal(image, ftv.add_noise(flat, sigma=3, gain=2, seed=0))
    assert not np.array_equal(image, ftv.add_noise(flat, sigma=3, gain=2, seed=1))


def test_gain_offset_and_read_noise(camera_frame):
    noise = ftv.estimate_noise(camera_frame)
    assert noise.gain == pytest.approx(2, rel=0.1)
    assert noise.offset == pytest.approx(100, abs=2)
    assert noise.sigma == pytest.approx(3, rel=0.3)
    assert max(noise.correlation) < 0.1
    assert "per photon" in str(noise)


def hot(image):
    image = image.copy()
    image[::37, ::41] = 60000
    return image


@pytest.mark.parametrize(
    "spoil",
    [
        hot,
        lambda z: np.minimum(z, 330),
        lambda z: np.pad(z, (0, 203)),
        lambda z: 2 * np.round(z / 2),
        lambda z: np.where(np.eye(len(z)), np.nan, z),
    ],
    ids=["hot", "saturated", "padded", "quantised", "nan"],
)
def test_estimate_stands_real_defects(spoil, camera_frame):
    found = ftv.estimate_noise(spoil(camera_frame)).variance([120, 250])
    np.testing.assert_allclose(found, [49, 309], rtol=0.2)


@pytest.mark.parametrize("low", [-np.inf, 0])
def test_gaussian_noise_has_no_gain_even_when_clipped(low, noisy):
    noise = ftv.estimate_noise(np.maximum(noisy, low))
    np.testing.assert_allclose(np.sqrt(noise.variance([60, 200])), 20, rtol=0.08)


def test_correlation_is_found_along_each_axis(picture, rng):
    grain = gaussian_filter(rng.standard_normal(picture.shape), (0, 0.7))
    noise = ftv.estimate_noise(picture + 20 * grain / grain.std())
    assert noise.correlation == pytest.approx((0, 0.58), abs=0.08)
    assert noise.typical(picture) == pytest.approx(20, rel=0.1)


def test_a_smooth_texture_is_not_taken_for_noise(rng):
    texture = gaussian_filter(rng.standard_normal((256, 256)), 2)
    noise = ftv.estimate_noise(texture / texture.std() + 0.2 * rng.standard_normal(texture.shape))
    assert noise.typical(texture) == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(
    "image",
    [
        data.camera(),
        data.shepp_logan_phantom(),
        data.checkerboard(),
        paraboloid(),
        fluorescence_stack()[12],
    ],
    ids=["camera", "phantom", "checkerboard", "paraboloid", "fluorescence"],
)
def test_a_clean_image_comes_back_almost_unchanged(image, rms):
    assert rms(ftv.denoise(image), image) < 0.003 * np.ptp(image)


def test_blurred_texture_is_not_taken_for_photon_noise(rng):
    clean, grain = data.brick()[:256, :256], gaussian_filter(rng.standard_normal((256, 256)), 1)
    noise = ftv.estimate_noise(clean + 20 * grain / grain.std())
    np.testing.assert_allclose(np.sqrt(noise.variance([90, 180])), 20, rtol=0.15)


@pytest.mark.parametrize(
    "name", ["upsampled_cubic", "upsampled_nearest", "registered_movie", "tomogram"]
)
def test_a_spectrum_of_its_own_is_measured(name):
    image, truth, keywords = cases.CASES[name](cases.Draw(seed=1))
    noise, shape = ftv.estimate_noise(image, **keywords), image.shape[-2:]
    true = (dctn(image - truth, axes=(-2, -1), norm="ortho") ** 2).reshape(-1, *shape).mean(axis=0)
    found = noise_power(noise, shape) * noise.variance(truth).mean()
    radius = np.hypot(*np.indices(shape)) / shape[0]
    for low, high in ((0.2, 0.35), (0.35, 0.5)):
        band = (low < radius) & (radius < high)
        assert found[band].mean() == pytest.approx(true[band].mean(), rel=0.25)
    assert (np.ndim(noise.spectrum) == 3) == (name == "tomogram") == ("planes" in str(noise))


def test_neighbouring_planes_show_noise_that_one_plane_cannot(rng):
    texture = 30 * gaussian_filter(rng.normal(size=(128, 128)), 1.2)
    grain = gaussian_filter(rng.normal(size=(6, 128, 128)), (0, 1.2, 1.2))
    noise = ftv.estimate_noise(texture + 3 * grain / grain.std(), axes="TYX")
    assert noise.typical(texture) == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("name", ["plain", "mosaic", "flat_fielded", "gain_rises_with_depth"])
def test_uneven_noise_is_followed(name):
    image, truth, keywords = cases.CASES[name](cases.Draw(seed=1))
    noise = ftv.estimate_noise(image, **keywords)
    assert noise.uneven == (name != "plain") == ("place to place" in str(noise))
    scaled = (image - truth) / np.sqrt(noise.variance(truth)) / local_level(1.0 * image, noise)
    np.testing.assert_allclose(scaled.reshape(8, -1).std(axis=1), 1, atol=0.2)


@pytest.mark.parametrize(("sigma", "width"), [(0.25, 0), (0.35, 0.8)])
def test_a_flicker_between_two_grey_levels_is_noise(sigma, width, rng, rms):
    truth = 30 * cases.cells() + np.linspace(18.2, 19, 256)
    grain = gaussian_filter(rng.normal(size=truth.shape), width)
    image = np.rint(truth + sigma * grain / grain.std()).astype(np.uint8)
    assert rms(ftv.denoise(image), truth) < 0.8 * rms(image, truth)


def test_bright_sharp_spots_are_no_gain():
    image, _, _ = cases.real_sharp_spots(cases.Draw(seed=2, light=3))
    assert ftv.estimate_noise(image).gain < 4


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (ftv.NoiseModel(sigma=33012.3), "Noise of ± 33,000 at every brightness"),
        (ftv.NoiseModel(sigma=0.000412), "Noise of ± 0.000412 at every brightness"),
        (
            ftv.NoiseModel(sigma=2.5e-12),
            "Noise of ± 2.5 \N{MULTIPLICATION SIGN} 10^-12 at every brightness",
        ),
        (
            ftv.NoiseModel(gain=1234.5, offset=33012.3),
            "Photon noise, 1,230 units per photon, over a dark level of 33,000",
        ),
        (
            ftv.NoiseModel(gain=2, offset=32868.26, sigma=3.04),
            "Photon noise, 2 units per photon, over a dark level of 32,868.3 ± 3",
        ),
    ],
)
def test_noise_is_told_in_a_persons_numbers(noise, words):
    assert str(noise) == words


@pytest.mark.parametrize(
    ("name", "width", "sigma"),
    [("camera", 1, 10), ("brick", (0, 0.8), 15), ("brick", 0.5, 12), ("gravel", 1, 25)],
)
def test_blurred_noise_is_found_in_a_picture_without_an_empty_place(name, width, sigma, rng):
    picture = getattr(data, name)()[64:320, 128:384].astype(float)
    grain = gaussian_filter(rng.normal(size=picture.shape), width)
    noise = ftv.estimate_noise(picture + sigma * grain / grain.std())
    assert noise.variance(picture).mean() ** 0.5 == pytest.approx(sigma, rel=0.2)
    assert not noise.uneven


def test_blurred_noise_is_found_in_a_moving_scene(rng):
    movie = np.stack([data.camera()[100 + 2 * k :, 200 + k :][:128, :128] for k in range(12)])
    grain = gaussian_filter(rng.normal(size=movie.shape), (0, 0.7, 0.7))
    noise = ftv.estimate_noise(movie + 15 * grain / grain.std(), axes="TYX")
    assert noise.variance(movie).mean() ** 0.5 == pytest.approx(15, rel=0.2)


@pytest.mark.parametrize("scene", ["cells", "tissue", "beads"])
@pytest.mark.parametrize(("gain", "read", "light"), [(0.5, 1.5, 200), (4, 9, 25), (30, 20, 8)])
def test_a_known_detector_is_recovered(scene, gain, read, light):
    clean = gain * light * cases.SCENES[scene](256, 3)
    noise = ftv.estimate_noise(ftv.add_noise(clean, read, gain, seed=0) + 500)
    levels = np.quantile(clean, [0.1, 0.5, 0.98])
    np.testing.assert_allclose(noise.variance(levels + 500), gain * levels + read**2, rtol=0.2)
    assert (noise.spectrum, noise.uneven, noise.curve) == (None, False, None)


@pytest.mark.parametrize(
    "deviation",
    [lambda m: 1 + 0.2 * m, lambda m: 14 - m / 9, lambda m: 2 + 12 * np.sin(m * np.pi / 110)],
    ids=["speckle", "falling", "saturating"],
)
def test_a_curve_that_bends_or_falls_is_recovered_and_used(deviation, rng):
    shading = gaussian_filter(rng.normal(size=(256, 256)), 12)
    truth = 100 * (shading - shading.min()) / np.ptp(shading)
    image = truth + deviation(truth) * rng.normal(size=truth.shape)
    result, levels = ftv.solve(image), np.quantile(truth, [0.05, 0.5, 0.95])
    np.testing.assert_allclose(result.noise.variance(levels) ** 0.5, deviation(levels), rtol=0.15)
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.005)
    assert cases.psnr(result.image, truth) > cases.psnr(image, truth) + 15


@pytest.mark.parametrize("kernel", [[1, 0.5, -0.3, -0.15, 0.1], [1, -0.6]], ids=["rings", "rises"])
def test_a_spectrum_along_the_scan_line_is_recovered(kernel, rng):
    grain = convolve1d(rng.normal(size=(256, 256)), kernel)
    noise = ftv.estimate_noise(20 * cases.cells() + grain)
    found = noise_power(noise, (16, 16)).mean(axis=0) * noise.variance(0)
    true = np.abs(np.fft.rfft(kernel, 32)[:16]) ** 2
    np.testing.assert_allclose(found[3:], true[3:], rtol=0.25, atol=0.1)


@pytest.mark.parametrize("photons", [0.01, 0.03, 0.2])
def test_sparse_photons_are_counts(photons, rng):
    noise = ftv.estimate_noise(rng.poisson(photons * (0.5 + 4 * cases.cells())).astype(np.uint8))
    assert noise.gain == pytest.approx(1, rel=0.25) and noise.spectrum is None


@pytest.mark.parametrize("curve", [[(0, 1)], [(1, 1), (0, 2)], [(0, 1), (1, 0)], "steep", 3])
def test_a_bad_curve_is_refused(curve):
    with pytest.raises(ValueError, match="curve must be two or more"):
        ftv.NoiseModel(curve=curve)


@pytest.mark.parametrize("scale", [1e-170, 1e-30, 1e30, 1e160])
def test_the_estimate_is_blind_to_the_scale(scale, camera_frame):
    frame = camera_frame[:128, :128].astype(np.float64)
    plain, scaled = ftv.estimate_noise(frame), ftv.estimate_noise(frame * scale)
    assert scaled.gain / scale == pytest.approx(plain.gain, rel=0.02)


@pytest.mark.parametrize("light", [3, 20])
def test_rounding_after_an_enlargement_does_not_hide_the_gain(light):
    image, truth, _ = cases.upsampled_cubic(cases.Draw(5, light))
    bright = truth > np.quantile(truth, 0.8)
    variance = np.mean((image - 1.0 * truth)[bright] ** 2)
    assert ftv.estimate_noise(image).variance(truth[bright]).mean() == pytest.approx(variance, 0.2)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_found_after_heavy_compression(seed):
    image, truth, _ = cases.jpeg(cases.Draw(seed, 1, 2.6, "tissue"))
    assert ftv.estimate_noise(image).typical(image) == pytest.approx(np.std(image - truth), 0.35)


def test_a_compressed_texture_is_no_noise():
    file = io.BytesIO()
    Image.fromarray(data.grass()[:300, :300]).save(file, "JPEG", quality=92)
    assert ftv.estimate_noise(np.array(Image.open(file))).typical(128) < 1


def test_dense_bright_spots_on_stripes_are_not_taken_for_blurred_photons(monkeypatch):
    def peak_kept(seed):
        rng, points = np.random.default_rng(seed), np.zeros((128, 128))
        np.add.at(points, tuple(rng.integers(4, 124, (2, 60))), 8000 * rng.lognormal(0, 0.3, 60))
        photons = 5 + gaussian_filter(points, 1.3)
        image = 2 * rng.poisson(photons) + rng.normal(100, 3, (128, 128)) + rng.normal(0, 6, 128)
        return ftv.solve(image).image.max() / image.max()

    assert min(map(peak_kept, range(6))) > 0.9
    monkeypatch.setattr(estimate, "MAX_REFINED_GROWTH", np.inf)
    assert min(map(peak_kept, range(6))) < 0.6
