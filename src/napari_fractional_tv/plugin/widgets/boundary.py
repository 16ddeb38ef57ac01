"""The Boundary regularization widget."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Image

from ...inputs.settings import Settings
from ...studies.borders import Borders, comparing_borders
from ..layers.access import full_data, reference_data
from ..layers.geometry import for_study
from ..layers.ties import id_of
from ..results.companions import add_study
from .layer_panel import LayerPanel
from .panel import group, note

_INTRODUCTION = (
    "This estimates the values on the image's borders and spreads them across the image, which "
    "gives the lifting. It then denoises what remains. Without this step, the paper's model "
    "darkens the borders."
)


class BoundaryWidget(LayerPanel):
    """Shows what the paper's treatment of the borders does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.alpha = FloatSpinBox(
            label="Alpha",
            value=1.6,
            min=1,
            max=2,
            step=0.05,
            tooltip="A value near 1 keeps edges crisp. A value near 2 keeps gentle gradients.",
        )
        self.weight = FloatSpinBox(
            label="Weight",
            value=3,
            min=0.05,
            max=1000,
            step=0.1,
            tooltip="How hard to smooth, in multiples of the noise. "
            "3 suits smooth shading, and 0.6 suits a detailed specimen.",
        )
        self.edge_weight = FloatSpinBox(
            label="Edge weight",
            value=30,
            min=0,
            max=10000,
            step=0.1,
            tooltip="How hard to smooth the outermost pixels, in multiples of the noise. "
            "30 suits smooth shading, and 1 suits a detailed specimen.",
        )
        self.run = self.button(
            "Regularize boundary",
            "Add the estimate of the borders, one result that uses it, and one that does not.",
            self._run,
        )
        self.scores = note()
        self.scores.value = _INTRODUCTION
        #: The id of the layer that the scores are for.
        self._scored = ""
        self.refreshed.connect(self._drop_stale_scores)
        controls = [self.layer, self.reference, self.alpha, self.weight, self.edge_weight]
        self.lay_out(group(controls), self.run, self.bar, self.scores)

    def _drop_stale_scores(self) -> None:
        if self.source is None or id_of(self.source) != self._scored:
            self.scores.value = _INTRODUCTION

    def _run(self) -> None:
        layer = self.chosen_layer()
        settings = for_study(layer, Settings(alpha=self.alpha.value, derivative="central"))
        truth = reference_data(layer, self.reference.value)
        work = comparing_borders(
            full_data(layer), truth, settings, self.weight.value, self.edge_weight.value
        )
        self.bar.task.start(work, partial(self._show, layer))

    def _show(self, layer: Image, borders: Borders) -> None:
        add = partial(add_study, self.viewer, layer)
        add(borders.lifting, "lifting", shown=False)
        limit = float(np.abs(borders.remainder[np.isfinite(borders.remainder)]).max(initial=0)) or 1
        add(borders.remainder, "remainder", shown=False, contrast_limits=(-limit, limit))
        lines = []
        for name, (image, score) in borders.restored.items():
            add(image, name)
            words = (
                f"PSNR {score:.2f} dB"
                if borders.measure == "psnr"
                else f"estimated error {score:.3g}"
            )
            lines.append(f"{name.capitalize()}: {words}")
        self._scored = id_of(layer)
        self.scores.value = "\n".join(reversed(lines))
        self._drop_stale_scores()
