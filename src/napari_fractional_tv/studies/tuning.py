"""Finds a model's best parameters, so that models are compared at their best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import inf
from time import process_time
from typing import Any

import numpy as np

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
#: A step of the search must bring the error below this share.
_WORTH_A_STEP = 0.9995
#: Values are rounded to three digits, so a step there and back may end this far from its start.
_SAME_POINT = 0.01
#: For the progress bar: a search tries about a step to each side and one more, on each grid.
_TRIES_PER_PARAMETER = 3
#: The shares of the tuning's time that have passed after the small crop, and after trying lifting.
_NEAR_DONE, _TRIALS_DONE = 0.1, 0.2
#: Windows counts processor time in steps of this many seconds, so a quick trial may take none.
_CLOCK_STEP = 1 / 64


@dataclass(frozen=True)
class Contender:
    """A model in a comparison. Given an `edge_weight`, it has its borders lifted."""

    model: Model
    #: It has the same minimiser as `model`, and may find it sooner.
    for_tuning: Model
    ranges: dict[str, Range]


def contenders(settings: Settings) -> dict[str, Contender]:
    """Return the four models.

    Fractional TV is the plain model with the settings' derivative, or if lifted the paper's.
    """
    names = ("derivative", "solver", "tol", "max_iter", "workers")
    plain = Settings(axes="YX", noise=NoiseModel(), **{name: settings[name] for name in names})
    fractional = partial(_fractional, plain)
    found = {"Fractional TV": Contender(fractional, fractional, _FRACTIONAL)}
    for name, (model, ranges) in BASELINES.items():
        for_tuning = baselines.tv_by_admm if model is baselines.tv else model
        found[name] = Contender(partial(_lifted, model), partial(_lifted, for_tuning), ranges)
    return found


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


def tune_alike(contenders: Sequence[Contender], near: Error, wide: Error) -> Work[list[Parameters]]:
    """Return each model's best parameters, with or without lifted borders.

    They are tuned by the error on a small crop. Borders can only be judged on a `wide` one, which
    takes longer, so all are tuned anew there only if lifting helps any of them.
    """
    searches = [_Search(partial(near, one.for_tuning), one.ranges).run(1) for one in contenders]
    best = yield from stage(in_turn(searches), 0, _NEAR_DONE)
    tries = [_try_lifting(wide, *pair) for pair in zip(contenders, best, strict=True)]
    trials = yield from stage(in_turn(tries), _NEAR_DONE, _TRIALS_DONE)
    if not any(trial.lifted_error < _WORTH_LIFTING * trial.plain_error for trial in trials):
        return best
    # Each search gets a share of the progress bar by the time that it is expected to take.
    costs = [max(trial.seconds, _CLOCK_STEP) * len(trial.search.ranges) for trial in trials]
    ends = _TRIALS_DONE + (1 - _TRIALS_DONE) * np.cumsum([0, *costs]) / sum(costs)
    for k, trial in enumerate(trials):
        found = yield from stage(trial.search.run(1), ends[k], ends[k + 1])
        if (yield from silently(trial.search.error_at(found))) < trial.plain_error:
            best[k] = found
    return best


@dataclass(frozen=True)
class _Trial:
    """A first try of one model with lifted borders, and the search that would go on from it."""

    plain_error: float
    lifted_error: float
    seconds: float
    search: "_Search"


def _try_lifting(wide: Error, contender: Contender, best: Parameters) -> Work[_Trial]:
    ranges = {name: replace(span, start=best[name]) for name, span in contender.ranges.items()}
    search = _Search(partial(wide, contender.for_tuning), {"edge_weight": _EDGE_WEIGHT} | ranges)
    started = process_time()
    plain_error = yield from silently(wide(contender.for_tuning, best))
    lifted_error = yield from silently(search.error_at({"edge_weight": _EDGE_WEIGHT.start} | best))
    return _Trial(plain_error, lifted_error, process_time() - started, search)


def tune(
    error: Callable[[Parameters], Work[float]], ranges: dict[str, Range], refinements: int = 2
) -> Work[Parameters]:
    """Minimise `error` by compass search on a log grid that is halved `refinements` times."""
    return _Search(error, ranges).run(refinements)


class _Search:
    """A compass search, which computes the error only once at each point."""

    def __init__(self, error: Callable[[Parameters], Work[float]], ranges: dict[str, Range]):
        self.ranges = ranges
        self._error = error
        self._known: dict[tuple[float, ...], float] = {}

    def error_at(self, point: Parameters) -> Work[float]:
        values = tuple(point[name] for name in self.ranges)
        for known, error in self._known.items():
            if np.allclose(values, known, rtol=_SAME_POINT, atol=0):
                return error
        self._known[values] = yield from self._error(point)
        return self._known[values]

    def run(self, refinements: int) -> Work[Parameters]:
        best = {name: span.start for name, span in self.ranges.items()}
        expected = _TRIES_PER_PARAMETER * len(self.ranges) * (refinements + 1)
        for level in range(refinements + 1):
            start = None
            while best != start:
                start = best
                for name, sign in product(self.ranges, (1, -1)):
                    best = yield from self._walk(best, name, sign / 2**level, expected)
        return best

    def _walk(self, best: Parameters, name: str, step: float, expected: int) -> Work[Parameters]:
        """Move one parameter in one direction for as long as the error falls."""
        span = self.ranges[name]
        while True:
            value = min(max(best[name] * span.factor**step, span.low), span.high)
            trial = best | {name: float(f"{value:.3g}")}
            trial_error = yield from self._with_progress(trial, expected)
            best_error = yield from self._with_progress(best, expected)
            if not trial_error < _WORTH_A_STEP * best_error:
                return best
            best = trial

    def _with_progress(self, point: Parameters, expected: int) -> Work[float]:
        done = min(len(self._known) / expected, 1.0)
        return stage(self.error_at(point), done, done)
