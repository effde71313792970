"""`gmgm.evaluate`: one yardstick for every source of waveforms, with its page and its MLflow record."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gmgm.amplitudes.protocol import AmplitudeModel
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, option, suggest
from gmgm.experiments.evaluation.baselines import NEAREST_RECORD, untrained_name
from gmgm.experiments.evaluation.comparison import RECORDS, Comparison
from gmgm.experiments.evaluation.contest import compare
from gmgm.experiments.evaluation.entrants import Entrant, Foreign, Trained, UnderGmm
from gmgm.experiments.evaluation.stored import Stored, holds_waveforms, scenario_list
from gmgm.files.atomic import refuse_existing, refuse_unwritable
from gmgm.files.tables import write_csv
from gmgm.models.card import CARD
from gmgm.models.matched import MatchedModel
from gmgm.models.model import Model
from gmgm.models.simulator import Simulator
from gmgm.motions import WaveformModel
from gmgm.motions.protocol import checked_seed
from gmgm.registry import runs, store
from gmgm.registry.location import cache_folder
from gmgm.registry.models import load_model
from gmgm.reports.evaluation import write_evaluation

_FILES = ("ranking.csv", "scores.csv", "report.html")
_SPLITS = ("all", "train", "validation", "test")

Source = str | Path | WaveformModel


@dataclass(frozen=True)
class EvaluationResult:
    """What `evaluate` found.

    Attributes
    ----------
    ranking
        A row for each model, best first. One that has no rank comes last, with the reason in `set_apart`.
    scores
        A row for each figure.
    warnings
        What could make the ranking mislead.
    run
        MLflow's id of the evaluation.
    twins
        The mean and the scatter of ln(twin / record), for each model, group of records and effect.
    realism
        The roughness of the Fourier spectrum and the Arias intensity given the peaks, of records and of each model.
    gains
        By how much each model's score is better than each baseline's, with the standard error as `noise`.
    """

    ranking: pd.DataFrame
    scores: pd.DataFrame = field(repr=False)
    warnings: list[str]
    run: str
    twins: pd.DataFrame = field(repr=False)
    realism: pd.DataFrame = field(repr=False)
    gains: pd.DataFrame = field(repr=False)

    @property
    def cautions(self) -> list[str]:
        """Another name for `warnings`."""
        return self.warnings


def evaluate(
    models: Source | Iterable[Source] | Mapping[str, Source],
    data: str | Path | Sequence[str | Path],
    *,
    split: str = "all",
    out: str | Path | None = None,
    seed: int = 0,
    overwrite: bool = False,
    baselines: bool = False,
    amplitudes: str | AmplitudeModel | None = None,
    quick: bool = False,
) -> EvaluationResult:
    """Rank models against the records of a dataset, and log the result to MLflow.

    Parameters
    ----------
    models
        One model or several. Each is a reference such as `cs-gmgm-3c@recommended`, "simulator", a `WaveformModel`, or
        the path of waveforms that another program made. A dictionary gives them names.
    data
        The folder of a labelled dataset, or a list of several.
    split
        The earthquakes to compare with: "all", "train", "validation" or "test".
    out
        A folder for ranking.csv, scores.csv and report.html.
    seed
        The seed of the generated motions.
    overwrite
        Replace those files if they are there.
    baselines
        Also score the nearest training record, and each trained model as it was before training.
    amplitudes
        The ground-motion model (GMM) under whose amplitudes each model is checked as well, if it can take them. By
        default it is CY14 for a crustal model, AB06 for stable crust and Parker20 for subduction.
    quick
        Leave out the twins, and the check under a GMM's amplitudes.
    """
    check_split(split)
    if quick and amplitudes is not None:
        raise InputError(f"{option('quick')} leaves out the check that {option('amplitudes')} is for. Give only one.")
    seed, folders = checked_seed(seed) or 0, listed(data)
    for file in _FILES if out is not None else ():
        refuse_existing(Path(str(out), file), overwrite)
        refuse_unwritable(Path(str(out), file))
    store.client()  # a store that cannot be reached should stop this now, and not after the work
    named = by_name(models)
    if not named:
        raise InputError("There is no model to evaluate. Name one, such as cs-gmgm-3c@recommended.")
    reserved = {RECORDS, *([NEAREST_RECORD, *map(untrained_name, named)] if baselines else [])} & set(named)
    if reserved:
        raise InputError(f"The evaluation has its own '{reserved.pop()}'. Give your model another name.")
    entrants = [entrant_of(name, source) for name, source in named.items()]
    comparison = compare(
        entrants,
        lambda samples: prepare_once(cache_folder(), folders, samples),
        split,
        seed,
        baselines=baselines,
        amplitudes=amplitudes,
        quick=quick,
    )
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        folder = Path(scratch if out is None else out)
        write_evaluation(comparison, folder / "report.html")
        write_csv(folder / "scores.csv", comparison.table)
        write_csv(folder / "ranking.csv", comparison.ranking.table)
        run = _log(comparison, folders[0], seed, [folder / file for file in _FILES])
    further = comparison.twin_table, comparison.realism, comparison.gains
    return EvaluationResult(comparison.ranking.table, comparison.table, comparison.warnings, run.id, *further)


def evaluation_scenarios(
    data: str | Path | Sequence[str | Path],
    *,
    split: str = "all",
    out: str | Path | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The scenarios for which another program should generate waveforms, so that `evaluate` can rank them.

    Parameters
    ----------
    data, split
        As they will be given to `evaluate`.
    out
        A CSV file to write them to.
    overwrite
        Replace that file if it is there.

    Returns
    -------
    pandas.DataFrame
        A row for each waveform, with `mw`, `rrup` in km and `vs30` in m/s, and the same under the names of tqdne.
    """
    check_split(split)
    if out is not None:
        refuse_existing(Path(out), overwrite)
    wanted = scenario_list(prepare_once(cache_folder(), listed(data)), split)
    if out is not None:
        write_csv(Path(out), wanted)
    return wanted


