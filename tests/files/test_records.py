"""Notes in the records of outputs."""

import json

import numpy as np
import pytest
import tifffile

import napari_fractional_tv as ftv
from napari_fractional_tv.files.records import channel_record, joined_record, make_record
from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.messages.notes import Note
from napari_fractional_tv.messages.wording import WORDING, Wording

GRAIN = Note("grain_left", deviation=np.float32(1234.5))


def record_of(*notes, repairs=()):
    record = make_record(ftv.Settings(), ftv.NoiseModel(sigma=1), notes, repairs)
    return json.loads(json.dumps(record))


def notes_by_channel(record, key="notes"):
    return [channel_record(record, channel, 2)[key] for channel in (0, 1)]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.png", "a.zarr"])
def test_an_output_stores_codes_beside_its_sentences(name, planes, tmp_path):
    tifffile.imwrite(source := tmp_path / "in.tif", planes(16, 16))
    for status in ("done", "skipped"):
        (outcome,) = ftv.denoise_files(source, tmp_path / name, weight=900, max_iter=1)
        (note,) = outcome.notes
        assert (outcome.status, note.code, note.values) == (
            status,
            "not_converged",
            {"max_iter": 1},
        )
    record = read(outcome.output)[0].record
    assert (record["settings"]["version"], record["notes"]) == (4, [note])
    assert record["note_codes"] == [
        {"code": "not_converged", "values": {"max_iter": 1}, "channels": [], "noun": "channel"}
    ]


def test_joined_channels_come_apart_with_their_codes():
    first = record_of(Note("misfit"), GRAIN)
    second = record_of(Note("misfit"), repairs=[Note("periodic_unseen"), "Removed {this}."])
    joined = json.loads(json.dumps(joined_record([first, second], "CYX", "channel", "C")))
    assert joined["notes"] == [f"Channels 0, 1: {Note('misfit')}", f"Channel 0: {GRAIN}"]
    codes = [[note.code for note in notes] for notes in notes_by_channel(joined)]
    assert codes == [["misfit", "grain_left"], ["misfit"]]
    none, repairs = notes_by_channel(joined, "repairs")
    assert (none, repairs[0].code, repairs[1]) == ((), "periodic_unseen", "Removed {this}.")
    assert "under Advanced" in notes_by_channel(joined)[0][1].for_widget()


def test_a_note_about_time_points_is_about_every_channel():
    joined = joined_record([record_of(GRAIN), record_of()], "TCYX", "frame", "T")
    assert notes_by_channel(joined) == [(f"Frame 0: {GRAIN}",)] * 2


def test_only_old_records_are_read_from_their_english():
    record = record_of(sentence := "Channel 1: was the name of a file.")
    assert notes_by_channel(record) == [(sentence,), (sentence,)]
    del record["note_codes"], record["repair_codes"]
    record["settings"]["version"] = 3
    assert notes_by_channel(record) == [(), ("was the name of a file.",)]


def test_a_reworded_note_gets_todays_words(monkeypatch):
    record = record_of(GRAIN)
    monkeypatch.setitem(WORDING, "grain_left", Wording("A grain of {deviation:figure} stays."))
    assert notes_by_channel(record)[0] == ("A grain of 1,200 stays.",)


@pytest.mark.parametrize(
    "damage",
    [
        {"code": "from_a_later_release"},
        {"code": ["grain_left"]},
        {"code": "text", "values": {"text": ""}},
        {"values": {}},
        {"values": None},
        {"values": {"deviation": "much"}},
        {"values": {"deviation": float("nan")}},
        {"values": {"deviation": 10**400}},
        {"values": {"deviation": 77}},
        {"values": {"deviation": 1234.5, "noun": 3}},
    ],
)
def test_a_damaged_code_leaves_the_sentence_with_its_channel(damage):
    record = record_of(GRAIN.about([1]))
    record["note_codes"][0] |= damage
    none, (note,) = notes_by_channel(record)
    assert (none, note, note.for_widget()) == ((), GRAIN, GRAIN)


@pytest.mark.parametrize(
    "codes",
    [
        None,
        [],
        "x",
        [7],
        [{}],
        [{"channels": ["a"], "noun": "x"}],
        [{"channels": [0], "noun": "x"}],
    ],
)
def test_damaged_channels_leave_the_whole_sentence(codes):
    record = record_of(note := GRAIN.about([1])) | {"note_codes": codes}
    assert notes_by_channel(record) == [(note,), (note,)]


def test_an_output_says_where_its_source_is(planes, tmp_path):
    (folder := tmp_path / "raw" / "day 1").mkdir(parents=True)
    with tifffile.TiffWriter(folder / "a.ome.tif") as file:
        for _ in range(2):
            file.write(planes(16, 16))
    (outcome,) = ftv.denoise_files(tmp_path / "raw", tmp_path / "out", weight=0)
    assert [one.record["source"] for one in read(outcome.output)] == [
        {"name": "a.ome.tif", "path": "../../raw/day 1/a.ome.tif", "scene": scene}
        for scene in (0, 1)
    ]
    moved = (tmp_path / "raw").rename(tmp_path / "moved")
    assert ftv.denoise_files(moved, tmp_path / "out", weight=0)[0].status == "skipped"
