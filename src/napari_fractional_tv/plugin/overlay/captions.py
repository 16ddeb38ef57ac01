"""A result's metrics in words, for the slice in view or for all of it."""

from typing import Any

import numpy as np
from napari.layers import Image

from ...pipeline.execute import preview_region
from ...support.regions import whole, within
from ...support.work import Work
from ..compute.figures import figures_on
from ..compute.metrics import measure, pixels_under, plane_axes, region_of
from ..compute.slabs import slabs_behind
from ..layers.access import full_data
from ..layers.ties import id_of, linked, recall, reference_of, role_of
from ..layers.view import central_sample, middle, shown_axes, slice_in_view
from ..results.meaning import short_lines

#: Only the middle of a larger slice is measured, and less of one that is yet to be solved.
_SIDE, _UNSOLVED_SIDE = 768, 128
_MOST_PIXELS = 2**21
_MOST_CHANNELS = 4


def caption(viewer: Any, result: Image, brief: bool = False) -> Work[str]:
    """Read the layers now, and return work that never touches them and so is safe in a thread.

    A `brief` caption leaves room for those of other layers. A preview's has only its figures.
    """
    figures = figures_on(result)[:_MOST_CHANNELS]
    lead = short_lines(figures, result.metadata["plan"].settings, brief)
    if role_of(result) == "preview":
        return _at_once("\n".join([result.name, *lead]))
    name, data, metadata = result.name, full_data(result), dict(result.metadata)
    source, reference = linked(viewer, result, "source"), reference_of(viewer, result)
    noisy, truth = pixels_under(result, source), pixels_under(result, reference)
    by_slice = result.ndim > 2 and viewer.dims.ndisplay == 2
    as_stored = (reference and id_of(reference)) == recall(result, "reference")
    scope = "all slices" if result.ndim > 2 else ""
    if noisy is None or data.shape != noisy.shape or (as_stored and not by_slice):
        return _at_once(_words(name, scope, lead, metadata["metrics"], metadata["converged"]))

    if by_slice:
        wanted, plane = slice_in_view(viewer, result), shown_axes(viewer, result)
        at = within(region_of(result), wanted)
        scope = "slice " + ", ".join(str(at[k].start) for k in range(result.ndim) if k not in plane)
        region = middle(wanted, _SIDE)
    else:
        wanted, plane = whole(data.shape), plane_axes(metadata["settings"].axes)
        region = central_sample(data.shape, _MOST_PIXELS)
    solved = all(slab.solved for slab in slabs_behind(data, region))
    region = region if solved else middle(region, _UNSOLVED_SIDE)
    image, plan, in_image = full_data(source), metadata["plan"], within(region_of(result), region)

    def work() -> Work[str]:
        if solved:
            denoised = np.asarray(data[region])
        else:  # far less work than the slabs that hold it
            denoised = yield from preview_region(image, plan, in_image)
        given = np.asarray(noisy[region])
        clean = None if truth is None else np.asarray(truth[region])
        metrics = measure(plan, in_image, given, denoised, clean, plane)
        metrics["whole"] = region == wanted
        return _words(name, scope, lead, metrics, metadata["converged"])

    return work()


def _at_once(text: str) -> Work[str]:
    yield 1.0
    return text


def _words(
    name: str, scope: str, lead: list[str], metrics: dict[str, Any], converged: bool | None
) -> str:
    if not metrics["whole"]:
        scope = f"middle of {scope.replace('all slices', 'the stack')}" if scope else "middle"
    lines = [f"{name} ({scope})" if scope else name, *lead]
    if "psnr" in metrics:
        for key, form in (("psnr", "{:.2f} dB"), ("snr", "{:.2f} dB"), ("ssim", "{:.3f}")):
            before, after = form.format(metrics[f"{key}_before"]), form.format(metrics[key])
            lines.append(f"{key.upper()}  {before} \N{RIGHTWARDS ARROW} {after}")
    else:
        noise = ", ".join(f"{sigma:.3g}" for sigma in metrics["noise_sigma"][:_MOST_CHANNELS])
        lines.append(
            f"Estimated noise \N{PLUS-MINUS SIGN} {noise}   "
            f"Removed \N{PLUS-MINUS SIGN} {metrics['removed_rms']:.3g}"
        )
    if converged is False:
        lines.append("Stopped at the iteration limit")
    return "\n".join(lines)
