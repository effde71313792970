"""`gmgm.evaluate`: one yardstick for every source of waveforms, with its page and its MLflow record."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from gmgm.datasets.preparation.cache import prepare_once
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, suggest
from gmgm.experiments.evaluation.comparison import Comparison, compare
from gmgm.experiments.evaluation.entrants import Entrant, Foreign, Trained
from gmgm.experiments.evaluation.stored import Stored, holds_waveforms
from gmgm.files.atomic import refuse_existing
from gmgm.files.tables import write_csv
from gmgm.models.card import CARD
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
    """`ranking` has a row for each model, best first, and `scores` a row for each figure. `run` is MLflow's id."""

    ranking: pd.DataFrame
    scores: pd.DataFrame = field(repr=False)
    cautions: list[str]
    run: str


def evaluate(
    models: Source | Iterable[Source] | Mapping[str, Source],
    data: str | Path | Sequence[str | Path],
    *,
    split: str = "all",
    out: str | Path | None = None,
    seed: int = 0,
    overwrite: bool = False,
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
    """
    if split not in _SPLITS:
        raise InputError(f"split is '{split}'. {suggest(str(split), _SPLITS)}")
    seed, folders = checked_seed(seed) or 0, listed(data)
    for file in _FILES if out is not None else ():
        refuse_existing(Path(str(out), file), overwrite)
    store.client()  # a store that cannot be reached should stop this now, and not after the work
    entrants = [_entrant(name, source) for name, source in _named(models).items()]
    comparison = compare(entrants, lambda samples: prepare_once(cache_folder(), folders, samples), split, seed)
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        folder = Path(scratch if out is None else out)
        write_evaluation(comparison, folder / "report.html")
        write_csv(folder / "scores.csv", comparison.table)
        write_csv(folder / "ranking.csv", comparison.ranking)
        run = _log(comparison, folders[0], seed, [folder / file for file in _FILES])
    return EvaluationResult(comparison.ranking, comparison.table, comparison.cautions, run.id)


def _named(models: Source | Iterable[Source] | Mapping[str, Source]) -> dict[str, Source]:
    if isinstance(models, Mapping):
        named = {str(name): source for name, source in models.items()}
    else:
        named = {}
        for source in models if isinstance(models, Iterable) and not isinstance(models, str) else [models]:
            name = str(source if isinstance(source, str | Path) else getattr(source, "name", type(source).__name__))
            if named.setdefault(name, source) is not source and not isinstance(source, str | Path):
                raise InputError(f"Two models are called '{name}'. Give them in a dictionary, each under its own name.")
    if not named:
        raise InputError("There is no model to evaluate. Name one, such as cs-gmgm@pretrained.")
    return named


def _entrant(name: str, source: Source) -> Entrant:
    if isinstance(source, str) and source.lower() == "simulator":
        source = Simulator()
    elif isinstance(source, str | Path):
        if not ((path := Path(source).expanduser()) / CARD).is_file() and holds_waveforms(path):
            return Stored(name, path)
        source = load_model(source)
    if not (hasattr(source, "generate") and hasattr(source, "valid_range")):
        raise InputError(f"{name} is not a waveform model. Give it `valid_range` and `generate`.")
    return Trained(name, source) if isinstance(source, Model) else Foreign(name, source)


def _log(comparison: Comparison, folder: Path, seed: int, files: list[Path]) -> runs.Run:
    """A run with the files, and a run under it for each model, so that MLflow's own table sorts them."""
    data, setting = comparison.data, {"split": comparison.split, "seed": seed, "records": len(comparison.records)}
    with runs.Run.start(runs.EVALUATION, f"{data.name}, {comparison.split}").active() as parent:
        parent.log_params(setting)
        parent.log_dataset(data.name, data.checksum, "evaluation", folder)
        parent.set_tag("mlflow.note.content", "\n\n".join(comparison.cautions))
        for file in files:
            parent.upload(file)
        for name, figures in comparison.ranking.set_index("model").astype(float).iterrows():
            card = comparison.evaluations[str(name)].entrant.card
            with runs.Run.start(runs.EVALUATION, str(name), parent).active() as run:
                run.log_params(setting | {"model": name} | ({"checksum": card.checksum} if card else {}))
                run.log_dataset(data.name, data.checksum, "evaluation", folder)
                run.log_metrics(figures.dropna().to_dict())
    return parent
