"""What a layer's axes mean and how far apart its pixels are. What the user says is kept on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from napari.layers import Image

from ...formats.series import Series, unit_name
from ...inputs.axes import Layout, hint_axes, letter_of
from ...inputs.settings import Settings
from .origin import Origin, opened_as, origin_of, path_of
from .ties import recall, remember


def axes_hint(layer: Image) -> str:
    """Return a letter for each axis, in lower case where it is only a guess from the shape.

    The user's word comes first, then the layer's labels, then its file.
    """
    labels = told_axes(layer) or _own_labels(layer)
    return hint_axes(layer.data.shape, labels, False)


def told_axes(layer: Image) -> tuple[str, ...] | None:
    """Return the letters that the user gave, unless the layer has been relabelled since."""
    letters, labels = recall(layer, "axes") or ((), ())
    relabelled = any(map(letter_of, layer.axis_labels)) and labels != tuple(layer.axis_labels)
    return letters if len(letters) == len(layer.data.shape) and not relabelled else None


def tell_axes(layer: Image, letters: Sequence[str] | None) -> None:
    """Say what the axes are, with "" for one that is left to a guess. None forgets."""
    if letters and all(letters):
        Layout(str(Settings(axes="".join(letters)).axes), tuple(layer.data.shape))  # checks them
    told = tuple(map(str.upper, letters or ()))
    remember(layer, axes=(told, tuple(layer.axis_labels)) if told else None)


def share_axes(told: Image, other: Image) -> None:
    """Let what the user said of one layer stand for the guess at another with as many axes."""
    letters = told_axes(told)
    if letters and len(letters) == len(hint := axes_hint(other)) and not hint.isupper():
        tell_axes(other, letters)


def with_letter(hint: str, axis: int, letter: str) -> list[str]:
    """Return what is known once `axis` is `letter`. Another axis that was so is guessed anew."""
    taken = letter if letter != "T" else None  # only time may be repeated
    known = [own if own.isupper() and own != taken else "" for own in hint]
    known[axis] = letter
    return known


def _own_labels(layer: Image) -> list[object]:
    labels = [*layer.axis_labels, *["S"] * layer.rgb]
    if not any(map(letter_of, layer.axis_labels)):
        if any(map(letter_of, names := getattr(layer.data, "dims", ()))):
            labels[: layer.ndim] = names[: layer.ndim]
        elif origin := origin_of(layer):
            labels[: layer.ndim] = [a if a.isupper() else "" for a in origin.hint[: layer.ndim]]
    return labels


def told_spacing(layer: Image) -> tuple[float, ...] | None:
    """Return the voxel size that the user gave for a layer of this many axes."""
    spacing, ndim = recall(layer, "spacing") or (None, 0)
    return spacing if ndim == layer.ndim else None


def tell_spacing(layer: Image, spacing: tuple[float, ...] | None) -> None:
    """Say what the voxel size is, or forget it."""
    remember(layer, spacing=spacing and (spacing, layer.ndim))


def layer_spacing(layer: Image, axes: str) -> tuple[float, ...] | None:
    """Return the voxel size along each axis, in the unit of X, if it is known and matters."""
    if told := told_spacing(layer):
        return told
    if not {"Z", "X"} <= set(axes[: layer.ndim]) or len(axes) != len(layer.data.shape):
        return None
    if np.all(layer.scale == 1) and len(set(layer.units)) == 1:
        origin = origin_of(layer)
        return None if origin is None else _calibrated(origin.series, axes).spacing
    across = layer.units[axes.index("X")]
    if opened_as(layer) and not layer.units[axes.index("Z")].is_compatible_with(across):
        return None  # its file gives only one of them
    steps = [
        abs(step) * ((1 * unit).to(across).magnitude if unit.is_compatible_with(across) else 1)
        for step, unit in zip(layer.scale, layer.units, strict=True)
    ]
    return (*map(float, steps), *[1.0] * layer.rgb)


def _calibrated(series: Series, axes: str) -> Series:
    return Series(data=None, axes=axes, steps=series.steps, units=series.units)


def calibration(
    layer: Image, origin: Origin | None, axes: str
) -> tuple[dict[str, float], dict[str, str]]:
    """Return the step and the unit along each axis: the layer's own, or else the file's."""
    steps, units = (dict(origin.series.steps), dict(origin.series.units)) if origin else ({}, {})
    for letter, step, unit in zip(axes, layer.scale, layer.units, strict=False):
        name = unit_name(str(unit))
        # Split Stack keeps the scale and drops its units.
        if letter in "TZYX" and (name or abs(step) not in (1, steps.get(letter))):
            steps[letter] = abs(float(step))
            units.pop(letter, None)
            units |= {letter: name} if name else {}
    return steps, units


def with_spacing(layer: Image, settings: Settings) -> Settings:
    """Fill in the layer's spacing, if the settings leave it open."""
    axes = settings.axes or axes_hint(layer).upper()
    return replace(settings, spacing=settings.spacing or layer_spacing(layer, axes))


def for_study(layer: Image, settings: Settings) -> Settings:
    """Fill in the spacing, and the axes unless a study would guess the same from the shape."""
    hint = axes_hint(layer)
    axes = None if hint == hint_axes(layer.data.shape) else hint.upper()
    return with_spacing(layer, replace(settings, axes=axes))


def inherit_geometry(layer: Image, copy: Image) -> None:
    """Let a copy of a layer's pixels know what is known of the layer."""
    tell_axes(copy, [letter if letter.isupper() else "" for letter in axes_hint(layer)])
    tell_spacing(copy, told_spacing(layer))
    remember(copy, path=str(path_of(layer) or ""))
