"""
A stack in an HDF5 file
=======================

The command does not read HDF5, but ``denoise`` takes any array. Here the stack is read, denoised
and written piece by piece, so it need not fit in memory. This needs ``pip install h5py``.
"""

import tempfile
from pathlib import Path

import dask.array as da
import h5py
import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import napari_fractional_tv as ftv

# A 16-bit stack of a cell that fades with depth. Its voxel size is an attribute.
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
light = np.multiply.outer(np.linspace(1, 0.6, 6), data.cell()[320:416, 380:476])
recorded = (ftv.add_noise(light, sigma=4, gain=4, seed=0) + 100).round().astype(np.uint16)
with h5py.File(folder / "raw.h5", "w") as raw:
    raw.create_dataset("stack", data=recorded, chunks=(1, 96, 96))
    raw["stack"].attrs["element_size_um"] = (0.5, 0.2, 0.2)

# %%
# HDF5 has no standard for axes and calibration, so give them yourself. The result is lazy: store
# it before the input is closed.

with h5py.File(folder / "raw.h5", "r") as raw, h5py.File(folder / "denoised.h5", "w-") as out:
    stack = raw["stack"]
    spacing = tuple(stack.attrs["element_size_um"])
    result = ftv.denoise(da.from_array(stack), axes="ZYX", spacing=spacing, dtype="same")
    target = out.create_dataset("stack", result.shape, result.dtype)
    target.attrs.update(stack.attrs)
    da.store(result, target)

with h5py.File(folder / "denoised.h5", "r") as out:
    denoised = out["stack"][...]
scratch.cleanup()
print(f"PSNR {ftv.psnr(recorded, light + 100):.1f} dB -> {ftv.psnr(denoised, light + 100):.1f} dB")

figure, axes = plt.subplots(1, 2, figsize=(8, 4.3), layout="constrained")
for ax, image, title in zip(axes, (recorded, denoised), ("Recorded", "Denoised"), strict=True):
    ax.imshow(image[3], cmap="gray", clim=(100, 300))
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
