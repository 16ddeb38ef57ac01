"""`denoise_layer`: the Denoise button, open to scripts."""

from typing import Any, Unpack

from napari.layers import Image

from ..inputs.settings import from_keywords
from ..pipeline.keywords import Keywords, takes_settings
from ..support.work import finish
from .compat import unwrap
from .compute.runs import run_layer
from .layers.channels import note_sources, own_settings
from .layers.ties import reference_of
from .overlay.text import overlay_of
from .results.current import add_result
from .results.gauge import gauge_of


@takes_settings
def denoise_layer(
    viewer: Any,
    layer: Image,
    reference: Image | None = None,
    *,
    output: str = "auto",
    **settings: Unpack[Keywords],
) -> Image:
    """Denoise an image layer, append the result to the layers and show its metrics.

    The result is ``viewer.layers[-1]``, and unlike the button's never replaces an earlier one.
    From napari 0.9 on, the metrics' text is ``viewer.canvas.overlays["fractional_tv"].text``.

    Parameters
    ----------
    viewer
        A ``napari.Viewer``, or a ``ViewerModel``, which needs no window.
    layer
        The noisy layer. Its axes and spacing are used unless the settings give others.
        It is hidden if it would shine through the result, as an additive channel would.
    reference
        A clean layer to score against. For a layer made by Add noise it is found unaided.
    output
        ``"auto"`` is lazy if the layer is. ``"memory"`` and ``"lazy"`` ask for either.
    **settings
        The fields of `Settings`. If they hold a choice for each channel of the layer's file, the
        layer gets its own channel's.

    Returns
    -------
    napari.layers.Image
        Its ``metadata`` holds ``settings``, ``metrics``, ``noise``, ``notes``, ``repairs``,
        ``replaced``, ``iterations`` and ``converged``. Under ``figures`` it holds a dict for each
        channel, with the ``noise_reduction`` and the other figures of an `Assessment`.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from napari.components import ViewerModel
    >>> from skimage import data
    >>> viewer = ViewerModel()
    >>> noisy = ftv.add_noise(data.cell()[:64, :64], sigma=20, seed=0)
    >>> result = ftv.denoise_layer(viewer, viewer.add_image(noisy, name="cell"), strength=1.5)
    >>> result.name, result.metadata["settings"].strength
    ('cell denoised', 1.5)
    """
    viewer, layer, reference = unwrap(viewer), unwrap(layer), unwrap(reference)
    note_sources(viewer)
    if reference is None and isinstance(layer, Image):
        reference = reference_of(viewer, layer)
    asked = from_keywords(settings)
    if isinstance(layer, Image):
        asked = own_settings(viewer, layer, asked)
    work = run_layer(layer, reference, asked, output, afresh=True)
    result = add_result(viewer, finish(work))
    gauge_of(viewer).measure_now(result)
    overlay_of(viewer).measure_now()
    return result
