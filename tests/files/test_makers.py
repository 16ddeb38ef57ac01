"""The formats that are only read, on small files that are made up here."""

import struct
import sys
import tracemalloc
from types import SimpleNamespace

import imagecodecs
import mrcfile
import nd2
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_fractional_tv.formats.dispatch import read

CZI_XML = """<ImageDocument><Metadata><Scaling><Items>
<Distance Id="X"><Value>2e-7</Value></Distance><Distance Id="Y"><Value>2e-7</Value></Distance>
<Distance Id="Z"><Value>0</Value></Distance></Items></Scaling>
<Information><Image><ComponentBitCount>12</ComponentBitCount><Dimensions><Channels>
<Channel Name="001"><Color>#FF00FF00</Color><EmissionWavelength>509</EmissionWavelength></Channel>
<Channel Name="DAPI"><Color>#0000FF</Color></Channel></Channels>
<S><Scenes><Scene Index="1" Name="B2"><CenterPosition>10,20</CenterPosition></Scene></Scenes></S>
</Dimensions></Image><Instrument><Objectives><Objective Name="63x"><LensNA>1.4</LensNA></Objective>
</Objectives></Instrument></Information></Metadata></ImageDocument>"""
CODECS = {
    0: np.ndarray.tobytes,
    2: lambda a: imagecodecs.lzw_encode(a.tobytes()),
    4: lambda a: imagecodecs.jpegxr_encode(a, level=1.0),
    5: lambda a: imagecodecs.zstd_encode(a.tobytes()),
    6: lambda a: b"\3\1\1" + imagecodecs.zstd_encode(a.view("u1").reshape(-1, 2).T.tobytes()),
}


def write_czi(path, blocks, compression=0, xml=CZI_XML, stamped=True, attached=()):
    """`blocks` are pixels and their place. A place's "zoom" makes a level of the pyramid.

    Each block has its time if `stamped`. `attached` are times for the attachment TimeStamps.
    """

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    out, entries = b"", []
    for pixels, place in blocks:
        stored, zoom = dict(zip("YX", pixels.shape, strict=False)), place.get("zoom", 1)
        kind = 3 if pixels.ndim == 3 else 1
        part = place.get("part", 0)
        entry = struct.pack("<2siqii6xi", b"DV", kind, 544 + len(out), part, compression, 8)
        for a in "XYZCTHSM":
            n = stored.get(a, 1)
            size = n * zoom if a in stored else 1
            entry += struct.pack("<4siifi", a.encode(), place.get(a, 0), size, 0, n)
        time = f"2020-01-01T00:00:{2 * place.get('T', 0):02}.5Z"
        tags = (
            f"<METADATA><Tags><AcquisitionTime>{time}</AcquisitionTime></Tags></METADATA>".encode()
        )
        tags *= stamped
        data = CODECS[compression](np.ascontiguousarray(pixels))
        sizes = struct.pack("<iiq", len(tags), 0, len(data))
        out += segment(b"ZISRAWSUBBLOCK", sizes + entry.ljust(240, b"\0") + tags + data)
        entries.append(entry)
    attachments = 0
    if attached:
        entry = struct.pack("<2s10xqi16x8s80s", b"A1", 544 + len(out), 0, b"CZTIMS", b"TimeStamps")
        data = struct.pack(f"<ii{len(attached)}d", 8 + 8 * len(attached), len(attached), *attached)
        out += segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(data), entry) + data)
        attachments = 544 + len(out)
        out += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    text = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml.encode())
    starts = (544 + len(out + text), 544 + len(out), 0, attachments)
    places = struct.pack("<ii40xiqqiq", 1, 0, 0, *starts)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    path.write_bytes(segment(b"ZISRAWFILE", places.ljust(512, b"\0")) + out + text + directory)
    return path


