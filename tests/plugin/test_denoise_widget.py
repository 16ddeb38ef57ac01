import threading

import dask.array as da
import napari
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit, QScrollArea

import napari_fractional_tv as ftv
from napari_fractional_tv.files.formats import read
from napari_fractional_tv.pipeline import plan

ENDLESS = {"weight": 100, "tol": 0, "max_iter": 10**8}


def explained(control):
    """Qt shows a parent's tooltip for a part that has none."""
    return control is not None and (control.toolTip() or explained(control.parentWidget()))


def idle():
    return not any(thread.name == "fractional-tv-task" for thread in threading.enumerate())


@pytest.mark.parametrize("solver", ["split-bregman", "forward-backward", "nesterov", "fista"])
def test_the_button_does_what_the_script_does(solver, viewer, dock, press, noisy):
    source = viewer.add_image(noisy[:96, :96])
    widget = dock("Denoise")
    widget.form.solver.value = solver
    widget.form.strength.value = 1.2
    press(widget, "Denoise")
    result = viewer.layers[-1]
    assert "Removed" in viewer.canvas.overlays.text.text and "Found" in widget.found.value
    expected = ftv.denoise_layer(viewer, source, solver=solver, strength=1.2)
    np.testing.assert_array_equal(result.data, expected.data)
    assert result.metadata["settings"] == expected.metadata["settings"]


def test_one_click_on_a_real_frame(viewer, dock, press, shared):
    viewer.open(shared / "fmd" / "truth" / "Confocal_BPAE_B.png", plugin="napari")
    viewer.open(shared / "fmd" / "noisy" / "Confocal_BPAE_B_1.png", plugin="napari")
    press(dock("Denoise"), "Denoise")
    truth, raw, result = (layer.data for layer in viewer.layers)
    assert ftv.psnr(result, truth) >= ftv.psnr(raw, truth) + 4


@pytest.mark.parametrize(
    "name", ["Denoise", "Add noise", "Boundary regularization", "Compare", "Batch"]
)
def test_every_control_has_a_tooltip_and_fits(name, viewer, dock, qtbot):
    viewer.add_image(np.eye(8), name="a very long name " * 20)
    native = dock(name).native
    qtbot.wait(50)
    controls = native.findChildren((QComboBox, QLineEdit, QAbstractButton))
    assert controls and all(map(explained, controls))
    assert native.findChild(QScrollArea).horizontalScrollBar().maximum() == 0


def test_presets_and_solver_parameters(viewer, dock, noisy):
    viewer.add_image(noisy)
    form = dock("Denoise").form
    form.preset.value = "Paper: smooth images"
    form.parameters["split-bregman"].u_step.value = "cg"
    paper = {"alpha": 1.6, "derivative": "central", "boundary": "dirichlet"}
    assert form.read() == ftv.Settings(axes="YX", solver=ftv.SplitBregman(u_step="cg"), **paper)
    form.update({"alpha": 1.2})
    assert form.preset.value == "Custom"


def test_add_noise_then_denoise_then_maps(viewer, dock, press, picture):
    clean = viewer.add_image(picture)
    adder, widget = dock("Add noise"), dock("Denoise")
    adder.sigma.value, adder.gain.value = 10, 2
    press(adder, "Add noise")
    source = viewer.layers[-1]
    np.testing.assert_array_equal(source.data, ftv.add_noise(picture, 10, 2, 0))
    assert (widget.layer.value, widget.reference.value) == (source, clean)
    press(widget, "Denoise")
    result = viewer.layers[-1]
    assert "PSNR" in viewer.canvas.overlays.text.text
    for text, expected in (
        ("Residual", source.data - result.data),
        ("Error", result.data - picture),
    ):
        press(widget, text)
        np.testing.assert_allclose(viewer.layers[-1].data, expected, atol=1e-4)
        assert sum(viewer.layers[-1].contrast_limits) == 0
    press(widget, "SSIM map")
    assert viewer.layers[-1].data[3:-3, 3:-3].mean() == pytest.approx(
        result.metadata["metrics"]["ssim"], abs=1e-4
    )


