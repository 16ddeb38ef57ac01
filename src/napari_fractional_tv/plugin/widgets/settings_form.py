"""The controls for every setting, and their translation to and from `Settings`."""

from dataclasses import fields, replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSlider, LineEdit, Widget
from psygnal import Signal

from ...engine.solvers import SOLVERS
from ...engine.solvers.split_bregman import U_STEPS
from ...files.settings_file import parse_noise, unquoted
from ...inputs.settings import Settings, solver_of
from ...inputs.table import SETTINGS, Group, Setting
from ...inputs.value_types import Limits, OneOf
from ...noise.model import NoiseModel
from .panel import group, heading, line_up, note, write
from .task import allow

_PAPER = {"derivative": "central", "boundary": "dirichlet", "blur": 0, "refine": False}
#: What each preset changes. Whatever else a preset or the weight could change is at its default.
PRESETS: dict[str, dict[str, Any]] = {
    "Automatic": {},
    "For measuring": {"keep_flux": True},
    "Paper: smooth images": _PAPER | {"alpha": 1.6},
    "Paper: natural images": _PAPER | {"alpha": 1.4},
}
_CUSTOM = "Custom"
_LOADED = "as loaded"
_ON_OFF = {True: "on", False: "off"}

#: The settings with a plain control under Advanced. One that is not here passes through the form.
_SETTINGS = {
    name: setting
    for name, setting in SETTINGS.items()
    if name not in ("strength", "solver") and not setting.describes_image
}
_AUTOMATIC = tuple(name for name, setting in SETTINGS.items() if setting.automatic_only)

_ONLY_SPEED = " It changes the speed, and not the result."
#: The label and tooltip of each parameter of a solver.
_PARAMETERS = {
    "mu": (
        "Mu",
        f"The penalty parameter.{_ONLY_SPEED} Leave it empty to have it tuned during the run.",
    ),
    "gamma": ("Gamma", f"The size of each correction, up to 1.{_ONLY_SPEED}"),
    "relaxation": ("Relaxation", f"How far each step is taken.{_ONLY_SPEED}"),
    "u_step": (
        "Image step",
        "How the image is updated in each step. The exact update is the fastest. The paper uses "
        "cg, which means conjugate gradients.",
    ),
    "inner_iterations": (
        "Inner iterations",
        "How much work is done within each step. With a higher value there are fewer steps, and "
        "each takes longer.",
    ),
    "step": ("Step", f"The length of each step, which must be below 2.{_ONLY_SPEED}"),
    "beta": ("Beta", f"A value of 1 or more. A higher value gives shorter steps.{_ONLY_SPEED}"),
}


def as_typed(value: Any) -> str:
    """Return a setting as one would type it."""
    if isinstance(value, tuple):
        return ", ".join("none" if item is None else as_typed(item) for item in value)
    return "" if value is None else str(value).removesuffix(".0")


def typed_list(text: str) -> Any:
    """Return the values between commas, or None for no text."""
    items = [None if part.strip().lower() == "none" else unquoted(part) for part in text.split(",")]
    return items if text.strip() else None


def _control(name: str, label: str, tooltip: str, value: Any, options: tuple[str, ...]) -> Any:
    common = {"name": name, "label": label, "tooltip": tooltip}
    if isinstance(value, bool):
        return CheckBox(value=value, **common)
    if options:
        return ComboBox(choices=options, value=value, **common)
    return LineEdit(value=as_typed(value), **common)


def _setting_control(name: str, setting: Setting) -> Any:
    tooltip = setting.help
    if isinstance(setting.type, Limits):
        tooltip += " Put a comma between the two, as in: 0, 4095."
    if setting.unset:
        tooltip += f" Leave the box empty for {setting.unset}."
    options = setting.type.options if isinstance(setting.type, OneOf) else ()
    return _control(name, setting.label, tooltip, setting.default, options)


def _parameter_controls(solver: Any) -> Container:
    controls = []
    for field in fields(solver):
        label, tooltip = _PARAMETERS[field.name]
        options = U_STEPS if field.name == "u_step" else ()
        controls.append(_control(field.name, label, tooltip, field.default, options))
    return group(controls)


def _shown(value: Any) -> Any:
    return value if isinstance(value, bool) else as_typed(value)


def _value(control: Any) -> Any:
    if isinstance(control.value, bool):
        return control.value
    text = control.value.strip()
    setting = SETTINGS.get(control.name)
    if setting and isinstance(setting.type, Limits):
        return typed_list(text)
    return unquoted(text) if text else None


def _preset(name: str) -> dict[str, Any]:
    defaults = Settings()
    keys = {"weight"}.union(*PRESETS.values())
    return {key: defaults[key] for key in keys} | PRESETS[name]


def _noise_text(noise: Any) -> str:
    if isinstance(noise, NoiseModel):
        plain = NoiseModel(sigma=noise.sigma, gain=noise.gain, offset=noise.offset)
        if noise == plain:
            return ", ".join(f"{k}={as_typed(vars(noise)[k])}" for k in ("gain", "offset", "sigma"))
    return "auto" if noise == "auto" else _LOADED


