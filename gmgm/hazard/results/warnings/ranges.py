"""Events that a model was not made for, and their share of its hazard: a few events may carry most of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from gmgm.hazard.curves.curve import Contributions, Curve
from gmgm.hazard.job.conditions import condition_values
from gmgm.hazard.job.quantities import percent, time_span
from gmgm.hazard.job.settings import Branch
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results.stored import Stored
from gmgm.models.chain import Abilities
from gmgm.motions import ValidRange
from gmgm.motions.tectonics import CRUSTAL, STABLE, SUBDUCTION, TECTONICS
from gmgm.sources.regions import guess_tectonics
from gmgm.sources.rupture_table.gmm import TableGmm
from gmgm.warnings import CodedWarning

# By code: how far a design level may be off, as a factor, if all of its hazard comes from such events.
_AT_WORST = {"wrong-tectonics": 3.0, "stable-crust": 1.8, "outside-range": 1.4, "outside-network-range": 1.05}


@dataclass
class _Unsuited:
    code: str
    branch: str
    sources: np.ndarray  # true for the unsuited sources
    limits: ValidRange | None  # or rather, for their events outside these
    text: str  # what is wrong with them
    remedy: str = ""
    shares: dict[float, tuple[float, str]] = field(default_factory=dict)  # at each poe: the largest, and its measure


class UnsuitedEvents:
    """Those of one site. `weigh` sees the curves of each measure in turn."""

    def __init__(self, stored: Stored, site: int) -> None:
        self.stored, self.site, self.at = stored, stored.job.sites[site], stored.tree.at(site)
        self.number = site
        self.groups: list[tuple[_Unsuited, float]] = []  # each with its share of the events
        ruptures, expected = self.at.ruptures, self.at.mean_expected
        for predictor in stored.tree.predictors:
            if not predictor.member and predictor.branch_set in stored.tree.active_sets(site):
                for group in self._of(predictor, stored.tree.serving(site, predictor.branch_set)):
                    rows = group.sources[ruptures.source] & self._outside(group, ruptures.mw, ruptures.rrup)
                    if expected[rows].sum() > 0:
                        self.groups.append((group, expected[rows].sum() / expected.sum()))

    def weigh(self, measure: str, curves: Mapping[str, Curve]) -> None:
        @cache
        def behind(branch: str, poe: float) -> list[Contributions] | None:
            level = curves[branch].level_at(poe)
            return None if level is None else curves[branch].contributions(level)

        for group, _ in self.groups:
            for poe in self.stored.job.probabilities if group.branch in curves else ():
                parts = behind(group.branch, poe)
                if parts is None:
                    continue
                number = sum((p.of(group.sources) * self._outside(group, p.mw, p.rrup)).sum() for p in parts)
                share = number / max(sum(part.weight.sum() for part in parts), 1e-300)
                if share > group.shares.get(poe, (-1, ""))[0]:
                    group.shares[poe] = share, measure

    def warnings(self) -> Iterator[CodedWarning]:
        job = self.stored.job
        where = f" at {self.site.name}" if len(job.sites) > 1 else ""
        for group, of_events in self.groups:
            shares = [
                f"{100 * share:.0f}% ({measure}) at {percent(poe)}" if share >= 0.005 else f"under 1% at {percent(poe)}"
                for poe, (share, measure) in group.shares.items()
            ]
            hazard = f" Their share of the hazard is at most {' and '.join(shares)} in {time_span(job.years)}."
            if all(share < 0.005 for share, _ in group.shares.values()):
                hazard = " They give under 1% of its hazard at the design levels."
            text = f"{100 * of_events:.3g}% of the events{where} {group.text}.{hazard * bool(shares)}{group.remedy}"
            largest = max([share for share, _ in group.shares.values()] or [of_events])
            # A model of the wrong kind may understate the share itself.
            largest = max(largest, 0.1) if group.limits is None else largest
            yield CodedWarning(group.code, text, _AT_WORST[group.code] ** largest)
        yield from self._of_conditions()

    def _of(self, predictor: Predictor, served: np.ndarray) -> Iterator[_Unsuited]:
        branch, label = predictor.branch, predictor.branch.label
        gmm = self.stored.tree.amplitudes(predictor, self.number)
        network = None if predictor.gmm else self.stored.chain(predictor).abilities
        card = network.card if network else None
        settings = np.array([source.tectonics for source in self.at.sources], object)
        if gmm and network:
            yield from self._of_network(
                network, branch, served, settings if isinstance(gmm, TableGmm) else gmm.tectonics
            )
        if isinstance(gmm, TableGmm):
            return
        limits = (gmm or self.stored.chain(predictor).abilities).valid_range
        yield _Unsuited("outside-range", label, served, limits, f"lie outside the valid range of {label} ({limits})")
        own = gmm.tectonics if gmm else card.tectonics if card else None
        remedy = " Add a branch that `serves` them, or leave them out."
        subduction = served & np.isin(settings, SUBDUCTION)
        if own in SUBDUCTION:
            # Only a region's name is sure enough to call a subduction model unsuited.
            named = np.array([guess_tectonics(source.region, "", 0) for source in self.at.sources], object)
            other = served & (named == settings) & np.isin(named, [each for each in TECTONICS if each != own])
            if other.any():
                text = f"seem not to be {own} earthquakes ({self._regions(other)}), and are given to {label}"
                yield _Unsuited("wrong-tectonics", label, other, None, text, remedy)
        elif subduction.any() and (own or not branch.serves):  # a model of one's own may be given them by name
            which = f"{label}, which is for crustal ones" if own else label
            text = f"are SUBDUCTION earthquakes ({self._regions(subduction)}), and are given to {which}"
            yield _Unsuited("wrong-tectonics", label, subduction, None, text, remedy)
        stable = served & (settings == STABLE)
        if stable.any() and own == CRUSTAL and not branch.serves:
            text = f"are in STABLE crust ({self._regions(stable)}), and {label} is for active regions"
            remedy = " Their short periods are often stronger, and carry farther. Add a branch that `serves` them."
            yield _Unsuited("stable-crust", label, stable, None, text, remedy)

    def _of_network(
        self, network: Abilities, branch: Branch, served: np.ndarray, settings: np.ndarray | str
    ) -> Iterator[_Unsuited]:
        """Events whose amplitudes a GMM gives, and whose shape in time the network has no records of."""
        name, label = branch.model, branch.label
        for setting in TECTONICS:
            sources, limits = served & (settings == setting), network.range_for(setting)
            if limits is None:
                text = f"are {setting} earthquakes, of which {name} has no records, so they may last too briefly"
                yield _Unsuited("outside-range", label, sources, None, text, " Use cs-gmgm-3c@recommended.")
            else:
                text = f"are {setting} ones beyond the records of {name} ({limits}), with extrapolated durations"
                yield _Unsuited("outside-network-range", label, sources, limits, text)

    def _of_conditions(self) -> Iterator[CodedWarning]:
        tree, expected = self.stored.tree, self.at.mean_expected
        for predictor in (p for p in tree.predictors if p.gmm is None and not p.member):
            served = expected * tree.serving(self.number, predictor.branch_set)[self.at.ruptures.source]
            for name, (low, high) in self.stored.chain(predictor).abilities.condition_ranges.items():
                values = condition_values(self.at, self.site, name)
                share = served[(values < low) | (values > high)].sum() / expected.sum()
                if share > 0:
                    text = (
                        f"have a {name} outside that of the records of {predictor.branch.label} ({low:g} to {high:g})"
                    )
                    yield CodedWarning("outside-range", f"{100 * share:.3g}% of the events {text}.", 1.4**share)

    def _regions(self, chosen: np.ndarray) -> str:
        sources = (source for source, too in zip(self.at.sources, chosen, strict=True) if too)
        return ", ".join(dict.fromkeys(source.region or source.name for source in sources))

    def _outside(self, group: _Unsuited, mw: np.ndarray, rrup: np.ndarray) -> np.ndarray:
        return group.limits.outside(mw, rrup, self.site.vs30) if group.limits else np.ones(len(mw), bool)
