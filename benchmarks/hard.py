"""The defaults on hard input, beside a Gaussian filter that is tuned on the truth.

python benchmarks/hard.py cases        each case of cases.py, and five other draws of it
python benchmarks/hard.py scenes       300 draws of kinds, scenes and strengths
python benchmarks/hard.py harm         each case of harm.py, over three seeds
python benchmarks/hard.py patterns     the contrast that 200 random periodic patterns keep
python benchmarks/hard.py defects      what a defect costs, against the frame without it
python benchmarks/hard.py measuring    the peaks and sums of dim spots, and a calcium transient
python benchmarks/hard.py real FOLDER  FOLDER/noisy and FOLDER/truth by name, and FOLDER/raw
python benchmarks/hard.py seams FILE...
"""

import warnings
from collections import Counter
from pathlib import Path

import cases
import harm
import numpy as np
from cases import Draw, psnr
from common import line, run
from skimage.io import imread

import napari_fractional_tv as ftv

OTHER_DRAWS = (Draw(1, 0.4), Draw(2, 3, 0.5), Draw(3, 1, 2), Draw(4, 0.6, 0.6), Draw(5, 2, 1.5))


def score(image, truth, keywords):
    """Return the gain over the input, the lead over the Gaussian, and whether there is a note."""
    result = ftv.solve(image, **keywords)
    ours, gaussian = (
        psnr(result.image, truth),
        cases.best_gaussian(image, truth, keywords.get("axes", "")),
    )
    return ours - psnr(image, truth), ours - gaussian, bool(result.notes)


def each_case():
    line("case", "gain", "lead", "note", "least lead of the other draws", "their notes")
    for name, case in cases.CASES.items():
        _, leads, notes = np.transpose([score(*case(draw)) for draw in OTHER_DRAWS])
        line(name, *score(*case(Draw())), leads.min(), int(notes.sum()))


def scenes():
    rng, counts = np.random.default_rng(7), Counter()
    for _ in range(300):
        light, fault = np.exp(rng.uniform((-1.5, -1), (3.5, 1)))
        draw = Draw(int(rng.integers(1, 99)), light, fault, rng.choice(list(cases.SCENES)))
        gain, lead, noted = score(*cases.CASES[rng.choice(list(cases.CASES))](draw))
        counts[
            "worse than the input" if gain < 0 else "behind" if lead < -0.5 else "level or ahead",
            noted,
        ] += 1
    line("outcome", "without a note", "with one")
    for outcome in ("level or ahead", "behind", "worse than the input"):
        line(outcome, counts[outcome, False], counts[outcome, True])


def each_harm():
    line("case", "gain", "lead", "least lead", "notes")
    for name, case in harm.CASES.items():
        gains, leads, notes = np.transpose(
            [score(*case(np.random.default_rng(k))) for k in range(3)]
        )
        line(name, np.median(gains), np.median(leads), leads.min(), int(notes.sum()))


def patterns():
    kept = {True: [], False: []}
    for seed in range(1000, 1200):
        image, truth, pattern = harm.random_pattern(np.random.default_rng(seed))
        share = harm.contrast_kept(ftv.solve(image).image, truth, pattern)
        kept[harm.is_visible(image, truth, pattern)].append(share)
    line("visible", "patterns", "least contrast kept", "median", "under 0.75")
    for visible, shares in kept.items():
        line(visible, len(shares), min(shares), np.median(shares), sum(np.less(shares, 0.75)))


def defects():
    def quality(case, draw):
        image, truth, _ = case(draw)
        return psnr(ftv.denoise(image), truth)

    line("defect", "cost (dB)", "most, over five other scenes")
    for case in (cases.hot_and_dead_pixels, cases.cosmic_rays, cases.column_stripes):
        costs = [quality(cases.plain, Draw(k)) - quality(case, Draw(k)) for k in range(6)]
        line(case.__name__, costs[0], max(costs[1:]))


def measuring():
    def peaks(image):
        heights = image[tuple(cases.SPOTS.T)] - np.median(image)
        return np.array([heights[peak == cases.PEAKS].mean() for peak in np.unique(cases.PEAKS)])

    line("keep_flux", "", *np.unique(cases.PEAKS))
    spots = [cases.puncta(seed, width) for seed in (26, 27, 28) for width in (1.1, 1.3, 1.5)]
    errors = {}
    for keep in (False, True):
        results = [(ftv.denoise(image, keep_flux=keep), image, truth) for image, truth in spots]
        errors[keep] = np.array([psnr(result, truth) for result, _, truth in results])
        for name, kept in (
            ("sum", [cases.spots_kept(result, image) for result, image, _ in results]),
            ("peak", [peaks(result) / peaks(truth) for result, _, truth in results]),
        ):
            line(
                keep,
                name,
                *(f"{low:.2f} to {high:.2f}" for low, high in np.quantile(kept, [0, 1], 0).T),
            )
    line("keep_flux costs (dB)", *np.quantile(errors[False] - errors[True], [0, 1]))
    movie, truth = cases.calcium_movie()
    line("calcium: a frame early, and the rise", *cases.transient_kept(ftv.denoise(movie), truth))


def real(folder):
    line("frame", "gain", "lead", "note")
    for path in sorted(Path(folder, "noisy").iterdir()):
        image = imread(path)
        line(
            path.stem,
            *score(image, cases.fitted(imread(Path(folder, "truth", path.name)), image), {}),
        )
    line("frame", "axes", "specks in 10,000", "replaced", "noise")
    for path in sorted(Path(folder, "raw").iterdir()):
        result = ftv.solve(imread(path))
        if isinstance(result.noise, tuple):  # specks are counted in one channel
            continue
        line(
            path.stem,
            result.settings.axes,
            cases.specks(result.image, result.noise),
            result.replaced,
            result.noise,
        )


def seams(*paths):
    line("frame", "strength 1", "strength 4")
    for path in paths:
        line(Path(path).stem, *(cases.seam(ftv.denoise(imread(path), strength=s)) for s in (1, 4)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(__doc__, scenes, patterns, defects, measuring, real, seams, cases=each_case, harm=each_harm)
