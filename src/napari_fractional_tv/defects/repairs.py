"""Takes the defects out of planes, and tells what was taken."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..messages.notes import Note
from ..noise.level import local_level
from ..noise.model import NoiseModel
from ..support.regions import Array
from .evidence import Plane
from .kinds import Defects, setting_of
from .memo import NO_MEMO, Memo
from .table import PERIODIC, PlaneKind, pixel_kinds, plane_kinds, ranked_kinds

__all__ = ["PERIODIC", "Repairs", "level_of", "mend", "take_pattern", "take_patterns"]


@dataclass(frozen=True)
class Repairs:
    """How many outliers were replaced, and the largest RMS of each pattern that was removed."""

    replaced: int = 0
    sizes: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, patterns: dict[str, Array]) -> "Repairs":
        """Return the sizes of patterns, by the name of their kind."""
        sizes = {}
        for name, pattern in patterns.items():
            mean_square = np.mean(pattern**2, dtype=np.float64)
            if mean_square > 0:
                sizes[name] = float(np.sqrt(mean_square))
        return cls(0, sizes)

    def __add__(self, other: "Repairs") -> "Repairs":
        sizes = dict(self.sizes)
        for name, size in other.sizes.items():
            sizes[name] = max(size, sizes.get(name, 0))
        return Repairs(self.replaced + other.replaced, sizes)

    def sentences(self, sampled: bool = False) -> Iterator[Note]:
        """Yield one for each kind. `sampled` figures stand for pixels that were not all seen."""
        if self.replaced:
            causes = "; ".join(kind.description for kind in pixel_kinds())
            yield Note(self._code_for_outliers(sampled), count=self.replaced, causes=causes)
        for kind in ranked_kinds():
            if size := self.sizes.get(kind.name):
                yield Note("removed", kind=kind.name, description=kind.description, size=size)

    def _code_for_outliers(self, sampled: bool) -> str:
        if self.replaced == 1:
            return "replaced_one"
        return "replaced_about" if sampled else "replaced"


def level_of(planes: Array, noise: NoiseModel) -> Array | None:
    """Return the local factor on the deviation of the noise, or None if the noise is even."""
    return local_level(planes, noise) if noise.uneven else None


def mend(
    planes: Array, noise: NoiseModel, defects: Defects | None
) -> tuple[Array | None, Array | None]:
    """Replace outliers in finite planes, in place. Return where, and the level of uneven noise."""
    level = level_of(planes, noise)
    if defects is None:
        return None, level
    replaced = None
    for kind in pixel_kinds():
        limits = [getattr(defects, name) for name in kind.limits]
        mask = kind.mend(planes, noise, level, *limits)
        if mask is None:
            continue
        replaced = mask if replaced is None else replaced | mask
        level = level_of(planes, noise)  # the bad pixels had raised it
    return replaced, level


def take_patterns(
    plane: Array,
    defects: Defects,
    periodic: bool,
    gaps: Array | None = None,
    steady: bool = False,
    memo: Memo = NO_MEMO,
) -> dict[str, Array]:
    """Subtract the patterns of a plane without outliers, in place, and return them by kind.

    Of a `periodic` pattern, only the `steady` part may be wanted. What the `memo` holds for the
    same pixels is not measured again.
    """
    remaining = Plane(plane, gaps, steady, memo, defects.keep_shading)
    patterns = {}
    for kind in plane_kinds():
        setting = setting_of(kind, defects, periodic)
        pattern = take_pattern(remaining, kind, setting)
        if pattern is not None:
            patterns[kind.name] = pattern
    return patterns


def take_pattern(plane: Plane, kind: PlaneKind, setting: Any) -> Array | None:
    """Subtract one kind of pattern from a plane, in place. Return it, if there is one."""
    if not kind.is_present(setting):
        return None
    measured = kind.measure(plane, setting)
    if measured is None:
        return None
    pattern = np.empty(plane.pixels.shape, plane.pixels.dtype)
    pattern[...] = measured
    plane.pixels[...] -= pattern
    return pattern
