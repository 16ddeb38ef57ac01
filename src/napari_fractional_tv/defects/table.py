"""The kinds of defect, in the order in which they are found and removed.

The survey and the run both walk `KINDS`. Each kind is looked for, and measured, in what the kinds
before it have left. The class of a row says how much of an image it takes to see the defect.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..noise.model import NoiseModel
from ..support.regions import Array
from . import fixed_pattern, outlier_limits, outliers, periodic, ripple, spikes, streaks, stripes
from .evidence import Evidence, Plane

#: A periodic pattern is no field of `Defects`, since it counts as a part of the specimen. It is
#: set aside like a defect, and stays out of the result only if the user asks for that.
PERIODIC = "periodic"
#: Spikes belong to the specimen too. They are always given back, so no message names them.
SPIKES = "spikes"


@dataclass(frozen=True, kw_only=True)
class Kind:
    """What every kind of defect has."""

    #: The field of `Defects` that holds its setting, and its key in `Repairs.sizes`.
    name: str
    #: The words for it in ``str(Defects)``, and in the sentence on its repair.
    label: str
    description: str
    #: Messages list the kinds by rising rank.
    rank: int
    #: Tells from the setting whether the detector has this defect.
    is_present: Callable[[Any], Any] = np.any


@dataclass(frozen=True, kw_only=True)
class PixelKind(Kind):
    """Bad pixels. Their neighbours show them, so they are replaced in each tile."""

    #: The fields of `Defects` that hold its limits, and the limits that switch the repair off.
    limits: tuple[str, ...]
    limits_when_off: tuple[Any, ...]
    #: From planes, their noise and its local level: the limits, and whether any pixel may be bad.
    find: Callable[[Array, NoiseModel, Array | None], tuple[tuple[Any, ...], bool]]
    #: From the same and the limits: replaces the pixels in place, and returns a mask or None.
    mend: Callable[..., Array | None]
    #: From the raw planes, the mended ones and the mask: whether the specimen was replaced.
    harms: Callable[[Array, Array, Array], bool]


@dataclass(frozen=True, kw_only=True)
class PlaneKind(Kind):
    """A pattern that is measured on each plane, and subtracted from it."""

    #: Returns the setting.
    find: Callable[[Evidence], Any]
    #: From a plane and the setting: the pattern, which must broadcast to the plane, or None.
    measure: Callable[[Plane, Any], Array | None]
    #: From that pattern and the setting: whether the pattern belongs to the specimen.
    harms: Callable[[Array, Any], bool]


@dataclass(frozen=True, kw_only=True)
class StackKind(Kind):
    """A pattern that all planes share. Measuring it takes the denoiser, so `automatic` does it."""

    #: From runs of consecutive planes, and two arrays of planes that lie far apart: the setting.
    find: Callable[[Array, Array, Array], Any]


def _looks_periodic(pattern: Array, _setting: Any) -> bool:
    """Offsets are random, so a peak in their spectrum was taken from a grating or a lattice."""
    return periodic.has_peaks(pattern)


KINDS: tuple[Kind, ...] = (
    # Outliers go first: a single one would spoil the measurement of every pattern.
    PixelKind(
        name="outlier_limit",
        label="many outliers",
        description="hot, dead or hit by a ray",
        rank=0,
        is_present=outliers.are_common,
        limits=("outlier_limit", "clump_limit"),
        limits_when_off=(outlier_limits.UNREACHABLE_SIGMAS, None),
        find=outlier_limits.find_limits,
        mend=outliers.mend_outliers,
        harms=outlier_limits.replaced_the_specimen,
    ),
    # Ripple can pass for a periodic pattern, so it goes before that.
    PlaneKind(
        name="ripple",
        label="ripple",
        description="a ripple whose phase jumps from line to line",
        rank=4,
        find=ripple.find,
        measure=ripple.measure,
        harms=ripple.is_grating,
    ),
    # Spikes can pass for stripes or streaks, and for a periodic pattern if they are paced.
    PlaneKind(
        name=SPIKES,
        label="",
        description="",
        rank=7,
        find=spikes.find,
        measure=spikes.measure,
        harms=lambda _pattern, _setting: False,
    ),
    # A grating can pass for stripes or streaks, so it goes before those.
    PlaneKind(
        name=PERIODIC,
        label="a periodic pattern",
        description="a periodic pattern",
        rank=6,
        find=periodic.find,
        measure=periodic.measure,
        harms=lambda _pattern, _setting: False,  # it is given back
    ),
    PlaneKind(
        name="columns",
        label="column stripes",
        description="column stripes",
        rank=1,
        find=stripes.find_in_columns,
        measure=stripes.measure_columns,
        harms=_looks_periodic,
    ),
    PlaneKind(
        name="rows",
        label="row stripes",
        description="row stripes",
        rank=2,
        find=stripes.find_in_rows,
        measure=stripes.measure_rows,
        harms=_looks_periodic,
    ),
    PlaneKind(
        name="streaks",
        label="streaks",
        description="streaks along the scan lines",
        rank=3,
        find=streaks.find,
        measure=streaks.measure,
        harms=_looks_periodic,
    ),
    # Any pattern above may repeat from plane to plane too, so this one goes last.
    StackKind(
        name="fixed_pattern",
        label="a fixed pattern",
        description="a fixed pattern",
        rank=5,
        find=fixed_pattern.fixed_deviation,
    ),
)


def pixel_kinds() -> list[PixelKind]:
    """Return the kinds that are replaced in each tile, in the table's order."""
    return [kind for kind in KINDS if isinstance(kind, PixelKind)]


def plane_kinds() -> list[PlaneKind]:
    """Return the kinds that are measured on each plane, in the table's order."""
    return [kind for kind in KINDS if isinstance(kind, PlaneKind)]


def stack_kinds() -> list[StackKind]:
    """Return the kinds that all planes share, in the table's order."""
    return [kind for kind in KINDS if isinstance(kind, StackKind)]


def ranked_kinds() -> list[Kind]:
    """Return the kinds that messages name, in the order in which they list them."""
    named = [kind for kind in KINDS if kind.label]
    return sorted(named, key=lambda kind: kind.rank)
