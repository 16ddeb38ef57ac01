"""Pixels without data: padding from registration, deskewing, stitching or masking.

Padding is made of zeros that come in runs and end abruptly. True zeros, among counted photons or in
a clipped background, thin out as the light grows.
"""

from dataclasses import dataclass
from math import ceil, log

import numpy as np
from scipy import ndimage

from ..noise.model import NoiseModel
from ..support.regions import Array

#: How often true zeros may line up by chance into what counts as padding.
FALSE_ALARM_RATE = 1e-6
#: Up to two zeros in a row may be dead pixels, so padding has runs of at least this many.
_SHORT_RUN = 3
#: Among true zeros, padding is looked for in runs of this length. Once it is found, runs down to
#: the second length may count as padding.
_LONG_RUN, _MIN_RUN_AMONG_TRUE_ZEROS = 24, 12
#: If a greater share of the pixels are lone zeros, those are data and not dead pixels.
_MAX_DEAD_SHARE = 1e-3
#: So few lone zeros are the smallest holes of a mask, and not a detector's dead pixels.
_MAX_LONE_HOLES = 4

#: Two bands along the runs are compared. They end at these distances, in pixels.
_NEAR, _FAR = 2, 6
#: A lit pixel is a speck if this share of its 3 x 3 square is zero: seven pixels of the nine.
_SPECK_ZEROS = 0.75
#: The corners of real padding make up to this share of its rim look like specks.
_MAX_SPECK_SHARE = 0.1
#: Beside padding, zeros are at most this many times as common as further out, plus a share for a
#: ragged edge. They are never the majority.
_MAX_ZERO_RATIO, _RAGGED_SHARE, _MAX_ZERO_SHARE = 1.5, 0.05, 0.5
#: The light fades towards the runs if the near band has under this part of the far band's. That
#: shows true zeros only if they make up this share of the near band: interpolation darkens it too.
_FADING_RATIO, _MIN_STRAY_SHARE = 0.6, 0.02

#: A pixel beside padding was mixed with it if it lacks this many deviations of the noise.
_FADED_SIGMAS = 4
#: The side of the square whose mean stands in for a pixel.
_MEAN_SIDE = 5
#: These keep a division and a logarithm finite. They lie far below any value that matters.
_MIN_WEIGHT, _MIN_ZERO_SHARE = 1e-3, 1e-9

_IN_PLANE = (-2, -1)


@dataclass(frozen=True)
class NoData:
    """Pixels of this value have no data, if they lie in a run this long along Y or X."""

    value: float
    run: int = 1

    def mask(self, pixels: Array) -> Array | None:
        """Return where they are, if anywhere."""
        matching = pixels == self.value
        if not matching.any():
            return None
        return _in_runs(matching, self.run)


def padding_run(planes: Array) -> int:
    """Return the shortest run of zeros that is padding in planes ``(N, Y, X)``, or 0 if none is.

    Planes without padding still get a run, for the parts of the image outside the sample.
    """
    zeros = planes == 0
    if not zeros.any():
        return _SHORT_RUN
    short_runs = _in_runs(zeros, _SHORT_RUN)
    if not short_runs.any():
        return 0 if _too_many_to_be_dead(zeros.mean()) else _SHORT_RUN

    long_runs = _in_runs(zeros, _LONG_RUN)
    lone = zeros & ~_in_runs(zeros, 2)
    has_true_zeros = _too_many_to_be_dead(_mean_over(lone, ~long_runs))
    runs = long_runs if has_true_zeros else short_runs
    if not runs.any():
        return 0

    within_near = widened(runs, _NEAR)
    near = within_near & ~runs
    far = widened(runs, _FAR) & ~within_near
    near_zeros = _mean_over(zeros, near)
    if _has_specks(zeros, runs):
        return 0
    if _zeros_thin_out(near_zeros, _mean_over(zeros, far)):
        return 0
    if _light_fades(planes, near, far, near_zeros):
        return 0
    if has_true_zeros:
        return _run_beyond_chance(near_zeros)
    if _has_dead_pixels(lone & ~within_near):
        return _SHORT_RUN
    return 1


def _too_many_to_be_dead(share: float) -> bool:
    """Tell whether this share of lone zeros shows that zero is a value which the data take."""
    return share > _MAX_DEAD_SHARE


