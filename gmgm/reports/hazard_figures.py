"""The figures of a hazard report, for one site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmgm.hazard.job.quantities import is_logarithmic, time_span
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.results.layout import Layout
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.tables import levels_between, weighted_fractiles
from gmgm.reports.hazard_sources import REST, REST_COLOUR, SiteSourcesView
from gmgm.reports.page import as_asked, plain_log, shown

_BAND = "0.88"


class SiteFigures:
    def __init__(self, stored: Stored, site: int, tables: dict[str, pd.DataFrame]) -> None:
        self.stored, self.job, self.site, tree = stored, stored.job, site, stored.tree
        at_site = {name: table[table["site"] == stored.job.sites[site].name] for name, table in tables.items()}
        self.tables = {name: _in_shown_units(table) for name, table in at_site.items()}
        self.given = list(self.tables["curves"]["measure"].unique())
        self.first = self.given[0]
        ranked_by = [name for name in dict.fromkeys([self.first, "SA(1.0)"]) if name in self.given]
        shares = [self.rows("disaggregation", measure=name, branch=self.main_branch(name)) for name in ranked_by]
        self.sources = SiteSourcesView(stored, site, pd.concat(shares))
        # A large tree is drawn as the mean of each branch, and its leaves as their fractiles.
        self._lines = {leaf.label: leaf.predictors[0] for leaf in tree.leaves}
        if Layout.of(tree).brief:
            self._lines = {predictor.branch.label: predictor for predictor in tree.predictors}
        self._poe_label = f"Probability in {time_span(self.job.years)}"

    def curves(self, measures: Sequence[str]) -> Figure:
        figure, axes = _panels(len(measures))
        for axis, measure in zip(axes, measures, strict=True):
            rows = self.rows("curves", measure=measure, source=ALL)
            for branch, curve in self._drawn(rows):
                self._curve(axis, curve, **self._line(branch))
            fractiles = self.rows("fractiles", measure=measure).drop_duplicates(["level", "fractile"])
            fractiles = fractiles.pivot(index="level", columns="fractile", values="poe")
            if len(self.stored.weights) > 1 and fractiles.shape[1] > 1:
                axis.fill_between(fractiles.index, fractiles.iloc[:, 0], fractiles.iloc[:, -1], **self._band())
            sampled = rows[rows["exceedances"].notna()]
            self._finish_curves(axis, measure, (sampled if len(sampled) else rows)["poe"])
        return _legend(figure)

    def by_source(self, measure: str, key: str | None) -> Figure:
        """`key` is that of a catalogue to set beside the sources' own numbers of events."""
        figure, (total, counts) = _panels(2)
        sources, branch, levels = self.sources, self.main_branch(measure), self.job.levels[measure]
        rows = self.rows("curves", measure=measure, branch=branch)
        self._curve(total, rows[rows["source"] == ALL], color="black", label=ALL)
        for name in sources.shown:
            self._curve(total, rows[rows["source"] == name], color=sources.colour(name), label=sources.label(name))
        if sources.rest:
            (curve,) = self.stored.site_curves(self.site).of(measure, {"": self.stored.tree.mixtures[branch]}).values()
            shown_levels = np.array(levels) / shown(self.job.unit(measure), measure)[0]
            total.plot(
                shown_levels, [curve.poe(x, sources.rest) or np.nan for x in levels], color=REST_COLOUR, label=REST
            )
        self._finish_curves(total, measure, rows["poe"], lowest=1e-6 if sources.rest else 1e-16)
        expected = [sources.expected[sources.index[name]] for name in sources.shown]
        counts.barh(range(len(expected)), expected, color=[sources.colour(name) for name in sources.shown], alpha=0.6)
        if key:
            drawn = self.stored.read(key, ["source", "weight"]).groupby("source", observed=True)["weight"].sum()
            values = [drawn.get(name) or np.nan for name in sources.shown]
            counts.plot(values, range(len(values)), "k|", ms=14, label="in the catalogue")
        counts.set_yticks(range(len(expected)), [sources.label(name).partition(" (")[0][:28] for name in sources.shown])
        counts.set(xscale="log", xlabel=f"Mean number of events in {time_span(self.job.years)}")
        counts.invert_yaxis()
        plain_log(counts)
        return _legend(figure)

    def spectra(self) -> Figure | None:
        table, fractiles = self.tables["uhs"].dropna(subset="level"), self.job.fractiles
        if table["period_s"].nunique() < 2:
            return None
        figure, axes = _panels(table["poe"].nunique())
        for axis, poe in zip(axes, sorted(table["poe"].unique(), reverse=True), strict=True):
            rows = self.rows("uhs", poe=poe)
            for branch, spectrum in self._drawn(rows):
                axis.loglog(spectrum["period_s"], spectrum["level"], **self._line(branch))
            exact = self.rows("amplitudes", poe=poe, branch=MEAN).dropna(subset="period_s").sort_values("period_s")
            if len(exact):
                axis.plot(exact["period_s"], exact["exact_level"], "ko", mfc="none", label="the GMMs' own sum")
            band = []
            for period, own in rows.groupby("period_s"):
                found = levels_between(own, self.stored.weights)
                if found and len(fractiles) > 1:
                    band.append((period, *found[0][weighted_fractiles(*found, [min(fractiles), max(fractiles)])]))
            if band:
                axis.fill_between(*np.transpose(band), **self._band())
            axis.set(title=as_asked(self.job, poe, both=True), xlabel="Period (s)", ylabel="SA (g)")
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
            axis.set_xlabel("Peak storey drift (cm)" if kind == "Drift" else "Peak floor acceleration (g)")
        return _legend(figure)

    def disaggregation(self, measure: str) -> Figure | None:
        groups = list(self.rows("disaggregation", measure=measure, branch=self.main_branch(measure)).groupby("level"))
        if not groups:
            return None
        figure, axes = _panels(len(groups[:6]))
        figure.set_figheight(1.2 * figure.get_figheight())  # for the legends
        for axis, (level, rows) in zip(axes, groups, strict=False):
            # Bins are uneven in distance, so they are drawn as equal steps.
            every = self.rows("disaggregation", measure=measure, branch=self.main_branch(measure))
            edges = np.unique(every[["rrup_low_km", "rrup_high_km"]])
            rows = rows.assign(source=rows["source"].where(rows["source"].isin(self.sources.shown), ""))
            x = np.searchsorted(edges, rows["rrup_low_km"]) + 0.5
            bins = rows.assign(x=x, y=(rows["mw_low"] + rows["mw_high"]) / 2)
            order = {name: k for k, name in enumerate([*self.sources.shown, ""])}
            bins = bins.groupby(["source", "x", "y"], as_index=False)["share"].sum()
            bins = bins.sort_values("source", key=lambda names, order=order: names.map(order), kind="stable")
            # Sources that share a bin are rings of one circle, so that each one's area is its share.
            bins["within"] = bins.groupby(["x", "y"])["share"].cumsum()
            for source, own in list(bins.groupby("source", sort=False))[::-1]:
                share = own["share"].sum()
                label = f"{self.sources.label(str(source))[:30]}: {share:.0%}" if share >= 0.01 else None
                colour = self.sources.colour(str(source))
                axis.scatter(own["x"], own["y"], 3000 * own["within"], colour, lw=0, label=label)
            for where, share in bins.groupby(["x", "y"])["share"].sum().nlargest(6).items():
                if share >= 0.03:
                    beside = (2 + np.sqrt(3000 * share) / 2, 0)  # bins are wider than they are high
                    axis.annotate(f"{share:.0%}", where, beside, textcoords="offset points", va="center", fontsize=8)
            axis.set_xticks(range(len(edges)), [f"{edge:g}" for edge in edges])
            count = rows["exceedances"].iloc[0]
            how_often = as_asked(self.job, rows["poe"].iloc[0])
            title = f"{measure} above {level:.3g} {rows['unit'].iloc[0]}\n({how_often}"
            axis.set_title(title + (f", {count:,.0f} exceedances)" if count > 0 else ")"), fontsize=8.5)
            axis.set(xlabel="Rrup (km)", ylabel="Mw", ylim=(every["mw_low"].min() - 0.1, every["mw_high"].max() + 0.3))
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2 - (len(axes) > 2)}
            for handle in axis.legend(fontsize=7, reverse=True, **below).legend_handles:
                handle.set_sizes([30])
        return figure

    def main_branch(self, measure: str) -> str:
        """The mean, or where the tree has none for this measure, the first branch that gives it."""
        branches = list(self.rows("curves", measure=measure)["branch"].unique())
        whole = [branch for branch in branches if branch in self.stored.tree.by_branch] or branches
        return MEAN if MEAN in branches or not branches else str(whole[0])

    def rows(self, table: str, **values: Any) -> pd.DataFrame:
        rows = self.tables[table]
        for column, value in values.items():
            rows = rows[rows[column] == value]
        return rows

    def _drawn(self, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        """The branches that get a line. The mean gets one unless a branch's own is the same."""
        mixtures = self.stored.tree.mixtures
        # With one branch for each region, every branch's curve is the mean.
        same = [label for label in self._lines if mixtures[label] == mixtures[MEAN]]
        lines = [label for label in self._lines if len(same) == 1 or label not in same]
        drawn = rows[rows["branch"].isin([*lines, *[MEAN] * (len(same) != 1)])]
        return [(str(branch), own) for branch, own in drawn.groupby("branch", sort=False)]

    def _line(self, branch: str) -> dict[str, Any]:
        if branch == MEAN:
            return {"color": "black", "lw": 2.2, "label": "weighted mean"}
        colour, predictor = f"C{list(self._lines).index(branch) % 10}", self._lines[branch]
        gmm = self.stored.tree.amplitudes(predictor, self.site)
        if gmm is None or predictor.gmm is None:
            region = f" ({gmm.region})" if gmm and len(gmm.regions) > 1 else ""
            return {"color": colour, "lw": 1.3, "marker": ".", "label": branch + region}
        return {"color": colour, "lw": 1, "ls": "--", "label": f"{branch} ({gmm.variant}, {gmm.component})"}

    def _band(self) -> dict[str, Any]:
        return {"color": _BAND, "label": f"fractiles {min(self.job.fractiles):g} to {max(self.job.fractiles):g}"}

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
        scale, unit = shown(self.job.unit(measure), measure)
        levels = np.array(self.job.levels[measure]) / scale
        if min(levels) > 0 and not is_logarithmic(measure):
            axis.set_xlim(min(levels) / 1.15, max(levels) * 1.15)
            axis.set_xscale("log")
        axis.set(yscale="log", xlabel=f"{measure} ({unit})", ylabel=self._poe_label)
        plain_log(axis)


def _in_shown_units(table: pd.DataFrame) -> pd.DataFrame:
    units = {name: shown(unit, name) for name, unit in table[["measure", "unit"]].drop_duplicates().to_numpy()}
    divisors = table["measure"].map({name: divisor for name, (divisor, _) in units.items()}).astype(float)
    levels = {name: table[name] / divisors for name in ("level", "exact_level") if name in table}
    return table.assign(**levels, unit=table["measure"].map({name: unit for name, (_, unit) in units.items()}))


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
