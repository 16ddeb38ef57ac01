"""The page that a batch writes."""

import errno
import io
import os
import shutil
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cases
import numpy as np
import pytest
import tifffile
from lxml import html
from PIL import Image

import napari_fractional_tv as ftv
from napari_fractional_tv.files import ledger
from napari_fractional_tv.files.batch import batch
from napari_fractional_tv.files.report import book
from napari_fractional_tv.support.work import finish

NAME = "fractional-tv-report.html"
QUICK = {"weight": 30}


@pytest.fixture
def raw(tmp_path, rng):
    """Three files of one scene, each twice as bright as the one before."""
    (folder := tmp_path / "raw").mkdir()
    for name, peak in zip("abc", (100, 200, 400), strict=True):
        tifffile.imwrite(folder / f"{name}.tif", cases.camera(peak * cases.cells(64), rng)[0])
    return folder


def page(folder, name=NAME):
    return html.fromstring((folder / name).read_text("utf-8"))


def names(folder, name=NAME):
    return [title.text for title in page(folder, name).xpath("//article/h3")]


def pictures(folder, caption):
    sources = page(folder).xpath(f"//img[@alt='{caption}']/@src")
    files = (io.BytesIO(b64decode(source.partition(",")[2])) for source in sources)
    return [np.array(Image.open(file).convert("L"), float) for file in files]


def test_the_pictures_are_the_files_at_one_contrast(raw, tmp_path):
    out = tmp_path / "out"
    for name in "abc":  # each run brings a brighter file, and so changes the contrast
        ftv.denoise_files(raw / f"{name}.tif", out, **QUICK)
    before, after = (
        np.array([tifffile.imread(folder / f"{name}.tif") for name in "abc"], float)
        for folder in (raw, out)
    )
    for caption, values in (("Before", before), ("After", after), ("Residual", before - after)):
        greys = np.array(pictures(out, caption))
        unclipped = (greys > 0) & (greys < 255)
        assert unclipped.mean() > 0.9
        assert np.corrcoef(greys[unclipped], values[unclipped])[0, 1] > 0.98
    assert [round(2 * np.ptp(one) / 255) for one in pictures(out, "After")[1:]] == [1, 2]


def test_names_stay_text_and_nothing_is_fetched(raw, tmp_path):
    odd = ["<img src=x onerror=alert(1)>.tif", "a&amp;\"'<!--<script>.tif", "célula  1.tif"]
    for name in odd:
        shutil.copy(raw / "a.tif", raw / name)
    (raw / "<b>bad.tif").write_text("no image")
    for _ in range(2):  # the second run reads the page back
        ftv.denoise_files(raw, tmp_path / "out", **QUICK)
        found = page(tmp_path / "out")
        assert names(tmp_path / "out")[0] == "<b>bad.tif" and set(odd) < set(
            names(tmp_path / "out")
        )
        assert not found.xpath("//b | //*[@onerror] | //script[not(@type='application/json')]")
        assert all(link.startswith(("#", "data:")) for link in found.xpath("//@src | //@href"))


def test_files_to_review_come_first_and_numbers_are_in_order(raw, tmp_path, rng):
    for number in (10, 2):
        shutil.copy(raw / "b.tif", raw / f"b{number}.tif")
    tifffile.imwrite(raw / "z.tif", cases.camera(np.full((64, 64), 5), rng)[0])
    ftv.denoise_files(raw, tmp_path / "out", **QUICK)
    assert names(tmp_path / "out") == ["z.tif", "a.tif", "b2.tif", "b10.tif", "b.tif", "c.tif"]


@pytest.mark.parametrize("kind", ["tiff", "ome-tiff", "ome-zarr"])
def test_a_lost_report_is_made_again_from_the_files(kind, tmp_path, rng, either_way):
    light = 200 * cases.cells(48) * rng.uniform(0.5, 2, (3, 2, 1, 1))
    stack, source, out = cases.camera(light, rng)[0], tmp_path / "a.tif", tmp_path / "out"
    tifffile.imwrite(source, stack, imagej=True, metadata={"axes": "ZCYX"})
    (done,) = ftv.denoise_files(source, out, format=kind, **QUICK)
    first = (out / NAME).read_text("utf-8")
    (out / NAME).unlink()
    (skipped,) = ftv.denoise_files(source, out, format=kind, **QUICK)
    assert skipped.status == "skipped" and len(done.figures) == 2
    assert (out / NAME).read_text("utf-8") == first and len(pictures(out, "Residual")) == 2


def test_a_resumed_run_looks_at_no_finished_file_again(raw, tmp_path, monkeypatch):
    done = ftv.denoise_files(raw, out := tmp_path / "out", **QUICK)
    first = (out / NAME).read_bytes()
    monkeypatch.setattr(ledger, "inspect", None)
    skipped = ftv.denoise_files(raw, out, **QUICK)
    assert [one.figures for one in skipped] == [one.figures for one in done]
    assert {one.status for one in ftv.denoise_files(raw, out, weight=5)} == {"failed"}
    assert (out / NAME).read_bytes() == first


