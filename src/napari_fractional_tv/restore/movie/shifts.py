"""How far the field has moved in each frame, in whole pixels, which leave the noise as it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from ...noise.filters import smooth, tukey
from ...support.regions import Array

#: The frames over which the field is remembered. More are less noisy, but lag behind a change.
MEMORY = 10
#: The furthest shift, from one frame to the next and from the middle of the track, as a part of
#: the tile's side. Beyond it too little of two frames overlaps.
MAX_SHIFT = 0.3
#: Frames are aligned if that lowers the squared differences of most pairs to this share.
MAX_DIFFERENCE_RATIO = 0.98
#: Aligned frames must also share this much power, in variances of the noise: 4 deviations under a
#: matched filter. In a field that is all but empty, the track follows what is left of the noise,
#: and would smear the dim specimen that only the mean shows.
MIN_SHARED_POWER = 16.0
#: Both are tried on this many frames, spread over the window.
TRIED_FRAMES = 8
#: Squared differences are averaged over this width in pixels, and count as at least this much.
DIFFERENCE_WIDTH, MIN_DIFFERENCE = 2, 1e-3
#: A narrower tile holds too little to be followed.
MIN_SIDE = 16
#: Each frame fades out over this part of its side, so that its border does not hold it in place.
FADE = 1 / 8


@dataclass(frozen=True)
class Canvas:
    """A plane that holds every frame of a window where the field is at rest."""

    shape: tuple[int, ...]
    #: Where the first pixel of each frame lies.
    corners: Array
    #: The shape of a frame.
    size: tuple[int, ...]

    def place(self, frames: Array, times: Array | None = None) -> Array:
        """Return frames ``(T, Z, Y, X)`` on the canvas, among zeros: all, or those at `times`."""
        if self.shape == self.size:
            return frames
        placed = np.zeros((*frames.shape[:-2], *self.shape), frames.dtype)
        for k, frame in enumerate(frames):
            time = k if times is None else times[k]
            placed[k][self._region(time)] = frame
        return placed

    def take(self, frames: Array) -> Array:
        """Invert `place`."""
        if self.shape == self.size:
            return frames
        return np.stack([frame[self._region(time)] for time, frame in enumerate(frames)])

    def _region(self, time: int) -> tuple[Any, ...]:
        top, left = self.corners[time]
        height, width = self.size
        return ..., slice(top, top + height), slice(left, left + width)


def canvas_for(frames: Array, min_shared_power: float = MIN_SHARED_POWER) -> Canvas:
    """Align denoised frames ``(T, Z, Y, X)``, if there is a field that moves."""
    length, size = len(frames), frames.shape[2:]
    unmoved = Canvas(size, np.zeros((length, 2), int), size)
    if min(size) < MIN_SIDE:
        return unmoved

    tried = np.unique(np.linspace(0, length - 1, TRIED_FRAMES).astype(int))
    few_planes = frames[tried].mean(axis=1)
    if not _track(few_planes).any():  # which saves following every frame of a still field
        return unmoved

    track = _track(frames.mean(axis=1))
    if not _makes_more_alike(few_planes, track[tried]):
        return unmoved
    depth = frames.shape[1]  # a mean of planes has that much less noise
    if depth * _shared_power(few_planes, track[tried]) < min_shared_power:
        return unmoved
    shape = size + np.ptp(track, axis=0)
    return Canvas(tuple(shape.tolist()), track.max(axis=0) - track, size)


def _makes_more_alike(planes: Array, track: Array) -> bool:
    """Tell whether the track is the field's, and not that of one bright thing that moves in it."""
    moves = np.diff(track, axis=0)
    log_ratios = list(map(_log_difference_ratio, planes[:-1], planes[1:], moves))
    return bool(np.median(log_ratios) < np.log(MAX_DIFFERENCE_RATIO))


def _shared_power(planes: Array, track: Array) -> float:
    """Return the median inner product of consecutive planes, once they are aligned and centred."""
    products = []
    for first, second, move in zip(planes[:-1], planes[1:], np.diff(track, axis=0), strict=True):
        here = first[_overlap(first.shape, -move)]
        there = second[_overlap(first.shape, move)]
        products.append(np.vdot(here - here.mean(), there - there.mean()))
    return float(np.median(products))


def _log_difference_ratio(first: Array, second: Array, move: Array) -> float:
    """Return what a move does to the mean log of squared differences. A speck counts little."""
    here = _overlap(first.shape, -move)
    there = _overlap(first.shape, move)
    widths = (DIFFERENCE_WIDTH, DIFFERENCE_WIDTH)
    before = smooth(np.square(second[here] - first[here]), widths) + MIN_DIFFERENCE
    after = smooth(np.square(second[there] - first[here]), widths) + MIN_DIFFERENCE
    return float(np.mean(np.log(after / before)))


def _overlap(shape: tuple[int, ...], move: Array) -> tuple[slice, ...]:
    """Return the part of a plane that a copy of it covers after a move."""
    return tuple(slice(max(0, d), n + min(0, d)) for d, n in zip(move, shape, strict=True))


def _track(planes: Array) -> Array:
    """Follow the field by cross-correlating each frame with a running mean of those before."""
    size = planes.shape[1:]
    centred = planes - planes.mean(axis=(1, 2), keepdims=True)
    spectra = fft.rfft2(centred * tukey(size, [FADE * n for n in size]))
    down = fft.fftfreq(size[0])[:, None]
    across = fft.rfftfreq(size[1])
    spectra *= np.sqrt(np.hypot(down, across))  # edges place a field better than shading does

    furthest = (MAX_SHIFT * np.array(size)).astype(int)
    y_lags, x_lags = (_lags(most) for most in furthest)
    allowed = np.ix_(y_lags, x_lags)
    moves = np.zeros((len(planes), 2), int)
    reference = spectra[0]
    for k in range(1, len(planes)):
        correlation = fft.irfft2(spectra[k] * reference.conj(), size)[allowed]
        y, x = np.unravel_index(correlation.argmax(), correlation.shape)
        moves[k] = y_lags[y], x_lags[x]
        for frequencies, move in zip((down, across), moves[k], strict=True):
            if move:
                reference *= np.exp(-2j * np.pi * move * frequencies).astype(reference.dtype)
        reference += (spectra[k] - reference) / min(k + 1, MEMORY)

    track = moves.cumsum(axis=0)
    middle = (track.min(axis=0) + track.max(axis=0)) // 2
    return np.clip(track - middle, -furthest, furthest)


def _lags(most: int) -> Array:
    """Return the lags up to `most` in both directions. 0 comes first, so that it wins a tie."""
    return np.roll(np.arange(-most, most + 1), -most)
