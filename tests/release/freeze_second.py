"""Store what the second release gives: python tests/release/freeze_second.py FOLDER

It is `freeze.py` with further cases, for the stages and defects that came with that release.
"""

import sys
from pathlib import Path

import freeze
import numpy as np
from freeze import frame, scene
from scipy.ndimage import gaussian_filter, zoom

import napari_fractional_tv as ftv

FIRST = tuple(freeze.cases())
KEPT = ("camera", "dim", "correlated", "stack", "movie", "channels", "dirichlet", "numeric")


def chosen(uneven=False, **defects):
    """For the stages that a small image does not call for by itself."""
    noise = ftv.NoiseModel(sigma=3, gain=2, offset=100, uneven=uneven)
    stages = {"blur": 0.8, "refine": (0.7, 0.6), "blend": (0.2, 0, 1.5)}
    choice = ftv.Choice(
        noise=noise, weight=0.4, alpha=1.15, defects=ftv.Defects(**defects), **stages
    )
    return {"choices": choice}


def cases():
    yield from (case for case in FIRST if case[0] in KEPT)
    rng, plane = np.random.default_rng(1), scene(96, 96)
    healthy, (y, x) = frame(plane).astype("f4"), np.mgrid[:96, :96]
    hot = healthy + 600 * (rng.random(plane.shape) < 0.004)
    streaks = 25 * gaussian_filter(rng.normal(size=plane.shape), (0, 4))
    ripple = 9 * np.sin(x / 1.3 + rng.uniform(0, 6.3, (96, 1)))
    volume = frame(scene(6, 64, 64)) + rng.normal(0, 6, (64, 64))
    yield "outliers", hot.astype("f4"), {}
    yield "outliers-kept", hot.astype("f4"), {"defects": "keep"}
    yield "columns", (healthy + rng.normal(0, 5, 96)).astype("f4"), {}
    yield "rows", (healthy + rng.normal(0, 5, (96, 1))).astype("f4"), {}
    yield "streaks", (healthy + streaks).astype("f4"), chosen(streaks=(False, True))
    yield "ripple", (healthy + ripple).astype("f4"), {}
    yield "fixed-pattern", volume.round().astype("u2"), {"axes": "ZYX"}
    noise = rng.normal(size=plane.shape) * np.where(y < 48, 0, 12)
    yield "uneven", (healthy + noise).astype("f4"), chosen(uneven=True)
    yield "enlarged", zoom(healthy[:48, :48], 2, grid_mode=True, mode="reflect"), {}
    yield "photons", rng.poisson(plane / 40).astype("u1"), {}
    yield "keep-flux", healthy, {"keep_flux": True, "blur": 1.1}
    yield "unrefined", healthy, {"refine": False, "strength": 0.7}


if __name__ == "__main__":
    freeze.cases = cases
    freeze.freeze(Path(sys.argv[1]).resolve())
