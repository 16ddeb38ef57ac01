"""Plans the work on a layer, with what the preview or an earlier run has measured."""

import weakref
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from ...inputs.settings import Settings
from ...inputs.source import Source, check_image
from ...pipeline.plan import Plan, make_plan
from ...support.work import Work
from ..layers.access import levels_of
from ..layers.channels import own_settings
from ..layers.geometry import axes_hint, with_spacing

#: About this many pixels are looked at to notice that an array was changed in place.
_FINGERPRINT = 2**16


@dataclass
class _Latest:
    """A layer's latest plan, and the pixels and axes that it holds for."""

    data: Any
    state: tuple[str, int]
    plan: Plan | None = None
    #: The axes that the plan had to guess.
    guessed: tuple[int, ...] = ()


_latest: "weakref.WeakKeyDictionary[Image, _Latest]" = weakref.WeakKeyDictionary()


def plan_layer(layer: Image, settings: Settings, afresh: bool = False) -> tuple[Source, Work[Plan]]:
    """Check the layer now. Return it, and work that never touches it and so is safe in a thread."""
    data, hint = levels_of(layer)[0], axes_hint(layer)
    settings = with_spacing(layer, settings)
    source = check_image(data, settings, hint)
    latest, state = _latest.get(layer), (hint, _fingerprint(source.array))
    if afresh or latest is None or latest.data is not data or latest.state != state:
        latest = _latest[layer] = _Latest(data, state)
    return source, _plan_and_keep(source, settings, latest)


def _plan_and_keep(source: Source, settings: Settings, latest: _Latest) -> Work[Plan]:
    latest.plan = plan = yield from make_plan(source, settings, latest.plan)
    latest.guessed = source.guessed
    return plan


def judged_axes(layer: Image) -> str:
    """Return `axes_hint`, with what a plan has made of its guesses after a look at the pixels."""
    hint, latest = axes_hint(layer), _latest.get(layer)
    if not (latest and latest.plan and latest.state[0] == hint):
        return hint
    if latest.data is not levels_of(layer)[0]:
        return hint
    taken = latest.plan.layout.axes.lower()
    return "".join(taken[k] if k in latest.guessed else own for k, own in enumerate(hint))


def time_axis(axes: str, shape: tuple[int, ...]) -> int | None:
    """Return the axis along which frames follow each other, if there are several."""
    axis = axes.upper().rfind("T")
    return axis if axis >= 0 and shape[axis] > 1 else None


def has_frames(layer: Image) -> bool:
    """Tell whether a layer is a movie, as far as is known."""
    return time_axis(judged_axes(layer), layer.data.shape) is not None


def settings_for(viewer: Any, layer: Image, settings: Settings) -> Settings:
    """Return what the widgets' settings mean for one layer.

    It gets its own channel's values. Use neighbouring frames is offered only for a movie, and so
    must not act on any other layer.
    """
    own = own_settings(viewer, layer, settings)
    if own.t_coupling == "auto" and not has_frames(layer):
        return replace(own, t_coupling=Settings.t_coupling)
    return own


def _fingerprint(array: Any) -> int:
    if not isinstance(array, np.ndarray) or isinstance(array.base, np.memmap):
        return 0  # a look would have to wait for the disk
    side = round(_FINGERPRINT ** (1 / array.ndim))
    return zlib.crc32(array[tuple(slice(None, None, -(-n // side)) for n in array.shape)].tobytes())
