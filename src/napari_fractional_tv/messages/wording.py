"""The words for every note, by its code. Outputs store the codes, so a code is never renamed."""

from collections.abc import Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Any

from ..support.words import figure


class _Figures(Formatter):
    """Adds the format ``{value:figure}``: two significant digits, as a person would write them."""

    def format_field(self, value: Any, format_spec: str) -> Any:
        if format_spec == "figure":
            return figure(value, 2)
        return super().format_field(value, format_spec)


@dataclass(frozen=True)
class Wording:
    """What happened, and what to do about it: in a script, and in the widget if that differs."""

    finding: str
    remedy: str = ""
    remedy_in_widget: str = ""

    def for_script(self, values: Mapping[str, Any]) -> str:
        """Return the text that names keywords."""
        return self._filled(self.remedy, values)

    def for_widget(self, values: Mapping[str, Any]) -> str:
        """Return the text that names controls."""
        return self._filled(self.remedy_in_widget or self.remedy, values)

    def shown_values(self, values: Mapping[str, Any]) -> list[str]:
        """Return each value as it appears in the text for a script."""
        formatter = _Figures()
        fields = formatter.parse(self.finding + self.remedy)
        return [
            formatter.format(f"{{{name}:{form}}}", **values) for _, name, form, _ in fields if name
        ]

    def _filled(self, remedy: str, values: Mapping[str, Any]) -> str:
        return _Figures().format(f"{self.finding} {remedy}".strip(), **values)


_GIVE_THE_NOISE = (
    "Look at the residual. If you know the noise, pass it as noise.",
    "Look at the Residual map. If you know the noise, enter it as Noise under Advanced.",
)
_NOT_USED = "Neighbouring frames were not used: "

