"""The table of settings, and all that must agree with it."""

import re
from dataclasses import fields
from typing import Literal, get_args, get_origin

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import napari_fractional_tv as ftv
from napari_fractional_tv import cli
from napari_fractional_tv.inputs.table import SETTINGS
from napari_fractional_tv.inputs.value_types import Number, NumberOrAuto, OneOf, Switch
from napari_fractional_tv.pipeline.keywords import Keywords
from napari_fractional_tv.plugin.widgets.settings_form import SettingsForm
from napari_fractional_tv.support.work import at_once

#: A value other than the default, where the type does not suggest one, and how it is typed.
EXAMPLES = {
    "bounds": ((1, None), "1 none"),
    "noise": (ftv.NoiseModel(sigma=3), "3"),
    "nodata": (None, "none"),
    "axes": ("TYX", "tyx"),
    "spacing": ((2, 1), "2,1"),
    "max_iter": (7, "7"),
    "workers": (3, "3"),
}


def example(name):
    kind = SETTINGS[name].type
    if isinstance(kind, Number | NumberOrAuto):
        return kind.low + 0.5, str(kind.low + 0.5)
    if isinstance(kind, OneOf):
        return kind.options[-1], kind.options[-1]
    if isinstance(kind, Switch):
        return not SETTINGS[name].default, ""
    return EXAMPLES[name]


def words_of(kind):
    if get_origin(kind) is Literal:
        return set(get_args(kind))
    return {word for part in get_args(kind) for word in words_of(part)}


def test_settings_keywords_and_the_manual_have_the_tables_rows(root):
    defaults = {name: row.default for name, row in SETTINGS.items()} | {"choices": None}
    assert {field.name: field.default for field in fields(ftv.Settings)} == defaults
    assert list(Keywords.__annotations__) == list(ftv.Settings())
    manual = (root / "docs" / "scripting.md").read_text()
    first_cells = " ".join(re.findall(r"(?m)^\| ([^|]+)\|", manual))
    for name, row in SETTINGS.items():
        assert f"`{name}`" in first_cells
        if isinstance(row.type, OneOf):
            assert words_of(Keywords.__annotations__[name]) == set(row.type.options)


@pytest.mark.parametrize("name", SETTINGS)
def test_every_setting_is_checked(name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        ftv.Settings(**{name: "nonsense"})
    if isinstance(kind := SETTINGS[name].type, Number | NumberOrAuto):
        for outside in (kind.low - 0.01, kind.high + 0.01):
            with pytest.raises(ValueError, match=f"^{name} must"):
                ftv.Settings(**{name: outside})


@pytest.mark.parametrize("name", SETTINGS)
def test_every_setting_is_an_option_of_the_command(name, monkeypatch):
    options = {option.name: option for option in get_command(cli.app).commands["denoise"].params}
    assert options[name].help.startswith(SETTINGS[name].help)
    asked = []
    monkeypatch.setattr(cli, "batch", lambda *given: asked.append(given[2]) or at_once(list))
    value, typed = example(name)
    flag = ("--no-" if value is False else "--") + name.replace("_", "-")
    ran = CliRunner().invoke(cli.app, ["denoise", "a.tif", "-o", "b.tif", flag, *typed.split()])
    assert ran.exit_code == 0
    assert asked == [ftv.Settings(**{name: value})] != [ftv.Settings()]


def test_every_setting_has_a_control_in_the_form(qtbot):
    form = SettingsForm()
    controls = form.controls | {"strength": form.strength, "solver": form.solver}
    assert set(SETTINGS) - set(controls) == {"axes", "spacing"}  # those belong to a layer
    assert form.read() == ftv.Settings()
    for name, control in controls.items():
        assert control.label == SETTINGS[name].label
        assert SETTINGS[name].help in control.tooltip
        changed = ftv.Settings(**{name: example(name)[0]})
        before = control.value
        form.load(changed)
        assert control.value != before and form.read() == changed
