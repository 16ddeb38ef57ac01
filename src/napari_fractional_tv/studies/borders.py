"""Treated against non-treated borders, on any image."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engine.metrics import psnr
from ..inputs.settings import Settings
from ..pipeline.api import lifting_work
from ..pipeline.plan import channel_noise
from ..support.regions import Array
from ..support.work import Work, silently, stage
from .scores import denoised, error_estimate, study_input


@dataclass(frozen=True)
class Borders:
    """The parts of the boundary regularization, and what it is worth."""

    lifting: Array
    remainder: Array
    #: By name: the image and its score.
    restored: dict[str, tuple[Array, float]]
    #: "psnr", or without a reference "risk": the estimated RMS error.
    measure: str


def comparing_borders(
    image: Any, reference: Any, settings: Settings, weight: float, edge_weight: float
) -> Work[Borders]:
    """Solve with zeros outside and with the lifting. Weights are in deviations of the noise."""
    source, reference = study_input(image, reference, settings)
    image, layout = source.array, source.layout
    (noise,) = yield from silently(channel_noise(source, settings))
    sigma = noise.typical(image)
    if not sigma:
        raise ValueError("No noise was found in this image. Use Add noise on it first.")
    settings = replace(settings, weight=weight * sigma, edge_weight=edge_weight * sigma)
    lifting = yield from stage(lifting_work(image, settings), 0, 0.1)
    restored = {}
    for name, boundary, end in (("non-treated", "zero", 0.5), ("treated", "dirichlet", 0.9)):
        run = partial(denoised, replace(settings, boundary=boundary))
        result = yield from stage(run(image), end - 0.4, end)
        if reference is None:
            score = yield from error_estimate(image, layout, noise)(run)
        else:
            score = psnr(result, reference)
        restored[name] = (result, score)
    remainder = np.subtract(image, lifting, dtype=lifting.dtype)
    return Borders(lifting, remainder, restored, "risk" if reference is None else "psnr")
