"""What the raw frames of a movie prove stays at its height, and noise does not pass for it."""

from functools import partial

import movie_scenes as scenes
import numpy as np
import pytest
from cases import camera
from scipy.ndimage import gaussian_filter

import napari_fractional_tv as ftv
from napari_fractional_tv.restore.movie.activity import lost_activity
from napari_fractional_tv.restore.movie.band_gains import band_gains
from napari_fractional_tv.restore.movie.onsets import lost_steps
from napari_fractional_tv.restore.movie.places import places_on_cells
from napari_fractional_tv.restore.movie.safeguards import frames_to_search

TOGETHER = partial(ftv.denoise, axes="TYX", t_coupling="auto")
SEEDS = (22, 23, 24)


def kept_and_error(photons, courses, seeds=SEEDS, rest=1):
    figures = []
    for rng in map(np.random.default_rng, seeds):
        noisy, truth, masks = scenes.active_cells(rng, photons, courses(rng), rest)
        figures.append(scenes.activity_kept(TOGETHER(noisy), noisy, truth, masks))
    return np.mean(figures, axis=0)


@pytest.mark.parametrize(
    ("name", "least_kept", "most_error"),
    [
        ("calcium", 0.95, 0.82),
        ("weak calcium", 0.7, 0.55),
        ("weak voltage", 0.68, 0.58),
        ("stimulus", 0.6, 0.35),
    ],
)
def test_activity_keeps_its_height_in_a_cleaner_trace(name, least_kept, most_error):
    kept, error = kept_and_error(*scenes.ACTIVITY[name])
    assert least_kept < kept < 1.05
    assert error < most_error


def test_cells_that_are_dark_at_rest_keep_their_activity():
    kept, error = kept_and_error(*scenes.ACTIVITY["weak calcium"], SEEDS[:2], rest=0)
    assert kept > 0.55 and error < 0.75


def test_a_slow_trace_has_no_step_where_windows_meet(rng):
    times = np.arange(300)[:, None]
    courses = 0.1 * np.sin(2 * np.pi * times / 200 + rng.uniform(0, 7, 14))
    noisy, truth, masks = scenes.active_cells(rng, 5, courses)
    error = scenes.traces(TOGETHER(noisy) - truth, masks)
    lasting = gaussian_filter(error, (2, 0))
    jumps = np.sqrt(np.mean((lasting[8:] - lasting[:-8]) ** 2, axis=1))  # over half an overlap
    assert jumps.max() < 2 * np.median(jumps)
    assert np.median(jumps) < 0.2 * scenes.traces(noisy - truth, masks).std()


@pytest.mark.parametrize("seed", [22, 23, 26])  # in two, the noise suggests that the field moves
def test_still_spots_that_only_many_frames_prove_keep_their_height(seed):
    rng = np.random.default_rng(seed)
    places = np.array([(y, x) for y in (16, 48) for x in (16, 48)]) + rng.uniform(-4, 4, (4, 2))
    spots = scenes.spots((64, 64), places[None], np.full((1, 4), 1.6))[0]
    noisy, _ = camera(np.tile(10 + spots, (48, 1, 1)), rng)  # 1 deviation a frame, and 7 in all
    matched = spots - spots.mean()
    kept = np.vdot(TOGETHER(noisy).mean(axis=0), matched) / np.vdot(noisy.mean(axis=0), matched)
    assert kept > 0.8


def test_noise_alone_gets_nothing_back(rng):
    noise = rng.standard_normal((144, 200), "f4")
    assert lost_activity(noise, noise).std() < 0.05


def test_what_the_mix_has_kept_is_not_given_back_again(rng):
    noise = rng.standard_normal((144, 200), "f4")
    slow = 6 * gaussian_filter(rng.standard_normal(noise.shape, "f4"), (4, 0))
    wholly_lost = lost_activity(slow + noise, slow + noise)
    assert np.vdot(wholly_lost, slow) > 0.85 * np.vdot(slow, slow)
    assert lost_activity(slow + noise, noise).std() < 0.4 * wholly_lost.std()


def test_a_periodic_trace_comes_back_without_the_noise_of_its_octave(rng):
    noise = rng.standard_normal((144, 200), "f4")
    wave = 0.5 * np.cos(2 * np.pi * np.arange(144)[:, None] / 5.3 + rng.uniform(0, 7, 200))
    assert np.std(lost_activity(wave + noise, wave + noise) - wave) < 0.65 * wave.std()


def test_many_places_make_weak_power_credible_and_one_needs_more(rng):
    powers = rng.chisquare(8, (3, 200)) / 8
    powers[0, :100] *= 2.2
    powers[:, 0] = 2.2, 2.2, 10
    among_many, alone, strong = band_gains(powers, 8).gains[:, 0]
    assert among_many > 0.3 and alone < 0.1 and strong > 0.8


def test_a_blunted_step_is_sharpened():
    raw = 8.0 * (np.arange(40)[:, None] >= 20)
    removed = raw - gaussian_filter(raw, (0.8, 0))
    assert np.abs(removed - lost_steps(raw, removed)).max() < 0.5 * np.abs(removed).max()


def test_a_trace_is_painted_on_its_cell_and_not_beside_it():
    cell = (np.hypot(*(np.mgrid[:48, :48] - 24)) < 5).astype("f4")
    places = places_on_cells(3 + cell, 4.0)
    np.testing.assert_allclose(places.painted(places.traces(cell[None]))[0], cell, atol=0.15)


def test_only_frames_that_have_lost_something_are_searched(rng):
    removed = rng.standard_normal((200, 48, 48), "f4")
    variance = np.ones_like(removed)
    removed[100:] *= 2  # A noisier frame has not lost more.
    variance[100:] *= 4
    removed[7] += scenes.spots((48, 48), np.full((1, 1, 2), 20.3), np.full((1, 1), 3.0))[0]
    searched = frames_to_search(removed, variance, ftv.NoiseModel(sigma=1))
    assert 7 in searched and len(searched) < 25
