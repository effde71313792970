"""One entrant against the records of one split."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared
from gmgm.experiments.evaluation.band import OUTLIERS, band_misfits, band_values, beyond_records, outlier_misfit
from gmgm.experiments.evaluation.classifier import FEWEST_RECORDS, area_of, area_under_curve, guesses
from gmgm.experiments.evaluation.course import LONE_PEAK, course_features
from gmgm.experiments.evaluation.entrants import Entrant, Trained
from gmgm.experiments.evaluation.realism import realism_table, realism_values
from gmgm.experiments.scoring import Reference, Score, Scorer, twelve_indices
from gmgm.experiments.scoring.engineering import (
    DIRECTIONAL,
    MEASURES,
    SPECTRUM,
    VERTICAL,
    YIELDING,
    answerable,
    ln_measures,
    near,
)
from gmgm.gmm import get_gmm
from gmgm.models.model import Model
from gmgm.motions import Motions
from gmgm.motions.layout import DT, SAMPLES
from gmgm.motions.pulses import PULSE_LIKE

HEADLINE = ["PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)", "D5-95"]
ON_THE_CARD = [*HEADLINE[:-1], "SA(5.0)", "SA(10.0)", "D5-95", *YIELDING, *DIRECTIONAL, *VERTICAL]
_MOST_RECORDS = 2500
_FEWEST_RECORDS = 4  # of a residual
_BLOCKS = 12
_CLASSIFIED_DRAWS = 2
_RESAMPLES = 20
_STRONG = ("PGA", "SA(0.2)", "SA(1.0)")
_STRONGEST_SHARES = (0.1, 0.03, 0.01)  # of the records, which exceed the levels at which they are counted
_LONE_BEYOND_KM = 20.0
_LN_OUTLIER = np.log(20)  # above the records' median for the scenario: about four standard deviations
_PART = 500  # motions made at once


def chosen_records(data: Prepared, split: str) -> pd.DataFrame:
    """The records that an evaluation uses, indexed by their rows of `Prepared.records`. No seed changes them."""
    records = data.records.reset_index(drop=True)
    records = records[(records["split"] == split) | (split == "all")]
    lots = records["record"].map(lambda name: hashlib.sha256(str(name).encode()).hexdigest())
    return records.loc[lots.sort_values().index[:_MOST_RECORDS]].sort_index()


def draws_for(records: int) -> int:
    """Motions for each record's scenario."""
    return int(np.clip(4000 // max(records, 1), 4, 8))


@dataclass(frozen=True)
class Evaluation:
    """`ln_records` is (records, MEASURES) and `ln_draws` (draws, records, MEASURES), NaN where either side has none.

    `misfits` has a column for each group of measures. Its first row is the records' own, and the rest are resamples.
    """

    entrant: Entrant
    records: pd.DataFrame
    ln_records: np.ndarray
    ln_draws: np.ndarray
    score: Score
    ratio_noise: float  # the standard error of adjusted / floor
    band: dict[str, float]  # the misfit of each check of the whole band. Only a ranking adds them to the score.
    misfits: pd.DataFrame = field(default_factory=lambda: pd.DataFrame([{}]))
    auc: tuple[float, float] = (np.nan, np.nan)  # with its standard error
    lone_peaks: dict[str, float] = field(default_factory=dict)  # shares of the records, and of the model's motions
    realism: pd.DataFrame = field(default_factory=pd.DataFrame)  # see `realism_table`

    @property
    def residuals(self) -> pd.DataFrame:
        """ln record less the model's ln median."""
        return pd.DataFrame(self.ln_records - self.ln_draws.mean(axis=0), columns=MEASURES)

    @property
    def deviations(self) -> pd.DataFrame:
        """Generated values about their own median, scaled to make up for its being estimated from them."""
        draws = len(self.ln_draws)
        scale = np.sqrt(draws / (draws - 1)) if draws > 1 else np.nan
        return pd.DataFrame(np.vstack(self.ln_draws - self.ln_draws.mean(axis=0)) * scale, columns=MEASURES)

    @property
    def model_scatter(self) -> pd.Series:
        return self.deviations.std(ddof=0)

    @property
    def record_scatter(self) -> pd.Series:
        """The records' standard deviation about the model's median, less the noise in that median."""
        variance = self.residuals.var() - self.model_scatter**2 / len(self.ln_draws)
        return variance.where(variance > 0) ** 0.5

    def by_measure(self, names: Sequence[str] = MEASURES) -> dict[str, dict[str, float]]:
        """The mean residual with its standard error over earthquakes, the ratio of scatter, and BSSA14's."""
        if not self.entrant.paired:
            return {}
        residuals, events = self.residuals, self.records["event"].to_numpy()
        table = pd.DataFrame({"mean": residuals.mean(), "scatter": self.model_scatter / self.record_scatter})
        by_event = (residuals - table["mean"]).groupby(events).sum()
        table["noise"] = ((by_event**2).sum() ** 0.5 / residuals.count()).where((by_event != 0).sum() > 2)
        table["records"] = residuals.count()

        predicted = ["PGA", "PGV", *SPECTRUM]
        ln_median, sigma = get_gmm("BSSA14", "global").predict(predicted, *self.records[SCENARIO].to_numpy().T)
        recorded = pd.DataFrame(self.ln_records, columns=MEASURES)
        theirs = recorded.assign(PGV=recorded["PGV_raw"])[predicted] - ln_median  # BSSA14's PGV has no 0.2 Hz filter
        table["bssa14_mean"] = theirs.mean()
        table["bssa14_scatter"] = (0 * theirs + sigma**2).mean() ** 0.5 / theirs.std()
        kept = table.loc[list(names)].query(f"records >= {_FEWEST_RECORDS}")
        return {str(name): _rounded(row.to_dict()) for name, row in kept.iterrows()}

    def pulses(self) -> dict[str, dict[str, float]]:
        """The share of pulse-like motions near a large earthquake, and elsewhere."""
        pulse, is_near = MEASURES.index("Pulse"), near(self.records)
        real, made = (values[..., pulse] > np.log(PULSE_LIKE) for values in (self.ln_records, self.ln_draws))
        return {
            place: _rounded({"count": rows.sum(), "records": real[rows].mean(), "model": made[:, rows].mean()})
            for place, rows in {"near": is_near, "elsewhere": ~is_near}.items()
            if self.entrant.paired and rows.any()
        }

    def strong_counts(self) -> dict[str, dict[str, float]]:
        """For the levels (cm/s^2) that the strongest records exceed, how many do and how many the model expects."""
        counts = {}
        for name in _STRONG if self.entrant.paired else ():
            real = self.ln_records[:, MEASURES.index(name)]
            made, real = self.ln_draws[:, ~np.isnan(real), MEASURES.index(name)], real[~np.isnan(real)]
            for share in _STRONGEST_SHARES:
                if share * len(real) >= _FEWEST_RECORDS:
                    level = np.quantile(real, 1 - share)
                    found = {"records": (real > level).sum(), "model": (made > level).sum() / len(made)}
                    counts[f"{name}, strongest {share:.0%}"] = _rounded({"level": np.exp(level), **found})
        return counts

    def scores(self) -> dict[str, Any]:
        """The figures of a model's card."""
        score = self.score
        figures = {"sinkhorn": score.divergence, "adjusted": score.adjusted, "floor": score.floor}
        return {
            "records": len(self.records),
            "earthquakes": int(self.records["event"].nunique()),
            **_rounded(figures | {"auc": self.auc[0], "auc_noise": self.auc[1]}),
            "misfits": _rounded(self.misfits.iloc[0].to_dict()),
            "pulses": self.pulses(),
            "strong": self.strong_counts(),
            "lone_peaks": self.lone_peaks,
            "residuals": self.by_measure(ON_THE_CARD),
        }


@dataclass(frozen=True)
class _Described:
    """What is found of each motion beside its MEASURES. Once all are joined, the records' come before each draw's."""

    envelopes: np.ndarray
    band: np.ndarray
    realism: np.ndarray

    @classmethod
    def of(cls, motions: np.ndarray, band: np.ndarray, records: pd.DataFrame) -> "_Described":
        return cls(course_features(motions, records), band, realism_values(motions, records))

    @classmethod
    def joined(cls, parts: list["_Described"], join: Callable[..., np.ndarray]) -> "_Described":
        return cls(*(join([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def features(self) -> np.ndarray:
        """For the classifier, which must not tell a motion from its record by a component that only one has."""
        band = np.where(np.isnan(self.band).any(axis=0), np.nan, beyond_records(self.band))
        return np.concatenate([self.envelopes, band, self.realism], axis=2)


class Evaluator:
    """Measures the records of a split (or `all`) once, for any number of entrants. `only` names those to keep to."""

    def __init__(
        self, data: Prepared | Reference, split: str, seed: int = 0, only: Sequence[str] | None = None
    ) -> None:
        self.reference = data if isinstance(data, Reference) else Reference(data)
        self.data, self.split, self.seed = self.reference.data, split, seed
        chosen = chosen_records(self.data, split)
        self.rows = (chosen if only is None else chosen[chosen["record"].isin(only)]).index.to_numpy()
        self.records = self.reference.records.iloc[self.rows].reset_index(drop=True)
        self.scorer = Scorer(self.reference, split, only=self.rows)
        self._described: dict[int, _Described] = {}

    def evaluate(self, model: Model | Entrant, draws: int | None = None) -> Evaluation:
        """Score an entrant with `draws` motions for each record, by default as many as `draws_for` gives."""
        entrant = Trained(model.name, model) if isinstance(model, Model) else model
        indices, ln_draws, whole = self._measure(entrant, draws or draws_for(len(self.rows)))
        ln_records = self._ln_records(entrant)
        score, noise = self._divergences(indices)
        band = band_misfits(whole.band[0], np.vstack([*whole.band[1:]]))
        evaluation = Evaluation(entrant, self.records, ln_records, ln_draws, score, noise, band)
        if not entrant.paired:
            return evaluation
        count, rng = len(self.rows), np.random.default_rng(self.seed)
        samples = [np.arange(count), *rng.integers(count, size=(_RESAMPLES, count))]
        misfits = [self.reference.misfits(self.rows[k], ln_draws[:, k], entrant.components) for k in samples]
        guessed = guesses(ln_records, ln_draws[:_CLASSIFIED_DRAWS], self.records, whole.features())
        return replace(
            evaluation,
            score=score._replace(misfit=sum(misfits[0].values())),
            band=band | {OUTLIERS: self._outliers(ln_records, ln_draws)},
            misfits=pd.DataFrame(misfits, columns=list(misfits[0])),
            auc=area_of(guessed),
            lone_peaks=self._lone_peaks(whole.envelopes),
            realism=realism_table(whole.realism, self.records, guessed),
        )

    def auc(self, model: Model) -> float:
        """That of `evaluate`, without the rest. NaN if the records are too few, or the model takes no scenarios."""
        entrant = Trained(model.name, model)
        if not entrant.paired or len(self.rows) < FEWEST_RECORDS:
            return np.nan
        _, ln_draws, whole = self._measure(entrant, _CLASSIFIED_DRAWS)
        return area_under_curve(self._ln_records(entrant), ln_draws, self.records, whole.features())[0]

    def parts(self, draw: int) -> Iterator[tuple[pd.DataFrame, int]]:
        """The records, some at a time, each time with a seed for their motions."""
        for start in range(0, len(self.records), _PART):
            seed = int(np.random.default_rng([self.seed, draw, start]).integers(2**31))
            yield self.records[start : start + _PART], seed

    def _ln_records(self, entrant: Entrant) -> np.ndarray:
        return np.where(answerable(self.records, entrant.components), self.reference.ln_measures(self.rows), np.nan)

    def _measure(self, entrant: Entrant, draws: int) -> tuple[np.ndarray, np.ndarray, _Described]:
        """The twelve indices and ln MEASURES, each (draws, records, columns), and what else the classifier sees."""
        indices, ln_values, described = [], [], [self._recorded(entrant.components)]
        with progress.track(f"Scoring {entrant.name} on {self.split}", draws * len(self.rows)) as advance:
            for draw in range(draws):
                parts = []
                for records, seed in self.parts(draw):
                    if draw < _CLASSIFIED_DRAWS:
                        motions, band = entrant.checked_motions(records, draw, seed)
                        parts.append(_Described.of(motions, band, records))
                    else:
                        motions = entrant.motions(records, draw, seed)
                    indices.append(twelve_indices(motions[:, 0]))
                    ln_values.append(ln_measures(motions, records))
                    advance(len(records))
                described += [_Described.joined(parts, np.vstack)] if parts else []
        shape = draws, len(self.rows), -1
        whole = _Described.joined(described, np.stack)
        return np.vstack(indices).reshape(shape), np.vstack(ln_values).reshape(shape), whole

    def _recorded(self, components: int) -> _Described:
        """The records, in as many components as an entrant has."""
        if components not in self._described:
            parts = []
            for records, _ in self.parts(0):
                samples = -(-records["length"].max() // SAMPLES) * SAMPLES
                motions = self.data.motions[self.rows[records.index], :components, :samples]
                parts.append(_Described.of(motions, band_values(Motions(motions, DT), motions), records))
            self._described[components] = _Described.joined(parts, np.vstack)
        return self._described[components]

    def _outliers(self, ln_records: np.ndarray, ln_draws: np.ndarray) -> float:
        """The misfit of single motions that are far too strong, which hardly move a mean but would rule a hazard."""
        columns = [MEASURES.index(name) for name in HEADLINE[:-1]]
        real, made = (self.reference.residuals(self.rows, values)[..., columns] for values in (ln_records, ln_draws))
        # The median is that of a plain regression, which may be far off where records are few. So a motion must stand
        # far above its own record too.
        outliers = (made > _LN_OUTLIER) & (made > real + _LN_OUTLIER)
        return outlier_misfit((real > _LN_OUTLIER).any(axis=-1), outliers.any(axis=-1))

    def _lone_peaks(self, envelopes: np.ndarray) -> dict[str, float]:
        lone = envelopes[:, self.records["rrup"].to_numpy() > _LONE_BEYOND_KM, 0] > np.log(LONE_PEAK)
        return _rounded({"records": lone[0].mean(), "model": lone[1:].mean()}) if lone.size else {}

    def _divergences(self, indices: np.ndarray) -> tuple[Score, float]:
        scores, seed = [], 2 + self.seed  # one that selection never uses
        for block in range(_BLOCKS):
            a, b, _ = self.scorer.block(block, seed)
            places = np.searchsorted(self.rows, self.reference.motion_of[np.r_[a, b]])
            scores.append(self.scorer.divergences(indices[block % len(indices), places], block, seed))
        mean = Score(*np.mean(scores, axis=0).tolist())
        excess = [(score.adjusted - mean.total * score.floor) / mean.floor for score in scores]
        independent = min(_BLOCKS, len(indices) * len(self.rows) / (2 * self.scorer.size))  # blocks share motions
        return mean, float(np.std(excess, ddof=1) / np.sqrt(independent))


def _rounded(figures: dict[Any, Any]) -> dict[str, float]:
    """Without those that could not be had."""
    return {name: round(float(value), 4) for name, value in figures.items() if np.isfinite(value)}
