"""The soil column's part of a hazard report."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.hazard.job.quantities import sa_period
from gmgm.hazard.job.settings import MEAN, Job
from gmgm.hazard.results.events import weighted_events
from gmgm.hazard.results.soil import CSR, STRAIN, gmm_for_vs30
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling.waveforms import ROCK
from gmgm.motions import G
from gmgm.reports.page import as_asked, embed, plain_log
from gmgm.soil import Soil
from gmgm.soil.column import Column, sublayers
from gmgm.soil.curves import STRAINS
from gmgm.soil.response import PEAK_STRAIN, STRAIN_LIMITS
from gmgm.soil.variation import model_of
from gmgm.soil.warnings import LEFT_OUT

_PGA_EDGES_G = (0, 0.05, 0.1, 0.2, 0.4, 0.8, 10)
_FEWEST_IN_BIN = 10
_MOST_POINTS = 3000
_MOST_CURVES = 8


def soil_section(stored: Stored, sites: int) -> dict[str, Any] | None:
    """What templates/soil.html shows, or None for a job without soil.

    Parameters
    ----------
    stored
        The result.
    sites
        How many of its sites the page shows.
    """
    soil = stored.job.soil
    if soil is None:
        return None
    return {
        "settings": soil,
        "alternatives": soil.alternatives(),
        "ln_std": model_of(soil.variation, soil.vs30).ln_std if soil.variation else None,
        "left_out": LEFT_OUT,
        "profile": embed(profile_figure(soil)),
        "sites": [_site(stored, soil, site) for site in range(sites) if stored.has_waveforms(site)],
    }


def profile_figure(soil: Soil) -> Figure:
    """Each profile's Vs, and the curves at the middle of some layers of the likeliest."""
    figure, (velocity, modulus, damping) = _panels(3)
    for name, weight, each in soil.alternatives():
        column = Column.of(each)
        depths = np.append(np.repeat(column.edges, 2)[1:], 1.12 * column.edges[-1])
        vs = np.repeat(np.append(column.vs, each.half_space.vs_mps), 2)
        (line,) = velocity.plot(vs, depths, label=f"{name} ({weight:.2g})" if name else "Vs")
        if soil.variation:
            spread = np.exp(model_of(soil.variation, each.vs30).ln_std)
            velocity.fill_betweenx(depths[:-2], vs[:-2] / spread, vs[:-2] * spread, color=line.get_color(), alpha=0.15)
        if each.water_table_m is not None and each.water_table_m < column.edges[-1]:
            velocity.axhline(each.water_table_m, color=line.get_color(), ls=":", lw=1)
    velocity.set(xlabel="Shear-wave velocity (m/s)", ylabel="Depth (m)", xlim=(0, None))
    velocity.set_ylim(velocity.get_ylim()[1], 0)
    if soil.profiles:
        velocity.legend(fontsize=8)

    column = Column.of(soil if soil.layers else max(soil.alternatives(), key=lambda each: each[1])[2])
    layers = sublayers(column, column.edges)
    for row in np.unique(np.linspace(0, len(layers.vs) - 1, _MOST_CURVES).round().astype(int)):
        colour = _shade(row, len(layers.vs))
        modulus.semilogx(100 * STRAINS, layers.modulus[row], color=colour, label=f"{layers.middle[row]:.3g} m")
        damping.semilogx(100 * STRAINS, 100 * layers.damping[row], color=colour)
    for axis, label in ((modulus, "G / Gmax"), (damping, "Damping (%)")):
        axis.set(xlabel="Shear strain (%)", ylabel=label, xlim=(1e-4, 10), ylim=(0, None))
        plain_log(axis)
    modulus.legend(fontsize=8)
    return figure


def spectra_figure(table: pd.DataFrame, job: Job, gmm_label: str) -> Figure | None:
    """The uniform hazard spectra of one site's rows of amplification.csv."""
    table = table.dropna(subset=["period_s", "level"]).sort_values("period_s")
    if table["period_s"].nunique() < 2:
        return None
    poes = sorted(table["poe"].unique(), reverse=True)[-3:]
    figure, axes = _panels(len(poes))
    for axis, poe in zip(axes, poes, strict=True):
        rows = table[table["poe"] == poe]
        axis.loglog(rows["period_s"], rows["level"] / G, color="C3", lw=2.2, marker=".", label="surface")
        axis.loglog(rows["period_s"], rows["rock_level"] / G, color="0.3", label="rock outcrop")
        if rows["gmm_level"].notna().any():
            axis.loglog(rows["period_s"], rows["gmm_level"] / G, color="C0", ls="--", label=gmm_label)
        axis.set(title=as_asked(job, poe), xlabel="Period (s)", ylabel="SA (g)")
        plain_log(axis)
    axes[0].legend(fontsize=8)
    return figure


