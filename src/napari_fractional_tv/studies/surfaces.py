"""Test images that need no download."""

import numpy as np
from scipy import ndimage

from ..support.regions import Array


def _grid(n: int) -> tuple[Array, Array]:
    line = np.linspace(-0.5, 0.5, n)
    return line[:, None], line[None, :]


def paraboloid(n: int = 256) -> Array:
    """Return 1 - 2((x - 1/2)^2 + (y - 1/2)^2) on the unit square."""
    y, x = _grid(n)
    return 1 - 2 * (x**2 + y**2)


def saddle(n: int = 256) -> Array:
    """Return 1/2 + 2(x - 1/2)(y - 1/2) on the unit square."""
    y, x = _grid(n)
    return 0.5 + 2 * x * y


def fluorescence_stack(shape: tuple[int, int, int] = (24, 192, 192)) -> Array:
    """Return a noise-free z-stack of stained nuclei and filaments, in photons."""
    rng = np.random.default_rng(4)
    z, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    grain = ndimage.gaussian_filter(rng.standard_normal(shape), (1, 2, 2))
    chromatin = np.exp(0.35 * grain / grain.std())
    scene = np.zeros(shape)
    for row, column in np.ndindex(3, 3):
        place = np.array([0.5, (row + 0.5) / 3, (column + 0.5) / 3]) + rng.uniform(-0.06, 0.06, 3)
        (cz, cy, cx), (rz, ry, rx) = place * shape, rng.uniform(0.07, 0.12, 3) * shape * (3, 1, 1)
        inside = ((z - cz) / rz) ** 2 + ((y - cy) / ry) ** 2 + ((x - cx) / rx) ** 2 < 1
        scene += inside * rng.uniform(10, 22) * chromatin
    for _ in range(24):
        turns = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.04, 300))
        steps = np.stack([np.full(300, rng.normal(0, 0.01)), np.sin(turns), np.cos(turns)], axis=1)
        path = (rng.uniform(0.2, 0.8, 3) * shape + np.cumsum(steps / 2, axis=0)).astype(int)
        scene[tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T)] += 130
    return (ndimage.gaussian_filter(scene, (1.2, 1.1, 1.1)) + 0.5).astype(np.float32)


def calcium_movie(frames: int = 200, side: int = 128) -> Array:
    """Return a noise-free movie of neurons that fire now and then, in photons."""
    rng = np.random.default_rng(2)
    y, x = np.ogrid[:side, :side]
    neuropil = ndimage.gaussian_filter(rng.standard_normal((side, side)), 3)
    movie = np.tile(2 * np.exp(0.25 * neuropil / neuropil.std()), (frames, 1, 1))
    transient = np.exp(-np.arange(frames) / 6)
    for cell in np.ndindex(4, 4):
        cy, cx = (np.add(cell, 0.5) + rng.uniform(-0.25, 0.25, 2)) * side / 4
        radius = np.hypot(y - cy, x - cx) / (rng.uniform(0.04, 0.055) * side)
        soma = ndimage.gaussian_filter((radius < 1) - 0.6 * (radius < 0.5), 1)  # a dark nucleus
        spikes = (rng.random(frames) < 0.03) * rng.uniform(1, 3, frames)
        activity = np.convolve(spikes, transient)[:frames]
        movie += rng.uniform(2, 5) * (1 + activity)[:, None, None] * soma
    return movie.astype(np.float32)
