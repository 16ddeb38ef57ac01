"""OME-TIFF in one file and in many, as Micro-Manager, Prairie View and Bio-Formats write it."""

import json
import struct
import tracemalloc

import numpy as np
import pytest
import tifffile

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import read


def document(body, uuid=""):
    identity = f' UUID="{uuid}"' * bool(uuid)
    return f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"{identity}>{body}</OME>'


def image(k, inside, z=1, c=1, t=1, more="", before="", after=""):
    return (
        f'<Image ID="Image:{k}" Name="00{k + 1}">{before}<Pixels ID="Pixels:{k}" Type="uint16" '
        f'DimensionOrder="XYCZT" SizeX="9" SizeY="8" SizeZ="{z}" SizeC="{c}" SizeT="{t}" {more}>'
        f"{inside}</Pixels>{after}</Image>"
    )


def uuid(k):
    return f"urn:uuid:00000000-0000-0000-0000-{k:012}"


def link(name, k, place):
    return f'<TiffData {place}><UUID FileName="{name}">{uuid(k)}</UUID></TiffData>'


def save(path, pixels, text, **options):
    path.parent.mkdir(exist_ok=True)
    options |= {"metadata": None, "photometric": "minisblack", "ome": False}
    tifffile.imwrite(path, pixels, description="-", **options)
    tifffile.tiffcomment(path, text.encode())  # at the end of the file, where OME's writers put it
    return path


PLANES = "".join(
    f'<Plane TheZ="{z}" TheT="0" TheC="{c}" DeltaT="{z}.5" PositionX="-7.25"/>'
    for z in range(2)
    for c in range(3)
)
RICH = document(
    '<Plate ID="Plate:0"><Well ID="Well:0" Row="0" Column="1"><WellSample ID="WellSample:0" '
    'Index="0"><ImageRef ID="Image:0"/></WellSample></Well></Plate>'
    '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4"/></Instrument>'
    + image(
        0,
        '<Channel ID="Channel:0" Name="001" SamplesPerPixel="1"/>'
        '<Channel ID="Channel:1" Name="1.10" SamplesPerPixel="1" Color="16711935"/>'
        '<Channel ID="Channel:2" Name="488,561" SamplesPerPixel="1"><LightPath/></Channel>'
        f"<TiffData/>{PLANES}",
        z=2,
        c=3,
        more='SignificantBits="12" PhysicalSizeX="110" PhysicalSizeXUnit="nm"',
        before="<AcquisitionDate>2020-01-02T03:04:05</AcquisitionDate>"
        '<Description>é &lt;b&gt;</Description><InstrumentRef ID="Instrument:0"/>'
        '<ObjectiveSettings ID="Objective:0"/><StageLabel Name="Pos0" X="3"/>',
        after='<ROIRef ID="ROI:0"/><AnnotationRef ID="Annotation:0"/>',
    )
    + '<StructuredAnnotations><XMLAnnotation ID="Annotation:0"><Value><x:own xmlns:x="urn:lab">'
    "<x:a>1.10</x:a></x:own></Value></XMLAnnotation></StructuredAnnotations>"
    '<ROI ID="ROI:0"><Union><Point ID="Shape:0" X="1" Y="2" TheZ="1"/></Union></ROI>'
)


@pytest.fixture
def rich(planes, tmp_path):
    return save(tmp_path / "a.ome.tif", planes(2, 3, 8, 9), RICH)


@pytest.mark.parametrize("by_way_of_zarr", [False, True])
def test_the_whole_description_is_carried_over(by_way_of_zarr, rich, convert, ome_of):
    source = convert(rich, "a.zarr").output if by_way_of_zarr else rich
    target = convert(source, "b.ome.tif").output
    given, made = ome_of(rich), ome_of(target)
    assert [c.name for c in made.images[0].pixels.channels] == ["001", "1.10", "488,561"]
    assert made.images[0].description.startswith("é <b>\nnapari-fractional-tv = ")
    changed = {"description": True, "pixels": {"tiff_data_blocks", "dimension_order"}}
    exclude = {"uuid": True, "creator": True, "images": {0: changed}}
    assert made.model_dump(exclude=exclude) == given.model_dump(exclude=exclude)
    pixels = tifffile.imread(target)
    np.testing.assert_array_equal(pixels.swapaxes(0, int(by_way_of_zarr)), tifffile.imread(rich))


