"""What each kind of model predicts of a record's peaks and spectrum: an ln median and a total sigma."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch

from gmgm import progress
from gmgm.amplitudes import traits
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.ridge import ridge
from gmgm.datasets import SCENARIO
from gmgm.experiments.evaluation.entrants import Entrant
from gmgm.experiments.scoring.misfit import scenario_terms
from gmgm.gmm import Gmm, Scenarios
from gmgm.gmm.fields import OF_RUPTURE, OF_SITE
from gmgm.motions import Motions
from gmgm.motions.layout import DT
from gmgm.motions.measures import from_published, measure, parse_measure
from gmgm.motions.periods import interpolation

_POINTS = 64  # values of epsilon, over which a regression's mean and scatter are taken
_MOTIONS = 8000  # that a waveform model makes in all, where the records are not too many or too few
_PART = 256

Prediction = tuple[np.ndarray, np.ndarray]  # each (records, measures), and NaN for a measure that the model lacks


def has_geometry(records: pd.DataFrame) -> np.ndarray:
    """True for each record whose rupture's geometry is stated in full."""
    return np.asarray(records.reindex(columns=OF_RUPTURE).notna().all(axis=1))


def of_gmm(gmm: Gmm, records: pd.DataFrame, measures: Sequence[str]) -> Prediction:
    """With the rupture's geometry where a record has all of it, and else with the GMM's usual assumptions."""
    columns = records.reindex(columns=[*SCENARIO, *OF_RUPTURE, *OF_SITE]).astype(float)
    columns.loc[~has_geometry(records), list(OF_RUPTURE)] = np.nan
    scenarios = Scenarios(**{str(name): column.to_numpy() for name, column in columns.items()})
    return gmm.all_that_it_gives(measures, scenarios)


@torch.no_grad()
def of_regression(regression: Regression, records: pd.DataFrame, measures: Sequence[str]) -> Prediction:
    """The mean and the standard deviation of the ln amplitudes that a triaxial model asks of its network."""
    # Pairs of opposite sign, scaled so that their covariance is exactly that of independent normal numbers.
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((_POINTS // 2, traits.PEAKS.stop)))[0]
    points = np.vstack([axes, -axes]) * np.sqrt(_POINTS / 2)
    scenarios = regression.slopes.new_tensor(records[SCENARIO].to_numpy())
    ln_values = []
    for epsilon in regression.slopes.new_tensor(points):
        values = traits.from_normal(regression(scenarios, epsilon.expand(len(scenarios), -1)))
        ln_peaks = values[:, traits.PEAKS].cpu().numpy()
        ln_values.append(np.column_stack([_ordinate(ln_peaks, name) for name in measures]))
    drawn = np.array(ln_values, float)
    return drawn.mean(axis=0), drawn.std(axis=0)


def of_waveforms(entrant: Entrant, records: pd.DataFrame, measures: Sequence[str], seed: int) -> Prediction:
    """From a few motions for each record. A smooth function of the scenario takes out most of their noise."""
    draws, names = int(np.clip(_MOTIONS // len(records), 2, 16)), [from_published(name) for name in measures]
    component = "RotD50" if entrant.components > 1 else "H1"
    drawn = np.empty((draws, len(records), len(measures)))
    with progress.track(f"Generating with {entrant.name}", draws * len(records)) as advance:
        for draw in range(draws):
            for start in range(0, len(records), _PART):
                part = records.iloc[start : start + _PART]
                made = entrant.motions(part, draw, int(np.random.default_rng([seed, draw, start]).integers(2**31)))
                drawn[draw, start : start + _PART] = np.log(measure(Motions(made, DT), names, component=component))
                advance(len(part))

    plain = scenario_terms(records)
    _, mw, _, distance, _, _, site = plain.T
    terms = np.column_stack([plain, distance**2, mw * distance**2, mw**2 * distance, site**2, site * distance])
    means, variances = drawn.mean(axis=0), drawn.var(axis=0, ddof=1)
    smooth = terms @ ridge(terms, means, 1e-3)
    slopes = plain[:, [0, 1, 3, 6]]
    pooled = variances.mean(axis=0) + 1e-4
    variance = (slopes @ ridge(slopes, variances, [0, 10, 10, 10])).clip(min=pooled / 4)
    # What the smooth function misses is kept as far as it stands out of the noise in a record's mean.
    missed = np.maximum(np.square(means - smooth).mean(axis=0) - pooled / draws, 0)
    kept = missed / (missed + variance / draws)
    return smooth + kept * (means - smooth), np.sqrt(variance + (1 - kept) * missed)


def _ordinate(ln_peaks: np.ndarray, name: str) -> np.ndarray:
    """One measure, from the regression's peaks along the last axis. It is NaN beyond the regression's periods."""
    period = parse_measure(name).sa_period
    if period is None:
        return ln_peaks[..., traits.PEAK_NAMES.index(name)]
    if not traits.PERIODS[0] <= period <= traits.PERIODS[-1]:
        return np.full(ln_peaks.shape[:-1], np.nan)
    return np.asarray(ln_peaks[..., traits.SPECTRUM] @ interpolation([period], traits.PERIODS)[:, 0])
