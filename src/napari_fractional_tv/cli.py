"""The `fractional-tv` command."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer
from tqdm import tqdm

from . import __version__
from .files.batch import batch
from .files.review.rules import HAS_A_NOTE
from .files.settings_file import build, load_settings, parse_noise, parse_pairs, unquoted
from .files.summary import Outcome, unread_in_words
from .formats.dispatch import FORMATS, READ_IN_WORDS, one_line
from .inputs import value_types
from .inputs.settings import Settings, solver_of
from .inputs.table import SETTINGS, Setting
from .support.work import T, Work, finish

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

#: For each type of setting: what its option is parsed as, and what stands for it in the help.
_OPTION_FORMS: dict[type, tuple[Any, str | None]] = {
    value_types.Number: (float, None),
    value_types.NumberOrAuto: (str, "NUMBER|auto"),
    value_types.Count: (int, None),
    value_types.Switch: (bool, None),
    value_types.OneOf: (str, "NAME"),
    value_types.SolverOrName: (str, "NAME"),
    value_types.PixelType: (str, "NAME"),
    value_types.Noise: (str, "MODEL"),
    value_types.PixelValue: (str, "NUMBER|auto|none"),
    value_types.Limits: (tuple[str, str], "LOW HIGH"),
    value_types.AxisLetters: (str, "LETTERS"),
    value_types.AxisSteps: (str, "STEPS"),
}


def _flag(text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def _help(setting: Setting) -> str:
    sentences = [setting.help]
    if isinstance(setting.type, value_types.OneOf):
        sentences.append(f"One of: {', '.join(setting.type.options)}.")
    if isinstance(setting.default, bool):
        default = "on" if setting.default else "off"
    else:
        default = setting.unset or str(setting.default).removesuffix(".0")
    return " ".join([*sentences, f"Default: {default}."])


def _with_setting_options(command: Callable[..., None]) -> Callable[..., None]:
    """Put an option for each setting in the place of ``**flags``. One that is not given is None."""
    signature = inspect.signature(command)
    *parameters, _ = signature.parameters.values()
    for name, setting in SETTINGS.items():
        parsed_as, metavar = _OPTION_FORMS[type(setting.type)]
        option = _flag(_help(setting), metavar, setting.group.value)
        annotation = Annotated[parsed_as | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    vars(command)["__signature__"] = signature.replace(parameters=parameters)
    return command


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Denoise microscopy images by total fractional-order variation."""


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"Error: {one_line(error)}", file=sys.stderr)
        raise typer.Exit(2) from error


def _with_bar(work: Work[T]) -> T:
    shape = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, bar_format=shape, disable=None, leave=False) as bar:
        return finish(work, lambda done: bar.update(max(0, min(done, 0.9999) - bar.n)))


def _value(setting: Setting, typed: Any) -> Any:
    """Return what was typed for an option as `Settings` takes it."""
    match setting.type:
        case value_types.AxisSteps():
            return unquoted(typed.split(","))
        case value_types.Limits():
            return [None if end.lower() == "none" else unquoted(end) for end in typed]
        case value_types.Noise():
            return parse_noise(typed)
    return unquoted(typed)


def _settings(file: Path | None, flags: dict[str, Any], solver_options: list[str]) -> Settings:
    """Lay the flags that were given over the settings file."""
    base = load_settings(file) if file else Settings()
    given = {
        name: _value(SETTINGS[name], typed) for name, typed in flags.items() if typed is not None
    }
    if "weight" in given:
        given["choices"] = None
    settings = replace(base, **given)
    if solver_options:
        solver: Any = solver_of(settings)
        options = asdict(solver) | parse_pairs(",".join(solver_options))
        settings = replace(settings, solver=build(type(solver), options))
    return settings


def _cluster(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            "--scheduler needs dask's cluster support: pip install distributed."
        ) from error
    try:
        return Client(address, timeout=10)
    except OSError as error:
        raise ValueError(f"No dask scheduler answers at {address}. Check the address.") from error


