"""All the curves of one site: each predictor's on each path, combined into the tree's leaves and means."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmgm.hazard.curves.bank import Bank, BankCurve
from gmgm.hazard.curves.classical import Classical
from gmgm.hazard.curves.counted import CountedCurve
from gmgm.hazard.curves.curve import Curve, MeanCurve, UnionCurve
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.job.quantities import split_component
from gmgm.hazard.job.tree import TYPED, Leaf, Predictor, Tree


@dataclass(frozen=True, eq=False)
class Sample:
    """The measured events of one waveform model at one site.

    `events` has `cycle`, `source` (an index), `mw`, `rrup_km`, and the `cell` and `chance` that `rates` weights.
    """

    events: pd.DataFrame
    values: Callable[[str], np.ndarray]  # of a measure
    rates: Rates
    cycles: int
    simulation: int

    def first(self, cycles: int) -> "Sample":
        """What a run of fewer cycles would have given."""
        count = int(np.searchsorted(self.events["cycle"], cycles))
        events = self.events.iloc[:count].assign(chance=lambda events: events["chance"] * (self.cycles / cycles))
        return Sample(events, lambda measure: self.values(measure)[:count], self.rates, cycles, self.simulation)


class SiteCurves:
    """`sample` gives the events of a waveform predictor on a path. Under importance sampling all paths share one."""

    def __init__(self, tree: Tree, site: int, sample: Callable[[Predictor, int], Sample]) -> None:
        self.tree, self.site, self.sample = tree, site, sample
        self.at, self.active_sets = tree.at(site), tree.active_sets(site)
        self._classical: dict[Predictor, Classical] = {}
        self._ceilings: dict[int, float] = {}

    def of(self, measure: str, mixtures: Mapping[str, Mapping[Leaf, float]]) -> dict[str, Curve]:
        """The curve of each mixture of leaves whose models all give the measure. Like mixtures share one object."""
        gives = {predictor: self.tree.gives(predictor, measure) for predictor in self.tree.predictors}
        banks: dict[Sample, Bank] = {}
        parts: dict[tuple[Predictor, int], Curve] = {}
        leaves: dict[Leaf, Curve] = {}
        means: dict[tuple[tuple[Leaf, float], ...], Curve] = {}

        def of_leaf(leaf: Leaf) -> Curve:
            if leaf not in leaves:
                predictors = self.active(leaf)
                for predictor in predictors:
                    if (predictor, leaf.path) not in parts:
                        parts[predictor, leaf.path] = self._part(predictor, leaf.path, measure, banks)
                own = [parts[predictor, leaf.path] for predictor in predictors]
                served = [self._served[predictor.branch_set] for predictor in predictors]
                leaves[leaf] = own[0] if len(own) == 1 else UnionCurve(own, served)
                leaves[leaf].ceiling = self.ceiling(leaf.path)
            return leaves[leaf]

        def of_mixture(weights: Mapping[Leaf, float]) -> Curve:
            if (key := tuple(weights.items())) not in means:
                curves = [of_leaf(leaf) for leaf in weights]
                means[key] = curves[0] if len(curves) == 1 else MeanCurve(curves, list(weights.values()))
            return means[key]

        return {
            label: of_mixture(weights)
            for label, weights in mixtures.items()
            if all(gives[predictor] for leaf in weights for predictor in leaf.predictors)
        }

    def active(self, leaf: Leaf) -> list[Predictor]:
        """Those of a leaf's predictors that have ruptures to serve at this site."""
        return [predictor for predictor in leaf.predictors if predictor.branch_set in self.active_sets]

    def ceiling(self, path: int) -> float:
        if path not in self._ceilings:
            self._ceilings[path] = self.tree.chance_of_any(self.site, path)
        return self._ceilings[path]

    def sampled(self, sample: Sample, path: int, measure: str, banks: dict[Sample, Bank]) -> Curve:
        if self.tree.job.sampling.method == "plain":
            return CountedCurve(sample.events, sample.values(measure), self._units, sample.cycles, sample.simulation)
        if sample not in banks:
            banks[sample] = Bank(sample.events, sample.values(measure), sample.rates, sample.cycles, sample.simulation)
        return BankCurve(banks[sample], path)

    def _part(self, predictor: Predictor, path: int, measure: str, banks: dict[Sample, Bank]) -> Curve:
        if predictor.gmm is None:
            return self.sampled(self.sample(predictor, path), path, measure, banks)
        if predictor not in self._classical:
            self._classical[predictor] = Classical(self.at, predictor.gmm, self.tree.job.sites[self.site].vs30)
        regions = self.tree.regions[predictor.branch_set] if len(self.tree.regions) > 1 else None
        return self._classical[predictor].curve(split_component(measure)[0], path, regions)

    @cached_property
    def _served(self) -> dict[int, np.ndarray]:
        return {branch_set: self.tree.serving(self.site, branch_set) for branch_set in self.active_sets}

    @cached_property
    def _units(self) -> np.ndarray:
        """Typed sources are independent. Those of a source model may exclude one another, and so count as one."""
        typed = np.array([source.region == TYPED for source in self.at.sources])
        return np.where(typed, np.cumsum(typed) - 1, typed.sum())
