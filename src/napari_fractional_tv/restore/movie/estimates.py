"""Estimates of a movie, and the mix of them that has the least estimated error at each place.

The error is Stein's unbiased estimate, which is quadratic in the shares (SURE-LET: Blu and Luisier,
IEEE Trans. Image Process. 16, 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, combinations_with_replacement
from math import ceil

import numpy as np

from ...support.regions import Array

#: The finite-difference step by which degrees of freedom are probed, in deviations of the noise.
PROBE_STEP = 0.2
#: Added to the squared distance between two estimates, in variances of the noise. It damps the
#: moves between estimates that are all but equal, where the best share is left to chance.
DAMPING = 2.0
#: A frame counts as unlike the others from this many deviations on.
UNLIKE_SIGMAS = 3.0
#: How often shares are moved between every pair of estimates. More sweeps change nothing visible.
SWEEPS = 6
#: Keeps a division by the harm that a step does finite.
MIN_HARM = 1e-3


@dataclass(frozen=True)
class Freedom:
    """Degrees of freedom: the covariance of an estimate with the noise."""

    #: Summed over time.
    at_pixels: Array
    #: How they are shared among the frames. These add up to 1.
    frame_shares: Array

    def in_plane(self, z: int) -> "Freedom":
        """Return those of one plane of a volume."""
        return Freedom(self.at_pixels[z], self.frame_shares)

    def in_frames(self, weights: Array) -> Array:
        """Return the sum over the pixels of each frame, with a weight for each pixel."""
        return self.frame_shares * np.vdot(weights, self.at_pixels)


@dataclass(frozen=True)
class Estimate:
    """Frames ``(T, Y, X)``, in deviations of the noise."""

    frames: Array
    freedom: Freedom


def best_shares(residuals: Sequence[Array], freedoms: Array, step: int) -> Array:
    """Return each estimate's share at each pixel, given what it removes and its freedom.

    The shares are found on a grid of this `step`, and interpolated.
    """
    _, height, width = freedoms.shape
    down, across = _triangles(height, step), _triangles(width, step)
    count = len(residuals)
    products = np.empty((count, count, len(down), len(across)))
    for i, j in combinations_with_replacement(range(count), 2):
        product = np.einsum("tyx,tyx->yx", residuals[i], residuals[j])
        products[i, j] = products[j, i] = down @ product @ across.T
    shares = _least_risk(products, down @ freedoms @ across.T)
    return (down.T @ shares @ across).astype(np.float32)


def trust_in_mix(steps: Array, removed: Array, saved: Array) -> Array:
    """Return the best part of each frame's step to the mix, for a frame may be unlike the others.

    `removed` is what the mix removes, and `saved` the degrees of freedom that the step saves.
    """
    step_power = np.einsum("tyx,tyx->t", steps, steps)
    overlap = np.einsum("tyx,tyx->t", steps, removed)
    # This is half the slope of the estimated error at the step's end. Its variance is `step_power`.
    harm = np.maximum(-overlap - saved, MIN_HARM)
    # Chance must not make the frames flicker, so the slope is shrunk by a non-negative garrote.
    harm *= np.maximum(1 - UNLIKE_SIGMAS**2 * step_power / harm**2, 0)
    trust = 1 - harm / (step_power + DAMPING)
    return np.maximum(trust, 0).astype(np.float32)


def _least_risk(products: Array, freedoms: Array) -> Array:
    """Minimise ``w' products w + 2 w' freedoms`` on the simplex, by moves between pairs."""
    count = len(freedoms)
    risks = np.einsum("ii...->i...", products) + 2 * freedoms
    shares = np.equal.outer(range(count), risks.argmin(axis=0)).astype(float)
    slopes = np.einsum("ij...,j...->i...", products, shares) + freedoms

    pairs = [(i, j, products[i] - products[j]) for i, j in combinations(range(count), 2)]
    for _ in range(SWEEPS):
        for i, j, slope_changes in pairs:
            curvature = slope_changes[i] - slope_changes[j]
            best_move = (slopes[j] - slopes[i]) / (curvature + DAMPING)
            move = np.minimum(np.maximum(best_move, -shares[i]), shares[j])
            shares[i] += move
            shares[j] -= move
            slopes += move * slope_changes
    return shares


@lru_cache(maxsize=32)
def _triangles(n: int, step: int) -> Array:
    """Return triangular windows that add up to 1, a row each."""
    knots = np.linspace(0, n - 1, max(1, ceil(n / step)))
    rows = [np.interp(range(n), knots, peak) for peak in np.eye(len(knots))]
    return np.array(rows, np.float32)
