"""Whether the planes along an axis that was guessed to be Z behave like depths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..noise.filters import grain
from ..support.regions import Array
from .sampling import Sample

#: A scene is still if planes far apart keep this much of the likeness of neighbours.
STILL = 0.65
#: Neighbours are alike at all if their correlation is this many standard errors above 0.
ALIKE_ERRORS = 5
#: Planes are unrelated if neighbours share less than this part of their structure.
UNRELATED = 0.15
#: That can be told only if at least this part of what the planes show is structure, and no noise.
MIN_STRUCTURE = 0.3
#: Structure is compared at periods of about 8 to 30 pixels, above the grain and below the haze. So
#: squares of this side are averaged, and a plane needs this many of them along each axis.
BIN, MIN_BINS = 4, 4
#: A mean less that of its four neighbours has this many times the variance of one mean's noise.
LAPLACIAN_GAIN = 1 + 1 / 4
#: The noise is measured on this many rows of each plane.
NOISE_ROWS = 34
#: A few hot pixels repeat in every plane. They must not make it seem still, so the structure is
#: clipped at this quantile.
CLIP_QUANTILE = 0.98


class _Likeness(NamedTuple):
    """Of a channel's planes."""

    #: The part of a plane that is no noise, and its correlation with near and with far planes.
    structure: float
    near: float
    far: float
    #: The number of values behind those.
    values: int


def kind_of_planes(samples: Sequence[Sample]) -> str:
    """Return "still", "unrelated", or "deep" if nothing speaks against Z. A sample per channel."""
    if min(samples[0].patches.shape[-2:]) < MIN_BINS * BIN:
        return "deep"
    each = [_likeness(sample) for sample in samples]
    mean = _Likeness(*np.mean(each, axis=0))
    standard_error = 1 / np.sqrt(sum(one.values for one in each))
    if mean.near > ALIKE_ERRORS * standard_error and mean.far > STILL * mean.near:
        return "still"
    if mean.structure > MIN_STRUCTURE and mean.near < UNRELATED * mean.structure:
        return "unrelated"
    return "deep"


def _likeness(sample: Sample) -> _Likeness:
    structure = _structure(sample.slabs)
    first, second = sample.far_apart()
    return _Likeness(
        structure=_share_without_noise(structure, sample.slabs),
        near=_correlation(structure[:, 1:], structure[:, :-1]),
        far=_correlation(_structure(first[:, None]), _structure(second[:, None])),
        values=structure.size,
    )


def _share_without_noise(structure: Array, slabs: Array) -> float:
    """Return the part of the power of `structure` that is no noise, as a mean over the planes."""
    fine = np.nan_to_num(grain(slabs[..., :NOISE_ROWS, :].astype(np.float64)))
    noise_power = LAPLACIAN_GAIN * np.mean(fine**2, axis=(2, 3)) / BIN**2
    power = np.mean(structure**2, axis=(2, 3))
    shown = power > 0
    if not shown.any():
        return 0.0
    shares = np.clip(1 - noise_power[shown] / power[shown], 0, 1)
    return float(np.nan_to_num(shares.mean()))


def _structure(slabs: Array) -> Array:
    """Return the means of small squares, less those of their four neighbours."""
    height, width = (n // BIN for n in slabs.shape[-2:])
    cropped = slabs[..., : height * BIN, : width * BIN]
    row_sums = cropped.reshape(*slabs.shape[:2], height, BIN, -1).sum(axis=3, dtype=np.float64)
    means = row_sums.reshape(*slabs.shape[:2], height, width, BIN) @ np.full(BIN, 1 / BIN**2)

    vertical = means[..., 2:, 1:-1] + means[..., :-2, 1:-1]
    horizontal = means[..., 1:-1, 2:] + means[..., 1:-1, :-2]
    laplacian = means[..., 1:-1, 1:-1] - (vertical + horizontal) / 4
    structure = np.nan_to_num(laplacian, posinf=0, neginf=0)
    limit = np.quantile(np.abs(structure), CLIP_QUANTILE, axis=(2, 3), keepdims=True)
    return np.clip(structure, -limit, limit)


def _correlation(first: Array, second: Array) -> float:
    """Return the mean over pairs of planes. All places of a plane count together."""
    first_power = np.sum(first * first, axis=(2, 3))
    second_power = np.sum(second * second, axis=(2, 3))
    most = np.sum(np.sqrt(first_power * second_power))
    return float(np.sum(first * second) / most) if most else 0.0
