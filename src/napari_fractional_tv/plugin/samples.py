"""Sample data that needs no download."""

from typing import Any

import numpy as np
from skimage import data

from ..noise.model import add_noise
from ..studies import surfaces
from ..support.regions import Array
from .layers.ties import LayerData


def paraboloid() -> LayerData:
    """The paper's first test surface."""
    return [(surfaces.paraboloid().astype(np.float32), {"name": "paraboloid"}, "image")]


def saddle() -> LayerData:
    """The paper's second test surface."""
    return [(surfaces.saddle().astype(np.float32), {"name": "saddle"}, "image")]


def _recorded(photons: Array, **options: Any) -> LayerData:
    """Return a scene as a camera would record it."""
    counts = add_noise(4 * photons, sigma=3, gain=4, seed=0) + 100
    return [(counts.round().astype(np.uint16), options | {"colormap": "green"}, "image")]


def stack() -> LayerData:
    """A dim z-stack."""
    return _recorded(
        surfaces.fluorescence_stack(),
        name="fluorescence stack",
        scale=(0.5, 0.2, 0.2),
        units=("um",) * 3,
        axis_labels=("Z", "Y", "X"),
        contrast_limits=(90, 300),
    )


def movie() -> LayerData:
    """A dim calcium movie, at ten frames a second."""
    return _recorded(
        surfaces.calcium_movie(),
        name="calcium movie",
        scale=(0.1, 1, 1),
        units=("s", "um", "um"),
        axis_labels=("T", "Y", "X"),
        contrast_limits=(95, 170),
    )


def cell() -> LayerData:
    """scikit-image's quantitative phase image of a cell (CC0)."""
    return [(data.cell(), {"name": "cell"}, "image")]
