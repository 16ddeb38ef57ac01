"""A raw file and its saved result behave as they do after a click."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile

import napari_fractional_tv as ftv
from napari_fractional_tv.formats import dispatch
from napari_fractional_tv.formats.series import FileError
from napari_fractional_tv.plugin.layers.ties import linked, role_of
from napari_fractional_tv.plugin.layers.view import SLICE
from napari_fractional_tv.plugin.results.pairs import open_pair, pairing_of


def expose(path, picture, seed, axes="CYX", **options):
    """Write two planes of one field. The second has far more noise."""
    fields = np.stack([picture[:64, :64], picture[-64:, -64:]]) + 300
    noise = np.random.default_rng(seed).normal(size=fields.shape) * [[[8]], [[30]]]
    pixels = (fields + noise).round().astype(np.uint16)
    pixels[0, [9, 30, 50], [20, 41, 7]] = 4000
    path.parent.mkdir(parents=True, exist_ok=True)
    options = {"imagej": True, "metadata": {"axes": axes}} if axes else options
    tifffile.imwrite(path, pixels, **options)
    return path


@pytest.fixture
def batch(tmp_path, picture):
    """A raw file, and its result from a batch."""
    raw = expose(tmp_path / "raw" / "day 1" / "cells.tif", picture, 0)
    (outcome,) = ftv.denoise_files(tmp_path / "raw", tmp_path / "out")
    return raw, outcome.output


@pytest.fixture
def settled(viewer, until):
    return lambda: until(lambda: not pairing_of(viewer).busy)


def sources_of(viewer, results):
    return [linked(viewer, result, "source") for result in results]


@pytest.mark.parametrize("result_first", [False, True])
def test_a_pair_is_as_after_a_click(
    result_first, batch, viewer, dock, opened, settled, press, on_canvas
):
    widget = dock("Denoise")
    layers = {path: opened(path) for path in (batch[::-1] if result_first else batch)}
    raw, results = (layers[path] for path in batch)
    settled()
    assert list(viewer.layers) == [raw[0], results[0], raw[1], results[1]]
    assert results[0].name == "Channel 0 - cells denoised (saved)"
    assert raw[0].name == "Channel 0 - cells"
    assert list(widget.layer.choices) == raw[::-1] and widget.run.text == "Denoise 2 layers"
    assert "Replaced 3" in widget.results.repairs.value
    press(widget, "Show before (N)")
    assert [x.visible for x in viewer.layers] == [True, False, True, False]
    press(widget, "Show after (N)")
    assert all(x.visible for x in results) and not raw[1].visible
    assert "Estimated noise" in on_canvas()
    press(widget, "Residual")
    assert np.std(viewer.layers[-1].data) == pytest.approx(0.9, abs=0.15)
    widget.work_on(raw[0])
    press(widget, "Repairs")
    assert viewer.layers[-1].data[30, 41] > 3000
    press(widget, "Denoise 2 layers")
    assert all(x in viewer.layers for x in results)


def test_the_name_alone_pairs_nothing_and_another_name_may_pair(
    batch, viewer, dock, opened, settled, picture, tmp_path
):
    dock("Denoise")
    results = opened(batch[1])
    opened(expose(tmp_path / "again" / "cells.tif", picture, seed=1))  # the same field
    settled()
    assert sources_of(viewer, results) == [None, None]
    renamed = opened(batch[0].rename(tmp_path / "renamed.tif"))
    settled()
    assert sources_of(viewer, results) == renamed


def test_a_result_alone_offers_its_source(
    batch, viewer, dock, opened, settled, press, answer, notices, picture, tmp_path, duplicate
):
    widget, results = dock("Denoise"), opened(batch[1])
    widget.work_on(results[0])
    assert "made from cells.tif" in widget.saved.words.value
    assert "Replaced 3" in widget.saved.words.value and not widget.run.native.isEnabled()
    press(widget, "Open its source")  # the batch's summary says where that is
    settled()
    raw = sources_of(viewer, results)
    np.testing.assert_array_equal([x.data for x in raw], tifffile.imread(batch[0]))
    assert widget.run.native.isEnabled() and not widget.saved.widgets.native.isVisible()

    for layer in raw:
        viewer.layers.remove(layer)
    batch[0].unlink()
    answer(expose(tmp_path / "other.tif", picture, seed=2))
    press(widget, "Open its source")
    settled()
    assert "was not made from other.tif" in notices[-1]
    assert duplicate(results[0]) is widget.source and widget.run.native.isEnabled()


def test_a_saved_part_of_a_movie_finds_its_place(
    viewer, quick, opened, settled, press, answer, picture, tmp_path
):
    widget = quick()
    opened(expose(tmp_path / "raw" / "movie.tif", picture, 0, axes="TYX"))
    viewer.dims.set_current_step(0, 1)
    widget.part.value = SLICE
    press(widget, "Denoise")
    answer(tmp_path / "frame.ome.tif")
    press(widget, "Save result...")
    viewer.layers.clear()
    (result,) = opened(tmp_path / "frame.ome.tif")
    press(widget, "Open its source")
    settled()
    assert role_of(result) == "result" and result.translate[0] == 1


def test_a_lazy_pair_has_traces(viewer, dock, settled, until, picture, tmp_path, monkeypatch):
    raw = expose(tmp_path / "movie.tif", picture, 0, axes="TYX")
    (outcome,) = ftv.denoise_files(raw, tmp_path / "out", format="ome-zarr", weight=15)
    monkeypatch.setattr(dispatch, "STREAM_ABOVE", 0)
    widget = dock("Denoise")
    open_pair(viewer, raw, outcome.output)
    settled()
    source, result = viewer.layers
    assert isinstance(source.data, da.Array) and isinstance(result.data, da.Array)
    widget.trace.box.value = True
    viewer.cursor.position = (0, 12, 13)
    until(lambda: widget.trace.traces)
    ((before, after),) = widget.trace.traces.means.values()
    np.testing.assert_array_equal([before, after], [x.data[:, 12, 13] for x in (source, result)])


def test_open_pair_opens_nothing_twice_and_needs_no_window(model, picture, tmp_path):
    raw = expose(tmp_path / "plain.tif", picture, 0, axes="", photometric="minisblack")
    (outcome,) = ftv.denoise_files(raw, tmp_path / "out", format="ome-tiff", axes="CYX")
    for _ in range(2):
        open_pair(model, raw, outcome.output)
        assert [role_of(layer) for layer in model.layers] == [None, "result"] * 2
    with pytest.raises(FileError, match="no longer in"):
        open_pair(model, tmp_path / "gone.tif", outcome.output)


def test_a_pair_from_naparis_own_reader(batch, viewer, dock, settled):
    raw, result = (viewer.open(path, plugin="napari")[0] for path in batch)
    assert role_of(result) is None  # nothing happens until a widget is opened
    widget = dock("Denoise")
    settled()
    assert linked(viewer, result, "source") is raw is widget.source


@pytest.mark.parametrize("output", ["1/outputs/imagej.tif", "3/outputs/picture.png"])
def test_outputs_of_earlier_releases_pair(output, model):
    result = Path(__file__).parents[1] / "release" / f"version-{output}"
    open_pair(model, result.parents[1] / "input.tif", result)
    assert [role_of(layer) for layer in model.layers] == [None, "result"]
