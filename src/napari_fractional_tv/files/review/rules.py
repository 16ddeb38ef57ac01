"""Why a file stands out from its batch.

Control and treated specimens differ in brightness and in how many objects they show. So no rule
compares those. And a file is compared with the worse end of its batch, not with the average:
what a whole group of files has in common is a part of the experiment.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...automatic.sampling import spread
from ...defects.saturation import NOTABLE_SHARE
from ...messages.notes import as_note
from ...support.regions import Array
from .figures import ChannelFigures

NO_SPECIMEN = "no specimen"
SATURATED = "saturated"
LESS_SHARP = "much less sharp than the others"
NOISIER = "much noisier than the others"
HAS_A_NOTE = "has a note"

#: The note that says the same as `SATURATED`.
SATURATED_CODE = "saturated"
#: Where nearly all files are saturated, one stands out by so many times their share.
_EXCESS_OF_SATURATION = 5.0
#: Fewer files than this have nothing that is usual for them.
_FEWEST_FILES = 4
#: What more than this share of the files have is a part of the experiment.
_GROUP_SHARE = 0.15
#: A note that this share of the files have is about the batch, and makes no file stand out.
_SHARE_WITH_A_COMMON_NOTE = 0.8
#: Sharpness is the power in a band over that in a band which is so many half octaves coarser.
_BAND_DISTANCES = (2, 3)
#: How many times less of it a blurred file has. Among made-up spots, nuclei, cells and tissue,
#: and parts of real frames, chance and the number of objects stayed below 2.5.
_LOSS_OF_DETAIL = 3.0
#: How many times the others' deviation a noisy file has, at the same intensity.
_EXCESS_OF_NOISE = 1.75
#: These notes doubt, from one image alone, that its noise was told from its specimen. A batch can
#: settle that: the files without such a note are other measurements of the same detector.
_DOUBTS_OF_THE_NOISE = frozenset({"grain_left", "may_be_texture", "no_calm_parts", "stored_misfit"})
#: Two deviations agree within this factor. Fits to small frames scatter by about a tenth.
_AGREEMENT_OF_NOISE = 1.25
#: The noise is compared with that of so many files from all over the batch.
_MOST_PEERS = 100


@dataclass(frozen=True)
class Evidence:
    """All that the rules know of one finished file."""

    channels: tuple[ChannelFigures, ...]
    #: See `kinds_of`.
    note_kinds: frozenset[str] = frozenset()


def kinds_of(notes: Sequence[str]) -> tuple[str, ...]:
    """Return the code of each note. A note without a code is known by its words."""
    return tuple(
        re.sub(r"[\d,.]+", "", note) if note.code == "text" else note.code
        for note in map(as_note, notes)
    )


def review(files: Sequence[Evidence]) -> list[str]:
    """Return for each file why it deserves a look, or nothing."""
    blank = _marked(files, _blank, lambda channel: channel.kind)
    saturated = _marked(files, _saturated, lambda channel: channel.kind)
    blurred = _marked(files, _less_sharp, lambda channel: (channel.kind, channel.pixel_size))
    noisy = _marked(files, _noisier, lambda channel: channel.kind)
    common = common_notes(files)
    confirmed = _with_usual_noise(files)
    reviews = []
    for k, file in enumerate(files):
        reasons = list(_about(SATURATED, saturated[k], file))
        is_empty = not any(channel.has_specimen for channel in file.channels)
        empty = range(len(file.channels)) if is_empty else blank[k]
        for reason, places in ((NO_SPECIMEN, empty), (LESS_SHARP, blurred[k]), (NOISIER, noisy[k])):
            # Clipping flattens a specimen and bends its noise, so it explains the other reasons.
            reasons += _about(reason, [p for p in places if p not in saturated[k]], file)
        settled = _DOUBTS_OF_THE_NOISE if k in confirmed else frozenset()
        if file.note_kinds - common - settled - {SATURATED_CODE}:
            reasons.append(HAS_A_NOTE)
        reviews.append("; ".join(reasons))
    return reviews


def common_notes(files: Sequence[Evidence]) -> set[str]:
    """Return the kinds of note that nearly all files have."""
    if len(files) < _FEWEST_FILES:
        return set()
    counts = Counter(kind for file in files for kind in file.note_kinds)
    return {kind for kind, n in counts.items() if n >= _SHARE_WITH_A_COMMON_NOTE * len(files)}


def _with_usual_noise(files: Sequence[Evidence]) -> set[int]:
    """Return the files whose noise is doubted by a note, but is like that of the other files."""
    doubted, trusted = [], defaultdict(list)
    for k, file in enumerate(files):
        if file.note_kinds & _DOUBTS_OF_THE_NOISE:
            doubted.append(k)
        else:
            for channel in file.channels:
                trusted[channel.kind].append(channel)
    return {
        k
        for k in doubted
        if files[k].channels
        and all(_noise_agrees(channel, trusted[channel.kind]) for channel in files[k].channels)
    }


def _noise_agrees(channel: ChannelFigures, others: list[ChannelFigures]) -> bool:
    """Tell whether a channel is neither noisier nor quieter than most others, for its light."""
    if len(others) < _FEWEST_FILES:
        return False
    peers = [others[k] for k in spread(len(others), _MOST_PEERS)]
    theirs_here = np.array([_noise_at(peer, np.array(channel.mean)) for peer in peers])
    own_there = _noise_at(channel, np.array([peer.mean for peer in peers]))
    is_noisier = channel.noise_level > _AGREEMENT_OF_NOISE * theirs_here
    is_quieter = np.array([peer.noise_level for peer in peers]) > _AGREEMENT_OF_NOISE * own_there
    return bool(np.mean(is_noisier | is_quieter) < 0.5)


def _marked(
    files: Sequence[Evidence],
    rule: Callable[[list[ChannelFigures]], Array],
    group_of: Callable[[ChannelFigures], object],
) -> dict[int, list[int]]:
    """Apply a rule to each group of like channels. Return the places that it marks in each file."""
    groups = defaultdict(list)
    for k, file in enumerate(files):
        for place, channel in enumerate(file.channels):
            groups[group_of(channel)].append((k, place))
    marked = defaultdict(list)
    for members in groups.values():
        verdicts = rule([files[k].channels[place] for k, place in members])
        for member in np.flatnonzero(verdicts):
            k, place = members[member]
            marked[k].append(place)
    return marked


def _about(reason: str, places: list[int], file: Evidence) -> Iterator[str]:
    """Yield a reason with the images and channels that it holds for, unless it holds for all."""
    if not places:
        return
    if len(places) == len(file.channels):
        yield reason
        return
    image_numbers = np.cumsum([channel.channel == 0 for channel in file.channels])
    names = []
    for place in sorted(places):
        channel = file.channels[place]
        parts = [f"image {image_numbers[place]}"] if image_numbers[-1] > 1 else []
        parts += [f"channel {channel.channel}"] if channel.channels > 1 else []
        names.append(" ".join(parts))
    yield f"{reason} in {', '.join(names)}"


def first_image_in(reasons: str) -> int:
    """Return the number, from 1, of the first image that a file's review is about."""
    named = re.search(r"image (\d+)", reasons)
    return int(named[1]) if named else 1


