"""Goes from one scene of a file to another."""

from typing import Any

from napari.layers import Image

from ..layers.origin import opened_as, path_of
from ..layers.ties import current_result, role_of, sources, versions
from ..opening import MOST_SHOWN, read_layers
from .lazy_view import lazy_view_of
from .stacking import rearranging


def show_scene(viewer: Any, source: Image, scene: int) -> Image:
    """Show a scene of the source's file in place of the others, and return its last channel.

    It is opened if need be. The others are only hidden, so nothing that was done to them is lost.
    """
    path = path_of(source)
    if path is None:
        raise ValueError(f"The file of {source.name} is not known. Open it again.")
    scenes = {
        layer: opened["scene"]
        for layer in sources(viewer)
        if not role_of(layer) and (opened := opened_as(layer)) and path_of(layer) == path
    }
    wanted = [layer for layer in scenes if scenes[layer] == scene]
    new = [] if wanted else read_layers(path, scene)
    with rearranging(viewer):
        for layer in [
            x for other in scenes if other not in wanted for x in versions(viewer, other)
        ]:
            layer.visible = False
        for layer in wanted[-1:] if len(wanted) > MOST_SHOWN else wanted:
            lazy_view_of(viewer).show(current_result(viewer, layer) or layer)
        wanted += [viewer.add_image(data, **options) for data, options, _ in new]
        viewer.layers.selection.active = wanted[-1]
    return wanted[-1]
