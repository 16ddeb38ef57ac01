"""The Add noise widget."""

from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox, SpinBox
from napari.layers import Image

from ...inputs.arrays import check_fits
from ...noise.model import add_noise
from ...support.regions import Array
from ...support.work import Work
from ..layers.access import full_data
from ..layers.ties import id_of, original_of
from ..results.companions import add_noisy
from .layer_panel import LayerPanel
from .panel import group


def _noisy_copy(clean: Any, rgb: bool, sigma: float, gain: float, seed: int) -> Work[Array]:
    check_fits(clean.shape, np.dtype((np.float64, 3)))
    yield 0.0
    noisy = add_noise(clean, sigma, gain, seed)
    if rgb:
        noisy[..., 3:] = clean[..., 3:]
    return noisy


class AddNoiseWidget(LayerPanel):
    """Makes a noisy copy of a layer, which remembers the clean one."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.sigma = FloatSpinBox(
            label="Read noise",
            max=1e12,
            step=0.0001,
            tooltip="The standard deviation of noise that is the same at every brightness "
            "(Gaussian), in intensity units.",
        )
        self.gain = FloatSpinBox(
            label="Photon gain",
            max=1e12,
            step=0.0001,
            tooltip="Intensity units per photon (Poisson noise). A larger gain means fewer "
            "photons and more noise. 0 adds no photon noise.",
        )
        for box in (self.sigma, self.gain):
            box.step = None
        self.seed = SpinBox(
            label="Seed", max=2**31 - 1, tooltip="The same seed gives the same noise."
        )
        self.run = self.button("Add noise", "Add a noisy copy, to try the denoiser on.", self._add)
        self._suggested, self._suggested_for = 0.0, ""
        self.refreshed.connect(self._suggest)
        self.lay_out(group([self.layer, self.sigma, self.gain, self.seed]), self.run, self.bar)

    def meant_by(self, selected: Image) -> Image:
        """A noisy copy stands for the clean layer, so a second click starts from that again."""
        return original_of(self.viewer, selected)

    def _suggest(self) -> None:
        """Offer noise that suits each new image, until the user has set their own."""
        if self.source is not None and id_of(self.source) != self._suggested_for:
            self._suggested_for = id_of(self.source)
            if (self.sigma.value, self.gain.value) == (self._suggested, 0):
                self.sigma.value = float(f"{0.06 * np.ptp(self.source.contrast_limits):.2g}")
                self._suggested = self.sigma.value

    def _add(self) -> None:
        layer = self.chosen_layer()
        sigma, gain, seed = self.sigma.value, self.gain.value, self.seed.value
        if not (sigma or gain):
            raise ValueError(
                "Read noise and photon gain are both 0. Raise Read noise or Photon gain."
            )
        work = _noisy_copy(full_data(layer), layer.rgb, sigma, gain, seed)
        recipe = f"read {sigma:g}, gain {gain:g}, seed {seed}"
        self.bar.task.start(work, lambda noisy: add_noisy(self.viewer, layer, noisy, recipe))
