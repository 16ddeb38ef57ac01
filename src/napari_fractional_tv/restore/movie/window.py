"""One window of frames: what they share, estimates of the rest, their best mix, and the events."""

from dataclasses import dataclass

import numpy as np

from ...noise.filters import smooth
from ...noise.model import NoiseModel
from ...support.regions import Array
from ...support.work import Runner, Work, at_once
from ..adaptive import AdaptiveVariation
from .estimates import Estimate, best_shares, trust
from .events import event_share
from .freedom import freedom_of
from .low_rank import low_rank
from .motion import persists, sparse_waves
from .shared import components, denoised_image
from .shifts import canvas_for

#: The side and the depth of the windows for motion: for a whole field, and for small things.
WINDOWS = ((16, 16), (8, 8))
#: Changes are looked for up to this frequency over the optics' blur, as a fraction of Nyquist's.
REACH = 0.42
#: The shares of the estimates are found on a grid of this step, in pixels.
STEP = 10
#: The width, in pixels, over which the noise is compared with its model.
_LEVEL_WIDTH = 6.0
#: There is time to search for the best blur on the mean from this many frames on, and on the
#: strongest change from twice as many.
_SEARCH_EVERY = 16


@dataclass(frozen=True)
class Frames:
    """Encoded frames ``(T, Z, Y, X)``."""

    noisy: Array
    #: Each denoised by itself.
    alone: Array
    #: Of the noise; 0 where there are no data.
    variance: Array
    #: The frames in which `alone` was probed, and its covariance with the noise in those.
    probed: Array
    covariance: Array


@dataclass(frozen=True)
class _Plane:
    """One plane of every frame ``(T, Y, X)``, in deviations of the noise."""

    #: What the frames do not share.
    changes: Array
    variance: Array
    #: What two estimates remove: each frame denoised alone, and all that they share.
    alone: Array
    shared: Array
    #: The degrees of freedom of these two ``(2, Y, X)``, and each frame's part ``(2, T)``.
    freedoms: Array
    parts: Array


def denoise_window(
    frames: Frames, spatial: AdaptiveVariation, strength: float, run: Runner
) -> Work[tuple[Array, Array]]:
    """Return what to add to `frames.alone`, and the degrees of freedom before and after.

    The arrays of `frames` are used up.
    """
    _raise_variance(frames, spatial.encoding.amplitude, strength)
    canvas, length = canvas_for(frames.alone), len(frames.noisy)
    noisy, alone, variance = map(canvas.place, (frames.noisy, frames.alone, frames.variance))
    gaps = variance == 0
    count = np.maximum(length - gaps.sum(axis=0, dtype=np.float32), 1)
    unit = np.sqrt(variance.sum(axis=0) / count)
    unit[unit == 0] = 1
    variance /= unit**2
    covariance = canvas.place(frames.covariance, frames.probed) / unit**2
    freedom, parts = freedom_of(alone, variance, unit, frames.probed, covariance)

    courses, images, changes = components(noisy, gaps if gaps.any() else None, count, unit)
    levels = (
        unit * np.sqrt(np.tensordot(np.square(courses.T), variance, 1) + 1e-3) * (length / count)
    )
    jobs = [
        denoised_image(images[k], levels[k], spatial, strength, k < min(length // _SEARCH_EVERY, 2))
        for k in range(len(images))
    ]
    shared = np.tensordot(courses, np.stack((yield from run(jobs))), 1)
    for estimate in (alone, shared):
        np.subtract(noisy, estimate, out=estimate)
        estimate /= unit
        estimate[gaps] = 0
    alone, shared = (one.astype(np.float32, copy=False) for one in (alone, shared))
    freedoms, left = np.stack([freedom, freedom * len(images) / count]), 0.0
    parts = np.stack([parts, np.mean(courses**2, axis=1)])
    for z in range(len(unit)):
        plane = _Plane(
            changes[:, z], variance[:, z], alone[:, z], shared[:, z], freedoms[:, z], parts
        )
        left += yield from _mix(plane, spatial.encoding.noise, spatial.blur, run)
    alone *= unit * min(strength, 1)
    return canvas.take(alone), np.array([freedom.sum(), left])


def _raise_variance(frames: Frames, amplitude: float, strength: float) -> None:
    """Raise the variance in any frame, and at any place, where more than it was removed.

    Noise that is underrated passes for something that repeats, while overrating it costs little.
    What is removed alike from all frames is no noise, and does not count.
    """
    variance, probed = frames.variance, frames.probed
    known = variance > 0
    removed = (frames.noisy - frames.alone).astype(np.float32, copy=False) * known
    count = known.sum(axis=0, dtype=np.float32)
    removed -= removed.sum(axis=0) / np.maximum(count, 1)
    removed *= removed * known
    followed = frames.covariance.sum() / (variance[probed].sum() + 1e-12)
    removed *= (
        count
        / np.maximum(count - 1, 1)
        / np.clip(amplitude**-2 - followed, 0.5 * amplitude**-2, None)
    )
    for axis, widths in (((1, 2, 3), ()), (0, (_LEVEL_WIDTH,) * 2)):
        shown, modelled = (smooth(a.sum(axis, keepdims=True), widths) for a in (removed, variance))
        factor = np.maximum(shown / (modelled + 1e-12), 1) * max(strength, 1) ** 0.25
        variance *= factor
        frames.covariance[...] *= np.broadcast_to(factor, variance.shape)[probed]


def _mix(plane: _Plane, noise: NoiseModel, blur: float, run: Runner) -> Work[float]:
    """Put the steps to the best mix in place of `plane.alone`. Return its degrees of freedom."""
    reach = float(np.clip(round(8 * REACH / max(blur, 0.1)) / 8, 0.25, 1))
    jobs = [at_once(low_rank, plane.changes, plane.variance, noise, reach)] + [
        at_once(sparse_waves, plane.changes, plane.variance, noise, reach, *sides)
        for sides in (WINDOWS if persists(plane.shared - plane.alone) else ())
    ]
    found: list[Estimate] = yield from run(jobs)
    gaps = plane.variance == 0
    for one in found:
        np.subtract(plane.shared, one.frames, out=one.frames)
        one.frames[gaps] = 0
    residuals = [plane.alone, plane.shared, *(one.frames for one in found)]
    freedoms = np.stack([*plane.freedoms, *(plane.freedoms[1] + one.freedom for one in found)])
    shares = best_shares(residuals, freedoms, STEP)
    alone, shared = (np.vdot(1 - shares[0], own) for own in plane.freedoms)
    saved = np.array([alone, -shared]) @ plane.parts
    for share, one in zip(shares[2:], found, strict=True):
        saved -= one.parts * np.vdot(share, one.freedom)
    yield 0.0
    removed = residuals.pop()
    removed *= shares[-1]
    for share, residual in zip(shares, residuals, strict=False):
        for own, frame in zip(removed, residual, strict=True):
            own += share * frame
    step, kept = plane.alone, plane.shared
    step -= removed
    parts = trust(step, removed, saved)
    for t in np.flatnonzero(parts < 1):
        removed[t] += (1 - parts[t]) * step[t]
        step[t] *= parts[t]
    kept -= removed
    step *= 1 - event_share(removed, kept, plane.variance, noise, blur)
    return float(np.vdot(shares, freedoms))
