"""Outputs appear whole under their name, or not at all."""

import errno
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .locks import locked
from .series import FileError


class AlreadyThereError(FileError):
    """The output exists, and may not be replaced."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path.name} already exists. Choose another name, or allow overwriting (--overwrite)."
        )


def not_whole() -> FileError:
    """Return the error for an output that lost parts before it was finished."""
    return FileError(
        "Parts of the output vanished while it was written. Keep other programs from tidying "
        "that folder, and run it again."
    )


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _hidden_stem(path: Path) -> str:
    return f".fractional-tv-{zlib.crc32(os.fsencode(path.name)):08x}"


@contextmanager
def writing_beside(path: Path) -> Iterator[None]:
    """Make the folder of `path`, and put a full or closed disk into words."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise FileError(
                f"No space left for {path.name}. Free some, or write elsewhere."
            ) from error
        if error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise FileError(f"Cannot write {path}: {error.strerror}. Write elsewhere.") from error
        raise


@contextmanager
def atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path to write a file or folder to, and then give it its name.

    Each writer has a hidden path of its own, and holds a lock beside it while it lives.
    """
    if os.path.lexists(path) and not overwrite:
        raise AlreadyThereError(path)
    if path.is_dir() and not any((path / name).exists() for name in (".zgroup", "zarr.json")):
        raise FileError(f"{path.name} is a folder and no OME-Zarr image. Choose another name.")
    stem = _hidden_stem(path)
    partial = path.with_name(f"{stem}.{secrets.token_hex(6)}.partial")
    lock = partial.with_suffix(".lock")
    with writing_beside(path), locked(lock):
        _remove_abandoned(path.parent, stem, lock)
        try:
            yield partial
            if not (lock.exists() and partial.exists()):
                raise not_whole()
            _sync_all(partial)
            with locked(path.with_name(f"{stem}.lock")):
                _publish(partial, path, overwrite)
            _sync_folder(path.parent)
        finally:
            _remove(partial)


def _sync_all(path: Path) -> None:
    """Wait until a file, or all in a folder, is on the disk. Else a power cut could empty it."""
    if path.is_dir():
        for child in path.iterdir():
            _sync_all(child)
        _sync_folder(path)
    else:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems sync no folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _remove_abandoned(folder: Path, stem: str, own: Path) -> None:
    """Remove what killed runs left of this output: all whose lock can be taken."""
    left = (path for path in folder.glob(f"{stem}.*.*") if path.suffix in (".partial", ".lock"))
    for lock in {path.with_suffix(".lock") for path in left} - {own}:
        with suppress(OSError), locked(lock, wait=False) as abandoned:
            if abandoned:
                _remove(lock.with_suffix(".partial"))


def _publish(partial: Path, path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:  # it appeared meanwhile
        raise AlreadyThereError(path)
    if not (os.path.lexists(path) and (partial.is_dir() or path.is_dir())):
        partial.replace(path)
        return
    # A folder cannot be replaced in one step. The old one goes only once the new is in place.
    old = partial.with_suffix(".replaced")
    path.rename(old)
    try:
        partial.rename(path)
    except OSError:
        old.rename(path)
        raise
    old.rename(partial)  # and is removed as that, after others may publish again
