"""Movies that are denoised across frames, a part at a time."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from cases import camera, cells
from distributed import Client

import napari_fractional_tv as ftv
from napari_fractional_tv.execution import reach, tile_solver
from napari_fractional_tv.pipeline import execute, lazy
from napari_fractional_tv.support.work import finish

TOGETHER = {"axes": "TYX", "t_coupling": "auto"}


@pytest.fixture
def movie(rng):
    noisy = camera(np.tile(20 * cells(112, 3)[:24] + 1, (60, 1, 1)), rng)[0].astype(np.float32)
    noisy[17:22, 5, 5], noisy[:, 9, 70] = np.nan, 900
    return noisy


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr(reach, "WINDOW", 24)
    monkeypatch.setattr(lazy, "_MOST_WINDOWS", 1)


@pytest.mark.parametrize("keywords", [{}, {"boundary": "dirichlet", "dtype": "float64"}])
def test_any_part_has_the_same_pixels(keywords, movie, short_windows):
    movie = movie[:40, :, :72] if keywords else movie
    result = ftv.solve(movie, **TOGETHER, **keywords)
    chunked = ftv.denoise(da.from_array(movie, (7, 10, 50)), **TOGETHER, **keywords, workers=1)
    assert chunked.numblocks[0] > 1
    np.testing.assert_array_equal(chunked.compute(), result.image)
    region = (slice(19, 23), slice(3, 20), slice(40, 70))
    part = finish(execute.compute_region(movie, result.plan, region))
    np.testing.assert_array_equal(part, result.image[region])


def test_a_streamed_window_is_solved_once_unless_it_has_changed(movie, short_windows, monkeypatch):
    solved, solve = [], tile_solver._denoised

    def counted(tile, *rest):
        solved.append(tuple(tile.origins[0]))
        return (yield from solve(tile, *rest))

    result = ftv.solve(da.from_array(movie[..., :40]), **TOGETHER)
    monkeypatch.setattr(tile_solver, "_denoised", counted)
    blocks = [block.compute() for block in result.image.blocks]
    assert len(solved) == len(set(solved)) == len(blocks)
    last = (slice(60 - len(blocks[-1]), 60), slice(0, 24), slice(0, 40))
    brighter = finish(execute.compute_region(movie[..., :40] + 50, result.plan, last))
    assert np.mean(brighter[0] - blocks[-1][0]) == pytest.approx(50, abs=1)


def test_in_files_and_on_a_cluster(movie, tmp_path):
    expected = ftv.denoise(movie, **TOGETHER)
    tifffile.imwrite(tmp_path / "in.tif", movie, imagej=True, metadata={"axes": "TYX"})
    ftv.denoise_files(tmp_path / "in.tif", tmp_path / "out.tif", t_coupling="auto")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected)
    again = ftv.denoise(da.from_array(movie), **ftv.load_settings(tmp_path / "out.tif"))
    with Client(
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
    ):
        np.testing.assert_array_equal(again.compute(), expected)


def test_a_frame_of_fifty_thousand_reads_few_others(rng):
    reads, field = [], 20 * cells(32) + 1

    def read(block_id=None):
        reads.append(block_id[0])
        return camera(np.tile(field, (50, 1, 1)), np.random.default_rng(block_id[0]))[0]

    chunks = ((50,) * 1000, (32,), (32,))
    movie = da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), np.uint16))
    result = ftv.solve(movie, **TOGETHER)
    assert len(reads) < 20 and "trial" in result.plan.on_time[0]
    reads.clear()
    assert np.std(result.image[30_000].compute() - 2 * field) < 0.5
    assert 50 * len(reads) < 1000


def test_a_large_preview_takes_fewer_frames(movie, monkeypatch):
    result, region = ftv.solve(movie, **TOGETHER), (slice(30, 31), slice(0, 24), slice(0, 112))
    whole = finish(execute.preview_region(movie, result.plan, region))
    np.testing.assert_array_equal(whole, result.image[region])
    monkeypatch.setattr(execute, "_PREVIEW_PIXELS", 50_000)
    quick = finish(execute.preview_region(movie, result.plan, region))
    assert 0 < np.std(quick - whole) < 0.6 * np.std(ftv.denoise(movie, axes="TYX")[region] - whole)
