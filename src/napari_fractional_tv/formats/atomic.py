"""Outputs appear whole under their name, or not at all."""

import errno
import os
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .locks import locked
from .series import FileError
from .system_files import own_entries

#: Seconds to wait for a file that a virus scanner, an indexer or a sync client has open.
_PATIENCE = 5.0
#: Hexadecimal digits that tell the writers of one output apart, at least.
_TOKEN_DIGITS = 6


class AlreadyThereError(FileError):
    """The output exists, and may not be replaced."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path.name} already exists. Choose another name, or allow overwriting (--overwrite)."
        )


class HeldError(FileError):
    """Another program keeps the output from getting its name."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"Cannot write {path.name}: it is open in another program, or is read-only. "
            "Close it there, or choose another name."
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
        with suppress(OSError):  # if another program holds it, a later run removes it
            path.unlink()


def _hidden_stem(path: Path) -> str:
    return f".{zlib.crc32(os.fsencode(path.name)) % 2**16:04x}"


def _hidden_path(path: Path) -> Path:
    """Return a new name that is as long as the output's, unless that is very short.

    Windows limits the length of a path. So what can be written there can also get its name.
    """
    stem, ending = _hidden_stem(path), ".partial"
    digits = max(_TOKEN_DIGITS, len(path.name) - len(stem) - len(ending))
    return path.with_name(stem + secrets.token_hex(digits)[:digits] + ending)


def _patiently(step: Callable[[], object], output: Path) -> None:
    """Repeat a step that Windows or a share refuses while another program has the file open."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            step()
            return
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY):
                raise
            if time.monotonic() > deadline:
                raise HeldError(output) from error
        time.sleep(0.05)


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
        if error.errno == errno.ENAMETOOLONG:
            raise FileError(
                f"The path of {path.name} is too long. Choose a shorter name or folder."
            ) from error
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
    partial = _hidden_path(path)
    lock = partial.with_suffix(".lock")
    with writing_beside(path), locked(lock):
        _remove_abandoned(path, lock)
        try:
            yield partial
            if not (lock.exists() and partial.exists()):
                raise not_whole()
            _patiently(lambda: _sync_all(partial), path)
            with locked(path.with_name(f"{_hidden_stem(path)}.lock")):
                _publish(partial, path, overwrite)
            _sync_folder(path.parent)
        finally:
            _remove(partial)


def _sync_all(path: Path) -> None:
    """Wait until a file, or all in a folder, is on the disk. Else a power cut could empty it."""
    if path.is_dir():
        for child in own_entries(path):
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


def _remove_abandoned(output: Path, own: Path) -> None:
    """Remove what killed runs left of this output: all whose lock can be taken."""
    earlier_stem = f".fractional-tv-{zlib.crc32(os.fsencode(output.name)):08x}."  # up to 0.3
    stems = "|".join(map(re.escape, (_hidden_stem(output), earlier_stem)))
    hidden = re.compile(rf"({stems})[0-9a-f]{{{_TOKEN_DIGITS},}}\.(partial|lock)")
    left = (path for path in output.parent.glob(".*") if hidden.fullmatch(path.name))
    for lock in {path.with_suffix(".lock") for path in left} - {own}:
        with suppress(OSError), locked(lock, wait=False) as abandoned:
            if abandoned:
                _remove(lock.with_suffix(".partial"))


def _publish(partial: Path, path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:  # it appeared meanwhile
        raise AlreadyThereError(path)
    if not (os.path.lexists(path) and (partial.is_dir() or path.is_dir())):
        _patiently(lambda: partial.replace(path), path)
        return
    # A folder cannot be replaced in one step. The old one goes only once the new is in place.
    old = partial.with_suffix(".old")
    _patiently(lambda: path.rename(old), path)
    try:
        _patiently(lambda: partial.rename(path), path)
    except BaseException:
        _patiently(lambda: old.rename(path), path)
        raise
    try:
        old.rename(partial)  # and is removed as that, after others may publish again
    except OSError:
        _remove(old)
