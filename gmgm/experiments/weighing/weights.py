"""The weights of some candidates, with the tables and the warnings that go with them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.datasets import SCENARIO
from gmgm.errors import InputError, option
from gmgm.experiments.weighing.candidates import Candidate
from gmgm.experiments.weighing.observed import Observed
from gmgm.experiments.weighing.predictions import has_geometry
from gmgm.experiments.weighing.stacking import Stacked, stack
from gmgm.gmm import GMMS
from gmgm.motions.tectonics import SUBDUCTION

_FEWEST_EARTHQUAKES, _FEW_EARTHQUAKES = 3, 20
_POOR_FIT = 1.0  # sigmas: a mean residual beyond this says that even the best model is far off


@dataclass(frozen=True)
class Weights:
    """`table` and `scores` are those of a `WeighingResult`, and `basis` is a sentence on the records behind them."""

    table: pd.DataFrame
    scores: pd.DataFrame
    basis: str
    warnings: list[str]


def weights_of(candidates: list[Candidate], observed: Observed, setting: str, seed: int, strict: bool) -> Weights:
    """Weigh the candidates by every measure that all of them predict.

    Parameters
    ----------
    candidates, observed
        The models, and the records that `chosen_records` leaves.
    setting
        The records' tectonic setting.
    seed
        Of the resamples of the earthquakes.
    strict
        Refuse a measure that some candidate lacks, where it would otherwise be left out with a warning.
    """
    events, names = pd.factorize(observed.table["event"])
    if len(names) < _FEWEST_EARTHQUAKES:
        raise InputError(
            f"{observed.name} leaves records of {len(names)} earthquakes, and weights need at least "
            f"{_FEWEST_EARTHQUAKES}. Give records of more, each earthquake under a name of its own."
        )
    residuals, sigma, measures, lacking = _residuals(observed, candidates, strict)
    stacked = stack(residuals, sigma, events, seed)
    table = _table(candidates, observed, stacked)
    scores = _scores([candidate.name for candidate in candidates], measures, residuals / sigma, stacked)
    basis = (
        f"Weighed by {', '.join(measures)} of {len(events):,} records of {len(names)} earthquakes in {observed.name}."
    )
    warnings = [*_warnings(candidates, observed, table, scores, setting), *observed.left_out, *lacking]
    return Weights(table, scores, basis, warnings)


def chosen_records(
    observed: Observed, candidates: list[Candidate], unseen: bool, min_mw: float | None, max_rrup: float | None
) -> Observed:
    """Less the records that some candidate cannot predict, and those that these arguments of `gmgm.weigh` exclude."""
    before = observed.table["event"].nunique()
    for candidate in candidates:
        seen = candidate.has_seen(observed) if unseen and candidate.card else None
        if seen is not None and seen.all():
            raise InputError(f"{candidate.name} has learnt from every earthquake that is left. Give other records.")
        if seen is not None:
            observed = observed.without(seen, None)
        for name in candidate.conditions:
            unknown = observed.table.reindex(columns=[name])[name].isna().to_numpy()
            if unknown.all():
                raise InputError(f"{candidate.name} needs {name}, and no record of {observed.name} states it. Add it.")
            observed = observed.without(unknown, f"do not state {name}, which {candidate.name} needs")
    if unseen:
        progress.note(
            f"{observed.table['event'].nunique()} of {before} earthquakes are kept as unseen. One is recognised by its "
            "name with its magnitude, or by its nearest records, so remove any other that you know a model has seen."
        )
    if min_mw is not None:
        observed = observed.without((observed.table["mw"] < min_mw).to_numpy(), None)
    if max_rrup is not None:
        observed = observed.without((observed.table["rrup"] > max_rrup).to_numpy(), None)
    empty = observed.values.isna().all(axis=1).to_numpy()
    return observed.without(empty, f"have none of {', '.join(observed.values)}")


def _residuals(
    observed: Observed, candidates: list[Candidate], strict: bool
) -> tuple[np.ndarray, np.ndarray, list[str], list[str]]:
    """The residuals and sigmas (records, measures, models), the measures that all predict, and a word on the others."""
    measures = list(observed.values)
    ln_median, sigma = np.stack([each.predict(observed.table, measures) for each in candidates], axis=-1)
    said, kept = [], []
    for column, name in enumerate(measures):
        unable = [each.name for k, each in enumerate(candidates) if not np.isfinite(ln_median[:, column, k]).all()]
        problem = f"{unable[0]} does not predict {name}" if unable else f"No record has {name}"
        if not unable and observed.values[name].notna().any():
            kept.append(column)
        elif strict:
            raise InputError(f"{problem}. Take it out of {option('measures')}.")
        else:
            said.append(f"{problem}, so no model is weighed by it.")
    if not kept:
        raise InputError(f"The models and {observed.name} have no measure in common. {' '.join(said)}")
    for k, candidate in enumerate(candidates):
        if not (sigma[:, kept, k] > 0).all():
            raise InputError(f"{candidate.name} has a sigma of 0, so it cannot be scored. Give it its scatter.")
    residuals = np.log(observed.values.to_numpy(float))[..., None] - ln_median
    return residuals[:, kept], sigma[:, kept], [measures[column] for column in kept], said


def _table(candidates: list[Candidate], observed: Observed, stacked: Stacked) -> pd.DataFrame:
    low, high = np.quantile(stacked.resampled, [0.05, 0.95], axis=0)
    seen = [candidate.has_seen(observed) for candidate in candidates]
    return pd.DataFrame(
        {
            "model": [candidate.name for candidate in candidates],
            "weight": stacked.weights,
            "low": low,
            "high": high,
            "log_score": stacked.log_scores.mean(axis=0),
            "seen": [np.nan if rows is None else rows.mean() for rows in seen],
        }
    )


def _scores(names: list[str], measures: list[str], standard: np.ndarray, stacked: Stacked) -> pd.DataFrame:
    by_model = {
        "weight": stacked.by_measure,
        "log_score": stacked.log_scores,
        "mean_residual": np.nanmean(standard, axis=0),
        "residual_sd": np.nanstd(standard, axis=0),
    }
    of_all = {
        "records": np.isfinite(standard[..., 0]).sum(axis=0),
        "between_share": stacked.between_share,
        "mixture_log_score": stacked.mixture_scores,
    }
    columns = {key: values.T.ravel() for key, values in by_model.items()}
    columns |= {key: np.tile(values, len(names)) for key, values in of_all.items()}
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product([names, measures], names=["model", "measure"])
    ).reset_index()


def _warnings(
    candidates: list[Candidate], observed: Observed, table: pd.DataFrame, scores: pd.DataFrame, setting: str
) -> list[str]:
    found, records = [], observed.table
    for candidate, seen in zip(candidates, table["seen"], strict=True):
        if seen > 0:
            remedy = f" Leave them out with {option('unseen')}." if candidate.card else ""
            found.append(
                f"{candidate.name} has seen the earthquakes of {100 * seen:.3g}% of these records in its training "
                f"data, which flatters it.{remedy}"
            )
        elif np.isnan(seen) and candidate.card:
            found.append(
                f"The card of {candidate.name} does not say which earthquakes it has seen. If "
                f"{candidate.card.data.name} holds any of these, its weight is too high."
            )
    mean_residuals = scores.groupby("model", sort=False)["mean_residual"].mean()
    if (mean_residuals.abs() > _POOR_FIT).all():
        found.append(
            f"No model fits these records: the nearest is {mean_residuals.abs().min():.1f} sigma off on average. "
            "Check the records' units and setting, or adapt a model to them."
        )
    earthquakes = records["event"].nunique()
    if earthquakes < _FEW_EARTHQUAKES:
        found.append(f"{earthquakes} earthquakes are few. Go by the range from `low` to `high`, not by the weights.")
    for candidate in candidates:
        outside = candidate.valid_range.outside(*records[SCENARIO].to_numpy().T).mean() if candidate.valid_range else 0
        if candidate.tectonics not in (None, setting) and {candidate.tectonics, setting} & set(SUBDUCTION):
            found.append(f"{candidate.name} is for {candidate.tectonics} earthquakes, and these are {setting} ones.")
        elif outside > 0.05:
            found.append(f"{candidate.name} is scored outside its valid range for {outside:.0%} of the records.")
    reduced = 1 - has_geometry(records).mean()
    if reduced > 0.05 and any(type(candidate.gmm) in GMMS.values() for candidate in candidates):
        found.append(
            f"{reduced:.0%} of the records lack some of their rupture's geometry. There the GMMs make their usual "
            "assumptions, such as a vertical strike-slip fault."
        )
    return found
