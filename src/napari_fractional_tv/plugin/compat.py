"""All that differs between versions of napari from 0.6.6 on, and all use of its private names."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.components.overlays import TextOverlay
from napari.layers import Image
from vispy.gloo import get_current_canvas


def unwrap(thing: Any) -> Any:
    """Drop the proxy that napari hands to plugins, which breaks comparisons by identity."""
    return getattr(thing, "__wrapped__", thing)


def _has_canvas(viewer: Any) -> bool:
    """Tell whether the viewer has `canvas` and `scene`, which 0.9 moved its parts into."""
    return hasattr(viewer, "canvas")


def camera_of(viewer: Any) -> Any:
    """Return the viewer's camera."""
    return viewer.scene.camera if _has_canvas(viewer) else viewer.camera


def grid_of(viewer: Any) -> Any:
    """Return the settings of the viewer's grid mode."""
    return viewer.canvas.grid if _has_canvas(viewer) else viewer.grid


def overlays_of(viewer: Any) -> Any:
    """Return the overlays on the canvas, by name."""
    return viewer.canvas.overlays if _has_canvas(viewer) else viewer._overlays


def add_text_overlay(viewer: Any, name: str) -> TextOverlay:
    """Add an empty text to the canvas's top left corner."""
    overlay = TextOverlay(position="top_left", font_size=8)
    if not hasattr(overlay, "box"):  # 0.6.6 draws it straight on the image, small and grey
        overlay.color, overlay.font_size = "darkorange", 11
    overlays_of(viewer)[name] = overlay
    return overlay


def show_colour_bar(layer: Image) -> None:
    """Draw a layer's colour bar, away from the metrics."""
    if hasattr(layer.colorbar, "box"):  # 0.6.6 misjudges its height, and fits it only at the top
        layer.colorbar.position = "bottom_right"
    layer.colorbar.visible = True


def canvas_size(viewer: Any) -> tuple[int, int]:
    """Return the canvas's height and width, in pixels of the screen."""
    return viewer.canvas.size if _has_canvas(viewer) else viewer._canvas_size


def canvas_resized(viewer: Any) -> Any:
    """Return the event of a change in that size. The viewer must have a window."""
    if _has_canvas(viewer):
        return viewer.canvas.events.size
    return viewer.window._qt_viewer.canvas.events.resize


def world_units(viewer: Any) -> tuple[Any, ...]:
    """Return the units of the sliders and the camera, or none if layers are not converted."""
    return getattr(viewer.dims, "units", None) or ()


def is_locked(layer: Image) -> bool:
    """Tell whether the user has locked the layer, where napari has locks."""
    return bool(getattr(layer, "locked", False))


def level_in_3d(layer: Image) -> int:
    """Return the level of a multiscale layer that 3-D shows: the coarsest, unless one is chosen."""
    level = getattr(layer, "locked_data_level", None)
    return -1 if level is None else level


def files_stacked_in(layer: Any) -> list[Path]:
    """Return the files that napari's reader stacked in a layer. Its source names only the first."""
    graphs = getattr(getattr(layer.data, "dask", None), "layers", {})
    tasks = [graph[key] for key, graph in graphs.items() if _is_reading(key) and key in graph]
    names = [task[1] if isinstance(task, tuple) else task.args[0] for task in tasks]
    return [Path(name) for name in names if isinstance(name, str)]


def _is_reading(key: object) -> bool:
    return isinstance(key, str) and key.startswith("imread-")


def fields_of(model: Any) -> dict[str, Any]:
    """Return the fields of one of napari's models, which were pydantic 1's before 0.7."""
    return model.model_dump() if hasattr(model, "model_dump") else model.dict()


def make_canvas_current(_event: object) -> None:
    """Keep the deletion of a layer from crashing napari 0.9.2.

    It then flushes its pending OpenGL commands into whichever context is current, often Qt's
    own. The metric overlay and the preview leave such commands, and the next draw would crash.
    """
    with suppress(RuntimeError):  # the window has been closed
        if (canvas := get_current_canvas()) is not None:
            canvas.set_current()


def still_activity_icon() -> None:
    """Stop the animation beside napari's activity button, until napari next starts it.

    Each of its frames repaints the whole window. Where OpenGL is emulated, as on a remote desktop,
    that took five times as much processor time as was left for the work.
    """
    from qtpy.QtWidgets import QApplication

    for window in QApplication.topLevelWidgets():
        with suppress(AttributeError):  # it is no viewer, or napari has changed
            window._activity_dialog._toggleButton._inProgressIndicator.movie().stop()
