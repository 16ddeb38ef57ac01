"""The encoding and the solve of version 1 choices. They are those without a `blur`."""

from functools import cached_property
from math import sqrt

import numpy as np

from ..noise.stabilise import Stabiliser
from ..restore.adaptive import (
    PLAIN_WEIGHT_FACTOR,
    Adaptation,
    AdaptiveVariation,
    adaptation,
    planarity,
    resolutions,
)
from ..restore.encoding import Encoding
from ..support.regions import Array


class _RootStabiliser(Stabiliser):
    """Its root goes on below the dark level, to where the model's variance vanishes."""

    softness = 0.8

    @property
    def _knee(self) -> tuple[float, float]:
        return -(self._sigma**2) / self._gain, sqrt(self.softness) * self._gain

    def _bent_share(self, values: Array) -> Array:
        return np.ones_like(values)


class FirstReleaseEncoding(Encoding):
    """A generalised Anscombe transform without a straight part."""

    @cached_property
    def stabiliser(self) -> Stabiliser:
        if self.noise.curve:
            return super().stabiliser
        return _RootStabiliser(self.noise, self.correction)


class FirstReleaseVariation(AdaptiveVariation):
    """Its weight map is the smoother, the higher the order."""

    @property
    def plain_weight(self) -> float:
        return self.weight * PLAIN_WEIGHT_FACTOR

    def _filters(self, shape: tuple[int, ...], dtype: np.dtype) -> Adaptation:
        shares, planar = resolutions(self.couplings), planarity(self.couplings)
        pilot, spread = (
            tuple(float(np.interp(self.alpha, (1.0, 1.25), widths) * s**0.5) for s in shares)
            for widths in ((0.65, 1.1), (1.0 * planar, 3.0 * planar))
        )
        noise = self.encoding.noise
        return adaptation(shape, self.couplings, noise, dtype, (), pilot, spread, 0.1)
