"""The figures of a design suite's report. They are as wide as the text on a page, and have fixed layouts for speed."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gmgm.design.checks import ENVELOPE
from gmgm.design.selection import ENOUGH
from gmgm.design.suite import Design, Suite
from gmgm.motions import G
from gmgm.motions.tectonics import TECTONICS
from gmgm.reports.page import plain_log

WIDTH = 8.4  # inches
COLOURS = {"H1": "C0", "H2": "C1", "V": "C2"}
_BASIS = {
    "probabilistic": ("Probabilistic", "C0", "-"),
    "deterministic": ("Deterministic, 84th percentile", "C1", "--"),
    "lower_limit": ("Lower limit of the deterministic", "C2", "-."),
    "file": ("Your spectrum", "C0", "-"),
    "floor": ("Floor", "C4", ":"),
}
_MW_STEP, _LN_RRUP_STEP = 0.25, 0.3  # of the disaggregation's bins


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=140, pil_kwargs={"compress_level": 3})
    return picture.getvalue()


def source(picture: bytes) -> str:
    """A PNG file as the `src` of an image."""
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def period_axis(axes: Any, ylabel: str) -> None:
    """Finish axes that have the period along x."""
    axes.set(xscale="log", xlabel="Period (s)", ylabel=ylabel)
    axes.margins(x=0)
    plain_log(axes)
    low, high = axes.get_xlim()
    if high < 30 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))


def _panels(height: float, rows: int = 1, columns: int = 2, ratios: list[float] | None = None) -> tuple[Figure, Any]:
    """`height` is that of one row, in inches."""
    figure, total = Figure(figsize=(WIDTH, rows * height)), rows * height
    margins = {"left": 0.075, "right": 0.985, "bottom": 0.48 / total, "top": 1 - 0.28 / total}
    grid = margins | {"wspace": 0.24, "hspace": 0.8 / (height - 0.8)}
    return figure, figure.subplots(rows, columns, squeeze=False, width_ratios=ratios, gridspec_kw=grid)


def basis(design: Design) -> Figure:
    """The target and what went into it. Beside it, any conditional spectra with their envelope."""
    table, envelope = design.basis.table, design.envelope
    periods = table["period_s"]
    figure, panels = _panels(3.1, columns=1 if envelope is None else 2)
    axes = panels[0, 0]
    axes.plot(periods, table["target"] / G, color="0.82", linewidth=7, solid_capstyle="butt", label="Governing")
    for name, (label, colour, dash) in _BASIS.items():
        if name in table:
            axes.plot(periods, table[name] / G, dash, color=colour, label=label)
    if envelope is not None:
        axes = panels[0, 1]
        axes.plot(periods, envelope["envelope"] / G, color="0.82", linewidth=7, solid_capstyle="butt", label="Envelope")
        axes.plot(periods, table["target"] / G, "k", label="Unconditional")
        axes.plot(periods, ENVELOPE * table["target"] / G, "k:", label=f"{ENVELOPE:.0%} of it")
        for suite in design.suites:
            axes.plot(periods, suite.target.sa / G, label=f"Conditional at {suite.target.period:g} s")
    for axes in panels[0]:
        axes.set_ylim(bottom=0)
        period_axis(axes, f"{design.request.component} SA, 5% damping (g)")
        axes.legend(fontsize="small")
    return figure


def fit(design: Design) -> Figure:
    """For each suite, its motions' spectra and their mean beside the target, and their ratio to it."""
    component = design.request.component
    figure, panels = _panels(3.1, rows=len(design.suites), ratios=[3, 2])
    for (axes, ratio), suite in zip(panels, design.suites, strict=True):
        spectra, periods = suite.spectra, suite.spectra["period_s"]
        lines = axes.loglog(periods, suite.each[component][periods].to_numpy().T / G, color="0.75", linewidth=0.6)
        lines[0].set_label(f"Each motion, {component}")
        for panel, scale in ((axes, G), (ratio, spectra["target"])):
            panel.plot(periods, spectra["target"] / scale, "k", label=f"Target, {component}")
            panel.plot(periods, ENOUGH * spectra["target"] / scale, "k:", label=f"{ENOUGH:.0%} of it")
            panel.plot(periods, spectra[f"mean_{component}"] / scale, "C3", linewidth=2, label=f"Mean, {component}")
        if component != "RotD100":
            axes.plot(periods, spectra["mean_RotD100"] / G, "C3--", linewidth=1, label="Mean, RotD100")
        period_axis(axes, "SA, 5% damping (g)")
        period_axis(ratio, "Mean over target")
        ratio.set_ylim(min(0.8, spectra["ratio"].min() - 0.02), max(1.2, spectra["ratio"].max() + 0.02))
        axes.legend(fontsize="small", loc="lower left")
        title = f"{len(suite.rows)} unscaled motions"
        if design.request.conditional:
            title += f" for the spectrum conditional at {suite.target.period:g} s"
        axes.set_title("NO SUITE FITS. The best " * (not suite.choice.fits) + title, loc="left", fontsize="medium")
    return figure


