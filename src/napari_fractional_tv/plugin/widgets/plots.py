"""The plots of Profile and Trace."""

from typing import Any

from matplotlib.figure import Figure

from ...studies.plots import Colors, new_figure
from ..compute.profiles import Profile

#: The band reaches this many expected errors to each side, and holds about 95% of true values.
BAND = 2
_DENOISED = "#e69f00"


def profile_figure(profile: Profile, colors: Colors) -> Figure:
    """Plot the denoised values in their band, over the raw ones."""
    figure, (axes,) = new_figure(colors=colors)
    distances, denoised, text = profile.distances, profile.denoised, colors[1]
    axes.plot(distances, profile.raw, ".-", color=text, alpha=0.4, lw=0.6, ms=2.5, label="Raw")
    axes.plot(distances, denoised, color=_DENOISED, linewidth=1.2, zorder=3, label="Denoised")
    if profile.error is not None:
        low, high = denoised - BAND * profile.error, denoised + BAND * profile.error
        name = f"\N{PLUS-MINUS SIGN} {BAND} errors"
        axes.fill_between(distances, low, high, color=_DENOISED, alpha=0.35, lw=0, label=name)
    axes.set(xlabel=f"Distance ({profile.unit})", ylabel="Intensity")
    compact = {"ncols": 3, "borderaxespad": 0.2, "columnspacing": 1, "handlelength": 1.2}
    figure.legend(loc="outside upper center", frameon=False, fontsize=8, labelcolor=text, **compact)
    return figure


def mark_time(figure: Figure, time: float) -> None:
    """Draw an upright line through a trace, in place of an earlier one."""
    axes: Any = figure.axes[0]
    for earlier in list(axes.collections):
        earlier.remove()
    limits = axes.get_xlim(), axes.get_ylim()
    colour = axes.title.get_color()
    axes.vlines(time, 0, 1, colour, ":", linewidth=1, transform=axes.get_xaxis_transform())
    axes.set(xlim=limits[0], ylim=limits[1])
