"""Gives each result and preview its figures, in the background."""

import weakref
from functools import partial
from typing import Any

from napari.layers import Image
from psygnal import Signal

from ...formats.series import one_line
from ...pipeline.figures import Figures
from ...pipeline.plan import Plan
from ...support.work import finish
from ..compute.figures import FIGURES, are_alike, as_metadata, can_be_measured, measuring
from ..layers.ties import id_of, linked, role_of
from ..layers.watch import watch_of
from ..session import one_per_viewer

#: Milliseconds without a change before the work starts. A moving preview needs the cores first.
_CALM = 250


class Gauge:
    """Measures one layer at a time, those on show first. Without a window it waits to be asked."""

    #: Says that a measurement has failed.
    failed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        #: The id of the layer that is being measured, and its plan.
        self._current: tuple[str, Plan] | None = None
        #: Why the figures of a plan could not be measured.
        self._problems: weakref.WeakKeyDictionary[Plan, str] = weakref.WeakKeyDictionary()
        self.task: Any = None
        if hasattr(viewer, "window"):
            from ..compute.background import Pause, Task

            self.task, self._pause = Task(), Pause(self._start, _CALM, calm=True)
            watch_of(viewer).changed.connect(self._on_change)
            self._on_change()

    @property
    def busy(self) -> bool:
        """Whether some figures are yet to come."""
        return self.task is not None and (self.task.running or self._pause.pending)

    def why_none(self, layer: Image) -> str:
        """Return in words why a result or preview has no figures, if there is more to say."""
        if problem := self._problems.get(layer.metadata["plan"]):
            return f"The noise reduction could not be measured: {problem}"
        return "Measuring the noise reduction..." * (layer in self._lacking())

    def measure_now(self, layer: Image) -> None:
        """Give a layer its figures before returning, for a script that runs no event loop."""
        source = linked(self._viewer(), layer, "source")
        if source is not None and can_be_measured(layer, source):
            _keep(layer, finish(measuring(layer, source)))

    def _lacking(self) -> list[Image]:
        viewer: Any = self._viewer()
        layers = [
            layer
            for layer in (viewer.layers if viewer is not None else ())
            if role_of(layer) in ("result", "preview")
            and not layer.metadata.get(FIGURES)
            and can_be_measured(layer, linked(viewer, layer, "source"))
            and layer.metadata["plan"] not in self._problems
        ]
        return sorted(layers, key=lambda layer: not layer.visible)

    def _measured_layer(self) -> Image | None:
        """Return the layer that the running work is for, unless that no longer needs it."""
        if self._current is None:
            return None
        own_id, plan = self._current
        same = (x for x in self._lacking() if id_of(x) == own_id)
        return next((x for x in same if are_alike(x.metadata["plan"], plan)), None)

    def _on_change(self, _event: object = None) -> None:
        if self.task.running and self._measured_layer() is not None:
            return
        self.task.cancel()
        self._current = None
        if self._lacking():
            self._pause.request()
        else:
            self._pause.cancel()

    def _start(self) -> None:
        if not (lacking := self._lacking()):
            return
        layer, plan = lacking[0], lacking[0].metadata["plan"]
        source: Any = linked(self._viewer(), layer, "source")
        self._current = id_of(layer), plan
        try:
            self.task.start(measuring(layer, source), self._succeed, partial(self._fail, plan))
        except (TypeError, ValueError) as error:
            self._fail(plan, error)

    def _succeed(self, figures: tuple[Figures, ...]) -> None:
        if (layer := self._measured_layer()) is not None:
            _keep(layer, figures)
        self._on_change()

    def _fail(self, plan: Plan, error: Exception) -> None:
        self._problems[plan] = one_line(error)
        self.failed.emit()
        self._on_change()


#: Once it has been asked for, it keeps all layers up to date.
gauge_of = one_per_viewer(Gauge)


def _keep(layer: Image, figures: tuple[Figures, ...]) -> None:
    layer.metadata[FIGURES] = as_metadata(figures)
    layer.events.metadata()
