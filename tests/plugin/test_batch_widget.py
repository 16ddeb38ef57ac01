import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QLineEdit

import napari_fractional_tv as ftv


@pytest.fixture
def widget(dock, tmp_path):
    (tmp_path / "in").mkdir()
    ftv.save_settings(tmp_path / "quick.json", ftv.Settings(weight=0))
    widget = dock("Batch")
    widget.input.value, widget.output.value = tmp_path / "in", tmp_path / "out"
    widget.settings.value = tmp_path / "quick.json"
    return widget


def test_the_denoise_widgets_axes_are_not_taken_over(
    viewer, dock, widget, press, qtbot, noisy, tmp_path
):
    viewer.add_image(noisy.reshape(8, 32, 256))
    edits = dock("Denoise").native.findChildren(QLineEdit)
    (axes,) = (edit for edit in edits if "letter for each axis" in edit.toolTip())
    axes.selectAll()
    qtbot.keyClicks(axes, "TYX")
    tifffile.imwrite(tmp_path / "in" / "a.tif", noisy[:32, :32])
    widget.settings.line_edit.value = ""
    press(widget, "Run batch")
    assert (axes.text(), widget.status.value) == ("TYX", "1 done, 0 skipped, 0 failed")


def test_numbered_files_with_its_own_axes(widget, press, noisy, tmp_path):
    for number in (1, 2, 4):
        tifffile.imwrite(tmp_path / "in" / f"a{number}.tif", noisy[:32])
    widget.stack.value, widget.axes.value = True, "tyx"
    press(widget, "Run batch")
    with tifffile.TiffFile(tmp_path / "out" / "a1-4.tif") as tif:
        assert (tif.series[0].axes, tif.series[0].shape) == ("TYX", (3, 32, 256))
    assert "jump from 2 to 4" in widget.messages.native.toPlainText()
    assert widget.table.native.item(0, 1).text() == "done, with a note"


def test_repairs_are_listed(widget, press, small, tmp_path):
    small[30, 30] = 5000
    tifffile.imwrite(tmp_path / "in" / "a.tif", small)
    widget.settings.line_edit.value = ""
    press(widget, "Run batch")
    (repair,) = ftv.solve(small).repairs
    assert widget.messages.native.toPlainText() == f"a.tif: {repair}"
    assert widget.table.native.item(0, 1).text() == "done, with repairs"


def test_messages_can_be_read_on_a_small_screen(viewer, widget, press, qtbot, tmp_path):
    tifffile.imwrite(tmp_path / "in" / "a.tif", np.zeros((8, 8), np.uint8))
    for name in ("<b>b.oib", "c" * 90 + ".tif"):
        (tmp_path / "in" / name).write_text("no image")
    viewer.window.resize(1366, 768)
    try:
        press(widget, "Run batch")
        box = widget.messages.native
        qtbot.waitUntil(lambda: box.visibleRegion().contains(QPoint(box.width() - 5, 100)))
        assert box.width() > 280 and box.horizontalScrollBar().maximum() == 0
    finally:
        viewer.window.resize(1200, 800)
    assert box.toPlainText().startswith("Not read: 1 Olympus OIB (<b>b.oib).")
    assert "c.tif: It is damaged" in box.toPlainText()


def test_notes_name_controls_and_the_other_summary_is_told(widget, press, small, tmp_path):
    tifffile.imwrite(tmp_path / "in" / "a.tif", small)
    ftv.save_settings(tmp_path / "quick.json", ftv.Settings(weight=0, keep_flux=True))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fractional-tv-summary.csv").write_text("a table of another kind")
    press(widget, "Run batch")
    shown = widget.messages.native.toPlainText()
    assert shown.startswith("This run's rows are in fractional-tv-summary-2.csv")
    assert "Set Weight to auto under Advanced" in shown


def test_the_file_to_review_leads_the_table(widget, press, small, rng, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "in" / "a.tif", small)
    tifffile.imwrite(tmp_path / "in" / "b.tif", rng.normal(50, 20, small.shape))
    widget.settings.line_edit.value = ""
    press(widget, "Run batch")
    table = widget.table.to_dict("list")
    assert table["File"] == ["b.tif", "a.tif"] and widget.to_review.value.startswith("1 to")
    assert table["Review"][0].startswith("no specimen") and not table["Review"][1]
    assert float(table["Noise"][0]) == pytest.approx(20, rel=0.1)
    first = widget.outcome_at(0)
    assert (first.input, first.output) == (tmp_path / "in/b.tif", tmp_path / "out/b.tif")
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not opened.append(url))
    press(widget, "Open report")
    assert [url.toLocalFile() for url in opened] == [
        str(tmp_path / "out/fractional-tv-report.html")
    ]
