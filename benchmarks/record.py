"""The default's score on each of some 350 images, against the record in record.json.

python benchmarks/record.py compare FOLDER [WORD...]   only the images whose name has a WORD
python benchmarks/record.py freeze FOLDER              write the record anew

FOLDER holds the real images: fmd, set12 and hard. Those that are absent are left out.
"""

import json
import sys
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import cases
import harm
import numpy as np
from cases import Draw
from common import line, run
from numpy.random import default_rng
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.io import imread

import napari_fractional_tv as ftv

RECORD = Path(__file__).with_suffix(".json")
#: No image may lose more than this, in dB, nor all of them on average more than that.
MOST_LOSS, MOST_MEAN_LOSS = 0.5, 0.05


def made_up():
    """Yield a name and a function that returns (noisy, truth, keywords)."""
    for name, case in cases.CASES.items():
        yield f"hard/{name}", partial(case, Draw())
        for draw in (Draw(1, 0.4), Draw(2, 3, 0.5), Draw(3, 1, 2)):
            yield f"redrawn/{name} {draw.seed}", partial(case, draw)
    for name, case in harm.CASES.items():
        for seed in range(3):
            yield f"harm/{name} {seed}", lambda case=case, seed=seed: case(default_rng(seed))
    rng = default_rng(11)
    for k in range(138):
        light, fault = np.exp(rng.uniform((-1.5, -1), (3.5, 1)))
        name, scene = list(cases.CASES)[k % len(cases.CASES)], str(rng.choice(list(cases.SCENES)))
        draw = Draw(int(rng.integers(1, 99)), light, fault, scene)
        yield f"scenes/{name} {scene} {k}", partial(cases.CASES[name], draw)
    for name in ("camera", "brick", "gravel", "moon", "cell"):
        for width, sigma in ((0, 10), (0.5, 12), ((0, 0.8), 15), (0.7, 20), (1, 10), (1, 25)):
            yield f"blurred/{name} {width} {sigma}", partial(blurred, name, width, sigma)


def blurred(name, width, sigma):
    """Blurred noise on a picture that has no empty place."""
    truth = getattr(data, name)()[64:320, 128:384].astype(float)
    grain = gaussian_filter(default_rng(0).normal(size=truth.shape), width)
    return truth + sigma * grain / grain.std(), truth, {}


def real(folder):
    def pair(path, truth, fit):
        image, truth = imread(path), 1.0 * imread(truth)
        return image, cases.fitted(truth, image) if fit else truth, {}

    def photograph(path, seed):
        return ftv.add_noise(truth := 1.0 * imread(path), 25, seed=seed), truth, {}

    for path in sorted(folder.glob("fmd/noisy/*.png")):
        truth = folder / "fmd" / "truth" / f"{path.stem[:-2]}.png"
        yield f"fmd/{path.stem}", partial(pair, path, truth, False)
    for seed, path in enumerate(sorted(folder.glob("set12/*.png"))):
        yield f"set12/{path.stem}", partial(photograph, path, seed)
    for path in sorted(folder.glob("hard/noisy/*.tif")):
        yield f"real/{path.stem}", partial(pair, path, folder / "hard" / "truth" / path.name, True)


def images(folder):
    return dict([*made_up(), *real(Path(folder))])


def score(image, truth, keywords):
    result = ftv.solve(image, **keywords)
    return {"psnr": round(cases.psnr(result.image, truth), 3), "noted": bool(result.notes)}


def freeze(folder):
    rows = []
    for name, make in images(folder).items():
        image, truth, keywords = make()
        gaussian = round(cases.best_gaussian(image, truth, keywords.get("axes", "")), 3)
        entry = score(image, truth, keywords) | {"gaussian": gaussian}
        rows.append(f"{json.dumps(name)}: {json.dumps(entry)}")
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def compare(folder, *words):
    record, groups = json.loads(RECORD.read_text()), defaultdict(list)
    line("image", "recorded", "change", "lead over the Gaussian", "note")
    for name, make in images(folder).items():
        if name not in record or (words and not any(word in name for word in words)):
            continue
        then, now = record[name], score(*make())
        change, new_note = now["psnr"] - then["psnr"], now["noted"] > then["noted"]
        if words or change < -MOST_LOSS or new_note:
            note = "new" if new_note else "as before" * now["noted"]
            line(name, then["psnr"], change, now["psnr"] - then["gaussian"], note)
        groups[name.partition("/")[0]].append((change, new_note))
    line("\ngroup", "images", "mean change", "median", "worst", "new notes")
    for group, rows in [*groups.items(), ("all", np.concatenate(list(groups.values())))]:
        changes, notes = np.transpose(rows)
        line(group, len(rows), changes.mean(), np.median(changes), changes.min(), int(notes.sum()))
    sys.exit(bool(changes.mean() < -MOST_MEAN_LOSS or changes.min() < -MOST_LOSS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(__doc__, compare, freeze)
