"""Says what another strength would gain and lose, before the user clicks Denoise again."""

from collections.abc import Callable

from ...inputs.settings import Settings
from ...pipeline.figures import Figures
from ..compute.background import Pause, Task
from ..compute.figures import figures_for
from ..compute.plans import plan_layer, settings_for
from ..layers.channels import channels_of, short_names
from ..layers.ties import id_of, recall, role_of
from ..results.current import after_of
from ..results.meaning import meaning
from .layer_panel import LayerPanel
from .panel import note, write

#: Milliseconds for which the slider must rest.
_CALM = 300


class Forecast:
    """Builds `label`, which shows while Strength differs from that of the current result.

    A preview has figures of its own.
    """

    def __init__(self, panel: LayerPanel, read: Callable[[], Settings]) -> None:
        self._panel, self._read = panel, read
        self.label = note()
        self.label.native.setStyleSheet("font-style: italic")
        write(self.label, "")
        self.task = Task(panel.native)
        self._pause = Pause(self._start, _CALM, panel.native, calm=True)
        #: The id of the result that the forecast is compared with.
        self._beside: str | None = None
        panel.refreshed.connect(self._drop_if_stale)
        panel.dock.closed.connect(self._clear)

    @property
    def busy(self) -> bool:
        """Whether the words have yet to catch up."""
        return self.task.running or self._pause.pending

    def request(self) -> None:
        """Note that the user has changed a setting."""
        self.task.cancel()
        self._pause.request()

    def _result_id(self) -> str | None:
        source = self._panel.source
        after = source and after_of(self._panel.viewer, source)
        return id_of(after) if after is not None and role_of(after) == "result" else None

    def _drop_if_stale(self) -> None:
        if self._beside is not None and self._beside != self._result_id():
            self._clear()

    def _clear(self, _error: object = None) -> None:
        self.task.cancel()
        self._beside = None
        write(self.label, "")

    def _start(self) -> None:
        viewer, layer = self._panel.viewer, self._panel.source
        self._beside = self._result_id()
        if layer is None or self._beside is None or self._panel.bar.task.running:
            self._clear()
            return
        try:
            settings = settings_for(viewer, layer, self._read())
            if settings.strength == recall(after_of(viewer, layer), "asked").strength:
                self._clear()
                return
            work = figures_for(layer, *plan_layer(layer, settings))
        except (TypeError, ValueError):  # a click on Denoise will say what is wrong
            self._clear()
            return
        channels = channels_of(viewer, layer)
        who = f"{short_names(channels)[layer]}, at" if len(channels) > 1 else "At"
        lead = f"{who} strength {settings.strength:g}:"

        def show(figures: tuple[Figures, ...]) -> None:
            write(self.label, " ".join([lead, *meaning(figures, settings)]))

        write(self.label, f"{lead} measuring...")
        self.task.start(work, show, self._clear)
