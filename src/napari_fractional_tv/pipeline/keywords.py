"""Spells out ``**settings``: `Keywords` for editors, and `takes_settings` for `help`.

The functions keep their ``**settings``, so they know which keywords were given, and can suggest
the right one for a mistyped one.
"""

import inspect
import re
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np

from ..engine.solvers import Solver
from ..inputs.settings import Choice, Settings
from ..inputs.value_types import AutoNumber
from ..noise.model import NoiseModel

F = TypeVar("F", bound=Callable[..., Any])


class Keywords(TypedDict, total=False):
    """What each field of `Settings` may be given as. Editors need it written out."""

    weight: AutoNumber
    strength: float
    alpha: AutoNumber
    solver: Literal["split-bregman", "forward-backward", "nesterov", "fista"] | Solver
    derivative: Literal["two-sided", "central"]
    boundary: Literal["reflect", "dirichlet", "zero"]
    edge_weight: AutoNumber
    bounds: Sequence[float | None] | None
    noise: AutoNumber | NoiseModel | Sequence[NoiseModel]
    choices: Choice | Sequence[Choice] | None
    axes: str | None
    z_coupling: AutoNumber
    t_coupling: AutoNumber
    spacing: Sequence[float] | None
    tol: AutoNumber
    max_iter: int
    dtype: Literal["auto", "same", "float32", "float64"] | type | np.dtype
    workers: int | None
    defects: Literal["remove", "keep"]
    blur: AutoNumber
    refine: bool
    keep_flux: bool
    periodic: Literal["keep", "remove"]
    nodata: AutoNumber | Literal["none"] | None


def takes_settings(function: F) -> F:
    """Put each setting in the place of ``**settings``, in the signature and in the docstring."""
    signature, types = inspect.signature(function), Keywords.__annotations__
    *own, _ = signature.parameters.values()
    keywords = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=value, annotation=types[name])
        for name, value in Settings().items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords])
    if text := inspect.getdoc(function):  # python -OO drops docstrings
        function.__doc__ = re.sub(r"(?m)^\*\*settings\n(    .*\n)+", lambda _: _parameters(), text)
    return function


def _parameters() -> str:
    """Return the Parameters section of `Settings`, with each default beside its name."""

    def with_defaults(names: re.Match[str]) -> str:
        values = (repr(getattr(Settings, name)) for name in names[0].split(", "))
        return f"{names[0]} : default {', '.join(values)}"

    section = re.split(r"(?m)^\w.*\n-+\n", inspect.getdoc(Settings) or "")[1]
    return re.sub(r"(?m)^\w+(, \w+)*$", with_defaults, section.rstrip()) + "\n"
