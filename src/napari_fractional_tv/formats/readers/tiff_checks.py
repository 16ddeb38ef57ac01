"""tifffile reads what it can of a damaged file, and fills in the rest. Here that is an error."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from typing import Any

import numpy as np

from ..series import BEST_COMPRESSION, FileError, check_size, truncated

_thread = threading.local()
logging.getLogger("tifffile").addFilter(lambda record: not getattr(_thread, "quiet", False))


@contextmanager
def quietly() -> Iterator[None]:
    """Hide what tifffile logs on this thread. What matters in it is checked here."""
    outer, _thread.quiet = getattr(_thread, "quiet", False), True
    try:
        with np.errstate(all="ignore"):  # it divides by the zeros in MetaMorph's tags
            yield
    finally:
        _thread.quiet = outer


def check_page(page: Any) -> None:
    """Refuse a page whose pixels are not all in its file."""
    key, held = page.keyframe, page.parent.filehandle.size
    _check_claim(key.shape, key)
    if len(page.dataoffsets) < prod(key.chunked):
        raise truncated(f"it has too few strips or tiles for shape {key.shape}")
    if np.add(page.dataoffsets, page.databytecounts, dtype=float).max() > held:
        raise truncated("its pixels run past its end")


def series_pages(series: Any) -> list[Any]:
    """Return a page for each plane, or none if the pixels are in one piece. All must be there."""
    key = series.keyframe
    _check_claim(key.shape if series.is_multifile else series.shape, key)
    if series.dataoffset is not None:
        if series.dataoffset + series.size * key.dtype.itemsize > key.parent.filehandle.size:
            raise truncated("its pixels run past its end")
        return []
    planes, rest = divmod(series.size, key.size)
    pages = []
    with suppress(IndexError):
        for k in range(min(planes, len(series))):
            pages.append(series[k])
    if rest or len(pages) < planes or any(p is None or p.shape != key.shape for p in pages):
        raise truncated(f"its header claims {planes:,} planes, and it holds fewer")
    for page in pages:
        check_page(page)
    return pages


def _check_claim(shape: tuple[int, ...], page: Any) -> None:
    if not page.size:
        raise truncated("one of its pages has no pixels")
    if page.dtype is None:
        raise FileError("Its type of pixel is not read. Export it with 8, 16 or 32 bits.")
    size, held = check_size(shape, page.dtype), page.parent.filehandle.size
    stored = size * min(np.max(page.bitspersample) / 8 / page.dtype.itemsize, 1)
    if stored > held * (1 if page.compression == 1 else BEST_COMPRESSION):
        raise truncated(f"its header claims {size:,} bytes, and it has {held:,}")
