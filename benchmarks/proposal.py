"""What each constant of importance sampling's proposal gains, and what it costs.

The measure here is exactly lognormal, so the variance of an estimate is a sum over the cells and needs no waveforms.
"""

from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.special import ndtr

from gmgm.hazard.curves.prediction import Prediction
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling import aims, proposal
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.importance import normal_mass


def source(name: str, geometry: dict, magnitudes: dict, rate: float) -> dict:
    occurrence = {"kind": "poisson", "annual_rate": rate}
    return {"name": name, "geometry": geometry, "magnitudes": magnitudes, "occurrence": occurrence}


DISC = {"kind": "disc", "radius_km": 90, "depth_km": 15}
SOURCES = [
    source("area", DISC, {"kind": "gutenberg-richter", "min": 5.5, "max": 6.8, "b": 0.9}, 0.5),
    source("fault", {"kind": "distance", "rrup_km": 12}, {"kind": "fixed", "mw": 7.2}, 2e-3),
    source("rare", {"kind": "distance", "rrup_km": 60}, {"kind": "fixed", "mw": 7.6}, 2e-5),
]
QUIET = {"name": "quiet", "weight": 0.02, "changes": {"area": {"occurrence": {"annual_rate": 1e-4}}}}
TARGET_POE = 0.002
JOB = {
    "site": {"vs30": 400},
    "sampling": {"method": "importance", "waveforms": 1000},
    "sources": SOURCES,
    "source_branches": [{"name": "busy", "weight": 0.98}, QUIET],
    "branches": [{"model": "any"}],
    "measures": {"PGA": []},
    "spectra": {"periods": []},
}
# Each constant, and the value at which it does nothing.
CONSTANTS = [
    (proposal, "NATURE_SHARE", 0.0),
    (proposal, "EACH_SHARE", 1e-9),
    (proposal, "EDGE_SHARE", 0.0),
    (aims, "DESIGN_WEIGHT", 2.0),
    (aims, "RAREST_POE", 0.0),
    (aims, "TARGET_SHARE", 1e-9),
]


def variances(cells: Cells, target: bool) -> dict[str, float]:
    """The squared COV that one draw leaves, for each of the things that a user reads."""
    sampling = JOB["sampling"] | ({"target_poe": TARGET_POE} if target else {})
    job = parse_job(JOB | {"sampling": sampling}, "the job")
    mw, rrup = cells.centres.to_numpy().T
    truth = Prediction(0.6 + mw - 1.15 * np.log(rrup + 8), np.full(len(mw), 0.6), 0.1, None, np.ones(1))
    levels = aims.aimed_levels(job, "PGA", truth, cells.rate, cells.by_path, controlled=True)
    z_edges, _, (drawn,) = proposal.mixture(cells, {"PGA": proposal.Part(1.0, truth, levels, fitted=True)}, 1)
    mass = normal_mass(z_edges)
    z = -np.diff(np.exp(-(z_edges**2) / 2)) / np.sqrt(2 * np.pi) / mass

    def of(rate: np.ndarray, poe: float, controlled: bool = True) -> float:
        ln_level = aims.ln_level_at(truth, poe, rate)
        chance = ndtr((truth.ln_median[:, None] + 0.6 * z - ln_level) / truth.noise)
        true = rate[:, None] * mass
        if controlled:  # only the noise about the control is left
            return float((true**2 * chance * (1 - chance) / drawn).sum() / (true * chance).sum() ** 2)
        return float((true**2 * chance / drawn).sum() / (true * chance).sum() ** 2 - 1)

    rare = cells.by_source.toarray()[-1]
    return {
        "the target": of(cells.rate, TARGET_POE),
        "2% in 50 years": of(cells.rate, 0.02),
        "the same with no control": of(cells.rate, 0.02, controlled=False),
        "the rarest source": of(rare, 0.01),
        "the quiet source branch": of(cells.by_path[-1], 0.02),
        "the largest weight": float((cells.rate[:, None] * mass / drawn).max() / cells.rate.sum()),
    }


def constants() -> Iterator[str]:
    cells = Cells.of(Tree(parse_job(JOB, "the job"), Path()), 0, 0)
    for module, name, off in CONSTANTS:
        target = name == "TARGET_SHARE"
        kept = variances(cells, target)
        with mock.patch.object(module, name, off):
            ratios = {what: value / kept[what] for what, value in variances(cells, target).items()}
        changes = ", ".join(f"{what} {ratio:.2f}" for what, ratio in ratios.items())
        yield f"Without {name}, the variance or weight is multiplied by: {changes}"
