"""The preview's model: the full run's pixels on the part in view, in a passing layer."""

from typing import Any

import numpy as np
from napari.layers import Image

from ...inputs.settings import Settings
from ...pipeline.execute import preview_region
from ...pipeline.plan import Plan
from ...support.regions import Array, Region, relative, shape_of
from ...support.work import Work, stage
from ..compute.figures import FIGURES, as_metadata, known_figures
from ..compute.plans import plan_layer
from ..layers.access import copy_look, layer_like, placement
from ..layers.ties import remember, tie
from ..layers.view import middle, region_in_view, sliced_by_napari
from .stacking import drawn_now, insert, is_opaque, rearranging, reveal, show, uncover, withdraw

#: A view that holds more pixels than this along an axis is previewed in its middle.
LARGEST = 1024
#: A preview that hides its source brings along this much of it, as it is.
_SURROUNDINGS = 4096


class Preview:
    """Previews one source."""

    def __init__(self, viewer: Any, source: Image) -> None:
        self._viewer, self.source = viewer, source
        self.layer: Image | None = None
        #: The plan behind the pixels on show.
        self.plan: Plan | None = None
        #: Whether it has given way, for want of pixels for the view.
        self.withdrawn = False

    @property
    def was_removed(self) -> bool:
        """Whether the user has deleted the preview or its source."""
        return any(
            x is not None and x not in self._viewer.layers for x in (self.layer, self.source)
        )

    def wanted_region(self) -> Region:
        """Return what the preview layer should cover."""
        opaque = is_opaque(self.layer or self.source)
        return middle(
            region_in_view(self._viewer, self.source), LARGEST if opaque else _SURROUNDINGS
        )

    def compute(self, settings: Settings, region: Region) -> Work[tuple[Array, Plan]]:
        """Return the work that gives the pixels for `region`, and their plan."""
        source, planning = plan_layer(self.source, settings)
        inner = middle(region, LARGEST)

        def work() -> Work[tuple[Array, Plan]]:
            plan = yield from stage(planning, 0, 0.3)
            denoised = yield from stage(preview_region(source.array, plan, inner), 0.3, 1)
            if inner == region:
                return denoised, plan
            pixels = np.array(source.array[region], plan.dtype)
            pixels[relative(inner, region)] = denoised
            return pixels, plan

        return work()

    def show(self, region: Region, pixels: Array, plan: Plan) -> None:
        """Put pixels in their place. After a flip to the source, only new settings show them."""
        viewer, source = self._viewer, self.source
        wanted = self.withdrawn or self.plan is None or self.plan.settings != plan.settings
        self.plan, self.withdrawn = plan, False
        told: dict[str, Any] = {"notes": plan.notes, "repairs": plan.repairs, "plan": plan}
        told[FIGURES] = as_metadata(known_figures(source, plan))
        if self.layer is None:
            drawn_as = drawn_now(viewer, source)
            self.layer = layer_like(source, pixels, "preview", region, drawn_as, metadata=told)
            tie(self.layer, "preview", source=source)
            remember(self.layer, region=region)
            insert(viewer, self.layer, select=False)
        else:
            self.layer.data = pixels
            self.layer.translate = placement(source, region)["translate"]
        self.layer.metadata.update(told)
        self.layer.events.metadata()
        if wanted:
            reveal(viewer, [source])
            show(viewer, self.layer, alone=True)
            uncover(viewer, [source])
        self.follow_sliders()

    def follow_sliders(self) -> None:
        """Give way to what the preview hides, while it has no pixels for the view."""
        layer, viewer = self.layer, self._viewer
        if layer is None or layer not in viewer.layers or not layer.visible:
            return
        if viewer.dims.ndisplay == 3 or not all(shape_of(sliced_by_napari(viewer, layer))):
            self.withdrawn = True
            withdraw(viewer, layer)

    def follow_look(self) -> None:
        """Draw the preview as the source is drawn."""
        if self.layer is not None:
            copy_look(self.source, self.layer)

    def close(self) -> None:
        """Remove the layer, which brings back what it hid."""
        layer, self.layer, self.plan = self.layer, None, None
        layers = self._viewer.layers
        if layer is not None and layer in layers:
            selected = [self.source if x is layer else x for x in layers.selection]
            with rearranging(self._viewer):
                layers.remove(layer)
                layers.selection = [x for x in selected if x in layers]
