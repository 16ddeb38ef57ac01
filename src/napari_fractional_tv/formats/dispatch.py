"""Chooses the reader or writer by a file's name."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from math import prod
from pathlib import Path

from ..inputs.arrays import is_lazy, output_dtype
from ..messages.stored import restore, store
from ..support.work import Work
from .atomic import atomically
from .contents import Contents
from .readers.failures import decoding
from .series import STREAM_ABOVE, DamagedError, FileError, Series
from .series import one_line as one_line

#: For each format: its reader, and its endings.
_READERS = {
    "ome-tiff": ("tiff.read", ".ome.tif .ome.tiff .ome.btf .ome.tf2 .ome.tf8"),
    "tiff": ("tiff.read", ".tif .tiff .btf .tf2 .tf8"),
    "png": ("pictures.read_png", ".png"),
    "ome-zarr": ("ome_zarr.read", ".ome.zarr .zarr"),
    "companion": ("tiff.read", ".companion.ome"),
    "lsm": ("tiff.read", ".lsm"),
    "stk": ("tiff.read", ".stk"),
    "jpeg": ("pictures.read_jpeg", ".jpg .jpeg .jpe .jfif"),
    "czi": ("czi.read", ".czi"),
    "nd2": ("nd2.read", ".nd2"),
    "lif": ("lif.read", ".lif"),
    "mrc": ("mrc.read", ".mrc .mrcs .rec .st .ali"),
}
_SUFFIXES = {suffix: kind for kind, (_, endings) in _READERS.items() for suffix in endings.split()}
READ_IN_WORDS = "TIFF, OME-Zarr, PNG, JPEG, CZI, LSM, ND2, LIF, STK or MRC"
#: The libraries of the `formats` extra.
_OPTIONAL = {"czi": "czifile", "nd2": "nd2", "lif": "liffile", "mrc": "mrcfile"}
#: What can be asked for, and the ending that it gets. "tiff" is the input's own kind of TIFF,
#: or else ImageJ's.
FORMATS = {
    "tiff": ".tif",
    "ome-tiff": ".ome.tif",
    "png": ".png",
    "ome-zarr": ".ome.zarr",
    "ome-zarr-0.4": ".ome.zarr",
    "ome-zarr-0.5": ".ome.zarr",
}
#: How many times smaller than its pixels a compressed output may turn out.
_HOPEFUL_COMPRESSION = 20
#: A spectrometer has a few thousand bands at most.
_MOST_CHANNELS = 10_000


def suffix_of(path: Path) -> str:
    """Return the ending of a name in lower case if it is that of an image, or nothing."""
    return max((s for s in _SUFFIXES if path.name.lower().endswith(s)), key=len, default="")


def readable_format(path: Path) -> str | None:
    """Return the format that a name stands for, among all that are read."""
    return _SUFFIXES.get(suffix_of(path))


def format_of(path: Path) -> str | None:
    """Return the format that a name stands for, among those that are written too."""
    return kind if (kind := readable_format(path)) in FORMATS else None


def _reader(kind: str) -> Callable[[Path], Contents]:
    """Import a reader on first use: some are slow to load, and some are optional."""
    if library := _OPTIONAL.get(kind):
        try:
            import_module(library)
        except ImportError as error:
            raise FileError(
                f"Reading {kind.upper()} needs {library}. Install it with: "
                f'pip install "napari-fractional-tv[formats]", or pip install {library}'
            ) from error
    module, _, function = _READERS[kind][0].partition(".")
    reader: Callable[[Path], Contents]
    reader = getattr(import_module(f".readers.{module}", __package__), function)
    return reader


def read(path: Path, lazy: bool = False, axes: str | None = None) -> list[Series]:
    """Return every image in a file. Large ones, or all that can be if `lazy`, are dask arrays.

    `axes` are those that the user will give to the images, if any.
    """
    if not path.exists():
        raise FileError("It does not exist. Check the path.")
    if not (kind := readable_format(path)):
        raise FileError(
            f"{path.name} is not named as an image that is read. Export it as OME-TIFF."
        )
    reader = _reader(kind)
    with decoding():
        series = reader(path.absolute()).accounted()
        # OME's formats must name every axis, so an output's record says which were guesses.
        series = [
            replace(one, guessed=one.guessed or (one.record or {}).get("guessed", ""))
            for one in series
        ]
    for one in series:
        _check_channels(one, axes or one.axes)
    return series if lazy else loaded(series)


def _check_channels(one: Series, axes: str) -> None:
    """Each channel is measured, and shown, on its own. So their number sets the time."""
    count = prod(n for letter, n in zip(axes, one.data.shape, strict=False) if letter in "CS")
    if count > _MOST_CHANNELS:
        raise DamagedError(
            f"It claims {count:,} channels, above the limit of {_MOST_CHANNELS:,}. If that axis "
            "is time or depth, give the axes (--axes). If not, export it again."
        )


def loaded(series: list[Series]) -> list[Series]:
    """Return the images with their pixels in memory, unless they are too large for that."""
    if sum(one.data.nbytes for one in series) > STREAM_ABOVE:
        return series
    return [
        replace(one, data=one.data.compute(scheduler="synchronous")) if is_lazy(one.data) else one
        for one in series
    ]


def files_of(path: Path) -> list[Path]:
    """Return the files that make one data set with `path`, first the one that it is named for."""
    if readable_format(path) not in ("tiff", "ome-tiff", "companion"):
        return [path]
    from .readers import tiff

    try:
        with decoding():
            return tiff.files_of(path)
    except FileError:  # reading it will say so
        return [path]


def _kind(path: Path, series: Sequence[Series], asked: str | None) -> str:
    """Return one of `FORMATS`, or "imagej". Here "tiff" is the plain kind."""
    if not (kind := asked or format_of(path)):
        raise FileError(
            f"{path.name} is not named as a TIFF, PNG or OME-Zarr image. Use .tif, .png or .zarr."
        )
    if kind != "tiff":
        return kind
    from .writers.tiff import tiff_kind

    return tiff_kind(series)


def check_room(
    path: Path, series: Sequence[Series], kind: str | None = None, dtype: str = "same"
) -> None:
    """Refuse an output that the disk cannot hold, once the `dtype` setting is applied to it."""
    size = sum(one.data.size * output_dtype(one.data.dtype, dtype).itemsize for one in series)
    raw = "tiff" in (kind or format_of(path) or "") and not series[0].native.get("compressed")
    free = shutil.disk_usage(next(p for p in path.absolute().parents if p.exists())).free
    if size > free * (1 if raw else _HOPEFUL_COMPRESSION):
        raise FileError(
            f"No space left for {path.name}: the result has {size / 1e6:,.1f} MB and the disk "
            f"{free / 1e6:,.1f} MB free. Free some, or write elsewhere."
        )


def _with_full_record(one: Series, kind: str) -> Series:
    """Add to an image's record which axes were guessed, and what the format assumes or loses."""
    from .writers.png import inverts

    if not one.record:
        return one
    notes: list[str] = list(restore(one.record, "notes"))
    if one.guessed and _states_axes_anew(one, kind):
        notes.append(
            "The input does not say what all its axes are, and the output must: it says "
            f"{one.axes}. If that is wrong, give the axes (--axes)."
        )
    if kind == "png" and inverts(one):
        notes.append(
            "Low values are shown white, which PNG cannot say, so they were inverted. "
            "Write TIFF to keep them."
        )
    if lost := _left_behind(one, kind):
        notes.append(f"This format cannot hold its {lost}. Write the input's to keep them.")
    guessed = {"guessed": one.guessed} if one.guessed else {}
    return replace(one, record=one.record | store("notes", notes) | guessed)


