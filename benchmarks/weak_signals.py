"""Weak signals, judged by what a user measures: python benchmarks/weak_signals.py PART

python benchmarks/weak_signals.py kept           heights and counts, beside a Gaussian filter's
python benchmarks/weak_signals.py false_alarms   spots that appear in an empty field

A signal's z is what a matched filter sees of it in the raw image, in deviations of the noise.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np
from cases import camera, cells, psnr
from common import line, run
from numpy.random import default_rng
from scipy import ndimage
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

import napari_fractional_tv as ftv

SIDE, BACKGROUND, READ_NOISE = 256, 10.0, 1.5  # pixels, photons and photons
SPOT_WIDTH = 1.3


@dataclass
class Planted:
    """A camera's frame with features of one z, and what is known of them."""

    noisy: np.ndarray
    truth: np.ndarray
    ground: np.ndarray
    places: np.ndarray
    width: float
    keywords: dict = field(default_factory=dict)

    def kept(self, result):
        """Return the features' height by a matched filter, over their height in the raw image."""
        light = self.truth - self.ground
        matched = light - light.mean()
        return np.vdot(result - self.ground, matched) / np.vdot(self.noisy - self.ground, matched)

    def f1(self, image, width=0.7):
        """Return the F1 score of the brightest local maxima, at the best threshold."""
        score = gaussian_filter(1.0 * image, width) - gaussian_filter(1.0 * image, 10)
        peaks = np.argwhere((score == ndimage.maximum_filter(score, 5)) & (score > 0))
        brightest = peaks[np.argsort(-score[tuple(peaks.T)])][: 4 * len(self.places)]
        distance, nearest = cKDTree(self.places).query(brightest)
        near = np.flatnonzero(distance < 2.5)
        hits = np.zeros(len(brightest))
        hits[near[np.unique(nearest[near], return_index=True)[1]]] = 1
        return np.max(2 * hits.cumsum() / (np.arange(len(hits)) + 1 + len(self.places)))


def scattered(rng, count, shape, apart):
    margin, places = np.minimum(14, np.divide(shape, 4)), []
    while len(places) < count:
        place = rng.uniform(margin, np.subtract(shape, margin))
        if all(np.hypot(*(place - other)[-2:]) > apart for other in places):
            places.append(place)
    return np.array(places)


def spot(place, widths, shape):
    grid = np.ogrid[tuple(map(slice, shape))]
    along = zip(grid, place, np.broadcast_to(widths, len(shape)), strict=True)
    return np.exp(-sum(((g - p) / w) ** 2 for g, p, w in along) / 2)


def plant(rng, background, places, shapes, z, width, **keywords):
    variance = background + READ_NOISE**2
    light = sum(shape * z / np.sqrt(np.sum(shape**2 / variance)) for shape in shapes)
    noisy, truth = camera(background + light, rng)
    return Planted(noisy, truth, 2 * background + 100, places, width, keywords)


def spots(rng, count, z, width=SPOT_WIDTH, background=None, side=SIDE, **keywords):
    background = np.full((side, side), BACKGROUND) if background is None else background
    places = scattered(rng, count, background.shape, 14)
    shapes = [spot(place, width, background.shape) for place in places]
    return plant(rng, background, places, shapes, z, width, **keywords)


def spots_on_cells(rng):
    return spots(rng, 40, 8, background=3 + 30 * gaussian_filter(cells(SIDE, rng.integers(99)), 2))


def spots_in_a_stack(rng, count=12, side=128):
    background = np.full((16, side, side), BACKGROUND)
    return spots(rng, count, 8, (1.5, SPOT_WIDTH, SPOT_WIDTH), background, axes="ZYX")


def discs(rng):
    background = np.full((SIDE, SIDE), BACKGROUND)
    places = scattered(rng, 12, background.shape, 36)
    inside = [spot(place, 8, background.shape) > np.exp(-0.5) for place in places]
    shapes = [gaussian_filter(1.0 * disc, SPOT_WIDTH) for disc in inside]
    return plant(rng, background, places, shapes, 8, 5.0)


