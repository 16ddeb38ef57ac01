"""Files that are easy to call done and get wrong. Each fault is also tested on a made-up file."""

import numpy as np
import pytest
import tifffile

from napari_fractional_tv.formats.dispatch import read

#: Each image's axes and shape.
EXPECTED = {
    "rgb_labelled_yxc.tiff": [("YXS", (58, 64, 3))],
    "short_grey_table.tif": [("ZYX", (27, 128, 128))],
    "named_channels.czi": [("CYX", (2, 640, 640))],
    "same_name.lif": [("CYX", (20, 64, 64)), ("CYX", (15, 64, 64)), ("TCZYX", (2, 10, 11, 64, 64))],
    "two_sizes.tif": [("YX", (128, 128)), ("YX", (64, 64))],
    "two_multiscales.ome.zarr": [("ZYX", (4, 96, 128))] * 2,
    "v06.ome.zarr": [("CYX", (4, 96, 128))],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_every_image_is_in_the_output(name, shared, convert):
    outcome = convert(source := shared / "odd" / name)
    made = read(outcome.output)
    assert [(one.axes, one.data.shape) for one in made] == EXPECTED[name] and not outcome.notes
    np.testing.assert_equal([one.data for one in made], [one.data for one in read(source)])
    if name == "named_channels.czi":
        assert made[0].channel_names == ("DAPI", "GFP")
    elif name == "v06.ome.zarr":
        assert (made[0].steps["X"], made[0].units["X"]) == (0.5, "micrometer")
    elif source.suffix in (".tif", ".tiff"):
        with tifffile.TiffFile(source) as given, tifffile.TiffFile(outcome.output) as written:
            np.testing.assert_equal(
                *([(p.asarray(), p.colormap) for p in tif.pages] for tif in (written, given))
            )


@pytest.mark.parametrize(
    ("name", "axes", "shape", "steps"),
    [
        ("scanimage_aborted.tif", "TCYX", (30, 2, 32, 32), {"T": 1 / 30}),
        ("scanimage_volumes.tif", "TZCYX", (10, 3, 2, 32, 32), {"T": 1 / 10}),
        ("scanimage_old.tif", "TYX", (30, 64, 64), {"T": 1 / 8.138}),
        ("nanometres.tif", "YX", (32, 32), {"X": 10.5, "Y": 10.5}),
        ("slice_labels.tif", "TCYX", (5, 2, 15, 6), {}),
    ],
)
def test_axes_and_calibration(name, axes, shape, steps, shared, convert):
    outcome = convert(source := shared / "odd" / name)
    with tifffile.TiffFile(source, is_scanimage=False) as tif:
        pixels = np.reshape([page.asarray() for page in tif.pages], shape)
    for (one,) in (read(source), read(outcome.output)):
        assert (one.hint, one.channel_names, outcome.notes) == (axes, (), ())
        assert one.steps == pytest.approx(steps, rel=1e-4)
        assert one.units == {a: "second" if a == "T" else "nanometer" for a in steps}
        np.testing.assert_array_equal(one.data, pixels)


@pytest.mark.parametrize("share", [0.00005, 0.001, 0.5, 0.99999])
def test_a_truncated_nd2_is_called_so(share, shared, tmp_path, failure):
    content = (shared / "instruments" / "cluster.nd2").read_bytes()
    (source := tmp_path / "a.nd2").write_bytes(content[: int(share * len(content))])
    assert failure(source).startswith("It is truncated")
