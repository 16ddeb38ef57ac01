"""Overlapping places of a plane, each with one trace: how its light changes as a whole."""

from functools import lru_cache
from math import ceil

import numpy as np

from ...noise.filters import smooth
from ...noise.model import NoiseModel
from ...support.regions import Array
from .spectrum import power_under_gaussian

#: The distance between two places, in widths of their Gaussian window.
SPACING = 1.5
#: A trace is painted back under a window that is this much narrower, so that it spreads less.
PAINT_WIDTH = 0.7
#: A window ends this many widths from its centre.
TRUNCATE = 4
#: The background of a cell is the image blurred by this many widths of a place.
BACKGROUND_WIDTH = 2.0
#: Keeps divisions finite at places without data, or without a footprint.
TINY = 1e-9


class Places:
    """Gaussian windows on a grid. A `footprint` says how strongly each pixel takes part."""

    def __init__(self, shape: tuple[int, ...], width: float, footprint: Array | None = None):
        self.shape, self.width = shape, width
        self._is_plain = footprint is None
        self.footprint = np.ones(shape, np.float32) if footprint is None else footprint

    def traces(self, frames: Array) -> Array:
        """Return the weighted sums of frames ``(T, Y, X)``, as (T, place)."""
        down, across = self._windows()
        weighted = frames if self._is_plain else frames * self.footprint
        return (down @ weighted @ across.T).reshape(len(frames), -1)

    def deviations(self, variance: Array, noise: NoiseModel) -> Array:
        """Return the deviation of the noise in each trace, from the variance of each pixel."""
        down, across = self._windows()
        if_white = down**2 @ (self.footprint**2 * variance) @ across.T**2
        return np.sqrt(power_under_gaussian(noise, self.width) * if_white.ravel() + TINY)

    def painted(self, traces: Array, share: Array | float = 1.0) -> Array:
        """Return a `share` of the frames that have these traces.

        A footprint that brightens evenly comes back exactly.
        """
        down, across = self._windows()
        own_sums = down @ self.footprint**2 @ across.T
        down, across = self._windows(PAINT_WIDTH)
        coverage = down.T @ own_sums @ across
        frames = down.T @ (traces.reshape(-1, *own_sums.shape) @ across)
        frames *= share * self.footprint / (coverage + TINY)
        return frames

    def _windows(self, narrowing: float = 1.0) -> list[Array]:
        return [_gaussians(n, self.width, narrowing) for n in self.shape]


def places_on_cells(mean: Array, width: float) -> Places:
    """Return places whose footprint is how far the mean image stands above its background."""
    background = smooth(mean, (BACKGROUND_WIDTH * width,) * 2)
    heights = np.maximum(mean - background, 0)
    footprint = heights / (np.sqrt(np.mean(heights**2)) + TINY)
    return Places(mean.shape, width, footprint.astype(np.float32))


@lru_cache(maxsize=64)
def _gaussians(n: int, width: float, narrowing: float) -> Array:
    """Return Gaussians of height 1 along one axis, a row each."""
    centres = np.linspace(0, n - 1, ceil(n / (SPACING * width)) + 1)
    distances = (np.arange(n) - centres[:, None]) / (narrowing * width)
    heights = np.exp(-(distances**2) / 2)
    return np.where(np.abs(distances) < TRUNCATE, heights, 0).astype(np.float32)