def amplification_figure(events: pd.DataFrame, measures: list[str], column_period: float) -> Figure:
    """Each motion's surface over rock: against period for classes of the rock's PGA, and against that PGA."""
    periods = {name: period for name in measures if ":" not in name for period in [sa_period(name)] if period}
    spectrum = sorted(periods, key=lambda name: periods[name])
    rock_pga = events[ROCK + "PGA"] / G
    figure, axes = _panels(1 + (len(spectrum) > 1))

    def ratio(name: str) -> pd.Series:
        return events[name] / events[ROCK + name]

    if len(spectrum) > 1:
        classes = np.searchsorted(_PGA_EDGES_G[1:-1], rock_pga)
        for index in np.flatnonzero(np.bincount(classes) >= _FEWEST_IN_BIN):
            low, high = _PGA_EDGES_G[index : index + 2]
            label = f"{low:g} to {high:g} g" if high < _PGA_EDGES_G[-1] else f"over {low:g} g"
            medians = [ratio(name)[classes == index].median() for name in spectrum]
            colour = _shade(int(index), len(_PGA_EDGES_G) - 1)
            axes[0].loglog([periods[name] for name in spectrum], medians, color=colour, marker=".", label=label)
        axes[0].set(xlabel="Period (s)", ylabel="Median SA of the surface over the rock's")
        if axes[0].lines:
            axes[0].legend(title="The rock's PGA", fontsize=8, title_fontsize=8)

    shown = ["PGA"] if "PGA" in measures else []
    for wanted in (0.2, 1.5 * column_period) if spectrum else ():
        shown.append(min(spectrum, key=lambda name: abs(np.log(periods[name] / wanted))))
    some = slice(None, None, 1 + len(events) // _MOST_POINTS)
    dots: dict[str, Any] = {"ms": 2.5, "alpha": 0.4} if len(events) > 1000 else {"ms": 4, "alpha": 0.7}
    for name in dict.fromkeys(shown or [name for name in measures if ROCK + name in events][:1]):
        axes[-1].loglog(rock_pga[some], ratio(name)[some], ".", mew=0, label=name, **dots)
    axes[-1].set(xlabel="The rock's PGA (g)", ylabel="Surface over rock")
    if axes[-1].lines:
        axes[-1].legend(fontsize=8, markerscale=5)
    for axis in axes:
        axis.axhline(1, color="0.3", lw=0.8)
        plain_log(axis)
    return figure


def depth_figure(levels: pd.DataFrame, job: Job, method: str) -> Figure:
    """One site's rows of depth_levels.csv, for one branch."""
    figure, (strain, stress, magnitude) = _panels(3)
    for number, poe in enumerate(sorted(levels["poe"].unique(), reverse=True)):
        line = {"color": f"C{number}", "marker": ".", "label": as_asked(job, poe)}
        rows = levels[levels["poe"] == poe]
        strains, ratios = rows[rows["measure"] == STRAIN], rows[rows["measure"] == CSR]
        strain.plot(strains["level"], strains["depth_m"], **line)
        stress.plot(ratios["level"], ratios["depth_m"], **line)
        magnitude.plot(ratios["mean_mw"], ratios["depth_m"], **line)
    if levels.loc[levels["measure"] == STRAIN, "level"].max() > STRAIN_LIMITS[method] / 3:
        strain.axvline(STRAIN_LIMITS[method], color="0.3", ls="--", lw=1, label="the method's limit")
    strain.set(xlabel="Peak shear strain (%)", ylabel="Depth (m)", xlim=(0, None))
    stress.set(xlabel="Cyclic stress ratio", xlim=(0, None))
    low, high = magnitude.get_xlim()
    magnitude.set(xlabel="Mean Mw behind that ratio", xlim=(low - 0.2, high + 0.2))
    for axis in (strain, stress, magnitude):
        axis.set_ylim(1.08 * levels["depth_m"].max(), 0)
    strain.legend(fontsize=8)
    return figure


def _site(stored: Stored, soil: Soil, site: int) -> dict[str, Any]:
    job, name = stored.job, stored.job.sites[site].name
    amplification, levels = (stored.table(each) for each in ("amplification", "depth_levels"))
    amplification = amplification[amplification["site"] == name]
    levels = levels[(levels["site"] == name) & (levels["branch"] == MEAN)]

    sampled = [predictor for predictor in stored.tree.predictors if predictor.gmm is None]
    gmms = list(dict.fromkeys(gmm.name for gmm in (gmm_for_vs30(stored, site, each) for each in sampled) if gmm))
    vs30 = " and ".join(dict.fromkeys(f"{column.vs30:.0f}" for _, _, column in soil.alternatives()[:3]))
    ground = f"Vs30 {vs30} m/s" if len(soil.profiles) <= 3 else "each profile's Vs30"
    gmm_label = f"{gmms[0] if len(gmms) == 1 else 'the GMMs'} for {ground}"

    events = weighted_events(stored, site=name).table
    has_levels = levels["level"].notna().any()
    pictures = {
        "spectra": spectra_figure(amplification, job, gmm_label),
        "amplification": amplification_figure(events, list(job.levels), soil.period_s),
        "depths": depth_figure(levels, job, soil.method) if has_levels else None,
    }
    by_depth: dict[float, dict[tuple[str, float], Any]] = {}
    for row in levels[levels["measure"] != PEAK_STRAIN].to_dict("records") if has_levels else ():
        by_depth.setdefault(row["depth_m"], {})[row["measure"], round(row["poe"], 13)] = row
    return {
        "name": name,
        "pictures": {key: figure and embed(figure) for key, figure in pictures.items()},
        "gmms": gmms,
        "by_depth": by_depth,
        "peak_strains": levels[levels["measure"] == PEAK_STRAIN].dropna(subset="level").to_dict("records"),
    }


def _panels(count: int) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(11 if count > 1 else 7, 4))
    return figure, [figure.add_subplot(1, count, number + 1) for number in range(count)]


def _shade(index: int, count: int) -> Any:
    return matplotlib.colormaps["viridis"](0.88 * index / max(count - 1, 1))
