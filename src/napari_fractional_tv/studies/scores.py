"""How good a result is: against a reference, or by the risk estimate without one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from skimage.metrics import structural_similarity

from ..automatic.crops import Crops
from ..automatic.risk import Risk
from ..engine.metrics import psnr, snr
from ..inputs.arrays import check_fits
from ..inputs.axes import Layout
from ..inputs.settings import Settings
from ..inputs.source import Source, check_image
from ..noise.model import NoiseModel, is_noisy
from ..pipeline.execute import denoise_work
from ..support.regions import Array
from ..support.work import Work, silently

Denoiser = Callable[[Array], Work[Array]]


def local_ssim(estimate: Array, truth: Array) -> Array:
    """Return the structural similarity around each pixel, plane by plane over the last two axes.

    It is NaN where either image is not finite, and in planes under 3 pixels across.
    """
    estimate, truth = np.atleast_2d(estimate.astype(np.float64), truth.astype(np.float64))
    known = np.isfinite(estimate) & np.isfinite(truth)
    window = min(7, (min(truth.shape[-2:]) - 1) // 2 * 2 + 1)
    out = np.full(truth.shape, np.nan, np.float32)
    if window < 3 or not known.any():
        return out
    span, fill = np.ptp(truth[known]) or 1.0, truth[known].mean()
    for index in np.ndindex(truth.shape[:-2]):
        pair = (np.where(known[index], image[index], fill) for image in (estimate, truth))
        out[index] = structural_similarity(*pair, win_size=window, data_range=span, full=True)[1]
    return np.where(known, out, np.nan)


def scores(estimate: Array, truth: Array) -> dict[str, float]:
    """Return PSNR, SNR and SSIM. The last two axes must be Y and X."""
    similarity = local_ssim(estimate, truth)
    if min(similarity.shape[-2:]) > 7:  # as scikit-image's mean: whole windows only
        similarity = similarity[..., 3:-3, 3:-3]
    similarity = similarity[np.isfinite(similarity)]
    mean = float(similarity.mean()) if similarity.size else np.nan
    return {"psnr": psnr(estimate, truth), "snr": snr(estimate, truth), "ssim": mean}


def study_input(image: Any, reference: Any, settings: Settings) -> tuple[Source, Array | None]:
    """Check and load the one channel that a study runs on."""
    source = check_image(image, settings)
    array, layout = source.array, source.layout
    if len(list(layout.indices())) > 1:
        raise ValueError(
            f"A study takes one channel, and this image (axes {layout.axes}) has several. "
            "Split them first, or correct the axes."
        )
    check_fits((8, *array.shape), np.dtype(np.float64))
    if reference is not None and np.shape(reference) != array.shape:
        raise ValueError(
            f"The reference has shape {np.shape(reference)} and the image {array.shape}. "
            "Choose a reference of the same field."
        )
    loaded = replace(source, array=np.asarray(array))
    return loaded, None if reference is None else np.asarray(reference)


def denoised(settings: Settings, image: Array) -> Work[Array]:
    """A `Denoiser`, once its settings are bound."""
    result: Array = (yield from denoise_work(image, settings, with_noise=False)).image
    return result


def error_estimate(
    image: Array, layout: Layout, noise: NoiseModel
) -> Callable[[Denoiser], Work[float]]:
    """Return a function that estimates a denoiser's RMS error on `image`, without a reference."""
    if not is_noisy(noise):
        raise ValueError("No noise was found, so there is no risk to estimate. Give a reference.")
    view = layout.view(image, layout.channels()[0])
    crops = view.reshape(-1, *view.shape[-4:]).astype(np.float64)
    with np.errstate(all="ignore"):
        risk = Risk(Crops(crops, np.ones(len(crops))), noise)

    def estimate(denoiser: Denoiser) -> Work[float]:
        def on_crops(values: Array) -> Work[Array]:
            result = yield from denoiser(layout.restore(values.reshape(view.shape)))
            return layout.view(result, layout.channels()[0]).reshape(crops.shape)

        return silently(risk.error_of(on_crops))

    return estimate
