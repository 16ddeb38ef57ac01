"""What ScanImage's header says about an acquisition, in the words of any of its versions."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from ..ome_xml import even_step
from ..series import positive

_LINE = re.compile(r"^(?:scanimage\.)?(?:SI\d*\.|state\.)?([^=\n]+?) *= *(.*)$", re.MULTILINE)
#: The keys of each fact, from the newest version of ScanImage to the oldest.
_KEYS = {
    "saved_channels": ("hChannels.channelSave", "channelsSave"),
    "channel_count": ("acq.numberOfChannelsSave",),
    "channel_names": ("hChannels.channelName",),
    "stack_enabled": ("hStackManager.enable",),
    "stack_mode": ("hStackManager.stackMode",),
    "fast_z": ("hFastZ.enable", "fastZEnable"),
    "slices": (
        "hStackManager.actualNumSlices",
        "hStackManager.slicesPerAcq",
        "hStackManager.numSlices",
        "stackNumSlices",
        "acq.numberOfZSlices",
    ),
    "frames_per_slice": ("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames"),
    "frames_per_volume": ("hStackManager.numFramesPerVolume",),
    "with_flyback": ("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"),
    "flyback": ("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames"),
    "averaged": ("hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave"),
    "all_averaged": ("acq.averaging",),
    "frame_rate": ("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate"),
    "frame_period": ("hRoiManager.scanFramePeriod", "scanFramePeriod"),
    "depths": ("hStackManager.zs",),
    "z_step": (
        "hStackManager.actualStackZStepSize",
        "hStackManager.stackZStepSize",
        "stackZStepSize",
        "acq.zStepSize",
    ),
    "frame_number": ("frameNumberAcquisition", "frameNumbers", "Frame Number"),
}


@dataclass(frozen=True)
class Acquisition:
    """The order of the pages. Channels vary fastest, then repeats, then slices, then volumes.

    A frame is one page of each channel.
    """

    channels: int
    channel_names: tuple[str, ...]
    slices: int
    #: The frames in a row of one slice, and those at a volume's end while the focus returns.
    repeats: int
    flyback: int
    #: Whether volumes follow each other without a pause.
    continuous: bool
    #: How many frames earlier files of the acquisition hold.
    frames_before: int
    #: In seconds and micrometres.
    frame_interval: float | None
    z_step: float | None

    @property
    def period(self) -> int:
        """The frames from the start of one volume to that of the next."""
        return self.slices * self.repeats + self.flyback


def header_text(tif: Any) -> str:
    """Return the header. Since 2016 its constant part is in the Software tag."""
    page = tif.pages.first
    parts = [page.description, page.software if page.software.startswith("SI.") else ""]
    return "\n".join(line for part in parts for line in part.splitlines() if line.isprintable())


def acquisition_of(text: str) -> Acquisition | None:
    """Return what a header says, unless it does not even tell of its channels."""
    facts = _facts(text)
    saved = np.ravel(facts.get("saved_channels", ())).tolist()
    channels = len(saved) or _count(facts, "channel_count", 0)
    if not channels:
        return None
    mode = facts.get("stack_mode")
    fast = mode == "fast" if mode else bool(facts.get("fast_z"))
    averaged = _averaged(facts)
    slices, scans, flyback = _fast_volume(facts) if fast else _slow_volume(facts)
    if not facts.get("stack_enabled", True):
        slices, flyback = 1, 0
    rate = positive(facts.get("frame_rate"))
    scan_time = 1 / rate if rate else positive(facts.get("frame_period"))
    return Acquisition(
        channels=channels,
        channel_names=_channel_names(facts, saved),
        slices=slices,
        repeats=max(1, scans // averaged) if slices > 1 else 1,
        flyback=flyback,
        continuous=fast or slices == 1,
        frames_before=(_count(facts, "frame_number") - 1) // averaged,
        frame_interval=scan_time and scan_time * averaged,
        z_step=_z_step(facts),
    )


def _facts(text: str) -> dict[str, Any]:
    """Return the value of each fact that the header has. It is written as in MATLAB."""
    lines = {key: value.strip() for key, value in _LINE.findall(text)}
    facts = {}
    for fact, keys in _KEYS.items():
        stated = [lines[key] for key in keys if lines.get(key, "") not in ("", "[]")]
        if stated:
            facts[fact] = tifffile.matlabstr2py(stated[0])
    return facts


def _count(facts: dict[str, Any], fact: str, default: int = 1) -> int:
    """Return a positive whole number, or `default` if it is absent, zero or infinite."""
    return int(positive(facts.get(fact)) or 0) or default


def _averaged(facts: dict[str, Any]) -> int:
    """Return how many scans were averaged for each frame. Early versions average all or none."""
    default = _count(facts, "frames_per_slice") if facts.get("all_averaged") else 1
    return _count(facts, "averaged", default)


def _slow_volume(facts: dict[str, Any]) -> tuple[int, int, int]:
    """Return the slices, the scans of each and the flyback frames, where a motor moves in steps."""
    return _count(facts, "slices"), _count(facts, "frames_per_slice"), 0


def _fast_volume(facts: dict[str, Any]) -> tuple[int, int, int]:
    """Return the same where the focus moves during the scan. The count per slice is then unused."""
    slices, flyback = _count(facts, "slices"), _count(facts, "flyback", 0)
    period = _count(facts, "with_flyback", 0)
    if frames := _count(facts, "frames_per_volume", 0):
        slices = frames if frames % slices else slices
        return slices, frames // slices, max(0, period - frames) if period else flyback
    # With a list of depths in place of a step, older versions leave the count of slices stale.
    return period - flyback if period > flyback else slices, 1, flyback


def _channel_names(facts: dict[str, Any], saved: list[Any]) -> tuple[str, ...]:
    """The header names all of the microscope's channels, and numbers them from 1."""
    names = dict(enumerate(np.ravel(facts.get("channel_names", ())).tolist(), 1))
    return tuple(str(names[number]) for number in saved) if names.keys() >= set(saved) else ()


def _z_step(facts: dict[str, Any]) -> float | None:
    """The listed depths come first, because the step is stated even where it was not used."""
    depths = facts.get("depths")
    if isinstance(depths, list) and len(depths) > 1 and np.ndim(depths) == 1:
        return even_step(np.unique(depths).tolist())
    return positive(str(facts.get("z_step")).lstrip("-"))
