"""Colours, calibration and axes of plain and ImageJ TIFFs."""

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.formats.pyramids import pyramid
from napari_fractional_tv.formats.writers import tiff as tiff_writer

RISING = np.arange(256)
WAVE = (127 + 127 * np.sin(RISING / 30)).astype(int)
TABLES = {
    "green": np.outer([0, 1, 0], RISING),
    "inverted": np.outer([1, 1, 1], RISING[::-1]),
    "fire": np.array([RISING, WAVE, RISING[::-1]]),
    "labels": np.random.default_rng(1).integers(0, 256, (3, 256)),
}


@pytest.fixture
def cell(picture):
    return picture[:48, :64].astype(np.uint8)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


def with_description(path, pages, text, **options):
    with tifffile.TiffWriter(path) as writer:
        for k, page in enumerate(pages):
            writer.write(page, description=None if k else text, metadata=None, **options)


@pytest.mark.parametrize("name", TABLES)
def test_an_imagej_table_is_kept_and_not_applied(name, cell, source, convert):
    table, stack = TABLES[name].astype(np.uint16) << 8, np.stack([cell, cell // 2])
    tifffile.imwrite(source, stack, imagej=True, colormap=table, metadata={"axes": "ZYX"})
    with tifffile.TiffFile(convert(source).output) as tif:
        np.testing.assert_array_equal(tif.asarray(), stack, strict=True)
        np.testing.assert_array_equal(tif.pages[0].colormap, table)
        assert tif.series[0].axes == "ZYX"


@pytest.mark.parametrize("name", ["green", "inverted", "fire"])
@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".png"])
def test_a_table_survives_other_formats(name, ending, cell, source, convert):
    tifffile.imwrite(source, cell, colormap=TABLES[name].astype(np.uint16) * 257)
    target = convert(source, f"out{ending}").output
    (one,) = read(target)
    if (name, ending) == ("inverted", ".png"):
        np.testing.assert_array_equal(np.array(Image.open(target)), 255 - cell)
    else:
        np.testing.assert_array_equal(one.data, cell)
        np.testing.assert_array_equal(one.luts, [TABLES[name]])


def test_a_table_is_kept_on_floats(cell, source, convert):
    tifffile.imwrite(source, cell, imagej=True, colormap=TABLES["fire"].astype(np.uint16) << 8)
    with tifffile.TiffFile(convert(source, dtype="float32").output) as tif:
        np.testing.assert_array_equal(tif.asarray(), cell.astype(np.float32), strict=True)
        np.testing.assert_array_equal(tif.pages[0].colormap >> 8, TABLES["fire"])


@pytest.mark.parametrize("kind", ["imagej", "plain", "png"])
def test_indexed_colour_is_a_picture(kind, cell, tmp_path, rng):
    order = rng.permutation(256)
    table, indices = TABLES["fire"][:, order], np.argsort(order)[cell].astype(np.uint8)
    if kind == "png":
        picture = Image.fromarray(indices)
        picture.putpalette(table.T.astype(np.uint8).tobytes())
        picture.save(path := tmp_path / "a.png")
    else:
        colormap = table.astype(np.uint16) << 8
        tifffile.imwrite(
            path := tmp_path / "a.tif", indices, imagej=kind == "imagej", colormap=colormap
        )
    (one,) = read(path)
    assert one.axes == "YXS"
    np.testing.assert_array_equal(one.data, TABLES["fire"].T[cell])


SHORT_TABLES = {
    "grey": np.outer([1, 1, 1], np.linspace(0, 255, 89)).round(),
    "inverted": np.outer([1, 1, 1], np.linspace(255, 0, 89)).round(),
    "sixteen greens": np.outer([0, 1, 0], np.arange(16) * 17),
    "fire": TABLES["fire"][:, ::4],
}


@pytest.mark.parametrize("name", SHORT_TABLES)
@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".png"])
def test_a_short_table_is_kept_and_not_overshot(name, ending, rng, source, convert):
    end = SHORT_TABLES[name].shape[1] - 1
    table = np.pad(SHORT_TABLES[name], ((0, 0), (0, 255 - end))).astype(np.uint16)
    pixels = np.kron(rng.integers(0, 2, (4, 4)) * end, np.ones((6, 6))).astype(np.uint8)
    tifffile.imwrite(source, pixels, colormap=table * 257)
    options = {"weight": end / 8, "alpha": 1.9}
    free = ftv.denoise(pixels, dtype="same", **options)
    target = convert(source, f"out{ending}", **options).output
    (one,) = read(target)
    assert free.max() > end and one.ranges == ((0, end),)
    np.testing.assert_array_equal(one.data, free.clip(0, end))
    with Image.open(target) as picture:
        np.testing.assert_array_equal(picture.getpalette(), table.T.ravel())


