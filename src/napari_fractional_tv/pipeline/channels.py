"""An image's channels, once the data have had their say on an axis that was guessed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..assembly import is_applied_blindly
from ..automatic.axes import kind_of_planes
from ..automatic.channel import alone
from ..automatic.sampling import Sample, take_sample
from ..inputs.axes import Layout
from ..inputs.settings import Settings
from ..inputs.source import Source
from ..messages.notes import Note
from ..restore.model import Model
from ..support.work import Work
from ..tiling.threads import quietly

#: More unrelated planes than this are separate fields, not channels.
_MOST_CHANNELS = 40
#: The channels that are asked about a guess.
_WITNESSES = 3


class Channels:
    """The standard view of each channel to denoise. Each is sampled once."""

    def __init__(self, array: Any, layout: Layout, settings: Settings) -> None:
        self.layout = layout
        self.views = [layout.view(array, channel) for channel in layout.channels()]
        automatic = settings.weight == "auto"
        self._coupled = (
            automatic and alone(settings).t_coupling != 0,
            automatic and settings.z_coupling != 0,
        )
        self._nodata = settings.nodata if automatic else None
        self._kept: dict[int, Sample] = {}

    def sample(self, k: int, keep: bool = False) -> Work[Sample]:
        """Return the sample of channel `k`. To `keep` it is to be asked for it again."""
        if (sample := self._kept.pop(k, None)) is None:
            sample = (yield from take_sample(self.views[k], self._coupled)).blanked(self._nodata)
        if keep:
            self._kept[k] = sample
        return sample


def settled_channels(source: Source, settings: Settings) -> Work[Channels]:
    """Split an image into channels. A guessed Z becomes T if it is still, and C if unrelated."""
    layout = source.layout
    channels = Channels(source.array, layout, settings)
    if not data_may_name_z(source, settings):
        return channels
    samples = []
    for k in range(min(len(channels.views), _WITNESSES)):
        samples.append((yield from channels.sample(k, keep=True)))
    kind = quietly(kind_of_planes, samples)
    if kind == "deep":
        return channels
    few = layout.shape[layout.axes.index("Z")] <= _MOST_CHANNELS
    alone = not layout.channel_axes
    axes = layout.axes.replace("Z", "C" if kind == "unrelated" and few and alone else "T")
    return Channels(source.array, replace(layout, axes=axes), settings)


def data_may_name_z(source: Source, settings: Settings) -> bool:
    """Tell whether the data may overrule the guess that an axis is Z."""
    if settings.weight != "auto" or not _z_is_guessed(source, settings):
        return False
    if any(map(is_applied_blindly, settings.choices or ())):
        return False
    # A spacing for Z, Y and X alone says that there is a Z.
    axes = source.layout.axes.replace("S", "")
    return settings.spacing is None or len(settings.spacing) >= len(axes)


def _z_is_guessed(source: Source, settings: Settings) -> bool:
    """Whoever sets a coupling along Z has said that there is one."""
    return settings.z_coupling == "auto" and source.layout.axes.find("Z") in source.guessed


def guess_note(
    source: Source, layout: Layout, settings: Settings, models: Sequence[Model]
) -> list[Note]:
    """Return the note for a guessed axis that is mixed after all."""
    if not _z_is_guessed(source, settings) or not any(
        m.couplings[-3] and not m.idle for m in models
    ):
        return []
    axis, axes = layout.axes.index("Z"), layout.axes
    as_time = axes.replace("Z", "T")
    return [Note("guessed_depth", axis=axis, planes=layout.shape[axis], axes=axes, as_time=as_time)]
