"""Plans the work on a layer, with what the preview or an earlier run has measured."""

import weakref
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from ...inputs.settings import Settings
from ...inputs.source import Source, check_image
from ...pipeline.plan import Plan, make_plan
from ...support.work import Work
from ..layers.access import levels_of
from ..layers.geometry import axes_hint, with_spacing

#: About this many pixels are looked at to notice that an array was changed in place.
_FINGERPRINT = 2**16


@dataclass
class _Latest:
    """A layer's latest plan, and the pixels and axes that it holds for."""

    data: Any
    state: tuple[str, int]
    plan: Plan | None = None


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
    return plan


def _fingerprint(array: Any) -> int:
    if not isinstance(array, np.ndarray) or isinstance(array.base, np.memmap):
        return 0  # a look would have to wait for the disk
    side = round(_FINGERPRINT ** (1 / array.ndim))
    return zlib.crc32(array[tuple(slice(None, None, -(-n // side)) for n in array.shape)].tobytes())
