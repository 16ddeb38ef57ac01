"""Denoise microscopy images and stacks by total fractional-order variation.

Importing this package imports neither napari nor Qt.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from .defects.kinds import Defects
from .engine.metrics import psnr, snr
from .engine.solvers import Fista, ForwardBackward, Nesterov, SplitBregman
from .inputs.settings import Choice, Settings
from .noise.model import NoiseModel, add_noise
from .pipeline.api import boundary_lifting, denoise, estimate_noise, solve
from .pipeline.execute import Result

if TYPE_CHECKING:
    from .files.batch import denoise_files
    from .files.settings_file import load_settings, save_settings
    from .pipeline.assessing import Assessment
    from .pipeline.trust import assess, measure
    from .plugin.denoising import denoise_layer
    from .studies.compare import compare_models, compare_solvers
    from .studies.sweeps import sweep

__version__ = version("napari-fractional-tv")

__all__ = [
    "Assessment",
    "Choice",
    "Defects",
    "Fista",
    "ForwardBackward",
    "Nesterov",
    "NoiseModel",
    "Result",
    "Settings",
    "SplitBregman",
    "add_noise",
    "assess",
    "boundary_lifting",
    "compare_models",
    "compare_solvers",
    "denoise",
    "denoise_files",
    "denoise_layer",
    "estimate_noise",
    "load_settings",
    "measure",
    "psnr",
    "save_settings",
    "snr",
    "solve",
    "sweep",
]

# These bring heavier libraries with them, so they load on first use.
_LATER = {
    "Assessment": ".pipeline.assessing",
    "assess": ".pipeline.trust",
    "compare_models": ".studies.compare",
    "compare_solvers": ".studies.compare",
    "denoise_files": ".files.batch",
    "denoise_layer": ".plugin.denoising",
    "load_settings": ".files.settings_file",
    "measure": ".pipeline.trust",
    "save_settings": ".files.settings_file",
    "sweep": ".studies.sweeps",
}


def __getattr__(name: str) -> Any:
    if name in _LATER:
        return getattr(import_module(_LATER[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