def check_split(split: str) -> None:
    """Refuse a name that is not that of a split, or "all"."""
    if split not in _SPLITS:
        raise InputError(f"split is '{split}'. {suggest(str(split), _SPLITS)}")


def by_name(models: Any) -> dict[str, Any]:
    """One model, several, or a dictionary of them, as a dictionary. Each is a name, a path or an object."""
    if isinstance(models, Mapping):
        return {str(name): source for name, source in models.items()}
    named: dict[str, Any] = {}
    for source in models if isinstance(models, Iterable) and not isinstance(models, str) else [models]:
        name = str(source if isinstance(source, str | Path) else getattr(source, "name", type(source).__name__))
        if named.setdefault(name, source) is not source and not isinstance(source, str | Path):
            raise InputError(f"Two models are called '{name}'. Give them in a dictionary, each under its own name.")
    return named


def entrant_of(name: str, source: Source) -> Entrant:
    """What gives motions for `source`, which is any of the things that `evaluate` takes as a model."""
    if isinstance(source, str) and source.lower() == "simulator":
        source = Simulator()
    elif isinstance(source, str | Path):
        path = Path(source).expanduser()
        if not (path / CARD).is_file() and holds_waveforms(path):
            return Stored(name, path)
        source = load_model(source)
    if not (hasattr(source, "generate") and hasattr(source, "valid_range")):
        raise InputError(f"{name} is not a waveform model. Give it `valid_range` and `generate`.")
    if isinstance(source, MatchedModel) and isinstance(source.model, Model):
        return UnderGmm(name, source.model, source)
    return Trained(name, source) if isinstance(source, Model) else Foreign(name, source)


def _log(comparison: Comparison, folder: Path, seed: int, files: list[Path]) -> runs.Run:
    """A run with the files, and a run under it for each model, so that MLflow's own table sorts them."""
    data, setting = comparison.data, {"split": comparison.split, "seed": seed, "records": len(comparison.records)}
    with runs.Run.start(runs.EVALUATION, f"{data.name}, {comparison.split}").active() as parent:
        parent.log_params(setting)
        parent.log_dataset(data.name, data.checksum, "evaluation", folder)
        parent.set_tag("mlflow.note.content", "\n\n".join(comparison.warnings))
        for file in files:
            parent.upload(file)
        for name in comparison.ranking.table["model"]:
            card = comparison.evaluations[name].entrant.card
            with runs.Run.start(runs.EVALUATION, name, parent).active() as run:
                run.log_params(setting | {"model": name} | ({"checksum": card.checksum} if card else {}))
                run.log_dataset(data.name, data.checksum, "evaluation", folder)
                run.log_metrics(comparison.ranked_figures(name))
    return parent