def test_names_stay_text_in_other_formats(rich, convert):
    (one,) = read(store := convert(rich, "a.zarr").output)
    assert {path.name for path in store.iterdir()} == {"0", "zarr.json"}  # or napari is misled
    assert (one.name, one.channel_names) == ("001", ("001", "1.10", "488,561"))


def test_planes_and_regions_follow_given_axes(rich, convert, ome_of):
    made = ome_of(convert(rich, axes="TCYX", dtype="float32").output)
    pixels, point = made.images[0].pixels, made.rois[0].union.points[0]
    assert (pixels.size_t, pixels.size_z, pixels.significant_bits) == (2, 1, None)
    assert {(p.the_t, p.the_z, p.delta_t) for p in pixels.planes} == {(0, 0, 0.5), (1, 0, 1.5)}
    assert (point.the_t, point.the_z) == (1, None)


@pytest.mark.parametrize("cut", [1, 20, 500])
def test_a_file_that_ends_within_its_description(cut, rich, failure):
    rich.write_bytes(rich.read_bytes()[:-cut])
    assert "truncated" in failure(rich)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("</OME>", ""),
        ('SizeT="1"', 'SizeT="2"'),
        ('SizeT="1"', 'SizeT="200000000"'),
        ('SizeX="9"', 'SizeX="2000000000"'),
    ],
)
@pytest.mark.parametrize("data", ["<TiffData/>", '<TiffData PlaneCount="1200000000"/>'])
def test_a_false_description_is_refused_in_little_memory(old, new, data, rich, failure):
    tifffile.tiffcomment(rich, RICH.replace(old, new).replace("<TiffData/>", data).encode())
    tracemalloc.start()
    try:
        assert "damaged" in failure(rich)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.fixture(params=["each file", "first file", "companion"])
def data_set(request, planes, tmp_path):
    """Two images of three planes in six files, and where their description is."""
    pixels, folder, where = planes(2, 3, 8, 9), tmp_path / "in", request.param
    names = [f"p{k // 3}_z{k % 3}.ome.tif" for k in range(6)]
    links = [link(name, k, f'FirstZ="{k % 3}" IFD="0"') for k, name in enumerate(names)]
    body = "".join(
        image(k, "".join(links[3 * k : 3 * k + 3]), z=3, more='PhysicalSizeX="0.5"') for k in (0, 1)
    )
    holder = "set.companion.ome" if where == "companion" else names[0]
    for k, name in enumerate(names):
        pointer = f'<BinaryOnly MetadataFile="{holder}" UUID="{uuid(0)}"/>'
        text = document(body if where == "each file" or name == holder else pointer, uuid(k))
        save(folder / name, pixels[divmod(k, 3)], text, resolution=(1e4, 1e4), resolutionunit=3)
    if where == "companion":
        (folder / holder).write_text(document(body))
    return folder, pixels


def test_many_files_are_one_job(data_set, convert, ome_of, either_way):
    folder, pixels = data_set
    outcome = convert(folder)
    assert outcome.output.name in ("p0_z0.ome.tif", "set.ome.tif") and not outcome.notes
    with tifffile.TiffFile(outcome.output) as tif:
        np.testing.assert_array_equal([series.asarray() for series in tif.series], pixels)
        assert tif.pages[0].resolution == (2e4, 2e4)
    assert [one.pixels.physical_size_x for one in ome_of(outcome.output).images] == [0.5] * 2
    for part in ([folder / "p1_z2.ome.tif"], sorted(folder.iterdir(), reverse=True)):
        (again,) = ftv.denoise_files(part, outcome.output.parent, weight=0)
        assert (again.status, again.output) == ("skipped", outcome.output)


