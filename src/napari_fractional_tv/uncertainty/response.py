"""How far a result follows the noise: its response to a random probe in a second run."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from scipy.fft import idctn

from ..defects.repairs import level_of
from ..noise.model import NoiseModel, is_white, noise_power
from ..restore.batch import Batch
from ..restore.model import Model
from ..restore.movie.solve import SeparateFrames
from ..restore.stages.repairs import Repair
from ..support.regions import Array
from ..support.work import Runner, Work, in_turn
from .deviation import noise_deviation

#: The size of the probe, in deviations of the noise. A feature at the threshold of significance is
#: either kept or lost, and a small step would see that jump seldom and then far too large.
STEP = 0.5
#: This part of what was removed is taken out to make room for the probe. The second run then has
#: as much noise as the first. With more, noise would pass its thresholds far more often.
ROOM = 1 - sqrt(1 - STEP**2)

#: A filter that keeps the share h of a wave has a covariance of h with its noise, and a variance
#: of h^2. The first is its whole error if h is the best share. The second is its whole error if
#: the wave holds no specimen. Real results lie between, and the covariance has this part in them.
COVARIANCE_SHARE = 0.7
#: Across frames, more of the waves that are kept in part hold no specimen.
MOVIE_COVARIANCE_SHARE = 0.4
#: The covariance lies between these many variances. Beyond them it is the probe's own noise.
COVARIANCE_RANGE = (0.5, 4.0)


@dataclass(frozen=True)
class Response:
    """Arrays of a batch's shape. They count in steps of `unit`, so their squares stay finite."""

    unit: float
    #: Of the noise. It is 0 where there are no data, as all the others are.
    deviation: Array
    #: A draw of that noise, and how much the result changes for each such draw that is added.
    probe: Array
    change: Array
    #: What the denoising took from the repaired image.
    removed: Array


def probe_response(
    model: Model, noise: NoiseModel, batch: Batch, run: Runner = in_turn
) -> Work[Response]:
    """Denoise a new batch as `model` does, and then once more with a probe added.

    The probe is added to the repaired image, so both runs have the same repairs.
    """
    shape = batch.pixels.shape
    unit_noise = _unit_noise(batch, noise, model.across_frames)
    repairs, denoiser = _split(model)
    repairs.prepare(batch)
    twin = replace(batch, maps=dict(batch.maps))
    yield from _denoise(denoiser, batch, run)

    level = level_of(batch.noisy, noise) if batch.level is None else batch.level
    deviation = noise_deviation(noise, batch.image, level)
    removed = batch.noisy - batch.image
    probe = deviation * unit_noise.reshape(deviation.shape)
    twin.noisy = (batch.noisy + STEP * probe - ROOM * removed).astype(batch.noisy.dtype)
    yield from _denoise(denoiser, twin, run)
    change = (twin.image - batch.image) / STEP

    unit = float(np.hypot(noise.sigma, noise.gain))
    arrays = [(array / unit).astype(np.float32) for array in (deviation, probe, change, removed)]
    if batch.gaps is not None:
        for array in arrays:
            array[batch.gaps] = 0
    repairs.finish(batch)
    return Response(unit, *(array.reshape(shape) for array in arrays))


def noise_left(covariance: Array, variance: Array, local: Array, across_frames: bool) -> Array:
    """Return the squared error that goes with a response, if the smoothing is about right.

    `covariance` is the mean of probe times change, and `variance` that of the change squared.
    `local` is the latter too, and may be a mean over fewer pixels, for it is far less noisy.
    """
    lowest, highest = COVARIANCE_RANGE
    covariance = np.clip(covariance, lowest * variance, highest * variance)
    share = MOVIE_COVARIANCE_SHARE if across_frames else COVARIANCE_SHARE
    return share * covariance + (1 - share) * local


def _split(model: Model) -> tuple[Model, Model]:
    """Return a model with the stages up to the last repair, and one with all the others."""
    outer = [k for k, one in enumerate(model.stages) if isinstance(one, Repair | SeparateFrames)]
    count = max(outer, default=-1) + 1
    return (
        Model(model.encoding, model.solve, model.stages[:count]),
        Model(model.encoding, model.solve, model.stages[count:]),
    )


def _denoise(model: Model, batch: Batch, run: Runner) -> Work[None]:
    if model.idle:
        batch.image = batch.noisy.copy()
    else:
        yield from model.denoise(batch, run)


def _unit_noise(batch: Batch, noise: NoiseModel, across_frames: bool) -> Array:
    """Return noise of variance 1 with the model's spectrum. Each tile's place is its seed."""
    shape = batch.pixels.shape[1:]
    generators = (np.random.default_rng(origin.tolist()) for origin in batch.origins)
    signs = np.stack([rng.integers(0, 2, shape, np.int8) for rng in generators])
    unit_noise = signs * np.float32(2) - 1
    if not is_white(noise):
        amplitudes = np.sqrt(noise_power(noise, shape)).astype(np.float32)
        unit_noise = idctn(unit_noise * amplitudes, axes=range(-amplitudes.ndim, 0), norm="ortho")
    if across_frames:  # a frame that was delivered twice has the same noise twice
        frames, probes = (np.moveaxis(array, -4, 0) for array in (batch.pixels, unit_noise))
        for t in range(1, len(frames)):
            if frames[t].tobytes() == frames[t - 1].tobytes():
                probes[t] = probes[t - 1]
    return unit_noise
