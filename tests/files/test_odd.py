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
