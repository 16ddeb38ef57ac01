"""
Before deconvolution
====================

Richardson-Lucy deconvolution sharpens the noise together with the specimen, so it must be stopped
early. On a denoised image it can run longer, and ends nearer to the truth. It is scikit-image's.
Subtract the camera's offset first, and give it no negative values.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import richardson_lucy

import napari_fractional_tv as ftv

BLUR, MARGIN = 1.5, 16  # pixels
specimen = 1 + 40 * (1 - data.immunohistochemistry()[100:292, 100:292, 2] / 255) ** 3  # photons
recorded = ftv.add_noise(gaussian_filter(specimen, BLUR), gain=1, seed=0)

point = np.zeros((13, 13))
point[6, 6] = 1
psf = gaussian_filter(point, BLUR)


def deconvolved(image, iterations):
    """scikit-image takes the outside for dark, so the image is mirrored first."""
    padded = np.pad(np.maximum(image, 0), MARGIN, "symmetric")
    return richardson_lucy(padded, psf, iterations, clip=False)[MARGIN:-MARGIN, MARGIN:-MARGIN]


def at_its_best(image):
    """Only a simulation has the truth by which to choose the number of iterations."""
    tried = (deconvolved(image, iterations) for iterations in (1, 2, 3, 5, 8, 12, 20))
    return max(tried, key=lambda result: ftv.psnr(result, specimen))


pictures = {
    "Recorded": recorded,
    "Deconvolved": at_its_best(recorded),
    "Denoised, then deconvolved": at_its_best(ftv.denoise(recorded)),
}
print(
    "PSNR", *(f"{title}: {ftv.psnr(image, specimen):.1f} dB." for title, image in pictures.items())
)

figure, axes = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
for ax, (title, image) in zip(axes, {**pictures, "Truth": specimen}.items(), strict=True):
    ax.imshow(image, cmap="gray", clim=(0, specimen.max()))
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
