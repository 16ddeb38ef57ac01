"""The functions that scripts call."""

import warnings
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..execution.region import frames, lifting_of
from ..inputs.arrays import check_fits
from ..inputs.settings import AutoNumber, Settings, from_keywords
from ..inputs.source import check_image
from ..noise.model import NoiseModel
from ..support.regions import Array, whole
from ..support.work import Work, finish
from ..tiling.patch import Patch
from .execute import Result, denoise_work, one_or_all
from .keywords import Keywords, takes_settings
from .plan import channel_noise, make_plan


@takes_settings
def denoise(image: Any, **settings: Unpack[Keywords]) -> Any:
    """Denoise an image or a stack by total fractional-order variation.

    By default the noise is measured and all else is chosen from the data. Most users need only
    `strength` and `axes`.

    Parameters
    ----------
    image
        Integers or floats with any number of axes: NumPy, xarray, dask or zarr. It is not
        changed. NaN and infinite pixels stay as they are.
    **settings
        The fields of `Settings`.

    Returns
    -------
    array
        Of the image's shape and in its units. A dask array if the image is lazy.

    Warns
    -----
    UserWarning
        For each of the notes that `solve` would give.

    See Also
    --------
    solve : The same, with a report of what was found, chosen and repaired.

    Notes
    -----
    A numeric `weight` gives the minimiser u of the model of [1]_, on the image as given::

        1/2 sum (u - image)**2 + strength * weight * sum |D u|

    where D is a derivative of order `alpha`.

    ``weight="auto"`` solves another problem. It repairs the detector's defects, stabilises the
    variance [2]_, and on those values z finds the minimiser v of::

        1/2 (G v - z)' F (G v - z) + sum w |D v|

    G is a Gaussian blur that stands for the optics, F trusts fine and noisy frequencies less,
    and the weight w falls at edges. The parameters are chosen by Monte-Carlo SURE [3]_. The
    result is G v, refined by a local Wiener filter and taken back to intensities.

    References
    ----------
    .. [1] J. Zhang and K. Chen, "A total fractional-order variation model for image restoration
       with nonhomogeneous boundary conditions and its numerical solution", SIAM J. Imaging
       Sci. 8(4), 2015. doi:10.1137/14097121X
    .. [2] M. Mäkitalo and A. Foi, "Optimal inversion of the generalized Anscombe transformation
       for Poisson-Gaussian noise", IEEE Trans. Image Process. 22(1), 2013.
       doi:10.1109/TIP.2012.2202675
    .. [3] S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE: a black-box optimization of
       regularization parameters for general denoising algorithms", IEEE Trans. Image Process.
       17(9), 2008. doi:10.1109/TIP.2008.2001404

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from skimage import data
    >>> clean = data.camera()[100:196, 200:296]
    >>> noisy = ftv.add_noise(clean, sigma=20, seed=0)
    >>> ftv.psnr(ftv.denoise(noisy), clean) > ftv.psnr(noisy, clean) + 4
    True

    The plain model, with a weight in intensity units:

    >>> ftv.denoise(noisy, weight=15, alpha=1.4).shape
    (96, 96)
    """
    result = finish(denoise_work(image, from_keywords(settings), with_noise=False))
    for note in result.notes:
        warnings.warn(note, stacklevel=2)
    return result.image


@takes_settings
def solve(image: Any, **settings: Unpack[Keywords]) -> Result:
    """Do what `denoise` does, and report the noise, the choices and the convergence too.

    Parameters
    ----------
    image
        As for `denoise`, which also states the model and its sources.
    **settings
        The fields of `Settings`.

    Returns
    -------
    Result
        The denoised ``image``, and how it came about. Cautions are in its ``notes``, and are
        not given as warnings.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from skimage import data
    >>> clean = data.camera()[100:196, 200:296]
    >>> noisy = ftv.add_noise(clean, sigma=20, seed=0)
    >>> result = ftv.solve(noisy, strength=1.5)
    >>> result.converged, result.settings.axes
    (True, 'YX')

    Its settings treat another image in the same way:

    >>> other = ftv.add_noise(clean, sigma=20, seed=1)
    >>> ftv.solve(other, **result.settings).settings.choices == result.settings.choices
    True
    """
    return finish(denoise_work(image, from_keywords(settings)))


def estimate_noise(
    image: Any, *, axes: str | None = None, nodata: AutoNumber | None = "auto"
) -> NoiseModel | tuple[NoiseModel, ...]:
    """Measure the gain, dark level, read noise and spatial correlation of an image's noise.

    Parameters
    ----------
    image
        As for `denoise`. A large one is sampled.
    axes
        A letter of ``TCZYX`` per axis, or ``S`` for colour samples. Guessed by default.
    nodata
        The value of pixels without data, as for `denoise`.

    Returns
    -------
    NoiseModel
        Or a tuple with one for each channel, if there are several.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from skimage import data
    >>> noisy = ftv.add_noise(data.cell()[:128, :128], sigma=20, seed=0)
    >>> round(ftv.estimate_noise(noisy).typical(noisy), -1)
    20.0
    """
    settings = Settings(axes=axes, nodata=nodata)
    return one_or_all(finish(channel_noise(check_image(image, settings), settings)))


@takes_settings
def boundary_lifting(image: Any, **settings: Unpack[Keywords]) -> Array:
    """Return the lifting e1 + e2 of [1]_: the image's denoised borders, interpolated across it.

    It is the lifting that ``boundary="dirichlet"`` uses with the same keywords. `alpha`,
    `edge_weight` and `derivative` are those that matter. A numeric `edge_weight` without a
    `weight` means the plain model, on the image as given.

    Parameters
    ----------
    image
        As for `denoise`. It must fit in memory.
    **settings
        The fields of `Settings`.

    Returns
    -------
    numpy.ndarray
        Floats of the image's shape and in its units.

    References
    ----------
    .. [1] J. Zhang and K. Chen, "A total fractional-order variation model for image restoration
       with nonhomogeneous boundary conditions and its numerical solution", SIAM J. Imaging
       Sci. 8(4), 2015. doi:10.1137/14097121X

    Examples
    --------
    A plane is its own lifting:

    >>> import napari_fractional_tv as ftv
    >>> import numpy as np
    >>> plane = np.add.outer(np.arange(32.0), 2 * np.arange(32.0))
    >>> np.allclose(ftv.boundary_lifting(plane, edge_weight=5), plane, atol=0.01)
    True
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
            target[frame] = model.encoding.decode((yield from job).at(frame))
    return out
