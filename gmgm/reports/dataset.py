"""The page of `gmgm data info`: what a dataset covers, and its picks to look over."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.datasets.building.stated_split import SPLITS
from gmgm.datasets.preparation.survey import Survey
from gmgm.reports.page import LABELS, plain_log, style, write_page

_AXES = LABELS | {"pga": "PGA (cm/s²)"}
_MOST_LEFT_OUT = 500


def summary(survey: Survey) -> pd.DataFrame:
    """The size and the ranges of each split, less what the screens keep out."""
    records = survey.records[survey.records["trains"]]
    parts = {name: records[records["split"] == name] for name in SPLITS} | {"all": records}
    return pd.DataFrame(
        {
            "split": name,
            "records": len(part),
            "verticals": int(_has_vertical(part).sum()),
            "earthquakes": part["event"].nunique(),
        }
        | {_AXES[label]: f"{part[label].min():.4g} to {part[label].max():.4g}" for label in ("mw", "rrup", "vs30")}
        for name, part in parts.items()
        if len(part)
    )


def _has_vertical(records: pd.DataFrame) -> pd.Series:
    return records["vertical"] & (records["kept"] | ~records["flaws"].str.contains("its vertical"))


def write_dataset_page(path: Path, survey: Survey, picks: int) -> None:
    records = survey.records
    # Alternately the pick most likely to be late, and the one most likely to be early.
    rank = np.minimum(*(records[name].rank(ascending=False, method="first") for name in ("lost", "delay")))
    with style():
        write_page(
            path,
            "dataset.html",
            survey=survey,
            summary=summary(survey),
            coverage=_coverage(survey),
            picks=[_pick(survey, index) for index in np.argsort(rank.to_numpy(), kind="stable")[:picks]],
            flagged=[_pick(survey, index) for index in np.flatnonzero(records["flaws"])[:_MOST_LEFT_OUT]],
            left_out=survey.left_out.head(_MOST_LEFT_OUT),
        )


def _coverage(survey: Survey) -> Figure:
    figure = Figure(figsize=(10, 6))
    records = survey.records.assign(rrup=survey.records["rrup"].clip(lower=0.1))
    above, below = figure.subplots(2, 3)
    for axes, (x, y) in zip(above, (("rrup", "mw"), ("vs30", "mw"), ("rrup", "pga")), strict=True):
        for index, name in enumerate(SPLITS):
            part = records[records["split"] == name]
            size = np.clip(300 / len(records) ** 0.5, 2, 25)
            axes.scatter(part[x], part[y], s=size, c=f"C{index}", alpha=0.6, linewidths=0, label=name)
        axes.set(xlabel=_AXES[x], ylabel=_AXES[y], xscale="log", yscale="log" if y == "pga" else "linear")
    figure.legend(*above[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=2)
    for axes, label in zip(below, ("rrup", "vs30", "mw"), strict=True):
        spacing: Any = np.linspace if label == "mw" else np.geomspace
        edges = spacing(0.99 * records[label].min(), 1.01 * records[label].max(), 25)
        axes.hist([records[label][records["split"] == name] for name in SPLITS], edges, stacked=True)
        axes.set(xlabel=_AXES[label], ylabel="Records", xscale="linear" if label == "mw" else "log")
    for axes in figure.axes:
        plain_log(axes)
    if survey.simulated:
        figure.suptitle("Simulated records")
    return figure


def _pick(survey: Survey, index: int) -> dict[str, Any]:
    """A record's row, and its outline as an SVG polygon. The square root brings out a weak P wave."""
    outline = survey.outlines[index]
    low, high = np.round(-30 * np.sign(outline) * np.sqrt(np.abs(outline))).astype(int)
    corners = [*enumerate(high), *reversed(list(enumerate(low)))]
    return {**survey.records.iloc[index], "width": len(low), "points": " ".join(f"{x},{y}" for x, y in corners)}
