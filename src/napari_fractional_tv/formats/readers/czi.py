"""Zeiss CZI. czifile finds the blocks of pixels, and imagecodecs decodes them."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import czifile
import imagecodecs
import numpy as np

from ...support.regions import Array, Region, overlap, relative, shape_of
from ..colours import hex_ramp
from ..contents import Contents
from ..ome_xml import describe, even_step, new_document
from ..series import FileError, Series, misnamed, positive, truncated
from .on_disk import OpenFiles, by_planes
from .scenes import scenes

#: The axes above a plane, in the order of the result.
_STACK = {"B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
_STACK |= {a: a for a in "TZC"}
_AXES = (*_STACK, "Y", "X")
#: How many times larger than its blocks an image may be. Tiles leave gaps, but not such.
_SPARSEST = 10_000
#: How many planes it may have for each that was recorded.
_SPARSEST_STACK = 100
_SPLIT = "It is split over several files. Save it as one in ZEN."
#: Bytes before a segment's data: its kind, and the lengths that it takes and uses.
_SEGMENT_HEADER = 32
_STAMP = re.compile(r"AcquisitionTime\D+([\d-]+T[\d:.]+)")


@dataclass(frozen=True)
class _Block:
    """An entry of the file's directory."""

    number: int
    scene: int
    tile: int
    #: Along `_AXES`: where it lies, and how many pixels it stores.
    region: Region
    stored: tuple[int, ...]
    dtype: np.dtype
    samples: int
    compression: int


def _block(number: int, entry: Any) -> _Block:
    """czifile has another interface before Python 3.12. There S is the scene, and not last."""
    if entry.file_part:
        raise FileError(_SPLIT)
    letters = (entry.dims if hasattr(entry, "dims") else entry.axes)[:-1]
    start, size, stored = (
        dict(zip(letters, map(int, values), strict=False))
        for values in (entry.start, entry.shape, entry.stored_shape)
    )
    return _Block(
        number,
        start.get("S", max(0, getattr(entry, "scene_index", 0))),
        entry.mosaic_index or 0,
        tuple(slice(start.get(a, 0), start.get(a, 0) + size.get(a, 1)) for a in _AXES),
        tuple(stored.get(a, 1) for a in _AXES),
        np.dtype(entry.dtype).base,
        int(entry.shape[-1]),
        int(entry.compression),
    )


def _segment(czi: Any, entry: Any) -> Any:
    newer = hasattr(entry, "read_segment_data")
    return entry.read_segment_data(czi) if newer else entry.data_segment()


def _decode(data: bytes, block: _Block) -> Array:
    """The older czifile lacks zstd, which is ZEN's default, so the codecs are called here."""
    shape, dtype, code = (*block.stored, block.samples), block.dtype, block.compression
    if code in (1, 4):
        decode = imagecodecs.jpeg8_decode if code == 1 else imagecodecs.jpegxr_decode
        return np.asarray(decode(data)).reshape(shape)
    if code == 2:
        data = bytes(imagecodecs.lzw_decode(data))
    elif code == 5:
        data = bytes(imagecodecs.zstd_decode(data))
    elif code == 6:  # a header gives its own length, and whether all low bytes come first
        split = data[0] == 3 and data[2] & 1 and dtype.itemsize == 2
        data = bytes(imagecodecs.zstd_decode(data[data[0] :]))
        if split:
            data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
    elif code and len(data) != prod(shape) * dtype.itemsize:
        raise FileError(f"Its compression ({code}) is not read. Save it uncompressed in ZEN.")
    pixels = np.frombuffer(data, dtype, prod(shape)).reshape(shape)
    return pixels[..., [2, 1, 0, 3][: block.samples]] if block.samples > 2 else pixels


