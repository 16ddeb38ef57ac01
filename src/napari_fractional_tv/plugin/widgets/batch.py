"""The Batch widget."""

from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, Table

from ...files.batch import batch
from ...files.formats import FORMATS
from ...files.settings_file import load_settings
from ...files.summary import Outcome
from .denoise import current_settings
from .panel import Panel, fill_table, group, note


def _path(edit: FileEdit) -> Path | None:
    text = edit.line_edit.value.strip()
    return Path(text).expanduser() if text else None


class BatchWidget(Panel):
    """Denoises a folder, as the command does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.input = FileEdit(
            label="Input",
            mode="d",
            tooltip="A folder of TIFF, PNG or OME-Zarr images. Subfolders are done too.",
        )
        self.output = FileEdit(
            label="Output", mode="d", tooltip="The folder for the results and their summary."
        )
        self.settings = FileEdit(
            label="Settings",
            filter="*.json",
            tooltip="A saved settings file. Leave empty to use what the Denoise widget shows.",
        )
        for edit in (self.input, self.output, self.settings):
            edit.choose_btn.text = "Browse..."
            edit.choose_btn.tooltip = edit.line_edit.tooltip = edit.tooltip
        self.format = ComboBox(
            label="Format",
            choices=[("Like each input", None), *((name, name) for name in FORMATS)],
            tooltip="The file format of the results.",
        )
        self.overwrite = CheckBox(
            text="Replace existing results",
            tooltip="Otherwise finished files are skipped, so a stopped batch goes on where it "
            "was. "
            "Inputs are never replaced.",
        )
        self.run = self.button("Run batch", "Denoise every image in the input folder.", self._run)
        self.status = note()
        self.table = Table(visible=False, tooltip="What became of each file.")
        self._outcomes: list[Outcome] = []  # appended to by the task's thread
        self.bar.progress.changed.connect(self._count)
        self.bar.cancel.clicked.connect(self._show)
        controls = group([self.input, self.output, self.settings, self.format])
        self.lay_out(controls, self.overwrite, self.run, self.bar, self.status, self.table)

    def _run(self) -> None:
        source, target, file = _path(self.input), _path(self.output), _path(self.settings)
        if source is None or target is None:
            raise ValueError("Choose an input folder and an output folder first.")
        settings = load_settings(file) if file else current_settings(self.viewer)
        self._outcomes = []
        work = batch(
            [source],
            target,
            settings,
            self.overwrite.value,
            self.format.value,
            report=self._outcomes.append,
        )
        self.bar.task.start(work, lambda _: self._show())

    def _count(self) -> None:
        statuses = [outcome.status for outcome in self._outcomes]
        self.status.value = ", ".join(
            f"{statuses.count(s)} {s}" for s in ("done", "skipped", "failed")
        )

    def _show(self) -> None:
        self._count()
        rows = [(one.input.name, one.status, one.message) for one in list(self._outcomes)]
        fill_table(self.table, ("File", "Status", "Message"), rows)
        self.table.visible = True
