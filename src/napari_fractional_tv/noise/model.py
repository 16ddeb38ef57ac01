"""The `NoiseModel`, the spectrum that it implies, and how to make noise."""

from dataclasses import dataclass
from functools import lru_cache
from math import floor, log10
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import idctn

from ..support.checks import number, switch
from ..support.regions import Array
from ..support.words import figure, quoted

#: The frequencies along Y and along X of a measured spectrum, where the blocks allow so many.
TABLE_SIDE = 16
#: A correlation of 1 would put all power at frequency 0.
_MAX_CORRELATION = 0.99
#: The distances over which a correlation is summed. Few tails matter beyond them.
_LAGS = 64
#: A description leaves out a read noise below this share of the gain, and a weaker correlation.
_MIN_DESCRIBED_SIGMA, _MIN_DESCRIBED_CORRELATION = 0.01, 0.15
#: The least power in `noise_unit`. A spectrum that rises may have next to none at low frequencies.
_MIN_LOW_POWER = 0.01
#: NumPy's Poisson generator takes no mean that is much greater.
_MAX_PHOTONS = 1e18
_PLUS_MINUS = "\N{PLUS-MINUS SIGN}"


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """Detector noise with ``variance = gain * (intensity - offset) + sigma**2``.

    Parameters
    ----------
    sigma
        The standard deviation without light (read noise), in intensity units.
    gain
        Intensity units per photon; 0 for noise that does not grow with brightness.
    offset
        The intensity without light. One image cannot tell it apart from an even background,
        so an estimate gives the darkest intensity found, and `sigma` at that intensity.
    correlation
        Between the noise of neighbouring pixels, along Y and along X. One number serves both.
    decay
        How the correlation falls with distance d: like ``correlation ** d ** decay``.
        1 is an exponential tail; 2 is noise that went through a Gaussian blur.
    white
        The share of the variance that is uncorrelated whatever `correlation` says.
    spectrum
        A measured power spectrum, in place of the three fields above: a table over Y and X, or
        over Z, Y and X. Along an axis with n entries, entry k is at k / n of Nyquist's frequency.
    uneven
        Whether the variance has a factor that changes from place to place or plane to plane.
        It is 1 on average, and is measured on each image as that is denoised.
    curve
        A variance that bends or falls, in place of the line: (intensity, variance) pairs, joined
        by straight lines and constant beyond them. `sigma`, `gain` and `offset` then describe its
        dark end.
    """

    sigma: float = 0.0
    gain: float = 0.0
    offset: float = 0.0
    correlation: tuple[float, float] = (0.0, 0.0)
    decay: float = 2.0
    white: float = 0.0
    spectrum: tuple[Any, ...] | None = None
    uneven: bool = False
    curve: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        pair = _as_pair(self.correlation)
        white = number("white", self.white, 0, 1)
        max_correlation = _MAX_CORRELATION * (1 - white)
        vars(self).update(  # The class is frozen, so its fields cannot be assigned.
            sigma=number("sigma", self.sigma, 0),
            gain=number("gain", self.gain, 0),
            offset=number("offset", self.offset),
            correlation=tuple(number("correlation", r, 0, max_correlation) for r in pair),
            decay=number("decay", self.decay, 1, 2),
            white=white,
            spectrum=None if self.spectrum is None else _checked_spectrum(self.spectrum),
            uneven=switch("uneven", self.uneven),
        )
        if self.curve is not None:
            curve = _checked_curve(self.curve)
            (dark, dark_variance), (next_knot, next_variance) = curve[:2]
            slope = (next_variance - dark_variance) / (next_knot - dark)
            sigma, gain = dark_variance**0.5, max(slope, 0.0)
            vars(self).update(curve=curve, sigma=sigma, gain=gain, offset=dark)

    def variance(self, intensity: ArrayLike) -> Array:
        """Return the variance of the noise at each true intensity."""
        intensity = np.asarray(intensity, np.float64)
        if self.curve:
            knots, variances = np.transpose(self.curve)
            return np.asarray(np.interp(intensity, knots, variances))
        if self.gain:
            photon_variance = self.gain * (intensity - self.offset)
        else:
            photon_variance = np.zeros_like(intensity)  # also at an infinite pixel
        return np.maximum(photon_variance + self.sigma * self.sigma, 0)

    def typical(self, image: ArrayLike) -> float:
        """Return the standard deviation of the noise at the mean of `image`'s finite pixels."""
        values = np.asarray(image)[np.isfinite(image)]
        if not values.size:
            return 0.0
        mean = values.mean(dtype=np.float64)
        return float(np.sqrt(self.variance(mean)))

    def __str__(self) -> str:
        if not is_noisy(self):
            return "No noise"
        parts = [_describe_variance(self)]
        correlation = max(self.correlation)
        if correlation >= _MIN_DESCRIBED_CORRELATION:
            parts.append(f"shared between neighbouring pixels ({correlation:.0%})")
        if self.spectrum is not None and np.ndim(self.spectrum) == 3:
            parts.append("shared between planes")
        if self.uneven:
            parts.append("changing from place to place")
        return ", ".join(parts)


