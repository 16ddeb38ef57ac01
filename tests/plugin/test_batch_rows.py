"""From one approved image, over a batch and its review, to a file that is opened again."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QInputDialog

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.layers.ties import linked, role_of
from napari_fractional_tv.plugin.results.pairs import pairing_of
from napari_fractional_tv.plugin.widgets.settings_files import EXACT


@pytest.fixture
def batch(dock, tmp_path):
    (tmp_path / "raw").mkdir()
    ftv.save_settings(tmp_path / "settings.json", ftv.Settings(weight=20))
    widget = dock("Batch")
    widget.input.value, widget.output.value = tmp_path / "raw", tmp_path / "out"
    widget.settings.value = tmp_path / "settings.json"
    return widget


@pytest.fixture
def double_click(viewer, batch, qtbot, until):
    def on_row(row):
        table = batch.table.native
        place = table.visualItemRect(table.item(row, 0)).center()
        for click in (qtbot.mouseClick, qtbot.mouseDClick):
            click(table.viewport(), Qt.MouseButton.LeftButton, pos=place)
        until(lambda: not pairing_of(viewer).busy)

    return on_row


def pair_in(viewer):
    """Return the pixels of the selected result's source, and its own."""
    result = viewer.layers.selection.active
    return np.asarray(linked(viewer, result, "source").data), np.asarray(result.data)


def test_the_whole_walk(
    viewer, dock, batch, opened, press, answer, double_click, picture, rng, qtbot, notices, tmp_path
):
    for number in range(5):
        light = np.stack([picture[64:128, 64:128], picture[96:160, 32:96]]) + 300.0
        pixels = rng.normal(light, [[[6]], [[25]]]).round()
        if number == 3:
            pixels[0, 10:30, 10:30] = 4095
        path = tmp_path / "raw" / f"field{number}.tif"
        tifffile.imwrite(path, pixels.astype(np.uint16), imagej=True, metadata={"axes": "CYX"})

    denoise = dock("Denoise")
    opened(tmp_path / "raw" / "field0.tif")
    press(denoise, "Denoise 2 layers")
    approved = [layer.data for layer in viewer.layers if role_of(layer) == "result"]
    denoise.files.mode.value = EXACT
    answer(tmp_path / "approved.json")
    press(denoise, "Save settings...")
    viewer.layers.clear()

    batch.settings.value = tmp_path / "approved.json"
    press(batch, "Run batch")
    result = tifffile.imread(tmp_path / "out" / "field0.tif")
    np.testing.assert_allclose(result, approved, atol=0.6)
    assert result.dtype == np.uint16 and "keeps the pixel type" in batch.pixel_type.value
    table = batch.table.to_dict("list")
    assert table["File"][0] == "field3.tif"
    assert table["Review"][0].startswith("saturated in channel 0") and not any(table["Review"][1:])

    double_click(0)
    results = [layer for layer in viewer.layers if role_of(layer) == "result"]
    raw = [linked(viewer, layer, "source").data for layer in results]
    np.testing.assert_array_equal(raw, tifffile.imread(tmp_path / "raw" / "field3.tif"))
    for shown in (False, True):
        qtbot.keyClick(batch.table.native, Qt.Key.Key_N)
        assert [layer.visible for layer in results] == [shown, shown]
    assert "saturated" in denoise.results.cautions.value
    press(denoise, "Residual")
    maps = [layer for layer in viewer.layers if role_of(layer) == "map"]
    assert np.std(maps[-1].data) == pytest.approx(0.9, abs=0.2)
    assert not notices


def test_a_skipped_row_opens_once_and_n_needs_no_denoise_widget(
    viewer, batch, press, double_click, small, qtbot, tmp_path
):
    tifffile.imwrite(tmp_path / "raw" / "a.tif", small)
    press(batch, "Run batch")
    press(batch, "Run batch")
    assert batch.outcome_at(0).status == "skipped"
    double_click(0)
    double_click(0)
    _, result = viewer.layers
    qtbot.wait(20)  # the Denoise widget joins the docks
    assert not batch.table.native.visibleRegion().isEmpty()
    qtbot.keyClick(batch.table.native, Qt.Key.Key_N)
    assert not result.visible


def test_a_result_that_was_replaced_is_opened_anew(
    viewer, batch, press, double_click, small, tmp_path
):
    tifffile.imwrite(tmp_path / "raw" / "a.tif", small)
    batch.overwrite.value = True
    for weight in (5, 60):
        ftv.save_settings(tmp_path / "settings.json", ftv.Settings(weight=weight, dtype="float32"))
        press(batch, "Run batch")
        double_click(0)
        np.testing.assert_array_equal(pair_in(viewer)[1], tifffile.imread(tmp_path / "out/a.tif"))
    assert "float32" in batch.pixel_type.value


def test_rows_without_a_pair_say_why(viewer, batch, press, double_click, small, notices, tmp_path):
    (tmp_path / "raw" / "a.tif").write_text("no image")
    for name in ("b.tif", "c.tif"):
        tifffile.imwrite(tmp_path / "raw" / name, small)
    press(batch, "Run batch")
    (tmp_path / "raw" / "b.tif").unlink()
    (tmp_path / "out" / "c.tif").unlink()
    for row in range(3):
        double_click(row)
    failed, no_raw, no_result = sorted(notices, key=lambda text: text.split(".tif")[0][-1])
    assert "failed, so it has no result to open. It is damaged" in failed
    assert "The raw file b.tif is no longer" in no_raw
    assert "The result c.tif is no longer" in no_result and not viewer.layers


def test_numbered_files_open_as_one_stack(viewer, batch, press, double_click, noisy, tmp_path):
    planes = noisy[:96, :32].reshape(3, 32, 32)
    for number, plane in enumerate(planes):
        tifffile.imwrite(tmp_path / "raw" / f"a_z{number}.tif", plane)
    batch.stack.value = True
    press(batch, "Run batch")
    double_click(0)
    double_click(0)
    assert len(viewer.layers) == 2
    np.testing.assert_array_equal(pair_in(viewer)[0], planes)


def test_the_marked_image_of_a_file_is_offered(
    viewer, batch, press, double_click, small, monkeypatch, tmp_path
):
    scenes = [small, np.full_like(small, 7), small.T]
    with tifffile.TiffWriter(tmp_path / "raw" / "a.ome.tif") as file:
        for scene in scenes:
            file.write(scene)
    press(batch, "Run batch")
    monkeypatch.setattr(QInputDialog, "getInt", lambda *asked: (asked[3], True))
    double_click(0)
    np.testing.assert_array_equal(pair_in(viewer)[0], scenes[1])


def test_each_double_click_brings_its_own_pair_on_top(
    viewer, batch, press, double_click, small, tmp_path
):
    for name, pixels in (("a.tif", small), ("b.tif", small.T)):
        tifffile.imwrite(tmp_path / "raw" / name, pixels)
    press(batch, "Run batch")
    for row in (0, 1, 0):
        double_click(row)
        top = [layer for layer in viewer.layers if layer.visible][-1]
        np.testing.assert_array_equal(top.data, tifffile.imread(batch.outcome_at(row).output))
        assert top is viewer.layers.selection.active
