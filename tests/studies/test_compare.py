import csv

import numpy as np
import pytest
from skimage.metrics import structural_similarity

import napari_fractional_tv as ftv
from napari_fractional_tv.studies.compare import comparing_models
from napari_fractional_tv.studies.tuning import Range, tune
from napari_fractional_tv.support.work import finish

CROP = np.s_[90:138, 40:88]


def test_solvers_agree_and_the_table_saves(noisy, picture, tmp_path):
    done = ftv.compare_solvers(noisy[CROP], picture[CROP], weight=14)
    assert np.ptp([row["psnr"] for row in done.table]) < 0.1
    expected = structural_similarity(
        done.runs[0].image.astype(float), picture[CROP], data_range=np.ptp(picture[CROP])
    )
    assert done.table[0]["ssim"] == pytest.approx(expected, abs=1e-5)
    done.save_csv(tmp_path / "t.csv")
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == [
        "split-bregman",
        "forward-backward",
        "nesterov",
        "fista",
    ]
    assert len(done.plot_convergence().axes[0].lines) == 4
    errors = done.plot_profiles([(5, 0), (5, 47)]).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(errors, (done.runs[0].image - picture[CROP])[5], atol=1e-4)


@pytest.mark.parametrize("scored", [True, False])
def test_every_model_is_tuned_with_or_without_a_reference(scored, noisy, picture):
    done = ftv.compare_models(noisy[CROP], picture[CROP] if scored else None)
    names = ["Fractional TV", "TV", "TGV", "Mean curvature", "Automatic"]
    assert [run.name for run in done.runs] == names
    np.testing.assert_array_equal(done.runs[-1].image, ftv.denoise(noisy[CROP]))
    for run in done.runs:
        assert ftv.psnr(run.image, picture[CROP]) > ftv.psnr(noisy[CROP], picture[CROP]) + 3.5
        assert np.isfinite(run.history).any()
    assert (done.table[0]["psnr"] is not None) == scored


@pytest.mark.parametrize("parameter", ["strength", "weight", "alpha"])
def test_the_risk_estimate_follows_the_true_error(parameter, noisy, picture, rms):
    blind = ftv.sweep(noisy, parameter, noise=20)  # its level is only as good as the noise model
    errors = [rms(image, picture) for image in blind.images]
    np.testing.assert_allclose(blind.scores, errors, rtol=0.12)
    assert errors[blind.best] < 1.03 * min(errors)
    np.testing.assert_array_equal(ftv.denoise(noisy, **blind.settings[2]), blind.images[2])


def test_sweep_with_a_reference(noisy, picture):
    done = ftv.sweep(noisy, "weight", [1, 14, 200], picture)
    assert (done.measure, done.best) == ("psnr", 1)
    assert done.plot().axes[0].get_ylabel() == "PSNR (dB)"


def test_unsuitable_input_is_explained(noisy):
    with pytest.raises(ValueError, match="one channel"):
        ftv.compare_solvers(np.stack([noisy] * 2))
    with pytest.raises(ValueError, match="reference has shape"):
        ftv.sweep(noisy, "alpha", reference=noisy[1:])


def test_a_search_tries_no_point_twice_and_reports_steady_progress():
    tried, progress = [], []

    def error(point):
        tried.append(point["weight"])
        yield 0.0
        return 1 + np.log(point["weight"] / 1.13) ** 2

    best = finish(tune(error, {"weight": Range(1.6)}, 1), progress.append)
    assert best == {"weight": 1.13}
    assert sorted(tried) == [0.4, 0.8, 1.13, 1.6, 3.2]  # and not 0.799, a step back from 1.13
    assert 0 <= np.diff(progress).min() <= np.diff(progress).max() < 0.2


def test_the_progress_of_a_comparison_never_falls_back(noisy, picture):
    progress = []
    finish(comparing_models(noisy[:16, :16], picture[:16, :16], ftv.Settings()), progress.append)
    assert (np.maximum.accumulate(progress) - progress).max() < 0.1