def _plane(
    files: OpenFiles,
    path: Path,
    planes: dict[tuple[int, ...], list[_Block]],
    dtype: np.dtype,
    index: tuple[int, ...],
    part: Region,
) -> Array:
    """Lay the tiles over one another, the later on top, as ZEN does."""
    wanted = (*(slice(k, k + 1) for k in index), *part[:2])
    out = np.zeros((*shape_of(wanted), *shape_of(part[2:])), dtype)
    for block in planes.get(index, ()):
        if min(shape_of(shared := overlap(block.region, wanted))) > 0:
            with files.use(path) as czi:
                data = _segment(czi, czi.subblock_directory[block.number]).data(raw=True)
            pixels = _decode(bytes(data), block)[..., part[2]]
            out[relative(shared, wanted)] = pixels[relative(shared, block.region)]
    return out.reshape(shape_of(part))


def _finest(blocks: list[_Block]) -> tuple[list[_Block], Array]:
    """Drop the pyramid. Return the blocks placed from 0, and stored pixels per nominal one."""
    zooms = np.array([np.divide(block.stored, shape_of(block.region)) for block in blocks])
    zoom = np.ones(len(_AXES))
    if not (zooms == 1).all(axis=1).any():
        zoom = zooms[zooms.prod(axis=1).argmax()]
    alike = np.isclose(zooms, zoom, rtol=0 if (zoom == 1).all() else 0.01).all(axis=1)
    kept = [block for block, keep in zip(blocks, alike, strict=True) if keep]
    starts = np.array([[part.start for part in block.region] for block in kept])
    starts = np.rint((starts - starts.min(axis=0)) * zoom).astype(int).tolist()
    placed = [
        replace(b, region=tuple(slice(k, k + n) for k, n in zip(start, b.stored, strict=True)))
        for b, start in zip(kept, starts, strict=True)
    ]
    return sorted(placed, key=lambda block: block.tile), zoom


def _count_blocks(path: Path) -> int:
    """Return how many blocks the directory lists. The newer czifile hides those in other files."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if len(head := file.read(112)) < 112 or not head.startswith(b"ZISRAWFILE"):
            raise misnamed("it does not begin as a CZI file does")
        part, directory, metadata = struct.unpack_from("<iQQ", head, 80)
        if part:
            raise FileError(_SPLIT)
        counts = []
        for offset in (directory, metadata):  # they begin with a count of entries, and of bytes
            file.seek(min(offset, size))
            segment = file.read(_SEGMENT_HEADER + 4).ljust(_SEGMENT_HEADER + 4, b"\xff")
            used, count = struct.unpack_from("<QI", segment, 24)
            if offset + _SEGMENT_HEADER + max(used, count) > size:
                raise truncated("its directory or its description runs past its end")
            counts.append(count if segment.startswith(b"ZISRAWDIRECTORY") else 0)
    return counts[0]


def read(path: Path) -> Contents:
    """Return each scene, with its tiles put together."""
    listed = _count_blocks(path)
    files, groups = OpenFiles(czifile.CziFile), defaultdict(list)
    with files.use(path) as czi:
        if len(entries := czi.subblock_directory) < listed:
            raise FileError(_SPLIT)
        for number, entry in enumerate(entries):
            block = _block(number, entry)
            groups[block.scene, block.samples].append(block)
        meta = fromstring(czi.metadata() or "<none/>")
        if not groups:
            raise truncated("it holds no image")
        document = new_document()
        images, used = [], set()
        for key in sorted(groups):
            tiles = _tiles_apart(groups[key])
            for k, blocks in enumerate(tiles):
                found = _scene(files, path, blocks, meta, document, len(groups) > 1)
                tile = f" tile {k + 1}" * (len(tiles) > 1)
                images += [replace(one, name=(one.name + tile).strip()) for one in found]
                used |= _shown(blocks)
    remedy = "They lie under others, or have another resolution: export them from ZEN."
    return Contents(images, "block", range(len(entries)), used, remedy)


def _shown(blocks: list[_Block]) -> set[int]:
    """Return the numbers of the blocks that no other hides, and of their planes' pyramids."""
    finest = {block.number: block for block in _finest(blocks)[0]}
    on_top = {tuple(part.start for part in b.region): number for number, b in finest.items()}
    planes = {b.number: tuple(part.start for part in b.region[:-2]) for b in blocks}
    covered = {planes[number] for number in finest}
    return {*on_top.values(), *(k for k in planes if k not in finest and planes[k] in covered)}


