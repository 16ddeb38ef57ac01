"""The functions that scripts call."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..execution.region import frames, lifting_of
from ..inputs.arrays import check_fits
from ..inputs.settings import Settings, from_keywords
from ..inputs.source import check_image
from ..noise.model import NoiseModel
from ..support.regions import Array, whole
from ..support.work import Work, finish
from ..tiling.patch import Patch
from .execute import Result, denoise_work, one_or_all
from .plan import channel_noise, make_plan


def denoise(image: Any, **settings: Any) -> Any:
    """Denoise an image or a stack by total fractional-order variation.

    It minimises ``1/2 sum (u - image)**2 + weight * sum |D u|``, where D is a derivative of
    order alpha. By default the noise is measured and all else is chosen from the data.

    Parameters
    ----------
    image
        Integers or floats with any number of axes: NumPy, xarray, dask or zarr. It is not
        changed. NaN and infinite pixels stay as they are.
    **settings
        The fields of `Settings`. Most users need only `strength` and `axes`.

    Returns
    -------
    array
        Of the image's shape and in its units. A dask array if the image is lazy.

    Warns
    -----
    UserWarning
        For each of the notes that `solve` would give.
    """
    result = finish(denoise_work(image, from_keywords(settings), with_noise=False))
    for note in result.notes:
        warnings.warn(note, stacklevel=2)
    return result.image


def solve(image: Any, **settings: Any) -> Result:
    """Do what `denoise` does, and report the choices, the noise and the convergence too."""
    return finish(denoise_work(image, from_keywords(settings)))


def estimate_noise(image: Any, *, axes: str | None = None) -> NoiseModel | tuple[NoiseModel, ...]:
    """Measure the gain, dark level, read noise and spatial correlation of an image's noise.

    Parameters
    ----------
    image
        As for `denoise`. A large one is sampled.
    axes
        As for `denoise`.

    Returns
    -------
    NoiseModel
        Or a tuple with one for each channel, if there are several.
    """
    settings = Settings(axes=axes)
    return one_or_all(finish(channel_noise(check_image(image, settings), settings)))


def boundary_lifting(image: Any, **settings: Any) -> Array:
    """Return the lifting e1 + e2: the image's denoised borders, interpolated across it.

    It takes the keywords of `denoise`, and gives the lifting that ``boundary="dirichlet"`` uses
    with them. `alpha`, `edge_weight` and `derivative` are those that matter. A numeric
    `edge_weight` alone means the plain model, on the image as given.
    """
    given = from_keywords(settings)
    if "weight" not in settings and given.edge_weight != "auto" and not given.choices:
        given = replace(given, weight=given.edge_weight or 1.0)
    return finish(lifting_work(image, given))


def lifting_work(image: Any, settings: Settings) -> Work[Array]:
    """The cancellable form of `boundary_lifting`."""
    source = check_image(image, settings)
    plan = yield from make_plan(source, settings, with_noise=False)
    array, layout = source.array, plan.layout
    dtype = plan.dtype if plan.dtype.kind == "f" else np.dtype(np.float32)
    check_fits(array.shape, dtype)
    out = np.empty(array.shape, dtype)
    for channel, model in plan.models.items():
        view, target = np.asarray(layout.view(array, channel)), layout.view(out, channel)
        region = whole(view.shape)
        if channel not in layout.channels() or not any(model.couplings):
            target[...] = view
            continue
        for frame in frames(region, view.shape, model):
            job = lifting_of(Patch(view, region), frame, view.shape, model, settings.workers)
            target[frame] = model.decode((yield from job).at(frame))
    return out
