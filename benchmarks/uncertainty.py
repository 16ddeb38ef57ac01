"""How well `assess` and `measure` know what they cannot see: each against a known truth.

python benchmarks/uncertainty.py errors [DRAWS]   the expected error, on random acquisitions
python benchmarks/uncertainty.py others DATA      the same on real pairs, stacks and movies
python benchmarks/uncertainty.py supported        spots that are marked, and false regions
python benchmarks/uncertainty.py limits           what spots keep at the detection limit
python benchmarks/uncertainty.py means            standard errors over the true scatter
python benchmarks/uncertainty.py speed            the time of `assess` over that of `denoise`
"""

import warnings
from functools import partial
from pathlib import Path
from time import process_time

import cases
import movie_scenes
import numpy as np
from common import line, run
from numpy.random import default_rng
from scipy import ndimage, signal
from scipy.ndimage import gaussian_filter as blur
from skimage import data
from skimage.io import imread

import napari_fractional_tv as ftv
from napari_fractional_tv.inputs.source import check_image
from napari_fractional_tv.pipeline.assessing import error_plan, supported_plan
from napari_fractional_tv.pipeline.execute import carry_out
from napari_fractional_tv.pipeline.plan import make_plan
from napari_fractional_tv.support.work import finish

MOVIE = {"axes": "TYX", "t_coupling": "auto"}
READ = 1.5  # the read noise of `cases.camera`, in photons
SPOT = (1.5, 1.3, 1.3)  # the deviations of a small spot along Z, Y and X


# Ordinary acquisitions at random: a scene, an amount of light, a detector and up to three faults.
def crop(picture, n, rng):
    y, x = (rng.integers(0, side - n + 1) for side in picture.shape)
    part = np.rot90(picture[y : y + n, x : x + n], rng.integers(4)).astype(float)
    return (part - part.min()) / np.ptp(part)


def puncta(n, rng):
    points = np.zeros((n, n))
    count = int(n * n * 10 ** rng.uniform(-3.3, -2))
    np.add.at(points, tuple(rng.integers(0, n, (2, count))), rng.lognormal(0, 0.4, count))
    points = blur(points, rng.uniform(1, 2))
    return points / points.max() + rng.uniform(0, 0.3) * blur(cells(n, rng), 3)


def cells(n, rng):
    return cases.cells(n, rng.integers(1000))


def tissue(n, rng):
    return crop(blur(255.0 - data.immunohistochemistry()[..., 2], 1), n, rng) ** 2


def brightfield(n, rng):
    return 0.5 + 0.5 * crop(blur(1.0 * data.immunohistochemistry()[..., 1], 1), n, rng)


# A detector returns a frame and its mean, in electrons.
def ccd(photons, rng):
    return rng.poisson(photons) + rng.uniform(1, 6) * rng.standard_normal(photons.shape), photons


def scmos(photons, rng):
    read = 1.3 * rng.lognormal(0, 0.35, photons.shape)
    return rng.poisson(photons) + read * rng.standard_normal(photons.shape), photons


def emccd(photons, rng):
    amplified = rng.gamma(rng.poisson(photons) + 1e-9)
    return amplified + 0.15 * rng.standard_normal(photons.shape), photons


def photomultiplier(photons, rng):
    tail = rng.uniform(0, 0.5)
    pulses = rng.gamma(4 * rng.poisson(photons) + 1e-9) / 4
    pulses += 0.1 * rng.standard_normal(photons.shape)
    return tuple(signal.lfilter([1 - tail], [1, -tail], a) for a in (pulses, photons))


def counter(photons, rng):
    return 1.0 * rng.poisson(photons), photons


# A fault returns what it adds to a frame, in deviations of the noise.
def hot_pixels(shape, rng):
    return (rng.random(shape) < 10 ** rng.uniform(-4, -2.5)) * rng.uniform(10, 100, shape)


def column_offsets(shape, rng):
    return rng.normal(0, rng.uniform(0.2, 1), (1, shape[1]))


