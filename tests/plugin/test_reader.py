"""From a microscope's file to a saved result, and back."""

import sys

import dask.array as da
import napari
import numpy as np
import pytest
import tifffile
from napari.layers import Image
from npe2 import PluginManager
from qtpy.QtWidgets import QFileDialog

import napari_fractional_tv as ftv
from napari_fractional_tv.formats import dispatch, pyramids
from napari_fractional_tv.formats.series import DamagedError, FileError, Series
from napari_fractional_tv.plugin import opening
from napari_fractional_tv.plugin.layers.channels import channel_name
from napari_fractional_tv.plugin.layers.colormaps import table_of
from napari_fractional_tv.plugin.layers.geometry import axes_hint
from napari_fractional_tv.plugin.opening import read_layers
from napari_fractional_tv.plugin.reader import get_reader
from napari_fractional_tv.support.work import finish

#: Scenes, channels, axes, and the pixel and the Z step in um, as their sources give them.
INSTRUMENTS = {
    "181003_multi_pos_time_course_1_MMStack.ome.tif": (2, 1, "TYX", 5.2304, None),
    "companion/multifile.companion.ome": (1, 1, "ZYX", None, None),
    "prairie/TSeries-camp-005_Cycle00001_Ch1_000001.ome.tif": (3, 2, "TYX", 4.0530, None),
    "metamorph.tif": (1, 1, "YX", 0.645, None),
    "cluster.nd2": (1, 2, "TZYX", 0.1678, 0.5),
    "two_scenes.czi": (2, 1, "ZYX", 0.19564, 0.3),
    "spectral.lsm": (1, 28, "YX", 0.14643, None),
    "mosaic.czi": (1, 1, "YX", 1.0833, None),
    "xz.lif": (3, 2, "TYX", 0.14028, None),
    "volume.mrc": (1, 1, "ZYX", 11.4e-4, 11.4e-4),
    "imagej_lut_cyx.tif": (1, 2, "YX", None, None),
    "imagej_no_count_movie.tif": (1, 1, "zYX", None, None),
    "imagej_plane_of_a_stack.tif": (1, 1, "YX", None, None),
}


def microns(layer, letter):
    if (k := axes_hint(layer).find(letter)) >= 0 and layer.units[k].is_compatible_with("um"):
        return pytest.approx((layer.scale[k] * layer.units[k]).to("um").magnitude, rel=1e-4)
    return None


def assert_alike(back, saved):
    assert [axes_hint(x) for x in back] == [axes_hint(x) for x in saved]
    for one, other in zip(back, saved, strict=True):
        np.testing.assert_array_equal(one.data, other.data)
        np.testing.assert_allclose(one.scale, other.scale, rtol=1e-5)
        np.testing.assert_allclose(one.contrast_limits, other.contrast_limits, rtol=1e-5)
        np.testing.assert_allclose(table_of(one.colormap), table_of(other.colormap), atol=2)
        assert (one.units, one.gamma, one.rgb) == (other.units, other.gamma, other.rgb)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_instruments_open_and_come_back(
    name, viewer, opened, quick, press, answer, shared, tmp_path
):
    sources = opened(shared / "instruments" / name)
    first, count = sources[0], len(sources)
    found = (len(first.metadata["scenes"]), count, axes_hint(first))
    assert (*found, microns(first, "X"), microns(first, "Z")) == INSTRUMENTS[name]
    widget = quick()
    press(widget, widget.run.text)
    results = list(viewer.layers[1::2])
    assert len(results) == count and sum(x.visible for x in results) == (count if count < 8 else 1)
    answer(path := tmp_path / "saved.tif")
    press(widget, "Save all channels..." if count > 1 else "Save result...")
    back = [Image(data, **options) for data, options, _ in get_reader(str(path))(path)]
    assert_alike(back, results)
    assert [x.name.split(" - ")[:-1] for x in back] == [x.name.split(" - ")[:-1] for x in sources]
    assert back[-1].metadata["settings"].weight == 20
    assert set(first.metadata["notes"]) <= set(back[0].metadata["notes"])


def test_a_dropped_vendor_file_needs_no_question(viewer, shared):
    viewer.window._qt_viewer._qt_open([str(shared / "instruments" / "cluster.nd2")], False)
    first, second = viewer.layers
    assert (first.name, second.name) == ("5-FAM/pH 9.0 - cluster", "FM 4-64/2% CHAPS - cluster")
    assert (first.colormap.name, second.colormap.name) == ("#78e90f", "red")
    assert second.blending == "additive" and second.axis_labels == tuple("TZYX")


def test_the_manifest_names_every_ending_that_is_offered(viewer):
    (reader,) = PluginManager.instance()["napari-fractional-tv"].contributions.readers
    for ending, kind in dispatch._SUFFIXES.items():
        claimed = any(ending.endswith(pattern[1:]) for pattern in reader.filename_patterns)
        assert claimed == (kind not in ("png", "jpeg")), ending


def test_errors_give_the_remedy(viewer, opened, tmp_path, monkeypatch):
    (path := tmp_path / "a.nd2").write_bytes(b"no image")
    with pytest.raises(ValueError, match=r"a\.nd2: It is damaged"):
        opened(path)
    monkeypatch.setitem(sys.modules, "nd2", None)
    with pytest.raises(Exception, match=r'pip install "napari-fractional-tv\[formats\]"'):
        viewer.window._qt_viewer._qt_open([str(path)], False)


