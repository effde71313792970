"""Importance sampling over source, magnitude, distance and epsilon.

A pilot fits ln measure = f(Mw, Rrup) + a . epsilon + noise. Each source is cut into cells of magnitude, of distance
and of z, the part of epsilon along a. For one level, the proposal of least variance gives a cell its prior probability
times the square root of its chance of exceeding. The proposal used is a mixture of those over levels, measures and
sources, with some of the prior. A weight is the exact ratio of prior to mixture, so a poor pilot costs precision but
cannot bias the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from gmgm.hazard.job.quantities import is_logarithmic
from gmgm.hazard.job.settings import Job
from gmgm.hazard.sampling.plain import CHUNK_EVENTS, IMPORTANCE, PILOT
from gmgm.hazard.sources import Site, Source

_PRIOR_SHARE = 0.05
_EACH_SOURCE_SHARE = 0.2  # spread evenly over the sources, so that the rarest get curves too
_TARGET_SHARE = 0.7  # for the level of target_poe, where there is one
_RAREST_POE = 1e-6  # levels predicted to be rarer get no share of their own
_DISTANCE_CELLS = 30
_Z_EDGES = np.r_[-np.inf, np.arange(-2, 5.1, 0.25), np.inf]
_LEAST_NOISE = 0.05


@dataclass(frozen=True)
class Cells:
    """The cells of magnitude and distance of all sources, as boxes in each source's square of uniform numbers."""

    sources: Sequence[Source]
    site: Site
    source: np.ndarray
    low: np.ndarray  # (cells, 2)
    size: np.ndarray

    @classmethod
    def of(cls, sources: Sequence[Source], site: Site) -> "Cells":
        boxes = []
        for index, source in enumerate(sources):
            m, r = source.magnitudes.edges(), source.geometry.edges(_DISTANCE_CELLS)
            m = np.unique(np.r_[m[:: max(len(m) // 16, 1)], 1])
            boxes += [
                (index, m[i], r[j], m[i + 1] - m[i], r[j + 1] - r[j]) for i, j in np.ndindex(len(m) - 1, len(r) - 1)
            ]
        table = np.array(boxes)
        return cls(sources, site, table[:, 0].astype(int), table[:, 1:3], table[:, 3:])

    def events(self, cells: np.ndarray, position: np.ndarray | float) -> pd.DataFrame:
        """Events at a `position` (0 to 1, each way) within their cells."""
        u, source = self.low[cells] + position * self.size[cells], self.source[cells]
        values = np.empty((2, len(cells)))
        for index in np.unique(source):
            values[:, source == index] = self.sources[index].events(u[source == index], self.site)
        return pd.DataFrame({"cycle": np.arange(len(cells)), "source": source, "mw": values[0], "rrup_km": values[1]})


def epsilon_columns(count: int) -> list[str]:
    return [f"epsilon_{k + 1}" for k in range(count)]


def pilot_events(cells: Cells, epsilons: int, count: int, seed: int) -> pd.DataFrame:
    """Events spread over every source, with more of the large and the near ones than nature gives."""
    rng = np.random.default_rng([seed, PILOT])
    chance = cells.size.prod(axis=1) ** 0.3
    chance /= np.bincount(cells.source, chance)[cells.source] * len(cells.sources)
    table = cells.events(rng.choice(len(chance), count, p=chance), rng.random((count, 2)))
    table[epsilon_columns(epsilons)] = rng.standard_normal((count, epsilons)).astype(np.float32)
    return table


@dataclass(frozen=True)
class ImportanceSampler:
    """A draw is one event, and takes the place of a cycle. Its weight is the events that it stands for, in `years`."""

    cells: Cells
    seed: int
    rate: np.ndarray  # (cells, z bins): the mean number of events in each
    z_edges: np.ndarray
    directions: np.ndarray  # (components, epsilons), of unit length
    tables: np.ndarray  # (components, cells, z bins): probabilities, summing to one over all three
    chunk_cycles: int = CHUNK_EVENTS

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        rng = np.random.default_rng([self.seed, IMPORTANCE, chunk])
        count, epsilons = self.chunk_cycles, self.directions.shape[1]
        drawn = rng.choice(self.tables.size, count, p=self.tables.ravel())
        component, cell, z_bin = np.unravel_index(drawn, self.tables.shape)
        table = self.cells.events(cell, rng.random((count, 2)))
        epsilon = rng.standard_normal((count, epsilons))
        if epsilons:  # replace the part along the component's direction by a normal number from the bin
            above = ndtr(-self.z_edges)
            z = -ndtri(above[z_bin + 1] + (1 - rng.random(count)) * (above[z_bin] - above[z_bin + 1]))
            direction = self.directions[component]
            epsilon += (z - (epsilon * direction).sum(axis=1))[:, None] * direction
        bins = np.searchsorted(self.z_edges, epsilon @ self.directions.T) - 1
        at = np.arange(len(self.tables)), cell[:, None], bins
        table["weight"] = 1 / (self.tables[at] / self.rate[at[1:]]).sum(axis=1)
        table[epsilon_columns(epsilons)] = epsilon.astype(np.float32)
        table["cycle"] += chunk * count
        return table[table["cycle"] < cycles]


def fit_sampler(job: Job, cells: Cells, pilot: pd.DataFrame, epsilons: int) -> ImportanceSampler:
    z_edges = _Z_EDGES if epsilons else np.array([-np.inf, np.inf])
    mass = -np.diff(ndtr(-z_edges))
    z = -np.diff(np.exp(-(z_edges**2) / 2)) / np.sqrt(2 * np.pi) / mass  # each bin's mean
    prior = np.outer(cells.size.prod(axis=1), mass)  # within each source
    # A floor keeps the ratio of rates finite for a fault that all but cannot break.
    expected = np.array([max(source.occurrence.expected(job.years), 1e-200) for source in cells.sources])
    rate = prior * expected[cells.source, None]
    centres = _terms(cells.events(np.arange(len(prior)), 0.5))

    def spread(chance: np.ndarray) -> np.ndarray:
        """The best proposal for one level: for the total, and in part for each source alone."""
        root = np.sqrt(np.maximum(chance, 1e-24))
        alone = prior * root / np.bincount(cells.source, (prior * root).sum(axis=1))[cells.source, None]
        total = rate * root / (rate * root).sum()
        return np.asarray((1 - _EACH_SOURCE_SHARE) * total + _EACH_SOURCE_SHARE * alone / len(cells.sources))

    directions, tables = [], []
    for name, share in _anchors(job).items():
        slopes, along, noise = _regress(pilot, name, epsilons)
        predicted = (centres @ slopes)[:, None] + np.linalg.norm(along) * z
        aims = _aims(job, name, predicted, noise, rate)
        table = sum(weight * spread(ndtr((predicted - level) / noise)) for level, weight in aims)
        tables.append(share * ((1 - _PRIOR_SHARE) * table + _PRIOR_SHARE * spread(np.ones_like(prior))))
        directions.append(along / np.linalg.norm(along) if along.any() else np.eye(1, epsilons)[0])
    return ImportanceSampler(cells, job.seed, rate, z_edges, np.array(directions), np.array(tables) / np.sum(tables))


def _anchors(job: Job) -> dict[str, float]:
    """The measures that the proposal aims at, and their shares. The others gain by their correlation with these."""

    def few(names: list[str], most: int) -> list[str]:
        return [names[k] for k in np.unique(np.linspace(0, len(names) - 1, most).round().astype(int))] if names else []

    listed = few(list(job.listed), 4)
    others = few([name for name in job.levels if name not in job.listed], 4)
    shares = {name: 0.6 / len(listed) for name in listed} | {name: 0.4 / len(others) for name in others}
    shares = {name: share / sum(shares.values()) for name, share in shares.items()}
    if job.sampling.target_poe:
        shares = {name: (1 - _TARGET_SHARE) * share for name, share in shares.items()}
        shares[job.target] = shares.get(job.target, 0) + _TARGET_SHARE
    return shares


def _aims(job: Job, name: str, predicted: np.ndarray, noise: float, rate: np.ndarray) -> list[tuple[float, float]]:
    """Levels (as logarithms) and their shares: those of the curve, of the spectra, and of the target."""

    def exceedances(level: float) -> float:
        return float((rate * ndtr((predicted - level) / noise)).sum())

    def level_at(poe: float) -> float:
        wanted = min(-np.log1p(-poe), 0.9 * rate.sum())
        low, high = predicted.min() - 10 * noise, predicted.max() + 40 * noise
        return float(brentq(lambda level: exceedances(level) - wanted, low, high, xtol=1e-3))

    given = job.listed.get(name)  # levels that the job wrote are aimed at however rare
    levels = [float(level) for level in _logarithm(name, np.array(job.levels[name]))]
    levels = [level for level in levels if given or exceedances(level) > _RAREST_POE * min(rate.sum(), 1)]
    levels = levels[:: len(levels) // 30 + 1] + [level_at(poe) for poe in job.probabilities] or [level_at(0.02)]
    if job.sampling.target_poe and name == job.target:
        rest = [(level, (1 - _TARGET_SHARE) / len(levels)) for level in levels]
        return [(level_at(job.sampling.target_poe), _TARGET_SHARE), *rest]
    return [(level, 1 / len(levels)) for level in levels]


def _regress(pilot: pd.DataFrame, name: str, epsilons: int) -> tuple[np.ndarray, np.ndarray, float]:
    design = np.column_stack([_terms(pilot), pilot[epsilon_columns(epsilons)].to_numpy(np.float64)])
    values = _logarithm(name, pilot[name].to_numpy(np.float64))
    slopes = np.linalg.lstsq(design, values, rcond=1e-8)[0]
    # Too little noise would starve cells that do exceed, so it is taken on the high side.
    noise = max(1.2 * float(np.std(values - design @ slopes)), _LEAST_NOISE)
    return slopes[: len(slopes) - epsilons], slopes[len(slopes) - epsilons :], noise


def _terms(events: pd.DataFrame) -> np.ndarray:
    m, r = events["mw"].to_numpy() - 6.5, events["rrup_km"].to_numpy()
    d = np.log(np.hypot(r, 6) / 30)
    return np.column_stack([m**0, m, m**2, d, d**2, m * d, r / 100])


def _logarithm(name: str, values: np.ndarray) -> np.ndarray:
    return values if is_logarithmic(name) else np.log(np.maximum(values, 1e-6))
