"""The types of value that a setting can have. Each checks a value, and returns its usual form."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from ..engine.solvers import Solver
from ..noise.model import NoiseModel
from ..support.checks import count, number, option, switch
from ..support.words import quoted

AutoNumber: TypeAlias = float | Literal["auto"]


class ValueType(Protocol):
    """What a setting may be given as."""

    def check(self, name: str, value: Any) -> Any:
        """Return the value in its usual form, or raise an error that names the setting."""


@dataclass(frozen=True)
class Number:
    """A finite number in a range."""

    low: float
    high: float = math.inf

    def check(self, name: str, value: Any) -> float:
        return number(name, value, self.low, self.high)


@dataclass(frozen=True)
class NumberOrAuto:
    """A finite number in a range, or "auto"."""

    low: float
    high: float = math.inf

    def check(self, name: str, value: Any) -> AutoNumber:
        if _is_auto(value):
            return "auto"
        if isinstance(value, str):
            raise ValueError(f"{name} must be a number or 'auto', not {quoted(value)}.")
        return number(name, value, self.low, self.high)


@dataclass(frozen=True)
class Count:
    """A whole number of 1 or more. If it is `optional`, it may also be None."""

    optional: bool = False

    def check(self, name: str, value: Any) -> int | None:
        if value is None and self.optional:
            return None
        return count(name, value)


class Switch:
    """On or off."""

    def check(self, name: str, value: Any) -> bool:
        return switch(name, value)


@dataclass(frozen=True)
class OneOf:
    """One of a few words."""

    options: tuple[str, ...]

    def check(self, name: str, value: Any) -> Any:
        return option(name, value, self.options)


class SolverOrName(OneOf):
    """The name of a solver, or a solver with its own parameters."""

    def check(self, name: str, value: Any) -> str | Solver:
        return value if isinstance(value, Solver) else option(name, value, self.options)


class PixelType(OneOf):
    """One of a few words, or the NumPy type of that name."""

    def check(self, name: str, value: Any) -> str:
        if isinstance(value, type | np.dtype):
            value = np.dtype(value).name
        return "auto" if value is None else option(name, value, self.options)


class Noise:
    """A standard deviation, a noise model, a noise model for each channel, or "auto"."""

    def check(self, name: str, value: Any) -> Any:
        if _is_auto(value):
            return "auto"
        if isinstance(value, str):
            raise ValueError(
                f"{name} must be 'auto', a NoiseModel or a number, not {quoted(value)}."
            )
        if np.isscalar(value):
            return NoiseModel(sigma=number(name, value, 0))
        models = one_or_several(name, value, NoiseModel)
        return models[0] if len(models) == 1 else models


class PixelValue:
    """Any number, "auto" or None."""

    def check(self, name: str, value: Any) -> AutoNumber | None:
        if isinstance(value, str):
            word = value.strip().lower()
            if word not in ("auto", "none"):
                raise ValueError(f"{name} must be a number, 'auto' or None, not {quoted(value)}.")
            return "auto" if word == "auto" else None
        if value is None or (isinstance(value, float | np.floating) and not np.isfinite(value)):
            return None  # such pixels are never data
        return number(name, value)


class Limits:
    """A lowest and a highest value. Either may be None."""

    def check(self, name: str, value: Any) -> tuple[float | None, float | None] | None:
        if value is None:
            return None
        if not is_row(value) or len(value) != 2:
            raise ValueError(f"{name} must be a (low, high) pair, not {quoted(value)}.")
        low, high = (
            None if end is None or end == endless else number(name, end)
            for end, endless in zip(value, (-np.inf, np.inf), strict=True)
        )
        if low is not None and high is not None and low > high:
            raise ValueError(f"{name} must be (low, high) with low <= high, not {quoted(value)}.")
        return None if low is None and high is None else (low, high)


class AxisLetters:
    """A letter for each axis, or None."""

    def check(self, name: str, value: Any) -> str | None:
        if _is_auto(value):
            return None
        letters = value.strip().upper() if isinstance(value, str) else "?"
        if set(letters) - set("TCZYXS") or "X" not in letters:
            raise ValueError(
                f"{name} must be letters of TCZYX, or S for colour samples, and include X, "
                f"not {quoted(value)}."
            )
        for letter in "CZYXS":
            if letters.count(letter) > 1:
                raise ValueError(
                    f"{name} {quoted(value)} has {letter} twice. Only T may be repeated."
                )
        return letters


class AxisSteps:
    """A positive number for each axis, or None."""

    def check(self, name: str, value: Any) -> tuple[float, ...] | None:
        if value is None:
            return None
        if not is_row(value):
            raise ValueError(f"{name} must give a size for each axis, not {quoted(value)}.")
        return tuple(number(name, step, 0, strict=True) for step in value)


def is_row(value: Any) -> bool:
    """Tell whether a value is a flat sequence."""
    return isinstance(value, list | tuple | range) or np.ndim(value) == 1


def one_or_several(name: str, value: Any, kind: type) -> tuple[Any, ...]:
    """Return one object of a class, or one for each channel, as a tuple."""
    items = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not items or not all(isinstance(item, kind) for item in items):
        raise TypeError(
            f"{name} must be a {kind.__name__}, or one per channel, not {quoted(value)}."
        )
    return items


def _is_auto(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == "auto")
