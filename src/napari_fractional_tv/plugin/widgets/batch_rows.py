"""Opens what a row of the Batch table stands for: a raw file with its result."""

from pathlib import Path
from typing import Any

from napari.layers import Image

from ...files.summary import Outcome
from ...formats.numbered import find_stacks
from ...formats.series import FileError
from ..layers.origin import modified_at, opened_as, path_of
from ..layers.saved import saved_as
from ..layers.ties import LayerData, images, recall
from ..opening import read_layers, stack_layers
from ..results.pairs import open_source
from ..results.stacking import rearranging


def check_can_open(outcome: Outcome) -> None:
    """Raise an error that says why a row has no pair to show, if it has none."""
    raw, result = outcome.input, outcome.output
    if outcome.status == "failed":
        raise FileError(f"{raw.name} failed, so it has no result to open. {outcome.message}")
    if not raw.exists():
        raise FileError(
            f"The raw file {raw.name} is no longer in {raw.parent}. Put it back, or open it and "
            "its result from the File menu."
        )
    if not result.exists():
        raise FileError(
            f"The result {result.name} is no longer in {result.parent}. To make it again, click "
            "Run batch."
        )


def open_outcome(viewer: Any, outcome: Outcome, scene: int, stacked: bool) -> None:
    """Show one image of a finished file as a pair. `stacked` says that numbered files are one."""
    raw, result = outcome.input.absolute(), outcome.output.absolute()
    with rearranging(viewer):
        results = _open_results(viewer, result, scene) or _add(viewer, read_layers(result, scene))
        if stacked:
            _open_stack(viewer, raw)
        open_source(viewer, results, raw)


def _open_results(viewer: Any, path: Path, scene: int) -> list[Image]:
    """Return the layers of a result, but not those from before a later run replaced its file."""
    return [
        layer
        for layer in images(viewer)
        if path_of(layer) == path
        and saved_as(layer)
        and (opened := opened_as(layer))
        and (opened["scene"], opened["modified"]) == (scene, modified_at(path))
    ]


def _open_stack(viewer: Any, first: Path) -> None:
    """Open the numbered files that begin with `first` as one image, unless they are open."""
    if any(recall(layer, "stacked") and path_of(layer) == first for layer in images(viewer)):
        return
    for stack in find_stacks(first.parent.iterdir()):
        if first in stack.files.values():
            _add(viewer, stack_layers(stack))


def _add(viewer: Any, layers: LayerData) -> list[Image]:
    return [viewer.add_image(data, **options) for data, options, _ in layers]
