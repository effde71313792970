"""Generated waveforms beside records."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gmgm.datasets import SCENARIO, Prepared
from gmgm.experiments.scoring import recorded
from gmgm.models.model import Model, like_records
from gmgm.motions import G, Motions
from gmgm.motions.lengths import one_by_one
from gmgm.reports.page import style


def waveform_figure(sets: dict[str, Motions], scenarios: np.ndarray) -> Figure:
    """A column for each scenario and a row for each set, the records first."""
    figure = Figure(figsize=(11, 0.6 + 1.3 * len(sets)))
    axes = figure.subplots(len(sets), len(scenarios), sharex="col", squeeze=False)
    for row, (name, motions) in enumerate(sets.items()):
        for axis, motion in zip(axes[row], one_by_one(motions), strict=True):
            trace = motion.acceleration[0, 0] / G
            axis.plot(np.arange(len(trace)) * motions.dt, trace, linewidth=0.4, color=f"C{row - 1}" if row else "black")
        axes[row, 0].set_ylabel(f"{name}\ng", fontsize=8)
    for column, scenario in enumerate(scenarios):
        axes[0, column].set_title("Mw {:.1f}, {:.0f} km, {:.0f} m/s".format(*scenario), fontsize=9)
        axes[-1, column].set_xlabel("Time (s)")
    return figure


def plot_samples(model: Model, data: Prepared, path: Path) -> None:
    """The picture that a training run logs at each checkpoint."""
    training = data.table.reset_index(drop=True).query("split == 'train'").sort_values(SCENARIO)
    rows = training.index[(np.array([0.1, 0.5, 0.9]) * len(training)).astype(int)].to_numpy()
    records = data.records.iloc[data.table["motion"].to_numpy()[rows]]
    with style():
        sets = {"records": recorded(data, rows), "generated": like_records(model, records, 0)}
        waveform_figure(sets, records[SCENARIO].to_numpy()).savefig(path, dpi=70)
