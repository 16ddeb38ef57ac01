"""ScanImage's TIFFs. The header gives the order of the pages, and the file gives their number.

The header's own counts are only a plan: an acquisition may be stopped, or be split over files.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...support.regions import Array, Region
from ..contents import Contents
from ..series import FileError, Series, is_print_resolution, truncated
from ..tiff_structure import Pages
from .on_disk import OpenFiles, by_planes, raw_region, watching
from .scanimage_header import Acquisition, acquisition_of, header_text
from .scenes import scenes
from .tiff_checks import check_page
from .tiff_pages import PAGES_REMEDY, listed_pixels, storage, tag_calibration

#: Bytes. Old versions write on past this size, where their chain of pages no longer holds.
_CHAIN_LIMIT = 2**31
_open = partial(tifffile.TiffFile, is_ome=False, is_lsm=False, is_scanimage=False)


def read(path: Path, pages: Pages) -> Contents | None:
    """Return the acquisition, or None unless the file is as ScanImage writes it."""
    files = OpenFiles(_open)
    with files.use(path) as tif:
        page = tif.pages.first
        saved_again = tif.is_shaped or tif.is_imagej or page.ndim != 2
        if not page.is_scanimage or saved_again:
            return None
        text = header_text(tif)
        acquisition = acquisition_of(text)
        offsets = _even_offsets(tif, len(pages.full))
        if acquisition is None or not (offsets or pages.alike):
            return None
        listed = len(offsets or pages.full)
        whole = len(offsets) or _whole_pages(tif, listed)
    count, spare = divmod(whole, acquisition.channels)
    if not count:
        raise truncated("it holds no whole frame")
    notes = []
    if spare or whole < listed or (pages.broken and not offsets):
        notes.append(
            f"It ends abruptly after {count:,} whole frames, and the output is made of those. "
            "If the acquisition did not break off there, copy it again."
        )
    frames, labels, interval = _arranged(count, acquisition, notes)
    numbers = frames[..., None] * acquisition.channels + np.arange(acquisition.channels)
    if offsets:
        starts = offsets.start + offsets.step * numbers
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        read_plane = watching([path], partial(_plane_at, path, starts, page.shape, dtype))
        data = by_planes(numbers.shape, page.shape, dtype, read_plane)
    else:
        places = {k: (path, number) for k, number in enumerate(numbers.ravel().tolist())}
        data = listed_pixels(files, places, numbers.shape, page)
    native = storage(page, page.axes)
    ((_, one),) = scenes(
        data,
        [*labels, "C", "Y", "X"],
        _pixel_size(native) | {"Z": acquisition.z_step, "T": interval},
        channel_names=acquisition.channel_names,
        comment=text,
        notes=tuple(notes),
        format="scanimage",
        native={"compressed": native["compressed"]},
    )
    # The notes account for each page that is left out.
    return Contents([one], "page", range(listed), range(listed), PAGES_REMEDY)


def _even_offsets(tif: Any, chained: int) -> range:
    """Return where each page's pixels start, in a file too large for its chain. Else return none.

    Such files have their pages at even steps. tifffile knows so too, but can miss the last page.
    """
    first, size = tif.pages.first, tif.filehandle.size
    if tif.is_bigtiff or size < _CHAIN_LIMIT or chained < 2 or not first.is_final:
        return range(0)
    start = first.dataoffsets[0]
    step = tif.pages[1].dataoffsets[0] - start
    if step < first.nbytes:
        return range(0)
    last_sure = max(1, min(chained, _CHAIN_LIMIT // step) - 1)
    even = tif.pages[last_sure].dataoffsets[0] == start + last_sure * step
    return range(start, size - first.nbytes + 1, step) if even else range(0)


def _plane_at(
    path: Path,
    starts: Array,
    shape: tuple[int, ...],
    dtype: np.dtype,
    index: tuple[int, ...],
    region: Region,
) -> Array:
    return raw_region(path, int(starts[index]), shape, dtype, region)


def _whole_pages(tif: Any, count: int) -> int:
    """Return how many pages there are, less those at the end whose pixels are cut off."""
    while count:
        try:
            check_page(tif.pages[count - 1])
            break
        except (FileError, IndexError):
            count -= 1
    return count


def _arranged(
    count: int, acquisition: Acquisition, notes: list[str]
) -> tuple[Array, str, float | None]:
    """Return the numbers of the frames along their axes, those axes, and the step in time.

    What has to be left out is added to `notes`.
    """
    slices, repeats, interval = acquisition.slices, acquisition.repeats, acquisition.frame_interval
    volumes = _whole_runs(count, acquisition.period, acquisition.frames_before)
    if not volumes.size:
        return _part_of_a_volume(count, acquisition, notes)
    if volumes.size < count:
        notes.append(_left_out(count - volumes.size, count, "volume"))
    if acquisition.flyback:
        notes.append(
            f"The flyback frames, {acquisition.flyback} after each volume, were left out. "
            "ScanImage records them while the focus returns."
        )
    frames = volumes[:, : slices * repeats].reshape(-1, slices, repeats)
    if repeats == 1:
        step = interval * acquisition.period if interval and acquisition.continuous else None
        return frames[..., 0], "TZ", step
    if len(frames) == 1:
        return frames[0], "ZT", interval
    notes.append(
        f"Each volume has {repeats} frames of each slice, and so is {repeats} time points."
    )
    return frames.transpose(0, 2, 1).reshape(-1, slices), "TZ", None


def _part_of_a_volume(
    count: int, acquisition: Acquisition, notes: list[str]
) -> tuple[Array, str, float | None]:
    """Arrange a stack that was stopped early, or of which other files hold the rest."""
    start = acquisition.frames_before % acquisition.period
    within_one = start + count <= acquisition.slices * acquisition.repeats
    slices = _whole_runs(count, acquisition.repeats, start)
    if not (within_one and slices.size):
        notes.append("It holds no whole volume, so its frames were taken as time points.")
        return np.arange(count), "T", acquisition.frame_interval
    notes.append(f"It holds {len(slices):,} of its stack's {acquisition.slices:,} slices.")
    if slices.size < count:
        notes.append(_left_out(count - slices.size, count, "slice"))
    return slices, "ZT", acquisition.frame_interval


def _whole_runs(count: int, length: int, before: int) -> Array:
    """Return a row of frames' numbers for each run of `length` that lies wholly in the file."""
    first = -before % length
    runs = max(0, count - first) // length
    if not runs:  # a false header may claim any length
        return np.empty((0, 0), int)
    return first + np.arange(runs * length).reshape(runs, length)


def _left_out(frames: int, count: int, what: str) -> str:
    return (
        f"{frames:,} of its {count:,} frames were left out, because they make no whole {what}. "
        "The acquisition was stopped there, or goes on in another file."
    )


def _pixel_size(native: dict[str, Any]) -> dict[str, float]:
    """Return it in micrometres. Newer versions put it in the resolution tags, and older 72 dpi."""
    tagged = Series(data=None, axes="YX", **tag_calibration(native))
    steps = {letter: tagged.step_in(letter, "micrometer") for letter in tagged.units}
    return {} if not steps or is_print_resolution(steps["X"]) else steps
