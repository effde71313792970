"""Models side by side with records and GMMs: all that `gmgm evaluate` shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import fft

from gmgm import progress
from gmgm.datasets import Prepared
from gmgm.experiments.evaluation import Evaluation, Evaluator
from gmgm.experiments.scoring import recorded, twelve_indices
from gmgm.gmm import GMMS, get_gmm
from gmgm.models.model import Model, like_records, samples_of
from gmgm.motions import Motions
from gmgm.motions.filters import integrate
from gmgm.motions.layout import DT

FOURIER_EDGES_HZ = np.geomspace(0.1, 25, 33)
REPLAY_LIMIT = 0.9  # a correlation this high with a training trace is a copy
RECORDS = "(records)"
_SUSPECTS = 300
_BATCH = 512


@dataclass(frozen=True)
class Sample:
    """Measurements of one set of traces, a row for each."""

    indices: np.ndarray  # the twelve
    fourier: np.ndarray  # ln amplitude in cm/s, in the bands of FOURIER_EDGES_HZ
    drift: np.ndarray  # final over peak velocity, and final over peak displacement


@dataclass(frozen=True)
class Comparison:
    """Models side by side. Where a dictionary holds the records too, they come first, as `RECORDS`."""

    data: Prepared
    split: str
    evaluations: dict[str, Evaluation]
    samples: dict[str, Sample]
    examples: dict[str, Motions]
    example_scenarios: np.ndarray
    replay: dict[str, np.ndarray]  # highest correlations with a training trace; for the records, of held-out ones
    gmm_medians: dict[str, pd.DataFrame]  # ln, a row per record

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every figure, as `model, split, measure, statistic, value`. All are ratios or in ln units."""
        rows = []
        for name, evaluation in self.evaluations.items():
            scores = evaluation.scores()
            figures = scores["residuals"] | {
                "twelve indices": {key: scores[key] for key in ("sinkhorn", "floor", "adjusted")},
                "velocity": {"median_final_over_peak": np.median(self.samples[name].drift[:, 0])},
                "displacement": {"median_final_over_peak": np.median(self.samples[name].drift[:, 1])},
                "waveform": {"highest_correlation_with_training": self.replay[name].max()},
            }
            rows += [(name, self.split, m, key, round(v, 4)) for m, row in figures.items() for key, v in row.items()]
        return pd.DataFrame(rows, columns=["model", "split", "measure", "statistic", "value"])


def compare(models: dict[str, Model], prepare: Callable[[int], Prepared], split: str, seed: int) -> Comparison:
    """Evaluate each model against records of its own length; the records shown are those of the longest."""
    lengths = sorted({samples_of(model) for model in models.values()})
    evaluators = {samples: Evaluator(prepare(samples), split, seed) for samples in lengths}
    evaluations = {name: evaluators[samples_of(model)].evaluate(model) for name, model in models.items()}
    longest = evaluators[lengths[-1]]
    data, scenarios, rng = longest.data, longest.scenarios, np.random.default_rng(seed)
    shown = np.lexsort(scenarios.T[::-1])[(np.array([0.1, 0.4, 0.7, 0.95]) * len(scenarios)).astype(int)]
    trained = (data.table["split"] == "train").to_numpy()
    samples, examples, replay = {}, {}, {}
    with progress.track("Comparing", len(models) + 1) as advance:
        for name in (RECORDS, *models):
            if name == RECORDS:
                motions, suspects = recorded(data, longest.rows[0]), data.waveforms[~trained]
            else:
                motions = like_records(models[name], scenarios, seed)
                suspects = motions.acceleration[:, 0]
            samples[name], examples[name] = _sample(motions), Motions(motions.acceleration[shown], DT)
            suspects = suspects[rng.permutation(len(suspects))[:_SUSPECTS]]
            replay[name] = nearest_correlation(suspects, data.waveforms, np.flatnonzero(trained))
            advance(1)
    medians = {}
    for name in GMMS:
        known = [m for m in ("PGV", "SA(0.2)", "SA(1.0)") if get_gmm(name).refusal(m) is None]
        medians[name] = pd.DataFrame(get_gmm(name).predict(known, *scenarios.T)[0], columns=known)
    return Comparison(data, split, evaluations, samples, examples, scenarios[shown], replay, medians)


def nearest_correlation(traces: np.ndarray, library: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each trace's highest absolute correlation with any of `library[rows]`, at any shift.

    Shifts are searched for the 20 traces whose amplitude spectra are most alike, since a shift leaves those unchanged.
    """
    spectra = _unit_spectra(np.pad(traces, [(0, 0), (0, library.shape[1] - traces.shape[1])]))
    parts = np.array_split(rows, -(-len(rows) // _BATCH))
    likeness = np.hstack([abs(spectra) @ abs(_unit_spectra(library[part])).T for part in parts])
    best = np.empty(len(traces))
    for k, candidates in enumerate(rows[np.argsort(-likeness, axis=1)[:, :20]]):
        best[k] = abs(fft.irfft(spectra[k] * _unit_spectra(library[candidates]).conj())).max()
    return best


def _unit_spectra(traces: np.ndarray) -> np.ndarray:
    return np.asarray(fft.rfft(traces / np.linalg.norm(traces, axis=1, keepdims=True)))


def _sample(motions: Motions) -> Sample:
    traces = motions.acceleration[:, 0]
    edges = np.searchsorted(fft.rfftfreq(traces.shape[1], DT), FOURIER_EDGES_HZ)
    energy = np.cumsum(abs(fft.rfft(traces) * DT) ** 2, axis=1, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):  # short traces leave the lowest bands empty
        fourier = 0.5 * np.log(np.diff(energy[:, edges - 1]) / np.diff(edges))
    velocity = integrate(traces, DT)
    drift = [abs(x[:, -1]) / abs(x).max(axis=1) for x in (velocity, integrate(velocity, DT))]
    return Sample(twelve_indices(motions), fourier, np.column_stack(drift))
