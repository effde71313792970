"""Waveform-based probabilistic seismic hazard analysis with ground-motion generative models.

The names in `__all__` are the public interface. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from gmgm.amplitudes.protocol import AmplitudeModel
    from gmgm.api.adaptation import adapt
    from gmgm.api.datasets import prepare
    from gmgm.api.demands import export_analyses, run_demands
    from gmgm.api.evaluation import evaluate
    from gmgm.api.hazard import HazardResult, run_hazard
    from gmgm.api.training import select, train, tune
    from gmgm.errors import GmgmError, InputError, RangeWarning
    from gmgm.models.plugins import Architecture, Plugin
    from gmgm.motions import Motions, ValidRange, WaveformModel
    from gmgm.motions.measures import measure
    from gmgm.registry.models import load_model

__all__ = [
    "AmplitudeModel",
    "Architecture",
    "GmgmError",
    "HazardResult",
    "InputError",
    "Motions",
    "Plugin",
    "RangeWarning",
    "ValidRange",
    "WaveformModel",
    "adapt",
    "evaluate",
    "export_analyses",
    "load_model",
    "measure",
    "prepare",
    "run_demands",
    "run_hazard",
    "select",
    "train",
    "tune",
]

# Imported on first use: torch and MLflow take seconds.
_HOMES = {
    "api.demands": ("export_analyses", "run_demands"),
    "api.hazard": ("HazardResult", "run_hazard"),
    "api.training": ("select", "train", "tune"),
    "api.datasets": (
        "build_dataset",
        "describe_dataset",
        "measure_records",
        "prepare",
        "read_records",
        "simulate_dataset",
    ),
    "api.openquake": ("convert_openquake",),
    "api.generating": ("export_generated",),
    "api.design": ("export_design",),
    "api.exports": ("export_catalogue", "export_openquake", "export_pelicun", "export_suite", "export_waveforms"),
    "api.registry": ("Registry",),
    "api.soil": ("site_response",),
    "api.study": ("study",),
    "api.weighing": ("weigh",),
    "api.adaptation": ("adapt",),
    "amplitudes.protocol": ("AmplitudeModel",),
    "errors": ("GmgmError", "InputError", "RangeWarning"),
    "models.plugins": ("Architecture", "Plugin"),
    "motions": ("Motions", "ValidRange", "WaveformModel"),
    "motions.measures": ("measure",),
    "registry.models": ("load_model",),
    "api.evaluation": ("evaluate", "evaluation_scenarios"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gmgm.{home}"), name)
    raise AttributeError(f"module 'gmgm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
