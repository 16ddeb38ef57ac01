"""What a kind of pattern is given, to be found and to be measured."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..noise.model import NoiseModel
from ..support.regions import Array
from .memo import NO_MEMO, Memo


@dataclass(frozen=True)
class Evidence:
    """Finite planes ``(N, Y, X)`` of a sample, less the kinds of defect that were found so far."""

    planes: Array
    noise: NoiseModel
    memo: Memo = NO_MEMO


@dataclass(frozen=True)
class Plane:
    """A finite plane, less the kinds of defect that were measured so far."""

    pixels: Array
    #: Where pixels had no data, and were filled in.
    gaps: Array | None = None
    #: Whether only the part of a periodic pattern is wanted that is alike all over the plane.
    steady: bool = False
    memo: Memo = NO_MEMO
    #: As in `Defects`.
    keep_shading: bool = True

    def along_both_axes(self, along_rows: Callable[[Array, Any], Array], pair: Any) -> Array:
        """Return the sum of a pattern along Y and, in what that leaves, of one along X.

        `pair` holds the setting for each axis. At least one of the two must be set.
        """
        along_y, along_x = pair
        if not along_y:
            return self.memo.call(along_rows, self.pixels, along_x)
        first = self.memo.call(along_rows, self.pixels.T, along_y).T
        if not along_x:
            return first
        second = self.memo.call(along_rows, self.pixels - first, along_x)
        return first + second