def _blank(channels: list[ChannelFigures]) -> Array:
    """One empty channel counts only if it is rare: a group of controls may lack a stain."""
    empty = np.array([not channel.has_specimen for channel in channels])
    return empty & (empty.sum() <= max(1, _GROUP_SHARE * len(channels)))


def _saturated(channels: list[ChannelFigures]) -> Array:
    shares = np.array([channel.saturated_share or 0.0 for channel in channels])
    notable = shares >= NOTABLE_SHARE
    if len(channels) >= _FEWEST_FILES and notable.mean() >= _SHARE_WITH_A_COMMON_NOTE:
        return shares > _EXCESS_OF_SATURATION * np.median(shares)
    return notable


def _less_sharp(channels: list[ChannelFigures]) -> Array:
    """Find spectra that fall far more steeply than the others, whatever their errors are.

    A ratio of powers depends neither on the brightness nor on the number of objects. A dim file
    has wide margins, so it is not taken for a blurred one, and its noise is not taken for detail.
    """
    blurred = np.zeros(len(channels), bool)
    bands = max(len(channel.power) for channel in channels)
    usable = [
        k
        for k, channel in enumerate(channels)
        if channel.has_specimen and len(channel.power) == len(channel.power_margin) == bands
    ]
    if len(usable) < _FEWEST_FILES or not bands:
        return blurred
    power = np.array([channels[k].power for k in usable])
    margin = np.array([channels[k].power_margin for k in usable])
    for coarse in range(bands):
        for fine in (coarse + step for step in _BAND_DISTANCES if coarse + step < bands):
            measured = power[:, coarse] > margin[:, coarse]
            if measured.sum() < _FEWEST_FILES:
                continue
            coarse_power = power[measured, coarse]
            at_most = (power[measured, fine] + margin[measured, fine]) / coarse_power
            at_least = (power[measured, fine] - margin[measured, fine]) / coarse_power
            usual = np.quantile(at_least, _GROUP_SHARE, method="higher")
            blurred[np.array(usable)[measured]] |= at_most * _LOSS_OF_DETAIL < usual
    return blurred


def _noisier(channels: list[ChannelFigures]) -> Array:
    """Find noise far above what the others have, or would have, at the same intensity."""
    if len(channels) < _FEWEST_FILES:
        return np.zeros(len(channels), bool)
    peers = [channels[k] for k in spread(len(channels), _MOST_PEERS)]
    means = np.array([channel.mean for channel in channels])
    expected = [_noise_at(peer, means) for peer in peers]
    usual = np.quantile(expected, 1 - _GROUP_SHARE, axis=0, method="lower")
    levels = np.array([channel.noise_level for channel in channels])
    return (levels > _EXCESS_OF_NOISE * usual) & (usual > 0)


def _noise_at(channel: ChannelFigures, intensities: Array) -> Array:
    """Return the deviation that a channel's noise would have at other intensities, at the most."""
    more_light = np.maximum(intensities - channel.mean, 0)
    variance = np.square(channel.noise_level)
    slope = channel.gain
    if not slope and channel.mean > 0:  # an even field cannot show a slope, so assume photon noise
        slope = variance / channel.mean
    return np.sqrt(variance + slope * more_light)
