"""How far the mean and the spread of each engineering measure lie from the records'.

A measure is taken about a plain regression on the scenario, in units of the training records' scatter about it. Its
misfit is the squared difference of the two means plus that of the two spreads, each less what chance alone would give.
So a perfect model scores 0 on average, whatever the sample's size, and one that is 0.3 standard deviations off, 0.09.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.experiments.scoring.engineering import (
    DIRECTIONAL,
    IN_TIME,
    MEASURES,
    PERIODS,
    SPECTRUM,
    VERTICAL,
    YIELDING,
    near,
)

_AVERAGED = {
    "spectrum": ["PGA", "PGV", *SPECTRUM[1:]],
    "duration": IN_TIME,
    "pulses": ["Pulse"],
    "yielding": YIELDING,
    "direction": DIRECTIONAL,
    "vertical": VERTICAL,
}
# Their principal components are judged too: a kink in a spectrum, or a PGV that does not go with it, shows only there.
_TOGETHER = ["PGA", "PGV", *(f"SA({period})" for period in PERIODS if 0.1 <= period <= 3), *IN_TIME]
_LEAST_VARIANCE = 0.003  # in ln squared: a difference of a few per cent should not count as a large one
_NEAR_WEIGHT = 0.25  # near records are few, so their misfit is noisy
_WORST = 10.0  # standard deviations: where a measure that is missing or absurd is put
_FEWEST = 8  # records


@dataclass(frozen=True)
class Baseline:
    """The regression's `slopes` (terms, MEASURES), and what turns its residuals into standard ones."""

    slopes: np.ndarray
    scatter: np.ndarray
    whitening: np.ndarray

    @classmethod
    def fit(cls, ln_values: np.ndarray, records: pd.DataFrame) -> "Baseline":
        terms = scenario_terms(records)
        slopes, scatter = np.zeros((terms.shape[1], len(MEASURES))), np.full(len(MEASURES), np.nan)
        for column, values in enumerate(ln_values.T):
            rows = np.isfinite(values)
            if rows.sum() >= 2 * terms.shape[1]:
                x, ridge = terms[rows], np.diag([0.0] + [0.1] * (terms.shape[1] - 1))
                slopes[:, column] = np.linalg.solve(x.T @ x + ridge, x.T @ values[rows])
                scatter[column] = np.sqrt(np.var(values[rows] - x @ slopes[:, column]) + _LEAST_VARIANCE)
        together = (ln_values - terms @ slopes)[:, _columns(_TOGETHER)]
        whole = together[np.isfinite(together).all(axis=1)]
        if len(whole) < 5 * len(_TOGETHER):  # with fewer, the narrowest axes would be narrow by chance
            return cls(slopes, scatter, np.empty((len(_TOGETHER), 0)))
        variances, axes = np.linalg.eigh(np.cov(whole.T))
        return cls(slopes, scatter, axes / np.sqrt(variances + _LEAST_VARIANCE))

    def residuals(self, ln_values: np.ndarray, records: pd.DataFrame) -> np.ndarray:
        """ln MEASURES (..., records, MEASURES) less the regression's value for each record."""
        return np.asarray(ln_values - scenario_terms(records) @ self.slopes)

    def misfits(
        self, ln_records: np.ndarray, ln_draws: np.ndarray, known: np.ndarray, records: pd.DataFrame
    ) -> dict[str, float]:
        """By group of measures, of `ln_draws` (draws, records, MEASURES), where `known` (records, MEASURES).

        A group that the model or the records lack is left out.
        """
        median = scenario_terms(records) @ self.slopes
        real, made = np.where(known, ln_records - median, np.nan), ln_draws - median
        each = misfit(real / self.scatter, made / self.scatter)
        groups = {group: each[_columns(names)] for group, names in _AVERAGED.items()}
        together, pulse, rows = _columns(_TOGETHER), _columns(["Pulse"]), near(records)
        groups["shape"] = misfit(real[:, together] @ self.whitening, made[..., together] @ self.whitening)
        near_pulses = (side[..., rows, :][..., pulse] / self.scatter[pulse] for side in (real, made))
        groups["pulses near"] = _NEAR_WEIGHT * misfit(*near_pulses)
        return {group: float(np.nanmean(values)) for group, values in groups.items() if np.isfinite(values).any()}


def misfit(real: np.ndarray, made: np.ndarray) -> np.ndarray:
    """Of each column of standard residuals, `real` (records, columns) and `made` (draws, records, columns)."""
    out = np.full(real.shape[1], np.nan)
    for column in range(len(out)):
        rows = np.isfinite(real[:, column])
        if rows.sum() >= _FEWEST:
            x = real[rows, column].clip(-_WORST, _WORST)
            y = np.nan_to_num(made[:, rows, column], nan=_WORST).clip(-_WORST, _WORST)
            # The mean absolute deviation, scaled to a normal's standard deviation, is not swayed by a few outliers.
            spreads = np.sqrt(np.pi / 2) * (abs(y - y.mean()) - abs(x - x.mean()))
            out[column] = _squared_mean((y - x).mean(axis=0)) + _squared_mean(spreads.mean(axis=0))
    return out


def _squared_mean(differences: np.ndarray) -> float:
    """An unbiased estimate of the square of their expected value."""
    return float(differences.mean() ** 2 - differences.var(ddof=1) / len(differences))


def scenario_terms(records: pd.DataFrame) -> np.ndarray:
    """The terms of a plain regression on Mw, Rrup and Vs30: (records, terms), of which the first is a constant."""
    mw, rrup, vs30 = records[["mw", "rrup", "vs30"]].to_numpy(float).T
    m, r = mw - 6.5, np.log(np.hypot(rrup, 6) / 30)
    return np.column_stack([np.ones(len(m)), m, m**2, r, m * r, rrup / 100, np.log(vs30 / 400)])


def _columns(names: list[str]) -> list[int]:
    return [MEASURES.index(name) for name in names]
