"""Fills Zarr arrays, and carries all of a store but its images over, to either version."""

import shutil
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from ...pipeline.lazy import store
from ...support.regions import Array, Region, overlap, relative
from ...support.work import Work, silently
from ..atomic import not_whole
from ..ngff import in_version, split_attributes
from ..readers.zarr_nodes import open_node, pixels
from ..system_files import own_entries, own_files

_METADATA = {".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json"}


class _DirectStore(LocalStore):
    """Writes each file under its own name: the whole store is hidden until it is finished.

    Zarr would write it under a name 41 characters longer and rename it. On Windows the path may
    then be too long, and a virus scanner may hold the renaming up.
    """

    async def set(self, key: str, value: Any) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


def new_store(path: Path, version: str) -> Any:
    """Create the root group for a version of OME-Zarr."""
    return zarr.open_group(_DirectStore(path), mode="w-", zarr_format=2 if version == "0.4" else 3)


def new_array(
    group: Any, name: str, shape: Sequence[int], chunks: Sequence[int], dtype: Any, axes: list[str]
) -> Any:
    """Create an array in which every chunk is a file, so that they can be counted."""
    layout: dict[str, Any] = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    if group.metadata.zarr_format == 3:
        layout = {"dimension_names": axes if len(axes) == len(shape) else None}
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=np.dtype(dtype.name) if dtype.kind in "iuf" else dtype,
        config={"write_empty_chunks": True},
        overwrite=True,
        **layout,
    )


def fill(root: Path, array: Any, data: Any) -> Work[None]:
    """Write `data`, and check that all of it is there: Zarr reads a lost chunk as zeros."""

    def put(region: Region, slab: Array) -> None:
        # One chunk at a time. Given several, zarr goes on writing the rest after one has failed.
        cuts = [
            [slice(k, k + n) for k in range(part.start - part.start % n, part.stop, n)]
            for part, n in zip(region, array.chunks, strict=True)
        ]
        for chunk in product(*cuts):
            part = overlap(chunk, region)
            array[part] = slab[relative(part, region)]

    yield from store(data, put)
    files = (path for path in own_files(root / array.path) if path.name not in _METADATA)
    if not (root / array.path).is_dir() or sum(1 for _ in files) != array.nchunks:
        raise not_whole()


def carry_over(
    source: Path, root: Path, group: Any, images: dict[str, set[str]], version: str
) -> Work[None]:
    """Copy a group's attributes and contents, less the pyramids that will be written anew.

    `images` has the place of each group of images, and those of its pyramids' arrays.
    """
    standard, others = split_attributes(open_node(source))
    if group.path in images:
        del standard["multiscales"]
    group.attrs.update(others | in_version(standard, version))
    (pyramid, *_) = in_version(standard, "0.4").get("multiscales") or [{}]
    axes = [axis["name"] for axis in pyramid.get("axes", ()) if isinstance(axis, dict)]
    replaced = set().union(*images.values())
    for child in own_entries(source):
        place = f"{group.path}/{child.name}".lstrip("/")
        if child.name in _METADATA or place in replaced:
            continue
        node = open_node(child)
        below = {k: v for k, v in images.items() if any(a.startswith(f"{place}/") for a in v)}
        # Some writers leave a plate's rows as bare folders.
        if hasattr(node, "create_group") or below:
            yield from carry_over(child, root, group.require_group(child.name), below, version)
        elif node is None or node.metadata.zarr_format == group.metadata.zarr_format:
            yield from _copy(child, root / group.path / child.name)
        else:
            array = new_array(group, child.name, node.shape, node.chunks, node.dtype, axes)
            array.attrs.update(dict(node.attrs))
            if node.dtype.kind in "biuf" and node.ndim and node.size:
                yield from silently(fill(root, array, pixels(source, child, node)))
            else:  # the words and single numbers of a table
                array[...] = node[...]


def _copy(source: Path, target: Path) -> Work[None]:
    """Copy contents only: the input may be read-only."""
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for child in own_entries(source):
            yield from _copy(child, target / child.name)
    else:
        shutil.copyfile(source, target)
        yield 0.0
