"""Keeps a save from replacing a file that an open layer came from."""

import gc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...files.jobs import InputGuard
from ...formats.dispatch import files_of
from ...formats.series import FileError
from ..compat import files_stacked_in
from .origin import path_of
from .ties import recall


def check_not_opened(target: Path, layers: Sequence[Image]) -> None:
    """Refuse a target that `layers`, or any layer in any viewer, came from."""
    _check(target, lambda: [*layers, *_open_layers()])


def check_not_in_use(target: Path) -> None:
    """Refuse a target from which an open layer still reads its pixels."""
    _check(target, lambda: [x for x in _open_layers() if not isinstance(x.data, np.ndarray)])


def _check(target: Path, find_layers: Callable[[], list[Any]]) -> None:
    if not _refusal(target, find_layers()):
        return
    gc.collect()  # a viewer that the user has dropped lingers until then
    if refusal := _refusal(target, find_layers()):
        raise FileError(refusal)


def _refusal(target: Path, layers: Iterable[Any]) -> str:
    opened = {path for layer in layers for path in _paths_behind(layer)}
    stacked = {path for layer in layers for path in files_stacked_in(layer)}
    inputs = [part for path in opened for part in files_of(path)]
    return InputGuard([*inputs, *stacked]).refusal(target)


def _paths_behind(layer: Any) -> list[Path]:
    names = [path_of(layer), layer.metadata.get("source_path"), *(recall(layer, "stacked") or ())]
    return [Path(name) for name in names if name and isinstance(name, str | Path)]


def _open_layers() -> list[Any]:
    """Return the layers of every viewer.

    napari does not tell a writer which viewer calls it, and keeps no list of those without a
    window. Only the garbage collector knows them all, unless a program has frozen it.
    """
    viewers = [one for one in gc.get_objects() if ViewerModel in type(one).__mro__]
    viewers.append(napari.current_viewer())
    return [layer for viewer in viewers for layer in getattr(viewer, "layers", ())]
