"""Where the search starts: a choice predicted from the spectrum, and crops to try it on.

The best Gaussian filter can be found from the spectrum alone, with no solve. Its widths tell how
far the specimen is oversampled along each axis. ``benchmarks/tuning.py search`` tries each number
anew.
"""

from bisect import bisect
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inputs.settings import Choice, Settings
from ..noise.planes import shares_noise
from .crops import draw_crops
from .risk import Risk
from .survey import Survey

#: The usual best blur, as a part of the best Gaussian's width, and the weight and order there.
BLUR_SHARE, WEIGHT, ALPHA = 0.55, 0.4, 1.15
#: The weight falls as 1 / (1 + this times the couplings), for more neighbours pull on a pixel.
CROWDING = 1.0
#: A narrower blur, in pixels, leaves the finest wave over half of its power.
NARROWEST = 0.25
#: Planes are coupled only if that lowers a Gaussian filter's error by this part. Errors under
#: the second number are within the estimate's own, and count as that.
WORTH_COUPLING, LEAST_RISK = 0.04, 0.02
#: A stack is nearly empty if its planes are best smoothed over this many pixels. Its planes are
#: then coupled in any case: its few spots weigh nothing in the error, but may need several planes
#: to be proved.
EMPTY_WIDTH = 4.0
#: A weaker coupling is not worth its time, and a stronger one suits no microscope.
COUPLING_RANGE = (0.2, 2.5)

#: How many features the noise alone may pass for, in a million pixels.
FALSE_ALARM_RATE = 1.0

#: The pixels on which a candidate is tried, at the least: in planes, and in slabs.
PIXELS, SLAB_PIXELS = 16_500, 90_000
#: A large image can afford up to twice as many: one in this many of its own.
IMAGE_PER_CROPS = 64
#: Heavy smoothing leaves an error too small to read on few pixels, so they grow with this power
#: of the crops' side.
MORE_IF_WIDE = 1.85
#: The side of a crop in pixels, and the widths of smoothing from which the next side is used.
SIDES, WIDER_FROM = (32, 48, 80), (1.5, 2.6)
#: A slab's depth, and its side under light and under heavy smoothing.
SLAB_DEPTH, SLAB_SIDES = 16, (24, 32)
#: The same for a crop that spans both T and Z.
HYPERSLAB_DEPTH, HYPERSLAB_SIDE = 8, 16
#: The width of smoothing that the first crops are drawn for, in pixels.
USUAL_WIDTH = 1.0

#: The Gaussian filters that are tried: their widths in the plane, and along T or Z.
_WIDTHS = np.geomspace(0.3, 10, 32)
_DEPTHS = np.array([0, *np.geomspace(0.3, 5, 12)])


@dataclass(frozen=True)
class Start:
    """A first choice, and what is needed to improve it."""

    choice: Choice
    risk: Risk
    #: The width of the best Gaussian filter in the plane.
    width: float


class _Gaussian(NamedTuple):
    """A filter's widths in pixels: along T, along Z, and in the plane."""

    duration: float
    depth: float
    width: float


def predict(found: Survey, image_pixels: int, settings: Settings) -> Start:
    """Predict the choice for a sample that has noise. The coupling along T must be a number."""
    risk, (mixes_t, mixes_z), gaussian = _smoothing(found, image_pixels, settings)
    t_coupling, z_coupling = float(settings.t_coupling), settings.z_coupling
    if z_coupling == "auto":
        elongation = float(np.clip(gaussian.depth / gaussian.width, *COUPLING_RANGE))
        z_coupling = elongation if mixes_z else 0.0
    pull = (t_coupling if mixes_t else 0) + (z_coupling if mixes_z else 0)
    choice = Choice(
        noise=found.noise,
        weight=WEIGHT / (1 + CROWDING * pull),
        alpha=ALPHA if settings.alpha == "auto" else settings.alpha,
        blur=visible(BLUR_SHARE * gaussian.width) if settings.blur == "auto" else settings.blur,
        z_blur=0.0 if settings.blur == 0 else BLUR_SHARE * gaussian.depth,
        refine=(1, 1),
        blend=(1, round(gaussian.depth, 2), round(gaussian.width, 2)),
        defects=found.defects,
        periodic=found.periodic,
        waves=True,
        false_alarm_rate=FALSE_ALARM_RATE,
        padding=found.sample.padding,
        t_coupling=t_coupling,
        z_coupling=z_coupling,
    )
    return Start(choice, risk, gaussian.width)