def test_runs_at_once_lose_no_file(raw, tmp_path, monkeypatch):
    monkeypatch.setattr(book.Report, "is_due", True)
    folders = [shutil.copytree(raw, tmp_path / f"in{k}" / f"day{k}").parent for k in range(3)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda one: ftv.denoise_files(one, tmp_path / "out", **QUICK), folders))
    assert names(tmp_path / "out") == [f"day{k}/{n}.tif" for k in range(3) for n in "abc"]
    assert len(pictures(tmp_path / "out", "After")) == 9


def test_a_stopped_run_leaves_its_report_and_a_deleted_output_goes(raw, tmp_path):
    ended, out = [], tmp_path / "out"
    work = batch([raw], out, ftv.Settings(**QUICK), report=ended.append)
    while len(ended) < 2:
        next(work)
    work.close()
    assert names(out) == ["a.tif", "b.tif"]
    (out / "a.tif").unlink()
    ftv.denoise_files(raw / "c.tif", out, **QUICK)
    assert names(out) == ["b.tif", "c.tif"]


def test_each_set_of_settings_gets_its_methods(raw, tmp_path, rng):
    stack = cases.camera(np.array([100 * cases.cells(48)] * 3), rng)[0]
    tifffile.imwrite(raw / "d.tif", stack, imagej=True, metadata={"axes": "TYX"})
    ftv.denoise_files(raw / "a.tif", tmp_path, weight=15, strength=2, alpha=1.6)
    ftv.denoise_files(raw / "d.tif", tmp_path, strength=0.8, refine=False)
    plain, automatic = (one.text for one in page(tmp_path).xpath("//section/blockquote"))
    assert ftv.__version__ in plain and "weight of 30," in plain and "alpha was 1.6." in plain
    assert "at strength 0.8." in automatic and "were denoised frame by frame." in automatic
    assert "Wiener" not in automatic and "SURE" not in plain and "Z-stacks" not in automatic
    assert page(tmp_path).xpath("//th[.='Strength']/following-sibling::td/text()") == ["2", "0.8"]


def test_an_earlier_releases_output_joins_under_its_own_release(root, tmp_path):
    shutil.copytree(root / "tests/release/version-2", tmp_path, dirs_exist_ok=True)
    os.utime(tmp_path / "input.tif", ns=(10**18, 10**18))
    (outcome,) = ftv.denoise_files(tmp_path / "input.tif", tmp_path / "outputs/ome.ome.tif")
    assert outcome.figures[0].noise_level > 0 and outcome.figures[0].noise_reduction is None
    assert "napari-fractional-tv 0.2 in" in page(tmp_path / "outputs").text_content()


def test_another_page_of_that_name_is_left_alone(raw, tmp_path):
    (tmp_path / NAME).write_text("<p>My own notes</p>")
    told = []
    finish(batch([raw], tmp_path, ftv.Settings(**QUICK), tell=told.append))
    assert (tmp_path / NAME).read_text() == "<p>My own notes</p>"
    assert len(names(tmp_path, "fractional-tv-report-2.html")) == 3 and "report-2.html" in told[0]


def test_a_damaged_report_is_mended(raw, tmp_path):
    ftv.denoise_files(raw, out := tmp_path / "out", **QUICK)
    whole = (out / NAME).read_text("utf-8")
    for damaged in (whole[: len(whole) // 2], whole.replace('"dark":', '"dark":NaN,"was":', 1)):
        (out / NAME).write_text(damaged, "utf-8")
        ftv.denoise_files(raw, out, **QUICK)
        assert (out / NAME).read_text("utf-8") == whole


def test_no_room_for_the_report_costs_no_result_and_no_row(raw, tmp_path, monkeypatch):
    real = Path.replace

    def full(path, target):
        if target.name == NAME:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", full)
    told = []
    outcomes = finish(batch([raw], tmp_path, ftv.Settings(**QUICK), tell=told.append))
    assert [one.status for one in outcomes] == ["done"] * 3 and "No space left" in told[0]
    assert (tmp_path / "fractional-tv-summary.csv").read_text("utf-8").count(",done,") == 3


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((1, 1), np.uint8),
        np.arange(300, dtype=np.int16)[None] % 7,
        np.full((40, 40), 7, np.uint16),
        np.where(np.eye(40), np.nan, np.random.default_rng(0).normal(0, 1e-9, (40, 40))),
        np.random.default_rng(0).integers(0, 200, (30, 40, 4), np.uint8),
    ],
    ids=["pixel", "line", "flat", "tiny values and gaps", "colour and opacity"],
)
def test_odd_images_have_their_pictures(image, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image)
    told = []
    (outcome,) = finish(
        batch([tmp_path / "a.tif"], tmp_path / "o", ftv.Settings(), tell=told.append)
    )
    assert (outcome.status, told) == ("done", [])
    assert len(pictures(tmp_path / "o", "After")) == (3 if image.ndim == 3 else 1)
