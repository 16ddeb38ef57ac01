"""Several runs into one folder."""

import csv
import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile

import napari_fractional_tv as ftv
from napari_fractional_tv.files.batch import batch
from napari_fractional_tv.files.summary import Outcome, Summary
from napari_fractional_tv.formats import atomic, locks
from napari_fractional_tv.formats.dispatch import read, write
from napari_fractional_tv.formats.series import Series
from napari_fractional_tv.support.work import finish


def rows(folder):
    (path,) = folder.glob("*.csv")
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["output"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("has_locks", [True, False])
@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
def test_a_live_output_is_left_alone(name, has_locks, planes, tmp_path, monkeypatch):
    def no_locks(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(psutil, "pid_exists", lambda pid: False)  # as seen from another host
    if not has_locks:
        monkeypatch.setattr(locks, "_take", no_locks)
    first, second = (Series(data=planes(3, 8, 9), axes="TYX") for _ in range(2))
    slow = write(tmp_path / name, [first], overwrite=True)
    next(slow)
    finish(write(tmp_path / name, [second]))
    finish(slow)
    np.testing.assert_array_equal(read(tmp_path / name)[0].data, first.data)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.fixture
def folder(planes, tmp_path):
    (tmp_path / "in").mkdir()
    for name in "abc":
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", planes(8, 9))
    return tmp_path / "in"


def test_a_file_that_another_batch_finished_meanwhile_is_skipped(folder, tmp_path):
    slow = batch([folder], tmp_path / "out", ftv.Settings(weight=5))
    while not list(tmp_path.glob("out/.*.partial")):
        next(slow)
    assert {one.status for one in ftv.denoise_files(folder, tmp_path / "out", weight=5)} == {"done"}
    assert [one.status for one in finish(slow)] == ["skipped"] * 3
    assert [row["status"] for row in rows(tmp_path / "out").values()] == ["skipped"] * 3


def test_a_finished_file_stays_finished_in_the_summary(folder, tmp_path):
    ftv.denoise_files(folder, tmp_path / "out", weight=5)
    assert {one.status for one in ftv.denoise_files(folder, tmp_path / "out", weight=6)} == {
        "failed"
    }
    row = rows(tmp_path / "out")["a.tif"]
    assert (row["status"], float(row["weight"])) == ("done", 5) and "exists" in row["message"]


@pytest.mark.parametrize("readable", [True, False])
def test_another_users_leftover_locks(readable, folder, tmp_path, monkeypatch):
    """Permissions do not bind root, so the refusals are made here."""
    (out := tmp_path / "out").mkdir()
    left = [out / ".fractional-tv-summary.lock", out / f"{atomic._hidden_stem(out / 'a.tif')}.lock"]
    for path in left:
        path.touch()
    real = os.open

    def guarded(path, flags, *args, **options):
        denied = not readable or flags & os.O_RDWR
        if path in left and path.exists() and denied and not flags & os.O_EXCL:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *args, **options)

    monkeypatch.setattr(os, "open", guarded)
    with locks.locked(left[0]) as held, locks.locked(left[0], wait=False) as twice:
        assert (held, twice) == (readable, False)
    left[0].touch()
    ftv.denoise_files(folder, out, weight=0)
    assert [row["status"] for row in rows(out).values()] == ["done"] * 3


def test_a_summary_that_only_its_owner_may_replace(folder, tmp_path, monkeypatch):
    ftv.denoise_files(folder / "a.tif", out := tmp_path / "out", weight=0)
    real = Path.replace

    def sticky(path, target):
        if target.name == "fractional-tv-summary.csv":
            raise PermissionError(errno.EPERM, "Operation not permitted")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", sticky)
    ftv.denoise_files(folder / "b.tif", out, weight=0)
    (out / "fractional-tv-summary.csv").unlink()
    assert list(rows(out)) == ["b.tif"]


def test_no_row_is_lost(tmp_path):
    def run(name):
        summary = Summary(tmp_path)
        for k in range(10):
            path = tmp_path / f"{name}{k}"
            summary.add(
                Outcome(input=path, output=path, status="done", noise=("x" * 200_000 * (k == 9),))
            )
            summary.save()

    with ThreadPoolExecutor() as pool:
        list(pool.map(run, "abcd"))
    assert len(rows(tmp_path)) == 40 and len(list(tmp_path.iterdir())) == 1
