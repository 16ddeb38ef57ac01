"""Movies whose noise is uneven are found to be so in every draw."""

import movie_scenes
import numpy as np
import pytest

from napari_fractional_tv.noise.estimate import measure_noise


@pytest.mark.parametrize("seed", range(4))
def test_a_movie_that_was_divided_by_its_vignette_has_uneven_noise(seed):
    rng = np.random.default_rng(seed)
    rest = 1 + 12 * np.exp(-(np.hypot(*(np.mgrid[:64, :64] - 32)) ** 2) / 500)
    slabs = rng.poisson(rest, (4, 4, 64, 64)) / rest
    assert measure_noise(slabs.astype(np.float32), along_z=False).uneven


@pytest.mark.parametrize("seed", range(6))
def test_frames_of_two_detectors_in_turn_have_uneven_white_noise(seed):
    rng = np.random.default_rng(seed)
    frames = []
    for gain, read, photons in ((2, 2, 5), (12, 6, 2)):
        shapes, neuropil = movie_scenes.somata(rng)
        light = photons * np.tile(neuropil + shapes.sum(axis=0), (8, 1, 1))
        frames.append(gain * rng.poisson(light) + rng.normal(100, read, light.shape))
    slabs = np.stack(frames, axis=1).reshape(4, 4, 64, 64)
    noise = measure_noise(slabs.astype(np.float32), along_z=False)
    assert noise.uneven and noise.spectrum is None and not any(noise.correlation)
