"""Profile: plots an image and its result along a line, with the band of the expected error."""

from functools import partial
from typing import Any

from napari.layers import Image, Shapes

from ...support.regions import Array
from ..compat import camera_of
from ..compute.profiles import Profile, profiling, with_error
from ..layers.access import placement
from ..layers.areas import LINES, pixels_along
from ..layers.ties import id_of, linked
from ..layers.view import shown_axes
from .figure_box import FigureBox
from .layer_panel import LayerPanel
from .panel import group, holding, write
from .plots import BAND, profile_figure
from .tool import Tool

#: The width of a new line, in pixels of the screen.
_LINE_WIDTH = 2


class ProfileBox(Tool):
    """Plots the selected line of a Shapes layer, or else its latest."""

    def __init__(self, panel: LayerPanel) -> None:
        super().__init__(
            panel,
            "Profile",
            "Drag a line on the image to plot the raw and denoised values along it. The band is "
            f"{BAND} times the estimated error.",
        )
        self.figure = FigureBox(panel, 170)
        self.widgets = group([self.state, holding(self.figure)], labels=False)
        self.profile: Profile | None = None
        #: The ids of the Shapes layer that is read, and of the one that was added to draw in.
        self._shapes_id = self._added_id = ""
        self._words = ""
        panel.listen(self.figure.redraw, self.viewer.events.theme)
        self.on_switch(False)

    def on_switch(self, on: bool) -> None:
        """Let the user draw at once. A layer in which nothing was drawn is taken away again."""
        super().on_switch(on)
        added = self._layer(self._added_id)
        if on and (result := self.result()) is not None and self._line() is None:
            self._start_drawing(added or self._add_shapes(result))
        elif not on and added is not None and not added.data:
            self.viewer.layers.remove(added)

    def _layer(self, own_id: str) -> Any:
        return next((layer for layer in self.viewer.layers if id_of(layer) == own_id), None)

    def _add_shapes(self, result: Image) -> Shapes:
        """A layer with only the last two axes shows its lines in every plane and frame."""
        ndim = result.ndim - shown_axes(self.viewer, result)[0]
        place = {name: placement(result)[name][-ndim:] for name in ("scale", "translate", "units")}
        width = _LINE_WIDTH / (camera_of(self.viewer).zoom * abs(result.scale[-1]))
        look = {"name": "Profile line", "edge_color": "magenta", "edge_width": width}
        shapes = self.viewer.add_shapes(ndim=ndim, **look, **place)
        self._added_id = id_of(shapes)
        return shapes

    def _start_drawing(self, shapes: Shapes) -> None:
        self._shapes_id = id_of(shapes)
        self.viewer.layers.selection.active = shapes
        shapes.mode = "add_line"

    def _line(self) -> tuple[Shapes, int] | None:
        selected = [x for x in self.viewer.layers.selection if isinstance(x, Shapes)]
        for shapes in filter(None, [*selected, self._layer(self._shapes_id)]):
            lines = [k for k, kind in enumerate(shapes.shape_type) if kind in LINES]
            if lines:
                self._shapes_id = id_of(shapes)
                return shapes, max(lines, key=lambda k: (k in shapes.selected_data, k))
        return None

    def update(self, result: Image) -> None:
        """Plot the values first, and add the band when it is known."""
        if self.viewer.dims.ndisplay == 3:
            raise ValueError("Profile needs the 2-D view.")
        if (line := self._line()) is None:
            raise ValueError("Drag a line on the image, or select a line of a Shapes layer.")
        pixels, places = pixels_along(self.viewer, result, *line)
        if len(pixels) < 2:
            raise ValueError(f"The line does not cross {result.name}. Draw it over the image.")
        source = linked(self.viewer, result, "source")
        wanted = [id_of(result), id(result.data), source and id(source.data), *result.scale]
        if (wanted := [*wanted, pixels.tobytes()]) != self.wanted:
            self.wanted, self._words = wanted, f"{result.name}, along the line."
            work = profiling(source, result, pixels, places)
            self.task.start(work, partial(self._add_band, source, result, pixels), self.fail)

    def _add_band(self, source: Any, result: Image, pixels: Array, profile: Profile) -> None:
        self._show(profile)
        self.task.start(with_error(profile, source, result, pixels), self._show, self.fail)

    def _show(self, profile: Profile) -> None:
        if self.figure.isHidden():
            self.panel.scroll_to(self.widgets.native)
        self.profile = profile
        self.figure.plot(partial(profile_figure, profile))
        about_band = (
            "Estimating the error..." if profile.error is None else "The band is an estimate."
        )
        write(self.state, f"{self._words} {about_band}")

    def clear(self, words: str) -> None:
        """Take the plot away."""
        super().clear(words)
        self.profile = None
        self.figure.plot(None)
