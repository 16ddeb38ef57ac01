"""The four solvers, or the four models, side by side on one image."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Unpack

import numpy as np
from matplotlib.figure import Figure

from ..defects.nodata import fill_gaps
from ..engine.solvers import SOLVERS
from ..inputs.axes import Layout
from ..inputs.settings import Settings, from_keywords, solver_of
from ..inputs.source import Source
from ..noise.model import NoiseModel
from ..pipeline.execute import denoise_work
from ..pipeline.keywords import Keywords, takes_settings
from ..pipeline.plan import make_plan
from ..support.regions import Array, Region
from ..support.work import Work, finish, in_turn, silently, stage
from .baselines import tv_history
from .plots import LIGHT, Colors, convergence_figure, profile_figure
from .scores import error_estimate, scores, study_input
from .tuning import Model, Parameters, contenders, tune_alike

COLUMNS = ("name", "snr", "psnr", "ssim", "iterations", "seconds", "parameters")
#: The sides of the crops on which parameters and borders are tuned.
_NEAR, _WIDE = 96, 256
#: The shares of a comparison's time that have usually passed after each of its steps.
_CHOSEN, _RUN_AS_GIVEN, _TUNED = 0.03, 0.05, 0.85


@dataclass(frozen=True, eq=False)
class Run:
    """One solver's or model's result."""

    name: str
    image: Array
    iterations: int
    seconds: float
    history: Array
    parameters: str


@dataclass(frozen=True, eq=False)
class Comparison:
    """Several runs on one image."""

    runs: tuple[Run, ...]
    noisy: Array
    reference: Array | None
    #: A row per run. SNR, PSNR and SSIM are None without a reference.
    table: list[dict[str, Any]]

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the table."""
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, COLUMNS)
            writer.writeheader()
            writer.writerows(self.table)

    def plot_convergence(self, colors: Colors = LIGHT) -> Figure:
        """Return the convergence curves. `colors` are the background and the text."""
        return convergence_figure({run.name: run.history for run in self.runs}, colors)

    def plot_profiles(self, line: Sequence[Sequence[float]], colors: Colors = LIGHT) -> Figure:
        """Return intensity and error profiles along a line through (row, column) points."""
        if self.noisy.ndim != 2 or np.ndim(line) != 2 or len(line) < 2 or len(line[0]) != 2:
            raise ValueError("Profiles need a 2-D image and two or more (row, column) points.")
        images = {run.name: run.image for run in self.runs}
        return profile_figure(images, self.noisy, self.reference, line, colors)


@takes_settings
def compare_solvers(image: Any, reference: Any = None, **settings: Unpack[Keywords]) -> Comparison:
    """Run the four solvers of [1]_ with the same settings and automatic choices.

    Parameters
    ----------
    image
        One channel, which must fit in memory.
    reference
        A clean image of the same shape. Without one, SNR, PSNR and SSIM are None.
    **settings
        The fields of `Settings`.

    Returns
    -------
    Comparison
        Its ``runs`` hold each image and history, and its ``table`` a row of scores for each. It
        has ``save_csv(path)``, ``plot_convergence()`` and ``plot_profiles(points)``.

    References
    ----------
    .. [1] J. Zhang and K. Chen, "A total fractional-order variation model for image restoration
       with nonhomogeneous boundary conditions and its numerical solution", SIAM J. Imaging
       Sci. 8(4), 2015. doi:10.1137/14097121X

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from skimage import data
    >>> clean = data.camera()[100:116, 200:216]
    >>> noisy = ftv.add_noise(clean, sigma=20, seed=0)
    >>> [row["name"] for row in ftv.compare_solvers(noisy, clean, weight=15).table]
    ['split-bregman', 'forward-backward', 'nesterov', 'fista']
    """
    return finish(comparing_solvers(image, reference, from_keywords(settings)))


@takes_settings
def compare_models(image: Any, reference: Any = None, **settings: Unpack[Keywords]) -> Comparison:
    """Run fractional TV and its rivals in [1]_: TV, TGV and mean curvature.

    All four are tuned alike: their parameters on the busiest 96 x 96 crop, and on up to 256 x 256
    whether the borders are lifted as in [1]_. A fifth run, "Automatic", is what `denoise` gives
    with these settings, and never sees the reference. With a numeric `weight` there is no such
    run, and fractional TV is run as given.

    Parameters
    ----------
    image
        One plane, of 4 x 4 pixels or more.
    reference
        A clean image of the same shape, to score and tune against. Without one the models are
        tuned by Monte-Carlo SURE [2]_, and SNR, PSNR and SSIM are None.
    **settings
        The fields of `Settings`.

    Returns
    -------
    Comparison
        Its ``runs`` hold each image and history, and its ``table`` a row of scores for each. It
        has ``save_csv(path)``, ``plot_convergence()`` and ``plot_profiles(points)``.

    References
    ----------
    .. [1] J. Zhang and K. Chen, "A total fractional-order variation model for image restoration
       with nonhomogeneous boundary conditions and its numerical solution", SIAM J. Imaging
       Sci. 8(4), 2015. doi:10.1137/14097121X
    .. [2] S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE: a black-box optimization of
       regularization parameters for general denoising algorithms", IEEE Trans. Image Process.
       17(9), 2008. doi:10.1109/TIP.2008.2001404

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from skimage import data
    >>> clean = data.camera()[100:108, 200:208]
    >>> noisy = ftv.add_noise(clean, sigma=20, seed=0)
    >>> [row["name"] for row in ftv.compare_models(noisy, clean, noise=20).table]
    ['Fractional TV', 'TV', 'TGV', 'Mean curvature', 'Automatic']
    """
    return finish(comparing_models(image, reference, from_keywords(settings)))


