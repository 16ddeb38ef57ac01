"""The faults of a detector, as a choice stores them."""

from dataclasses import dataclass, field, fields
from typing import Any

from ..support.checks import number, switch
from ..support.words import quoted
from .outliers import OUTLIER_SIGMAS
from .table import PERIODIC, Kind, plane_kinds, ranked_kinds

#: Below this limit, a part of the plain noise would be replaced.
_MIN_LIMIT = 3
#: The highest frequency that pixels can hold, in periods a pixel.
_NYQUIST = 0.5


def _limit(name: str, value: Any) -> float:
    return number(name, value, _MIN_LIMIT)


def _optional_limit(name: str, value: Any) -> float | None:
    return None if value is None else _limit(name, value)


def _deviation(name: str, value: Any) -> float:
    return number(name, value, 0)


def _pair(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{name} must be a pair, for Y and for X, not {quoted(value)}.")
    return tuple(value)


def _switches(name: str, value: Any) -> tuple[bool, ...]:
    return tuple(switch(name, each) for each in _pair(name, value))


def _frequencies(name: str, value: Any) -> tuple[float, ...]:
    return tuple(number(name, each, 0, _NYQUIST) for each in _pair(name, value))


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
    keep_saturated
        Whether pixels that the detector has clipped stay at their value, and draw a note.
    spikes
        Whether lines along Y, and along X, are searched for light of the specimen that lasts one
        line, as in a line scan. It is set aside during the repairs and the solve, and stays.
    keep_shading
        Whether the slowest waves of stripes are told from the shading of a faint specimen.
    """

    outlier_limit: float = field(default=OUTLIER_SIGMAS, metadata={"check": _limit})
    columns: bool = field(default=False, metadata={"check": switch})
    rows: bool = field(default=False, metadata={"check": switch})
    streaks: tuple[bool, bool] = field(default=(False, False), metadata={"check": _switches})
    ripple: tuple[float, float] = field(default=(0.0, 0.0), metadata={"check": _frequencies})
    fixed_pattern: float = field(default=0.0, metadata={"check": _deviation})
    clump_limit: float | None = field(default=None, metadata={"check": _optional_limit})
    keep_saturated: bool = field(default=False, metadata={"check": switch})
    spikes: tuple[bool, bool] = field(default=(False, False), metadata={"check": _switches})
    keep_shading: bool = field(default=False, metadata={"check": switch})

    def __post_init__(self) -> None:
        for each in fields(Defects):
            check = each.metadata["check"]
            checked = check(each.name, getattr(self, each.name))
            object.__setattr__(self, each.name, checked)

    def __str__(self) -> str:
        labels = [kind.label for kind in ranked_kinds() if _has(self, kind)]
        return ", ".join(labels)


def setting_of(kind: Kind, defects: Defects, periodic: bool = False) -> Any:
    """Return what was found for one kind. Whether a pattern is `periodic` is stored apart."""
    if kind.name == PERIODIC:
        return periodic
    return getattr(defects, kind.name)


def has_lines(defects: Defects | None) -> bool:
    """Tell whether there are patterns that must be measured on each plane."""
    if defects is None:
        return False
    return any(_has(defects, kind) for kind in plane_kinds())


def _has(defects: Defects, kind: Kind) -> bool:
    return bool(kind.is_present(setting_of(kind, defects)))
