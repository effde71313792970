"""Entrants side by side with records and GMMs: all that `gmgm evaluate` shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy import fft

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared
from gmgm.datasets.preparation.batches import with_conditions
from gmgm.errors import InputError
from gmgm.experiments.cards import NOTABLE_LOSS, cut_short, own_records
from gmgm.experiments.evaluation.classifier import FEWEST_RECORDS
from gmgm.experiments.evaluation.entrants import Entrant
from gmgm.experiments.evaluation.evaluator import Evaluation, Evaluator, chosen_records, draws_for
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT, SUSPECTS, nearest_correlation
from gmgm.experiments.scoring.indices import post_processed, twelve_indices
from gmgm.files.rows import Rows, take
from gmgm.gmm import GMMS, get_gmm
from gmgm.motions import Motions
from gmgm.motions.filters import integrate
from gmgm.motions.layout import DT, SAMPLES
from gmgm.motions.tectonics import CRUSTAL

FOURIER_EDGES_HZ = np.geomspace(0.1, 25, 33)
RECORDS = "(records)"
_WHOLE = 8 * SAMPLES
_LEAST_COVERED = 0.5  # of the records, by stored waveforms


@dataclass(frozen=True)
class Sample:
    """Measurements of first horizontals, a row for each."""

    indices: np.ndarray  # the twelve
    fourier: np.ndarray  # ln amplitude in cm/s, in the bands of FOURIER_EDGES_HZ
    drift: np.ndarray  # final over peak velocity, and final over peak displacement


@dataclass(frozen=True)
class Comparison:
    """Where a dictionary holds the records too, they come first, as `RECORDS`."""

    data: Prepared
    split: str
    records: pd.DataFrame
    evaluations: dict[str, Evaluation]
    samples: dict[str, Sample]
    examples: dict[str, Motions]
    example_scenarios: np.ndarray
    replay: dict[str, np.ndarray]  # highest correlations with a training trace; for the records, of held-out ones
    gmm_medians: dict[str, pd.DataFrame]  # ln, a row per record

    @cached_property
    def ranked_groups(self) -> list[str]:
        """The groups of measures that every entrant gives, so that a vertical cannot cost a model its place."""
        first, *others = (evaluation.misfits.columns for evaluation in self.evaluations.values())
        return [group for group in first if all(group in columns for columns in others)]

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each entrant, best first. Each `_noise` is a standard error."""
        evaluations = self.evaluations
        # Every entrant meets the same resamples of the records, so their luck cancels in a difference.
        misfits = pd.DataFrame({name: e.misfits[self.ranked_groups].sum(axis=1) for name, e in evaluations.items()})
        table = pd.DataFrame(
            [(e.score.adjusted / e.score.floor, e.ratio_noise, *e.auc) for e in evaluations.values()],
            list(evaluations),
            ["sinkhorn_ratio", "sinkhorn_ratio_noise", "auc", "auc_noise"],
        )
        ratio_noise, misfit_noise = table["sinkhorn_ratio_noise"], misfits[1:].std().fillna(0)
        table.insert(0, "score", table["sinkhorn_ratio"] + misfits.iloc[0])
        table.insert(1, "score_noise", np.hypot(ratio_noise, misfit_noise))
        table.insert(4, "misfit", misfits.iloc[0] if self.ranked_groups else np.nan)
        table.insert(5, "misfit_noise", misfit_noise if self.ranked_groups else np.nan)
        best = table["score"].idxmin()
        gap_variance = (
            ratio_noise**2 + ratio_noise[best] ** 2 + misfits[1:].sub(misfits[best][1:], axis=0).var().fillna(0)
        )
        table["within_noise_of_best"] = table["score"] - table["score"][best] <= 2 * gap_variance**0.5
        table = table.sort_values("score").round(4).reset_index(names="model")
        table.insert(0, "rank", table.index + 1)
        return table

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every figure, as `model, split, measure, statistic, value`. All are counts, ratios or in ln units."""
        rows = []
        for name, evaluation in self.evaluations.items():
            scores = evaluation.scores()
            figures = {
                "ranking": self.ranking.set_index("model").loc[name].astype(float).dropna().to_dict(),
                "twelve indices": {key: scores[key] for key in ("sinkhorn", "floor", "adjusted")},
                "misfit": scores["misfits"],
                **{f"pulses {place}": shares for place, shares in scores["pulses"].items()},
                **scores["strong"],
                "lone peaks beyond 20 km": scores["lone_peaks"],
                **evaluation.by_measure(),
                "velocity": {"median_final_over_peak": np.median(self.samples[name].drift[:, 0])},
                "displacement": {"median_final_over_peak": np.median(self.samples[name].drift[:, 1])},
                "waveform": {"highest_correlation_with_training": self.replay[name].max()},
            }
            rows += [(name, self.split, m, key, round(v, 4)) for m, row in figures.items() for key, v in row.items()]
        return pd.DataFrame(rows, columns=["model", "split", "measure", "statistic", "value"])

    @cached_property
    def cautions(self) -> list[str]:
        """What could make the ranking mislead."""
        found = ["These records are SIMULATED."] if self.data.simulated else []
        if len(self.records) < FEWEST_RECORDS:
            found.append(f"{len(self.records)} records are too few for the classifier, and make every score rough.")
        if (left := len(chosen_records(self.data, self.split)) - len(self.records)) > 0:
            found.append(f"{left} records are left out for all, since not every entrant has a waveform for them.")
        if cut := cut_short(self.records, SAMPLES):
            found.append(
                f"{cut['records']} records are cut short, and lost {cut['lost']:.0%} of their Arias intensity on "
                "average. Their durations are longer than the scores say."
            )
        for name, evaluation in self.evaluations.items():
            found += [f"{name} {caution}" for caution in self._cautions(evaluation.entrant) if caution]
        return found

    def _cautions(self, entrant: Entrant) -> list[str]:
        found = [entrant.caution]
        if entrant.card and entrant.card.data.checksum != self.data.checksum:
            found.append(
                f"was trained on another dataset, {entrant.card.data.name}, so the splits here do not say what it has "
                "seen, and the replay check does not cover its own records."
            )
        elif entrant.card and self.split in ("all", "train"):
            found.append("was trained on most or all of these records. The test split has unseen earthquakes.")
        if not entrant.paired:
            found.append(
                "cannot cheaply be asked for a scenario, so it drew freely and has no residuals. "
                "All are ranked on the twelve indices alone."
            )
        elif entrant.valid_range and (
            share := entrant.valid_range.outside(*self.records[SCENARIO].to_numpy().T).mean()
        ):
            found.append(f"is scored outside its valid range for {100 * share:.2g}% of the records.")
        if entrant.samples < self.records["length"].max() and entrant.samples >= SAMPLES:
            found.append(f"lasts {entrant.samples * DT:.0f} s, and is held against whole records that last longer.")
        elif entrant.samples < SAMPLES:
            found.append(f"lasts {entrant.samples * DT:.0f} s, and is held against records cut to that length.")
        if self.replay[entrant.name].max() > REPLAY_LIMIT:
            found.append("replays training records.")
        return found


def compare(entrants: Sequence[Entrant], prepare: Callable[[int], Prepared], split: str, seed: int) -> Comparison:
    """Evaluate each entrant against the same records, cut to its own length; those shown are the longest."""
    prepare = cache(partial(_records_for, entrants, cache(prepare)))
    lengths = sorted({entrant.samples for entrant in entrants})
    data = prepare(lengths[-1])
    names, draws = _common_records(entrants, chosen_records(data, split))
    names = names[np.all([names.isin(prepare(samples).records["record"]) for samples in lengths], axis=0)]
    evaluators = {samples: Evaluator(prepare(samples), split, seed, list(names)) for samples in lengths}
    evaluations = {each.name: evaluators[each.samples].evaluate(each, draws[each.name]) for each in entrants}

    longest, rng = evaluators[lengths[-1]], np.random.default_rng(seed)
    scenarios = longest.records[SCENARIO].to_numpy()
    shown = np.lexsort(scenarios.T[::-1])[(np.array([0.1, 0.4, 0.7, 0.95]) * len(scenarios)).astype(int)]
    trained = (data.table["split"] == "train").to_numpy()
    samples, examples, replay = {}, {}, {}

    def add(name: str, raw: np.ndarray, traces: np.ndarray, suspects: Rows) -> None:
        samples[name], examples[name] = _sample(traces, twelve_indices(raw)), Motions(raw[shown, None], DT)
        suspects = suspects[rng.permutation(len(suspects))[:SUSPECTS]]
        replay[name] = nearest_correlation(suspects, data.waveforms, np.flatnonzero(trained))

    with progress.track("Comparing", len(entrants) + 1) as advance:
        traces = np.concatenate([data.motions[rows, 0] for rows in np.array_split(longest.rows, 10)])
        add(RECORDS, traces, post_processed(traces).acceleration[:, 0], take(data.waveforms, np.flatnonzero(~trained)))
        advance(1)
        for each in entrants:
            parts = [part[:, 0].copy() for _, part in longest.parts(each, 0)]
            length = max(part.shape[1] for part in parts)
            traces = np.concatenate([np.pad(part, [(0, 0), (0, length - part.shape[1])]) for part in parts])
            add(each.name, traces, traces, traces)
            advance(1)
    medians = {}
    for name in (name for name, gmm in GMMS.items() if CRUSTAL in gmm.settings):
        known = [m for m in ("PGV", "SA(0.2)", "SA(1.0)") if get_gmm(name).refusal(m) is None]
        medians[name] = pd.DataFrame(get_gmm(name).predict(known, *scenarios.T)[0], columns=known)
    return Comparison(data, split, longest.records, evaluations, samples, examples, scenarios[shown], replay, medians)


def _records_for(entrants: Sequence[Entrant], prepare: Callable[[int], Prepared], samples: int) -> Prepared:
    """The records that all entrants stand for. They are whole if a model of 82 s or more would cut many short."""
    data = prepare(samples)
    if samples >= SAMPLES and (data.records["lost_share"] > NOTABLE_LOSS).mean() > 0.1:
        data = prepare(_WHOLE)
    for entrant in entrants:
        if entrant.card and entrant.card.tectonics:
            data = own_records(data, entrant.card)
        data = with_conditions(data, entrant.card.training.get("conditions", ()) if entrant.card else ())
    return data


def _common_records(entrants: Sequence[Entrant], records: pd.DataFrame) -> tuple[pd.Series, dict[str, int]]:
    """The names of the records for which every entrant has motions, and how many each has for a record."""
    covered, draws = np.ones(len(records), bool), {}
    for entrant in entrants if len(records) else ():
        counts = entrant.draws(records, draws_for(len(records)))
        # As many as nearly every record has, so that one missing waveform does not cost a whole draw.
        draws[entrant.name] = int(np.quantile(counts[counts > 0], 0.05, method="lower")) if counts.any() else 1
        covered &= counts >= draws[entrant.name]
        if covered.mean() < _LEAST_COVERED:
            raise InputError(
                f"{entrant.name} has waveforms for the scenarios of {np.count_nonzero(counts)} of the {len(records)} "
                f"records, which leaves {covered.sum()} that every entrant has, and half are needed. Add "
                "--scenarios FILE, with the same --data and --split, for the list of scenarios to generate for."
            )
    return records["record"][covered], draws


def _sample(traces: np.ndarray, indices: np.ndarray) -> Sample:
    edges = np.searchsorted(fft.rfftfreq(traces.shape[1], DT), FOURIER_EDGES_HZ)
    energy = np.cumsum(abs(fft.rfft(traces) * DT) ** 2, axis=1, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):  # short traces leave the lowest bands empty
        fourier = 0.5 * np.log(np.diff(energy[:, edges - 1]) / np.diff(edges))
    velocity = integrate(traces, DT)
    drift = [abs(x[:, -1]) / abs(x).max(axis=1) for x in (velocity, integrate(velocity, DT))]
    return Sample(indices, fourier, np.column_stack(drift))
