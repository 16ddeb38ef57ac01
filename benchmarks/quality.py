"""Quality of the defaults, beside other denoisers. PSNR has peak 255.

python benchmarks/quality.py frames FOLDER   FOLDER/noisy/SCENE_N.png, FOLDER/truth/SCENE.png
python benchmarks/quality.py parts FOLDER    the same layout: what each part of the model buys
python benchmarks/quality.py gaussian FOLDER clean 8-bit images, given noise of sigma 25
python benchmarks/quality.py strength FOLDER clean images: the default against the best strength
python benchmarks/quality.py stack FILE FOLDER  a z-stack, and unrelated images of one size
"""

import warnings
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import bm3d_or_none, line, run
from scipy.ndimage import gaussian_filter
from skimage import data, restoration
from skimage.io import imread
from skimage.metrics import structural_similarity as ssim
from tifffile import imread as read_stack

import napari_fractional_tv as ftv
from napari_fractional_tv.noise.model import is_white, noise_power
from napari_fractional_tv.noise.stabilise import SOFTNESS, stabiliser_of
from napari_fractional_tv.restore import adaptive
from napari_fractional_tv.studies.surfaces import fluorescence_stack

psnr = partial(ftv.psnr, peak=255)


def scenes(folder):
    for truth in sorted(Path(folder, "truth").iterdir()):
        frames = [
            p
            for p in sorted(Path(folder, "noisy").iterdir())
            if p.stem.rpartition("_")[0] == truth.stem
        ]
        yield truth.stem, [(imread(path), imread(truth)) for path in frames]


def clean_images(folder):
    return [imread(path).astype(float) for path in sorted(Path(folder).glob("*.png"))]


def stabilised(denoiser, image, noise):
    """Run a peer between our stabiliser and its inverse. It is told the deviation left there."""
    stabiliser = stabiliser_of(noise)
    variance = noise.variance(gaussian_filter(image, 2))
    sigma = np.sqrt(np.mean(variance / (variance + SOFTNESS * noise.gain**2 + 1e-12)))
    return stabiliser.inverse(denoiser(stabiliser.forward(image), sigma))


def with_spectrum(bm3d, noise):
    """Return BM3D as a denoiser that knows the noise's spectrum."""

    def denoiser(values, sigma):
        folded = [
            np.minimum(2 * n * np.abs(np.fft.fftfreq(n)), n - 1).astype(int) for n in values.shape
        ]
        power = sigma**2 * values.size * noise_power(noise, values.shape)[np.ix_(*folded)]
        low, span = values.min(), np.ptp(values)  # it expects a range of 0 to 1
        spread = sigma / span if is_white(noise) else power / span**2
        return low + span * bm3d((values - low) / span, spread)

    return denoiser


def contest(raw, truth):
    """Score every method. Those marked best are tuned on the truth; the others are blind."""
    image, tv = raw.astype(np.float32), restoration.denoise_tv_chambolle
    noise = ftv.estimate_noise(image)  # the peers get our estimate
    sigma = noise.typical(image)
    weights = sigma * np.geomspace(0.25, 4, 8)

    def nl_means(values, sigma):
        return restoration.denoise_nl_means(values, 5, 6, 0.8 * sigma, sigma=sigma)

    results = {
        "raw": [image],
        "ours": [ftv.denoise(raw)],
        "TV": [tv(image, weight=0.8 * sigma)],
        "TV, best": (tv(image, weight=weight) for weight in np.geomspace(0.3, 4, 12) * sigma),
        "calibrated TV": [restoration.calibrate_denoiser(image, tv, {"weight": weights})(image)],
        "NL means": [stabilised(nl_means, image, noise)],
        "Gaussian, best": (gaussian_filter(image, width) for width in np.geomspace(0.5, 6, 16)),
    }
    if bm3d := bm3d_or_none():
        results["bm3d"] = [stabilised(with_spectrum(bm3d, noise), image, noise)]
    best = {name: max(each, key=lambda x: psnr(x, truth)) for name, each in results.items()}
    scores = {
        name: (psnr(x, truth), ssim(1.0 * x, 1.0 * truth, data_range=255))
        for name, x in best.items()
    }
    return scores, 100 * abs(best["ours"].mean(dtype=float) / raw.mean() - 1)


def report(groups):
    """Print PSNR / SSIM for each group and for all, and the largest drift of a mean by ours."""

    def row(name, contests):
        means = np.mean([list(scores.values()) for scores, _ in contests], axis=0)
        line(name, *(f"{p:.2f} / {s:.3f}" for p, s in means), max(drift for _, drift in contests))

    every = []
    for name, pairs in groups:
        contests = [contest(*pair) for pair in pairs]
        if not every:
            line("", *contests[0][0], "mean drift (%)")
        every += contests
        row(name, contests)
    row("all", every)


