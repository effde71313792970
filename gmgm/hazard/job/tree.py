"""The logic tree: a ground-motion model for each set of regions, with each path through the sources."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gmgm.amplitudes.margins import margins_of
from gmgm.errors import InputError, suggest
from gmgm.gmm import Gmm
from gmgm.hazard.job.gmms import is_conventional, named_gmm, refusal
from gmgm.hazard.job.settings import MEAN, Branch, Job, weights_of
from gmgm.motions.tectonics import CRUSTAL
from gmgm.sources import SiteSources, SourceModel
from gmgm.sources.regions import guess_tectonics, region_key
from gmgm.sources.rupture_table.gmm import TableGmm
from gmgm.sources.rupture_table.table import read_table
from gmgm.sources.tabulated import TableSources

MOST_LEAVES = 20_000
_HELD_RUPTURES = 2_000_000  # of all sites, in memory


@dataclass(frozen=True, eq=False)
class Predictor:
    """One ground-motion model: a branch's own, or one member of its ensemble.

    Under alternative soil profiles, a branch of the job becomes one for each profile, labelled "branch / profile".
    """

    label: str
    branch: Branch
    branch_set: int  # the predictors of one set serve the same regions, and their weights sum to 1
    weight: float  # times that of its profile; 0 for a comparison
    gmm: Gmm | None  # at the first site; None for a waveform model
    member: int | None = None
    compared: bool = False
    profile: str = ""  # the name of its soil profile, if the job has several
    profile_weight: float = 1.0

    @property
    def label_on_rock(self) -> str:
        """Its label in the same job without soil."""
        return "".join(self.label.rsplit(f" / {self.profile}", 1)) if self.profile else self.label


@dataclass(frozen=True, eq=False)
class Leaf:
    """One way through the tree: a predictor of each branch set, and a path through the source branches."""

    label: str
    weight: float
    predictors: tuple[Predictor, ...]
    path: int


class Tree:
    def __init__(
        self,
        job: Job,
        folder: Path,
        own: Mapping[str, Any] | None = None,
        copy: str | None = None,
        as_release_3: bool = False,
    ) -> None:
        """The job's source model or rupture table is in `folder`, under its own name or that of a result's `copy`.

        A result of release 3 needs its rupture table `as_release_3` read it.
        """
        self.job, self._own = job, own or {}
        self.sources = _sources(job, folder, copy, as_release_3)
        self.paths = self.sources.paths
        self.truncation = job.truncation
        if isinstance(self.sources, TableSources) and job.truncation is None:
            self.truncation = self.sources.table.truncation
        self.regions = _served(job, self.sources.all_regions)  # of each branch set
        self.predictors = list(_predictors(job, self.regions))
        self._gmms: dict[tuple[Predictor, int], Gmm] = {}
        sets = [[p for p in self.predictors if p.branch_set == k] for k in range(len(self.regions))]
        profiles = list(dict.fromkeys(p.profile for p in self.predictors if p.profile)) or [""]
        by_profile = [[[p for p in of_set if p.profile in (name, "")] for of_set in sets] for name in profiles]
        count = sum(math.prod(map(len, each)) for each in by_profile) * len(self.paths)
        if count > MOST_LEAVES:
            raise InputError(
                f"branches: with {len(self.paths):,} paths through the sources the tree has {count:,} branches, and "
                f"the limit is {MOST_LEAVES:,}. Use fewer models, members or source branches."
            )
        self._at: dict[int, SiteSources] = {}
        self._active: dict[int, list[int]] = {}
        # The site has one profile, whichever region an earthquake is in.
        combinations = dict.fromkeys(chosen for each in by_profile for chosen in product(*each))
        self.leaves = [
            Leaf(self.label(chosen, k), path.weight * _joint_weight(chosen), chosen, k)
            for chosen in combinations
            for k, path in enumerate(self.paths)
        ]

    def label(self, predictors: tuple[Predictor, ...], path: int | None) -> str:
        models = " + ".join(predictor.label for predictor in predictors)
        return models if path is None or not self.paths[path].name else f"{models} | {self.paths[path].name}"

    def amplitudes(self, predictor: Predictor, site: int) -> Gmm | None:
        """The GMM that says how strong a predictor's motions are at a site; None if a model's own amplitudes do."""
        branch = predictor.branch
        name = branch.model if predictor.gmm else branch.amplitudes
        if name is None:
            return None
        if (predictor, site) not in self._gmms:
            if isinstance(self.sources, TableSources):
                self._gmms[predictor, site] = TableGmm(self.sources.table, self.sources.order)
            else:
                self._gmms[predictor, site] = named_gmm(name, branch, self.job.sites[site], self._own)
        return self._gmms[predictor, site]

    def truncation_of(self, predictor: Predictor) -> float | None:
        """The standard deviations at which a predictor's GMM is cut off. A model's own amplitudes never are."""
        if predictor.gmm is None and not predictor.branch.amplitudes:
            return None
        return predictor.branch.truncation or self.truncation

    def given(self, predictors: Sequence[Predictor], path: int | None = None) -> dict[Leaf, float]:
        """The weights of the leaves if these predictors of one set alone, and equally, served its regions; and if a
        `path` were the only one."""
        weights = {}
        for leaf in self.leaves:
            if leaf.predictors[predictors[0].branch_set] in predictors and path in (None, leaf.path):
                of_path = self.paths[leaf.path].weight if path is None else 1.0
                weights[leaf] = of_path * _joint_weight([p for p in leaf.predictors if p not in predictors])
        total = math.fsum(weights.values())
        return {leaf: weight / total for leaf, weight in weights.items() if weight}

    @cached_property
    def by_branch(self) -> dict[str, dict[Leaf, float]]:
        """The mean of each branch and comparison, over its members, the paths and the other regions' models."""
        labels = dict.fromkeys(predictor.branch.label for predictor in self.predictors)
        return {label: self.given([p for p in self.predictors if p.branch.label == label]) for label in labels}

    @property
    def likeliest_path(self) -> int:
        return int(np.argmax([path.weight for path in self.paths]))

    @cached_property
    def mixtures(self) -> dict[str, dict[Leaf, float]]:
        """Every curve that the tree has, as weights on its leaves: each leaf, each branch's mean, and the mean."""
        alone = {leaf.label: {leaf: 1.0} for leaf in self.leaves}
        return alone | self.by_branch | {MEAN: {leaf: leaf.weight for leaf in self.leaves if leaf.weight}}

    def at(self, site: int) -> SiteSources:
        if site not in self._at:
            if sum(len(at.ruptures) for at in self._at.values()) > _HELD_RUPTURES:
                self._at.popitem()  # the last, since every pass over the sites starts again from the first
            self._at[site] = self.sources.at(self.job.sites[site])
        return self._at[site]

    def serving(self, site: int, branch_set: int) -> np.ndarray:
        """True for each source at a site that a branch set serves."""
        return np.array([source.region in self.regions[branch_set] for source in self.at(site).sources], bool)

    def active_sets(self, site: int) -> list[int]:
        """The branch sets that have ruptures in range."""
        if site not in self._active:
            present = np.flatnonzero(np.bincount(self.at(site).ruptures.source))
            self._active[site] = [k for k in range(len(self.regions)) if self.serving(site, k)[present].any()]
        return self._active[site]

    def chance_of_any(self, site: int, path: int) -> float:
        """The probability of any earthquake at all."""
        processes = self.at(site).processes(path)
        return float(processes.poe(processes.expected)[0])

    def gives(self, predictor: Predictor, measure: str) -> bool:
        return predictor.gmm is None or refusal(predictor.gmm, measure, self.job.component) is None


