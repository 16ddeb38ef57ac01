"""The variance curve: the noise's variance against the intensity.

Its shapes are a constant; a line, for photon noise over read noise (Foi et al., IEEE Trans. Image
Process. 17, 2008); a parabola, for speckle; and a polygon, which may also fall, as after a gamma or
near saturation. The shape with the least penalised deviance is taken.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.regions import Array

#: A variance that is as good as 0 in the blocks' unit, but can still divide.
TINY_VARIANCE = 1e-12
#: The least relative error of a bin's variance: no detector follows a model more closely.
MODEL_ERROR = 0.05
#: What a line, a parabola and a polygon must save in deviance. Chance saves the first once in 200.
#: The other shapes get higher penalties, since only a line has an exact inverse and an exact risk
#: estimate.
LINE_PENALTY, PARABOLA_PENALTY, POLYGON_PENALTY = 8.0, 30.0, 70.0
#: Where the noise is white and even, photon noise is the rule, and a few bright spots may show it.
LINE_PENALTY_IF_EXPECTED = 3.0
#: A polygon has a corner at each bin whose relative error is under this. Others would add kinks.
_MAX_CORNER_ERROR = 0.3
#: Where a parabola is stored, as shares of the blocks' range: closely at the dark end, where the
#: variance changes by the greatest factor, and beyond the brightest block, where pixels still lie.
_PARABOLA_KNOTS = np.linspace(0, 1.2, 13) ** 2

#: The rounds of reweighting in a robust fit. More change the curve by less than its error.
_REWEIGHTINGS = 4
#: A bin with this squared residual, in standard errors, gets half its weight (the Cauchy loss).
_CAUCHY_SCALE = 6
#: Residuals are relative, so a bin near 0 would take all the weight. They are taken relative to at
#: least these shares of the median variance: in the first round, and in later ones.
_FIRST_MIN_SCALE, _LATER_MIN_SCALE = 0.2, 0.02
#: The normal equations' diagonal is raised by this share, which keeps them solvable.
_RIDGE = 1e-12


@dataclass(frozen=True)
class Curve:
    """Variances at knots, with straight lines between them. A constant has one, and a line two."""

    knots: Array
    variances: Array
    #: A line may reach 0, but no block that shows noise has less variance than this.
    minimum: float = TINY_VARIANCE

    def at(self, mean: Array) -> Array:
        """Return the variance, kept positive so that it can divide."""
        variance = np.interp(mean, self.knots, self.variances)
        return np.maximum(variance, self.minimum)


class Points(NamedTuple):
    """What a curve is fitted to: a point for each bin of brightness, and the range to cover."""

    mean: Array
    variance: Array
    #: The standard error of each variance, as a share of it.
    error: Array
    darkest: float
    brightest: float


class _Candidate(NamedTuple):
    curve: Curve
    #: The deviance plus the penalty of the shape.
    cost: float


def fit_curve(points: Points, may_bend: bool = False, expects_photons: bool = False) -> Curve:
    """Return the curve with the least penalised deviance: at most a line, unless it `may_bend`."""
    points = points._replace(
        variance=np.maximum(points.variance, TINY_VARIANCE),
        error=np.hypot(points.error, MODEL_ERROR),
        darkest=min(points.darkest, points.mean[0]),
    )
    line_penalty = LINE_PENALTY_IF_EXPECTED if expects_photons else LINE_PENALTY
    shapes = [(_line, line_penalty)]
    if may_bend:
        shapes += [(_parabola, PARABOLA_PENALTY), (_polygon, POLYGON_PENALTY)]

    best = _constant(points)
    for fit_shape, penalty in shapes:
        if best.cost <= penalty:  # Not even a perfect fit could win.
            continue
        candidate = fit_shape(points, penalty)
        if candidate is not None and candidate.cost < best.cost:
            best = candidate
    return best.curve


def _constant(points: Points) -> _Candidate:
    """Fit one variance for every brightness."""
    variance, deviance = _robust_polynomial(points, degree=0)
    return _Candidate(Curve(np.array([points.darkest]), variance), deviance)


def _line(points: Points, penalty: float) -> _Candidate | None:
    """Fit photon noise over read noise. Return None if the line does not rise."""
    if len(points.mean) < 2:
        return None
    (gain, dark_variance), deviance = _robust_polynomial(points, degree=1)
    if not gain > 0:
        return None
    # If the line is negative at the darkest intensity, it starts where it crosses 0.
    start = points.darkest + max(-dark_variance, 0) / gain
    knots = np.array([start, points.brightest])
    variances = dark_variance + gain * (knots - points.darkest)
    curve = Curve(knots, variances, minimum=points.variance.min() / 2)
    return _Candidate(curve, deviance + penalty)


def _parabola(points: Points, penalty: float) -> _Candidate | None:
    """Fit noise that grows faster than photon noise. Return None if it does not bend upwards."""
    if len(points.mean) < 3:
        return None
    coefficients, deviance = _robust_polynomial(points, degree=2)
    if not coefficients[0] > 0:
        return None
    knots = points.darkest + (points.brightest - points.darkest) * _PARABOLA_KNOTS
    variances = np.polyval(coefficients, knots - points.darkest)
    variances = np.maximum(variances, points.variance.min() / 2)
    return _Candidate(Curve(knots, variances), deviance + penalty)


def _polygon(points: Points, penalty: float) -> _Candidate | None:
    """Join the precise points, which leaves no deviance. Return None if there are too few."""
    precise = points.error < _MAX_CORNER_ERROR
    if precise.sum() < 2:
        return None
    knots, variances = points.mean[precise], points.variance[precise]

    # The brightest pixels lie beyond the brightest block. A rise goes on to them; a fall does not.
    last_knot = max(2 * points.brightest - knots[-1], 2 * knots[-1] - knots[-2])
    last_slope = (variances[-1] - variances[-2]) / (knots[-1] - knots[-2])
    last_variance = variances[-1] + max(last_slope, 0) * (last_knot - knots[-1])
    curve = Curve(np.append(knots, last_knot), np.append(variances, last_variance))
    return _Candidate(curve, penalty)


def _robust_polynomial(points: Points, degree: int) -> tuple[Array, float]:
    """Return a polynomial in ``mean - darkest``, with the highest power first, and its deviance.

    The fit is by iteratively reweighted least squares with the Cauchy loss, so that a bin full of
    texture does not pull the curve up. With z as each residual in standard errors, the deviance is
    ``sum(c * log(1 + z**2 / c))``, where c is `_CAUCHY_SCALE`.
    """
    variance = points.variance
    design = np.vander(points.mean - points.darkest, degree + 1)
    ridge = 1 + _RIDGE * np.eye(degree + 1)
    median = np.sort(variance)[len(variance) // 2]
    standard_error = points.error * np.maximum(variance, _FIRST_MIN_SCALE * median)
    robust_weight: Array | float = 1.0

    for _ in range(_REWEIGHTINGS):
        weighted_design = design.T * (robust_weight / standard_error**2)
        normal_matrix = weighted_design @ design * ridge
        coefficients = np.linalg.solve(normal_matrix, weighted_design @ variance)
        fitted = design @ coefficients

        scale = np.maximum((fitted + variance) / 2, _LATER_MIN_SCALE * median)
        standard_error = points.error * scale
        misfit = ((variance - fitted) / standard_error) ** 2 / _CAUCHY_SCALE
        robust_weight = 1 / (1 + misfit)

    deviance = (_CAUCHY_SCALE * np.log1p(misfit)).sum()
    return coefficients, float(deviance)
