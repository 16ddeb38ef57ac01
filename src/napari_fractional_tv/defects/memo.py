"""Remembers measurements, so that the same pixels are not measured twice."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Memo:
    """Calls a pure function, unless it has the result for equal arguments.

    Arrays are compared by their contents, so a memo changes the time and never the result.
    Callers must not write to what it returns.
    """

    #: Whether new results are stored.
    recording: bool = True
    results: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return ``function(*arguments)``."""
        if not self.recording and not self.results:
            return function(*arguments)
        key = (function, *map(_fingerprint, arguments))
        if key in self.results:
            return self.results[key]
        result = function(*arguments)
        if self.recording:
            self.results[key] = result
        return result

    def read_only(self) -> "Memo":
        """Return a memo that has these results and does not grow."""
        return Memo(recording=False, results=dict(self.results))


#: Measures everything anew.
NO_MEMO = Memo(recording=False)


def _fingerprint(argument: Any) -> Hashable:
    if not isinstance(argument, np.ndarray):
        return argument
    digest = sha256(argument.tobytes()).digest()
    return argument.shape, argument.dtype.str, digest
