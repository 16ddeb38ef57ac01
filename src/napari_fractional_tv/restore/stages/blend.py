"""A part of a Gaussian filter in the result."""

from dataclasses import dataclass

from ...noise.filters import smooth
from ...support.regions import Array
from ..batch import Batch
from ..model import Stage

#: The filter is taken to end this many widths from its centre.
HALO_PER_WIDTH = 2.5


@dataclass(frozen=True)
class Blend(Stage):
    """Mixes in a Gaussian filter. Among lone photons a plain mean of the counts is hard to beat."""

    share: float
    #: Along Z, Y and X, in pixels.
    widths: tuple[float, ...]

    def halo(self, axis: int) -> float:
        return HALO_PER_WIDTH * self.widths[axis] if axis >= -3 else 0.0

    def filtered(self, batch: Batch) -> Array:
        """Return the Gaussian filter's own result."""
        return smooth(batch.noisy, self.widths)

    def after(self, batch: Batch) -> None:
        batch.image += self.share * (self.filtered(batch) - batch.image)