def test_a_copy_of_a_part_is_not_passed_over(data_set, tmp_path):
    folder, _ = data_set
    (folder / "copy.ome.tif").write_bytes((folder / "p1_z1.ome.tif").read_bytes())
    copy, whole = ftv.denoise_files(folder, tmp_path / "out", weight=0)
    assert "done alone" in copy.notes[0] and len(whole.settings) == 2


def test_a_description_without_places_takes_the_pages_in_turn(planes, tmp_path):
    text = document(image(0, "", z=2) + image(1, "", t=3))
    first, second = read(save(tmp_path / "a.ome.tif", pixels := planes(5, 8, 9), text))
    assert (first.axes, second.axes) == ("ZYX", "TYX")
    np.testing.assert_array_equal(second.data, pixels[2:])


def test_no_part_of_a_set_is_overwritten(data_set):
    folder, _ = data_set
    (outcome,) = ftv.denoise_files(
        folder / "p0_z0.ome.tif", folder / "p1_z1.ome.tif", overwrite=True
    )
    assert "would change an input" in outcome.message


def test_missing_parts_are_named(data_set, convert, failure):
    folder, pixels = data_set
    (folder / "p1_z1.ome.tif").unlink()
    assert "p1_z1.ome.tif is missing" in failure(folder)
    for name in ("p1_z0.ome.tif", "p1_z2.ome.tif"):
        (folder / name).unlink()
    outcome = convert(folder)
    assert "1 of the 2 images" in outcome.notes[0]
    np.testing.assert_array_equal(tifffile.imread(outcome.output), pixels[0])


def test_a_plane_without_its_set_says_so(data_set, tmp_path, convert, ome_of):
    lone = (data_set[0] / "p1_z1.ome.tif").rename(tmp_path / "p1_z1.ome.tif")
    if "BinaryOnly" in tifffile.tiffcomment(lone):
        outcome = convert(lone)
        assert "not here" in outcome.notes[0]
        assert ome_of(outcome.output).images[0].pixels.physical_size_x is None
    else:
        assert "is missing" in ftv.denoise_files(lone, tmp_path / "out")[0].message


def test_a_renamed_file_is_read_from_itself(planes, tmp_path):
    text = document(image(0, link("a.ome.tif", 1, 'PlaneCount="3"'), t=3))
    save(tmp_path / "in" / "a.ome.tif", planes(3, 8, 9), text)
    save(tmp_path / "in" / "b.ome.tif", pixels := planes(3, 8, 9), text)
    _, second = ftv.denoise_files(tmp_path / "in", tmp_path / "out", weight=0)
    (one,) = read(second.output)
    assert one.axes == "TYX"
    np.testing.assert_array_equal(one.data, pixels)


def test_a_part_without_a_name_is_not_taken_for_this_file(planes, tmp_path, failure):
    parts = "".join(
        f'<TiffData FirstZ="{k}" IFD="0"><UUID>{uuid(k)}</UUID></TiffData>' for k in (0, 1)
    )
    text = document(image(0, parts, z=2), uuid(0))
    assert f"{uuid(1)} is missing" in failure(save(tmp_path / "a.ome.tif", planes(8, 9), text))


def test_pages_that_the_description_leaves_out_are_told(planes, tmp_path, convert):
    path = save(tmp_path / "a.ome.tif", planes(5, 8, 9), document(image(0, "<TiffData/>", z=2)))
    assert "2 of its 5 pages" in convert(path).notes[0]


def test_phases_stored_along_z_are_not_depth(planes, tmp_path, convert):
    modulo = (
        '<StructuredAnnotations><XMLAnnotation ID="Annotation:0" Namespace="openmicroscopy.org/'
        'omero/dimension/modulo"><Value><Modulo><ModuloAlongZ Type="phase" Start="0" End="2"/>'
        "</Modulo></Value></XMLAnnotation></StructuredAnnotations>"
    )
    text = document(
        image(0, "<TiffData/>", z=6, after='<AnnotationRef ID="Annotation:0"/>') + modulo
    )
    outcome = convert(save(tmp_path / "a.ome.tif", planes(6, 8, 9), text))
    assert outcome.settings[0].axes == "TYX"
    with tifffile.TiffFile(outcome.output) as tif:
        assert tif.series[0].axes == "ZPYX"


