"""napari hands the reader and the writer files and layers that have nothing to do with us."""

import os
import subprocess
import sys
import warnings

import dask.array as da
import napari
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.errors import MultipleReaderError
from napari.settings import get_settings

from napari_fractional_tv.formats.dispatch import read

OURS = "napari-fractional-tv"
STACK = np.arange(5 * 12 * 10, dtype=np.uint16).reshape(5, 12, 10)


def planes(folder):
    folder.mkdir()
    for k, plane in enumerate(STACK):
        tifffile.imwrite(folder / f"plane{k}.tif", plane)
    return sorted(folder.iterdir())


def bare_group(path):
    zarr.open_group(path, mode="w").create_array("0", data=STACK)


def two_sizes(path):
    for image in (STACK[0], STACK[1, :6, :5]):
        tifffile.imwrite(path, image, append=True, metadata=None)


PLAIN = {
    "pages.tif": lambda path: tifffile.imwrite(path, STACK, metadata=None),
    "shaped.TIFF": lambda path: tifffile.imwrite(path, STACK[None], compression="zlib"),
    "labels.tif": lambda path: tifffile.imwrite(path, STACK.astype(np.int32)),
    "big.btf": lambda path: tifffile.imwrite(path, STACK, bigtiff=True),
    "printed.tif": lambda path: tifffile.imwrite(path, STACK[0], resolution=(72, 72)),
    "two.tif": two_sizes,
    "array.zarr": lambda path: zarr.create_array(path, data=STACK),
    "group.zarr": bare_group,
    "folder": planes,
    "folder.tif": planes,
}


@pytest.mark.parametrize("name", PLAIN)
def test_what_we_add_nothing_to_opens_as_napari_opens_it(name, model, tmp_path):
    PLAIN[name](path := tmp_path / name)
    (expected,), (layer,) = ViewerModel().open(path), model.open(path, plugin=OURS)
    assert (type(layer), layer.name, layer.metadata) == (type(expected), expected.name, {})
    np.testing.assert_array_equal(layer.data, expected.data, strict=True)


def test_files_open_as_a_stack(model, tmp_path):
    (layer,) = model.open(planes(tmp_path / "planes"), stack=True, plugin=OURS)
    np.testing.assert_array_equal(layer.data, STACK)


def test_files_that_only_we_read_open_as_a_stack(model, tmp_path):
    mrcfile = pytest.importorskip("mrcfile")
    paths = [tmp_path / f"{k}.mrc" for k in range(3)]
    for path, image in zip(paths, (STACK[0], STACK[1], STACK[2, :6]), strict=True):
        mrcfile.write(path, image, voxel_size=2)
    singles = [model.open(path, plugin=OURS)[0] for path in paths[:2]]
    (layer,) = model.open(paths[:2], stack=True, plugin=OURS)
    np.testing.assert_array_equal(layer.data, [one.data for one in singles])
    assert layer.scale.tolist() == [1, *singles[0].scale] and layer.units[1:] == singles[0].units
    with pytest.raises(ValueError, match=r"2\.mrc: Its shape differs"):
        model.open(paths, stack=True, plugin=OURS)


def test_a_sound_file_that_we_refuse_is_left_to_napari(model, tmp_path):
    group = zarr.open_group(path := tmp_path / "crumbs.zarr", mode="w", zarr_format=2)
    group.create_array("0", shape=(2, 2600), chunks=(1, 1), dtype="u1", fill_value=7)
    group.attrs["multiscales"] = [{"datasets": [{"path": "0"}]}]
    with pytest.raises(ValueError, match="larger chunks"):
        read(path)
    (layer,) = model.open(path, plugin=OURS, visible=False, contrast_limits=(0, 9))
    assert layer.data.shape == (2, 2600)