def visible(blur: float) -> float:
    """Return 0 for a blur too narrow to be worth its time."""
    return blur if blur >= NARROWEST else 0.0


def trial_risk(found: Survey, mixed: list[bool], width: float, image_pixels: int) -> Risk:
    """Return the risk estimate on crops that suit a smoothing of `width` and `mixed` axes."""
    side = _crop_side(width, mixed)
    depth = HYPERSLAB_DEPTH if all(mixed) else SLAB_DEPTH
    depths = [depth if is_mixed else 1 for is_mixed in mixed]

    least = SLAB_PIXELS if any(mixed) else PIXELS
    affordable = np.clip(image_pixels // IMAGE_PER_CROPS, least, 2 * least)
    pixels = max(int(affordable * (side / SIDES[0]) ** MORE_IF_WIDE), least)
    crops = draw_crops(found.sample.volumes, found.noise, (*depths, side, side), pixels)
    return Risk(crops, found.noise)


def _smoothing(
    found: Survey, image_pixels: int, settings: Settings
) -> tuple[Risk, list[bool], _Gaussian]:
    """Return the risk, which of T and Z to mix, and the best Gaussian filter.

    The first crops span every axis that may be mixed. They are drawn again if others suit better.
    """
    asked = [settings.t_coupling, settings.z_coupling]
    mixable = [_may_mix(found, axis, coupling) for axis, coupling in enumerate(asked, 1)]
    risk = trial_risk(found, mixable, USUAL_WIDTH, image_pixels)
    gaussian = _best_gaussian(risk, mixable, must_pay=True)

    mixed = [
        bool(may and (width > 0 or coupling != "auto" or gaussian.width >= EMPTY_WIDTH))
        for coupling, may, width in zip(asked, mixable, gaussian[:2], strict=True)
    ]
    same_side = _crop_side(gaussian.width, mixed) == _crop_side(USUAL_WIDTH, mixed)
    if mixed != mixable or not same_side:
        risk = trial_risk(found, mixed, gaussian.width, image_pixels)
        gaussian = _best_gaussian(risk, mixed, must_pay=False)
    return risk, mixed, gaussian


def _crop_side(width: float, mixed: list[bool]) -> int:
    """A crop is mirrored at its borders, so it must be far wider than the smoothing."""
    if all(mixed):
        return HYPERSLAB_SIDE
    if any(mixed):
        light, heavy = SLAB_SIDES
        return light if width < WIDER_FROM[1] else heavy
    return SIDES[bisect(WIDER_FROM, width)]


def _may_mix(found: Survey, axis: int, coupling: float | str) -> bool:
    """Planes that share noise of which the model knows nothing would seem cleaner than they are."""
    volumes = found.sample.volumes
    if coupling == 0 or volumes.shape[axis] == 1:
        return False
    spectrum_has_z = np.ndim(found.noise.spectrum or 0) == 3
    if coupling != "auto" or spectrum_has_z:
        return True
    return not shares_noise(volumes[:, 0])


def _best_gaussian(risk: Risk, mixed: list[bool], must_pay: bool) -> _Gaussian:
    """Return the filter of least risk. If mixing `must_pay`, a slight gain is not taken."""
    depths = [_DEPTHS if is_mixed else _DEPTHS[:1] for is_mixed in mixed]
    risks = np.nan_to_num(risk.of_gaussians([*depths, _WIDTHS]))
    for axis in (0, 1) if must_pay else ():
        unmixed = risks.take([0], axis)
        price = WORTH_COUPLING * max(unmixed.min(), LEAST_RISK)
        if risks.min() > unmixed.min() - price:
            risks = unmixed
    t, z, width = np.unravel_index(np.argmin(risks), risks.shape)
    return _Gaussian(float(_DEPTHS[t]), float(_DEPTHS[z]), float(_WIDTHS[width]))