def _tiles_apart(blocks: list[_Block]) -> list[list[_Block]]:
    """Return the blocks as one mosaic, or tile by tile if they all lie in the same place."""
    corners = [tuple(part.start for part in block.region) for block in _finest(blocks)[0]]
    if len({corner[-2:] for corner in corners}) > 1 or len(set(corners)) == len(corners):
        return [blocks]
    tiles = defaultdict(list)
    for block in blocks:
        tiles[block.tile].append(block)
    return [tiles[tile] for tile in sorted(tiles)]


def _scene(
    files: OpenFiles, path: Path, blocks: list[_Block], meta: Element, document: Element, many: bool
) -> list[Series]:
    first_channel, first_frame = (
        min(block.region[_AXES.index(a)].start for block in blocks) for a in "CT"
    )
    blocks, zoom = _finest(blocks)
    shape = [max(block.region[axis].stop for block in blocks) for axis in range(len(_AXES))]
    if prod(shape) > _SPARSEST * min(sum(prod(b.stored) for b in blocks), path.stat().st_size):
        raise truncated(f"its header claims {prod(shape):,} pixels, far more than it holds")
    planes = defaultdict(list)
    for block in blocks:
        for index in product(*(range(part.start, part.stop) for part in block.region[:-2])):
            planes[index].append(block)
    if prod(shape[:-2]) > _SPARSEST_STACK * len(planes):
        raise truncated(f"its header claims {prod(shape[:-2]):,} planes, far more than it holds")
    notes = []
    if missing := prod(shape[:-2]) - len(planes):
        notes.append(f"{missing} of its planes were not recorded, and are black in the output.")
    dtype = np.result_type(*{block.dtype for block in blocks})
    plane = (*shape[-2:], blocks[0].samples)
    read_plane = partial(_plane, files, path, dict(planes), dtype)
    data = by_planes(shape[:-2], plane, dtype, read_plane, in_parts=True)

    about = "Metadata/Information/Image"
    count = shape[_AXES.index("C")]
    channels, shown = (
        listed if len(listed) == count else listed[first_channel : first_channel + count]
        for listed in (
            meta.findall(f"{about}/Dimensions/Channels/Channel"),
            meta.findall("Metadata/DisplaySetting/Channels/Channel"),
        )
    )
    names, colours = _channels(channels, shown, count)
    steps: dict[str, float | None] = {
        a: 1e6 * step / zoom[_AXES.index(a)]
        for a in "XYZ"
        if (step := positive(meta.findtext(f"Metadata/Scaling/Items/Distance[@Id='{a}']/Value")))
    }
    timing = meta.find(f"{about}/Dimensions/T/Positions")
    times, steps["T"] = _timing(files, path, blocks, first_frame, timing)
    scene = meta.find(f"{about}/Dimensions/S/Scenes/Scene[@Index='{blocks[0].scene}']")
    name = scene.get("Name") if scene is not None else None
    found = scenes(
        data,
        [*_STACK.values(), "Y", "X", "S"],
        steps,
        name=name or (f"scene {blocks[0].scene + 1}" if many else ""),
        channel_names=names,
        luts=tuple(map(hex_ramp, colours)) if any(colours) and plane[-1] == 1 else (),
        notes=tuple(notes),
        format="czi",
        native={"compressed": any(block.compression for block in blocks)},
    )
    lens = meta.find("Metadata/Information/Instrument/Objectives/Objective")
    lens = Element("none") if lens is None else lens
    described = partial(
        describe,
        document,
        date=meta.findtext(f"{about}/AcquisitionDateAndTime"),
        bits=int(positive(meta.findtext(f"{about}/ComponentBitCount")) or 0),
        objective=(
            lens.get("Name") or lens.findtext("Manufacturer/Model"),
            lens.findtext("NominalMagnification"),
            lens.findtext("LensNA"),
        ),
        wavelengths=[
            (channel.findtext("ExcitationWavelength"), channel.findtext("EmissionWavelength"))
            for channel in channels
        ],
        position=_position(scene),
        times=times,
    )
    return [replace(one, ome=described()) for _, one in found]


