"""The controls for every setting, and their translation to and from `Settings`."""

from dataclasses import fields, replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSlider, LineEdit, Widget
from psygnal import Signal

from ...engine.derivative import DERIVATIVES
from ...engine.solvers import SOLVERS
from ...engine.solvers.split_bregman import U_STEPS
from ...files.settings_file import parse_noise, unquoted
from ...inputs.settings import BOUNDARIES, DEFECTS, DTYPES, PERIODIC, Settings, solver_of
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

#: The label and tooltip of each advanced control. A setting that is not here passes through.
_SETTINGS = {
    "weight": (
        "Weight",
        "How hard to smooth, in the image's intensity units. auto measures the noise and "
        "chooses. A number treats the noise as the same everywhere.",
    ),
    "alpha": (
        "Alpha",
        "From 1 to 2. Near 1 keeps edges crisp but can look patchy; near 2 keeps gentle "
        "gradients but softens edges.",
    ),
    "blur": (
        "Optics' blur",
        "The width of the microscope's blur in the model, in pixels. 0 for none; auto finds it "
        "from the data. The result is not sharpened.",
    ),
    "defects": (
        "Defects",
        "remove mends hot and dead pixels, stripes, scanner ripple and the camera's fixed pattern "
        "where they are found. keep leaves them in the result. A steady periodic pattern is no "
        "defect: see Periodic patterns.",
    ),
    "periodic": (
        "Periodic patterns",
        "keep takes a steady, regular pattern for the specimen's: sarcomeres, a crystal lattice, "
        "the stripes of raw SIM frames. Choose remove only if you know that it is interference, "
        "such as fringes or electrical pickup.",
    ),
    "nodata": (
        "No-data value",
        "The value of pixels where nothing was recorded, such as the margins that registration, "
        "deskewing, stitching or a mask leave. They stay as they are, and do not affect the rest. "
        "auto finds padding of zeros; none takes every pixel for data.",
    ),
    "refine": (
        "Refine",
        "Follow the solve with a local Wiener filter, which gives back some fine detail.",
    ),
    "keep_flux": (
        "Keep flux",
        "Keep the sum of intensities around each spot, for measuring. It leaves some mottle.",
    ),
    "derivative": (
        "Derivative",
        "two-sided keeps edges sharper. central is the published form, and blurs them more.",
    ),
    "boundary": (
        "Boundary",
        "What is assumed beyond the border. reflect suits real images; dirichlet suits smooth "
        "shading; zero darkens the border.",
    ),
    "edge_weight": (
        "Edge weight",
        "How hard to smooth the outermost pixels, with the dirichlet boundary. In intensity "
        "units, or auto.",
    ),
    "bounds": (
        "Bounds",
        "Keep the result between two intensities, as in: 0, 4095. Leave empty for no limits.",
    ),
    "noise": (
        "Noise",
        "auto measures it. If you have calibrated the camera, type its values, as in: gain=2, "
        "offset=100, sigma=3.",
    ),
    "z_coupling": (
        "Z coupling",
        "How much the planes above and below help. 0 treats each plane alone; auto finds out "
        "from the data.",
    ),
    "t_coupling": (
        "Time coupling",
        "0 keeps frames apart, and auto is Use neighbouring frames. A number above 0 smooths "
        "along time by that much, which smears fast events.",
    ),
    "tol": (
        "Tolerance",
        "Stop when a step changes less than this share of what has been removed. Smaller is "
        "slower and rarely looks different.",
    ),
    "max_iter": (
        "Max iterations",
        "Stop after this many steps at the latest. You are told if that happens.",
    ),
    "dtype": (
        "Pixel type",
        "auto keeps fractions of a grey level. same rounds to the image's own type.",
    ),
    "workers": (
        "Cores",
        "The most processor cores to use. Leave empty for all; lower it on a shared machine.",
    ),
}
#: The advanced controls that only the automatic mode heeds.
_AUTOMATIC = ("defects", "periodic", "nodata", "blur", "refine", "keep_flux")
#: Under the solver and alpha. What is in no group comes last.
_GROUPS = {
    "Model": ("weight", "derivative", "boundary", "edge_weight", "bounds"),
    "Automatic mode": ("noise", *_AUTOMATIC),
    "Stacks and movies": ("z_coupling", "t_coupling"),
}
_OPTIONS = {
    "derivative": DERIVATIVES,
    "boundary": BOUNDARIES,
    "dtype": DTYPES,
    "defects": DEFECTS,
    "periodic": PERIODIC,
    "u_step": U_STEPS,
}
_PARAMETERS = {
    "mu": ("Mu", "Changes the speed, not the picture. Leave empty to have it tuned as it runs."),
    "gamma": ("Gamma", "The size of each correction, up to 1. Changes the speed, not the picture."),
    "relaxation": ("Relaxation", "How far each step is taken. Changes the speed, not the picture."),
    "u_step": ("Image step", "exact is fastest. cg is the published way, by conjugate gradients."),
    "inner_iterations": (
        "Inner iterations",
        "The work done within each step. More makes steps fewer and slower.",
    ),
    "step": ("Step", "The length of each step, below 2. Changes the speed, not the picture."),
    "beta": ("Beta", "1 or more. Larger means shorter steps. Changes the speed, not the picture."),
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


def _control(name: str, words: tuple[str, str], value: Any) -> Any:
    common = {"name": name, "label": words[0], "tooltip": words[1]}
    if isinstance(value, bool):
        return CheckBox(value=value, **common)
    if name in _OPTIONS:
        return ComboBox(choices=_OPTIONS[name], value=value, **common)
    return LineEdit(value=as_typed(value), **common)


def _shown(value: Any) -> Any:
    return value if isinstance(value, bool) else as_typed(value)


def _value(control: Any) -> Any:
    if isinstance(control.value, bool):
        return control.value
    text = control.value.strip()
    return typed_list(text) if control.name == "bounds" else unquoted(text) if text else None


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
        self.strength = FloatSlider(
            label="Strength",
            value=1.0,
            min=0.1,
            max=4.0,
            step=0.05,
            tooltip="1 is the measured best. Higher is smoother; lower keeps more grain and "
            "detail.",
        )
        self.strength.native.setToolTip(self.strength.tooltip)  # on its number too
        self.solver = ComboBox(
            label="Solver",
            choices=list(SOLVERS),
            tooltip="All four reach the same picture. split-bregman is by far the fastest.",
        )
        self.preset = ComboBox(
            label="Preset",
            choices=[*PRESETS, _CUSTOM],
            tooltip="Automatic gives the cleanest picture. For measuring keeps the brightness of "
            "faint spots. The Paper presets are the published model.",
        )
        self.frames = CheckBox(
            text="Use neighbouring frames",
            tooltip="Let what repeats in other frames of a movie help to clean each one. What "
            "happens in only one frame is kept as far as it stands out of the noise: check the "
            "kinetics with Trace. Without this, each frame is denoised alone.",
        )
        self.exact = CheckBox(
            text="Use the loaded values exactly",
            visible=False,
            tooltip="Apply the noise and weight in the settings file instead of measuring.",
        )
        self.summary = note()
        self._has_time = False
        self._loaded = defaults = Settings()
        self.controls = {
            name: _control(name, words, defaults[name]) for name, words in _SETTINGS.items()
        }
        self.parameters = {
            name: group([_control(f.name, _PARAMETERS[f.name], f.default) for f in fields(solver)])  # type: ignore[arg-type]
            for name, solver in SOLVERS.items()
        }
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
        rest = dict(self.controls)
        parts = [group([self.solver, rest.pop("alpha")])]
        for title, names in _GROUPS.items():
            own = [rest.pop(name) for name in names]
            parts += [heading(title), group([*own, spacing] if "z_coupling" in names else own)]
        parts += [heading("Computing"), group([*rest.values(), output]), self._tuning]
        advanced = group(parts, labels=False)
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
        self._has_time = has_time
        self._summarise()

    def _summarise(self) -> None:
        """Settings outlive the widget, so none may hide in the closed section."""
        usual = dict(Settings()) | PRESETS.get(self.preset.value, {})
        usual |= {"t_coupling": "auto"} if self._has_time and self.frames.value else {}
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
