"""Stores keep their layout, labels and description."""

import asyncio
import errno
import os
import shutil

import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from zarr.core.sync import sync

import napari_fractional_tv as ftv
from napari_fractional_tv.formats import dispatch
from napari_fractional_tv.formats.dispatch import read, write
from napari_fractional_tv.formats.series import FileError, Series
from napari_fractional_tv.pipeline import lazy
from napari_fractional_tv.support.work import finish

XML = (
    '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="Instrument:0">'
    '<Objective ID="Objective:0" LensNA="1.4"/></Instrument><Image ID="Image:0">'
    '<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" SizeZ="1" '
    'SizeC="1" SizeT="1"><MetadataOnly/></Pixels></Image></OME>'
)


def add_image(group, pixels, **attributes):
    group.create_array("0", data=pixels)
    axes = [{"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"[-pixels.ndim :]]
    scale = [{"type": "scale", "scale": [0.5] * pixels.ndim}]
    level = {"path": "0", "coordinateTransformations": scale}
    multiscales = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    group.attrs.update({"multiscales": multiscales} | attributes)


@pytest.fixture
def root(tmp_path):
    return zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)


def test_labels_survive_a_change_of_version(root, planes, tmp_path, convert):
    add_image(root, planes(8, 9), lab="notes", omero={"id": 7, "channels": []})
    root.create_group("labels", attributes={"labels": ["cells"]})
    add_image(
        root.create_group("labels/cells"),
        cells := planes(8, 9),
        **{"image-label": {"version": "0.4"}},
    )
    root.create_group("tables").create_array("names", shape=(2,), dtype=str)[:] = ["a", "é"]
    newer = convert(tmp_path / "in.zarr", "a.zarr", format="ome-zarr-0.5").output
    older = convert(newer, "b.zarr", format="ome-zarr-0.4").output
    for path, version in ((newer, "0.5"), (older, "0.4")):
        found = ngff_zarr.from_ngff_zarr(str(path / "labels" / "cells"), version=version)
        np.testing.assert_array_equal(found.images[0].data, cells)
        assert list(zarr.open_group(path)["tables/names"][:]) == ["a", "é"]
    assert zarr.open_group(newer)["labels"].attrs["ome"] == {"labels": ["cells"], "version": "0.5"}
    assert zarr.open_group(newer)["labels/cells/0"].metadata.dimension_names == ("y", "x")
    back = zarr.open_group(older)
    assert dict(back["labels/cells"].attrs) == dict(root["labels/cells"].attrs)
    assert (back.attrs["lab"], back.attrs["omero"]["id"]) == ("notes", 7)
    assert "labels" in convert(older, "c.tif").notes[0]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_collection_of_one_keeps_its_layout(version, root, planes, tmp_path, convert, ome_of):
    root.attrs["bioformats2raw.layout"] = 3
    root.create_group("OME", attributes={"series": ["0"]})
    (tmp_path / "in.zarr/OME/METADATA.ome.xml").write_text(XML)
    add_image(root.create_group("0"), pixels := planes(8, 9))
    target = convert(tmp_path / "in.zarr", format=f"ome-zarr-{version}").output
    made = zarr.open_group(target)
    assert made.attrs.get("ome", made.attrs)["bioformats2raw.layout"] == 3
    np.testing.assert_array_equal(made["0/0"], pixels)
    assert (target / "OME/METADATA.ome.xml").read_text() == XML
    ome = ome_of(convert(target, "a.ome.tif").output)
    assert (ome.instruments[0].objectives[0].lens_na, ome.images[0].pixels.physical_size_x) == (
        1.4,
        0.5,
    )


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_plate_is_done_well_by_well(version, root, planes, tmp_path, convert, either_way):
    wells = [{"path": path} for path in ("A/1", "B/2", "B/3")]
    root.attrs["plate"] = {"version": "0.4", "name": "screen", "wells": wells}
    fields = {"A/1/0": planes(8, 9), "A/1/1": planes(8, 9), "B/2/0": planes(10, 9)}
    for place, pixels in fields.items():
        add_image(root.create_group(place), pixels)
    for place, count in (("A/1", 2), ("B/2", 1)):
        root[place].attrs["well"] = {"images": [{"path": str(k)} for k in range(count)]}
    (tmp_path / "in.zarr/A/.zgroup").unlink()
    outcome = convert(tmp_path / "in.zarr", weight=50, format=f"ome-zarr-{version}")
    made = zarr.open_group(outcome.output)
    assert made.attrs.get("ome", made.attrs)["plate"]["wells"] == wells
    for place, pixels in fields.items():
        np.testing.assert_array_equal(
            made[f"{place}/0"], ftv.denoise(pixels, weight=50, dtype="same")
        )
    assert "B/3" in outcome.notes[0]
    with tifffile.TiffFile(convert(outcome.output, "a.ome.tif").output) as tif:
        assert [series.name.split()[0] for series in tif.series] == list(fields)


