"""The solve for a tile that spans many frames: each frame by itself, and then all together."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import ClassVar

import numpy as np

from ...engine.solvers import Solution, joined
from ...noise.model import noise_probe
from ...support.regions import Array
from ...support.work import Runner, Work, in_turn
from ..adaptive import AdaptiveVariation
from ..batch import BATCH_PIXELS, Batch
from ..encoding import Encoding
from ..model import Model, Stage
from .estimates import PROBE_STEP
from .frames import Frames
from .safeguards import Safeguards
from .window import denoise_window

#: One frame in this many is solved twice, to see how far the result follows the noise.
FRAMES_PER_PROBE = 10
#: More probes than this in a window do not better the result.
MAX_PROBES = 4
#: The least variance that a dark pixel is taken to have, in photons.
DARKEST = 0.05
#: The least overlap of tiles in the plane, in pixels.
PLANE_HALO = 6


class SeparateFrames(Stage):
    """Turns a batch of one tile into a batch of its frames, so each frame is repaired by itself."""

    def before(self, batch: Batch) -> None:
        *ones, length, depth, height, width = batch.pixels.shape[1:]
        batch.change_arrays(lambda array: array.reshape(length, *ones, 1, depth, height, width))
        batch.origins = batch.origins.repeat(length, axis=0)

    def after(self, batch: Batch) -> None:
        length, *ones, _, depth, height, width = batch.pixels.shape
        batch.change_arrays(lambda array: array.reshape(1, *ones, length, depth, height, width))
        batch.origins = batch.origins[:1]


@dataclass(frozen=True, eq=False)
class AcrossFrames:
    """Denoises a batch of consecutive frames, from `Batch.noisy` to `Batch.image`."""

    across_frames: ClassVar[bool] = True

    #: What is done to each repaired frame by itself.
    frame_model: Model
    #: What the weight has been multiplied by. The use of other frames follows it too.
    strength: float
    safeguards: Safeguards
    max_probes: int = MAX_PROBES

    @property
    def spatial(self) -> AdaptiveVariation:
        """The problem for one frame."""
        assert isinstance(self.frame_model.solve, AdaptiveVariation)
        return self.frame_model.solve

    def halo(self, axis: int) -> float:
        """Return how far the result at a pixel depends on the image, along a coupled axis."""
        return max(self.frame_model.halo(axis), PLANE_HALO if axis >= -2 else 0)

    def switched_off(self) -> "AcrossFrames":
        """Return a solve on the same tiles that changes nothing."""
        idle = replace(self.frame_model, solve=self.spatial.switched_off())
        return replace(self, frame_model=idle)

    def __call__(self, batch: Batch, run: Runner = in_turn) -> Work[None]:
        """Denoise the frames one by one, and then improve them with what repeats."""
        distinct, copies = _distinct_frames(batch)
        frames = _empty_frames(distinct, self.max_probes)
        solutions = yield from run([self._alone(distinct, part, frames) for part in _parts(frames)])

        estimate = frames.alone.copy()
        if len(estimate) > 1 and frames.variance.any():
            steps, batch.freedoms = yield from denoise_window(
                frames, self.spatial, self.strength, self.safeguards, run
            )
            estimate += steps
        unbiased = replace(self.frame_model.encoding, correction=1.0)
        batch.image = unbiased.decode(estimate)[copies].reshape(batch.pixels.shape)

        solution = joined(solutions, batch.image)
        batch.converged = solution.converged
        batch.steps = solution.steps

    def _alone(self, distinct: Batch, part: slice, frames: Frames) -> Work[Solution]:
        """Denoise some of the frames one by one, and enter them in `frames`."""
        encoding, volume = self.frame_model.encoding, frames.noisy.shape[1:]
        batch = yield from self.frame_model.denoise(distinct[part])
        frames.noisy[part] = batch.values.reshape(-1, *volume)
        frames.alone[part] = _expected_values(batch.image, encoding).reshape(-1, *volume)
        frames.variance[part] = _variance(batch, encoding).reshape(-1, *volume)

        probed_here = (part.start <= frames.probed) & (frames.probed < part.stop)
        if probed_here.any():
            yield from self._probe(distinct, probed_here, frames)
        return Solution(batch.image, batch.converged, batch.steps)

    def _probe(self, distinct: Batch, which: Array, frames: Frames) -> Work[None]:
        """Solve some frames again with a little more noise, and enter how far they follow it."""
        encoding, times = self.frame_model.encoding, frames.probed[which]
        probe = noise_probe(frames.covariance.shape, encoding.noise)[which]
        probe *= np.sqrt(frames.variance[times]) / encoding.amplitude

        batch = distinct[times]
        exact = replace(encoding, correction=0.0)
        moved = exact.decode(frames.noisy[times] + PROBE_STEP * probe)
        batch.noisy = moved.reshape(batch.pixels.shape)
        yield from self.frame_model.denoise(batch)

        moved_result = _expected_values(batch.image, encoding).reshape(probe.shape)
        frames.covariance[which] = probe * (moved_result - frames.alone[times]) / PROBE_STEP


def _distinct_frames(batch: Batch) -> tuple[Batch, Array | slice]:
    """Return the frames without copies, and which of those stands for each frame of the batch.

    A frame that was delivered twice would pass its noise off as something that repeats.
    """
    changes = [a.tobytes() != b.tobytes() for a, b in pairwise(batch.pixels)]
    is_new = np.array([True, *changes])
    if is_new.all():
        return batch, slice(None)
    return batch[is_new], np.cumsum(is_new) - 1


def _empty_frames(batch: Batch, max_probes: int) -> Frames:
    length, volume = len(batch.pixels), batch.pixels.shape[-3:]
    stretches = min(ceil(length / FRAMES_PER_PROBE), max_probes)
    middles = np.linspace(0, length, 2 * stretches + 1)[1::2].astype(int)
    return Frames(
        noisy=np.empty((length, *volume), batch.noisy.dtype),
        alone=np.empty((length, *volume), batch.noisy.dtype),
        variance=np.empty((length, *volume), np.float32),
        probed=middles,
        covariance=np.empty((stretches, *volume), np.float32),
    )


def _parts(frames: Frames) -> list[slice]:
    """Split the frames into batches of a size that is quick to solve."""
    length = len(frames.noisy)
    count = min(length, ceil(frames.noisy.size / BATCH_PIXELS))
    cuts = np.linspace(0, length, count + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def _expected_values(image: Array, encoding: Encoding) -> Array:
    """Return the mean that the encoded values have at these true intensities."""
    stabiliser = encoding.stabiliser
    bias = stabiliser.bias(stabiliser.forward(image))
    return encoding.encode(image - bias)


def _variance(batch: Batch, encoding: Encoding) -> Array:
    """Return the variance of the stabilised noise. In the dark it is well under 1."""
    noise = encoding.noise
    least = 0.0 if noise.curve else noise.sigma**2 + DARKEST * noise.gain**2
    variance = np.maximum(noise.variance(batch.image), least)
    variance *= np.square(encoding.stabiliser.slope(batch.image), dtype=np.float64)
    if batch.level is not None:
        variance *= batch.level**2
    if batch.gaps is not None:
        variance[batch.gaps] = 0
    return variance.astype(np.float32)
