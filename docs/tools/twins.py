"""Draw images/twins.png: three records beside their twins. It needs the recordings, which are not in the project.

    .venv/bin/python docs/tools/twins.py CRUSTAL_DATASET SUBDUCTION_DATASET

Each record is the one with the highest SA(1.0) of its kind, among earthquakes that the model was not trained on.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gmgm
from gmgm.datasets import Prepared, prepare
from gmgm.experiments.evaluation.twins import NEAR_KM, measured_records, twins_of
from gmgm.motions import G
from gmgm.motions.filters import integrate
from gmgm.motions.layout import DT, SAMPLES
from gmgm.reports.page import plain_log, style

PICTURE = Path(__file__).parents[1] / "images/twins.png"
MODEL = "cs-gmgm-3c@recommended"
KINDS = {
    "Near a fault": f"tectonics == 'crustal' and rrup <= {NEAR_KM}",
    "Crustal": "tectonics == 'crustal' and rrup > 20",
    "Subduction": "tectonics == 'interface'",
}
COLOURS = {"Record": "black", "Twin": "C3"}
PERIODS = np.geomspace(0.05, 6, 60)


def major_axis(motion: np.ndarray) -> np.ndarray:
    """The horizontal acceleration along which the velocity has most of its energy."""
    _, axes = np.linalg.eigh(np.cov(integrate(motion[:2], DT)))
    return axes[:, 1] @ motion[:2]


def draw(data: Prepared, records: pd.DataFrame, model: str = MODEL) -> Figure:
    unseen = records[records["split"] != "train"]
    chosen = unseen.loc[[unseen.query(kind)["SA(1.0)"].idxmax() for kind in KINDS.values()]]
    twins = twins_of(gmgm.load_model(model), chosen, seed=0).acceleration
    figure = Figure(figsize=(10, 5.4))
    rows = figure.subplots(3, 3, width_ratios=[3, 3, 1.7])
    for axes, kind, record, twin in zip(rows, KINDS, chosen.itertuples(), twins, strict=True):
        motions = {"Record": data.motions[record.Index], "Twin": twin}
        accelerations = {name: major_axis(motion) for name, motion in motions.items()}
        panels = {
            "g": {name: trace / G for name, trace in accelerations.items()},
            "cm/s": {name: integrate(trace, DT) for name, trace in accelerations.items()},
        }
        energies = [np.cumsum(trace**2) for trace in accelerations.values()]
        seconds = 1.15 * DT * max(np.searchsorted(energy, 0.995 * energy[-1]) for energy in energies)
        for axis, (unit, traces) in zip(axes, panels.items(), strict=False):
            peak = max(abs(trace).max() for trace in traces.values())
            for place, (name, trace) in zip((1, -1), traces.items(), strict=True):
                axis.plot(DT * np.arange(len(trace)), trace + 0.95 * place * peak, color=COLOURS[name], lw=0.5)
                label = f"{name}, peak {abs(trace).max():.{2 if unit == 'g' else 0}f} {unit}"
                axis.text(seconds, (0.95 * place + 0.35) * peak, label, ha="right", color=COLOURS[name], fontsize=8)
            axis.set(xlim=(0, seconds), yticks=[])
            axis.spines["left"].set_visible(False)
            axis.grid(False)
        axes[0].set_ylabel(f"{kind}\nMw {record.mw:.1f} at {record.rrup:.0f} km")
        for name, motion in motions.items():
            names = [f"SA({period:.4f})" for period in PERIODS]
            spectrum = gmgm.measure(gmgm.Motions(motion[None], DT), names, component="RotD50").iloc[0]
            axes[2].loglog(PERIODS, spectrum / G, color=COLOURS[name], lw=1)
        plain_log(axes[2])
        axes[2].set_xticks([0.1, 1, 5])
    for axis, title in zip(rows[0], ("Acceleration", "Velocity", "Response spectrum (g)"), strict=True):
        axis.set_title(title)
    for axis, label in zip(rows[-1], ("Time (s)", "Time (s)", "Period (s)"), strict=True):
        axis.set_xlabel(label)
    print(chosen[["record", "event", "mw", "rrup", "vs30"]].to_string(index=False))
    return figure


if __name__ == "__main__":
    data = prepare([Path(folder) for folder in sys.argv[1:]], 5 * SAMPLES)
    with style():
        draw(data, measured_records(data, "all", most=600)).savefig(PICTURE, dpi=130)
