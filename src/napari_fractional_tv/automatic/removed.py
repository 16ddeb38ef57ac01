"""Whether what a stage has removed holds structure. No test here uses the noise's strength.

What a denoiser removes, its method noise, should look like noise (Buades, Coll and Morel,
Multiscale Model. Simul. 4, 2005). What a repair removes should look like its defect.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import fdtri, ndtri

from ..defects.kinds import Defects
from ..defects.neighbours import around, median
from ..defects.periodic import find_points
from ..defects.ripple import is_steady
from ..noise.filters import cosines
from ..noise.model import NoiseModel, noise_power
from ..support.regions import Array

#: How often a block of noise may pass for structure, or true outliers for spots.
FALSE_ALARM_RATE = 1e-3
#: Outliers leave some neighbour dark. Optics give each more than this part of a spot's height.
_SPILL = 0.04
#: An outlier limit that no pixel reaches.
_NEVER = 1e12
_SIDE = 8
_CROSS = np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])


def structure_share(removed: Array, noise: NoiseModel) -> float:
    """Return the part of the power of planes that is structure.

    Noise has the same ratio of coarse to fine power in every block, however strong it is there.
    Structure is the coarse power of the blocks in which an F-test finds more.
    """
    down, across = (n // _SIDE for n in removed.shape[-2:])
    blocks = removed[..., : down * _SIDE, : across * _SIDE]
    if blocks.size < 16 * _SIDE**2:
        return 0.0
    blocks = blocks.reshape(-1, _SIDE, across, _SIDE).swapaxes(1, 2).reshape(-1, _SIDE**2)
    power = (blocks[np.isfinite(blocks.sum(axis=1))] @ np.kron(*[cosines(_SIDE)] * 2).T) ** 2
    power[:, 0] = 0  # a shift of the level is no detail
    power = power[power.sum(axis=1) > 0]
    if len(power) < 16:
        return 0.0
    coarse = np.hypot(*np.indices((_SIDE, _SIDE))).ravel() < 3.3
    usual = np.median(power / power.mean(axis=1, keepdims=True), axis=0)
    # Where all blocks are alike, only the modelled spectrum can tell that they are too coarse.
    shape = noise_power(noise, (_SIDE, _SIDE)).ravel()
    most = 1.5 * shape * usual[~coarse].sum() / shape[~coarse].sum()
    usual[coarse] = np.minimum(usual, most)[coarse]
    weights = usual[~coarse] / usual[~coarse].sum()
    expected = power[:, ~coarse].sum(axis=1) * usual[coarse].sum() / usual[~coarse].sum()
    freedom = usual[coarse].sum() ** 2 / np.sum(usual[coarse] ** 2), 1 / np.sum(weights**2)
    seen = power[:, coarse].sum(axis=1)
    standing = seen > fdtri(*freedom, 1 - FALSE_ALARM_RATE) * expected
    return float(np.sum((seen - expected)[standing]) / power.sum())


def spare_spots(defects: Defects, raw: Array, mended: Array, outliers: Array) -> Defects:
    """Return the defects without outliers, if those form a lattice or spill like real spots."""
    if not outliers.any():
        return defects
    where, most = np.nonzero(outliers), np.argmax(outliers.sum(axis=(1, 2)))
    sizes = np.abs(raw[where] - mended[where])
    where = tuple(index[sizes >= np.quantile(sizes, 0.8)] for index in where)  # they show it best
    ground = median(around(mended, where, 3 * _CROSS))[:, None]
    spills = np.min((around(raw, where, _CROSS) - ground) / (raw[where][:, None] - ground), axis=1)
    votes = np.sign(np.nan_to_num(spills - _SPILL))
    spots = votes.sum() > -ndtri(FALSE_ALARM_RATE) * np.sqrt(len(votes))  # a sign test
    lattice = len(sizes) > 16 and len(find_points(1.0 * outliers[most]))
    return replace(defects, outlier_limit=_NEVER, clump_limit=None) if spots or lattice else defects


def spare_patterns(defects: Defects, patterns: dict[str, Array]) -> Defects:
    """Return the defects without those whose pattern in a plane is a steady, periodic one."""
    harmful: dict[str, Any] = {}
    for kind in patterns.keys() & {"columns", "rows", "streaks"}:
        if len(find_points(np.array(patterns[kind]))):
            harmful[kind] = getattr(Defects, kind)
    if "ripple" in patterns:
        views = (patterns["ripple"].T[None], patterns["ripple"][None])
        if any(f and is_steady(view, f) for view, f in zip(views, defects.ripple, strict=True)):
            harmful["ripple"] = Defects.ripple
    return replace(defects, **harmful)
