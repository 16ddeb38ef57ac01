import json
from dataclasses import replace

import napari
import numpy as np
import pytest
from napari.settings import NapariSettings
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QSlider
from superqt import QCollapsible

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin import session
from napari_fractional_tv.plugin.widgets import settings_form


@pytest.mark.parametrize("solver", ["split-bregman", "fista"])
def test_the_button_does_what_the_script_does(solver, viewer, dock, press, small):
    source = viewer.add_image(small)
    widget = dock("Denoise")
    widget.form.solver.value, widget.form.strength.value = solver, 1.2
    press(widget, "Denoise")
    result = viewer.layers[-1]
    assert widget.results.found.value == f"{result.metadata['noise']}."
    expected = ftv.denoise_layer(viewer, source, solver=solver, strength=1.2)
    assert dict(result.metadata["settings"]) == dict(expected.metadata["settings"])
    np.testing.assert_array_equal(result.data, expected.data)


def test_one_click_on_a_real_frame(viewer, dock, press, shared):
    viewer.open(shared / "fmd" / "truth" / "Confocal_BPAE_B.png", plugin="napari")
    viewer.open(shared / "fmd" / "noisy" / "Confocal_BPAE_B_1.png", plugin="napari")
    press(dock("Denoise"), "Denoise")
    truth, raw, result = (layer.data for layer in viewer.layers)
    assert ftv.psnr(result, truth) >= ftv.psnr(raw, truth) + 4


def test_presets_and_solver_parameters(dock):
    form = dock("Denoise").form
    form.preset.value = "Paper: smooth images"
    form.parameters["split-bregman"].u_step.value = "cg"
    paper = {"alpha": 1.6, "derivative": "central", "boundary": "dirichlet"}
    paper |= {"blur": 0, "refine": False}
    assert form.read() == ftv.Settings(solver=ftv.SplitBregman(u_step="cg"), **paper)
    form.update({"alpha": 1.2})
    assert form.preset.value == "Custom" and "Alpha 1.2" in form.summary.value
    form.preset.value = "Automatic"
    assert form.read() == ftv.Settings(solver=ftv.SplitBregman(u_step="cg"))
    assert form.summary.value == ""


def test_the_automatic_modes_switches(viewer, dock, press, noisy):
    image = noisy[:128, :128].copy()
    image[40, 50] = 5000
    viewer.add_image(image)
    widget = dock("Denoise")
    widget.form.preset.value = "For measuring"
    press(widget, "Denoise")
    first = viewer.layers[1]
    assert first.metadata["settings"].keep_flux and first.data[40, 50] < 500
    assert first.metadata["replaced"] and widget.results.repairs.value
    assert first.metadata["metrics"]["removed_rms"] < 25  # the noise is 20
    widget.keep_earlier.value, widget.form.preset.value = True, "Automatic"
    widget.form.controls["defects"].value = "keep"
    widget.form.controls["refine"].native.click()
    assert widget.form.summary.value == "Changed under Advanced: Defects keep; Refine off."
    press(widget, "Denoise")
    assert viewer.layers[2].name.endswith("(defects keep, refine off, keep flux off)")
    assert viewer.layers[2].data[40, 50] > 4000


def test_a_setting_without_a_control_passes_through(qtbot, monkeypatch):
    monkeypatch.delitem(settings_form._SETTINGS, "max_iter")
    form, given = settings_form.SettingsForm(), ftv.Settings(max_iter=7, noise=3, bounds=(0, None))
    form.load(given)
    form.strength.value = 2
    assert form.read() == replace(given, strength=2)


