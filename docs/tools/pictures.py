"""Draw the pictures of the README and the guides, and write the regression's coefficients: `make pictures`."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

import gmgm
from gmgm.amplitudes import terms, traits
from gmgm.motions import G

DOCS = Path(__file__).parents[1]
MODEL = "cs-gmgm-3c@recommended"


def overview(result: gmgm.HazardResult) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes = figure.subplot_mosaic([["curve", row] for row in "abc"], width_ratios=[2, 3])
    curves = result.table("curves").query("branch == 'mean' and measure == 'SA(1.0)' and source == 'all'")
    axes["curve"].loglog(curves["level"] / G, curves["poe"], color="black", label="Waveforms")
    exact = result.table("amplitudes").query("branch == 'mean' and measure == 'SA(1.0)'")
    axes["curve"].plot(exact["exact_level"] / G, exact["poe"], "o", color="grey", label="Conventional PSHA")
    axes["curve"].set(xlabel="SA(1.0) (g)", ylabel="Probability of exceedance in 50 years", xlim=(0.03, 3))
    axes["curve"].set_ylim(1e-3, 1)
    axes["curve"].legend(loc="lower left")
    kinds = {"Crustal": "CY14", "Intraslab": "Parker20 intraslab", "Interface": "Parker20 interface"}
    for number, (row, (kind, gmm)) in enumerate(zip("abc", kinds.items(), strict=True)):
        branch = f"{MODEL} with {gmm}"
        events = result.catalogue(branch)
        near = events[np.log(events["SA(1.0)"] / exact["exact_level"].max()).abs() < 0.15].sort_values("PGA")
        event = near[near["weight"].cumsum() >= near["weight"].sum() / 2].iloc[0]  # of the median PGA
        trace = result.waveforms([event["event"]], branch).acceleration[0, 0] / G
        axes[row].plot(np.arange(len(trace)) / 100, trace, linewidth=0.4, color=f"C{number}")
        axes[row].set(xlim=(0, 160), ylabel="g", xlabel="Time (s)" if row == "c" else None)
        axes[row].tick_params(labelbottom=row == "c")
        label = f"{kind}, Mw {event['mw']:.1f} at {event['rrup_km']:.0f} km"
        axes[row].text(0.99, 0.92, label, transform=axes[row].transAxes, ha="right", va="top")
    axes["a"].set_title("Three of its motions at 2% in 50 years", fontsize="medium")
    return figure


def components() -> Figure:
    model, figure = gmgm.load_model(MODEL), Figure(figsize=(10, 4.2), layout="constrained")
    interface = model.with_amplitudes("Parker20", tectonics="interface")
    cases = [(model, 5.5, 20, 30), (model, 7.2, 5, 50), (interface, 9.0, 100, 300)]
    for column, (source, mw, rrup, seconds) in zip(figure.subplots(3, 3, sharey="col").T, cases, strict=True):
        motion = source.generate(mw, rrup, 400, seed=rrup).acceleration[0] / G
        column[0].set_title(f"Mw {mw:g} at {rrup} km", fontsize="medium")
        for axes, name, trace in zip(column, ("H1", "H2", "V"), motion, strict=True):
            axes.plot(np.arange(len(trace)) / 100, trace, linewidth=0.4)
            axes.set(xlim=(0, seconds), ylabel=f"{name} (g)", xlabel="Time (s)" if name == "V" else None)
    return figure


def coefficients() -> pd.DataFrame:
    """A column for each trait, and a row for each coefficient of docs/regression.md."""
    regression = gmgm.load_model("cs-gmgm-3c@release-4")._generator.regression
    rock = torch.zeros(len(terms.PRIOR_SD))
    rock[: terms.ROCK_TERMS] = regression.rock_slopes
    rows = dict(zip(terms.PRIOR_SD, regression.slopes, strict=True))
    rows |= {f"s{k}": slopes for k, slopes in enumerate(regression.scatter_slopes)}
    rows |= {"between share": regression.between_share, "compression": regression.compression}
    largest = torch.full((traits.TRAITS,), torch.nan)
    largest[traits.VERTICAL] = regression.largest_verticals
    rows |= {"ln knee": terms.LN_KNEES, "ln largest vertical": largest}
    table = pd.DataFrame({name: values.numpy() for name, values in rows.items()}, traits.NAMES).T
    return table.assign(rock=pd.Series(rock.numpy(), list(terms.PRIOR_SD))).rename_axis("coefficient")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gmgm.RangeWarning)
    coefficients().to_csv(DOCS / "regression-coefficients.csv", float_format="%.5g")
    components().savefig(DOCS / "images/components.png")
    with tempfile.TemporaryDirectory() as folder:
        overview(gmgm.run_hazard(DOCS.parent / "hazard/coast.toml", folder)).savefig(DOCS / "images/overview.png")
