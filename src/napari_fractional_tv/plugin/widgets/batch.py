"""The Batch widget."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, Table, TextEdit
from qtpy.QtCore import QEvent, QObject, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QInputDialog

from ...files.batch import batch
from ...files.jobs import is_single
from ...files.report.book import newest_report
from ...files.review.figures import TITLES, in_words
from ...files.review.rules import HAS_A_NOTE, first_image_in
from ...files.settings_file import load_settings
from ...files.summary import Outcome, reviewed_alone, unread_in_words
from ...formats.dispatch import FORMATS, READ_IN_WORDS
from ...inputs.settings import Settings
from ...messages.notes import in_widget
from ..compute.background import as_text
from ..session import current_settings
from .batch_rows import check_can_open, open_outcome
from .denoise import DenoiseWidget
from .docks import open_dock
from .panel import Panel, fill_table, group, note, notifying, row, write

_COLUMNS = ("File", "Status", "Review", *TITLES.values())
#: In pixels, for the first columns, so that they fit a dock. Longer text wraps, and has a tooltip.
_WIDEST = (110, 80, 130)
#: The table's cells show the figures of so many channels. The summary has those of all.
_MOST_CHANNELS = 8


def _path(edit: FileEdit) -> Path | None:
    text = edit.line_edit.value.strip()
    return Path(text).expanduser() if text else None


def _status(outcome: Outcome) -> str:
    extras = ["a note"] * bool(outcome.notes) + ["repairs"] * bool(outcome.repairs)
    return outcome.status + f", with {' and '.join(extras)}" * bool(extras)


def _cells(outcome: Outcome) -> tuple[str, ...]:
    shown = outcome.figures[:_MOST_CHANNELS]
    more = ["..."] if len(outcome.figures) > len(shown) else []
    figures = ("; ".join([*(in_words(one, name) for one in shown), *more]) for name in TITLES)
    return outcome.input.name, _status(outcome), outcome.review, *figures


def _urgency(outcome: Outcome) -> int:
    """Return a key that sorts the files to look at first."""
    if outcome.status == "failed":
        return 1
    return {HAS_A_NOTE: 2, "": 3}.get(outcome.review, 0)


class _LetterPass(QObject):
    """Lets a letter go on to the viewer. A table would take N to search for a file's name."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        is_letter = event.type() == QEvent.Type.KeyPress and event.text().isalpha()
        if is_letter:
            event.ignore()
        return bool(is_letter)


