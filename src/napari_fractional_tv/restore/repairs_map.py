"""The map of what the repairs take out of each pixel. It needs no solve."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..support.work import Runner, Work, in_turn
from .batch import REPAIRS, Batch
from .model import Model, Stage
from .stages.repairs import Repair
from .variation import TotalVariation

#: Taking a pattern out and putting it back leaves up to this many steps of rounding.
ROUNDING_STEPS = 8


def repairs_of(model: Model) -> Model:
    """Return a model that only repairs, as `model` does, and makes the map `REPAIRS`."""
    repairs = [stage for stage in model.stages if isinstance(stage, Repair)]
    return Model(model.encoding, NoSolve(model), (MapRepairs(), *repairs))


@dataclass(frozen=True, eq=False)
class NoSolve:
    """Hands the repaired image on, with its noise. Its tiles overlap like those of a model."""

    across_frames: ClassVar[bool] = False

    like: Model

    @property
    def spatial(self) -> TotalVariation:
        return replace(self.like.spatial, boundary="reflect", bounds=None)

    def halo(self, axis: int) -> float:
        return self.like.halo(axis)

    def __call__(self, batch: Batch, run: Runner = in_turn) -> Work[None]:
        yield 0.0
        batch.image = batch.noisy

    def switched_off(self) -> "NoSolve":
        return self


class MapRepairs(Stage):
    """Compares the image with its pixels, once all that is to be put back is back."""

    def after(self, batch: Batch) -> None:
        taken = batch.pixels - batch.image
        if batch.untouched is not None:
            taken[batch.untouched] = 0
        largest_in_row = np.abs(batch.image).max(axis=-1, keepdims=True)
        rounding = ROUNDING_STEPS * np.spacing(largest_in_row)
        taken[np.abs(taken) < rounding] = 0
        batch.maps[REPAIRS] = taken