def directions(suite: Suite, labels: Mapping[str, str]) -> Figure:
    """The mean spectrum along each horizontal, and the verticals with any target. `labels` name the components."""
    figure, panels = _panels(2.9, columns=2 if "V" in suite.each else 1)
    axes, spectra = panels[0, 0], suite.spectra
    axes.plot(spectra["period_s"], spectra["target"] / G, "k", label="Target")
    for trace in ("H1", "H2"):
        axes.plot(spectra["period_s"], spectra[f"mean_{trace}"] / G, COLOURS[trace], label=f"Mean {labels[trace]}")
    axes.set_title("Horizontal", loc="left", fontsize="medium")
    if "V" in suite.each:
        axes, each = panels[0, 1], suite.each["V"]
        axes.plot(each.columns, each.to_numpy().T / G, color="0.75", linewidth=0.6)[0].set_label("Each motion")
        axes.plot(each.columns, each.mean() / G, COLOURS["V"], linewidth=2, label="Mean")
        if suite.vertical is not None:
            axes.plot(suite.vertical["period_s"], suite.vertical["target"] / G, "k", label="Target")
            axes.plot(
                suite.vertical["period_s"], ENOUGH * suite.vertical["target"] / G, "k:", label=f"{ENOUGH:.0%} of it"
            )
        axes.set_title("Vertical" + ", with no target" * (suite.vertical is None), loc="left", fontsize="medium")
    for axes in panels[0]:
        axes.set_ylim(bottom=0)
        period_axis(axes, "SA, 5% damping (g)")
        axes.legend(fontsize="small")
    return figure


def earthquakes(suite: Suite, reaching: pd.DataFrame) -> Figure:
    """The disaggregation with the suite's earthquakes on it, and durations. `reaching` has each event's `share`."""
    figure, panels = _panels(3.0)
    places, durations = panels[0]
    bins = reaching.assign(
        mw_bin=np.floor(reaching["mw"] / _MW_STEP),
        rrup_bin=np.floor(np.log(reaching["rrup_km"].clip(lower=1)) / _LN_RRUP_STEP),
        mw=reaching["mw"] * reaching["share"],
        rrup_km=reaching["rrup_km"] * reaching["share"],
    )
    bins = bins.groupby(["tectonics", "mw_bin", "rrup_bin"])[["share", "mw", "rrup_km"]].sum()
    for kind in bins.index.unique("tectonics"):
        colour, own = f"C{TECTONICS.index(kind)}", bins.loc[kind]
        rrup, mw = (own["rrup_km"] / own["share"]).clip(lower=1), own["mw"] / own["share"]
        places.scatter(rrup, mw, 700 * own["share"] / bins["share"].max(), colour, alpha=0.3, linewidths=0)
        hazard = suite.hazard[suite.hazard["tectonics"] == kind].drop_duplicates(["mw", "D5-95:RotD50"])
        durations.plot(hazard["D5-95:RotD50"], hazard["mw"], ".", color=colour, alpha=0.4, label=f"Hazard, {kind}")
    rows = suite.rows
    for axes, values, label in (
        (places, rows["rrup_km"].clip(lower=1), "Rrup (km)"),
        (durations, rows["D5-95:RotD50"], "Significant duration D5-95 (s)"),
    ):
        for is_pulse, marker, name in ((False, "o", "Suite"), (True, "^", "Suite, pulse")):
            chosen = rows["pulse"] == is_pulse
            if chosen.any():
                axes.plot(values[chosen], rows["mw"][chosen], marker, color="k", mfc="none", markersize=5, label=name)
        low, high = max(axes.dataLim.x0, 0.1), axes.dataLim.x1
        axes.set_xlim(min(low / 1.4, high / 4), 1.4 * high)
        axes.set(xscale="log", xlabel=label, ylabel="Mw", ymargin=0.12)
        plain_log(axes)
    durations.set_ylim(places.get_ylim())
    places.set_title("Disaggregation: an area is a share", loc="left", fontsize="medium")
    durations.legend(fontsize="small", frameon=True)
    return figure
