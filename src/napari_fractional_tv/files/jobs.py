"""Finds the images among a batch's inputs, and gives each an output of its own."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .formats import FORMATS, format_of, suffix_of
from .series import FileError

_STRAYS = ("thumbs.db", "desktop.ini", "__macosx", "$recycle.bin")


@dataclass(frozen=True)
class Job:
    """One input and its output. `refusal` says why it must not run."""

    source: Path
    target: Path
    refusal: str = ""


def _stray(path: Path) -> bool:
    return path.name.startswith((".", "~$")) or path.name.lower() in _STRAYS


def _is_folder(path: Path) -> bool:
    return path.is_dir() and format_of(path) != "ome-zarr"


def _images_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Walk a folder. `seen` keeps links from looping, and outputs from becoming inputs."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if _stray(path):
            continue
        if not _is_folder(path):
            yield from [path] if format_of(path) else []
        elif path.resolve() not in seen:
            yield from _images_in(path, seen) if os.access(path, os.R_OK | os.X_OK) else [path]


def _key(path: Path) -> str:
    """Return what two names share if some file system takes them for one."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _renamed(relative: Path, kind: str | None) -> Path:
    if kind is None:
        return relative
    stem = relative.name[: len(relative.name) - len(suffix_of(relative))]
    return relative.with_name(stem + FORMATS[kind])


def is_single(output: Path) -> bool:
    """Tell whether `output` names one image rather than a folder of them."""
    return bool(format_of(output)) and not _is_folder(output)


def plan_jobs(inputs: Sequence[Path], output: Path, kind: str | None) -> list[Job]:
    """Pair each image with its output. Folders are mirrored."""
    found: dict[Path, tuple[Path, Path]] = {}
    for given in inputs:
        if _is_folder(given):
            prefix = Path(given.resolve().name if len(inputs) > 1 else "")
            for path in _images_in(given, {output.resolve()}):
                found.setdefault(path.resolve(), (path, prefix / path.relative_to(given)))
        elif not _stray(given):
            found.setdefault(given.resolve(), (given, Path(given.name)))
    if not found:
        raise FileError(
            f"No TIFF, PNG or OME-Zarr image in {', '.join(map(str, inputs))}. Check the path."
        )
    sources = [source for source, _ in found.values()]
    if is_single(output):
        if len(found) > 1:
            raise FileError(f"{len(found)} images cannot all become {output.name}. Give a folder.")
        if kind and format_of(Path("a" + FORMATS[kind])) != format_of(output):
            raise FileError(f"{output.name} is not named as {kind}. End it in {FORMATS[kind]}.")
        targets = [output]
    elif output.exists() and not output.is_dir():
        raise FileError(f"{output} is a file, and not named as an image. Give a folder.")
    else:
        names = [_renamed(relative, kind) for _, relative in found.values()]
        uses = Counter(map(_key, names))  # namesakes go into folders named as their own
        targets = [
            output / (source.resolve().parent.name if uses[_key(name)] > 1 else "") / name
            for source, name in zip(sources, names, strict=True)
        ]
    uses = Counter(_key(target.resolve()) for target in targets)
    guard = InputGuard(sources)
    clash = "Another input would land on the same output, {}. Rename one, or run them apart."
    return [
        Job(
            source,
            target,
            guard.refusal(target) or clash.format(target.name) * (uses[_key(target.resolve())] > 1),
        )
        for source, target in zip(sources, targets, strict=True)
    ]


class InputGuard:
    """Knows the inputs under all their names: links, letter case and parts of a store."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        present = [path.resolve() for path in inputs if path.exists()]
        self._inputs = set(map(_identity, present))
        self._holders = set(map(_identity, {parent for path in present for parent in path.parents}))

    def refusal(self, target: Path) -> str:
        """Return why `target` may not be written, or nothing."""
        real = target.resolve()
        inside = any(_identity(p) in self._inputs for p in (real, *real.parents) if p.exists())
        if inside or (real.exists() and _identity(real) in self._holders):
            return f"Writing {target.name} would change an input. Choose another output."
        return ""


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
