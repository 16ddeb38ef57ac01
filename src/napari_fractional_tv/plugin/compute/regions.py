"""The table of marked regions, for the results of one or more channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...files.tables import write_csv
from ...inputs.arrays import is_lazy
from ...inputs.axes import Layout
from ...pipeline.measuring import measure_result
from ...support.regions import Array, Region, whole
from ...support.work import Work, in_turn, silently
from ..layers.access import full_data
from ..layers.channels import in_order, short_names
from ..layers.markers import Marks, marks_on
from ..layers.ties import linked, recall
from .figures import can_be_measured, source_for

Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class RegionTable:
    """The columns of `measure`, with names for the channels."""

    columns: Columns
    #: The regions and the axes of the first image, which is the one that is worked on.
    marks: Marks
    layout: Layout

    @property
    def _time_axes(self) -> list[int]:
        return [axis for axis in self.layout.order[:-3] if axis is not None]

    def rows_in(self, view: Region) -> Array:
        """Return the rows to show. A region that holds for all frames or planes has many rows."""
        shape, time_axes = self.layout.shape, self._time_axes
        shown = np.ones(len(self.columns["label"]), bool)
        if time_axes and all(self.marks.sheets[0].shape[axis] == 1 for axis in time_axes):
            at = [view[axis].start for axis in time_axes]
            shown &= self.columns["frame"] == np.ravel_multi_index(
                at, [shape[k] for k in time_axes]
            )
        if "plane" in self.columns:
            shown &= self.columns["plane"] == view[self.layout.axes.index("Z")].start
        return np.flatnonzero(shown)

    def locate(self, row: int) -> Work[Region | None]:
        """Return the box round a row's region, with a length of 1 where it holds for all."""
        shape, time_axes = self.layout.shape, self._time_axes
        within = list(whole(shape))
        if time_axes:
            at = np.unravel_index(self.columns["frame"][row], [shape[k] for k in time_axes])
            for axis, index in zip(time_axes, at, strict=True):
                within[axis] = slice(int(index), int(index) + 1)
        return self.marks.locate(int(self.columns["label"][row]), tuple(within))

    def save_csv(self, path: Path) -> None:
        """Write all rows."""
        values = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        rows = (dict(zip(self.columns, row, strict=True)) for row in values)
        write_csv(path, list(self.columns), rows)


def tabulating(viewer: Any, results: Sequence[Image], markers: Any) -> Work[RegionTable]:
    """Read the layers now, and return work that never touches them and so is safe in a thread."""
    first = results[0].metadata["plan"].layout
    sources: dict[Image, Any] = {x: linked(viewer, x, "source") for x in results}
    if not can_be_measured(results[0], sources[results[0]]):
        raise ValueError("The noisy layer was removed or changed. Open it, and denoise again.")
    alike = {
        result: source
        for result, source in sources.items()
        if can_be_measured(result, source) and result.metadata["plan"].layout == first
    }
    ordered = in_order(alike)
    names = short_names(list(alike.values()))
    works = [_measuring(viewer, x, alike[x], names[alike[x]], markers) for x in ordered]
    own, name = ordered.index(results[0]), markers.name

    def work() -> Work[RegionTable]:
        each = yield from in_turn(works)
        tables = [table for _, of_channel in each for table in of_channel]
        if not any(len(table["label"]) for table in tables):
            raise ValueError(f"{name} marks no part of the image yet. Draw the regions to measure.")
        columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
        order = np.argsort(columns["label"], kind="stable")
        return RegionTable({key: own[order] for key, own in columns.items()}, each[own][0], first)

    return work()


def _measuring(
    viewer: Any, result: Image, layer: Image, name: str, markers: Any
) -> Work[tuple[Marks, list[Columns]]]:
    plan = result.metadata["plan"]
    source, marking = source_for(layer, plan), marks_on(viewer, layer, plan.layout.axes, markers)
    # What is not at hand is denoised anew, and only around the regions.
    denoised = full_data(result)
    at_hand = not recall(result, "region") and (recall(result, "saved") or not is_lazy(denoised))
    count = len(plan.layout.channels())
    names = np.array(
        [f"{name}, channel {k}" for k in range(count)] if count > 1 else [name], object
    )

    def work() -> Work[tuple[Marks, list[Columns]]]:
        marks = yield from silently(marking)
        known = denoised if at_hand else None
        tables = yield from in_turn([measure_result(source, plan, x, known) for x in marks.sheets])
        return marks, [table | {"channel": names[table["channel"]]} for table in tables]

    return work()
