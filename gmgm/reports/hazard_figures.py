"""The figures of a hazard report, for one site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.hazard.job.quantities import is_logarithmic
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.job.tree import Leaf
from gmgm.hazard.results.stored import Stored
from gmgm.reports.page import plain_log

_MOST_SOURCES = 10  # curves in one figure
_SHOWN_WAVEFORMS, _SHOWN_SECONDS = 60, 40


class SiteFigures:
    def __init__(self, stored: Stored, site: int, tables: dict[str, pd.DataFrame]) -> None:
        self.stored, self.job, self.site = stored, stored.job, site
        self.tables = {name: table[table["site"] == stored.job.sites[site].name] for name, table in tables.items()}
        self.sampled = [leaf for leaf in stored.leaves if leaf.gmm is None]
        self._poe_label = f"Probability in {self.job.years:g} years"

    def curves(self, measures: Sequence[str]) -> Figure:
        figure, axes = _panels(len(measures))
        for axis, measure in zip(axes, measures, strict=True):
            rows = self.rows("curves", measure=measure, source=ALL)
            for branch, curve in rows.groupby("branch", sort=False):
                if branch != MEAN or len(self.stored.weights) > 1:
                    self._curve(axis, curve, **self._line(str(branch)))
            fractiles = self.rows("fractiles", measure=measure).pivot(index="level", columns="fractile", values="poe")
            if len(self.stored.weights) > 1 and fractiles.shape[1] > 1:
                label = f"fractiles {fractiles.columns[0]:g} to {fractiles.columns[-1]:g}"
                axis.fill_between(
                    fractiles.index, fractiles.iloc[:, 0], fractiles.iloc[:, -1], color="0.88", label=label
                )
            self._finish_curves(axis, measure, rows[rows["exceedances"].notna() | (not self.sampled)]["poe"])
        return _legend(figure)

    def by_source(self, measure: str) -> Figure:
        figure, (total, conditional) = _panels(2)
        rows = self.rows("curves", measure=measure, branch=self.main_branch(measure))
        strongest = rows.groupby("source")["poe"].sum().nlargest(_MOST_SOURCES + 1).index
        for source, curve in rows[rows["source"].isin(strongest)].groupby("source", sort=False):
            colour = "black" if source == ALL else self._source_colour(str(source))
            self._curve(total, curve, color=colour, label=str(source))
        self._finish_curves(total, measure, rows["poe"], lowest=1e-16)
        sources = [s for s in self.job.sources if s.name in strongest or len(self.job.sources) <= _MOST_SOURCES]
        expected = [source.occurrence.expected(self.job.years) for source in sources]
        conditional.barh(range(len(sources)), expected, color=[self._source_colour(s.name) for s in sources], alpha=0.6)
        if self.sampled:
            events = self.stored.events(self.site, self.sampled[0])
            drawn = np.bincount(events["source"], events["weight"], len(self.job.sources))
            values = [drawn[self.job.sources.index(source)] or np.nan for source in sources]
            conditional.plot(values, range(len(sources)), "k|", ms=14, label="in the catalogue")
        conditional.set_yticks(range(len(sources)), [source.name[:28] for source in sources])
        conditional.set(xscale="log", xlabel=f"Mean number of events in {self.job.years:g} years")
        conditional.invert_yaxis()
        plain_log(conditional)
        return _legend(figure)

    def spectra(self) -> Figure | None:
        table = self.tables["uhs"].dropna(subset="level")
        if table["period_s"].nunique() < 2:
            return None
        figure, axes = _panels(table["poe"].nunique())
        for axis, poe in zip(axes, sorted(table["poe"].unique(), reverse=True), strict=True):
            for branch, rows in self.rows("uhs", poe=poe).groupby("branch", sort=False):
                if branch != MEAN or len(self.stored.weights) > 1:
                    axis.loglog(rows["period_s"], rows["level"], **self._line(str(branch)))
            axis.set(title=f"{100 * poe:g}% in {self.job.years:g} years", xlabel="Period (s)", ylabel="SA (cm/s²)")
            plain_log(axis)
        return _legend(figure)

    def building(self) -> Figure:
        assert self.job.building is not None
        figure, axes = _panels(2)
        count = len(self.job.building.mass_t)
        for axis, kind in zip(axes, ("Drift", "PFA"), strict=True):
            poes = []
            for storey in np.unique(np.linspace(1, count, 8).round().astype(int)):
                rows = self.rows("curves", measure=f"{kind}({storey})", source=ALL, branch=self.main_branch("Drift(1)"))
                self._curve(axis, rows, label=f"storey {storey}")
                poes.append(rows["poe"])
            self._finish_curves(axis, f"{kind}(1)", pd.concat(poes))
            axis.set_xlabel("Peak storey drift (cm)" if kind == "Drift" else "Peak floor acceleration (cm/s²)")
        return _legend(figure)

    def disaggregation(self, measure: str) -> Figure | None:
        groups = list(self.rows("disaggregation", measure=measure, branch=self.main_branch(measure)).groupby("level"))
        if not groups:
            return None
        figure, axes = _panels(len(groups[:6]))
        for axis, (level, rows) in zip(axes, groups, strict=False):
            # Bins are uneven in distance, so they are drawn as equal steps.
            every = self.rows("disaggregation", measure=measure)
            edges = np.unique(every[["rrup_low_km", "rrup_high_km"]])
            x = np.searchsorted(edges, rows["rrup_low_km"]) + 0.5
            bins = rows.assign(x=x, y=(rows["mw_low"] + rows["mw_high"]) / 2)
            # Sources that share a bin are rings of one circle, so that each one's area is its share.
            bins["within"] = bins.groupby(["x", "y"])["share"].cumsum()
            for source, own in list(bins.groupby("source", sort=False))[::-1]:
                share = own["share"].sum()
                label = f"{str(source)[:30]}: {share:.0%}" if share >= 0.01 else None
                colour = self._source_colour(str(source))
                axis.scatter(own["x"], own["y"], 3000 * own["within"], colour, lw=0, label=label)
            for where, share in bins.groupby(["x", "y"])["share"].sum().nlargest(6).items():
                if share >= 0.03:
                    beside = (2 + np.sqrt(3000 * share) / 2, 0)  # bins are wider than they are high
                    axis.annotate(f"{share:.0%}", where, beside, textcoords="offset points", va="center", fontsize=8)
            axis.set_xticks(range(len(edges)), [f"{edge:g}" for edge in edges])
            count = rows["exceedances"].iloc[0]
            title = f"{measure} above {level:.3g} {self.job.unit(measure)}\n(probability {rows['poe'].iloc[0]:.2g}"
            axis.set_title(title + (f", {count:,.0f} exceedances)" if count > 0 else ")"), fontsize=8.5)
            axis.set(xlabel="Rrup (km)", ylabel="Mw", ylim=(every["mw_low"].min() - 0.1, every["mw_high"].max() + 0.3))
            for handle in axis.legend(fontsize=7).legend_handles:
                handle.set_sizes([30])
        return figure

    def convergence(self, leaf: Leaf, measure: str) -> Figure | None:
        rows = self.rows("convergence", measure=measure, branch=leaf.label).query("cov > 0")
        if rows.empty:
            return None
        figure, (axis,) = _panels(1)
        last = rows[(rows["cycles"] == rows["cycles"].max()) & (rows["note"] == "")]
        last = last[last["poe"] < 0.8 * rows["poe"].max()] if len(last) > 5 else last
        for row in last.iloc[:: len(last) // 7 + 1].itertuples():
            own = rows[rows["level"] == row.level]
            axis.loglog(own["waveforms"], 100 * own["cov"], ".-", label=f"{row.level:g} {row.unit} ({row.poe:.2g})")
        axis.set(xlabel="Waveforms", ylabel=f"COV of the {measure} curve (%)")
        plain_log(axis)
        return _legend(figure)

    def catalogue(self, leaf: Leaf) -> Figure | None:
        events = self.stored.events(self.site, leaf)
        if events.empty:
            return None
        figure = Figure(figsize=(11, 5))
        axes = figure.subplot_mosaic([["waves", "mw"], ["waves", "rrup_km"]], width_ratios=[2.4, 1])
        for name, label in ("mw", "Mw"), ("rrup_km", "Rrup (km)"):
            axes[name].hist(events[name], 26, weights=events["weight"] / events["weight"].sum(), color="0.5")
            axes[name].set(xlabel=label, ylabel="Share of events")
        seeds = self.stored.read(self.site, leaf, ["seed"])["seed"]
        shown = events[seeds == seeds.iloc[0]].head(_SHOWN_WAVEFORMS)  # one block, which is quick to generate again
        shown = shown.assign(repeat=shown.groupby(["mw", "rrup_km"]).cumcount()).query("repeat < 3")
        ((_, motions),) = self.stored.replay(self.site, leaf, shown.index.to_numpy())
        traces = motions.acceleration[:, 0, : round(_SHOWN_SECONDS / motions.dt)]
        width, height = max(np.ptp(shown["rrup_km"]), 10) / 7, max(np.ptp(shown["mw"]), 0.3) / 7
        for event, trace in zip(shown.itertuples(), traces / abs(traces).max(), strict=True):
            x = event.rrup_km + np.linspace(0, width, len(trace))
            colour = self._source_colour(self.job.sources[event.source].name)
            axes["waves"].plot(x, event.mw + height * (trace + (0, 0.6, -0.6)[event.repeat]), lw=0.35, color=colour)
        title = f"{len(shown)} waveforms to one scale; the strongest peaks at {abs(traces).max():.0f} cm/s²"
        axes["waves"].set(xlabel="Rrup (km)", ylabel="Mw", title=title)
        return figure

    def main_branch(self, measure: str) -> str:
        """The mean, or where the tree has none for this measure, the first branch that gives it."""
        branches = list(self.rows("curves", measure=measure)["branch"].unique())
        return MEAN if MEAN in branches or not branches else str(branches[0])

    def rows(self, table: str, **values: Any) -> pd.DataFrame:
        rows = self.tables[table]
        return rows[(rows[list(values)] == pd.Series(values)).all(axis=1)]

    def _line(self, branch: str) -> dict[str, Any]:
        if branch == MEAN:
            return {"color": "black", "lw": 2.2, "label": "weighted mean"}
        number, leaf = next((k, leaf) for k, leaf in enumerate(self.stored.leaves) if leaf.label == branch)
        if leaf.gmm is None:
            return {"color": f"C{number % 10}", "lw": 1.3, "marker": ".", "label": branch}
        return {"color": f"C{number % 10}", "lw": 1, "ls": "--", "label": f"{branch} ({leaf.gmm.component})"}

    def _source_colour(self, name: str) -> str:
        return f"C{[source.name for source in self.job.sources].index(name) % 10}"

    @staticmethod
    def _curve(axis: Any, rows: pd.DataFrame, **line: Any) -> None:
        """With a bar of one standard error, and a cross where few waveforms support a point."""
        (drawn,) = axis.plot(rows["level"], rows["poe"], **line)
        error = rows["poe"] * rows["cov"].clip(upper=0.9)
        axis.vlines(rows["level"], rows["poe"] - error, rows["poe"] + error, drawn.get_color(), lw=0.8)
        rough = rows[rows["note"] != ""]
        axis.plot(rough["level"], rough["poe"], "x", color=drawn.get_color(), ms=5)

    def _finish_curves(self, axis: Any, measure: str, poes: pd.Series, lowest: float = 1e-7) -> None:
        poes = poes[poes > 0]
        top = min(2 * poes.max(), 1.3) if len(poes) else 1.0
        axis.set_ylim(min(max(poes.min() / 3, lowest * top), top / 30) if len(poes) else 1e-5, top)
        levels = self.job.levels[measure]
        if min(levels) > 0 and not is_logarithmic(measure):
            axis.set_xlim(min(levels) / 1.15, max(levels) * 1.15)
            axis.set_xscale("log")
        axis.set(yscale="log", xlabel=f"{measure} ({self.job.unit(measure)})", ylabel=self._poe_label)
        plain_log(axis)


def _panels(count: int) -> tuple[Figure, list[Any]]:
    columns = 2 if count in (2, 4) else min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(11 if count > 1 else 7.5, 0.7 + 3.7 * rows))
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _legend(figure: Figure) -> Figure:
    entries = {
        label: handle for axis in figure.axes for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = 4 if len(figure.axes) > 1 and max(map(len, entries)) < 34 else 2 + (len(figure.axes) > 1)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize=8)
    return figure
