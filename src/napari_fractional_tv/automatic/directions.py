"""The lines along which the search moves. Each follows the valley of the risk.

``benchmarks/tuning.py search`` tries each number anew.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, floor, log

import numpy as np

from ..inputs.settings import Choice, Settings
from .start import ALPHA, BLUR_SHARE, CROWDING, Start, visible

#: The lightest and the heaviest weight, in deviations of the noise.
WEIGHTS = (0.005, 12.0)
#: From one candidate to the next: factors on the weight and on a coupling.
WEIGHT_STEP, COUPLING_STEP = 1.6, 1.8
#: The candidates for the blur, as parts of the best Gaussian's width, and for the order.
BLUR_SHARES = (0.0, 0.3, BLUR_SHARE, 0.8, 1.05)
ALPHAS = (1.0, ALPHA, 1.5, 1.9)
#: The best weight falls as 1 / (1 + this times the squared share of the blur), for both smooth.
BLUR_RELIEF = 1.8
#: With fewer photons a pixel, the estimate flatters a model that is sharp enough to follow one.
FEW_PHOTONS = 1.0
#: An image is dim if its best Gaussian filter is wider than this, in pixels.
DIM_WIDTH = 1.8
#: The estimate is noisy, so a step away from a predicted value must lower the risk by this part.
PRICE = 0.01
#: The order is the last to be searched, so nothing else has to make up for a wrong step.
ORDER_PRICE = 0.005
#: Along the blur, by this many times as much if the noise's spectrum had to be measured too.
SPECTRUM_DOUBT = 3
#: A picture has edges if its best blur is under this part of the best Gaussian's width.
SHARP_SHARE = 0.42
#: The steps along the coupling: at the lowest, the planes are not coupled at all.
UNCOUPLED_STEP, HIGHEST_COUPLING_STEP = -3, 2


@dataclass(frozen=True)
class Line:
    """Choices that differ in one parameter, at steps from `low` to `high`. The present one is 0."""

    at: Callable[[float], Choice]
    low: int
    high: int
    price: float
    #: Whether there are choices between the steps.
    smooth: bool = True


def open_lines(start: Start, settings: Settings) -> Iterator[Callable[[Choice], Line]]:
    """Yield, for each open parameter, the function that lays its line through a choice."""
    if settings.z_coupling == "auto" and start.choice.z_coupling:
        yield _couplings
    if settings.blur == "auto" and start.choice.blur:
        yield partial(_blurs, flatters_sharp_models(start))
    if settings.alpha == "auto":
        yield partial(_orders, start.width)


def flatters_sharp_models(start: Start) -> bool:
    """Tell whether the risk estimate would count the lone photons of a sharp model as signal.

    Uneven noise may not show how few its photons are. Heavy smoothing then tells that they are few.
    """
    is_dim_and_uneven = start.choice.noise.uneven and start.width > DIM_WIDTH
    return start.risk.photons < FEW_PHOTONS or is_dim_and_uneven


def weights(best: Choice) -> Line:
    """Return the line along the weight."""
    lightest, heaviest = WEIGHTS
    low = floor(log(lightest / best.weight, WEIGHT_STEP))
    high = ceil(log(heaviest / best.weight, WEIGHT_STEP))

    def at(k: float) -> Choice:
        return replace(best, weight=best.weight * WEIGHT_STEP**k)

    return Line(at, min(0, low), max(0, high), price=0.0)


def _couplings(best: Choice) -> Line:
    """Return the line along the coupling. The weight gives way as more neighbours pull."""

    def at(k: float) -> Choice:
        factor = COUPLING_STEP**k if k > UNCOUPLED_STEP else 0.0
        coupling = best.z_coupling * factor
        weight = best.weight * (1 + CROWDING * best.z_coupling) / (1 + CROWDING * coupling)
        z_blur = best.z_blur * factor**0.5
        return replace(best, z_coupling=coupling, weight=weight, z_blur=z_blur)

    return Line(at, UNCOUPLED_STEP, HIGHEST_COUPLING_STEP, PRICE)


def _blurs(few_photons: bool, best: Choice) -> Line:
    """Return the line along the blur. Among few photons it leads to wider blurs only."""
    price = PRICE * (1 if best.noise.spectrum is None else SPECTRUM_DOUBT)
    here = BLUR_SHARES.index(BLUR_SHARE)
    blur = best.blur or 0.0

    def at(k: float) -> Choice:
        share = float(np.interp(here + k, range(len(BLUR_SHARES)), BLUR_SHARES))
        weight = best.weight * (1 + BLUR_RELIEF * BLUR_SHARE**2) / (1 + BLUR_RELIEF * share**2)
        scale = share / BLUR_SHARE
        return replace(best, blur=visible(scale * blur), z_blur=scale * best.z_blur, weight=weight)

    return Line(at, 0 if few_photons else -here, len(BLUR_SHARES) - 1 - here, price)


def _orders(width: float, best: Choice) -> Line:
    """A picture that wants little blur has edges, and may do better with the lowest order.

    One that wants much is smooth, and may do better with higher ones. They win by sparing slow
    detail, which is just where a measured spectrum is least known.
    """
    here = ALPHAS.index(ALPHA)
    low = high = 0
    if (best.blur or 0) < SHARP_SHARE * width:
        low = -here
    elif best.noise.spectrum is None:
        high = len(ALPHAS) - 1 - here

    def at(k: float) -> Choice:
        return replace(best, alpha=ALPHAS[here + round(k)])

    return Line(at, low, high, ORDER_PRICE, smooth=False)
