"""The few small crops of a sample on which candidates are tried."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..noise.model import NoiseModel, noise_unit
from ..support.regions import Array

#: Planes up to this side are not cut, if all of them can be afforded.
WHOLE_UP_TO = 160
#: The crops of an image with fewer rows than this are longer, to make up for it.
FEW_ROWS = 8
#: The least overlap of neighbouring crops, in pixels.
OVERLAP = 2
#: A plane is large if this many slabs fit across it.
MANY_SLABS = 4
#: Each row of slabs is shifted by this part of a side against the last. It is the golden section,
#: so no two rows line up. The first row's own phase is the second number.
STAGGER, FIRST_PHASE = 0.382, 0.75
#: A crop that is certain to be drawn hands its excess chance to the rest, in so many rounds.
ROUNDS = 4

#: Structure is looked for in the means of runs of this many pixels, where the noise is weaker.
RUN = 4
#: In crops of more pixels than this, every third row is enough.
LARGE_CROP, ROW_STEP = 500, 3
#: Correlated noise averages out more slowly over a run: by this power of its `noise_unit`.
CORRELATION_POWER = 1.2
#: The error in a calm crop, over that in a crop whose structure is as strong as its noise.
CALM_ERROR = 0.25
#: The error grows with this power of the contrast, up to this contrast in deviations.
CONTRAST_POWER, MOST_CONTRAST = 0.7, 10
#: Darkness is taken to have the variance of this many photons, and no crop under this share of
#: the greatest variance.
DARK_PHOTONS, MIN_VARIANCE_SHARE = 0.05, 1e-6
#: A crop plainly shows structure if its runs scatter by this many standard errors more than noise.
STRUCTURE_ERRORS = 6
#: Such crops get at least this share of the draws, however few they are.
STRUCTURE_SHARE = 0.5
#: A blank crop keeps this importance, so that a blank sample still gives crops.
MIN_IMPORTANCE = 1e-9


@dataclass(frozen=True)
class Crops:
    """Intensities ``(N, T, Z, Y, X)``, and how much of the image each crop stands for."""

    pixels: Array
    shares: Array


def draw_crops(volumes: Array, noise: NoiseModel, shape: tuple[int, ...], pixels: int) -> Crops:
    """Return crops of at most `shape`, with about `pixels` in all.

    They are drawn in proportion to the error that they are likely to hold, which is greatest
    where the image is bright and busy. Blank padding is never drawn.
    """
    shape = _fitting_shape(volumes, shape, pixels)
    windows = sliding_window_view(volumes, shape, axis=(1, 2, 3, 4))
    crops = windows[tuple(_places(volumes.shape, shape))]
    wanted = max(2, pixels // prod(shape))
    if wanted >= len(crops):
        return Crops(crops, np.ones(len(crops)))

    chance = _chances(_importance(crops, noise), wanted)
    # Systematic sampling (Madow, Ann. Math. Statist. 20, 1949), in the image's own order so that
    # it covers the whole field: a crop is drawn where the rounded sum of the chances steps up.
    rounded_sums = np.floor(np.cumsum(chance) + 0.5)
    drawn = np.diff(rounded_sums, prepend=0) > 0
    return Crops(crops[drawn], 1 / chance[drawn])


def _fitting_shape(volumes: Array, shape: tuple[int, ...], pixels: int) -> tuple[int, ...]:
    length, depth, height, width = np.minimum(shape, volumes.shape[1:])
    if volumes.size <= pixels and max(volumes.shape[-2:]) <= WHOLE_UP_TO:
        return (length, depth, *volumes.shape[-2:])
    longer = max(width, FEW_ROWS * width // height)
    return (length, depth, height, min(longer, volumes.shape[-1]))


def _chances(importance: Array, wanted: int) -> Array:
    """Return chances of at most 1 that follow the importance and add up to about `wanted`."""
    chance = importance * wanted / importance.sum()
    for _ in range(ROUNDS):
        chance = np.minimum(chance, 1)
        chance *= wanted / chance.sum()
    return np.minimum(chance, 1)


def _places(volumes: tuple[int, ...], shape: tuple[int, ...]) -> list[Array]:
    """Return the volume of each possible crop, and its start along each axis."""
    grid = [_side_by_side(n, side) for n, side in zip(volumes, (1, *shape), strict=True)]
    is_slab = prod(shape[:2]) > 1
    is_large = min(len(along) for along in grid[3:]) >= MANY_SLABS
    if is_slab and is_large:
        return _staggered(grid, volumes, shape)
    grid[3:] = map(_from_border_to_border, volumes[3:], shape[2:])
    return [starts.ravel() for starts in np.meshgrid(*grid, indexing="ij")]


def _side_by_side(n: int, side: int) -> Array:
    margin = n % side // 2
    return np.arange(margin, n - side + 1, side)


def _from_border_to_border(n: int, side: int) -> Array:
    """Return starts that overlap, so that no corner and no edge goes unseen."""
    last = n - side
    steps = int(np.ceil(last / max(side - OVERLAP, 1)))
    return np.linspace(0, last, steps + 1).round().astype(int)


def _staggered(grid: list[Array], volumes: tuple[int, ...], shape: tuple[int, ...]) -> list[Array]:
    """Only few slabs can be afforded. They leave out the margins, and shift from row to row."""
    indices = np.indices([len(along) for along in grid]).reshape(len(grid), -1)
    starts = [along[index] for along, index in zip(grid, indices, strict=True)]
    for axis, other in ((-2, -1), (-1, -2)):
        phases = (indices[other] * STAGGER + FIRST_PHASE) % 1 - 0.5
        shifts = (phases * shape[axis]).astype(int)
        starts[axis] = np.clip(starts[axis] + shifts, 0, volumes[axis] - shape[axis])
    return starts


def _importance(crops: Array, noise: NoiseModel) -> Array:
    """Return the variance of each crop's noise, times how much structure shows through it."""
    runs = _runs(crops)
    length = runs.shape[-1]
    run_means = runs @ np.full(length, 1 / length)
    known = np.isfinite(run_means)
    known_share = known.mean(axis=1) + np.finfo(float).tiny

    def mean_by_crop(values: Array) -> Array:
        return np.where(known, values, 0).mean(axis=1) / known_share

    mean = mean_by_crop(run_means)
    if noise.uneven:  # the model knows only the average
        variance = mean_by_crop((runs[..., 0] - runs[..., -1]) ** 2) / 2
    else:
        variance = noise.variance(mean) + DARK_PHOTONS * noise.gain**2
    variance = np.maximum(variance, MIN_VARIANCE_SHARE * variance.max())

    scatter = mean_by_crop((run_means - mean[:, None]) ** 2)
    scatter_of_noise = min(1, noise_unit(noise) ** CORRELATION_POWER / length)
    contrast = np.sqrt(np.maximum(scatter / variance - scatter_of_noise, 0))
    error = CALM_ERROR + np.minimum(contrast, MOST_CONTRAST) ** CONTRAST_POWER
    error[scatter == 0] = 0
    importance = np.nan_to_num(variance / variance.max() * error * known_share) + MIN_IMPORTANCE

    standard_error = scatter_of_noise * np.sqrt(2 / runs.shape[1])
    return _favouring_the_few(importance, contrast**2 > STRUCTURE_ERRORS * standard_error)


def _favouring_the_few(importance: Array, has_structure: Array) -> Array:
    """Make sure that the crops of a sparse specimen are drawn, or it would be smoothed flat."""
    own, others = importance[has_structure].sum(), importance[~has_structure].sum()
    wanted = others * STRUCTURE_SHARE / (1 - STRUCTURE_SHARE)
    if not 0 < own < wanted:
        return importance
    return np.where(has_structure, importance * (wanted / own), importance)


def _runs(crops: Array) -> Array:
    """Return short runs along the rows, as (crop, run, pixel)."""
    count, width = len(crops), crops.shape[-1]
    length = min(RUN, width)
    row_step = ROW_STEP if crops[0].size > LARGE_CROP else 1
    rows = crops.reshape(count, -1, width)[:, ::row_step, : width // length * length]
    return rows.reshape(count, -1, length).astype(np.float64)