def test_all_selected_layers_with_corrected_axes(viewer, dock, press, noisy):
    channels = viewer.add_image(noisy.reshape(2, 8, 64, 64), channel_axis=0)
    widget = dock("Denoise")
    assert widget.form.axes.value == "ZYX"
    viewer.layers.select_all()
    widget.form.axes.value, widget.all_selected.value = "TYX", True
    press(widget, "Denoise")
    for source, result in zip(channels, viewer.layers[2:], strict=True):
        np.testing.assert_array_equal(result.data, ftv.denoise(source.data, axes="TYX"))


def test_bad_input_is_a_notification(viewer, dock, press, notices, noisy):
    widget = dock("Denoise")
    press(widget, "Denoise")
    viewer.add_image(noisy > 100)
    press(widget, "Denoise")
    viewer.add_image(noisy)
    widget.form.axes.value = "ZYX"
    press(widget, "Denoise")
    widget.form.axes.value = "YX"
    press(widget, "Residual")
    widget.form.update({"max_iter": 1})
    press(widget, "Denoise")
    for told, words in zip(
        notices, ("no image", "boolean", "axes", "no denoised", "max_iter=1"), strict=True
    ):
        assert words in told


def test_cancel_really_stops(viewer, dock, press, qtbot, noisy):
    viewer.add_image(noisy)
    widget = dock("Denoise")
    widget.form.update(ENDLESS)
    press(widget, "Denoise", wait=False)
    qtbot.wait(200)
    assert widget.bar.native.isVisible() and not widget.run.enabled and not idle()
    press(widget, "Cancel")
    qtbot.waitUntil(idle)
    assert len(viewer.layers) == 1 and widget.run.enabled


def test_renaming_and_deleting_mid_run(viewer, dock, press, qtbot, notices, noisy):
    source = viewer.add_image(noisy)
    widget = dock("Denoise")
    press(widget, "Denoise", wait=False)
    source.name = "renamed"
    assert widget.layer.current_choice == "renamed"
    viewer.layers.remove(source)
    qtbot.waitUntil(lambda: not widget.bar.task.running, timeout=60_000)
    assert ([layer.name for layer in viewer.layers], notices) == (["renamed denoised"], [])


def test_the_canvas_survives_deleting_results(viewer, qtbot, noisy):
    source = viewer.add_image(noisy)
    for select_source_first in (False, True) * 2:
        result = ftv.denoise_layer(viewer, source)
        qtbot.wait(150)
        if select_source_first:
            viewer.layers.selection.active = source
        viewer.layers.remove(result)
        qtbot.wait(150)
        assert viewer.screenshot(flash=False)[..., :3].any()
        assert viewer.canvas.overlays.text.text == ""


def test_closing_the_viewer_mid_run(window, press, qtbot, notices, noisy):
    viewer = napari.Viewer()
    viewer.add_image(noisy)
    _, widget = viewer.window.add_plugin_dock_widget("napari-fractional-tv", "Denoise")
    widget.form.update(ENDLESS)
    widget.preview.box.value = True
    press(widget, "Denoise", wait=False)
    viewer.close()
    qtbot.waitUntil(idle)
    assert notices == []


