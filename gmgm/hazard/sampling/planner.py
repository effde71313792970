"""Run the pilots of importance sampling, and fit each branch's proposal and controls to them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.hazard.curves.prediction import Prediction
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling import predicting
from gmgm.hazard.sampling.aims import aimed_levels, aimed_measures
from gmgm.hazard.sampling.branch import SampledBranch
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.chunks import fill, read_chunks
from gmgm.hazard.sampling.draws import Draws, key_of
from gmgm.hazard.sampling.importance import ImportanceSampler, epsilon_columns, epsilons_in
from gmgm.hazard.sampling.proposal import Part, mixture
from gmgm.hazard.sampling.streams import PILOT
from gmgm.hazard.sampling.waveforms import Measurer, with_seeds
from gmgm.hazard.sampling.workers import Map

_PROBES = 512  # events that show along which epsilons the amplitudes rise; they need no waveforms
_MOST_DEPARTURE_PILOT = 512  # waveforms
# In ln: how far two models may differ in strength, and in all else that they predict, and still share their events.
_ALIKE_IN_STRENGTH, _ALIKE_OTHERWISE = 0.75, 0.2

Predictions = dict[str, Prediction]  # by measure


class Planner:
    """Plans the draws of one site. `pilot` is the number of waveforms in a pilot."""

    def __init__(self, tree: Tree, site: int, pilot: int, folder: Path, workers: Map) -> None:
        self.tree, self.site, self.pilot, self.folder, self.workers = tree, site, pilot, folder, workers
        self._plain_cells = cache(lambda branch_set: Cells.of(tree, site, branch_set))
        self._piloted = Counter[str]()  # the waveforms of each branch's pilots

    def by_pilot(self, branches: Sequence[SampledBranch]) -> list[Draws]:
        """For models that draw no amplitudes. Those that the pilot finds alike get the same events."""
        cells, terms = self._cells(branches[0])
        measures = aimed_measures(self.tree.job)
        pilots = self._measured("pilot", branches, self._spread_events(branches[0], cells, self.pilot))
        # The members of an ensemble divide one pilot between them, and so have one prediction.
        by_branch: dict[str, list[pd.DataFrame]] = {}
        for branch, pilot in zip(branches, pilots, strict=True):
            by_branch.setdefault(branch.predictor.branch.label, []).append(pilot)
        fits = {label: _regressed(own, measures, cells, terms) for label, own in by_branch.items()}
        alone = [fits[branch.predictor.branch.label] for branch in branches]
        draws: dict[int, Draws] = {}
        for group in _alike(alone, pilots[0]["cell"].to_numpy()):
            sampler = self._sampler(branches[0], cells, _mean([alone[k] for k in group]), {})
            draws |= {k: self._draws(branches[k], sampler, {}) for k in group}
        return [draws[k] for k in range(len(branches))]

    def by_amplitudes(self, members: Sequence[SampledBranch]) -> list[Draws]:
        """For a chain that draws its amplitudes, or for the members of its ensemble, which share their pilots."""
        first = members[0]
        cells, terms = self._cells(first)
        measures = aimed_measures(self.tree.job, whole_spectrum=bool(first.gmm))

        # 1. Measures that the amplitudes do not give are regressed on a pilot.
        regressed: Predictions = {}
        uncontrolled = [measure for measure in measures if measure not in first.controlled]
        if uncontrolled:
            pilots = self._measured("pilot", members, self._spread_events(first, cells, self.pilot))
            regressed = _regressed(pilots, uncontrolled, cells, terms)

        # 2. The others are predicted by what is asked of them, which is also their control.
        controls = [member.predictions(cells) for member in members]
        aiming = self._linearised(first, cells, controls)

        # 3. A GMM's amplitudes are matched. Any others, and those that a stage changes, are corrected by a pilot.
        matched = first.gmm is not None and not first.measurer.changes_amplitudes
        if not matched and len(uncontrolled) < len(measures):
            rough = self._sampler(first, cells, regressed | _mean(aiming), controls[0])
            controls = self._with_departures(members, cells, aiming, rough)
            truncation = first.measurer.truncation
            aiming = [{name: replace(one, truncation=truncation) for name, one in own.items()} for own in controls]

        # Each member's proposal is its own best for the levels of the whole ensemble.
        whole = regressed | _mean(aiming)
        return [
            self._draws(member, self._sampler(first, cells, whole, control, regressed | own), control)
            for member, control, own in zip(members, controls, aiming, strict=True)
        ]

    def _cells(self, branch: SampledBranch) -> tuple[Cells, np.ndarray]:
        """A branch's cells, and (cells, terms) whatever of a cell a measure may depend on beside Mw and Rrup."""
        branch_set, splitting = branch.predictor.branch_set, branch.splitting()
        if splitting:
            cells = Cells.of(self.tree, self.site, branch_set, splitting, by_gmm=bool(branch.gmm))
        else:
            cells = self._plain_cells(branch_set)
        terms = cells.means(splitting)
        terms = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-9)
        return cells, terms if branch.gmm else np.hstack([terms, terms**2])

    def _spread_events(self, branch: SampledBranch, cells: Cells, count: int) -> pd.DataFrame:
        """Events spread over every source, with more of the large and the near ones than nature gives."""
        rng = np.random.default_rng([self.tree.job.seed, PILOT])
        flattened, of_sources = cells.rate**0.3, cells.by_source.power(0.3)
        chance = flattened / flattened.sum() + (1 / of_sources.sum(axis=1)) @ of_sources / of_sources.shape[0]
        cell = rng.choice(len(chance), count, p=chance / chance.sum())
        events = cells.events(cell, rng).assign(cell=cell)
        epsilons = branch.abilities.epsilons
        epsilon = rng.standard_normal((count, epsilons)).astype(np.float32)
        return events.join(pd.DataFrame(epsilon, columns=epsilon_columns(epsilons)))

    def _linearised(self, branch: SampledBranch, cells: Cells, members: Sequence[Predictions]) -> list[Predictions]:
        if not branch.controlled:
            return list(members)
        probes = branch.described(self._spread_events(branch, cells, _PROBES))
        scores, epsilon = branch.scores(probes), epsilons_in(probes)
        return [
            {measure: predicting.linearised(asked, scores[measure], epsilon) for measure, asked in own.items()}
            for own in members
        ]

    def _with_departures(
        self, members: Sequence[SampledBranch], cells: Cells, asked: Sequence[Predictions], sampler: ImportanceSampler
    ) -> list[Predictions]:
        count = min(self.pilot, _MOST_DEPARTURE_PILOT)
        events = replace(sampler, chunk_cycles=count).events(0, count)
        untruncated = [{name: replace(one, truncation=None) for name, one in own.items()} for own in asked]
        pilot = pd.concat(self._measured("departures", members, events, untruncated))
        fitted = {
            measure: predicting.with_departure([own[measure] for own in asked], pilot, measure, cells.centres)
            for measure in asked[0]
        }
        return [{measure: each[k] for measure, each in fitted.items()} for k in range(len(members))]

    def _sampler(
        self,
        branch: SampledBranch,
        cells: Cells,
        whole: Predictions,
        controls: Predictions,
        own: Predictions | None = None,
    ) -> ImportanceSampler:
        """Aimed at the levels that `whole` predicts, by a member's `own` predictions if it has any."""
        job, parts = self.tree.job, {}
        for measure, share in aimed_measures(job, whole_spectrum=bool(branch.gmm)).items():
            control = controls.get(measure)
            aims = aimed_levels(job, measure, whole[measure], cells.rate, cells.by_path, control is not None)
            parts[measure] = Part(share, (own or whole)[measure], aims, fitted=bool(control and control.noise))
        proposal = mixture(cells, parts, branch.abilities.epsilons)
        return ImportanceSampler(cells, job.seed, branch.predictor.branch_set, *proposal)

    def _draws(self, branch: SampledBranch, sampler: ImportanceSampler, controls: Predictions) -> Draws:
        key = key_of(branch)
        stored = {measure: control.as_stored() for measure, control in controls.items()}
        return Draws(key, branch, None, sampler, self._piloted[key], stored)

    def _measured(
        self,
        name: str,
        branches: Sequence[SampledBranch],
        events: pd.DataFrame,
        controls: Sequence[Predictions] | None = None,
    ) -> list[pd.DataFrame]:
        """For each branch, the events of a pilot with their measures. The members of an ensemble divide them."""
        seed, files = self.tree.job.seed, []
        tasks: dict[Path, tuple[Measurer, pd.DataFrame]] = {}
        for number, branch in enumerate(branches):
            member, key = branch.predictor.member or 0, key_of(branch)
            own = branch.described(events.iloc[member :: branch.predictor.branch.members or 1])
            if controls:
                own = branch.with_controls(own, controls[number])
            self._piloted[key] += len(own)
            blocks = with_seeds(own, [seed, PILOT, 1, self.site, member]).groupby("seed")
            files.append([self.folder / f"{key}-{name}{k + 1}.parquet" for k in range(len(blocks))])
            tasks |= {file: (branch.measurer, block) for file, (_, block) in zip(files[-1], blocks, strict=True)}
        fill("Pilot", list(tasks), tasks.__getitem__, self.workers)
        return [read_chunks(own) for own in files]