def row_offsets(shape, rng):
    return rng.normal(0, rng.uniform(0.2, 1), (shape[0], 1))


def ripple(shape, rng):
    phases = rng.uniform(0, 2 * np.pi, (shape[0], 1))
    height, period = rng.uniform(0.3, 1), rng.uniform(3, 12)
    return height * np.sin(2 * np.pi * np.arange(shape[1]) / period + phases)


SCENES = (cells, puncta, tissue, brightfield)
DETECTORS = (ccd, scmos, emccd, photomultiplier, counter)
FAULTS = (hot_pixels, column_offsets, row_offsets, ripple)


def acquisition(seed):
    """Return a frame and its truth."""
    rng = default_rng(seed)
    scene, n = SCENES[rng.choice(len(SCENES))], int(rng.integers(128, 400))
    peak, detector = 10 ** rng.uniform(0.5, 2.7), DETECTORS[rng.integers(len(DETECTORS))]
    frame, truth = detector(peak * (scene(n, rng) + rng.uniform(0.01, 0.15)), rng)
    if detector is counter:
        return frame.astype(np.uint16), truth
    faults = [fault for fault in FAULTS if rng.random() < 0.22][:3]
    deviation = 1.48 * np.median(np.abs(frame - truth))
    frame = frame + deviation * sum(fault(frame.shape, rng) for fault in faults)
    gain, offset = 10 ** rng.uniform(0, 1), rng.choice([100, 500])
    return np.rint(gain * frame + offset).clip(0, 65535).astype(np.uint16), gain * truth + offset


def error_scores(image, truth, truth_variance=0.0, **keywords):
    """Return the expected squared error over the true one in dB, and what twice the error covers.

    Where the truth has noise of its own, that is added to what is expected.
    """
    result = ftv.solve(image, **keywords)
    source = check_image(image, result.settings)
    error = finish(carry_out(source, finish(error_plan(source, result.plan)))).image
    expected, true = error**2 + truth_variance, (result.image - truth) ** 2
    return 10 * np.log10(expected.mean() / true.mean()), np.mean(true <= 4 * expected)


def summary(name, scores):
    decibels, covered = np.transpose(scores)
    within = np.mean(np.abs(decibels) <= 2)
    line(name, len(scores), *np.percentile(decibels, [0, 50, 100]), within, np.median(covered))


def header():
    line("images", "count", "lowest (dB)", "median", "highest", "within 2 dB", "covered, median")


def errors(draws=50, first=1000):
    header()
    seeds = range(int(first), int(first) + int(draws))
    summary("random acquisitions", [error_scores(*acquisition(seed)) for seed in seeds])


def real_pairs(folder):
    """Yield FMD frames, their truth, and the noise that is left in that mean of fifty frames."""
    for path in sorted((Path(folder) / "fmd/truth").iterdir()):
        for k in (1, 2):
            frame = imread(path.parents[1] / f"noisy/{path.stem}_{k}.png")
            truth = cases.fitted(imread(path), frame)
            yield frame, truth, blur((frame - truth) ** 2, 4) / 49


def others(folder):
    header()
    summary("real pairs", [error_scores(*pair) for pair in real_pairs(folder)])
    lights = enumerate((1, 3, 10, 30, 100, 300))
    stacks = (cases.camera(p * (0.05 + cases.volume(16, 96, k)), default_rng(k)) for k, p in lights)
    summary("stacks", [error_scores(*pair, axes="ZYX") for pair in stacks])
    movies = {name: error_scores(*make(), **MOVIE) for name, make in movie_scenes.CASES.items()}
    summary("a still movie", [movies.pop("still")])
    summary("other movies", list(movies.values()))
    for name, keywords in {"0.5": {"strength": 0.5}, "2": {"strength": 2}}.items():
        scores = [error_scores(*acquisition(seed), **keywords) for seed in range(2000, 2012)]
        summary(f"at strength {name}", scores)
    scores = []
    for seed, factor in enumerate((0.5, 1, 2) * 4):
        image, truth = cases.camera(3 + 60 * SCENES[seed % 4](192, rng := default_rng(seed)), rng)
        scores.append(error_scores(image, truth, weight=factor * np.std(image - truth)))
    summary("a numeric weight", scores)


