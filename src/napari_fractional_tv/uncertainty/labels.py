"""A user's labels: checked, laid over the standard view, and turned into sums over regions."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from ..inputs.arrays import as_lazy, is_lazy
from ..inputs.axes import Layout
from ..noise.model import NoiseModel, is_white, noise_power
from ..support.regions import Array, Region

#: A region's surroundings are the unlabelled pixels of its planes between these distances from it.
#: The nearest ones are left out, for the optics spread some of its light there.
RING_FROM, RING_TO = 2, 6
#: The correlation of the noise is followed for up to so many planes and pixels.
MAX_LAG_Z, MAX_LAG = 3, 12
#: A weaker correlation is left out.
MIN_CORRELATION = 0.004


def label_view(labels: Any, layout: Layout, channel: tuple[int, ...]) -> Any:
    """Return the standard view of the labels for a channel. An axis that they lack has length 1."""
    if hasattr(labels, "dims"):  # xarray
        labels = labels.data
    if not is_lazy(labels):
        is_stored = getattr(labels, "chunks", None) and hasattr(labels, "dtype")
        labels = as_lazy(labels) if is_stored else np.asarray(labels)
    if labels.dtype.kind not in "biuf":
        raise TypeError(
            f"labels must be an array of whole numbers, not of {labels.dtype}. "
            "Pass a label image, in which 0 is the background."
        )
    shape = _full_shape(labels.shape, layout)
    own = tuple(
        min(k, shape[axis] - 1) for k, axis in zip(channel, layout.channel_axes, strict=True)
    )
    return Layout(layout.axes, shape).view(labels.reshape(shape), own)


def _full_shape(shape: tuple[int, ...], layout: Layout) -> tuple[int, ...]:
    """Return the labels' shape with a 1 for each axis of the image that they lack."""
    axes = list(zip(layout.axes, layout.shape, strict=True))
    if len(shape) == len(axes):
        pairs = zip(shape, axes, strict=True)
        if all(own == n or (own == 1 and letter not in "YX") for own, (letter, n) in pairs):
            return shape
    allowed = []
    for lacking in ("", "S", "CS", "T", "TS", "TCS", "ZCS", "TZCS"):
        allowed.append(tuple(n for letter, n in axes if letter not in lacking))
        if shape == allowed[-1]:
            return tuple(1 if letter in lacking else n for letter, n in axes)
    raise ValueError(
        f"The labels have the shape {shape}, which does not fit an image of the shape "
        f"{layout.shape} with the axes {layout.axes}. Give labels of the shape "
        f"{' or '.join(map(str, dict.fromkeys(allowed)))}."
    )


def whole_numbers(labels: Any) -> Array:
    """Read a part of the labels, and refuse values that are no labels."""
    labels = np.asarray(labels)
    if labels.dtype.kind == "f":
        if not (np.isfinite(labels).all() and np.array_equal(labels, np.rint(labels))):
            raise ValueError(
                "labels must be whole numbers, but some are fractions or not finite. "
                "Pass the image first and its labels second, or threshold and label the image."
            )
        labels = labels.astype(np.int64)
    if labels.min() < 0:
        raise ValueError("labels must not be negative. Give the background the label 0.")
    return labels.view(np.uint8) if labels.dtype.kind == "b" else labels


@dataclass(frozen=True)
class Areas:
    """Matrices with a row for each label, and a column for each pixel of a volume."""

    #: 1 at the label's pixels.
    members: sparse.csr_array
    #: There, the sum of the noise's correlation with all pixels of the label. The variance of the
    #: label's sum is the sum of these, each times its pixel's variance.
    sharing: sparse.csr_array


@dataclass(frozen=True)
class Regions:
    """The labels in one volume, and their surroundings."""

    labels: Array
    inside: Areas
    around: Areas


def regions_of(volume: Array, core: Region, noise: NoiseModel, by_plane: bool) -> Regions:
    """Return the regions of labels ``(Z, Y, X)``, as far as they lie in `core`.

    The rest of the volume is a margin, which gives the rings and the correlation their reach.
    """
    is_labelled = volume > 0
    labels, indices = np.unique(volume[is_labelled], return_inverse=True)
    rows = np.zeros(volume.shape, np.int32)  # these count from 1
    rows[is_labelled] = indices + 1
    lags = _correlations(noise, along_z=not by_plane)
    inside, around = (_areas(own, len(labels), core, lags) for own in (rows, _rings(rows)))
    return Regions(labels, inside, around)


def _rings(rows: Array) -> Array:
    """Return the surroundings of the regions. Each pixel goes to the region that is nearest."""
    rings = np.zeros_like(rows)
    for plane, ring in zip(rows, rings, strict=True):
        if plane.any():
            distance, nearest = ndimage.distance_transform_edt(plane == 0, return_indices=True)
            in_ring = (distance > RING_FROM) & (distance <= RING_TO)
            ring[in_ring] = plane[nearest[0][in_ring], nearest[1][in_ring]]
    return rings


def _areas(rows: Array, count: int, core: Region, lags: tuple[tuple[Any, float], ...]) -> Areas:
    in_core = np.zeros(rows.shape, bool)
    in_core[core] = True
    pixels = np.flatnonzero(in_core & (rows > 0))
    own = rows.ravel()[pixels]

    sharing = np.ones(len(pixels))
    if lags:
        margins = np.array([MAX_LAG_Z if len(rows) > 1 else 0, MAX_LAG, MAX_LAG])
        padded = np.pad(rows, margins[:, None])
        places = np.add(np.unravel_index(pixels, rows.shape), margins[:, None])
        centres = np.ravel_multi_index(tuple(places), padded.shape)
        strides = np.array(padded.strides) // padded.itemsize
        for lag, correlation in lags:
            if abs(lag[0]) <= margins[0]:
                sharing += correlation * (padded.ravel()[centres + strides @ lag] == own)

    def matrix(values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, (own - 1, pixels)), shape=(count, rows.size))

    return Areas(matrix(np.ones(len(pixels))), matrix(sharing))


@lru_cache(maxsize=16)
def _correlations(noise: NoiseModel, along_z: bool) -> tuple[tuple[Any, float], ...]:
    """Return each lag along Z, Y and X at which the noise is correlated, and by how much."""
    if is_white(noise):
        return ()
    grid = (32, 128, 128)
    table = np.broadcast_to(noise_power(noise, grid), grid)
    reaches = (MAX_LAG_Z, MAX_LAG, MAX_LAG)
    for n, reach in zip(grid, reaches, strict=True):  # a cosine transform, by the trapezoid rule
        waves = np.cos(np.outer(np.pi * np.arange(n + 1) / n, np.arange(reach + 1)))
        waves[[0, -1]] /= 2
        with_nyquist = np.concatenate([table, table[-1:]])
        table = np.tensordot(with_nyquist, waves, (0, 0))
    table = table / table[0, 0, 0]

    z_lags = range(-MAX_LAG_Z, MAX_LAG_Z + 1) if along_z else [0]
    lags = product(z_lags, *[range(-MAX_LAG, MAX_LAG + 1)] * 2)
    pairs = ((lag, float(table[tuple(map(abs, lag))])) for lag in lags if any(lag))
    return tuple(pair for pair in pairs if abs(pair[1]) >= MIN_CORRELATION)
