from dataclasses import replace

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.inputs import source
from napari_fractional_tv.inputs.source import check_image
from napari_fractional_tv.pipeline import channels
from napari_fractional_tv.pipeline.execute import compute_region, denoise_work, preview_region
from napari_fractional_tv.pipeline.plan import make_plan
from napari_fractional_tv.studies.surfaces import fluorescence_stack
from napari_fractional_tv.support.work import finish


def plan_of(image, settings, earlier=None):
    return finish(make_plan(check_image(image, settings), settings, earlier))


@pytest.mark.parametrize("boundary", ["reflect", "dirichlet"])
def test_a_region_has_the_full_runs_pixels(boundary, noisy):
    plan = plan_of(noisy, ftv.Settings(boundary=boundary))
    region = (slice(70, 133), slice(0, 190))
    expected = ftv.denoise(noisy, boundary=boundary)[region]
    np.testing.assert_array_equal(finish(compute_region(noisy, plan, region)), expected)


@pytest.mark.parametrize("plane", [0, 17])
def test_a_preview_of_a_stack_is_within_the_tiles_tolerance(plane, rms):
    stack = ftv.add_noise(fluorescence_stack((32, 48, 48)), 5, seed=0)
    result = ftv.solve(stack)
    assert result.settings.z_coupling > 0
    plan = result.plan
    seen = finish(
        preview_region(stack, plan, (slice(plane, plane + 1), slice(0, 48), slice(0, 48)))
    )
    assert 0 < rms(seen[0], result.image[plane]) < 0.01 * 5


@pytest.mark.parametrize("settings", [{}, {"weight": 16}])
@pytest.mark.parametrize("call", [ftv.denoise, ftv.solve])
def test_an_image_is_checked_and_sampled_once(call, settings, monkeypatch):
    calls = []
    for module, name in ((source, "as_image"), (channels, "take_sample")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real: calls.append(f.__name__) or f(*a))
    call(ftv.add_noise(fluorescence_stack((16, 48, 48)), 5, seed=0), **settings)
    assert calls == ["as_image", "take_sample"]


def test_a_later_plan_reuses_what_still_holds(noisy):
    first = plan_of(noisy, ftv.Settings())
    for changes, reused in (({"strength": 2, "keep_flux": True}, True), ({"alpha": 1.7}, False)):
        later = plan_of(noisy, settings := ftv.Settings(**changes), first)
        assert (later.findings[0] is first.findings[0]) == reused
        assert later.settings == plan_of(noisy, settings).settings


def test_a_reused_plan_gives_the_notes_of_a_fresh_one(root, rng):
    stored = ftv.load_settings(root / "tests" / "release" / "version-2" / "columns.json")
    noise = stored.choices[0].noise
    deviation = noise.typical(noise.offset + 50)
    grating = (
        noise.offset
        + 50
        + 3 * deviation * np.sin(np.add.outer(0.7 * np.arange(128), np.arange(128)))
    )
    image = grating + deviation * rng.standard_normal((128, 128))
    variants = [
        replace(stored, periodic=periodic, defects=defects)
        for periodic in ("remove", "keep")
        for defects in ("keep", "remove")
    ]
    fresh = [plan_of(image, settings) for settings in variants]
    erases = [any(note.code == "stored_erases" for note in plan.notes) for plan in fresh]
    assert not erases[0] and erases[2] and erases[3]
    for earlier in fresh:
        for settings, expected in zip(variants, fresh, strict=True):
            reused = plan_of(image, settings, earlier)
            assert reused.findings[0] is earlier.findings[0]
            assert (reused.notes, reused.repairs) == (expected.notes, expected.repairs)


def test_a_spacing_that_names_z_is_not_answered_by_a_reused_plan(picture):
    still = ftv.add_noise(
        np.repeat(picture[None, None, :64, :64], 12, axis=1).repeat(2, 0), 20, seed=0
    )
    first = plan_of(still, ftv.Settings())
    later = plan_of(still, ftv.Settings(spacing=(2, 1, 1)), first)
    assert "Z" not in first.layout.axes and "Z" in later.layout.axes


def test_progress_never_goes_back(noisy):
    done = []
    finish(denoise_work(np.stack([noisy, noisy.T]), ftv.Settings()), done.append)
    assert done == sorted(done) and done[-1] == pytest.approx(1)
