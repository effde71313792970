"""The page of `gmgm study`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gmgm.files.atomic import staged_file
from gmgm.hazard.job.quantities import percent
from gmgm.reports.page import plain_log, shown, style, write_page
from gmgm.studies.design import ALL_EARTHQUAKES
from gmgm.studies.folder import PICTURE, REPORT
from gmgm.studies.running import VERSION, Study
from gmgm.studies.variance import CAUSES

_TITLES = dict(zip(CAUSES, ("Architecture", "Seed", "Epoch", "Training earthquakes", "Sampling"), strict=True))
_COLOURS = dict(zip(CAUSES, ("#30507a", "#5fa8d3", "#e08a1e", "#7a9e3c", "#b8bec6"), strict=True))
_MOST_BARS, _MOST_PANELS = 16, 6


def write_study(study: Study, variance: pd.DataFrame, warnings: Sequence[str]) -> None:
    """Write a study's page, and its picture as a file too.

    Parameters
    ----------
    study
        A study that has been carried out.
    variance
        Its table of variances.
    warnings
        What the page says first.
    """
    versions, levels = study.versions(), study.levels()
    # The picture is of the first site, at the rarest level that most versions reach.
    at_site = variance[variance["site"] == variance["site"].iloc[0]]
    poe = at_site.groupby("poe")["versions"].sum().idxmax()
    drawn = _main_measures(at_site[(at_site["poe"] == poe) & (at_site["versions"] > 0)])
    with style():
        figure = _picture(drawn, levels) if len(drawn) else None
        with staged_file(study.folder.path / PICTURE) as draft:
            (figure or Figure()).savefig(draft, dpi=130)
        write_page(
            study.folder.path / REPORT,
            "study.html",
            title=study.job.content.get("title", "Seismic hazard"),
            years=study.job.content.get("years", 50),
            poe=poe,
            percent=percent,
            figure=figure,
            causes=_TITLES,
            several_sites=variance["site"].nunique() > 1,
            variance=variance.astype(object).where(variance.notna(), None).to_dict("records"),
            versions=versions.astype(object).where(versions.notna(), None).to_dict("records"),
            freedom=_degrees_of_freedom(versions),
            warnings=warnings,
            of_the_hazard=study.hazard_warnings().most_common(12),
        )


def _main_measures(rows: pd.DataFrame) -> pd.DataFrame:
    """The measures of the ground, with the lowest storey's drift and the roof's acceleration for the building."""
    roof = rows.loc[rows["measure"].str.startswith("PFA"), "measure"].tail(1)
    of_building = rows["measure"].str.match("Drift|PFA")
    kept = rows[~of_building | rows["measure"].isin(["Drift(1)", *roof])]
    return kept.sort_values("measure", key=lambda names: names.str.startswith("SA("), kind="stable").head(_MOST_BARS)


def _picture(drawn: pd.DataFrame, levels: pd.DataFrame) -> Figure:
    panels = drawn.head(_MOST_PANELS)
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    heights = 2.3 * rows + 0.4, 1.0 + 0.27 * len(drawn)
    figure = Figure(figsize=(10, sum(heights)))
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]

    axes = top.subplots(rows, columns, squeeze=False).ravel()
    for axis, level in zip(axes, panels.itertuples(), strict=False):
        same = (levels["site"] == level.site) & (levels["measure"] == level.measure) & (levels["poe"] == level.poe)
        _draw_runs(axis, levels[same], str(level.measure), str(level.unit))
    for axis in axes[len(panels) :]:
        axis.remove()
    handles = {
        label: handle for axis in top.axes for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    top.legend(handles.values(), handles, loc="outside upper center", ncols=min(len(handles), 5))

    axis, left = bottom.subplots(), np.zeros(len(drawn))
    names = [f"{row.measure}  ({row.sd_ln:.2f})" for row in drawn.itertuples()]
    for cause in CAUSES:
        if drawn[f"sd_ln_{cause}"].notna().any():
            shares = 100 * drawn[f"share_{cause}"].fillna(0).to_numpy()
            axis.barh(names, shares, left=left, color=_COLOURS[cause], label=_TITLES[cause])
            left += shares
    axis.set(xlim=(0, 100), xlabel="Share of the variance of ln level (%). In brackets: its whole standard deviation.")
    axis.invert_yaxis()
    axis.grid(False)
    if left.any():
        bottom.legend(loc="outside upper center", ncols=len(CAUSES))
    return figure


def _draw_runs(axis: Axes, levels: pd.DataFrame, measure: str, unit: str) -> None:
    """A line for each run, through its checkpoints."""
    scale, unit = shown(unit)
    means = np.exp(np.log(levels["level"].where(levels["level"] > 0)).groupby([levels[key] for key in VERSION]).mean())
    colours = {name: f"C{number}" for number, name in enumerate(levels["architecture"].unique())}
    for (architecture, _, earthquakes), run in means.groupby(level=VERSION[:3]):
        iterations, whole = run.index.get_level_values("iteration"), earthquakes == ALL_EARTHQUAKES
        label = architecture if whole else f"{architecture}, half the earthquakes"
        line = "o-" if whole else ".:"
        axis.semilogy(
            100 * iterations / iterations.max(), run / scale, line, ms=4, color=colours[architecture], label=label
        )
    if means.isna().all():
        return
    low, high = means.min() / scale / 1.1, means.max() / scale * 1.1
    middle = np.sqrt(low * high)
    axis.set_ylim(min(low, middle / 1.6), max(high, middle * 1.6))  # so that a change of 1% does not look large
    axis.set(xlabel="Share of the training done (%)", ylabel=measure if unit == "-" else f"{measure} ({unit})")
    plain_log(axis)
    if high < 15 * low:
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))


def _degrees_of_freedom(versions: pd.DataFrame) -> dict[str, int]:
    whole = versions[versions["earthquakes"] == ALL_EARTHQUAKES]
    architectures, runs = whole["architecture"].nunique(), len(whole.groupby(["architecture", "seed"]))
    halves = len(versions.groupby(["architecture", "earthquakes"])) - architectures
    return {
        "architecture": architectures - 1,
        "seed": runs - architectures,
        "epoch": len(whole) - runs,
        "earthquakes": halves // 2,
        "sampling": len(whole) - 1,
    }
