"""From the image's intensities to the values that the solver sees, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..noise.model import NoiseModel, noise_unit
from ..noise.stabilise import Stabiliser, stabiliser_of
from ..support.regions import Array

#: Pixels further than this from the dark level, in deviations of the noise, are left as they are.
#: Their squares would overflow.
MAX_DEVIATIONS = 1e12
#: Single precision is used only for noise between these sizes, which leaves room for the above.
SINGLE_PRECISION_RANGE = (1e-25, 1e25)


def load(pixels: Array, stabiliser: Stabiliser, double: bool = False) -> Array:
    """Return a float copy of `pixels`, with NaN for those that are infinite or absurdly large."""
    smallest, largest = SINGLE_PRECISION_RANGE
    type_fits = np.can_cast(pixels.dtype, np.float32)
    noise_fits = smallest < stabiliser.unit < largest
    single = type_fits and noise_fits and not double
    intensities = pixels.astype(np.float32 if single else np.float64)

    reach = MAX_DEVIATIONS * stabiliser.unit
    low = np.float64(stabiliser.offset - reach)
    high = np.float64(stabiliser.offset + reach)
    if not low < intensities.min() <= intensities.max() < high:
        usable = (low < intensities) & (intensities < high)
        intensities[~usable] = np.nan
    return intensities


@dataclass(frozen=True, eq=False)
class Encoding:
    """A variance-stabilising transform, scaled so that the noise's slow waves have a size of 1.

    A numeric weight uses ``Encoding(NoiseModel(sigma=weight))``, which only divides by the weight.
    """

    noise: NoiseModel
    #: Scales the bias term of the inverse. With 0, `decode` undoes `encode` exactly.
    correction: float = 1.0
    #: Whether to compute in double precision, whatever the image's type.
    double: bool = False

    @cached_property
    def stabiliser(self) -> Stabiliser:
        """The transform behind `encode`."""
        return stabiliser_of(self.noise, self.correction)

    @cached_property
    def amplitude(self) -> float:
        """Stabilised values per encoded step. It is 1 for white noise."""
        return noise_unit(self.noise)

    def load(self, pixels: Array) -> Array:
        """Return a float copy of `pixels`, with NaN for those to leave alone."""
        return load(pixels, self.stabiliser, self.double)

    def encode(self, intensities: Array) -> Array:
        """Return the values that the solver sees."""
        values = self.stabiliser.forward(intensities)
        if self.amplitude != 1:
            values /= self.amplitude
        return values

    def decode(self, values: Array, level: Array | None = None) -> Array:
        """Return the intensities of denoised values. `level` is that of uneven noise."""
        stabilised = values if self.amplitude == 1 else values * self.amplitude
        return self.stabiliser.inverse(stabilised, 1.0 if level is None else level)

    def encode_bound(self, intensity: float) -> float:
        """Return the value that `decode` maps to a bound, which may be infinite."""
        if not np.isfinite(intensity):
            return intensity
        return self.stabiliser.value_of(intensity) / self.amplitude
