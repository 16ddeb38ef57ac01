"""Each rule of `restore/movie` by itself, on the smallest input that needs it."""

import movie_scenes as scenes
import numpy as np
import pytest
from cases import cells
from scipy.ndimage import gaussian_filter

import napari_fractional_tv as ftv
from napari_fractional_tv.assembly import frame_model
from napari_fractional_tv.inputs.settings import Settings
from napari_fractional_tv.legacy.movie_events import EventRule, event_share
from napari_fractional_tv.restore.movie import component_image
from napari_fractional_tv.restore.movie.components import components_of
from napari_fractional_tv.restore.movie.estimates import trust_in_mix
from napari_fractional_tv.restore.movie.frames import Frames, raise_variance
from napari_fractional_tv.restore.movie.freedom import freedom_of
from napari_fractional_tv.restore.movie.low_rank import low_rank
from napari_fractional_tv.restore.movie.motion import persists, sparse_waves
from napari_fractional_tv.restore.movie.shifts import canvas_for
from napari_fractional_tv.support.work import finish

WHITE = ftv.NoiseModel(sigma=1)
SHAPE = (24, 1, 48, 48)
PROBED = np.array([4, 12, 20])


def noise_of(rng, shape=SHAPE):
    return rng.standard_normal(shape, "f4")


def ones(shape=SHAPE):
    return np.ones(shape, "f4")


def spot(width, side=48):
    return scenes.spots((side, side), np.full((1, 1, 2), side / 2), np.ones((1, 1)), width)[0]


def raised_variance(removed, strength=1):
    frames = Frames(removed, 0 * removed, ones(), PROBED, 0 * removed[PROBED])
    raise_variance(frames, 1.0, strength)
    return frames.variance


def test_the_variance_is_raised_in_a_noisier_frame(rng):
    noise = noise_of(rng)
    noise[5] *= 2
    assert raised_variance(noise)[5].mean() == pytest.approx(4, rel=0.15)


def test_the_variance_is_raised_at_a_noisier_place(rng):
    noise = noise_of(rng)
    noise[..., :16] *= 2
    assert raised_variance(noise)[..., :8].mean() == pytest.approx(4, rel=0.15)


def test_the_variance_is_never_lowered(rng):
    np.testing.assert_array_equal(raised_variance(noise_of(rng) / 2), 1)


def test_what_every_frame_loses_does_not_raise_the_variance(rng):
    lost_detail = 2 * noise_of(rng, SHAPE[1:])
    assert raised_variance(noise_of(rng) + lost_detail).mean() < 1.1


def test_a_greater_strength_raises_the_variance(rng):
    assert raised_variance(noise_of(rng) / 2, strength=4).mean() == pytest.approx(2)


def test_frames_with_edges_have_more_freedom():
    alone = 0 * ones()
    alone[12:, ..., ::2] = 5
    covariance = np.where(alone.any(axis=-1, keepdims=True), 0.5, 0.1) * ones()
    freedom = freedom_of(Frames(alone, alone, ones(), PROBED, covariance[PROBED]), ones(SHAPE[1:]))
    assert freedom.frame_shares[-1] / freedom.frame_shares[0] > 3


def test_the_freedom_follows_the_probes_from_place_to_place():
    covariance = np.where(np.arange(48) < 24, 0.5, 0.1) * ones()
    frames = Frames(ones(), ones(), ones(), PROBED, covariance[PROBED])
    per_frame = freedom_of(frames, ones(SHAPE[1:])).at_pixels / len(covariance)
    assert per_frame[0, 24, [0, -1]] == pytest.approx([0.5, 0.1], abs=0.02)


def test_a_field_is_aligned():
    field = 20 * cells(64, 1)
    offsets = [0, 3, 1, 5, 2, 6, 4, 0]
    frames = np.stack([field[None, 8:56, x : x + 48] for x in offsets])
    np.testing.assert_array_equal(canvas_for(frames).corners[:, 1], offsets)


def test_a_still_field_is_not_aligned_to_one_bright_thing_that_moves():
    bright = [np.roll(500 * spot(2), 2 * t - 8, axis=1) for t in range(8)]
    frames = (5 * cells(48, 1) + bright)[:, None]
    assert not canvas_for(frames).corners.any()


@pytest.mark.parametrize(("changes", "size", "found"), [(1, 0.2, 0), (1, 2, 1), (3, 2, 1)])
def test_only_strong_changes_are_components_and_only_few(changes, size, found, rng):
    courses, images = noise_of(rng, (24, changes)), noise_of(rng, (changes, *SHAPE[1:]))
    noisy = noise_of(rng) + size * np.tensordot(courses, images, 1)
    components = components_of(noisy, None, 24 * ones(SHAPE[1:]), ones(SHAPE[1:]))
    assert len(components.images) == 1 + found


