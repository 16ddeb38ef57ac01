"""Arrays, and rectangular parts of them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A slice for each axis, with its start and stop spelled out.
Region: TypeAlias = tuple[slice, ...]


def whole(shape: Sequence[int]) -> Region:
    """Return the region that covers an array."""
    return tuple(slice(0, n) for n in shape)


def shape_of(region: Region) -> tuple[int, ...]:
    """Return the shape of an array that holds `region`."""
    return tuple(part.stop - part.start for part in region)


def relative(region: Region, origin: Region) -> Region:
    """Return where `region` lies in an array that holds `origin`."""
    return tuple(
        slice(r.start - o.start, r.stop - o.start) for r, o in zip(region, origin, strict=True)
    )


def within(origin: Region, part: Region) -> Region:
    """Undo `relative`: return where `part` of an array that holds `origin` lies in the image."""
    return tuple(
        slice(o.start + p.start, o.start + p.stop) for o, p in zip(origin, part, strict=True)
    )


def overlap(a: Region, b: Region) -> Region:
    """Return what two regions share."""
    return tuple(
        slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True)
    )
