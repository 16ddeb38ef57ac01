"""A source that moves or changes fails by its name, and leaves no output."""

import os
import pickle
import shutil
import time
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

import napari_fractional_tv as ftv
from napari_fractional_tv.files.batch import batch
from napari_fractional_tv.formats.dispatch import read, write
from napari_fractional_tv.formats.numbered import find_stacks, read_stack
from napari_fractional_tv.formats.pyramids import pyramid
from napari_fractional_tv.formats.readers import zarr_chunks
from napari_fractional_tv.formats.series import FileError, Series
from napari_fractional_tv.support.work import finish

LONG_AGO = (10**18, 10**18)


def write_store(path, pixels, zarr_format, **layout):
    axes = [{"name": "t", "type": "time"}, *({"name": a, "type": "space"} for a in "yx")]
    attributes = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    group = zarr.create_group(path, zarr_format=zarr_format, attributes=attributes)
    group.create_array("0", data=pixels, chunks=(1, 8, 9), **layout)


def write_mrc(path, pixels):
    mrcfile.write(path, pixels)


WRITERS = {
    "plain.tif": tifffile.imwrite,
    "packed.tif": lambda path, pixels: tifffile.imwrite(path, pixels, compression="zlib"),
    "imagej.tif": lambda path, pixels: tifffile.imwrite(path, pixels, imagej=True),
    "a.ome.tif": tifffile.imwrite,
    "a.mrc": write_mrc,
    "two.zarr": lambda path, pixels: write_store(path, pixels, 2),
    "three.zarr": lambda path, pixels: write_store(path, pixels, 3),
    "sharded.zarr": lambda path, pixels: write_store(path, pixels, 3, shards=(2, 8, 9)),
}


def age(path):
    for part in (path, *path.rglob("*")):
        os.utime(part, ns=LONG_AGO)


def last_chunk(path):
    return max(p for p in path.rglob("[0-9]*") if p.is_file()) if path.is_dir() else path


def move(path, other):
    path.rename(path.with_name("moved"))


def replace(path, other):
    """The other has the same time, and unless it is compressed the same size."""
    move(path, other)
    other.rename(path)


def rewrite(path, other):
    last_chunk(path).write_bytes(last_chunk(other).read_bytes())


def remove_part(path, other):
    last_chunk(path).unlink()


CHANGES = [move, replace, rewrite, remove_part]


@pytest.fixture
def twins(planes, tmp_path):
    """Write a source, and another of its kind that has other pixels."""

    def make(name):
        paths = [tmp_path / folder / name for folder in ("in", "other")]
        for path in paths:
            path.parent.mkdir()
            WRITERS[name](path, planes(6, 8, 9))
            time.sleep(0.011)  # a file system's clock ticks 100 times a second or more
            age(path)
        return paths

    return make


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", WRITERS)
def test_lazy_pixels_are_never_those_of_a_changed_source(name, change, twins):
    source, other = twins(name)
    (one,) = read(source, lazy=True)
    sent = pickle.dumps(one.data)  # as to a cluster, which opens the file itself
    np.testing.assert_array_equal(pickle.loads(sent), one.data)
    change(source, other)
    for data in (one.data, pickle.loads(sent)):
        with pytest.raises(FileError, match=f"{name} was (moved|changed)"):
            data.compute()


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["plain.tif", "three.zarr"])
def test_a_batch_leaves_no_output_of_a_changed_source(name, change, twins, tmp_path, either_way):
    source, other = twins(name)
    work = batch([source], tmp_path / "out", ftv.Settings(weight=0))
    while not list(tmp_path.glob("out/.*.partial")):
        next(work)
    change(source, other)
    (outcome,) = finish(work)
    assert outcome.status == "failed" and outcome.message.startswith(f"{name} was ")
    assert [path.suffix for path in (tmp_path / "out").iterdir()] == [".csv"]


@pytest.mark.parametrize(
    "name", ["cluster.nd2", "two_scenes.czi", "xz.lif", "spectral.lsm", "metamorph.tif"]
)
def test_a_microscopes_file_that_is_replaced(name, shared, tmp_path):
    source = Path(shutil.copyfile(shared / "instruments" / name, tmp_path / name))
    age(source)
    one = read(source, lazy=True)[0]
    source.write_bytes(bytes(source.stat().st_size))
    with pytest.raises(FileError, match=f"{name} was changed"):
        one.data.compute()


@pytest.mark.parametrize("change", [move, rewrite])
@pytest.mark.parametrize("kind", ["numbered", "companion"])
def test_one_file_of_many_is_named(kind, change, planes, tmp_path):
    paths = [tmp_path / f"z{k}.tif" for k in range(12)]  # more than are kept open
    for path in paths:
        tifffile.imwrite(path, planes(8, 9))
        age(path)
    links = "".join(
        f'<TiffData FirstZ="{k}" IFD="0"><UUID FileName="{path.name}">{k}</UUID></TiffData>'
        for k, path in enumerate(paths)
    )
    (companion := tmp_path / "a.companion.ome").write_text(
        f'<OME><Image><Pixels SizeX="9" SizeY="8" SizeZ="12">{links}</Pixels></Image></OME>'
    )
    one = read_stack(*find_stacks(paths)) if kind == "numbered" else read(companion, lazy=True)[0]
    change(paths[2], paths[3])
    with pytest.raises(FileError, match=r"^z2\.tif was "):
        one.data.compute()


def test_a_coarser_level_of_a_store_that_moved(planes, tmp_path):
    finish(write(source := tmp_path / "a.zarr", [Series(data=planes(4, 1100), axes="YX")]))
    _, coarser = pyramid(source, read(source, lazy=True)[0], 0)
    move(source, None)
    with pytest.raises(FileError, match=r"a\.zarr was moved"):
        coarser.compute()


@pytest.mark.parametrize("most_stamped", [0, 100])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_chunk_that_never_was_is_not_one_that_is_gone(
    zarr_format, most_stamped, planes, tmp_path, monkeypatch, convert
):
    monkeypatch.setattr(zarr_chunks, "_MOST_STAMPED", most_stamped)
    pixels = planes(6, 8, 9)
    pixels[1:4] = 0
    write_store(source := tmp_path / "a.zarr", pixels, zarr_format)
    assert sum(path.is_file() for path in source.rglob("[0-9]*")) == 3
    (one,) = read(source, lazy=True)
    np.testing.assert_array_equal(one.data, pixels)
    np.testing.assert_array_equal(read(convert(source).output)[0].data, pixels)
    remove_part(source, None)
    with pytest.raises(FileError, match=r"a\.zarr was changed"):
        one.data.compute()


@pytest.mark.parametrize("name", ["packed.tif", "three.zarr"])
def test_what_leaves_the_pixels_alone_is_no_change(name, twins):
    source, _ = twins(name)
    (one,) = read(source, lazy=True)
    before = one.data.compute()
    last_chunk(source).chmod(0o400)
    move(source, None)
    source.with_name("moved").rename(source)
    np.testing.assert_array_equal(one.data, before)