def test_a_regular_palette_is_no_table(cell, source):
    cube = 51 * np.array(list(np.ndindex(6, 6, 6)), np.uint16).T
    tifffile.imwrite(source, cell % 216, colormap=257 * np.pad(cube, ((0, 0), (0, 40))))
    np.testing.assert_array_equal(read(source)[0].data, cube.T[cell % 216])


@pytest.mark.parametrize(
    ("shape", "axes", "options", "taken_as"),
    [
        ((8, 9, 3), "YXC", {}, "YXS"),
        ((2, 8, 9, 4), "TYXC", {}, "TYXC"),
        ((3, 8, 9), "CYX", {"planarconfig": "separate"}, "CYX"),
        ((2, 3, 8, 9), "TZYX", {"planarconfig": "separate"}, "TZYX"),
        ((8, 9, 5), "YXC", {"photometric": "minisblack", "planarconfig": "contig"}, "YXC"),
    ],
)
def test_samples_stay_in_their_page(
    shape, axes, options, taken_as, planes, source, convert, either_way
):
    options = {"photometric": "rgb", "compression": "zlib", "metadata": {"axes": axes}} | options
    tifffile.imwrite(source, pixels := planes(*shape), **options)
    outcome = convert(source)
    with tifffile.TiffFile(source) as given, tifffile.TiffFile(outcome.output) as made:
        before, after = ([(p.shape, p.photometric) for p in t.pages] for t in (given, made))
        assert (after, made.series[0].axes, outcome.settings[0].axes) == (before, axes, taken_as)
        np.testing.assert_array_equal(made.asarray(), pixels)


@pytest.mark.parametrize("reduced", [False, True])
def test_a_smaller_page_is_a_level_only_if_it_says_so(reduced, planes, source, convert):
    pages = [planes(64, 64), planes(32, 32), planes(16, 16)]
    with tifffile.TiffWriter(source) as writer:
        for k, page in enumerate(pages):
            writer.write(page, metadata=None, subfiletype=int(reduced and k > 0))
    outcome = convert(source)
    assert not outcome.notes
    np.testing.assert_equal(
        [one.data for one in read(outcome.output)], pages[: 1 if reduced else 3]
    )
    assert len(pyramid(source, read(source, lazy=True)[0], 0)) == (3 if reduced else 1)


def test_one_page_unlike_the_others(planes, source):
    pages = [
        plane.astype(np.float32 if k == 4 else "u2") for k, plane in enumerate(planes(9, 8, 9))
    ]
    with_description(source, pages, "")
    stack, other = read(source)
    np.testing.assert_array_equal(other.data, pages.pop(4), strict=True)
    np.testing.assert_array_equal(stack.data, pages)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_pages_beyond_imagejs_count(compression, planes, source):
    text = "ImageJ=1.49i\nimages=4\nchannels=2\nslices=2\n"
    with_description(source, pixels := planes(6, 8, 9), text, compression=compression)
    (one,) = read(source)
    np.testing.assert_array_equal(one.data, pixels[:4].reshape(2, 2, 8, 9))
    assert "4 of its 6 pages" in one.notes[0] and "page 5" in one.notes[0]


def test_a_description_that_does_not_fit_its_pages(planes, source, failure):
    text = '{"shape": [2, 3, 8, 9], "axes": "ZCYX"}'
    with_description(source, planes(4, 8, 9), text, compression="zlib")
    assert "claims 6 planes" in failure(source)
    with_description(source, planes(7, 8, 9), text)
    (one,) = read(source)
    assert one.hint == "zYX" and "does not fit" in one.notes[0]


