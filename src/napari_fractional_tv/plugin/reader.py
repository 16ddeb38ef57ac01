"""Opens every path that the manifest claims: by ourselves, or else through napari's own reader.

napari matches a reader by the file's name alone. Once a user has told it to remember this one,
every TIFF comes here. So the slow imports wait until a file turns out to need them.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_builtins.io import napari_get_reader

from .plain_tiff import is_plain_tiff


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]]:
    """Return what reads a file, a folder, or several files as a stack."""
    return lambda _: _read(path)


def _read(path: str | list[str]) -> list[Any]:
    files = [Path(name) for name in (path if isinstance(path, list) else [path])]
    if not all(map(is_plain_tiff, files)):
        from .opening import own_layers

        if layers := own_layers(files):
            return layers
    try:
        return list(napari_get_reader(path)(path))
    except Exception as error:  # each of its libraries has errors of its own
        from .opening import after_failure

        return after_failure(files, error)
