"""The faults of a detector, as a choice stores them."""

from dataclasses import dataclass

from ..support.checks import number, switch
from ..support.words import quoted
from .outliers import USUAL_LIMIT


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
    clump_limit
        Like `outlier_limit`, for clumps of up to 2 x 2 pixels. With None they stay.
    """

    outlier_limit: float = USUAL_LIMIT
    columns: bool = False
    rows: bool = False
    streaks: tuple[bool, bool] = (False, False)
    ripple: tuple[float, float] = (0.0, 0.0)
    fixed_pattern: float = 0.0
    clump_limit: float | None = None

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
            clump_limit=None
            if self.clump_limit is None
            else number("clump_limit", self.clump_limit, 3),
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