def test_channel_colours_go_round_the_formats(planes, source, convert, ome_of):
    luts = [np.outer(colour, RISING).astype(np.uint8) for colour in ([0, 1, 0], [1, 0, 1])]
    given = {"axes": "CYX", "mode": "composite", "LUTs": luts, "Ranges": (1, 900, 2, 800)}
    tifffile.imwrite(source, planes(2, 8, 9), imagej=True, metadata=given)
    store = convert(source, "a.zarr").output
    channels = zarr.open(store).attrs["ome"]["omero"]["channels"]
    assert [(c["color"], c["window"]["end"]) for c in channels] == [
        ("00FF00", 900),
        ("FF00FF", 800),
    ]
    with tifffile.TiffFile(convert(store, "b.tif").output) as tif:
        np.testing.assert_array_equal(tif.imagej_metadata["LUTs"], luts)
        assert (tif.imagej_metadata["mode"], tif.imagej_metadata["Ranges"]) == (
            "composite",
            given["Ranges"],
        )
    channels = ome_of(convert(store, "c.ome.tif").output).images[0].pixels.channels
    assert [channel.color.as_rgb_tuple() for channel in channels] == [(0, 255, 0), (255, 0, 255)]


def test_min_is_white_looks_the_same_in_every_format(planes, source, convert):
    tifffile.imwrite(source, pixels := planes(8, 9), photometric="miniswhite")
    store = convert(source, "a.zarr").output
    assert zarr.open(store).attrs["ome"]["omero"]["channels"][0]["inverted"]
    for origin, name in [(source, "a.tif"), (source, "a.ome.tif"), (store, "b.tif")]:
        with tifffile.TiffFile(convert(origin, name).output) as tif:
            assert tif.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
            np.testing.assert_array_equal(tif.asarray(), pixels)
    outcome = convert(source, "a.png")
    np.testing.assert_array_equal(np.array(Image.open(outcome.output)), 65535 - pixels)
    assert "inverted" in outcome.notes[0]


@pytest.mark.parametrize(
    ("options", "micrometers"),
    [
        ({}, None),
        ({"resolution": (72, 72)}, None),
        ({"resolution": (300, 300)}, None),
        ({"resolution": (37.8, 37.8), "resolutionunit": "centimeter"}, None),
        ({"resolution": (72, 72), "imagej": True, "metadata": {"unit": "inch"}}, None),
        ({"resolution": (50800, 50800)}, 0.5),
        ({"resolution": (1, 1), "imagej": True, "metadata": {"unit": "um"}}, 1),
        ({"resolution": (4, 4), "imagej": True, "metadata": {"unit": "nm"}}, 0.00025),
        # The description's unit overrules that of the tags.
        *(
            ({"resolution": (100, 100), "resolutionunit": code, "description": text}, size)
            for code in (1, 2, 3)
            for text, size in [
                ("ImageJ=1\nunit=nm\n", 1e-5),
                ("ImageJ=1\nunit=micron\n", 0.01),
                ("ImageJ=1\nunit=pixel\n", None),
            ]
        ),
        ({"resolution": (72, 72), "description": "ImageJ=1\nunit=micron\n"}, None),
        # Micro-Manager's way: ImageJ's unit is not that of the tags.
        (
            {"resolution": (2000, 2000), "resolutionunit": 3, "description": "ImageJ=1\nunit=um\n"},
            5,
        ),
    ],
)
def test_a_pixel_size_is_neither_invented_nor_lost(
    options, micrometers, planes, source, convert, ome_of
):
    tifffile.imwrite(source, planes(8, 9), **{"metadata": None} | options)
    size = ome_of(convert(source, "a.ome.tif").output).images[0].pixels.physical_size_x_quantity
    assert (size and size.to("um").magnitude) == pytest.approx(micrometers)


def test_unknown_calibration_is_not_written(planes, source, tmp_path, convert):
    Image.fromarray(planes(8, 9)).save(tmp_path / "a.png", dpi=(72, 72))
    for origin in (tmp_path / "a.png", convert(tmp_path / "a.png", "a.zarr").output):
        with tifffile.TiffFile(convert(origin, f"{origin.name}.tif").output) as tif:
            assert "XResolution" not in tif.pages[0].tags and "unit" not in tif.imagej_metadata
    given = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(source, planes(5, 8, 9), imagej=True, resolution=(4, 4), metadata=given)
    assert read(source)[0].steps == {"X": 0.25, "Y": 0.25}


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}])
def test_given_axes_are_written(options, planes, source, convert):
    pixels = planes(5, 8, 9)
    tifffile.imwrite(source, pixels, metadata={"axes": "ZYX"}, **options)
    with tifffile.TiffFile(convert(source, axes="TYX").output) as tif:
        assert (tif.series[0].axes, tif.series[0].kind) == ("TYX", next(iter(options), "shaped"))
        np.testing.assert_array_equal(tif.asarray(), pixels)


