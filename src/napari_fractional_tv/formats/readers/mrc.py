"""MRC, through mrcfile."""

import struct
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from ..contents import Contents
from ..series import FileError, Series, check_size, from_hint, misnamed, positive, truncated
from .on_disk import raw

_IMOD_STAMP = 1146047817
_HEADER = 1024
#: Where the header states its byte order, and what a big-endian one has there.
_MACHINE_STAMP, _BIG_ENDIAN = slice(212, 214), b"\x11\x11"
#: These endings stand for particles or tilts: pictures, and no volume.
_PICTURES = (".mrcs", ".st", ".ali")


def _header(path: Path) -> Any:
    """Return the header in its own byte order.

    mrcfile's reader would load the extended header unchecked, and warn about old headers, which
    many programs still write.
    """
    with path.open("rb") as file:
        head = file.read(_HEADER)
    if len(head) < _HEADER:
        raise truncated("it ends within its header")
    stated, other = "><" if head[_MACHINE_STAMP] == _BIG_ENDIAN else "<>"
    header, swapped = (
        np.frombuffer(head, HEADER_DTYPE.newbyteorder(order)).reshape(()).view(np.recarray)
        for order in (stated, other)
    )
    # Some programs write no machine stamp, or a wrong one. The mode then tells the byte order.
    return swapped if not _is_mode(header.mode) and _is_mode(swapped.mode) else header


def _is_mode(mode: Any) -> bool:
    try:
        utils.dtype_from_mode(mode)
    except ValueError:
        return False
    return True


def read(path: Path) -> Contents:
    """Return the image, stack or volume, with its rows in the order of the file."""
    header = _header(path)
    extended = int(header.nsymbt)
    try:
        dtype = utils.data_dtype_from_header(header)
    except ValueError as error:
        if header.mode in (3, 16, 101):  # complex integers, colour, and 4 bits
            raise FileError(f"Its mode ({header.mode}) is not read. Export it as TIFF.") from error
        raise misnamed(f"MRC has no mode {header.mode}") from error
    if utils.spacegroup_is_volume_stack(header.ispg) and header.mz < 1:
        raise truncated(f"its header claims volumes of {header.mz} sections")
    shape = utils.data_shape_from_header(header)
    stamp, flags = struct.unpack_from(header.mode.dtype.str[0] + "ii", header.tobytes(), 152)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    room = path.stat().st_size - _HEADER - extended
    if min(extended, room) < 0:
        raise truncated(f"its header claims an extension of {extended:,} bytes")
    if min(shape) < 1 or check_size(shape, dtype) > room:
        raise truncated(f"its header claims the shape {shape}, more than it holds")
    # Without a space group the sections may be a movie's frames, yet IMOD writes volumes so.
    sections = "T" if path.suffix.lower() in _PICTURES else "Z" if header.ispg else "z"
    voxel = [
        positive(header.cella[a] / count) if (count := header[f"m{a}"]) else None for a in "xyz"
    ]
    order = [int(header[key]) - 1 for key in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [0, 1, 2] else [0, 1, 2]
    one = Series(
        data=raw(path, _HEADER + extended, shape, dtype),
        **from_hint({2: "YX", 3: f"{sections}YX", 4: "TZYX"}[len(shape)]),
        comment="\n".join(
            label.decode(errors="replace").strip() for label in header.label[: header.nlabl]
        ),
        format="mrc",
    )
    steps = {
        a: float(f"{step:.7g}")  # the header has single precision
        for a, k in zip("XYZ", order, strict=True)
        if a in one.axes and (step := voxel[k])
    }
    one = replace(one, steps=steps, units=dict.fromkeys(steps, "angstrom"))
    held, used = range(room // (prod(shape[-2:]) * dtype.itemsize)), range(prod(shape[:-2]))
    return Contents([one], "section", held, used, "Its header leaves them out: export it again.")
