"""Test generators whose hazard is known, and small jobs for them."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import integrate, stats

from gmgm.hazard import run as running
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.sampling.workers import open_workers
from gmgm.motions import G, Motions, ValidRange

ROOT = Path(__file__).parents[1]
ANYWHERE = ValidRange((3, 10), (0, 1000), (50, 5000))
AREA = {
    "name": "area",
    "geometry": {"kind": "disc", "radius_km": 90, "depth_km": 15},
    "magnitudes": {"kind": "gutenberg-richter", "min": 5.5, "max": 6.8, "b": 0.9},
    "occurrence": {"kind": "poisson", "annual_rate": 0.5},
}
FAULT = {
    "name": "fault",
    "geometry": {"kind": "distance", "rrup_km": 20.1},
    "magnitudes": {"kind": "fixed", "mw": 6.8},
    "occurrence": {"kind": "bpt", "mean_years": 3250, "elapsed_years": 2755, "alpha": 0.24},
}
FAULT_PROBABILITY = 0.0364255849617846  # tests/reference/example2_occurrence.csv


def spikes(pga):
    return Motions(pga[:, None, None] * np.array([0, 1, -0.5, 0]), 0.01)


@dataclass(frozen=True)
class Lognormal:
    """ln PGA is normal with a sigma of 0.6, of which two epsilons, if offered, explain most."""

    scale: float = 1.0
    epsilons: int = 0
    valid_range: ValidRange = ANYWHERE

    def ln_median(self, mw, rrup):
        return np.log(self.scale) + 2.2 + 1.0 * mw - 1.15 * np.log(rrup + 8)

    def generate(self, mw, rrup, vs30, n=1, seed=None, epsilon=None):
        draws = np.random.default_rng(seed).standard_normal((len(mw), 3))
        if epsilon is not None:
            draws[:, :2] = epsilon
        return spikes(np.exp(self.ln_median(mw, rrup) + 0.6 * draws @ [0.8, -0.48, 0.36]))

    def chance(self, level, mw, rrup):
        return stats.norm.sf(np.log(level), self.ln_median(mw, rrup), 0.6)

    def area_poe(self, level, annual_rate=0.5):
        """AREA's probability in 50 years, from the densities in the paper."""
        beta = 0.9 * np.log(10)
        m, r = np.meshgrid(np.linspace(5.5, 6.8, 131), np.linspace(0, 90, 361), indexing="ij")
        density = beta * np.exp(-beta * (m - 5.5)) / (1 - np.exp(-beta * 1.3)) * 2 * r / 90**2
        q = integrate.simpson(integrate.simpson(density * self.chance(level, m, np.hypot(r, 15)), dx=0.25), dx=0.01)
        return -np.expm1(-annual_rate * 50 * q)


@dataclass(frozen=True)
class Triaxial(Lognormal):
    """H1 is Lognormal's. H2 is in phase with it, so RotD100 is 1.25 and RotD50 0.884 times H1. V is half of H1."""

    components = 3

    def generate(self, *arguments, **options):
        return Motions(super().generate(*arguments, **options).acceleration * np.array([[1], [0.75], [0.5]]), 0.01)

    def ensemble(self, members):
        return [replace(self, scale=self.scale * np.exp(shift)) for shift in np.linspace(-0.3, 0.3, members)]


class Sadigh:
    """The median of Sadigh et al. (1997) for rock, with no scatter, as PEER's Set 1 uses it."""

    valid_range = ANYWHERE

    def generate(self, mw, rrup, vs30, n=1, seed=None):
        return spikes(G * np.exp(-0.624 + mw - 2.1 * np.log(rrup + np.exp(1.29649 + 0.25 * mw))))


def job(**changes):
    return {
        "site": {"vs30": 356},
        "sampling": {"cycles": 2000},
        "sources": [AREA],
        "branches": [{"model": "test"}],
        "measures": {"PGA": [100, 200, 400, 600]},
        "spectra": {"periods": []},
    } | changes


def example(name):
    return tomllib.loads((ROOT / "hazard" / f"{name}.toml").read_text())


def run(content, out, threads=1, overwrite=False, **models):
    """A run without its report and its MLflow record."""
    models = models or {"test": Lognormal()}
    plan, inputs = running.plan(parse_job(content, "job.toml"), "job.toml", None, models)
    with open_workers(None, threads) as workers:
        return running.execute(plan, inputs, out, models, workers, overwrite)


def sampled(content, out, **models):
    """A run without its tables either, for tests that ask its curves for a few numbers."""
    with mock.patch("gmgm.hazard.results.folder.summarise", return_value=[]):
        return run(content, out, **models)


def catalogue(stored, branch=None):
    return stored.catalogue(*stored.find(branch))


def curve(stored, branch="mean", source="all", measure="PGA"):
    rows = stored.table("curves").query("branch == @branch and source == @source and measure == @measure")
    assert len(rows)
    return rows
