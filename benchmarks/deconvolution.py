"""Richardson-Lucy on the raw image, and on the denoised one: python benchmarks/deconvolution.py"""

import warnings
from itertools import product

import cases
import numpy as np
from common import line
from numpy.random import default_rng
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import richardson_lucy

import napari_fractional_tv as ftv

SIDE, MARGIN, BLUR = 192, 16, 1.5  # pixels
ITERATIONS = (1, 2, 3, 5, 8, 12, 20, 32, 50)


def scenes():
    """Sharp specimens from 0 to 1."""
    yield "cells", cases.cells(SIDE, 5)
    yield "tissue", (1 - data.immunohistochemistry()[250 : 250 + SIDE, :SIDE, 2] / 255) ** 3
    beads = gaussian_filter(1.0 * (default_rng(0).random((SIDE, SIDE)) < 0.004), 0.8)
    yield "beads", beads / beads.max()


def at_its_best(image, truth):
    """Return the best PSNR, and the number of iterations that gives it."""
    point = np.zeros((13, 13))
    point[6, 6] = 1
    psf, inside = gaussian_filter(point, BLUR), (slice(MARGIN, -MARGIN),) * 2
    padded = np.pad(np.maximum(image, 0), MARGIN, "symmetric")
    results = ((richardson_lucy(padded, psf, n, clip=False)[inside], n) for n in ITERATIONS)
    return max((cases.psnr(result, truth), n) for result, n in results)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    line("scene", "peak photons", "raw (dB)", "iterations", "denoised (dB)", "iterations", "gain")
    for (name, scene), peak in product(scenes(), (10, 50, 500)):
        truth = peak * (scene + 0.03)
        recorded = 1.0 * default_rng(1).poisson(gaussian_filter(truth, BLUR))
        raw, denoised = (at_its_best(image, truth) for image in (recorded, ftv.denoise(recorded)))
        line(name, peak, *raw, *denoised, denoised[0] - raw[0])
