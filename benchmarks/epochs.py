"""The paper's experiment: how far the hazard of Example 1 moves between architectures, and between checkpoints.

`python benchmarks/epochs.py MODEL...` prints two Markdown tables. Run it in the folder whose store holds the
models. One that was trained there is shown with later and earlier checkpoints of its run.
"""

import sys
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gmgm
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.models.model import Model, follows_scenarios, save_model
from gmgm.registry import store
from gmgm.registry.runs import Run

EXAMPLE_1 = tomllib.loads((Path(__file__).resolve().parents[1] / "hazard/example1.toml").read_text())
WAVEFORMS = 6000
# A joint model that must synthesise before it can reject pays for many waveforms to keep one.
JOINT_WAVEFORMS, JOINT_TOLERANCE = 2000, {"mw": 0.2, "rrup": 5, "vs30": 100}
SHARES_OF_THE_RUN = (0.6, 0.8, 1.0)


def scores(reference: str) -> str:
    """From its card, on all earthquakes."""
    model = gmgm.load_model(reference)
    found = model.card.scores["all"]
    pgv, misfit = found["residuals"].get("PGV", {}), sum(found.get("misfits", {}).values()) or None
    ratios = found["sinkhorn"] / found["floor"], found["adjusted"] / found["floor"]
    figures = *ratios, misfit, found.get("auc"), pgv.get("mean"), pgv.get("scatter")
    return row(reference, first_score(model), *("" if value is None else f"{value:.2f}" for value in figures))


def first_score(model: Model) -> str:
    """The training score at the run's first checkpoint, and at this model's."""
    if not (run := Run(model.card.training["run"])).exists:
        return ""
    logged = {each.step: each.value for each in store.client().get_metric_history(run.id, "score/train")}
    return ", ".join(f"{logged[k]:.2f} at {k:,}" for k in (min(logged), model.card.training["iteration"]))


def checkpoints(model: Model) -> Iterator[Model]:
    """The model, and those of its run that lie nearest SHARES_OF_THE_RUN, unless each would take many minutes."""
    yield model
    if follows_scenarios(model) and (run := Run(model.card.training["run"])).exists:
        kept = np.array(CheckpointStore(run).ledger()["iterations"])
        wanted = {int(kept[abs(kept - share * kept[-1]).argmin()]) for share in SHARES_OF_THE_RUN}
        yield from map(CheckpointStore(run).load, sorted(wanted - {model.card.training["iteration"]}))


def levels(model: Model) -> list[str]:
    """PGV and PGA at 50% and 10% in 50 years, each with its standard error."""
    with tempfile.TemporaryDirectory() as scratch:
        save_model(model, Path(scratch))
        cheap = follows_scenarios(model)
        job = EXAMPLE_1 | {
            "compare": [],
            "sampling": {"method": "importance", "waveforms": WAVEFORMS if cheap else JOINT_WAVEFORMS},
            "branches": [{"model": scratch} | ({} if cheap else {"tolerance": JOINT_TOLERANCE})],
            "measures": {"PGV": [15, 30], "PGA": [200, 400]},
            "poes": [0.5, 0.1],
            "spectra": {"periods": []},
        }
        table = gmgm.run_hazard(job, Path(scratch, "result"), threads=1).table("levels").query("branch == 'mean'")
    cells = []
    for measure in job["measures"]:
        rows = table[table["measure"] == measure].sort_values("poe", ascending=False)
        ln_poe, ln_level = np.log(rows[["poe", "level"]].to_numpy()).T
        slope = abs(np.diff(ln_poe) / np.diff(ln_level))[0]  # turns the COV of a probability into that of its level
        for level, error in zip(rows["level"], rows["cov"] / slope, strict=True):
            noise = f" ± {error:.0%}" if np.isfinite(error) else ""
            cells.append(f"{level:.3g}{noise}" if np.isfinite(level) else "out of reach")
    return cells


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def tables(references: list[str]) -> Iterator[str]:
    yield row(
        "Model", "Score in training", "Sinkhorn ratio", "Adjusted", "Misfit", "AUC", "PGV residual", "PGV scatter"
    )
    yield from (scores(reference) for reference in references)
    yield row("Model", "Iteration", "PGV, 50% (cm/s)", "PGV, 10%", "PGA, 50% (cm/s²)", "PGA, 10%")
    for reference in references:
        for model in checkpoints(gmgm.load_model(reference)):
            try:
                cells = levels(model)
            except gmgm.InputError as refusal:  # a joint model may not reach the source's scenarios
                cells = [str(refusal)]
            yield row(reference, f"{model.card.training['iteration']:,}", *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in tables(sys.argv[1:]):
        print(line, flush=True)
