"""The bar that shows a widget's running task, and controls that cannot work for now."""

from magicgui.widgets import Container, ProgressBar, PushButton, Widget

from ..compute.background import Task, as_text


def allow(control: Widget, unless: str, cause: str = "state") -> None:
    """Enable a control, `unless` there is a reason against it, which then leads its tooltip.

    Each `cause` has its own say.
    """
    reasons = vars(control).setdefault("_reasons", {})
    tooltip = vars(control).setdefault("_plain_tooltip", control.tooltip)
    reasons[cause] = unless
    reason = next(filter(None, reasons.values()), "")
    control.native.setEnabled(not reason)
    control.native.setToolTip(f"{as_text(reason)}\n\n{tooltip}" if reason else tooltip)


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
            allow(
                button, "" if done is None else "Wait for the running task, or cancel it.", "task"
            )
