"""The shortest script that repeats some results."""

from collections.abc import Sequence
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any

from napari.layers import Image

from ...inputs.arrays import is_lazy
from ...support.words import grouped
from ..layers.access import full_data
from ..layers.geometry import told_axes, told_spacing
from ..layers.ties import linked, recall, reference_of


def script_for(viewer: Any, results: Sequence[Image]) -> str:
    """Return Python for napari's console. It leaves out what the automatic mode finds again."""
    lines, names = [], {}
    for result in results:
        if (source := linked(viewer, result, "source")) is None:
            asked = replace(recall(result, "asked"), axes=result.metadata["settings"].axes)
            lines.append(f"result = ftv.denoise({', '.join(['image', *_changed(asked)])})")
        else:
            names[source.name] = ["".join(f", {x}" for x in _arguments(viewer, source, result))]
    for arguments, alike in grouped(names).items():
        if len(alike) > 1:
            call = f"ftv.denoise_layer(viewer, viewer.layers[name]{arguments})"
            lines.append(f"for name in {alike!r}:\n    {call}")
        else:
            lines.append(
                f"result = ftv.denoise_layer(viewer, viewer.layers[{alike[0]!r}]{arguments})"
            )
    return "\n".join(["import napari_fractional_tv as ftv", "", *lines, ""])


def _arguments(viewer: Any, source: Image, result: Image) -> list[str]:
    """What the user told the layer is spelled out, for it is gone when the file is next opened."""
    used, reference = result.metadata["settings"], reference_of(viewer, result)
    told = {
        "axes": told_axes(source) and used.axes,
        "spacing": told_spacing(source) and used.spacing,
    }
    arguments = [] if reference is None else [f"viewer.layers[{reference.name!r}]"]
    lazy = is_lazy(full_data(result))
    if lazy != is_lazy(full_data(source)) and not recall(result, "region"):
        arguments.append(f"output={'lazy' if lazy else 'memory'!r}")
    return arguments + _changed(replace(recall(result, "asked"), workers=None, **told))


def _changed(value: Any) -> list[str]:
    return [
        f"{field.name}={_source(getattr(value, field.name))}"
        for field in fields(value)
        if field.default is MISSING or getattr(value, field.name) != field.default
    ]


def _source(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_source, value))}{',' * (len(value) == 1)})"
    if is_dataclass(value):
        return f"ftv.{type(value).__name__}({', '.join(_changed(value))})"
    return repr(value)
