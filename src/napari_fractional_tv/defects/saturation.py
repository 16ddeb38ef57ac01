"""Saturation: the value at which the detector has clipped the light, and the pixels that have it.

A histogram thins out towards its top. Clipping gathers all that would lie beyond in the last value.
The functions take an image of one channel, of any type, whose last two axes are Y and X.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.special import bdtrc

from ..support.regions import Array

#: From this share on, saturation is worth a note. Good exposures clip a few pixels, and automatic
#: contrast often clips some tenths of a percent.
NOTABLE_SHARE = 0.005
#: Any image has a brightest pixel, and two may tie by chance.
_MIN_PIXELS = 3
#: An image with fewer values than this is a mask, a drawing or a count of a few photons.
_MIN_LEVELS = 8
#: The highest values of digitisers with 8 to 16 bits.
_DIGITISER_LIMITS = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))

#: The height of the histogram under its top is measured on at least so many pixels.
_PIXELS_BELOW = 30
#: A pile is at least this many times as high as that. Rounding alone makes smaller differences.
_MIN_PILE_RATIO = 2.0
#: How often the top of a level histogram may pass for a pile.
_FALSE_ALARM_RATE = 1e-3

#: A hot pixel stands above its neighbours by this many times their spread. The peak of a spot that
#: is blurred by 0.6 pixels does so by 4.5 times.
_HOT_SPREADS = 5.0
#: If more than this share of the brightest pixels are hot, so are the others. They only lie side by
#: side, or on something bright.
_MAX_HOT_SHARE = 0.5
#: So many of the brightest pixels are enough to tell the share of hot ones.
_PIXELS_LOOKED_AT = 20_000
#: The steps from a pixel to its eight neighbours.
_DOWN, _ACROSS = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T


@dataclass(frozen=True)
class Clipping:
    """What a sample shows of a channel's saturation. The default is for having seen nothing."""

    ceiling: float | None = None
    #: The share of the sample's pixels that are at the ceiling.
    share: float = 0.0
    #: The sample's highest value. Pixels that were not sampled may be clipped above it.
    brightest: float = -inf
    #: The sample's lowest value.
    darkest: float = 0.0

    @classmethod
    def of(cls, image: Array) -> "Clipping":
        """Look at an image, or at a sample of it."""
        ceiling = find_ceiling(image)
        share = 0.0 if ceiling is None else saturated_share(image, ceiling)
        darkest = float(np.fmin.reduce(image, axis=None))
        return cls(ceiling, share, brightest(image), darkest if np.isfinite(darkest) else 0.0)


def find_ceiling(image: Array) -> float | None:
    """Return the value at which an image is clipped, or None. NaN and infinity are ignored."""
    top = brightest(image)
    at_top = image == top
    count = int(np.count_nonzero(at_top))
    if count < _MIN_PIXELS:
        return None
    below = image[(image < top) & np.isfinite(image)]
    levels, counts = np.unique(below, return_counts=True)
    if len(levels) + 1 < _MIN_LEVELS:
        return None
    if not (_is_digitiser_limit(top, image.dtype) or _piles_up(count, levels, counts)):
        return None
    return None if _are_hot_pixels(image, at_top) else float(top)


def saturated_share(image: Array, ceiling: float | None = None) -> float:
    """Return the share of the finite pixels that are at the ceiling, which is found if need be."""
    if ceiling is None:
        ceiling = find_ceiling(image)
    if ceiling is None:
        return 0.0
    finite = int(np.count_nonzero(np.isfinite(image)))
    return int(np.count_nonzero(image == ceiling)) / max(finite, 1)


def brightest(image: Array) -> float:
    """Return the highest finite value, or minus infinity if there is none."""
    if not image.size:
        return -inf
    top = image.max()
    if not np.isfinite(top):
        top = image.max(where=np.isfinite(image), initial=-inf)
    return float(top)


def on_plateau(at_ceiling: Array, places: tuple[Array, ...]) -> Array:
    """Tell which of some places lie in a square of 3 x 3 pixels at the ceiling.

    No hot pixel, clump or cosmic ray is as large as that.
    """
    *planes, rows, columns = places
    height, width = at_ceiling.shape[-2:]
    found = np.zeros(len(rows), bool)
    for down, across in zip((0, *_DOWN), (0, *_ACROSS), strict=True):
        centre = (*planes, (rows + down).clip(0, height - 1), (columns + across).clip(0, width - 1))
        found |= at_ceiling[centre] & _neighbours(at_ceiling, centre).all(axis=1)
    return found


def _is_digitiser_limit(top: float, dtype: np.dtype) -> bool:
    is_end_of_type = dtype.kind in "iu" and top == np.iinfo(dtype).max
    return is_end_of_type or top in _DIGITISER_LIMITS


def _piles_up(count: int, levels: Array, counts: Array) -> bool:
    """Tell whether the top value has far more pixels than each of the values just below it."""
    pixels_from_top = np.cumsum(counts[::-1])
    used = min(int(np.searchsorted(pixels_from_top, _PIXELS_BELOW)) + 1, len(levels))
    pixels_below = int(pixels_from_top[used - 1])

    # Values that no pixel has count too, so the grid of possible values is needed.
    highest_levels = levels[-max(used, _MIN_LEVELS) :].astype(np.float64)
    grey_level = np.diff(highest_levels).min()
    possible_values = (highest_levels[-1] - highest_levels[-used]) / grey_level + 1

    if count < _MIN_PILE_RATIO * pixels_below / possible_values:
        return False
    # One pixel has the top value in any case. The chance is that of the others.
    others = count - 1
    chance = bdtrc(others - 1, others + pixels_below, 1 / (possible_values + 1))
    return bool(chance < _FALSE_ALARM_RATE)


def _are_hot_pixels(image: Array, at_top: Array) -> bool:
    """Tell whether the brightest pixels stand alone, with no light around them."""
    if image.ndim < 2:
        return False
    indices = np.flatnonzero(at_top)
    step = max(1, len(indices) // _PIXELS_LOOKED_AT)
    places = np.unravel_index(indices[::step], image.shape)
    if on_plateau(at_top, places).any():
        return False
    around = _neighbours(image, places).astype(np.float64)
    low, middle, high = np.quantile(around, [0.25, 0.5, 0.75], axis=1)
    is_hot = image[places] - middle > _HOT_SPREADS * (high - low)
    return bool(is_hot.mean() > _MAX_HOT_SHARE)


def _neighbours(image: Array, places: tuple[Array, ...]) -> Array:
    """Return a row of eight neighbours for each place. The image is mirrored at its borders."""
    *planes, rows, columns = (index[:, None] for index in places)
    height, width = image.shape[-2:]
    return image[(*planes, _mirrored(rows + _DOWN, height), _mirrored(columns + _ACROSS, width))]


def _mirrored(index: Array, length: int) -> Array:
    last = length - 1
    return np.abs(last - np.abs(last - index)).clip(max=last)
