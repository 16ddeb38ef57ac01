"""Takes the defects out of planes, and tells what was taken."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..noise.level import local_level
from ..noise.model import NoiseModel
from ..support.regions import Array
from ..support.words import figure
from .kinds import Defects
from .outliers import mend_outliers
from .periodic import periodic_part
from .ripple import ripple_of
from .streaks import streaks_of
from .stripes import column_offsets

#: What is removed, by the field of `Defects` that asks for it. `PERIODIC` is the user's wish.
PERIODIC = "periodic"
NAMES = {
    "columns": "column stripes",
    "rows": "row stripes",
    "streaks": "streaks along the scan lines",
    "ripple": "a ripple whose phase jumps from line to line",
    "fixed_pattern": "a fixed pattern",
    PERIODIC: "a periodic pattern",
}


@dataclass(frozen=True)
class Repairs:
    """How many outliers were replaced, and the largest RMS of each pattern that was removed."""

    replaced: int = 0
    sizes: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, patterns: dict[str, Array]) -> "Repairs":
        """Return the sizes of patterns by kind."""
        sizes = {kind: np.sqrt(np.mean(p**2, dtype=np.float64)) for kind, p in patterns.items()}
        return cls(0, {kind: float(size) for kind, size in sizes.items() if size > 0})

    def __add__(self, other: "Repairs") -> "Repairs":
        both = self.sizes | {k: max(v, self.sizes.get(k, 0)) for k, v in other.sizes.items()}
        return Repairs(self.replaced + other.replaced, both)

    def sentences(self, sampled: bool = False) -> Iterator[str]:
        """Yield one for each kind. `sampled` figures stand for pixels that were not all seen."""
        if n := self.replaced:
            count = f"about {figure(n, 2)}" if sampled and n > 1 else f"{n:,}"
            yield f"Replaced {count} outlier pixel{'s' * (n > 1)} (hot, dead or hit by a ray)."
        for kind, name in NAMES.items():
            if size := self.sizes.get(kind):
                yield f"Removed {name}, of about \N{PLUS-MINUS SIGN} {figure(size, 2)}."


def mend(
    planes: Array, noise: NoiseModel, defects: Defects | None
) -> tuple[Array | None, Array | None]:
    """Replace outliers in finite planes, in place. Return where, and the level of uneven noise."""
    level = local_level(planes, noise) if noise.uneven else None
    if defects is None:
        return None, level
    mended = mend_outliers(planes, noise, defects.outlier_limit, defects.clump_limit, level)
    if level is not None and mended is not None:
        level = local_level(planes, noise)
    return mended, level


def take_patterns(
    plane: Array, defects: Defects, periodic: bool, gaps: Array | None = None, steady: bool = False
) -> dict[str, Array]:
    """Subtract the patterns of a plane without outliers, in place, and return them by kind.

    Ripple goes first, for it can pass for a `periodic` pattern, of which only the `steady` part
    may be wanted. Stripes go after, for a grating can pass for
    them.
    """
    patterns: dict[str, Array] = {}

    def take(kind: str, pattern: Array) -> None:
        pattern = np.broadcast_to(pattern.astype(plane.dtype, copy=False), plane.shape)
        patterns[kind] = patterns.get(kind, 0) + pattern
        plane[...] -= pattern

    if along_y := defects.ripple[0]:
        take("ripple", ripple_of(plane.T[None], along_y)[0].T)
    if along_x := defects.ripple[1]:
        take("ripple", ripple_of(plane[None], along_x)[0])
    if periodic and (pattern := periodic_part(plane, gaps, steady)) is not None:
        take(PERIODIC, pattern)
    if defects.columns:
        take("columns", column_offsets(plane[None])[0])
    if defects.rows:
        take("rows", column_offsets(plane.T[None])[0].T)
    if defects.streaks[0]:
        take("streaks", streaks_of(plane.T[None])[0].T)
    if defects.streaks[1]:
        take("streaks", streaks_of(plane[None])[0])
    return patterns