def _comparison(runs: list[Run], noisy: Array, reference: Array | None) -> Comparison:
    table = []
    for run in runs:
        known = vars(run) | ({} if reference is None else scores(run.image, reference))
        table.append({column: known.get(column) for column in COLUMNS})
    return Comparison(tuple(runs), noisy, reference, table)


def _fractional(name: str, image: Array, settings: Settings) -> Work[Run]:
    started = perf_counter()
    result = yield from denoise_work(image, settings)
    chosen = settings.choices[0] if settings.choices else settings
    unit = " sigma" if settings.choices else ""
    words = f"weight={float(chosen.weight) * settings.strength:.3g}{unit}, alpha={chosen.alpha:g}"
    words += "" if result.converged else ", stopped at max_iter"
    return Run(
        name, result.image, result.iterations, perf_counter() - started, result.history, words
    )


def _settled(source: Source, settings: Settings) -> Work[tuple[Settings, NoiseModel]]:
    """Choose and measure once, so that neither counts in a run's time."""
    plan = yield from make_plan(source, settings)
    return replace(plan.settings, noise=plan.noise), plan.noise[0]


def comparing_solvers(image: Any, reference: Any, settings: Settings) -> Work[Comparison]:
    """The cancellable form of `compare_solvers`."""
    source, reference = study_input(image, reference, settings)
    image = source.array
    settings, _ = yield from stage(_settled(source, settings), 0, _CHOSEN)
    works = []
    for name in SOLVERS:
        own = settings if solver_of(settings).name == name else replace(settings, solver=name)
        works.append(_fractional(name, image, own))
    runs = yield from stage(in_turn(works), _CHOSEN, 1)
    return _comparison(runs, image, reference)


def comparing_models(image: Any, reference: Any, settings: Settings) -> Work[Comparison]:
    """The cancellable form of `compare_models`."""
    source, reference = study_input(image, reference, settings)
    image = source.array
    if image.ndim != 2 or min(image.shape) < 4:
        raise ValueError(
            f"Models are compared on one plane of 4 x 4 or more, not on shape {image.shape}."
        )
    settings, noise = yield from stage(_settled(source, settings), 0, _CHOSEN)
    models, blind = contenders(settings), settings.weight == "auto"
    name = "Automatic" if blind else "Fractional TV"
    as_given = yield from stage(_fractional(name, image, settings), _CHOSEN, _RUN_AS_GIVEN)
    models.pop(name, None)
    filled = np.where(np.isfinite(image), image, np.nan).astype(np.float64)
    fill_gaps(filled[None])
    crops = [_busiest(filled, side) for side in (_NEAR, _WIDE)]
    sigma = noise.typical(filled[crops[0]])
    if not sigma:
        raise ValueError("No noise was found, so the models cannot be tuned. Add noise first.")
    centre = filled.mean()

    def run(model: Model, parameters: Parameters, z: Array) -> Work[Array]:
        restored = yield from model(((z - centre) / sigma).astype(np.float32), **parameters)
        return restored.image * sigma + centre

    def error(crop: Region, model: Model, parameters: Parameters) -> Work[float]:
        if reference is None:
            estimate = error_estimate(filled[crop], Layout("YX", filled[crop].shape), noise)
            return (yield from estimate(partial(run, model, parameters)))
        difference = (yield from run(model, parameters, filled[crop])) - reference[crop]
        return float(np.linalg.norm(difference[np.isfinite(difference)]))

    scaled = ((filled - centre) / sigma).astype(np.float32)
    near, wide = (partial(error, crop) for crop in crops)
    tuned = yield from stage(tune_alike(list(models.values()), near, wide), _RUN_AS_GIVEN, _TUNED)

    def final_run(name: str, best: Parameters) -> Work[Run]:
        started = perf_counter()
        restored = yield from models[name].model(scaled, **best)
        seconds, history = perf_counter() - started, restored.history
        if name == "TV":
            job = tv_history(scaled, best["weight"], restored.iterations)
            history = yield from silently(job)
        result = np.where(np.isfinite(image), restored.image * sigma + centre, image)
        words = (
            ", ".join(f"{key}={value:g}" for key, value in best.items()) + f" (sigma={sigma:.3g})"
        )
        return Run(name, result.astype(np.float32), restored.iterations, seconds, history, words)

    works = [final_run(*pair) for pair in zip(models, tuned, strict=True)]
    runs = yield from stage(in_turn(works), _TUNED, 1)
    return _comparison([*runs, as_given] if blind else [as_given, *runs], image, reference)


def _busiest(image: Array, side: int) -> Region:
    rows, columns = (range(0, max(1, n - side + 1), side // 2) for n in image.shape)
    crops = [(slice(y, y + side), slice(x, x + side)) for y in rows for x in columns]
    return max(crops, key=lambda crop: float(image[crop].std()))
