"""Denoise an array, then treat another one in exactly the same way."""

from skimage import data

import napari_fractional_tv as ftv

clean = data.cell()
noisy = ftv.add_noise(clean, sigma=4, gain=6, seed=0)

result = ftv.solve(noisy)
print(result.noise)
print(f"PSNR {ftv.psnr(noisy, clean):.1f} dB -> {ftv.psnr(result.image, clean):.1f} dB")

another = ftv.add_noise(clean[::-1], sigma=4, gain=6, seed=1)
comparable = ftv.denoise(another, **result.settings)
