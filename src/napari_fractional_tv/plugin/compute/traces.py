"""Raw and denoised intensity over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...files.tables import write_csv
from ...formats.series import ome_symbol
from ...inputs.arrays import is_lazy
from ...support.regions import Array
from ...support.work import Work, silently
from ..layers.access import full_data
from ..layers.areas import Area
from ..layers.geometry import calibration
from ..layers.origin import origin_of
from .metrics import pixels_under, region_of
from .plans import time_axis
from .slabs import slabs_behind

#: Frames that are read at once from a result in memory.
_BATCH = 256
#: The baseline of a trace is this percentile of its denoised values. Events only add light, so a
#: low one is right even for a cell that is active most of the time.
BASELINE_PERCENTILE = 20
RELATIVE = "\N{GREEK CAPITAL LETTER DELTA}F/F"


@dataclass(frozen=True, eq=False)
class Traces:
    """The mean of some areas in each frame."""

    frames: Array
    #: The time from frame to frame and its unit, if they are known.
    interval: tuple[float, str] | None
    #: By the area's name: raw, and denoised.
    means: dict[str, tuple[Array, Array]]

    @property
    def clock(self) -> tuple[str, Array]:
        """What to call the time axis, and its values."""
        if self.interval is None:
            return "Frame", self.frames
        step, unit = self.interval
        return f"Time ({unit})", np.round(self.frames * step, 9)

    @property
    def relative(self) -> dict[str, tuple[Array, Array]]:
        """As `means`, but as changes over one baseline for both. NaN if that is not above 0."""
        changes = {}
        for name, (raw, denoised) in self.means.items():
            baseline = _baseline(denoised)
            changes[name] = raw / baseline - 1, denoised / baseline - 1
        return changes

    @property
    def lacks_baseline(self) -> bool:
        """Whether some area has no relative change."""
        return any(np.isnan(_baseline(denoised)) for _, denoised in self.means.values())

    def save_csv(self, path: Path, with_relative: bool = False) -> None:
        """Write a row for each frame."""
        columns = dict([("Frame", self.frames), self.clock])
        for name, (raw, denoised) in self.means.items():
            columns |= {f"{name} raw": raw, f"{name} denoised": denoised}
        for name, (raw, denoised) in self.relative.items() if with_relative else ():
            columns |= {f"{name} raw dF/F": raw, f"{name} denoised dF/F": denoised}
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        write_csv(path, list(columns), rows)


def _baseline(values: Array) -> float:
    finite = values[np.isfinite(values)]
    baseline = float(np.percentile(finite, BASELINE_PERCENTILE)) if finite.size else 0.0
    return baseline if baseline > 0 else np.nan


def time_of(result: Image) -> int | None:
    """Return a result's time axis, if it has several frames."""
    axes, shape = result.metadata["settings"].axes, tuple(result.data.shape)
    return time_axis(axes, shape) if len(axes) == len(shape) else None


def tracing(source: Image | None, result: Image, areas: Sequence[Area]) -> Work[Traces]:
    """Read the layers now, and return work that never touches them and so is safe in a thread."""
    raw, denoised, axis = pixels_under(result, source), full_data(result), time_of(result)
    if axis is None or raw is None or raw.shape != denoised.shape:
        raise ValueError("The noisy movie was removed or changed. Denoise again.")
    part = region_of(result)[axis]
    steps, units = calibration(result, origin_of(source), result.metadata["settings"].axes)
    interval = (steps["T"], ome_symbol(units["T"])) if "T" in units and "T" in steps else None
    count = denoised.shape[axis]
    ends = np.cumsum(denoised.chunks[axis]) if is_lazy(denoised) else range(_BATCH, count, _BATCH)
    spans = [slice(*pair) for pair in pairwise(sorted({0, *map(int, ends), count}))]

    def work() -> Work[Traces]:
        means = {area.name: (np.empty(count), np.empty(count)) for area in areas}
        for span in spans:
            for area in areas:
                box = (*area.box[:axis], span, *area.box[axis + 1 :])
                for slab in slabs_behind(denoised, box):  # here it can be cancelled
                    yield from silently(slab.solve())
                for out, movie in zip(means[area.name], (raw, denoised), strict=True):
                    out[span] = _mean(movie[box], area.mask, axis)
                yield span.start / count
        return Traces(np.arange(part.start, part.stop), interval, means)

    return work()


@np.errstate(invalid="ignore")  # a frame may have no finite pixel there
def _mean(block: Any, mask: Array, axis: int) -> Array:
    block = np.asarray(block)
    counted, others = mask & np.isfinite(block), tuple(set(range(block.ndim)) - {axis})
    return np.sum(block, others, np.float64, where=counted) / counted.sum(others)
