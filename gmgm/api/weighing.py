"""`gmgm.weigh`: the weights of a logic tree, from records."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from gmgm.amplitudes.protocol import AmplitudeModel, as_gmm
from gmgm.api.evaluation import by_name, check_split, entrant_of
from gmgm.datasets.flatfile import read_flatfiles
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, option, suggest
from gmgm.experiments.evaluation.entrants import LONGEST, Trained
from gmgm.experiments.evaluation.stored import Stored
from gmgm.experiments.weighing import observed as observing
from gmgm.experiments.weighing.candidates import Candidate, as_toml, branches_of
from gmgm.experiments.weighing.observed import Observed
from gmgm.experiments.weighing.weights import chosen_records, weights_of
from gmgm.files.atomic import refuse_existing, refuse_unwritable, write_text
from gmgm.files.tables import write_csv
from gmgm.gmm import GMMS, Gmm, get_gmm, gmm_names
from gmgm.models.matched import MatchedModel
from gmgm.motions import WaveformModel
from gmgm.motions.measures import split_names
from gmgm.motions.protocol import checked_seed
from gmgm.registry.location import cache_folder
from gmgm.registry.models import resolve

_FILES = ("weights.csv", "scores.csv", "branches.toml")
_MOST_MODELS = 100

Source = str | Path | WaveformModel | AmplitudeModel
Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True)
class WeighingResult:
    """What `weigh` found.

    Attributes
    ----------
    weights
        Each model's weight, by name. They add up to 1.
    table
        A row for each model: `weight`; `low` and `high`, between which it lies in 90% of resamples of the earthquakes;
        its own `log_score` for one record and measure; and `seen`, the share of the records whose earthquakes it was
        fitted to, which is NaN if unknown.
    scores
        A row for each model and measure: the weight from that measure alone, the log score, and the mean and the
        standard deviation of the residuals in units of the model's sigma.
    branches
        The `branches` of a job.
    warnings
        What could make the weights mislead.
    """

    weights: pd.Series
    table: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    branches: list[dict[str, str | float]] = field(repr=False)
    warnings: list[str]


def weigh(
    models: Iterable[Source] | Mapping[str, Source],
    *,
    data: Paths | None = None,
    flatfile: Paths | None = None,
    split: str = "all",
    unseen: bool = False,
    measures: Sequence[str] | str | None = None,
    tectonics: str | None = None,
    min_mw: float | None = None,
    max_rrup: float | None = None,
    network: str = "cs-gmgm-3c@recommended",
    out: str | Path | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> WeighingResult:
    """Weigh models for a logic tree, by how well their mixture predicts the peaks and spectra of records.

    The records of an earthquake are scored together, and near copies of a model share one weight.

    Parameters
    ----------
    models
        Two or more. Each is a ground-motion model (GMM) such as "CY14", or "ASK14:japan" for one of its regions; a
        reference such as `cs-gmgm-3c@recommended`; an `AmplitudeModel`; or a `WaveformModel`. A dictionary gives them
        names. A GMM that names no region is the global one.
    data
        The folder of a labelled dataset, or a list of several.
    flatfile
        In place of `data`, a table of RotD50 peaks and spectra, or a list of several.
    split
        The earthquakes of `data` to use: "all", "train", "validation" or "test".
    unseen
        Leave out the earthquakes that any of the registered models has learnt from.
    measures
        Any of PGA, PGV and SA(T). By default they are both peaks, and the periods nearest to 0.1, 0.3, 1 and 3 s.
    tectonics
        The records to use: "crustal", "stable", "interface" or "intraslab". By default it is their commonest setting.
    min_mw, max_rrup
        Use only records of this magnitude or more, and within this distance in km.
    network
        The model that makes the waveforms in the branch of a GMM. It does not affect the weights.
    out
        A folder for weights.csv, scores.csv and branches.toml.
    seed
        The seed of the resamples, and of any motions that are generated.
    overwrite
        Replace those files if they are there.
    """
    named, seed = by_name(models), checked_seed(seed) or 0
    if not 2 <= len(named) <= _MOST_MODELS:
        raise InputError(f"Give from 2 to {_MOST_MODELS} different models to weigh, not {len(named)}.")
    for file in _FILES if out is not None else ():
        refuse_existing(Path(str(out), file), overwrite)
        refuse_unwritable(Path(str(out), file))
    asked = None
    if measures is not None:
        asked = observing.checked_measures(split_names(measures) if isinstance(measures, str) else measures)
    observed, setting = observing.of_one_setting(_observed(data, flatfile, split, asked), tectonics)
    candidates = [_candidate(name, source, setting, network, seed) for name, source in named.items()]
    if (
        any(each.branch["model"] == network and each.gmm for each in candidates)
        and resolve(network).card.components < 2
    ):
        raise InputError(f"{network} makes one component, so it cannot take a GMM's amplitudes. Name a -3c model.")
    observed = chosen_records(observed, candidates, unseen, min_mw, max_rrup)
    found = weights_of(candidates, observed, setting, seed, strict=asked is not None)
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)

    weights = found.table.set_index("model")["weight"]
    branches = branches_of(candidates, weights.to_numpy())
    if out is not None:
        write_csv(Path(out, "weights.csv"), found.table.round(4))
        write_csv(Path(out, "scores.csv"), found.scores.round(4))
        write_text(Path(out, "branches.toml"), as_toml(branches, [found.basis, *found.warnings]))
    return WeighingResult(weights, found.table, found.scores, branches, found.warnings)


def _observed(data: Paths | None, flatfile: Paths | None, split: str, measures: list[str] | None) -> Observed:
    check_split(split)
    if data is not None and flatfile is None:
        return observing.of_dataset(prepare_once(cache_folder(), listed(data), LONGEST), split, measures)
    if flatfile is None or data is not None:
        raise InputError(f"Give the records with either {option('data')} or {option('flatfile')}.")
    if split != "all":
        raise InputError(f"A flatfile has no splits. Leave {option('split')} out, or use {option('unseen')}.")
    return observing.of_flatfile(read_flatfiles(listed(flatfile)), measures)


def _candidate(name: str, source: Source, setting: str, network: str, seed: int) -> Candidate:
    if isinstance(source, str):
        word, _, region = source.partition(":")
        kind = GMMS.get(word.strip().upper())
        if kind is not None:
            if len(kind.settings) > 1 and setting not in kind.settings:
                raise InputError(
                    f"{word} is for {' and '.join(kind.settings)} earthquakes, and these records are taken to be "
                    f"{setting}. Say what they are with {option('tectonics')}, or leave {word} out."
                )
            region = region or ("global" if "global" in kind.regions else kind.regions[0])
            return Candidate.of_gmm(name, get_gmm(word, region, setting if setting in kind.settings else None), network)
        if not set("@/\\") & set(source) and source.lower() != "simulator" and not Path(source).exists():
            raise InputError(
                f"'{source}' is neither a GMM nor a model, which is written name@alias or name/3. "
                + suggest(word, gmm_names())
            )
    if isinstance(source, MatchedModel):
        own = source.model._chain().abilities
        return Candidate.of_gmm(name, source.gmm, own.name if own.card else network)
    if isinstance(source, Gmm) or hasattr(source, "predict"):
        return Candidate.of_gmm(name, as_gmm(source), network)  # type: ignore[arg-type]
    entrant = entrant_of(name, source)
    if isinstance(entrant, Stored):
        raise InputError(f"{name} holds stored waveforms, which cannot be a branch of a job. Leave it out.")
    reference = name
    if isinstance(source, str | Path):
        # The weight is that of this very version, wherever its alias may move.
        reference = str(resolve(source)) if isinstance(entrant, Trained) else str(source)
    return Candidate.of_waveform_model(entrant, reference, seed)
