"""A local Wiener filter, with the minimiser as its pilot.

A variation penalty shrinks all faint detail alike. In each small window this gives back the waves
that the pilot still shows, such as a filament's, and drops those that it does not. This is the
empirical Wiener filter of Ghael, Sayeed and Baraniuk (Proc. SPIE 3169, 1997), in cosines.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...noise.filters import single, smooth
from ...noise.model import NoiseModel, noise_power, noise_unit
from ...support.regions import Array
from ..adaptive import squared_slope
from ..batch import Batch
from ..model import Stage
from ..windows import Windows

#: The gain is e / (1 + e), where e is this times the pilot's power over the noise's.
BOOST = 1.6
#: The pilot is given this part of what was removed, so that a wave which it lost can return.
HINT = 0.1
#: The side of a window in pixels, below and above a blur of `WIDE_FROM` pixels.
SIDES, WIDE_FROM = (16, 32), 1.4
#: Its depth in planes, where those are coupled.
DEPTH = 4
#: Waves of which the optics leave less than this are not looked at.
FAINTEST = 0.15
#: How much is given back and how much dropped, as a rule.
USUAL = (0.7, 0.6)
#: The pilot's detail is what a blur of this part of a window's side takes from it.
DETAIL_WIDTH = 0.25
#: A window fades out, so tiles need to overlap by only this part of its side.
HALO_PER_SIDE = 0.35
#: A window lets about this share of the strong frequencies' power through to the weak ones.
LEAKAGE = 0.01
#: The pilot's squared slope is averaged over this many pixels, and over this part of a window's
#: side. A place is calm if the first mean is this many times lower than the second.
NEARBY_WIDTH, WINDOW_WIDTH, CALMER_BY = 1.0, 0.3, 2.0
#: Noise alone leaves up to this slope in a pilot, in deviations a pixel. It opens no waves.
NOISE_SLOPE = 0.1
#: The grid along Z, Y and X on which the spectrum of the noise is looked up.
SPECTRUM_GRID = (32, 64, 64)


@dataclass(frozen=True)
class Wiener(Stage):
    """Refines the encoded estimate. Its windows lie on the image's own grid, so tiles agree."""

    noise: NoiseModel
    #: The optics' blur in the plane.
    blur: float
    #: How much of the waves to give back, and how much of the rest to drop.
    parts: tuple[float, float] = USUAL
    #: Whether the calm ground beside a bright spot or an edge is left as the pilot has it.
    spares_calm: bool = False

    @property
    def side(self) -> int:
        """The side of the windows in the plane."""
        narrow, wide = SIDES
        return wide if self.blur >= WIDE_FROM else narrow

    def halo(self, axis: int) -> float:
        return HALO_PER_SIDE * self.side if axis >= -2 else 0.0

    def after(self, batch: Batch) -> None:
        (step,) = self.steps(batch, [self.parts])
        batch.estimate[batch.interior] += step

    def steps(self, batch: Batch, parts: Sequence[tuple[float, float]]) -> list[Array]:
        """Return a step from the estimate towards the filtered image, for each pair of `parts`."""
        inside, origins = batch.interior, batch.interior_origins
        pilot = batch.estimate[inside]
        if min(pilot.shape[-2:]) < min(SIDES) // 2 or not pilot.size:
            return [np.zeros_like(pilot) for _ in parts]

        width = DETAIL_WIDTH * self.side
        detail = pilot - smooth(pilot, (width, width))
        removed = batch.values[inside] - pilot
        level = None if batch.level is None else batch.level[inside]
        if level is not None:
            detail, removed = detail / level, removed / level
        detail, removed = single(detail), single(removed)

        windows = self._windows(pilot.shape[1:])
        gain = self._gain(windows, detail + HINT * removed, origins)
        factor = self._activity(single(pilot), level) if self.spares_calm else None
        if level is not None:
            factor = level if factor is None else factor * level
        steps = []
        for give_back, drop in parts:
            waves = windows.analyse(give_back * removed + drop * detail, origins)
            waves *= gain
            step = windows.synthesise(waves, origins) - drop * detail
            steps.append(step if factor is None else step * factor)
        return steps

    def _activity(self, pilot: Array, level: Array | None) -> Array:
        """Return 1 where the pilot is as busy as its window is, and less where it is calmer.

        A bright spot opens every wave of its window. Their noise would then lie all over that
        window, as dark and bright specks around the spot.
        """
        in_plane = [0.0] * (pilot.ndim - 3) + [1.0, 1.0]
        squares = squared_slope(np.ascontiguousarray(pilot), in_plane)
        if level is not None:
            squares /= level**2
        nearby = smooth(squares, (NEARBY_WIDTH, NEARBY_WIDTH))
        in_window = smooth(squares, (WINDOW_WIDTH * self.side,) * 2)
        nearby *= CALMER_BY
        nearby += NOISE_SLOPE**2
        return nearby / np.maximum(in_window, nearby, out=in_window)

    def _windows(self, shape: tuple[int, ...]) -> Windows:
        depth = DEPTH if shape[-3] >= DEPTH else 1
        reach = 1.0
        if self.blur:  # where the blur's response, exp(-(pi f blur)^2 / 2), falls to FAINTEST
            reach = min(reach, np.sqrt(-2 * np.log(FAINTEST)) / np.pi / self.blur)
        return Windows(shape, depth, self.side, reach)

    def _gain(self, windows: Windows, pilot: Array, origins: Array) -> Array:
        """Return the Wiener gain of each wave, for its real and its imaginary part alike."""
        squares = windows.analyse(pilot, origins)
        squares *= squares
        power = squares[..., 0, :] + squares[..., 1, :]
        power /= power + noise_in_waves(windows, self.noise)
        return power[..., None, :]


@lru_cache(maxsize=16)
def noise_in_waves(windows: Windows, noise: NoiseModel) -> Array:
    """Return the power of the noise in each coefficient of one volume, over `BOOST`."""
    grid = SPECTRUM_GRID if windows.depth > 1 else (1, *SPECTRUM_GRID[1:])
    power = noise_power(noise, grid) / noise_unit(noise) ** 2
    leaky_power = np.broadcast_to(power, grid) + LEAKAGE
    return (windows.power_of(leaky_power) / BOOST).astype(np.float32)
