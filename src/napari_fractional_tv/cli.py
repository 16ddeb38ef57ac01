"""The `fractional-tv` command."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer
from tqdm import tqdm

from . import __version__
from .files.batch import batch
from .files.settings_file import build, load_settings, parse_noise, parse_pairs, unquoted
from .files.summary import Outcome, unread_in_words
from .formats.dispatch import FORMATS, READ_IN_WORDS, one_line
from .inputs.settings import Settings, solver_of
from .support.work import T, Work, finish

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _flag(text: str, metavar: str | None = None, panel: str | None = "Settings") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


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


def _settings(file: Path | None, flags: dict[str, Any]) -> Settings:
    """Lay the flags that were given over the settings file."""
    base = load_settings(file) if file else Settings()
    given = {key: unquoted(flags[key]) for key in base if flags.get(key) is not None}
    if "spacing" in given:
        given["spacing"] = unquoted(flags["spacing"].split(","))
    if "bounds" in given:
        given["bounds"] = [
            None if end.lower() == "none" else unquoted(end) for end in flags["bounds"]
        ]
    if "noise" in given:
        given["noise"] = parse_noise(flags["noise"])
    if "weight" in given:
        given["choices"] = None
    settings = replace(base, **given)
    if flags["solver_option"]:
        solver: Any = solver_of(settings)
        options = asdict(solver) | parse_pairs(",".join(flags["solver_option"]))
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


@app.command()
def denoise(
    inputs: Annotated[
        list[Path], typer.Argument(help=f"Images or folders: {READ_IN_WORDS}.", readable=False)
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder, or one image's name.")],
    settings: Annotated[
        Path | None, _flag("A settings file, or an earlier output.", "FILE", None)
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing outputs.")
    ] = False,
    format: Annotated[
        str | None,
        _flag(f"{', '.join(FORMATS)}. Default: the input's, or else ome-tiff.", "NAME", None),
    ] = None,
    stack: Annotated[
        bool, typer.Option("--stack", help="Take numbered files as the planes of one stack.")
    ] = False,
    scheduler: Annotated[str | None, _flag("Run on this dask cluster.", "ADDRESS", None)] = None,
    strength: Annotated[float | None, _flag("Above 1 is smoother; below 1 keeps more.")] = None,
    t_coupling: Annotated[
        str | None,
        _flag(
            "For movies, auto is Use neighbouring frames. Default: 0, each alone.", "NUMBER|auto"
        ),
    ] = None,
    defects: Annotated[
        str | None, _flag("Hot pixels, stripes and the like. Default: remove.", "remove|keep")
    ] = None,
    periodic: Annotated[
        str | None, _flag("Steady lattices and fringes. Default: keep.", "keep|remove")
    ] = None,
    nodata: Annotated[
        str | None, _flag("The value of padding. auto finds zeros.", "NUMBER|auto|none")
    ] = None,
    keep_flux: Annotated[bool | None, _flag("Keep local sums, for measuring spots.")] = None,
    blur: Annotated[str | None, _flag("The optics' width in pixels.", "NUMBER|auto")] = None,
    refine: Annotated[bool | None, _flag("The Wiener stage. Default: on.")] = None,
    weight: Annotated[str | None, _flag("In intensity units.", "NUMBER|auto")] = None,
    alpha: Annotated[str | None, _flag("The order, from 1 to 2.", "NUMBER|auto")] = None,
    solver: Annotated[
        str | None, _flag("split-bregman, forward-backward, nesterov or fista.", "NAME")
    ] = None,
    solver_option: Annotated[list[str] | None, _flag("As in u_step=cg.", "NAME=VALUE")] = None,
    derivative: Annotated[str | None, _flag("two-sided or central.", "NAME")] = None,
    boundary: Annotated[str | None, _flag("reflect, dirichlet or zero.", "NAME")] = None,
    edge_weight: Annotated[str | None, _flag("For dirichlet's borders.", "NUMBER|auto")] = None,
    bounds: Annotated[
        tuple[str, str] | None, _flag("Limits; either may be none.", "LOW HIGH")
    ] = None,
    noise: Annotated[
        str | None, _flag("A sigma, or as in gain=2,offset=100,sigma=3.", "MODEL")
    ] = None,
    axes: Annotated[str | None, _flag("Letters of TCZYXS. Default: the file's.", "LETTERS")] = None,
    z_coupling: Annotated[str | None, _flag("0 keeps planes apart.", "NUMBER|auto")] = None,
    spacing: Annotated[
        str | None, _flag("As in 0.5,0.1,0.1. Default: the file's.", "STEPS")
    ] = None,
    tol: Annotated[str | None, _flag("The stopping tolerance.", "NUMBER|auto")] = None,
    max_iter: Annotated[int | None, _flag("The most iterations.")] = None,
    dtype: Annotated[str | None, _flag("same (default), float32 or float64.", "NAME")] = None,
    workers: Annotated[int | None, _flag("The most threads. Default: all cores.")] = None,
) -> None:
    """Denoise files and folders. Run it again to finish an interrupted batch."""
    flags = dict(locals())
    with _plain_errors():
        chosen = _settings(settings, flags)
        with _cluster(scheduler):
            lazy = scheduler is not None
            tell = partial(_say, stream=sys.stderr)
            work = batch(inputs, output, chosen, overwrite, format, lazy, _report, stack, tell)
            outcomes = _with_bar(work)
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
