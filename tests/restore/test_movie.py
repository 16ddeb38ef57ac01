"""``t_coupling="auto"``: what the other frames buy, and what they must not cost."""

from functools import partial

import cases
import movie_scenes as scenes
import numpy as np
import pytest
from cases import camera, cells, psnr
from scipy.ndimage import gaussian_filter, median_filter

import napari_fractional_tv as ftv
from napari_fractional_tv.restore.movie.low_rank import low_rank
from napari_fractional_tv.restore.movie.motion import sparse_waves

ALONE, TOGETHER = (partial(ftv.denoise, axes="TYX", t_coupling=way) for way in (0, "auto"))
WIDE = 20 * cells(88, 21) + 1
FIELD, OTHER = WIDE[12:-12, 12:-12], 20 * cells(64, 22) + 1


def still(frames=32, field=FIELD):
    return np.tile(field, (frames, 1, 1))


def shifted(shifts):
    return scenes.moved(still(len(shifts), WIDE), shifts)[:, 12:-12, 12:-12]


def errors(image, truth):
    return np.sqrt(np.mean((image - truth) ** 2, axis=(1, 2)))


@pytest.mark.parametrize(
    ("photons", "least"),
    [
        pytest.param(lambda rng: still(), 9, id="still"),
        pytest.param(lambda rng: still(4), 3, id="four frames"),
        pytest.param(lambda rng: still() / 40, 6, id="lone photons"),
        pytest.param(lambda rng: 2 * scenes.neurons(rng, 64, 48, 6, 0.03, 1.5), 5.5, id="calcium"),
        pytest.param(lambda rng: shifted(rng.normal(0, 3, (32, 2))), 4.5, id="shaking"),
        pytest.param(lambda rng: shifted(np.outer(range(-16, 16), (0.4, -0.3))), 4, id="drifting"),
        pytest.param(
            lambda rng: 30 * still() * np.linspace(1, 0.3, 32)[:, None, None], 8, id="bleaching"
        ),
        pytest.param(
            lambda rng: np.stack([20 * cells(64, k) + 1 for k in range(16)]), -0.15, id="fields"
        ),
    ],
)
def test_what_time_buys_and_says(photons, least, rng):
    movie, truth = camera(photons(rng), rng, read=1)
    result = ftv.solve(movie, axes="TYX", t_coupling="auto")
    gain = psnr(result.image, truth) - psnr(ALONE(movie), truth)
    assert gain > least
    (told,) = result.plan.on_time
    if least < 0:
        assert "did not reduce the noise" in told
    else:
        assert 20 * np.log10(float(told.split()[4])) == pytest.approx(gain, abs=4)


def test_flashes_keep_their_height_and_their_time():
    movie, truth, flashes = scenes.events(seed=20)
    kept, early = scenes.events_kept(TOGETHER(movie), truth, flashes)
    assert np.all(kept > (0.6, 0.8, 0.88)) and np.all(np.abs(early) < 0.04)


def test_a_transient_does_not_start_early(rng):
    movie, truth = camera(3 * scenes.neurons(rng, 48, 64, 8, 0.03, 1.5), rng, read=1)
    before, at, after = scenes.onsets_kept(TOGETHER(movie), truth)
    assert abs(before) < 0.07 and at > -0.15 and after > -0.2


def test_faint_offsets_of_the_pixels_go_and_sharp_spots_stay(rng):
    spots, offsets = np.zeros(FIELD.shape), rng.normal(0, 0.8, FIELD.shape)
    spots[6::13, 6::13] = 15
    spots = gaussian_filter(spots, 0.6)
    movie, truth = camera(still(48) + spots, rng)
    error = np.mean(TOGETHER(movie + offsets) - truth, axis=0)
    assert np.mean(error * offsets) < 0.45 * offsets.var()
    assert np.vdot(error, spots) > -0.3 * np.vdot(2 * spots, spots)


@pytest.mark.parametrize("odd", ["blank", "flash", "cut"])
def test_no_frame_suffers_for_being_unlike_the_others(odd, rng):
    photons = still()
    if odd == "cut":
        photons[13:] = OTHER
    else:
        photons[13] *= {"blank": 0, "flash": 3}[odd]
    movie, truth = camera(photons, rng)
    ratios = errors(TOGETHER(movie), truth) / errors(ALONE(movie), truth)
    assert ratios.max() < 1.15 and np.sort(ratios)[-2] < 0.6


def test_windows_leave_no_seam(rng):
    movie, truth = camera(still(300, FIELD[:32, :32]), rng)
    result = TOGETHER(movie)
    error = errors(result, truth).mean()
    assert error < 0.3 * errors(ALONE(movie), truth).mean()
    # Side by side, two windows would differ by 1.4 times the error. A false event is no seam.
    lasting = median_filter(result, 5, axes=[0])
    assert errors(lasting[1:], lasting[:-1]).max() < 0.6 * error


def test_correlated_noise_and_noise_that_was_underrated(rng):
    truth = 100 * scenes.neurons(rng, 48, 48, 6, 0.03, 1.5)
    grain = gaussian_filter(rng.normal(0, 200, truth.shape), (0, 0.8, 0.8))
    assert psnr(TOGETHER(truth + grain), truth) > psnr(ALONE(truth + grain), truth) + 4.5
    movie = truth + rng.normal(0, 80, truth.shape)
    assert psnr(TOGETHER(movie, noise=72), truth) > psnr(TOGETHER(movie, noise=80), truth) - 1.5


