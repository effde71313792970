"""The page of `gmgm demands`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gmgm.demands.answers import Answers
from gmgm.demands.fragility import like_with_like
from gmgm.demands.tables import COLLAPSE
from gmgm.hazard.job.quantities import percent, time_span
from gmgm.motions import G
from gmgm.reports.page import plain_log, style, write_page

_MOST_RESPONSES = 12  # in the figures; the tables hold them all
_MOST_SOURCES = 6


def write_report(answers: Answers, tables: dict[str, pd.DataFrame], note: dict[str, Any], path: Path) -> None:
    names = list(answers.curves)[:_MOST_RESPONSES]
    parts = tables["disaggregation"]
    parts = parts[parts["measure"].isin([*names[:1], COLLAPSE])]
    cases = {_title(*case): rows for case, rows in parts.groupby(["measure", "poe"], sort=False)}
    shares = pd.DataFrame({title: rows.groupby("source")["share"].sum() for title, rows in cases.items()}).fillna(0)
    with style():
        write_page(
            path,
            "demands.html",
            about=answers.plan.about,
            note=note,
            catalogue=len(answers.plan.catalogue),
            failed=int(answers.responses.failed.sum()),
            outcomes=tables["analyses"]["outcome"].value_counts().to_dict(),
            levels={name: rows.to_dict("records") for name, rows in tables["levels"].groupby("measure", sort=False)},
            collapse=tables[COLLAPSE].iloc[0] if COLLAPSE in tables else None,
            shares=shares.loc[shares.max(axis=1).nlargest(_MOST_SOURCES).index] if len(shares) > 1 else None,
            more=len(answers.curves) - len(names),
            curves=_curves(answers, tables, names) if names else None,
            scatter=_scatter(answers, names) if names else None,
            fragility=_fragility(answers, tables["fragility"]) if "fragility" in tables else None,
            disaggregation=_disaggregation(cases) if cases else None,
            number=_number,
            percent=percent,
        )


def _number(value: float, digits: int = 3) -> str:
    return "unbounded" if value == np.inf else f"{float(f'{value:.{digits}g}'):,.10g}"


def _title(measure: str, poe: float) -> str:
    return "Collapse" if measure == COLLAPSE else f"{measure} at {percent(poe)}"


def _label(answers: Answers, name: str) -> str:
    unit = answers.responses.units[name]
    return f"{name} ({unit})" if unit and not name.endswith((f"({unit})", f"[{unit}]")) else name


def _panels(count: int) -> tuple[Figure, list[Any]]:
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(min(4.8 * columns, 10.5), 3.1 * rows))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _curves(answers: Answers, tables: dict[str, pd.DataFrame], names: list[str]) -> Figure:
    figure, axes = _panels(len(names))
    for axis, name in zip(axes, names, strict=True):
        curve, levels = (tables[kind][tables[kind]["measure"] == name] for kind in ("curves", "levels"))
        of_what = "Probability of less" if answers.tails[name].lower else "Probability"
        axis.set(xlabel=_label(answers, name), ylabel=f"{of_what} in {time_span(answers.plan.about.years)}")
        curve = curve[curve["poe"].shift(-2, fill_value=0) < 0.99 * curve["poe"].max()]
        if curve.empty:
            continue
        axis.fill_between(curve["level"], curve["low"], curve["high"], color="C0", alpha=0.2, linewidth=0)
        axis.loglog(curve["level"], curve["poe"], ":", color="C0")
        axis.plot(*curve[curve["note"] == ""][["level", "poe"]].to_numpy().T, color="C0")
        levels = levels[levels["level"] > 0]
        axis.plot(levels["level"], levels["poe"], "ko", markersize=4)
        if COLLAPSE in tables and tables[COLLAPSE]["collapses"].iloc[0]:
            axis.axhline(tables[COLLAPSE]["poe"].iloc[0], color="C3", linestyle="--", linewidth=1)
        axis.set_ylim(curve["poe"].min() / 2, min(2 * curve["poe"].max(), 1.1))
        plain_log(axis)
        low = curve["level"].min()
        if low < 0.002 and curve["level"].max() > 20 * low:  # long labels would overlap
            axis.xaxis.set_major_locator(LogLocator())
    return figure


def _scatter(answers: Answers, names: list[str]) -> Figure:
    figure, axes = _panels(len(names))
    intensity, collapsed = answers.intensity / G, answers.sample.collapsed
    for axis, name in zip(axes, names, strict=True):
        response = answers.responses.values[name].to_numpy()[answers.used]
        shown = ~collapsed & (response > 0)
        axis.set(xscale="log", xlabel=f"{answers.plan.about.intensity} (g)", ylabel=_label(answers, name))
        axis.plot(intensity[shown], response[shown], ".", markersize=4)
        axis.set_yscale("log" if shown.any() else "linear")
        top = np.full(collapsed.sum(), 0.98)
        axis.plot(intensity[collapsed], top, "|", color="C3", transform=axis.get_xaxis_transform())
        axis.margins(y=0.08)
        plain_log(axis)
    return figure


def _fragility(answers: Answers, curve: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6.5, 3.6))
    axis, intensity, collapsed = figure.subplots(), answers.intensity / G, answers.sample.collapsed
    curve = curve.assign(intensity=curve["intensity"] / G)
    axis.fill_between(curve["intensity"], curve["low"], curve["high"], color="C3", alpha=0.2, linewidth=0)
    axis.semilogx(curve["intensity"], curve["probability"], color="C3", label="lognormal fit")
    weights, shown = like_with_like(intensity, answers.sample.stands_for), intensity >= 0.99 * curve["intensity"].min()
    groups = np.array_split(np.flatnonzero(shown)[np.argsort(intensity[shown])], max(min(shown.sum() // 12, 12), 1))
    points = [(np.median(intensity[rows]), np.average(collapsed[rows], weights=weights[rows])) for rows in groups]
    axis.plot(*np.transpose(points), "ko", markersize=4, label="share of like analyses")
    axis.plot(intensity[shown], collapsed[shown], "|", color="0.4", label="analyses")
    axis.set(xlabel=f"{answers.plan.about.intensity} (g)", ylabel="Probability of collapse")
    axis.legend(loc="center left")
    plain_log(axis)
    return figure


def _disaggregation(cases: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = _panels(len(cases))
    seen = pd.concat(cases.values()).query("share >= 0.001")
    magnitudes = np.unique(seen[["mw_low", "mw_high"]], axis=0)
    distances = np.unique(seen[["rrup_low_km", "rrup_high_km"]], axis=0)
    for axis, (title, rows) in zip(axes, cases.items(), strict=True):
        grid = 100 * rows.pivot_table("share", "mw_low", "rrup_low_km", "sum")
        grid = grid.reindex(index=magnitudes[:, 0], columns=distances[:, 0]).fillna(0).to_numpy()
        axis.imshow(grid, cmap="Blues", origin="lower", aspect="auto", vmin=0, vmax=1.8 * grid.max())
        for row, column in np.argwhere(grid >= 0.5):
            axis.text(column, row, f"{grid[row, column]:.0f}", ha="center", va="center")
        axis.set_xticks(range(len(distances)), [f"{low:g}-\n{high:g}" for low, high in distances])
        axis.set_yticks(range(len(magnitudes)), [f"{low:g}-{high:g}" for low, high in magnitudes])
        axis.set(title=title, xlabel="Rrup (km)", ylabel="Mw")
        axis.grid(False)
    return figure
