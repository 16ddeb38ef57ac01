"""The figures of a result, in the words that the widget and the canvas lead with."""

from collections.abc import Sequence
from math import isinf

from ...inputs.settings import Settings
from ...messages.notes import by_channel
from ...pipeline.figures import Figures
from ...support.words import figure

#: A smaller reduction of the noise cannot be told from none.
_LEAST_REDUCTION = 1.05
#: The share of a faint change is known to about this many percent.
_PERCENT_STEP = 5
_IN_DOUBT = "A note about the noise puts these figures in doubt."
_FOR_MEASURING = "Before you average trials, choose the preset For measuring."


def meaning(figures: Sequence[Figures], settings: Settings) -> list[str]:
    """Return a paragraph for each channel, and any advice once."""
    paragraphs = by_channel([[" ".join(_sentences(own))] for own in figures])
    return [*map(str, paragraphs), *_advice(figures, settings)]


def short_lines(figures: Sequence[Figures], settings: Settings, brief: bool) -> list[str]:
    """Return lines that fit on the canvas. Several channels, or a `brief` one, get one each."""
    if len(figures) == 1 and not brief:
        return [*_sentences(figures[0]), *_advice(figures, settings)]
    return [*map(str, by_channel([[_in_brief(own)] for own in figures]))]


def _sentences(figures: Figures) -> list[str]:
    sentences = [f"{_reduction(figures)}."]
    limit = figures.detection_limit
    if limit is not None and isinf(limit):
        sentences.append("Even bright small spots may be lost.")
    elif limit:
        sentences.append(
            f"Spots under about {figure(limit, 2)} above their background may be lost."
        )
    elif limit is not None:
        sentences.append("Even faint spots are kept.")
    if figures.faint_change_kept is not None:
        share = _percent(figures.faint_change_kept)
        sentences.append(f"Of a change too faint for one frame, {share} comes through.")
    return sentences + [_IN_DOUBT] * figures.in_doubt


def _in_brief(figures: Figures) -> str:
    words, limit = _reduction(figures), figures.detection_limit
    if limit:
        which = "even bright spots" if isinf(limit) else f"spots under {figure(limit, 2)}"
        words += f"; {which} may be lost"
    return words + " (in doubt)" * figures.in_doubt + "."


def _reduction(figures: Figures) -> str:
    if figures.noise_reduction < _LEAST_REDUCTION:
        return "Hardly any noise was removed"
    if isinf(figures.noise_reduction):
        return "No noise is left"
    return f"About {figure(figures.noise_reduction, 2)} times less noise"


def _percent(share: float) -> str:
    steps = round(100 * min(max(share, 0), 1) / _PERCENT_STEP)
    return f"about {steps * _PERCENT_STEP}%" if steps else "almost nothing"


def _advice(figures: Sequence[Figures], settings: Settings) -> list[str]:
    uses_frames = any(own.faint_change_kept is not None for own in figures)
    return [_FOR_MEASURING] * (uses_frames and not settings.keep_flux)
