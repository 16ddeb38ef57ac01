"""Figures. They use no pyplot, so they need no window and are safe in any thread."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from skimage.measure import profile_line

from ..support.regions import Array

#: The background and the text.
Colors = tuple[str, str]
LIGHT: Colors = ("white", "black")
# Okabe and Ito's colours, less the two that vanish on white or on black.
_LINES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_DASHES = ("-", "--", "-.", ":")


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5, 3.2), colors: Colors = LIGHT
) -> tuple[Figure, list[Any]]:
    """Return a figure in the given colours, and its axes in reading order."""
    background, text = colors
    figure = Figure(size, layout="constrained", facecolor=background)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.set_facecolor(background)
        axes.tick_params(colors=text, labelsize=8, which="both")
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(text)
        for label in (axes.title, axes.xaxis.label, axes.yaxis.label):
            label.set(color=text, fontsize=9, parse_math=False)
    return figure, panels


def draw_lines(
    axes: Any,
    lines: Mapping[str, tuple[Any, Any]],
    x: str,
    y: str,
    legend: bool = True,
    **style: Any,
) -> None:
    """Draw named curves, told apart by colour and by dashes."""
    for k, (name, (xs, ys)) in enumerate(lines.items()):
        axes.plot(xs, ys, _DASHES[k % 4], color=_LINES[k % 6], label=name, linewidth=1.3, **style)
    axes.set(xlabel=x, ylabel=y)
    if legend and lines:
        _legend(axes, axes, loc="lower left", bbox_to_anchor=(0, 1))


def _legend(holder: Any, axes: Any, **place: Any) -> None:
    """Name the curves of `axes`, in a legend that belongs to them or to their whole figure."""
    compact = {"ncols": 2, "borderaxespad": 0.2, "columnspacing": 1, "handletextpad": 0.5}
    style = {"frameon": False, "fontsize": 8, "labelcolor": axes.title.get_color()}
    handles, names = axes.get_legend_handles_labels()
    for text in holder.legend(handles, names, **compact, **style, **place).get_texts():
        text.set_parse_math(False)


def convergence_figure(histories: Mapping[str, Array], colors: Colors = LIGHT) -> Figure:
    """Plot each run's steps against the iteration."""
    figure, (axes,) = new_figure(colors=colors)
    lines = {name: (np.flatnonzero(h > 0) + 1, h[h > 0]) for name, h in histories.items()}
    draw_lines(axes, lines, "Iteration", "Step / removed (RMS)", legend=False)
    _legend(figure, axes, loc="outside upper center")  # a dock is too narrow for it over the axes
    if any(len(xs) for xs, _ in lines.values()):
        axes.set(xscale="log", yscale="log")
    return figure


def profile_figure(
    images: Mapping[str, Array],
    noisy: Array,
    reference: Array | None,
    line: Sequence[Sequence[float]] | Array,
    colors: Colors = LIGHT,
) -> Figure:
    """Plot intensity and error along a line through (row, column) points."""

    def along(image: Array) -> Array:
        plane = image.astype(np.float64)
        legs = [profile_line(plane, a, b, mode="nearest") for a, b in pairwise(line)]
        return np.concatenate([legs[0], *(leg[1:] for leg in legs[1:])])

    figure, (above, below) = new_figure(2, size=(5, 4.4), colors=colors)
    base = along(noisy if reference is None else reference)
    place = np.arange(len(base))
    above.plot(place, along(noisy), ".", color="grey", markersize=2)
    if reference is not None:
        above.plot(place, base, color=colors[1], linewidth=0.8, label="Reference")
    profiles = {name: along(image) for name, image in images.items()}
    draw_lines(
        above, {name: (place, p) for name, p in profiles.items()}, "", "Intensity", legend=False
    )
    _legend(figure, above, loc="outside upper center")
    errors = {name: (place, p - base) for name, p in profiles.items()}
    what = "Result - input" if reference is None else "Error"
    draw_lines(below, errors, "Distance along the line (pixels)", what, legend=False)
    return figure


def trace_figure(
    means: Mapping[str, tuple[Array, Array]], label: str, times: Array, colors: Colors = LIGHT
) -> Figure:
    """Plot each area's denoised intensity over its raw one, which is paler."""
    figure, (axes,) = new_figure(colors=colors)
    for k, (name, (raw, denoised)) in enumerate(means.items()):
        colour, alone = _LINES[(k + 1) % 6], len(means) == 1
        pale = {"color": colors[1], "label": "Raw"} if alone else {"color": colour}
        axes.plot(times, raw, alpha=0.4, linewidth=0.7, **pale)
        words = "Denoised" if alone else name if k < len(_LINES) else None
        axes.plot(times, denoised, color=colour, linewidth=1.2, zorder=3, label=words)
    axes.set(xlabel=label, ylabel="Intensity")
    _legend(figure, axes, loc="outside upper center")
    return figure


def picture_figure(images: Mapping[str, Array], limits: tuple[float, float]) -> Figure:
    """Show images side by side on one grey scale."""
    figure, panels = new_figure(1, len(images), (3.2 * len(images), 3.5))
    for axes, (name, image) in zip(panels, images.items(), strict=True):
        axes.imshow(image, "gray", vmin=limits[0], vmax=limits[1])
        axes.set_title(name, parse_math=False)
        axes.set_axis_off()
    return figure
