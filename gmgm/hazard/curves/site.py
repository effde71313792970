"""All the curves of one site: each predictor's on each path, combined into the tree's leaves and means."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gmgm.hazard.curves.bank import Bank, BankCurve
from gmgm.hazard.curves.classical import Classical
from gmgm.hazard.curves.counted import CountedCurve
from gmgm.hazard.curves.curve import Curve, MeanCurve, UnionCurve
from gmgm.hazard.curves.prediction import CONTROL, Control, Prediction
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.job.conditions import held_name
from gmgm.hazard.job.quantities import split_component
from gmgm.hazard.job.tree import Leaf, Predictor, Tree
from gmgm.motions.measures import to_published


@dataclass(frozen=True, eq=False)
class MeasuredEvents:
    """The measured events of one waveform model at one site.

    `events` has `cycle`, `source` (an index), `mw`, `rrup_km`, and the `cell` and `chance` that `rates` weights.
    """

    events: pd.DataFrame
    column: Callable[[str], np.ndarray]  # reads a measure, a by-product or a control, for all the run's events
    rates: Rates
    cycles: int
    simulation: int
    predictions: Mapping[str, Prediction] = field(default_factory=dict)  # behind the control variates

    def values(self, measure: str) -> np.ndarray:
        return self.column(measure)[: len(self.events)]

    def control(self, measure: str) -> Control | None:
        if measure not in self.predictions:
            return None
        return Control(self.values(CONTROL + measure), self.predictions[measure])

    def first(self, cycles: int) -> "MeasuredEvents":
        """What a run of fewer cycles would have given."""
        events = self.events.iloc[: int(np.searchsorted(self.events["cycle"], cycles))]
        return replace(self, events=events.assign(chance=events["chance"] * (self.cycles / cycles)), cycles=cycles)


class SiteCurves:
    """`sample` gives the events of a waveform predictor on a path. Under importance sampling all paths share one."""

    def __init__(self, tree: Tree, site: int, sample: Callable[[Predictor, int], MeasuredEvents]) -> None:
        self.tree, self.site, self.sample = tree, site, sample
        self.at, self.active_sets = tree.at(site), tree.active_sets(site)
        self._classical: dict[Predictor, Classical] = {}
        self._ceilings: dict[int, float] = {}

    def of(
        self, measure: str, mixtures: Mapping[str, Mapping[Leaf, float]], summed: Collection[Predictor] = ()
    ) -> dict[str, Curve]:
        """The curve of each mixture of leaves whose models all give the measure. Like mixtures share one object."""
        gives = {predictor: self.tree.gives(predictor, measure) for predictor in self.tree.predictors}
        given = {
            label: weights
            for label, weights in mixtures.items()
            if all(gives[predictor] for leaf in weights for predictor in leaf.predictors)
        }
        return self._curves(measure, given, summed)

    def of_byproduct(self, name: str, mixtures: Mapping[str, Mapping[Leaf, float]]) -> dict[str, Curve]:
        """The same for a catalogue's column that a stage filled, for the mixtures of waveform branches alone."""
        sampled = {
            label: weights
            for label, weights in mixtures.items()
            if not any(predictor.gmm for leaf in weights for predictor in leaf.predictors)
        }
        return self._curves(name, sampled)

    def _curves(
        self, measure: str, mixtures: Mapping[str, Mapping[Leaf, float]], summed: Collection[Predictor] = ()
    ) -> dict[str, Curve]:
        banks: dict[MeasuredEvents, Bank] = {}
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
            key = tuple(weights.items())
            if key not in means:
                curves = [of_leaf(leaf) for leaf in weights]
                means[key] = curves[0] if len(curves) == 1 else MeanCurve(curves, list(weights.values()))
            return means[key]

        return {label: of_mixture(weights) for label, weights in mixtures.items()}

    def with_samples(self, sample: Callable[[Predictor, int], MeasuredEvents]) -> "SiteCurves":
        """The same site with other events. The GMMs' predictions are shared."""
        other = copy.copy(self)
        other.sample = sample
        return other

    def exact(self, measure: str, mixtures: Mapping[str, Mapping[Leaf, float]]) -> dict[str, Curve]:
        """The same with the GMMs' own sums in place of the waveforms that follow them, for the mixtures that have
        such. These are the amplitudes before any stage, and so under a soil column they are the rock's."""
        held = held_name(measure, self.tree.job.component or "RotD50")
        if held is None:
            return {}
        following, summed = set(), set()
        for predictor in self.tree.predictors:
            gmm = None if predictor.gmm else self.tree.amplitudes(predictor, self.site)
            if gmm:
                following.add(predictor)
                if gmm.refusal(to_published(held)) is None:
                    summed.add(predictor)
        kept = {}
        for label, leaves in mixtures.items():
            followed = {predictor for leaf in leaves for predictor in self.active(leaf)} & following
            if followed and followed <= summed:
                kept[label] = leaves
        return self.of(measure, kept, summed)

    def active(self, leaf: Leaf) -> list[Predictor]:
        """Those of a leaf's predictors that have ruptures to serve at this site."""
        return [predictor for predictor in leaf.predictors if predictor.branch_set in self.active_sets]

    def ceiling(self, path: int) -> float:
        if path not in self._ceilings:
            self._ceilings[path] = self.tree.chance_of_any(self.site, path)
        return self._ceilings[path]

    def sampled(self, sample: MeasuredEvents, path: int, measure: str, banks: dict[MeasuredEvents, Bank]) -> Curve:
        if self.tree.job.sampling.method == "plain":
            return CountedCurve(sample.events, sample.values(measure), self._units, sample.cycles, sample.simulation)
        if sample not in banks:
            values, control = sample.values(measure), sample.control(measure)
            banks[sample] = Bank(sample.events, values, sample.rates, sample.cycles, sample.simulation, control)
        return BankCurve(banks[sample], path)

    def _part(self, predictor: Predictor, path: int, measure: str, banks: dict[MeasuredEvents, Bank] | None) -> Curve:
        """Without `banks`, a waveform model gives the sum of the GMM that it follows."""
        if predictor.gmm is None and banks is not None:
            return self.sampled(self.sample(predictor, path), path, measure, banks)
        if predictor not in self._classical:
            gmm, site = self.tree.amplitudes(predictor, self.site), self.tree.job.sites[self.site]
            assert gmm is not None
            self._classical[predictor] = Classical(self.at, gmm, site, self.tree.truncation_of(predictor))
        regions = self.tree.regions[predictor.branch_set] if len(self.tree.regions) > 1 else None
        return self._classical[predictor].curve(to_published(split_component(measure)[0]), path, regions)

    @cached_property
    def _served(self) -> dict[int, np.ndarray]:
        return {branch_set: self.tree.serving(self.site, branch_set) for branch_set in self.active_sets}

    @cached_property
    def _units(self) -> np.ndarray:
        """Typed sources are independent. Those of a source model may exclude one another, and so count as one."""
        typed = np.array([source.typed for source in self.at.sources])
        return np.where(typed, np.cumsum(typed) - 1, typed.sum())
