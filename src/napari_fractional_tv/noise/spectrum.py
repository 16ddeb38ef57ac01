"""The forms of the noise's power spectrum, each with its step towards a greater likelihood.

Each form has a `power` for each frequency of the blocks. `start` makes a first guess. `improved`
takes a step of Fisher scoring, given the score and the Fisher information of the spectrum's
logarithm at each frequency. `table` gives the spectrum over (Z, Y, X) for a `NoiseModel`.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np

from ..support.regions import Array
from .blocks import SIDE, Blocks
from .curve import TINY_VARIANCE
from .filters import in_cosines
from .model import TABLE_SIDE, autocorrelation, neighbour_correlation
from .roughness import Roughness

#: A step changes the logarithm of the power by at most this, because scoring may overshoot.
_MAX_LOG_STEP = 1
#: This much information is added, which keeps a step finite where there is no evidence.
_RIDGE = 1e-6

#: The correlation of neighbours after a blur of 1.2 pixels. A coarser grain needs a free form.
_MAX_BLUR_CORRELATION = 0.84
#: A sampled Gaussian's correlation falls with this power of the distance.
_BLUR_DECAY = 1.97
#: The least power of a blur along one axis. The formula may give 0 or less at fine frequencies.
_MIN_BLUR_POWER = 1e-4
#: The change of a blur's parameters from which derivatives are taken.
_FINITE_DIFFERENCE = 1e-3

#: The weight of the penalty on a free spectrum's roughness.
SMOOTHNESS = 3.5
#: From this difference on, the penalty grows only linearly, so that a spectrum may have an edge.
KINK = 0.1
#: The penalty weighs this much more in a volume, which has 8 times as many frequencies.
VOLUME_SMOOTHNESS_FACTOR = 8.0
#: No large block is free of the specimen up to this index: the first frequency and its diagonal.
_HIDDEN_INDEX = 1.5

#: For a first spectrum, power above this frequency is mostly noise. 1 is Nyquist's frequency.
_FINE_FROM = 0.25
#: A block's own coarse power counts this much beside each neighbour's. A higher weight would
#: choose the blocks whose noise is low at coarse frequencies by chance.
_OWN_WEIGHT = 0.3
#: The first spectrum comes from this share of the blocks, and from at least so many.
_CALM_SHARE, _MIN_CALM_BLOCKS = 0.25, 8
#: Even calm blocks hold shading below the first frequency. The power there starts at most
#: `_MAX_FIRST_RISE` times as high as between the two frequencies.
_SHADED_BELOW, _UNSHADED_UP_TO, _MAX_FIRST_RISE = 0.2, 0.3, 1.2
#: The least power of a first spectrum, over its mean. It must have a logarithm.
_MIN_FIRST_POWER = 1e-5
#: These are added to a power that divides, and to a ratio whose logarithm is taken.
_TINY_POWER, _TINY_RATIO = 1e-20, 1e-9

#: A picture's power falls about with this power of the frequency.
_PICTURE_EXPONENT = 3
#: A rough variance leaves out this share of the frequencies, where a picture is strongest.
_COARSE_SHARE = 0.65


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
        calm = _calm_spectrum(blocks).reshape(blocks.shape)
        correlations = np.minimum(neighbour_correlation(calm), _MAX_BLUR_CORRELATION)
        return cls(blocks.shape, np.array([0, *correlations]))

    @cached_property
    def power(self) -> Array:
        _, height, width = self.shape
        return self._power_on(height, width).ravel()

    def table(self) -> Array:
        return self._power_on(TABLE_SIDE, TABLE_SIDE)[None]

    def improved(self, score: Array, information: Array) -> "Blurred":
        jacobian = self._jacobian()
        fisher_matrix = jacobian * information @ jacobian.T + _RIDGE * np.eye(len(jacobian))
        step = np.linalg.solve(fisher_matrix, jacobian @ score)

        largest_change = np.abs(step @ jacobian).max()
        parameters = self.parameters + step / max(1, largest_change / _MAX_LOG_STEP)
        parameters[1:] = parameters[1:].clip(0, _MAX_BLUR_CORRELATION)
        return replace(self, parameters=parameters)

    def _power_on(self, height: int, width: int) -> Array:
        log_scale, correlation_y, correlation_x = self.parameters
        along_y = _blur_power(height, correlation_y)
        along_x = _blur_power(width, correlation_x)
        return np.exp(log_scale) * np.outer(along_y, along_x)

    def _jacobian(self) -> Array:
        """Return the derivative of the power's logarithm, with a row for each parameter."""
        ratios = []
        for direction in np.eye(len(self.parameters)):
            moved = Blurred(self.shape, self.parameters + _FINITE_DIFFERENCE * direction)
            ratios.append(moved.power / self.power)
        return np.log(ratios) / _FINITE_DIFFERENCE


