"""Keeps whatever is significant in the raw data, at its own scale, shape and height."""

from dataclasses import dataclass

import numpy as np

from ...noise.filters import single
from ...noise.model import NoiseModel
from ..batch import Batch
from ..features.pursuit import pursue
from ..features.scales import scale_of
from ..model import Stage

DARKEST = 0.05
SCALES = ((1, 1.6), (3, 3.0))
RATE_SHARE = (1.0, 0.5)
CLIP = 8


@dataclass(frozen=True)
class Significant(Stage):
    """Finds the spots and ridges in ``batch.noisy - batch.image``, and adds them to the image."""

    noise: NoiseModel
    false_alarm_rate: float

    def after(self, batch: Batch) -> None:
        noise = self.noise
        shape = batch.image.shape[-3:]
        unit = float(np.hypot(noise.sigma, noise.gain))
        image = batch.image.reshape(-1, *shape)
        light = single((image - noise.offset) / unit)
        lost = single((batch.noisy.reshape(-1, *shape) - image) / unit)
        gain = noise.gain / unit
        if noise.curve:
            variance = (noise.variance(image) / unit**2).astype("f4")
        else:
            variance = np.maximum(light, DARKEST * gain) * gain + (noise.sigma / unit) ** 2
        deviation = np.sqrt(variance)
        if batch.level is not None:
            deviation *= batch.level.reshape(-1, *shape)
        lost /= deviation
        if batch.gaps is not None:
            lost[batch.gaps.reshape(-1, *shape)] = 0
        some = np.clip(lost[..., ::2, :], -CLIP, CLIP).reshape(len(lost), -1)
        sq = some * some
        measured = np.einsum("np,np->n", sq, some) / some.shape[1] / np.maximum(sq.mean(axis=1), 1) ** 1.5

        def skewness(at):
            model = gain / deviation[at]
            return np.where(measured[at[0]] < -0.2, measured[at[0]], np.maximum(model, measured[at[0]]))

        total = 0
        for (zoom, depth), share in zip(SCALES, RATE_SHARE):
            scale = scale_of(shape, zoom, (0.0, depth) if shape[0] > 2 else (0.0,), noise)
            found = pursue(lost, light, deviation, skewness, scale, self.false_alarm_rate * share)
            lost -= found
            found *= deviation
            light += found
            total = total + found
        batch.image += (total * unit).reshape(batch.image.shape)
