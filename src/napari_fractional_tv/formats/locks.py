"""Locks that the file system keeps. They hold across hosts, and end with their process."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


#: Seconds to wait for a lock. Others hold one that is waited for only to rename or save a table.
_PATIENCE = 60


def _open(path: Path) -> int | None:
    """Open or make a lock file. Return None for another user's that may not even be read."""
    while True:
        with suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            if sys.platform != "win32":
                with suppress(OSError):  # NFS locks a file only for those who may write to it
                    os.fchmod(descriptor, 0o666)
            return descriptor
        try:
            with suppress(PermissionError):
                return os.open(path, os.O_RDWR)
            return os.open(path, os.O_RDONLY)
        except PermissionError:
            return None
        except FileNotFoundError:  # its holder has just removed it
            if path.is_symlink():
                return None


def _try(path: Path) -> tuple[int | None, bool] | None:
    """Return the open lock file and whether it is locked, or None if someone else has it."""
    if (descriptor := _open(path)) is None:
        return None, False
    try:
        _take(descriptor)
        if os.path.samestat(os.fstat(descriptor), path.stat()):  # its last holder removes it
            return descriptor, True
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
            return descriptor, False  # this file system has no locks
    os.close(descriptor)
    return None


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Hold the lock file `path`, and remove it afterwards. Yield whether it is truly held.

    It is not if another holds it and `wait` is false, or if the file cannot be locked.
    """
    deadline = time.monotonic() + _PATIENCE
    while (taken := _try(path)) is None:
        if not wait:
            yield False
            return
        if time.monotonic() > deadline:
            raise TimeoutError(f"Another run keeps {path} locked. Let it finish, or end it.")
        time.sleep(0.01)
    descriptor, held = taken
    try:
        yield held
    finally:
        if held or wait:
            with suppress(OSError):  # Windows removes no open file
                path.unlink()
        if descriptor is not None:
            os.close(descriptor)
        if sys.platform == "win32":
            with suppress(OSError):
                path.unlink()
