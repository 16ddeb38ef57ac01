"""What all of a tile shares: its mean over time, and its strongest changes.

These are the leading principal components, such as bleaching, a flash or another scene. The image
of each is denoised by the spatial model.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import dctn

from ...defects.nodata import fill_gaps
from ...noise.filters import gaussian_response, grain
from ...noise.model import noise_probe
from ...support.regions import Array
from ...support.work import Work
from ..adaptive import AdaptiveVariation
from ..batch import batch_of
from ..stages.wiener import Wiener
from .estimates import PROBE_STEP, best_shares
from .spectrum import noise_at

#: A component is denoised as an image if its power is this many times the noise's.
STRONG = 8.0
#: There is one such at the most, and one more for every so many frames.
FEW = 32
#: The blurs that are tried, as parts of the best Gaussian's width, each with a weight; the order.
TRIED, ALPHA = ((0.55, 0.3), (0.0, 0.5), (1.4, 0.3)), 1.15
#: Their shares are found on a grid of this step, in pixels.
_STEP = 32
#: A spectrum is flat if its fine frequencies have at most this many times the power of its finest.
FLAT = 2.0
_WIDTHS = np.geomspace(0.3, 6, 14)


def components(
    noisy: Array, gaps: Array | None, count: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """Return orthonormal time courses as columns, their images, and the rest over `unit`.

    The first is the mean of the `count` frames that have data at each pixel.
    """
    length = len(noisy)
    mean = (noisy if gaps is None else np.where(gaps, 0, noisy)).sum(axis=0, dtype="f8") / count
    mean = mean.astype(noisy.dtype)
    changes = ((noisy - mean) / unit).astype(np.float32, copy=False)
    if gaps is not None:
        changes[gaps] = 0
        mean[gaps.all(axis=0)] = np.nan
    flat = changes.reshape(length, -1)
    powers, courses = np.linalg.eigh(flat @ flat.T)
    rank = min(int(np.sum(powers > STRONG * flat.shape[1])), 1 + length // FEW, length - 1)
    courses = courses[:, ::-1][:, :rank]
    images = np.tensordot(courses.T, changes, 1)
    if rank:
        changes -= np.tensordot(courses, images, 1)
        changes[False if gaps is None else gaps] = 0
    level = np.full((length, 1), length**-0.5, noisy.dtype)
    images = np.concatenate([mean[None] / level[0], images * unit])
    return np.hstack([level, courses]), images, changes


def denoised_image(
    image: Array, level: Array, model: AdaptiveVariation, strength: float, search: bool
) -> Work[Array]:
    """Denoise a component's image ``(Z, Y, X)``, whose noise has a deviation of `level`.

    It shows finer detail than a frame, and its noise is all but Gaussian, so the frames' choice
    does not suit it. Its blur follows from its spectrum, and a `search` mixes in other blurs.
    """
    noise = model.encoding.noise
    image, level = image[None, None], level[None, None]
    fill_gaps(image)
    power = np.square(dctn(image - image.mean(), axes=(-2, -1), norm="ortho")).mean(axis=(0, 1, 2))
    power /= (variance := np.mean(level**2))
    colour = noise_at(noise, *(np.arange(n) / n for n in power.shape))
    floor = _white_floor(power, colour)
    if floor:  # a few sharp spots have a flat spectrum too, but leave most pixels as they are
        typical = (np.median(np.abs(grain(image / level))) / 0.6745) ** 2
        floor = float(np.clip(typical - colour[-8:, -8:].mean(), 0, floor))
    level = np.sqrt(level**2 + floor * variance)
    width = _best_width(power / (1 + floor), colour)
    probe = level * noise_probe(image.shape, noise) / np.float32(model.encoding.amplitude)
    batch = np.concatenate([image, image + PROBE_STEP * probe]) if search else image
    level = np.broadcast_to(level, batch.shape)
    plain, results = replace(model, couplings=model.couplings[-4:], alpha=ALPHA, bounds=None), []
    for share, weight in TRIED[: None if search else 1]:
        blur = round(share * width, 1)
        blurs = (0.0, model.blurs[-3] * min(1, blur / (model.blur or 1)), blur, blur)
        weight *= strength / (1 + model.couplings[-3])
        own = replace(plain, weight=weight, blurs=blurs)
        solved = replace(batch_of(batch), values=batch, level=level)
        yield from own(solved)
        Wiener(noise, blur).after(solved)
        results.append(solved.estimate)
    if not search:
        return results[0][0, 0]
    removed = [((image - both[0]) / level[0])[0, 0] for both in results]
    freedoms = [np.sum(probe * (b[1] - b[0]) / level[0] ** 2, axis=(0, 1, 2)) for b in results]
    shares = best_shares(removed, np.stack(freedoms) / PROBE_STEP, _STEP)
    return np.einsum("kyx,kzyx->zyx", shares, np.stack(results)[:, 0, 0])


def _white_floor(power: Array, colour: Array) -> float:
    """Return the power beyond the noise's that is flat at the finest frequencies.

    A specimen's falls there. Flat power is the pixels' own: offsets that no averaging removes.
    """
    radius = np.hypot(*np.ix_(*(np.arange(n) / n for n in power.shape)))
    fine, finest = (radius > 0.65) & (radius < 0.9), radius > 1
    if finest.sum() < 100 or colour[finest].mean() < 0.3:
        return 0.0
    inner, outer = (np.mean(power[band] - colour[band]) for band in (fine, finest))
    return float(outer) if outer > 4 * np.sqrt(2 / finest.sum()) and inner < FLAT * outer else 0.0


def _best_width(power: Array, colour: Array) -> float:
    """Return the width of the Gaussian filter with the least estimated error."""
    y, x = (gaussian_response(n, _WIDTHS[:, None]) for n in power.shape)
    risks = np.sum((y**2 @ power) * x**2 - 2 * (y @ (power - colour)) * x, axis=1)
    return float(_WIDTHS[risks.argmin()])