class BatchWidget(Panel):
    """Denoises a folder, as the command does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.input = FileEdit(
            label="Input",
            mode="d",
            tooltip=f"A folder of images: {READ_IN_WORDS}. Its subfolders are denoised too.",
        )
        self.output = FileEdit(
            label="Output",
            mode="d",
            tooltip="The folder for the results, their summary and their report.",
        )
        self.settings = FileEdit(
            label="Settings",
            filter="*.json",
            tooltip="A saved settings file. Leave the box empty to use the settings that the "
            "Denoise widget shows.",
        )
        for edit in (self.input, self.output, self.settings):
            edit.choose_btn.text = "Browse..."
            edit.choose_btn.tooltip = edit.line_edit.tooltip = edit.tooltip
        self.format = ComboBox(
            label="Format",
            choices=[("Like each input", None), *((name, name) for name in FORMATS)],
            tooltip="The file format of the results. If the format of an input cannot be written, "
            "its result is an OME-TIFF.",
        )
        self.axes = LineEdit(
            label="Axes",
            tooltip="The axes of all images, as letters of TCZYXS. For example, type "
            "TYX for movies whose files do not name their axes. Leave the box empty to use what "
            "each file says.",
        )
        self.axes.native.setPlaceholderText("From each file")
        self.stack = CheckBox(
            text="Numbered files are one stack",
            tooltip="Take files that differ only by numbers in their names, such as cell_z01.tif "
            "and cell_z02.tif, as the planes of one image.",
        )
        self.overwrite = CheckBox(
            text="Replace existing results",
            tooltip="If this is not ticked, finished files are skipped, so a stopped batch goes on "
            "where it stopped. Inputs are never replaced.",
        )
        self.run = self.button("Run batch", "Denoise every image in the input folder.", self._run)
        self.pixel_type = note()
        self.status, self.to_review = note(), note()
        self.messages = TextEdit(
            visible=False, tooltip="Why files failed, and the notes and repairs of the other files."
        )
        self.messages.read_only = True
        self.messages.min_height = self.messages.max_height = 110
        self.table = Table(
            visible=False,
            tooltip="What became of each file. The files that stand out come first, and Review "
            "says why. The figures are for each channel. Double-click a row to open the file "
            "with its result.",
        )
        self.table.native.cellDoubleClicked.connect(
            lambda number, _: notifying(lambda: self._open_pair(number))
        )
        self.table.min_height = 200
        self.table.native.installEventFilter(_LetterPass(self.table.native))
        self.open_report = self.button(
            "Open report",
            "Show each file before and after denoising, in your web browser.",
            self._open_report,
            starts_task=False,
        )
        self.open_report.visible = False
        self._folder, self._stacked = Path(), False  # of the last run
        self._rows: list[Outcome] = []
        self._outcomes: list[Outcome] = []  # appended to by the task's thread
        self._told: list[str] = []  # on the batch as a whole, likewise
        self.bar.progress.changed.connect(self._count)
        self.bar.cancel.clicked.connect(lambda: self._show(reviewed_alone(self._outcomes[:])))
        controls = group([self.input, self.output, self.settings, self.format, self.axes])
        options = (controls, self.pixel_type, self.stack, self.overwrite)
        report = (self.status, self.to_review, self.messages, self.table)
        self.lay_out(*options, row(self.run, self.open_report), self.bar, *report)
        self._body.native.layout().setStretchFactor(self.table.native, 1)  # it takes the free room
        self._say_pixel_type("auto")

    def outcome_at(self, row: int) -> Outcome:
        """Return what a table row stands for: `input` is the raw file, and `output` its result."""
        return self._rows[row]

    def _open_pair(self, number: int) -> None:
        outcome = self.outcome_at(number)
        check_can_open(outcome)
        if (scene := self._choose_scene(outcome)) is not None:
            open_outcome(self.viewer, outcome, scene, self._stacked)
            self._dock_denoise()

    def _choose_scene(self, outcome: Outcome) -> int | None:
        """Ask which image to open, if the file holds several. None means that the user gave up."""
        count = len(outcome.settings)
        if count <= 1:
            return 0
        question = f"The file holds {count:,} images. Which one do you want to open?"
        suggested = first_image_in(outcome.review)
        number, agreed = QInputDialog.getInt(self.native, "Open", question, suggested, 1, count)
        return number - 1 if agreed else None

    def _dock_denoise(self) -> None:
        """The key N and the maps belong to the Denoise widget. The table stays in front."""
        docked = self.viewer.window.dock_widgets.values()
        if not any(isinstance(widget, DenoiseWidget) for widget in docked):
            opened = open_dock(self.viewer, "Denoise").dock.opened

            def stay_in_front() -> None:
                opened.disconnect(stay_in_front)
                if self.dock.is_open:
                    self.native.parent().raise_()

            opened.connect(stay_in_front)

    def _say_pixel_type(self, dtype: str) -> None:
        if dtype in ("auto", "same"):
            write(self.pixel_type, "Each result keeps the pixel type of its input.")
        else:
            write(self.pixel_type, f"The settings make the pixel type of each result {dtype}.")

    def _settings(self) -> Settings:
        file = _path(self.settings)
        settings = load_settings(file) if file else current_settings(self.viewer)
        return replace(settings, axes=self.axes.value.strip() or settings.axes)

    def _run(self) -> None:
        source, target = _path(self.input), _path(self.output)
        if source is None or target is None:
            raise ValueError("Choose an input folder and an output folder first.")
        settings = self._settings()
        self._say_pixel_type(settings.dtype)
        self._outcomes, self._told = [], []
        self._folder = target.parent if is_single(target) else target
        self._stacked = self.stack.value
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
        self.bar.task.start(work, self._show)

    def _count(self) -> None:
        statuses = [outcome.status for outcome in self._outcomes]
        self.status.value = ", ".join(
            f"{statuses.count(s)} {s}" for s in ("done", "skipped", "failed")
        )

    def _open_report(self) -> None:
        report = newest_report(self._folder)
        if report is None:
            raise ValueError(f"There is no report in {self._folder}. Run the batch again.")
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(report.absolute()))):
            raise ValueError(f"No web browser could be started. Open {report} yourself.")

    def _show(self, outcomes: list[Outcome]) -> None:
        self._count()
        marked = sum(bool(outcome.review) for outcome in outcomes)
        lines = [f"{marked:,} to review, listed first."] if marked else []
        if any(outcome.status != "failed" for outcome in outcomes):
            lines.append("Double-click a row to open the file with its result.")
        write(self.to_review, " ".join(lines))
        # A dock is too narrow for sentences in a table, so they get a box in which they wrap.
        lines = [*in_widget(self._told), unread_in_words(outcomes)] + [
            f"{one.input.name}: {text}"
            for one in outcomes
            for text in in_widget([*(one.notes or filter(None, [one.message])), *one.repairs])
        ]
        self.messages.native.setPlainText("\n\n".join(filter(None, lines)))
        self.messages.visible = any(lines)
        self._fill_table(outcomes)
        self.open_report.visible = any(outcome.status != "failed" for outcome in outcomes)

    def _fill_table(self, outcomes: list[Outcome]) -> None:
        self._rows = sorted(outcomes, key=_urgency)
        rows = [_cells(outcome) for outcome in self._rows]
        fill_table(self.table, _COLUMNS, rows)
        table = self.table.native
        for column, widest in enumerate(_WIDEST):
            if table.columnWidth(column) > widest:
                table.setColumnWidth(column, widest)
                for number, cells in enumerate(rows):
                    table.item(number, column).setToolTip(as_text(cells[column]))
        table.resizeRowsToContents()
        self.table.visible = True
