"""Small blocks of an image in the cosine basis: the data to which the noise model is fitted.

While they are cut, the blocks are the columns of an array, with a row for each pixel. NumPy
reduces across long rows much faster than along short ones.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, prod, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.regions import Array
from .filters import cosines, quantisation_step
from .screening import is_drawn, is_spiked, is_unsaturated

#: The usual side of a block: small enough to fit between structures, large enough for a spectrum.
SIDE = 8
#: The pixels in all blocks together, as a balance of precision and time. To reach them, blocks
#: overlap in a small image and lie apart in a large one.
_MIN_PIXELS, _MAX_PIXELS = 60_000, 150_000
#: In an image that is narrower than this, blocks are twice as long, to hold enough pixels.
_NARROW = 4
#: A block with fewer pixels has too few frequencies to tell noise from a slope.
_MIN_BLOCK_PIXELS = 4
#: If a smaller share of the blocks passes the screening, they are exceptions in a clean image.
_MIN_KEPT_SHARE = 0.1
#: Limits, in the blocks' unit, that keep sums of squares within float32: for the values within a
#: block, and for the block's mean.
_MAX_VALUE, _MAX_MEAN = 1e6, 1e12


@dataclass(frozen=True)
class Blocks:
    """The blocks of an image that can show its noise.

    Intensities are counted from `origin` in steps of `unit`, which keeps float32 safe and makes
    the fit blind to the image's scale and offset.
    """

    #: Along Z, Y and X.
    shape: tuple[int, ...]
    origin: float
    unit: float
    #: Pixels from one block to the next, and the number of blocks along each axis of the slabs.
    step: int
    grid: tuple[int, ...]
    #: In the blocks' unit. It is next to 0 if the image was not rounded.
    quantisation_step: float
    #: How far a block's mean usually lies below the middle of its range, from -1 to 1. It is
    #: positive for a grain of bright specks.
    skew: float
    #: Each block's flat index in the grid.
    place: Array
    mean: Array
    #: A row per block: its squared cosine coefficients. The constant one is set to 0.
    power: Array

    def __len__(self) -> int:
        return len(self.mean)

    @cached_property
    def frequency(self) -> Array:
        """The (Z, Y, X) frequency of each column of `power`, with 1 for Nyquist's."""
        return frequencies(self.shape)

    @cached_property
    def radius(self) -> Array:
        """The frequency of each column within the plane."""
        _, along_y, along_x = self.frequency
        return np.hypot(along_y, along_x)

    @cached_property
    def by_brightness(self) -> Array:
        """The indices of the blocks, from the darkest to the brightest."""
        return np.argsort(self.mean)

    @cached_property
    def power_by_frequency(self) -> Array:
        """The transpose of `power`. Its rows are long, which makes work on them quicker."""
        return np.ascontiguousarray(self.power.T)

    @cached_property
    def median_power(self) -> Array:
        """The median over the blocks of each column of `power`."""
        ordered = np.sort(self.power_by_frequency, axis=1)  # This is quicker than np.median.
        return ordered[:, len(self) // 2]

    @property
    def intensities(self) -> Array:
        """Each block's mean in the image's own units."""
        return self.origin + self.unit * self.mean

    @property
    def rounding_variance(self) -> float:
        """The variance that quantisation adds: that of a uniform error of one step."""
        return self.quantisation_step**2 / 12

    @property
    def overlap(self) -> float:
        """How many blocks count as one, because they share their pixels."""
        _, height, width = self.shape
        return max(1.0, height * width / self.step**2)

    def sum_around(self, values: Array, reach: int) -> Array:
        """Return for each block the sum of `values` over its neighbours, or 0 if that is negative.

        The neighbours lie in the same plane, up to `reach` block widths away. None of them
        overlaps the block, so their noise is independent of its own.
        """
        on_grid = np.zeros(prod(self.grid), np.float32)
        on_grid[self.place] = values
        on_grid = on_grid.reshape(-1, *self.grid[-2:])

        steps_per_block = ceil(self.shape[-1] / self.step)
        distances = [k * steps_per_block for k in range(1, reach + 1)]
        along_y = _sum_along_y(on_grid, distances)
        along_both = _sum_along_y(along_y.mT, distances).mT
        without_own = along_both - on_grid
        return np.maximum(without_own.ravel()[self.place], 0)


def _sum_along_y(planes: Array, distances: list[int]) -> Array:
    """Return each entry plus those at these distances above and below it."""
    sums = planes.copy()
    for distance in distances:
        sums[:, distance:] += planes[:, :-distance]
        sums[:, :-distance] += planes[:, distance:]
    return sums


def frequencies(shape: tuple[int, ...]) -> Array:
    """Return the frequency of each coefficient of a block, a row per axis, with 1 for Nyquist's."""
    indices = np.indices(shape).reshape(len(shape), -1)
    return indices / np.array(shape)[:, None]


def cut_blocks(
    slabs: Array,
    side: int = SIDE,
    depth: int = 1,
    changes: Array | None = None,
    most: int = _MAX_PIXELS,
) -> Blocks | None:
    """Cut slabs ``(N, Z, Y, X)`` into blocks. Return None if no block can show noise.

    The blocks of one plane hold about `most` pixels at most. Their power is that of `changes`, an
    array of the same shape, if there is one. Their means always are those of the slabs.
    """
    shape = _block_shape(slabs, side, depth)
    if prod(shape) < _MIN_BLOCK_PIXELS:
        return None
    step = _block_step(slabs, shape, side, most)
    pixels, grid = _as_columns(slabs, shape, step)
    if changes is not None:
        changes, _ = _as_columns(changes, shape, step)

    # Use the blocks that are finite, not constant and not saturated.
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    finite = np.isfinite(low) & np.isfinite(high)
    if changes is not None:
        finite &= np.isfinite(changes.sum(axis=0))
    varying = finite & (high > low)
    if not varying.any():
        return None
    usable = is_unsaturated(pixels, varying, brightest=high[finite].max())
    pixels = _selected(pixels, usable, axis=1)

    # Count intensities from the usual minimum of a block, in steps of its usual range.
    low = low[usable].astype(np.float64)
    span = high[usable] - low
    origin = float(np.median(low))
    unit = float(np.median(span))
    above_low = _in_units(pixels - low.astype(pixels.dtype), unit)
    mean_above_low = above_low.mean(axis=0)
    mean = mean_above_low + np.clip((low - origin) / unit, -_MAX_MEAN, _MAX_MEAN)
    mean_within_span = unit * float(np.median(mean_above_low / span))

    if changes is None:
        power = _cosine_power(above_low, shape)
    else:
        power = _cosine_power(_in_units(changes[:, usable], unit), shape)

    # Keep the blocks whose power can be noise.
    spiked = is_spiked(pixels, span / unit, power.sum(axis=1), unit)
    drawn = is_drawn(pixels, shape[-1], varying_share=varying.sum() / finite.sum())
    kept = ~(spiked | drawn)
    if kept.mean() < _MIN_KEPT_SHARE:
        return None

    return Blocks(
        shape=shape,
        origin=origin,
        unit=unit,
        step=step,
        grid=grid,
        quantisation_step=min(quantisation_step(slabs) / unit, 1.0),
        skew=1 - 2 * mean_within_span,
        place=np.flatnonzero(usable)[kept],
        mean=mean[kept],
        power=_selected(power, kept, axis=0),
    )


def _block_shape(slabs: Array, side: int, depth: int) -> tuple[int, ...]:
    """Return the size of a block along Z, Y and X."""
    height, width = slabs.shape[-2:]
    if min(height, width) < _NARROW:
        side *= 2
    return depth, min(height, side), min(width, side)


def _block_step(slabs: Array, shape: tuple[int, ...], side: int, most: int) -> int:
    """Return the distance between blocks at which they hold the wanted number of pixels."""
    depth, height, width = shape
    # Larger and deeper blocks have more frequencies to measure, and so get more pixels.
    fewest = min(_MIN_PIXELS * side // SIDE, most)
    wanted = min(max(slabs.size, fewest), most * sqrt(depth))
    step = round(max(height, width) * sqrt(slabs.size / wanted))
    if step == side - 1:
        # Such blocks hardly overlap, yet the nearest that shares no pixel is two steps away. That
        # is too far to show how uneven the noise of a small image is.
        return side
    return max(step, side // SIDE, 1)


def _as_columns(slabs: Array, shape: tuple[int, ...], step: int) -> tuple[Array, tuple[int, ...]]:
    """Return a column of pixels per block, and the number of blocks along each axis."""
    step_z = max(1, shape[0] // 2)
    windows = sliding_window_view(slabs, shape, axis=(1, 2, 3))
    windows = windows[:, ::step_z, ::step, ::step]
    pixels_first = windows.transpose(4, 5, 6, 0, 1, 2, 3)
    return pixels_first.reshape(prod(shape), -1), windows.shape[:4]


def _selected(values: Array, chosen: Array, axis: int) -> Array:
    """Return the chosen entries along an axis, without a copy if all are chosen."""
    return values if chosen.all() else values.compress(chosen, axis)


def _in_units(values: Array, unit: float) -> Array:
    """Return `values` over `unit` as float32."""
    scaled = values / unit
    np.clip(scaled, -_MAX_VALUE, _MAX_VALUE, out=scaled)
    return scaled.astype(np.float32, copy=False)


@lru_cache(maxsize=8)
def _plane_basis(height: int, width: int) -> Array:
    """Return the 2-D cosine basis for flattened blocks, a row per frequency."""
    return np.kron(cosines(height), cosines(width)).astype(np.float32)


def _cosine_power(pixels: Array, shape: tuple[int, ...]) -> Array:
    """Return a row of squared cosine coefficients for each column of pixels."""
    depth, height, width = shape
    plane_basis = _plane_basis(height, width)
    if depth == 1:
        coefficients = pixels.T @ plane_basis.T
    else:
        along_z = cosines(depth).astype(np.float32) @ pixels.reshape(depth, -1)
        along_all = plane_basis @ along_z.reshape(depth, height * width, -1)
        coefficients = along_all.reshape(len(pixels), -1).T
    power = np.square(coefficients, out=coefficients)
    power[:, 0] = 0
    return power
