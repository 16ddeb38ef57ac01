"""The stages that set aside what is neither specimen nor noise, and may put it back."""

from dataclasses import dataclass

import numpy as np

from ...defects.kinds import Defects, has_lines
from ...defects.memo import NO_MEMO, Memo
from ...defects.nodata import NoData, faded, fill_gaps
from ...defects.repairs import mend
from ...noise.model import NoiseModel
from ...support.regions import Array
from ..batch import OFFSETS, PERIODIC_PATTERN, SPIKE_LIGHT, Batch
from ..model import Model, Stage


class Repair(Stage):
    """A stage that makes sense without any denoising. The map of repairs runs only these."""


def repaired(batch: Batch, model: Model) -> Array:
    """Take a new batch in through the repairs of a model, and return its intensities."""
    batch.noisy = model.encoding.load(batch.pixels)
    for stage in model.stages:
        if isinstance(stage, Repair):
            stage.before(batch)
    return batch.noisy


@dataclass(frozen=True)
class MarkNoData(Repair):
    """Marks padding, or the value that the user named, with NaN."""

    rule: NoData
    #: To tell the pixels that interpolation has mixed with padding; None beside no noise.
    noise: NoiseModel | None

    def before(self, batch: Batch) -> None:
        gaps = self.rule.mask(batch.pixels)
        if gaps is None:
            return
        batch.noisy[gaps] = np.nan
        if self.noise and self.rule.value == 0:
            batch.noisy[faded(batch.noisy, gaps, self.noise)] = np.nan


@dataclass(frozen=True, eq=False)
class Offsets(Repair):
    """Subtracts stripes, streaks, ripple and a fixed pattern, which the batch brings as a map."""

    defects: Defects | None
    #: The offset of each pixel of a plane.
    fixed_pattern: Array | None
    put_back: bool

    @property
    def on_each_plane(self) -> bool:
        """Whether some of the offsets must be measured on each plane."""
        return has_lines(self.defects)

    def before(self, batch: Batch) -> None:
        if OFFSETS in batch.maps:
            batch.noisy -= batch.maps[OFFSETS]

    def after(self, batch: Batch) -> None:
        if self.put_back and OFFSETS in batch.maps:
            batch.image += batch.maps[OFFSETS]


class FillGaps(Repair):
    """Fills NaN with the local mean for the solve. The result keeps those pixels as they came."""

    def before(self, batch: Batch) -> None:
        batch.gaps = fill_gaps(batch.noisy)

    def after(self, batch: Batch) -> None:
        batch.leave_untouched(batch.gaps)


@dataclass(frozen=True)
class Outliers(Repair):
    """Replaces hot and dead pixels, and measures the level of uneven noise without them."""

    noise: NoiseModel
    defects: Defects | None
    put_back: bool

    def before(self, batch: Batch) -> None:
        batch.outliers, batch.level = mend(batch.noisy, self.noise, self.defects)
        if batch.outliers is not None and batch.gaps is not None:
            batch.outliers &= ~batch.gaps

    def after(self, batch: Batch) -> None:
        if self.put_back:
            batch.leave_untouched(batch.outliers)
            batch.outliers = None


@dataclass(frozen=True)
class PeriodicPattern(Repair):
    """Sets a lattice, a grating or interference aside, which the batch brings as a map.

    It comes after `Outliers`: without its lattice, a vacancy would look like a dead pixel.
    """

    put_back: bool
    #: What the survey has measured already, if its sample was the whole plane.
    memo: Memo = NO_MEMO

    def before(self, batch: Batch) -> None:
        if PERIODIC_PATTERN not in batch.maps:
            return
        batch.noisy -= batch.maps[PERIODIC_PATTERN]
        if batch.gaps is not None:  # their filling had no pattern to lose
            batch.noisy[batch.gaps] = np.nan
            fill_gaps(batch.noisy)

    def after(self, batch: Batch) -> None:
        if self.put_back and PERIODIC_PATTERN in batch.maps:
            batch.image += batch.maps[PERIODIC_PATTERN]


class Spikes(Repair):
    """Sets the light of one-line spikes aside, which the batch brings as a map. It comes back."""

    def before(self, batch: Batch) -> None:
        if SPIKE_LIGHT in batch.maps:
            batch.noisy -= batch.maps[SPIKE_LIGHT]

    def after(self, batch: Batch) -> None:
        if SPIKE_LIGHT in batch.maps:
            batch.image += batch.maps[SPIKE_LIGHT]
