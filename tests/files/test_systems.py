"""Windows, macOS and network shares, by imitation."""

import csv
import errno
import io
import os
import shutil
import unicodedata
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from typer.testing import CliRunner

import napari_fractional_tv as ftv
from napari_fractional_tv.cli import app
from napari_fractional_tv.files import fingerprint
from napari_fractional_tv.files.tables import write_csv
from napari_fractional_tv.formats import atomic
from napari_fractional_tv.formats.dispatch import read


@pytest.fixture
def source(planes, tmp_path):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(path := tmp_path / "in" / "a.tif", planes(5, 8, 9), metadata={"axes": "TYX"})
    return path


@pytest.fixture
def hold(monkeypatch):
    """Refuse renamings as Windows does while a file is open: each a few times, or always."""

    def start(is_held, times=np.inf, code=errno.EACCES):
        refused = []

        def guarded(real):
            def rename(old, new):
                if is_held(Path(old), Path(new)) and refused.count((old, new)) < times:
                    refused.append((old, new))
                    raise OSError(code, os.strerror(code))
                real(old, new)

            return rename

        if times == np.inf:
            monkeypatch.setattr(atomic, "_PATIENCE", 0.01, raising=False)
        for name in ("rename", "replace"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))
        return refused

    return start


def statuses(*args, **options):
    return [one.status for one in ftv.denoise_files(*args, weight=0, **options)]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_a_summary_that_is_open_in_excel(source, tmp_path, convert, hold):
    convert(source, "out/first.tif")
    before = (summary := tmp_path / "out/fractional-tv-summary.csv").read_bytes()
    hold(lambda old, new: new == summary)
    shutil.copy(source, source.with_name("b.tif"))
    words = ["denoise", str(source.parent), "-o", str(summary.parent), "--weight", "0"]
    ran = CliRunner().invoke(app, words)
    assert ran.exit_code == 0 and "rows are in fractional-tv-summary-2.csv" in ran.output
    rows = table(summary.with_name("fractional-tv-summary-2.csv"))[1:]
    assert [row[1:3] for row in rows] == [["a.tif", "done"], ["b.tif", "done"]]
    assert summary.read_bytes() == before and not list(summary.parent.glob(".*"))


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_renaming_that_is_held_up_for_a_moment(name, code, source, convert, hold):
    convert(source, name)
    refused = hold(lambda old, new: True, times=1, code=code)
    target = convert(source, name, overwrite=True, dtype="float32").output
    assert refused and read(target)[0].data.dtype == np.float32
    beside = {"fractional-tv-summary.csv", "fractional-tv-report.html"}
    assert {p.name for p in target.parent.iterdir()} == {"in", name, *beside}


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_an_output_that_stays_held_is_kept(name, source, convert, hold):
    target = convert(source, name).output
    hold(lambda old, new: old.suffix == ".partial" and new == target)
    (outcome,) = ftv.denoise_files(source, target, weight=0, overwrite=True, dtype="float32")
    assert outcome.status == "failed" and "open in another program" in outcome.message
    assert read(target)[0].data.dtype == np.uint16 and not list(target.parent.glob(".*"))


def test_a_share_without_inodes(source, tmp_path, monkeypatch):
    def without_inode(real):
        def stat(*args, **options):
            _, (fields, more) = real(*args, **options).__reduce__()
            return os.stat_result((fields[0], 0, *fields[2:]), more)

        return stat

    for name in ("stat", "fstat"):
        monkeypatch.setattr(os, name, without_inode(getattr(os, name)))
    assert source.stat().st_ino == 0
    for expected in ("done", "skipped"):
        assert statuses(source, tmp_path / "out") == [expected]
    assert statuses(source, tmp_path / "out", overwrite=True) == ["done"]
    assert statuses(source, store := tmp_path / "a.zarr") == ["done"]
    (tmp_path / "link").symlink_to(source.parent)
    (tmp_path / "mounted again").mkdir()
    (tmp_path / "mounted again/a.tif").hardlink_to(source)
    for folder in ("in", "link", "mounted again"):
        assert statuses(source, tmp_path / folder, overwrite=True) == ["failed"]
    assert statuses(store, store / "inner.zarr", overwrite=True) == ["failed"]


