"""Waveform-based probabilistic seismic hazard analysis with ground-motion generative models.

The names in `__all__` are the public interface. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from gmgm.amplitudes.protocol import AmplitudeModel
    from gmgm.api.adaptation import AdaptationResult, adapt
    from gmgm.api.datasets import (
        BuiltDataset,
        DatasetDescription,
        RecordMeasures,
        build_dataset,
        describe_dataset,
        measure_records,
        prepare,
        read_records,
        simulate_dataset,
    )
    from gmgm.api.demands import export_analyses, run_demands
    from gmgm.api.design import export_design
    from gmgm.api.evaluation import EvaluationResult, evaluate, evaluation_scenarios
    from gmgm.api.exports import export_catalogue, export_openquake, export_pelicun, export_suite, export_waveforms
    from gmgm.api.generating import export_generated
    from gmgm.api.hazard import HazardResult, run_hazard
    from gmgm.api.openquake import Conversion, convert_openquake
    from gmgm.api.registry import Registry
    from gmgm.api.soil import SiteResponse, site_response
    from gmgm.api.study import StudyResult, study
    from gmgm.api.training import SelectionResult, TrainingRun, TuningResult, select, train, tune
    from gmgm.api.weighing import WeighingResult, weigh
    from gmgm.datasets.preparation.batches import PreparedDataset
    from gmgm.errors import GmgmError, InputError, RangeWarning
    from gmgm.gmm import Scenarios
    from gmgm.models.matched import MatchedModel
    from gmgm.models.model import Model
    from gmgm.models.plugins import Architecture, Plugin
    from gmgm.motions import Motions, ValidRange, WaveformModel
    from gmgm.motions.measures import measure
    from gmgm.registry.models import load_model

__all__ = [
    "AdaptationResult",
    "AmplitudeModel",
    "Architecture",
    "BuiltDataset",
    "Conversion",
    "DatasetDescription",
    "EvaluationResult",
    "GmgmError",
    "HazardResult",
    "InputError",
    "MatchedModel",
    "Model",
    "Motions",
    "Plugin",
    "PreparedDataset",
    "RangeWarning",
    "RecordMeasures",
    "Registry",
    "Scenarios",
    "SelectionResult",
    "SiteResponse",
    "StudyResult",
    "TrainingRun",
    "TuningResult",
    "ValidRange",
    "WaveformModel",
    "WeighingResult",
    "adapt",
    "build_dataset",
    "convert_openquake",
    "describe_dataset",
    "evaluate",
    "evaluation_scenarios",
    "export_analyses",
    "export_catalogue",
    "export_design",
    "export_generated",
    "export_openquake",
    "export_pelicun",
    "export_suite",
    "export_waveforms",
    "load_model",
    "measure",
    "measure_records",
    "prepare",
    "read_records",
    "run_demands",
    "run_hazard",
    "select",
    "simulate_dataset",
    "site_response",
    "study",
    "train",
    "tune",
    "weigh",
]

# Imported on first use: torch and MLflow take seconds.
_HOMES = {
    "amplitudes.protocol": ("AmplitudeModel",),
    "api.adaptation": ("AdaptationResult", "adapt"),
    "api.datasets": (
        "BuiltDataset",
        "DatasetDescription",
        "RecordMeasures",
        "build_dataset",
        "describe_dataset",
        "measure_records",
        "prepare",
        "read_records",
        "simulate_dataset",
    ),
    "api.demands": ("export_analyses", "run_demands"),
    "api.design": ("export_design",),
    "api.evaluation": ("EvaluationResult", "evaluate", "evaluation_scenarios"),
    "api.exports": ("export_catalogue", "export_openquake", "export_pelicun", "export_suite", "export_waveforms"),
    "api.generating": ("export_generated",),
    "api.hazard": ("HazardResult", "run_hazard"),
    "api.openquake": ("Conversion", "convert_openquake"),
    "api.registry": ("Registry",),
    "api.soil": ("SiteResponse", "site_response"),
    "api.study": ("StudyResult", "study"),
    "api.training": ("SelectionResult", "TrainingRun", "TuningResult", "select", "train", "tune"),
    "api.weighing": ("WeighingResult", "weigh"),
    "datasets.preparation.batches": ("PreparedDataset",),
    "errors": ("GmgmError", "InputError", "RangeWarning"),
    "gmm": ("Scenarios",),
    "models.matched": ("MatchedModel",),
    "models.model": ("Model",),
    "models.plugins": ("Architecture", "Plugin"),
    "motions": ("Motions", "ValidRange", "WaveformModel"),
    "motions.measures": ("measure",),
    "registry.models": ("load_model",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gmgm.{home}"), name)
    raise AttributeError(f"module 'gmgm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
