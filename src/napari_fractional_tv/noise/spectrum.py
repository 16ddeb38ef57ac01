"""The forms of the noise power spectrum, each with its step towards a greater likelihood.

Each has a `power` for each column of the blocks, and a `table` for a `NoiseModel`. A step is
given the score and the Fisher information of the spectrum's logarithm at each frequency.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import solve

from ..support.regions import Array
from .blocks import Blocks
from .filters import in_cosines
from .model import autocorrelation, neighbour_correlation

#: The correlation of neighbours after a blur of 1.2 pixels. A coarser grain needs a free form.
_MOST_CORRELATION = 0.84
#: A sampled Gaussian's correlation falls with this power of the distance.
_DECAY = 1.97
#: The weight of the penalty on a free spectrum, and the bend from which that grows only linearly.
SMOOTHNESS, KINK = 3.5, 0.1
#: Its further weights: on being no product of one course for each axis, and in a volume.
SEPARABILITY, IN_VOLUMES = 30.0, 8.0
#: The lowest frequencies of calm blocks still hold shading. They start at most this much higher.
_MOST_RISE = 1.2


@dataclass(frozen=True)
class White:
    """The same power at every frequency."""

    power: Array

    @classmethod
    def start(cls, blocks: Blocks) -> "White":
        return cls(np.ones(blocks.power.shape[1]))

    def improved(self, score: Array, information: Array) -> "White":
        return self


@dataclass(frozen=True)
class Blurred:
    """White noise after a Gaussian blur. The finest frequencies fix it, whatever lies on top."""

    shape: tuple[int, ...]
    #: The logarithm of the scale, and the correlations of neighbours along Y and X.
    parameters: Array

    @classmethod
    def start(cls, blocks: Blocks) -> "Blurred":
        correlation = neighbour_correlation(_calm_spectrum(blocks).reshape(blocks.shape))
        return cls(blocks.shape, np.array([0, *np.minimum(correlation, _MOST_CORRELATION)]))

    @cached_property
    def power(self) -> Array:
        return self._on(self.shape[1:]).ravel()

    def table(self) -> Array:
        return self._on((16, 16))[None]

    def _on(self, shape: tuple[int, ...]) -> Array:
        scale, *correlations = self.parameters
        along = (
            np.maximum(in_cosines(autocorrelation(np.arange(n), r, _DECAY)), 1e-4)
            for n, r in zip(shape, correlations, strict=True)
        )
        return np.exp(scale) * np.outer(*along)

    def improved(self, score: Array, information: Array) -> "Blurred":
        moved = [replace(self, parameters=self.parameters + 1e-3 * one) for one in np.eye(3)]
        slopes = np.log([one.power / self.power for one in moved]) / 1e-3
        step = np.linalg.solve(slopes * information @ slopes.T + 1e-6 * np.eye(3), slopes @ score)
        new = self.parameters + step / max(1, np.abs(step @ slopes).max())
        return replace(self, parameters=np.clip(new, [-99, 0, 0], [99, *[_MOST_CORRELATION] * 2]))


@dataclass(frozen=True)
class Free:
    """Any spectrum: it may rise or ring, and extend along Z.

    Its likelihood is penalised (Pawitan and O'Sullivan, JASA 89, 1994) by Huber's norm of the
    differences of its logarithm. So where the specimen hides it, it goes on like a Gaussian.
    """

    shape: tuple[int, ...]
    power: Array

    @classmethod
    def start(cls, blocks: Blocks) -> "Free":
        return cls(blocks.shape, _calm_spectrum(blocks))

    def table(self) -> Array:
        return self.power.reshape(self.shape)

    def improved(self, score: Array, information: Array) -> "Free":
        differences, logarithm = _differences(self.shape), np.log(self.power)
        if len(score) > 64:  # no block this large is free of the specimen at its lowest frequencies
            seen = np.linalg.norm(np.indices(self.shape), axis=0).ravel() > 1.5
            seen |= score < 0  # but the specimen only adds, so they can show that there is less
            score, information = score * seen, information * seen
        weights = SMOOTHNESS / np.hypot(1, differences @ logarithm / KINK)
        weights *= IN_VOLUMES if self.shape[0] > 1 else 1
        penalty = (differences.T @ differences.multiply(weights[:, None])).toarray()
        system = penalty + np.diag(information + 1e-6)
        step = solve(system, score - penalty @ logarithm, assume_a="pos", check_finite=False)
        return replace(self, power=self.power * np.exp(np.clip(step, -1, 1)))


Spectrum: TypeAlias = White | Blurred | Free


@lru_cache(maxsize=4)
def _differences(shape: tuple[int, ...]) -> sparse.csr_array:
    """Return the third differences along each axis, and the mixed ones between two.

    They are scaled as on a grid of 8 frequencies. A spectrum is even about 0.
    """
    thirds = [np.diff(np.eye(n)[[min(1, n - 1), *range(n)]], 3, 0) * (n / 8) ** 3 for n in shape]
    firsts = [np.diff(np.eye(n), 1, 0) * n / 8 * SEPARABILITY**0.5 for n in shape]
    terms = [{axis: thirds[axis]} for axis in range(3)]
    terms += [{a: firsts[a], b: firsts[b]} for a, b in combinations(range(3), 2)]
    factors = [[own.get(k, np.eye(n)) for k, n in enumerate(shape)] for own in terms]
    return sparse.csr_array(np.vstack([np.kron(z, np.kron(y, x)) for z, y, x in factors]))


def _calm_spectrum(blocks: Blocks) -> Array:
    """Return a first spectrum: that of the blocks with the least coarse power around them."""
    fine = blocks.power @ (blocks.radius > 0.25).astype(np.float32) + 1e-20
    coarse = np.log(blocks.power.sum(axis=1) / fine + 1e-9)
    busy = (0.3 * coarse + blocks.around(coarse, 1)) / (0.3 + blocks.around(1 + 0 * coarse, 1))
    calm = np.argsort(busy)[: max(8, len(busy) // 4)]
    spectrum = (1 / fine[calm]).astype(np.float64) @ blocks.power[calm]
    radius = np.linalg.norm(blocks.frequency, axis=0)
    slow = radius < 0.2
    spectrum[0] = spectrum[slow].max()
    spectrum[slow] = np.minimum(
        spectrum[slow], _MOST_RISE * spectrum[~slow & (radius < 0.3)].mean()
    )
    return np.maximum(spectrum / spectrum.mean(), 1e-5)
