"""Settings as versioned JSON."""

import json
import re
from dataclasses import asdict, fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..defects.kinds import Defects
from ..engine.solvers import SOLVERS, Solver
from ..formats.atomic import atomically
from ..formats.dispatch import format_of, read
from ..formats.series import FileError
from ..inputs.settings import Choice, Settings, check_names
from ..noise.model import NoiseModel
from ..support.checks import option
from ..support.words import quoted

FORMAT = "napari-fractional-tv settings"
#: Raise it when a key is added or changes its meaning, and migrate in `from_document`.
VERSION = 4
#: A settings file is a few kilobytes. This is room for a spectrum on hundreds of channels.
_LARGEST = 2**23


def to_document(settings: Settings) -> dict[str, Any]:
    """Return the JSON form. `workers` belongs to a machine, so it is left out."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        if is_dataclass(value) and not isinstance(value, type):
            named = {"name": value.name} if isinstance(value, Solver) else {}
            return named | json.loads(json.dumps(asdict(value)))
        return value

    values = {key: plain(value) for key, value in settings.items() if key != "workers"}
    return {"format": FORMAT, "version": VERSION, "settings": values}


def from_document(document: Any) -> Settings:
    """Invert `to_document`, for any version.

    A version lacks the keys that came after it. Their defaults are its migration: settings get
    today's automatic mode, and a choice only the stages of the release that made it.
    """
    if not isinstance(document, dict) or not isinstance(document.get("settings"), dict):
        raise ValueError('It has no "settings" section. Start from a file saved by the widget.')
    version = document.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ValueError(f'Its "version" is {quoted(version)}. Set it to {VERSION}.')
    if version > VERSION:
        raise ValueError(
            f"It has version {quoted(version)}, and this release reads up to {VERSION}. "
            "Update napari-fractional-tv."
        )
    check_names(document, ["format", "version", "settings"], "key")
    option("format", document.get("format", FORMAT), (FORMAT,))
    values = dict(document["settings"])
    if isinstance(values.get("solver"), dict):
        parameters = dict(values["solver"])
        name = option("solver", parameters.pop("name", None), tuple(SOLVERS))
        values["solver"] = build(SOLVERS[name], parameters)
    for key, kind in (("noise", NoiseModel), ("choices", Choice)):
        if isinstance(given := values.get(key), dict | list):
            values[key] = [
                build(kind, item) for item in (given if isinstance(given, list) else [given])
            ]
    settings: Settings = build(Settings, values)
    return settings


def build(kind: Any, values: Any) -> Any:
    """Make a dataclass from JSON values, naming any key that it does not have."""
    if not isinstance(values, dict):
        raise ValueError(
            f"A {kind.__name__} must be written as {{key: value}}, not {quoted(values)}."
        )
    check_names(values, [field.name for field in fields(kind)], "key")
    for key, inner in (("noise", NoiseModel), ("defects", Defects)):
        if kind is Choice and values.get(key) is not None:
            values = values | {key: build(inner, values[key])}
    return kind(**values)


def _tidy(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Forgive a person's letter case, hyphens and quoted numbers, but not a key given twice."""
    tidy: dict[str, Any] = {}
    for key, value in pairs:
        key = re.sub(r"[ -]", "_", key.strip().lower())
        if key in tidy:
            raise ValueError(f"The key {quoted(key)} is given twice. Keep one.")
        tidy[key] = unquoted(value)
    return tidy


def _whole(digits: str) -> int:
    if len(digits) > 300:
        raise ValueError(f"It holds a number of {len(digits):,} digits. Mend that value.")
    return int(digits)


def unquoted(value: Any) -> Any:
    """Return the number that a string spells, or else the value as it is."""
    if isinstance(value, list):
        return [unquoted(item) for item in value]
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                continue
    return value


def parse_pairs(text: str) -> dict[str, Any]:
    """Read ``name=value, name=value`` as typed on a command line or in a widget."""
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(
            f"Cannot read {quoted(text)}. Write NAME=VALUE, with commas between pairs."
        )
    return _tidy([(key, value.strip()) for key, _, value in pairs])


def parse_noise(text: str) -> Any:
    """Read a typed `noise` setting: auto, a number, or a noise model's fields."""
    return build(NoiseModel, parse_pairs(text)) if "=" in text else unquoted(text)


def save_settings(path: str | PathLike[str], settings: Settings) -> None:
    """Write `settings` as JSON, replacing the file if it exists.

    A result's ``settings`` hold its choices, so they mean "exactly these values". Those made
    by hand with ``Settings(...)`` mean "choose for each image".

    Parameters
    ----------
    path
        The file to write. It must not have the name of an image.
    settings
        What to store. `workers` belongs to a machine, and is left out.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> ftv.save_settings("gentle.json", ftv.Settings(strength=0.7))
    """
    if format_of(Path(path)):
        raise FileError(f"{Path(path).name} is an image's name. Give the settings a .json name.")
    text = json.dumps(to_document(settings), indent=2)
    text = re.sub(r"\[[^][{}]*\]", lambda row: json.dumps(json.loads(row[0])), text)  # a line each
    with atomically(Path(path), overwrite=True) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def load_settings(path: str | PathLike[str]) -> Settings:
    """Read a settings file, or the settings stored in an image that this plugin wrote.

    Parameters
    ----------
    path
        A JSON file or an output, of this release or an earlier one.

    Returns
    -------
    Settings
        ``denoise(image, **settings)`` applies them.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> ftv.save_settings("gentle.json", ftv.Settings(strength=0.7))
    >>> ftv.load_settings("gentle.json").strength
    0.7
    """
    path = Path(path)
    try:
        if format_of(path):
            record = read(path, lazy=True)[0].record
            if record is None:
                raise ValueError("It was not written by this plugin. Choose one of its outputs.")
            return from_document(record["settings"])
        with path.open("rb") as file:
            if len(content := file.read(_LARGEST + 1)) > _LARGEST:
                raise ValueError("It is far larger than settings are. Choose a settings file.")
        # Given bytes, json finds the encoding itself: UTF-8, 16 or 32, marked or not.
        return from_document(json.loads(content, object_pairs_hook=_tidy, parse_int=_whole))
    except json.JSONDecodeError as error:
        problem = f"It is not valid JSON at line {error.lineno}: {error.msg}. Mend that line."
    except RecursionError:
        problem = "Its brackets are nested far too deeply. Start from a file saved by the widget."
    except UnicodeDecodeError:
        problem = "It is not Unicode text. Save it as UTF-8."
    except OSError as error:
        problem = f"{error.strerror}. Check the path."
    except (TypeError, ValueError) as error:
        problem = str(error)
    raise FileError(f"Cannot load settings from {path.name}: {problem}")
