"""Files from real microscopes. The values are those that Bio-Formats gives for the inputs."""

import shutil
import zlib
from pathlib import Path

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
from typer.testing import CliRunner

from napari_fractional_tv.cli import app
from napari_fractional_tv.formats.dispatch import read

pytestmark = pytest.mark.filterwarnings("ignore:Casting invalid")  # Micro-Manager's own IDs

MICRO_MANAGER = "181003_multi_pos_time_course_1_MMStack.ome.tif"
PRAIRIE = "prairie/TSeries-camp-005_Cycle00001_Ch1_000001.ome.tif"
#: For the last image of each: how many there are, axes, pixel and Z step in um, first channel's
#: name, and the checksum of its pixels.
EXPECTED = {
    MICRO_MANAGER: (2, "TYX", 5.2304, None, "Default", 0xCC7952A1),
    PRAIRIE: (3, "TCYX", 4.0530, 1, "Ch1", 0x3C94D31D),
    "companion/multifile.ome.tif": (1, "ZYX", None, None, None, 0xFABB9076),
    "metamorph.tif": (1, "YX", 0.645, None, "Cy5", 0x4B417915),
    "cluster.ome.tif": (1, "TZCYX", 0.1678, 0.5, "5-FAM/pH 9.0", 0xF321A1F1),
    "two_scenes.ome.tif": (2, "ZYX", 0.19564, 0.3, "ChA", 0x130AC1BE),
    "mosaic.ome.tif": (1, "YX", 1.0833, None, "EGFP", 0x3C2F358E),
    "spectral.ome.tif": (1, "CYX", 0.14643, None, "423", 0x70F1A482),
    "xz.ome.tif": (3, "CYX", 0.1027, None, "Leica/FITC", 0x1EB68046),
}
IMAGEJ = ["imagej_lut_cyx.tif", "imagej_no_count_movie.tif", "imagej_plane_of_a_stack.tif"]


@pytest.fixture(scope="module")
def out(shared, tmp_path_factory):
    """A weight of 0 leaves the pixels, so that they can be compared."""
    folder = tmp_path_factory.mktemp("instruments")
    line = ["denoise", str(shared / "instruments"), "-o", str(folder), "--weight", "0"]
    result = CliRunner().invoke(app, line)
    assert (result.exit_code, result.stderr) == (0, "")
    return folder


def test_each_data_set_has_one_output(out):
    made = {path.relative_to(out).as_posix() for path in out.rglob("*.tif")}
    assert made == {*EXPECTED, *IMAGEJ, "volume.ome.tif"}


@pytest.mark.parametrize("name", EXPECTED)
def test_pixels_and_calibration(name, out):
    with tifffile.TiffFile(out / name) as tif:
        series, checksum = tif.series, zlib.crc32(tif.series[-1].asarray())
        pixels = ome_types.from_xml(tif.ome_metadata).images[-1].pixels
    steps = (pixels.physical_size_x, pixels.physical_size_z)
    steps = [step and pytest.approx(step, rel=1e-4) for step in steps]
    assert (len(series), series[-1].axes, *steps, pixels.channels[0].name, checksum) == EXPECTED[
        name
    ]


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if name not in (MICRO_MANAGER, PRAIRIE)]
)
def test_descriptions_fit_the_schema(name, out, ome_of):
    assert len(ome_of(out / name).images) == EXPECTED[name][0]


def test_micro_managers_positions_and_times(out):
    second = ome_types.from_xml(tifffile.tiffcomment(out / MICRO_MANAGER)).images[1]
    assert (round(second.pixels.planes[0].position_x), second.pixels.time_increment) == (
        -58699,
        5000,
    )
    assert [plane.delta_t for plane in second.pixels.planes[:2]] == [1891, 5810]


def test_a_lone_prairie_plane_has_no_pixel_size(shared, tmp_path):
    name = PRAIRIE.replace("01.ome", "02.ome")
    (one,) = read(Path(shutil.copy(shared / "instruments" / name, tmp_path)))
    assert one.steps == {} and "not here" in one.notes[0]


def test_the_volume(out, shared, ome_of):
    given = mrcfile.read(shared / "instruments" / "volume.mrc")
    np.testing.assert_array_equal(tifffile.imread(out / "volume.ome.tif"), given)
    pixels = ome_of(out / "volume.ome.tif").images[0].pixels
    assert pixels.physical_size_z_quantity.to("nm").magnitude == pytest.approx(1.14)


@pytest.mark.parametrize("name", IMAGEJ)
def test_imagejs_files(name, out, shared):
    with (
        tifffile.TiffFile(shared / "instruments" / name) as given,
        tifffile.TiffFile(out / name) as made,
    ):
        np.testing.assert_array_equal(
            *([page.asarray() for page in tif.pages] for tif in (made, given))
        )
        for key in ("LUTs", "Ranges", "mode", "max", "unit"):
            np.testing.assert_equal(made.imagej_metadata.get(key), given.imagej_metadata.get(key))
