"""The bar that shows a widget's running task."""

from magicgui.widgets import Container, ProgressBar, PushButton

from ..compute.background import Task


class TaskBar(Container):
    """Progress, time left and Cancel, shown while its task runs. `buttons` are disabled then."""

    def __init__(self) -> None:
        self.progress = ProgressBar(max=100, tooltip="How much of the work is done.")
        self.cancel = PushButton(text="Cancel", tooltip="Stop now, and add nothing.")
        super().__init__(widgets=[self.progress, self.cancel], layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)
        self.buttons: list[PushButton] = []
        self.task = Task(self.native, self._show)
        self.task.on_cancel = self.cancel.native.click
        self.cancel.clicked.connect(self.task.cancel)
        self.visible = False

    def _show(self, done: float | None) -> None:
        self.native.setVisible(done is not None)
        self.progress.value = 0 if done is None else int(100 * done)
        self.progress.native.setFormat(self.task.progress)
        for button in self.buttons:
            button.enabled = done is None
