import csv
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_fractional_tv as ftv
from napari_fractional_tv.files import records
from napari_fractional_tv.legacy import releases

NAMES = ["=SUM(A1).tif", "célula 1.TIF", "deep/b.tiff"]


@pytest.fixture
def folder(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in" / "deep").mkdir(parents=True)
    for k, name in enumerate(NAMES):
        tifffile.imwrite(tmp_path / "in" / name, noisy[64 * k : 64 * k + 64])
    for stray in ("Thumbs.db", "._a.tif", "notes.txt"):
        (tmp_path / "in" / stray).write_text("no image")
    return tmp_path / "in"


def contents(folder):
    images = (
        path
        for path in folder.rglob("*")
        if path.is_file() and path.suffix not in (".csv", ".html")
    )
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in images}


def statuses(*args, **options):
    return [outcome.status for outcome in ftv.denoise_files(*args, **options)]


def test_a_folder_is_mirrored_and_summarised(folder, tmp_path):
    (folder / "bad.tif").write_text("no image")
    assert statuses(folder, "out") == ["done", "failed", "done", "done"]
    assert sorted(contents(tmp_path / "out")) == NAMES
    assert statuses(folder, "out") == ["skipped", "failed", "skipped", "skipped"]
    with (tmp_path / "out" / "fractional-tv-summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["output"] for row in rows] == ["'=SUM(A1).tif", "bad.tif", *NAMES[1:]]
    assert (
        "oise" in rows[0]["noise"]
        and float(rows[0]["weight"]) > 0
        and "damaged" in rows[1]["message"]
    )


def test_existing_outputs_need_overwrite(folder, tmp_path):
    statuses(folder, "out")
    before = contents(tmp_path / "out")
    assert statuses(folder, "out", strength=2) == ["failed"] * 3
    tifffile.imwrite(folder / NAMES[0], np.ones((9, 9), np.uint8))
    assert statuses(folder, "out") == ["failed", "skipped", "skipped"]
    assert contents(tmp_path / "out") == before
    assert statuses(folder, "out", strength=2, overwrite=True) == ["done"] * 3
    assert not contents(tmp_path / "out").items() & before.items()


def test_inputs_are_never_overwritten(folder, tmp_path):
    before = contents(folder)
    (tmp_path / "alias").symlink_to(folder)
    (tmp_path / "hard.tif").hardlink_to(folder / NAMES[0])
    for source, target in [(folder, folder), (folder, "alias"), (folder / NAMES[0], "hard.tif")]:
        assert set(statuses(source, target, overwrite=True)) == {"failed"}
    assert contents(folder) == before
    statuses(folder / NAMES[0], "a.zarr")
    assert statuses("a.zarr", "a.zarr/inner.zarr", overwrite=True) == ["failed"]
    assert statuses(folder / NAMES[1], "a.zarr", overwrite=True) == ["done"]


def test_an_output_folder_inside_the_input_is_not_read_back(folder):
    statuses(folder, folder / "out")
    assert statuses(folder, folder / "out") == ["skipped"] * 3


def test_two_inputs_never_share_an_output(folder, tmp_path):
    (folder / "b.tiff").write_bytes((folder / NAMES[0]).read_bytes())
    assert statuses([folder / "b.tiff", folder / "deep" / "b.tiff"], "out") == ["done"] * 2
    assert sorted(contents(tmp_path / "out")) == ["deep/b.tiff", "in/b.tiff"]
    (folder / "B.tif").write_bytes((folder / NAMES[0]).read_bytes())
    assert (
        statuses([folder / "b.tiff", folder / "B.tif"], "more", format="ome-tiff") == ["failed"] * 2
    )
    with pytest.raises(ValueError, match="Give a folder"):
        ftv.denoise_files(folder, "one.tif")


KILLED_MID_WRITE = """
import os, signal
import napari_fractional_tv as ftv
from napari_fractional_tv.formats.writers import tiff as tiff_writer

store, calls = tiff_writer.store, []

def dying(data, put):
    calls.append(1)
    if len(calls) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return store(data, put)

tiff_writer.store = dying
ftv.denoise_files("in", "out")
"""


def test_a_killed_batch_resumes_with_identical_results(folder, tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED_MID_WRITE]).returncode == -9
    left = contents(tmp_path / "out")
    assert [name for name in left if not name.startswith(".")] == NAMES[:1]
    assert any(name.endswith(".partial") for name in left)
    assert statuses("in", "out") == ["skipped", "done", "done"]
    statuses("in", "whole")
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def summary(folder):
    with (folder / "fractional-tv-summary.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_images_that_are_not_read_are_counted_and_named(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name in ("a.oib", "b.OIB", "c.nii.gz", "log.txt"):
        (folder / name).write_text("something")
    tifffile.imwrite(folder / "d", np.zeros((8, 8), np.uint8))
    (folder / "store").mkdir()
    (folder / "store" / ".zgroup").write_text("{}")
    outcomes = ftv.denoise_files(folder, tmp_path / "out")
    assert [(one.input.name, one.status, one.unread.split()[0]) for one in outcomes] == [
        ("a.oib", "failed", "Olympus"),
        ("b.OIB", "failed", "Olympus"),
        ("c.nii.gz", "failed", "Analyze"),
        ("d", "failed", "TIFF"),
        ("store", "failed", "Zarr"),
    ]
    assert "Olympus OIB, one of 2 files" in summary(tmp_path / "out")[0]["message"]
    tifffile.imwrite(folder / "e.tif", np.zeros((8, 8), np.uint8))
    assert statuses(folder, tmp_path / "one.tif", weight=0).count("done") == 1


def test_a_file_beside_its_own_export_gets_its_own_output(tmp_path):
    (folder := tmp_path / "in").mkdir()
    Image.new("L", (9, 8)).save(folder / "a.jpg")
    tifffile.imwrite(folder / "a.ome.tif", np.zeros((8, 8), np.uint8))
    outcomes = ftv.denoise_files(folder, tmp_path / "out", weight=0)
    assert [(one.output.name, one.status) for one in outcomes] == [
        ("a.jpg.ome.tif", "done"),
        ("a.ome.tif", "done"),
    ]


def test_notes_are_told_and_told_again_when_skipped(folder, tmp_path):
    for status in ("done", "skipped"):
        (outcome,) = ftv.denoise_files(folder / NAMES[1], "out", weight=20, max_iter=1)
        assert outcome.status == status and "max_iter=1" in outcome.notes[0]
        assert ("max_iter=1" in outcome.message) == (status == "done")
        assert summary(tmp_path / "out")[0]["notes"] == outcome.notes[0]


@pytest.mark.parametrize("release", ["version-1", "version-2", "version-3"])
def test_new_columns_join_an_earlier_releases_summary(release, root, noisy, tmp_path):
    name = "fractional-tv-summary.csv"
    shutil.copy(root / "tests" / "release" / release / "outputs" / name, tmp_path)
    earlier, image = summary(tmp_path), noisy[:64, :64]
    image[30, 30] = 5000
    tifffile.imwrite(tmp_path / "a.tif", image)
    (outcome,) = ftv.denoise_files(tmp_path / "a.tif", tmp_path / "b.tif")
    *old, new = summary(tmp_path)
    assert outcome.repairs == ftv.solve(image).repairs == (new["repairs"],)
    added = ["signal", "noise_level", "noise_reduction", "saturated_share", "review"]
    assert list(new)[: len(earlier[0])] == list(earlier[0])
    assert list(new)[10:] == ["notes", "repairs", *added]
    assert old == [dict.fromkeys(new, "") | row for row in earlier]


@pytest.mark.parametrize(("folder", "release"), [("version-1", "0.1"), ("version-2", "0.2")])
def test_a_skipped_output_names_the_earlier_release(folder, release, root, tmp_path):
    shutil.copytree(root / "tests" / "release" / folder, tmp_path, dirs_exist_ok=True)
    os.utime(tmp_path / "input.tif", ns=(10**18, 10**18))
    for name in ("imagej.tif", "ome.ome.tif", "picture.png", "store.ome.zarr"):
        (outcome,) = ftv.denoise_files(tmp_path / "input.tif", tmp_path / "outputs" / name)
        assert outcome.status == "skipped" and outcome.message == outcome.notes[-1]
        assert f"Release {release} made" in outcome.message and "--overwrite" in outcome.message
        assert ("lattice" in outcome.message) == (release == "0.2")
        assert summary(tmp_path / "outputs")[-1]["notes"].endswith(outcome.message)


@pytest.mark.parametrize(("stamp", "told"), [("0.3.0", True), ("0.4.1", False), ("0.10.0", False)])
def test_only_an_earlier_release_is_named(stamp, told, folder, monkeypatch):
    monkeypatch.setattr(records, "version", lambda name: stamp)
    monkeypatch.setattr(releases, "version", lambda name: "0.4.0")
    statuses(folder / NAMES[0], "out", weight=0)
    (outcome,) = ftv.denoise_files(folder / NAMES[0], "out", weight=0)
    assert (outcome.status, "Release 0.3 made" in outcome.message) == ("skipped", told)
    assert len(outcome.notes) == told
