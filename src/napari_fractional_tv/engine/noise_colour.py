"""The spatial correlation of the noise, from the spectrum of the flattest blocks.

Fine texture and correlated noise can have one spectrum. Two things tell them apart. Noise is as
strong in the flattest blocks as in the next flattest, and texture is not. And a picture's power
falls like a power of the frequency, so such a term is fitted beside the noise and discarded.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from .common import Array
from .noise_blocks import Blocks, cosines
from .noise_model import autocorrelation

_CORRELATIONS = np.concatenate([np.arange(0, 0.7, 0.04), np.arange(0.7, 0.95, 0.02)])
#: From this correlation on, treating noise as white misjudges its level.
STRONG = 0.2
_DECAYS = (1.0, 1.5, 2.0)
_TIERS = (0.12, 0.3, 0.6)  # of the blocks, from the flattest up


@dataclass(frozen=True)
class Colour:
    """The correlation fields of a noise model, and what they mean for a block."""

    correlation: tuple[float, float]
    decay: float
    white: float
    #: The power of unit noise in each column of the blocks.
    power: Array
    #: Corrects the variance that the fit was given for the picture that leaked into it.
    factor: float = 1.0


def white_noise(blocks: Blocks, factor: float = 1.0) -> Colour:
    """Return the colour of uncorrelated noise."""
    return Colour((0.0, 0.0), 2.0, 0.0, np.ones(blocks.power.shape[1]), factor)


def fit_colour(blocks: Blocks, variance: Array) -> Colour:
    """Fit the correlation, given the variance of the noise in each block up to a factor."""
    radius = np.hypot(*blocks.frequency)
    if len(variance) < 50 or len(radius) < 15:
        return white_noise(blocks)
    observed, rise, n_blocks = _flat_spectrum(blocks, variance)
    observed = np.maximum(observed, 1e-9 * observed.max() + 1e-30)
    fall = observed[(radius > 0.2) & (radius < 0.56)].mean() / observed[radius > 0.75].mean()

    # Relative errors: sampling, the model's own, and smooth shading in the lowest frequencies.
    error = np.sqrt(4 / n_blocks + 0.08**2 + (0.3 * (radius < 0.2)) ** 2)
    scale = 1 / (observed * error)
    parameters, shapes = _candidates(blocks.shape)
    if rise > 0.45:  # texture everywhere: only a white floor can be told from it
        parameters, shapes = parameters[:1], shapes[:1]
    pictures = [radius**-2.5, radius**-4.0]
    extras: list[list[Array]] = [[np.zeros_like(radius)], *([picture] for picture in pictures)]
    if rise < 0.15 and fall > 3:
        extras += [[*extra, np.ones_like(radius)] for extra in extras]

    best = (np.inf, 0, np.zeros(2), extras[0])
    for extra in extras:
        cost, amounts = _regress(shapes * scale, np.stack(extra) * scale, observed * scale)
        # Each parameter must earn its place.
        cost += 8 * (parameters[:, :2].max(axis=1) > 0) + 4 * len(extra)
        cost += 5 * (parameters[:, 0] != parameters[:, 1])
        k = int(np.argmin(cost))
        if cost[k] < best[0]:
            best = (cost[k], k, amounts[k], extra)
    misfit, k, (coloured, picture, *rest), extra = best
    floor = sum(rest)
    along_y, along_x, decay = parameters[k]
    longest = max(along_y, along_x)
    if coloured <= 0 or not longest:
        fine = radius > 0.7
        leak = picture * extra[0][fine].mean() / observed[fine].mean()
        return white_noise(blocks, float(np.clip(1.1 - leak, 0.5, 1)))
    total = coloured + floor
    share = coloured / total
    # A smooth, even texture can pass for noise. It gives itself away by standing on a white
    # floor, by fitting badly, or by being all that the image holds.
    everything = total * variance.mean() > 0.5 * (blocks.mean.var() + blocks.power.mean())
    doubtful = share < 0.99 or misfit > 6 * len(radius) or everything
    if share < 0.7 or longest > (0.8 if doubtful else 0.92):
        return white_noise(blocks)
    power = share * shapes[k] + 1 - share
    factor = total if longest >= STRONG else 1.0
    return Colour((share * along_y, share * along_x), decay, 1 - share, power, factor)


def _flat_spectrum(blocks: Blocks, variance: Array) -> tuple[Array, float, int]:
    """Return the flattest blocks' spectrum, the rise to the next flattest, and their number.

    Picking blocks for low power would bias that power. So the frequencies are split like a
    chessboard, and each colour ranks the blocks for the other.
    """
    radius = np.hypot(*blocks.frequency)
    black = np.indices(blocks.shape).sum(axis=0).ravel()[1:] % 2 == 0
    power = blocks.power / variance[:, None].astype(np.float32)
    typical = np.median(power[:: max(1, len(power) // 200)], axis=0) + 1e-20
    ends = np.ceil(np.array(_TIERS) * len(power)).astype(int)
    sums = np.zeros((len(ends), len(radius)))
    for half in (black, ~black):
        order = np.argsort(power @ ((~half & (radius < 0.7)) / typical).astype(np.float32))
        for row, tier in zip(sums, np.split(order, ends)[:-1], strict=True):
            row[half] = power[tier].sum(axis=0)[half]
    middle = sums[:, (radius > 0.2) & (radius < 0.56)].sum(axis=1) / np.diff(ends, prepend=0)
    rises = middle / (middle[0] + 1e-30) - 1
    pooled = int(np.cumprod(rises < 0.06).sum())
    return sums[:pooled].sum(axis=0) / ends[pooled - 1], rises[1], ends[pooled - 1]


@lru_cache(maxsize=8)
def _candidates(shape: tuple[int, int]) -> tuple[Array, Array]:
    """Return rows of (Y correlation, X correlation, decay) and their spectra, white first."""

    def axis_power(n: int, neighbour: float, decay: float) -> Array:
        covariance = toeplitz(autocorrelation(np.arange(n), neighbour, decay))
        return np.diag(cosines(n) @ covariance @ cosines(n).T)

    parameters, shapes = [], []
    for decay in _DECAYS:
        along = [[(r, axis_power(n, r, decay)) for r in _CORRELATIONS] for n in shape]
        for y, y_power in along[0][: None if shape[0] > 1 else 1]:
            for x, x_power in along[1][: None if shape[1] > 1 else 1]:
                parameters.append((y, x, decay))
                shapes.append(np.outer(y_power, x_power).ravel()[1:])
    return np.array(parameters), np.array(shapes)


def _regress(shapes: Array, extra: Array, target: Array) -> tuple[Array, Array]:
    """Fit `target` by each shape plus the `extra` rows. Negative amounts cost infinity."""
    inverse = np.linalg.pinv(extra)
    shapes_part, target_part = shapes @ inverse, target @ inverse
    own, rest = shapes - shapes_part @ extra, target - target_part @ extra
    overlap = own @ rest
    amount = np.maximum(overlap, 0) / (np.vecdot(own, own) + 1e-12)
    amounts = np.column_stack([amount, target_part - amount[:, None] * shapes_part])
    return np.where(
        (amounts >= -1e-12).all(axis=1), rest @ rest - amount * overlap, np.inf
    ), amounts