def spots(shape, apart, rng):
    """Return small spots with a peak of 1 on a shaken grid, and the pixel at the middle of each."""
    starts = np.meshgrid(*(np.arange(apart / 2, n - apart / 3, apart) for n in shape[-2:]))
    places = np.column_stack([along.ravel() for along in starts])
    places += rng.uniform(-apart / 5, apart / 5, places.shape)
    if len(shape) == 3:
        places = np.column_stack([rng.uniform(0.3, 0.7, len(places)) * shape[0], places])
    light = np.zeros(shape)
    for place in places:
        axes = zip(shape, place, SPOT[-len(shape) :], strict=True)
        profiles = [np.exp(-(((np.arange(n) - at) / width) ** 2) / 2) for n, at, width in axes]
        light += np.prod(np.broadcast_arrays(*np.ix_(*profiles)), axis=0)
    return light, tuple(places.round().astype(int).T)


#: For each kind of noise: how it is made, and its variance in photons beside that of the light.
NOISES = {
    "camera": (lambda photons, rng: cases.camera(photons, rng)[0], READ**2),
    "correlated": (lambda photons, rng: blur(1.0 * cases.camera(photons, rng)[0], 0.8), READ**2),
    "counted photons": (lambda photons, rng: rng.poisson(photons), 0.0),
}


def supported_map(image):
    """Return `assess(image).supported`, without the time that the rest of it takes."""
    source = check_image(image, ftv.Settings())
    plan = finish(make_plan(source, ftv.Settings()))
    return finish(carry_out(source, finish(supported_plan(source, plan)))).image != 0


def false_regions(kind, photons, seed, side=512):
    frame = NOISES[kind][0](np.full((side, side), float(photons)), default_rng(seed))
    return ndimage.label(supported_map(frame), np.ones((3, 3)))[1]


def spots_marked(kind, photons, seed, side=384, score=7):
    """Return the share of spots that is marked. Their z-score is against the background's noise."""
    detector, read_variance = NOISES[kind]
    light, middles = spots((side, side), 32, rng := default_rng(seed))
    height = score * np.sqrt((photons + read_variance) * len(middles[0]) / np.sum(light**2))
    return supported_map(detector(photons + height * light, rng))[middles].mean()


def supported(frames=4):
    line("noise", "photons", "spots of z = 7 that are marked", "regions in an empty frame")
    for kind in NOISES:
        for photons in (0.3, 3, 30, 300):
            marked = np.mean([spots_marked(kind, photons, seed) for seed in (0, 1)])
            seeds = (round(10 * photons) * 100 + k for k in range(int(frames)))
            line(kind, photons, marked, np.mean([false_regions(kind, photons, s) for s in seeds]))


def kept_at_the_limit(photons, seed=0, **keywords):
    """Plant spots at the detection limit. Return what they keep, and two noise reductions."""
    rng = default_rng(seed)
    image, truth = cases.camera(photons, rng)
    assessment = ftv.assess(image, **keywords)
    if "t_coupling" in keywords:
        light = np.zeros(image.shape)
        light[::3] = [spots(image.shape[1:], 48, rng)[0] for _ in light[::3]]
    else:
        light, _ = spots(image.shape, 40 if image.ndim == 2 else 24, rng)
    planted = 2 * rng.poisson(assessment.detection_limit / 2 * light)
    before, after = (ftv.solve(one, **keywords).image for one in (image, image + planted))
    kept = np.vdot(light, after - before) / np.vdot(light, planted)
    true_reduction = np.sqrt(np.mean((image - truth) ** 2) / np.mean((before - truth) ** 2))
    return kept, assessment.noise_reduction, true_reduction