@pytest.fixture
def on_writing(monkeypatch):
    """Call a function with the path of each file that is opened for writing."""

    def start(notice):
        real = io.open

        def spied(file, mode="r", *args, **options):
            opened = real(file, mode, *args, **options)
            if isinstance(file, str | Path) and set(mode) & set("wx"):
                notice(Path(file))
            return opened

        monkeypatch.setattr(io, "open", spied)

    return start


@pytest.mark.parametrize("kind", ["ome-zarr-0.4", "ome-zarr-0.5"])
def test_macos_gives_each_file_a_companion(kind, source, convert, on_writing):
    def add_companions(path):
        if path.suffix != ".csv" and ".partial" in str(path.parent):
            path.with_name(f"._{path.name}").touch()
            path.with_name(".DS_Store").touch()

    on_writing(add_companions)
    first = convert(source, "a.zarr", format=kind).output
    assert list(first.glob("0/**/._0"))
    second = convert(first, "b.zarr")
    assert not second.notes
    np.testing.assert_array_equal(zarr.open_group(second.output)["0"], tifffile.imread(source))


@pytest.mark.parametrize("name", [".DS_Store", "0/._zarr.json", "0/c/Thumbs.db", "desktop.ini"])
def test_looking_at_a_store_does_not_change_it(name, source, tmp_path, convert):
    store = convert(source, "a.zarr").output
    target = convert(store).output
    for folder in (store, target):
        (folder / name).write_text("icons")
    assert statuses(store, tmp_path / "out") == ["skipped"]
    zarr.open_group(store)["0"][0] = 7
    assert statuses(store, tmp_path / "out") == ["failed"]


def test_earlier_releases_counted_the_systems_files(source, tmp_path, convert, monkeypatch):
    store = convert(source, "a.zarr").output
    (store / ".DS_Store").write_text("icons")
    with monkeypatch.context() as earlier:
        earlier.setattr(fingerprint, "own_files", lambda p: filter(Path.is_file, p.rglob("*")))
        convert(store)
    assert statuses(store, tmp_path / "out") == ["skipped"]


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])
def test_no_path_is_longer_than_the_outputs_own(ending, source, tmp_path, convert, on_writing):
    written = []
    on_writing(written.append)
    convert(source, f"out/a name of the usual length{ending}")
    final = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert max(len(str(path)) for path in written) == max(len(str(path)) for path in final)


def test_what_an_earlier_release_left_is_removed(source, tmp_path, convert):
    left = tmp_path / f".fractional-tv-{zlib.crc32(b'b.tif'):08x}.0123456789ab.partial"
    others = tmp_path / f"{atomic._hidden_stem(tmp_path / 'b.tif')} notes.partial"
    left.touch()
    others.touch()
    convert(source, "b.tif")
    assert list(tmp_path.glob(".*")) == [others]


def test_no_cell_of_a_table_is_a_formula(tmp_path):
    texts = ["=1+1", "+a", "-a", "@a", " =a", "\t=a"]
    write_csv(tmp_path / "a.csv", [*texts, "x"], [{text: text for text in texts} | {"x": -1}])
    escaped = [f"'{text}" for text in texts]
    assert table(tmp_path / "a.csv") == [[*escaped, "x"], [*escaped, "-1"]]


@pytest.mark.parametrize(
    ("edit", "continued"),
    [
        (lambda text: (text + ",,,12.5\r\n,,,0.4\r\n").encode(), True),
        (lambda text: unicodedata.normalize("NFD", text).encode(), True),
        (lambda text: (text.rstrip() + ",looks good\r\n").encode(), False),
        (lambda text: text.replace(",", ";").encode(), False),
        (lambda text: text.encode("cp1252"), False),
    ],
    ids=["totals", "decomposed accents", "a remark", "semicolons", "Windows encoding"],
)
def test_nothing_is_lost_of_a_summary_that_was_edited(edit, continued, source, tmp_path, convert):
    convert(source := source.rename(source.with_name("célula.tif")))
    summary = tmp_path / "out/fractional-tv-summary.csv"
    summary.write_bytes(edited := edit(summary.read_bytes().decode("utf-8-sig")))
    assert statuses(source, tmp_path / "out") == ["skipped"]
    if continued:
        _, own, *added = table(summary)
        assert own[2] == "skipped"
        assert [row[3] for row in added] == ["12.5", "0.4"] * (b",,,12.5" in edited)
    else:
        assert summary.read_bytes() == edited
        assert table(summary.with_name("fractional-tv-summary-2.csv"))[1][2] == "skipped"