def _describe_variance(noise: NoiseModel) -> str:
    """Return in words how strong the noise is."""
    if noise.curve:
        variances = [variance for _, variance in noise.curve]
        low = figure(min(variances) ** 0.5, 2)
        high = figure(max(variances) ** 0.5, 2)
        return f"Noise of {_PLUS_MINUS} {low} to {high}, depending on the brightness"
    if not noise.gain:
        text = f"Noise of {_PLUS_MINUS} {figure(noise.sigma)}"
        return text if noise.uneven else f"{text} at every brightness"

    # The offset is given as finely as the noise lets it be known.
    decimals = 1 - floor(log10(max(noise.sigma, noise.gain)))
    offset = figure(round(noise.offset, decimals), 12)
    text = f"Photon noise, {figure(noise.gain)} units per photon, over a dark level of {offset}"
    if noise.sigma > _MIN_DESCRIBED_SIGMA * noise.gain:
        text += f" {_PLUS_MINUS} {figure(noise.sigma, 2)}"
    return text


def _as_pair(correlation: Any) -> tuple[Any, ...]:
    """Return a correlation along Y and along X, given one or both."""
    is_sequence = isinstance(correlation, list | tuple) or np.ndim(correlation) == 1
    if not is_sequence:
        return correlation, correlation
    if len(correlation) != 2:
        raise ValueError(
            f"correlation must be a number or a (Y, X) pair, not {quoted(correlation)}."
        )
    return tuple(correlation)


def _as_floats(value: Any) -> Array:
    """Return `value` as an array of floats, or an empty array if it is none."""
    try:
        return np.array(value, np.float64)
    except (ValueError, TypeError, OverflowError):
        return np.zeros(0)


def _checked_spectrum(value: Any) -> tuple[Any, ...]:
    """Return a spectrum as nested tuples, which can be hashed and compared."""
    table = _as_floats(value)
    is_table = table.ndim in (2, 3)
    if not (is_table and np.all(table >= 0) and 0 < table.sum() < np.inf):
        raise ValueError(
            f"spectrum must be a table of powers over (Y, X) or (Z, Y, X), not {quoted(value)}."
        )
    return _as_tuples(table)


def _checked_curve(value: Any) -> tuple[tuple[float, float], ...]:
    """Return a curve as a tuple of (intensity, variance) pairs."""
    pairs = _as_floats(value)
    are_pairs = pairs.ndim == 2 and pairs.shape[1] == 2 and len(pairs) > 1
    if are_pairs and np.isfinite(pairs).all():
        intensities, variances = pairs.T
        if np.all(np.diff(intensities) > 0) and np.all(variances > 0):
            return _as_tuples(pairs)
    raise ValueError(
        "curve must be two or more (intensity, variance) pairs, with rising intensities and "
        f"variances above 0, not {quoted(value)}."
    )


def _as_tuples(table: Array) -> tuple[Any, ...]:
    if table.ndim == 1:
        return tuple(table.tolist())
    return tuple(_as_tuples(row) for row in table)


def is_noisy(noise: NoiseModel) -> bool:
    """Tell whether there is any noise at all."""
    return bool(noise.sigma or noise.gain)


def is_white(noise: NoiseModel) -> bool:
    """Tell whether every frequency has the same power."""
    return noise.spectrum is None and not max(noise.correlation)


def autocorrelation(lag: Array, neighbour: float, decay: float) -> Array:
    """Return the correlation at each distance along one axis, given that of neighbours."""
    return float(neighbour) ** (np.abs(lag) ** float(decay))


@lru_cache(maxsize=64)
def noise_power(noise: NoiseModel, shape: tuple[int, ...]) -> Array:
    """Return the power of unit-variance noise at the cosine frequencies of `shape`.

    Its last axes are Z, Y and X. The result broadcasts to it, and must not be written to.
    """
    if noise.spectrum is not None:
        power = _resampled(np.array(noise.spectrum), shape)
        return power / power.mean()

    coloured_share = 1 - noise.white
    coloured = np.ones(())
    for n, correlation in zip(shape[-2:], noise.correlation[-len(shape) :], strict=True):
        neighbour = correlation / coloured_share if correlation else 0.0
        along_axis = _axis_spectrum(n, neighbour, noise.decay)
        coloured = np.multiply.outer(coloured, along_axis)
    return noise.white + coloured_share * coloured


