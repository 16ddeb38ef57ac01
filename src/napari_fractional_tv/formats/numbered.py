"""Files that differ only by numbers in their names, as one stack."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from math import prod
from pathlib import Path

import numpy as np

from ..inputs.arrays import is_lazy
from ..support.regions import Array, Region
from .changes import Watch, unchanged
from .dispatch import read, suffix_of
from .readers.on_disk import by_planes
from .series import FileError, Series, from_hint

#: The letters before a number that say which axis it counts. "" sets stacks apart.
_WORDS = {
    "T": "t tp time frame",
    "Z": "z zs slice plane",
    "C": "c ch channel w",
    "": "s p pos position xy f fld field site scene series tile m well",
}
_AXES = {word: letter for letter, words in _WORDS.items() for word in words.split()}


@dataclass(frozen=True)
class Numbered:
    """The files of a stack by their numbers, and the axis that each number counts."""

    #: In lower case where the names do not say.
    hint: str
    files: dict[tuple[int, ...], Path]
    #: The files' name, with a range for each number.
    name: str


def _pieces(path: Path) -> list[str]:
    """Split a name into text and numbers by turns. The ending stays whole."""
    cut = len(path.name) - len(suffix_of(path))
    *pieces, last = re.split(r"([0-9]+)", path.name[:cut])
    return [*pieces, last + path.name[cut:]]


def _counting(names: list[list[str]]) -> dict[int, str]:
    """Return the axis of each number that counts planes, by its place among the pieces."""
    varying = [k for k in range(1, len(names[0]), 2) if len({name[k] for name in names}) > 1]
    said = {
        k: _AXES.get(re.split(r"[^a-z]", names[0][k - 1].lower().rstrip("_-= "))[-1])
        for k in varying
    }
    places = {letter: k for k, letter in said.items() if letter}
    unsaid = [k for k, letter in said.items() if letter is None]
    # A bare number counts planes only if it is the last to vary. In cell1_z05 it counts cells.
    if unsaid and not {"Z", "T"} & places.keys():
        places["z"] = unsaid[-1]
    return {places[letter]: letter for letter in "TzZC" if letter in places}


def find_stacks(paths: Iterable[Path]) -> list[Numbered]:
    """Return the stacks of two files or more, each within one folder."""
    alike = defaultdict(list)
    for path in paths:
        alike[path.parent, *_pieces(path)[::2]].append(path)
    stacks = []
    for family in alike.values():
        names = {path: _pieces(path) for path in family}
        counting = _counting(list(names.values()))
        groups = defaultdict(list)
        for path, name in names.items():
            groups[tuple(piece for k, piece in enumerate(name) if k not in counting)].append(path)
        for group in groups.values():
            own = {k: a for k, a in counting.items() if len({int(names[p][k]) for p in group}) > 1}
            files = {tuple(int(names[path][k]) for k in own): path for path in group}
            if len(files) == len(group) > 1:  # 1 and 01 in one place make no stack
                files = dict(sorted(files.items()))
                first, last = names[files[min(files)]], names[files[max(files)]]
                ranges = [f"{a}-{last[k]}" if k in own else a for k, a in enumerate(first)]
                stacks.append(Numbered("".join(own.values()), files, "".join(ranges)))
    return stacks


def read_stack(stack: Numbered) -> Series:
    """Return the stack as a dask array, with the calibration of its first file."""
    numbers = [sorted(set(along)) for along in zip(*stack.files, strict=True)]
    shape = tuple(map(len, numbers))
    if prod(shape) != len(stack.files):
        lacking = next(key for key in product(*numbers) if key not in stack.files)
        words = " ".join(f"{a.upper()}={n}" for a, n in zip(stack.hint, lacking, strict=True))
        raise FileError(f"The stack {stack.name} lacks the file for {words}. Copy it again.")
    paths = [path.absolute() for path in stack.files.values()]
    watches = {path: Watch([path]) for path in paths}
    first = _only_image(paths[0])
    hint = stack.hint.replace("z", "t") if "Z" in first.axes else stack.hint
    if set(hint.upper()) & set(first.axes):
        raise FileError(
            f"The files of {stack.name} have the axes {first.axes} already, and cannot be stacked "
            f"along {hint.upper()}. Run them without stacking."
        )
    notes = first.notes
    for along in numbers:
        gaps = {b - a: (a, b) for a, b in pairwise(along)}
        if len(gaps) > 1:
            notes += (
                "Its files' numbers jump from {} to {}. ".format(*gaps[max(gaps)])
                + "If planes are missing, copy them too.",
            )
    plane, dtype, told = first.data.shape, first.data.dtype, bool(first.notes)
    # C is the last of the stack's axes, so the first files are one of each channel.
    channels = [_only_image(path) for path in paths[: shape[-1]]] if "C" in hint else [first]
    read_plane = partial(_plane, paths, watches, shape, plane, dtype, told)
    return replace(
        first,
        data=by_planes(shape, plane, dtype, read_plane),
        **from_hint(hint + first.hint),
        channel_names=tuple(name for one in channels for name in one.channel_names),
        luts=tuple(lut for one in channels for lut in one.luts),
        ranges=(),
        name="",
        notes=notes,
        record=None,
        format="numbered",
        native={"compressed": first.native.get("compressed", False)},
    )


def _only_image(path: Path) -> Series:
    try:
        series = read(path, lazy=True)
    except FileError as error:
        raise type(error)(f"{path.name}: {error}") from error
    if len(series) > 1:
        raise FileError(f"{path.name} holds several images. Run it without stacking.")
    return series[0]


def _plane(
    paths: list[Path],
    watches: dict[Path, Watch],
    stack: tuple[int, ...],
    shape: tuple[int, ...],
    dtype: np.dtype,
    told: bool,
    index: tuple[int, ...],
    region: Region,
) -> Array:
    path = paths[int(np.ravel_multi_index(index, stack))]
    with unchanged(watches[path].check):
        one = _only_image(path)
    if one.notes and not told:  # by now the stack's notes are written
        raise FileError(f"{path.name} is unlike the first file of its stack. {one.notes[0]}")
    data = one.data
    if (data.shape, data.dtype) != (shape, dtype):
        raise FileError(
            f"{path.name} is {data.shape} {data.dtype}, and {paths[0].name} is {shape} {dtype}, so "
            "they make no stack. Move one away, or run them without stacking."
        )
    return np.asarray(data.compute(scheduler="synchronous") if is_lazy(data) else data)[region]
