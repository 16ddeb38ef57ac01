"""What was taken out besides noise is told, shown and saved."""

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read


@pytest.fixture
def plain(picture):
    return ftv.add_noise(picture[:96, :96] + 200, 10, seed=0)


@pytest.fixture
def hot(plain):
    image = plain.copy()
    image[40, 50] += 3000
    return image


@pytest.fixture
def map_of(viewer, dock, press):
    """Denoise the top layer with these controls set, click Repairs and return the widget."""

    def run(**controls):
        widget = dock("Denoise")
        for name, value in controls.items():
            getattr(widget, name).value = value
        press(widget, "Denoise")
        press(widget, "Repairs")
        return widget

    return run


def test_repairs_are_told_for_the_preview_and_the_result(viewer, dock, press, until, hot):
    viewer.add_image(hot)
    widget = dock("Denoise")
    box = widget.results
    widget.preview.box.value = True
    until(lambda: box.repairs.value)
    assert box.repairs.value == "\n".join(viewer.layers[-1].metadata["repairs"])
    widget.preview.switch_off()
    assert box.repairs.native.isHidden()
    press(widget, "Denoise")
    (told,) = viewer.layers[-1].metadata["repairs"]
    assert (told,) == ftv.solve(hot).repairs and box.repairs.value == told
    assert box.repairs.native.isVisible() and box.cautions.native.isHidden()


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_the_map_shows_stripes_and_a_hot_pixel(output, viewer, map_of, hot, rng):
    stripes = rng.normal(0, 8, 96)
    hot[70, 70] = np.inf
    viewer.add_image(hot + stripes, name="a")
    map_of(output=output)
    shown = viewer.layers["a denoised repairs"]
    taken, (low, high) = np.asarray(shown.data), shown.contrast_limits
    assert shown.visible and isinstance(shown.data, np.ndarray) == (output == "memory")
    assert taken[40, 50] == pytest.approx(3000, abs=60)
    assert np.corrcoef(taken[0], stripes)[0, 1] > 0.7
    assert low == -high and 0.2 * high < taken[0].std() < 0.6 * high


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_the_map_of_a_part_of_a_colour_image(output, viewer, map_of, hot, plain):
    viewer.add_image(np.stack([plain[::-1], hot, plain.T], -1), rgb=True, name="a")
    viewer.add_shapes([[[29.5, 19.5], [69.5, 79.5]]], shape_type="rectangle")
    map_of(output=output, part="Box round shapes")
    result, shown = viewer.layers[1:3]
    taken = np.asarray(shown.data)
    assert taken.shape == (40, 60) and np.argwhere(taken).tolist() == [[10, 30]]
    assert taken[10, 30] > shown.contrast_limits[1] > 0
    np.testing.assert_allclose(shown.extent.world, result.extent.world)


def test_with_nothing_repaired_the_widget_says_so(viewer, map_of, press, plain, notices):
    source = viewer.add_image(plain, name="a")
    widget = map_of()
    assert widget.status.value.startswith("Nothing was repaired in a denoised")
    assert len(viewer.layers) == 2 and widget.results.repairs.native.isHidden()
    map_of(output="lazy")
    assert "may be blank" in widget.status.value and not np.asarray(viewer.layers[2].data).any()
    widget.form.update({"weight": 10})
    map_of()
    assert "Nothing was repaired" in widget.status.value and len(viewer.layers) == 2
    assert not notices
    source.data = plain[:50]
    press(widget, "Repairs")
    assert "removed or changed" in notices[0]


def test_a_periodic_pattern_is_kept_unless_it_is_to_go(viewer, dock, press, plain):
    y, x = np.indices(plain.shape)
    wave = np.sin(0.9 * x + 0.5 * y)
    viewer.add_image(plain + 15 * wave)
    widget, heights = dock("Denoise"), []
    for widget.form.controls["periodic"].value in ("keep", "remove"):
        press(widget, "Denoise")
        heights.append(2 * np.mean((viewer.layers[1].data - plain) * wave))
    press(widget, "Repairs")
    assert heights == pytest.approx([15, 0], abs=3) and widget.results.repairs.value
    assert np.corrcoef(viewer.layers[2].data.ravel(), wave.ravel())[0, 1] > 0.7


def test_the_no_data_control(dock):
    form = dock("Denoise").form
    for text, value in (("none", None), ("0", 0), ("-1.5", -1.5), ("", "auto")):
        form.controls["nodata"].value = text
        assert form.read().nodata == value
        form.load(ftv.Settings(nodata=value))
        assert form.read() == ftv.Settings(nodata=value)
        assert ("No-data value" in form.summary.value) == (value != "auto")


@pytest.mark.parametrize(("padding", "typed"), [(0, "auto"), (-7, "-7")])
def test_padding_counts_in_no_metric(padding, typed, viewer, dock, press, plain, picture):
    truth, widget, metrics = viewer.add_image(picture[:96, :96] + 200), dock("Denoise"), []
    widget.form.controls["nodata"].value = typed
    for value in (np.nan, padding):
        image = plain.copy()
        image[:, :40] = value
        viewer.add_image(image)
        widget.reference.value = truth
        press(widget, "Denoise")
        result = widget.results.result.value
        np.testing.assert_array_equal(result.data[:, :40], image[:, :40])
        metrics.append([result.metadata["metrics"][k] for k in ("removed_rms", "psnr", "ssim")])
    assert metrics[1] == pytest.approx(metrics[0], rel=0.03)


def test_saved_files_carry_notes_and_repairs(
    viewer, dock, press, answer, split, hot, plain, tmp_path
):
    first, _ = split(viewer.add_image(np.stack([hot, plain]), name="a"))
    widget = dock("Denoise")
    widget.form.update({"max_iter": 1})
    widget.all_selected.value = True
    press(widget, "Denoise 2 layers")
    widget.layer.value = first
    notes, (repair,) = (viewer.layers[1].metadata[key] for key in ("notes", "repairs"))
    assert "max_iter=1" in notes[-1] and widget.results.repairs.value == f"{first.name}: {repair}"
    for button, told in {
        "result": (notes[-1], repair),
        "all channels": (f"Channels 0, 1: {notes[-1]}", f"Channel 0: {repair}"),
    }.items():
        answer(path := tmp_path / f"{button}.tif")
        press(widget, f"Save {button}...")
        record = read(path)[0].record
        assert (record["notes"][-1], *record["repairs"]) == told
