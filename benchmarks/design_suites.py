"""How right the targets of a design suite are, and how long a suite takes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, stats

import gmgm
from gmgm.design.deterministic import scenarios_at
from gmgm.design.levels import Rule
from gmgm.design.spectra import HazardSpectra
from gmgm.design.survey import MotionSurvey, sa_names
from gmgm.hazard.curves.curve import Curve
from gmgm.hazard.exports.population import population

JOBS = Path(__file__).resolve().parents[1] / "hazard"
PERIODS = np.array([0.2, 0.5, 1.0, 2.0, 3.0])
OPTIONS = ["--period", "1.5", "--target", "risk-targeted", "--component", "RotD100", "--deterministic"]


def design_suites() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("near-fault", "coast"):
            result = gmgm.run_hazard(JOBS / f"{name}.toml", Path(folder) / name)
            yield f"{name}:"
            yield from beside_the_gmm(result, scenarios=name == "near-fault")
            yield from beside_all_waveforms(result)
            yield from times(result.folder, Path(folder) / f"{name}-suite")


def risk_targeted(curve: Curve) -> float:
    """By quadrature, for a job of 50 years."""
    ln_sa = np.linspace(np.log(5), np.log(2e4), 161)
    numbers = -np.log1p(-np.minimum([curve.poe(level) for level in np.exp(ln_sa)], 1 - 1e-15))

    def excess(ln_level: float) -> float:
        capacity = stats.norm.pdf(ln_sa, ln_level + 0.6 * stats.norm.ppf(0.9), 0.6)
        return -np.expm1(-integrate.simpson(capacity * numbers, x=ln_sa)) - 0.01

    return float(np.exp(optimize.brentq(excess, 3, 9)))


def beside_the_gmm(result: gmgm.HazardResult, scenarios: bool) -> Iterator[str]:
    """`scenarios` needs one GMM, and vertical strike-slip faults that reach the surface."""
    stored, risks, percentiles = result._stored, [], []
    tree, at = stored.tree, stored.tree.at(0)
    for name in (f"SA({period})" for period in PERIODS):
        curve = stored.curves(0, name)["mean"]
        level = Rule.risk_targeted(50).level_of_curve(curve, name)
        risks.append(level / risk_targeted(stored.site_curves(0).exact(name, tree.mixtures)["mean"]))
        for scenario in scenarios_at(curve, level, at, at.mean_expected)[:1] if scenarios else ():
            ruptures, gmm = at.ruptures, tree.amplitudes(tree.predictors[0], 0)
            nearest = np.hypot(ruptures.mw - scenario.mw, (ruptures.rrup - scenario.rrup_km) / 5).argmin()
            given = {"mw": scenario.mw, "rrup": scenario.rrup_km, "rjb": scenario.rrup_km}
            rupture = ruptures.scenarios(stored.job.sites[0], np.array([nearest]))
            ln_median, sigma = gmm.predict_ruptures(
                [name], rupture._replace(**{k: np.array([v]) for k, v in given.items()})
            )
            percentiles.append(scenario.level / np.exp(ln_median + sigma).item())
    yield f"  risk-targeted over the integral of the GMMs' curve, at {PERIODS} s: {np.round(risks, 3)}"
    if scenarios:
        yield f"  deterministic over the GMM's 84th percentile: {np.round(percentiles, 3)}"


def beside_all_waveforms(result: gmgm.HazardResult) -> Iterator[str]:
    """Levels from a measured sample, over those from measuring every waveform."""
    cases = {"RotD100": np.array([0.2, 0.4, 1.0, 2.5, 6.0]), "V": np.array([0.1, 0.2, 0.5])}
    names = [name for component, periods in cases.items() for name in sa_names(periods, component)]
    survey = MotionSurvey(population(result._stored), names)
    whole = HazardSpectra(survey, "mean")
    whole.sample(np.ones(len(whole.weights)), 10 * len(whole.weights))
    for label, rule in {"risk-targeted": Rule.risk_targeted(50), "2% in 50 years": Rule.uniform(0.02)}.items():
        for component, periods in cases.items():
            sampled = HazardSpectra(survey, "mean")
            levels, error = sampled.levels(rule, periods, component)
            ratios = np.round(levels / whole.levels(rule, periods, component)[0], 3)
            count = len(sampled.sampled()[0])
            yield f"  {label}, {component} at {periods} s, from {count} motions: {ratios}; stated error {error:.3f}"


def times(result: Path, out: Path) -> Iterator[str]:
    """Of whole commands, imports included, on one thread."""
    command = [sys.executable, "-m", "gmgm", "export", "design", str(result), "--out", str(out)]
    for label, options in {"a suite": [*OPTIONS, "--overwrite"], "replacing a motion": ["--reject", "3"]}.items():
        before, start = os.times(), time.perf_counter()
        subprocess.run([*command, *options], check=True, capture_output=True)
        after = os.times()
        cpu = after.children_user + after.children_system - before.children_user - before.children_system
        yield f"  {label}: {cpu:.1f} s of CPU, {time.perf_counter() - start:.1f} s in all"
