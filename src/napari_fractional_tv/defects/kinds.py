"""The faults of a detector: which it has, and the pattern that they lay over a plane."""

from dataclasses import dataclass

from ..noise.model import NoiseModel
from ..noise.uneven import local_level
from ..support.checks import number, switch
from ..support.regions import Array
from ..support.words import quoted
from .outliers import USUAL_LIMIT, mend_outliers
from .ripple import ripple_of
from .streaks import streaks_of
from .stripes import column_offsets


@dataclass(frozen=True, kw_only=True)
class Defects:
    """The kinds of fault that a detector was found to have. Each is measured on each image anew.

    Parameters
    ----------
    outlier_limit
        How far a pixel must stand out to be replaced, in deviations of the noise. It is lower
        where outliers abound, and higher in a picture whose own points are as sharp.
    columns, rows
        Whole columns, or rows, have offsets.
    streaks
        Whether offsets drift along Y, and along X.
    ripple
        The frequencies of a ripple along Y and along X, in periods a pixel; 0 for none.
    fixed_pattern
        The standard deviation of offsets that each pixel keeps from plane to plane.
    """

    outlier_limit: float = USUAL_LIMIT
    columns: bool = False
    rows: bool = False
    streaks: tuple[bool, bool] = (False, False)
    ripple: tuple[float, float] = (0.0, 0.0)
    fixed_pattern: float = 0.0

    def __post_init__(self) -> None:
        for name in ("streaks", "ripple"):
            if not isinstance(pair := getattr(self, name), list | tuple) or len(pair) != 2:
                raise ValueError(f"{name} must be a pair, for Y and for X, not {quoted(pair)}.")
        vars(self).update(
            outlier_limit=number("outlier_limit", self.outlier_limit, 3),
            columns=switch("columns", self.columns),
            rows=switch("rows", self.rows),
            streaks=tuple(switch("streaks", along) for along in self.streaks),
            ripple=tuple(number("ripple", f, 0, 0.5) for f in self.ripple),
            fixed_pattern=number("fixed_pattern", self.fixed_pattern, 0),
        )

    def __str__(self) -> str:
        kinds = {
            "many outliers": self.outlier_limit < USUAL_LIMIT,
            "column stripes": self.columns,
            "row stripes": self.rows,
            "streaks": any(self.streaks),
            "ripple": any(self.ripple),
            "a fixed pattern": self.fixed_pattern,
        }
        return ", ".join(name for name, found in kinds.items() if found)


def has_lines(defects: Defects | None) -> bool:
    """Tell whether there are patterns that must be measured on each plane."""
    return defects is not None and any(
        (defects.columns, defects.rows, *defects.streaks, *defects.ripple)
    )


def mend(
    planes: Array, noise: NoiseModel, defects: Defects | None
) -> tuple[Array | None, Array | None]:
    """Replace outliers in finite planes, in place. Return where, and the level of uneven noise."""
    level = local_level(planes, noise) if noise.uneven else None
    mended = None if defects is None else mend_outliers(planes, noise, defects.outlier_limit, level)
    if level is not None and mended is not None:
        level = local_level(planes, noise)
    return mended, level


def line_pattern(planes: Array, defects: Defects) -> Array:
    """Return the stripes, streaks and ripple in planes ``(N, Y, X)`` without gaps or outliers."""
    rest = planes.copy()
    for view, frequency in zip((rest.mT, rest), defects.ripple, strict=True):
        if frequency:
            view -= ripple_of(view, frequency)
    for view, striped in ((rest, defects.columns), (rest.mT, defects.rows)):
        if striped:
            view -= column_offsets(view)
    for view, streaked in zip((rest.mT, rest), defects.streaks, strict=True):
        if streaked:
            view -= streaks_of(view)
    return planes - rest