@pytest.mark.parametrize("compression", CODECS)
def test_czi_scenes(compression, planes, tmp_path, convert, ome_of):
    pixels = planes(2, 3, 2, 2, 16, 18)
    blocks = [
        (pixels[index], dict(zip("STZC", index, strict=True)) | {"X": -500 * index[0]})
        for index in np.ndindex(pixels.shape[:4])
    ]
    target = convert(write_czi(tmp_path / "a.czi", blocks, compression)).output
    assert target.name == "a.ome.tif"
    with tifffile.TiffFile(target) as tif:
        assert [series.axes for series in tif.series] == ["TZCYX"] * 2
        np.testing.assert_array_equal([series.asarray() for series in tif.series], pixels)
    ome = ome_of(target)
    made = ome.images[1].pixels
    assert (ome.images[1].name, ome.instruments[0].objectives[0].lens_na) == ("B2", 1.4)
    assert (made.physical_size_x, made.physical_size_z) == (pytest.approx(0.2), None)
    assert [(p.delta_t, p.position_y) for p in made.planes] == [(0, 20), (2, 20), (4, 20)]
    assert [(c.name, c.color.as_hex()) for c in made.channels] == [
        ("001", "#0f0"),
        ("DAPI", "#00f"),
    ]
    assert made.time_increment == 2
    assert (made.significant_bits, made.channels[0].emission_wavelength) == (12, 509)


def test_czi_tiles_are_joined_without_the_pyramid(planes, tmp_path, convert, either_way):
    left, right = planes(2, 100, 120)
    blocks = [(right, {"X": 100, "M": 1}), (left, {}), (planes(50, 110), {"zoom": 2, "M": 2})]
    made = tifffile.imread(convert(write_czi(tmp_path / "a.czi", blocks)).output)
    np.testing.assert_array_equal(made, np.hstack([left[:, :100], right]))


def test_czi_colour_phases_and_gaps(rng, tmp_path):
    bgr = rng.integers(0, 255, (8, 9, 3), np.uint8)
    blocks = [(bgr, {"H": 0}), (bgr, {"H": 1}), (bgr, {"H": 1, "Z": 1})]
    first, second = read(write_czi(tmp_path / "a.czi", blocks))
    assert (second.name, second.axes) == ("phase 2", "ZYXS")
    np.testing.assert_array_equal(first.data, [bgr[..., ::-1], 0 * bgr])
    assert "1 of its planes" in first.notes[0]


def test_czi_tiles_without_places_do_not_hide_each_other(planes, tmp_path):
    tiles = planes(2, 8, 9)
    found = read(write_czi(tmp_path / "a.czi", [(tiles[k], {"M": k}) for k in (0, 1)]))
    assert [one.name for one in found] == ["tile 1", "tile 2"]
    np.testing.assert_array_equal([one.data for one in found], tiles)


@pytest.mark.parametrize("ids", [("a", "b"), ("other", "unknown")])
def test_czi_channels_are_named_as_they_are_displayed(ids, planes, tmp_path):
    shown = [f'<Channel Id="{ids[0]}" Name="DAPI"/>', f'<Channel Id="{ids[1]}" Name="GFP"/>']
    xml = (
        "<ImageDocument><Metadata><Information><Image><Dimensions><Channels>"
        '<Channel Id="a"/><Channel Id="b" Name="Ch2-T1"/><Channel Id="c" Name="PMT"/></Channels>'
        "</Dimensions></Image></Information><DisplaySetting><Channels>{}</Channels>"
        "</DisplaySetting></Metadata></ImageDocument>"
    ).format("".join([*shown[::-1], '<Channel Id="c"/>'] if "a" in ids else shown))
    blocks = [(planes(8, 9), {"C": k}) for k in range(3)]
    (one,) = read(write_czi(tmp_path / "a.czi", blocks, xml=xml))
    assert one.channel_names == ("DAPI", "GFP", "PMT")


