"""The figures of a hazard report that show its sampling: some of the waveforms, and how the estimates converge."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.hazard.results.replay import replay
from gmgm.hazard.results.stored import Stored
from gmgm.motions import G
from gmgm.reports.hazard_sources import SiteSourcesView
from gmgm.reports.page import plain_log

_SHOWN_WAVEFORMS, _SHOWN_SECONDS = 60, 40


def catalogue_figure(stored: Stored, key: str, sources: SiteSourcesView) -> Figure | None:
    events = stored.read(key, ["source", "mw", "rrup_km", "weight", "seed"])
    if not events["weight"].sum() > 0:
        return None
    figure = Figure(figsize=(11, 5))
    axes = figure.subplot_mosaic([["waves", "mw"], ["waves", "rrup_km"]], width_ratios=[2.4, 1])
    for name, label in ("mw", "Mw"), ("rrup_km", "Rrup (km)"):
        axes[name].hist(events[name], 26, weights=events["weight"] / events["weight"].sum(), color="0.5")
        axes[name].set(xlabel=label, ylabel="Share of events")
    shown = events[events["seed"] == events["seed"].iloc[0]].head(_SHOWN_WAVEFORMS)  # one block is quick to make again
    shown = shown.assign(repeat=shown.groupby(["mw", "rrup_km"]).cumcount()).query("repeat < 3")
    ((_, motions),) = replay(stored, key, shown.index.to_numpy())
    traces = motions.acceleration[:, 0, : round(_SHOWN_SECONDS / motions.dt)]
    width, height = max(np.ptp(shown["rrup_km"]), 10) / 7, max(np.ptp(shown["mw"]), 0.3) / 7
    for event, trace in zip(shown.itertuples(), traces / abs(traces).max(), strict=True):
        x, y = event.rrup_km + np.linspace(0, width, len(trace)), trace + (0, 0.6, -0.6)[event.repeat]
        axes["waves"].plot(x, event.mw + height * y, lw=0.35, color=sources.colour(event.source))
    title = f"{len(shown)} waveforms to one scale; the strongest peaks at {abs(traces).max() / G:.2g} g"
    axes["waves"].set(xlabel="Rrup (km)", ylabel="Mw", title=title)
    return figure


def convergence_figure(rows: pd.DataFrame) -> Figure | None:
    """From the rows of one measure at one site, for their first branch."""
    rows = rows[rows["cov"] > 0]
    if rows.empty:
        return None
    rows = rows[rows["branch"] == rows["branch"].iloc[0]]
    figure = Figure(figsize=(7.5, 4.4))
    axis = figure.add_subplot()
    last = rows[(rows["cycles"] == rows["cycles"].max()) & (rows["note"] == "")]
    last = last[last["poe"] < 0.8 * rows["poe"].max()] if len(last) > 5 else last
    for row in last.iloc[:: len(last) // 7 + 1].itertuples():
        own = rows[rows["level"] == row.level]
        axis.loglog(own["waveforms"], 100 * own["cov"], ".-", label=f"{row.level:.3g} {row.unit} ({row.poe:.2g})")
    axis.set(xlabel="Waveforms", ylabel=f"COV of the {rows['measure'].iloc[0]} curve (%)")
    plain_log(axis)
    if len(last):
        figure.legend(loc="outside lower center", ncols=3, fontsize=8)
    return figure
