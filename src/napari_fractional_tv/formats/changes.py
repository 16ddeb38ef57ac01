"""Notices a source that moves or changes while its pixels are still needed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .series import FileError


def source_changed(source: Path) -> FileError:
    """Return the error for a file or store that is gone, or is not as it was."""
    if stamp_of(source) is None:
        return FileError(
            f"{source.name} was moved, renamed or deleted after it was opened, or its disk was "
            "disconnected. Put it back, or start again from its new place."
        )
    return FileError(
        f"{source.name} was changed or replaced after it was opened. Wait until no program "
        "writes to it, and start again."
    )


class Stamp(NamedTuple):
    """What the file system says of a file. The device is left out: each host numbers its own."""

    size: int
    modified: int
    inode: int
    status_changed: int


def stamp_of(path: Path) -> Stamp | None:
    """Return a file's stamp, or None if the file cannot be reached."""
    try:
        status = path.stat()
    except OSError:
        return None
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns)


def is_unchanged(path: Path, before: Stamp | None) -> bool:
    """Tell whether a file is as it was, or is still absent."""
    now = stamp_of(path)
    if now is None or before is None:
        return now is before
    rewritten = (now.size, now.modified) != (before.size, before.modified)
    # Neither sign is enough alone. Some file systems number their inodes anew at any time, and
    # a file's status also changes with its permissions or its tags.
    replaced = now.inode != before.inode and now.status_changed != before.status_changed
    return not (rewritten or replaced)


class Watch:
    """Remembers how some files are now, to check later that they still are."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._stamps = {path: stamp_of(path) for path in paths}

    def check(self) -> None:
        """Raise an error that names the first file that has moved or changed."""
        for path, stamp in self._stamps.items():
            if not is_unchanged(path, stamp):
                raise source_changed(path)


@contextmanager
def unchanged(check: Callable[[], None]) -> Iterator[None]:
    """Run `check` before and after a read. If the read fails, a change is the likelier cause."""
    check()
    try:
        yield
    except Exception:
        check()
        raise
    check()
