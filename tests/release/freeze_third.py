"""Store what the third release gives: python tests/release/freeze_third.py FOLDER

It is `freeze.py` with further cases: movies, periodic patterns, padding, and the rules that give
back what is no noise.
"""

import sys
from dataclasses import replace
from pathlib import Path

import freeze
import numpy as np
from freeze import frame, scene
from scipy.ndimage import gaussian_filter, zoom

import napari_fractional_tv as ftv

FIRST = tuple(freeze.cases())
KEPT = ("dim", "stack", "channels", "dirichlet")
MOVIE = {"axes": "TYX", "t_coupling": "auto"}


def chosen(uneven=False, **defects):
    """For the stages that a small image does not call for by itself."""
    noise = ftv.NoiseModel(sigma=3, gain=2, offset=100, uneven=uneven)
    stages = {"blur": 1.2, "refine": (0.7, 0.6), "blend": (0.2, 0, 1.5), "waves": True}
    return ftv.Choice(noise=noise, weight=0.4, alpha=1.15, defects=ftv.Defects(**defects), **stages)


def movies():
    still = np.stack([scene(40, 40)] * 24)
    t, y, x = np.mgrid[:24, :40, :40]
    active = still.copy()
    for start, row, column in ((3, 10, 12), (11, 28, 25)):
        decay = np.exp((start - t) / 3) * (t >= start)
        active += 25 * decay * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 18)
    for start, row, column in ((7, 30, 8), (18, 8, 31)):
        active += 45 * (t == start) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 4)
    wide = scene(40, 64)
    drifting = np.stack([wide[:, k : k + 40] for k in range(12)])
    volumes = np.stack([scene(4, 24, 24)] * 8)
    yield "movie-transients", frame(active), MOVIE
    yield "movie-drifting", frame(drifting), MOVIE
    yield "movie-stronger", frame(active[:12]), MOVIE | {"strength": 1.6, "keep_flux": True}
    yield "movie-volumes", frame(volumes), MOVIE | {"axes": "TZYX"}
    yield "movie-coupled", frame(still[:5]), MOVIE | {"t_coupling": 0.5}


def specimens():
    plane, (y, x) = scene(96, 96), np.mgrid[:96, :96]
    lattice = frame(plane + 4 * (2 + np.sin(x / 0.9 + y / 4) + np.sin(y / 1.1 - x / 5)))
    patch = 4 * (1 + np.sin(x / 0.8 + y / 2)) * (np.hypot(y - 40, x - 50) < 30)
    beads = plane.copy()
    for row, column in ((20, 30), (50, 70), (75, 15)):
        beads += 250 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 1.2)
    padded = frame(plane) * (x + y > 40) * (x < 84)
    yield "periodic-kept", lattice, {}
    yield "periodic-removed", lattice, {"periodic": "remove"}
    yield "waves", frame(plane + patch), {"choices": chosen()}
    yield "beads", frame(beads), {"choices": replace(chosen(), waves=False), "defects": "keep"}
    yield "padding", padded, {}
    yield "nodata", np.where(padded, padded, 50)[:64, :64], {"nodata": 50}


def detectors():
    rng, plane = np.random.default_rng(1), scene(96, 96)
    healthy, (y, x) = frame(plane), np.mgrid[:96, :96]

    def plus(fault):
        return (healthy + fault).round().astype(np.uint16)

    hot = 600 * (rng.random(plane.shape) < 0.004)
    clumps = np.kron(500 * (rng.random((48, 48)) < 0.004), np.ones((2, 2)))
    streaks = 25 * gaussian_filter(rng.normal(size=plane.shape), (0, 4))
    ripple = 9 * np.sin(x / 1.3 + rng.uniform(0, 6.3, (96, 1)))
    uneven = rng.normal(size=plane.shape) * np.where(y < 48, 0, 12)
    volume = frame(scene(6, 64, 64)) + rng.normal(0, 6, (64, 64))
    yield "outliers", plus(hot), {}
    yield "clumps", plus(clumps), {"choices": chosen(clump_limit=6)}
    yield "columns", plus(rng.normal(0, 5, 96)), {}
    yield "rows", plus(rng.normal(0, 5, (96, 1))), {}
    yield "defects-kept", plus(hot + rng.normal(0, 5, 96)), {"defects": "keep"}
    yield "streaks", plus(streaks), {"choices": chosen(streaks=(False, True))}
    yield "ripple", plus(ripple), {}
    yield "fixed-pattern", volume.round().astype(np.uint16), {"axes": "ZYX"}
    yield "uneven", plus(uneven), {"choices": chosen(uneven=True)}
    grain = gaussian_filter(rng.normal(size=plane.shape), 0.7)
    correlated = ftv.NoiseModel(sigma=8, correlation=(0.58, 0.58))
    grainy = (100 + 2 * plane + 8 * grain / grain.std()).round().astype(np.uint16)
    yield "correlated", grainy, {"noise": correlated}
    enlarged = zoom(healthy[:48, :48].astype("f4"), 2, grid_mode=True, mode="reflect")
    yield "enlarged", enlarged, {}
    yield "photons", rng.poisson(plane / 40).astype(np.uint8), {}
    yield "keep-flux", healthy[:64, :64], {"keep_flux": True}
    yield "weaker", healthy[:64, :64], {"strength": 0.6}


def cases():
    yield from (case for case in FIRST if case[0] in KEPT)
    yield from movies()
    yield from specimens()
    yield from detectors()


if __name__ == "__main__":
    freeze.cases = cases
    freeze.freeze(Path(sys.argv[1]).resolve())
