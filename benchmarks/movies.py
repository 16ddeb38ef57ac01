"""What the other frames of a movie buy, and what they cost.

python benchmarks/movies.py scores DATA   PSNR frame by frame and across frames, and flashes kept
python benchmarks/movies.py activity      how much of the cells' activity is kept, beside Gaussians
python benchmarks/movies.py speed         time against frame by frame, and against bm4d if installed
python benchmarks/movies.py memory        peak memory at a number of frames, and at ten times that
python benchmarks/movies.py picture FILE  the figure of docs/movies.md
"""

import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import dask.array as da
import movie_scenes as scenes
import numpy as np
import tifffile
from cases import camera, psnr
from common import line, medians, run
from matplotlib.figure import Figure
from memory import fresh, peak
from scipy.ndimage import gaussian_filter

import napari_fractional_tv as ftv

ALONE, TOGETHER = (partial(ftv.denoise, axes="TYX", t_coupling=way) for way in (0, "auto"))


def scores(data):
    line("movie", "raw", "frame by frame", "across frames")
    made = {name: [make()] for name, make in scenes.CASES.items()}
    made |= {"crawling_cells": [scenes.crawling_cells(data)], "repeats": scenes.repeats(data)}
    for name, pairs in made.items():
        each = [[psnr(x, truth) for x in (z, ALONE(z), TOGETHER(z))] for z, truth in pairs]
        line(name, *np.mean(each, axis=0))
    line("flashes, five seeds", "least kept", "most a frame early")
    for name, denoise in (("frame by frame", ALONE), ("across frames", TOGETHER)):
        movies = map(scenes.events, range(9, 14))
        kept, early = np.stack([scenes.events_kept(denoise(z), *rest) for z, *rest in movies], 1)
        line(name, kept.min(axis=0).round(2), early.max(axis=0).round(2))
    line(
        "calcium, photons a pixel", "error round an onset: alone", "across frames", "with keep_flux"
    )
    ways = ALONE, TOGETHER, partial(TOGETHER, keep_flux=True)
    for light in (0.5, 1.5, 5, 15):
        rng = np.random.default_rng(11)
        z, truth = camera(light * scenes.neurons(rng, 128, 96, 8, 0.015, 1.5), rng, read=1)
        line(light, *(scenes.onsets_kept(way(z), truth).round(2) for way in ways))


def activity(seeds=6):
    ways = {
        "across frames": TOGETHER,
        "with keep_flux": partial(TOGETHER, keep_flux=True),
        "Gaussian of 1.5 pixels": lambda movie: gaussian_filter(1.0 * movie, (0, 1.5, 1.5)),
        "and of 2 frames": lambda movie: gaussian_filter(1.0 * movie, (2, 1.5, 1.5)),
    }
    line("kept, trace error, PSNR", *ways)
    for name, (photons, courses) in scenes.ACTIVITY.items():
        figures = np.zeros((int(seeds), len(ways), 3))
        for seed, rows in enumerate(figures):
            rng = np.random.default_rng(seed)
            noisy, truth, masks = scenes.active_cells(rng, photons, courses(rng))
            for row, denoise in zip(rows, ways.values(), strict=True):
                image = denoise(noisy)
                row[:] = *scenes.activity_kept(image, noisy, truth, masks), psnr(image, truth)
        line(name, *figures.mean(axis=0).round(2))


def calcium(frames, side):
    rng = np.random.default_rng(0)
    return camera(1.5 * scenes.neurons(rng, frames, side, 8, 0.015, 1.5), rng, read=1)[0]


def speed():
    line("movie", "frame by frame (s)", "across frames (s)", "ratio")
    movies = {name: make()[0] for name, make in scenes.CASES.items()}
    for name, movie in (movies | {"calcium, 288 x 256 x 256": calcium(288, 256)}).items():
        alone, together = medians(partial(ALONE, movie), partial(TOGETHER, movie), repeats=3)
        line(name, alone, together, together / alone)
    try:
        from bm4d import bm4d  # a peer to measure against, never a dependency
    except ImportError:
        return
    movie, truth = scenes.vesicles()
    (ours,), started = medians(partial(TOGETHER, movie), repeats=3), perf_counter()
    # It gets the true noise: a gain of 2, an offset of 100 and a read noise of 3.
    values = bm4d(2 * np.sqrt(np.maximum((movie - 100.0) / 2 + 3 / 8 + 9 / 4, 0)), 1.0)
    theirs = perf_counter() - started
    line("bm4d on vesicles", "its PSNR", psnr(2 * (values**2 / 4 - 1 / 8 - 9 / 4) + 100, truth))
    line("its time over ours", theirs / ours)


def with_dask(path):
    movie = da.from_zarr(tifffile.imread(path, aszarr=True))
    TOGETHER(movie).to_zarr(path.with_suffix(".zarr"))
    return peak()


def with_files(path):
    (outcome,) = ftv.denoise_files(path, path.with_name("out.tif"), t_coupling="auto")
    assert outcome.status == "done", outcome.message
    return peak()


def memory(frames=1100):
    line("frames of 256 x 256", "peak with to_zarr (MB)", "peak with denoise_files (MB)")
    movie = calcium(100, 256)
    for n in (int(frames), 10 * int(frames)):
        with tempfile.TemporaryDirectory() as folder:
            path, planes = Path(folder) / "movie.tif", (movie[k % 100] for k in range(n))
            options = {"shape": (n, 256, 256), "dtype": movie.dtype, "metadata": {"axes": "TYX"}}
            tifffile.imwrite(path, planes, **options)
            line(n, round(fresh(with_dask, path)), round(fresh(with_files, path)))


def picture(path):
    noisy, truth = scenes.calcium()
    movies = {"raw": noisy, "frame by frame": ALONE(noisy), "across frames": TOGETHER(noisy)}
    y, x = np.unravel_index(truth.std(axis=0).argmax(), truth.shape[1:])
    t, figure = truth[:, y, x].argmax(), Figure((9, 4.4), layout="constrained")
    axes = figure.subplot_mosaic([[*movies, "truth"], ["trace"] * 4], height_ratios=(1.2, 1))
    for name, movie in (movies | {"truth": truth}).items():
        axes[name].imshow(movie[t], cmap="gray", vmin=truth.min(), vmax=0.97 * truth[t].max())
        axes[name].plot(x, y, "+", color="orange")
        axes[name].set(title=name, xticks=[], yticks=[])
    for name, colour in zip(movies, ("0.8", "tab:blue", "tab:orange"), strict=True):
        axes["trace"].plot(movies[name][:, y, x], color=colour, linewidth=1, label=name)
    axes["trace"].plot(truth[:, y, x], "k--", linewidth=0.7, label="truth")
    axes["trace"].set(xlabel="frame", ylabel="intensity at +", xlim=(0, len(truth)))
    axes["trace"].legend(ncols=4, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 1.22))
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    run(__doc__, scores, activity, speed, memory, picture)
