"""What all of a tile shares: its mean over time, and its strongest changes.

These are the leading principal components, such as bleaching, a flash or another scene.
"""

from dataclasses import dataclass

import numpy as np

from ...support.regions import Array

#: A component is split off if its power is this many times the noise's. The image of a weaker one
#: is too noisy to be worth a solve.
MIN_POWER_RATIO = 8.0
#: Each costs a solve. There is one at the most, and one more for every so many frames.
FRAMES_PER_COMPONENT = 32


@dataclass(frozen=True)
class Components:
    """Frames as a sum of time courses times images, and a rest. The first component is the mean."""

    #: Orthonormal columns ``(T, component)``.
    courses: Array
    #: ``(component, Z, Y, X)``. The mean's is NaN where no frame has data.
    images: Array
    #: ``(T, Z, Y, X)``, in deviations of the noise.
    rest: Array


def components_of(noisy: Array, gaps: Array | None, count: Array, unit: Array) -> Components:
    """Split frames, of which `count` have data at each place, with noise of the size `unit`."""
    length = len(noisy)
    data = noisy if gaps is None else np.where(gaps, 0, noisy)
    mean = (data.sum(axis=0, dtype=np.float64) / count).astype(noisy.dtype)
    rest = ((noisy - mean) / unit).astype(np.float32, copy=False)
    if gaps is not None:
        rest[gaps] = 0
        mean[gaps.all(axis=0)] = np.nan

    courses = _strong_courses(rest)
    images = np.tensordot(courses.T, rest, 1)
    if len(images):
        rest -= np.tensordot(courses, images, 1)
        if gaps is not None:
            rest[gaps] = 0

    constant = np.full((length, 1), length**-0.5, noisy.dtype)
    return Components(
        courses=np.hstack([constant, courses]),
        images=np.concatenate([mean[None] / constant[0], images * unit]),
        rest=rest,
    )


def _strong_courses(changes: Array) -> Array:
    """Return the time courses of the leading principal components, as columns."""
    length = len(changes)
    rows = changes.reshape(length, -1)
    powers, courses = np.linalg.eigh(rows @ rows.T)
    noise_power = rows.shape[1]
    strong = int(np.sum(powers > MIN_POWER_RATIO * noise_power))
    affordable = 1 + length // FRAMES_PER_COMPONENT
    rank = min(strong, affordable, length - 1)
    return courses[:, ::-1][:, :rank]
