"""Groups blocks by their brightness. The variance curve is fitted to one point per group."""

import numpy as np

from ..support.regions import Array
from .blocks import Blocks

#: Cuts at equal counts make up to so many bins, of about this many blocks or more. That is enough
#: for a bent curve, and gives each variance an error of a few percent.
_MAX_EQUAL_COUNT_BINS, _BLOCKS_PER_BIN = 12, 40
#: Further cuts divide the range into so many equal parts, so that a few bright blocks, which show
#: the gain best, get bins of their own.
_EQUAL_WIDTH_BINS = 8
#: That range ends at this quantile, so that a stray bright block does not stretch it.
_BRIGHT_QUANTILE = 0.997
#: A bin with fewer blocks could be decided by a single odd one.
_MIN_BLOCKS = 8
#: The upper half of a bin must span so many standard errors of a block's mean. Narrower bins
#: sort the blocks by their noise and not by their brightness, and would show a slope of 0.
_MIN_HALF_WIDTH = 2
#: One block in this many may be darker than what counts as the darkest intensity.
_BLOCKS_PER_DARK_OUTLIER = 100


class Bins:
    """Blocks grouped by brightness: in equal numbers, and more finely where few bright ones lie."""

    def __init__(self, blocks: Blocks, mean_error: Array) -> None:
        """`mean_error` is the standard error of each block's mean."""
        order = blocks.by_brightness
        sorted_means = blocks.mean[order]
        starts = _bin_starts(sorted_means, mean_error[order])
        ends = [*starts[1:], len(blocks)]

        #: For each bin, the indices of its blocks.
        self.members = [order[start:end] for start, end in zip(starts, ends, strict=True)]
        self.sizes = np.subtract(ends, starts)
        self.darkest = float(sorted_means[len(blocks) // _BLOCKS_PER_DARK_OUTLIER])
        self.brightest = float(sorted_means[-1])
        self._bin_of_block = np.empty(len(blocks), np.intp)
        for index, members in enumerate(self.members):
            self._bin_of_block[members] = index

    def sums(self, values: Array) -> Array:
        """Return the sum over each bin of a value per block."""
        return np.bincount(self._bin_of_block, values)


def _bin_starts(sorted_means: Array, mean_error: Array) -> list[int]:
    """Return the rank of each bin's first block. A cut that makes a poor bin is skipped."""
    starts = [0]
    for cut in _candidate_cuts(sorted_means):
        start = starts[-1]
        if min(cut - start, len(sorted_means) - cut) < _MIN_BLOCKS:
            continue
        half_width = sorted_means[cut] - sorted_means[(start + cut) // 2]
        if half_width > _MIN_HALF_WIDTH * _median(mean_error[start:cut]):
            starts.append(cut)
    return starts


def _candidate_cuts(sorted_means: Array) -> list[int]:
    """Return the ranks that divide the blocks into equal counts, or their range equally."""
    count = len(sorted_means)
    equal_count_bins = min(_MAX_EQUAL_COUNT_BINS, 1 + count // _BLOCKS_PER_BIN)
    by_count = np.linspace(0, count, equal_count_bins + 1).astype(int)

    bright = sorted_means[int(_BRIGHT_QUANTILE * count)]
    edges = np.linspace(sorted_means[0], bright, _EQUAL_WIDTH_BINS + 1)
    by_width = np.searchsorted(sorted_means, edges[1:-1])
    return sorted({*by_count.tolist(), *by_width.tolist()})


def _median(values: Array) -> float:
    """Return what `np.median` does, several times as quickly on a short array."""
    ordered = np.sort(values)
    middle = len(ordered) // 2
    return (ordered[middle] + ordered[-1 - middle]) / 2
