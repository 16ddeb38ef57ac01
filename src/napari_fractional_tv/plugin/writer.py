"""File > Save Selected Layers, and `layer.save`: one image, or several as its channels.

napari picks this writer by a file's ending without being asked, so any layer may come here.
The slow imports wait until a layer turns out to need them.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.series import one_line
from ..inputs.axes import letter_of
from .layers.ties import TIES, LayerData
from .plain_tiff import write_plain_tiff


def write_images(path: str, layer_data: LayerData) -> list[str]:
    """Write layers with their axes, calibration and colours, and a result with its record.

    Failures are raised as `OSError`. napari takes a `ValueError` to mean that there is no writer,
    and would let a script carry on with nothing saved.
    """
    try:
        return [str(_write(Path(path), layer_data))]
    except ValueError as error:
        failure = OSError(f"{Path(path).name} was not saved. {one_line(error)}")
        failure.errno = getattr(error.__cause__, "errno", None)
        raise failure from error


def _write(file: Path, layer_data: LayerData) -> Path:
    if file.exists() and not os.access(file, os.W_OK):  # replacing it would ignore that
        raise PermissionError(f"{file.name} is write-protected. Choose another name.")
    (data, state, _), *others = layer_data
    is_ome = file.stem.lower().endswith(".ome")
    to_plain_tiff = file.suffix.lower() in (".tif", ".tiff") and not is_ome
    if to_plain_tiff and not others and _is_only_an_array(data, state):
        write_plain_tiff(file, data, state["rgb"])
        return file
    from .saving import save_layers

    return save_layers(file, layer_data)


def _is_only_an_array(data: Any, state: dict[str, Any]) -> bool:
    """Tell whether a layer is in memory and has no record, axes, calibration or colour to keep."""
    named = any(map(letter_of, state["axis_labels"]))
    scaled = any(step != 1 for step in state["scale"])
    has_units = any(str(unit) != "pixel" for unit in state["units"])
    coloured = state["colormap"]["name"] != "gray"
    tied = TIES in state["metadata"]
    return isinstance(data, np.ndarray) and not (named or scaled or has_units or coloured or tied)
