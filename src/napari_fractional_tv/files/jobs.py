"""Finds the images among a batch's inputs, and gives each an output of its own."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..formats.dispatch import FORMATS, files_of, format_of, read, readable_format, suffix_of
from ..formats.numbered import Numbered, find_stacks, read_stack
from ..formats.series import FileError, Series
from ..formats.system_files import is_system_file
from ..formats.unread import unread_kind

#: The formats that microscopes write plane by plane.
_STACKED = ("tiff", "ome-tiff", "png", "jpeg", "stk", "mrc")


@dataclass(frozen=True)
class Job:
    """One data set and its output. `refusal` says why it must not run."""

    #: All its files, first the one that it is read from.
    files: tuple[Path, ...]
    target: Path
    refusal: str = ""
    #: The kind of image, if it is one that is not read.
    unread: str = ""
    stack: Numbered | None = None

    @property
    def source(self) -> Path:
        """The file that stands for it."""
        return self.files[0]

    def read(self, axes: str | None) -> list[Series]:
        """Return its images, lazily if that can be done. `axes` are those that the user gave."""
        return [read_stack(self.stack)] if self.stack else read(self.source, lazy=True, axes=axes)


def _stray(path: Path) -> bool:
    return path.name.startswith((".", "~$")) or is_system_file(path)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and format_of(path) != "ome-zarr"


def _is_image(path: Path) -> bool:
    return bool((readable_format(path) and not _is_folder(path)) or unread_kind(path))


def _images_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Walk a folder. `seen` keeps links from looping, and outputs from becoming inputs."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if _stray(path) or (_is_folder(path) and path.resolve() in seen):
            continue
        if (path.is_dir() and not os.access(path, os.R_OK | os.X_OK)) or _is_image(path):
            yield path
        elif path.is_dir():
            yield from _images_in(path, seen)


def _found(inputs: Sequence[Path], output: Path) -> Iterator[tuple[Path, Path]]:
    """Yield each file, and the folder below the output that mirrors its own."""
    for given in inputs:
        if given.is_dir() and not _is_image(given):
            prefix = Path(given.resolve().name if len(inputs) > 1 else "")
            for path in _images_in(given, {output.resolve()}):
                yield path, prefix / path.parent.relative_to(given)
        elif not _stray(given):
            yield given, Path()


def _data_sets(inputs: Sequence[Path], output: Path) -> list[Job]:
    """Return a job for each data set, with its place below the output as its target."""
    jobs: dict[Path, Job] = {}
    parts: set[Path] = set()
    for path, folder in _found(inputs, output):
        if path.resolve() not in parts:
            files = tuple(files_of(path))
            unread = unread_kind(path) if path.exists() and not readable_format(path) else ""
            jobs.setdefault(files[0].resolve(), Job(files, folder / files[0].name, unread=unread))
            parts.update(file.resolve() for file in files)
    # A part that does not point to its set, but that the set names, is no job of its own.
    later = {file.resolve() for job in jobs.values() for file in job.files[1:]}
    return [job for key, job in jobs.items() if len(job.files) > 1 or key not in later]


def _stacked(jobs: list[Job]) -> list[Job]:
    """Put one job in the place of the files of each numbered stack."""
    single = [j.source for j in jobs if len(j.files) == 1 and readable_format(j.source) in _STACKED]
    stacks = {path: stack for stack in find_stacks(single) for path in stack.files.values()}
    merged = []
    for job in jobs:
        if (stack := stacks.get(job.source)) is None:
            merged.append(job)
        elif job.source == next(iter(stack.files.values())):
            merged.append(
                Job((*stack.files.values(),), job.target.with_name(stack.name), stack=stack)
            )
    return merged


def _key(path: Path) -> str:
    """Return what two names share if some file system takes them for one."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _renamed(job: Job, kind: str | None, keep_ending: bool = False) -> Path:
    """Return the output's name. A format that is only read becomes OME-TIFF."""
    name, own = job.target, format_of(job.target)
    if job.stack and own == "png":
        kind = kind or "tiff"
    if not readable_format(name) or (own and kind is None):
        return name
    stem = name.name if keep_ending else name.name[: -len(suffix_of(name))]
    return name.with_name(stem + FORMATS[kind or "ome-tiff"])


def _names(jobs: list[Job], kind: str | None) -> list[Path]:
    """Name the outputs. Beside its own export, cell.czi becomes cell.czi.ome.tif."""
    names = [_renamed(job, kind) for job in jobs]
    uses = Counter(map(_key, names))
    names = [
        _renamed(job, kind, keep_ending=uses[_key(name)] > 1 and not format_of(job.target))
        for job, name in zip(jobs, names, strict=True)
    ]
    uses = Counter(map(_key, names))  # namesakes go into folders named as their own
    return [
        Path(job.source.resolve().parent.name if uses[_key(name)] > 1 else "") / name
        for job, name in zip(jobs, names, strict=True)
    ]


def is_single(output: Path) -> bool:
    """Tell whether `output` names one image rather than a folder of them."""
    return bool(format_of(output)) and not _is_folder(output)


def plan_jobs(inputs: Sequence[Path], output: Path, kind: str | None, stack: bool) -> list[Job]:
    """Pair each data set with its output. Folders are mirrored."""
    jobs = _data_sets(inputs, output)
    jobs = _stacked(jobs) if stack else jobs
    if not jobs:
        raise FileError(f"No image in {', '.join(map(str, inputs))}. Check the path.")
    if is_single(output):
        if (count := sum(not job.unread for job in jobs)) > 1:
            raise FileError(f"{count} images cannot all become {output.name}. Give a folder.")
        if kind and format_of(Path("a" + FORMATS[kind])) != format_of(output):
            raise FileError(f"{output.name} is not named as {kind}. End it in {FORMATS[kind]}.")
        targets = [output] * len(jobs)
    elif output.exists() and not output.is_dir():
        raise FileError(f"{output} is a file, and not named as an image. Give a folder.")
    else:
        targets = [output / name for name in _names(jobs, kind)]
    jobs = [replace(job, target=target) for job, target in zip(jobs, targets, strict=True)]
    uses = Counter(_key(job.target.resolve()) for job in jobs if not job.unread)
    guard = InputGuard([file for job in jobs for file in job.files])
    clash = "Another input would land on the same output, {}. Rename one, or run them apart."
    return [
        replace(
            job,
            refusal=guard.refusal(job.target)
            or clash.format(job.target.name) * (uses[_key(job.target.resolve())] > 1),
        )
        for job in jobs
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


def _identity(path: Path) -> tuple[object, ...]:
    """Return what a file or folder has in common with itself under any other resolved path."""
    status = path.stat()
    if status.st_ino:
        return status.st_dev, status.st_ino
    # WebDAV and some other shares have no inodes. One share may be mounted in two places.
    if path.is_file():
        return _key(Path(path.name)), status.st_size, status.st_mtime_ns
    return (_key(path),)
