"""Events that a model was not made for, and their share of its hazard: a few events may carry most of it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from gmgm.hazard.curves.curve import Curve
from gmgm.hazard.job.quantities import percent
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results.stored import Stored
from gmgm.motions import ValidRange

_STABLE = re.compile(r"(?<!un)stable|craton|shield|(?<![a-z])s[cs][cr](?![a-z])", re.IGNORECASE)  # SCR, SCC, SSC


@dataclass
class _Doubt:
    branch: str
    sources: np.ndarray  # true for those in doubt
    limits: ValidRange | None  # or rather, for their events outside these
    text: str  # what is wrong with them
    remedy: str = ""
    shares: dict[float, tuple[float, str]] = field(default_factory=dict)  # at each poe: the largest, and its measure


class Doubts:
    """Those of one site. `weigh` sees the curves of each measure in turn."""

    def __init__(self, stored: Stored, site: int) -> None:
        self.stored, self.site, self.at = stored, stored.job.sites[site], stored.tree.at(site)
        self.doubts: list[tuple[_Doubt, float]] = []  # each with its share of the events
        ruptures, expected = self.at.ruptures, self.at.mean_expected
        for predictor in stored.tree.predictors:
            if not predictor.member and predictor.branch_set in stored.tree.active_sets(site):
                for doubt in self._of(predictor, stored.tree.serving(site, predictor.branch_set)):
                    rows = doubt.sources[ruptures.source] & self._outside(doubt, ruptures.mw, ruptures.rrup)
                    if expected[rows].sum() > 0:
                        self.doubts.append((doubt, expected[rows].sum() / expected.sum()))

    def weigh(self, measure: str, curves: Mapping[str, Curve]) -> None:
        for doubt, _ in self.doubts:
            for poe in self.stored.job.probabilities if doubt.branch in curves else ():
                if (level := curves[doubt.branch].level_at(poe)) is None:
                    continue
                parts = curves[doubt.branch].contributions(level)
                number = sum((p.of(doubt.sources) * self._outside(doubt, p.mw, p.rrup)).sum() for p in parts)
                share = number / max(sum(part.weight.sum() for part in parts), 1e-300)
                if share > doubt.shares.get(poe, (-1, ""))[0]:
                    doubt.shares[poe] = share, measure

    def warnings(self) -> Iterator[str]:
        job = self.stored.job
        where = f" at {self.site.name}" if len(job.sites) > 1 else ""
        for doubt, of_events in self.doubts:
            shares = [
                f"{100 * share:.0f}% ({measure}) at {percent(poe)}" if share >= 0.005 else f"under 1% at {percent(poe)}"
                for poe, (share, measure) in doubt.shares.items()
            ]
            hazard = f" Their largest share of its hazard is {' and '.join(shares)} in {job.years:g} years."
            if all(share < 0.005 for share, _ in doubt.shares.values()):
                hazard = " They give under 1% of its hazard at the design levels."
            yield f"{100 * of_events:.3g}% of the events{where} {doubt.text}.{hazard * bool(shares)}{doubt.remedy}"

    def _of(self, predictor: Predictor, served: np.ndarray) -> Iterator[_Doubt]:
        from gmgm.registry.models import SHIPPED

        branch, limits = predictor.branch, (predictor.gmm or self.stored.model(predictor)).valid_range
        yield _Doubt(branch.label, served, limits, f"lie outside the valid range of {branch.label} ({limits})")
        subduction = served & np.array([source.subduction for source in self.at.sources])
        crustal = predictor.gmm or self.stored.run["models"][branch.model].get("name") in SHIPPED
        if subduction.any() and (crustal or not branch.serves):  # a model of one's own may be given them by name
            which = f"{branch.label}, which is for crustal ones" if crustal else branch.label
            text = f"are SUBDUCTION earthquakes ({self._regions(subduction)}), and are given to {which}"
            yield _Doubt(branch.label, subduction, None, text, " Add a branch that `serves` them, or leave them out.")
        stable = served & ~subduction & np.array([bool(_STABLE.search(s.region or "")) for s in self.at.sources])
        if stable.any() and crustal and not branch.serves:
            text = f"are in STABLE crust ({self._regions(stable)}), and {branch.label} is for active regions"
            remedy = " Their short periods are often stronger, and carry farther. Add a branch that `serves` them."
            yield _Doubt(branch.label, stable, None, text, remedy)

    def _regions(self, chosen: np.ndarray) -> str:
        sources = (source for source, too in zip(self.at.sources, chosen, strict=True) if too)
        return ", ".join(dict.fromkeys(source.region or source.name for source in sources))

    def _outside(self, doubt: _Doubt, mw: np.ndarray, rrup: np.ndarray) -> np.ndarray:
        return doubt.limits.outside(mw, rrup, self.site.vs30) if doubt.limits else np.ones(len(mw), bool)
