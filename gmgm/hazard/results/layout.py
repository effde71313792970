"""What a result's tables hold, so that they stay of a size that a spreadsheet opens."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.hazard.curves.site import SiteCurves
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.job.tree import Leaf, Tree
from gmgm.warnings import CodedWarning

MOST_ROWS = 1_000_000
NAMED_SOURCES = 30
OTHERS = "others"
_FEW_PATHS = 8


@dataclass(frozen=True)
class Layout:
    """A small tree gives everything for every leaf. A `brief` one gives its leaves only their curves and levels."""

    tree: Tree
    brief: bool
    mixtures: dict[str, dict[Leaf, float]]  # that have rows
    measures: list[str]  # the job's own, as against those of its spectra and building

    @classmethod
    def of(cls, tree: Tree) -> "Layout":
        job = tree.job
        many = any(branch.members or branch.serves for branch in job.branches) or len(tree.paths) > _FEW_PATHS
        brief = many or bool(job.source_model or job.rupture_table)
        leaves = [leaf for leaf in tree.leaves if not (brief and any(p.compared for p in leaf.predictors))]
        labels = [*(leaf.label for leaf in leaves), *(tree.by_branch if brief else ()), MEAN]
        measures = list(dict.fromkeys([*job.listed, job.target]))
        return cls(tree, brief, {label: tree.mixtures[label] for label in labels}, measures)

    def by_source(self, label: str, measure: str) -> bool:
        return not self.brief or (label == MEAN and measure in self.measures)

    def disaggregated(self, label: str, measure: str) -> bool:
        asked = measure in self.measures or measure in self.tree.job.disaggregation_levels
        return not self.brief or label == MEAN or (label in self.tree.by_branch and asked)

    def source_names(self, curves: SiteCurves) -> list[str]:
        """The name of each source in the tables: its own if it is among those that matter most, else a shared one."""
        job, names = self.tree.job, [source.name for source in curves.at.sources]
        most = job.named_sources or NAMED_SOURCES
        if len(names) <= most + 1:
            return names
        # A source matters by its largest share of a design level, at short periods or at long ones.
        events = np.bincount(curves.at.ruptures.source, curves.at.mean_expected, len(names))
        matters = 1e-9 * events / max(events.sum(), 1e-300)
        for measure in dict.fromkeys([*self.measures[:4], list(job.levels)[-1]]):
            found = curves.of(measure, {MEAN: self.tree.mixtures[MEAN]}) or curves.of(measure, self.tree.by_branch)
            for curve in list(found.values())[:1]:
                levels = [level for level in map(curve.level_at, job.probabilities) if level is not None]
                for level in levels or [float(np.median(job.levels[measure]))]:
                    numbers = np.sum([part.by_source(len(names)) for part in curve.contributions(level)], axis=0)
                    matters = np.maximum(matters, numbers / max(numbers.sum(), 1e-300))
        named, others = set(np.argsort(-matters, kind="stable")[:most]), OTHERS
        while others in names:
            others += "_"
        return [name if index in named else others for index, name in enumerate(names)]


def fitted(name: str, table: pd.DataFrame) -> tuple[pd.DataFrame, list[CodedWarning]]:
    """A table less its finest detail, if it has too many rows, and a warning of that."""
    left_out = []
    for what, rows in _details(name, table):
        if len(table) > MOST_ROWS and rows.loc[table.index].any():
            table = table[~rows.loc[table.index]]
            left_out.append(what)
    remedy = "Run fewer sites, measures or branches at a time."
    if len(table) > MOST_ROWS:
        return table, [
            CodedWarning(
                "rows-left-out", f"{name}.csv has {len(table):,} rows, more than a spreadsheet opens. {remedy}"
            )
        ]
    text = f"{name}.csv leaves out {' and '.join(left_out)}, to fit a spreadsheet. {remedy}"
    return table, [CodedWarning("rows-left-out", text)] * bool(left_out)


def _details(name: str, table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Rows that can go, those of least worth first."""
    if len(table) <= MOST_ROWS or "branch" not in table:
        return
    branches = (table["branch"] != MEAN) & table["measure"].isin(table.loc[table["branch"] == MEAN, "measure"].unique())
    if name == "curves":
        yield "the sources of single branches", branches & (table["source"] != ALL)
        yield "the sources", table["source"] != ALL
    if name == "disaggregation":
        yield "bins with under a millionth of the hazard", table["share"] < 1e-6
    yield "single branches", branches
