"""The settings of a batch in words, and a paragraph for the methods section of a paper."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...inputs.axes import Layout
from ...inputs.settings import Settings, solver_of
from ...inputs.table import SETTINGS
from .entries import Entry

_MODEL = "J. Zhang and K. Chen, SIAM J. Imaging Sci. 8(4), 2487-2518, 2015. doi:10.1137/14097121X"
_AUTOMATIC_MODE = (
    "M. Mäkitalo and A. Foi, IEEE Trans. Image Process. 22(1), 2013. doi:10.1109/TIP.2012.2202675",
    "S. Ramani, T. Blu and M. Unser, IEEE Trans. Image Process. 17(9), 2008. "
    "doi:10.1109/TIP.2008.2001404",
)


def treatment_of(used: Settings, layout: Layout) -> list[tuple[str, str]]:
    """Return how an image was treated, as the two halves of sentences, from its settings."""
    stacks = {a for a, length in zip(layout.axes, layout.shape, strict=True) if length > 1}
    each: Sequence[Any] = used.choices or [used]
    phrases = []
    if not used.choices:
        phrases.append(("The order alpha was", _as_words(used.alpha)))
    if used.refine and any(choice.false_alarm_rate for choice in used.choices or ()):
        phrases.append(("Features that were significant in the raw data were", "restored"))
    for channel in each:
        if "Z" in stacks:
            how = "as volumes" if channel.z_coupling else "plane by plane"
            phrases.append(("Z-stacks were denoised", how))
        if "T" in stacks:
            if getattr(channel, "across_frames", False):
                how = "using neighbouring frames"
            else:
                how = "with smoothing along time" if channel.t_coupling else "frame by frame"
            phrases.append(("Time series were denoised", how))
    return phrases


def paragraph(settings: Settings, entries: Sequence[Entry]) -> str:
    """Return the methods of files that one release made with the same settings."""
    tool = f"Images were denoised with napari-fractional-tv {entries[0].release}"
    if settings.weight == "auto":
        sentences = [f"{tool} in its automatic mode, at strength {settings.strength:g}."]
        sentences += _automatic_mode(settings)
    else:
        sentences = [
            f"{tool} by total fractional-order variation (Zhang and Chen, 2015), with a weight of "
            f"{settings.weight * settings.strength:g}, the {settings.derivative} derivative and "
            f"the {settings.boundary} boundary."
        ]
    sentences += _treatments(entries)
    if repaired := sum(bool(entry.repairs) for entry in entries):
        sentences.append(
            "Defects of the detector, such as outlier pixels or stripes, were corrected in "
            f"{repaired:,} of {len(entries):,} files."
        )
    return " ".join([*sentences, "No trained model was used."])


def references(settings: Settings) -> tuple[str, ...]:
    """Return the works that `paragraph` cites."""
    return (_MODEL, *_AUTOMATIC_MODE) if settings.weight == "auto" else (_MODEL,)


def _automatic_mode(settings: Settings) -> list[str]:
    if settings.noise != "auto":
        noise = "a given noise model was used"
    elif settings.choices:
        noise = "the noise was estimated from one image"
    else:
        noise = "the noise was estimated from the data"
    model = "The image was then restored by total fractional-order variation (Zhang and Chen, 2015)"
    if settings.blur != 0:
        model += ", extended by a Gaussian model of the optical blur"
    if settings.refine:
        model += ", followed by a local Wiener filter"
    where = "on one image, and applied to all" if settings.choices else "on each image"
    sentences = [
        f"For each channel, {noise}, and the variance of the noise was stabilised (Mäkitalo and "
        "Foi, 2013).",
        f"{model}.",
        f"The parameters were chosen by Monte-Carlo SURE (Ramani et al., 2008) {where}.",
    ]
    if settings.keep_flux:
        sentences.append("Local sums of intensity were preserved.")
    if settings.periodic == "remove":
        sentences.append("Periodic patterns were removed as interference.")
    return sentences


def _treatments(entries: Sequence[Entry]) -> list[str]:
    """Join the phrases that begin alike into one sentence."""
    endings: dict[str, set[str]] = {}
    for entry in entries:
        for beginning, ending in entry.looks.treatment:
            endings.setdefault(beginning, set()).add(ending)
    return [f"{beginning} {' or '.join(sorted(own))}." for beginning, own in endings.items()]


def settings_in_words(settings: Settings) -> list[tuple[str, str]]:
    """Return the label and the value of each setting that bears on the result."""
    rows = []
    for name, setting in SETTINGS.items():
        if name == "workers" or (setting.automatic_only and settings.weight != "auto"):
            continue
        value = settings[name]
        words = setting.unset if value is None and setting.unset else _as_words(value)
        if name == "solver" and not isinstance(value, str):
            solver: Any = solver_of(settings)
            words = ", ".join([solver.name, *(f"{k}={v}" for k, v in asdict(solver).items())])
        rows.append((setting.label, words))
    for number, choice in enumerate(settings.choices or ()):
        words = f"{choice.noise}. Weight {choice.weight:.3g}, alpha {choice.alpha:g}"
        rows.append((f"Stored choice {number}", words))
    return rows


def _as_words(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return "; ".join(map(_as_words, value))
    return "none" if value is None else str(value).removesuffix(".0")
