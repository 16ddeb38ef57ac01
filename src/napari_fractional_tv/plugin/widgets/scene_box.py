"""The list of the scenes in the source's file."""

from magicgui.widgets import ComboBox

from ..layers.origin import opened_as
from ..results.scenes import show_scene
from .layer_panel import LayerPanel
from .panel import group, notifying, offer


class SceneBox:
    """Builds `widgets`, which show while the file has several scenes."""

    def __init__(self, panel: LayerPanel) -> None:
        self._panel = panel
        self.list = ComboBox(
            label="Scene",
            tooltip="The file holds several images, such as stage positions. Choose a scene to "
            "open it. The other scenes are hidden, and keep their results.",
        )
        self.widgets = group([self.list])
        self.list.changed.connect(lambda scene: notifying(lambda: self._show(scene)))
        panel.refreshed.connect(self._refresh)

    def _refresh(self) -> None:
        source = self._panel.source
        opened = (source and opened_as(source)) or {"scenes": (), "scene": None}
        offer(self.list, [(name, k) for k, name in enumerate(opened["scenes"])], opened["scene"])
        self.widgets.native.setVisible(len(opened["scenes"]) > 1)

    def _show(self, scene: int) -> None:
        try:
            self._panel.work_on(show_scene(self._panel.viewer, self._panel.chosen_layer(), scene))
        finally:
            self._refresh()