def test_the_residual_is_even_under_photon_noise(viewer, dock, press):
    clean = np.repeat([[20.0, 2000.0]], 64, axis=1).repeat(128, axis=0)
    viewer.add_image(ftv.add_noise(clean, gain=2, seed=0))
    widget = dock("Denoise")
    widget.form.update({"noise": "gain=2"})
    press(widget, "Denoise")
    for _ in range(2):
        press(widget, "Residual")
    _, _, residual = viewer.layers
    spreads = residual.data[:, :56].std(), residual.data[:, 72:].std()
    assert spreads == pytest.approx((1, 1), abs=0.15) and sum(residual.contrast_limits) == 0


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_a_reference_chosen_afterwards(output, viewer, quick, press, on_canvas, noisy, picture):
    truth = viewer.add_image(picture[:64, :64])
    viewer.add_image(noisy[:64, :64])
    widget = quick()
    widget.output.value = output
    press(widget, "Denoise")
    result = np.asarray(viewer.layers[-1].data)
    assert widget.results.maps["SSIM"].native.isHidden() and "PSNR" not in on_canvas()
    widget.reference.value = truth
    assert f"{ftv.psnr(result, truth.data):.2f} dB" in on_canvas()
    press(widget, "Error")
    np.testing.assert_allclose(viewer.layers[-1].data, result - truth.data, atol=1e-4)
    press(widget, "SSIM map")
    assert f"{np.asarray(viewer.layers[-1].data)[3:-3, 3:-3].mean():.3f}" in on_canvas()


def test_notes_stand_in_plain_view(viewer, channels, quick, press):
    widget = quick()
    widget.form.update({"max_iter": 1})
    press(widget, "Denoise")
    (note,) = viewer.layers[1].metadata["notes"]
    cautions = widget.results.cautions
    assert "max_iter=1" in note and cautions.value == note and cautions.native.isVisible()
    widget.layer.value = channels[1]
    assert cautions.value == f"cells layer 0: {note}"
    widget.layer.value = channels[0]
    widget.form.update({"max_iter": 1000})
    press(widget, "Denoise")
    assert cautions.native.isHidden()


def test_bad_input_is_a_notification(viewer, dock, press, notices, small):
    widget = dock("Denoise")
    viewer.add_image(small > 100)
    press(widget, "Denoise")
    viewer.add_image(small)
    for control, text in (
        (widget.axes.letters, "ZYX"),
        (widget.axes.letters, "QX"),
        (widget.axes.spacing, "1, wide"),
        (widget.form.controls["alpha"], "3"),
    ):
        control.value = text
        press(widget, "Denoise")
        control.value = ""
    expected = ("boolean", "names 3 axes", "letters of", "spacing", "alpha")
    assert len(viewer.layers) == 2
    for told, words in zip(notices, expected, strict=True):
        assert words in told


def test_the_script_repeats_all_channels_in_a_new_session(viewer, opened, quick, press, cells_file):
    opened(cells_file)
    widget = quick()
    widget.axes.letters.value, widget.output.value = "TX", "lazy"
    widget.form.update({"noise": "gain=2"})
    press(widget, "Denoise 2 layers")
    press(widget, "Copy as Python")
    script, results = QApplication.clipboard().text(), [x.data for x in viewer.layers[1::2]]
    viewer.layers.clear()
    opened(cells_file)
    exec(script, {"viewer": viewer})
    assert script.count("denoise_layer") == 1 and len(script) < 230
    assert [type(layer.data) for layer in viewer.layers[2:]] == list(map(type, results))
    np.testing.assert_array_equal([layer.data for layer in viewer.layers[2:]], results)


def test_controls_appear_when_they_can_be_used(viewer, dock, press, small, qtbot):
    widget = dock("Denoise")

    def shown():
        folded = widget.native.findChildren(QCollapsible)
        kinds = (QAbstractButton, QComboBox, QSlider)
        controls = [x for kind in kinds for x in widget.native.findChildren(kind) if x.isVisible()]
        return [x for x in controls if not any(part.isAncestorOf(x) for part in folded)]

    assert len(shown()) == 6  # Image, Strength, Preview, Denoise, Help and Reset
    for control in (widget.layer, widget.preview.box, widget.run, dock("Compare").run):
        assert not control.enabled and control.tooltip.startswith("Open an image first.")
    viewer.add_image(small)
    assert len(shown()) == 6 and widget.run.enabled and "Open an" not in widget.run.tooltip
    widget.form.update({"max_iter": 1})
    press(widget, "Denoise")
    qtbot.wait(20)
    box = widget.results
    order = [x.native for x in (box.gains, box.cautions, box.save, box.chosen)]
    heights = [x.mapTo(widget.native, QPoint()).y() for x in order if x.isVisible()]
    assert len(heights) == 4 and heights == sorted(heights) and "alpha" in box.chosen.value
    viewer.layers.pop()
    assert len(shown()) == 6


