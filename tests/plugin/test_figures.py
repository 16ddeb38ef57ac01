"""What a result has gained and may have lost: on the canvas, in the widget and in files."""

import threading
from dataclasses import replace
from math import inf

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.files.records import make_record
from napari_fractional_tv.formats import dispatch
from napari_fractional_tv.messages.notes import Note
from napari_fractional_tv.pipeline.figures import Figures
from napari_fractional_tv.plugin.compute import figures
from napari_fractional_tv.plugin.results.gauge import gauge_of
from napari_fractional_tv.plugin.results.meaning import meaning, short_lines
from napari_fractional_tv.plugin.results.pairs import open_pair


@pytest.fixture
def measured(viewer, until):
    """Return a layer's figures, once they have arrived."""

    def read(layer):
        until(lambda: not gauge_of(viewer).busy)
        return figures.figures_on(layer)

    return read


@pytest.fixture
def held_back(monkeypatch):
    """Keep the figures from being measured until the event is set."""
    go, real = threading.Event(), figures.figures_of

    def only_when_let(source, plan):
        assert threading.current_thread() is not threading.main_thread()
        while not go.wait(0.01):
            yield 0.0
        return (yield from real(source, plan))

    monkeypatch.setattr(figures, "figures_of", only_when_let)
    return go


def test_they_lead_and_follow_the_strength(
    viewer, quick, press, until, measured, on_canvas, held_back, small
):
    viewer.add_image(small, name="a")
    widget = quick()
    press(widget, "Denoise")
    assert widget.results.gains.value.startswith("Measuring") and widget.run.enabled
    held_back.set()
    (own,) = measured(viewer.layers[1])
    expected = ftv.assess(small, weight=20)
    assert own.noise_reduction == pytest.approx(expected.noise_reduction, rel=0.01)
    assert own.detection_limit == pytest.approx(expected.detection_limit, rel=0.01)
    words = widget.results.gains.value
    assert words.startswith(f"About {own.noise_reduction:.2g} times less noise. Spots under about")
    assert " ".join(on_canvas().splitlines()[1:3]) == words

    widget.form.strength.value = 2
    until(lambda: not widget.forecast.busy)
    forecast = widget.forecast.label.value.removeprefix("At strength 2: ")
    assert forecast.startswith("About") and forecast != words == widget.results.gains.value
    widget.preview.box.value = True
    until(lambda: not widget.preview.busy)
    assert (widget.results.gains.value, widget.forecast.label.value) == (forecast, "")
    widget.form.strength.value = 0.5
    until(lambda: not widget.preview.busy)
    (gentle,) = measured(viewer.layers["a preview"])
    assert gentle.noise_reduction < own.noise_reduction
    assert on_canvas().startswith(f"a preview\nAbout {gentle.noise_reduction:.2g} times")


def test_a_file_that_is_saved_at_once_has_them(
    viewer, opened, cells_file, quick, press, answer, monkeypatch, tmp_path
):
    monkeypatch.setattr(gauge_of(viewer), "_lacking", list)
    raw = opened(cells_file)
    widget = quick()
    press(widget, "Denoise 2 layers")
    answer(path := tmp_path / "out.tif")
    press(widget, "Save all channels...")
    expected = [ftv.assess(layer.data, weight=20).detection_limit for layer in raw]
    record = dispatch.read(path)[0].record
    assert record["detection_limit"] == pytest.approx(expected, rel=0.01)
    reopened = [layer.metadata["figures"][0]["noise_reduction"] for layer in opened(path)]
    assert reopened == record["noise_reduction"]


def test_a_stored_note_puts_them_in_doubt(model, cells_file, tmp_path):
    (raw,) = dispatch.read(cells_file)
    result = ftv.solve(np.asarray(raw.data), weight=20, axes="CYX")
    record = make_record(result.settings, result.noise, [Note("misfit", [1])], [])
    saved = replace(raw, data=result.image, record=record)
    list(dispatch.write(path := tmp_path / "out.tif", [saved], overwrite=False))
    open_pair(model, cells_file, path)
    for layer in (results := model.layers[1::2]):
        gauge_of(model).measure_now(layer)
    assert [layer.metadata["figures"][0]["in_doubt"] for layer in results] == [False, True]


def test_a_failure_is_told_once(viewer, quick, press, measured, monkeypatch, small):
    calls = []

    def failing(*arguments):
        calls.append(arguments)
        raise OSError("The disk is gone.")

    monkeypatch.setattr(figures, "figures_of", failing)
    viewer.add_image(small)
    widget = quick()
    press(widget, "Denoise")
    assert measured(viewer.layers[1]) == () and len(calls) == 1
    assert widget.results.gains.value.endswith("The disk is gone.")


def test_the_words():
    plain, for_measuring = ftv.Settings(), ftv.Settings(keep_flux=True)
    movie = Figures(4.04, 12.3, faint_change_kept=0.27, in_doubt=True)
    paragraph, advice = meaning([movie], plain)
    assert paragraph.startswith("About 4 times less noise. Spots under about 12 above their")
    assert "about 25% comes through" in paragraph and "in doubt" in paragraph
    assert "For measuring" in advice and meaning([movie], for_measuring) == [paragraph]
    assert short_lines([Figures(), Figures(2, inf, in_doubt=True)], plain, brief=False) == [
        "Channel 0: Hardly any noise was removed.",
        "Channel 1: About 2 times less noise; even bright spots may be lost (in doubt).",
    ]


@pytest.mark.parametrize("value", [["many"], [None], [1, 2], 3])
def test_an_edited_record_gives_none(value):
    record = figures.record_entries([Figures(2, inf)])
    assert figures.stored_figures(record, 0, 1) == (Figures(2, inf),)
    assert figures.stored_figures(record | {"noise_reduction": value}, 0, 1) == ()