@lru_cache(maxsize=8)
def _blur_power(n: int, correlation: float) -> Array:
    """Return the spectrum of `n` pixels of blurred noise whose neighbours have this correlation."""
    by_lag = autocorrelation(np.arange(n), correlation, _BLUR_DECAY)
    return np.maximum(in_cosines(by_lag), _MIN_BLUR_POWER)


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
        trusted = self._is_trusted(score)
        score = score * trusted
        information = information * trusted + _RIDGE

        # Huber's norm is minimised by reweighting: a large difference gets a small weight.
        roughness = _differences(self.shape)
        differences = roughness.of(np.log(self.power))
        weights = SMOOTHNESS / np.hypot(1, differences / KINK)
        if self.shape[0] > 1:
            weights *= VOLUME_SMOOTHNESS_FACTOR

        step = roughness.newton_step(score, information, differences, weights)
        step = step.clip(-_MAX_LOG_STEP, _MAX_LOG_STEP)
        return replace(self, power=self.power * np.exp(step))

    def _is_trusted(self, score: Array) -> Array:
        """Tell which frequencies count as evidence.

        The lowest ones of large blocks always hold some specimen. But a specimen only adds power,
        so they still count where they show that there is less noise.
        """
        if len(score) <= SIDE**2:
            return np.ones(len(score), bool)
        index = np.linalg.norm(np.indices(self.shape), axis=0).ravel()
        return (index > _HIDDEN_INDEX) | (score < 0)


Spectrum: TypeAlias = White | Blurred | Free

#: The differences that measure the roughness, built once for each shape of block.
_differences = lru_cache(maxsize=4)(Roughness)


def _calm_spectrum(blocks: Blocks) -> Array:
    """Return a first spectrum, with a mean of 1: that of the blocks with the least specimen."""
    is_fine = (blocks.radius > _FINE_FROM).astype(np.float32)
    fine_power = blocks.power @ is_fine + _TINY_POWER
    calm = _calmest_blocks(blocks, fine_power)
    # Dividing by the fine power lets dark and bright blocks count alike.
    weights = (1 / fine_power[calm]).astype(np.float64)
    spectrum = weights @ blocks.power[calm]

    radius = np.linalg.norm(blocks.frequency, axis=0)
    shaded = radius < _SHADED_BELOW
    unshaded = ~shaded & (radius < _UNSHADED_UP_TO)
    spectrum[0] = spectrum[shaded].max()  # Blocks do not show the power at frequency 0.
    highest = _MAX_FIRST_RISE * spectrum[unshaded].mean()
    spectrum[shaded] = np.minimum(spectrum[shaded], highest)
    return np.maximum(spectrum / spectrum.mean(), _MIN_FIRST_POWER)


def _calmest_blocks(blocks: Blocks, fine_power: Array) -> Array:
    """Return the indices of the blocks with the least coarse power in and around them."""
    coarseness = np.log(blocks.power.sum(axis=1) / fine_power + _TINY_RATIO)
    weighted_sum = _OWN_WEIGHT * coarseness + blocks.sum_around(coarseness, reach=1)
    total_weight = _OWN_WEIGHT + blocks.sum_around(np.ones_like(coarseness), reach=1)
    count = max(_MIN_CALM_BLOCKS, int(_CALM_SHARE * len(blocks)))
    return np.argsort(weighted_sum / total_weight)[:count]


def fine_variance(blocks: Blocks, spectrum: Array) -> Array:
    """Return each block's variance, from the frequencies where noise most outweighs a picture."""
    noise_to_picture = spectrum * blocks.radius**_PICTURE_EXPONENT
    threshold = np.sort(noise_to_picture)[int(_COARSE_SHARE * len(spectrum))]
    return band_variance(blocks, spectrum, noise_to_picture >= threshold)


def band_variance(blocks: Blocks, spectrum: Array, band: Array) -> Array:
    """Return each block's variance, if all its power in a band is noise with this spectrum."""
    weights = band / spectrum[band].sum()
    return blocks.power @ weights.astype(np.float32) + TINY_VARIANCE
