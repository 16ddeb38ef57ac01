"""The automatic choices for one channel: a short coordinate search on the risk estimate."""

from dataclasses import replace
from math import prod

import numpy as np

from ..assembly import frame_model
from ..inputs.settings import Choice, Settings, overridden
from ..noise.model import is_noisy
from ..support.work import Work
from ..tiling.threads import quietly
from .check import cautious, failure, is_safe
from .directions import WEIGHTS, Line, open_lines, weights
from .mix import best_mix
from .risk import Verdict
from .start import ALPHA, WIDER_FROM, Start, predict
from .survey import Survey

#: Candidates are solved no further than this: it hardly moves their ranking.
TOL = 0.5
#: A parabola is trusted this many steps beyond the last candidate.
REACH = 0.3
#: The weight is searched again once the blur is dropped, and after a move of this many steps along
#: another line. Under heavy smoothing the valley is less sure.
FAR, FAR_IF_HEAVY = 1.7, 0.7
#: Risks under this are within the estimate's own error, and count as this when a price is set.
LEAST_RISK = 0.04
#: The numbers of a choice that the search moves, and the decimals with which they are stored.
_SEARCHED, _DECIMALS = ("weight", "blur", "z_blur", "z_coupling", "t_coupling"), 3


def choose(found: Survey, image_pixels: int, settings: Settings) -> Work[Choice]:
    """Start from a prediction, improve one parameter at a time, and check the outcome."""
    shape = found.sample.volumes.shape[1:]
    if not is_noisy(found.noise) or prod(shape) == 1:
        idle = Choice(noise=found.noise, weight=0.0, alpha=ALPHA, defects=found.defects)
        return replace(overridden(idle, settings), blur=0.0)

    start = quietly(predict, found, image_pixels, settings)
    search = _Search(start, shape, settings)
    yield from search.along(weights(search.best))
    far = FAR if start.width < WIDER_FROM[0] else FAR_IF_HEAVY
    for line_through in open_lines(start, settings):
        had_blur = bool(search.best.blur)
        steps = yield from search.along(line_through(search.best))
        if steps > far or had_blur != bool(search.best.blur):
            yield from search.along(weights(search.best))

    choice = yield from search.checked(found.periodic)
    if found.harmful and not choice.fallback:
        return replace(choice, fallback="repair")
    return choice


class _Search:
    """The best choice so far, and its risk."""

    def __init__(self, start: Start, shape: tuple[int, ...], settings: Settings) -> None:
        self.best = start.choice
        self._risk_of_best: float | None = None
        self._start = start
        self._shape = shape
        self._workers = settings.workers
        # The walk scores rough minimisers alone. The check runs all that a run would.
        self._rough = Settings(derivative=settings.derivative, tol=TOL, refine=False)
        self._whole = Settings(derivative=settings.derivative)

    def along(self, line: Line) -> Work[float]:
        """Walk downhill until a parabola shows the bottom. Return how many steps that was."""
        risks = {} if self._risk_of_best is None else {0: self._risk_of_best}
        middle = 0
        while True:
            around = [k for k in (middle - 1, middle, middle + 1) if line.low <= k <= line.high]
            untried = [k for k in around if k not in risks]
            models = [frame_model(self._shape, line.at(k), self._rough) for k in untried]
            scores = yield from self._start.risk(models, self._workers)
            risks.update(zip(untried, scores, strict=True))

            price = line.price * max(risks[0], LEAST_RISK)
            costs = {k: risks[k] + price * k * k for k in around}
            bottom, cost = _bottom(costs, line)
            is_near = abs(bottom - middle) <= 1 + REACH
            is_enclosed = len(around) == 3 or bottom == middle
            if is_near and is_enclosed:
                break
            middle = min(costs, key=costs.__getitem__)
        self.best = line.at(bottom)
        self._risk_of_best = cost - price * bottom**2
        return abs(bottom)

    def checked(self, periodic: bool) -> Work[Choice]:
        """Add the refinements and the correction. If the outcome is unsound, choose cautiously."""
        choice, verdict = yield from self._completed(self.best)
        lightest, heaviest = WEIGHTS
        if periodic:  # once a lattice is set aside, nothing but noise need be left
            heaviest = np.inf
        reason = failure(verdict, choice.weight, (lightest, heaviest))
        if reason:
            for gentler in cautious(self._start.choice, self.best, reason):
                choice, verdict = yield from self._completed(gentler)
                if is_safe(verdict):
                    break
        rounded = {name: round(getattr(choice, name), _DECIMALS) for name in _SEARCHED}
        return replace(choice, **rounded, fallback=reason)

    def _completed(self, choice: Choice) -> Work[tuple[Choice, Verdict]]:
        """Return a choice with the best parts for its stages, and the verdict on that."""
        risk = self._start.risk
        model = frame_model(self._shape, choice, self._whole)
        solved = yield from risk.solve(model, self._workers)
        mix = yield from best_mix(model, risk.crops, solved, self._workers)
        _, depth, width = choice.blend
        choice = replace(
            choice,
            correction=round(mix.correction, _DECIMALS),
            refine=mix.refine,
            blend=(mix.blend, depth, width) if mix.blend else (0.0, 0.0, 0.0),
        )
        model = frame_model(self._shape, choice, self._whole)
        verdict = yield from risk.verdict(model, solved, self._workers)
        return choice, verdict


def _bottom(costs: dict[int, float], line: Line) -> tuple[float, float]:
    """Return where the parabola through three costs is lowest, and its cost there.

    Without a parabola it is the lowest of the costs, or infinitely far if they fall on and on.
    """
    nearest_first = sorted(costs, key=abs)
    lowest = min(nearest_first, key=costs.__getitem__)
    if len(costs) < 3 or not np.isfinite(list(costs.values())).all():
        return lowest, costs[lowest]

    _, middle, _ = costs
    left, centre, right = costs.values()
    bend = left - 2 * centre + right
    slope = (right - left) / 2
    if bend > 0 and line.smooth:
        step = float(np.clip(-slope / bend, line.low - middle, line.high - middle))
        return middle + step, centre + slope * step + bend * step**2 / 2
    if lowest in (middle, line.low, line.high):
        return lowest, costs[lowest]
    return np.inf, 0.0
