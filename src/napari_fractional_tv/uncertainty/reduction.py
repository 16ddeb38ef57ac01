"""How many times less noise a result has than its image."""

import numpy as np

from ..support.regions import Array
from ..support.work import Work
from ..tiling.threads import in_parallel
from .pieces import Pieces
from .response import noise_left, probe_response

#: One pixel in so many is solved twice, within these limits. That keeps the cost to a few percent
#: of a run on all but small images.
ONE_IN, MIN_PIXELS, MAX_PIXELS = 40, 12_000, 300_000
#: A crop is mirrored at its sides, where more noise stays. So many pixels there do not count.
MARGIN = 2
#: One probe cannot measure a greater factor than this.
MAX_REDUCTION = 100.0


def noise_reduction(pieces: Pieces, image_pixels: int, workers: int | None) -> Work[float]:
    """Return the RMS of the noise, over the RMS of what it leaves in the result."""
    crops = pieces.by_importance(int(np.clip(image_pixels // ONE_IN, MIN_PIXELS, MAX_PIXELS)))
    batches = pieces.batches(crops.pixels)
    jobs = (probe_response(pieces.model, pieces.noise, batch) for batch in batches)
    responses = yield from in_parallel(jobs, workers, len(batches))

    inner = [slice(MARGIN, -MARGIN) if n > 4 * MARGIN else slice(None) for n in crops.pixels.shape]
    probe = np.concatenate([one.probe for one in responses])[(..., *inner[-2:])]
    change = np.concatenate([one.change for one in responses])[(..., *inner[-2:])]

    def total(products: Array) -> Array:
        return crops.shares @ products.reshape(len(products), -1).sum(axis=1, dtype=float)

    noise = total(probe * probe)
    if not noise:
        return 1.0
    covariance, variance = total(probe * change), total(change * change)
    left = noise_left(covariance, variance, variance, pieces.model.across_frames)
    return float(np.sqrt(noise / np.clip(left, noise / MAX_REDUCTION**2, noise)))
