"""The maps that need no reference."""

import numpy as np
import pytest
from scipy import ndimage

import napari_fractional_tv as ftv
from napari_fractional_tv.plugin.results import lazy_view


def spots(*heights):
    """Return a plane for each height, with one spot in its middle."""
    y, x = np.mgrid[-32:32, -32:32]
    clean = 100 + np.multiply.outer(heights, np.exp(-(y**2 + x**2) / 4))
    return ftv.add_noise(clean, sigma=5, seed=0)


@pytest.mark.parametrize("output", ["memory", "lazy"])
def test_error_and_supported_are_those_of_assess(output, viewer, quick, press, names):
    image = spots(60, -60)
    viewer.add_image(image, name="a", axis_labels=tuple("cyx"))
    widget = quick()
    widget.output.value = output
    press(widget, "Denoise")
    expected = ftv.assess(image, weight=20, axes="CYX")

    press(widget, "Supported")
    outlines = np.asarray(viewer.layers[-1].data)
    for plane, proven, sign in zip(outlines, expected.supported, (1, -1), strict=True):
        assert proven[32, 32] and not plane[proven].any()
        np.testing.assert_array_equal(
            ndimage.binary_fill_holes(plane == sign), proven | (plane != 0)
        )
    press(widget, "Show before (N)")
    assert names(only_visible=True) == ["a", "a denoised supported"]
    press(widget, "Show after (N)")
    assert names(only_visible=True)[-2:] == ["a denoised", "a denoised supported"]

    press(widget, "Error")
    error = viewer.layers["a denoised estimated error"]
    np.testing.assert_allclose(error.data, expected.error, rtol=1e-4)
    assert "an estimate" in widget.status.value and error.colorbar.visible
    press(widget, "Denoise")
    assert names() == ["a", "a denoised"]


def test_an_empty_field_has_no_outlines(viewer, quick, press, names):
    viewer.add_image(spots(0)[0], name="a")
    widget = quick()
    press(widget, "Denoise")
    press(widget, "Supported")
    assert names() == ["a", "a denoised"] and "prove no feature" in widget.status.value


def test_lazy_outlines_wait_above_the_result(viewer, quick, press, on_canvas, names, monkeypatch):
    viewer.add_image(np.stack([spots(60)[0]] * 3, -1), name="a", rgb=True)
    widget = quick()
    widget.output.value = "lazy"
    press(widget, "Denoise")
    monkeypatch.setattr(lazy_view, "PATIENCE", 0)
    monkeypatch.setattr("napari_fractional_tv.plugin.compute.maps.slabs_behind", lambda *_: [])
    lazy = lazy_view.lazy_view_of(viewer)
    seen = []
    lazy.changed.connect(record := lambda: seen.append(viewer.layers[1].visible))
    press(widget, "Supported")
    on_canvas()
    lazy.changed.disconnect(record)
    assert seen and all(seen) and names(only_visible=True)[-1] == "a denoised supported"
    assert np.asarray(viewer.layers[-1].data).max() == 1


def test_each_channel_gets_a_map(viewer, opened, cells_file, quick, press):
    opened(cells_file)
    widget = quick()
    press(widget, "Denoise 2 layers")
    press(widget, "Residual")
    other, own = viewer.layers[-2:]
    assert own.name.startswith(widget.source.name) and own.visible and not other.visible
    other.visible = True
    assert not own.visible


@pytest.mark.parametrize("count", [1, 1 / 255])
def test_one_count_does_not_glare(count, viewer, quick, press):
    clean = np.repeat([[0.02, 20.0]], 32, axis=1).repeat(64, axis=0)
    photons = np.random.default_rng(0).poisson(clean)
    viewer.add_image(photons * count)
    widget = quick()
    widget.form.update({"weight": 20 * count, "noise": f"gain={0.2 * count}"})
    press(widget, "Denoise")
    press(widget, "Residual")
    single = viewer.layers[-1].data[:, :24][photons[:, :24] == 1]
    assert single.size > 10 and 0.3 < np.median(single) <= single.max() < 1.1
