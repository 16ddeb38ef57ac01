"""The small pictures of a channel, and the contrast at which a batch shows them.

A picture is a PNG with a palette. Its pixels hold its own intensities in even steps, and its
palette gives each step a grey. So when more files change the contrast, only palettes are rewritten.
"""

import io
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import putchunk

from ...support.regions import Array
from ..review.fields import block_means
from ..review.figures import ChannelFigures
from ..review.measuring import Measured

#: The side of a picture in pixels, for batches up to a number of files. It keeps the page small.
_SIDES = ((100, 192), (500, 128))
_SMALLEST_SIDE = 80
#: Steps for each deviation of the noise. Finer steps would not be seen, and take more room.
_STEPS_IN_NOISE, _STEPS_IN_RESULT = 2, 6
#: The residual is shown up to this many deviations of the batch's noise, on either side.
_RESIDUAL_SIGMAS = 3
#: This share of a batch may be brighter than its white, so one saturated file darkens no other.
_OUTLYING_SHARE = 0.1
#: A PNG's signature and header come first, and then the palette. A chunk has a frame of 12 bytes.
_PALETTE_START, _CHUNK_FRAME = 33, 12


@dataclass(frozen=True)
class Contrast:
    """The intensities that are black and white, and the residual that is white."""

    black: float
    white: float
    residual: float


@dataclass(frozen=True)
class Picture:
    """A pixel of the value ``k`` stands for the intensity ``low + k * step``."""

    caption: str
    low: float
    step: float
    png: bytes

    def at(self, contrast: Contrast) -> bytes:
        """Return the PNG with the palette for a contrast."""
        if self.caption == "Residual":
            black, white = -contrast.residual, contrast.residual
        else:
            black, white = contrast.black, contrast.white
        length = int.from_bytes(self.png[_PALETTE_START : _PALETTE_START + 4])
        intensities = self.low + self.step * np.arange(min(length // 3, 256))
        shares = (intensities - black) / (white - black) if white > black else 0.5 + 0 * intensities
        greys = np.rint(255 * shares.clip(0, 1)).astype(np.uint8)
        palette = io.BytesIO()
        putchunk(palette, b"PLTE", greys.repeat(3).tobytes())
        rest = self.png[_PALETTE_START + _CHUNK_FRAME + length :]
        return self.png[:_PALETTE_START] + palette.getvalue() + rest


def side_for(files: int) -> int:
    """Return the side of the pictures in a report of so many files."""
    return next((side for most, side in _SIDES if files <= most), _SMALLEST_SIDE)


def pictures_of(measured: Measured, side: int) -> tuple[Picture, ...]:
    """Return a channel's pictures. A part is shown pixel for pixel: shrinking would hide noise."""
    field, noise = measured.field, measured.figures.noise_level
    before, after = field.richest_part(side)
    # A hot pixel far above the specimen must not use up all the steps.
    room = np.ptp(after) + 2 * _RESIDUAL_SIGMAS * noise
    shown = before.clip(after.min() - room, after.max() + room)
    residual = before - after
    usual = float(np.abs(residual).mean())
    residual_step = (min(noise, usual) or usual) / _STEPS_IN_NOISE
    pictures = (
        _picture("Before", shown, noise / _STEPS_IN_NOISE),
        _picture("After", after, noise / _STEPS_IN_RESULT),
        _picture(
            "Residual", residual.clip(-127 * residual_step, 127 * residual_step), residual_step
        ),
    )
    if after.shape == field.after.shape:
        return pictures
    whole = block_means(field.after, ceil(max(field.after.shape) / side))
    return _picture("Whole field", whole, noise / _STEPS_IN_RESULT), *pictures


def _picture(caption: str, plane: Array, finest_step: float) -> Picture:
    low = float(plane.min())
    step = max(finest_step, float(np.ptp(plane)) / 255) or 1.0
    steps = np.rint((plane - low) / step).astype(np.uint8)
    image, file = Image.fromarray(steps), io.BytesIO()
    image.putpalette(bytes(3 * (int(steps.max()) + 1)))
    image.save(file, "PNG", compress_type=zlib.Z_RLE)  # noise has no repeats worth seeking
    return Picture(caption, low, step, file.getvalue())


def shared_contrasts(channels: Iterable[ChannelFigures]) -> dict[tuple[int, int], Contrast]:
    """Return one contrast for each kind of channel in a batch."""
    kinds = defaultdict(list)
    for channel in channels:
        kinds[channel.kind].append(channel)
    contrasts = {}
    for kind, alike in kinds.items():
        noise = float(np.median([channel.noise_level for channel in alike]))
        black = np.quantile([one.dark for one in alike], _OUTLYING_SHARE, method="lower")
        white = np.quantile([one.bright for one in alike], 1 - _OUTLYING_SHARE, method="higher")
        contrasts[kind] = Contrast(
            float(black) - noise, float(white) + noise, _RESIDUAL_SIGMAS * noise
        )
    return contrasts
