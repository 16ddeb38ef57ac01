"""Runs work off the GUI thread.

The thread never touches Qt or a layer: a timer polls it. So a widget or a viewer can go away
at any moment, and all that follows is that the work is cancelled.
"""

import atexit
import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from napari.utils import cancelable_progress
from napari.utils.notifications import show_error
from qtpy.QtCore import QTimer

from ...files.formats import one_line
from ...support.work import Work

#: Seconds between reports. Each repaint takes a core from the work where OpenGL is emulated.
_REPORT_EVERY = 0.5
_live: "weakref.WeakSet[_Job]" = weakref.WeakSet()


def as_text(words: str) -> str:
    """Keep Qt from reading a user's words as markup, by a word joiner that nobody sees."""
    return words.replace("<", "<\N{WORD JOINER}")


def notify(error: BaseException) -> None:
    """Show an error as a notification."""
    show_error(as_text(one_line(error)))


def time_left(history: Sequence[tuple[float, float]]) -> str:
    """Return the time left in words, from pairs of a time and the fraction done by then.

    It goes by the later half, because measuring and solving advance at different rates.
    """
    (then, before), (now, done) = history[len(history) // 2], history[-1]
    if done <= before:
        return ""
    seconds = (1 - done) * (now - then) / (done - before)
    if seconds < 90:
        return f"{max(1, round(seconds))} s left"
    return f"{seconds / 60:.0f} min left" if seconds < 5400 else f"{seconds / 3600:.1f} h left"


class _Job(threading.Thread):
    def __init__(self, work: Work[Any]) -> None:
        super().__init__(name="fractional-tv-task", daemon=True)
        self._work = work
        self.cancelled = threading.Event()
        self.done = 0.0
        self.result: Any = None
        self.error: Exception | None = None
        #: For the GUI thread alone: what it has reported, and its bar in napari's activity dock.
        self.history = [(monotonic(), 0.0)]
        self.activity: Any = None
        _live.add(self)

    def run(self) -> None:
        try:
            while not self.cancelled.is_set():
                self.done = max(self.done, next(self._work))
            self._work.close()
        except StopIteration as stop:
            self.result = stop.value
        except Exception as error:  # shown to the user by the GUI thread
            self.error = error

    def end(self) -> None:
        """Stop at the next yield, and leave the activity dock."""
        self.cancelled.set()
        activity, self.activity = self.activity, None
        if activity is not None:
            with suppress(RuntimeError):  # the window has been closed
                activity.close()


@atexit.register
def _stop_all() -> None:
    """Let cancelled work remove its partial files before Python ends."""
    for job in list(_live):
        job.cancelled.set()
        job.join(5)


class Task:
    """At most one running job, whose progress and end are reported on the GUI thread."""

    def __init__(
        self,
        parent: Any = None,
        watch: Callable[[float | None], object] = lambda done: None,
        title: str = "",
    ) -> None:
        """`watch` is told the fraction done, and None when nothing runs."""
        #: Under this a job of some length is listed in napari's activity dock.
        self.title = title
        #: What Cancel does in the activity dock.
        self.on_cancel: Callable[[], object] = self.cancel
        self._jobs: list[_Job] = []
        self._watch = watch
        self._timer = QTimer(parent)
        self._timer.setInterval(15)
        self._timer.timeout.connect(self._poll)
        jobs = self._jobs

        def abandon() -> None:
            while jobs:
                jobs.pop().end()

        if parent is not None:
            parent.destroyed.connect(abandon)

    @property
    def running(self) -> bool:
        """Whether a job is yet to be reported."""
        return bool(self._jobs)

    @property
    def progress(self) -> str:
        """The share done and the time left, in words."""
        if not self._jobs:
            return ""
        history = self._jobs[0].history
        return ", ".join(filter(None, (f"{history[-1][1]:.0%}", time_left(history))))

    def start(
        self,
        work: Work[Any],
        succeed: Callable[[Any], object],
        fail: Callable[[Exception], object] = notify,
    ) -> None:
        """Run `work` in place of whatever is running."""
        self.cancel()
        self._succeed, self._fail = succeed, fail
        self._jobs.append(_Job(work))
        self._jobs[0].start()
        self._timer.start()
        self._watch(0.0)

    def cancel(self) -> None:
        """Stop the job at its next yield, and report nothing."""
        if self._jobs:
            self._timer.stop()
            self._jobs.pop().end()
            self._watch(None)

    def _poll(self) -> None:
        job = self._jobs[0]
        if job.activity is not None and job.activity.is_canceled:
            self.on_cancel()
        elif not job.is_alive():
            self.cancel()
            try:
                if job.error is not None:
                    raise job.error
                self._succeed(job.result)
            except Exception as error:
                self._fail(error)
        elif monotonic() - job.history[-1][0] > _REPORT_EVERY:
            job.history.append((monotonic(), job.done))
            self._watch(job.done)
            if self.title:
                self._list_as_activity(job)

    def _list_as_activity(self, job: _Job) -> None:
        """napari's bars handle pending events as they change, so the job may end in here."""
        if job.activity is None:
            title = as_text(self.title)
            job.activity = cancelable_progress(desc=title, total=100, mininterval=0, miniters=0)
            if job.cancelled.is_set():
                job.end()
                return
        job.activity.bar_format = f"|{time_left(job.history)}"  # what follows a bar is shown
        job.activity.update(round(100 * job.done) - job.activity.n)
