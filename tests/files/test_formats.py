import errno
import logging
import shutil
import struct
import zlib

import imagecodecs
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.formats.readers import on_disk
from napari_fractional_tv.formats.readers.tiff_pages import page_region
from napari_fractional_tv.formats.writers import tiff as tiff_writer

#: These tests are about files, so most leave the slow choices out.
QUICK = {"weight": 5, "z_coupling": 0, "tol": 0.1}


@pytest.fixture
def stack(noisy):
    return (noisy.reshape(2, 2, 2, 64, 128) * 4 + 400).astype(np.uint16)


def run(source, target, **options):
    (outcome,) = ftv.denoise_files(source, target, **options)
    assert outcome.status == "done", outcome.message
    return target


def calibration(tif):
    page = tif.pages[0]
    found = {
        key: (tif.imagej_metadata or {}).get(key)
        for key in ("unit", "spacing", "finterval", "tunit", "Labels")
    }
    if tif.is_ome:
        images = tifffile.xml2dict(tif.ome_metadata)["OME"]["Image"]
        for k, image in enumerate(images if isinstance(images, list) else [images]):
            channels = image["Pixels"]["Channel"]
            found[k] = {
                key: v
                for key, v in image["Pixels"].items()
                if key.startswith(("Physical", "TimeInc"))
            }
            found[k]["names"] = [
                c.get("Name") for c in (channels if isinstance(channels, list) else [channels])
            ]
    if page.tags.valueof("XResolution", (0,))[0]:
        found["resolution"] = (*np.round(page.resolution, 6), page.resolutionunit)
    else:
        found["resolution"] = (1, 1, 1)
    return found


def assert_same_but_denoised(source, target, **options):
    with tifffile.TiffFile(source) as given, tifffile.TiffFile(target) as made:
        assert calibration(made) == calibration(given)
        for before, after in zip(given.series, made.series, strict=True):
            pixels, axes = before.asarray(), before.axes
            if before.keyframe.photometric == 3:
                pixels, axes = (
                    (before.keyframe.colormap.T[pixels] >> 8).astype(np.uint8),
                    axes + "S",
                )
            assert after.axes == axes
            expected = ftv.denoise(
                pixels, axes=None if set(axes) & set("IQ") else axes, dtype="same", **options
            )
            np.testing.assert_array_equal(after.asarray(), expected, strict=True)


OME = {
    "PhysicalSizeX": 110,
    "PhysicalSizeXUnit": "nm",
    "PhysicalSizeY": 0.11,
    "PhysicalSizeZ": 0.5,
    "TimeIncrement": 2.5,
    "Channel": {"Name": ["DAPI", "é <b>"]},
}
IMAGEJ = {"axes": "TZCYX", "unit": "um", "spacing": 0.5, "finterval": 2.5, "Labels": ["a", "b"] * 4}
KINDS = {
    "imagej": {"imagej": True, "byteorder": ">", "resolution": (8, 8), "metadata": IMAGEJ},
    "ome": {"ome": True, "metadata": {"axes": "TCZYX"} | OME, "compression": "lzw"},
    "big": {"bigtiff": True, "tile": (32, 32), "metadata": {"axes": "TCZYX"}, "resolution": (5, 6)},
}


@pytest.mark.parametrize("kind", KINDS)
def test_tiff_keeps_its_kind_and_calibration(kind, stack, tmp_path, either_way):
    tifffile.imwrite(tmp_path / "in.tif", stack, **KINDS[kind])
    target = run(tmp_path / "in.tif", tmp_path / "out.tif", **QUICK)
    assert_same_but_denoised(tmp_path / "in.tif", target, **QUICK)
    assert ftv.load_settings(target).weight == QUICK["weight"]
    assert read(target)[0].record["version"] == ftv.__version__


@pytest.mark.parametrize("kind", KINDS)
def test_outputs_above_the_classic_size_limit(kind, stack, tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_writer, "_CLASSIC_LIMIT", 1000)
    tifffile.imwrite(tmp_path / "in.tif", stack, **KINDS[kind])
    target = run(tmp_path / "in.tif", tmp_path / "out.tif", weight=0)
    with tifffile.TiffFile(target) as tif:
        assert len(tif.pages) == 1 if kind == "imagej" else tif.is_bigtiff
    np.testing.assert_array_equal(read(target, lazy=True)[0].data, stack)


