"""Layers that were opened from a saved result, and what their record says of their source."""

import csv
import os
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari.layers import Image
from napari.utils.history import get_open_history

from ...files.records import channel_record
from ...inputs.settings import Settings
from ...support.regions import Region, shape_of, whole
from .channels import place_in_file
from .origin import opened_as, origin_of, path_of, picture_origin
from .ties import images, linked, recall, role_of

#: The summaries that a batch leaves in its output folder.
_SUMMARIES = "fractional-tv-summary*.csv"


@dataclass(frozen=True)
class SourceFile:
    """What a record says of the file that was denoised. Earlier releases said less, or nothing."""

    name: str = ""
    #: From the folder of the result.
    relative_path: str = ""
    scene: int | None = None
    #: The part of the image that was denoised, unless it was all of it.
    region: Region | None = None


@dataclass(frozen=True)
class Saved:
    """The making of a layer that was opened from a saved result."""

    #: For this layer's axes and channel.
    settings: Settings
    noise: tuple[str, ...]
    notes: tuple[str, ...]
    repairs: tuple[str, ...]
    source: SourceFile


_known: "weakref.WeakKeyDictionary[Image, tuple[Any, Saved | None]]" = weakref.WeakKeyDictionary()


def source_entry(source: Image, region: Region | None, target: Path) -> dict[str, Any]:
    """Return what the record of a result that is saved as `target` says of its source."""
    entry: dict[str, Any] = {}
    if (path := path_of(source)) is not None:
        entry["name"] = path.name
        with suppress(ValueError):  # on Windows, the two may be on different drives
            entry["path"] = Path(os.path.relpath(path, target.parent)).as_posix()
    if opened := opened_as(source):
        entry["scene"] = opened["scene"]
    if region is not None:
        entry["region"] = [[int(part.start), int(part.stop)] for part in region]
    return entry


def source_file(record: dict[str, Any]) -> SourceFile:
    """Read what a record says of its source. A batch's request has always held the name."""
    try:
        entry, request = record.get("source", {}), record.get("request", {})
        return SourceFile(
            name=Path(entry.get("name") or request.get("input", "")).name,
            relative_path=str(entry.get("path", "")),
            scene=int(entry["scene"]) if "scene" in entry else None,
            region=tuple(slice(int(a), int(b)) for a, b in entry.get("region", ())) or None,
        )
    except (AttributeError, TypeError, ValueError):  # it was edited; the pixels can still tell
        return SourceFile()


def saved_as(layer: Image) -> Saved | None:
    """Return how a layer was made, if it is a saved result. A duplicate of one is not."""
    made_here = role_of(layer) is not None and not recall(layer, "saved")
    if made_here or layer.source.parent or recall(layer, "role") != role_of(layer):
        return None
    # The widgets ask at every change, and a file's header may be slow to read.
    path = path_of(layer)
    if layer not in _known or _known[layer][0] != path:
        _known[layer] = path, _read_saved(layer)
    return _known[layer][1]


def _read_saved(layer: Image) -> Saved | None:
    origin = origin_of(layer) or picture_origin(layer)
    if origin is None or not origin.series.record or origin.split.upper() not in ("", "C"):
        return None
    record, axes = origin.series.record, origin.hint.upper()
    channel = place_in_file(layer, origin).get("C") if origin.split else 0
    count = origin.series.length("C") if origin.split else 1
    if channel is None:
        return None
    try:
        run = channel_record(record, channel, count)
        stored, source = run["settings"], source_file(record)
        if source.region and len(source.region) == len(stored.axes):
            axes = stored.axes  # the file has dropped those along which the part has length 1
        spacing = stored.spacing if stored.axes == axes else None
        settings = replace(stored, axes=axes, spacing=spacing)
    except (AttributeError, KeyError, TypeError, ValueError):  # the reader has given a note
        return None
    return Saved(settings, run["noise"], run["notes"], run["repairs"], source)


def unpaired(viewer: Any) -> dict[Image, Saved]:
    """Return the saved results whose source is not known to be open."""
    alone = [layer for layer in images(viewer) if linked(viewer, layer, "source") is None]
    return {layer: saved for layer in alone if (saved := saved_as(layer))}


def region_in(source: Image, result: Image, saved: Saved) -> Region | None:
    """Return the part of a layer that a saved result would cover, or None if it cannot fit."""
    shape = tuple(source.data.shape)
    region = saved.source.region or whole(shape)
    if not len(region) == len(shape) == len(saved.settings.axes or ""):
        return None
    inside = all(0 <= p.start < p.stop <= n for p, n in zip(region, shape, strict=True))
    wanted, given = ([n for n in s if n > 1] for s in (shape_of(region), result.data.shape))
    return region if inside and wanted == given else None


def find_source_file(result: Path, source: SourceFile) -> Path | None:
    """Return the likeliest place of a result's source. Only its pixels can confirm it."""
    for path in _places(result.absolute(), source) if source.name else ():
        with suppress(OSError, ValueError):
            if path.exists() and not path.samefile(result):
                return path
    return None


def _places(result: Path, source: SourceFile) -> Iterator[Path]:
    if source.relative_path:
        yield Path(os.path.normpath(result.parent / source.relative_path))
    for listed in _inputs_in_summaries(result):
        # A relative path began at the folder in which the batch was started.
        yield from [listed] if listed.is_absolute() else (up / listed for up in result.parents)
        yield result.parent.parent / listed.parent.name / listed.name  # both folders were moved
    for folder in (result.parent, result.parent.parent, *map(Path, get_open_history())):
        yield folder / source.name


def _inputs_in_summaries(result: Path) -> Iterator[Path]:
    """Yield the input that a batch's summary lists for a result."""
    for folder in result.parents:
        with suppress(OSError, UnicodeError, csv.Error):
            for summary in sorted(folder.glob(_SUMMARIES)):
                with summary.open(encoding="utf-8-sig", newline="") as file:
                    for row in csv.DictReader(file):
                        if row.get("input") and folder / (row.get("output") or "") == result:
                            yield Path(row["input"])
