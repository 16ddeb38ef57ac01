"""Time-lapses with a known truth. Each is seeded, and returns (noisy, truth) with the axes TYX."""

from pathlib import Path

import numpy as np
import tifffile
from cases import camera, cells, fitted
from numpy.random import default_rng
from scipy import ndimage, signal
from scipy.ndimage import gaussian_filter as blur
from skimage.io import imread

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def neurons(rng, frames, n, decay, rate, rise):
    """Ring-shaped cells that fire at random, over neuropil that swells slowly. About 1 at rest."""
    y, x = np.mgrid[:n, :n]
    neuropil = np.exp(0.3 * 7 * blur(rng.normal(size=(n, n)), 2))
    movie = 0.5 * neuropil * (1 + blur(rng.normal(size=frames), 8))[:, None, None]
    for cy, cx in rng.uniform(0, n, (n * n // 300, 2)):
        r = np.hypot(y - cy, x - cx) / rng.uniform(4, 6)
        spikes = (rng.random(frames) < rate) * rng.uniform(0.5, 1.5, frames)
        course = 1 + rise * signal.lfilter([1], [1, -np.exp(-1 / decay)], spikes)
        movie += blur((r < 1) - 0.6 * (r < 0.5), 1) * course[:, None, None]
    return movie


def spots(shape, places, heights, width=1.3):
    """Gaussian spots. `places` is frames by spots by 2, and `heights` frames by spots."""
    y, x = (
        np.exp(-((np.arange(n) - places[..., k, None]) ** 2) / (2 * width**2))
        for k, n in enumerate(shape)
    )
    return (y * heights[..., None]).transpose(0, 2, 1) @ x


def moved(movie, shifts):
    pairs = zip(movie, shifts, strict=True)
    return np.stack([ndimage.shift(f, s, mode="reflect") for f, s in pairs]).clip(0)


@case
def still():
    return camera(np.repeat(20 * cells(128, 3)[None] + 1, 64, 0), default_rng(1))


@case
def calcium():
    rng = default_rng(2)
    return camera(1.5 * neurons(rng, 256, 96, decay=8, rate=0.015, rise=1.5), rng, read=1)


@case
def calcium_shaking():
    """Not registered: the field jumps by about a pixel from frame to frame."""
    rng = default_rng(3)
    movie = neurons(rng, 256, 96, decay=8, rate=0.015, rise=1.5)
    return camera(3 * moved(movie, rng.normal(0, 0.8, (256, 2))), rng, read=1)


@case
def voltage():
    """Spikes last one frame."""
    rng = default_rng(4)
    return camera(20 * neurons(rng, 256, 96, decay=0.3, rate=0.03, rise=0.3), rng)


@case
def drifting_and_bleaching():
    rng, t = default_rng(5), np.arange(64)
    movie = moved(np.repeat(cells(176, 4)[None], 64, 0), np.outer(t - 32, (0.3, 0.55)))
    return camera(30 * movie[:, 24:-24, 24:-24] * np.exp(-t / 60)[:, None, None] + 1, rng)


@case
def vesicles():
    """Forty spots wander over still cells, half of them at over a pixel a frame."""
    rng = default_rng(6)
    steps = (
        rng.normal(0, 0.4, (64, 40, 2)) + rng.normal(0, 1, (40, 2)) * (np.arange(40) % 2)[:, None]
    )
    places = (rng.uniform(0, 128, (40, 2)) + steps.cumsum(0)) % 128
    return camera(15 * cells(128, 5) + 1 + spots((128, 128), places, np.full((64, 40), 14.0)), rng)


def crawling_cells(data):
    """A real, bright movie, dimmed. Cells move by a good part of their size between frames."""
    movie = tifffile.imread(Path(data) / "stacks/cancer_cell_migration_tyx.tif")
    return camera(blur(movie / 65535, (0, 0.8, 0.8)) * 25 + 1, default_rng(7))


@case
def blinking():
    """No frame says anything of the next. The right gain is about none, with nothing lost."""
    rng = default_rng(8)
    places, heights = rng.uniform(0, 96, (64, 25, 2)), rng.uniform(10, 60, (64, 25))
    return camera(spots((96, 96), places, heights) + 3, rng)


def repeats(data):
    """Real noise: yield each FMD scene's four raw frames as a movie, and their truths."""
    folder = Path(data) / "fmd"
    for path in sorted((folder / "truth").iterdir()):
        truth = imread(path)[128:384, 128:384].astype(float)
        movie = np.stack(
            [
                imread(p)[128:384, 128:384]
                for p in sorted((folder / "noisy").glob(f"{path.stem}_?.png"))
            ]
        )
        yield movie, np.stack([fitted(truth, f) for f in movie])


def somata(rng, n=64):
    """Return fourteen round cells, and the neuropil between them."""
    grid = rng.permutation([(y, x) for y in range(8, n, 16) for x in range(8, n, 16)])[:14]
    y, x = np.mgrid[:n, :n]
    shapes = [
        blur(1.0 * (np.hypot(y - cy, x - cx) < rng.uniform(3.5, 5)), 1)
        for cy, cx in grid + rng.uniform(-3, 3, (14, 2))
    ]
    return np.array(shapes), 0.5 * np.exp(2 * blur(rng.normal(size=(n, n)), 2))


def decaying(spikes, frames):
    return signal.lfilter([1], [1, -np.exp(-1 / frames)], 1.0 * spikes, axis=0)


def transients(rng, rise, frames=144):
    return rise * decaying(rng.random((frames, 14)) < 0.02, 6)


def swings_and_dips(rng):
    """Dips of a tenth that last one frame, on a slow swing."""
    return 0.1 * blur(rng.normal(size=(288, 14)), (6, 0)) - 0.1 * (rng.random((288, 14)) < 0.02)


def answers(rng):
    """Half of the cells answer every twelfth frame, by a quarter."""
    stimuli = np.arange(144) % 12 == 4
    return 0.25 * decaying(np.outer(stimuli, np.arange(14) < 7), 2.5)


#: Photons a pixel in a resting cell, and a maker of each cell's relative change (frames by cells).
ACTIVITY = {
    "calcium": (3, lambda rng: transients(rng, 1.5)),
    "weak calcium": (5, lambda rng: transients(rng, 0.3)),
    "weak voltage": (40, swings_and_dips),
    "stimulus": (3, answers),
}


def active_cells(rng, photons, courses, rest=1):
    """Return a noisy movie of cells with these courses, its truth, and a mask for each cell."""
    shapes, neuropil = somata(rng)
    light = photons * (neuropil + np.tensordot(rest + courses, shapes, 1))
    return *camera(light, rng, read=2), shapes > 0.6


def traces(movie, masks):
    return np.stack([movie[:, mask].mean(axis=1, dtype=float) for mask in masks], axis=1)


def activity_kept(image, noisy, truth, masks):
    """Return the slope of the traces on the true ones, and their RMS error.

    Both are relative to the raw traces'. What all cells do together does not count for the slope.
    """
    ours, raw, true = (traces(movie, masks) for movie in (image, noisy, truth))
    own = true - true.mean(axis=0)
    own -= own.mean(axis=1, keepdims=True)
    return np.vdot(ours, own) / np.vdot(raw, own), np.std(ours - true) / np.std(raw - true)


def events(seed=9):
    """One-frame flashes on a still field. Return (noisy, truth, rows of t, y, x and peak)."""
    rng = default_rng(seed)
    photons = np.repeat(15 * cells(128, 6)[None] + 3, 64, 0)
    grid = np.arange(10, 120, 12)
    flashes = [
        (rng.integers(8, 56), y, x, (8, 16, 32)[k % 3])
        for k, (y, x) in enumerate((y, x) for y in grid for x in grid)
    ]
    for t, y, x, peak in flashes:
        photons[t] += spots((128, 128), np.array([[[y, x]]], float), np.array([[peak]]), 1.5)[0]
    return *camera(photons, rng), np.array(flashes)


def events_kept(image, truth, flashes):
    """For each of the three peaks: the part kept in its frame, and that shown a frame early."""

    def rise(a, t, y, x, lag):
        box = np.asarray(a, float)[:, y - 2 : y + 3, x - 2 : x + 3].sum((1, 2))
        return box[t - lag] - np.median(box)

    return np.array(
        [
            [
                np.mean(
                    [
                        rise(image, t, y, x, lag) / rise(truth, t, y, x, 0)
                        for t, y, x, p in flashes
                        if p == peak
                    ]
                )
                for peak in (8, 16, 32)
            ]
            for lag in (0, 1)
        ]
    )


def onsets_kept(image, truth):
    """Return the error before, at and after the frame of each sudden rise, over that rise."""
    steps = np.diff(truth, axis=0)
    sudden = steps[3:-1] > 0.35 * np.quantile(steps[steps > 0], 0.999)
    t, y, x = np.nonzero(sudden & (np.abs(steps[2:-2]) < 0.05 * steps.max()))
    error = image - truth - np.mean(image - truth, axis=0)
    return np.array([error[t + k, y, x].sum() for k in (3, 4, 5)]) / steps[t + 3, y, x].sum()
