"""`fractional-tv demo`: a noisy sample in a window, or in a picture where there is no display."""

import os
import sys
from pathlib import Path

from skimage import data

from ..formats.atomic import atomically
from ..noise.model import add_noise
from ..pipeline.api import solve
from ..studies.plots import picture_figure
from ..studies.scores import scores
from ..support.regions import Array


def has_display() -> bool:
    """Tell whether a window can open."""
    return sys.platform in ("darwin", "win32") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))
    )


def _sample() -> tuple[Array, Array]:
    clean = data.cell()
    return clean, add_noise(clean, sigma=4, gain=6, seed=0)


def open_viewer() -> None:
    """Open napari on the sample, with Denoise docked."""
    try:  # without Qt, napari makes a viewer that has no window and says nothing
        from qtpy import QtCore, QtWidgets  # noqa: F401
    except ImportError as error:
        raise ValueError(
            f'napari has no Qt to draw with ({error}). Install it with: pip install "napari[pyqt6]"'
            ", or write a picture instead: fractional-tv demo -o demo.png"
        ) from error
    import napari

    from .results.companions import add_noisy
    from .widgets.docks import open_dock

    clean, noisy = _sample()
    viewer = napari.Viewer()
    add_noisy(viewer, viewer.add_image(clean, name="cell"), noisy)
    open_dock(viewer, "Denoise")
    QtCore.QTimer.singleShot(300, viewer.reset_view)  # once the dock has taken its room
    napari.run()


def write_picture(path: Path | None) -> str:
    """Denoise the sample, write it before and after, and return the metrics as text."""
    clean, noisy = _sample()
    result = solve(noisy)
    before, after = scores(noisy, clean), scores(result.image, clean)
    images = {
        f"Before: {before['psnr']:.1f} dB": noisy,
        f"After: {after['psnr']:.1f} dB": result.image,
    }
    target = path or Path("fractional-tv-demo.png")
    if path is not None and path.exists():
        raise ValueError(f"{path} already exists. Choose another name.")
    with atomically(target, overwrite=True) as partial:
        picture_figure(images, (0, 255)).savefig(partial, format="png", dpi=150)
    lines = [f"{name.upper():5} {before[name]:6.2f} -> {after[name]:6.2f}" for name in before]
    noise = str(result.noise).replace("\N{PLUS-MINUS SIGN}", "+/-")
    return "\n".join([noise, *lines, f"Wrote {target}"])
