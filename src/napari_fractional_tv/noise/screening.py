"""Rules that leave out the blocks that would mislead the fit: saturated, spiked and drawn ones.

`pixels` always has a column for each block, and a row for each pixel of a block.
"""

import numpy as np

from ..support.regions import Array

#: One pixel in this many may have the image's highest value. Some pixel has it in any image.
_PIXELS_PER_MAXIMUM = 64
#: If fewer blocks than this are unsaturated, the highest value is common, as with one-photon data.
_MIN_UNSATURATED_SHARE = 0.05

#: A spike makes its block's range this many times the usual one, which noise hardly ever does.
_MIN_SPIKE_HEIGHT = 1.5
#: Its squared height is this share of its block's power. Normal noise gives about a third.
_MIN_SPIKE_POWER = 0.45
#: A clump of hot pixels spreads its power, as a bead does. So it is allowed a lower share, but
#: must be much taller, and must rise by this share of its height from one pixel to the next.
_MIN_CLUMP_POWER, _MIN_CLUMP_HEIGHT, _MIN_CLUMP_EDGE = 0.225, 6.0, 0.9

#: A block is piecewise constant if over this share of its pixels equal their neighbour.
_FLAT_EQUAL_SHARE = 0.55
#: An image may be a drawing if this share of its blocks is piecewise constant.
_MIN_FLAT_BLOCKS = 0.5
#: In a drawing, only a block with a lower share of equal neighbours counts as showing noise.
_NOISY_EQUAL_SHARE = _FLAT_EQUAL_SHARE / 3
#: Lone photons light more than this share of the blocks. Fewer points are markers.
_MIN_LIT_SHARE = 0.15
#: So many blocks are enough to tell lone photons from a drawing.
_EXAMINED_BLOCKS = 500
#: In noise, over this share of the steps is followed by a step back. A lone photon gives half.
_MIN_RETURN_SHARE = 0.1
#: One quantum is this quantile of the steps' heights: low, but not an odd smallest one.
_QUANTUM_QUANTILE = 0.2
#: In noise, over this share of the steps is one quantum, within a tolerance for rounding.
_MIN_QUANTUM_SHARE, _QUANTUM_TOLERANCE = 0.3, 0.01


def is_unsaturated(pixels: Array, varying: Array, brightest: float) -> Array:
    """Tell which of the `varying` blocks are not clipped at the top, which lowers their noise."""
    clipped_pixels = _count(pixels == brightest)
    allowed = len(pixels) // _PIXELS_PER_MAXIMUM
    unsaturated = varying & (clipped_pixels <= allowed)
    if unsaturated.sum() < _MIN_UNSATURATED_SHARE * varying.sum():
        return varying
    return unsaturated


def is_spiked(pixels: Array, span: Array, power: Array, unit: float) -> Array:
    """Tell which blocks are dominated by hot pixels or a sharp spot.

    Such blocks are both bright and rough, and so would pass for a high gain. `span` is each
    block's range and `power` its total power, both in `unit`, the usual range.
    """
    spiked = (span > _MIN_SPIKE_HEIGHT) & (span**2 > _MIN_SPIKE_POWER * power)

    may_be_clump = (span > _MIN_CLUMP_HEIGHT) & (span**2 > _MIN_CLUMP_POWER * power)
    steps = np.abs(np.diff(pixels[:, may_be_clump], axis=0))
    steepest = steps.max(axis=0, initial=0)
    spiked[may_be_clump] |= steepest > _MIN_CLUMP_EDGE * unit * span[may_be_clump]
    return spiked


def is_drawn(pixels: Array, width: int, varying_share: float) -> Array:
    """Tell which blocks belong to a drawing or to labels, whose edges are not noise.

    `varying_share` is the share of the image's blocks that are not constant.
    """
    equal_share = _count(pixels[1:] == pixels[:-1]) / len(pixels)
    flat = equal_share > _FLAT_EQUAL_SHARE
    if flat.mean() < _MIN_FLAT_BLOCKS:
        return np.zeros_like(flat)
    if varying_share > _MIN_LIT_SHARE and _shows_single_quanta(pixels[:, flat], width):
        return np.zeros_like(flat)
    return equal_share >= _NOISY_EQUAL_SHARE


def _shows_single_quanta(pixels: Array, width: int) -> bool:
    """Tell whether piecewise constant blocks show noise: lone photons, or a flicker of rounding.

    Those step up and straight back, mostly by one quantum. The edges of a drawing or of labels do
    not step back, and markers have many heights.
    """
    examined = pixels[:, :_EXAMINED_BLOCKS]
    rows = examined.reshape(-1, width, examined.shape[1])
    steps = np.diff(rows, axis=1)
    turns_back = steps[:, 1:] * steps[:, :-1] < 0
    heights = np.abs(steps[:, 1:][turns_back])
    if len(heights) <= _MIN_RETURN_SHARE * np.count_nonzero(steps):
        return False
    quantum = np.quantile(heights, _QUANTUM_QUANTILE)
    is_one_quantum = np.isclose(heights, quantum, rtol=_QUANTUM_TOLERANCE)
    return bool(is_one_quantum.mean() > _MIN_QUANTUM_SHARE)


def _count(flags: Array) -> Array:
    """Count the true entries of each column. The smallest type that holds them is the quickest."""
    return flags.sum(axis=0, dtype=np.min_scalar_type(len(flags)))
