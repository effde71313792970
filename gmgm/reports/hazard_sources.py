"""The sources of a hazard report, for one site: the few that matter, the rest as one, and their map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gmgm.hazard.results.stored import Stored

REST, REST_COLOUR = "the rest", "0.65"
_SHOWN = 8
_NEAR_KM = 40.0


class SiteSourcesView:
    def __init__(self, stored: Stored, site: int, disaggregation: pd.DataFrame) -> None:
        """`disaggregation` has the rows of one branch at the site, for the measures by which sources are ranked."""
        self.stored, self.at = stored, stored.tree.at(site)
        self.index = {source.name: k for k, source in enumerate(self.at.sources)}
        self.expected = np.bincount(self.at.ruptures.source, self.at.mean_expected, len(self.index))
        rows = disaggregation[disaggregation["poe"].round(13).isin(np.round(stored.job.probabilities, 13))]
        self.shares = rows.pivot_table("share", "source", ["measure", "poe"], "sum", fill_value=0.0, sort=False)
        matters = self.shares.max(axis=1).reindex(list(self.index)).fillna(0).to_numpy(float)
        ranked = np.lexsort((-self.expected, -matters))
        if len(ranked) > _SHOWN + 1:
            ranked = ranked[: np.clip((matters >= 0.01).sum(), 3, _SHOWN)]
        self.shown = [self.at.sources[k].name for k in ranked]
        self.rest = tuple(k for name, k in self.index.items() if name not in self.shown)

    def label(self, name: str) -> str:
        if name not in self.shown:
            return REST
        title = self.at.sources[self.index[name]].title
        if not title or title == name:
            return name[:40]
        return f"{title if len(title) <= 36 else title[:35] + '…'} ({name[:16]})"

    def colour(self, name: str) -> str:
        return f"C{(0, 1, 2, 3, 4, 5, 6, 8, 9)[self.shown.index(name)]}" if name in self.shown else REST_COLOUR

    def rows(self) -> list[dict[str, Any]]:
        """A row for each source shown, and one for the rest."""
        years, shares = self.stored.job.years, self.shares.reindex(self.shown).fillna(0.0)
        rows = [
            {"label": self.label(name), "about": self.at.sources[self.index[name]], "shares": list(shares.loc[name])}
            | {"annual_rate": self.expected[self.index[name]] / years}
            for name in self.shown
        ]
        if self.rest:
            rest = {"label": f"the other {len(self.rest):,}", "about": None, "shares": list((1 - shares.sum()).clip(0))}
            rows.append(rest | {"annual_rate": self.expected[list(self.rest)].sum() / years})
        return rows

    def map(self) -> Figure | None:
        """All that is in range, and the site's surroundings."""
        placed = [source for source in self.at.sources if source.outlines]
        if not placed:
            return None
        farthest = max(float(abs(outline).max(initial=0)) for source in placed for outline in source.outlines)
        reach = max(1.1 * min(farthest, float(self.at.ruptures.rrup_high.max()) + 20), 10)
        # A close-up needs something in it: a site may lie far inside one zone, and far from all else.
        near = [
            outline for source in placed for outline in source.outlines if (abs(outline) < _NEAR_KM).all(axis=1).any()
        ]
        shown_near = any(
            (abs(ring) < _NEAR_KM).all(axis=1).any() for s in placed if s.name in self.shown for ring in s.outlines
        )
        reaches = [reach, *[_NEAR_KM] * (reach > 2 * _NEAR_KM and (shown_near or len(near) > 3))]
        figure = Figure(figsize=(11 if len(reaches) > 1 else 7, 6.2))
        for axis, half in zip(figure.subplots(1, len(reaches), squeeze=False)[0], reaches, strict=True):
            for source in placed:
                shown, colour = source.name in self.shown, self.colour(source.name)
                if source.kind == "points":
                    dots = np.concatenate(source.outlines)
                    dots = dots[(abs(dots) < half).all(axis=1)]
                    axis.scatter(*dots.T, np.clip(3000 / (len(dots) + 1), 0.3, 20), colour, lw=0, zorder=1 + shown / 2)
                    continue
                rings = [np.vstack([outline, outline[:1]]) for outline in source.outlines]
                style = "--" if source.kind == "zone" else "-"
                width = 1.5 if shown else 0.5
                axis.add_collection(LineCollection(rings, colors=colour, ls=style, lw=width, zorder=2 + shown))
            axis.plot(0, 0, "k^", ms=9, zorder=5)
            axis.set(xlim=(-half, half), ylim=(-half, half), aspect="equal")
            axis.set(xlabel="East of the site (km)", ylabel="North of the site (km)")
        names = [name for name in self.shown if self.at.sources[self.index[name]].outlines]
        keys = [Line2D([], [], color=self.colour(name), label=self.label(name)) for name in names]
        keys += [Line2D([], [], color=REST_COLOUR, label=REST)] * (len(placed) > len(names))
        keys += [Line2D([], [], color="black", marker="^", ls="", label="the site")]
        figure.legend(handles=keys, loc="outside lower center", ncols=1 + len(reaches), fontsize=8)
        return figure
