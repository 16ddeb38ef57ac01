"""Denoises the image of a component, such as the mean of many frames, with the spatial model.

Such an image shows finer detail than a frame, and its noise is all but Gaussian, so the choice that
was made for the frames does not suit it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn
from scipy.special import ndtri

from ...defects.nodata import fill_gaps
from ...noise.filters import gaussian_response, grain
from ...noise.model import noise_probe
from ...support.regions import Array
from ...support.work import Work
from ..adaptive import AdaptiveVariation
from ..batch import batch_of
from ..stages.wiener import Wiener
from .estimates import PROBE_STEP, best_shares
from .safeguards import Safeguards
from .spectrum import noise_at


class Candidate(NamedTuple):
    """A setting of the spatial model."""

    #: The optics' blur, as a part of the width of the best Gaussian filter.
    relative_blur: float
    weight: float


#: The first suits most images. A search mixes in one for sharp and one for smooth places.
CANDIDATES = (Candidate(0.55, 0.3), Candidate(0.0, 0.5), Candidate(1.4, 0.3))
#: The order of the derivative. A clean image has edges to keep, so it is near 1.
ALPHA = 1.15
#: The candidates' shares are found on a grid of this step, in pixels. One image needs a wide one.
SHARES_STEP = 32
#: The widths among which the best Gaussian filter is sought, in pixels.
GAUSSIAN_WIDTHS = np.geomspace(0.3, 6, 14)

#: Two bands of frequencies, as fractions of Nyquist's: the fine ones, and the spectrum's corner.
FINE_BAND, CORNER_FROM = (0.65, 0.9), 1.0
#: The power in the corner must exceed the noise's by this many standard errors.
EXCESS_SIGMAS = 4
#: A spectrum is flat if the fine band has at most this many times the excess of the corner.
MAX_FINE_TO_CORNER = 2.0
#: A corner with fewer frequencies tells nothing.
MIN_CORNER_SIZE = 100
#: If the noise has less of its power in the corner, the image was filtered, and offsets with it.
MIN_CORNER_NOISE = 0.3
#: `grain` mostly sees about this many of the highest frequencies along each axis.
GRAIN_FREQUENCIES = 8


def denoised_image(
    image: Array,
    level: Array,
    model: AdaptiveVariation,
    strength: float,
    search: bool,
    safeguards: Safeguards,
) -> Work[Array]:
    """Denoise a component's image ``(Z, Y, X)``, whose noise has a deviation of `level`.

    Its blur follows from its spectrum, and a `search` mixes in other blurs.
    """
    image, level = image[None, None], level[None, None]  # a batch of one tile of one frame
    fill_gaps(image)
    variance = np.mean(level**2)
    power = _spectrum(image) / variance
    height, width = power.shape
    noise_power = noise_at(
        model.encoding.noise, np.arange(height) / height, np.arange(width) / width
    )

    offsets = _variance_of_offsets(image / level, power, noise_power)
    level = np.sqrt(level**2 + offsets * variance)
    best_width = _best_gaussian_width(power / (1 + offsets), noise_power)
    models = [_model_for(candidate, best_width, model, strength) for candidate in CANDIDATES]
    if search:
        result = yield from _best_mix(image, level, models)
    else:
        result = yield from _solved(image, level, models[0])
    return safeguards.after_component(image, result, level)[0, 0]


def _model_for(
    candidate: Candidate, best_width: float, model: AdaptiveVariation, strength: float
) -> AdaptiveVariation:
    blur = round(candidate.relative_blur * best_width, 1)  # so that cached filters are used again
    z_blur = model.blurs[-3] * min(1, blur / (model.blur or 1))
    help_of_planes = 1 + model.couplings[-3]
    return replace(
        model,
        couplings=model.couplings[-4:],
        alpha=ALPHA,
        weight=candidate.weight * (strength / help_of_planes),
        blurs=(0.0, z_blur, blur, blur),
        bounds=None,
    )


def _solved(images: Array, level: Array, model: AdaptiveVariation) -> Work[Array]:
    batch = replace(batch_of(images), values=images, level=np.broadcast_to(level, images.shape))
    yield from model(batch)
    Wiener(model.encoding.noise, model.blur).after(batch)
    return batch.estimate


def _best_mix(image: Array, level: Array, models: list[AdaptiveVariation]) -> Work[Array]:
    """Return the mix of the models' results that has the least estimated error at each place."""
    encoding = models[0].encoding
    probe = level * noise_probe(image.shape, encoding.noise) / np.float32(encoding.amplitude)
    pair = np.concatenate([image, image + PROBE_STEP * probe])

    results, residuals, freedoms = [], [], []
    for model in models:
        result, probed_result = yield from _solved(pair, level, model)
        response = (probed_result - result) / PROBE_STEP
        results.append(result[0])
        residuals.append(((image - result) / level)[0, 0])
        freedoms.append(np.sum(probe * response / level**2, axis=(0, 1, 2)))
    shares = best_shares(residuals, np.stack(freedoms), SHARES_STEP)
    return np.einsum("kyx,kzyx->zyx", shares, np.stack(results))[None, None]


def _spectrum(image: Array) -> Array:
    """Return the mean power of the planes at each cosine frequency."""
    coefficients = dctn(image - image.mean(), axes=(-2, -1), norm="ortho")
    return np.square(coefficients).mean(axis=(0, 1, 2))


def _variance_of_offsets(scaled_image: Array, power: Array, noise_power: Array) -> float:
    """Return the variance of the pixels' own offsets, which no averaging removes.

    A few sharp spots have a flat spectrum too, but they leave most pixels as they are.
    """
    flat_excess = _flat_excess(power, noise_power)
    if not flat_excess:
        return 0.0
    robust_deviation = np.median(np.abs(grain(scaled_image))) / ndtri(0.75)
    noise_in_grain = noise_power[-GRAIN_FREQUENCIES:, -GRAIN_FREQUENCIES:].mean()
    excess_of_most_pixels = robust_deviation**2 - noise_in_grain
    return float(np.clip(excess_of_most_pixels, 0, flat_excess))


def _flat_excess(power: Array, noise_power: Array) -> float:
    """Return the power beyond the noise's, if it is flat at the finest frequencies.

    A specimen's power falls there.
    """
    height, width = power.shape
    radius = np.hypot.outer(np.arange(height) / height, np.arange(width) / width)
    fine = (FINE_BAND[0] < radius) & (radius < FINE_BAND[1])
    corner = radius > CORNER_FROM
    if corner.sum() < MIN_CORNER_SIZE or noise_power[corner].mean() < MIN_CORNER_NOISE:
        return 0.0

    excess = power - noise_power
    corner_excess = float(excess[corner].mean())
    standard_error = np.sqrt(2 / corner.sum())
    is_significant = corner_excess > EXCESS_SIGMAS * standard_error
    is_flat = excess[fine].mean() < MAX_FINE_TO_CORNER * corner_excess
    return corner_excess if is_significant and is_flat else 0.0


def _best_gaussian_width(power: Array, noise_power: Array) -> float:
    """Return the width of the Gaussian filter with the least estimated error."""
    height, width = power.shape
    down = gaussian_response(height, GAUSSIAN_WIDTHS[:, None])
    across = gaussian_response(width, GAUSSIAN_WIDTHS[:, None])
    result_power = np.sum((down**2 @ power) * across**2, axis=1)
    overlap_with_truth = np.sum((down @ (power - noise_power)) * across, axis=1)
    risks = result_power - 2 * overlap_with_truth
    return float(GAUSSIAN_WIDTHS[risks.argmin()])
