"""Fit the proposal of importance sampling to a pilot.

The pilot gives ln measure = f(Mw, Rrup) + a . epsilon + noise. For one level, the proposal of least variance gives each
cell, and each bin of z = a . epsilon / |a|, its rate times the square root of its chance of exceeding. The proposal
used is a mixture of those over levels, measures, sources and source branches, with some of nature's own.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit, exprel, ndtr

from gmgm.hazard.curves.control import NOISE, chance_above
from gmgm.hazard.job.conditions import MEDIAN, SIGMA
from gmgm.hazard.job.quantities import is_logarithmic
from gmgm.hazard.job.settings import Job
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.importance import ImportanceSampler, epsilon_columns, normal_mass
from gmgm.hazard.sampling.streams import PILOT

_NATURE_SHARE = 0.05  # bounds the weights
_EACH_SOURCE_SHARE = 0.2  # spread evenly over the sources, so that the rarest get curves too
_EACH_PATH_SHARE = 0.3  # and likewise over the source branches
_TARGET_SHARE = 0.7  # for the level of target_poe, where there is one
_DESIGN_WEIGHT = 8.0  # of the design levels of a measure with a control, together, over another of its levels
_RAREST_POE = 1e-6  # levels predicted to be rarer get no share of their own
_Z_EDGES = np.r_[-np.inf, np.arange(-2, 5.1, 0.25), np.inf]
# A fitted control lies so near to its waveform that the draws can be aimed at a narrow band of z.
_FINE_Z_EDGES = np.r_[-np.inf, np.arange(-2, 1, 0.5), np.arange(1, 4, 0.1), 4, 4.25, 4.5, 5, np.inf]
_EDGE_SHARE = 0.8  # of a design level's draws, for those whose control lies near that level
_LEAST_NOISE = 0.05
_CONTROL_NOISE = 0.12  # of a waveform's measure about its control, in ln
_SOFT_EDGE = 0.3  # in sigmas, by which a waveform may pass a truncation
_MOST_AIMS = 30
_LEAST_SENSITIVITY = 0.1  # its rate is reported too


@dataclass(frozen=True)
class _Regression:
    median: np.ndarray  # (cells,) of ln measure
    along: np.ndarray  # (epsilons,) its slope by each
    noise: float
    scale: np.ndarray | float = 1.0  # (cells,) of the slopes
    truncation: float | None = None  # of z

    def chance(self, ln_level: float) -> np.ndarray:
        """(cells,) that an event exceeds."""
        epsilon = (ln_level - self.median) / np.hypot(self.scale * np.linalg.norm(self.along), self.noise)
        return chance_above(epsilon, self.truncation and self.truncation + _SOFT_EDGE)

    def chance_given(self, z: np.ndarray, ln_level: float, long_tails: bool = False) -> np.ndarray:
        """(cells, z). With `long_tails` the noise is logistic, with the same standard deviation."""
        z = z.clip(-(self.truncation or np.inf), self.truncation)
        ln_values = self.median[:, None] + np.outer(self.scale * np.linalg.norm(self.along), z)
        above = (ln_values - ln_level) / self.noise
        return np.asarray(expit(above * np.pi / np.sqrt(3)) if long_tails else ndtr(above))

    def ln_level_at(self, poe: float, rate: np.ndarray) -> float:
        share = rate / rate.sum()
        wanted = float(np.clip(-np.log1p(-poe) / rate.sum(), 1e-100, 0.9))  # of the events
        reach = 40 * np.hypot(np.max(self.scale) * np.linalg.norm(self.along), self.noise)
        low, high = self.median.min() - reach, self.median.max() + reach
        return float(brentq(lambda ln_level: (share * self.chance(ln_level)).sum() - wanted, low, high, xtol=1e-3))


def pilot_events(cells: Cells, epsilons: int, count: int, seed: int) -> pd.DataFrame:
    """Events spread over every source, with more of the large and the near ones than nature gives."""
    rng = np.random.default_rng([seed, PILOT])
    flattened, of_sources = cells.rate**0.3, cells.by_source.power(0.3)
    chance = flattened / flattened.sum() + (1 / of_sources.sum(axis=1)) @ of_sources / of_sources.shape[0]
    cell = rng.choice(len(chance), count, p=chance / chance.sum())
    table = cells.events(cell, rng).assign(cell=cell)
    epsilon = rng.standard_normal((count, epsilons)).astype(np.float32)
    return table.join(pd.DataFrame(epsilon, columns=epsilon_columns(epsilons)))


@dataclass(frozen=True)
class Known:
    """What is known of a model without making waveforms.

    `margins` has the ln median and the sigma of some measures in each cell. `scores` has their standard normal scores
    for some rows of `epsilon`. `terms` are whatever else of a cell a measure may depend on, (cells, terms).
    """

    terms: np.ndarray
    margins: pd.DataFrame = field(default_factory=pd.DataFrame)
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    epsilon: np.ndarray = field(default_factory=lambda: np.zeros(0))
    truncation: float | None = None
    follows_gmm: bool = False

    def departure(self, name: str) -> float | None:
        """The standard deviation in ln of a measure about its control, if a pilot has measured it."""
        return float(self.margins[NOISE + name].iloc[0]) if NOISE + name in self.margins else None

    def regression(self, name: str) -> _Regression:
        along = np.linalg.lstsq(self.epsilon, self.scores[name].to_numpy())[0]
        ln_median, sigma = (self.margins[prefix + name].to_numpy(np.float64) for prefix in (MEDIAN, SIGMA))
        noise = np.hypot(
            np.std(self.scores[name] - self.epsilon @ along) * sigma.mean(), self.departure(name) or _CONTROL_NOISE
        )
        return _Regression(ln_median, along, float(noise), sigma, self.truncation)


def fit_sampler(
    job: Job,
    cells: Cells,
    pilot: pd.DataFrame,
    epsilons: int,
    branch_set: int,
    known: Known,
    member: pd.DataFrame | None = None,
) -> ImportanceSampler:
    """The `pilot` must have measured each of the job's `anchors` that is not `known`.

    With the margins of a `member`, the proposal is that member's best for the levels of the whole ensemble.
    """
    z_edges = _Z_EDGES if epsilons else np.array([-np.inf, np.inf])
    if any(map(known.departure, known.scores)):
        z_edges = _FINE_Z_EDGES
    mass = normal_mass(z_edges)
    z = -np.diff(np.exp(-(z_edges**2) / 2)) / np.sqrt(2 * np.pi) / mass  # each bin's mean
    paths = np.array([cells.rates.total(path) for path in cells.rates.table["path"].unique()] or [cells.rate])
    paths += 1e-200
    # Each row of `totals` is one sum to estimate well, spread over the cells: the mean, a source's, or a path's.
    kinds = [(sparse.csr_array(cells.rate[None] / cells.rate.sum()), 1 - _EACH_SOURCE_SHARE)]
    kinds += [(cells.by_source, _EACH_SOURCE_SHARE)]
    kinds += [(sparse.csr_array(paths / paths.sum(axis=1, keepdims=True)), _EACH_PATH_SHARE)] * (len(paths) > 1)
    totals = sparse.vstack([rows for rows, _ in kinds], format="csr")
    shares = np.concatenate([np.full(rows.shape[0], share / rows.shape[0]) for rows, share in kinds])

    def best_for(chance: np.ndarray) -> np.ndarray:
        """(cells, z bins): the mixture, over the totals, of rate x P(z bin) x sqrt(chance), each scaled to sum to 1."""
        root = mass * np.sqrt(np.maximum(chance, 1e-24))
        by_cell = (shares / (totals @ root.sum(axis=1))) @ totals
        return np.asarray(by_cell[:, None] * root / shares.sum())

    nature = best_for(np.ones((len(cells.rate), len(z))))
    directions, parts = [], []
    for name, share in anchors(job, known.follows_gmm).items():
        fit = (
            known.regression(name)
            if name in known.scores
            else _regress(pilot, name, epsilons, cells.centres, known.terms)
        )
        aims = _aims(job, name, fit, cells.rate, paths)
        if member is not None and name in known.scores:
            fit = replace(known, margins=member).regression(name)
        # A lone peak can lift a waveform far above a fitted control. Normal tails would give it too great a weight.
        aimed, fitted = np.zeros_like(nature), bool(known.departure(name))
        for ln_level, weight, is_design in aims:
            chance, edge = fit.chance_given(z, ln_level, fitted), _EDGE_SHARE * (is_design and fitted)
            aimed += weight * (1 - edge) * best_for(chance)
            if edge:  # a draw that agrees with its control tells nothing, so aim at those that may not
                aimed += weight * edge * best_for(chance * (1 - chance))
        parts.append(share * ((1 - _NATURE_SHARE) * aimed + _NATURE_SHARE * nature))
        directions.append(fit.along / np.linalg.norm(fit.along) if fit.along.any() else np.eye(1, epsilons)[0])
    proposal = np.array(parts) / np.sum(parts)
    return ImportanceSampler(cells, job.seed, branch_set, z_edges, np.array(directions), proposal)


def anchors(job: Job, follows_gmm: bool = False) -> dict[str, float]:
    """The measures that the proposal aims at, and their shares. The others gain by their correlation with these.

    Waveforms that follow a GMM are to have its whole spectrum, so they give less to the job's first measures.
    """
    of_listed, periods, of_target = (0.25, 8, 0.1) if follows_gmm else (0.6, 4, _TARGET_SHARE)

    listed = _few(list(job.listed), 4)
    others = _few([name for name in job.levels if name not in job.listed], periods)
    shares = {name: of_listed / len(listed) for name in listed} | {
        name: (1 - of_listed) / len(others) for name in others
    }
    shares = {name: share / sum(shares.values()) for name, share in shares.items()}
    if job.sampling.target_poe:
        shares = {name: (1 - of_target) * share for name, share in shares.items()}
        for name in (targets := _targets(job)):
            shares[name] = shares.get(name, 0) + of_target / len(targets)
    return shares


def _targets(job: Job) -> list[str]:
    """The measures that are to be most precise at `target_poe`: the one that stops the run, or else those listed."""
    how = job.sampling
    return [job.target] if how.target_cov or how.target_measure else _few(list(job.listed), 4) or [job.target]


def _few(names: list[str], most: int) -> list[str]:
    return [names[k] for k in np.unique(np.linspace(0, len(names) - 1, most).round().astype(int))] if names else []


def _aims(
    job: Job, name: str, fit: _Regression, rate: np.ndarray, paths: np.ndarray
) -> list[tuple[float, float, bool]]:
    """Levels (as logarithms), their shares, and whether each is a design level or the target, not one of the curve."""
    given = job.listed.get(name)  # levels that the job wrote are aimed at however rare
    rarest = _RAREST_POE * min(rate.sum(), 1)
    levels = [float(level) for level in _logarithm(name, np.array(job.levels[name]))]
    levels = [level for level in levels if given or (rate * fit.chance(level)).sum() > rarest]
    controlled = np.ndim(fit.scale) > 0
    most = _MOST_AIMS // 6 if controlled else _MOST_AIMS  # with a control, few draws serve a level
    design = [fit.ln_level_at(poe, rate) for poe in job.probabilities]
    levels = (levels[:: len(levels) // most + 1] + design) or [fit.ln_level_at(0.02, rate)]
    shares = np.array([_sensitivity(float((paths @ fit.chance(level)).min())) for level in levels])
    if controlled and design:
        shares[-len(design) :] *= _DESIGN_WEIGHT / len(design)
    shares /= shares.sum()
    is_design = [k >= len(levels) - len(design) for k in range(len(levels))]
    if not (poe := job.sampling.target_poe) or name not in _targets(job):
        return list(zip(levels, shares, is_design, strict=True))
    targets = [fit.ln_level_at(poe, rate)]
    if len(paths) > 1:  # the target holds for each, so aim at the quietest and the busiest too
        exceedances = (paths * fit.chance(targets[0])).sum(axis=1)
        targets += [fit.ln_level_at(poe, paths[k]) for k in (exceedances.argmin(), exceedances.argmax())]
    rest = zip(levels, (1 - _TARGET_SHARE) * shares, is_design, strict=True)
    return [*((level, _TARGET_SHARE / len(targets), True) for level in targets), *rest]


def _sensitivity(exceedances: float) -> float:
    """The COV of a probability over that of its rate. A level that is all but sure to be exceeded needs few draws."""
    return max(1 / float(exprel(exceedances)), _LEAST_SENSITIVITY)


def _regress(pilot: pd.DataFrame, name: str, epsilons: int, centres: pd.DataFrame, more: np.ndarray) -> _Regression:
    design = np.column_stack(
        [
            _terms(pilot),
            more[pilot["cell"]] if more.size else np.empty((len(pilot), 0)),
            pilot[epsilon_columns(epsilons)].to_numpy(np.float64),
        ]
    )
    values = _logarithm(name, pilot[name].to_numpy(np.float64))
    slopes = np.linalg.lstsq(design, values, rcond=1e-8)[0]
    by_terms, along = np.split(slopes, [len(slopes) - epsilons])
    residual = np.sqrt(((values - design @ slopes) ** 2).sum() / max(len(values) - len(slopes), 1))
    # Too little noise would starve cells that do exceed, so it is taken on the high side.
    return _Regression(
        np.column_stack([_terms(centres), more]) @ by_terms, along, max(1.2 * float(residual), _LEAST_NOISE)
    )


def _terms(events: pd.DataFrame) -> np.ndarray:
    m, r = events["mw"].to_numpy() - 6.5, events["rrup_km"].to_numpy()
    d = np.log(np.hypot(r, 6) / 30)
    return np.column_stack([m**0, m, m**2, d, d**2, m * d, r / 100])


def _logarithm(name: str, values: np.ndarray) -> np.ndarray:
    return values if is_logarithmic(name) else np.log(np.maximum(values, 1e-6))