def test_colour_and_tiles(rng, tmp_path, convert, ome_of, either_way):
    pixels, path = rng.integers(0, 255, (2, 90, 100, 3), np.uint8), tmp_path / "a.ome.tif"
    tifffile.imwrite(path, pixels, tile=(32, 32), compression="zlib", metadata={"axes": "TYXS"})
    target = convert(path).output
    np.testing.assert_array_equal(tifffile.imread(target), pixels)
    assert ome_of(target).images[0].pixels.channels[0].samples_per_pixel == 3


def micro_manager(path, pixels, text, frames):
    """Write positions by turns, with Micro-Manager's own header and index before the pages."""
    summary = {"MicroManagerVersion": "2", "Frames": frames, "Positions": 2, "PixelSize_um": 5.23}
    summary = json.dumps(summary | {"Interval_ms": 5000, "ChNames": ["GFP"]}).encode().ljust(200)
    texts = [text.encode() + b"\0", b"ImageJ=1.49h\nunit=um\n\0", b'{"Camera": "a"}\0']
    index_at = 40 + len(summary)
    texts_at = index_at + 8 + 20 * len(pixels)
    places = [texts_at + sum(map(len, texts[:k])) for k in range(4)]
    offsets = [places[3] + k * (162 + pixels[0].nbytes) for k in range(len(pixels))]
    out = struct.pack(
        "<2sHI8I", b"II", 42, offsets[0], 54773648, index_at, 0, 0, 0, 0, 2355492, 200
    )
    out += summary + struct.pack("<II", 3453623, len(pixels))
    out += b"".join(struct.pack("<5I", 0, 0, *divmod(k, 2), at) for k, at in enumerate(offsets))
    out += b"".join(texts)
    for plane, at, following in zip(pixels, offsets, [*offsets[1:], 0], strict=True):
        numbers = {256: 9, 257: 8, 258: 16, 259: 1, 262: 1, 273: at + 162, 277: 1, 278: 8}
        tags = [(code, 4, 1, value) for code, value in (numbers | {279: 144, 296: 3}).items()]
        tags += [(code, 2, len(texts[k]), places[k]) for k, code in enumerate((270, 270, 51123))]
        out += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags))
        out += struct.pack("<I", following) + plane.tobytes()
    path.write_bytes(out)
    with tifffile.TiffFile(path) as tif:
        assert tif.series[0].kind == "mmstack"
    return path


@pytest.mark.parametrize("state", ["whole", "stopped", "crashed"])
def test_micro_manager_positions_are_images(state, planes, tmp_path, convert, ome_of):
    pixels, frames = planes(6, 8, 9), 3 if state == "whole" else 50
    images = [
        image(
            k,
            f'<Channel ID="Channel:{k}" Name="GFP"/>'
            + "".join(f'<TiffData FirstT="{t}" IFD="{2 * t + k}"/>' for t in range(3)),
            t=frames,
            more='PhysicalSizeX="5.23" TimeIncrement="5"',
        )
        for k in (0, 1)
    ]
    text = "no XML" if state == "crashed" else document("".join(images))
    outcome = convert(micro_manager(tmp_path / "a_MMStack.ome.tif", pixels, text, frames))
    assert ["3 of 50 time points" in note for note in outcome.notes] == [True] * (state != "whole")
    for k, one in zip((0, 1), ome_of(outcome.output).images, strict=True):
        made = one.pixels
        assert (made.size_t, made.physical_size_x, made.time_increment) == (3, 5.23, 5)
        assert made.channels[0].name == "GFP"
        assert (one.name == f"00{k + 1}") == (state != "crashed")
        np.testing.assert_array_equal(tifffile.imread(outcome.output, series=k), pixels[k::2])
