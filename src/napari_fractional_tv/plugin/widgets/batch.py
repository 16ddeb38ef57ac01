"""The Batch widget."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, Table, TextEdit
from qtpy.QtWidgets import QHeaderView

from ...files.batch import batch
from ...files.settings_file import load_settings
from ...files.summary import Outcome, unread_in_words
from ...formats.dispatch import FORMATS, READ_IN_WORDS
from ...inputs.settings import Settings
from ...messages.notes import in_widget
from ..session import current_settings
from .panel import Panel, fill_table, group, note


def _path(edit: FileEdit) -> Path | None:
    text = edit.line_edit.value.strip()
    return Path(text).expanduser() if text else None


def _status(outcome: Outcome) -> str:
    extras = ["a note"] * bool(outcome.notes) + ["repairs"] * bool(outcome.repairs)
    return outcome.status + f", with {' and '.join(extras)}" * bool(extras)


class BatchWidget(Panel):
    """Denoises a folder, as the command does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.input = FileEdit(
            label="Input",
            mode="d",
            tooltip=f"A folder of images: {READ_IN_WORDS}. Subfolders are done too.",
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
            tooltip="The file format of the results. Formats that are only read become OME-TIFF.",
        )
        self.axes = LineEdit(
            label="Axes",
            tooltip="Letters of TCZYXS for every image in the folder, such as TYX for time-lapses "
            "that their files do not label. Leave empty to let each file say.",
        )
        self.axes.native.setPlaceholderText("From each file")
        self.stack = CheckBox(
            text="Numbered files are one stack",
            tooltip="Take files that differ only by numbers in their names, such as cell_z01.tif "
            "and cell_z02.tif, as the planes of one image.",
        )
        self.overwrite = CheckBox(
            text="Replace existing results",
            tooltip="Otherwise finished files are skipped, so a stopped batch goes on where it "
            "was. Inputs are never replaced.",
        )
        self.run = self.button("Run batch", "Denoise every image in the input folder.", self._run)
        self.status = note()
        self.messages = TextEdit(
            visible=False, tooltip="Why files failed, and cautions and repairs of the others."
        )
        self.messages.read_only = True
        self.messages.min_height = 120
        self.table = Table(visible=False, tooltip="What became of each file.")
        self._outcomes: list[Outcome] = []  # appended to by the task's thread
        self._told: list[str] = []  # on the batch as a whole, likewise
        self.bar.progress.changed.connect(self._count)
        self.bar.cancel.clicked.connect(self._show)
        controls = group([self.input, self.output, self.settings, self.format, self.axes])
        report = (self.status, self.messages, self.table)
        self.lay_out(controls, self.stack, self.overwrite, self.run, self.bar, *report)

    def _settings(self) -> Settings:
        file = _path(self.settings)
        settings = load_settings(file) if file else current_settings(self.viewer)
        return replace(settings, axes=self.axes.value.strip() or settings.axes)

    def _run(self) -> None:
        source, target = _path(self.input), _path(self.output)
        if source is None or target is None:
            raise ValueError("Choose an input folder and an output folder first.")
        settings = self._settings()
        self._outcomes, self._told = [], []
        work = batch(
            [source],
            target,
            settings,
            self.overwrite.value,
            self.format.value,
            report=self._outcomes.append,
            stack=self.stack.value,
            tell=self._told.append,
        )
        self.bar.task.start(work, lambda _: self._show())

    def _count(self) -> None:
        statuses = [outcome.status for outcome in self._outcomes]
        self.status.value = ", ".join(
            f"{statuses.count(s)} {s}" for s in ("done", "skipped", "failed")
        )

    def _show(self) -> None:
        self._count()
        outcomes = list(self._outcomes)
        # A dock is too narrow for sentences in a table, so they get a box in which they wrap.
        lines = [*in_widget(self._told), unread_in_words(outcomes)] + [
            f"{one.input.name}: {text}"
            for one in outcomes
            for text in in_widget([*(one.notes or filter(None, [one.message])), *one.repairs])
        ]
        self.messages.native.setPlainText("\n\n".join(filter(None, lines)))
        self.messages.visible = any(lines)
        rows = [(one.input.name, _status(one)) for one in outcomes]
        fill_table(self.table, ("File", "Status"), rows)
        self.table.native.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.visible = True
