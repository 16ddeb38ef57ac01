"""Gives a denoised image its local sums back.

Adding filtered residual to an estimate is Tukey's twicing (Exploratory Data Analysis, 1977).
"""

from dataclasses import dataclass

from ...noise.filters import smooth
from ..batch import Batch
from ..model import Stage

#: What was removed comes back blurred by this many pixels. That is as wide as it can be while a
#: spot's light still returns to an aperture of 4 pixels' radius.
FLUX_WIDTH = 2.1
#: Two passes of a wide blur gather a spot's light better than one pass of a narrow blur.
PASSES = 2
#: Together, the passes are taken to end this many widths from their centre.
HALO_PER_WIDTH = 4


@dataclass(frozen=True)
class KeepFlux(Stage):
    """Adds the slow part of what was removed, noise and all."""

    couplings: tuple[float, ...]

    def halo(self, axis: int) -> float:
        return HALO_PER_WIDTH * FLUX_WIDTH if axis >= -3 else 0.0

    def after(self, batch: Batch) -> None:
        widths = [FLUX_WIDTH if coupling else 0.0 for coupling in self.couplings[-3:]]
        for _ in range(PASSES):
            removed = (batch.noisy - batch.image).astype(batch.image.dtype, copy=False)
            batch.image += smooth(removed, widths)
