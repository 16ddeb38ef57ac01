"""`denoise_layer`: the Denoise button, open to scripts."""

from typing import Any

from napari.layers import Image

from ..inputs.settings import from_keywords
from ..support.work import finish
from .compute.runs import run_layer
from .layers.access import unwrap
from .layers.origin import trace_files
from .layers.ties import reference_of
from .overlay.text import overlay_of
from .results.current import add_result


def denoise_layer(
    viewer: Any,
    layer: Image,
    reference: Image | None = None,
    *,
    output: str = "auto",
    **settings: Any,
) -> Image:
    """Denoise an image layer, add the result directly above it and show its metrics.

    Unlike the button, it never replaces an earlier result.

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
        As for `denoise`.

    Returns
    -------
    napari.layers.Image
        Its ``metadata`` holds ``settings``, ``metrics``, ``noise``, ``notes``, ``replaced``,
        ``iterations`` and ``converged``.
    """
    viewer, layer, reference = unwrap(viewer), unwrap(layer), unwrap(reference)
    trace_files(viewer)
    if reference is None and isinstance(layer, Image):
        reference = reference_of(viewer, layer)
    work = run_layer(layer, reference, from_keywords(settings), output, afresh=True)
    result = add_result(viewer, finish(work))
    overlay_of(viewer).measure_now()
    return result
