"""One channel's model with every number settled, and its minimiser on a batch of tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, sqrt
from typing import Any

import numpy as np

from ..defects.kinds import Defects
from ..engine.derivative import Derivative, Mirrored
from ..engine.problem import Problem
from ..engine.solvers import Solution, Solver, SplitBregman, minimise
from ..inputs.settings import Choice, Settings, solver_of
from ..inputs.source import z_step
from ..noise.model import NoiseModel, noise_unit
from ..noise.stabilise import Stabiliser
from ..support.regions import Array
from ..support.work import Work
from .adaptive import adaptation

#: Pixels further than this from the dark level, in deviations of the noise, are left as they are.
_HUGE = 1e12
#: Noise alone hardly ever reaches this many times its own power, over a few pixels.
_MOST_REMOVED = 3.5
#: The plain model smooths about as far as the automatic one at this many times its weight.
_AS_PLAIN = 2.5
#: The order beside a numeric weight.
_PLAIN_ALPHA = 1.4


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """What is minimised for one channel, and the stages around that.

    The solver sees encoded values: stabilised ones in the automatic mode, and otherwise the
    intensities over the weight. `weight`, `edge_weight` and `sigma` are in those units.
    """

    #: For each axis of the standard view; 0 where it is not coupled or has length 1.
    couplings: tuple[float, ...]
    alpha: float
    weight: float
    #: The automatic mode's noise model; without it, `unit` is the intensity of one encoded step.
    noise: NoiseModel | None = None
    correction: float = 1.0
    #: The optics' blur along each axis, in pixels. None is the first release's model.
    blurs: tuple[float, ...] | None = None
    #: How much the Wiener stage gives back, and how much it drops.
    refine: tuple[float, float] = (0.0, 0.0)
    #: The part of a Gaussian filter in the result, and its widths along Z, Y and X.
    blend: float = 0.0
    blend_widths: tuple[float, ...] = (0.0, 0.0, 0.0)
    #: Where more than this many times the noise's power was removed, the excess is given back.
    most_removed: float | None = None
    keep_flux: bool = False
    #: What is repaired before the solve, and whether it is put back afterwards.
    defects: Defects | None = None
    keep_defects: bool = False
    #: The offset of each pixel of a plane.
    fixed_pattern: Array | None = None
    unit: float = 1.0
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
    def idle(self) -> bool:
        """Whether the minimiser is the image itself, bounds aside."""
        return not (self.weight and any(self.couplings))

    @property
    def blur(self) -> float:
        """The optics' blur in the plane."""
        return max(self.blurs[-2:]) if self.blurs else 0.0

    @property
    def ratio(self) -> float:
        """The weight over the noise: how far the smoothing reaches."""
        return float(np.clip(self.weight / self.sigma, 0.05, 50))

    @property
    def border_weight(self) -> float:
        """`edge_weight`, or else one that smooths a line about as far as the interior is."""
        if self.edge_weight is not None:
            return self.edge_weight
        plain = self.weight * (_AS_PLAIN if self.noise else 1)
        if self.blurs:  # a border lacks the help of the blur and of the other planes
            plain *= (1 + self.blur**2) * (1 + sum(self.couplings[:-2]))
        return plain * min(1.3 * max(1, plain / self.sigma) ** 1.5, 30)

    @cached_property
    def stabiliser(self) -> Stabiliser:
        """The transform behind `encode`."""
        noise = self.noise or NoiseModel(sigma=self.unit)
        return Stabiliser(noise, self.correction, deep=self.blurs is None)

    @cached_property
    def amplitude(self) -> float:
        """Stabilised values per encoded step."""
        return noise_unit(self.noise) if self.noise else 1.0

    def load(self, pixels: Array) -> Array:
        """Return a float copy of `pixels`, with NaN for those to leave alone."""
        dtype, unit = pixels.dtype, self.stabiliser.unit
        single = dtype.itemsize <= (4 if dtype.kind == "f" else 2) and not self._exacting
        intensities = pixels.astype("f4" if single and 1e-25 < unit < 1e25 else "f8")
        low, high = (np.float64(self.stabiliser.offset + k * _HUGE * unit) for k in (-1, 1))
        if not low < intensities.min() <= intensities.max() < high:
            intensities[~((low < intensities) & (intensities < high))] = np.nan
        return intensities

    def encode(self, intensities: Array) -> Array:
        """Return the values that the solver sees."""
        values = self.stabiliser.forward(intensities)
        if self.amplitude != 1:
            values /= self.amplitude
        return values

    def decode(self, values: Array, level: Array | None = None) -> Array:
        """Return the intensities of denoised values. `level` is that of uneven noise."""
        stabilised = values if self.amplitude == 1 else values * self.amplitude
        return self.stabiliser.inverse(stabilised, 1.0 if level is None else level)

    @property
    def _exacting(self) -> bool:
        return self.tol is not None and self.tol < 1e-4

    def minimise(
        self,
        values: Array,
        mirrored: Sequence[Mirrored],
        base: Array | float = 0,
        level: Array | None = None,
    ) -> Work[Solution]:
        """Solve a batch of finite encoded tiles. Zeros outside count from `base`."""
        if all(map(all, mirrored)):  # blind to constants: spend no digits on one
            base = base + (values - base).mean(axis=tuple(range(1, values.ndim)), keepdims=True)
        problem = self._problem(values, mirrored, base, level)
        solution = yield from minimise(problem, self.solver, self.tol, self.max_iter, self.history)
        change = problem.picture(solution.image) - problem.noisy
        return replace(solution, image=values + change.astype(values.dtype, copy=False))

    def _problem(
        self, values: Array, mirrored: Sequence[Mirrored], base: Array | float, level: Array | None
    ) -> Problem:
        noisy = values - base
        # float32 has digits enough unless a hot pixel or a huge range dwarfs the noise.
        wide = max(noisy.max(), -noisy.min()) > 2e4 * min(self.sigma, self.weight)
        noisy = noisy.astype("f8" if wide or self._exacting else "f4", copy=False)
        shape, dtype = noisy.shape[1:], noisy.dtype
        derivative = Derivative(shape, self.alpha, self.derivative, mirrored, self.couplings, dtype)
        bounds = None
        if self.bounds is not None:
            low, high = (np.asarray(self._encoded(end) - base, dtype) for end in self.bounds)
            bounds = (low, high)
        if self.noise is None:
            return Problem(noisy, derivative, self.weight, self.ratio, bounds)
        filters = adaptation(shape, self.couplings, self.alpha, self.blurs, self.noise, dtype)
        weights = filters.weights(noisy, self.weight, level)
        return Problem(
            noisy, derivative, weights, self.ratio, bounds, filters.precision, filters.blur
        )

    def _encoded(self, bound: float) -> float:
        return self.stabiliser.value_of(bound) / self.amplitude if np.isfinite(bound) else bound