@pytest.mark.parametrize("wells", ["without attributes", "bare folders", "empty"])
def test_a_plate_whose_wells_list_no_images(wells, root, planes, tmp_path, convert, failure):
    root.attrs["plate"] = {"version": "0.4", "wells": [{"path": "A/1"}]}
    if wells == "empty":
        root.create_group("A/1")
        assert "such as A/1" in failure(tmp_path / "in.zarr")
        return
    fields = {place: planes(8, 9) for place in ("A/1/2", "A/1/10", "B/1/0")}  # B is not listed
    for place, pixels in fields.items():
        add_image(root.create_group(place), pixels)
    if wells == "bare folders":
        (tmp_path / "in.zarr/A/1/.zgroup").unlink()
    outcome = convert(tmp_path / "in.zarr")
    assert not outcome.notes and len(outcome.settings) == 3
    np.testing.assert_equal([one.data for one in read(outcome.output)], list(fields.values()))


@pytest.mark.parametrize("options", [{}, {"format": "ome-zarr-0.5"}, {"axes": "TYX"}])
def test_every_multiscale_is_done(options, root, planes, tmp_path, convert):
    add_image(root, first := planes(5, 8, 9))
    (given,) = root.attrs["multiscales"]
    level = given["datasets"][0]
    root.create_array("second/s0", data=(second := planes(5, 6, 7)))
    root.create_array("small", data=first[:, ::2, ::2])
    root.attrs["multiscales"] = [
        given,
        given | {"name": "another pyramid", "datasets": [level, level | {"path": "small"}]},
        given | {"name": "second", "datasets": [level | {"path": "second/s0"}]},
    ]
    options = options | {"weight": 50, "z_coupling": 0, "max_iter": 3, "tol": 1}
    outcome = convert(tmp_path / "in.zarr", **options)
    made = zarr.open_group(outcome.output)
    assert not outcome.notes and set(made) == {"0", "second"}
    for one, pixels in zip(read(outcome.output), (first, second), strict=True):
        expected = ftv.denoise(pixels, **outcome.settings[0])
        np.testing.assert_array_equal(one.data, expected)
    assert (
        ftv.denoise_files(tmp_path / "in.zarr", tmp_path / "out", **options)[0].status == "skipped"
    )


def test_an_array_that_is_no_image_is_named(root, planes, tmp_path, convert):
    add_image(root, planes(8, 9))
    root.create_array("extra/flat", data=(flat := planes(8, 9)))
    outcome = convert(tmp_path / "in.zarr", weight=50)
    assert "1 of its 2 arrays" in outcome.notes[0] and "extra/flat" in outcome.notes[0]
    np.testing.assert_array_equal(zarr.open_group(outcome.output)["extra/flat"], flat)