def test_series_colour_and_palettes(noisy, tmp_path, rng, either_way):
    grey = np.clip(noisy[:48, :64], 0, 255).astype(np.uint8)
    with tifffile.TiffWriter(tmp_path / "in.tif") as tif:
        tif.write(grey, metadata={"axes": "YX"})
        tif.write(grey.reshape(24, 32, 4), photometric="rgb")
        tif.write(grey.reshape(3, 16, 64), photometric="rgb", planarconfig="separate")
        tif.write(grey, colormap=257 * rng.integers(0, 256, (3, 256), np.uint16))
    target = run(tmp_path / "in.tif", tmp_path / "out.tif", **QUICK)
    assert_same_but_denoised(tmp_path / "in.tif", target, **QUICK)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_through_ome_zarr_and_back(version, stack, tmp_path, either_way):
    tifffile.imwrite(tmp_path / "in.tif", stack, **KINDS["ome"])
    first = run(tmp_path / "in.tif", tmp_path / "a.zarr", format=f"ome-zarr-{version}", weight=0)
    second = run(first, tmp_path / "b.zarr", **QUICK)
    image = ngff_zarr.from_ngff_zarr(str(second), version=version, validate=True).images[0]
    assert list(image.dims) == list("tczyx")
    assert [image.scale[a] for a in "tzyx"] == [2.5, 0.5, 0.11, 110]
    assert [image.axes_units[a] for a in "tzx"] == ["second", "micrometer", "nanometer"]
    np.testing.assert_array_equal(
        image.data, ftv.denoise(stack, axes="TCZYX", dtype="same", **QUICK)
    )
    with tifffile.TiffFile(run(second, tmp_path / "c.tif", weight=0)) as tif:
        assert tif.imagej_metadata["Labels"][:2] == OME["Channel"]["Name"]
        assert (tif.imagej_metadata["unit"], tif.imagej_metadata["spacing"]) == ("nm", 500)
        np.testing.assert_array_equal(tif.asarray(), np.swapaxes(image.data, 1, 2))


def test_several_series_and_a_pyramid_in_ome_zarr(tmp_path, rng):
    wide = rng.integers(0, 200, (10, 2051), np.uint8)
    with tifffile.TiffWriter(tmp_path / "in.tif") as tif:
        tif.write(wide)
        tif.write(wide[:, :9])
    target = run(tmp_path / "in.tif", tmp_path / "out.zarr", weight=0)
    assert [one.data.shape for one in read(target)] == [(10, 2051), (10, 9)]
    means = wide[:, :2050].reshape(5, 2, 1025, 2).mean(axis=(1, 3))
    np.testing.assert_array_equal(zarr.open_group(target)["0/1"], means.round())


def test_sixteen_bit_colour_png(noisy, tmp_path):
    image = (noisy[:192].reshape(128, 128, 3) * 100 + 20000).astype(np.uint16)
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(image))
    target = run(tmp_path / "in.png", tmp_path / "out.png")
    np.testing.assert_array_equal(
        imagecodecs.png_decode(target.read_bytes()), ftv.denoise(image, dtype="same")
    )
    assert len(ftv.load_settings(target).choices) == 3


def test_every_real_file(shared, tmp_path):
    outcomes = ftv.denoise_files([shared / "formats", shared / "stacks"], tmp_path, **QUICK)
    assert len(outcomes) == sum(
        len(list((shared / name).iterdir())) for name in ("formats", "stacks")
    )
    for one in outcomes:
        assert one.status == "done", one.message
        if one.input.suffix == ".zarr":
            given, made = (ngff_zarr.from_ngff_zarr(str(p)).images for p in (one.input, one.output))
            assert [(i.dims, i.scale, i.axes_units, i.data.shape) for i in made] == [
                (i.dims, i.scale, i.axes_units, i.data.shape) for i in given
            ]
            np.testing.assert_array_equal(
                made[0].data,
                ftv.denoise(given[0].data.compute(), axes="TCZYX", dtype="same", **QUICK),
            )
            assert (one.output / "labels" / "embryo").is_dir()
        elif one.input.suffix == ".png":
            given, made = (imagecodecs.png_decode(p.read_bytes()) for p in (one.input, one.output))
            np.testing.assert_array_equal(made, ftv.denoise(given, dtype="same", **QUICK))
        else:
            assert_same_but_denoised(one.input, one.output, **QUICK)


