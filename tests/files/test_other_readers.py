"""The manual's way to denoise a format that is not read."""

import re
import runpy

import numpy as np
import pytest
from matplotlib import pyplot

import napari_fractional_tv as ftv

h5py = pytest.importorskip("h5py")


def test_the_hdf5_example(root, monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", pyplot.close)
    made = runpy.run_path(str(root / "examples" / "hdf5.py"))
    before, after = (ftv.psnr(made[name], made["light"] + 100) for name in ("recorded", "denoised"))
    assert after > before + 5


def test_the_manuals_hdf5_lines(root, picture, rms, tmp_path, monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (root / "docs/files.md").read_text(), re.DOTALL)
    clean = np.stack([picture[:48, :48] + 100] * 3)
    monkeypatch.chdir(tmp_path)
    with h5py.File("raw.h5", "w") as raw:
        raw["stack"] = ftv.add_noise(clean, sigma=20, seed=0).astype(np.uint16)
    exec(code, {})
    with h5py.File("denoised.h5") as out:
        assert out["stack"].dtype == np.uint16 and rms(out["stack"][...], clean) < 10
