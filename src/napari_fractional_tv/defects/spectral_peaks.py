"""Peaks in the power spectrum of a plane, which lattices, gratings and fringes make.

A peak must stand over the median power along each of four lines through it, by a chi-squared test.
So a line in the spectrum, which is what stripes, ripple and filaments make, has no peak.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.fft import rfft2
from scipy.special import gammainccinv

from ..noise.filters import filled_share, tukey
from ..support.regions import Array

#: How often a plane of pure noise may show a peak.
FALSE_ALARM_RATE = 1e-4
#: The sides of the squares of frequencies in which power is averaged: for a pattern that fills
#: the plane, and for one in a part of it, whose peak is broad.
NARROW_SIDE, BROAD_SIDE = 3, 9
#: A plane fades out over so many pixels, and over no more than this part of its side.
TAPER_PIXELS, _MAX_TAPER_SHARE = 16, 1 / 6
#: A smaller plane has too few frequencies to show a background.
_MIN_SIDE = 24
#: A plane must hold this many periods, or a wave cannot be told from shading.
_MIN_PERIODS = 5
#: The side of the cells, in pixels, that show how much of the plane the power fills.
_FILL_CELL = 8

#: The cheap screen takes this part of the threshold, since its background is rough.
_SCREEN_MARGIN = 0.7
#: It drops squares within so many steps of frequency 0. They are most of what it finds.
_SCREEN_MIN_PERIODS = 3
#: Its background is measured in cells of this many squares, over the side of a square.
_CELL_SCALE = 36
#: It picks so many squares along each side of a cell. The one of this rank, a little under their
#: median, is the background.
_PICKS, _BACKGROUND_RANK = 4, 5
#: A peak is the highest among so many squares along each axis.
_NEIGHBOURHOOD = 5
#: Above this frequency, in periods a pixel, a broad peak is an alias of the specimen.
_MAX_BROAD_FREQUENCY = 0.4
#: The lines reach so many sides of a square from the peak. They stay within this part of the
#: spectrum, unless that leaves them fewer than so many steps.
_LINE_SIDES, _MAX_LINE_SHARE, _MIN_LINE_STEPS = 5, 1 / 8, 15
#: Power under this part of the highest is the rounding error of single precision.
_ROUNDING_SHARE = 1e-9


@dataclass(frozen=True)
class _Spectrum:
    """The power of a real plane. Only the half with positive X frequencies is stored."""

    power: Array
    shape: tuple[int, ...]
    #: The share of the plane that the power fills. Only so many of the frequencies are independent.
    filled: float

    def at(self, places: Array) -> Array:
        """Return the power at any indices, whose last axis holds Y and X."""
        height, width = self.shape
        y = places[..., 0]
        x = places[..., 1] % width
        mirrored = x >= self.power.shape[1]
        y = np.where(mirrored, -y, y) % height
        x = np.where(mirrored, width - x, x)
        return self.power[y, x]

    def frequencies(self, places: Array) -> Array:
        """Return the signed (Y, X) frequencies at indices, in periods a pixel."""
        return (places / self.shape + 0.5) % 1 - 0.5


def find_peaks(plane: Array, steady: bool = False) -> Array:
    """Return the (Y, X) frequency of each peak of a finite plane, in periods a pixel.

    A `steady` pattern fills the plane, so only narrow peaks are looked for.
    """
    if min(plane.shape) < _MIN_SIDE:
        return np.zeros((0, 2))
    spectrum = _spectrum_of(plane)
    means = _narrow_means(spectrum)
    places = _narrow_peaks(spectrum, means)
    if not steady:
        places = np.concatenate([places, _broad_peaks(spectrum, means)])
    frequencies = spectrum.frequencies(places)
    periods = np.hypot(*(frequencies * plane.shape).T)
    return frequencies[periods >= _MIN_PERIODS]


def normalised(plane: Array) -> tuple[Array, float]:
    """Return a plane around 0 and within 1, where float32 is safe, and the unit of that."""
    centred = plane - plane.mean()
    unit = float(max(centred.max(), -centred.min())) or 1.0
    centred /= unit
    return centred.astype(np.float32, copy=False), unit


@lru_cache(maxsize=8)
def taper(shape: tuple[int, ...]) -> Array:
    """Return a window that is flat but for its rim. Hann's would hide a crystal in a corner."""
    fades = [min(TAPER_PIXELS, length * _MAX_TAPER_SHARE) for length in shape]
    return tukey(shape, fades)


def _spectrum_of(plane: Array) -> _Spectrum:
    values, _ = normalised(plane)
    detail = np.diff(values[::2])  # every second row is enough
    filled = float(filled_share(detail, _FILL_CELL)[0])
    values *= taper(plane.shape)
    power = np.abs(rfft2(values, overwrite_x=True))
    power *= power
    return _Spectrum(power, plane.shape, filled)


def _narrow_means(spectrum: _Spectrum) -> Array:
    """Return the mean power of the 3 x 3 square around each frequency."""
    height, width = spectrum.power.shape
    padded = np.empty((height + 2, width + 2), spectrum.power.dtype)
    padded[1:-1, 1:-1] = spectrum.power
    for x in (-1, width):
        column = np.column_stack([np.arange(height), np.full(height, x)])
        padded[1:-1, x + 1] = spectrum.at(column)
    padded[0] = padded[-2]
    padded[-1] = padded[1]

    rows = padded[:, :-2] + padded[:, 1:-1]
    rows += padded[:, 2:]
    means = rows[1:-1] + rows[:-2]
    means += rows[2:]
    means /= NARROW_SIDE**2
    return means


