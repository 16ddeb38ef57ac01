"""The stage that leaves saturated pixels as they are, so that the result does not hide them."""

from dataclasses import dataclass

import numpy as np

from ...defects.saturation import Clipping, brightest, find_ceiling, on_plateau
from ...support.regions import Array
from ..batch import Batch
from .repairs import Repair

#: A tile of which this share has one high value is saturated, however few other values it has.
_FLOODED_SHARE = 0.5
#: In dim light, noise alone throws single pixels up to the ceiling. A pixel counts as such if its
#: denoised value lies under the ceiling by this part of the image's range. It would be a speck.
_SPECK_HEIGHT = 0.08
#: From this saturated share on, an image is overexposed, and even specks stay to show how far.
_OVEREXPOSED_SHARE = 0.01


@dataclass(frozen=True)
class Saturation(Repair):
    """Keeps the pixels at the ceiling, and keeps all others under it. It acts last of all."""

    clipping: Clipping
    #: The user's upper bound on the result, which also holds for saturated pixels.
    upper_bound: float | None = None

    def after(self, batch: Batch) -> None:
        saturated = np.zeros(batch.pixels.shape, bool)
        for tile, pixels in enumerate(batch.pixels):
            ceiling = self._ceiling_of(pixels)
            if ceiling is None or self._is_out_of_bounds(ceiling):
                continue
            at_ceiling = pixels == ceiling
            if not at_ceiling.any():
                continue
            image = batch.image[tile]
            doubtful = self._specks(image, ceiling)
            if batch.outliers is not None:
                doubtful |= batch.outliers[tile]
            saturated[tile] = _saturated_by_light(at_ceiling, doubtful)
            if not at_ceiling.all():
                np.minimum(image, brightest(pixels[~at_ceiling]), out=image)

        if saturated.any():
            batch.leave_untouched(saturated)
            if batch.outliers is not None:
                batch.outliers &= ~saturated

    def _ceiling_of(self, pixels: Array) -> float | None:
        """A tile that is brighter than all of the sample may show a ceiling that this did not."""
        top = brightest(pixels)
        if top <= self.clipping.brightest:
            return self.clipping.ceiling
        if np.mean(pixels == top) > _FLOODED_SHARE:
            return top
        ceiling = find_ceiling(pixels)
        return self.clipping.ceiling if ceiling is None else ceiling

    def _is_out_of_bounds(self, ceiling: float) -> bool:
        return self.upper_bound is not None and ceiling > self.upper_bound

    def _specks(self, denoised: Array, ceiling: float) -> Array:
        """Return where a pixel at the ceiling would be a speck of noise."""
        if self.clipping.share >= _OVEREXPOSED_SHARE:
            return np.zeros(denoised.shape, bool)
        return denoised < ceiling - _SPECK_HEIGHT * (ceiling - self.clipping.darkest)


def _saturated_by_light(at_ceiling: Array, doubtful: Array) -> Array:
    """A pixel that may be hot, or a speck, counts only as a part of a saturated area."""
    places = np.nonzero(at_ceiling & doubtful)
    saturated = at_ceiling.copy()
    saturated[places] = on_plateau(at_ceiling, places)
    return saturated
