"""Axes and calibration stay with a layer."""

import numpy as np
import pytest
import tifffile
from napari.settings import get_settings

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.plugin.widgets.denoise import current_settings


@pytest.fixture
def stack(noisy):
    return noisy[:96, :64].reshape(6, 32, 32)


@pytest.fixture
def movie_file(noisy, tmp_path):
    """Two channels of five frames. No guess from the shape would give these axes."""
    pixels = noisy[:160, :64].reshape(2, 5, 32, 32)
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "TimeIncrement": 3}
    path = tmp_path / "movie.ome.tif"
    tifffile.imwrite(path, pixels, metadata={"axes": "CTYX", **sizes})
    return path


def test_typed_axes_stay_on_the_layer(viewer, quick, press, qtbot, stack):
    other, source = viewer.add_image(stack + 1), viewer.add_image(stack)
    widget = quick()
    qtbot.keyClicks(widget.axes.letters.native, "tyx")
    widget.axes.spacing.value = "2, 1, 1"
    viewer.layers.selection.active = other
    assert (widget.axes.letters.value, widget.axes.spacing.value) == ("", "")
    viewer.layers.selection.active = source
    source.scale = (3, 1, 1)
    viewer.window.remove_dock_widget(widget.native)
    widget = quick()
    assert (widget.axes.letters.value, widget.axes.spacing.value) == ("TYX", "2, 1, 1")
    assert current_settings(viewer) == ftv.Settings(weight=20)
    press(widget, "Denoise")
    np.testing.assert_array_equal(viewer.layers[2].data, ftv.denoise(stack, weight=20, axes="TYX"))
    source.axis_labels = ("z", "y", "x")
    assert widget.axes.letters.value == "ZYX"


def test_a_guess_is_shown_as_one_and_settled_by_a_click(viewer, quick, press, qtbot, noisy):
    viewer.add_image(noisy[:120, :128].reshape(3, 5, 32, 32))
    widget = quick()
    letters, buttons = widget.axes.letters, widget.axes.buttons

    def click(axis, letter):
        buttons[axis, letter].click()
        return [b.text() for b in buttons.values() if b.isChecked() or "?" in b.text()]

    assert (letters.value, letters.native.placeholderText()) == ("", "CZYX, a guess from the shape")
    assert click(1, "T") == click(1, "T") == ["Channels?", "Time"]
    assert click(0, "Z") == ["Depth", "Time"] and letters.value == "ZTYX"
    assert click(1, "Z") == ["Channels?", "Depth"]
    click(0, "T")
    press(widget, "Denoise")
    assert viewer.layers[1].metadata["settings"].axes == "TZYX"


def test_axes_reach_the_other_channels_and_selected_layers(viewer, quick, press, stack):
    apart = viewer.add_image(stack + 1, name="apart")
    first, second = viewer.add_image(np.stack([stack, stack[::-1]]), channel_axis=0, name="c")
    widget = quick()
    widget.axes.buttons[0, "T"].click()
    widget.layer.value = first
    assert widget.axes.letters.value == "TYX"
    viewer.layers.selection = [apart, first, second]
    widget.all_selected.value = True
    press(widget, "Denoise 3 layers")
    assert [layer.metadata["settings"].axes for layer in viewer.layers[1::2]] == ["TYX"] * 3


@pytest.mark.parametrize("way", ["widget open", "history", "located", "duplicated"])
def test_parts_and_copies_find_their_file(
    way, viewer, quick, press, answer, split, duplicate, movie_file, tmp_path, monkeypatch
):
    widget = quick() if way == "widget open" else None
    (opened,) = viewer.open(movie_file, plugin="napari")
    if way == "history":
        monkeypatch.setattr(get_settings().application, "open_history", [str(tmp_path)])
    if way == "duplicated":
        duplicate(opened)
    else:
        split(opened)
    widget = widget or quick()
    assert widget.axes.locate.native.isHidden() == (way != "located")
    if way == "located":
        answer(movie_file)
        press(widget, "Locate its file...")
    axes = "CTYX" if way == "duplicated" else "TYX"
    assert widget.axes.letters.value == axes
    press(widget, "Denoise")
    answer(tmp_path / "out.ome.tif")
    press(widget, "Save result...")
    (saved,) = read(tmp_path / "out.ome.tif")
    assert (saved.axes, saved.steps["X"], saved.steps["T"]) == (axes, 0.2, 3)


def test_a_namesake_with_other_pixels_is_not_the_file(
    viewer, quick, press, answer, split, notices, movie_file, monkeypatch
):
    monkeypatch.chdir(movie_file.parent)
    split(viewer.add_image(tifffile.imread(movie_file) + 1, name="movie.ome"))
    widget = quick()
    answer(movie_file)
    press(widget, "Locate its file...")
    assert "does not hold the pixels" in notices[0] and widget.axes.letters.value == ""
