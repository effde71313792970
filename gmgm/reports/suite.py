"""How well a suite reproduces the full set of waveforms, or meets its target."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.hazard.exports.design import ENOUGH, Design
from gmgm.hazard.exports.population import Population
from gmgm.hazard.job.quantities import sa_period
from gmgm.motions import G
from gmgm.reports.page import plain_log, shown, style, write_page


def plot_suite(population: Population, suite: pd.DataFrame, path: Path) -> None:
    job = population.stored.job
    sets = {f"full set ({len(population.table):,})": population.table, f"suite ({len(suite)})": suite}
    periods = dict(sorted((period, name) for name in job.levels if (period := sa_period(name))))
    scalars = [name for name in job.levels if name in job.listed or name == "Drift(1)"][:3]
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


def plot_design(design: Design, path: Path) -> None:
    with style():
        _fit(design).savefig(path, dpi=120)


def write_design(design: Design, events: Population, path: Path) -> None:
    with style():
        figures = {"fit": _fit(design), "earthquakes": _earthquakes(design)}
        write_page(path, "design.html", d=design, about=events.about, title=events.stored.job.title, **figures)


def _fit(design: Design) -> Figure:
    spectra, periods = design.spectra, design.spectra["period_s"]
    figure = Figure(figsize=(11, 5))
    axis, ratio = figure.subplots(1, 2, width_ratios=[3, 2])
    axis.loglog(periods, design.each.T / G, color="0.75", linewidth=0.6)[0].set_label("each pair, RotD100")
    for panel, scale in ((axis, G), (ratio, spectra["target"])):
        panel.plot(periods, spectra["target"] / scale, "k", label=f"target, {design.component}")
        panel.plot(periods, ENOUGH * spectra["target"] / scale, "k:", label=f"{ENOUGH:.0%} of it")
        for colour, name in zip(("C1", "C0"), dict.fromkeys(("RotD100", design.component)), strict=False):
            panel.plot(periods, spectra[f"mean_{name}"] / scale, colour, linewidth=2, label=f"suite's mean, {name}")
        panel.set(xscale="log", xlabel="Period (s)")
        plain_log(panel)
    axis.set_ylabel("SA, 5% damping (g)")
    ratio.set_ylabel("Over the target")
    axis.legend()
    pulses = f"{design.rows['pulse'].sum()} of {len(design.rows)} unscaled pairs are pulses"
    verdict = "NO SUITE FITS" if design.faults else "A suite for"
    figure.suptitle(f"{verdict} {design.description}\n{pulses}, as are {design.pulse_share:.0%} in the hazard")
    return figure


def _earthquakes(design: Design) -> Figure:
    figure = Figure(figsize=(11, 4))
    places, durations = figure.subplots(1, 2)
    for number, (kind, hazard) in enumerate(design.hazard.groupby("tectonics")):
        suite, colour = design.rows[design.rows["tectonics"] == kind], f"C{number}"
        for axis, (x, y) in ((places, ("rrup_km", "mw")), (durations, ("D5-95_s", "mw"))):
            axis.plot(hazard[x].clip(lower=1), hazard[y], ".", color=colour, alpha=0.3, label=f"hazard, {kind}")
            axis.plot(suite[x].clip(lower=1), suite[y], "o", color=colour, mec="black", label=f"suite, {kind}")
    for axis, label in ((places, "Rrup (km)"), (durations, "Significant duration D5-95 (s)")):
        axis.set(xscale="log", xlabel=label, ylabel="Mw")
        plain_log(axis)
    figure.legend(*places.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure
