"""Which files of a batch stand out, and the figures that tell."""

import csv
from dataclasses import replace

import cases
import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter as blur

import napari_fractional_tv as ftv
from napari_fractional_tv.files.review import rules
from napari_fractional_tv.files.review.fields import richest_fields
from napari_fractional_tv.files.review.measuring import measure

SIDE = 128
#: Of `cases.camera`.
NOISE = ftv.NoiseModel(gain=2, offset=100, sigma=3)


def spots(rng, count):
    points = np.zeros((SIDE, SIDE))
    np.add.at(points, tuple(rng.integers(6, SIDE - 6, (2, count))), rng.lognormal(0, 0.3, count))
    return 10 * blur(points, 1.3)


def nuclei(rng, count):
    y, x = np.mgrid[:SIDE, :SIDE]
    centres = rng.uniform(10, SIDE - 10, (count, 2))
    discs = [np.hypot(y - cy, x - cx) < rng.uniform(7, 14) for cy, cx in centres]
    return blur(np.max(discs * rng.uniform(0.5, 1, (count, 1, 1)), axis=0), 1.3)


#: Each makes a control, or a treated specimen with more objects.
SCENES = {
    "cells": lambda rng, treated: cases.cells(SIDE, rng.integers(1000)),
    "spots": lambda rng, treated: spots(rng, 60 if treated else 8),
    "nuclei": lambda rng, treated: nuclei(rng, 14 if treated else 3),
    "foci": lambda rng, treated: 0.4 * nuclei(rng, 6) + spots(rng, 50 if treated else 0),
}


def experiment(scene, seed):
    """Return the photons of twenty files. The last three are blank, defocused and too bright."""
    rng, draw = np.random.default_rng(seed), SCENES[scene]
    usual = [(450 if k % 2 else 150) * rng.uniform(0.7, 1.3) * draw(rng, k % 2) for k in range(17)]
    odd = [np.zeros((SIDE, SIDE)), 300 * blur(draw(rng, 1), 4), 9000 * draw(rng, 1)]
    return [photons + 10 for photons in usual + odd], rng


def figures(raw, denoised, fitted_here=True):
    fields = richest_fields(raw[None, None], denoised[None, None], None)
    return measure(fields, NOISE, fitted_here, 0, 1).figures


def quickly(photons, rng, read=3.0, **options):
    """A Gaussian filter stands in for the denoiser. It leaves more noise."""
    raw = cases.camera(photons, rng, read)[0].astype(float)
    return figures(raw, blur(raw, 1), **options)


def reviews(channels):
    return rules.review([rules.Evidence((one,)) for one in channels])


def summary(folder):
    with (folder / "fractional-tv-summary.csv").open(encoding="utf-8-sig") as file:
        return {row["output"]: row for row in csv.DictReader(file)}


