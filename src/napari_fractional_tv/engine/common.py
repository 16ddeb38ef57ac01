"""Type aliases, argument checks and the generator protocol that every layer shares."""

import math
from collections.abc import Callable, Generator, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")

Array: TypeAlias = NDArray[Any]
Region: TypeAlias = tuple[slice, ...]

#: Long work: it yields the fraction done and returns its result. Closing it cancels it.
Work: TypeAlias = Generator[float, None, T]


def finish(work: Work[T], report: Callable[[float], object] = lambda done: None) -> T:
    """Run `work` to its end, passing each fraction done to `report`."""
    try:
        while True:
            report(next(work))
    except StopIteration as stop:
        result: T = stop.value
        return result
    finally:
        work.close()


def stage(work: Work[T], start: float, end: float) -> Work[T]:
    """Run `work` as the part of a larger job that lies between two fractions."""
    try:
        while True:
            yield start + (end - start) * next(work)
    except StopIteration as stop:
        result: T = stop.value
        return result
    finally:
        work.close()


def in_turn(works: Sequence[Work[T]]) -> Work[list[T]]:
    """Run `works` one after another, as equal parts of one job, and return their results."""
    results = []
    for k, work in enumerate(works):
        results.append((yield from stage(work, k / len(works), (k + 1) / len(works))))
    return results


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return `value` as a finite float in [low, high], or inside the two if `strict`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    result = float(value)
    if math.isfinite(result) and (low < result < high if strict else low <= result <= high):
        return result
    if math.isfinite(high):
        allowed = f" {'strictly ' if strict else ''}between {low:g} and {high:g}"
    elif math.isfinite(low):
        allowed = f" above {low:g}" if strict else f" of {low:g} or more"
    else:
        allowed = ""
    raise ValueError(f"{name} must be a finite number{allowed}, not {value!r}.")


def count(name: str, value: Any) -> int:
    """Return `value` as a whole number of 1 or more."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of 1 or more, not {value!r}.")
    return int(value)


def option(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    """Return the member of `allowed` that `value` spells, in any letter case."""
    if isinstance(value, str) and value.strip().lower() in allowed:
        return value.strip().lower()
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
