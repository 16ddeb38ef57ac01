"""The buttons that add maps of the current result, for all its channels."""

from collections.abc import Callable
from functools import partial

from napari.layers import Image

from ...inputs.arrays import is_lazy
from ...support.work import in_turn
from ..compute.maps import ESTIMATE, SUPPORTED, Map, compute_map
from ..layers.ties import linked, reference_of
from ..results.maps import add_maps
from .layer_panel import LayerPanel
from .panel import group, row
from .task import allow

_BUTTONS = {
    SUPPORTED: (
        "Supported",
        "Outline the features that the raw data alone prove. A spot without an outline may be "
        "real, but this image does not prove it.",
    ),
    "error": (
        "Error",
        "Add a map of the error that is expected at each pixel. With a Reference, under Options, "
        "the map is the result minus the reference: red is too bright, and blue too dark.",
    ),
    "residual": (
        "Residual",
        "Add a map of what was removed, in standard deviations of the noise. The map should "
        "look like even grain. If you can see the specimen in it, lower Strength.",
    ),
    "repairs": (
        "Repairs",
        "Add a map of what was removed besides noise, such as hot pixels and stripes. Red pixels "
        "were too bright, and blue pixels too dark. If you can see the specimen in the map, set "
        "Defects under Advanced to keep.",
    ),
    "SSIM": (
        "SSIM map",
        "Add a map of the local similarity to the reference, where 1 means identical.",
    ),
}
#: What the status says once a map is added.
_HOW_TO_READ = {
    SUPPORTED: "The raw data prove what is outlined: yellow is brighter than its surroundings, "
    "and blue is darker. A spot without an outline is not proven.",
    ESTIMATE: "This map is an estimate of each pixel's error, in the image's units. It cannot "
    "show a faint feature that was erased.",
}
#: What it says if there is no map.
_NOTHING = {
    SUPPORTED: "The raw data alone prove no feature in {}, so there is nothing to outline.",
    "repairs": "Nothing was repaired in {}, so there is no map to show.",
}


class MapBox:
    """Builds `widgets`. `results` gives those of all channels, first the one that is worked on."""

    def __init__(self, panel: LayerPanel, results: Callable[[], list[Image]]) -> None:
        self._panel, self._viewer, self._results = panel, panel.viewer, results
        self.buttons = {
            kind: panel.button(*words, partial(self._start, kind))
            for kind, words in _BUTTONS.items()
        }
        *always, similarity = self.buttons.values()
        side_by_side = row(*always)
        side_by_side.native.layout().setSpacing(2)  # or they would not fit in the narrowest dock
        self.widgets = group([side_by_side, similarity], labels=False)

    def refresh(self, result: Image) -> None:
        """Offer the maps that a result can have."""
        has_truth = reference_of(self._viewer, result) is not None
        no_source = "The noisy layer was removed." * (
            linked(self._viewer, result, "source") is None
        )
        self.buttons["SSIM"].native.setVisible(has_truth)
        for kind in (SUPPORTED, "residual", "repairs"):
            allow(self.buttons[kind], no_source)
        allow(self.buttons["error"], "" if has_truth else no_source)

    def _start(self, kind: str) -> None:
        results, works = self._results(), []
        for result in results:
            has_truth = reference_of(self._viewer, result) is not None
            if kind == "SSIM" and not has_truth:
                continue
            own = ESTIMATE if kind == "error" and not has_truth else kind
            works.append(compute_map(self._viewer, result, own))
        self._panel.bar.task.start(in_turn(works), partial(self._add, kind, results))

    def _add(self, kind: str, results: list[Image], made: list[Map | None]) -> None:
        maps = [one for one in made if one is not None and one.result in self._viewer.layers]
        if not maps:
            names = results[0].name if len(results) == 1 else "these channels"
            self._panel.say(_NOTHING.get(kind, "").format(names), about=results)
            return
        layers, first = add_maps(self._viewer, maps), maps[0]
        words = [_HOW_TO_READ.get(first.kind, "")]
        if kind == "repairs" and is_lazy(first.data) and not first.result.metadata["repairs"]:
            words.append("The part that was examined needed no repairs, so this map may be blank.")
        if len(layers) > 1 and kind != SUPPORTED:
            words.append("To see the map of another channel, click its eye in the layer list.")
        self._panel.say(" ".join(filter(None, words)), about=layers[:1])
