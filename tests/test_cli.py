import csv
import subprocess
import sys

import cases
import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from typer.main import get_command
from typer.testing import CliRunner

import napari_fractional_tv as ftv
from napari_fractional_tv.cli import app


@pytest.fixture(autouse=True)
def here(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", noisy)


def command(line):
    return CliRunner().invoke(app, line.split())


def test_every_keyword_is_a_flag():
    flags = {parameter.name for parameter in get_command(app).commands["denoise"].params}
    assert set(ftv.Settings()) - flags == {"choices"}  # those come from a settings file


def test_flags_override_the_settings_file(noisy):
    ftv.save_settings("s.json", ftv.Settings(strength=2, alpha=1.1))
    flags = "--alpha 1.7 --bounds -5 none --noise gain=1,sigma=15"
    flags += " --solver fista --solver-option beta=1.05"
    assert command(f"denoise in.tif -o out.tif --settings s.json {flags}").exit_code == 0
    noise, solver = ftv.NoiseModel(gain=1, sigma=15), ftv.Fista(beta=1.05)
    expected = ftv.denoise(
        noisy, strength=2, alpha=1.7, bounds=(-5, None), noise=noise, solver=solver
    )
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("in.tif -o o --alpha 3", 2, "alpha"),
        ("in.tif -o o --nodata black", 2, "nodata"),
        ("in.tif -o o --settings no.json", 2, "no.json"),
        ("in.tif -o o --format gif", 2, "format"),
        ("no.tif in.tif -o o", 1, "does not exist"),
        ("in.tif -o o.png", 1, "PNG holds"),
        ("in.tif -o in.tif --overwrite", 1, "input"),
    ],
)
def test_errors_are_one_line(line, status, words):
    result = command(f"denoise {line}")
    assert result.exit_code == status
    assert words in result.stderr and result.stderr.count("\n") == 1


def test_images_that_are_not_read_are_counted_and_fail(tmp_path):
    for name in ("a.oib", "b.oib", "c.bmp"):
        (tmp_path / name).write_text("something")
    result = command("denoise . -o out --weight 0")
    assert (result.exit_code, result.stdout) == (1, "done: in.tif\n")
    assert result.stderr.endswith("Not read: 1 BMP (c.bmp); 2 Olympus OIB (a.oib, b.oib).\n")


def test_stacking_and_notes(noisy):
    for number in (1, 2, 4):
        tifffile.imwrite(f"t{number}.tif", noisy[:16])
    for status in ("done", "skipped"):
        printed = command(
            "denoise t1.tif t2.tif t4.tif -o o.tif --stack --weight 9 --max-iter 1"
        ).stdout
        assert printed.startswith(status) and "  note: Its files' numbers jump" in printed
        assert printed.count("max_iter=1") == 1
    assert tifffile.imread("o.tif").shape == (3, 16, 256)


def test_on_a_cluster(noisy):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        assert (
            command(f"denoise in.tif -o out.tif --scheduler {cluster.scheduler_address}").exit_code
            == 0
        )
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), ftv.denoise(noisy))


def test_needs_neither_qt_nor_napari():
    code = (
        "import sys; sys.modules.update(napari=None, qtpy=None, PyQt6=None);"
        "from napari_fractional_tv.cli import main; main()"
    )
    subprocess.run([sys.executable, "-c", code, "denoise", "in.tif", "-o", "out.zarr"], check=True)
    assert ftv.load_settings("out.zarr").axes == "YX"


def test_demo_without_a_display(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    line = next(line for line in command("demo").stdout.splitlines() if line.startswith("PSNR"))
    assert float(line.split()[3]) > float(line.split()[1]) + 10
    assert (tmp_path / "fractional-tv-demo.png").read_bytes()[1:4] == b"PNG"


def test_demo_with_a_display_and_no_qt(monkeypatch):
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setitem(sys.modules, "qtpy", None)
    done = command("demo")
    assert done.exit_code == 2 and 'pip install "napari[pyqt6]"' in done.stderr


def test_the_help_names_the_use_of_frames(monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 300)
    assert "Use neighbouring frames" in command("denoise --help").stdout


def test_reproduce_quick(tmp_path):
    assert command("reproduce in.tif --quick -o paper").exit_code == 0
    tables = {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for path in (tmp_path / "paper").glob("*.csv")
    }
    assert {name: len(rows) for name, rows in tables.items()} == {
        "boundaries": 2,
        "solvers": 12,
        "sensitivity": 32,
        "models": 15,
    }
    treated, plain = (float(row["psnr"]) for row in tables["boundaries"])
    assert treated > plain
    assert tables["models"][-1]["image"] == "in (stand-in)"
    assert len(list((tmp_path / "paper").glob("*.png"))) == 5
    assert "not empty" in command("reproduce --quick -o paper").stderr


def test_the_automatic_modes_flags(tmp_path):
    image = cases.one_hot_pixel(cases.Draw())[0][64:128, 160:224]
    tifffile.imwrite(source := tmp_path / "a.tif", image)
    flags = ["--defects", "keep", "--blur", "1.2", "--no-refine", "--keep-flux"]
    words = ["denoise", str(source), "-o", str(tmp_path / "b.tif"), *flags]
    assert CliRunner().invoke(app, words).exit_code == 0
    expected = ftv.denoise(
        image, defects="keep", blur=1.2, refine=False, keep_flux=True, dtype="same"
    )
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), expected)
    assert expected.max() == 4095


def test_periodic_nodata_and_repairs(noisy):
    image = noisy[:96, :96] + 20 * np.sin(0.9 * np.arange(96) + 0.5 * np.arange(96)[:, None])
    image[:, :10], image[40, 50] = -999, 5000
    tifffile.imwrite("a.tif", image)
    expected = ftv.solve(image, periodic="remove", nodata=-999)
    lines = [f"  repair: {repair}" for repair in expected.repairs]
    for status in ("done", "skipped"):
        printed = command("denoise a.tif -o b.tif --periodic remove --nodata -999").stdout
        assert len(lines) > 1 and printed.splitlines() == [f"{status}: a.tif", *lines]
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected.image)
    assert command("denoise a.tif -o c.tif --nodata none").exit_code == 0
    assert ftv.load_settings("c.tif").nodata is None


def test_files_to_review_are_named_at_the_end(rng, tmp_path):
    tifffile.imwrite("blank.tif", rng.normal(50, 20, (64, 64)))
    printed = command("denoise blank.tif in.tif -o out --weight 20").stdout
    assert printed.splitlines()[-1] == "review: blank.tif: no specimen"
    assert (tmp_path / "out" / "fractional-tv-report.html").exists()