def filaments(rng):
    background = np.full((SIDE, SIDE), BACKGROUND)
    places, shapes = scattered(rng, 10, background.shape, 36), []
    for place, angle in zip(places, rng.uniform(0, np.pi, len(places)), strict=True):
        step = np.array([np.cos(angle), np.sin(angle)])
        beads = (spot(place + k * step, SPOT_WIDTH, background.shape) for k in range(-10, 11))
        shapes.append(sum(beads))
    return plant(rng, background, places, shapes, 10, 2.0)


#: Each scene, and whether its features are points that can be counted.
SCENES = {
    "16 spots, z = 6": (lambda rng: spots(rng, 16, 6), True),
    "16 spots, z = 10": (lambda rng: spots(rng, 16, 10), True),
    "120 spots, z = 4": (lambda rng: spots(rng, 120, 4), True),
    "120 spots, z = 6": (lambda rng: spots(rng, 120, 6), True),
    "16 wide spots, z = 8": (lambda rng: spots(rng, 16, 8, 2.2), True),
    "40 spots on cells, z = 8": (spots_on_cells, False),
    "12 spots in a stack, z = 8": (spots_in_a_stack, True),
    "12 discs, z = 8": (discs, False),
    "10 short filaments, z = 10": (filaments, False),
}

#: Empty fields by their noise.
EMPTY = {
    "camera, 10 photons": lambda rng, shape: camera(np.full(shape, BACKGROUND), rng)[0],
    "0.03 photons": lambda rng, shape: rng.poisson(0.03, shape).astype("u2"),
    "0.3 photons": lambda rng, shape: rng.poisson(0.3, shape).astype("u2"),
    "300 photons": lambda rng, shape: rng.poisson(300, shape).astype("u2"),
    "EMCCD, 0.5 photons": lambda rng, shape: (
        rng.gamma(rng.poisson(0.5, shape) + 1e-9) + rng.normal(0, 0.15, shape)
    ),
    "sCMOS, 2 photons": lambda rng, shape: (
        rng.poisson(2, shape) + rng.normal(0, 1.3 * rng.lognormal(0, 0.35, shape))
    ),
    "blurred by 0.7 pixels": lambda rng, shape: gaussian_filter(
        rng.normal(size=shape), 0.7, mode="wrap"
    ),
}


def false_spots(noisy, result, deviations=0.5):
    """Count the places where an empty field's result is off by so many deviations of the noise."""
    return ndimage.label(np.abs(result - noisy.mean()) > deviations * noisy.std())[1]


def kept(seeds=12):
    line("scene", "kept", "least", "Gaussian's", "F1", "Gaussian's", "PSNR", "Gaussian's")
    for name, (scene, countable) in SCENES.items():
        rows = []
        for seed in range(100, 100 + int(seeds)):
            case = scene(default_rng(seed))
            ours = ftv.denoise(case.noisy, **case.keywords)
            theirs = gaussian_filter(1.0 * case.noisy, case.width)
            counts = (case.f1(ours), case.f1(case.noisy, case.width)) if countable else (0, 0)
            scores = (psnr(ours, case.truth), psnr(theirs, case.truth))
            rows.append((case.kept(ours), case.kept(theirs), *counts, *scores))
        means = np.mean(rows, axis=0).tolist()
        counts = means[2:4] if countable else ("", "")
        line(name, means[0], min(row[0] for row in rows), means[1], *counts, *means[4:])


def false_alarms(seeds=12):
    line("noise", "false spots in 512 x 512", "most", "over one deviation")
    for name, field_of in EMPTY.items():
        fields = [field_of(default_rng(seed), (512, 512)) for seed in range(100, 100 + int(seeds))]
        pairs = [(noisy, ftv.denoise(noisy)) for noisy in fields]
        faint, plain = ([false_spots(*pair, height) for pair in pairs] for height in (0.5, 1))
        line(name, float(np.mean(faint)), max(faint), float(np.mean(plain)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(__doc__, kept, false_alarms)