def _narrow_peaks(spectrum: _Spectrum, means: Array) -> Array:
    """Return the indices of the peaks of patterns that fill the plane."""
    squares = _candidates(spectrum, means, NARROW_SIDE)
    return _confirmed(spectrum, means, squares, NARROW_SIDE)


def _broad_peaks(spectrum: _Spectrum, narrow_means: Array) -> Array:
    """Return the indices of the peaks of patterns in a part of the plane."""
    tiled = narrow_means[::NARROW_SIDE, ::NARROW_SIDE]
    means = ndimage.uniform_filter(tiled, BROAD_SIDE // NARROW_SIDE, mode=("wrap", "mirror"))
    squares = _candidates(spectrum, means, BROAD_SIDE)
    frequencies = spectrum.frequencies(_step(BROAD_SIDE) * squares)
    squares = squares[~_may_be_alias(frequencies)]
    return _confirmed(spectrum, means, squares, BROAD_SIDE)


def _may_be_alias(frequencies: Array) -> Array:
    """A sharp specimen folds back near Nyquist's frequency, and can make a broad peak there."""
    return np.abs(frequencies).max(axis=1) >= _MAX_BROAD_FREQUENCY


def _step(side: int) -> int:
    """Return the distance between the squares of one size, in steps of frequency."""
    return side // NARROW_SIDE


def _threshold(spectrum: _Spectrum, side: int) -> float:
    """Return the ratio to the background that the mean of a square hardly reaches by chance."""
    independent = _independent_frequencies(spectrum, side)
    rate = FALSE_ALARM_RATE / spectrum.power.size
    ratio = gammainccinv(independent, rate) / independent
    background_error = 1 / side
    return ratio * (1 + background_error)


def _independent_frequencies(spectrum: _Spectrum, side: int) -> float:
    """The spectrum of a few bright spots is smooth, so a square holds fewer independent values."""
    return max(side**2 * spectrum.filled, 1)


def _candidates(spectrum: _Spectrum, means: Array, side: int) -> Array:
    """Return the indices in `means` of the local maxima that stand over a rough background."""
    background = _rough_background(means, _CELL_SCALE // side)
    background *= _SCREEN_MARGIN * _threshold(spectrum, side)
    y, x = np.unravel_index(np.flatnonzero(means > background), means.shape)
    height, width = means.shape
    periods = np.hypot(np.minimum(y, height - y), x) * _step(side)
    squares = np.column_stack([y, x])[periods > _SCREEN_MIN_PERIODS]

    nearby = squares[:, None] + _square_offsets(_NEIGHBOURHOOD)
    rows = nearby[..., 0] % height
    columns = nearby[..., 1].clip(0, width - 1)
    highest_nearby = means[rows, columns].max(axis=1)
    is_maximum = means[tuple(squares.T)] >= highest_nearby
    return squares[is_maximum]


def _rough_background(means: Array, cell: int) -> Array:
    """Return a low quantile of a few picks in each cell, at the size of `means`."""
    height, width = means.shape
    down = max(1, height // cell)
    across = max(1, width // cell)
    rows = np.linspace(0, height - 1, _PICKS * down).astype(int)
    columns = np.linspace(0, width - 1, _PICKS * across).astype(int)
    picks = means[np.ix_(rows, columns)].reshape(down, _PICKS, across, _PICKS)
    by_cell = picks.swapaxes(1, 2).reshape(down, across, -1)
    background = np.sort(by_cell)[..., _BACKGROUND_RANK]

    cell_of_row = np.arange(height) * down // height
    cell_of_column = np.arange(width) * across // width
    return background.take(cell_of_column, axis=1).take(cell_of_row, axis=0)


def _confirmed(spectrum: _Spectrum, means: Array, squares: Array, side: int) -> Array:
    """Return the strongest frequency of each square that stands over all lines through it."""
    if not len(squares):
        return squares
    members = _step(side) * squares[:, None] + _square_offsets(side)
    strongest = spectrum.at(members).argmax(axis=1)
    places = members[np.arange(len(squares)), strongest]

    rounding_error = _ROUNDING_SHARE * spectrum.power.max()
    background = np.full(len(places), rounding_error, np.float64)
    for direction in (*_along_the_axes(), *_along_and_across_the_radius(spectrum, places)):
        background = np.maximum(background, _line_power(spectrum, places, direction, side))
    heights = means[tuple(squares.T)]
    return places[heights > _threshold(spectrum, side) * background]


def _along_the_axes() -> list[Array]:
    """Return the directions of the lines that stripes and ripple make."""
    return [np.array([0, 1]), np.array([1, 0])]


def _along_and_across_the_radius(spectrum: _Spectrum, places: Array) -> list[Array]:
    """Return, for each place, the directions of a filament's line and of a round object's ring."""
    periods = spectrum.frequencies(places) * spectrum.shape
    radius = np.maximum(np.hypot(*periods.T), 1)
    radial = periods / radius[:, None]
    tangential = radial[:, ::-1] * [1, -1]
    return [radial[:, None], tangential[:, None]]


def _line_power(spectrum: _Spectrum, places: Array, direction: Array, side: int) -> Array:
    """Return the mean power along a line through each place, from its median."""
    room = max(_MIN_LINE_STEPS, int(min(spectrum.shape) * _MAX_LINE_SHARE))
    reach = min(_LINE_SIDES * side, room)
    steps = np.arange(-reach, reach + 1)[:, None]
    line = np.rint(places[:, None] + steps * direction).astype(int)
    median = np.sort(spectrum.at(line))[:, reach]
    return median / np.log(2)  # the power of noise has an exponential distribution


def _square_offsets(side: int) -> Array:
    """Return a row of (Y, X) offsets for each place in a square around 0."""
    from_corner = np.indices((side, side)).reshape(2, -1)
    return from_corner.T - side // 2
