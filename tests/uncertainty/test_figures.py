import json
from math import inf

import cases
import numpy as np
import pytest
import uncertainty

import napari_fractional_tv as ftv
from napari_fractional_tv.inputs.source import check_image
from napari_fractional_tv.messages.wording import WORDING
from napari_fractional_tv.pipeline.figures import DOUBTS, Figures, figures_of
from napari_fractional_tv.pipeline.plan import make_plan
from napari_fractional_tv.support.work import finish


def figures(image, planting=True, with_noise=True, **keywords):
    settings = ftv.Settings(**keywords)
    source = check_image(image, settings)
    plan = finish(make_plan(source, settings, with_noise=with_noise))
    return finish(figures_of(source, plan, planting=planting))


@pytest.fixture(scope="module")
def frame():
    return cases.camera(2 + 30 * cases.cells(128), np.random.default_rng(0))[0]


@pytest.mark.parametrize("keywords", [{}, {"weight": 8}])
def test_spots_at_the_limit_keep_about_half(keywords):
    kept, reduction, true = uncertainty.kept_at_the_limit(2 + 30 * cases.cells(256), **keywords)
    assert 0.35 < kept < 0.65
    assert keywords or reduction == pytest.approx(true, rel=0.25)


def test_they_follow_the_strength(frame):
    off, light, heavy = (figures(frame, strength=strength)[0] for strength in (0, 0.5, 2))
    assert off == Figures(noise_reduction=1, detection_limit=0)
    assert 1 < light.noise_reduction < heavy.noise_reduction
    assert light.detection_limit < heavy.detection_limit


def test_the_reduction_alone_is_the_same(frame):
    (alone,), (full,) = figures(frame, planting=False), figures(frame)
    assert (alone.noise_reduction, alone.detection_limit) == (full.noise_reduction, None)


def test_a_plan_without_a_noise_model_gets_one(frame):
    assert figures(frame, with_noise=False, weight=8) == figures(frame, weight=8)


def test_each_channel_has_its_own_in_its_units(frame):
    blank = np.zeros(frame.shape)
    first, second, third = figures(np.stack([frame, 10.0 * frame, blank]), axes="CYX")
    assert second.detection_limit == pytest.approx(10 * first.detection_limit, rel=0.1)
    assert second.noise_reduction == pytest.approx(first.noise_reduction, rel=0.1)
    assert third == Figures()


def test_a_faint_change_is_lost_unless_sums_are_kept(rng):
    movie, _ = cases.camera(uncertainty.calcium(16, 32), rng)
    (usual,), (measuring,) = (figures(movie, keep_flux=k, **uncertainty.MOVIE) for k in (0, 1))
    assert usual.faint_change_kept < 0.4 and measuring.faint_change_kept > 0.8
    assert figures(movie, axes="TYX")[0].faint_change_kept is None


def test_a_note_on_the_noise_puts_them_in_doubt(frame):
    assert set(WORDING) >= DOUBTS
    choices = ftv.solve(frame).settings.choices
    assert not figures(frame, choices=choices, planting=False)[0].in_doubt
    assert figures(5.0 * frame, choices=choices, planting=False)[0].in_doubt


@pytest.mark.parametrize("limit", [12.5, inf, None])
def test_json(limit):
    own = Figures(4.25, limit, 0.125, True)
    assert Figures.from_json(json.loads(json.dumps(own.as_json(), allow_nan=False))) == own
