from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.formats.numbered import find_stacks


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.mark.parametrize(
    ("names", "stacks"),
    [
        ("9 10 11 other", {"9-11": "z"}),
        ("a_t1 a_t2 b_Z01 b_Z02", {"a_t1-2": "T", "b_Z01-02": "Z"}),
        ("cell1_1 cell1_2 cell2_1 cell2_2", {"cell1_1-2": "z", "cell2_1-2": "z"}),
        ("cell1_z1 cell1_z2 cell2_z1", {"cell1_z1-2": "Z"}),
        ("t1_s1 t2_s1 t1_s2 t2_s2", {"t1-2_s1": "T", "t1-2_s2": "T"}),
        ("40x_ch1_z1 40x_ch1_z2 40x_ch2_z1 40x_ch2_z2", {"40x_ch1-2_z1-2": "ZC"}),
        ("pos1 pos2 a/1 b/2 n1 n01", {}),
    ],
)
def test_what_the_numbers_count(names, stacks):
    found = find_stacks(Path(f"{name}.tif") for name in names.split())
    assert {one.name.removesuffix(".tif"): one.hint for one in found} == stacks


def test_planes_are_stacked_on_request(folder, planes, tmp_path, convert, either_way):
    pixels = planes(11, 2, 8, 9)
    for z, c in np.ndindex(11, 2):
        options = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
        tifffile.imwrite(folder / f"c{c}_z{z}.tif", pixels[z, c], **options)
    outcome = convert(folder, weight=50, stack=True)
    with tifffile.TiffFile(outcome.output) as tif:
        assert (tif.filename, tif.series[0].axes) == ("c0-1_z0-10.tif", "ZCYX")
        assert (tif.pages[0].resolution, tif.imagej_metadata["unit"]) == ((4, 4), "micron")
        expected = ftv.denoise(pixels, axes="ZCYX", weight=50, dtype="same")
        np.testing.assert_array_equal(tif.asarray(), expected)
    assert ftv.denoise_files(folder, tmp_path / "out", weight=50, stack=True)[0].status == "skipped"
    assert len(ftv.denoise_files(folder, tmp_path / "apart", weight=0)) == 22


def test_bare_numbers_make_a_guess_and_gaps_are_told(folder, planes, convert):
    for number, plane in zip((1, 2, 3, 7), pixels := planes(4, 8, 9), strict=True):
        Image.fromarray(plane).save(folder / f"{number}.png")
    outcome = convert(folder, stack=True)
    assert outcome.output.name == "1-7.tif" and "from 3 to 7" in outcome.notes[0]
    assert "slices" not in tifffile.tiffcomment(outcome.output)
    np.testing.assert_array_equal(tifffile.imread(outcome.output), pixels)
    assert read(convert(folder, "movie.tif", stack=True, axes="TYX").output)[0].hint == "TYX"


def test_files_that_make_no_stack_are_named(folder, planes, failure):
    for name in ("t1_z1", "t1_z2", "t2_z1"):
        tifffile.imwrite(folder / f"{name}.tif", planes(8, 9))
    assert "lacks the file for T=2 Z=2" in failure(folder, stack=True)
    tifffile.imwrite(folder / "t2_z2.tif", planes(9, 9))
    assert "t2_z2.tif is (9, 9)" in failure(folder, stack=True)
    (folder / "t2_z2.tif").write_text("no image")
    assert "t2_z2.tif: It is damaged" in failure(folder, stack=True)


def test_channels_keep_the_names_in_their_files(folder, planes, convert):
    for number, name in enumerate(["DAPI", "GFP"]):
        given = {"Channel": {"Name": [name]}}
        tifffile.imwrite(folder / f"ch{number}.ome.tif", planes(8, 9), metadata=given)
    assert read(convert(folder, stack=True).output)[0].channel_names == ("DAPI", "GFP")


def test_a_later_file_with_pages_left_out_is_not_passed_over(planes, tmp_path, failure):
    (folder := tmp_path / "in").mkdir()
    for k in (1, 2):
        options = {"description": "ImageJ=1.54\nimages=2\nchannels=2\n", "metadata": None}
        tifffile.imwrite(folder / f"t{k}.tif", planes(3 * k - 1, 8, 9), **options)
    assert "2 of its 5 pages" in failure(folder, stack=True)
