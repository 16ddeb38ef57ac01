"""Pairs a saved result with its source, so that the two behave as they do after a click."""

import re
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image
from psygnal import Signal

from ...formats.dispatch import read
from ...formats.series import FileError, Series, one_line
from ...support.regions import shape_of
from ...support.work import Work, finish, in_turn
from ..compute.matching import Match, find_source
from ..layers.access import PLACE, levels_of, placement
from ..layers.origin import opened_as, origin_of, path_of
from ..layers.saved import region_in, saved_as, unpaired
from ..layers.ties import id_of, images, linked, remember, role_of, source_of, sources, tie
from ..opening import MOST_SHOWN, read_layers
from ..session import one_per_viewer
from .lazy_view import lazy_view_of
from .stacking import adopt, on_show, rearranging, reveal, uncover

#: What napari adds to a name that is taken.
_NUMBER = re.compile(r" \[\d+\]$")


class Pairing:
    """Checks saved results against the open layers: in the background, if there is a window."""

    #: Says that `busy` has changed.
    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        #: The ids of each result and layer that have been checked, or are being checked.
        self._tried: set[tuple[str, str]] = set()
        self._waiting: list[Callable[[], object]] = []
        self.task: Any = None
        if hasattr(viewer, "window"):
            from ..compute.background import Task

            self.task = Task(title="Looking for the source of a saved result")
            self.task.on_cancel = self._give_up

    @property
    def busy(self) -> bool:
        """Whether a check is under way."""
        return self.task is not None and self.task.running

    def look(self) -> None:
        """Check what has not been checked yet."""
        if self.busy:
            return
        works = self._checks()
        if works and self.task is not None:
            self.task.start(in_turn(works), self._pair, self._give_up)
            self.changed.emit()
        elif works:
            self._pair(finish(in_turn(works)))
        else:
            while self._waiting:
                self._waiting.pop(0)()

    def then(self, action: Callable[[], object]) -> None:
        """Do something as soon as all that is open has been checked."""
        self._waiting.append(action)
        self.look()

    def forget(self, results: Sequence[Image]) -> None:
        """Let some results be checked again, as their last check may have been cancelled."""
        ids = set(map(id_of, results))
        self._tried = {pair for pair in self._tried if pair[0] not in ids}

    def _checks(self) -> list[Work[Match | None]]:
        viewer, works = self._viewer(), []
        for result, saved in unpaired(viewer).items():
            new = [
                layer
                for layer in sources(viewer)
                if (id_of(result), id_of(layer)) not in self._tried
                and path_of(layer) != path_of(result)
                and region_in(layer, result, saved)
            ]
            self._tried.update((id_of(result), id_of(layer)) for layer in new)
            if new:
                works.append(find_source(result, saved, new))
        return works

    def _pair(self, found: Sequence[Match | None]) -> None:
        viewer: Any = self._viewer()
        still_open = [
            match
            for match in found
            if match and match.result in viewer.layers and match.source in viewer.layers
        ]
        _pair_layers(viewer, still_open)
        self.look()
        self.changed.emit()

    def _give_up(self, error: Exception | None = None) -> None:
        from ..compute.background import notify

        self.task.cancel()
        self._waiting.clear()
        self.changed.emit()
        if error is not None:
            notify(error)


pairing_of = one_per_viewer(Pairing)


def _pair_layers(viewer: Any, matches: Sequence[Match]) -> None:
    selection = viewer.layers.selection
    in_focus = [m.source for m in matches if m.source in selection or m.result in selection]
    with rearranging(viewer):
        for match in matches:
            _make_result(viewer, match)
        if in_focus:
            files = {path_of(source) for source in in_focus}
            channels = [match.source for match in matches if path_of(match.source) in files]
            reveal(viewer, channels)
            uncover(viewer, channels)


def _make_result(viewer: Any, match: Match) -> None:
    """Give the opened layer all that a result has after a click."""
    result, source, saved = match.result, match.source, match.saved
    if source_of(viewer, source) is result:  # each would be the source of the other
        return
    shown, path = result.visible or source.visible, path_of(source)
    stored = {name: getattr(saved, name) for name in ("settings", "noise", "notes", "repairs")}
    unknown = dict.fromkeys(("iterations", "converged", "replaced"))
    found = {"plan": match.plan, "metrics": match.metrics, "source_path": path and str(path)}
    result.metadata.update(stored | unknown | result.metadata | found)
    remember(result, saved=True, region=match.region, asked=saved.settings)
    tie(result, "result", source=source)
    if match.region and result.ndim != source.ndim:  # such as one frame of a movie
        pixels = levels_of(result)[0].reshape(shape_of(match.region))
        result.data = [pixels] if result.multiscale else pixels
    place = placement(source, match.region)
    for name in (*PLACE, "axis_labels"):
        setattr(result, name, place[name])
    result.blending = source.blending
    _tell_apart(result, source)
    adopt(viewer, result)
    if shown:
        lazy_view_of(viewer).show(result, alone=True)