@pytest.mark.parametrize("kind", [*KINDS, "pages", "png"])
@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9])
def test_truncated_files_fail_in_one_line(kind, share, stack, tmp_path, failure):
    path = tmp_path / ("in.png" if kind == "png" else "in.tif")
    if kind == "png":
        path.write_bytes(imagecodecs.png_encode(stack[0, 0, 0]))
    elif kind == "pages":
        for plane in stack.reshape(8, 64, 128):
            tifffile.imwrite(path, plane, append=True, metadata=None)
    else:
        tifffile.imwrite(path, stack, **KINDS[kind])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "damaged" in failure(path)


@pytest.mark.parametrize("side", [200_000, 2_000_000_000])
def test_absurd_headers(side, tmp_path, failure):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((8, 8), np.uint8), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tif:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tif.pages[0].tags[name].overwrite(side, dtype=4)
    png = bytearray(imagecodecs.png_encode(np.zeros((8, 8), np.uint8)))
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    for name in ("a.tif", "a.png"):
        assert "claims" in failure(tmp_path / name)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (AttributeError("no attribute 'x'"), f"tifffile {tifffile.__version__} failed on it"),
        (ValueError("zarr 3.1.0 < 3 is not supported"), "upgrade tifffile"),
        (OSError(errno.EIO, "Input/output error"), "Check its disk"),
        (MemoryError(), "more memory than is free"),
    ],
)
def test_a_librarys_error_is_not_called_damage(
    error, words, planes, tmp_path, monkeypatch, failure
):
    def fail(*_, **__):
        raise error

    tifffile.imwrite(tmp_path / "a.tif", planes(8, 9))
    monkeypatch.setattr(tifffile.TiffPages, "__init__", fail)
    message = failure(tmp_path / "a.tif")
    assert words in message and "damaged" not in message


def test_damage_is_found_with_tifffiles_log_switched_off(planes, tmp_path, monkeypatch, failure):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    for plane in planes(120, 2, 2):
        tifffile.imwrite(path := tmp_path / "a.tif", plane, append=True, metadata=None)
    with tifffile.TiffFile(path) as tif:
        first, last, link = tif.pages[0].offset, tif.pages[-1].offset, tif.pages.next_page_offset
    whole = path.read_bytes()
    path.write_bytes(whole[:last])
    assert "runs past its end" in failure(path)
    path.write_bytes(whole[:link] + struct.pack("=I", first) + whole[link + 4 :])
    assert "circle" in failure(path)


@pytest.mark.parametrize(
    "options",
    [
        {"rowsperstrip": 7, "compression": "lzw", "predictor": True},
        {"tile": (16, 32), "compression": "zlib", "planarconfig": "separate", "byteorder": ">"},
        {"tile": (16, 16), "compression": "jpeg"},
        {"planarconfig": "separate", "byteorder": ">"},
    ],
)
def test_any_part_of_a_large_page_is_read(options, planes, tmp_path, monkeypatch):
    monkeypatch.setattr(on_disk, "LARGEST_PIECE", 100)
    pixels = (
        planes(2, 3, 40, 50) if "planarconfig" in options else planes(2, 40, 50, 3).astype("u1")
    )
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, photometric="rgb", **options)
    with tifffile.TiffFile(path) as tif:
        region = tuple(slice(n // 3, n - n // 5) for n in tif.pages[1].shape)
        whole = tif.asarray()
        np.testing.assert_array_equal(page_region(tif.pages[1], region), whole[1][region])
    np.testing.assert_array_equal(read(path)[0].data, whole)


def test_room_is_asked_for_the_outputs_type(planes, tmp_path, monkeypatch, convert, failure):
    tifffile.imwrite(source := tmp_path / "a.tif", planes(100, 100))
    usage = shutil.disk_usage(tmp_path)._replace(free=30_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert convert(source).output.exists()
    assert "No space left" in failure(source, dtype="float32")


def test_a_full_disk_leaves_nothing(stack, tmp_path, monkeypatch, failure):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    tifffile.imwrite(tmp_path / "in.tif", stack, **KINDS["imagej"])
    monkeypatch.setattr(tiff_writer, "store", full)
    assert "No space left for out.tif" in failure(tmp_path / "in.tif", "out/out.tif")


@pytest.mark.parametrize(("metadata", "hint"), [(None, "zYX"), ({"axes": "ZYX"}, "ZYX")])
def test_a_guessed_axis_is_told_from_a_labelled_one(metadata, hint, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((6, 8, 8), np.uint8), metadata=metadata)
    (one,) = read(tmp_path / "a.tif")
    assert (one.axes, one.hint) == ("ZYX", hint)