def _has_specks(zeros: Array, runs: Array) -> bool:
    """Tell whether lone pixels are lit among the runs, as single photons are."""
    zeros_around = ndimage.uniform_filter(zeros.astype(np.float32), 3, axes=_IN_PLANE)
    lit_rim = widened(runs, 1) & ~zeros
    return _mean_over(zeros_around > _SPECK_ZEROS, lit_rim) > _MAX_SPECK_SHARE


def _zeros_thin_out(near_zeros: float, far_zeros: float) -> bool:
    """Tell whether stray zeros are more common beside the runs than further out."""
    allowed = _RAGGED_SHARE + _MAX_ZERO_RATIO * far_zeros
    return near_zeros > min(allowed, _MAX_ZERO_SHARE)


def _light_fades(planes: Array, near: Array, far: Array, near_zeros: float) -> bool:
    """Tell whether the picture sinks into the zeros, as it does into a clipped background."""
    if near_zeros <= _MIN_STRAY_SHARE:
        return False
    return _mean_over(planes, near) < _FADING_RATIO * _mean_over(planes, far)


def _run_beyond_chance(zero_share: float) -> int:
    """Return the length of a run that true zeros of this share hardly ever form."""
    run = log(FALSE_ALARM_RATE) / log(max(zero_share, _MIN_ZERO_SHARE))
    return max(ceil(run), _MIN_RUN_AMONG_TRUE_ZEROS)


def _has_dead_pixels(lone: Array) -> bool:
    """Without dead pixels, even the smallest hole of a mask can count as padding."""
    return bool(np.count_nonzero(lone) > _MAX_LONE_HOLES)


def _mean_over(values: Array, mask: Array) -> float:
    if not mask.any():
        return 0.0
    return float(np.nan_to_num(values[mask]).mean())


def _in_runs(flags: Array, run: int) -> Array:
    """Return the morphological opening by a row and by a column of `run` pixels."""
    if run == 1:
        return flags
    return _opened_along_rows(flags, run) | _opened_along_rows(flags.mT, run).mT


def _opened_along_rows(flags: Array, run: int) -> Array:
    # On booleans, shifts that double are many times quicker than a minimum and a maximum filter.
    doublings = int(run - 1).bit_length()
    shifts = [min(2**k, run - 2**k) for k in range(doublings)]
    opened = flags.copy("K")
    for shift in shifts:  # erode
        opened[..., :-shift] &= opened[..., shift:]
    opened[..., 1 - run :] = False
    for shift in shifts:  # dilate
        opened[..., shift:] |= opened[..., :-shift]
    return opened


def widened(mask: Array, pixels: int) -> Array:
    """Return a mask grown within its planes."""
    return ndimage.maximum_filter(mask, 2 * pixels + 1, axes=_IN_PLANE)


def faded(intensities: Array, gaps: Array, noise: NoiseModel) -> Array:
    """Return the pixels beside `gaps` that interpolation has mixed with the padding's zeros."""
    rim = widened(gaps, 1)
    trusted = np.isfinite(intensities) & ~rim
    total = ndimage.uniform_filter(np.where(trusted, intensities, 0.0), _MEAN_SIDE, axes=_IN_PLANE)
    weight = ndimage.uniform_filter(trusted.astype(np.float64), _MEAN_SIDE, axes=_IN_PLANE)
    expected = total / np.maximum(weight, _MIN_WEIGHT)

    variance = noise.variance(np.maximum(expected, noise.offset))
    deviation = np.sqrt(variance + noise.gain**2)  # that of one photon at least
    lacking = np.abs(expected) - np.abs(intensities)
    return rim & (lacking > _FADED_SIGMAS * deviation)


def fill_gaps(tiles: Array) -> Array | None:
    """Replace NaN in a batch by the nearest local mean, in place. Return where they were."""
    if not np.isnan(tiles.min()):
        return None
    gaps = np.isnan(tiles)
    for tile, gap in zip(tiles, gaps, strict=True):
        tile[gap] = 0
        if gap.all() or not gap.any():
            continue
        nearest = ndimage.distance_transform_edt(gap, return_distances=False, return_indices=True)
        sources = tuple(index[gap] for index in nearest)
        total = ndimage.uniform_filter(tile, _MEAN_SIDE)
        weight = ndimage.uniform_filter((~gap).astype(tile.dtype), _MEAN_SIDE)
        tile[gap] = total[sources] / weight[sources]
    return gaps