def test_given_axes_move_into_imagejs_order_with_their_labels(planes, source, convert):
    pixels, given = planes(2, 3, 8, 9), {"axes": "ZCYX", "Labels": list("abcdef")}
    tifffile.imwrite(source, pixels, imagej=True, metadata=given)
    with tifffile.TiffFile(convert(source, axes="CTYX").output) as tif:
        assert (tif.series[0].axes, tif.imagej_metadata["Labels"]) == ("TCYX", list("adbecf"))
        np.testing.assert_array_equal(tif.asarray(), pixels.swapaxes(0, 1))


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_a_guess_stays_a_guess(name, planes, source, convert):
    with_description(source, planes(6, 8, 9), "Taken on Monday")
    outcome = convert(source, name)
    assert read(outcome.output)[0].hint[0].islower()
    if name == "a.tif":
        with tifffile.TiffFile(outcome.output) as tif:
            assert tif.series[0].axes == "IYX" and "Taken on Monday" in tif.pages[0].description
    assert any("--axes" in note for note in outcome.notes) == (name != "a.tif")


@pytest.mark.parametrize("huge", [False, True])
def test_an_imagej_movie_without_a_count(huge, planes, source, convert, monkeypatch, either_way):
    monkeypatch.setattr(tiff_writer, "_CLASSIC_LIMIT", 0 if huge else 2**31)
    with_description(
        source, pixels := planes(6, 50, 40), "ImageJ=1.48v\nmin=0.0\n", resolution=(72, 72)
    )
    target = convert(source).output
    np.testing.assert_array_equal(read(target)[0].data, pixels)
    with tifffile.TiffFile(target) as tif:
        assert tif.imagej_metadata["images"] == 6 and "slices" not in tif.imagej_metadata
        assert len(tif.pages) == (1 if huge else 6) and "XResolution" not in tif.pages[0].tags


def test_a_plane_that_kept_its_stacks_description(planes, source, convert, failure):
    text = "ImageJ=1.49i\nimages=3500\nslices=3500\n"
    with_description(source, pixels := planes(1, 50, 40), text)
    outcome = convert(source)
    np.testing.assert_array_equal(tifffile.imread(outcome.output), pixels[0])
    assert "3,500" in outcome.notes[0]
    source.write_bytes(source.read_bytes() + pixels.tobytes()[:3000])  # a stack, cut short
    assert "truncated" in failure(source)


def test_a_list_of_values_is_no_picture(planes, source, failure):
    tifffile.imwrite(source, planes(40))
    assert "no picture" in failure(source, weight=0)


def test_an_absurd_imagej_count(planes, source, failure):
    with_description(source, planes(3, 8, 9), "ImageJ=1.49i\nimages=200000000\nframes=200000000\n")
    assert "claims 200,000,000 planes" in failure(source)


def test_imagejs_own_text_and_regions_are_kept(planes, source, convert):
    with_description(source, planes(1, 8, 9), "ImageJ=1.54\nunit=\\u00B5m\nvunit=1.10\n")
    assert "unit=\\u00B5m\nvunit=1.10" in tifffile.tiffcomment(convert(source).output)
    tifffile.imwrite(source, planes(8, 9), imagej=True, metadata={"ROI": b"Iout" + bytes(60)})
    with tifffile.TiffFile(convert(source, "b.tif").output) as tif:
        assert tif.imagej_metadata["ROI"] == b"Iout" + bytes(60)
    assert "ROIs" in convert(source, "b.zarr").notes[0]


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["DAPI", "GFP"] * 2, ("DAPI", "GFP")),
        (["DAPI", "GFP"], ("DAPI", "GFP")),
        (["a_t1_w1", "a_t1_w2", "a_t2_w1", "a_t2_w2"], ()),
        (["c:1/2 - a.nd2", "c:2/2 - a.nd2"], ()),
        (["a.tif\nExposure: 5 ms", "b.tif\nExposure: 9 ms"] * 2, ()),
        (["x" * 1600, "y" * 1600] * 2, ()),
    ],
)
def test_only_some_labels_of_planes_name_channels(labels, names, planes, source, convert):
    given = {"axes": "TCYX", "Labels": labels}
    tifffile.imwrite(source, planes(2, 2, 8, 9), imagej=True, metadata=given)
    assert read(source)[0].channel_names == names
    with tifffile.TiffFile(convert(source).output) as tif:
        assert tif.imagej_metadata["Labels"] == labels
