"""Finds a model's best parameters, so that models are compared at their best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

from ..inputs.settings import Settings
from ..noise.model import NoiseModel
from ..pipeline.api import lifting_work
from ..pipeline.execute import denoise_work
from ..support.regions import Array
from ..support.work import Work, in_turn, silently, stage
from . import baselines

Parameters = dict[str, float]
#: Takes an image and parameters. What it gives has an `image`, `iterations` and a `history`.
Model = Callable[..., Work[Any]]
#: Gives a model's error with some parameters.
Error = Callable[[Model, Parameters], Work[float]]


@dataclass(frozen=True)
class Range:
    """Where to look for a parameter: from `start`, in multiples of `factor`."""

    start: float
    factor: float = 2.0
    low: float = 0.01
    high: float = inf


#: Each baseline, and its parameters for an image whose noise has a standard deviation of 1.
BASELINES: dict[str, tuple[Callable[..., Work[baselines.Restored]], dict[str, Range]]] = {
    "TV": (baselines.tv, {"weight": Range(0.8, high=30)}),
    "TGV": (baselines.tgv, {"weight": Range(0.8, high=30), "ratio": Range(2, 3, 0.2, 500)}),
    "Mean curvature": (
        baselines.mean_curvature,
        {"weight": Range(1, 4, high=1e6), "slope": Range(1, 3, 0.1, 30)},
    ),
}
_FRACTIONAL = {"weight": Range(0.8, high=500), "alpha": Range(1.4, 1.2, 1, 2)}
#: For borders that are smooth. Others gain nothing from a lifting.
_EDGE_WEIGHT = Range(100, 3, 1, 3000)
#: Lifting must bring the error below this share. A smaller gain on a crop is chance.
_WORTH_LIFTING = 0.99


def contenders(settings: Settings) -> dict[str, tuple[Model, dict[str, Range]]]:
    """Return the four models. Given an `edge_weight`, each has its borders lifted.

    Fractional TV is the plain model with the settings' derivative, or if lifted the paper's.
    """
    names = ("derivative", "solver", "tol", "max_iter", "workers")
    plain = Settings(axes="YX", noise=NoiseModel(), **{name: settings[name] for name in names})
    rivals: dict[str, tuple[Model, dict[str, Range]]] = {
        name: (partial(_lifted, model), ranges) for name, (model, ranges) in BASELINES.items()
    }
    return {"Fractional TV": (partial(_fractional, plain), _FRACTIONAL), **rivals}


def _fractional(plain: Settings, z: Array, **parameters: Any) -> Work[Any]:
    if "edge_weight" in parameters:
        plain = replace(plain, boundary="dirichlet", derivative="central")
    return denoise_work(z, replace(plain, **parameters))


def _lifted(model: Model, z: Array, edge_weight: float = 0.0, **parameters: float) -> Work[Any]:
    if not edge_weight:
        return (yield from model(z, **parameters))
    borders = Settings(axes="YX", weight=1, alpha=1.8, edge_weight=edge_weight)
    lifting = yield from silently(lifting_work(z, borders))
    restored = yield from model(z - lifting, **parameters)
    return replace(restored, image=restored.image + lifting)


def tune_alike(
    models: Sequence[tuple[Model, dict[str, Range]]], near: Error, wide: Error
) -> Work[list[Parameters]]:
    """Return each model's best parameters, with or without lifted borders.

    They are tuned by the error on a small crop. Borders can only be judged on a `wide` one, which
    takes longer, so all are tuned anew there only if lifting helps any of them.
    """
    tunings = [tune(partial(near, model), ranges, 1) for model, ranges in models]
    best = yield from stage(in_turn(tunings), 0, 0.3)
    errors, helps = [], False
    for (model, _), own in zip(models, best, strict=True):
        errors.append((yield from silently(wide(model, own))))
        lifted = silently(wide(model, own | {"edge_weight": _EDGE_WEIGHT.start}))
        helps = helps or (yield from lifted) < _WORTH_LIFTING * errors[-1]
    for k, (model, ranges) in enumerate(models if helps else ()):
        ranges = {name: replace(span, start=best[k][name]) for name, span in ranges.items()}
        tuning = tune(partial(wide, model), {"edge_weight": _EDGE_WEIGHT} | ranges, 1)
        found = yield from stage(tuning, *(0.3 + 0.7 * (k + end) / len(models) for end in (0, 1)))
        if (yield from silently(wide(model, found))) < errors[k]:
            best[k] = found
    return best


def tune(
    error: Callable[[Parameters], Work[float]], ranges: dict[str, Range], refinements: int = 2
) -> Work[Parameters]:
    """Minimise `error` by compass search on a log grid that is halved `refinements` times."""
    known: dict[tuple[float, ...], float] = {}

    def at(point: Parameters, done: float) -> Work[float]:
        key = tuple(point.values())
        if key not in known:
            known[key] = yield from stage(error(point), done, done)
        return known[key]

    best = {name: span.start for name, span in ranges.items()}
    for level in range(refinements + 1):
        done, moved = level / (refinements + 1), True
        while moved:
            moved = False
            for name, span in ranges.items():
                for sign in (1, -1):
                    while True:
                        value = best[name] * span.factor ** (sign / 2**level)
                        trial = best | {name: float(f"{min(max(value, span.low), span.high):.3g}")}
                        if not (yield from at(trial, done)) < 0.9995 * (yield from at(best, done)):
                            break
                        best, moved = trial, True
    return best
