import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import napari_fractional_tv as ftv

#: As released. It must load in every later version, so it is never edited.
VERSION_1 = Path(__file__).with_name("settings-version-1.json")
NOISE = ftv.NoiseModel(sigma=3, gain=2, offset=100, correlation=(0.5, 0.4), white=0.1)
EXPECTED = ftv.Settings(
    strength=1.5,
    alpha=1.25,
    solver=ftv.Fista(inner_iterations=5),
    bounds=(0, None),
    choices=ftv.Choice(noise=NOISE, weight=0.6, alpha=1.25, z_coupling=0.5, correction=1.05),
    axes="ZYX",
    spacing=(0.5, 0.1, 0.1),
    dtype="same",
)
VERSION_2 = VERSION_1.with_name("settings-version-2.json")
EXPECTED_2 = ftv.Settings(
    defects="keep",
    blur=0.9,
    refine=False,
    keep_flux=True,
    choices=ftv.Choice(
        noise=ftv.NoiseModel(sigma=3, gain=2, spectrum=[[2, 1], [0.75, 0.25]], uneven=True),
        weight=0.3,
        alpha=1.15,
        blur=1.2,
        z_blur=0.8,
        refine=(0.7, 0.6),
        blend=(0.2, 1.0, 2.0),
        defects=ftv.Defects(
            outlier_limit=3.6, columns=True, streaks=(False, True), ripple=(0, 0.1), fixed_pattern=2
        ),
        fallback="misfit",
    ),
)
VERSION_3 = VERSION_1.with_name("settings-version-3.json")
EXPECTED_3 = replace(
    EXPECTED_2,
    periodic="remove",
    nodata=-1,
    choices=ftv.Choice(
        noise=ftv.NoiseModel(curve=[(10, 4), (50, 90), (200, 30)]),
        weight=0.3,
        alpha=1.15,
        blur=1.2,
        defects=ftv.Defects(clump_limit=16),
        fallback="structure",
        periodic=True,
        waves=True,
        padding=3,
    ),
)
VERSION_4 = VERSION_1.with_name("settings-version-4.json")
EXPECTED_4 = replace(EXPECTED_3, choices=replace(EXPECTED_3.choices[0], false_alarm_rate=5))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("edit", [str, str.upper, lambda text: text.replace("\n", "\r\n")])
def test_version_1_loads_however_it_was_edited(encoding, edit, tmp_path):
    text = edit(VERSION_1.read_text()).replace("NULL", "null")
    (tmp_path / "s.json").write_bytes(text.encode(encoding))
    assert ftv.load_settings(tmp_path / "s.json") == EXPECTED


def test_saving_keeps_every_value(tmp_path):
    ftv.save_settings(tmp_path / "s.json", EXPECTED)
    assert ftv.load_settings(tmp_path / "s.json") == EXPECTED


def test_version_2_loads():
    assert ftv.load_settings(VERSION_2) == EXPECTED_2


def test_version_3_loads():
    assert ftv.load_settings(VERSION_3) == EXPECTED_3


def test_version_4_loads_and_is_what_is_written(tmp_path):
    assert ftv.load_settings(VERSION_4) == EXPECTED_4
    ftv.save_settings(tmp_path / "s.json", EXPECTED_4)
    assert json.loads((tmp_path / "s.json").read_text()) == json.loads(VERSION_4.read_text())


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("[" * 100_000 + "]" * 100_000, "nested"),
        ("[" * 200 + "]" * 200, "strength must be a number"),
        ("9" * 400, "400 digits"),
        ("9" * 40_000, "40,000 digits"),
        (f'"{"9" * 400}"', "strength must be a finite number"),
        (f'"{"x" * 1_000_000}"', "strength must be a number"),
        (f"[{'1, ' * 100_000}1]", "strength must be a number"),
        (f'"{"x" * 9_000_000}"', "far larger"),
    ],
    ids=range(8),
)
def test_absurd_values_get_one_short_line(value, words, tmp_path):
    (tmp_path / "s.json").write_text(VERSION_1.read_text().replace("1.5", value))
    with pytest.raises(ValueError, match=words) as raised:
        ftv.load_settings(tmp_path / "s.json")
    assert len(str(raised.value)) < 200


@pytest.mark.parametrize("value", ["9" * 250, f'"{"x" * 5000}"', "[" * 90 + "]" * 90], ids=range(3))
def test_no_key_lets_an_absurd_value_through(value, tmp_path):
    text = VERSION_4.read_text()
    for key in re.finditer(r'"\w+": (?=[^[{])([^,\n]+)|"\w+": (\[[^][{]*\])', text):
        start, end = key.span(key.lastindex)
        (tmp_path / "s.json").write_text(text[:start] + value + text[end:])
        with suppress(ValueError):
            assert ftv.load_settings(tmp_path / "s.json") and value[0] == "9", key[0]
            continue
        with pytest.raises(ValueError, match=r"^Cannot load settings.{,400}$"):
            ftv.load_settings(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"strength"', '"strenght"', "'strenght'. Did you mean 'strength'"),
        ('"gain"', '"gian"', "'gian'"),
        ('"format"', '"extra": 1, "format"', "'extra'"),
        ('"version": 1', '"version": 7', "version 7.*Update"),
        ('"strength": 1.5', '"strength": 1.5, "Strength": 2', "twice"),
        ("1.5", "1,5", "line 6"),
        ("1.5", "-1", "strength"),
    ],
)
def test_mistakes_are_named(old, new, words, tmp_path):
    (tmp_path / "s.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(ValueError, match=words):
        ftv.load_settings(tmp_path / "s.json")