def own_gmm_checksums(tree: Tree, own: Mapping[str, Any]) -> dict[str, str]:
    """By branch and site, a checksum of what each of the user's own GMMs predicts for some of the ruptures."""
    found = {}
    for predictor in tree.predictors:
        if predictor.branch.amplitudes not in own:
            continue
        ruptures = tree.at(0).ruptures
        rows = np.flatnonzero(tree.serving(0, predictor.branch_set)[ruptures.source])
        for number, site in enumerate(tree.job.sites):
            gmm = tree.amplitudes(predictor, number)
            assert gmm is not None
            margins = margins_of(gmm, ruptures.scenarios(site, rows[:: len(rows) // 50 + 1]))
            rounded = np.round([margins.ln_median, margins.sigma], 3)
            label = f"{predictor.label} at {site.name}" if number else predictor.label
            found[label] = hashlib.sha256(rounded.tobytes()).hexdigest()
    return found


def _joint_weight(predictors: Sequence[Predictor]) -> float:
    """Of predictors of different regions. They share one soil profile, whose weight counts once."""
    of_profile = min((p.profile_weight for p in predictors), default=1.0)
    return of_profile * math.prod(p.weight / p.profile_weight for p in predictors)


def _sources(job: Job, folder: Path, copy: str | None, as_release_3: bool) -> SourceModel | TableSources:
    if job.rupture_table:
        header = folder / (copy or job.rupture_table.replace("\\", "/"))
        return TableSources(read_table(header, as_release_3=as_release_3), job.years)
    weights = weights_of(job.source_branches, "source_branches")
    typed = [(b.name, weight, job.sources_of(b)) for b, weight in zip(job.source_branches, weights, strict=True)]
    file = job.source_model.model_copy(update={"file": copy}) if job.source_model and copy else job.source_model
    limits = job.years, job.min_mw, job.max_distance_km
    return SourceModel.load(typed or [("", 1.0, job.sources)], file, folder, *limits, any(job.branch_sets), job.sites)


def _predictors(job: Job, regions: list[tuple[str, ...]]) -> Iterator[Predictor]:
    def gmm_of(branch: Branch) -> Gmm | None:
        return named_gmm(branch.model, branch, job.sites[0], {}) if is_conventional(branch) else None

    profiles = [(name, weight) for name, weight, _ in job.soil.alternatives()] if job.soil else [("", 1.0)]
    for number, branches in enumerate(job.branch_sets.values()):
        weighted = zip(branches, weights_of(branches, "branches"), strict=True)
        for (branch, weight), (profile, profile_weight) in product(weighted, profiles):
            if profile:
                branch = branch.model_copy(update={"name": f"{branch.label} / {profile}"})
            whole = Predictor(branch.label, branch, number, weight * profile_weight, gmm_of(branch))
            whole = replace(whole, profile=profile, profile_weight=profile_weight)
            if branch.members is None:
                yield whole
                continue
            for k in range(branch.members):
                yield replace(whole, label=f"{branch.label} #{k + 1}", weight=whole.weight / branch.members, member=k)
    if job.soil and len(regions) > 1:
        return  # a comparison's rock hazard would be joined to the other regions' hazard at the surface
    taken = {branch.label.upper() for branch in job.branches}
    settings = [{guess_tectonics(region, "", 0) or CRUSTAL for region in of_set} for of_set in regions]
    for branch in job.compared:
        gmm = None if branch.label.upper() in taken else gmm_of(branch)
        if gmm:
            taken.add(branch.label.upper())
            # It stands in for the models of its own tectonic setting.
            number = next((k for k, found in enumerate(settings) if gmm.tectonics in found), 0)
            yield Predictor(branch.label, branch, number, 0.0, gmm, compared=True)


def _served(job: Job, kept: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The regions of each branch set. Branches that name none take those left over, and "", of typed sources."""
    spelt = {region_key(region): region for region in kept}
    sets = [tuple(spelt.get(region, region) for region in regions) for regions in job.branch_sets]
    named = [region for regions in sets for region in regions]
    for region in named:
        if not any(kept):
            raise InputError(
                "branches: `serves` names regions of a [source_model], and the job has none. Remove it, or give each "
                "of the [[sources]] a `region`."
            )
        if region not in kept:
            advice = suggest(region, filter(None, kept))
            raise InputError(f"branches: `serves` names '{region}', which is no region kept. {advice}")
        if named.count(region) > 1:
            raise InputError(f"branches: '{region}' is in two different `serves`. Give its branches the same list.")
    rest = tuple(region for region in kept if region not in named)
    if rest and () not in job.branch_sets:
        unserved = ", ".join(region or "the typed sources" for region in rest)
        raise InputError(f"branches: none serves {unserved}. Add a branch without `serves`.")
    if not rest and () in job.branch_sets:
        raise InputError("branches: no region is left for those without `serves`. Remove them, or keep more regions.")
    return [regions or rest for regions in sets]
