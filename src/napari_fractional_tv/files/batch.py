"""Denoises files and folders. The command and the Batch widget both run this."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from os.path import relpath
from pathlib import Path
from typing import Any, Unpack

from ..formats.atomic import AlreadyThereError
from ..formats.dispatch import FORMATS, check_room, loaded, read, write
from ..formats.series import FileError, Series, from_hint, one_line
from ..formats.unread import unread_message
from ..inputs.arrays import is_lazy
from ..inputs.settings import Settings, from_keywords
from ..inputs.source import check_image
from ..legacy.releases import earlier_release_note, release_of
from ..messages.notes import Note, by_channel
from ..pipeline.execute import Result, denoise_work
from ..pipeline.figures import figures_of
from ..pipeline.keywords import Keywords, takes_settings
from ..support.checks import option
from ..support.work import Work, finish, in_turn, silently, stage
from .fingerprint import Fingerprint
from .inspection import Made
from .jobs import Job, is_single, plan_jobs
from .ledger import Ledger
from .records import make_record, notes_of
from .settings_file import from_document, to_document
from .summary import Outcome

AnyPath = str | PathLike[str]


@takes_settings
def denoise_files(
    inputs: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    overwrite: bool = False,
    format: str | None = None,
    stack: bool = False,
    **settings: Unpack[Keywords],
) -> list[Outcome]:
    """Denoise files and folders, as ``fractional-tv denoise`` does.

    Unless the settings say otherwise, axes and spacing come from each file, and its type is kept.
    Beside the outputs it writes ``fractional-tv-summary.csv`` and ``fractional-tv-report.html``.

    Parameters
    ----------
    inputs
        Images, or folders of them: TIFF, OME-Zarr, PNG, JPEG, CZI, LSM, ND2, LIF, STK or MRC.
    output
        A folder, or an image's name if there is one input.
    overwrite
        Replace existing outputs. Inputs are never replaced.
    format
        ``"tiff"``, ``"ome-tiff"``, ``"png"``, ``"ome-zarr"``, ``"ome-zarr-0.4"`` or
        ``"ome-zarr-0.5"``. By default each output has its input's, or is OME-TIFF if that
        cannot be written.
    stack
        Take files that differ only by numbers in their names as the planes of one stack.
    **settings
        The fields of `Settings`.

    Returns
    -------
    list
        For each file: ``input``, ``output``, ``status`` (``"done"``, ``"skipped"`` or
        ``"failed"``), ``seconds``, ``message``, ``notes``, ``repairs``, and in ``review`` why
        the file stands out from the others, if it does. A bad file raises nothing.
        An image of a kind that is not read has failed, and ``unread`` names the kind.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> import tifffile
    >>> from skimage import data
    >>> tifffile.imwrite("cell.tif", ftv.add_noise(data.cell()[:64, :64], sigma=20, seed=0))
    >>> (outcome,) = ftv.denoise_files("cell.tif", "denoised", format="ome-tiff")
    >>> outcome.status, outcome.output.as_posix()
    ('done', 'denoised/cell.ome.tif')
    """
    paths = [Path(p) for p in ([inputs] if isinstance(inputs, str | PathLike) else inputs)]
    given = from_keywords(settings)
    return finish(batch(paths, Path(output), given, overwrite, format, stack=stack))


def batch(
    inputs: Sequence[Path],
    output: Path,
    settings: Settings,
    overwrite: bool = False,
    kind: str | None = None,
    lazy: bool = False,
    report: Callable[[Outcome], object] = lambda outcome: None,
    stack: bool = False,
    tell: Callable[[str], object] = lambda note: None,
) -> Work[list[Outcome]]:
    """The cancellable form of `denoise_files`. `lazy` sends even small files through dask.

    `report` gets each file's outcome as it ends, and `tell` any note on the batch as a whole.
    Only the outcomes that are returned have a `review`.
    """
    kind = None if kind is None else option("format", kind, tuple(FORMATS))
    jobs = plan_jobs(inputs, output, kind, stack)
    unread = Counter(job.unread for job in jobs)
    settings = replace(settings, dtype="same") if settings.dtype == "auto" else settings
    folder = output.parent if is_single(output) else output
    # Where all is refused, the folder may well be an input: nothing is written there.
    ledger = None if all(job.refusal for job in jobs) else Ledger(folder, settings, len(jobs))
    outcomes = []
    try:
        for k, job in enumerate(jobs):
            started = time.perf_counter()
            made: list[Made] = []
            try:
                if job.unread:
                    raise FileError(unread_message(job.unread, unread[job.unread]))
                work = _run(job, settings, overwrite, kind, lazy)
                outcome, made = yield from stage(work, k / len(jobs), (k + 1) / len(jobs))
            except Exception as error:  # one bad file must not cost the night's run
                outcome = Outcome(
                    input=job.source,
                    output=job.target,
                    status="failed",
                    message=one_line(error),
                    unread=job.unread,
                )
            outcome = replace(outcome, seconds=time.perf_counter() - started)
            outcomes.append(ledger.add(job, outcome, made) if ledger else outcome)
            report(outcomes[-1])
            yield (k + 1) / len(jobs)
    finally:
        if ledger and outcomes:
            try:
                ledger.save()
            except FileError:
                if all(outcome.status != "failed" for outcome in outcomes):
                    raise
    if ledger is None:
        return outcomes
    for note in ledger.notes:
        tell(note)
    return [ledger.reviewed(outcome) for outcome in outcomes]


def _request(job: Job, source: Fingerprint, settings: Settings, kind: str | None) -> dict[str, Any]:
    """Return what tells this job from others, so that a later run can see that it is done."""
    return {
        "input": job.source.name,
        **source.totals(),
        "format": kind,
        "settings": to_document(settings),
    }


def _source_entry(job: Job, scene: int) -> dict[str, Any]:
    """Return where the viewer finds the input. This has no say in whether a job is done."""
    entry: dict[str, Any] = {"name": job.source.name}
    with suppress(ValueError):  # on Windows, the two may be on different drives
        entry["path"] = Path(relpath(job.source, job.target.parent)).as_posix()
    return entry | {"scene": scene}


def _outcome(job: Job, status: Any, series: Sequence[Series], message: str = "") -> Outcome:
    records = [one.record or {} for one in series]
    return Outcome(
        input=job.source,
        output=job.target,
        status=status,
        message=message,
        settings=tuple(from_document(record["settings"]) for record in records),
        noise=tuple(words for record in records for words in record["noise"]),
        notes=_gathered(records, "notes"),
        repairs=_gathered(records, "repairs"),
        release=release_of(records[0]),
    )


def _gathered(records: list[dict[str, Any]], key: str) -> tuple[Note, ...]:
    """Return each note or repair once, with the numbers of its images unless all have it."""
    each = [notes_of(record, key) for record in records]
    shared = [note for note in each[0] if all(note in notes for notes in each)]
    own = [[note for note in notes if note not in shared] for notes in each]
    return (*dict.fromkeys(shared), *by_channel([[], *own], "image"))  # images count from 1


def _finished(job: Job, source: Fingerprint, request: dict[str, Any]) -> Outcome:
    """Return the outcome of a job whose output is there, if it is the one that was asked for."""
    with suppress(FileError):
        earlier = read(job.target, lazy=True)
        if _answers(earlier, request) or _answers(
            earlier, request | source.totals_of_earlier_releases()
        ):
            return _skipped(job, earlier, from_document(request["settings"]))
    raise FileError(
        f"{job.target.name} already exists, and not from this input with these settings. "
        "Choose another output, or allow overwriting (--overwrite)."
    )


def _skipped(job: Job, earlier: Sequence[Series], settings: Settings) -> Outcome:
    note = earlier_release_note(earlier[0].record or {}, automatic=settings.weight == "auto")
    outcome = _outcome(job, "skipped", earlier, note)
    return replace(outcome, notes=(*outcome.notes, note)) if note else outcome


def _answers(earlier: Sequence[Series], request: dict[str, Any]) -> bool:
    return all(_same((one.record or {}).get("request"), request) for one in earlier)


def _same(stored: Any, request: dict[str, Any]) -> bool:
    """Compare settings by what they mean: an earlier release spelled out fewer of them."""
    try:
        return bool(
            stored | {"settings": to_document(from_document(stored["settings"]))} == request
        )
    except (KeyError, TypeError, ValueError):
        return False


def _run(
    job: Job, settings: Settings, overwrite: bool, kind: str | None, lazy: bool
) -> Work[tuple[Outcome, list[Made]]]:
    if job.refusal:
        raise FileError(job.refusal)
    source = Fingerprint(job.files)
    request = _request(job, source, settings, kind)
    if job.target.exists() and job.source.exists() and not overwrite:
        return _finished(job, source, request), []
    try:
        return (yield from _make(job, source, request, settings, overwrite, lazy))
    except AlreadyThereError:  # another batch was quicker
        return _finished(job, source, request), []
    except Exception:
        source.check()  # an input that has moved or changed explains any other error
        raise


def _make(
    job: Job,
    source: Fingerprint,
    request: dict[str, Any],
    settings: Settings,
    overwrite: bool,
    lazy: bool,
) -> Work[tuple[Outcome, list[Made]]]:
    kind = request["format"]
    given = job.read(settings.axes)
    check_room(job.target, given, kind, settings.dtype)
    given = given if lazy else loaded(given)
    middle = 0.02 if is_lazy(given[0].data) else 0.9
    results = yield from stage(in_turn([_denoise(one, settings) for one in given]), 0, middle)
    series = []
    for scene, (one, result, reductions) in enumerate(results):
        notes = (*one.notes, *result.notes)
        record = make_record(result.settings, result.noise, notes, result.repairs)
        record["noise_reduction"] = reductions
        record["source"] = _source_entry(job, scene)
        record["request"] = request
        series.append(replace(one, record=record))
    writing = write(job.target, series, overwrite, kind, last_check=source.check)
    series = yield from stage(writing, middle, 1)
    # A run that stops short says so in its last note.
    unconverged = [result.notes[-1] for _, result, _ in results if result.converged is False]
    made = [
        Made(before, after, result.plan.noise if result.plan else ())
        for before, after, (_, result, _) in zip(given, series, results, strict=True)
    ]
    return _outcome(job, "done", series, unconverged[0] if unconverged else ""), made


def _noise_reductions(one: Series, result: Result) -> Work[list[float]]:
    """Return each channel's noise reduction, or none if it cannot be measured."""
    assert result.plan
    try:
        source = check_image(one.data, result.settings)
        figures = yield from figures_of(source, result.plan, planting=False)
    except (ValueError, ArithmeticError, MemoryError):  # the result is sound without this figure
        return []
    return [round(channel.noise_reduction, 2) for channel in figures]


def _denoise(one: Series, settings: Settings) -> Work[tuple[Series, Result, list[float]]]:
    """Return the denoised image with the axes that it was taken to have, and what it gained."""
    if not settings.axes:
        settings = replace(settings, spacing=settings.spacing or one.spacing)
    result = yield from denoise_work(one.data, settings, hint=one.hint)
    reductions = yield from silently(_noise_reductions(one, result))
    axes = result.settings.axes or one.axes
    if settings.axes:
        one = one.relabelled(axes)
    elif len(set(axes)) == len(axes):  # the data may have overruled a guess
        hint = (
            new.lower() if old.islower() else new for old, new in zip(one.hint, axes, strict=True)
        )
        one = replace(one, **from_hint("".join(hint)))
    image = result.image
    if one.table_end and one.data.max() <= one.table_end:  # an overshoot would show as black
        image = image.clip(None, one.table_end)
    return replace(one, data=image), result, reductions
