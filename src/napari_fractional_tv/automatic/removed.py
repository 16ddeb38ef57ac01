"""Whether what a stage has removed holds structure. No test here uses the noise's strength.

What a denoiser removes, its method noise, should look like noise (Buades, Coll and Morel,
Multiscale Model. Simul. 4, 2005). What a repair removes should look like its defect.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from ..defects.kinds import Defects, setting_of
from ..defects.table import pixel_kinds, plane_kinds
from ..noise.filters import cosines
from ..noise.model import NoiseModel, noise_power
from ..support.regions import Array

#: How often a block of noise may pass for structure.
FALSE_ALARM_RATE = 1e-3
#: The side of the blocks, in pixels.
_SIDE = 8
#: Fewer blocks do not show what is usual.
_MIN_BLOCKS = 16
#: The cosine frequencies within this radius are coarse: about the lowest fifth of them.
_COARSE_RADIUS = 3.3
#: The usual coarse power may be this many times what the noise model says, for the model's error.
_MAX_COARSE_RATIO = 1.5

_COARSE = np.hypot(*np.indices((_SIDE, _SIDE))).ravel() < _COARSE_RADIUS
_FINE = ~_COARSE


def structure_share(removed: Array, noise: NoiseModel) -> float:
    """Return the part of the power of planes that is structure.

    Noise has the same ratio of coarse to fine power in every block, however strong it is there.
    Structure is the coarse power of the blocks in which an F-test finds more.
    """
    power = _block_spectra(removed)
    if len(power) < _MIN_BLOCKS:
        return 0.0
    shapes = power / power.mean(axis=1, keepdims=True)
    usual = np.median(shapes, axis=0)
    usual = _capped_by_model(usual, noise)

    coarse = power[:, _COARSE].sum(axis=1)
    fine = power[:, _FINE].sum(axis=1)
    expected = fine * usual[_COARSE].sum() / usual[_FINE].sum()
    significant = coarse > _critical_ratio(usual) * expected
    structure = np.sum((coarse - expected)[significant])
    return float(structure / power.sum())


def _block_spectra(planes: Array) -> Array:
    """Return a row of cosine powers for each block that is finite and not level."""
    down, across = (length // _SIDE for length in planes.shape[-2:])
    if not down or not across:
        return np.zeros((0, _SIDE**2))
    whole_blocks = planes[..., : down * _SIDE, : across * _SIDE]
    squares = whole_blocks.reshape(-1, _SIDE, across, _SIDE).swapaxes(1, 2)
    blocks = squares.reshape(-1, _SIDE**2)
    blocks = blocks[np.isfinite(blocks.sum(axis=1))]

    basis = np.kron(cosines(_SIDE), cosines(_SIDE))
    power = (blocks @ basis.T) ** 2
    power[:, 0] = 0  # a shift of the level is no detail
    return power[power.sum(axis=1) > 0]


def _capped_by_model(usual: Array, noise: NoiseModel) -> Array:
    """Where all blocks are alike, only the modelled spectrum can tell that they are too coarse."""
    modelled = noise_power(noise, (_SIDE, _SIDE)).ravel()
    cap = _MAX_COARSE_RATIO * modelled * usual[_FINE].sum() / modelled[_FINE].sum()
    return np.where(_COARSE, np.minimum(usual, cap), usual)


def _critical_ratio(usual: Array) -> float:
    """Return the F-test's threshold for a block's coarse power over what its fine power expects."""
    return fdtri(_freedom(usual[_COARSE]), _freedom(usual[_FINE]), 1 - FALSE_ALARM_RATE)


def _freedom(variances: Array) -> float:
    """Return the degrees of freedom of a sum of squares, by Satterthwaite's approximation."""
    return variances.sum() ** 2 / np.sum(variances**2)


def spare_pixels(defects: Defects, raw: Array, mended: Array, replaced: Array) -> Defects:
    """Return the defects without each kind of bad pixel whose repair replaced the specimen."""
    for kind in pixel_kinds():
        if kind.harms(raw, mended, replaced):
            switched_off = dict(zip(kind.limits, kind.limits_when_off, strict=True))
            defects = replace(defects, **switched_off)
    return defects


def spare_patterns(defects: Defects, patterns: dict[str, Array]) -> Defects:
    """Return the defects without each kind whose pattern in a plane belongs to the specimen."""
    for kind in plane_kinds():
        pattern = patterns.get(kind.name)
        if pattern is not None and kind.harms(pattern, setting_of(kind, defects)):
            defects = replace(defects, **{kind.name: setting_of(kind, Defects())})
    return defects