def offsets_found(image, noise_power=1.0):
    image = image[None, None, None]
    power = component_image._spectrum(image)
    return component_image._variance_of_offsets(image, power, np.full(power.shape, noise_power))


def test_offsets_of_the_pixels_are_measured(rng):
    assert offsets_found(2 * noise_of(rng, (96, 96))) == pytest.approx(3, rel=0.2)


def test_chance_makes_no_offsets(rng):
    assert not any(offsets_found(noise_of(rng, (48, 48))) for _ in range(20))


def test_a_fine_texture_is_not_taken_for_offsets(rng):
    texture = 20 * gaussian_filter(noise_of(rng, (96, 96)), 0.65)
    assert offsets_found(texture + noise_of(rng, (96, 96))) == 0


def test_sharp_spots_are_not_taken_for_offsets(rng):
    spots = 30 * (rng.random((96, 96)) < 0.005)
    assert offsets_found(spots + noise_of(rng, (96, 96))) < 0.4


def test_offsets_are_not_sought_in_filtered_noise_or_in_few_pixels(rng):
    assert offsets_found(2 * noise_of(rng, (96, 96)), noise_power=0.1) == 0
    assert offsets_found(4 * noise_of(rng, (16, 16))) == 0


def test_a_search_betters_an_image_with_sharp_and_smooth_parts(rng):
    truth = np.zeros((1, 96, 96), "f4")
    truth[:, 10:40:6, 8:88] = 6
    truth[:, 48:] = 20 * gaussian_filter(noise_of(rng, (48, 96)), 5)
    image = truth + noise_of(rng, truth.shape)
    choice = ftv.Choice(noise=WHITE, alpha=1.2, weight=0.5, blur=0.0)
    model = frame_model((1, *truth.shape), choice, Settings()).solve
    level, nothing_more = ones(truth.shape), EventRule(WHITE, 0.0)
    plain, searched = (
        finish(component_image.denoised_image(image, level, model, 1, search, nothing_more))
        for search in (False, True)
    )
    assert np.std(searched - truth) < 0.96 * np.std(plain - truth)


def test_a_noisy_frame_is_no_component_of_low_rank(rng):
    variance = ones((24, 48, 48))
    variance[5] = 9
    noise = np.sqrt(variance) * noise_of(rng, variance.shape)
    assert low_rank(noise, variance, WHITE, 0.5).frames[5].std() < 0.3


def test_only_lasting_changes_are_followed_as_motion(rng):
    changes = noise_of(rng, (24, 48, 48))
    lasting = gaussian_filter(changes, (1, 0, 0))
    assert persists(lasting - lasting.mean(axis=0))
    assert not persists(changes - changes.mean(axis=0))


def test_fine_waves_need_more_power_than_coarse_ones(rng):
    noise = noise_of(rng, (32, 48, 48))
    kept = sparse_waves(noise, ones(noise.shape), WHITE, 1.0, 8, 8).frames
    power = np.abs(np.fft.rfft2(kept)) ** 2
    assert power[:, 18:24, 18:24].mean() < 0.3 * power[:, :6, :6].mean()


def test_a_frame_that_the_mix_harms_keeps_its_own_result_and_chance_harms_none(rng):
    noise = noise_of(rng, (40, 48, 48))
    steps = 0.05 * noise_of(rng, noise.shape)
    removed = noise.copy()
    steps[7] *= 20
    removed[7] -= steps[7]
    trust = trust_in_mix(steps, removed, np.zeros(40))
    assert trust[7] < 0.1
    assert np.delete(trust, 7).min() > 0.9


def event_at_centre(lost, shown):
    """Return version 3's share for courses of a cell, given in deviations of its matched filter."""
    cell = spot(3) / np.linalg.norm(spot(3))
    removed, kept = (np.multiply.outer(course, cell).astype("f4") for course in (lost, shown))
    return event_share(removed, kept, ones(removed.shape), WHITE, 1.0)[:, 24, 24]


def test_an_event_that_was_removed_is_found():
    assert event_at_centre([0, 5, 0, 3], [0, 0, 0, 0]) == pytest.approx([0, 1, 0, 0])


def test_less_is_enough_where_the_result_shows_the_event():
    assert event_at_centre([3.2, 3.2], [3, 3]).min() > 0.9


def test_an_onset_that_came_early_is_found():
    assert event_at_centre([-3, 1.5], [-4, 0]).min() > 0.9
