"""The way of a batch of tiles: repair, stabilise, solve, refine, invert, and keep the sums."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..defects.kinds import mend
from ..defects.nodata import fill_gaps
from ..engine.derivative import Mirrored
from ..engine.solvers import Solution
from ..noise.filters import smooth
from ..support.regions import Array
from ..support.work import Work
from .model import Model
from .wiener import refinement

#: `keep_flux` gives back what was removed, blurred twice by this many pixels. That is as wide as
#: it can be while a spot's light still returns to an aperture of 4 pixels' radius.
FLUX_WIDTH = 2.1
#: The width in pixels over which the power of what was removed is averaged, for white noise.
LOST_WIDTH = 1.5


@dataclass(frozen=True)
class Tiles:
    """A batch of tiles of one shape."""

    pixels: Array
    #: A row for each tile: the index of its first pixel in the channel.
    origins: Array
    sides: Sequence[Mirrored] = field(default=((True, True),) * 4)
    #: The detector's offsets on each tile, and the boundary lifting.
    pattern: Array | None = None
    lifting: Array | None = None


@dataclass(frozen=True)
class Denoised:
    """The intensities of a batch, and masks that are None where they would be empty."""

    image: Array
    solution: Solution
    #: Pixels that keep the value that they came with, and outliers that were replaced.
    untouched: Array | None
    replaced: Array | None


def denoise_batch(tiles: Tiles, model: Model) -> Work[Denoised]:
    """Take a batch through every stage that the model has."""
    intensities = model.load(tiles.pixels)
    if tiles.pattern is not None:
        intensities -= tiles.pattern
    gaps = fill_gaps(intensities)
    outliers, level = mend(intensities, model.noise, model.defects) if model.noise else (None, None)
    encoded = yield from _restored(model.encode(intensities), tiles, model, level)
    image = model.decode(encoded.image, level)
    if model.blend:
        image += model.blend * (smooth(intensities, model.blend_widths) - image)
    if model.most_removed:
        image += _lost(intensities, image, model, level)
    if model.keep_flux:
        widths = [FLUX_WIDTH * (c > 0) for c in model.couplings[-3:]]
        for _ in range(2):  # two wide blurs gather a spot's light better than a narrow one
            image += smooth((intensities - image).astype(image.dtype, copy=False), widths)
    if not model.keep_defects:
        return Denoised(image, encoded, gaps, outliers)
    if tiles.pattern is not None:
        image += tiles.pattern
    masks = [mask for mask in (gaps, outliers) if mask is not None]
    return Denoised(image, encoded, np.any(masks, axis=0) if masks else None, None)


def _restored(values: Array, tiles: Tiles, model: Model, level: Array | None) -> Work[Solution]:
    """Solve and refine, under the model's boundary condition."""
    if tiles.lifting is None:
        base = 0.0 if all(map(all, tiles.sides)) else float(model.encode(np.zeros(1))[0])
        return (yield from _refined(values, tiles.origins, tiles.sides, base, model, level))
    # The image's own border is the lifting's, and zeros begin there.
    inside = (..., *(slice(0 if low else 1, None if high else -1) for low, high in tiles.sides))
    image = tiles.lifting.copy()
    if not image[inside].size:
        return Solution(image, True, np.zeros((0, 2)))
    origins = tiles.origins + [not low for low, _ in tiles.sides]
    level = None if level is None else level[inside]
    inner = yield from _refined(values[inside], origins, tiles.sides, image[inside], model, level)
    image[inside] = inner.image
    return Solution(image, inner.converged, inner.steps)


def _refined(
    values: Array,
    origins: Array,
    sides: Sequence[Mirrored],
    base: Array | float,
    model: Model,
    level: Array | None,
) -> Work[Solution]:
    solution = yield from model.minimise(values, sides, base, level)
    image = solution.image
    if any(model.refine) and model.noise:
        image += refinement(values, image, model.noise, model.blur, origins, level, [model.refine])[
            0
        ]
    return solution


def _lost(intensities: Array, image: Array, model: Model, level: Array | None) -> Array | float:
    """Return what was removed where that is far more than noise.

    A blur that suits the specimen cannot follow the odd bead or edge that is much sharper.
    """
    removed = model.encode(intensities) - model.encode(image)
    removed *= model.amplitude if level is None else model.amplitude / level
    power = smooth(removed * removed, (LOST_WIDTH * max(1, model.amplitude),) * 2)
    if not (most := model.most_removed) or not power.max() > most:
        return 0.0
    return (1 - most / np.maximum(power, most)) * (intensities - image)