def couplings(shape: tuple[int, ...], t: float, z: float) -> tuple[float, ...]:
    """Return the coupling of each axis of a standard view."""
    wanted = (*[0.0] * (len(shape) - 4), t, z, 1.0, 1.0)
    return tuple(c if n > 1 else 0.0 for n, c in zip(shape, wanted, strict=True))


def _common(settings: Settings) -> dict[str, Any]:
    low, high = settings.bounds or (None, None)
    limits = (-inf if low is None else low, inf if high is None else high)
    return {
        "derivative": settings.derivative,
        "boundary": settings.boundary,
        "bounds": limits if settings.bounds else None,
        "solver": solver_of(settings),
        "tol": None if settings.tol == "auto" else settings.tol,
        "max_iter": settings.max_iter,
    }


def automatic_model(shape: tuple[int, ...], choice: Choice, settings: Settings) -> Model:
    """Return the model that applies `choice` to a standard view."""
    noisy = bool(choice.noise.sigma or choice.noise.gain)
    coupled, blurs = couplings(shape, choice.t_coupling, choice.z_coupling), None
    if choice.blur is not None:
        # A blur smooths at any weight, so a chosen one gives way as the strength falls.
        scale = sqrt(min(settings.strength, 1)) if settings.blur == "auto" else 1.0
        widths = (*[0.0] * (len(shape) - 3), choice.z_blur, choice.blur, choice.blur)
        blurs = tuple(scale * width * (c > 0) for width, c in zip(widths, coupled, strict=True))
    blend, depth, width = choice.blend
    guarded = settings.refine and bool(choice.blur or blend or any(choice.refine))
    widths = (depth * (coupled[-3] > 0), width, width)
    model = Model(
        couplings=coupled,
        alpha=choice.alpha,
        weight=choice.weight * settings.strength * noisy,
        noise=choice.noise if noisy else None,
        correction=choice.correction,
        blurs=blurs,
        refine=choice.refine if settings.refine else (0.0, 0.0),
        blend=blend * settings.refine,
        blend_widths=tuple(sqrt(settings.strength) * width for width in widths),
        most_removed=_MOST_REMOVED * max(1, settings.strength) if guarded else None,
        keep_flux=settings.keep_flux,
        defects=choice.defects,
        keep_defects=settings.defects == "keep",
        **_common(settings),
    )
    if settings.edge_weight == "auto":
        return model
    return replace(
        model, edge_weight=settings.edge_weight / model.stabiliser.unit / model.amplitude
    )


def plain_model(shape: tuple[int, ...], sigma: float, settings: Settings) -> Model:
    """Return the paper's model for a standard view whose noise is roughly `sigma`."""
    weight = float(settings.weight) * settings.strength
    unit = weight or 1.0
    alpha = _PLAIN_ALPHA if settings.alpha == "auto" else settings.alpha
    t, z = settings.t_coupling, settings.z_coupling
    if z == "auto":
        z = min(z_step(settings.spacing, str(settings.axes)) ** -alpha, 1000)
    return Model(
        couplings=couplings(shape, 1.0 if t == "auto" else t, z),
        alpha=alpha,
        weight=weight / unit,
        unit=unit,
        sigma=sigma / unit or 1.0,
        edge_weight=None if settings.edge_weight == "auto" else settings.edge_weight / unit,
        **_common(settings),
    )
