"""Puts into words what a library raises, and blames the file only where the library does."""

import errno
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ..series import DamagedError, FileError, misnamed, one_line

#: The libraries that read files, by the module and by the name that pip knows.
_LIBRARIES = {"PIL": "pillow"} | {
    name: name
    for name in ("czifile", "dask", "imagecodecs", "liffile", "mrcfile", "nd2", "tifffile", "zarr")
}
#: These modules have error classes of their own, which they keep for malformed data.
_PARSERS = ("czifile", "imagecodecs", "json", "liffile", "struct", "tifffile", "xml", "zlib")


@contextmanager
def decoding() -> Iterator[None]:
    """Turn any error from reading a file into a `FileError`."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        raise _in_words(error) from error


def _in_words(error: Exception) -> FileError:
    if isinstance(error, MemoryError):
        return DamagedError(
            "One piece of it needs more memory than is free. If it is not that large, its header "
            "is wrong: copy or export it again."
        )
    if isinstance(error, PermissionError):
        return FileError("It may not be read. Check its permissions.")
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return FileError(f"It could not be read: {error.strerror}. Check its disk or share.")
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames]
    library = next((module for module in modules if module in _LIBRARIES), None)
    malformed = type(error).__module__.partition(".")[0] in _PARSERS
    malformed |= library == "PIL" and isinstance(error, OSError | SyntaxError)  # Pillow's way
    if malformed and not isinstance(error, ImportError):
        return misnamed(one_line(error))
    reader, upgrade = "The reader", "this plugin and its libraries"
    if library:
        upgrade = _LIBRARIES[library]
        reader = f"{upgrade} {getattr(sys.modules[library], '__version__', '')}".strip()
    return FileError(
        f"{reader} failed on it ({type(error).__name__}: {one_line(error)[:150]}). If other "
        f"programs open it, upgrade {upgrade}, or export it as OME-TIFF. If not, copy it again."
    )
