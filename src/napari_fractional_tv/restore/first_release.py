"""All that only the first release's stored choices need. They are those without a `blur`."""

from functools import cached_property
from math import sqrt

import numpy as np

from ..noise.stabilise import Stabiliser
from ..support.regions import Array
from .adaptive import Adaptation, adaptation, planarity, resolutions
from .model import Model


class _RootStabiliser(Stabiliser):
    """Its root goes on below the dark level, to where the model's variance vanishes."""

    softness = 0.8

    @property
    def _knee(self) -> tuple[float, float]:
        return -(self._sigma**2) / self._gain, sqrt(self.softness) * self._gain

    def _bent_share(self, values: Array) -> Array:
        return np.ones_like(values)


class FirstReleaseModel(Model):
    """Its weight map is the smoother, the higher the order."""

    @cached_property
    def stabiliser(self) -> Stabiliser:
        if self.noise and not self.noise.curve:
            return _RootStabiliser(self.noise, self.correction)
        return super().stabiliser

    @property
    def _border_factor(self) -> float:
        return 1.0

    def _filters(self, shape: tuple[int, ...], dtype: np.dtype) -> Adaptation:
        shares, planar = resolutions(self.couplings), planarity(self.couplings)
        pilot, spread = (
            tuple(float(np.interp(self.alpha, (1.0, 1.25), widths) * s**0.5) for s in shares)
            for widths in ((0.65, 1.1), (1.0 * planar, 3.0 * planar))
        )
        return adaptation(shape, self.couplings, self.noise, dtype, (), pilot, spread, 0.1)
