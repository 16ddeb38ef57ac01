"""Peak memory, each job in a fresh process: python benchmarks/memory.py [FRAMES...]"""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
from common import line, noisy_image

import napari_fractional_tv as ftv
from napari_fractional_tv.formats.dispatch import write
from napari_fractional_tv.formats.series import Series
from napari_fractional_tv.support.work import finish


def peak():
    """Return this process's peak resident memory in MB, the interpreter included."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def in_memory(block, repeats):
    image = np.tile(noisy_image(*block), repeats)
    result = ftv.denoise(image)
    return image.shape, (image.nbytes + result.nbytes) / 1e6, peak()


def make_movie(path, frames):
    frame = (noisy_image(1024, 1024) * 1000 + 1000).astype(np.uint16)
    movie = da.broadcast_to(frame, (frames, *frame.shape), chunks=(1, -1, -1))
    finish(write(path, [Series(data=movie, axes="TYX")]))


def with_dask(path):
    ftv.denoise(da.from_zarr(path / "0"), axes="TYX").to_zarr(path.with_name("dask.zarr"))
    return peak()


def with_command(path):
    (outcome,) = ftv.denoise_files(path, path.with_name("command.zarr"))
    assert outcome.status == "done", outcome.message
    return peak()


def make_stack(path, planes, compression):
    plane = (noisy_image(512, 512) * 1000 + 1000).astype(np.uint16)
    options = {"compression": compression, "metadata": {"axes": "ZYX"}}
    shape = (planes, *plane.shape)
    tifffile.imwrite(path, repeat(plane, planes), shape=shape, dtype=plane.dtype, **options)


def with_z_coupled(path):
    """Memory does not depend on the number of iterations, so two will do."""
    settings = {"weight": 5, "z_coupling": 1, "max_iter": 2}
    (outcome,) = ftv.denoise_files(path, path.with_name("out.tif"), overwrite=True, **settings)
    assert outcome.status == "done", outcome.message
    return peak()


def fresh(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    line("in memory", "input + output (MB)", "peak (MB)", "beyond (MB)")
    for job in (((512, 512), (16, 16)), ((32, 128, 128), (4, 4, 4))):
        shape, arrays, top = fresh(in_memory, *job)
        line(shape, round(arrays), round(top), round(top - arrays))
    line("frames of 1024^2", "peak with to_zarr (MB)", "peak with denoise_files (MB)")
    # From 130 frames on, the file is large enough to be streamed.
    for frames in map(int, sys.argv[1:] or (130, 1300)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "movie.zarr"
            fresh(make_movie, path, frames)
            line(frames, round(fresh(with_dask, path)), round(fresh(with_command, path)))
    line("planes of 512^2, Z coupled", "peak with a plain TIFF (MB)", "with a compressed one (MB)")
    for planes in (600, 1200):
        with tempfile.TemporaryDirectory() as folder:
            path, peaks = Path(folder) / "stack.tif", []
            for compression in (None, "zlib"):
                fresh(make_stack, path, planes, compression)
                peaks.append(round(fresh(with_z_coupled, path)))
            line(planes, *peaks)
