"""Waveform-based probabilistic seismic hazard analysis with ground-motion generative models.

The names in `__all__` are the public interface. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from gmgm.api.demands import export_analyses, run_demands
    from gmgm.api.evaluation import evaluate
    from gmgm.api.hazard import HazardResult, run_hazard
    from gmgm.errors import GmgmError, InputError, RangeWarning
    from gmgm.models.plugins import Architecture
    from gmgm.motions import Motions, ValidRange, WaveformModel
    from gmgm.motions.measures import measure
    from gmgm.registry.models import load_model

__all__ = [
    "Architecture",
    "GmgmError",
    "HazardResult",
    "InputError",
    "Motions",
    "RangeWarning",
    "ValidRange",
    "WaveformModel",
    "evaluate",
    "export_analyses",
    "load_model",
    "measure",
    "run_demands",
    "run_hazard",
]

# Imported on first use: torch and MLflow take seconds.
_HOMES = {
    "api.demands": ("export_analyses", "run_demands"),
    "api.hazard": ("HazardResult", "run_hazard"),
    "api.training": ("select", "train", "tune"),
    "api.datasets": ("prepare",),
    "api.adaptation": ("adapt",),
    "amplitudes.protocol": ("AmplitudeModel",),
    "errors": ("GmgmError", "InputError", "RangeWarning"),
    "models.plugins": ("Architecture",),
    "motions": ("Motions", "ValidRange", "WaveformModel"),
    "motions.measures": ("measure",),
    "registry.models": ("load_model",),
    "api.evaluation": ("evaluate",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gmgm.{home}"), name)
    raise AttributeError(f"module 'gmgm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
