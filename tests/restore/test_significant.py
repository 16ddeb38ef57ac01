from dataclasses import replace

import cases
import numpy as np
import pytest
import weak_signals as weak
from numpy.random import default_rng
from scipy import ndimage, stats
from scipy.ndimage import gaussian_filter

import napari_fractional_tv as ftv
from napari_fractional_tv.automatic import crops
from napari_fractional_tv.restore.batch import batch_of
from napari_fractional_tv.restore.features import evidence, matching, residual
from napari_fractional_tv.restore.features.scales import scale_of
from napari_fractional_tv.restore.stages.significant import Significant

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNIT = ftv.NoiseModel(sigma=1)


def given_back(noisy, image=0.0, noise=UNIT, level=None, rate=2.0):
    """Return what the stage alone adds to `image`, for tiles (N, Y, X) or (N, Z, Y, X)."""
    shape = (len(noisy), *[1] * (5 - noisy.ndim), *noisy.shape[1:])
    batch = batch_of(noisy.astype("f4").reshape(shape))
    batch.noisy = batch.pixels
    batch.image = np.broadcast_to(image, noisy.shape).astype("f4").reshape(shape)
    batch.level = None if level is None else level.astype("f4").reshape(shape)
    Significant(noise, rate).after(batch)
    return batch.image.reshape(noisy.shape) - image


def unit_spot(width, shape=(64, 64), place=(31.3, 32.4)):
    profile = weak.spot(place, width, shape)
    return profile / np.linalg.norm(profile)


@pytest.mark.parametrize(
    ("scene", "least"),
    [
        ("16 spots, z = 6", 0.75),
        ("16 spots, z = 10", 0.9),
        ("120 spots, z = 6", 0.8),
        ("16 wide spots, z = 8", 0.85),
        ("40 spots on cells, z = 8", 0.8),
        ("12 discs, z = 8", 0.8),
        ("10 short filaments, z = 10", 0.85),
    ],
)
def test_weak_features_keep_their_height_and_can_be_counted(scene, least):
    make, countable = weak.SCENES[scene]
    drawn = [make(default_rng(seed)) for seed in (11, 12, 13)]
    pairs = [(case, ftv.denoise(case.noisy)) for case in drawn]
    assert least < np.mean([case.kept(result) for case, result in pairs]) < 1.05
    if countable:
        leads = [case.f1(result) - case.f1(case.noisy, case.width) for case, result in pairs]
        assert np.mean(leads) > -0.05


def test_spots_that_no_single_plane_proves_are_kept_in_a_stack(rng):
    case = weak.spots_in_a_stack(rng, count=5, side=64)
    result = ftv.solve(case.noisy, axes="ZYX")
    assert result.settings.z_coupling > 0 and case.kept(result.image) > 0.85


def test_a_choice_without_a_rate_keeps_the_earlier_rule(rng):
    case = weak.spots(rng, 4, 8, side=128)
    settings = ftv.solve(case.noisy).settings
    earlier = replace(settings.choices[0], false_alarm_rate=0, blur=4.0)
    today = replace(earlier, false_alarm_rate=2)
    kept = [case.kept(ftv.denoise(case.noisy, choices=choice)) for choice in (earlier, today)]
    assert kept[0] < 0.4 < 0.8 < kept[1]


