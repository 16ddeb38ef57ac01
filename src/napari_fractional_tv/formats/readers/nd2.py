"""Nikon ND2, through the nd2 package."""

from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ...support.regions import Array, Region
from .. import ome_xml
from ..colours import ramp
from ..contents import Contents
from ..series import Description, Series, misnamed, truncated
from .on_disk import OpenFiles, by_planes
from .scenes import scenes, stopped_early

_FRAME = ("C", "Y", "X", "S")
_WORDS = {"P": "position", "U": "loop"}
#: A file ends with one of these marks, the second in the oldest version, and its index's offset.
_END_MARKS = (b"ND2 CHUNK MAP SIGNATURE 0000001!", b"LABORATORY IMAGING ND BOX MAP 00")
_END_BYTES = 40


def _check_end(path: Path) -> None:
    """Refuse a file that lacks its index of frames, which is written last."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _END_BYTES))
        whole = file.read().startswith(_END_MARKS)
    if not whole and nd2.is_supported_file(path):
        raise truncated("the index at its end is missing")


def _open(path: Path) -> Any:
    try:
        return nd2.ND2File(path)
    except (OSError, ValueError) as error:
        if nd2.is_supported_file(path):
            raise
        raise misnamed("it does not begin as an ND2 file does") from error


def _frame(
    files: OpenFiles,
    path: Path,
    loops: tuple[int, ...],
    shape: tuple[int, ...],
    index: tuple[int, ...],
    region: Region,
) -> Array:
    with files.use(path) as file:
        frame = file.read_frame(int(np.ravel_multi_index(index, loops)) if loops else 0)
        return np.array(frame.reshape(shape)[region])  # a copy: the frame maps the open file


def read(path: Path) -> Contents:
    """Return an image for each stage position."""
    _check_end(path)
    files = OpenFiles(_open)
    with files.use(path) as file:
        loops = {a: n for a, n in file.sizes.items() if a not in _FRAME}
        frame = {a: file.sizes.get(a, 1) for a in _FRAME}
        recorded = file.attributes.sequenceCount
        notes = _stop_at_last_whole(loops, recorded)
        size = prod(loops.values()) * prod(frame.values()) * file.dtype.itemsize
        packed = file.is_legacy or file.attributes.compressionType in ("lossless", "lossy")
        if size > path.stat().st_size * (10_000 if packed else 1) or recorded > path.stat().st_size:
            raise truncated(f"its header claims {size:,} bytes, more than it holds")
        stack, shape = tuple(loops.values()), tuple(frame.values())
        data = by_planes(stack, shape, file.dtype, partial(_frame, files, path, stack, shape))
        if frame["S"] == 3 and not file.is_legacy:  # nd2 leaves them as blue, green and red
            data = data[..., ::-1]
        channels = [entry.channel for entry in file.metadata.channels or ()]
        colours = [(c.color.r, c.color.g, c.color.b) for c in channels if frame["S"] == 1]
        found = scenes(
            data,
            [_WORDS.get(a, a) for a in (*loops, *frame)],
            _steps(file),
            channel_names=tuple(channel.name for channel in channels),
            luts=tuple(map(ramp, colours)),
            comment=file.text_info.get("description", ""),
            notes=notes,
            format="nd2",
        )
        described = _descriptions(file)
    images = []
    for where, one in found:
        if (position := where.get("position", 0)) < len(described):
            one = _described(one, described[position], named="loop" not in where)
        images.append(one)
    remedy = "If they matter, export them from NIS-Elements."
    used = range(recorded if notes else prod(stack))  # an early stop has a note of its own
    return Contents(images, "frame", range(recorded), used, remedy)


def _stop_at_last_whole(loops: dict[str, int], frames: int) -> tuple[str, ...]:
    """Shorten the outer loop of an acquisition that was stopped. nd2 would fill it with zeros."""
    if frames >= (planned := prod(loops.values())):
        return ()
    outer = next(iter(loops), "")
    whole = frames // (planned // loops.get(outer, 1))
    if not whole:
        raise truncated(f"its header claims {planned:,} frames, and it holds {frames:,}")
    loops[outer] = whole
    return (stopped_early(prod(loops.values()), planned, "frames"),)


def _steps(file: Any) -> dict[str, float]:
    """nd2 gives 1 for a step that is not known."""
    channels = file.metadata.channels or ()
    voxel = file.voxel_size()
    known = channels[0].volume.axesCalibrated if channels else [False] * 3
    if file.is_legacy:
        known = [step != 1 for step in voxel]
    steps = {a: step for a, step, sure in zip("XYZ", voxel, known, strict=True) if sure}
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            timing = loop.parameters
            steps["T"] = (timing.periodDiff.avg or timing.periodMs) / 1000
    return steps


def _descriptions(file: Any) -> list[Description]:
    """Return nd2's own OME-XML for each position, less its calibration."""
    try:
        root = ome_xml.parse(file.ome_metadata(include_unstructured=False).to_xml())
    except Exception:  # it has none for the oldest files and some odd ones; the pixels are sound
        return []
    for pixels in root.iter("Pixels"):
        for key in [key for key in pixels.attrib if key.startswith("PhysicalSize")]:
            del pixels.attrib[key]
    return [Description(root, image) for image in root.findall("Image")]


def _described(one: Series, description: Description, named: bool) -> Series:
    """Add the description, and the interval that its planes' times show."""
    timed = ome_xml.calibration(description.image)
    return replace(
        one,
        ome=description,
        name=description.image.get("Name", "") if named else one.name,
        steps=timed["steps"] | one.steps,
        units=timed["units"] | one.units,
    )
