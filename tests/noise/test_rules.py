"""Scenes with a known noise, each of which is measured wrongly without one rule of the fit."""

import io

import cases
import numpy as np
import pytest
from PIL import Image
from scipy.fft import dctn
from scipy.ndimage import convolve1d, gaussian_filter, map_coordinates, zoom
from skimage import data

from napari_fractional_tv.noise.estimate import measure_noise
from napari_fractional_tv.noise.model import noise_power


def texture(rng, shape, width):
    grain = gaussian_filter(rng.normal(size=shape), width)
    return np.maximum(4 + grain / grain.std(), 0)


def fibres(rng, n, slope):
    y, x = np.mgrid[:n, :n]
    return map_coordinates(texture(rng, 4 * n, 1.1), [x + slope * y + 5]).clip(0)


def specks(rng, n, width):
    return gaussian_filter(1.0 * (rng.random((n, n)) < 0.06), width)


SPECIMENS = {
    "cells": lambda rng, n: cases.cells(n) + 0.03,
    "tissue": lambda rng, n: cases.tissue(n, 0),
    "beads": lambda rng, n: cases.beads(n, 0) + 0.01,
    "camera": lambda rng, n: data.camera()[100:, 150:][:n, :n] + 1.0,
    "brick": lambda rng, n: data.brick()[:n, :n] + 1.0,
    "gravel": lambda rng, n: data.gravel()[:n, :n] + 1.0,
    "grass": lambda rng, n: data.grass()[:n, :n] + 1.0,
    "neuropil": lambda rng, n: texture(rng, (n, n), 1.2),
    "fine neuropil": lambda rng, n: texture(rng, (n, n), 0.8),
    "vesicles": lambda rng, n: specks(rng, n, 1),
    "fibres": lambda rng, n: fibres(rng, n, 0),
    "slanted fibres": lambda rng, n: fibres(rng, n, 2.3),
}


def photons(light, rng):
    return rng.poisson(light) + rng.normal(0, 1.5, light.shape), light


def gaussian(light, rng):
    return rng.normal(light, light.mean() ** 0.5), light


def filtered(filter_, detector=photons):
    return lambda light, rng: tuple(filter_(1.0 * one) for one in detector(light, rng))


def blurred(width, detector=photons):
    return filtered(lambda planes: gaussian_filter(planes, (0, width, width)), detector)


def blurred_grain(width):
    def detector(light, rng):
        grain = gaussian_filter(rng.normal(size=light.shape), (0, width, width))
        return light + light.mean() ** 0.5 * grain / grain.std(), light

    return detector


def rounded(detector, step=1):
    def rounding_detector(light, rng):
        image, truth = detector(light, rng)
        return step * np.rint(image / step), truth

    return rounding_detector


def flat_fielded(light, rng):
    exposure = np.geomspace(0.25, 4, light.shape[-1])
    return rng.poisson(light * exposure) / exposure, light


def compressed(light, rng):
    scale = 200 / np.quantile(light, 0.999)
    planes = []
    for plane in (scale * photons(light, rng)[0]).clip(0, 255).astype(np.uint8):
        file = io.BytesIO()
        Image.fromarray(plane).save(file, "JPEG", quality=30)
        planes.append(np.array(Image.open(file)))
    return np.stack(planes), scale * light


def saturating(light, rng):
    deviation = light.mean() ** 0.5 * (0.2 + np.sin(3 * light / light.max()))
    return rng.normal(light, deviation), light


DETECTORS = {
    "photons": photons,
    "gaussian": gaussian,
    "counted": lambda light, rng: (rng.poisson(light / 20), light / 20),
    "amplified": lambda light, rng: (rng.gamma(rng.poisson(light / 20) + 1e-9), light / 20),
    "speckle": lambda light, rng: (rng.normal(light, 1 + light / 5), light),
    "saturating": saturating,
    "coarsely rounded": rounded(photons, 8),
    "slightly blurred": blurred(0.5),
    "blurred": blurred(0.9),
    "blurred and rounded": rounded(blurred(0.9)),
    "fine grain": blurred_grain(0.6),
    "coarse grain": blurred_grain(1.1),
    "enlarged": filtered(lambda planes: zoom(planes, (1, 1.6, 1.6), order=1)),
    "ringing": filtered(lambda planes: convolve1d(planes, [1, 0.5, -0.3, -0.15, 0.1])),
    "interpolated along Z": filtered(lambda planes: gaussian_filter(planes, (0.7, 0, 0))),
    "flat-fielded": flat_fielded,
    "flat-fielded and blurred": blurred(0.7, flat_fielded),
    "compressed": compressed,
}


