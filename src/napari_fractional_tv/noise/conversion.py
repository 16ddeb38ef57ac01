"""Turns a fit, which is in the units of its blocks, into a `NoiseModel` in the image's units."""

from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np

from ..support.regions import Array
from .fit import Fit
from .model import NoiseModel, neighbour_correlation
from .spectrum import White

#: The digits that are kept. No more are known, and a settings file stays short.
_CURVE_DIGITS, _SPECTRUM_DIGITS = 3, 2
#: No frequency gets less of the mean power, because the denoiser divides by the spectrum.
_MIN_RELATIVE_POWER = 1e-4
#: Places with uneven noise disagree about the curve, and a line through them may reach 0 where
#: there is noise. So no brightness gets less than this share of the mean variance.
_MIN_UNEVEN_VARIANCE = 0.15
#: A curve stores variances. Beyond these units they could overflow or vanish, and a line is used.
_MIN_CURVE_UNIT, _MAX_CURVE_UNIT = 1e-100, 1e100


def to_noise_model(fit: Fit) -> NoiseModel:
    """Return the model of a fit, with a spectrum and a local factor of 1 on average."""
    noise = _variance_model(fit)
    if isinstance(fit.spectrum, White):
        return noise
    return with_spectrum(noise, fit.spectrum.table())


def with_spectrum(noise: NoiseModel, table: Array) -> NoiseModel:
    """Return `noise` with a spectrum over (Z, Y, X), whose scale does not matter."""
    table = table / table.mean()
    correlation = neighbour_correlation(table)
    if len(table) == 1:
        table = table[0]
    spectrum = _rounded(np.maximum(table, _MIN_RELATIVE_POWER), _SPECTRUM_DIGITS)
    return replace(noise, spectrum=spectrum, correlation=correlation)


def _variance_model(fit: Fit) -> NoiseModel:
    """Return white noise with the fit's variance: a constant, a line or a curve."""
    unit, knots = fit.blocks.unit, fit.curve.knots
    intensities = fit.blocks.origin + unit * knots
    variances = _pixel_variances(fit)
    # The root comes before the unit, because the square of an extreme unit is out of range.
    sigma = sqrt(variances[0]) * unit

    if len(knots) == 1:
        return NoiseModel(sigma=sigma, uneven=fit.uneven)

    storable = _MIN_CURVE_UNIT < unit < _MAX_CURVE_UNIT and np.all(np.diff(intensities) > 0)
    if len(knots) > 2 and storable:
        rounded = _rounded(variances * unit**2, _CURVE_DIGITS)
        curve = tuple(zip(intensities.tolist(), rounded, strict=True))
        return NoiseModel(curve=curve, uneven=fit.uneven)

    slope = (variances[-1] - variances[0]) / (knots[-1] - knots[0])
    gain = float(np.nan_to_num(max(slope, 0))) * unit
    return NoiseModel(sigma=sigma, gain=gain, offset=intensities[0], uneven=fit.uneven)


def _pixel_variances(fit: Fit) -> Array:
    """Return the curve's variances, times the means of the other two factors."""
    variances = fit.curve.variances
    if fit.local_factor is not None:
        mean_variance = fit.curve.at(fit.blocks.mean).mean()
        variances = np.maximum(variances, _MIN_UNEVEN_VARIANCE * mean_variance)
        variances = variances * fit.local_factor.mean()
    return np.maximum(variances, 0) * fit.spectrum.power.mean()


def _rounded(values: Array, digits: int) -> Any:
    """Return nested lists of the values, rounded to so many significant digits."""
    rounded = [float(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.reshape(rounded, values.shape).tolist()
