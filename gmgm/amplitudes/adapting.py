"""A Bayesian update of a regression by the records of one region, and of one station in it (docs/method.md, eq. 7).

A residual is the sum of the region's terms, its station's term, its earthquake's term and a remainder. All four are
correlated from trait to trait as the regression's residuals are, so one linear system serves every trait, and a trait
that the records lack follows those that they have.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from gmgm.amplitudes import terms
from gmgm.amplitudes.effects import Effects
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.traits import AMPLITUDES, TRAITS

# Each of a region's terms: its prior standard deviation in ln amplitude, and the value about which it is centred.
REGION = {"constant": (0.2, 0.0), "spreading": (0.08, 0.5), "attenuation": (0.15, 0.6), "site": (0.12, -0.64)}
# As in the shipped models' flatfile, where records of one station share about a third of their variance, the region's
# part included, and those of one earthquake a little less.
STATION_SD, EARTHQUAKE_SD = 0.45, 0.4
_LEAST_REMAINDER = 0.25  # of the variance, however small a regression's scatter is
_TYPICAL = torch.tensor([[6.0, 50.0, 400.0]])
_COLUMNS = [list(terms.PRIOR_SD).index(name) for name in REGION]
_CENTRES = np.array([centre for _, centre in REGION.values()])
_KEPT = len(REGION) + 1  # the region's terms and the station's, which come first among the unknowns
_FILLING_STEPS = 60


@dataclass(frozen=True)
class RegionRecords:
    """A row for each record. `values` are traits in their normal form, NaN where unknown. A station is "" if
    unknown."""

    scenarios: np.ndarray
    values: np.ndarray
    events: np.ndarray
    stations: np.ndarray

    def take(self, rows: np.ndarray) -> "RegionRecords":
        return RegionRecords(self.scenarios[rows], self.values[rows], self.events[rows], self.stations[rows])


@dataclass(frozen=True)
class Update:
    """`mean`, `sd` and `prior_sd` are (terms, traits), of the region's terms and then the station's.

    `before` and `after` are the records' residuals before compression, (records, traits). For `after` and its sigma,
    each earthquake is held out in turn. `unexplained` is the share of the prior variance of the region's constant that
    is left.
    """

    regression: Regression
    mean: np.ndarray
    sd: np.ndarray
    prior_sd: np.ndarray
    before: np.ndarray
    after: np.ndarray
    sigma_before: np.ndarray
    sigma_after: np.ndarray
    scatter_ratio: np.ndarray
    unexplained: float


def adapt(parent: Regression, sample: RegionRecords, station: str | None = None, unexplained: float = 1.0) -> Update:
    """Update a regression by some records.

    Parameters
    ----------
    parent
        The regression to start from, which is left as it is.
    sample
        The records.
    station
        The code of the station whose own term the new regression is to hold, if any.
    unexplained
        That of the update that made the parent, if one did.
    """
    parent, scenarios = copy.deepcopy(parent).cpu(), torch.tensor(sample.scenarios, dtype=torch.float32)
    unit = parent.latent_sigma(_TYPICAL)[0].double().numpy()  # residuals are measured in this
    sigma = parent.latent_sigma(scenarios).double().numpy()
    compression = parent.compression.double()
    before = (terms.expanded(torch.tensor(sample.values), compression) - parent.latent_mean(scenarios)).numpy()
    x = terms.terms(scenarios, parent.rock_slopes, len(parent.slopes)).double().numpy()
    system = _System(x, sample, station, (sigma / unit)[:, AMPLITUDES].mean(axis=1), unit, unexplained)

    loadings = parent._residuals(_TYPICAL.expand(TRAITS, -1), torch.eye(TRAITS), None).double().numpy() / unit
    filled, known = _filled(system, before / unit, loadings.T @ loadings)
    solution = system.effects.solve(filled)
    mean, prior = solution[:_KEPT] * unit, system.prior[:_KEPT]
    explained = np.diag(prior) - system.effects.shared_covariance
    ratio = np.sqrt(1 - known * system.share_of(explained))

    adapted = copy.deepcopy(parent)
    adapted.slopes += _as_slopes(mean, parent, station)
    if len(before):
        adapted.member_slopes += _member_changes(system, x, parent, loadings, known, unit, station)
        adapted.member_slopes += adapted.slopes - parent.slopes
    _scale_scatter(adapted, ratio)

    shift, shares = system.held_out(filled)
    variances = prior[:, None] - known * np.diag(explained)[:, None]
    return Update(
        adapted,
        mean,
        np.sqrt(variances) * unit,
        np.sqrt(prior)[:, None] * unit,
        before,
        before - shift * unit,
        sigma,
        sigma * np.sqrt(1 - known * shares[:, None]),
        ratio,
        unexplained * float(variances[0, AMPLITUDES].mean() / prior[0]),
    )


class _System:
    """The normal equations of one trait, in units of the regression's sigma."""

    def __init__(
        self,
        x: np.ndarray,
        sample: RegionRecords,
        station: str | None,
        scale: np.ndarray,
        unit: np.ndarray,
        unexplained: float,
    ) -> None:
        region = np.array([sd**2 for sd, _ in REGION.values()]) * unexplained
        total = max(
            unit[AMPLITUDES].mean() ** 2, (region[0] + STATION_SD**2 + EARTHQUAKE_SD**2) / (1 - _LEAST_REMAINDER)
        )
        region, of_station, of_event = region / total, STATION_SD**2 / total, EARTHQUAKE_SD**2 / total

        self.is_station, self.events = sample.stations == station, pd.factorize(sample.events)[0]
        self.has_station = station is not None
        self.kept = np.column_stack([x[:, _COLUMNS] - _CENTRES, self.is_station])
        codes = pd.Series(np.where(self.is_station, "", sample.stations))
        repeated = pd.factorize(codes.where((codes != "") & codes.duplicated(keep=False)))[0]
        counts = self.events.max(initial=-1) + 1, repeated.max(initial=-1) + 1
        self.prior = np.r_[region, of_station, np.repeat([of_event, of_station], counts)]
        # A station with one record cannot be told from the remainder, and is part of it.
        remainder = np.maximum(scale**2 - region[0] - of_station - of_event, _LEAST_REMAINDER * scale**2)
        self.noise = remainder + of_station * ((repeated < 0) & ~self.is_station)
        self.effects = Effects(self.kept, self.events, repeated, self.prior, self.noise)

    def share_of(self, explained: np.ndarray) -> float:
        """The variance that the records explain at their own scenarios, less what the slopes leave open there."""
        rows = self.kept[self.is_station] if self.has_station else self.kept
        if not len(rows):
            return 0.0
        prior = self.prior[:_KEPT]
        left = np.einsum("ij,jk,ik->i", rows, np.diag(prior) - explained, rows).mean()
        return float(max(prior[0] + self.has_station * prior[-1] - left, 0))

    def held_out(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each record's shift, and the share of its variance that is explained, by the other earthquakes alone."""
        shifts, left = np.zeros_like(residuals), np.zeros(len(residuals))
        for rows, means, covariance in self.effects.without_each_earthquake(residuals):
            kept = self.kept[rows]
            shifts[rows] = kept @ means
            left[rows] = ((kept @ covariance) * kept).sum(axis=1)
        return shifts, (self.prior[0] + self.is_station * self.prior[_KEPT - 1] - left).clip(0)


def _filled(system: _System, residuals: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals with each gap at its expectation, and for each trait the share of its variance that is seen."""
    gaps, seen = np.isnan(residuals), np.ones_like(residuals)
    filled, patterns = np.where(gaps, 0, residuals), []
    alike = [row.tobytes() for row in gaps]
    for rows in pd.Series(alike).groupby(pd.factorize(np.array(alike, object))[0]).indices.values():
        gap = gaps[rows[0]]
        if not gap.any():
            continue
        given = correlation[np.ix_(~gap, ~gap)] + 1e-3 * np.eye((~gap).sum())
        weights = np.linalg.solve(given, correlation[np.ix_(~gap, gap)])
        seen[np.ix_(rows, gap)] = (weights * correlation[np.ix_(~gap, gap)]).sum(axis=0)
        patterns.append((rows, gap, weights))
    fitted = np.zeros_like(filled)
    for _ in range(_FILLING_STEPS if patterns else 0):
        remainder = filled - fitted
        for rows, gap, weights in patterns:
            filled[rows[:, None], gap] = fitted[rows][:, gap] + remainder[rows][:, ~gap] @ weights
        fitted = system.effects.design @ system.effects.solve(filled)
    return filled, seen.mean(axis=0) if len(seen) else np.ones(TRAITS)


def _as_slopes(kept: np.ndarray, parent: Regression, station: str | None) -> torch.Tensor:
    """Changes of the regression's slopes, from (kept terms, traits)."""
    slopes = np.zeros(parent.slopes.shape)
    slopes[_COLUMNS] = kept[:-1]
    slopes[0] += (station is not None) * kept[-1] - _CENTRES @ kept[:-1]
    return torch.from_numpy(slopes).float()


def _member_changes(
    system: _System,
    x: np.ndarray,
    parent: Regression,
    loadings: np.ndarray,
    known: np.ndarray,
    unit: np.ndarray,
    station: str | None,
) -> torch.Tensor:
    """Make each member a draw from the posterior, by Matheron's rule.

    A member of the parent is a draw from the prior. It keeps what the records cannot correct: the update that records
    of its own making would call for is taken from it.
    """
    rng, changes = np.random.default_rng(0), []
    for deviation in (parent.member_slopes - parent.member_slopes.mean(dim=0)).double().numpy():
        drawn = np.sqrt(system.prior)[:, None] * rng.standard_normal((len(system.prior), TRAITS)) @ loadings
        drawn[: len(REGION)] = 0
        noise = np.sqrt(system.noise)[:, None] * rng.standard_normal((len(x), TRAITS)) @ loadings
        update = system.effects.solve(x @ deviation / unit + system.effects.design @ drawn + noise)
        changes.append(_as_slopes((drawn[:_KEPT] - known * update[:_KEPT]) * unit, parent, station))
    return torch.stack(changes)


def _scale_scatter(regression: Regression, ratio: np.ndarray) -> None:
    factors = torch.from_numpy(ratio).float()
    regression.scale_scatter(factors)
    if regression.between_share is not None:
        regression.between_share.copy_((regression.between_share / factors**2).clamp(max=0.9))
