from dataclasses import replace

import cases
import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter

import napari_fractional_tv as ftv
from napari_fractional_tv.restore.windows import Windows

UNIT = ftv.NoiseModel(sigma=1)


@pytest.mark.parametrize(("shape", "depth"), [((1, 1, 37, 50), 1), ((2, 9, 20, 33), 4)])
def test_the_windows_are_a_tight_frame(shape, depth, rng):
    tiles, origins = rng.normal(size=(3, *shape)).astype("f4"), rng.integers(0, 99, (3, 4))
    windows = Windows(shape, depth, 16, 1.0)
    waves = windows.analyse(tiles, origins)
    np.testing.assert_allclose(windows.synthesise(waves, origins), tiles, atol=1e-5)
    expected = windows.power_of(np.ones((8, 8, 8)))
    assert 2 * np.mean(waves**2) == pytest.approx(expected.mean(), rel=0.05)


def test_refining_brings_filaments_back(rng):
    y, x = np.mgrid[:128, :128]
    radius = np.hypot(y - 64, x - 64)  # rings, for straight lines would be a periodic pattern
    truth = np.sin(radius / 1.2) * gaussian_filter(1.0 * (radius < 55), 4)
    image = truth + rng.normal(size=truth.shape)
    refined, plain = (ftv.denoise(image, noise=1, refine=refine) for refine in (True, False))
    assert cases.psnr(refined, truth) > cases.psnr(plain, truth) + 1


def test_the_blur_is_chosen_from_the_data_or_given(noisy):
    image, _, _ = cases.plain(cases.Draw())
    chosen, sharp, given, none = (
        ftv.solve(one, blur=blur).settings.choices[0].blur
        for one, blur in ((image, "auto"), (noisy, "auto"), (image, 2), (image, 0))
    )
    assert sharp < 0.45 < 0.6 < chosen < 1.4
    assert (given, none) == (2, 0)


def test_the_blur_along_z_follows_the_stack(rng):
    fine, coarse = (
        ftv.solve(cases.camera(10 * volume + 2, rng)[0], axes="ZYX").settings.choices[0]
        for volume in (cases.volume(16, 64), cases.volume(48, 64)[::3])
    )
    assert fine.z_blur > 1.3 * coarse.z_blur


@pytest.mark.parametrize("solver", ["forward-backward", "nesterov", "fista"])
@pytest.mark.parametrize("boundary", ["reflect", "dirichlet", "zero"])
def test_solvers_agree_under_a_blur(solver, boundary, rms):
    image = cases.plain(cases.Draw())[0][:48, :48] - 100.0
    settings = {"noise": 6, "blur": 1, "boundary": boundary, "bounds": (None, 45)}
    first = ftv.solve(image, **settings, tol=1e-3)
    other = ftv.denoise(image, **{**first.settings, "solver": solver, "tol": "auto"})
    assert rms(other, first.image) < 0.05 * 6 < rms(image, first.image) / 10


def test_a_falling_strength_leads_back_to_the_image(rms):
    image = cases.plain(cases.Draw())[0][:96, :96]
    settings = ftv.solve(image).settings
    removed = [
        rms(ftv.denoise(image, **{**settings, "strength": s}), image) for s in (0, 0.01, 0.2, 1, 4)
    ]
    assert removed == sorted(removed) and removed[1] < 0.2 * removed[3]


def test_a_bead_that_the_blur_cannot_follow_is_given_back(rng):
    truth = np.zeros((96, 96))
    truth[48, 48] = 200
    truth = gaussian_filter(truth, 0.7)
    choice = ftv.Choice(noise=UNIT, weight=0.4, alpha=1.15, blur=3)
    image = truth + rng.normal(size=truth.shape)
    guarded, plain = (ftv.denoise(image, choices=choice, refine=r)[48, 48] for r in (True, False))
    assert plain < 0.5 * truth.max() < 0.95 * truth.max() < guarded


@pytest.mark.parametrize(("seed", "width"), [(26, 1.1), (3, 1.3), (4, 1.5)])
def test_keep_flux_keeps_the_sums_of_dim_spots(seed, width):
    image, truth = cases.puncta(seed, width)
    result = ftv.solve(image)
    kept = ftv.denoise(image, **replace(result.settings, keep_flux=True))
    assert cases.spots_kept(result.image, image)[0] < 0.85
    np.testing.assert_allclose(cases.spots_kept(kept, image), 1, atol=0.1)
    assert cases.psnr(kept, truth) > cases.psnr(result.image, truth) - 2.5


def test_a_dim_background_has_no_black_specks(rng):
    image, _ = cases.camera(3 * cases.cells() + 0.5, rng, read=6)
    result = ftv.solve(image)
    assert cases.specks(result.image, result.noise) < 1


def test_the_wiener_stage_leaves_no_specks_beside_a_bright_spot(rng):
    truth = np.zeros((128, 128))
    truth[16::32, 16::32] = 120
    truth = gaussian_filter(truth, 1.0)
    distance = distance_transform_edt(truth < truth.max() * 0.99)
    beside = (distance > 4.5) & (distance < 8)
    image = truth + rng.normal(size=truth.shape)
    earlier = ftv.Choice(noise=UNIT, weight=0.3, alpha=1.15, blur=0.6, refine=(0.7, 0.7))
    today = replace(earlier, false_alarm_rate=1)
    before, now = (ftv.denoise(image, choices=choice)[beside].std() for choice in (earlier, today))
    assert now < 0.75 * before


def test_rows_of_spots_are_no_spikes_and_keep_their_sums():
    image, _ = cases.puncta(26, 1.1)
    result = ftv.solve(image)
    assert result.settings.choices[0].defects.spikes == (False, False)
    assert cases.spots_kept(result.image, image)[-1] > 0.95
