"""Outputs appear whole under their name, or not at all."""

import errno
import glob
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from .series import FileError


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _already_there(path: Path) -> FileError:
    return FileError(
        f"{path.name} already exists. Choose another name, or allow overwriting (--overwrite)."
    )


@contextmanager
def atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path to write a file or folder to, and then give it its name."""
    if os.path.lexists(path) and not overwrite:
        raise _already_there(path)
    if path.is_dir() and not any((path / name).exists() for name in (".zgroup", "zarr.json")):
        raise FileError(f"{path.name} is a folder and no OME-Zarr image. Choose another name.")
    stem = f".fractional-tv-{zlib.crc32(os.fsencode(path.name)):08x}"
    partial = path.with_name(f"{stem}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f"{glob.escape(stem)}.*.partial"):  # from a killed run
            owner = stale.suffixes[-2][1:]
            if stale == partial or (owner.isdigit() and not psutil.pid_exists(int(owner))):
                _remove(stale)
        yield partial
        _publish(partial, path, overwrite)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise FileError(
                f"No space left for {path.name}. Free some, or write elsewhere."
            ) from error
        if error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise FileError(f"Cannot write {path}: {error.strerror}. Write elsewhere.") from error
        raise
    finally:
        if os.path.lexists(partial):
            _remove(partial)


def _publish(partial: Path, path: Path, overwrite: bool) -> None:
    if partial.is_file():
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
    if os.path.lexists(path) and not overwrite:  # it appeared meanwhile
        raise _already_there(path)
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
    _remove(old)
