"""A batch of tiles, with all that the stages have made of it so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine.derivative import Mirrored
from ..support.regions import Array

#: Small NumPy calls fight over the GIL and large ones leave the cache; batches lie between.
BATCH_PIXELS = 105_000
#: The sides of a tile ``(T, Z, Y, X)`` that is mirrored all round.
MIRRORED = ((True, True),) * 4

#: The names of maps that a batch brings along: the detector's offsets, a periodic pattern, and the
#: boundary lifting. They are measured on more of the image than a tile holds.
OFFSETS, PERIODIC_PATTERN, LIFTING = "offsets", "periodic pattern", "lifting"
#: Likewise the light of spikes that last one line.
SPIKE_LIGHT = "spike light"
#: The names of maps that a run can return: the result, and what the repairs took out.
IMAGE, REPAIRS = "image", "repairs"


@dataclass(eq=False)
class Batch:
    """Tiles of one shape. Every array has a row for each tile, and then the axes T, Z, Y and X.

    A stage must treat each tile as if it were alone, for the number of workers changes the batches.
    """

    #: As the image has them.
    pixels: Array
    #: The index of each tile's first pixel in the channel.
    origins: Array
    #: For each axis, whether the tiles are mirrored at their low and at their high end.
    sides: Sequence[Mirrored] = MIRRORED
    #: Maps by name. Those that a run returns are all blended alike where tiles overlap.
    maps: dict[str, Array] = field(default_factory=dict)

    #: Float intensities, which each stage may repair on the way in.
    noisy: Array = field(default_factory=lambda: np.empty(0))
    #: The repaired intensities once they are encoded, and the denoised values before decoding.
    values: Array = field(default_factory=lambda: np.empty(0))
    estimate: Array = field(default_factory=lambda: np.empty(0))
    #: The local factor on the deviation of uneven noise; None where the noise is even.
    level: Array | None = None

    #: Masks, each None if it would be empty: the pixels without data, the outliers that were
    #: replaced, and the pixels that the result takes from the image unchanged.
    gaps: Array | None = None
    outliers: Array | None = None
    untouched: Array | None = None

    #: How the solver fared: see `Solution`.
    converged: bool = True
    steps: Array = field(default_factory=lambda: np.zeros((0, 2)))
    #: The degrees of freedom frame by frame and across frames, if other frames were used.
    freedoms: Array = field(default_factory=lambda: np.zeros(2))

    @property
    def image(self) -> Array:
        """The denoised intensities, which each stage may improve on the way out."""
        return self.maps[IMAGE]

    @image.setter
    def image(self, intensities: Array) -> None:
        self.maps[IMAGE] = intensities

    @property
    def interior(self) -> tuple[Any, ...]:
        """An index of the pixels that are solved. A lifting fixes the image's own border."""
        if LIFTING not in self.maps:
            return (...,)
        along_axes = (slice(0 if low else 1, None if high else -1) for low, high in self.sides)
        return (..., *along_axes)

    @property
    def interior_origins(self) -> Array:
        """The `origins` of the `interior`."""
        if LIFTING not in self.maps:
            return self.origins
        return self.origins + [not low for low, _ in self.sides]

    def leave_untouched(self, mask: Array | None) -> None:
        """Have the result take these pixels from the image."""
        if mask is not None:
            self.untouched = mask if self.untouched is None else self.untouched | mask

    def change_arrays(self, change: Callable[[Array], Array]) -> None:
        """Apply `change` to every array that has an entry for each pixel."""
        dimensions = self.pixels.ndim
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray) and array.ndim == dimensions:
                setattr(self, name, change(array))
        self.maps = {name: change(array) for name, array in self.maps.items()}

    def __getitem__(self, which: slice | Array) -> "Batch":
        """Return some of the tiles. A slice shares their arrays."""
        part = replace(self, origins=self.origins[which])
        part.change_arrays(lambda array: array[which])
        return part


def batch_of(pixels: Array) -> Batch:
    """Return a batch of crops whose place in the image does not matter."""
    return Batch(pixels, origins=np.zeros((len(pixels), pixels.ndim - 1), int))