def test_choosing_among_scenes(
    viewer, opened, quick, press, names, notices, tmp_path, small, monkeypatch
):
    scenes = [
        Series(
            data=small + k,
            axes="YX",
            name=name,
            steps={"X": k, "Y": k},
            units=dict.fromkeys("XY", "micrometer"),
        )
        for k, name in enumerate(("left", "<b>right"), 1)
    ]
    finish(dispatch.write(path := tmp_path / "a.ome.tif", scenes))
    opened(path)
    assert names() == ["a left"] and "2 scenes" in notices[0]
    widget = quick()
    press(widget, "Denoise")
    widget.scenes.list.value = 1
    assert names(only_visible=True) == [widget.source.name] == ["a <b>right"]
    np.testing.assert_array_equal(widget.source.data, small + 2)
    assert widget.source.scale.tolist() == [2, 2]
    widget.scenes.list.value = 0
    assert len(names()) == 3 and names(only_visible=True) == ["a left denoised"]
    monkeypatch.setattr(napari, "current_viewer", lambda: None)
    assert [options["visible"] for _, options, _ in read_layers(path)] == [True, False]


@pytest.mark.parametrize("name", ["a.ome.zarr", "own.ome.tif", "flat.ome.tif"])
def test_large_images_are_lazy_and_multiscale(name, opened, noisy, tmp_path, monkeypatch):
    image, path = np.tile(noisy[:16], (2, 1, 5)), tmp_path / name
    if name == "own.ome.tif":
        with tifffile.TiffWriter(path) as tif:
            tif.write(image, subifds=1, metadata={"axes": "CYX"})
            tif.write(0 * image[:, ::2, ::2], subfiletype=1)
    else:
        finish(dispatch.write(path, [Series(data=image, axes="CYX")]))
    monkeypatch.setattr(dispatch, "STREAM_ABOVE", 1000)
    monkeypatch.setattr(pyramids, "_LARGEST_SIDE", 1000)
    monkeypatch.setattr(pyramids, "_TOP_SIDE", 400)
    _, layer = opened(path)
    assert layer.multiscale and all(isinstance(level, da.Array) for level in layer.data)
    assert [level.shape for level in layer.data] == [(16, 1280), (8, 640), (4, 320)]
    np.testing.assert_array_equal(layer.data[0], image[1])
    means, picked = image[1].reshape(8, 2, 640, 2).mean(axis=(1, 3)), image[1, ::2, ::2]
    expected = {"a": means, "own": 0 * picked, "flat": picked}[name.split(".")[0]]
    np.testing.assert_allclose(layer.data[1], expected, atol=1e-3)


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".ome.zarr"])
def test_saving_selected_layers(ending, viewer, opened, quick, press, cells_file):
    first, _ = opened(cells_file)
    first.colormap, first.gamma = "viridis", 0.7
    widget = quick()
    widget.form.update({"max_iter": 1})
    press(widget, "Denoise 2 layers")
    results = list(viewer.layers[1::2])
    viewer.layers.move(3, 0)
    for layers, name in ((results, "both"), (results[:1], "one")):
        viewer.layers.selection = layers
        path = cells_file.with_name(name + ending)
        viewer.layers.save(str(path), selected=True, plugin="napari-fractional-tv")
        back = opened(path)
        assert_alike(back, layers)
        assert list(map(channel_name, back)) == ["DAPI", "GFP"][: len(layers)]
        for key in ("settings", "notes", "repairs"):
            assert back[0].metadata[key] == results[0].metadata[key]
    back[0].save(again := str(path.with_name("again.tif")), plugin="napari-fractional-tv")
    assert ftv.load_settings(again) == results[0].metadata["settings"]


@pytest.mark.parametrize(
    "image",
    [
        np.arange(4 * 9 * 8 * 3, dtype=np.uint8).reshape(4, 9, 8, 3),
        np.linspace(0, 255, 40 * 40 * 3, dtype=np.float32).reshape(40, 40, 3),
        np.arange(720.0).reshape(2, 3, 4, 5, 6),
        np.eye(8, dtype=bool),
        np.eye(8, dtype=np.int64),
    ],
)
def test_any_image_layer_can_be_saved(image, viewer, tmp_path):
    layer = viewer.add_image(image, colormap="green")
    (path,) = layer.save(str(tmp_path / "a"), plugin="napari-fractional-tv")
    np.testing.assert_array_equal(tifffile.imread(path), image)


def test_the_save_dialog_offers_it_and_keeps_a_scale_without_units(
    viewer, opened, small, tmp_path, monkeypatch
):
    def choose(*_, filter, **__):
        (ours,) = (kind for kind in filter.split(";;") if kind.startswith("Fractional TV with"))
        return str(tmp_path / "a.ome.tif"), ours

    result = ftv.denoise_layer(viewer, viewer.add_image(small, scale=(2, 3)), weight=20)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
    viewer.window._qt_viewer._save_layers_dialog(selected=True)
    assert_alike(opened(tmp_path / "a.ome.tif"), [result])


@pytest.mark.parametrize(
    "record", [{"settings": {"version": 99, "settings": {}}, "noise": []}, {"display": 3}]
)
def test_a_record_that_cannot_be_read_is_a_note(record, opened, small, tmp_path):
    finish(dispatch.write(tmp_path / "a.tif", [Series(data=small, axes="YX", record=record)]))
    (layer,) = opened(tmp_path / "a.tif")
    assert "cannot be read" in layer.metadata["notes"][0] and "settings" not in layer.metadata


@pytest.mark.parametrize("kind", [DamagedError, FileError])
def test_damage_is_known_by_its_class_and_not_by_its_words(kind, cells_file, monkeypatch):
    def refuse(*_, **__):
        raise kind("Any words.")

    monkeypatch.setattr(opening, "read", refuse)
    if kind is DamagedError:
        with pytest.raises(DamagedError, match=r"Cannot open cells\.tif: Any words"):
            opening.own_layers([cells_file])
    else:
        assert opening.own_layers([cells_file]) == []  # napari's reader may try
