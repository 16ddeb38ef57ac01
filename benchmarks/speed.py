"""Speed, as ratios within one run: python benchmarks/speed.py [PART...] [IMAGE FILE...]"""

import subprocess
import sys
import tempfile
import warnings
from bisect import bisect_left
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cases import calcium_movie
from common import SIGMA, bm3d_or_none, line, medians, noisy_image, rms
from skimage.io import imread
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle

import napari_fractional_tv as ftv
from napari_fractional_tv.tiling import grid

WEIGHT = 0.8 * SIGMA
THIRD_RELEASE = "68e09d8"


def plain():
    """Against scikit-image's TV: at its defaults, and as near to its minimiser as we to ours."""
    line(
        "shape",
        "ours (ms)",
        "distance",
        "theirs (ms)",
        "distance",
        "ratio",
        "as near: iterations",
        "ms",
        "ratio",
    )
    for shape, repeats in (((512, 512), 15), ((2048, 2048), 3), ((64, 256, 256), 3)):
        image = noisy_image(*shape)
        ours = partial(ftv.denoise, image, weight=WEIGHT, axes="ZYX"[-len(shape) :])
        theirs = partial(denoise_tv_chambolle, image, weight=WEIGHT)
        distance, exact = rms(ours(), ours(tol=1e-3)) / SIGMA, theirs(eps=0, max_num_iter=600)

        def their_distance(iterations, theirs=theirs, exact=exact):
            return rms(theirs(eps=0, max_num_iter=iterations), exact) / SIGMA

        needed = bisect_left(range(128), -distance, lo=1, key=lambda n: -their_distance(n))
        a, b, c = medians(
            ours, theirs, partial(theirs, eps=0, max_num_iter=needed), repeats=repeats
        )
        distances = (f"{distance:.3f}", f"{rms(theirs(), exact) / SIGMA:.3f}")
        line(shape, 1e3 * a, distances[0], 1e3 * b, distances[1], a / b, needed, 1e3 * c, a / c)


def automatic():
    image = noisy_image(512, 512)
    weights = {"weight": (SIGMA * np.geomspace(0.25, 3, 8)).tolist()}
    ours = partial(ftv.denoise, image)
    line("peer", "ours (ms)", "peer (ms)", "ratio")
    a, b = medians(
        ours, lambda: calibrate_denoiser(image, denoise_tv_chambolle, weights)(image), repeats=11
    )
    line("calibrate_denoiser, then its denoiser", 1e3 * a, 1e3 * b, a / b)
    a, b = medians(
        ours, partial(calibrate_denoiser, image, denoise_tv_chambolle, weights), repeats=11
    )
    line("calibrate_denoiser alone", 1e3 * a, 1e3 * b, a / b)
    if bm3d := bm3d_or_none():
        a, b = medians(ours, partial(bm3d, image, SIGMA), repeats=3)
        line("bm3d", 1e3 * a, 1e3 * b, f"1/{b / a:.0f}")


def earlier():
    """The automatic mode against that of the third release, which git must have."""
    jobs = {shape: (noisy_image(*shape), {}) for shape in ((512, 512), (2048, 2048))}
    jobs["stack"] = noisy_image(32, 192, 192), {"axes": "ZYX"}
    movie = calcium_movie()[0]
    jobs[f"movie {movie.shape}"] = movie, {"axes": "TYX", "t_coupling": "auto"}
    jobs |= {path.name: (imread(path), {}) for path in map(Path, sys.argv[1:]) if path.is_file()}
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", "--prefix=earlier/", f"{THIRD_RELEASE}:src/{ftv.__name__}"]
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        sys.path.append(folder)
        then = import_module("earlier")
        line("image", "now (ms)", "then (ms)", "ratio")
        for name, (image, keywords) in jobs.items():
            calls = (partial(module.denoise, image, **keywords) for module in (ftv, then))
            a, b = medians(*calls, repeats=15 if image.size < 3e5 else 5)
            line(name, 1e3 * a, 1e3 * b, a / b)


def seams():
    line("shape", "weight (sigma)", "tiled - whole (sigma RMS)", "largest (sigma)")
    for shape in ((1024, 1024), (100, 128, 128)):
        image = noisy_image(*shape)
        for weight in (0.8, 2.0, 8.0, "auto"):
            tiled = ftv.solve(image, weight=weight if weight == "auto" else weight * SIGMA)
            if choices := tiled.settings.choices:  # waves and features are sought tile by tile
                plain = replace(choices[0], waves=False, false_alarm_rate=0)
                tiled = ftv.solve(image, choices=plain)
            with patch.object(grid, "tile_axis", lambda n, *_: grid.Tiling(n, [0], [0, n])):
                error = (tiled.image - ftv.denoise(image, **tiled.settings)) / SIGMA
            line(shape, weight, f"{rms(error, 0):.4f}", float(np.abs(error).max()))


def scaling():
    small, large = noisy_image(1024, 1024), noisy_image(3238, 3238)
    line("weight", "1024^2 (ms)", "3238^2 (ms)", "ratio")
    for weight in (WEIGHT, "auto"):
        a, b = medians(*(partial(ftv.denoise, x, weight=weight) for x in (small, large)), repeats=5)
        line(weight, 1e3 * a, 1e3 * b, b / a)


def solvers():
    """Each gets the loosest tolerance that brings it within 0.02 sigma of the minimiser."""
    image = noisy_image(512, 512)
    exact = ftv.denoise(image, weight=WEIGHT, tol=1e-5)
    each = {name: name for name in ("split-bregman", "forward-backward", "nesterov", "fista")}
    each["split-bregman, cg"] = ftv.SplitBregman(u_step="cg")
    runs = {}
    for name, solver in each.items():
        for tol in np.geomspace(1, 1e-4, 25):
            runs[name] = partial(
                ftv.solve, image, weight=WEIGHT, solver=solver, tol=tol, noise=SIGMA
            )
            if rms(runs[name]().image, exact) < 0.02 * SIGMA:
                break
    times = medians(*runs.values(), repeats=5)
    line("solver", "iterations", "error (sigma RMS)", "ms", "ratio")
    for (name, run), seconds in zip(runs.items(), times, strict=True):
        result = run()
        line(
            name,
            result.iterations,
            f"{rms(result.image, exact) / SIGMA:.3f}",
            1e3 * seconds,
            seconds / times[0],
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in (plain, automatic, earlier, seams, scaling, solvers):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"\n{part.__name__}")
            part()
