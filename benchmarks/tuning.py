"""Try each tuned number a third lower and half higher. A gain in a row asks for a new value.

python benchmarks/tuning.py ramp      Split Bregman's penalties: the distance from the minimiser
python benchmarks/tuning.py model     the automatic model, the Wiener stage and the stabiliser
python benchmarks/tuning.py search    the prediction, the lines and the walk
python benchmarks/tuning.py stripes   the slow part of column offsets
python benchmarks/tuning.py noise     the fit of the noise, and the check of the result
"""

import sys
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import cases
import numpy as np
from cases import Draw
from common import SIGMA, line, noisy_image, rms, run

import napari_fractional_tv as ftv
from napari_fractional_tv.automatic import check, directions, doubts, mix, search, start
from napari_fractional_tv.defects import slow_offsets
from napari_fractional_tv.engine.solvers import schedule
from napari_fractional_tv.noise import (
    curve,
    estimate,
    fit,
    mixture,
    selection,
    spectrum,
    stabilise,
    texture,
    unevenness,
)
from napari_fractional_tv.restore import adaptive
from napari_fractional_tv.restore.stages import wiener

MODULES = [module for name, module in sys.modules.items() if name.startswith(ftv.__name__)]
DRAWS = [Draw(k, light, 1, scene) for k, scene in enumerate(cases.SCENES) for light in (0.5, 4)]


def vary(modules, measure, *columns):
    """Print how the means of `measure` change with each public number of the modules."""
    line("number", "value", *columns)
    line("as it is", "", *(base := measure()))
    numbers = {
        name: value
        for module in modules
        for name, value in vars(module).items()
        if name.isupper() and name[0] != "_" and isinstance(value, float)
    }
    for name, value in numbers.items():
        for factor in (0.67, 1.5):
            new = 1 + (value - 1) * factor if name.endswith(("STEP", "ALPHA")) else value * factor
            with replaced(name, value, new):
                line(name, f"{new:.3g}", *(f"{change:+.3f}" for change in measure() - base))


def replaced(name, old, new):
    """Replace a number in every module that has it, and among the candidates named after it."""
    stack = ExitStack()
    for module in MODULES:
        if vars(module).get(name) == old:
            stack.enter_context(patch.object(module, name, new))
        if old in (several := vars(module).get(f"{name}S", ())):
            moved = tuple(new if one == old else one for one in several)
            stack.enter_context(patch.object(module, f"{name}S", moved))
    for cached in (adaptive.adaptation, wiener.noise_in_waves, spectrum._differences):
        cached.cache_clear()
        stack.callback(cached.cache_clear)
    return stack


def quality(*kinds):
    drawn = [cases.CASES[kind](draw) for kind in kinds for draw in DRAWS]

    def measure():
        results = [(ftv.solve(image, **keywords), truth) for image, truth, keywords in drawn]
        return np.mean([(cases.psnr(r.image, truth), bool(r.notes)) for r, truth in results], 0)

    return measure, "PSNR (dB)", "share with a note"


def ramp():
    jobs = [(noisy_image(160, 160), {"weight": k * SIGMA}) for k in (0.4, 0.8, 2)]
    jobs += [(noisy_image(16, 48, 48), {"weight": 0.8 * SIGMA})]
    for image in (noisy_image(160, 160), noisy_image(16, 48, 48)):
        jobs += [(image, ftv.solve(image, blur=b, refine=False).settings) for b in (0, 0.7, 1.5)]
    exact = [ftv.denoise(image, **{**settings, "tol": 1e-4}) for image, settings in jobs]

    def measure():
        results = [ftv.solve(image, **settings) for image, settings in jobs]
        rows = [
            (100 * rms(r.image, x) / SIGMA, r.iterations)
            for r, x in zip(results, exact, strict=True)
        ]
        return np.mean(rows, axis=0)

    vary([schedule], measure, "distance (% of sigma)", "iterations")


def model():
    vary([adaptive, wiener, stabilise], *quality("plain", "photon_counting", "upsampled_cubic"))


def walk():
    vary([start, directions, search, mix], *quality("plain", "emccd", "upsampled_cubic"))


def stripes():
    vary([slow_offsets], *quality("column_stripes"))


def noise():
    vary(
        [estimate, selection, texture, unevenness, fit, mixture, curve, spectrum, check, doubts],
        *quality("plain", "jpeg", "upsampled_cubic"),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(__doc__, ramp, model, stripes, noise, search=walk)
