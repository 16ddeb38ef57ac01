"""What a run has to tell besides its pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..defects.repairs import Repairs
from ..support.regions import Array


@dataclass
class Report:
    """How the solver fared and what was repaired, over any number of batches."""

    converged: bool = True
    steps: Array = field(default_factory=lambda: np.zeros((0, 2)))
    repairs: Repairs = field(default_factory=Repairs)
    #: As in `Batch`.
    freedoms: Array = field(default_factory=lambda: np.zeros(2))

    def add(self, other: "Report") -> None:
        """Take in another batch."""
        self.converged &= other.converged
        self.repairs += other.repairs
        self.freedoms = self.freedoms + other.freedoms
        longer, shorter = sorted((self.steps, other.steps), key=len, reverse=True)
        self.steps = longer.copy()
        self.steps[: len(shorter)] += shorter

    @property
    def history(self) -> Array:
        """Each iteration's step over what had been removed: the number that `tol` bounds."""
        change, removed = self.steps.T
        return np.sqrt(np.divide(change, removed, out=np.zeros_like(change), where=removed > 0))


@dataclass(frozen=True)
class Denoised:
    """What is kept of a batch: the maps that are wanted, two of its masks, and its report."""

    maps: dict[str, Array]
    untouched: Array | None
    outliers: Array | None
    report: Report


def summed(reports: Sequence[Report]) -> Report:
    """Return one report for all."""
    total = Report()
    for report in reports:
        total.add(report)
    return total
