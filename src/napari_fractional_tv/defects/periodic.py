"""Steady periodic patterns: lattices, gratings and fringes. They make peaks in the spectrum.

One image cannot tell them from steady interference, so they count as the specimen's. They are
set aside while the noise is measured and the rest is denoised. The filter is the Wiener filter of
electron crystallography (Kilaas, J. Microsc. 190, 1998), followed by a local gain, which keeps
vacancies and a crystal's edges where they are.
"""

import numpy as np
from scipy import ndimage
from scipy.fft import fft, fft2, ifft, irfft, next_fast_len, rfft

from ..noise.filters import smooth
from ..support.regions import Array
from .evidence import Evidence, Plane
from .memo import NO_MEMO, Memo
from .spectral_peaks import BROAD_SIDE, NARROW_SIDE, TAPER_PIXELS, find_peaks, normalised, taper

#: The model follows a pattern best itself if no period is under this many pixels, and its RMS is
#: over this part of the noise's.
_MIN_SAFE_PERIOD, _MIN_SAFE_CONTRAST = 16, 0.35
#: One row in this many is enough to find a plane's typical noise.
_ROW_STEP = 8
#: Shading is a blur over this part of the longest period. It keeps 4% of a wave of that period.
_SHADING_WIDTH = 0.4
#: So many rounds carry the pattern far enough past the borders and into the gaps.
_EXTRAPOLATIONS = 6

#: The filter around a peak reaches halfway to frequency 0. It reaches no further than this, in
#: periods a pixel, and at least so many steps of frequency.
_MAX_REACH, _MIN_REACH_STEPS = 0.08, 3
#: The background is the median power beyond this part of that reach.
_BACKGROUND_RADIUS = 0.7
#: A frequency belongs to a peak from these multiples of the background on: in the mean of a narrow
#: square, and in that of a broad one. Noise seldom reaches either.
_NARROW_RATIO, _BROAD_RATIO = 3, 1.35
#: Power is clipped at this multiple of the background, to keep the peak out of the broad means.
_CLIP_RATIO = 5
#: A steady wave has this multiple of the background, within so many steps of its peak.
_STEADY_RATIO, _STEADY_RADIUS = 4, 3.2

#: The pattern's local power is averaged over so many pixels, and must exceed this many times the
#: power that the filter lets through of the noise.
_PRESENCE_WIDTH, _PRESENCE_RATIO = 8, 2
#: Least squares may deepen the pattern by up to this factor. More would amplify noise.
_MAX_DEEPENING = 2
#: The widths at which the local amplitude is corrected, where it is off by so many standard errors.
_CORRECTION_WIDTHS, _CORRECTION_SIGMAS = (8.0, 4.0, 2.0), 3.0
#: These keep divisions finite. The second is small enough for that even when it is squared.
_TINY, _TINY_ENERGY = 1e-30, 1e-15


def find(evidence: Evidence) -> bool:
    """Tell whether any plane has a pattern that must be set aside."""
    for plane in evidence.planes:
        deviation = evidence.noise.typical(plane[::_ROW_STEP])
        if has_fragile_pattern(plane, deviation, evidence.memo):
            return True
    return False


def measure(plane: Plane, _present: bool = True) -> Array | None:
    """Return the pattern of a plane, if it has one.

    A steady one is alike all over the plane, and so takes next to nothing of the specimen.
    """
    peaks = plane.memo.call(find_peaks, plane.pixels, plane.steady)
    if not len(peaks):
        return None
    return plane.memo.call(_pattern_of, plane.pixels, peaks, plane.gaps, plane.steady)


def has_peaks(plane: Array) -> bool:
    """Tell whether a finite plane has any periodic pattern."""
    return len(find_peaks(plane)) > 0


def has_fragile_pattern(plane: Array, deviation: float, memo: Memo = NO_MEMO) -> bool:
    """Tell whether a finite plane has a pattern that is fine, or faint beside this noise."""
    peaks = memo.call(find_peaks, plane, False)
    if not len(peaks):
        return False
    if _is_fine(peaks):
        return True
    pattern = memo.call(_pattern_of, plane, peaks, None, False)
    return _is_faint(pattern, deviation)


def _is_fine(peaks: Array) -> bool:
    """A fine pattern passes for noise when the noise is measured."""
    return bool(np.hypot(*peaks.T).max() > 1 / _MIN_SAFE_PERIOD)


def _is_faint(pattern: Array, deviation: float) -> bool:
    """A faint pattern is smoothed away with the noise."""
    return bool(np.std(pattern) < _MIN_SAFE_CONTRAST * deviation)


def shrinkage(power: Array, noise: Array | float) -> Array:
    """Return the empirical Wiener gain, applied twice so that a faint pattern keeps its depth."""
    noise_share = noise / np.maximum(power, noise + _TINY)
    return 1 - noise_share**2


def _pattern_of(plane: Array, peaks: Array, gaps: Array | None, steady: bool) -> Array:
    """Return the pattern that makes these peaks in a finite plane. Filled `gaps` do not count."""
    values, unit = normalised(plane)
    known = np.ones(plane.shape, bool) if gaps is None else ~gaps
    detail = known * (values - _shading(values, peaks))

    power = _padded_power(detail, known)
    gain, background = _wiener_gain(power, peaks, steady)
    pattern = _filtered(detail, known, gain)
    if not steady:
        passed_noise = float(np.mean(gain**2 * background))
        pattern *= _presence(pattern, passed_noise)
        pattern *= _lost_depth(pattern, detail, known)

        passed_power = gain * power
        noise = float(np.sum(passed_power * background) / (np.sum(passed_power) + _TINY))
        for width in _CORRECTION_WIDTHS:
            pattern *= _local_amplitude(pattern, detail, known, noise, width)
    return (unit * pattern).astype(plane.dtype)


