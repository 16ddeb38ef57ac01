"""Hot or dead pixels in clumps of up to 2 x 2, which shield each other from the test for one."""

from dataclasses import dataclass

import numpy as np

from ..noise.model import NoiseModel
from ..support.regions import Array
from .neighbours import around, median

#: The heights that are tried as the limit, in deviations of the noise. From the usual one on, a
#: spot blurred by 0.55 pixels would be seen to spill. Below it, clumps must be shown to abound.
_LIMITS, USUAL_LIMIT = (8.0, 16.0, 32.0, 64.0, 128.0), 32.0
#: The standard error of the spill, in deviations of the noise.
_DOUBT = 0.45
#: The specimen's own curvature may pass for a spill of this part of the height, or of three times
#: that where clumps abound.
_UNSEEN = 0.01

#: (Y, X) offsets from a clump's first pixel: its own, those beside it, and the ring beyond.
_SQUARE = np.indices((6, 6)).reshape(2, -1) - 2
_DISTANCES = np.abs(_SQUARE - 0.5)
_OWN = _SQUARE[:, _DISTANCES.max(axis=0) < 1]
_BESIDE = _SQUARE[:, _DISTANCES.sum(axis=0) == 2]
_FAR = np.indices((10, 10)).reshape(2, -1) - 4
_FAR = _FAR[:, np.abs(_FAR - 0.5).max(axis=0) > 4]
_CORNERS = 4 * _OWN - 2
_BEYOND = _SQUARE[:, _DISTANCES.max(axis=0) > 2]


@dataclass(frozen=True)
class Clumps:
    """Squares of 2 x 2 pixels that stand out, and spill no light into their neighbours."""

    #: The index of each one's first pixel, and which of its four stand out.
    where: tuple[Array, ...]
    members: Array
    expected: Array
    #: Over the background, in deviations of the noise: the members, and the pixels beside them.
    height: Array
    spill: Array


def find_clumps(
    planes: Array,
    peaks: tuple[Array, ...],
    noise: NoiseModel,
    level: Array | None,
    limit: float | None = None,
) -> Clumps | None:
    """Look at the four squares that hold each of the `peaks`, if it may be above `limit`."""
    unseen = _UNSEEN * (3 if limit and limit < USUAL_LIMIT else 1)
    limit = limit or _LIMITS[0]
    ground = median(around(planes, peaks, _CORNERS))
    least = 0.5 * limit * np.sqrt(noise.variance(ground)) * (1 if level is None else level[peaks])
    if not (tall := np.abs(planes[peaks] - ground) > least).any():
        return None
    *leading, y, x = (np.repeat(index[tall], 4) for index in peaks)
    y, x = (
        np.clip(index - np.resize(step, len(index)), 0, n - 2)
        for index, step, n in zip((y, x), _OWN, planes.shape[-2:], strict=True)
    )
    flat = np.unique(np.ravel_multi_index((*leading, y, x), planes.shape))
    where = np.unravel_index(flat, planes.shape)
    own, beside = (around(planes, where, offsets, square=True) for offsets in (_OWN, _BESIDE))
    if unseen > _UNSEEN:  # where they abound, two may touch: the other's pixels do not count
        usual = median(beside)[:, None]
        other = (beside - usual) / (own.mean(axis=1, keepdims=True) - usual) > 0.25
        far = np.ptp(around(planes, where, _FAR, square=True), axis=1)  # a line would reach there
        alone = (other.sum(axis=1) <= 2) & (far < 0.25 * np.abs(own - usual).max(axis=1))
        beside = np.where(other & alone[:, None], usual, beside)
    expected = beside.mean(axis=1)
    calm = np.ptp(beside, axis=1) < 0.7 * np.abs(own - expected[:, None]).max(axis=1, initial=0)
    where, own, expected = tuple(index[calm] for index in where), own[calm], expected[calm]
    beyond = around(planes, where, _BEYOND, square=True)
    middle = median(beyond)
    deviation = np.sqrt(noise.variance(np.maximum(middle, noise.offset)) + 0.3 * noise.gain**2)
    roughness = 1.2 * median(np.abs(beyond - middle[:, None]))
    unit = np.maximum(deviation * (1 if level is None else level[where]), roughness)
    # A clipped mean, since the median of a few photons is 0.
    background = np.clip(beyond.T, middle - 4 * unit, middle + 4 * unit).mean(axis=0)
    unit *= np.where(own.mean(axis=1) > background, 1, -1)
    heights, spill = (own - background[:, None]) / unit[:, None], (expected - background) / unit
    members = heights > 4
    height = np.sum(heights * members, axis=1) / np.maximum(members.sum(axis=1), 1)
    keep = (members.sum(axis=1) > 1) & (heights.min(axis=1, initial=0) > -4)
    # A sharp spot on the border of two pixels lights these two and spills into the others.
    keep &= heights.max(axis=1, initial=0) < 6 * np.where(members, heights, np.inf).min(axis=1)
    keep &= np.abs(spill) < np.maximum(3 * _DOUBT, unseen * height)
    where = tuple(index[keep] for index in where)
    return Clumps(where, members[keep], expected[keep], height[keep], spill[keep])


def clump_limit(found: Clumps | None) -> float:
    """Return the least height above which the clumps, taken together, spill nothing (a z-test)."""
    if found is None:
        return USUAL_LIMIT
    for limit in _LIMITS:
        tall = found.height > limit
        spill, count = found.spill[tall].sum(), tall.sum()
        dark = spill <= max(2 * _DOUBT * np.sqrt(count), _UNSEEN / 2 * found.height[tall].sum())
        if dark and (limit >= USUAL_LIMIT or count >= 12):
            return limit
    return max(_LIMITS[-1], float(np.ceil(2 * found.height.max())))


def members_of(found: Clumps, limit: float) -> tuple[tuple[Array, ...], Array]:
    """Return the pixels of the clumps above `limit`, and the values that they should have."""
    clump, member = np.nonzero(found.members & (found.height > limit)[:, None])
    *leading, y, x = (index[clump] for index in found.where)
    return (*leading, y + _OWN[0, member], x + _OWN[1, member]), found.expected[clump]