@pytest.mark.parametrize("share", [0, 0.5, 0.9])
@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"compression": "zlib"}, {"imagej": True}, {"ome": True}],
    ids=str,
)
def test_a_truncated_tiff_gets_our_diagnosis(options, share, model, rng, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", rng.random((5, 64, 64), np.float32), **options)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ValueError, match=r"Cannot open a\.tif: .*damaged"):
        model.open(path, plugin=OURS)


def test_damaged_pixels_and_other_folders_are_explained(model, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK[0], compression="zlib")
    path.write_bytes(path.read_bytes()[:-60] + bytes(60))
    with pytest.raises(ValueError, match=r"Cannot open a\.tif: .*damaged"):
        model.open(path, plugin=OURS)
    (tmp_path / "empty").mkdir()
    with pytest.raises(ValueError, match=r"Cannot open empty: .*one at a time"):
        model.open(tmp_path / "empty", plugin=OURS)


def test_the_manuals_remedy_for_several_readers(model, cells_file, tmp_path, monkeypatch):
    planes(folder := tmp_path / "folder")
    PLAIN["pages.tif"](plain := tmp_path / "plain.tif")
    with pytest.raises(MultipleReaderError):
        model.open(plain, plugin=None)
    preferred = dict.fromkeys(["*.tif", "*.tiff", "*/"], OURS)
    monkeypatch.setattr(get_settings().plugins, "extension2reader", preferred)
    opened = [model.open(path, plugin=None) for path in (plain, folder, cells_file)]
    assert [len(layers) for layers in opened] == [1, 1, 2]


PLAIN_USE = """
import sys, numpy, tifffile
from napari.layers import Image
from napari_fractional_tv.plugin import reader, writer

writer.write_images("a.tif", [Image(numpy.ones((5, 8, 8))).as_layer_data_tuple()])
assert reader.get_reader("a.tif")("a.tif")[0][0].shape == (5, 8, 8)
print(*sys.modules)
"""


def test_a_plain_tiff_loads_none_of_our_readers_and_writers(tmp_path):
    loaded = subprocess.check_output([sys.executable, "-c", PLAIN_USE], text=True, cwd=tmp_path)
    assert "formats.dispatch" not in loaded and "plugin.reader" in loaded


LAYERS = {
    "plane": ((12, 10), "u2", {}),
    "double": ((2, 5, 12, 10), "f8", {"colormap": "viridis"}),
    "half": ((5, 12, 10), "f2", {"scale": (2, 1, 1)}),
    "long": ((5, 12, 10), "i8", {"scale": (2, 1, 1), "units": "um"}),
    "mask": ((5, 12, 10), "?", {"colormap": "red"}),
    "three planes": ((3, 12, 10), "u1", {}),
    "three columns": ((12, 10, 3), "u2", {"rgb": False, "colormap": "red"}),
    "colour": ((2, 40, 40, 3), "u1", {"rgb": True, "scale": (1, 2, 2)}),
    "single": ((1, 5, 1, 12, 10), "u2", {"colormap": "red"}),
    "guessed": ((2, 3, 5, 12, 10), "u2", {"scale": (1, 1, 2, 1, 1), "units": "um"}),
    "six axes": ((2, 2, 2, 2, 12, 10), "f4", {"colormap": "red"}),
    "channels first": ((2, 5, 12, 10), "u2", {"axis_labels": tuple("czyx")}),
    "channels last": ((12, 10, 2), "f4", {"axis_labels": tuple("yxc")}),
    "transposed": ((12, 10, 5), "u1", {"axis_labels": tuple("xyz")}),
}


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".zarr"])
@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.filterwarnings("ignore:The file (is|holds)")
def test_other_layers_are_saved_as_the_arrays_that_they_are(name, ending, model, rng, tmp_path):
    shape, dtype, options = LAYERS[name]
    image = rng.integers(0, 2 if dtype == "?" else 200, shape).astype(dtype)
    (path,) = model.add_image(image, **options).save(str(tmp_path / f"a{ending}"), plugin=OURS)
    if ending == ".zarr":
        node = zarr.open(path, mode="r")
        back = node if isinstance(node, zarr.Array) else node["0"]
    else:
        back = tifffile.imread(path)
    np.testing.assert_array_equal(back[...], image, strict=True)


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".zarr"])
@pytest.mark.parametrize("labels", ["tzyx", "czyx"])
def test_their_calibration_goes_along(labels, ending, model, tmp_path):
    lazy = da.stack([da.from_array(STACK)] * 2)
    place = {"scale": (1, 2, 0.25, 0.25), "units": ("s", "um", "um", "um")}
    layer = model.add_image(lazy, axis_labels=tuple(labels), **place)
    layer.save(str(path := tmp_path / f"a{ending}"), plugin=OURS)
    (saved,) = read(path)
    assert (saved.axes, saved.steps["Z"], saved.steps["X"]) == (labels.upper(), 2, 0.25)


def test_the_user_is_told_what_the_format_cannot_keep(model, tmp_path, monkeypatch):
    monkeypatch.setattr(napari, "current_viewer", lambda: None)
    layer = model.add_image(STACK.astype(np.int64), scale=(2, 0.25, 0.25), units="um")
    with pytest.warns(UserWarning, match="no calibration beyond the pixel size"):
        layer.save(str(tmp_path / "a.ome.tif"), plugin=OURS)
    (saved,) = read(tmp_path / "a.ome.tif")
    assert saved.step_in("X", "micrometer") == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("with_widget", [False, True])
def test_an_edited_layer_replaces_its_own_file(name, with_widget, viewer, dock, tmp_path):
    tifffile.imwrite(path := tmp_path / name, STACK)
    (layer,) = viewer.open(path)
    if with_widget:  # which notes each layer's file on it
        dock("Denoise")
    layer.data = STACK[:, ::-1] + 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert layer.save(str(path), plugin=OURS) == [str(path)]
    np.testing.assert_array_equal(tifffile.imread(path), layer.data, strict=True)


def test_a_store_is_not_replaced_while_a_layer_reads_it(model, tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", data=STACK)
    (layer,) = model.open(path)
    with pytest.raises(OSError, match="would change an input"):
        layer.save(str(path))
    layer.data = STACK + 1
    layer.save(str(path))
    np.testing.assert_array_equal(read(path)[0].data, STACK + 1)


def test_links_and_write_protection_are_respected(model, tmp_path, monkeypatch):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK)
    (link := tmp_path / "link.tif").symlink_to(path)
    layer = model.add_image(STACK + 1)
    layer.save(str(link), plugin=OURS)
    assert link.is_symlink() and tifffile.imread(path).min() == 1
    monkeypatch.setattr(os, "access", lambda *_: False)  # an administrator may write anything
    with pytest.raises(PermissionError, match="write-protected"):
        layer.save(str(path), plugin=OURS)
