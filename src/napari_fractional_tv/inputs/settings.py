"""The keywords of `denoise`, checked once and frozen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import Any, Literal

from ..defects.kinds import Defects
from ..engine.solvers import SOLVERS, Solver
from ..noise.model import NoiseModel
from ..support.checks import count, number, option, switch
from ..support.words import quoted
from .table import DEFAULTS, SETTINGS, WIDEST_BLUR
from .value_types import AutoNumber, is_row, one_or_several

FALLBACKS = ("lightest", "heaviest", "misfit", "structure", "repair")
_WIDEST = WIDEST_BLUR


@dataclass(frozen=True, kw_only=True)
class Choice:
    """What the automatic mode chose for one channel.

    Parameters
    ----------
    noise
        The noise model that stabilises the channel.
    weight
        The weight in calm regions, in standard deviations of the noise, before `strength`.
    alpha, z_coupling, t_coupling
        As in `Settings`.
    correction
        Scales the bias term of the inverse transform so that the mean intensity is kept.
    blur, z_blur
        The width of the optics' blur in the plane and along Z, in pixels. A `blur` of None asks
        for the first release's model.
    refine
        How much the Wiener stage gives back of what was removed, and how much of the rest it drops.
    blend
        The part of a Gaussian filter in the result, and that filter's widths along Z and in the
        plane.
    defects
        The detector's faults. With None, none is looked for.
    fallback
        Why this is a cautious choice and not the best one that the search found, if it is.
    periodic
        Whether each plane is searched for a periodic pattern, which is set aside during the solve.
    waves
        Whether a wave that stands out in what a tile has lost is given back.
    padding
        Under ``nodata="auto"``, the shortest run of zeros that is padding; 0 for none.
    across_frames
        Whether frames are denoised together, with whatever repeats in them. `t_coupling` then is
        1, and the model itself does not couple them.
    false_alarm_rate
        Whatever is significant in the raw data is kept at its height. This is how many features
        the noise alone may pass for, in a million pixels. With 0, only what is far more than the
        noise is given back, as before version 0.4.
    """

    noise: NoiseModel
    weight: float
    alpha: float
    z_coupling: float = 0.0
    t_coupling: float = 0.0
    correction: float = 1.0
    blur: float | None = None
    z_blur: float = 0.0
    refine: tuple[float, float] = (0.0, 0.0)
    blend: tuple[float, float, float] = (0.0, 0.0, 0.0)
    defects: Defects | None = None
    fallback: str | None = None
    periodic: bool = False
    waves: bool = False
    padding: int = 0
    across_frames: bool = False
    false_alarm_rate: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.noise, NoiseModel):
            raise TypeError(f"A choice's noise must be a NoiseModel, not {quoted(self.noise)}.")
        if not isinstance(self.defects, Defects | None):
            raise TypeError(
                f"A choice's defects must be Defects or None, not {quoted(self.defects)}."
            )
        vars(self).update(
            weight=number("weight", self.weight, 0),
            alpha=number("alpha", self.alpha, 1, 2),
            z_coupling=number("z_coupling", self.z_coupling, 0),
            t_coupling=number("t_coupling", self.t_coupling, 0),
            correction=number("correction", self.correction, 0),
            blur=None if self.blur is None else number("blur", self.blur, 0, _WIDEST),
            z_blur=number("z_blur", self.z_blur, 0, _WIDEST),
            refine=_numbers("refine", self.refine, (2, 2)),
            blend=_numbers("blend", self.blend, (1, _WIDEST, _WIDEST)),
            fallback=self.fallback and option("fallback", self.fallback, FALLBACKS),
            periodic=switch("periodic", self.periodic),
            waves=switch("waves", self.waves),
            padding=0 if self.padding == 0 else count("padding", self.padding),
            across_frames=switch("across_frames", self.across_frames),
            false_alarm_rate=number("false_alarm_rate", self.false_alarm_rate, 0, 10_000),
        )


@dataclass(frozen=True, kw_only=True)
class Settings(Mapping[str, Any]):
    """The keywords of `denoise`. Also a mapping, so ``denoise(other, **settings)`` works.

    The last six, from `defects` on, belong to the automatic mode.

    Parameters
    ----------
    weight
        How much to smooth. ``"auto"`` measures the noise, stabilises it and chooses the weight.
        A number, in the image's intensity units, solves the plain model on the image as given.
    strength
        Multiplies the weight. A value above 1 gives a smoother image. A value below 1 keeps more
        grain and more detail.
    alpha
        The order, from 1 (sharp edges, flat patches) to 2 (smooth ramps). ``"auto"`` is chosen
        from the data, or 1.4 beside a numeric weight.
    solver
        ``"split-bregman"``, ``"forward-backward"``, ``"nesterov"``, ``"fista"``, or a solver
        object with its own parameters. All solvers give the same image.
    derivative
        ``"two-sided"``, or the paper's ``"central"``, which blurs edges more.
    boundary
        What lies outside: ``"reflect"`` (a mirror image), ``"dirichlet"`` (the paper's boundary
        regularization) or ``"zero"``.
    edge_weight
        The weight for the borders under ``"dirichlet"``, in intensity units. ``"auto"`` follows
        the interior's: a line needs more weight than a plane to be smoothed as far.
    bounds
        ``(low, high)`` limits on the result. Either may be None.
    noise
        ``"auto"``, a `NoiseModel`, or one for each channel. A number is a standard deviation.
    choices
        The automatic choices of an earlier result, one for all channels or one for each.
        They fix how an image is treated: the noise is not measured and nothing is searched, but
        the defects that they name are measured on this image, and a note tells if they do not
        fit it. Other keywords that are not ``"auto"`` override them.
    axes
        A letter of ``TCZYX`` per axis, or ``S`` for colour samples. Guessed by default.
    z_coupling, t_coupling
        How much neighbours along Z and T count, next to those in the plane; 0 for not at all.
        ``"auto"`` is chosen from the data. Beside a numeric weight it is 1, or for Z
        ``(pixel size / Z step) ** alpha`` when there is a `spacing`.
        ``t_coupling="auto"`` is the widget's *Use neighbouring frames*: it uses whatever repeats
        in a movie, and keeps what happens in one frame only.
    spacing
        The voxel size along each axis.
    tol, max_iter
        Iterations stop when a step is below `tol` times what has been removed (both RMS).
        ``"auto"`` ends about 0.02 noise deviations from the minimiser.
    dtype
        ``"auto"`` is float32, or float64 for float64 input. ``"same"`` rounds and clips to the
        input's type. ``"float32"`` and ``"float64"`` ask for those.
    workers
        The most threads to use; all cores by default. It does not change the result.
    defects
        ``"remove"`` mends hot and dead pixels, stripes, ripple and fixed patterns where they are
        found. ``"keep"`` leaves them in the result; they still do not sway the choices.
    blur
        The width of the optics' blur in the model: a Gaussian's deviation in pixels, or 0 for
        none. The result is not sharpened.
    refine
        Whether a local Wiener filter follows the solve. False gives the minimiser itself.
    keep_flux
        Keeps local sums, so that spots can be measured. The result looks a little more mottled.
    periodic
        ``"keep"`` treats a steady periodic pattern, such as a lattice or fringes, as a part of the
        specimen. ``"remove"`` treats the pattern as interference, in every plane that shows it.
    nodata
        The value of pixels without data, which are not measured, not mixed and not changed.
        ``"auto"`` finds padding of zeros, and None finds none. NaN never counts as data.
    """

    weight: AutoNumber = DEFAULTS["weight"]
    strength: float = DEFAULTS["strength"]
    alpha: AutoNumber = DEFAULTS["alpha"]
    solver: str | Solver = DEFAULTS["solver"]
    derivative: str = DEFAULTS["derivative"]
    boundary: str = DEFAULTS["boundary"]
    edge_weight: AutoNumber = DEFAULTS["edge_weight"]
    bounds: tuple[float | None, float | None] | None = DEFAULTS["bounds"]
    noise: NoiseModel | tuple[NoiseModel, ...] | Literal["auto"] = DEFAULTS["noise"]
    choices: tuple[Choice, ...] | None = None
    axes: str | None = DEFAULTS["axes"]
    z_coupling: AutoNumber = DEFAULTS["z_coupling"]
    t_coupling: AutoNumber = DEFAULTS["t_coupling"]
    spacing: tuple[float, ...] | None = DEFAULTS["spacing"]
    tol: AutoNumber = DEFAULTS["tol"]
    max_iter: int = DEFAULTS["max_iter"]
    dtype: str = DEFAULTS["dtype"]
    workers: int | None = DEFAULTS["workers"]
    defects: str = DEFAULTS["defects"]
    blur: AutoNumber = DEFAULTS["blur"]
    refine: bool = DEFAULTS["refine"]
    keep_flux: bool = DEFAULTS["keep_flux"]
    periodic: str = DEFAULTS["periodic"]
    nodata: AutoNumber | None = DEFAULTS["nodata"]

    def __post_init__(self) -> None:
        for name, setting in SETTINGS.items():
            vars(self)[name] = setting.type.check(name, self[name])
        if self.choices is not None:
            vars(self)["choices"] = one_or_several("choices", self.choices, Choice)
        if self.choices is not None and self.weight != "auto":
            raise ValueError("choices belong to weight='auto'. Drop the choices or the weight.")

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


def from_keywords(keywords: Mapping[str, Any]) -> Settings:
    """Return the settings, with a helpful error for a mistyped keyword."""
    check_names(keywords, list(Settings()), "setting", TypeError)
    return Settings(**keywords)


def check_names(
    names: Mapping[str, Any], known: list[str], kind: str, error: type[Exception] = ValueError
) -> None:
    """Raise `error` for the first name that is not known."""
    for name in names:
        if name not in known:
            close = get_close_matches(str(name)[:60], known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Known: {', '.join(known)}."
            raise error(f"Unknown {kind} {quoted(name)}. {hint}")


def solver_of(settings: Settings) -> Solver:
    """Return the solver as an object."""
    return SOLVERS[settings.solver]() if isinstance(settings.solver, str) else settings.solver


def overridden(choice: Choice, settings: Settings) -> Choice:
    """Return `choice` with what the settings fix in place of what was chosen."""
    names = ("alpha", "z_coupling", "t_coupling", "blur")
    fixed = {name: settings[name] for name in names if settings[name] != "auto"}
    if settings.blur == 0:  # a choice without a blur has none to switch off
        fixed |= {"z_blur": 0.0, "blur": choice.blur and 0.0}
    if fixed.get("t_coupling", choice.t_coupling) != choice.t_coupling:
        fixed["across_frames"] = False
    return replace(choice, **fixed)


def _numbers(name: str, value: Any, highest: tuple[float, ...]) -> tuple[float, ...]:
    if not is_row(value) or len(value) != len(highest):
        raise ValueError(f"{name} must be {len(highest)} numbers, not {quoted(value)}.")
    return tuple(number(name, item, 0, high) for item, high in zip(value, highest, strict=True))
