"""How well a suite reproduces the full set of waveforms."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.hazard.exports.intensity import spectral_columns
from gmgm.hazard.exports.population import Population
from gmgm.motions import G
from gmgm.reports.page import plain_log, shown, style


def plot_suite(population: Population, suite: pd.DataFrame, path: Path) -> None:
    """Draw the distributions of the weighted rows `suite` over those of their `population`, into a PNG file."""
    job = population.stored.job
    sets = {f"full set ({len(population.table):,})": population.table, f"suite ({len(suite)})": suite}
    periods = {period: name for period, name in spectral_columns(suite).items() if name != "PGA"}
    scalars = [name for name in job.levels if name in suite and (name in job.listed or name == "Drift(1)")][:3]
    labels = {name: f"{name} ({shown(job.unit(name))[1]})" for name in scalars} | {"mw": "Mw", "rrup_km": "Rrup (km)"}
    with style():
        figure = Figure(figsize=(11, 6.5))
        axes = list(figure.subplots(2, 3).flat)
        for colour, (title, table) in zip(("black", "C1"), sets.items(), strict=True):
            weight = table["weight"].to_numpy()
            for axis, (name, label) in zip(axes, labels.items(), strict=False):
                axis.ecdf(
                    table[name] / (shown(job.unit(name))[0] if name in scalars else 1),
                    weights=weight,
                    color=colour,
                    label=title,
                )
                axis.set(xlabel=label, ylabel="Share below")
            if periods:
                values = table[list(periods.values())].to_numpy() / G
                spectra = np.quantile(values, [0.5, 0.16, 0.84], axis=0, weights=weight, method="inverted_cdf")
                for spectrum, dash in zip(spectra, ("-", ":", ":"), strict=True):
                    axes[len(labels)].loglog(list(periods), spectrum, dash, color=colour)
        if periods:
            axes[len(labels)].set(xlabel="Period (s)", ylabel="SA (g): median, 16% and 84%")
            plain_log(axes[len(labels)])
        for axis in axes[len(labels) + bool(periods) :]:
            axis.remove()
        axes[0].legend()
        figure.suptitle(f"Standing for {population.description}")
        figure.savefig(path, dpi=120)
