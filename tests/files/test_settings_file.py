import json
from pathlib import Path

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.files.settings_file import as_python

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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("edit", [str, str.upper, lambda text: text.replace("\n", "\r\n")])
def test_version_1_loads_however_it_was_edited(encoding, edit, tmp_path):
    text = edit(VERSION_1.read_text()).replace("NULL", "null")
    (tmp_path / "s.json").write_bytes(text.encode(encoding))
    assert ftv.load_settings(tmp_path / "s.json") == EXPECTED


def test_saving_keeps_every_value(tmp_path):
    ftv.save_settings(tmp_path / "s.json", EXPECTED)
    assert json.loads((tmp_path / "s.json").read_text()) == json.loads(VERSION_1.read_text())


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


def test_python_repeats_a_result(noisy):
    result = ftv.solve(noisy, strength=1.3, solver=ftv.SplitBregman(relaxation=1.5))
    scope = {"image": noisy}
    exec(as_python(result.settings), scope)
    np.testing.assert_array_equal(scope["result"], result.image)