def photograph(specimen, detector, light, side, planes=1):
    """Return planes with `light` photons a pixel on average, and their truth. A stack drifts."""
    rng = np.random.default_rng(0)
    field = SPECIMENS[specimen](rng, side + 3 * (planes - 1))
    stack = np.stack([field[2 * k :, 3 * k :][:side, :side] for k in range(planes)])
    image, truth = DETECTORS[detector](light * stack / stack.mean(), rng)
    return image.astype(np.float32), truth


def worst_factor(noise, image, truth):
    """Return the factor by which the model's deviation is off, at any brightness or frequency."""
    residual, variance = image - truth, noise.variance(truth)
    ratios = []
    for low, high in np.quantile(truth, [(0, 0.3), (0.3, 0.8), (0.8, 1)]):
        group = (low <= truth) & (truth <= high)
        ratios.append(variance[group].mean() / np.mean(residual[group] ** 2))

    shape = image.shape[1:]
    true_power = np.mean(dctn(residual, axes=(1, 2), norm="ortho") ** 2, axis=0)
    power = noise_power(noise, shape) * variance.mean()
    radius = np.hypot(*np.indices(shape)) / shape[0]
    for low, high in ((0.1, 0.25), (0.25, 0.5)):
        band = (low < radius) & (radius < high)
        ratios.append(power[band].mean() / true_power[band].mean())
    return np.exp(np.abs(np.log(np.maximum(ratios, 1e-12))).max() / 2)


#: For each rule: a scene, and the factor within which its noise must be found. Without the rule,
#: the noise is off by more.
SCENES = {
    # estimate
    "a specimen cancels between planes": (("cells", "blurred", 3, 32, 6), 1.3),
    "large blocks refine a free spectrum": (("beads", "enlarged", 3, 192), 1.3),
    "an oblique spectrum is a specimen": (("slanted fibres", "amplified", 3000, 128), 2.4),
    # selection
    "a dense specimen caps the noise": (("slanted fibres", "saturating", 400, 96, 6), 1.4),
    "a hill on a floor is a specimen": (("neuropil", "coarsely rounded", 40, 96, 6), 1.7),
    "a free spectrum needs empty blocks": (("slanted fibres", "photons", 3000, 32), 2),
    "unless the specimen has cancelled": (("gravel", "compressed", 40, 96, 6), 6),
    "a gross misfit yields only to empty blocks": (("fine neuropil", "photons", 400, 32), 4),
    "a form that fits badly loses": (("slanted fibres", "saturating", 400, 32), 1.5),
    "a form must earn its penalty": (("vesicles", "counted", 10, 128), 1.4),
    # texture
    "a separable spectrum is not oblique": (("neuropil", "blurred and rounded", 3, 64), 1.4),
    "a floor needs a hill": (("cells", "slightly blurred", 3000, 128), 1.3),
    "a hill needs a floor": (("fibres", "enlarged", 40, 128), 1.4),
    "a floor of rounding is not the detector's": (("grass", "blurred and rounded", 3, 128), 1.6),
    "a specimen is blurred by the optics": (("tissue", "compressed", 3, 64, 6), 1.4),
    "a specimen towers over the floor": (("beads", "slightly blurred", 40, 96, 6), 1.4),
    "a symmetric grain is noise": (("fine neuropil", "fine grain", 10, 64, 6), 1.6),
    "a grain on a picture is noise": (("cells", "flat-fielded and blurred", 3, 96, 6), 1.7),
    "speckle needs only a faint picture": (("vesicles", "interpolated along Z", 3, 96, 6), 4),
    # fit
    "the specimen counts in the curve": (("beads", "slightly blurred", 10, 96, 6), 1.15),
    "but not under a free spectrum": (("beads", "enlarged", 3, 192), 1.16),
    "and it does not raise the curve": (("slanted fibres", "coarsely rounded", 3000, 64, 6), 1.45),
    # mixture
    "blocks may hold shading": (("tissue", "photons", 3000, 64), 1.6),
    "empty blocks may be quiet or loud": (("tissue", "enlarged", 3, 64, 6), 1.3),
    "a specimen is never quite even": (("fibres", "fine grain", 40, 192), 1.35),
    "the detail's spectrum must fall": (("fibres", "blurred and rounded", 3, 96, 6), 1.6),
}


@pytest.mark.parametrize("rule", SCENES)
def test_the_noise_is_found(rule):
    scene, tolerance = SCENES[rule]
    image, truth = photograph(*scene)
    assert worst_factor(measure_noise(image[None]), image, truth) < tolerance


def test_a_gross_misfit_is_replaced_after_compression():
    image, truth, _ = cases.jpeg(cases.Draw(seed=3))
    noise = measure_noise(image[None, None].astype(np.float32))
    assert worst_factor(noise, image[None], truth[None]) < 1.6
