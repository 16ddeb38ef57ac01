"""Gives back the slow and the repeated activity that the mix has removed.

Activity that is too weak for any frame still shows in the spectrum of a cell's trace: as power in
an octave if it is slow, or in a narrow band if it is periodic. Where the mix has kept less of a
band than the raw trace proves, the rest is given back.
"""

from collections.abc import Iterator

import numpy as np

from ...noise.filters import cosines
from ...noise.model import NoiseModel
from ...support.regions import Array
from .band_gains import band_gains
from .mix import Mix, Plane
from .onsets import lost_steps
from .places import Places, places_on_cells

#: The widths of the places in pixels: on the cells of the mean image, and then anywhere, for what
#: is dark at rest. They were tried on cells with a radius of 2 to 9 pixels.
CELL_WIDTH, PLAIN_WIDTH = 4.0, 3.0
#: The lowest octave ends below this cosine frequency. A lower one would hold only one or two.
FIRST_OCTAVE_END = 4
#: The last octave takes in what lies above it, if that is less than this part of its end.
LAST_OCTAVE_SLACK = 0.4
#: A periodic signal of any phase falls mostly on this many neighbouring cosine frequencies.
NARROW_BAND = 2
#: Keeps a division finite where nothing was removed.
TINY = 1e-9


def give_back_activity(plane: Plane, mix: Mix, noise: NoiseModel) -> None:
    """Move the activity in `mix.removed` to `mix.steps`."""
    variance = plane.variance.mean(axis=0)
    on_cells = places_on_cells(plane.mean, CELL_WIDTH)
    anywhere = Places(plane.mean.shape, PLAIN_WIDTH)
    # An odd frame, such as a blank one, would add power to every band.
    trust = mix.trust[:, None]
    for places in (on_cells, anywhere):
        raw = trust * places.traces(plane.shared_residual)
        removed = trust * places.traces(mix.removed)
        deviations = places.deviations(variance, noise)
        if places is anywhere:
            deviations *= _noise_level(raw / deviations)
        raw /= deviations
        removed /= deviations

        lost = lost_activity(raw, removed)
        lost += lost_steps(raw, removed - lost)
        # Where frames keep their own results, the other frames have taken nothing from them.
        mix.give_back(places.painted(trust * lost * deviations, mix.share_of_other_frames))


def _noise_level(traces: Array) -> float:
    """Return how much noisier the traces are than their model says, and at least 1.

    Activity is slow, or confined to cells. What changes from frame to frame at most places is
    noise that many pixels share, such as flicker or the remains of stripes.
    """
    variances = np.mean(np.square(np.diff(traces, axis=0)), axis=0) / 2
    return max(float(np.median(variances)), 1.0) ** 0.5


def lost_activity(raw: Array, removed: Array) -> Array:
    """Return the part of `removed` that `raw` proves. Both are traces with noise of variance 1."""
    basis = cosines(len(raw)).astype(np.float32)
    raw_spectra, removed_spectra = basis @ raw, basis @ removed
    lost = np.zeros_like(removed_spectra)
    for octave in _octaves(len(raw)):
        shares = _shares_to_give_back(raw_spectra[octave], removed_spectra[octave])
        lost[octave] = shares * removed_spectra[octave]
    return basis.T @ lost


def _octaves(length: int) -> Iterator[slice]:
    """Yield the octaves of cosine frequencies. Frequency 0 is the mean image's."""
    start, end = 1, FIRST_OCTAVE_END
    while end * (1 + LAST_OCTAVE_SLACK) <= length:
        yield slice(start, end)
        start, end = end, 2 * end
    yield slice(start, length)


def _shares_to_give_back(raw: Array, removed: Array) -> Array:
    """Return a share for each coefficient ``(frequency, place)`` of one octave.

    The octave is taken as one band or as many narrow ones, whichever explains the raw data better.
    """
    squares = np.square(raw)
    widths = {len(raw), min(NARROW_BAND, len(raw))}
    fits = {width: band_gains(_band_means(squares, width), width) for width in sorted(widths)}
    width = max(fits, key=lambda width: fits[width].evidence)

    # A Wiener gain is best for the squared error, but leaves weak activity at half its height.
    # Applying it twice (Tukey's twicing) keeps more, and hardly adds to the error of a trace.
    share_to_remove = np.square(1 - fits[width].gains)
    may_be_removed = share_to_remove * _band_means(squares, width)
    was_removed = _band_means(raw * removed, width)
    shares = 1 - may_be_removed / np.maximum(was_removed, TINY)

    band_of_frequency = np.minimum(np.arange(len(raw)) // width, len(shares) - 1)
    return np.maximum(shares, 0)[band_of_frequency]


def _band_means(values: Array, width: int) -> Array:
    """Return the means over bands of `width` rows. The last band takes the rows left over."""
    starts = np.arange(0, len(values) - width + 1, width)
    counts = np.diff(starts, append=len(values)).astype(np.float32)
    return np.add.reduceat(values, starts) / counts[:, None]
