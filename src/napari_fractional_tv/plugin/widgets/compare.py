"""The Compare widget."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Table
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QHeaderView
from scipy.linalg import block_diag

from ...inputs.settings import Settings
from ...studies.compare import Comparison, comparing_models, comparing_solvers
from ...studies.plots import profile_figure
from ...studies.sweeps import PARAMETERS, Sweep, sweeping
from ...support.regions import Array, Region, shape_of
from ..compute.plans import settings_for
from ..layers.access import full_data, placement, reference_data
from ..layers.geometry import for_study
from ..layers.view import BOX, SLICE, VIEW, WHOLE, middle, part_of, shown_axes, slice_in_view
from ..results.companions import add_study
from ..session import current_settings
from .dialogs import ask_for_csv
from .docks import open_dock
from .figure_box import FigureBox
from .layer_panel import LayerPanel
from .panel import fill_table, group, holding, row

_LARGEST = 1024
_CELLS = {
    "name": ("", "{}"),
    "snr": ("SNR", "{:.2f}"),
    "psnr": ("PSNR", "{:.2f}"),
    "ssim": ("SSIM", "{:.3f}"),
    "iterations": ("Iter.", "{}"),
    "seconds": ("Sec.", "{:.2f}"),
}


@dataclass(frozen=True)
class _Part:
    """The part of a layer that a study ran on."""

    layer: Image
    region: Region
    #: The Denoise widget's, at the time.
    settings: Settings

    def unsqueezed(self, image: Array) -> Array:
        return image.reshape(shape_of(self.region))


class CompareWidget(LayerPanel):
    """Solvers, models and settings side by side."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        sweeps = [(f"Sweep of {name}", name) for name in PARAMETERS]
        self.study = ComboBox(
            label="Compare",
            choices=[("The four models", "models"), ("The four solvers", "solvers"), *sweeps],
            tooltip="What to vary. All other settings come from the Denoise widget.",
        )
        self.scope = ComboBox(
            label="On",
            choices=(VIEW, SLICE, BOX, WHOLE),
            tooltip="For a quick answer, zoom in on a typical region. The four models are always "
            "compared on one slice.",
        )
        self.run = self.button(
            "Run", "Add the results as layers, with scores and plots.", self._run
        )
        self.table = Table(
            visible=False,
            tooltip="Higher SNR, PSNR and SSIM are better. These scores need a Reference.",
        )
        self.figure, self.profiles = FigureBox(self, 210), FigureBox(self, 300)
        self.actions = row(
            self.button(
                "Draw line",
                "Drag a line on the canvas to plot the results along it.",
                self._draw_line,
                False,
            ),
            self.button("Save CSV...", "Write the table for a spreadsheet.", self._save_csv, False),
        )
        self.send = self.button(
            "Send to Denoise",
            "Put the settings of the picture at the slider into the Denoise widget.",
            self._send,
            False,
        )
        self.actions.visible = self.send.visible = False
        self.comparison: Comparison | None = None
        self.sweep: Sweep | None = None
        self.line: Shapes | None = None
        self._sweep_layer: Image | None = None
        self._marked = 0
        self._part: _Part | None = None
        self.keep(study=self.study, scope=self.scope)
        self._findings = group(
            [self.table, self.actions, self.send, holding(self.profiles), holding(self.figure)],
            labels=False,
        )
        self.refreshed.connect(self._follow_source)
        self.lay_out(
            group([self.layer, self.reference, self.study, self.scope]),
            self.run,
            self.bar,
            self.status,
            self._findings,
        )
        for box in (self.figure, self.profiles):
            self.listen(box.redraw, self.viewer.events.theme)
        self.listen(self._follow_slider, self.viewer.dims.events.point)

    def _follow_source(self) -> None:
        """A study is shown only under the name of its own image, and goes when that is removed."""
        if self._part is not None and self._part.layer not in self.viewer.layers:
            self._reset(None, None, None)
        if self.sweep and self._sweep_layer is not None and not self.status.value:
            self._say_marked(self.sweep)
        self._findings.native.setVisible(self._is_of_source())

    def _is_of_source(self) -> bool:
        return self._part is not None and self._part.layer is self.source

    def _run(self) -> None:
        layer, study = self.chosen_layer(), self.study.value
        if layer.rgb:
            raise ValueError(
                "Compare takes one channel. Right-click the layer and choose Split RGB."
            )
        noisy, truth = full_data(layer), reference_data(layer, self.reference.value)
        asked = settings_for(self.viewer, layer, current_settings(self.viewer))
        scope = self.scope.value
        settings = for_study(layer, asked)
        region = index = part_of(self.viewer, layer, scope)
        if scope != WHOLE or study == "models":
            shown, plane = shown_axes(self.viewer, layer), slice_in_view(self.viewer, layer)
            region = tuple(part if k in shown else plane[k] for k, part in enumerate(region))
            region = middle(region, _LARGEST) if scope == VIEW else region
            index = tuple(part if k in shown else part.start for k, part in enumerate(region))
            settings = replace(settings, axes="YX", spacing=None)
        noisy, truth = noisy[index], None if truth is None else truth[index]
        part = _Part(layer, region, asked)
        if study in PARAMETERS:
            self.bar.task.start(
                sweeping(noisy, study, None, truth, settings), partial(self._show_sweep, part)
            )
        else:
            work = comparing_models if study == "models" else comparing_solvers
            self.bar.task.start(work(noisy, truth, settings), partial(self._show_runs, part))

    def _reset(
        self, part: _Part | None, comparison: Comparison | None, sweep: Sweep | None
    ) -> None:
        self._part, self.comparison, self.sweep = part, comparison, sweep
        self.table.visible = self.actions.visible = comparison is not None
        self.send.visible = sweep is not None
        self._sweep_layer = None
        self.profiles.plot(None)
        self.figure.plot(None)
        self._findings.native.setVisible(self._is_of_source())

    def _show_runs(self, part: _Part, comparison: Comparison) -> None:
        self._reset(part, comparison, None)
        for run, scores in zip(comparison.runs, comparison.table, strict=True):
            image, metadata = part.unsqueezed(run.image), {"metrics": scores}
            add_study(self.viewer, part.layer, image, run.name, part.region, metadata=metadata)
        cells = [
            [
                "" if line[key] is None else form.format(line[key])
                for key, (_, form) in _CELLS.items()
            ]
            for line in comparison.table
        ]
        fill_table(self.table, [title for title, _ in _CELLS.values()], cells)
        table = self.table.native
        table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        table.setWordWrap(False)
        table.setFixedHeight(table.verticalHeader().length() + 30)
        self.say(
            "To get scores, choose a Reference and click Run again."
            if comparison.reference is None
            else ""
        )
        self.figure.plot(comparison.plot_convergence)
        self._plot_profiles()

    def _draw_line(self) -> None:
        if self._part is None:
            return
        layer = self._part.layer
        if self.line is None or self.line not in self.viewer.layers or self.line.ndim != layer.ndim:
            width = max(1, max(shape_of(self._part.region)) / 200)
            options = {"name": "Profile line", "edge_color": "magenta", "edge_width": width}
            self.line = self.viewer.add_shapes(ndim=layer.ndim, **options, **placement(layer))
            self.listen(self._plot_profiles, self.line.events.data)
        self.viewer.layers.move(self.viewer.layers.index(self.line), len(self.viewer.layers))
        self.viewer.layers.selection.active = self.line
        self.line.mode = "add_line"

    def _plot_profiles(self) -> None:
        line, done, part = self.line, self.comparison, self._part
        if not (done and part) or line is None or not line.data or line.ndim != part.layer.ndim:
            self.profiles.plot(None)
            return
        points = np.array([part.layer.world_to_data(line.data_to_world(p)) for p in line.data[-1]])
        points -= [p.start for p in part.region]
        shown, shape = shown_axes(self.viewer, part.layer), part.unsqueezed(done.noisy).shape
        index = tuple(
            slice(None) if k in shown else int(np.clip(round(points[0, k]), 0, n - 1))
            for k, n in enumerate(shape)
        )

        def plane(image: Any) -> Any:
            return None if image is None else part.unsqueezed(image)[index]

        images = {run.name: plane(run.image) for run in done.runs}
        self.profiles.plot(
            partial(
                profile_figure, images, plane(done.noisy), plane(done.reference), points[:, shown]
            )
        )
        self.scroll_to(self.profiles)

    def _save_csv(self) -> None:
        path = ask_for_csv(self.native, "Save table")
        if path and self.comparison:
            self.comparison.save_csv(path)

    def _show_sweep(self, part: _Part, sweep: Sweep) -> None:
        self._reset(part, None, sweep)
        place = placement(part.layer, part.region)
        shear = np.eye(part.layer.ndim)
        shear[np.triu_indices_from(shear, 1)] = place["shear"]
        with_slider = {
            "scale": (1, *place["scale"]),
            "translate": (0, *place["translate"]),
            "rotate": block_diag(1, place["rotate"]),
            "shear": block_diag(1, shear),
            "affine": block_diag(1, place["affine"]),
            "units": ("pixel", *place["units"]),
            "axis_labels": (sweep.parameter, *place["axis_labels"]),
        }
        images = np.stack([part.unsqueezed(image) for image in sweep.images])
        metadata = {sweep.parameter: sweep.values, sweep.measure: sweep.scores}
        name = f"{sweep.parameter} sweep"
        layer = add_study(
            self.viewer, part.layer, images, name, part.region, metadata=metadata, **with_slider
        )
        self.viewer.dims.set_point(self.viewer.dims.ndim - layer.ndim, sweep.best)
        self._sweep_layer = layer
        self._mark(sweep, sweep.best)

    def _follow_slider(self) -> None:
        layer = self._sweep_layer
        if self.sweep and layer is not None and layer in self.viewer.layers:
            index = slice_in_view(self.viewer, layer)[0].start
            if index != self._marked:
                self._mark(self.sweep, index)

    def _mark(self, sweep: Sweep, index: int) -> None:
        self._marked = index
        self._say_marked(sweep)
        self.figure.plot(partial(sweep.plot, marked=index))

    def _say_marked(self, sweep: Sweep) -> None:
        layer = self._sweep_layer
        if self._is_of_source() and layer is not None and layer in self.viewer.layers:
            self.say(
                f"Showing {sweep.parameter} {sweep.values[self._marked]:g}; the best is "
                f"{sweep.values[sweep.best]:g}. The slider under the canvas shows the rest.",
                about=[layer],
            )

    def _send(self) -> None:
        if self.sweep and self._part:
            value: dict[str, Any] = {self.sweep.parameter: self.sweep.values[self._marked]}
            value |= {"choices": None} if self.sweep.parameter == "weight" else {}
            self.work_on(self._part.layer)
            open_dock(self.viewer, "Denoise")
            self.session.proposed.emit(replace(self._part.settings, **value))
