"""A TIFF's chain of image file directories, one for each page, as TIFF 6.0 and BigTIFF define it.

tifffile tells only its log that a chain is broken, and has no way to remove a tag.
"""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from struct import Struct
from typing import IO, NamedTuple

from .series import FileError, misnamed, truncated

#: The bytes of one value, by the type of its field.
_TYPE_SIZES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
#: The tags that say what the pixels mean: description, resolution, colour map, MetaMorph's,
#: Zeiss's and ImageJ's.
_MEANING = {270, 282, 283, 320, 33628, 33629, 34412, 50838, 50839}
_SUBFILE_TYPE = 254
#: With it, those that say how they are stored: size, bits, compression, colour model, samples,
#: strips, planes, predictor, tiles and number format.
_STORAGE = {_SUBFILE_TYPE, 256, 257, 258, 259, 262, 277, 278, 284, 317, 322, 323, 339}
_MOST_TAGS = 4096


class _Entry(NamedTuple):
    code: int
    kind: int
    length: int
    #: The values if they fit, and else their offset.
    field: bytes

    @property
    def size(self) -> int:
        return self.length * _TYPE_SIZES.get(self.kind, 1)


class _Chain:
    """The directories of an open file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size = file, file.seek(0, os.SEEK_END)
        file.seek(0)
        header = file.read(4)
        if header[:2] not in (b"II", b"MM", b"EP"):
            raise misnamed("it does not begin as a TIFF does")
        self._order, big = ">" if header[:2] == b"MM" else "<", b"+" in header
        self.count, self.entry, self.pointer = (
            Struct(self._order + codes)
            for codes in (("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I"))
        )
        (self.first,) = self.pointer.unpack(self._read(self.pointer.size, self.pointer.size))
        if not self.first:
            raise truncated("it holds no image")

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self.size:
            raise truncated("its list of pages runs past its end")
        self._file.seek(offset)
        return self._file.read(size)

    def directory(self, offset: int) -> tuple[list[_Entry], int]:
        """Return a directory's entries, and the offset of the next one or 0."""
        (count,) = self.count.unpack(self._read(offset, self.count.size))
        if count > _MOST_TAGS:
            raise truncated(f"a page claims {count:,} tags")
        data = self._read(offset + self.count.size, count * self.entry.size + self.pointer.size)
        entries = list(map(_Entry._make, self.entry.iter_unpack(data[: -self.pointer.size])))
        return entries, self.pointer.unpack(data[-self.pointer.size :])[0]

    def number(self, entry: _Entry) -> int:
        """Return the value of an entry that is one whole number."""
        return int.from_bytes(entry.field[: entry.size], "big" if self._order == ">" else "little")


def check_description(path: Path) -> None:
    """Refuse a file that ends within its own description, which tifffile would go without."""
    with path.open("rb") as file:
        chain = _Chain(file)
        entries, _ = chain.directory(chain.first)
    for entry in entries:
        (offset,) = chain.pointer.unpack(entry.field)
        apart = entry.code in _MEANING and entry.size > len(entry.field)
        if apart and offset + entry.size > chain.size:
            raise truncated("its description runs past its end")


@dataclass(frozen=True)
class Pages:
    """What a walk along the chain found."""

    #: The index of each page that is not marked as a thumbnail or a level of a pyramid.
    full: list[int]
    #: Whether all are stored alike.
    alike: bool
    #: Why the walk stopped short, if it did.
    broken: FileError | None


def list_pages(path: Path) -> Pages:
    """Walk the chain as far as it goes. One that forms a circle is refused."""
    full, kinds, broken = [], set(), None
    seen: set[int] = set()
    with path.open("rb") as file:
        chain = _Chain(file)
        offset = chain.first
        while offset:
            if offset in seen:
                raise truncated("its list of pages forms a circle")
            seen.add(offset)
            try:
                entries, offset = chain.directory(offset)
            except FileError as error:
                broken = error
                break
            stated = {
                entry.code: chain.number(entry)
                for entry in entries
                if entry.code in _STORAGE and entry.size <= len(entry.field)
            }
            if not stated.pop(_SUBFILE_TYPE, 0) & 1:
                full.append(len(seen) - 1)
            kinds.add(tuple(stated.items()))
    return Pages(full, len(kinds) == 1, broken)


def drop_tags(file: IO[bytes], codes: Collection[int]) -> None:
    """Remove tags from the first page, in place."""
    chain = _Chain(file)
    entries, following = chain.directory(chain.first)
    kept = [chain.entry.pack(*entry) for entry in entries if entry.code not in codes]
    file.seek(chain.first)
    file.write(chain.count.pack(len(kept)) + b"".join(kept) + chain.pointer.pack(following))
