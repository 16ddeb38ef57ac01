"""Ordinary acquisitions with a known truth, on which a one-click denoiser can go wrong.

Each case takes a `Draw` and returns (noisy, truth, keywords). The tests use them too.
"""

import io
from dataclasses import dataclass

import numpy as np
from numpy.random import default_rng
from PIL import Image
from scipy import ndimage, signal
from scipy.ndimage import gaussian_filter as blur
from skimage import data

CASES = {}


@dataclass(frozen=True)
class Draw:
    """Another scene and noise for a case, with its light and its fault multiplied."""

    seed: int = 0
    light: float = 1.0
    fault: float = 1.0
    scene: str = "cells"

    def rng(self, own):
        return default_rng(own + 100 * self.seed)

    def cells(self, n=256, own=0):
        return self.light * SCENES[self.scene](n, own + 10 * self.seed)

    def volume(self, *shape):
        return self.light * volume(*shape, seed=self.seed)


def case(function):
    CASES[function.__name__] = function
    return function


def cells(n=256, seed=0):
    """Textured cell bodies, filaments and puncta on black, from 0 to 1."""
    rng = default_rng(seed)
    y, x = np.mgrid[:n, :n]
    scene = np.zeros((n, n))
    texture = blur(rng.normal(size=(n, n)), 2.5)
    for _ in range(max(2, 12 * n * n // 256**2)):
        (cy, cx), (ry, rx) = rng.uniform(0, n, 2), rng.uniform(12, 26, 2)
        inside = ((y - cy) / ry) ** 2 + ((x - cx) / rx) ** 2 < 1
        scene = np.maximum(scene, inside * rng.uniform(0.3, 0.7))
    scene *= 1 + 0.2 * texture / texture.std()
    for _ in range(max(2, n // 25)):
        heading = np.cumsum(rng.normal(0, 0.03, 300)) + rng.uniform(0, 6.3)
        path = rng.uniform(0, n, (2, 1)) + 0.5 * np.cumsum([np.sin(heading), np.cos(heading)], 1)
        np.add.at(scene, tuple(path.astype(int) % n), 0.4)
    np.add.at(scene, tuple(rng.integers(0, n, (2, n * n // 1600))), 5)
    scene = blur(scene, 1.3)
    return np.clip(scene / scene.max(), 0, None)


def photograph(n, seed):
    """A part of a photograph: sharper than any micrograph."""
    image = (data.camera, data.coins, data.brick, data.moon)[seed // 10 % 4]()
    y, x = (default_rng(seed).integers(0, side - n) for side in image.shape)
    return image[y : y + n, x : x + n] / 255


def tissue(n, seed):
    """Texture at several scales, with no empty background."""
    rng = default_rng(seed)
    field = sum(width * blur(rng.normal(size=(n, n)), width) for width in (1.5, 4, 10))
    return np.exp(0.5 * field / field.std()) / 4


def beads(n, seed):
    """A few spots of one width on an empty field."""
    rng, scene = default_rng(seed), np.zeros((n, n))
    scene[tuple(rng.integers(0, n, (2, n // 8)))] = rng.uniform(0.2, 1, n // 8)
    scene = blur(scene, rng.uniform(0.7, 2))
    return 3 * scene / scene.max()


SCENES = {scene.__name__: scene for scene in (cells, photograph, tissue, beads)}


def volume(depth=16, n=128, seed=0):
    """Bodies and puncta in 3-D, from 0 to 1."""
    rng = default_rng(seed)
    field = blur(rng.normal(size=(depth, n, n)), (3, 7, 7))
    scene = 0.5 * (field > np.quantile(field, 0.75))
    np.add.at(scene, tuple(rng.integers(0, side, 150) for side in scene.shape), 25)
    scene = blur(scene, (1.2, 1.3, 1.3))
    return scene / scene.max()


def camera(photons, rng, read=3.0):
    """Return a uint16 frame with gain 2 and offset 100, and its truth."""
    frame = 2 * rng.poisson(photons) + read * rng.standard_normal(photons.shape) + 100
    return np.rint(frame).clip(0, 65535).astype(np.uint16), 2 * photons + 100


# Nothing unusual.


@case
def plain(d):
    return *camera(30 * d.cells() + 2, d.rng(1)), {}


@case
def photon_counting(d):
    truth = 0.8 * d.cells() + 0.01
    return d.rng(8).poisson(truth).astype(np.uint8), truth, {}


@case
def emccd(d):
    rng, photons = d.rng(10), 6 * d.cells() + 0.1
    frame = rng.gamma(rng.poisson(photons) + 1e-9, 60) + rng.normal(500, 12, photons.shape)
    return np.rint(frame).astype(np.uint16), 60 * photons + 500, {}


@case
def real_straight_lines(d):
    """The walls of a microfluidic chip run the frame's whole height. They are no stripes."""
    walls = blur(1.0 * (np.arange(256) % (37 + d.seed % 9) < 3), 1.3)
    return *camera(20 * d.cells() + 12 * walls + 2, d.rng(40)), {}


@case
def real_sharp_spots(d):
    """Bright molecules under large pixels. They are no hot pixels."""
    rng, spots = d.rng(41), np.zeros((256, 256))
    spots[tuple(rng.integers(0, 256, (2, 200)))] = d.light * rng.uniform(150, 600, 200)
    return *camera(blur(spots, 0.6) + 5, rng), {}


ORDINARY = tuple(CASES)

# Defects of the detector.


@case
def one_hot_pixel(d):
    noisy, truth, _ = plain(d)
    noisy[100, 200] = 4095
    return noisy, truth, {}


@case
def hot_and_dead_pixels(d):
    rng, (noisy, truth, _) = d.rng(6), plain(d)
    draw = rng.random(truth.shape)
    return (
        np.where(
            draw > 1 - 0.0005 * d.fault,
            0,
            noisy + (draw < 0.002 * d.fault) * rng.uniform(100, 1500, truth.shape),
        ),
        truth,
        {},
    )


@case
def ion_counts(d):
    rng, truth = d.rng(7), 4 * d.cells() + 0.05
    hot = (rng.random(truth.shape) < 0.001 * d.fault) * rng.integers(20, 200, truth.shape)
    return (rng.poisson(truth) + hot).astype(np.float32), truth, {}


@case
def scmos_noisy_pixels(d):
    """Dim, and 2% of the pixels have three times the read noise."""
    rng = d.rng(42)
    return *camera(
        4 * d.cells() + 3, rng, np.where(rng.random((256, 256)) < 0.02 * d.fault, 9, 3)
    ), {}


@case
def cosmic_rays(d):
    rng, (noisy, truth, _) = d.rng(43), plain(d)
    for _ in range(round(12 * d.fault)):
        (y, x), angle = rng.uniform(8, 248, 2), rng.uniform(0, np.pi)
        for step in range(rng.integers(2, 6)):
            noisy[int(y + step * np.sin(angle)), int(x + step * np.cos(angle))] += rng.integers(
                300, 900
            )
    return noisy, truth, {}


@case
def column_stripes(d):
    noisy, truth, _ = plain(d)
    return noisy + d.rng(2).normal(0, 3 * d.fault, (1, 256)), truth, {}


@case
def row_streaks(d):
    rng = d.rng(3)
    noisy, truth = camera(30 * d.cells() + 2, rng, read=1)
    streaks = ndimage.gaussian_filter1d(rng.normal(size=truth.shape), 4, axis=1)
    return noisy + 6 * d.fault * streaks / streaks.std(), truth, {}


@case
def scanner_ripple(d):
    rng = d.rng(4)
    noisy, truth = camera(15 * d.cells() + 1, rng)
    phase = 2 * np.pi * np.arange(256) / (9 + d.seed % 7) + np.cumsum(
        rng.normal(0.9, 0.3, (256, 1)), 0
    )
    return noisy + 4 * d.fault * np.sin(phase), truth, {}


@case
def fixed_pattern(d):
    rng = d.rng(5)
    noisy, truth = camera(20 * d.volume() + 2, rng, read=2)
    return noisy + rng.normal(0, 4 * d.fault, (128, 128)), truth, {"axes": "ZYX"}


# Noise that changes from place to place.


@case
def mosaic(d):
    photons, exposure = (
        15 * d.cells() + 2,
        np.kron(np.power([[1, 4], [16, 1]], d.fault**0.5), np.ones((128, 128))),
    )
    return d.rng(21).poisson(photons * exposure) / exposure, photons, {}


@case
def flat_fielded(d):
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    light, photons = np.exp(-1.1 * d.fault * (y * y + x * x)), 30 * d.cells() + 8
    return d.rng(22).poisson(photons * light) / light, photons, {}


@case
def gain_rises_with_depth(d):
    light, photons = np.exp(-np.arange(16) * d.fault**0.5 / 5)[:, None, None], 80 * d.volume() + 4
    return d.rng(25).poisson(photons * light) / light, photons, {"axes": "ZYX"}


@case
def unlabelled_channels(d):
    photons = np.stack(
        [k * (d.cells(128, seed) + 0.05) for seed, k in enumerate((200, 5, 40, 3, 100, 10))]
    )
    gain = np.array([1, 30, 4, 40, 2, 12])[:, None, None]
    return (gain * d.rng(34).poisson(photons)).astype(np.uint16), gain * photons, {}


# Noise that was processed.


@case
def registered_movie(d):
    rng, photons, pairs = d.rng(17), 15 * d.cells(128) + 2, []
    for _ in range(12):
        shift = rng.uniform(-1, 1, 2)
        pairs.append(
            [ndimage.shift(1.0 * a, shift, order=1, mode="nearest") for a in camera(photons, rng)]
        )
    return *np.swapaxes(pairs, 0, 1), {"axes": "TYX"}


@case
def upsampled_cubic(d):
    pair = camera(20 * d.cells(128) + 2, d.rng(19))
    return *(ndimage.zoom(a, 2, order=3, grid_mode=True, mode="reflect") for a in pair), {}


@case
def upsampled_nearest(d):
    pair = camera(20 * d.cells(128) + 2, d.rng(19))
    return *(a.repeat(2, 0).repeat(2, 1) for a in pair), {}


@case
def jpeg(d):
    truth, file = np.minimum(130 * d.cells() / max(d.light, 1), 200) + 30, io.BytesIO()
    noisy = (5 * d.rng(20).poisson(truth / 5)).clip(0, 255).astype(np.uint8)
    Image.fromarray(noisy).save(file, "JPEG", quality=round(50 / d.fault**0.5))
    return np.array(Image.open(file)), truth, {}


@case
def tomogram(d):
    """Ramp-filtered back-projection over 60 degrees each way: noise is shared along Z."""
    scene = d.volume(32, 96)
    z, y, x = np.meshgrid(*map(np.fft.fftfreq, scene.shape), indexing="ij")
    wedge = np.abs(z) <= 1.73 * np.abs(x)
    ramp = wedge * np.sqrt(np.hypot(z, x)) * np.exp(-(x * x + y * y + z * z) / 0.18)
    noise = np.fft.ifftn(np.fft.fftn(d.rng(32).normal(size=scene.shape)) * ramp).real
    truth = np.fft.ifftn(np.fft.fftn(-0.5 * (scene - scene.mean()) / scene.std()) * wedge).real
    return truth + noise / noise.std() / d.light**0.5, truth, {"axes": "ZYX"}


# What people measure. These are scored by `spots_kept` and `transient_kept`.

SPOTS = np.mgrid[12:256:21, 12:256:21].reshape(2, -1).T
PEAKS = np.resize([5.0, 10, 20, 80], len(SPOTS))
_Y, _X = np.mgrid[:96, :96]
SOMATA = [np.hypot(_Y - a, _X - b) < 4 for a in range(12, 96, 24) for b in range(12, 96, 24)]
ONSETS = 6 + 2 * np.arange(16)


def puncta(seed=26, width=1.3):
    scene = np.zeros((256, 256))
    scene[tuple(SPOTS.T)] = PEAKS * 2 * np.pi * width**2
    return camera(blur(scene, width) + 10, default_rng(seed))


def spots_kept(image, reference):
    """Return, for each of the four peaks, the background-corrected sum over that of `reference`."""
    radius = np.hypot(*np.mgrid[-9:10, -9:10])

    def total(a, peak):
        spot = np.mean([a[y - 9 : y + 10, x - 9 : x + 10] for y, x in SPOTS[peak == PEAKS]], 0)
        return (spot - spot[(radius > 6) & (radius < 9)].mean())[radius <= 4].sum()

    return np.array([total(image, peak) / total(reference, peak) for peak in np.unique(PEAKS)])


def calcium_movie(seed=28, decay=4.0):
    """A still field in which each cell fires once. Nothing says that the first axis is time."""
    photons, t = np.full((48, 96, 96), 2.0), np.arange(48)
    for soma, onset in zip(SOMATA, ONSETS, strict=True):
        course = 1 + signal.lfilter([1], [1, -np.exp(-1 / decay)], t == onset)
        photons += 4 * blur(1.0 * soma, 1) * course[:, None, None]
    return camera(photons, default_rng(seed), read=2)


def transient_kept(image, truth):
    """Return the rise in the frame before the onset and in the frame of it, over the true rise."""

    def rise(a):
        course = np.mean(
            [a[on - 6 : on + 1, soma].mean(1) for soma, on in zip(SOMATA, ONSETS, strict=True)], 0
        )
        return course[-2:] - course[:2].mean()

    return rise(image) / rise(truth)[1]


def specks(image, noise):
    """Return how many pixels in 10,000 lie 0.75 deviations under their 7 x 7 median."""
    median = ndimage.median_filter(image, 7, axes=(-2, -1))
    return 1e4 * np.mean(image < median - 0.75 * noise.typical(image))


def seam(image):
    """Return the largest typical step across a plane, row or column, over its neighbours'."""
    worst = 0.0
    for axis in range(image.ndim):
        steps = np.abs(np.diff(np.moveaxis(image, axis, 0), axis=0))
        typical = np.median(steps.reshape(len(steps), -1), axis=1)
        worst = max(worst, (typical / ndimage.median_filter(typical, 9))[4:-4].max())
    return float(worst)


def fitted(truth, frame):
    """Return the truth with the gain and offset of a frame."""
    return np.polyval(np.polyfit(1.0 * truth.ravel(), 1.0 * frame.ravel(), 1), 1.0 * truth)


def psnr(image, truth):
    """Pixels whose truth is NaN have no data, and do not count. An exact image scores 99."""
    valid = np.isfinite(truth)
    error = np.mean((np.asarray(image, float) - truth)[valid] ** 2)
    return min(99.0, 10 * np.log10(np.ptp(truth[valid]) ** 2 / max(error, 1e-300)))


def best_gaussian(noisy, truth, axes=""):
    """Return the PSNR of a Gaussian filter that is tuned on the truth, and knows where data are."""
    valid, axes = np.isfinite(truth), axes or "YX".rjust(noisy.ndim, "T")

    def filtered(width, depth):
        widths = [{"Y": width, "X": width, "Z": depth}.get(letter, 0) for letter in axes]
        share = 1 if valid.all() else np.maximum(blur(1.0 * valid, widths), 1e-9)
        return blur(1.0 * noisy * valid, widths) / share

    return max(
        psnr(filtered(width, depth), truth)
        for width in (0, 0.5, 0.7, 0.9, 1.1, 1.4, 1.7, 2, 2.5, 3, 4, 6, 9)
        for depth in ((0, 0.7, 1.2, 2) if "Z" in axes else (0,))
    )