def _shading(values: Array, peaks: Array) -> Array:
    """Return what is slower than the pattern. At the borders it would leak into the peaks."""
    lowest_frequency = np.hypot(*peaks.T).min()
    width = _SHADING_WIDTH / lowest_frequency
    return smooth(values, (width, width))


def _padded_power(detail: Array, known: Array) -> Array:
    """Return the full power spectrum, with room between the plane and its periodic copies."""
    shape = [next_fast_len(length + 2 * TAPER_PIXELS) for length in detail.shape]
    window = taper(detail.shape)
    transform = fft2(detail * window, shape)
    return np.abs(transform) ** 2 / np.sum(known * window**2)


def _filtered(detail: Array, known: Array, gain: Array) -> Array:
    """Apply the gain, and carry the pattern on past the borders and gaps, or it would fade there.

    The known pixels are put back before each round (Gerchberg, Opt. Acta 21, 1974).
    """
    height, width = detail.shape
    half_gain = gain[:, : gain.shape[1] // 2 + 1]
    # The gain is 0 in most columns of the spectrum, and those need no transform along Y.
    passed = np.flatnonzero(half_gain.any(axis=0))
    passed_gain = half_gain[:, passed]
    padded = np.zeros(gain.shape, np.float32)
    along_rows = np.zeros(half_gain.shape, np.complex64)
    for _ in range(_EXTRAPOLATIONS):
        np.copyto(padded[:height, :width], detail, where=known)
        transform = fft(rfft(padded)[:, passed], axis=0, overwrite_x=True)
        transform *= passed_gain
        # The inverse is scaled once, at its end, so that it is rounded like a plain 2-D one.
        along_rows[:, passed] = ifft(transform, axis=0, norm="forward", overwrite_x=True)
        padded = irfft(along_rows, gain.shape[1], norm="forward")
        padded *= 1 / gain.size
    return padded[:height, :width].copy()


def _presence(pattern: Array, passed_noise: float) -> Array:
    """Return a factor that is 0 where the filter has only made a pattern of the noise."""
    local_power = smooth(pattern**2, (_PRESENCE_WIDTH, _PRESENCE_WIDTH))
    return shrinkage(local_power, _PRESENCE_RATIO * passed_noise)


def _lost_depth(pattern: Array, detail: Array, known: Array) -> float:
    """Return the least-squares factor that restores what the gains have flattened."""
    energy = np.vdot(pattern, known * pattern)
    factor = np.vdot(pattern, detail) / (energy + _TINY)
    return np.clip(factor, 1, _MAX_DEEPENING)


def _local_amplitude(
    pattern: Array, detail: Array, known: Array, noise: float, width: float
) -> Array:
    """Return the local least-squares factor, where it differs significantly from 1."""
    widths = (width, width)
    known_pattern = known * pattern
    energy = smooth(known_pattern * pattern, widths) + _TINY_ENERGY
    excess = smooth(known_pattern * (detail - pattern), widths) / energy
    averaged_pixels = 4 * np.pi * width**2
    threshold = _CORRECTION_SIGMAS**2 * noise / averaged_pixels / energy
    return 1 + excess * shrinkage(excess**2, threshold)


def _wiener_gain(power: Array, peaks: Array, steady: bool) -> tuple[Array, Array]:
    """Return the gain around each peak of a full spectrum, and the background there."""
    gain = np.zeros_like(power)
    background = np.zeros_like(power)
    means = ndimage.uniform_filter(power, NARROW_SIDE, mode="wrap")
    shape = np.array(power.shape)
    for peak in peaks:
        reach = min(np.hypot(*peak) / 2, _MAX_REACH)
        down, across = np.maximum(reach * shape, _MIN_REACH_STEPS).astype(int)
        y, x = np.ogrid[-down : down + 1, -across : across + 1]
        peak_y, peak_x = np.rint(peak * shape).astype(int)
        rows = (peak_y + y) % shape[0]
        columns = (peak_x + x) % shape[1]
        own_gain, floor = _gain_of_peak(power[rows, columns], means[rows, columns], steady)

        # The spectrum of a real plane holds each peak twice. Where peaks overlap, the higher wins.
        for box in ((rows, columns), (-rows, -columns)):
            background[box] = np.where(own_gain > gain[box], floor, background[box])
            gain[box] = np.maximum(gain[box], own_gain)
    return gain, background


def _gain_of_peak(power: Array, means: Array, steady: bool) -> tuple[Array, float]:
    """Return the gain in a box of frequencies with a peak in its middle, and the background."""
    down, across = power.shape[0] // 2, power.shape[1] // 2
    y, x = np.ogrid[-down : down + 1, -across : across + 1]
    radius = np.hypot(y / down, x / across)
    floor = np.median(means[radius > _BACKGROUND_RADIUS]) + _TINY

    if steady:
        raised = (means > _STEADY_RATIO * floor) & (np.hypot(y, x) < _STEADY_RADIUS)
    else:
        raised = (means > _NARROW_RATIO * floor) | _faint_skirts(power, floor)
    regions, _ = ndimage.label(raised & (radius <= 1))
    joins_the_peak = (regions > 0) & (regions == regions[down, across])
    return joins_the_peak * shrinkage(means, floor), floor


def _faint_skirts(power: Array, floor: float) -> Array:
    """Return where a pattern that bends or varies has spread its peak, too thinly to show alone."""
    clipped = np.minimum(power, _CLIP_RATIO * floor)
    return ndimage.uniform_filter(clipped, BROAD_SIDE) > _BROAD_RATIO * floor