def _tell_apart(result: Image, source: Image) -> None:
    """A batch names a result as its input, and napari then only numbers the second one."""
    name = _NUMBER.sub("", source.name)
    if _NUMBER.sub("", result.name) == name:
        result.name = f"{name} denoised (saved)"
        source.name = name


def open_pair(viewer: Any, raw_path: Path, result_path: Path) -> None:
    """Open a raw file and its saved result, unless they are open, and show them as a pair.

    With a window, the pairing ends in the background. An error then becomes a notification.
    """
    result_path = Path(result_path)
    _check_exists(Path(raw_path))
    with rearranging(viewer):
        results = _layers_of(viewer, result_path) or _add(viewer, result_path, None, None)
        open_source(viewer, results, Path(raw_path))


def open_source(viewer: Any, results: Sequence[Image], raw_path: Path) -> None:
    """Open the file that some saved results were made from, and show them as a pair."""
    _check_exists(raw_path)
    saved, origin = saved_as(results[0]), origin_of(results[0])
    if saved is None:
        raise FileError(
            f"{results[0].name} holds no record of a denoising. Choose a file that this plugin "
            "wrote."
        )
    own_scene = (opened_as(results[0]) or {}).get("scene", 0)
    scene = own_scene if saved.source.scene is None else saved.source.scene
    with rearranging(viewer):
        already_open = [
            layer
            for layer in _layers_of(viewer, raw_path)
            if region_in(layer, results[0], saved)
            and (opened_as(layer) or {}).get("scene", scene) == scene
        ]
        if not already_open:
            _add(viewer, raw_path, scene, origin.series if origin else None)
        viewer.layers.selection.active = results[-1]
    pairing = pairing_of(viewer)
    pairing.forget(results)
    report = _directly if pairing.task is None else _as_notification
    pairing.then(lambda: report(lambda: _show_pair(viewer, results, raw_path)))


def _show_pair(viewer: Any, results: Sequence[Image], raw_path: Path) -> None:
    results = [result for result in results if result in viewer.layers]
    paired = {x: source for x in results if (source := linked(viewer, x, "source")) is not None}
    with rearranging(viewer):
        reveal(viewer, list(paired.values()))
        shown = [result for result in paired if on_show(viewer, result) is not None]
        for result in shown or list(paired)[-MOST_SHOWN:]:
            lazy_view_of(viewer).show(result, alone=True)
        uncover(viewer, list(paired.values()))
    if left := [result for result in results if result not in paired]:
        raise FileError(
            f"{left[0].name} was not made from {raw_path.name}: with the stored settings, that "
            "file gives other pixels. Choose the file that was denoised."
        )


def _directly(action: Callable[[], object]) -> None:
    action()


def _as_notification(action: Callable[[], object]) -> None:
    from ..compute.background import notify

    try:
        action()
    except FileError as error:
        notify(error)


def _check_exists(path: Path) -> None:
    if not path.exists():
        raise FileError(f"Cannot open {path.name}: it is no longer in {path.parent}.")


def _layers_of(viewer: Any, path: Path) -> list[Image]:
    """Return the open layers of a file."""
    opened = [x for x in images(viewer) if role_of(x) is None or saved_as(x)]
    return [x for x in opened if (own := path_of(x)) and own.resolve() == path.resolve()]


def _add(viewer: Any, path: Path, scene: int | None, like: Series | None) -> list[Image]:
    """Open a scene. If the file does not name its axes, it gets those of `like`."""
    try:
        scenes = read(path, lazy=True)
    except FileError as error:
        raise FileError(f"Cannot open {path.name}: {one_line(error)}") from error
    if like is not None:
        scenes = [
            one.relabelled(like.axes) if one.guessed and one.data.shape == like.data.shape else one
            for one in scenes
        ]
    layers = read_layers(path, scene or 0, scenes)
    return [viewer.add_image(data, **options) for data, options, _ in layers]
