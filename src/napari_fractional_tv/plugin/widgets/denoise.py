"""The Denoise widget."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image

from ...inputs.settings import Settings
from ...support.work import in_turn
from ..compute.plans import has_frames, settings_for
from ..compute.runs import Run, run_layer
from ..layers.channels import channels_of
from ..layers.geometry import share_axes
from ..layers.origin import opened_as
from ..layers.ties import reference_of, selected_sources
from ..layers.view import PARTS, WHOLE, part_of
from ..overlay.text import overlay_of
from ..results.current import update_result
from ..results.stacking import on_show, rearranging, reveal, uncover
from ..session import current_settings
from .axes_box import AxesBox
from .forecast import Forecast
from .layer_panel import LayerPanel
from .live_preview import LivePreview
from .panel import group, note, row, section, unfold, write
from .profile_box import ProfileBox
from .region_box import RegionBox
from .result_box import KEY, ResultBox
from .scene_box import SceneBox
from .settings_files import SettingsFiles
from .settings_form import SettingsForm
from .source_box import SourceBox
from .task import allow
from .tool import one_at_a_time
from .trace_box import TraceBox

_HELP = f"""\
1. Select an image. If its axes are a guess, click Depth, Time or Channels.
2. Click Denoise. The noise is measured for you, and the image itself is never changed.
3. Press {KEY} to flip between before and after.
4. If the result is too smooth or too grainy, move Strength and click Denoise again. \
Tick Preview to see each change at once.
5. Click Residual to see what was removed. If you can see the specimen there, lower Strength. \
Click Repairs to see the hot pixels and stripes that were removed.
6. Is a spot real? Click Supported to outline what the raw data alone prove. To measure spots or \
cells, mark them in a Points, Shapes or Labels layer and tick Regions.
7. Click Save result.
For a movie, tick Use neighbouring frames. Then tick Trace to check that events keep their timing.
One click denoises every channel of a file, and Save all channels writes them as one file. \
To denoise other layers with one click, select them and tick All selected layers. \
Rest the pointer on any control to read what it does."""
_ALREADY_DENOISED = (
    "This image is already denoised. Click Open its source to work on the raw image. "
    "To denoise the result a second time, duplicate its layer."
)


class DenoiseWidget(LayerPanel):
    """Denoises a layer with one click."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.form = form = SettingsForm()
        self.scenes = SceneBox(self)
        self.saved = SourceBox(self)
        self.axes = axes = AxesBox(self)
        self.preview = LivePreview(self, self._settings)
        self.forecast = Forecast(self, self._settings)
        self.part = ComboBox(
            label="On",
            choices=PARTS,
            tooltip="Which part of the layer to denoise. A part gets the same pixels as in a "
            "run on the whole layer. The box goes round the selected shapes of a Shapes layer, "
            "through all planes.",
        )
        self.all_selected = CheckBox(
            text="All selected layers",
            tooltip="Denoise every image selected in the layer list, such as the parts of a "
            "split stack. If you select a result, its source is denoised.",
        )
        self.all_channels = CheckBox(
            text="All channels",
            value=True,
            tooltip="Denoise every channel that was opened from the same file. Each channel is "
            "measured and denoised separately.",
        )
        self.output = ComboBox(
            label="Result type",
            choices=[("Like the image", "auto"), ("In memory", "memory"), ("Lazy", "lazy")],
            tooltip="A lazy result opens at once and is computed as you look at it, so it can be "
            "larger than memory. A result in memory is quicker to browse.",
        )
        self.run = self.button(
            "Denoise", "Put a denoised copy above the image, which is not changed.", self._denoise
        )
        self.run.min_height = 30
        self.trace = TraceBox(self)
        self.profile = ProfileBox(self)
        self.regions = RegionBox(self, lambda: self.results.of_all_channels())
        tools = one_at_a_time(self.regions, self.profile, self.trace)
        self.results: ResultBox = ResultBox(self, self._chosen_sources, tools)
        self.keep_earlier = self.results.keep_earlier
        self.files = SettingsFiles(self, self.results.pictured)
        self.help = note()
        write(self.help, "")
        self._axes_row = group([axes.letters])
        self._options = section(
            "Options",
            "Choose a preset, a part of the image, or a reference to score against.",
            group([form.preset, self.part, self.reference]),
        )
        advanced = form.advanced(axes.spacing, self.output)
        self.need_an_image += [self.preview.box, self.part, axes.spacing]
        self.keep(
            all_channels=self.all_channels,
            all_selected=self.all_selected,
            keep_earlier=self.keep_earlier,
            output=self.output,
            metrics=self.results.metrics,
        )
        form.load(self.session.settings)
        form.changed.connect(self._on_settings)
        form.changed.connect(self.forecast.request)
        axes.changed.connect(self.preview.request)
        self.session.proposed.connect(self._adopt)
        for box in (self.all_selected, self.all_channels):
            box.changed.connect(self.refresh)
        self.part.changed.connect(self._show_options)
        self.refreshed.connect(self._offer_what_applies)
        self.dock.opened.connect(self._on_settings)
        self.dock.closed.connect(self._on_settings)
        self.lay_out(
            group([self.layer]),
            self.scenes.widgets,
            self.saved.widgets,
            self._axes_row,
            axes.meanings,
            form.frames,
            axes.locate,
            group([form.strength]),
            form.summary,
            form.exact,
            self.preview.widgets,
            self.all_channels,
            self.all_selected,
            self.run,
            self.bar,
            self.status,
            self.forecast.label,
            self.results.widgets,
            self._options,
            section(
                "Advanced", "The model's own settings. Most images need no change here.", advanced
            ),
            section(
                "Settings files",
                "Save or load the settings, or copy them as Python.",
                self.files.widgets,
            ),
            row(
                self.button("Help", "Show or hide a short guide.", self._toggle_help, False),
                self.button("Reset", "Put every setting back to its default.", self._reset, False),
            ),
            self.help,
        )
        self._on_settings()

    def _settings(self) -> Settings:
        self.axes.check()
        return current_settings(self.viewer)

    def _on_settings(self) -> None:
        """Tell the session, from which the other widgets take their settings."""
        self.session.denoise_open = self.dock.is_open
        try:
            self.session.keep_settings(self.form.read())
        except (ValueError, TypeError) as error:
            self.session.problem = str(error)
        self._show_options()
        self.preview.request()

    def _adopt(self, settings: Settings) -> None:
        if self.dock.is_open:
            self.form.load(settings)

    def _chosen_sources(self) -> list[Image]:
        """Return what a click would denoise. No reference of theirs is among them."""
        selected = selected_sources(self.viewer) if self.all_selected.value else []
        references = [reference_of(self.viewer, x) for x in (*selected, self.source) if x]
        wanted = [
            source
            for source in selected
            if source not in references and not self.saved.is_saved_result(source)
        ]
        wanted = wanted or ([] if self.source is None else [self.source])
        if not self.all_channels.value:
            return wanted
        every = [x for source in wanted for x in self._opened_with(source)]
        return [x for x in dict.fromkeys(every) if x in wanted or x not in references]

    def _opened_with(self, source: Image) -> list[Image]:
        return channels_of(self.viewer, source) if opened_as(source) else [source]

    def _offer_what_applies(self) -> None:
        source, chosen = self.source, self._chosen_sources()
        is_saved = self.saved.is_saved_result(source)
        for control in (self.run, self.preview.box):
            allow(control, _ALREADY_DENOISED * is_saved, "saved")
        self.run.text = f"Denoise {len(chosen)} layers" if len(chosen) > 1 else "Denoise"
        self.form.offer_frames(any(map(has_frames, chosen)))
        self._axes_row.native.setVisible(source is not None)
        together = [] if source is None else self._opened_with(source)
        self.all_channels.native.setVisible(len(together) > 1)
        covered = together if self.all_channels.value else [source]
        self.all_selected.native.setVisible(bool({*selected_sources(self.viewer)} - {*covered}))

    def _show_options(self) -> None:
        """What changes the next click must not hide."""
        if self.part.value != WHOLE or self.form.preset.value not in ("Automatic", "Custom"):
            unfold(self._options)

    def _denoise(self) -> None:
        chosen, settings, works = self.chosen_layer(), self._settings(), []
        for source in self._chosen_sources():
            share_axes(chosen, source)
            region = part_of(self.viewer, source, self.part.value)
            reference = reference_of(self.viewer, source)
            own = settings_for(self.viewer, source, settings)
            works.append(run_layer(source, reference, own, self.output.value, region))
        self.preview.switch_off()
        self.say("")
        self.bar.task.start(in_turn(works), self._add_results)

    def _add_results(self, runs: list[Run]) -> None:
        self.preview.switch_off()
        with rearranging(self.viewer):
            reveal(self.viewer, sources := [run.source for run in runs])
            any_on = any(on_show(self.viewer, source) for source in sources)
            for run in runs:
                # A further channel that is off stays off.
                further = any_on and opened_as(run.source) and run.source is not self.source
                shown = not further or on_show(self.viewer, run.source) is not None
                update_result(self.viewer, run, self.keep_earlier.value, shown)
            hidden = uncover(self.viewer, sources)
        if hidden:
            more = f" and {len(hidden) - 1} more" * (len(hidden) > 1)
            self.say(f"Hid {hidden[0].name}{more}, so that the result can be seen.", hidden)
        overlay_of(self.viewer)

    def _toggle_help(self) -> None:
        write(self.help, "" if self.help.value else _HELP)
        self.scroll_to(self.help.native)

    def _reset(self) -> None:
        self.form.load(Settings())
        self.part.value, self.output.value = WHOLE, "auto"
        self.all_selected.value = self.keep_earlier.value = False
        self.results.metrics.value = self.all_channels.value = True
        self.say("The settings are at their defaults.")
