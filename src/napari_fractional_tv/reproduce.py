"""Writes the paper's experiments to a folder: what `fractional-tv reproduce` runs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .files.tables import write_csv
from .formats.atomic import atomically
from .formats.dispatch import read
from .formats.series import FileError
from .studies.paper import EXPERIMENTS, subjects
from .support.regions import Array
from .support.work import Work, stage


def _stand_in(path: Path) -> Array:
    """Return a file's picture in grey, scaled to [0, 1]."""
    try:
        series = read(path)[0]
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
    image = series.data
    if "S" in series.axes:
        colours = np.moveaxis(image, series.axes.index("S"), 0)
        image = colours[: 3 if len(colours) > 2 else 1].mean(axis=0)
    image = image.squeeze()
    if image.ndim != 2 or min(image.shape) < 8:
        raise FileError(
            f"{path} has shape {image.shape}. A stand-in is one plane of 8 x 8 or more."
        )
    image = np.asarray(image, np.float64)
    if not 0 < np.ptp(image) < np.inf:
        raise FileError(f"{path} is blank, or has pixels that are not finite. Choose another.")
    return (image - image.min()) / np.ptp(image)


def reproducing(paths: Sequence[Path], folder: Path, quick: bool, overwrite: bool) -> Work[Path]:
    """Write a CSV table for each experiment, and its figures as PNG."""
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise FileError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
    stems = [path.stem for path in paths]
    natural = {
        path.stem if stems.count(path.stem) == 1 else str(path): _stand_in(path) for path in paths
    }
    images = subjects(natural, quick)
    marks = (0, 0.01, 0.1, 0.6, 1)
    for k, experiment in enumerate(EXPERIMENTS):
        done = yield from stage(experiment(images, quick), marks[k], marks[k + 1])
        write_csv(folder / f"{experiment.__name__}.csv", list(done.rows[0]), done.rows)
        for name, figure in done.figures.items():
            with atomically(folder / f"{name}.png", overwrite=True) as partial:
                figure.savefig(partial, format="png", dpi=110)
    return folder
