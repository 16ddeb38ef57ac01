"""Keeps whatever is significant in the raw data, at its own scale, shape and height."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...noise.model import NoiseModel
from ...support.regions import Array
from ..batch import Batch
from ..features.pursuit import significant_part
from ..features.residual import Residual
from ..features.scales import scale_of
from ..model import Stage


class Size(NamedTuple):
    """One of the sizes at which features are looked for: see `Scale`."""

    zoom: int
    #: The deviation along Z of a feature that spans planes. Each is tried on one plane too.
    depth: float
    #: Its part of the false alarms.
    share: float


#: Spots of 0.5 to 3 pixels and filaments, then spots of 3 to 10 pixels and broad bands. The solve
#: itself follows anything wider.
SIZES = (Size(zoom=1, depth=1.6, share=0.75), Size(zoom=3, depth=3.0, share=0.25))
#: A tile with fewer planes has no room for a feature that spans some.
MIN_PLANES = 3


@dataclass(frozen=True)
class Significant(Stage):
    """Gives the image back the spots and ridges that it has lost, or lost in part.

    A penalty on variation lowers a small feature as far as it would lower noise, however sure
    that feature is. And the weight that is best for an image as a whole erases a sparse specimen.
    """

    noise: NoiseModel
    #: How many features the noise alone may pass for, in a million pixels.
    false_alarm_rate: float
    #: For each of Z, Y and X, how many pixels at the image's own borders are left as they are.
    #: Under a boundary of zeros, those are dark because the user has asked for that.
    margins: tuple[int, ...] = (0, 0, 0)

    def after(self, batch: Batch) -> None:
        volume = batch.image.shape[-3:]

        def volumes(array: Array) -> Array:
            return array.reshape(-1, *volume)

        level = None if batch.level is None else volumes(batch.level)
        ignored = self._ignored(batch)
        gaps = None if ignored is None else volumes(ignored)
        residual = Residual.of(volumes(batch.noisy), volumes(batch.image), self.noise, level, gaps)

        for zoom, depth, share in SIZES:
            depths = (0.0, depth) if volume[0] >= MIN_PLANES else (0.0,)
            scale = scale_of(volume, zoom, depths, self.noise)
            tiles, found = significant_part(residual, scale, share * self.false_alarm_rate)
            if not len(tiles):
                continue
            intensities = found * residual.deviation[tiles]
            residual.lost[tiles] -= found
            residual.shown[tiles] += intensities
            where = np.unravel_index(tiles, batch.image.shape[:-3])
            batch.image[where] += residual.unit * intensities.astype(batch.image.dtype)

    def _ignored(self, batch: Batch) -> Array | None:
        """Return the pixels without data, and those within the `margins`."""
        if not any(self.margins):
            return batch.gaps
        ignored = np.zeros(batch.image.shape, bool) if batch.gaps is None else batch.gaps.copy()
        for axis, margin in enumerate(self.margins, -len(self.margins)):
            lines = np.moveaxis(ignored, axis, 0)
            for from_the_end, is_mirrored in zip(
                (lines, lines[::-1]), batch.sides[axis], strict=True
            ):
                from_the_end[: 0 if is_mirrored else margin] = True
        return ignored