def test_a_frame_delivered_twice_counts_once(rng):
    movie, truth = camera(still(3), rng)
    result = TOGETHER(movie[[0, 0, 1, 2]])
    np.testing.assert_array_equal(result[0], result[1])
    assert psnr(result[1:], truth) > psnr(ALONE(movie), truth) + 1.5


@pytest.mark.parametrize(
    ("change", "keywords", "why"),
    [
        (lambda movie: gaussian_filter(1.0 * movie, (1, 0, 0)), {}, "share their noise"),
        (lambda movie: movie[[0] * 6], {}, "share their noise"),
        (lambda movie: movie, {"axes": "CYX"}, "named T"),
        (lambda movie: 0 * movie + 5, {}, "no noise"),
    ],
)
def test_it_says_why_time_was_not_used(change, keywords, why, rng):
    movie = change(camera(still(6), rng)[0])
    result = ftv.solve(movie, **{"axes": "TYX", "t_coupling": "auto"} | keywords)
    assert why in result.plan.on_time[0]
    np.testing.assert_array_equal(result.image, ALONE(movie, **keywords))


def test_defects_and_pixels_without_data(rng):
    movie, truth = camera(still(), rng)
    movie = movie + rng.normal(0, 4, (32, 1, 64))
    movie[:, 20, 20], movie[7, 40, 9], movie[3], movie[5, 30:33, 30:33] = 900, 700, -1, np.nan
    for k, frame in enumerate(movie):
        frame[:, : k % 7] = -1
    gaps = ~(movie > 0)
    result = ftv.solve(movie, axes="TYX", t_coupling="auto", nodata=-1)
    np.testing.assert_array_equal(result.image[gaps], movie[gaps].astype(result.image.dtype))
    assert result.replaced >= 32 and any("stripes" in words for words in result.repairs)
    truth[gaps] = np.nan
    assert psnr(result.image, truth) > psnr(ALONE(movie, nodata=-1), truth) + 2.5
    kept = TOGETHER(movie, nodata=-1, defects="keep")
    assert kept[7, 40, 9] == 700


@pytest.mark.parametrize("z_coupling", ["auto", 0])
def test_volumes_in_time(z_coupling, rng):
    movie, truth = camera(np.tile(15 * cases.volume(6, 32) + 1, (10, 1, 1, 1)), rng)
    alone, together = (way(movie, axes="TZYX", z_coupling=z_coupling) for way in (ALONE, TOGETHER))
    assert psnr(together, truth) > psnr(alone, truth) + 4


@pytest.mark.parametrize(
    "keywords",
    [
        {"boundary": "dirichlet"},
        {"keep_flux": True, "dtype": "same"},
        {"bounds": (0, 120), "refine": False, "solver": "fista"},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_it_goes_with_other_keywords(keywords, rng):
    movie, truth = camera(still(12, FIELD[:40, :40]), rng)
    truth = truth.clip(*keywords.get("bounds", (0, None)))
    assert psnr(TOGETHER(movie, **keywords), truth) > psnr(ALONE(movie, **keywords), truth) + 1


@pytest.mark.parametrize("shape", [(2, 9, 9), (40, 1, 50), (30, 3, 4), (2, 5, 20, 20)])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_any_shape_and_scale(shape, scale, rng):
    movie = scale * (1e4 + rng.normal(size=shape))
    result = ftv.denoise(movie, axes="TTYX"[-len(shape) :], t_coupling="auto", noise=scale)
    assert np.std(result / scale) < 0.4


def test_strength_steers_it(rng):
    movie = camera(still(16), rng)[0]
    flicker = [np.std(np.diff(TOGETHER(movie, strength=s), axis=0)) for s in (0.3, 0.7, 1, 2)]
    assert flicker == sorted(flicker, reverse=True)


def test_its_settings_repeat_it_and_a_number_overrides_them(rng, tmp_path):
    movie = camera(still(8), rng)[0]
    result = ftv.solve(movie, axes="TYX", t_coupling="auto")
    ftv.save_settings(tmp_path / "movie.json", result.settings)
    settings = ftv.load_settings(tmp_path / "movie.json")
    np.testing.assert_array_equal(ftv.denoise(movie, **settings), result.image)
    np.testing.assert_array_equal(ftv.denoise(movie, **{**settings, "t_coupling": 0}), ALONE(movie))


@pytest.mark.parametrize(
    "estimate",
    [partial(low_rank, reach=0.5), partial(sparse_waves, reach=0.5, side=8, depth=8)],
    ids=["low rank", "waves"],
)
def test_degrees_of_freedom_are_the_covariance_with_the_noise(estimate, rng):
    truth = 2 * scenes.neurons(rng, 48, 48, 6, 0.03, 1.5)
    truth, noise = truth - truth.mean(axis=0), rng.standard_normal((8, *truth.shape))
    variance, white = np.ones(truth.shape, "f4"), ftv.NoiseModel(sigma=1)
    freedoms, covariances = [], []
    for own in noise:  # with both signs, so that the truth drops out
        up, down = (estimate((truth + s * own).astype("f4"), variance, white) for s in (1, -1))
        freedoms.append(up.freedom.at_pixels.sum())
        covariances.append(np.vdot(up.frames - down.frames, own) / 2)
    assert np.mean(freedoms) == pytest.approx(np.mean(covariances), rel=0.1)