@lru_cache(maxsize=64)
def _axis_spectrum(n: int, neighbour: float, decay: float) -> Array:
    """Return the cosine transform of the autocorrelation (the Wiener-Khinchin theorem)."""
    if n == 1:
        return np.ones(1)
    lags = np.arange(1, _LAGS)
    angles = np.pi * np.arange(n) / n
    cosines = np.cos(np.outer(angles, lags))
    power = 1 + 2 * cosines @ autocorrelation(lags, neighbour, decay)
    return np.maximum(power, 0)


def _resampled(table: Array, shape: tuple[int, ...]) -> Array:
    """Return a table over cosine frequencies at those of the last axes of `shape`."""
    if table.ndim > len(shape):
        table = table.mean(axis=0)
    for axis, n in enumerate(shape[-table.ndim :]):
        matrix = _interpolation_matrix(table.shape[axis], n)
        table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
    return table


@lru_cache(maxsize=32)
def _interpolation_matrix(known: int, wanted: int) -> Array:
    """Return the matrix that takes a spectrum from one number of frequencies to another."""
    if wanted == 1:  # A single pixel holds all the power.
        return np.full((1, known), 1 / known)
    positions = np.arange(wanted) / wanted * known
    columns = [np.interp(positions, np.arange(known), unit) for unit in np.eye(known)]
    return np.transpose(columns)


def neighbour_correlation(table: Array) -> tuple[float, float]:
    """Return the correlation between neighbours along Y and X, of a spectrum over (Z, Y, X)."""
    along_y = table.mean(axis=(0, 2))
    along_x = table.mean(axis=(0, 1))
    return _first_correlation(along_y), _first_correlation(along_x)


def _first_correlation(profile: Array) -> float:
    """Return the correlation at lag 1: the mean cosine of the frequency, weighted by the power."""
    power = np.append(profile, profile[-1])  # The last entry stands in for Nyquist's frequency.
    angles = np.linspace(0, np.pi, len(power))
    correlation = float(np.trapezoid(power * np.cos(angles)) / np.trapezoid(power))
    return round(min(max(correlation, 0.0), _MAX_CORRELATION), 3)


@lru_cache(maxsize=64)
def noise_unit(noise: NoiseModel) -> float:
    """Return the amplitude of unit-variance noise at the low frequencies that smoothing keeps.

    They lie at an eighth of Nyquist's frequency. A measured spectrum is averaged around there.
    """
    if noise.spectrum is None:
        power = noise_power(noise, (8, 8))[1, 1]
    else:
        power = noise_power(noise, (16, 16))[1:4, 1:4].mean()
        power = max(power, _MIN_LOW_POWER)
    return float(np.sqrt(power))


def noise_probe(shape: tuple[int, ...], noise: NoiseModel) -> Array:
    """Return a batch of unit noise with this spectrum. It is seeded, so results are not random."""
    bits = np.random.default_rng(0).integers(0, 2, shape, np.int8)
    signs = bits * np.float32(2) - 1
    if is_white(noise):
        return signs
    amplitudes = np.sqrt(noise_power(noise, shape[1:])).astype(np.float32)
    coloured_axes = range(-amplitudes.ndim, 0)
    return idctn(signs * amplitudes, axes=coloured_axes, norm="ortho")


def add_noise(
    image: ArrayLike, sigma: float = 0.0, gain: float = 0.0, seed: int | None = None
) -> Array:
    """Return a copy of `image` with noise of ``variance = gain * image + sigma**2``.

    Parameters
    ----------
    image
        The clean image. Negative, NaN and infinite pixels get no photon noise.
    sigma
        The standard deviation of the Gaussian part, in intensity units.
    gain
        Intensity units per photon in the Poisson part; 0 for none.
    seed
        The same seed gives the same noise.

    Returns
    -------
    numpy.ndarray
        float64 for float64 input, otherwise float32. It is neither rounded nor clipped.

    Examples
    --------
    >>> import numpy as np, napari_fractional_tv as ftv
    >>> noisy = ftv.add_noise(np.full((200, 200), 50), sigma=3, gain=2, seed=0)
    >>> round(float(noisy.var()), -1)  # 2 * 50 + 3**2
    110.0
    """
    sigma, gain = number("sigma", sigma, 0), number("gain", gain, 0)
    clean = np.asarray(image)
    if clean.dtype.kind not in "iuf":
        raise TypeError(f"Noise can be added to integers or floats only, not to {clean.dtype}.")
    rng = np.random.default_rng(seed)
    noisy = clean.astype(np.float64)
    if gain:
        lit = np.isfinite(noisy) & (noisy > 0)
        if noisy[lit].max(initial=0) > _MAX_PHOTONS * gain:
            raise ValueError(f"gain={gain:g} means over 1e18 photons a pixel. Use 0 or more gain.")
        noisy[lit] = gain * rng.poisson(noisy[lit] / gain)
    if sigma:
        noisy += sigma * rng.standard_normal(noisy.shape)
    is_double = clean.dtype.kind == "f" and clean.dtype.itemsize >= 8
    return noisy if is_double else noisy.astype(np.float32)