def test_preview_follows_and_equals_the_full_run(viewer, dock, press, qtbot, noisy, monkeypatch):
    stack = np.stack([np.roll(noisy, 30 * k, 0) for k in range(5)])
    expected = ftv.denoise(stack, axes="TYX", strength=2)
    measured, measure = [], plan.measure_noise
    monkeypatch.setattr(plan, "measure_noise", lambda planes: measured.append(1) or measure(planes))
    source = viewer.add_image(
        stack, axis_labels=("t", "y", "x"), scale=(1, 2, 2), translate=(0, 30, -9)
    )
    widget = dock("Denoise")
    widget.preview.box.value = True
    qtbot.waitUntil(lambda: not widget.preview.busy, timeout=60_000)
    assert viewer.layers.selection.active is source
    for strength in (0.5, 1.4, 2):
        widget.form.strength.value = strength
        qtbot.wait(25)
    viewer.dims.set_current_step(0, 4)
    viewer.scene.camera.zoom *= 4
    qtbot.waitUntil(lambda: not widget.preview.busy, timeout=60_000)
    shown = viewer.layers[-1]
    t, y, x = np.round(source.world_to_data(shown.data_to_world((0, 0, 0)))).astype(int)
    _, height, width = shown.data.shape
    assert t == 4 and y < 128 < y + height < 200 and len(measured) == 1
    np.testing.assert_array_equal(shown.data[0], expected[4, y : y + height, x : x + width])
    press(widget, "Denoise")
    assert [layer.name for layer in viewer.layers] == ["stack", "stack denoised"]


@pytest.mark.parametrize("ending", ["untick", "remove source", "clear", "close widget"])
def test_preview_leaves_no_layer_behind(ending, viewer, dock, qtbot, noisy):
    source = viewer.add_image([noisy, noisy[::2, ::2]], multiscale=True)
    widget = dock("Denoise")
    widget.preview.box.value = True
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=60_000)
    assert max(viewer.layers[-1].data.shape) > 128  # full resolution
    {
        "untick": widget.preview.box.native.click,
        "remove source": lambda: viewer.layers.remove(source),
        "clear": viewer.layers.clear,
        "close widget": lambda: viewer.window.remove_dock_widget(widget.native),
    }[ending]()
    qtbot.waitUntil(lambda: all(layer is source for layer in viewer.layers))


def test_settings_and_python_repeat_a_result(viewer, dock, press, answer, noisy, tmp_path):
    viewer.add_image(noisy, name="it's")
    widget = dock("Denoise")
    widget.form.strength.value = 1.35
    press(widget, "Denoise")
    result = viewer.layers[-1]
    press(widget, "Copy as Python")
    scope = {"viewer": viewer}
    exec(QApplication.clipboard().text(), scope)
    np.testing.assert_array_equal(scope["result"].data, result.data)

    answer(tmp_path / "s.json")
    press(widget, "Save settings...")
    assert ftv.load_settings(tmp_path / "s.json") == ftv.Settings(strength=1.35)
    widget.keeping.mode.value = "Exactly these values"
    press(widget, "Save settings...")
    widget.form.strength.value = 3
    press(widget, "Load settings...")
    viewer.add_image(noisy * 2)
    press(widget, "Denoise")
    assert viewer.layers[-1].metadata["settings"] == result.metadata["settings"]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_saving_a_lazy_result(name, viewer, dock, press, answer, noisy, tmp_path):
    stack = da.from_array(noisy.reshape(8, 64, 128))
    viewer.add_image(
        stack, scale=(2, 0.25, 0.25), units=("s", "um", "um"), axis_labels=("t", "y", "x")
    )
    widget = dock("Denoise")
    press(widget, "Denoise")
    answer(tmp_path / name)
    press(widget, "Save result...")
    (saved,) = read(tmp_path / name)
    assert (saved.axes, saved.steps["T"], saved.steps["X"], saved.units["X"]) == (
        "TYX",
        2,
        0.25,
        "micrometer",
    )
    np.testing.assert_array_equal(saved.data, viewer.layers[-1].data)


def test_saving_never_replaces_the_source_file(
    viewer, dock, press, answer, notices, noisy, tmp_path
):
    tifffile.imwrite(tmp_path / "raw.tif", noisy)
    (source,) = viewer.open(tmp_path / "raw.tif", plugin="napari")
    widget = dock("Denoise")
    press(widget, "Denoise")
    viewer.layers.remove(source)
    answer(tmp_path / "raw.tif")
    press(widget, "Save result...")
    assert "would change an input" in notices[0]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "raw.tif"), noisy)
