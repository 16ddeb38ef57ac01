"""Settings for a whole file, from layers that each hold one of its channels, and back."""

from dataclasses import replace
from typing import Any

from napari.layers import Image

from ...files.records import joined_record, make_record
from ...files.settings_file import from_document
from ...inputs.settings import Settings
from ..layers.channels import channels_of, split_along
from ..layers.origin import opened_as, origin_of
from ..layers.ties import current_result
from .export import results_to_save


def channel_layers(viewer: Any, source: Image) -> list[Image]:
    """Return the layers that are the channels of the source's image, in their order."""
    parts = channels_of(viewer, source)
    return parts if split_along(parts)[1] == "channel" else [source]


def channel_count(viewer: Any, source: Image) -> int:
    """Return how many layers the source's image was opened as, or split into."""
    opened = opened_as(source)
    return int(opened["channels"]) if opened else len(channel_layers(viewer, source))


def exact_settings(viewer: Any, source: Image) -> tuple[Settings, list[Image]]:
    """Return the settings that repeat the result of every channel, and those results.

    If only the source has been denoised, they are its own. They have the axes of one layer.
    """
    channels = channel_layers(viewer, source)
    denoised = [layer for layer in channels if current_result(viewer, layer) is not None]
    if denoised in ([], [source]):
        (result,) = results_to_save(viewer, [source])
        return result.metadata["settings"], [result]
    if len(denoised) < channel_count(viewer, source):
        raise ValueError(
            f"Only {len(denoised)} of the {channel_count(viewer, source)} channels have a result, "
            "and exact values are needed for each. Open every channel, tick All channels and "
            "click Denoise."
        )
    results = [results_to_save(viewer, [layer])[0] for layer in channels]
    each = [result.metadata["settings"] for result in results]
    records = [make_record(settings, (), (), ()) for settings in each]
    joined = joined_record(records, f"C{each[0].axes}", "channel", "C")
    if joined["notes"]:  # the only note can be that the settings differ
        raise ValueError(
            "The channels were denoised with settings that one file cannot hold together. Only "
            "Strength and what is chosen automatically may differ. Tick All channels, click "
            "Denoise, and save again."
        )
    settings = from_document(joined["settings"])
    return replace(settings, axes=each[0].axes, spacing=each[0].spacing), results


def for_the_file(source: Image, settings: Settings, layer_axes: str) -> Settings:
    """Give the axes and spacing of one channel's layer as they are in a file of all channels."""
    origin = origin_of(source)
    position = origin.series.axes.index("C") if origin and origin.split.upper() == "C" else 0
    axes, spacing = settings.axes, settings.spacing
    if axes and "C" not in axes:
        axes = f"{axes[:position]}C{axes[position:]}"
    if spacing and len(spacing) == len(layer_axes):  # Z, Y and X alone suit any order of axes
        spacing = tuple(spacing[layer_axes.index(a)] for a in "ZYX" if a in layer_axes)
    return replace(settings, axes=axes, spacing=spacing)


def for_a_layer(source: Image, settings: Settings) -> Settings:
    """Leave the channel axis out of a file's axes and spacing, if the layer lacks that axis."""
    axes, spacing = settings.axes or "", settings.spacing
    if "C" not in axes or len(axes) != len(source.data.shape) + 1:
        return settings
    if spacing and len(spacing) == len(axes):
        spacing = tuple(step for step, a in zip(spacing, axes, strict=True) if a != "C")
    return replace(settings, axes=axes.replace("C", ""), spacing=spacing)
