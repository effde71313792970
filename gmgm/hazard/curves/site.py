"""All the curves of one site: each predictor's on each path, combined into the tree's leaves and means."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gmgm.hazard.curves.bank import Bank, BankCurve
from gmgm.hazard.curves.classical import Classical
from gmgm.hazard.curves.control import Control
from gmgm.hazard.curves.counted import CountedCurve
from gmgm.hazard.curves.curve import Curve, MeanCurve, UnionCurve
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.job.conditions import held_name
from gmgm.hazard.job.quantities import split_component
from gmgm.hazard.job.tree import Leaf, Predictor, Tree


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
    control: Callable[[str], Control | None] = lambda _: None  # of a measure

    def first(self, cycles: int) -> "Sample":
        """What a run of fewer cycles would have given."""
        count = int(np.searchsorted(self.events["cycle"], cycles))
        events = self.events.iloc[:count].assign(chance=lambda events: events["chance"] * (self.cycles / cycles))

        def control(measure: str) -> Control | None:
            whole = self.control(measure)
            return whole and replace(whole, values=whole.values[:count])

        return replace(
            self, events=events, values=lambda name: self.values(name)[:count], cycles=cycles, control=control
        )


class SiteCurves:
    """`sample` gives the events of a waveform predictor on a path. Under importance sampling all paths share one."""

    def __init__(self, tree: Tree, site: int, sample: Callable[[Predictor, int], Sample]) -> None:
        self.tree, self.site, self.sample = tree, site, sample
        self.at, self.active_sets = tree.at(site), tree.active_sets(site)
        self._classical: dict[Predictor, Classical] = {}
        self._ceilings: dict[int, float] = {}

    def of(
        self, measure: str, mixtures: Mapping[str, Mapping[Leaf, float]], summed: Collection[Predictor] = ()
    ) -> dict[str, Curve]:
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
                        parts[predictor, leaf.path] = self._part(
                            predictor, leaf.path, measure, None if predictor in summed else banks
                        )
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

    def with_samples(self, sample: Callable[[Predictor, int], Sample]) -> "SiteCurves":
        """The same site with other events. The GMMs' predictions are shared."""
        other = copy.copy(self)
        other.sample = sample
        return other

    def exact(self, measure: str, mixtures: Mapping[str, Mapping[Leaf, float]]) -> dict[str, Curve]:
        """The same with the GMMs' own sums in place of the waveforms that follow them, for the mixtures that have
        such."""
        if (held := held_name(measure, self.tree.job.component or "RotD50")) is None:
            return {}
        gmms = {p: self.tree.amplitudes(p, self.site) for p in self.tree.predictors if p.branch.amplitudes}
        summed = {p for p, gmm in gmms.items() if gmm and gmm.refusal("PGV" if held == "PGV_raw" else held) is None}
        followed = {
            label: {p for leaf in leaves for p in self.active(leaf)} & gmms.keys() for label, leaves in mixtures.items()
        }
        return self.of(measure, {k: v for k, v in mixtures.items() if followed[k] and followed[k] <= summed}, summed)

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
            values, control = sample.values(measure), sample.control(measure)
            banks[sample] = Bank(sample.events, values, sample.rates, sample.cycles, sample.simulation, control)
        return BankCurve(banks[sample], path)

    def _part(self, predictor: Predictor, path: int, measure: str, banks: dict[Sample, Bank] | None) -> Curve:
        """Without `banks`, a waveform model gives the sum of the GMM that it follows."""
        if predictor.gmm is None and banks is not None:
            return self.sampled(self.sample(predictor, path), path, measure, banks)
        if predictor not in self._classical:
            gmm, site = self.tree.amplitudes(predictor, self.site), self.tree.job.sites[self.site]
            assert gmm is not None
            self._classical[predictor] = Classical(self.at, gmm, site, self.tree.truncation)
        regions = self.tree.regions[predictor.branch_set] if len(self.tree.regions) > 1 else None
        return self._classical[predictor].curve(split_component(measure)[0].replace("PGV_raw", "PGV"), path, regions)

    @cached_property
    def _served(self) -> dict[int, np.ndarray]:
        return {branch_set: self.tree.serving(self.site, branch_set) for branch_set in self.active_sets}

    @cached_property
    def _units(self) -> np.ndarray:
        """Typed sources are independent. Those of a source model may exclude one another, and so count as one."""
        typed = np.array([source.typed for source in self.at.sources])
        return np.where(typed, np.cumsum(typed) - 1, typed.sum())
