"""Monte-Carlo SURE: the mean squared error of a model, estimated without the truth.

SURE is Stein's unbiased risk estimate (Ann. Statist. 9, 1981):

    risk = |noisy - result|^2 + 2 covariance(result, noise) - variance of the noise

The covariance comes from one random probe (Ramani, Blu and Unser, IEEE Trans. Image Process. 17,
2008). Risks here are fractions of the variance of the noise, so the noisy image itself has 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.fft import dctn

from ..noise.filters import gaussian_response
from ..noise.model import NoiseModel, noise_power
from ..restore.batch import Batch, batch_of
from ..restore.model import Model
from ..support.regions import Array
from ..support.work import Work, at_once
from ..tiling.threads import in_parallel
from .crops import Crops
from .probe import ProbedCrops
from .removed import structure_share

#: The crops are solved in jobs of about this many pixels.
_JOB_PIXELS = 45_000


@dataclass(frozen=True)
class Verdict:
    """What a model does to the crops, with every stage that it has."""

    #: Over the variance of the noise: the estimated error, and the power that is removed.
    risk: float
    removed: float
    #: The part of what is removed that is structure.
    structure: float


@dataclass(frozen=True)
class Solved:
    """A `part` of the crops, in a batch that holds them and then the same with the probe."""

    part: slice
    batch: Batch

    def copy(self) -> Batch:
        """Return a batch that can be finished without changing this one."""
        return replace(self.batch, estimate=self.batch.estimate.copy(), maps={})


class Risk:
    """Scores models of a repaired frame that share one noise model, on fixed crops."""

    def __init__(self, crops: Crops, noise: NoiseModel) -> None:
        self.crops = ProbedCrops(crops, noise)

    @property
    def photons(self) -> float:
        """The variance of the noise, in photons a pixel."""
        gain = self.crops.noise.gain
        return (self.crops.rms / gain) ** 2 if gain else np.inf

    def __call__(self, models: Sequence[Model], workers: int | None) -> Work[list[float]]:
        """Return the risk of each model."""

        def score(model: Model, part: slice) -> Work[float]:
            solved = yield from self._solve(model, part)
            model.finish(solved.batch)
            removed, covariance = self._stein_sums(solved.batch.image, part)
            return removed + 2 * covariance

        jobs = []
        for k in range(len(models)):
            # The last of an odd number is cut in two, which keeps a second core busy.
            is_odd_one = k == len(models) - 1 and len(models) % 2 == 1
            jobs += [(k, part) for part in self._parts(2 if is_odd_one else 1)]
        if not jobs:
            return []
        sums = yield from in_parallel((score(models[k], part) for k, part in jobs), workers)
        totals = np.bincount([k for k, _ in jobs], sums)
        return (totals - 1).tolist()

    def solve(self, model: Model, workers: int | None) -> Work[list[Solved]]:
        """Solve the crops. Any model with that solve can then finish them."""
        jobs = (self._solve(model, part) for part in self._parts(2))
        return (yield from in_parallel(jobs, workers))

    def verdict(self, model: Model, solved: Sequence[Solved], workers: int | None) -> Work[Verdict]:
        """Take solved crops out through the stages of `model`, as a run does, and judge them."""

        def finished(one: Solved) -> Array:
            batch = one.copy()
            model.finish(batch)
            return batch.image

        pairs = yield from in_parallel((at_once(finished, one) for one in solved), workers)
        sums = [self._stein_sums(pair, one.part) for pair, one in zip(pairs, solved, strict=True)]
        removed, covariance = np.sum(sums, axis=0)

        results = np.concatenate([pair[: len(pair) // 2] for pair in pairs])
        residual = self.crops.noisy - self.crops.scaled(results)
        counted = np.where(self.crops.weights > 0, residual, np.nan)
        structure = structure_share(counted, self.crops.noise)
        return Verdict(removed + 2 * covariance - 1, removed, structure)

    def of_gaussians(self, widths: Sequence[Array]) -> Array:
        """Return the risks of Gaussian filters, for all combinations of widths along T, Z and X.

        A linear filter needs no probe: its risk follows from the spectra of crops and noise.
        """
        shape, axes = self.crops.noisy.shape[1:], (1, 2, 3, 4)
        crop_weights = self.crops.weights.mean(axis=axes)
        spectra = np.square(dctn(self.crops.noisy, axes=axes, norm="ortho"))
        power = np.tensordot(crop_weights, spectra, 1).astype(np.float64)
        power[0, 0, 0, 0] = 0
        noise = np.broadcast_to(noise_power(self.crops.noise, shape), shape)
        noise = noise / noise.sum()

        t_widths, z_widths, plane_widths = (along[:, None] for along in widths)
        along_t = gaussian_response(shape[0], t_widths)
        along_z = gaussian_response(shape[1], z_widths)
        along_y = gaussian_response(shape[2], plane_widths)
        along_x = gaussian_response(shape[3], plane_widths)
        in_plane = (along_y[:, :, None] * along_x[:, None, :]).reshape(len(plane_widths), -1)

        def passed(spectrum: Array, times: int) -> Array:
            """Sum a spectrum under each filter's response, raised to a power."""
            by_width = spectrum.reshape(*shape[:2], -1) @ in_plane.T**times
            return np.einsum("at,bz,tzc->abc", along_t**times, along_z**times, by_width)

        return power.sum() - 2 * passed(power - noise, 1) + passed(power, 2) - 1

    def error_of(self, denoiser: Callable[[Array], Work[Array]]) -> Work[float]:
        """Return the RMS error, in intensities, of any function that denoises the crops."""
        crops = self.crops
        result = yield from denoiser(crops.exact.decode(crops.values))
        perturbed = yield from denoiser(crops.exact.decode(crops.perturbed))
        removed, covariance = self._stein_sums(np.concatenate([result, perturbed]), slice(None))
        risk = removed + 2 * covariance - 1
        return float(np.sqrt(max(risk, 0)) * crops.rms)

    def _parts(self, least: int) -> list[slice]:
        values = self.crops.values
        count = min(len(values), max(least, round(values.size / _JOB_PIXELS)))
        cuts = np.linspace(0, len(values), count + 1).astype(int)
        return [slice(start, stop) for start, stop in pairwise(cuts)]

    def _solve(self, model: Model, part: slice) -> Work[Solved]:
        crops = self.crops
        values = np.concatenate([crops.values[part], crops.perturbed[part]])
        batch = batch_of(values)
        batch.values = values
        batch.noisy = crops.exact.decode(values)
        if crops.level is not None:
            batch.level = np.concatenate([crops.level[part]] * 2)
        yield from model.solve(batch)
        return Solved(part, batch)

    def _stein_sums(self, pair: Array, part: slice) -> tuple[float, float]:
        """Return the power that was removed, and the result's covariance with the noise."""
        crops = self.crops
        result, perturbed = np.split(crops.scaled(pair), 2)
        residual = crops.noisy[part] - result
        removed = np.vdot(crops.weights[part], residual * residual)
        covariance = np.vdot(crops.response_weights[part], perturbed - result)
        return float(removed), float(covariance)