def test_three_of_twenty_files_are_marked_also_after_resuming(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    photons, rng = experiment("nuclei", 0)
    for k, light in enumerate(photons):
        tifffile.imwrite(raw / f"{k:02}.tif", cases.camera(light, rng)[0].clip(0, 4095))
    (alone,) = ftv.denoise_files(raw / "18.tif", tmp_path / "out")
    assert alone.review == ""  # it has nothing to be compared with yet
    ftv.denoise_files([path for path in raw.iterdir() if path.name != "18.tif"], tmp_path / "out")
    expected = [""] * 17 + [rules.NO_SPECIMEN, rules.LESS_SHARP, rules.SATURATED]
    rows = [row for _, row in sorted(summary(tmp_path / "out").items())]
    assert [row["review"].split("; ")[0] for row in rows] == expected
    again = ftv.denoise_files(raw, tmp_path / "out")
    assert [one.review for one in again] == [row["review"] for row in rows]

    truth = 2 * photons[1]
    assert float(rows[1]["signal"]) == pytest.approx(np.ptp(truth), rel=0.05)
    assert float(rows[1]["noise_level"]) == pytest.approx(np.sqrt(2 * truth.mean() + 9), rel=0.1)
    assert 2 < float(rows[1]["noise_reduction"]) < 20 and rows[1]["saturated_share"] == "0"
    clipped = np.mean(tifffile.imread(raw / "19.tif") == 4095)
    assert float(rows[19]["saturated_share"]) == pytest.approx(clipped, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scene", SCENES)
def test_brightness_and_the_number_of_objects_mark_nothing(scene, seed):
    photons, rng = experiment(scene, seed)
    channels = [quickly(light, rng) for light in photons]
    assert reviews(channels) == [""] * 17 + [rules.NO_SPECIMEN, rules.LESS_SHARP, ""]


def test_a_file_that_is_white_all_over_is_saturated(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((40, 40), 4095, np.uint16))
    (outcome,) = ftv.denoise_files(tmp_path / "a.tif", tmp_path / "out")
    assert (outcome.review, outcome.figures[0].saturated_share) == ("saturated", 1)


def test_more_noise_is_marked_and_less_light_is_not(rng):
    scenes = [spots(rng, 30) for _ in range(10)]
    lights = [100 * scene + 10 for scene in scenes]
    lights += [15 * scenes[0] + 2, 1000 * scenes[1] + 200]
    channels = [quickly(light, rng, fitted_here=False) for light in lights]
    channels.append(quickly(lights[0], rng, read=20, fitted_here=False))
    assert reviews(channels) == [""] * 12 + [rules.NOISIER]


def test_one_faint_spot_is_a_specimen_and_uneven_light_is_not(rng):
    y, x = np.mgrid[:SIDE, :SIDE] / SIDE - 0.5
    light = 300 * np.exp(-(x**2) - y**2)
    assert not quickly(light, rng).has_specimen
    assert quickly(light + 90 * spots(rng, 1), rng).has_specimen


def test_a_specimen_in_one_plane_of_a_stack_is_found(rng):
    light = np.full((1, 20, SIDE, SIDE), 10.0)
    light[0, 13] += 100 * spots(rng, 3)
    raw, truth = cases.camera(light, rng)
    assert measure(richest_fields(raw, truth, None), NOISE, True, 0, 1).figures.has_specimen


def test_hot_pixels_do_not_hide_a_blur(rng):
    channels = [quickly(200 * spots(rng, 40) + 10, rng) for _ in range(6)]
    raw, truth = cases.camera(200 * blur(spots(rng, 40), 3) + 10, rng)
    raw[rng.random(raw.shape) < 0.002] = 3000
    assert reviews([*channels, figures(raw, truth)])[-1] == rules.LESS_SHARP


def test_other_pixel_sizes_are_not_compared(rng):
    channels = [quickly(200 * spots(rng, 40) + 10, rng) for _ in range(6)]
    zoomed = quickly(900 * blur(spots(rng, 40), 3) + 10, rng)
    assert reviews([*channels, zoomed])[-1] == rules.LESS_SHARP
    assert reviews([*channels, replace(zoomed, pixel_size=0.03)])[-1] == ""


def test_an_empty_channel_is_marked_unless_a_group_has_it(rng):
    first = replace(quickly(200 * spots(rng, 40) + 10, rng), channels=2)
    stained = rules.Evidence((first, replace(first, channel=1)))
    unstained = rules.Evidence((first, replace(first, channel=1, has_specimen=False)))
    assert rules.review([stained] * 9 + [unstained])[-1] == "no specimen in channel 1"
    assert not any(rules.review([stained] * 6 + [unstained] * 4))


def test_what_nearly_all_files_have_marks_none(rng):
    channel = replace(quickly(200 * spots(rng, 40) + 10, rng), saturated_share=0.01)
    usual = rules.Evidence((channel,), frozenset({"guessed_depth", "saturated"}))
    odd = rules.Evidence((replace(channel, saturated_share=0.2),), usual.note_kinds | {"misfit"})
    assert rules.review([usual] * 9 + [odd]) == [""] * 9 + ["saturated; has a note"]
    assert rules.review([usual]) == ["saturated; has a note"]


def test_a_hot_pixel_that_stays_is_no_specimen(rng):
    raw, truth = cases.camera(np.full((SIDE, SIDE), 10.0), rng)
    hot = rng.random(raw.shape) < 0.001
    assert not figures(np.where(hot, 3000, raw), np.where(hot, 3000, truth)).has_specimen


@pytest.mark.parametrize("sigma", [0.5, 0.8])
def test_one_narrow_spot_is_a_specimen(sigma, rng):
    point = np.zeros((SIDE, SIDE))
    point[40, 70] = 300
    assert figures(*cases.camera(10 + blur(point, sigma), rng)).has_specimen


@pytest.mark.parametrize(
    ("kind", "noise", "marked"),
    [
        ("grain_left", 1.1, False),
        ("stored_misfit", 0.9, False),
        ("grain_left", 0.6, True),
        ("stored_misfit", 1.5, True),
        ("misfit", 1.0, True),
    ],
)
def test_the_other_files_can_settle_a_doubt_of_the_noise(kind, noise, marked, rng):
    channel = quickly(200 * spots(rng, 40) + 10, rng)
    others = [rules.Evidence((channel,))] * 6
    doubted = replace(channel, noise_level=noise * channel.noise_level)
    noted = rules.Evidence((doubted,), frozenset({kind}))
    assert rules.review([*others, noted])[-1] == rules.HAS_A_NOTE * marked
    assert rules.review([*others[:2], noted])[-1] == rules.HAS_A_NOTE