def calcium(frames, side):
    return 3 * movie_scenes.neurons(default_rng(0), frames, side, 8, 0.015, 1.5)


def limits():
    line("image", "kept at the limit", "noise reduction", "the true one")
    scene, rng = cases.cells(384, 3), default_rng(0)
    for name, photons, keywords in [
        ("empty", np.full((384, 384), 10.0), {}),
        ("dim cells", 0.3 + 3 * scene, {}),
        ("cells", 2 + 30 * scene, {}),
        ("bright cells", 50 + 300 * blur(scene, 1), {}),
        ("tissue", 3 + 50 * tissue(384, rng), {}),
        ("bright field", 100 * brightfield(384, rng), {}),
        ("cells, strength 2", 2 + 30 * scene, {"strength": 2}),
        ("cells, numeric weight", 2 + 30 * scene, {"weight": 8}),
        ("stack", 1 + 15 * cases.volume(16, 144), {"axes": "ZYX"}),
        ("movie", calcium(96, 96), MOVIE),
    ]:
        line(name, *map(float, kept_at_the_limit(photons, **keywords)))


def flat_fielded(photons, rng):
    """Return a frame whose noise grows threefold from left to right, at the same brightness."""
    light = np.geomspace(1, 1 / 9, photons.shape[-1])
    return rng.poisson(photons * light) / light, photons


def blurred(photons, rng):
    return tuple(blur(1.0 * one, 1.2) for one in cases.camera(photons, rng))


def error_over_scatter(detector, side, seed, photons=30, n=384):
    """Return the standard errors of square regions over their true scatter, left and right."""
    rng = default_rng(seed)
    image, truth = detector(photons * (0.3 + blur(cases.cells(n, seed), 2)), rng)
    rows, columns = np.indices((n, n)) // side
    labels = 1 + rows * n + columns
    table = ftv.measure(image, labels)
    true_means = ndimage.mean(truth, labels, table["label"])
    scores = (table["raw_mean"] - true_means) / table["standard_error"]
    is_left = (table["label"] - 1) % n < n / side / 2
    return [1 / np.sqrt(np.mean(scores[half] ** 2)) for half in (is_left, ~is_left)]


def means():
    line("noise", *(f"{side} x {side}: left, right" for side in (2, 6, 16)))
    for detector in (*DETECTORS, blurred, flat_fielded):
        ratios = [[error_over_scatter(detector, side, k) for k in (0, 1)] for side in (2, 6, 16)]
        line(detector.__name__, *np.mean(ratios, axis=1).round(2))


def speed():
    """Processor time on one core. The two take turns."""
    line("image", "denoise (s)", "assess (s)", "ratio")
    large = np.tile(cases.cells(512), (4, 4))
    for name, photons, keywords in [
        ("256 x 256", 2 + 30 * cases.cells(256), {}),
        ("512 x 512", 2 + 30 * cases.cells(512), {}),
        ("2048 x 2048", 2 + 30 * large, {}),
        ("32 x 256 x 256", 1 + 15 * cases.volume(32, 256), {"axes": "ZYX"}),
        ("a movie of 144 x 64 x 64", calcium(144, 64), MOVIE),
        ("a movie of 144 x 192 x 192", calcium(144, 192), MOVIE),
        ("2048 x 2048, numeric weight", 2 + 30 * large, {"weight": 8}),
    ]:
        image, _ = cases.camera(photons, default_rng(0))
        calls = [partial(one, image, workers=1, **keywords) for one in (ftv.denoise, ftv.assess)]
        repeats = 3 if image.size < 10**6 else 1
        run_time, own = np.min([[seconds(call) for call in calls] for _ in range(repeats)], axis=0)
        line(name, run_time, own, own / run_time)


def seconds(call):
    started = process_time()
    call()
    return process_time() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(__doc__, errors, others, supported, limits, means, speed)