def _states_axes_anew(one: Series, kind: str) -> bool:
    if not kind.startswith("ome-zarr"):
        return kind == "ome-tiff" and one.format != kind
    from .writers.ome_zarr import keeps_axes

    return not keeps_axes(one, _zarr_version(kind))


def _zarr_version(kind: str) -> str:
    return kind.removeprefix("ome-zarr").strip("-")


def _left_behind(one: Series, kind: str) -> str:
    if one.format == "ome-zarr":
        from .writers.ome_zarr import left_behind

        return left_behind(one, kind)
    if one.format == "imagej" and kind != "imagej":
        return "ROIs" * bool({"ROI", "Overlays"} & one.native["imagej"][1].keys())
    if one.ome and not kind.startswith("ome-"):
        return "ROIs" * (one.ome.image.find("ROIRef") is not None)
    return ""


def write(
    path: Path,
    series: Sequence[Series],
    overwrite: bool = False,
    kind: str | None = None,
    last_check: Callable[[], None] = lambda: None,
) -> Work[list[Series]]:
    """Write the images to one file, atomically, and return them with the records that it holds.

    `kind` may pick a version of OME-Zarr. If `last_check` raises, the file does not get its name.
    """
    kind = _kind(path, series, kind)
    series = [_with_full_record(one, kind) for one in series]
    with atomically(path, overwrite) as partial:
        if kind == "png":
            from .writers.png import write_png

            write_png(partial, series)
        elif kind.startswith("ome-zarr"):
            from .writers.ome_zarr import write_zarr

            yield from write_zarr(partial, series, _zarr_version(kind))
        else:
            from .writers.tiff import write_tiff

            yield from write_tiff(partial, series, kind)
        last_check()
    return series
