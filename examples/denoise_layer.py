"""Do what the Denoise button does. With napari.Viewer() in place of the model, you can watch."""

from napari.components import ViewerModel
from skimage import data

import napari_fractional_tv as ftv

viewer = ViewerModel()
clean = viewer.add_image(data.cell(), name="cell")
noisy = viewer.add_image(ftv.add_noise(clean.data, sigma=15, seed=0), name="noisy")

layer = ftv.denoise_layer(viewer, noisy, reference=clean, strength=1.2)
metrics = layer.metadata["metrics"]
print(f"PSNR {metrics['psnr_before']:.1f} dB -> {metrics['psnr']:.1f} dB")
