"""One window of frames: align them, denoise what they share, and mix the estimates of the rest."""

from dataclasses import dataclass

import numpy as np

from ...support.regions import Array
from ...support.work import Runner, Work
from ..adaptive import AdaptiveVariation
from .component_image import denoised_image
from .components import Components, components_of
from .estimates import Freedom
from .frames import Frames, raise_variance
from .freedom import freedom_of
from .mix import Plane, best_mix
from .safeguards import Safeguards
from .shifts import Canvas, canvas_for

#: A search for the best blur costs as much as six frames. There is time for one in every so many
#: frames, and it pays on this many components: the mean and the strongest change.
FRAMES_PER_SEARCH, MAX_SEARCHES = 16, 2
#: Keeps a component's noise level above 0 where there are no data.
MIN_VARIANCE = 1e-3


@dataclass(frozen=True)
class Aligned:
    """Frames on their canvas. Their variance and covariance are relative to `unit` squared."""

    frames: Frames
    #: The pixels ``(T, Z, Y, X)`` without data, or None if there are none.
    gaps: Array | None
    #: At each place ``(Z, Y, X)``: how many frames have data, and the RMS of their noise.
    count: Array
    unit: Array


def denoise_window(
    frames: Frames, spatial: AdaptiveVariation, strength: float, safeguards: Safeguards, run: Runner
) -> Work[tuple[Array, Array]]:
    """Return what to add to `frames.alone`, and the degrees of freedom before and after.

    The arrays of `frames` are used up.
    """
    raise_variance(frames, spatial.encoding.amplitude, strength)
    canvas = canvas_for(frames.alone, safeguards.min_shared_power)
    aligned = _aligned(frames, canvas)
    frames, unit = aligned.frames, aligned.unit
    alone_freedom = freedom_of(frames, unit)

    components = components_of(frames.noisy, aligned.gaps, aligned.count, unit)
    images = yield from _denoised_images(components, aligned, spatial, strength, safeguards, run)
    shared = np.tensordot(components.courses, images, 1)
    mean = images[0] * components.courses[0, 0]
    shared_freedom = Freedom(
        at_pixels=alone_freedom.at_pixels * len(components.images) / aligned.count,
        frame_shares=np.mean(components.courses**2, axis=1),
    )

    steps = _residual_in_place(frames.alone, aligned)
    shared_residual = _residual_in_place(shared, aligned)
    freedom_left = 0.0
    for z in range(len(unit)):
        plane = Plane(
            mean=mean[z],
            changes=components.rest[:, z],
            variance=frames.variance[:, z],
            alone_residual=steps[:, z],  # `best_mix` turns these into the steps
            shared_residual=shared_residual[:, z],
            alone_freedom=alone_freedom.in_plane(z),
            shared_freedom=shared_freedom.in_plane(z),
        )
        mix = yield from best_mix(plane, spatial.encoding.noise, spatial.blur, run)
        yield from safeguards.after_mix(plane, mix, run)
        freedom_left += mix.freedom

    steps *= unit * min(strength, 1)
    return canvas.take(steps), np.array([alone_freedom.at_pixels.sum(), freedom_left])


def _aligned(frames: Frames, canvas: Canvas) -> Aligned:
    variance = canvas.place(frames.variance)
    gaps = variance == 0
    count = np.maximum(len(gaps) - gaps.sum(axis=0, dtype=np.float32), 1)
    unit = np.sqrt(variance.sum(axis=0) / count)
    unit[unit == 0] = 1
    variance /= unit**2
    placed = Frames(
        noisy=canvas.place(frames.noisy),
        alone=canvas.place(frames.alone),
        variance=variance,
        probed=frames.probed,
        covariance=canvas.place(frames.covariance, frames.probed) / unit**2,
    )
    return Aligned(placed, gaps if gaps.any() else None, count, unit)


def _denoised_images(
    components: Components,
    aligned: Aligned,
    spatial: AdaptiveVariation,
    strength: float,
    safeguards: Safeguards,
    run: Runner,
) -> Work[Array]:
    length = len(components.courses)
    variances = np.tensordot(np.square(components.courses.T), aligned.frames.variance, 1)
    levels = aligned.unit * np.sqrt(variances + MIN_VARIANCE) * (length / aligned.count)

    searches = min(length // FRAMES_PER_SEARCH, MAX_SEARCHES)
    jobs = [
        denoised_image(image, levels[k], spatial, strength, k < searches, safeguards)
        for k, image in enumerate(components.images)
    ]
    return np.stack((yield from run(jobs)))


def _residual_in_place(estimate: Array, aligned: Aligned) -> Array:
    """Return what an estimate removes, in deviations of the noise. The estimate is overwritten."""
    residual = np.subtract(aligned.frames.noisy, estimate, out=estimate)
    residual /= aligned.unit
    if aligned.gaps is not None:
        residual[aligned.gaps] = 0
    return residual.astype(np.float32, copy=False)