def _channels(
    recorded: list[Element], shown: list[Element], count: int
) -> tuple[tuple[str, ...], list[str]]:
    """Return the names and colours. Those that ZEN displays come first, as in Bio-Formats."""
    by_id = {channel.get("Id"): channel for channel in shown}
    ids = [channel.get("Id") for channel in recorded]
    if len(set(ids)) == count and by_id.keys() >= set(ids):
        shown = [by_id[key] for key in ids]
    names, colours = [], []
    for k in range(count):
        both = [*shown[k : k + 1], *recorded[k : k + 1]]
        called = [channel.get("Name") for channel in both]
        called += [channel.findtext(key) for key in ("ShortName", "Fluor") for channel in both]
        names.append(next(filter(None, called), ""))
        colours.append(next(filter(None, (channel.findtext("Color") for channel in both)), ""))
    return tuple(names) if any(names) else (), colours


def _position(scene: Element | None) -> list[float]:
    if scene is None:
        return []
    if (place := scene.find("Positions/Position")) is not None:
        return [float(place.get(letter, "nan")) for letter in "XYZ"]
    return [float(value) for value in scene.findtext("CenterPosition", "").split(",") if value]


def _timing(
    files: OpenFiles, path: Path, blocks: list[_Block], first: int, stated: Element | None
) -> tuple[list[float], float | None]:
    """Return each frame's time and the interval, in seconds, wherever the file has them."""
    count = max(block.region[_AXES.index("T")].stop for block in blocks)
    if count == 1:
        return [], None
    stated = Element("none") if stated is None else stated
    offsets = re.findall(r"[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?", stated.findtext("List/Offsets", ""))
    known = [_block_times(files, path, blocks)]
    for every in (list(map(float, offsets)), _attached_times(files, path)):
        # A stopped acquisition has stamped the frame that it began. More belong to other scenes.
        known.append(every[first : first + count] if len(every) <= first + count + 1 else [])
    usable = [[t - times[0] for t in times] for times in known if len(set(times)) == count]
    interval = next(filter(None, map(even_step, usable)), None)
    return next(iter(usable), []), interval or positive(stated.findtext("Interval/Increment"))


def _attached_times(files: OpenFiles, path: Path) -> list[float]:
    """Return the time stamps that confocal microscopes attach."""
    with files.use(path) as czi:
        for entry in czi.attachment_directory if czi.header.attachment_directory_position else ():
            if entry.name == "TimeStamps":
                data = bytes(_segment(czi, entry).data(raw=True))
                count = min(int.from_bytes(data[4:8], "little"), len(data[8:]) // 8)
                return list(struct.unpack(f"<{count}d", data[8 : 8 + 8 * count]))
    return []


def _block_times(files: OpenFiles, path: Path, blocks: list[_Block]) -> list[float]:
    """Return each frame's time from the stamp on one of its blocks."""
    axis = _AXES.index("T")
    firsts = {block.region[axis].start: block for block in reversed(blocks)}
    stamps = []
    for frame in range(len(firsts)):
        if frame not in firsts:
            return []
        with files.use(path) as czi:
            tags = _segment(czi, czi.subblock_directory[firsts[frame].number]).metadata()
        if not (stamp := _STAMP.search(str(tags))):
            return []
        stamps.append(np.datetime64(stamp[1], "us"))
    return [float((stamp - stamps[0]) / np.timedelta64(1, "s")) for stamp in stamps]
