"""One setting varied over a range."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from matplotlib.figure import Figure

from ..engine.metrics import psnr
from ..inputs.settings import Settings, from_keywords
from ..pipeline.keywords import Keywords, takes_settings
from ..pipeline.plan import channel_noise, make_plan
from ..support.checks import option
from ..support.regions import Array
from ..support.work import Work, finish, stage
from .plots import LIGHT, Colors, draw_lines, new_figure
from .scores import denoised, error_estimate, study_input

#: The share of the progress bar that measuring and choosing get.
_CHOSEN = 0.2
PARAMETERS = ("strength", "weight", "alpha")


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results of `sweep`, an entry for each value."""

    parameter: str
    values: tuple[float, ...]
    #: Stacked along a new first axis.
    images: Array
    settings: tuple[Settings, ...]
    #: "psnr", or without a reference "risk": the estimated RMS error.
    measure: str
    scores: tuple[float, ...]

    @property
    def best(self) -> int:
        """The index of the best score."""
        return int(np.argmax(self.scores) if self.measure == "psnr" else np.argmin(self.scores))

    def plot(self, colors: Colors = LIGHT, marked: int | None = None) -> Figure:
        """Return the scores, with a ring on `marked` or else on the best."""
        figure, (axes,) = new_figure(colors=colors)
        label = "PSNR (dB)" if self.measure == "psnr" else "Estimated RMS error"
        line = {"": (self.values, self.scores)}
        draw_lines(axes, line, self.parameter.capitalize(), label, legend=False, marker=".")
        k = self.best if marked is None else marked
        axes.plot(self.values[k], self.scores[k], "o", ms=11, mfc="none", color=colors[1])
        if self.parameter != "alpha" and min(self.values) > 0:
            axes.set_xscale("log")
            axes.minorticks_off()
            axes.set_xticks(self.values[::2], [f"{value:.3g}" for value in self.values[::2]])
        return figure


@takes_settings
def sweep(
    image: Any,
    parameter: str,
    values: Sequence[float] | None = None,
    reference: Any = None,
    **settings: Unpack[Keywords],
) -> Sweep:
    """Denoise at each value of one setting, and score the results.

    The automatic choices are made once, and only `parameter` varies.

    Parameters
    ----------
    image
        One channel, which must fit in memory.
    parameter
        ``"strength"``, ``"weight"`` or ``"alpha"``.
    values
        By default nine, which span alpha from 1 to 2, or a factor of 16 around the present
        strength or weight.
    reference
        A clean image of the same shape, for the PSNR. Without one the score is the RMS error
        as Monte-Carlo SURE estimates it [1]_.
    **settings
        The fields of `Settings`.

    Returns
    -------
    Sweep
        Its ``values``, ``images``, ``settings`` and ``scores`` have an entry for each value.
        ``best`` is an index into them, and ``plot()`` draws the scores.

    References
    ----------
    .. [1] S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE: a black-box optimization of
       regularization parameters for general denoising algorithms", IEEE Trans. Image Process.
       17(9), 2008. doi:10.1109/TIP.2008.2001404

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> from skimage import data
    >>> clean = data.camera()[100:148, 200:248]
    >>> noisy = ftv.add_noise(clean, sigma=20, seed=0)
    >>> found = ftv.sweep(noisy, "weight", [1, 15, 200], reference=clean)
    >>> found.values[found.best], found.images.shape
    (15.0, (3, 48, 48))
    """
    return finish(sweeping(image, parameter, values, reference, from_keywords(settings)))


def sweeping(
    image: Any, parameter: str, values: Sequence[float] | None, reference: Any, settings: Settings
) -> Work[Sweep]:
    """The cancellable form of `sweep`."""
    parameter = option("parameter", parameter, PARAMETERS)
    source, reference = study_input(image, reference, settings)
    image, layout, settings = source.array, source.layout, replace(settings, dtype="auto")
    if parameter == "weight":
        (noise,) = yield from stage(channel_noise(source, settings), 0, _CHOSEN)
        settings = replace(settings, axes=layout.axes)
    else:
        plan = yield from stage(make_plan(source, settings), 0, _CHOSEN)
        settings, layout, (noise,) = plan.settings, plan.layout, plan.noise
    if parameter == "weight" and settings.weight == "auto":
        sigma = noise.typical(image)
        settings = replace(settings, weight=0.8 * sigma, choices=None)
    if values is None:
        around = [float(f"{settings[parameter] * k:.3g}") for k in np.geomspace(0.25, 4, 9)]
        values = np.linspace(1, 2, 9).tolist() if parameter == "alpha" else around
    each = [replace(settings, **{parameter: value}) for value in values]  # type: ignore[arg-type]
    if not each:
        raise ValueError("values is empty. Give at least one value to try.")
    estimate = error_estimate(image, layout, noise) if reference is None else None
    images, scores = [], []
    ends = np.linspace(_CHOSEN, 1, len(each) + 1).tolist()
    for k, own in enumerate(each):
        images.append((yield from stage(denoised(own, image), ends[k], ends[k + 1])))
        if estimate is None:
            scores.append(psnr(images[-1], reference))
        else:
            scores.append((yield from estimate(partial(denoised, own))))
    tried = tuple(own[parameter] for own in each)
    measure = "psnr" if estimate is None else "risk"
    return Sweep(parameter, tried, np.stack(images), tuple(each), measure, tuple(scores))
