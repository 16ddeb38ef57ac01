"""Choices of versions 2 and 3 give back what was removed, where that is far more than noise."""

from dataclasses import dataclass

import numpy as np

from ..noise.filters import smooth
from ..restore.batch import Batch
from ..restore.encoding import Encoding
from ..restore.model import Stage

#: Noise alone hardly ever reaches this many times its own power, over a few pixels.
MOST_REMOVED = 3.5
#: The width in pixels over which the power of what was removed is averaged, for white noise.
LOST_WIDTH = 1.5


@dataclass(frozen=True)
class Excess(Stage):
    """A blur that suits the specimen cannot follow the odd bead or edge that is much sharper."""

    encoding: Encoding
    strength: float

    def after(self, batch: Batch) -> None:
        amplitude = self.encoding.amplitude
        removed = batch.values - self.encoding.encode(batch.image)
        removed *= amplitude if batch.level is None else amplitude / batch.level
        width = LOST_WIDTH * max(1, amplitude)
        power = smooth(removed * removed, (width, width))
        most = MOST_REMOVED * max(1, self.strength)
        if power.max() > most:
            share = 1 - most / np.maximum(power, most)
            batch.image += share * (batch.noisy - batch.image)