def version_six(path, pixels, version="0.6"):
    """Write CYX in micrometres, with a second coordinate system that is listed first."""
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": a, "type": "space", "unit": "micrometer"} for a in "yx"]
    steps = [{"type": "scale", "scale": [1, 0.5, 0.5]}]
    steps += [{"type": "translation", "translation": [0, 3, 4]}]
    placed = {"type": "sequence", "transformations": steps}
    placed |= {"input": {"path": "s0"}, "output": {"name": "own"}}
    moved = {"type": "scale", "scale": [1, 0.001, 0.001]}
    moved |= {"input": {"name": "own"}, "output": {"name": "stage"}}
    stage = [axis | {"unit": "millimeter"} if "unit" in axis else axis for axis in axes]
    multiscale = {
        "name": "cell",
        "coordinateSystems": [{"name": "stage", "axes": stage}, {"name": "own", "axes": axes}],
        "datasets": [{"path": "s0", "coordinateTransformations": [placed]}],
        "coordinateTransformations": [moved],
    }
    attributes = {"ome": {"version": version, "multiscales": [multiscale]}}
    zarr.create_group(path, attributes=attributes).create_array("s0", data=pixels)
    return attributes["ome"]


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
def test_version_six(version, planes, tmp_path, convert):
    given = version_six(tmp_path / "in.zarr", pixels := planes(5, 8, 9))
    version_six(tmp_path / "in.zarr/labels/cells", pixels)
    zarr.create_group(tmp_path / "in.zarr/labels", attributes={"ome": {"labels": ["cells"]}})
    (one,) = read(tmp_path / "in.zarr")
    assert (one.hint, one.steps, one.units["X"]) == ("CYX", {"Y": 0.5, "X": 0.5}, "micrometer")
    outcome = convert(
        tmp_path / "in.zarr", format=None if version == "0.6" else f"ome-zarr-{version}"
    )
    if version == "0.6":
        assert zarr.open_group(outcome.output).attrs["ome"] == given and not outcome.notes
        return
    assert "coordinate transformations" in outcome.notes[0]
    for path in (outcome.output, outcome.output / "labels/cells"):
        (image,) = ngff_zarr.from_ngff_zarr(str(path), version=version, validate=True).images
        assert (list(image.dims), image.scale["x"], image.translation["x"]) == (list("cyx"), 0.5, 4)
        np.testing.assert_array_equal(image.data, pixels)


@pytest.mark.parametrize("version", ["0.7", "0.10.dev1", "1.0"])
def test_a_newer_version_is_refused_by_its_number(version, planes, tmp_path, failure):
    version_six(tmp_path / "in.zarr", planes(2, 8, 9), version)
    assert f"It is OME-Zarr {version}," in failure(tmp_path / "in.zarr")


def test_axes_that_are_not_stated_are_a_guess(root, planes, tmp_path):
    root.create_array("0", data=planes(2, 8, 9))
    root.attrs["multiscales"] = [{"datasets": [{"path": "0"}]}]
    assert read(tmp_path / "in.zarr")[0].hint == "cYX"


@pytest.mark.parametrize("place", ["0", "labels/cells/0"])
def test_chunks_of_one_pixel_are_refused(place, root, planes, tmp_path, failure):
    add_image(root, planes(8, 9))
    root.create_array(place, shape=(5000, 5000), chunks=(1, 1), dtype="u2", overwrite=True)
    assert "25,000,000 chunks" in failure(tmp_path / "in.zarr", format="ome-zarr-0.5", weight=0)


def test_a_store_is_on_the_disk_before_it_has_its_name(planes, tmp_path, monkeypatch):
    target, synced = tmp_path / "a.zarr", {}
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.update({os.fstat(fd).st_ino: target.exists()})
    )
    finish(write(target, [Series(data=planes(3, 8, 9), axes="TYX")]))
    files = [path for path in target.rglob("*") if path.is_file()]
    assert [synced.get(path.stat().st_ino) for path in files] == [False] * 5


def test_given_axes_are_written(root, planes, tmp_path, convert):
    add_image(root, planes(5, 8, 9))
    (one,) = read(convert(tmp_path / "in.zarr", axes="TYX").output)
    assert (one.hint, one.steps) == ("TYX", {"Y": 0.5, "X": 0.5})


def test_the_widest_integers(planes, tmp_path, convert):
    tifffile.imwrite(tmp_path / "a.tif", pixels := planes(8, 9).astype(np.int64))
    made = zarr.open_group(convert(tmp_path / "a.tif", "a.zarr").output)["0"]
    np.testing.assert_array_equal(made[...], pixels, strict=True)


