"""Each estimator is forced to be wrong. The specimen must survive, or the user be told."""

from dataclasses import replace

import cases
import numpy as np
import pytest
from harm import X, Y, contrast_kept, wave
from scipy.ndimage import gaussian_filter

import napari_fractional_tv as ftv
from napari_fractional_tv.automatic import check, removed, survey
from napari_fractional_tv.defects import outliers, table


def force(monkeypatch, **answers):
    """Make the survey find these settings for some kinds of defect."""
    kinds = [
        replace(kind, find=lambda *_, answer=answers[kind.name]: answer)
        if kind.name in answers
        else kind
        for kind in table.KINDS
    ]
    monkeypatch.setattr(table, "KINDS", tuple(kinds))


@pytest.fixture
def frame():
    return cases.plain(cases.Draw(seed=1, light=4))[:2]


WRONG_NOISE = {
    "too strong": ftv.NoiseModel(sigma=80),
    "far too strong": ftv.NoiseModel(sigma=2000),
    "too high a gain": ftv.NoiseModel(gain=200, offset=100, sigma=3),
    "too coarse": ftv.NoiseModel(sigma=30, correlation=0.9),
    "a false curve": ftv.NoiseModel(curve=[(100, 20), (150, 4000), (400, 9000)]),
}


@pytest.mark.parametrize("name", WRONG_NOISE)
@pytest.mark.parametrize("by_sure", [True, False], ids=["both checks", "structure alone"])
def test_wrong_noise_does_not_erase_the_specimen(name, by_sure, frame, monkeypatch, rms):
    image, truth = frame
    monkeypatch.setattr(survey, "noise_of", lambda _: WRONG_NOISE[name])
    if not by_sure:
        monkeypatch.setattr(check, "LEAST_ACCOUNTED", -np.inf)
    result = ftv.solve(image)
    detail = truth - gaussian_filter(truth, 3)
    assert contrast_kept(result.image, truth, detail) > (0.6 if result.notes else 0.75)
    assert rms(result.image, truth) <= rms(image, truth)


def test_a_pattern_that_was_not_found_is_given_back(frame, monkeypatch):
    (image, truth), pattern = frame, 5 * wave(5, 33)
    force(monkeypatch, periodic=False)
    result = ftv.solve(image + pattern)
    assert not result.settings.choices[0].periodic
    assert contrast_kept(result.image, truth + pattern, pattern) > 0.8


@pytest.mark.parametrize(
    ("answers", "pattern"),
    [
        ({"ripple": (0.0, 1 / 8)}, 8 * np.cos(2 * np.pi * (X / 8 + Y / 20))),
        ({"columns": True, "rows": True}, 25.0 * (X % 16 == 0)),
        ({"streaks": (True, True)}, 8 * wave(2.5, 88)),
    ],
    ids=["ripple", "stripes", "streaks"],
)
def test_a_grating_that_was_taken_for_a_defect_is_spared(answers, pattern, frame, monkeypatch):
    image, truth = frame
    force(monkeypatch, periodic=False, **answers)
    result = ftv.solve(image + pattern)
    least = 0.6 if result.notes else 0.75
    assert contrast_kept(result.image, truth + pattern, pattern - pattern.mean()) > least
    assert result.notes or not result.repairs


def test_spots_that_were_taken_for_outliers_are_spared(monkeypatch):
    image, truth, _ = cases.real_sharp_spots(cases.Draw())
    monkeypatch.setattr(outliers, "too_sharp", lambda found, _: found.height > 0)
    force(monkeypatch, outlier_limit=((5.0, 32.0), True))
    result = ftv.solve(image)
    assert "looks like a part of the specimen" in " ".join(result.notes) and result.repairs == ()
    assert contrast_kept(result.image, truth, truth - truth.min()) > 0.9


def test_a_false_fixed_pattern_leaves_a_still_specimen(monkeypatch, rng):
    movie, truth = cases.camera(np.tile(60 * cases.cells(128) + 2, (8, 1, 1)), rng)
    force(monkeypatch, fixed_pattern=20.0)
    result = ftv.solve(movie, axes="TYX")
    assert "fixed pattern" in result.repairs[0]
    assert contrast_kept(result.image[0], truth[0], truth[0] - gaussian_filter(truth[0], 3)) > 0.8


def test_an_earlier_releases_choice_that_erases_a_lattice_says_so(frame):
    noise = ftv.NoiseModel(sigma=3, gain=2, offset=100)
    choice = ftv.Choice(noise=noise, weight=0.4, alpha=1.15, blur=1, defects=ftv.Defects())
    assert ftv.solve(frame[0], choices=choice).notes == ()
    notes = ftv.solve(frame[0] + 3 * wave(4, 20), choices=choice).notes
    assert "stored_erases" in [note.code for note in notes]


WHITE = ftv.NoiseModel(sigma=1)


def test_noise_is_no_structure_however_uneven(rng):
    uneven = rng.normal(size=X.shape) * np.exp(X / 50)
    assert removed.structure_share(uneven, WHITE) < 0.01


def test_spots_are_structure(rng):
    spots = gaussian_filter(100.0 * (rng.uniform(size=X.shape) < 0.002), 1.5)
    share = spots.var() / (spots.var() + 1)
    found = removed.structure_share(spots + rng.normal(size=X.shape), WHITE)
    assert found == pytest.approx(share, abs=0.2)


def test_a_texture_in_every_block_is_structure_unless_the_noise_is_as_coarse(rng):
    texture = gaussian_filter(rng.normal(size=X.shape), 1)
    assert removed.structure_share(texture, WHITE) > 0.5
    assert removed.structure_share(texture, ftv.NoiseModel(sigma=1, correlation=0.78)) < 0.05


def test_gaps_blank_blocks_and_shifts_of_the_level_are_no_structure(rng):
    levels = np.kron(rng.normal(0, 5, (32, 32)), np.ones((8, 8)))
    image = np.select([X < 20, X < 160], [np.nan, 0], levels + rng.normal(size=X.shape))
    assert removed.structure_share(image, WHITE) < 0.01


@pytest.mark.parametrize("shape", [(4, 300), (24, 24)])
def test_few_blocks_show_no_structure(shape, rng):
    assert removed.structure_share(gaussian_filter(rng.normal(size=shape), 2), WHITE) == 0