def _say(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "ascii"
    tqdm.write(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _report(outcome: Outcome) -> None:
    line = f"{outcome.status}: {outcome.input}" + f": {outcome.message}" * bool(outcome.message)
    _say(line, sys.stderr if outcome.status == "failed" else sys.stdout)
    for note in outcome.notes:
        if not (outcome.message and note.endswith(outcome.message)):
            _say(f"  note: {note}", sys.stdout)
    for repair in outcome.repairs:
        _say(f"  repair: {repair}", sys.stdout)


def _name_those_to_review(outcomes: list[Outcome]) -> None:
    """Notes have been printed already, and a single file is seen at a glance."""
    finished = [outcome for outcome in outcomes if outcome.status != "failed"]
    for outcome in finished if len(finished) > 1 else ():
        if outcome.review not in ("", HAS_A_NOTE):
            _say(f"review: {outcome.input}: {outcome.review}", sys.stdout)


@app.command()
@_with_setting_options
def denoise(
    inputs: Annotated[
        list[Path], typer.Argument(help=f"Images or folders: {READ_IN_WORDS}.", readable=False)
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="The folder for the results, or the name of the result if there is one input.",
        ),
    ],
    settings: Annotated[
        Path | None, _flag("Take the settings from a settings file or an earlier output.", "FILE")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing outputs.")
    ] = False,
    format: Annotated[
        str | None,
        _flag(
            f"The format of the outputs: {', '.join(FORMATS)}. Default: the format of each "
            "input, or ome-tiff if that format cannot be written.",
            "NAME",
        ),
    ] = None,
    stack: Annotated[
        bool, typer.Option("--stack", help="Take numbered files as the planes of one stack.")
    ] = False,
    scheduler: Annotated[str | None, _flag("Run on this dask cluster.", "ADDRESS")] = None,
    solver_option: Annotated[
        list[str] | None,
        _flag(
            "Set a parameter of the solver, such as u_step=cg. You can repeat this option.",
            "NAME=VALUE",
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Denoise files and folders. Run it again to finish an interrupted batch.

    To check the results, open fractional-tv-report.html, which is written beside them.
    """
    with _plain_errors():
        chosen = _settings(settings, flags, solver_option or [])
        with _cluster(scheduler):
            lazy = scheduler is not None
            tell = partial(_say, stream=sys.stderr)
            work = batch(inputs, output, chosen, overwrite, format, lazy, _report, stack, tell)
            outcomes = _with_bar(work)
    _name_those_to_review(outcomes)
    if len(outcomes) > 1 and (unread := unread_in_words(outcomes)):
        _say(unread, sys.stderr)
    if any(outcome.status == "failed" for outcome in outcomes):
        raise typer.Exit(1)


@app.command()
def demo(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write a before/after PNG, and open no window."),
    ] = None,
) -> None:
    """Open napari on a noisy sample. With no display, write a before/after picture."""
    from .plugin.demo import has_display, open_viewer, write_picture

    with _plain_errors():
        if output is None and has_display():
            open_viewer()
        else:
            print(write_picture(output))


@app.command()
def reproduce(
    images: Annotated[
        list[Path] | None,
        typer.Argument(help="Images to use in place of the two natural stand-ins."),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder.")] = Path(
        "reproduction"
    ),
    quick: Annotated[
        bool, typer.Option("--quick", help="Small images and coarse searches.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Write into a folder that is not empty.")
    ] = False,
) -> None:
    """Regenerate the experiments of Zhang and Chen's paper, as tables and figures."""
    from .reproduce import reproducing

    with _plain_errors():
        print(f"Wrote {_with_bar(reproducing(images or [], output, quick, overwrite))}")


def main() -> None:
    """Run the command."""
    app()


if __name__ == "__main__":
    main()
