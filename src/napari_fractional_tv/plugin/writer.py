"""File > Save Selected Layers: one image, or several as its channels."""

from pathlib import Path
from typing import Any

import napari
from napari.layers import Image

from ..formats.dispatch import format_of
from ..support.work import finish
from .layers.channels import in_order
from .layers.ties import made_from
from .results.export import write_layers
from .samples import LayerData


def write_images(path: str, layer_data: LayerData) -> list[str]:
    """Write layers with their axes, calibration and colours, and a result with its record."""
    file = Path(path)
    if not format_of(file):  # napari's dialog adds no ending, and has confirmed no other name
        file = file.with_name(file.name + ".tif")
        if file.exists():
            raise ValueError(f"{file.name} already exists. Pick it in the dialog to replace it.")
    hidden: dict[str, Any] = {"visible": False}  # or napari would read a plane of each
    layers = [Image(data, **dict(state) | hidden) for data, state, _ in layer_data]
    sources = {layer: made_from(layer) for layer in layers}
    layers = in_order(sources)
    viewer = napari.current_viewer()
    others = list(viewer.layers) if viewer else []
    finish(write_layers(layers, [sources[layer] for layer in layers], file, others))
    return [str(file)]