def test_a_version_without_axes_or_scales(root, planes, tmp_path, convert):
    root.create_array("0", data=planes(1, 2, 1, 8, 9))
    root.attrs["multiscales"] = [{"version": "0.1", "datasets": [{"path": "0"}]}]
    (one,) = read(convert(tmp_path / "in.zarr").output)
    assert (one.hint, one.steps) == ("TCZYX", {})


@pytest.mark.parametrize("stored", [0, 1])
def test_a_huge_store_with_nothing_in_it(stored, root, planes, tmp_path, failure):
    add_image(root, planes(1, 8, 9))
    shape = (20_000, 20_000, 20_000)
    array = root.create_array("0", shape=shape, chunks=(1, 64, 64), dtype="u2", overwrite=True)
    array[0, 0, 0] = stored
    assert "claims 16,000 GB" in failure(tmp_path / "in.zarr")


def test_a_full_disk_leaves_nothing_running_or_behind(planes, tmp_path, monkeypatch, failure):
    tifffile.imwrite(tmp_path / "a.tif", planes(40, 8, 9), metadata={"axes": "TYX"})
    real = zarr.Array.__setitem__

    def filling(array, region, value):
        assert value.shape[0] == 1, "zarr would go on with the other chunks"
        if region[0].start == 7:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(array, region, value)

    async def tasks():
        return len(asyncio.all_tasks())

    monkeypatch.setattr(zarr.Array, "__setitem__", filling)
    assert "No space left for a.zarr" in failure(tmp_path / "a.tif", "out/a.zarr", weight=0)
    assert sync(tasks()) == 1


@pytest.mark.parametrize("lost", ["", "0/c/0"])
def test_a_store_that_lost_chunks_is_not_published(lost, planes, tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "_SLAB_BYTES", 1)
    work = write(tmp_path / "a.zarr", [Series(data=planes(6, 8, 9), axes="TYX")])
    while next(work) < 0.5:
        pass
    (partial,) = tmp_path.glob(".*.partial")
    shutil.rmtree(partial / lost)
    with pytest.raises(FileError, match="vanished"):
        finish(work)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("origin", ["plain", "int64", "other IDs", "earlier output"])
def test_a_collection_lists_its_images_in_ome_xml(origin, version, planes, tmp_path, convert):
    """napari-ome-zarr opens the group whose name is the number in each image's ID."""
    images = [planes(8, 9), planes(7, 6).astype(np.int64 if origin == "int64" else np.uint16)]
    with tifffile.TiffWriter(source := tmp_path / "a.tif", ome=origin == "other IDs") as writer:
        for pixels in images:
            writer.write(pixels)
    if origin == "other IDs":
        tifffile.tiffcomment(source, tifffile.tiffcomment(source).replace("Image:0", "Image:7"))
    if origin == "earlier output":
        source = convert(source, "earlier.zarr").output
        shutil.rmtree(source / "OME", ignore_errors=True)
    target = convert(source, "a.zarr", format=f"ome-zarr-{version}").output
    listed = ome_types.from_xml(target / "OME/METADATA.ome.xml", validate=True).images
    assert [(x.id, x.pixels.size_x) for x in listed] == [("Image:0", 9), ("Image:1", 6)]
    np.testing.assert_equal([zarr.open_group(target)[f"{k}/0"][...] for k in "01"], images)
    np.testing.assert_equal([one.data for one in read(target)], images)