@pytest.mark.parametrize("width", [0.3, 0.7, 1.3, 2.7, 5.0, 8.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_spot_of_any_size_and_sign_comes_back_whole(width, sign, rng):
    profile = unit_spot(width, (96, 96), (47, 48))
    back = given_back(sign * 15 * profile + rng.normal(size=(6, 96, 96)))
    assert np.mean(back.reshape(6, -1) @ profile.ravel()) == pytest.approx(sign * 15, rel=0.15)


def test_the_share_rises_with_the_score_without_a_step(rng):
    profile, noise = unit_spot(1.3), 0.3 * rng.normal(size=(64, 64))
    scores = np.arange(2, 8, 0.1)
    back = given_back(scores[:, None, None] * profile + noise).reshape(len(scores), -1)
    shares = back @ profile.ravel() / scores
    assert shares[0] < 0.01 and shares[-1] > 0.9 and np.abs(np.diff(shares)).max() < 0.2


def alarms(back, deviation=1.0):
    """Count the features that came back with at least half the height of one at the threshold."""
    power = ndimage.uniform_filter(np.square(back / deviation), (1, 15, 15)) * 15**2
    return ndimage.label(power > 2.5**2, np.pad(np.ones((1, 3, 3)), [(1, 1), (0, 0), (0, 0)]))[1]


TILES = (60, 128, 128)  # a million pixels


def test_noise_passes_at_about_the_stated_rate(rng):
    noise = rng.standard_normal(TILES, "f4")
    assert alarms(given_back(noise)) <= 5
    assert 20 <= alarms(given_back(noise, rate=60)) <= 120


@pytest.mark.parametrize("known", [True, False])
def test_few_photons_do_not_pass_for_spots(known, rng, monkeypatch):
    counts = rng.poisson(0.3, TILES)
    noise = ftv.NoiseModel(gain=1) if known else ftv.NoiseModel(sigma=0.3**0.5)
    assert alarms(given_back(counts, 0.3, noise), 0.3**0.5) <= 5
    monkeypatch.setattr(evidence, "normal_score", lambda score, skewness: score)
    assert alarms(given_back(counts[:10], 0.3, noise), 0.3**0.5) > 20


def test_the_noisy_pixels_of_an_scmos_do_not_pass_for_spots(rng, monkeypatch):
    noise = rng.normal(0, rng.lognormal(0, 0.35, (20, 128, 128)))
    noise = np.clip(noise / noise.std(), -6, 6)
    assert alarms(given_back(noise)) <= 3
    monkeypatch.setattr(evidence, "DECISIVE_SCORE", 0)
    assert alarms(given_back(noise)) > 10


def test_correlated_noise_does_not_pass_for_spots(rng):
    noise = gaussian_filter(rng.standard_normal(TILES, "f4"), (0, 0.7, 0.7), mode="wrap")
    noise /= noise.std()
    model = ftv.NoiseModel(sigma=1, correlation=np.exp(-1 / (4 * 0.7**2)))
    assert alarms(given_back(noise, noise=model), 2) <= 5


def test_noise_that_is_stronger_than_its_model_does_not_pass_either(rng, monkeypatch):
    noise = 1.25 * rng.standard_normal((20, 128, 128))
    allowed_for = alarms(given_back(noise), 1.25)
    monkeypatch.setattr(matching, "MAX_SPREAD", 1.0)
    assert allowed_for <= 6 and alarms(given_back(noise), 1.25) > 30


def test_a_level_that_is_low_by_chance_makes_no_spots(rng, monkeypatch):
    noise, level = rng.standard_normal((10, 128, 128)), np.ones((10, 128, 128))
    level[:, 60:68, 60:68] = 0.3
    assert alarms(given_back(noise, level=level), 0.5) <= 2
    monkeypatch.setattr(residual, "_cautious", lambda level: level)
    assert alarms(given_back(noise, level=level), 0.5) >= 6


def test_the_tail_of_counted_photons_is_matched():
    counts, mean = np.arange(4, 14), 1.0
    exact = stats.norm.isf(stats.poisson.sf(counts - 1, mean))
    ours = evidence.normal_score(counts - mean, np.full(len(counts), mean**-0.5))
    assert np.all(ours < exact + 0.3) and np.all(ours > exact - 0.8)


def test_the_deviation_under_each_shape_follows_the_spectrum(rng):
    model = ftv.NoiseModel(sigma=1, correlation=(0, np.exp(-1 / 4)))
    noise = ndimage.gaussian_filter1d(rng.normal(size=(4000, 21, 21)), 1, mode="wrap")
    scale = scale_of((1, 64, 64), 1, (0.0,), model)
    sums = (noise / noise.std()).reshape(4000, -1) @ scale.shapes.flat_profiles.T
    np.testing.assert_allclose(scale.deviations[0], sums.std(axis=0), rtol=0.06)


def test_a_feature_that_is_half_shown_is_made_whole(rng, monkeypatch):
    profile = unit_spot(1.3)
    noisy = 8 * profile + 0.5 * rng.normal(size=(8, 64, 64))
    assert np.mean(given_back(noisy, 5 * profile).reshape(8, -1) @ profile.ravel()) > 2.5
    monkeypatch.setattr(matching, "SHOWN_PER_LOST", 0.0)
    assert np.mean(given_back(noisy, 5 * profile).reshape(8, -1) @ profile.ravel()) < 1.5


@pytest.mark.parametrize("angle", [0, 15, 45, 90])
def test_an_even_filament_gets_no_beads(angle, rng):
    y, x = np.indices((96, 96)) - 48
    distance = y * np.cos(np.radians(angle)) + x * np.sin(np.radians(angle))
    line = 3 * np.exp(-(distance**2) / 2)
    back = given_back(line + rng.normal(size=(20, 96, 96)), line)
    assert np.count_nonzero(back.max(axis=(1, 2)) > 1.2) <= 2


def test_a_bright_spot_gets_no_dark_ring(rng):
    truth = 60 * unit_spot(1.2)
    shown = gaussian_filter(truth, 1.2)
    result = shown + given_back(truth + rng.normal(size=(12, 64, 64)), shown)
    assert np.median(result.max(axis=(1, 2))) == pytest.approx(truth.max(), rel=0.1)
    assert np.median(result.min(axis=(1, 2))) > -1


def test_doubtful_spots_count_for_more_among_sure_ones(rng):
    shape = (128, 128)
    doubtful = unit_spot(1.15, shape, (64, 8))
    crowd = sum(unit_spot(1.15, shape, (y, x)) for y in range(8, 128, 16) for x in (40, 70, 100))
    noise = 0.5 * rng.normal(size=shape)
    alone, among = given_back(np.stack([4.4 * doubtful + k * crowd + noise for k in (0, 7)]))
    assert np.vdot(alone, doubtful) < 0.5 < 1.2 < np.vdot(among, doubtful)


def test_two_matches_on_one_filament_are_counted_once(rng):
    line = np.zeros((64, 96))
    line[32, 8:88] = 1
    line = 12 * gaussian_filter(line, 1.2)
    back = given_back(line + rng.normal(size=(6, 64, 96))).mean(axis=0)
    assert back[32, 12:84].max() < 1.25 * line.max()
    assert np.vdot(back, line) / np.vdot(line, line) == pytest.approx(1, abs=0.12)


def test_the_crops_of_a_sparse_specimen_are_drawn(rng, monkeypatch):
    def is_drawn(seed):
        image = default_rng(seed).standard_normal((1, 1, 1, 768, 768), "f4")
        y, x = rng.integers(50, 700, 2)
        image[..., y : y + 20, x : x + 20] += 8
        drawn = crops.draw_crops(image, UNIT, (1, 1, 32, 32), 16_500)
        assert drawn.shares.sum() == pytest.approx(26**2, rel=0.5)
        return drawn.pixels.max() > 7

    assert all(map(is_drawn, range(8)))
    monkeypatch.setattr(crops, "STRUCTURE_SHARE", 0.0)
    assert not all(map(is_drawn, range(8)))


def test_a_dim_disc_and_a_bright_one_keep_their_ratio():
    ratios = []
    for seed in range(3):
        rng, shape = default_rng(seed), (192, 192)
        places = weak.scattered(rng, 12, shape, 30)
        discs = [weak.spot(place, 5, shape) > np.exp(-0.5) for place in places]
        dim, bright = sum(discs[:8]) > 0, sum(discs[8:]) > 0
        noisy, _ = cases.camera(10 + gaussian_filter(3.5 * dim + 56.0 * bright, 1.3), rng)
        each = [
            (a[bright].mean() - 120) / (a[dim].mean() - 120) for a in (ftv.denoise(noisy), noisy)
        ]
        ratios.append(each[0] / each[1])
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)
