"""The paper's model on a batch of tiles: the minimiser of total fractional-order variation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..engine.derivative import Derivative, Mirrored
from ..engine.problem import Problem
from ..engine.solvers import Solution, Solver, SplitBregman, joined, minimise
from ..support.regions import Array
from ..support.work import Runner, Work, in_turn
from .batch import LIFTING, Batch
from .encoding import Encoding

#: The solver's steps and the tiles' overlap are set for a weight between these many deviations.
RATIO_RANGE = (0.05, 50.0)
#: A tolerance under this needs more digits than single precision has.
DOUBLE_PRECISION_TOL = 1e-4
#: So does a tile with a value this many times the noise or the weight, such as a hot pixel.
DOUBLE_PRECISION_RANGE = 2e4

#: A line has fewer neighbours than a plane, so a border needs this many times the weight. The
#: factor grows with this power of a weight above the noise, up to this limit.
BORDER_FACTOR, BORDER_POWER, MAX_BORDER_FACTOR = 1.3, 1.5, 30.0

# The overlap keeps tiles within 0.01 noise deviations (RMS) of a whole solve. Its numbers are
# fitted to what ``benchmarks/speed.py seams`` measures.
#: The overlap in pixels at a slight weight, what a weight equal to the noise adds to it, and the
#: power of the weight with which that grows.
MIN_HALO, HALO_PER_RATIO, HALO_POWER = 2.0, 6.6, 0.95
#: Low orders reach furthest: the overlap's factor is 1 up to order 1.5, then falls with this slope.
HALO_FULL_UP_TO_ORDER, HALO_PER_ORDER = 1.5, 0.4
#: A third coupled axis shortens the reach: to this share if it is short, and otherwise to this
#: share less these pixels.
VOLUME_SHORT_SHARE, VOLUME_LONG_SHARE, VOLUME_LONG_SAVING = 0.65, 0.9, 2.0


def needs_double_precision(tol: float | None) -> bool:
    """Tell whether a tolerance asks for more digits than single precision has."""
    return tol is not None and tol < DOUBLE_PRECISION_TOL


@dataclass(frozen=True, kw_only=True, eq=False)
class TotalVariation:
    """Minimises ``weight * |D^alpha u| + |u - values|^2 / 2``, from `Batch.values` to `estimate`.

    `weight`, `edge_weight` and `sigma` are in encoded units, and `bounds` are intensities.
    """

    across_frames: ClassVar[bool] = False

    encoding: Encoding
    #: For each axis of the standard view; 0 where it is not coupled or has length 1.
    couplings: tuple[float, ...]
    alpha: float
    weight: float
    #: The deviation of the noise, roughly.
    sigma: float = 1.0
    edge_weight: float | None = None
    derivative: str = "two-sided"
    boundary: str = "reflect"
    bounds: tuple[float, float] | None = None
    solver: Solver = SplitBregman()  # noqa: RUF009 (frozen)
    tol: float | None = None
    max_iter: int = 1000
    #: Whether the size of every step is wanted.
    history: bool = False

    @property
    def spatial(self) -> Self:
        """This is the problem for one frame."""
        return self

    def switched_off(self) -> Self:
        """Return a solve on the same tiles that changes nothing."""
        return replace(self, weight=0.0, bounds=None)

    @property
    def ratio(self) -> float:
        """The weight over the noise: how far the smoothing reaches."""
        lowest, highest = RATIO_RANGE
        return min(max(self.weight / self.sigma, lowest), highest)

    @property
    def plain_weight(self) -> float:
        """The weight at which the paper's model smooths a border as far as this one would."""
        return self.weight

    @property
    def border_weight(self) -> float:
        """`edge_weight`, or else one that smooths a line about as far as the interior is."""
        if self.edge_weight is not None:
            return self.edge_weight
        heaviness = max(1, self.plain_weight / self.sigma)
        factor = BORDER_FACTOR * heaviness**BORDER_POWER
        return self.plain_weight * min(factor, MAX_BORDER_FACTOR)

    def halo(self, axis: int) -> float:
        """Return how far the result at a pixel depends on the image, along a coupled axis."""
        pull = self.ratio * self.couplings[axis]
        reach = MIN_HALO + HALO_PER_RATIO * pull**HALO_POWER
        reach *= 1 - HALO_PER_ORDER * max(self.alpha - HALO_FULL_UP_TO_ORDER, 0)
        if np.count_nonzero(self.couplings) > 2:
            short = VOLUME_SHORT_SHARE * reach
            long = VOLUME_LONG_SHARE * reach - VOLUME_LONG_SAVING
            reach = max(short, long)
        return reach

    def __call__(self, batch: Batch, run: Runner = in_turn) -> Work[None]:
        """Solve the batch under its boundary condition."""
        lifting = batch.maps.get(LIFTING)
        if lifting is None:
            base = 0.0 if _is_mirrored(batch.sides) else self._encoded_zero()
            solution = yield from self.minimise(batch.values, batch.sides, base, batch.level)
            batch.estimate = solution.image
        else:
            # The image's own border is the lifting's, and the zeros begin there.
            inside = batch.interior
            batch.estimate = lifting.copy()
            if not lifting[inside].size:
                return
            level = None if batch.level is None else batch.level[inside]
            values = batch.values[inside]
            solution = yield from self.minimise(values, batch.sides, lifting[inside], level)
            batch.estimate[inside] = solution.image
        batch.converged = solution.converged
        batch.steps = solution.steps

    def minimise(
        self,
        values: Array,
        sides: Sequence[Mirrored],
        base: Array | float = 0,
        level: Array | None = None,
    ) -> Work[Solution]:
        """Solve a batch of finite encoded tiles. Zeros outside count from `base`."""
        if _is_mirrored(sides):  # then a constant does not matter, so spend no digits on one
            tile_axes = tuple(range(1, values.ndim))
            base = base + (values - base).mean(axis=tile_axes, keepdims=True)
        noisy = values - base
        double = self._needs_double(noisy)

        image = np.empty_like(values)
        solutions = []
        for dtype, tiles in ((np.float32, ~double), (np.float64, double)):
            if not tiles.any():
                continue
            own = slice(None) if tiles.all() else tiles
            problem = self._problem(
                noisy[own].astype(dtype, copy=False),
                sides,
                base[own] if isinstance(base, np.ndarray) else base,
                None if level is None else level[own],
            )
            job = minimise(problem, self.solver, self.tol, self.max_iter, self.history)
            solution = yield from job
            solutions.append(solution)
            change = problem.picture(solution.image) - problem.noisy
            image[own] = values[own] + change
        return joined(solutions, image)

    def _needs_double(self, noisy: Array) -> Array:
        """Tell for each tile whether single precision has too few digits for it."""
        rows = noisy.reshape(len(noisy), -1)
        largest = np.maximum(rows.max(axis=1), -rows.min(axis=1))
        too_wide = largest > DOUBLE_PRECISION_RANGE * min(self.sigma, self.weight)
        return too_wide | needs_double_precision(self.tol)

    def _problem(
        self, noisy: Array, sides: Sequence[Mirrored], base: Array | float, level: Array | None
    ) -> Problem:
        derivative = self._derivative(noisy, sides)
        return Problem(noisy, derivative, self.weight, self.ratio, self._bounds(base, noisy.dtype))

    def _derivative(self, noisy: Array, sides: Sequence[Mirrored]) -> Derivative:
        shape = noisy.shape[1:]
        return Derivative(shape, self.alpha, self.derivative, sides, self.couplings, noisy.dtype)

    def _bounds(self, base: Array | float, dtype: np.dtype) -> tuple[Array, Array] | None:
        """Return the bounds on encoded values that count from `base`."""
        if self.bounds is None:
            return None
        low, high = map(self.encoding.encode_bound, self.bounds)
        return np.asarray(low - base, dtype), np.asarray(high - base, dtype)

    def _encoded_zero(self) -> float:
        return float(self.encoding.encode(np.zeros(1))[0])


def _is_mirrored(sides: Sequence[Mirrored]) -> bool:
    return all(low and high for low, high in sides)