@pytest.mark.parametrize(
    ("positions", "attached"),
    [
        ("<Interval><Start>0</Start><Increment>2.5</Increment></Interval>", ()),
        ("<List><Offsets>0 2.5 5.0e0</Offsets></List>", ()),
        ("<Interval><Increment>0</Increment></Interval>", (7000, 7002.5, 7005)),
    ],
)
def test_czi_frame_interval(positions, attached, planes, tmp_path, convert, ome_of):
    xml = CZI_XML.replace("<S>", f"<T><Positions>{positions}</Positions></T><S>")
    blocks = [(planes(8, 9), {"T": k}) for k in range(3)]
    path = write_czi(tmp_path / "a.czi", blocks, xml=xml, stamped=False, attached=attached)
    assert ome_of(convert(path).output).images[0].pixels.time_increment == 2.5


def test_a_split_czi_is_refused(planes, tmp_path, failure):
    blocks = [(planes(8, 9), {"T": k, "part": k // 2}) for k in range(4)]
    assert "split over several files" in failure(write_czi(tmp_path / "a.czi", blocks))


@pytest.mark.parametrize("place", [{}, {"C": 1, "zoom": 2}])
def test_czi_blocks_that_are_in_no_image_are_counted(place, planes, tmp_path):
    blocks = [(planes(8, 9), place), (planes(8, 9), {}), (planes(4, 4), {"zoom": 2})]
    (one,) = read(write_czi(tmp_path / "a.czi", blocks))
    assert "2 of its 3 blocks" in one.notes[0] and "such as block 1," in one.notes[0]


def test_damaged_czi(planes, tmp_path, failure):
    path = write_czi(tmp_path / "a.czi", [(planes(8, 9), {}), (planes(8, 9), {"T": 2 * 10**8})])
    assert "claims" in failure(path)
    write_czi(path, [(planes(8, 9), {}), (planes(8, 9), {"H": 4000})])
    assert "claims 4,001 planes" in failure(path)
    for share in (0.5, 0.98):
        whole = write_czi(path, [(planes(8, 9), {})]).read_bytes()
        path.write_bytes(whole[: int(share * len(whole))])
        assert "damaged" in failure(path)


def write_lif(path, images):
    """`images` map a name to pixels with two channels before the plane, and the other axes' IDs."""
    elements, blocks = "", b""
    for k, (name, (pixels, ids)) in enumerate(images.items()):
        sizes, strides = list(pixels.shape), list(pixels.strides)
        del sizes[-3]
        apart = strides.pop(-3)
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="1" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="{lut}" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{c * apart}"><ChannelProperty><Key>DyeName</Key><Value>dye {c}</Value>'
            "</ChannelProperty></ChannelDescription>"
            for c, lut in enumerate(["Green", "Magenta"])
        )
        axes = "".join(
            f'<DimensionDescription DimID="{a}" NumberOfElements="{n}" Origin="0" BitInc="0" '
            f'Length="{a * 1e-7 * (n - 1)}" Unit="{"m" * (a < 4)}" BytesInc="{stride}"/>'
            for a, n, stride in zip(ids, sizes, strides, strict=True)
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f'<Dimensions>{axes}</Dimensions></ImageDescription><Attachment Name="TileScanInfo">'
            '<Tile PosX="0.001"/><Tile PosX="0.002"/></Attachment></Image></Data>'
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="M{k}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 112, 18, 42, pixels.nbytes, 42, 2)
        blocks += f"M{k}".encode("utf-16-le") + pixels.tobytes()
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 112, 2 * len(text) + 5, 42, len(text))
    path.write_bytes(head + text.encode("utf-16-le") + blocks)
    return path


def test_lif(planes, tmp_path, convert, failure, ome_of, either_way):
    tiles, sideways = planes(2, 3, 2, 8, 9), planes(4, 2, 8, 9)
    path = write_lif(
        tmp_path / "a.lif", {"scan": (tiles, (10, 3, 2, 1)), "xzy": (sideways, (2, 3, 1))}
    )
    outcome = convert(path)
    with tifffile.TiffFile(outcome.output) as tif:
        for series, pixels in zip(tif.series, [*tiles, sideways], strict=True):
            assert series.axes == "ZCYX"
            np.testing.assert_array_equal(series.asarray(), pixels)
    images = ome_of(outcome.output).images
    assert [one.name for one in images] == ["scan tile 1", "scan tile 2", "xzy"]
    steps = [(one.pixels.physical_size_y, one.pixels.physical_size_z) for one in images[1:]]
    np.testing.assert_allclose(steps, [(0.2, 0.3), (0.3, 0.2)])
    made = images[1].pixels
    assert (made.planes[0].position_x, made.channels[1].name) == (2000, "dye 1")
    assert outcome.notes[0].startswith("Image 3: It is an XZ scan")
    path.write_bytes(path.read_bytes()[:-20])
    assert "truncated" in failure(path)


def test_an_empty_lif_entry_is_named(planes, tmp_path):
    entries = {"preview": (planes(2, 8, 9)[:, :0], (2, 1)), "cell": (planes(2, 8, 9), (2, 1))}
    (one,) = read(write_lif(tmp_path / "a.lif", entries))
    assert one.name == "cell" and "such as preview" in one.notes[0]


def test_lif_images_that_share_a_name(planes, tmp_path, convert):
    entries = {name: (planes(2, 8, 9), (2, 1)) for name in ("one", "two", "end")}
    path = write_lif(tmp_path / "a.lif", entries)
    path.write_bytes(path.read_bytes().replace(*(n.encode("utf-16-le") for n in ("two", "one"))))
    found = read(convert(path).output)
    assert [one.name for one in found] == ["one", "one", "end"]
    np.testing.assert_array_equal([one.data for one in found], [x for x, _ in entries.values()])


@pytest.mark.parametrize("field", ["lif description", "lif name", "mrc extension", "czi directory"])
def test_a_false_length_is_refused_before_it_is_loaded(field, planes, tmp_path, failure):
    path, pixels = tmp_path / f"a.{field[:3]}", planes(2, 8, 9)
    if path.suffix == ".lif":
        write_lif(path, {"cell": (pixels, (2, 1))})
        offset = 9 if "description" in field else path.stat().st_size - pixels.nbytes - 8
    elif path.suffix == ".mrc":
        mrcfile.write(path, pixels)
        offset = 92
    else:
        offset = write_czi(path, [(pixels[0], {})]).read_bytes().index(b"ZISRAWDIRECTORY") + 24
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(struct.pack("<i", 2**31 - 1))
    tracemalloc.start()
    try:
        assert "truncated or damaged" in failure(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_lsm_positions_without_thumbnails(planes, tmp_path, convert, ome_of):
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    given = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "VoxelSizeZ": 2e-6}
    given |= {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7}
    sizes = {"P": 2, "Z": 4, "Channels": 3, "Y": 8, "X": 9}
    for key, value in (given | {f"Dimension{a}": n for a, n in sizes.items()}).items():
        info[key] = value
    pixels, tag = planes(*sizes.values()), (34412, "B", info.nbytes, info.tobytes(), True)
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(tmp_path / "a.lsm") as writer:
        for page in pixels.reshape(8, 3, 8, 9):
            writer.write(page, extratags=[tag], **options)
            writer.write(np.zeros((3, 4, 4), np.uint8), subfiletype=1, **options)
    target = convert(tmp_path / "a.lsm").output
    with tifffile.TiffFile(target) as tif:
        assert [series.axes for series in tif.series] == ["ZCYX"] * 2
        np.testing.assert_array_equal([series.asarray() for series in tif.series], pixels)
    made = ome_of(target).images[1].pixels
    assert (made.physical_size_x, made.physical_size_z) == pytest.approx((0.1, 2))


@pytest.mark.parametrize(("depth", "calibrated"), [(5, 1), (0, 0)])
def test_stk(depth, calibrated, planes, tmp_path, convert, ome_of):
    pixels, path = planes(3, 8, 9), tmp_path / "a.stk"
    stamps = [n for k in range(3) for n in (depth, 10, 2455000, 2000 * k, 2455000, 0)]
    tags = [(33628, "I", 8, [0] * 8, True), (33629, "2I", 9, stamps, True)]
    tifffile.imwrite(path, pixels[0], metadata=None, resolution=(72, 72), extratags=tags)
    data = bytearray(path.read_bytes() + pixels[1:].tobytes())
    with tifffile.TiffFile(path, is_stk=False) as tif:
        first, second = (tif.pages[0].tags[code] for code in (33628, 33629))
    end = len(data)
    struct.pack_into("<8I", data, first.valueoffset, 3, calibrated, 4, end, 5, end, 6, end + 8)
    struct.pack_into("<I", data, first.offset + 4, 4)  # MetaMorph counts pairs, and planes
    struct.pack_into("<I", data, second.offset + 4, 3)
    path.write_bytes(data + struct.pack("<III3s", 645, 1000, 3, b"um"))
    target = convert(path).output
    np.testing.assert_array_equal(tifffile.imread(target), pixels)
    made = ome_of(target).images[0].pixels
    assert made.physical_size_x == (0.645 if calibrated else None)
    if depth:
        assert (made.size_z, made.physical_size_z) == (3, 0.5)
    else:
        assert [plane.delta_t for plane in made.planes] == [0, 2, 4]


def test_metaseries(planes, tmp_path, convert, ome_of):
    def description(z):
        values = [("spatial-calibration-state", "bool", "on"), ("z-position", "float", z)]
        values += [("spatial-calibration-x", "float", 0.32), ("_IllumSetting_", "string", "GFP")]
        values += [("spatial-calibration-units", "string", "um")]
        lines = "".join('<prop id="{}" type="{}" value="{}"/>'.format(*value) for value in values)
        return f"<MetaData><PlaneInfo>{lines}</PlaneInfo></MetaData>"

    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for k, page in enumerate(planes(5, 8, 9)):
            writer.write(page, description=description(2 * k), software="MetaSeries", metadata=None)
    made = ome_of(convert(tmp_path / "a.tif").output).images[0].pixels
    assert (made.physical_size_x, made.physical_size_z, made.channels[0].name) == (0.32, 2, "GFP")


@pytest.fixture
def write_nd2(tmp_path, monkeypatch):
    """Nothing free writes ND2, so this stands in for the library. A real file is read elsewhere."""

    def write(pixels, axes, recorded):
        plain, sizes = SimpleNamespace, dict(zip(axes, pixels.shape, strict=True))
        channel = plain(
            channel=plain(name="a", color=plain(r=255, g=0, b=0)),
            volume=plain(axesCalibrated=(False, False, True)),
        )
        timing = plain(periodMs=500, periodDiff=plain(avg=0))
        file = plain(
            sizes=sizes,
            dtype=pixels.dtype,
            attributes=plain(sequenceCount=recorded, compressionType=None),
            is_legacy=False,
            metadata=plain(channels=[channel] * sizes.get("C", 1)),
            experiment=[plain(type="TimeLoop", parameters=timing)],
            text_info={},
            voxel_size=lambda: (1, 1, 0.4),
            read_frame=pixels.reshape(-1, *pixels.shape[-3:]).__getitem__,
            close=lambda: None,
        )
        monkeypatch.setattr(nd2, "ND2File", lambda path: file)
        (tmp_path / "a.nd2").write_bytes(pixels.tobytes())
        return tmp_path / "a.nd2"

    return write


def test_nd2_colour_is_stored_blue_first(planes, write_nd2):
    (one,) = read(write_nd2(pixels := planes(8, 9, 3), "YXS", 1))
    np.testing.assert_array_equal(one.data, pixels[..., ::-1])


@pytest.mark.parametrize("recorded", [12, 9])
def test_nd2_positions(recorded, planes, write_nd2, convert, ome_of):
    pixels = planes(3, 2, 2, 2, 8, 9)
    outcome = convert(write_nd2(pixels, "TPZCYX", recorded))
    np.testing.assert_array_equal(
        tifffile.imread(outcome.output, series=1), pixels[: recorded // 4, 1]
    )
    made = ome_of(outcome.output).images[1].pixels
    assert (made.physical_size_x, made.physical_size_z, made.time_increment) == (None, 0.4, 0.5)
    assert ["8 of 12 frames" in note for note in outcome.notes] == [True] * (recorded < 12)


@pytest.mark.parametrize(
    ("name", "volume", "hint"), [("a.mrc", 1, "ZYX"), ("a.mrc", 0, "zYX"), ("a.mrcs", 0, "TYX")]
)
def test_mrc(name, volume, hint, planes, tmp_path, convert, failure, ome_of):
    pixels, path = planes(5, 8, 9).astype(np.float16), tmp_path / name
    with mrcfile.new(path, pixels) as file:
        file.set_volume() if volume else file.set_image_stack()
        file.voxel_size = (1.5, 2.5, 0)
    assert read(path)[0].hint == hint
    target = convert(path).output
    np.testing.assert_array_equal(tifffile.imread(target), pixels)
    made = ome_of(target).images[0].pixels
    assert (made.physical_size_x, made.physical_size_y, made.physical_size_z) == (1.5, 2.5, None)
    assert made.physical_size_x_unit.name == "ANGSTROM"
    path.write_bytes(struct.pack("<3i", 9, 8, 2 * 10**8) + path.read_bytes()[12:])
    assert "claims" in failure(path)


def test_mrc_sections_that_the_header_leaves_out(planes, tmp_path):
    mrcfile.write(path := tmp_path / "a.mrc", planes(3, 8, 9))
    path.write_bytes(path.read_bytes() + planes(2, 8, 9).tobytes())
    assert "3 of its 5 sections" in read(path)[0].notes[0]


def test_nd2_frames_outside_its_loops(planes, write_nd2):
    (one,) = read(write_nd2(planes(3, 1, 8, 9), "TCYX", 5))
    assert "3 of its 5 frames" in one.notes[0]


def test_a_jpeg_of_several_pictures(tmp_path):
    left, right = Image.new("RGB", (9, 8)), Image.new("RGB", (9, 8), "red")
    left.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[right])
    assert "1 of its 2 pictures" in read(tmp_path / "a.jpg")[0].notes[0]


def test_imods_bytes_are_unsigned(tmp_path):
    with mrcfile.new(tmp_path / "a.rec", np.full((8, 9), -56, np.int8)) as file:
        file.header.extra2 = bytes(40) + b"IMOD" + bytes(40)
    assert read(tmp_path / "a.rec")[0].data.max() == 200


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg(mode, picture, tmp_path, convert, failure, ome_of):
    path = tmp_path / "a.JPG"
    Image.fromarray(picture.astype(np.uint8)).convert(mode).save(path, dpi=(96, 96))
    target = convert(path).output
    np.testing.assert_array_equal(tifffile.imread(target), np.array(Image.open(path)))
    assert ome_of(target).images[0].pixels.physical_size_x is None
    path.write_bytes(path.read_bytes()[:-2000])
    assert "damaged" in failure(path)


@pytest.mark.parametrize(
    ("ending", "library"),
    [("czi", "czifile"), ("nd2", "nd2"), ("lif", "liffile"), ("mrc", "mrcfile")],
)
def test_without_the_extra_the_error_gives_the_pip_line(
    ending, library, tmp_path, monkeypatch, failure
):
    (path := tmp_path / f"a.{ending}").write_text("no image")
    assert "damaged" in failure(path)
    monkeypatch.setitem(sys.modules, library, None)
    assert 'pip install "napari-fractional-tv[formats]"' in failure(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("stamp", [bytes(4), b"DD\0\0", b"\x11\x11\0\0"])
def test_an_old_mrc_header_is_read_without_a_warning(order, stamp, planes, tmp_path):
    pixels = planes(3, 8, 9).astype(f"{order}u2")
    mrcfile.write(path := tmp_path / "a.mrc", pixels)
    whole = path.read_bytes()
    path.write_bytes(whole[:208] + bytes(4) + stamp + whole[216:])
    np.testing.assert_array_equal(read(path)[0].data, pixels)