def _regressed(pilots: Sequence[pd.DataFrame], measures: Iterable[str], cells: Cells, terms: np.ndarray) -> Predictions:
    return {measure: predicting.regressed(pilots, measure, cells.centres, terms) for measure in measures}


def _mean(members: Sequence[Predictions]) -> Predictions:
    return {measure: predicting.mean_of([own[measure] for own in members]) for measure in members[0]}


def _alike(models: Sequence[Predictions], cell: np.ndarray) -> list[list[int]]:
    """Groups of models for which one proposal serves, judged by their predictions in these cells."""

    def close(one: Prediction, other: Prediction) -> bool:
        assert one.direction is not None and other.direction is not None
        gap = (one.ln_median - other.ln_median)[cell]
        by_epsilon = np.linalg.norm(one.sigma.mean() * one.direction - other.sigma.mean() * other.direction)
        rest = max(gap.std(), float(by_epsilon), abs(one.noise - other.noise))
        return bool(abs(gap.mean()) < _ALIKE_IN_STRENGTH and rest < _ALIKE_OTHERWISE)

    groups: list[list[int]] = []
    for number, model in enumerate(models):
        for group in groups:
            if all(close(model[measure], models[k][measure]) for k in group for measure in model):
                group.append(number)
                break
        else:
            groups.append([number])
    return groups