WORDING = {
    # A sentence that has no code of its own, such as one that an earlier release stored.
    "text": Wording("{text}"),
    # Why a cautious choice was made. These codes are the values of `Choice.fallback`.
    "lightest": Wording(
        "No smoothing that was tried lowered the estimated error, so the noise may be misjudged. "
        "A cautious setting was used.",
        *_GIVE_THE_NOISE,
    ),
    "heaviest": Wording(
        "The image shows almost no structure above its noise, so a cautious setting was used in "
        "place of a flat result.",
        "Raise the strength to smooth the image further.",
        "Raise Strength to smooth the image further.",
    ),
    "misfit": Wording(
        "What the best setting removed was not the noise that was measured, so a cautious setting "
        "was used.",
        *_GIVE_THE_NOISE,
    ),
    "structure": Wording(
        "What the best setting removed held structure, so a cautious setting was used.",
        *_GIVE_THE_NOISE,
    ),
    "repair": Wording(
        "What seemed to be a defect of the detector looks like a part of the specimen, and was "
        "left in.",
        "If it is steady interference, set periodic to remove.",
        "If it is steady interference, set Periodic patterns to remove under Advanced.",
    ),
    # Doubts about the noise model.
    "may_be_texture": Wording(
        "An even grain was taken for noise that has been enlarged or smoothed, and was removed.",
        "If the grain is the specimen's own texture, pass the deviation of the fine noise as "
        "noise.",
        "If the grain is the specimen's own texture, enter the deviation of the fine noise as "
        "Noise under Advanced.",
    ),
    "no_calm_parts": Wording(
        "The specimen has detail down to single pixels everywhere, so some detail may have been "
        "taken for noise.",
        "Look at the residual. Lower the strength, or pass the noise if you know it.",
        "Look at the Residual map. Lower Strength, or enter the Noise under Advanced.",
    ),
    "grain_left": Wording(
        "An even grain of about \N{PLUS-MINUS SIGN} {deviation:figure} was not taken for noise, "
        "and mostly stays. If the grain is noise, denoise the image as it was before any "
        "enlarging, filtering or compression.",
        "You can also pass its level and correlation as noise.",
        "You can also enter its level and correlation as Noise under Advanced.",
    ),
    "noise_unmeasured": Wording(
        "The image is grainy, but no noise could be measured, so the image comes back unchanged. "
        "Gaps without data may lie too close together.",
        "Check nodata, or pass the noise if you know it.",
        "Check No-data value under Advanced, or enter the Noise there if you know it.",
    ),
    "fixed_pattern_stays": Wording(
        "A fixed pattern was found, and stays: measuring it takes three planes or more, of up to "
        "4096 x 4096 pixels.",
        "Subtract a dark frame first, or denoise the stack in parts.",
    ),
    # Stored choices.
    "stored_misfit": Wording(
        "The stored choices do not fit this image: what they remove is not the noise that they "
        "describe.",
        "To have the noise measured, leave out choices.",
        "To have the noise measured, untick Use the loaded values exactly.",
    ),
    "stored_erases": Wording(
        "The stored choices remove a periodic pattern or sharp spots, which may belong to the "
        "specimen.",
        "To keep them, leave out choices.",
        "To keep them, untick Use the loaded values exactly.",
    ),
    # Settings.
    "guessed_depth": Wording(
        "Axis {axis} has no label and was taken for depth, so its {planes:,} planes were mixed. "
        "If the axis is time, that blurs fast events.",
        "For time, name the axes {as_time}. If the axis is depth, naming them {axes} ends this "
        "note.",
    ),
    "no_effect": Wording(
        "A numeric weight solves the plain model, so {keywords} had no effect.",
        "Set the weight to auto, and steer by strength.",
        "Set Weight to auto under Advanced, and steer by Strength.",
    ),
    "not_converged": Wording(
        "The solver stopped at max_iter={max_iter} before it converged.",
        "Raise max_iter or tol.",
    ),
    "parts_differ": Wording(
        "The {part}s differ in {names}, so the stored settings do not repeat them exactly. The "
        "settings of each {part} are stored under parts in the record."
    ),
    # Repairs.
    "replaced": Wording("Replaced {count:,} outlier pixels ({causes})."),
    "replaced_one": Wording("Replaced 1 outlier pixel ({causes})."),
    "replaced_about": Wording("Replaced about {count:figure} outlier pixels ({causes})."),
    "removed": Wording("Removed {description}, of about \N{PLUS-MINUS SIGN} {size:figure}."),
    "periodic_unseen": Wording(
        "A periodic pattern is removed from any plane that has one. The sample showed none."
    ),
    # The use of other frames.
    "frames_used": Wording("Neighbouring frames are used wherever they repeat."),
    "temporal_gain": Wording(
        "Neighbouring frames left about {gain:figure} times less noise than frame by frame."
    ),
    "temporal_gain_in_trial": Wording(
        "Neighbouring frames left about {gain:figure} times less noise than frame by frame in a "
        "trial on up to {frames} frames."
    ),
    "no_temporal_gain": Wording(
        "Using neighbouring frames did not reduce the noise: too little repeats in them."
    ),
    "no_temporal_gain_in_trial": Wording(
        "Using neighbouring frames did not reduce the noise in a trial on up to {frames} frames: "
        "too little repeats in them."
    ),
    "frames_coupled": Wording("Neighbouring frames are coupled, as the stored choices say."),
    "frames_share_noise": Wording(
        _NOT_USED + "they share their noise, as averaged or interpolated frames do."
    ),
    "frames_without_noise": Wording(_NOT_USED + "there is no noise to remove."),
    "frames_stored_apart": Wording(_NOT_USED + "the stored choices are for one frame at a time."),
    "no_time_axis": Wording(_NOT_USED + "no axis with several frames is named T."),
    "bands_may_stay": Wording(
        "The detector's stripes are far stronger than the specimen, so broad bands along them may "
        "not be real.",
        "Subtract a dark frame first, or record with more light.",
    ),
    # Saturation.
    "saturated": Wording(
        "About {percent:figure}% of the pixels are saturated, at {ceiling:g}, so their "
        "true brightness is unknown.",
        "Leave them out of measurements, or record with less light or gain.",
    ),
}