@pytest.mark.parametrize("origin", ["tiff", "0.4", "0.6"])
def test_each_level_lies_where_its_pixels_were(origin, root, tmp_path, convert):
    """Each pixel's value is its own X coordinate, and so must be that of a mean of pixels."""
    ramp = np.tile(np.arange(2100, dtype=np.float32) / 2, (1, 4, 1)) + 4 * (origin == "0.6")
    source = tmp_path / "in.zarr"
    if origin == "tiff":
        options = {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um"}}
        tifffile.imwrite(source := tmp_path / "a.tif", ramp, **options)
    elif origin == "0.4":
        add_image(root, ramp)
        (given,) = root.attrs["multiscales"]
        coarse = [{"type": "scale", "scale": [0.5, 1, 1]}]
        given["datasets"].append({"path": "1", "coordinateTransformations": coarse})
        root.attrs["multiscales"] = [given]
        root.create_array("1", data=ramp[:, ::2, ::2])
    else:
        given = version_six(source := tmp_path / "six.zarr", ramp)
        coarse = {"type": "scale", "scale": [1, 1, 1]}
        coarse |= {"input": {"path": "s1"}, "output": {"name": "own"}}
        level = {"path": "s1", "coordinateTransformations": [coarse]}
        given["multiscales"][0]["datasets"].append(level)
        zarr.open_group(source).create_array("s1", data=ramp[:, ::2, ::2])
        zarr.open_group(source).attrs["ome"] = given
    made = zarr.open_group(convert(source, "out.zarr").output)
    _, *coarser = made.attrs.get("ome", made.attrs)["multiscales"][0]["datasets"]
    assert coarser
    for level in coarser:
        steps = level["coordinateTransformations"]
        scale, shift = steps[0].get("transformations", steps)
        values = made[level["path"]][..., 0, :].ravel()
        places = shift["translation"][-1] + scale["scale"][-1] * np.arange(len(values))
        np.testing.assert_allclose(values, places)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("names", [("c", "y", "x"), ("dim_0", "dim_1", "dim_2")])
def test_array_axes_get_a_type_in_earlier_versions(names, version, planes, tmp_path, convert):
    pixels, source = planes(2, 8, 9), tmp_path / "in.zarr"
    for path in (source, source / "labels/cells"):
        given = version_six(path, pixels)
        own = given["multiscales"][0]["coordinateSystems"][1]
        own["axes"] = [{"name": name, "type": "array"} for name in names]
        zarr.open_group(path).attrs["ome"] = given
    zarr.create_group(source / "labels", attributes={"ome": {"labels": ["cells"]}})
    outcome = convert(source, format=f"ome-zarr-{version}")
    assert ("it says CYX" in outcome.notes[0]) == (names[0] != "c")
    types = []
    for path in (outcome.output, outcome.output / "labels/cells"):
        attributes = zarr.open_group(path).attrs
        (multiscale,) = attributes.get("ome", attributes)["multiscales"]
        types.append([axis["type"] for axis in multiscale["axes"]])
    assert types[0] == ["channel", "space", "space"] and "array" not in types[1]
    np.testing.assert_array_equal(read(outcome.output)[0].data, pixels)


@pytest.mark.parametrize(
    ("kind", "chunk", "words"),
    [("channel", 10**5, "1,000,000 channels"), ("time", 1, "1,000,000 chunks")],
)
def test_a_header_that_claims_a_million_planes(kind, chunk, words, root, planes, tmp_path, failure):
    add_image(root, planes(1, 8, 9))
    (given,) = root.attrs["multiscales"]
    given["axes"][0] = {"name": kind[0], "type": kind}
    root.attrs["multiscales"] = [given]
    root.create_array("0", shape=(10**6, 8, 9), chunks=(chunk, 8, 9), dtype="u1", overwrite=True)
    assert words in failure(tmp_path / "in.zarr")


def test_too_many_channels_may_be_given_another_axis(
    planes, tmp_path, convert, failure, monkeypatch
):
    monkeypatch.setattr(dispatch, "_MOST_CHANNELS", 5)
    tifffile.imwrite(source := tmp_path / "a.tif", planes(6, 8, 9), metadata={"axes": "CYX"})
    assert "--axes" in failure(source)
    assert read(convert(source, axes="TYX").output)[0].hint == "TYX"


def test_an_unnamed_channel_gets_no_label(planes, tmp_path, convert):
    ramp = np.arange(256, dtype=np.uint8)
    red, green = (np.outer(colour, ramp).astype(np.uint8) for colour in ((1, 0, 0), (0, 1, 0)))
    metadata = {"axes": "CYX", "LUTs": [red, green], "mode": "composite"}
    tifffile.imwrite(tmp_path / "a.tif", planes(2, 8, 9), imagej=True, metadata=metadata)
    output = convert(tmp_path / "a.tif", format="ome-zarr").output
    channels = zarr.open_group(output, mode="r").attrs["ome"]["omero"]["channels"]
    assert ["label" in channel for channel in channels] == [False, False]
