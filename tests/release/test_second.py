"""What came with the second release: its names, flags and keys, and what users stored with it.

A change that needs one of these tests edited breaks a promise.
"""

import csv
import os
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from typer.testing import CliRunner

import napari_fractional_tv as ftv
from napari_fractional_tv.cli import app

FROZEN = Path(__file__).with_name("version-2")
OUTPUTS = ("imagej.tif", "ome.ome.tif", "picture.png", "store.ome.zarr")
EVERY = {"defects": "keep", "blur": 0.8, "refine": False, "keep_flux": True}
DEFECTS = {
    "outlier_limit": 5,
    "columns": False,
    "rows": False,
    "streaks": (False, False),
    "ripple": (0, 0),
    "fixed_pattern": 0,
}
CHOICE = {
    "blur": None,
    "z_blur": 0,
    "refine": (0, 0),
    "blend": (0, 0, 0),
    "defects": None,
    "fallback": None,
}


@pytest.fixture
def image():
    return np.load(FROZEN / "outliers.npz")["image"]


def test_names_and_defaults():
    assert "Defects" in ftv.__all__
    defaults = {"defects": "remove", "blur": "auto", "refine": True, "keep_flux": False}
    assert defaults.items() <= dict(ftv.Settings()).items()
    assert ftv.Defects(**DEFECTS) == ftv.Defects() and str(ftv.Defects()) == ""
    assert DEFECTS.items() <= asdict(ftv.Defects()).items()
    assert ftv.NoiseModel(spectrum=None, uneven=False) == ftv.NoiseModel()
    assert CHOICE.items() <= vars(ftv.Choice(noise=ftv.NoiseModel(), weight=1, alpha=1)).items()


def test_every_field_of_a_choice(image):
    noise = ftv.NoiseModel(sigma=3, gain=2, offset=100, spectrum=[[2, 1], [1, 1]], uneven=True)
    defects = ftv.Defects(
        outlier_limit=4, columns=True, rows=True, streaks=(True, True), ripple=(0.2, 0.1)
    )
    given = {"blur": 1, "z_blur": 0.5, "refine": (0.7, 0.6), "blend": (0.2, 0, 1.5)}
    for fallback in ("lightest", "heaviest", "misfit"):
        choice = ftv.Choice(
            noise=noise, weight=0.4, alpha=1.2, defects=defects, fallback=fallback, **given
        )
        result = ftv.solve(image, choices=choice)
        assert result.settings.choices == (choice,) and result.notes


def test_results(image):
    result = ftv.solve(image)
    assert result.notes == () and result.replaced > 20 and result.plan is not None
    assert isinstance(result.settings.choices[0].defects, ftv.Defects)
    assert EVERY.items() <= dict(ftv.solve(image, **EVERY).settings).items()
    made = ftv.Result(image, ftv.Settings(), result.noise, 3, True, np.ones(3), ("A note.",), 7)
    assert (made.notes, made.replaced) == (("A note.",), 7)
    with pytest.warns(UserWarning, match="keep_flux"):
        ftv.denoise(image, weight=5, keep_flux=True)


def test_layer_metadata(image):
    viewer = ViewerModel()
    metadata = ftv.denoise_layer(viewer, viewer.add_image(image)).metadata
    assert metadata["notes"] == () and metadata["replaced"] > 20


def test_flags_stacks_and_outcomes(image, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for k in range(2):
        tifffile.imwrite(folder / f"cell_t{k}.tif", np.roll(image, k, 0))
    for k, switches in enumerate(["--no-refine --keep-flux", "--refine --no-keep-flux"]):
        words = f"--stack --defects keep --blur 0.8 {switches}".split()
        target = tmp_path / f"out{k}"
        ran = CliRunner().invoke(app, ["denoise", str(folder), "-o", str(target), *words])
        (output,) = target.glob("*.tif")
        expected = EVERY | {"refine": bool(k), "keep_flux": not k}
        assert ran.exit_code == 0 and expected.items() <= dict(ftv.load_settings(output)).items()
    (outcome,) = ftv.denoise_files(folder, tmp_path / "again", stack=True, weight=5, blur=1)
    assert outcome.unread == "" and any("blur had no effect" in note for note in outcome.notes)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.json")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stored_settings_give_the_frozen_result(path, rms, tmp_path):
    settings, frozen = ftv.load_settings(path), np.load(path.with_suffix(".npz"))
    allowed = 0.02 * frozen["noise"]
    assert rms(frozen["image"], frozen["result"]) > 10 * allowed
    assert rms(ftv.denoise(frozen["image"], **settings), frozen["result"]) < allowed
    ftv.save_settings(tmp_path / "again.json", settings)
    assert ftv.load_settings(tmp_path / "again.json") == settings


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_serves_as_a_settings_file(name, rms):
    settings = ftv.load_settings(FROZEN / "outputs" / name)
    result = ftv.denoise(tifffile.imread(FROZEN / "input.tif"), **settings)
    noise = settings.choices[0].noise.typical(result)
    assert rms(result, tifffile.imread(FROZEN / "outputs" / "imagej.tif")) < 0.05 * noise


def test_a_batch_begun_with_the_release_is_continued(tmp_path, monkeypatch):
    shutil.copytree(FROZEN / "outputs", tmp_path / "outputs")
    shutil.copy(FROZEN / "input.tif", tmp_path)
    monkeypatch.chdir(tmp_path)
    os.utime("input.tif", ns=(10**18, 10**18))
    for name in OUTPUTS:
        (outcome,) = ftv.denoise_files("input.tif", Path("outputs", name))
        assert outcome.status == "skipped", outcome.message
    ftv.denoise_files("input.tif", "outputs/new.tif", weight=5)
    (summary,) = Path("outputs").glob("*.csv")
    with summary.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["output"] for row in rows] == [*OUTPUTS, "new.tif"] and "notes" in rows[0]
