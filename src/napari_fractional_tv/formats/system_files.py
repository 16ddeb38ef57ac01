"""The files that operating systems and file servers put into any folder, unasked."""

from collections.abc import Iterator
from pathlib import Path

_NAMES = (".ds_store", "thumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "@eadir")
#: macOS keeps a file's attributes in "._name" where the disk cannot, as on exFAT or SMB. The other
#: two stand for files that were removed from a share while they were open.
_BEGINNINGS = ("._", ".nfs", ".smbdelete")


def is_system_file(path: Path) -> bool:
    """Tell whether a file or folder belongs to the system, and to no image."""
    return path.name.startswith(_BEGINNINGS) or path.name.lower() in _NAMES


def own_entries(folder: Path) -> list[Path]:
    """Return what a folder holds, in order and without the system's files."""
    return sorted(path for path in folder.iterdir() if not is_system_file(path))


def own_files(path: Path) -> Iterator[Path]:
    """Yield a file itself, or every file below a folder that is not the system's."""
    if not path.is_dir():
        yield path
        return
    for entry in own_entries(path):
        if not (entry.is_symlink() and entry.is_dir()):  # a link could lead in a circle
            yield from own_files(entry)
