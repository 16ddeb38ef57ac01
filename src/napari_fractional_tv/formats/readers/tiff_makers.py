"""The TIFFs that Zeiss's LSM, MetaMorph and Micro-Manager describe in their own ways."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from ..colours import ramp
from ..ome_xml import describe, even_step, new_document
from ..series import Series, positive, unit_name
from .scenes import scenes, stopped_early
from .tiff_pages import page_colours


def maker_of(tif: Any) -> Callable[[Any, Any], list[Series]] | None:
    """Return the function that makes images of an open file and its first series' pixels."""
    if tif.is_lsm:
        return _lsm
    # Prairie View fills MetaMorph's tags with a dummy of this name, and pixels of 99 um.
    if tif.is_stk and tif.stk_metadata.get("Name") != "Gattaca":
        return _stk
    if tif.is_metaseries:
        return _metaseries
    if (tif.is_mmstack or tif.is_ndtiff) and tif.series[0].kind in ("mmstack", "ndtiff"):
        return _micro_manager
    return None


def _labels(series: Any, **words: str) -> list[str]:
    """Return tifffile's axes for `scenes`. It calls an axis I or Q if it is not told."""
    words = {"I": "z", "Q": "z"} | words
    return [words.get(letter, letter) for letter in series.axes]


def _lsm(tif: Any, data: Any) -> list[Series]:
    """The second series is only a thumbnail."""
    info, document, images = tif.lsm_metadata, new_document(), []
    channels, scan = info.get("ChannelColors") or {}, info.get("ScanInformation") or {}
    stamps = np.asarray(info.get("TimeStamps", ()), float)
    steps = {a: 1e6 * info[f"VoxelSize{a}"] for a in "XYZ"}
    for where, one in scenes(
        data,
        _labels(tif.series[0], P="position", M="tile"),
        steps | {"T": positive(info.get("TimeIntervall")) or even_step(stamps.tolist())},
        name=scan.get("Name", ""),
        comment=scan.get("Description", ""),
        channel_names=tuple(channels.get("ColorNames", ())),
        luts=tuple(ramp(colour) for colour in channels.get("Colors", ())),
        format="lsm",
    ):
        places = [
            np.asarray(info[key][where.get(label, 0)], float)
            for key, label in (("Positions", "position"), ("TilePositions", "tile"))
            if len(info.get(key, ())) > where.get(label, 0)
        ]
        ome = describe(
            document,
            bits=12 if info.get("DataType") == 2 else None,
            objective=(scan.get("Objective"), None, None),
            position=(1e6 * np.sum(places, axis=0)).tolist() if np.any(places) else (),
            times=(stamps - stamps[0]).tolist() if len(stamps) == one.length("T") else (),
        )
        images.append(replace(one, ome=ome))
    return images


def _metamorph(
    tif: Any, data: Any, labels: list[str], steps: dict[str, Any], unit: Any, **fields: Any
) -> list[Series]:
    """`unit` is that of X and Y. MetaMorph says "pixel" there if it knows none."""
    name = unit_name(str(unit))
    steps = {a: step for a, step in steps.items() if name or a not in "XY"}
    fields |= page_colours(tif.pages.first) | {"format": "metamorph"}
    return [
        replace(one, units=one.units | {a: name for a in "XY" if a in one.steps and name})
        for _, one in scenes(data, labels, steps, **fields)
    ]


def _stk(tif: Any, data: Any) -> list[Series]:
    info = tif.stk_metadata
    extra = {item["name"]: item["value"] for item in info.get("PlaneProperty", ())}
    depth = positive(np.abs(info.get("ZDistance", [0]))[0])
    stamps = info.get("DatetimeCreated")
    times = [] if stamps is None else ((stamps - stamps[0]) / np.timedelta64(1, "s")).tolist()
    labels = _labels(tif.series[0], Z="Z" if depth else "z")
    channel = str(extra.get("_IllumSetting_") or "")
    return _metamorph(
        tif,
        data,
        labels,
        {a: info.get(f"{a}Calibration") for a in "XY"} | {"Z": depth, "T": even_step(times)},
        info.get("CalibrationUnits") if info.get("SpatialCalibration") else None,
        name=str(info.get("Name", "")),
        comment=next(iter(info.get("PlaneDescriptions", ())), ""),
        channel_names=(channel,) if channel else (),
        ome=describe(
            new_document(),
            date=None if stamps is None else stamps[0],
            bits=int(positive(extra.get("Camera Bit Depth")) or 0),
            objective=(extra.get("_MagSetting_"), None, extra.get("_MagNA_")),
            position=next(iter(info.get("StagePosition", ())), ()),
            times=times if "T" in labels else (),
        ),
    )


def _metaseries(tif: Any, data: Any) -> list[Series]:
    """Each page has a description of its own. The first and the last tell the axis."""
    series = tif.series[0]
    whole = tif.metaseries_metadata
    first, depth = whole.get("PlaneInfo", {}), 0.0
    if (text := series[-1].aspage().description).startswith("<MetaData>"):
        for last in fromstring(text).iterfind("PlaneInfo/*[@id='z-position']"):
            travel = float(last.get("value", 0)) - first.get("z-position", 0)
            depth = abs(travel) / max(1, len(series) - 1)
    channel = str(first.get("_IllumSetting_") or "")
    return _metamorph(
        tif,
        data,
        _labels(series),
        {a: first.get(f"spatial-calibration-{a.lower()}") for a in "XY"} | {"Z": depth},
        first.get("spatial-calibration-units") if first.get("spatial-calibration-state") else None,
        name=str(first.get("image-name", "")),
        comment=str(whole.get("Description", "")),
        channel_names=(channel,) if channel else (),
        ome=describe(
            new_document(),
            date=str(first.get("acquisition-time-local")).replace(" ", "T"),
            objective=(first.get("_MagSetting_"), None, first.get("_MagNA_")),
            position=[first.get(k) for k in ("stage-position-x", "stage-position-y", "z-position")],
        ),
    )


def _micro_manager(tif: Any, data: Any) -> list[Series]:
    """For a file without usable OME-XML: an acquisition that crashed, or a renamed part of one."""
    summary = tif.micromanager_metadata.get("Summary", {})
    plane = tif.pages.first.tags.valueof(51123) or {}
    pixel = positive(plane.get("PixelSizeUm")) or summary.get("PixelSize_um")
    steps = {
        "X": pixel,
        "Y": pixel,
        "Z": str(summary.get("z-step_um")).lstrip("-"),
        "T": (positive(summary.get("Interval_ms")) or 0) / 1000,
    }
    found = scenes(
        data,
        _labels(tif.series[0], R="position"),
        steps,
        name=str(summary.get("Prefix", "")),
        channel_names=tuple(map(str, summary.get("ChNames", ()))),
        format="micro-manager",
    )
    images = [one for _, one in found]
    frames, planned = images[0].length("T"), int(positive(summary.get("Frames")) or 0)
    notes = (stopped_early(frames, planned),) if frames < planned else ()
    return [replace(one, notes=notes) for one in images]
