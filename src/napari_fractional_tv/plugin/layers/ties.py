"""What is kept on a layer: its role, the layers that it came from, and what the user said of it.

A source and its results are tied by ids, which survive renaming and hold no pixels.
"""

import weakref
from typing import Any

from napari.layers import Image

#: What napari's readers return and its writers take: each layer's pixels, keywords and kind.
LayerData = list[tuple[Any, dict[str, Any], str]]
#: The key in a layer's metadata.
TIES = "napari-fractional-tv"
#: By role, the link to the layer that one belongs to. A noisy copy is a source of its own.
_TO_SOURCE = dict.fromkeys(("result", "preview", "map", "study"), "source")
_TO_ORIGINAL = _TO_SOURCE | {"noisy": "clean"}
#: By id, the layers that others were made from, for as long as they live.
_parents: "weakref.WeakValueDictionary[str, Image]" = weakref.WeakValueDictionary()


def id_of(layer: Any) -> str:
    """Return what stands for a layer in another's metadata."""
    return str(layer.unique_id)


def recall(layer: Any, key: str) -> Any:
    """Return what is kept on a layer under `key`, or None."""
    return layer.metadata.get(TIES, {}).get(key)


def remember(layer: Image, **values: Any) -> None:
    """Keep values on a layer."""
    # A new dictionary, because a layer's duplicates and parts share the old one.
    layer.metadata[TIES] = layer.metadata.get(TIES, {}) | values
    layer.events.metadata()


def tie(layer: Image, role: str, **others: Image | None) -> None:
    """Mark a layer as made here, for a purpose and from other layers."""
    ids = {name: id_of(other) for name, other in others.items() if other is not None}
    _parents.update({ids[name]: others[name] for name in ids})
    remember(layer, role=role, id=id_of(layer), **ids)


def is_ours(layer: Image) -> bool:
    """Tell whether this plugin opened or made a layer, or the layer that it is a copy of."""
    return any(recall(layer, key) for key in ("opened", "stacked", "role"))


def made_from(layer: Image) -> Image:
    """Return the source of a layer that is in no viewer, if that still lives, or else itself."""
    source = _parents.get(recall(layer, "source"), layer)
    return source if source.ndim == layer.ndim else layer  # or it was split since


def role_of(layer: Any) -> str | None:
    """Return what the layer was made for. A duplicate of it is the user's, and has no role."""
    return recall(layer, "role") if recall(layer, "id") == id_of(layer) else None


def _by_id(viewer: Any) -> dict[str, Any]:
    return {id_of(layer): layer for layer in viewer.layers}


def linked(viewer: Any, layer: Image, name: str) -> Image | None:
    """Return the layer that `layer` is tied to by `name`, if it is still open."""
    return _by_id(viewer).get(recall(layer, name))


def _root(layers: dict[str, Any], layer: Image, links: dict[str, str]) -> Image:
    """Follow each layer's link for its role, as far as that leads."""
    while (parent := layers.get(recall(layer, links.get(role_of(layer) or "", "")))) is not None:
        layer = parent
    return layer


def source_of(viewer: Any, layer: Image) -> Image:
    """Return the source that a layer belongs to. Any other layer is its own source."""
    return _root(_by_id(viewer), layer, _TO_SOURCE)


def original_of(viewer: Any, layer: Image) -> Image:
    """Return the source, or the clean layer behind it if it is a noisy copy."""
    return _root(_by_id(viewer), layer, _TO_ORIGINAL)


def versions(viewer: Any, layer: Image) -> list[Image]:
    """Return the layers that picture the same image as `layer`, from the bottom up."""
    layers = _by_id(viewer)
    original = _root(layers, layer, _TO_ORIGINAL)
    own = [x for x in layers.values() if _root(layers, x, _TO_ORIGINAL) is original]
    return [x for x in own if x is original or not is_outline(x)]


def is_outline(layer: Image) -> bool:
    """Tell whether a layer is a map that is drawn over the picture, and not in its place."""
    return role_of(layer) == "map" and recall(layer, "kind") == "supported"


def images(viewer: Any) -> list[Image]:
    """Return the image layers but for previews, from the bottom up."""
    return [x for x in viewer.layers if isinstance(x, Image) and role_of(x) != "preview"]


def sources(viewer: Any) -> list[Image]:
    """Return the layers that can be worked on, from the bottom up."""
    layers = _by_id(viewer)
    return [layer for layer in images(viewer) if _root(layers, layer, _TO_SOURCE) is layer]


def selected_sources(viewer: Any) -> list[Image]:
    """Return the sources that are selected, themselves or by a layer of theirs."""
    picked = [source_of(viewer, x) for x in viewer.layers.selection if isinstance(x, Image)]
    return [source for source in sources(viewer) if source in picked]


def derived(viewer: Any, source: Image, role: str) -> list[Image]:
    """Return a source's layers of one role. One that outlived its source stands for both."""
    alike = [x for x in viewer.layers if recall(x, "role") == role == role_of(x)]
    layers = _by_id(viewer) if alike else {}
    return [layer for layer in alike if _root(layers, layer, _TO_SOURCE) is source]


def current_result(viewer: Any, source: Image) -> Image | None:
    """Return the result that buttons act on: the selected, else the one on show or last shown."""
    selection, last_shown = viewer.layers.selection, recall(source, "hid") or ()
    return max(
        reversed(derived(viewer, source, "result")),
        key=lambda result: (result in selection, result.visible, id_of(result) in last_shown),
        default=None,
    )


def choose_reference(source: Image, reference: Image | None) -> None:
    """Say what a source's results are scored against, if anything."""
    remember(source, scored_against="" if reference is None else id_of(reference))


def reference_of(viewer: Any, layer: Image) -> Image | None:
    """Return the reference of a source or result: the chosen, else the one it was made with."""
    source = source_of(viewer, layer)
    if recall(source, "scored_against") is not None:
        return linked(viewer, source, "scored_against")
    own = linked(viewer, layer, "reference") if role_of(layer) == "result" else None
    clean = linked(viewer, source, "clean")
    return own or (clean if clean and clean.data.shape == source.data.shape else None)
