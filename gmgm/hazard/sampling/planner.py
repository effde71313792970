"""Run the pilots of importance sampling, and fit each model's proposal and controls to them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling.asked import Asked
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.chunks import fill, read_chunks
from gmgm.hazard.sampling.departures import MOST_PILOT, Departures
from gmgm.hazard.sampling.draws import Draws, key_of
from gmgm.hazard.sampling.importance import ImportanceSampler, epsilon_columns
from gmgm.hazard.sampling.proposal import Known, anchors, fit_sampler, pilot_events
from gmgm.hazard.sampling.streams import PILOT
from gmgm.hazard.sampling.waveforms import with_seeds
from gmgm.hazard.sampling.workers import Map

_PROBES = 512  # events that show along which epsilons the controls rise; they need no waveforms


class Planner:
    def __init__(self, tree: Tree, site: int, pilot: int, folder: Path, workers: Map) -> None:
        self.tree, self.site, self.pilot, self.folder, self.workers = tree, site, pilot, folder, workers
        self.plain_cells = cache(lambda branch_set: Cells.of(tree, site, branch_set))

    def sharing_a_pilot(self, models: Sequence[Asked]) -> list[Draws]:
        job, first = self.tree.job, models[0]
        branch_set, epsilons = first.predictor.branch_set, getattr(first.measurer.model, "epsilons", 0)
        if splitting := first.splitting():
            cells = Cells.of(self.tree, self.site, branch_set, splitting, bool(first.predictor.branch.amplitudes))
        else:
            cells = self.plain_cells(branch_set)
        terms = cells.means(splitting)
        terms = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-9)
        follows_gmm = bool(first.predictor.branch.amplitudes)
        known = Known(terms if follows_gmm else np.hstack([terms, terms**2]), follows_gmm=follows_gmm)
        margins = [each.cell_margins(cells) if each.controlled else None for each in models]
        aimed, pilot, made = anchors(job, follows_gmm).keys(), pd.DataFrame(), Counter[str]()
        if aimed - first.controlled.keys():
            pilot = self._pilot("pilot", models, pilot_events(cells, epsilons, self.pilot, job.seed), None, made)

        def fitting() -> Callable[..., ImportanceSampler]:
            with_controls = _with_controls(known, models[0], cells, margins) if first.controlled else known
            return partial(fit_sampler, job, cells, pilot, epsilons, branch_set, with_controls)

        if aimed & first.controlled.keys() and not follows_gmm:
            count = min(self.pilot, MOST_PILOT)
            events = replace(fitting()(), chunk_cycles=count).events(0, count)
            measured = self._pilot("departures", models, events, margins, made)
            found = Departures.fit(measured, cells.centres, _mean(margins), first.directions)
            models = [replace(each, departures=found) for each in models]
            margins = [found.added_to(own) for own in margins]
        fitted = fitting()
        samplers = [fitted(own) for own in margins] if first.controlled else [fitted()] * len(models)
        return [
            Draws(key_of(each), each, None, sampler, made[key_of(each)], own)
            for each, sampler, own in zip(models, samplers, margins, strict=True)
        ]

    def _pilot(
        self,
        name: str,
        models: Sequence[Asked],
        events: pd.DataFrame,
        margins: Sequence[pd.DataFrame] | None,
        made: Counter[str],
    ) -> pd.DataFrame:
        """The events measured, and with `margins` their controls too. `made` counts each model's waveforms."""
        seed, tasks = self.tree.job.seed, {}
        for number, each in enumerate(models):  # the members of an ensemble share one pilot between them
            member = each.predictor.member or 0
            own = each.described(events.iloc[member :: each.predictor.branch.members or 1])
            own = each.with_controls(own, margins[number]) if margins else own
            made[key_of(each)] += len(own)
            for k, (_, block) in enumerate(with_seeds(own, [seed, PILOT, 1, self.site, member]).groupby("seed")):
                tasks[self.folder / f"{key_of(each)}-{name}{k + 1}.parquet"] = each.measurer, block
        fill("Pilot", list(tasks), tasks.__getitem__, self.workers)
        return read_chunks(list(tasks))


def _with_controls(known: Known, asked: Asked, cells: Cells, margins: Sequence[pd.DataFrame | None]) -> Known:
    epsilons = getattr(asked.measurer.model, "epsilons", 0)
    probes = asked.described(pilot_events(cells, epsilons, _PROBES, asked.tree.job.seed))
    return replace(
        known,
        margins=_mean(margins),
        scores=pd.DataFrame(asked.scores(probes), columns=list(asked.controlled)),
        epsilon=probes[epsilon_columns(epsilons)].to_numpy(np.float64),
        truncation=asked.measurer.truncation,
    )


def _mean(margins: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
    return pd.concat(margins).groupby(level=0).mean()
