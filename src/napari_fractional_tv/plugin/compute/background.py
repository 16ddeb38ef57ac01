"""Runs work off the GUI thread, in napari's workers.

The work never touches Qt or a layer. So a widget or a viewer can go away at any moment, and all
that follows is that the work is cancelled.
"""

import atexit
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from napari.qt.threading import FunctionWorker
from napari.utils import cancelable_progress
from napari.utils.notifications import show_error
from qtpy.QtCore import QThreadPool, QTimer
from superqt.utils import qdebounced, qthrottled

from ...formats.dispatch import one_line
from ...support.work import Work, finish
from ..compat import still_activity_icon

#: Milliseconds between reports. Each repaint takes a core from the work where OpenGL is emulated.
_REPORT_EVERY = 500
atexit.register(FunctionWorker.await_workers, 5000)  # cancelled work removes its partial files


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


class Pause:
    """Gathers a burst of requests into one call, which follows after some milliseconds."""

    def __init__(
        self, call: Callable[[], object], milliseconds: int, parent: Any = None, calm: bool = False
    ) -> None:
        """If it is to wait for `calm`, each request starts the pause anew."""
        self._call = call
        #: Whether a call is yet to come.
        self.pending = False
        gather = qdebounced if calm else qthrottled
        self._later = gather(self._end, milliseconds, leading=False, parent=parent)

    def request(self) -> None:
        """Ask for the call."""
        self.pending = True
        self._later()

    def cancel(self) -> None:
        """Forget the requests so far."""
        self.pending = False

    def _end(self) -> None:
        if self.pending:
            self.pending = False
            self._call()


class _Worker(FunctionWorker):
    """A worker that leaves the process's warning filters alone.

    superqt 0.7.4 swaps them for the length of each job. When jobs overlap, the last to end puts
    back what the first had swapped in.
    """

    def run(self) -> None:
        self._running = True
        self.started.emit()
        try:
            self.work()
        finally:
            self._running = False
            self.finished.emit()
            self._finished.emit(self)


class _Job:
    def __init__(self, work: Work[Any]) -> None:
        self.worker = _Worker(self._run, work)
        self.done = 0.0
        self.result: Any = None
        self.error: Exception | None = None
        #: For the GUI thread alone: what it has reported, and its bar in napari's activity dock.
        self.history = [(monotonic(), 0.0)]
        self.activity: Any = None

    def _run(self, work: Work[Any]) -> None:
        pool = QThreadPool.globalInstance()
        pool.releaseThread()  # the pool has one for each core, and no job may wait for a long one
        try:
            self._advance(0.0)
            self.result = finish(work, self._advance)
        except Exception as error:  # shown to the user by the GUI thread
            self.error = error
        finally:
            pool.reserveThread()

    def _advance(self, done: float) -> None:
        if self.worker.abort_requested:
            raise CancelledError
        self.done = max(self.done, done)

    def end(self) -> None:
        """Stop at the next yield, and leave the activity dock."""
        self.worker.quit()
        activity, self.activity = self.activity, None
        if activity is not None:
            with suppress(RuntimeError):  # the window has been closed
                activity.close()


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
        self._timer.setInterval(_REPORT_EVERY)
        self._timer.timeout.connect(self._report)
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
    def is_new(self) -> bool:
        """Whether the job has only just started, and may be over in a moment."""
        return self.running and len(self._jobs[0].history) == 1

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
        self._jobs.append(job := _Job(work))
        job.worker.finished.connect(partial(self._deliver, weakref.ref(job)))
        job.worker.start()
        self._timer.start()
        self._watch(0.0)

    def cancel(self) -> None:
        """Stop the job at its next yield, and report nothing."""
        if self._jobs:
            self._timer.stop()
            self._jobs.pop().end()
            self._watch(None)

    def _deliver(self, find_job: Callable[[], _Job | None]) -> None:
        if (job := find_job()) is None or job not in self._jobs:
            return
        result, job.result = job.result, None  # the job lingers until garbage is collected
        abandoned = job.worker.abort_requested  # napari is quitting
        self.cancel()
        try:
            if job.error is None:
                self._succeed(result)
            elif not abandoned:
                raise job.error
        except Exception as error:
            self._fail(error)

    def _report(self) -> None:
        job = self._jobs[0]
        if job.activity is not None and job.activity.is_canceled:
            self.on_cancel()
            return
        job.history.append((monotonic(), job.done))
        self._watch(job.done)
        if self.title:
            self._list_as_activity(job)

    def _list_as_activity(self, job: _Job) -> None:
        """napari's bars handle pending events as they change, so the job may end in here."""
        if job.activity is None:
            title = as_text(self.title)
            job.activity = cancelable_progress(desc=title, total=100, mininterval=0, miniters=0)
            still_activity_icon()
            if job.worker.abort_requested:
                job.end()
                return
        job.activity.bar_format = f"|{time_left(job.history)}"  # what follows a bar is shown
        job.activity.update(round(100 * job.done) - job.activity.n)
