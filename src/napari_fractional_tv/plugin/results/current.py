"""A source and its results: adding, replacing and naming them, and before and after."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image

from ...inputs.arrays import is_lazy
from ...inputs.settings import solver_of
from ..compat import is_locked
from ..compute.figures import FIGURES, as_metadata, known_figures
from ..compute.runs import Run
from ..layers.access import copy_look, layer_like
from ..layers.origin import path_of
from ..layers.ties import (
    current_result,
    derived,
    id_of,
    images,
    recall,
    remember,
    role_of,
    source_of,
    tie,
    versions,
)
from ..layers.view import region_words
from .lazy_view import lazy_view_of
from .stacking import drawn_now, insert, on_show, rearranging, reveal, show, uncover

_REPORTED = ("settings", "noise", "iterations", "converged", "notes", "repairs", "replaced", "plan")


def add_result(viewer: Any, run: Run) -> Image:
    """Add a finished run after all layers, as napari adds one, and select it."""
    new, own = _result_layer(run, run.source), versions(viewer, run.source)
    others = [layer for layer in images(viewer) if layer.visible and layer not in own]
    if others and all(layer.blending == "additive" for layer in others) and own:
        first = viewer.layers.index(own[0]) < viewer.layers.index(others[0])
        new.blending = "additive" if first else new.blending  # or it would cover the other channels
    insert(viewer, new, len(viewer.layers))
    remember(new, name=new.name)
    lazy_view_of(viewer).show(new)
    return new


def update_result(viewer: Any, run: Run, keep_earlier: bool, shown: bool = True) -> Image:
    """Make a finished run its source's current result, in place of the last unless that is kept.

    The new layer is drawn as the picture on show is, and takes over its selection.
    """
    source, layers = run.source, viewer.layers
    new, old = _result_layer(run, drawn_now(viewer, source)), current_result(viewer, source)
    others = [x for x in layers.selection if source_of(viewer, x) is not source]
    selected = len(others) < len(layers.selection) or not others
    with rearranging(viewer):
        insert(viewer, new)
        remember(new, name=new.name)
        if old is not None and old is not source and not (keep_earlier or _is_kept(old)):
            _remove_result(viewer, old)
            if old.name != recall(old, "name"):  # the user's own
                new.name = old.name
        layers.selection = [*others, *[new] * selected]
        if shown:
            lazy_view_of(viewer).show(new, alone=True)
        _name_by_difference(derived(viewer, source, "result"), source)
    return new


def _is_kept(result: Image) -> bool:
    """A result that the user has locked, or has opened from a file, is never replaced."""
    return is_locked(result) or bool(recall(result, "saved"))


def _remove_result(viewer: Any, result: Image) -> None:
    """Its maps go with it, as they would describe a picture that is no more."""
    maps = derived(viewer, source_of(viewer, result), "map")
    for stale in [x for x in maps if recall(x, "result") == id_of(result) and not is_locked(x)]:
        viewer.layers.remove(stale)
    viewer.layers.remove(result)


def _result_layer(run: Run, drawn_as: Image) -> Image:
    source, path = run.source, path_of(run.source)
    metadata = {name: getattr(run.result, name) for name in _REPORTED}
    metadata |= {"metrics": run.metrics, "source_path": source.source.path or (path and str(path))}
    metadata[FIGURES] = as_metadata(known_figures(source, metadata["plan"]))
    # A lazy result keeps its own slabs, so napari need not keep them too.
    options = {"metadata": metadata, "cache": not is_lazy(run.result.image)}
    new = layer_like(source, run.data, "denoised", run.region, drawn_as, **options)
    tie(new, "result", source=source, reference=run.reference)
    remember(new, region=run.region, asked=run.settings)
    return new


def _name_by_difference(results: list[Image], source: Image) -> None:
    """Name the results by what tells them apart, but for those that the user has named."""
    results = [result for result in results if not recall(result, "saved")]
    traits = [_traits(result) for result in results]
    for result, own in zip(results, traits, strict=True):
        if result.name == recall(result, "name"):
            differing = [own[key] for key in own if any(own[key] != x[key] for x in traits)]
            name = f"{source.name} denoised"
            if region := recall(result, "region"):
                name += f" {region_words(region, result.metadata['plan'].layout.shape)}"
            result.name = f"{name} ({', '.join(differing)})" if differing else name
            remember(result, name=result.name)


def _traits(result: Image) -> dict[str, str]:
    """Return in words each setting that shapes a result."""
    asked = recall(result, "asked")
    values = dict(asked, axes=result.metadata["settings"].axes)
    del values["workers"]
    traits = {
        name: f"{name.replace('_', ' ')} {_in_words(value)}" for name, value in values.items()
    }
    return traits | {
        "solver": solver_of(asked).name,
        "noise": "measured noise" if asked.noise == "auto" else "given noise",
        "choices": "exact values" if asked.choices else "own choices",
    }


def _in_words(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if value is None:
        return "none"
    return f"{value:g}" if isinstance(value, float) else str(value)


def choose_result(viewer: Any, result: Image, sources: Sequence[Image]) -> None:
    """Show and select a kept result, and those of other sources that have the same settings."""
    chosen = {
        source: other
        for source in sources
        for other in derived(viewer, source, "result")
        if all(recall(other, key) == recall(result, key) for key in ("asked", "region"))
    } | {source_of(viewer, result): result}
    layers = viewer.layers
    with rearranging(viewer):
        reveal(viewer, list(chosen))
        others = [x for x in layers.selection if source_of(viewer, x) not in chosen]
        layers.selection = [*others, *chosen.values()]
        for layer in chosen.values():
            lazy_view_of(viewer).show(layer, alone=True)
        uncover(viewer, list(chosen))


def after_of(viewer: Any, source: Image) -> Image | None:
    """Return what is shown as the source's "after": its preview, or else its current result."""
    after = next(iter(derived(viewer, source, "preview")), None) or current_result(viewer, source)
    return None if after is source else after


def shows_before(viewer: Any, source: Image) -> bool:
    """Tell whether none of a source's results is on show."""
    return role_of(on_show(viewer, source) or source) not in ("result", "preview")


def flip(viewer: Any, sources: Sequence[Image]) -> None:
    """Show the sources if the first that has a result shows it, and otherwise their results.

    What comes on show is drawn as what it replaces. A further channel that is off stays off.
    """
    pairs = [(x, after) for x in sources if (after := after_of(viewer, x)) is not None]
    if not pairs:
        raise ValueError("There is nothing to compare yet. Click Denoise, or tick Preview.")
    reveal(viewer, [source for source, _ in pairs])
    pairs = [pair for pair in pairs if on_show(viewer, pair[0]) is not None] or pairs[:1]
    to_after = shows_before(viewer, pairs[0][0])
    with rearranging(viewer):
        for source, after in pairs:
            if to_after:
                _show_after(viewer, source, after)
            else:
                _show_before(viewer, source)
        uncover(viewer, [source for source, _ in pairs])


def _show_after(viewer: Any, source: Image, after: Image) -> None:
    if on_show(viewer, source) is source:
        copy_look(source, after)
    lazy_view_of(viewer).show(after, alone=True)


def _show_before(viewer: Any, source: Image) -> None:
    top = on_show(viewer, source)
    if top is not None and role_of(top) in ("result", "preview"):
        copy_look(top, source)
        top.visible = False  # in a grid too
        remember(source, hid=(id_of(top),))
    show(viewer, source)