class SettingsForm:
    """The controls, for a panel to lay out. Axes and spacing belong to a layer, and have none."""

    changed = Signal()

    def __init__(self) -> None:
        strength = SETTINGS["strength"]
        self.strength = FloatSlider(
            label=strength.label,
            value=strength.default,
            min=0.1,
            max=4.0,
            step=0.05,
            tooltip=strength.help,
        )
        self.strength.native.setToolTip(self.strength.tooltip)  # on its number too
        self.solver = _setting_control("solver", SETTINGS["solver"])
        self.preset = ComboBox(
            label="Preset",
            choices=[*PRESETS, _CUSTOM],
            tooltip="The preset Automatic gives the cleanest image. The preset For measuring "
            "keeps the brightness of faint spots. The Paper presets use the published model.",
        )
        self.frames = CheckBox(
            text="Use neighbouring frames",
            tooltip="Whatever repeats in other frames of a movie helps to denoise each frame. An "
            "event in a single frame is kept as far as it stands out from the noise, so check "
            "fast events with Trace. If this is not ticked, each frame is denoised alone.",
        )
        self.exact = CheckBox(
            text="Use the loaded values exactly",
            visible=False,
            tooltip="Use the noise model and the weight that the settings file holds. If this is "
            "not ticked, they are measured on each image.",
        )
        self.summary = note()
        self._loaded = Settings()
        self.controls = {name: _setting_control(name, row) for name, row in _SETTINGS.items()}
        self.parameters = {name: _parameter_controls(solver) for name, solver in SOLVERS.items()}
        self._tuning = group([*self.parameters.values()], labels=False)
        self.preset.changed.connect(
            lambda name: self.update(_preset(name) if name in PRESETS else {})
        )
        self.frames.changed.connect(lambda on: self.update({"t_coupling": "auto" if on else 0}))
        plain = (self.strength, self.exact, self.solver, self._tuning)
        for control in (*plain, *self.controls.values()):
            control.changed.connect(self._on_change)
        self._on_change()

    def advanced(self, spacing: Widget, output: Widget) -> Container:
        """Return the advanced controls in groups, with two that are no settings of the form's."""
        members: dict[Group, list[Widget]] = {title: [] for title in Group}
        for name, control in ({"solver": self.solver} | self.controls).items():
            members[SETTINGS[name].group].append(control)
        members[Group.STACKS].append(spacing)
        members[Group.COMPUTING].append(output)
        parts = [group(members.pop(Group.MAIN))]
        for title, controls in members.items():
            parts += [heading(title.value), group(controls)]
        advanced = group([*parts, self._tuning], labels=False)
        line_up(advanced)
        return advanced

    def _on_change(self) -> None:
        for name, own in self.parameters.items():
            own.native.setVisible(name == self.solver.value)
        now = {name: control.value for name, control in self.controls.items()}
        fitting = (
            name
            for name in PRESETS
            if all(now[key] == _shown(value) for key, value in _preset(name).items())
        )
        with self.preset.changed.blocked():
            self.preset.value = next(fitting, _CUSTOM)
        with self.frames.changed.blocked():
            self.frames.value = unquoted(now["t_coupling"]) != 0
        self._summarise()
        # One that was changed stays enabled, so that it can be changed back.
        idle = (
            dict.fromkeys(_AUTOMATIC, "Only with Weight auto.")
            if now["weight"].strip() not in ("auto", "")
            else {}
        )
        if now["boundary"] != "dirichlet":
            idle["edge_weight"] = "Only with the dirichlet boundary."
        for name in (*_AUTOMATIC, "edge_weight"):
            control = self.controls[name]
            unchanged = (
                now[name] == _shown(getattr(Settings, name)) and not control.native.hasFocus()
            )
            allow(control, idle.get(name, "") * unchanged)
        self.changed.emit()

    def offer_frames(self, has_time: bool) -> None:
        """Show Use neighbouring frames if the image has any."""
        self.frames.native.setVisible(has_time)

    def _summarise(self) -> None:
        """Settings outlive the widget, so none may hide in the closed section."""
        usual = dict(Settings()) | PRESETS.get(self.preset.value, {})
        if self.frames.value:  # its own box shows it, and without frames it has no effect
            usual["t_coupling"] = "auto"
        unusual = [
            f"{control.label} {_ON_OFF.get(control.value, control.value)}"
            for name, control in (self.controls | {"solver": self.solver}).items()
            if control.value != _shown(usual[name])
        ]
        write(self.summary, f"Changed under Advanced: {'; '.join(unusual)}." if unusual else "")

    def update(self, values: dict[str, Any]) -> None:
        """Set some of the advanced settings, or the strength."""
        with self.changed.blocked():
            for name, value in values.items():
                if name == "strength":
                    self.strength.min, self.strength.max = min(value, 0.1), max(value, 4.0)
                    self.strength.value = value
                else:
                    self.controls[name].value = _shown(value)
        self.changed.emit()

    def load(self, settings: Settings) -> None:
        """Show `settings`."""
        self._loaded, solver = settings, solver_of(settings)
        with self.changed.blocked():
            self.solver.value = solver.name
            for name, kind in SOLVERS.items():
                for control in self.parameters[name]:
                    own = solver if name == solver.name else kind()
                    control.value = _shown(getattr(own, control.name))
            self.exact.visible = self.exact.value = settings.choices is not None
        values = {name: settings[name] for name in ("strength", *self.controls)}
        nodata = "none" if settings.nodata is None else settings.nodata
        self.update(values | {"noise": _noise_text(settings.noise), "nodata": nodata})

    def read(self) -> Settings:
        """Return what the controls say, or raise an error that names the one at fault."""
        values = {name: _value(control) for name, control in self.controls.items()}
        noise = self.controls["noise"].value.strip()
        values["noise"] = self._loaded.noise if noise == _LOADED else parse_noise(noise or "auto")
        values["nodata"] = "auto" if values["nodata"] is None else values["nodata"]  # left empty
        kind = SOLVERS[self.solver.value]
        solver = kind(**{control.name: _value(control) for control in self.parameters[kind.name]})
        return replace(
            self._loaded,
            **values,
            strength=round(self.strength.value, 6),
            solver=kind.name if solver == kind() else solver,
            choices=self._loaded.choices if self.exact.value else None,
            axes=None,
            spacing=None,
        )
