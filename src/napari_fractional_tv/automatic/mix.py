"""The best parts of the Wiener stage and of the Gaussian filter, and the correction of the mean.

The result is a mix of four images: the minimiser, the minimiser after each half of the Wiener
stage, and the Gaussian filter. So the risk is a paraboloid in the parts, and needs no more solves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..noise.model import NoiseModel, is_white
from ..restore.model import Model
from ..restore.stages.blend import Blend
from ..restore.stages.wiener import USUAL, Wiener
from ..support.regions import Array
from ..support.work import Work, at_once
from ..tiling.threads import in_parallel
from .probe import ProbedCrops
from .risk import Solved

#: A stage is used only if it lowers the error by this part: it takes time.
WORTH = 0.004
#: The Gaussian passes much noise, so it must earn more if a spectrum or a level had to be measured.
WORTH_IF_UNSURE = 0.06
#: The estimate is noisy, so a step of 1 away from the Wiener stage's usual parts must lower the
#: error by this much more.
PULL = 0.04
#: Risks under this are within the estimate's own error, and count as this when a price is set.
LEAST_RISK = 0.03
#: The bias term is scaled by at most this. More would mean that something else has lost the light.
MOST_CORRECTION = 4
#: Every combination that is tried: of giving back, of dropping, and of the Gaussian.
_CANDIDATES = np.round(np.mgrid[0:1.2:13j, 0:1:11j, 0:0.9:10j].reshape(3, -1), 1)


@dataclass(frozen=True)
class Mix:
    """The values for the fields of a `Choice` that have these names."""

    refine: tuple[float, float]
    blend: float
    correction: float


@dataclass(frozen=True)
class _Sums:
    """Weighted sums over crops, with an entry for each of the four images."""

    #: Of the products of their residuals, of their responses to the probe, and of their residuals.
    products: Array
    responses: Array
    lost_light: Array
    #: Of the inverse transform's bias term.
    bias: float

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.products + other.products,
            self.responses + other.responses,
            self.lost_light + other.lost_light,
            self.bias + other.bias,
        )


def best_mix(
    model: Model, crops: ProbedCrops, solved: Sequence[Solved], workers: int | None
) -> Work[Mix]:
    """Return the best parts for those of the two stages that `model` has."""
    first, *others = yield from in_parallel(
        (at_once(_sums, model, crops, one) for one in solved), workers
    )
    sums = sum(others, first)

    give_back, drop, blend = _CANDIDATES
    if not model.stage(Wiener):
        give_back, drop = 0 * give_back, 0 * drop
    if not model.stage(Blend):
        blend = 0 * blend
    unblended = np.stack([1 - give_back - drop, give_back, drop]) * (1 - blend)
    shares = np.vstack([unblended, blend])

    removed = np.sum(shares * (sums.products @ shares), axis=0)
    risks = removed + 2 * sums.responses @ shares - 1
    prices = _prices(give_back, drop, blend, crops.noise)
    best = np.argmin(risks + max(risks.min(), LEAST_RISK) * prices)

    lost_light = sums.lost_light @ shares[:, best]
    bias = sums.bias * (1 - blend[best])
    correction = np.clip(1 + lost_light / bias, 0, MOST_CORRECTION) if bias > 0 else 1.0
    return Mix((give_back[best], drop[best]), blend[best], float(correction))


def _prices(give_back: Array, drop: Array, blend: Array, noise: NoiseModel) -> Array:
    """Return the part of the risk that each candidate must save to be worth taking."""
    usual_give_back, usual_drop = USUAL
    unusual = (give_back - usual_give_back) ** 2 + (drop - usual_drop) ** 2
    wiener_price = np.where(give_back + drop > 0, WORTH + PULL * unusual, 0)
    noise_is_sure = is_white(noise) and not noise.uneven
    blend_price = np.where(blend > 0, WORTH if noise_is_sure else WORTH_IF_UNSURE, 0)
    return wiener_price + blend_price


def _sums(model: Model, crops: ProbedCrops, solved: Solved) -> _Sums:
    batch, part, encoding = solved.batch, solved.part, model.encoding
    minimiser = encoding.decode(batch.estimate, batch.level)
    images = [minimiser] * 4
    if wiener := model.stage(Wiener):
        halves = wiener.steps(batch, [(1.0, 0.0), (0.0, 1.0)])
        images[1:3] = (encoding.decode(batch.estimate + step, batch.level) for step in halves)
    if blend := model.stage(Blend):
        images[3] = blend.filtered(batch)

    results, perturbed = crops.scaled(np.reshape(images, (4, 2, -1))).swapaxes(0, 1)
    residuals = crops.noisy[part].ravel() - results
    weights = crops.weights[part].ravel()

    unperturbed = batch.estimate[: len(batch.estimate) // 2]
    bias = encoding.stabiliser.bias(unperturbed * encoding.amplitude) / crops.unit
    if crops.level is not None:
        bias = bias * crops.level[part] ** 2
    return _Sums(
        products=(residuals * weights @ residuals.T).astype(np.float64),
        responses=((perturbed - results) @ crops.response_weights[part].ravel()).astype(np.float64),
        lost_light=(residuals @ weights).astype(np.float64),
        bias=float(bias.ravel() @ weights),
    )
