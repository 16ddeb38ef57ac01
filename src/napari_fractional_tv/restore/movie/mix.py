"""The best mix of all estimates of one plane of a movie."""

from dataclasses import dataclass

import numpy as np

from ...noise.model import NoiseModel
from ...support.regions import Array
from ...support.work import Runner, Work, at_once
from .estimates import Estimate, Freedom, best_shares, trust_in_mix
from .low_rank import low_rank
from .motion import persists, sparse_waves

#: The side and the depth of the windows for motion: for a whole field, and for small things.
MOTION_WINDOWS = ((16, 16), (8, 8))
#: Changes are looked for up to this frequency over the optics' blur, as a fraction of Nyquist's.
#: The blur leaves a sixth of their power there.
REACH = 0.42
#: That frequency is rounded to a multiple of the first number, so that cached transforms are used
#: again, and is at least the second.
REACH_STEP, MIN_REACH = 1 / 8, 0.25
#: The shares of the estimates are found on a grid of this step in pixels, about a cell's size.
SHARES_STEP = 10


@dataclass(frozen=True)
class Plane:
    """One plane of every frame ``(T, Y, X)``, in deviations of the noise."""

    #: The denoised mean ``(Y, X)`` of the frames, in encoded values.
    mean: Array
    #: What the frames do not share.
    changes: Array
    variance: Array
    #: What two estimates remove: each frame denoised alone, and all that the frames share.
    alone_residual: Array
    shared_residual: Array
    alone_freedom: Freedom
    shared_freedom: Freedom


@dataclass(frozen=True)
class Mix:
    """The best mix of the estimates of a `Plane`, in the same units."""

    #: From each frame's own result to the mix, and from the mix to the noisy frames.
    steps: Array
    removed: Array
    #: The share ``(Y, X)`` of the estimates that use other frames.
    share_of_other_frames: Array
    #: For each frame: 1 as a rule, and less if it is unlike the others.
    trust: Array
    freedom: float

    def give_back(self, lost: Array) -> None:
        """Add a part of what was removed to the mix."""
        self.steps[...] += lost
        self.removed[...] -= lost


def best_mix(plane: Plane, noise: NoiseModel, blur: float, run: Runner) -> Work[Mix]:
    """Mix the estimates of a plane. The steps take the place of `plane.alone_residual`."""
    estimates = yield from _estimates_of_changes(plane, noise, blur, run)
    residuals = [plane.alone_residual, plane.shared_residual]
    freedoms = [plane.alone_freedom.at_pixels, plane.shared_freedom.at_pixels]
    gaps = plane.variance == 0
    for estimate in estimates:  # each adds to what the frames share
        residual = np.subtract(plane.shared_residual, estimate.frames, out=estimate.frames)
        residual[gaps] = 0
        residuals.append(residual)
        freedoms.append(plane.shared_freedom.at_pixels + estimate.freedom.at_pixels)
    shares = best_shares(residuals, np.stack(freedoms), SHARES_STEP)
    yield 0.0

    removed = _weighted_sum_in_place(residuals, shares)
    steps = np.subtract(plane.alone_residual, removed, out=plane.alone_residual)
    trust = trust_in_mix(steps, removed, _freedom_saved(plane, estimates, shares))
    for t in np.flatnonzero(trust < 1):
        removed[t] += (1 - trust[t]) * steps[t]
        steps[t] *= trust[t]

    return Mix(steps, removed, 1 - shares[0], trust, float(np.vdot(shares, np.stack(freedoms))))


def _estimates_of_changes(
    plane: Plane, noise: NoiseModel, blur: float, run: Runner
) -> Work[list[Estimate]]:
    arguments = (plane.changes, plane.variance, noise, _reach(blur))
    jobs = [at_once(low_rank, *arguments)]
    if persists(plane.shared_residual - plane.alone_residual):
        jobs += [at_once(sparse_waves, *arguments, side, depth) for side, depth in MOTION_WINDOWS]
    return (yield from run(jobs))


def _reach(blur: float) -> float:
    """Return the highest frequency at which changes are looked for."""
    reach = REACH / max(blur, REACH)
    return max(round(reach / REACH_STEP) * REACH_STEP, MIN_REACH)


def _weighted_sum_in_place(residuals: list[Array], shares: Array) -> Array:
    """Return the mix of the residuals, in the array of the last of them."""
    *others, total = residuals
    total *= shares[-1]
    for share, residual in zip(shares[:-1], others, strict=True):
        for sum_so_far, frame in zip(total, residual, strict=True):  # a frame stays in the cache
            sum_so_far += share * frame
    return total


def _freedom_saved(plane: Plane, estimates: list[Estimate], shares: Array) -> Array:
    """Return for each frame how many degrees of freedom the mix has fewer than its own result."""
    share_of_others = 1 - shares[0]
    saved = plane.alone_freedom.in_frames(share_of_others)
    saved -= plane.shared_freedom.in_frames(share_of_others)
    for share, estimate in zip(shares[2:], estimates, strict=True):
        saved -= estimate.freedom.in_frames(share)
    return saved
