"""Keeps a batch's summary and its report in step."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..formats.series import FileError, one_line
from ..inputs.settings import Settings
from .inspection import Made, inspect
from .jobs import Job
from .report.book import Report, stamp_for
from .report.entries import Entry, Looks
from .report.pictures import side_for
from .review.rules import kinds_of
from .settings_file import to_document
from .summary import Outcome, Summary, name_of


class Ledger:
    """Takes the outcomes of one run into a folder."""

    def __init__(self, folder: Path, settings: Settings, jobs: int) -> None:
        self._folder, self._settings = folder, settings
        self._document = json.dumps(to_document(settings))
        self._summary, self._report = Summary(folder), Report(folder)
        self._side = side_for(max(jobs, len(self._report)))
        self._problems: list[str] = []

    @property
    def notes(self) -> list[str]:
        """What the user must be told about the summary and the report."""
        return list(filter(None, [self._summary.note, self._report.note, *self._problems]))

    def add(self, job: Job, outcome: Outcome, made: Sequence[Made]) -> Outcome:
        """Record a file, and return its outcome with its figures."""
        entry = Entry(input=str(job.source), output=name_of(job.target, self._folder))
        if outcome.status == "failed":
            entry = replace(entry, failure=outcome.message)
        else:
            entry = replace(
                entry,
                stamp=stamp_for(job.target),
                notes=outcome.notes,
                note_kinds=kinds_of(outcome.notes),
                repairs=outcome.repairs,
                release=outcome.release,
                settings=self._document,
                looks=self._looks(job, made),
            )
        outcome = replace(outcome, figures=entry.looks.channels)
        self._report.add(entry)
        with suppress(FileError, TimeoutError):  # the last save reports it
            self._summary.add(outcome)
            if self._report.is_due:
                self._report.save(then=self._summary.save)
        return outcome

    def _looks(self, job: Job, made: Sequence[Made]) -> Looks:
        earlier = None if made else self._report.entry_of(job.target)
        if earlier and earlier.looks.channels:
            return earlier.looks
        try:
            return inspect(job, self._settings, made, self._side)
        except Exception as error:  # the output is sound, whatever keeps it from being shown
            self._problems.append(
                f"{job.target.name} is finished, but the summary and the report lack its figures "
                f"and pictures: {one_line(error)}"
            )
            return Looks()

    def save(self) -> None:
        """Write both. The summary is saved even if the much larger report cannot be."""
        try:
            self._report.save(then=self._summary.save)
        except (FileError, TimeoutError) as error:
            self._summary.save(self._report.reviews)
            self._problems.append(f"The report is not up to date. {one_line(error)}")

    def reviewed(self, outcome: Outcome) -> Outcome:
        """Return an outcome with the reason why it stands out among all files of the folder."""
        if outcome.status == "failed":
            return outcome
        review = self._report.reviews.get(name_of(outcome.output, self._folder), "")
        return replace(outcome, review=review)
