"""Specimens that a denoiser must not erase, places without data, and noise of other shapes.

Each case takes a generator and returns (noisy, truth, keywords). A truth of NaN marks pixels
without data, which must come back as they went in. The tests use them too.
"""

import numpy as np
from cases import camera, cells, volume
from scipy import ndimage, signal
from scipy.ndimage import gaussian_filter as blur
from skimage import data

GROUPS = {"periodic": {}, "no data": {}, "exact": {}, "noise": {}}
Y, X = np.mgrid[:256, :256]


def case(group):
    def add(function):
        GROUPS[group][function.__name__] = function
        return function

    return add


def scene(rng, n=256):
    return cells(n, int(rng.integers(1000)))


def swell(rng, width):
    field = blur(rng.normal(size=X.shape), width)
    return field / field.std()


def wave(period, degrees, phase=0):
    angle = np.radians(degrees)
    return np.cos(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / period + phase)


def with_mean(draw):
    """For a nonlinear process, the truth is the mean of many draws."""
    return draw(), np.mean([draw() for _ in range(100)], axis=0), {}


@case("periodic")
def sarcomeres(rng):
    return *camera((30 + 40 * scene(rng)) * (1 + 0.2 * wave(10, 27, 0.3 * swell(rng, 30))), rng), {}


@case("periodic")
def raw_sim_frame(rng):
    """The reconstruction needs the pattern of the illumination."""
    return *camera((30 + 40 * scene(rng)) * (1 + 0.15 * wave(4.2, 33)), rng), {}


@case("periodic")
def hexagonal_lattice(rng):
    lattice = sum(wave(7, degrees) for degrees in (17, 77, 137))
    return *camera(60 * (1 + 0.1 * lattice + 0.1 * swell(rng, 12)), rng), {}


@case("periodic")
def aligned_lattice(rng):
    """Atom columns along the scan's axes. Five are missing, and must stay so."""
    atoms = ((wave(6, 0) + 1) * (wave(6, 90) + 1) / 4) ** 2
    for y, x in 6 * rng.integers(3, 40, (5, 2)):
        atoms[y - 3 : y + 3, x - 3 : x + 3] = 0
    return *camera(40 * atoms + 2, rng), {}


@case("periodic")
def upright_grating(rng):
    return *camera(20 + 20 * blur(1.0 * (X % 8 < 3), 0.6) + 10 * scene(rng), rng), {}


@case("periodic")
def bayer_mosaic(rng):
    colour = blur(1.0 * data.immunohistochemistry()[:256, :256], (1, 1, 0)) * [0.6, 1, 0.45]
    return *camera(np.take_along_axis(colour, (Y % 2 + X % 2)[..., None], 2)[..., 0], rng), {}


def zeroed(noisy, truth, valid):
    return np.where(valid, noisy, 0), np.where(valid, truth, np.nan)


@case("no data")
def tile_borders(rng):
    return *zeroed(*camera(30 * scene(rng) + 2, rng), (Y % 64 > 0) & (X % 64 > 0)), {}


@case("no data")
def masked_cells(rng):
    picture = scene(rng)
    return *zeroed(*camera(30 * picture + 5, rng), blur(picture, 3) > 0.1), {}


@case("no data")
def rotated(rng):
    noisy, truth = (ndimage.rotate(a, 12, order=1) for a in camera(30 * scene(rng) + 2, rng))
    return *zeroed(noisy, truth, truth > 100), {}


@case("no data")
def deskewed(rng):
    """A light-sheet stack, sheared into a box of zeros. The planes' edges fade over a pixel."""
    pair = camera(30 * volume(24, 96, int(rng.integers(1000))) + 4, rng)
    noisy, truth = (
        np.stack(
            [
                ndimage.shift(np.pad(1.0 * p, ((0, 0), (0, 64))), (0, 2.6 * z), order=1)
                for z, p in enumerate(a)
            ]
        )
        for a in pair
    )
    return noisy, np.where(noisy == 0, np.nan, truth), {"axes": "ZYX"}


