"""Pictures of records beside their twins."""

import numpy as np
from matplotlib.figure import Figure

from gmgm.experiments.evaluation.twins import EFFECTS, NEAR_KM, Twins
from gmgm.motions.tectonics import SUBDUCTION
from gmgm.reports.page import plain_log

_TITLES = ["Arias intensity (cm/s)", "CAV (cm/s)", "Sliding (cm)"]
_TITLES += [f"Strength at collapse, {effect[9:-1]} s (cm/s²)" for effect in EFFECTS[3:]]


def twin_ratios(twins: Twins) -> Figure:
    """A panel for each effect, with each twin's value against its record's."""
    figure, records = Figure(figsize=(11, 6.5)), twins.records
    subduction = records["tectonics"].isin(SUBDUCTION)
    near = ~subduction & (records["rrup"] <= NEAR_KM)
    groups = {f"Crustal, beyond {NEAR_KM:g} km": ~subduction & ~near, f"Within {NEAR_KM:g} km": near}
    axes = figure.subplots(2, 3)
    for axis, effect, title in zip(axes.flat, EFFECTS, _TITLES, strict=True):
        recorded = records[effect]
        generated = recorded * np.exp(twins.ln_ratios[effect])
        for number, (label, rows) in enumerate((groups | {"Subduction": subduction}).items()):
            if rows.any():
                axis.loglog(recorded[rows], generated[rows], ".", ms=3, color=f"C{number}", label=label)
        axis.plot(*[[recorded.min(), recorded.max()]] * 2, color="black", lw=0.6)
        axis.set(title=title, xlabel="Record", ylabel="Twin")
        plain_log(axis)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, markerscale=3)
    return figure
