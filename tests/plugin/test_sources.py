"""Every button acts on the source in the Image box, or on its result."""

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read


def test_saving_takes_the_selected_sources_result(viewer, channels, dock, press, answer, tmp_path):
    widget = dock("Denoise")
    widget.all_selected.value = True
    press(widget, "Denoise 2 layers")
    widget.files.mode.value = "Exactly these values"
    for source in channels:
        result = viewer.layers[f"{source.name} denoised"]
        viewer.layers.selection.active = source
        assert (widget.layer.value, widget.results.result.value) == (source, result)
        answer(tmp_path / "out.tif")
        press(widget, "Save result...")
        np.testing.assert_array_equal(read(tmp_path / "out.tif")[0].data, result.data)
        assert result.name in widget.status.value
        answer(tmp_path / "s.json")
        press(widget, "Save settings...")
        own_choice = ftv.load_settings(tmp_path / "s.json").choices[channels.index(source)]
        assert (own_choice,) == result.metadata["settings"].choices
        press(widget, "Residual")
        assert viewer.layers[-1].name == f"{result.name} residual"


def test_a_source_without_a_result_borrows_none(channels, quick, press):
    widget = quick()
    press(widget, "Denoise")
    widget.layer.value = channels[1]
    box = widget.results
    assert not any(x.native.isVisible() for x in (box.save, box.save_all, *box.maps.values()))
    widget.layer.value = channels[0]
    assert not box.save_all.enabled and "cells layer 1 has no result" in box.save_all.tooltip


def test_a_second_click_starts_from_the_sources_again(viewer, channels, quick, press, names):
    widget = quick()
    widget.all_selected.value = True
    widget.layer.value = channels[1]
    press(widget, "Denoise 2 layers")
    press(widget, "Denoise 2 layers")
    viewer.layers.select_all()
    press(widget, "Denoise 2 layers")
    assert names() == [f"cells layer {k}{end}" for k in (0, 1) for end in ("", " denoised")]
    assert widget.layer.value is channels[1]
    np.testing.assert_array_equal(viewer.layers[3].data, ftv.denoise(channels[1].data, weight=20))


def test_add_noise_twice_starts_from_the_clean_layer(viewer, dock, press, names, small):
    viewer.add_image(small, name="a", blending="additive")
    widget = dock("Add noise")
    for widget.sigma.value in (10, 30):
        press(widget, "Add noise")
    assert names() == ["a", "a noisy", "a noisy (read 30, gain 0, seed 0)"]
    assert names(only_visible=True) == names()[-1:]
    np.testing.assert_array_equal(viewer.layers[-1].data, ftv.add_noise(small, 30, seed=0))


@pytest.mark.parametrize("widget_first", [True, False])
def test_the_truth_is_never_denoised(widget_first, viewer, quick, press, names, noisy, picture):
    widget = quick() if widget_first else None
    frame = viewer.add_image(noisy[:64, :64], name="frame")
    truth = viewer.add_image(picture[:64, :64], name="truth")
    widget = widget or quick()
    widget.reference.value = truth
    assert (widget.layer.value, widget.reference.value) == (frame, truth)
    viewer.layers.selection.active = truth
    press(widget, "Denoise")
    widget.all_selected.value = True
    viewer.layers.select_all()
    press(widget, "Denoise")
    assert names() == ["frame", "frame denoised", "truth"]
    assert "psnr" in viewer.layers[1].metadata["metrics"]


def test_an_image_is_not_its_own_reference(viewer, quick, notices, small):
    layer, widget = viewer.add_image(small), quick()
    widget.reference.value = layer
    assert widget.reference.value is None and "its own reference" in notices[0]


@pytest.mark.parametrize("name", ["Boundary regularization", "Denoise"])
def test_a_widget_opened_after_add_noise_starts_on_the_copy(name, viewer, dock, press, small):
    clean = viewer.add_image(small)
    press(dock("Add noise"), "Add noise")
    widget = dock(name)
    assert (widget.layer.value, widget.reference.value) == (viewer.layers[-1], clean)


def test_the_boxes_hold_on_through_renaming_and_removal(viewer, quick, small):
    first, second, third = (viewer.add_image(small + k, name=f"{k}") for k in range(3))
    widget = quick()
    widget.layer.value, widget.reference.value = first, second
    first.name, second.name = "a long name, " * 9 + "first", "none"
    assert (widget.layer.value, widget.reference.value) == (first, second)
    assert widget.layer.current_choice.endswith("first")
    viewer.layers.remove(second)
    assert (widget.layer.value, widget.reference.value) == (first, None)
    viewer.layers.remove(first)
    assert widget.layer.value is third


def test_what_the_user_kept_is_never_replaced(viewer, quick, press, duplicate, names, small):
    source, widget = viewer.add_image(small, name="a"), quick()
    press(widget, "Denoise")
    result = viewer.layers[1]
    duplicate(result)
    if hasattr(result, "locked"):
        result.locked = True
    else:  # an earlier napari has no locks
        widget.keep_earlier.value = True
    widget.layer.value = source
    press(widget, "Denoise")
    assert result in viewer.layers and "a denoised copy" in names() and len(names()) == 4
    widget.keep_earlier.value = False
    widget.results.result.value.name = "mine"
    press(widget, "Denoise")
    assert widget.results.result.value.name == "mine" and len(names()) == 4
