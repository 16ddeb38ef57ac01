"""The state of a job's input, which tells a later run that the job is done."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..formats.changes import Stamp, is_unchanged, source_changed, stamp_of
from ..formats.readers.failures import decoding
from ..formats.system_files import own_files
from ..legacy.records import files_counted


class Fingerprint:
    """The sizes and times of some files or stores, as they were when a job began."""

    def __init__(self, sources: Sequence[Path]) -> None:
        with decoding():
            self._stamps = {
                source: {path: stamp_of(path) for path in own_files(source)} for source in sources
            }

    def totals(self) -> dict[str, Any]:
        """Return what an output stores of them."""
        return _totals(stamp for stamps in self._stamps.values() for stamp in stamps.values())

    def totals_of_earlier_releases(self) -> dict[str, Any]:
        """Return what the outputs of earlier releases stored of them."""
        return _totals(map(stamp_of, files_counted(list(self._stamps))))

    def check(self) -> None:
        """Raise an error that names the first source that has moved or changed since."""
        for source, stamps in self._stamps.items():
            try:
                same_files = set(own_files(source)) == stamps.keys()
            except OSError:
                same_files = False
            if not (same_files and all(is_unchanged(*pair) for pair in stamps.items())):
                raise source_changed(source)


def _totals(stamps: Iterable[Stamp | None]) -> dict[str, Any]:
    present = [stamp for stamp in stamps if stamp]
    return {
        "bytes": sum(stamp.size for stamp in present),
        "modified": str(max((stamp.modified for stamp in present), default=0)),
    }
