import copy
import json
import pickle
from string import Formatter

import pytest

from napari_fractional_tv.inputs.settings import FALLBACKS
from napari_fractional_tv.messages.notes import Note, by_channel
from napari_fractional_tv.messages.wording import WORDING


def example(code):
    wording = WORDING[code]
    parts = Formatter().parse(wording.finding + wording.remedy + wording.remedy_in_widget)
    return Note(code, **{name: 12 for _, name, _, _ in parts if name})


@pytest.mark.parametrize("code", sorted(WORDING.keys() - {"text"}))
def test_every_note_is_whole_sentences(code):
    note = example(code)
    for words in (note, note.for_widget()):
        assert words[0].isupper() and words.endswith(".") and "{" not in words


def test_every_fallback_has_its_words():
    assert set(FALLBACKS) <= WORDING.keys()


def test_a_script_is_told_a_keyword_and_the_widget_a_control():
    note = Note("stored_erases")
    assert "choices." in note and "untick" not in note
    assert "untick Use the loaded values exactly" in note.for_widget()


def test_a_note_is_a_string_that_survives_copying():
    note = Note("grain_left", deviation=1234.5).about([0, 2])
    assert note.startswith("Channels 0, 2: An even grain of about ± 1,200 ")
    assert json.loads(json.dumps(note)) == note
    for other in (copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (other, other.code, other.values) == (note, "grain_left", {"deviation": 1234.5})
        assert other.channels == (0, 2)


def test_channels_share_a_note_and_a_users_braces_stay_text():
    shared, own = by_channel([[Note("misfit")], ["{0.x} in a name"], [Note("misfit")]])
    assert (shared.code, shared.channels) == ("misfit", (0, 2))
    assert own == "Channel 1: {0.x} in a name"
