"""What came with the third release: its names, flags and commands, and what users stored with it.

A change that needs one of these tests edited breaks a promise.
"""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest
from npe2.manifest.utils import import_python_name
from typer.testing import CliRunner

import napari_fractional_tv as ftv
from napari_fractional_tv.cli import app

PLUGIN = "napari-fractional-tv"
FROZEN = Path(__file__).with_name("version-3")
OUTPUTS = ("imagej.tif", "ome.ome.tif", "picture.png", "store.ome.zarr")
CHOICE = {"periodic": False, "waves": False, "padding": 0, "across_frames": False}
READ = """*.tif *.tiff *.btf *.tf2 *.tf8 *.companion.ome *.lsm *.stk *.zarr *.czi *.nd2 *.lif *.mrc
*.mrcs *.rec *.st *.ali"""
WRITTEN = ".tif .tiff .ome.tif .ome.tiff .zarr .ome.zarr"


@pytest.fixture
def image():
    return np.load(FROZEN / "outliers.npz")["image"]


def test_names_and_defaults():
    assert {"periodic": "keep", "nodata": "auto"}.items() <= dict(ftv.Settings()).items()
    assert ftv.Defects(clump_limit=None) == ftv.Defects()
    assert CHOICE.items() <= vars(ftv.Choice(noise=ftv.NoiseModel(), weight=1, alpha=1)).items()


def test_every_field_of_a_choice(image):
    noise = ftv.NoiseModel(sigma=3, gain=2, offset=100)
    given = {"periodic": True, "waves": True, "padding": 8, "defects": ftv.Defects(clump_limit=6)}
    for fallback in ("structure", "repair"):
        choice = ftv.Choice(noise=noise, weight=0.4, alpha=1.2, blur=1, fallback=fallback, **given)
        result = ftv.solve(image, choices=choice)
        assert result.settings.choices == (choice,) and result.notes


def test_neighbouring_frames_are_used_on_request():
    movie = np.load(FROZEN / "movie-coupled.npz")["image"]
    (choice,) = ftv.solve(movie, axes="TYX", t_coupling="auto").settings.choices
    assert choice.across_frames and choice.t_coupling == 1


def test_repairs_are_reported(image, tmp_path):
    result = ftv.solve(image)
    assert isinstance(result.repairs, tuple) and "outlier" in result.repairs[0]
    made = ftv.Result(image, ftv.Settings(), result.noise, 3, True, np.ones(3), (), 7, ("Mended.",))
    assert made.repairs == ("Mended.",)
    viewer = ViewerModel()
    layer = viewer.add_image(image)
    viewer.add_points()
    new = ftv.denoise_layer(viewer, layer, **result.settings)
    assert new is viewer.layers[-1] and "outlier" in new.metadata["repairs"][0]
    tifffile.imwrite(source := tmp_path / "a.tif", image)
    (outcome,) = ftv.denoise_files(source, tmp_path / "out", **result.settings)
    assert "outlier" in outcome.repairs[0]


@pytest.mark.parametrize(
    ("periodic", "word", "nodata"),
    [("keep", "auto", "auto"), ("remove", "none", None), ("keep", "4095", 4095)],
)
def test_flags(periodic, word, nodata, image, tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", image[:48, :48])
    output, words = tmp_path / "b.tif", ["--periodic", periodic, "--nodata", word]
    ran = CliRunner().invoke(app, ["denoise", str(source), "-o", str(output), *words])
    settings = ftv.load_settings(output)
    assert (ran.exit_code, settings.periodic, settings.nodata) == (0, periodic, nodata)


def test_manifest_commands(root):
    manifest = PluginManifest.from_file(root / "src" / "napari_fractional_tv" / "napari.yaml")
    offered = manifest.contributions
    commands = {command.id: import_python_name(command.python_name) for command in offered.commands}
    samples = {sample.key: sample.command for sample in offered.sample_data}
    assert samples["movie"] == f"{PLUGIN}.sample_movie"
    assert commands[samples["movie"]]()[0][0].ndim == 3
    readers = [one for one in offered.readers if one.command == f"{PLUGIN}.get_reader"]
    assert set(READ.split()) <= {pattern for one in readers for pattern in one.filename_patterns}
    writers = [one for one in offered.writers if one.command == f"{PLUGIN}.write_images"]
    assert set(WRITTEN.split()) <= {end for one in writers for end in one.filename_extensions}
    assert callable(commands[f"{PLUGIN}.get_reader"]) and callable(commands[writers[0].command])


@pytest.mark.parametrize("name", ["imagej.tif", "ome.ome.tif", "store.ome.zarr"])
def test_an_output_opens_with_its_record_and_is_saved_with_it(name, tmp_path):
    PluginManager.instance().discover()
    path = FROZEN / "outputs" / name
    (layer,) = ViewerModel().open(path, plugin=PLUGIN)
    assert layer.metadata["settings"].choices == ftv.load_settings(path).choices
    np.testing.assert_array_equal(layer.data, tifffile.imread(FROZEN / "outputs" / "imagej.tif"))
    assert layer.save(str(tmp_path / name), plugin=PLUGIN) == [str(tmp_path / name)]
    assert ftv.load_settings(tmp_path / name).choices == ftv.load_settings(path).choices


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.json")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stored_settings_give_the_frozen_result(path, rms, tmp_path):
    settings, frozen = ftv.load_settings(path), np.load(path.with_suffix(".npz"))
    allowed = 0.02 * frozen["noise"]
    assert rms(frozen["image"], frozen["result"]) > 10 * allowed
    result = ftv.denoise(frozen["image"], **settings)
    assert rms(result, frozen["result"]) < allowed
    # A rule for beads or brief events changes few pixels, which the RMS hardly notices.
    assert np.abs(result - frozen["result"]).max() < 0.5 * frozen["noise"]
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
    assert [row["output"] for row in rows] == [*OUTPUTS, "new.tif"] and "repairs" in rows[0]
