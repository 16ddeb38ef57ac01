"""Specimens that fill the field with an even grain, and noise that looks like them."""

import cases
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates, zoom

import napari_fractional_tv as ftv

Y, X = np.mgrid[:192, :192]


def specks(rng, shape, width):
    return gaussian_filter((rng.random(shape) < 0.06) * rng.uniform(0.5, 1.5, shape), width)


def even(rng, shape, width):
    grain = gaussian_filter(rng.normal(size=shape), width)
    return np.maximum(4 + grain / grain.std(), 0)


def drifting(field):
    return np.stack([field[2 * k :, 3 * k :][:96, :96] for k in range(6)])


def tracks(profile, slope):
    return map_coordinates(profile, [X + slope * Y + 5]).clip(0)


SPECIMENS = {
    "vesicles": lambda rng: (specks(rng, X.shape, 1), "YX"),
    "vesicles in a volume": lambda rng: (specks(rng, (12, 64, 64), (1.4, 1, 1)), "ZYX"),
    "neuropil in a volume": lambda rng: (even(rng, (12, 64, 64), (1.4, 1, 1)), "ZYX"),
    "drifting vesicles": lambda rng: (drifting(specks(rng, (120, 120), 1.2)), "TYX"),
    "drifting neuropil": lambda rng: (drifting(even(rng, (120, 120), 1.2)), "TYX"),
    "aligned fibres": lambda rng: (tracks(even(rng, 400, 0.9), 0), "YX"),
    "slanted fibres": lambda rng: (tracks(even(rng, 900, 1.1), 2.3), "YX"),
}


def photographed(specimen, rng, photons=400):
    truth = photons * specimen / specimen.mean()
    return rng.poisson(truth) + rng.normal(0, 1.5, truth.shape), truth


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_dense_specimen_is_not_taken_for_noise(name, rng, rms):
    specimen, axes = SPECIMENS[name](rng)
    image, truth = photographed(specimen, rng)
    assert rms(ftv.solve(image, axes=axes).image, truth) < 1.1 * rms(image, truth)


def test_dim_neuropil_stands_on_the_floor_of_its_photon_noise(rng, rms):
    specimen, axes = SPECIMENS["drifting neuropil"](rng)
    image, truth = photographed(specimen, rng, photons=40)
    assert rms(ftv.solve(image, axes=axes).image, truth) < 0.7 * rms(image, truth)


@pytest.mark.parametrize("width", [0.9, 1.2])
def test_still_tracks_of_a_kymograph_are_no_stripes(width, rng, rms):
    image, truth = photographed(tracks(specks(rng, 300, width) + 0.01, 0), rng)
    result = ftv.solve(image)
    assert not result.settings.choices[0].defects.columns
    assert rms(result.image, truth) < rms(image, truth)


def test_a_stack_says_so_if_what_it_lost_may_be_texture(rng):
    image, _ = photographed(drifting(even(rng, (120, 120), 0.8)), rng, 3000)
    (note,) = ftv.solve(image, axes="TYX").notes
    assert note.startswith("An even grain was taken for noise")


@pytest.mark.parametrize(
    "smoothed",
    [lambda a: zoom(a, (1, 1.9, 1.9), order=1), lambda a: gaussian_filter(a, (0, 0.9, 0.9))],
    ids=["enlarged", "blurred"],
)
def test_the_smoothed_noise_of_few_photons_is_still_noise(smoothed, rng):
    light = np.stack([0.3 + 8 * cases.cells(96)] * 6)
    image, truth = smoothed(rng.poisson(light) + rng.normal(0, 0.5, light.shape)), smoothed(light)
    variance = ftv.estimate_noise(image, axes="TYX").variance(truth).mean()
    assert variance**0.5 == pytest.approx((image - truth).std(), rel=0.2)