def frames(folder):
    report(scenes(folder))


def gaussian(folder):
    images = enumerate(clean_images(folder))
    report([("sigma 25", [(ftv.add_noise(image, 25, seed=k), image) for k, image in images])])


def parts(folder):
    """Each row switches one part off, and chooses all else afresh."""

    def even(image):
        noise = ftv.estimate_noise(image)
        return {"noise": replace(noise, curve=None, gain=0, sigma=noise.typical(image))}

    def white(image):
        noise = ftv.estimate_noise(image)
        fine = noise_power(noise, (8, 8))[4:, 4:].mean()  # what a white estimate would see
        return {
            "noise": ftv.NoiseModel(
                sigma=noise.sigma * fine**0.5, gain=noise.gain * fine, offset=noise.offset
            )
        }

    variants = {
        "nothing": ({}, lambda _: {}),
        "stabilisation": ({}, even),
        "the noise's spectrum": ({}, white),
        "the blur": ({}, lambda _: {"blur": 0}),
        "the refinements": ({}, lambda _: {"refine": False}),
        "the weight map": ({"EDGE": 1e6}, lambda _: {}),
        "the fidelity's roll-off": ({"ROLL_OFF": 0.0}, lambda _: {}),
        "the choice of alpha (1.4)": ({}, lambda _: {"alpha": 1.4}),
    }
    groups = dict(scenes(folder))
    photos = [data.camera(), data.coins(), data.brick()]
    groups["photographs, sigma 25"] = [(ftv.add_noise(x, 25, seed=0), x) for x in photos]
    blurred = gaussian_filter(np.random.default_rng(0).standard_normal((512, 512)), 0.7)
    groups["camera, correlated"] = [(photos[0] + 25 * blurred / blurred.std(), photos[0])]
    line("without", *groups)
    base = None
    for name, (constants, settings) in variants.items():
        adaptive.adaptation.cache_clear()
        with patch.multiple(adaptive, **constants) if constants else nullcontext():
            scores = np.array(
                [
                    np.mean([psnr(ftv.denoise(z, **settings(z)), t) for z, t in pairs])
                    for pairs in groups.values()
                ]
            )
        line(name, *(scores if base is None else scores - base))
        base = scores if base is None else base


def strength(folder):
    def correlated(width, clean):
        grain = gaussian_filter(np.random.default_rng(0).standard_normal(clean.shape), width)
        return clean + 20 * grain / grain.std()

    noises = {f"Gaussian {s}": partial(ftv.add_noise, sigma=s, seed=0) for s in (5, 15, 25, 50, 75)}
    noises |= {
        f"Poisson {p}": partial(ftv.add_noise, gain=255 / p, seed=0) for p in (2, 10, 50, 500)
    }
    noises |= {f"correlated {w}": partial(correlated, w) for w in (0.5, 0.7, 1.0)}
    nuclei = fluorescence_stack((24, 256, 256))[12]
    images = [
        *clean_images(folder),
        data.cell()[64:384, 64:384].astype(float),
        255 * nuclei / nuclei.max(),
    ]
    line("noise", "mean loss (dB)", "worst")
    every = []
    for name, spoil in noises.items():
        losses = []
        for clean in images:
            result = ftv.solve(image := spoil(clean) + 100)
            others = (
                ftv.denoise(image, **{**result.settings, "strength": s})
                for s in np.geomspace(0.25, 4, 17)
            )
            losses.append(
                max(psnr(x, clean + 100) for x in others) - psnr(result.image, clean + 100)
            )
        every += losses
        line(name, np.mean(losses), max(losses))
    line("all", np.mean(every), max(every))


def stack(path, folder):
    line("stack", "seed", "defaults", "plane by plane", "gain", "z_coupling")
    for name, clean in (
        ("z-stack", read_stack(path)),
        ("unrelated", np.stack(clean_images(folder))),
    ):
        clean = 255 * (clean / clean.max())
        for seed in range(4):
            result = ftv.solve(image := ftv.add_noise(clean, 0.08 * 255, seed=seed))
            ours, planes = psnr(result.image, clean), psnr(ftv.denoise(image, z_coupling=0), clean)
            line(name, seed, ours, planes, ours - planes, result.settings.z_coupling)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(__doc__, frames, parts, gaussian, strength, stack)