def test_advanced_leads_with_the_solver_and_disables_what_is_idle(dock, qtbot):
    widget = dock("Denoise")
    form = widget.form
    for section in widget.native.findChildren(QCollapsible):
        section.expand(animate=False)
    every = [form.solver, *form.controls.values()]

    def laid_out():
        every.sort(key=lambda control: control.native.mapTo(widget.native, QPoint()).y())
        assert [control.label for control in every[:2]] == ["Solver", "Alpha"]

    qtbot.waitUntil(laid_out, timeout=20_000)
    assert [control.name for control in every if not control.enabled] == ["edge_weight"]
    form.update({"weight": 3, "boundary": "dirichlet", "blur": 1})
    idle = {control.name for control in every if not control.enabled}
    assert idle == {"defects", "periodic", "nodata", "refine", "keep_flux"}
    assert form.controls["refine"].tooltip.startswith("Only with Weight auto.")


def test_help_and_reset(dock, press):
    widget = dock("Denoise")
    press(widget, "Help")
    assert widget.help.native.isVisible() and "Use neighbouring frames" in widget.help.value
    widget.form.load(ftv.Settings(strength=9, weight=3, solver=ftv.Fista(beta=2), workers=1))
    widget.keep_earlier.value, widget.part.value = True, "Slice in view"
    press(widget, "Reset")
    widget.form.solver.value = "fista"
    assert widget.form.read() == ftv.Settings(solver="fista")
    assert (widget.keep_earlier.value, widget.part.value) == (False, "Whole layer")


def test_settings_survive_reopening_and_restarting(viewer, dock, monkeypatch, tmp_path):
    preferences = NapariSettings(config_path=tmp_path / "settings.yaml")
    monkeypatch.setattr("napari_fractional_tv.plugin.session.get_settings", lambda: preferences)
    given = ftv.Settings(strength=1.5, alpha=1.2, noise=ftv.NoiseModel(gain=2), workers=1)
    widget = dock("Denoise")
    widget.form.load(given)
    widget.keep_earlier.value = True
    widget.native.parent().destroyOnClose()
    assert session.current_settings(viewer) == ftv.Settings()
    widget = dock("Denoise")
    assert widget.form.read() == session.current_settings(viewer) == given
    assert widget.keep_earlier.value
    later = session.session_of(napari.components.ViewerModel())
    assert (later.settings, later.switches) == (given, {"keep_earlier": True})
    for damaged in ("{", "[]", json.dumps({"denoise": {"settings": {"alpha": 9}}})):
        (tmp_path / "napari-fractional-tv.json").write_text(damaged)
        assert session.Session().settings == ftv.Settings()


def test_settings_and_python_repeat_a_result(viewer, dock, press, answer, small, tmp_path):
    viewer.add_image(small, name="it's")
    widget = dock("Denoise")
    widget.form.strength.value = 1.35
    press(widget, "Denoise")
    result = viewer.layers[-1]
    press(widget, "Copy as Python")
    scope, script = {"viewer": viewer}, QApplication.clipboard().text()
    assert script.endswith(
        """= ftv.denoise_layer(viewer, viewer.layers["it's"], strength=1.35)\n"""
    )
    exec(script, scope)
    np.testing.assert_array_equal(scope["result"].data, result.data)

    answer(tmp_path / "s.json")
    press(widget, "Save settings...")
    assert ftv.load_settings(tmp_path / "s.json") == ftv.Settings(strength=1.35)
    widget.files.mode.value = "Exactly these values"
    press(widget, "Save settings...")
    widget.form.strength.value = 3
    press(widget, "Load settings...")
    viewer.add_image(small * 2)
    press(widget, "Denoise")
    assert viewer.layers[-1].metadata["settings"] == result.metadata["settings"]
