import cases
import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.io import imread

import napari_fractional_tv as ftv
from napari_fractional_tv.automatic import directions, search


def grain(rng, width):
    field = gaussian_filter(rng.normal(size=(192, 192)), width)
    return field / field.std()


DOUBTFUL = {
    "An even grain of about ± ": lambda rng: grain(rng, 2) + 0.05 * rng.normal(size=(192, 192)),
    "An even grain was taken": lambda rng: 100 * cases.cells(192) + 10 * grain(rng, 1.5),
    "If the grain is the specimen's own texture": lambda rng: grain(rng, 0.8),
    "detail down to single pixels": lambda rng: ftv.add_noise(data.grass()[:256, :256], 5, seed=0),
}


@pytest.mark.parametrize("words", DOUBTFUL)
def test_a_doubt_is_told_alike_in_memory_lazily_and_from_stored_choices(words, rng):
    image = DOUBTFUL[words](rng)
    result = ftv.solve(image)
    (note,) = result.notes
    assert words in note
    assert ftv.solve(da.from_array(image, 64)).notes == result.notes
    with pytest.warns(UserWarning, match=words):
        np.testing.assert_array_equal(ftv.denoise(image, **result.settings), result.image)


def test_an_overstated_noise_leads_to_a_cautious_choice(noisy, picture, rms):
    result = ftv.solve(noisy, noise=60)
    assert result.settings.choices[0].fallback == "misfit"
    assert "was not the noise that was measured" in result.notes[0]
    assert ftv.solve(noisy, **result.settings).notes == result.notes
    assert rms(result.image, noisy) < 60


@pytest.mark.parametrize(
    ("limits", "reason", "words"),
    [((0.005, 0.05), "heaviest", "almost no structure"), ((0.39, 12), "lightest", "No smoothing")],
)
def test_a_search_that_ends_at_its_limit_says_so(limits, reason, words, picture, monkeypatch):
    for module in (directions, search):
        monkeypatch.setattr(module, "WEIGHTS", limits)
    result = ftv.solve(ftv.add_noise(data.gravel()[:128, :128], 4, seed=0), noise=4, blur=0)
    assert result.settings.choices[0].fallback == reason and words in result.notes[0]


def test_stored_choices_that_do_not_fit_say_so(picture, noisy):
    settings = ftv.solve(noisy).settings
    assert ftv.solve(ftv.add_noise(picture.T, 20, seed=1), **settings).notes == ()
    for sigma in (5, 60):
        notes = ftv.solve(ftv.add_noise(picture, sigma, seed=1), **settings).notes
        assert "stored choices do not fit" in notes[0]


@pytest.mark.parametrize("other", ["white", "stronger", "weaker"])
def test_one_stored_choice_draws_a_note_on_each_channel_with_other_noise(other, rng):
    truth = 100 + 150 * cases.cells(192)
    noises = {
        "white": 6 * rng.normal(size=truth.shape),
        "stronger": 10 * grain(rng, 0.6),
        "weaker": 3.5 * grain(rng, 0.6),
    }
    choice = ftv.solve(truth + 6 * grain(rng, 0.6)).settings.choices[0]
    image = np.stack([truth.T + 6.5 * grain(rng, 0.6), truth + noises[other]])
    notes = ftv.solve(image, axes="CYX", choices=choice).notes
    assert [note.channels for note in notes if note.code == "stored_misfit"] == [(1,)]


def test_a_widefield_choice_draws_a_note_on_a_confocal_frame(shared):
    def frame(name):
        return imread(shared / "fmd" / "noisy" / f"{name}.png")

    choices = ftv.solve(frame("WideField_BPAE_B_1")).settings.choices
    assert ftv.solve(frame("WideField_BPAE_B_2"), choices=choices).notes == ()
    for name in ("Confocal_BPAE_G_1", "Confocal_FISH_1"):
        assert "stored_misfit" in [
            note.code for note in ftv.solve(frame(name), choices=choices).notes
        ]


def test_a_note_names_its_channel(rng):
    image = np.stack(
        [cases.plain(cases.Draw())[0][:192, :192], DOUBTFUL["An even grain was taken"](rng)]
    )
    (note,) = ftv.solve(image).notes
    assert note.startswith("Channel 1: An even grain was")


def test_keywords_that_a_numeric_weight_ignores_are_named(noisy):
    result = ftv.solve(noisy, weight=16, blur=1, keep_flux=True)
    assert "blur and keep_flux had no effect" in result.notes[0]
    np.testing.assert_array_equal(result.image, ftv.denoise(noisy, weight=16))
    assert ftv.solve(noisy, weight=16, blur=0, defects="keep", refine=False).notes == ()
