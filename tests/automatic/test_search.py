import dask.array as da
import movie_scenes
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import napari_fractional_tv as ftv
from napari_fractional_tv.automatic import directions
from napari_fractional_tv.studies.surfaces import fluorescence_stack


def correlated(clean, rng):
    grain = gaussian_filter(rng.standard_normal(clean.shape), 0.7)
    return clean + 20 * grain / grain.std()


NOISES = {
    "sigma 5": lambda clean, rng: ftv.add_noise(clean, 5, seed=0),
    "sigma 75": lambda clean, rng: ftv.add_noise(clean, 75, seed=0),
    "2 photons": lambda clean, rng: ftv.add_noise(clean, gain=255 / 2, seed=0),
    "500 photons": lambda clean, rng: ftv.add_noise(clean, gain=255 / 500, seed=0),
    "correlated": correlated,
}


@pytest.mark.parametrize("noise", NOISES)
def test_default_is_near_the_best_strength(noise, picture, rng):
    image, truth = NOISES[noise](picture, rng) + 100, picture + 100
    result = ftv.solve(image)
    others = (ftv.denoise(image, **{**result.settings, "strength": s}) for s in (0.5, 0.7, 1.4, 2))
    assert ftv.psnr(result.image, truth) > max(ftv.psnr(other, truth) for other in others) - 0.4
    assert ftv.psnr(result.image, truth) > ftv.psnr(image, truth) + 2
    assert result.image.mean() - 100 == pytest.approx(image.mean() - 100, rel=0.005)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (257, -3000), (1e15, 0), (1, 1e7)])
def test_scaling_and_offsetting_carry_through(scale, offset, picture, rms):
    image = ftv.add_noise(picture, 3, 4, seed=0)
    assert rms((ftv.denoise(image * scale + offset) - offset) / scale, ftv.denoise(image)) < 0.05


def test_choices_repeat_and_carry_to_another_image(noisy):
    result = ftv.solve(noisy)
    np.testing.assert_array_equal(ftv.denoise(noisy, workers=1), result.image)
    np.testing.assert_array_equal(ftv.denoise(noisy, **result.settings), result.image)
    assert ftv.solve(noisy[::-1] * 2, **result.settings).settings == result.settings


def test_a_known_noise_model_is_used(noisy, rms):
    weak = ftv.solve(noisy, noise=ftv.NoiseModel(sigma=2))
    assert weak.noise == ftv.NoiseModel(sigma=2)
    assert rms(weak.image, noisy) < 3


def test_padding_stays_zero(picture):
    image = np.pad(ftv.add_noise(picture, 2, 3, seed=0) + 100, (0, 100))
    result = ftv.denoise(image)
    assert np.abs(result[270:]).max() < 0.5
    assert (
        ftv.psnr(result[:256, :256], picture + 100) > ftv.psnr(image[:256, :256], picture + 100) + 5
    )


def test_frames_share_one_choice_and_channels_do_not(picture):
    clean = np.broadcast_to(picture[:96, :96], (5, 96, 96))
    image = np.stack([ftv.add_noise(clean, sigma, seed=0) for sigma in (5, 30)], axis=1)
    result = ftv.solve(image, axes="TCYX")
    assert [noise.typical(clean) for noise in result.noise] == pytest.approx([5, 30], rel=0.15)
    alone = ftv.denoise(image[3, 1], choices=result.settings.choices[1])
    np.testing.assert_array_equal(result.image[3, 1], alone)
    mixed = ftv.denoise(image[:, 1], axes="TYX", t_coupling="auto")
    assert ftv.psnr(mixed, clean) > ftv.psnr(result.image[:, 1], clean) + 2


def test_axis_order_and_singletons_do_not_matter(rng):
    image = rng.normal(size=(2, 2, 5, 20, 24))
    expected = ftv.denoise(image, axes="TCZYX", weight=1)
    shuffled = ftv.denoise(image.transpose(4, 2, 0, 3, 1), axes="XZTYC", weight=1)
    np.testing.assert_array_equal(shuffled, expected.transpose(4, 2, 0, 3, 1))
    plane = image[0, 0, 0]
    np.testing.assert_array_equal(ftv.denoise(plane[None, :, None]).squeeze(), ftv.denoise(plane))


def test_opacity_is_untouched(rng):
    image = rng.integers(0, 255, (40, 40, 4), np.uint8)
    result = ftv.denoise(image, bounds=(20, 200))
    np.testing.assert_array_equal(result[..., 3], image[..., 3])
    assert result[..., :3].std() < image[..., :3].std() / 2


def test_spacing_sets_the_coupling_beside_a_numeric_weight(rng):
    result = ftv.solve(rng.normal(size=(6, 12, 12)), weight=1, alpha=1.5, spacing=(0.4, 0.1, 0.1))
    assert result.settings.z_coupling == pytest.approx(0.125)


def test_z_is_coupled_only_where_it_helps(picture, noisy):
    clean = fluorescence_stack((16, 64, 64))
    image = ftv.add_noise(clean, gain=1, seed=0)
    assert (
        ftv.psnr(ftv.denoise(image, axes="ZYX"), clean)
        > ftv.psnr(ftv.denoise(image, z_coupling=0), clean) + 1.5
    )
    unrelated = noisy.reshape(4, 64, 4, 64).swapaxes(1, 2).reshape(16, 64, 64)[[0, 7, 9, 2, 15, 5]]
    copies = np.stack([noisy[:64, :64]] * 6)
    assert [
        ftv.solve(s, axes=axes).settings.z_coupling
        for s in (unrelated, copies)
        for axes in (None, "ZYX")
    ] == [0] * 4


def test_a_dim_movie_with_uneven_noise_keeps_its_blur(monkeypatch):
    """Each pixel was divided by its resting light, so lone photons in the dark stand very high."""

    def blur_of(seed):
        rng = np.random.default_rng(seed)
        shapes, neuropil = movie_scenes.somata(rng)
        events = rng.random((96, len(shapes))) < 0.02
        courses = 1 + 1.5 * lfilter([1], [1, -0.85], events, axis=0)
        vignette = 0.08 + np.exp(-np.sum((np.mgrid[:64, :64] - 32) ** 2, axis=0) / 500)
        light = 12 * vignette * (neuropil + np.tensordot(courses, shapes, 1))
        movie = rng.poisson(light) / np.quantile(light, 0.2, axis=0) - 1
        return ftv.solve(da.from_array(movie), axes="TYX").settings.choices[0].blur

    assert min(map(blur_of, range(3))) > 0.9
    monkeypatch.setattr(directions, "DIM_WIDTH", np.inf)
    assert min(map(blur_of, range(3))) < 0.9