@case("exact")
def seeds(rng):
    """An image without noise comes back as it is."""
    labels = np.zeros((256, 256), np.uint16)
    labels[tuple(rng.integers(0, 256, (2, 80)))] = np.arange(1, 81)
    return labels, 1.0 * labels, {}


@case("noise")
def lone_photons(rng):
    """So sparse that most neighbours are equal. It was not enlarged."""
    picture = scene(rng)
    truth = 0.03 * (0.3 + 0.7 * picture / picture.mean())
    return rng.poisson(truth).astype(np.uint8), truth, {}


@case("noise")
def hot_clumps(rng):
    truth = 6 * scene(rng) + 0.1
    noisy = rng.poisson(truth).astype(np.float32)
    for y, x in rng.integers(2, 250, (40, 2)):
        noisy[y : y + rng.integers(1, 3), x : x + 2] += rng.uniform(60, 300)
    return noisy, truth, {}


@case("noise")
def amplifier_ringing(rng):
    """Few photons on a photomultiplier whose amplifier rings along the scan line."""
    photons, kernel = 3 * scene(rng) + 0.1, [1, 0.5, -0.3, -0.15, 0.1]
    pulses = rng.gamma(3 * rng.poisson(photons) + 1e-9, 100 / 3)
    noisy = signal.lfilter(kernel, 1, pulses) + rng.normal(0, 4, photons.shape)
    return noisy, signal.lfilter(kernel, 1, 100 * photons), {}


@case("noise")
def gamma_export(rng):
    """Dim counts, saved in 8 bits with a gamma of 0.5: the dark parts are the noisiest."""
    photons = 8 * scene(rng) + 0.3
    return with_mean(
        lambda: np.rint(255 * (rng.poisson(photons) / 15).clip(0, 1) ** 0.5).astype(np.uint8)
    )


@case("noise")
def speckle(rng):
    truth = 100 * scene(rng) + 5
    return truth * (swell(rng, 0.8) ** 2 + swell(rng, 0.8) ** 2) / 2, truth, {}


@case("noise")
def demosaiced(rng):
    """A dim stained section from a colour camera. Its fibres are no noise."""
    pair = camera(0.3 * blur(1.0 * data.immunohistochemistry()[:256, :256], (0.7, 0.7, 0)), rng)
    square, cross = (
        np.outer([1, 2, 1], [1, 2, 1]) / 4,
        np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4,
    )
    site, kernels = Y % 2 + X % 2, (square, cross, square)
    planes = [
        [
            ndimage.convolve(1.0 * a[..., c] * (site == c), kernels[c], mode="mirror")
            for c in range(3)
        ]
        for a in pair
    ]
    return *map(np.dstack, planes), {"axes": "YXS"}


CASES = {name: case for group in GROUPS.values() for name, case in group.items()}


def random_pattern(rng):
    """A wave of any period, angle, depth and extent on cells. Return (noisy, truth, the wave)."""
    period, depth, light = np.exp(rng.uniform(np.log([2.5, 0.04, 5]), np.log([24, 0.6, 100])))
    degrees = rng.choice([0, 90, *rng.uniform(0, 180, 4)])
    (y, x), radius = rng.uniform(30, 226, 2), rng.choice([24, 40, 70, 120, 400])
    photons = light * (1 + scene(rng))
    pattern = depth * photons * wave(period, degrees, rng.uniform(0, 6.3))
    pattern *= np.hypot(Y - y, X - x) < radius
    return *camera(photons + pattern, rng), 2 * pattern


def contrast_kept(image, truth, pattern):
    """Return the part of `pattern`, which is in the truth, that an image still has."""
    return 1 + np.vdot(image - truth, pattern) / np.vdot(pattern, pattern)


def is_visible(image, truth, pattern):
    """Its amplitude is 0.75 deviations of the noise, or a matched filter sees it at 30 of them."""
    there = pattern != 0
    power = np.mean(pattern[there] ** 2) / np.mean((image - truth)[there] ** 2)
    return bool(2 * power > 0.75**2 or power * there.sum() > 30**2)
