"""The weighted waveforms that an export draws from: a branch's, or the whole tree's, and perhaps only the strongest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.errors import InputError, option, suggest
from gmgm.hazard.curves.curve import exceeds
from gmgm.hazard.exports.notices import export_warnings
from gmgm.hazard.exports.waveform_files import Described, pulse_columns, write_waveforms
from gmgm.hazard.job.quantities import standard_name, time_span
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.components import stated_component
from gmgm.hazard.results.events import WeightedEvents, weighted_events
from gmgm.hazard.results.replay import check_depth_of, events_of
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.tables import level_row
from gmgm.motions import Motions
from gmgm.motions.components import require_component
from gmgm.motions.lengths import one_by_one
from gmgm.stages.orientation import FaultOrientation
from gmgm.stages.soil import turned_alike
from gmgm.warnings import as_fields

RANDOM, FAULT = "random", "fault"  # the orientations of the horizontals


@dataclass(frozen=True)
class Population:
    """`table` has catalogue rows, and a `branch` column. A weight is a mean number of events in the job's years.

    Under the `orientation` "fault", H1 is normal to the fault, whether the run turned the motions or the export does.
    `waveforms` gives the motions at `depth_m` in the job's soil column. All else is of the surface.
    """

    events: WeightedEvents
    table: pd.DataFrame
    description: str
    orientation: str = RANDOM
    depth_m: float = 0.0

    @property
    def stored(self) -> Stored:
        return self.events.stored

    @property
    def about(self) -> dict[str, Any]:
        """What an export of these events says of itself."""
        job, run = self.stored.job, self.stored.run
        return {
            "stands_for": self.description,
            "site": job.sites[self.events.site].name,
            "years": job.years,
            "mean_number_of_events": float(self.table["weight"].sum()),
            "units": {name: job.unit(name) for name in job.levels},
            "component": stated_component(self.stored, self.events.predictors),
            "orientation": self.orientation,
            **({"depth_m": self.depth_m} if self.depth_m else {}),
            "job_checksum": run["job_checksum"],
            "models": run["models"],
            **as_fields(export_warnings(self.stored)),
        }

    @property
    def components(self) -> int:
        """The fewest that the motions of any branch have."""
        models = self.stored.run["models"]
        return min(models[predictor.branch.model].get("components", 1) for predictor in self.events.predictors)

    def numbered(self, events: Sequence[int | str]) -> pd.DataFrame:
        """The rows of these event numbers, as the user typed them."""
        if self.table["branch"].nunique() > 1:
            raise InputError(f"Events are numbered within one branch. Give {option('branch')}.")
        numbers = [str(event).strip() for event in events]
        if not numbers:
            raise InputError(f"No event is given in {option('events')}. Take their numbers from the catalogue.")
        by_number = self.table.set_index(self.table["event"].astype(str))
        for number in numbers:
            if number not in by_number.index:
                raise InputError(f"{option('events')}: '{number}' is not among {self.description}. See the catalogue.")
        return by_number.loc[numbers]

    def resampled(self, count: int, seed: int) -> pd.DataFrame:
        """Rows of equal weight, by systematic resampling. A heavy row may come more than once."""
        weights = self.table["weight"].to_numpy()
        rows = self.table.iloc[equally_likely(weights, count, seed)]
        return rows.assign(weight=weights.sum() / count).reset_index(drop=True)

    def at_depth(self, depth_m: float) -> "Population":
        """The same events, whose `waveforms` are those at this depth in m in the job's soil column."""
        check_depth_of(self.stored, depth_m)
        return replace(self, depth_m=float(depth_m))

    def replay(self, rows: pd.DataFrame, depth_m: float = 0.0) -> Iterator[tuple[np.ndarray, Motions]]:
        """The waveforms of `rows`, a batch at a time, each batch with its places in `rows`."""
        stored = self.stored
        if self.orientation == orientation_of(stored):
            yield from self.events.replay(rows, depth_m)
            return
        for branch, places in rows.groupby("branch", sort=False).indices.items():
            key, _ = stored.find(str(branch), stored.job.sites[self.events.site].name)
            events = events_of(stored, key, rows["event"].to_numpy()[places])
            deep = self.events.replay(rows.iloc[places], depth_m)
            for within, surface in self.events.replay(rows.iloc[places]):
                turned = FaultOrientation()(surface, events.take(within))
                yield places[within], turned_alike(next(deep)[1], surface, turned) if depth_m else turned

    def write_waveforms(self, rows: pd.DataFrame, form: str, folder: Path) -> pd.DataFrame:
        """Write the waveforms of `rows` in a format of `FORMATS`, and give the manifest that is written with them."""
        numbered = self.waveforms(rows.assign(motion=range(len(rows))))
        described = (({**about, **pulse_columns(motion)}, motion) for about, motion in numbered)
        return write_waveforms(described, form, folder)

    def waveforms(self, rows: pd.DataFrame) -> Iterator[Described]:
        """Each of `rows` with its waveform, in the order in which they are cheapest to make."""
        rows = rows.assign(vs30_mps=self.stored.job.sites[self.events.site].vs30)
        rows = rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))
        if self.stored.job.soil:
            rows = rows.assign(depth_m=self.depth_m)
        for places, motions in self.replay(rows, self.depth_m):
            for place, motion in zip(places, one_by_one(motions), strict=True):
                yield rows.iloc[place].to_dict(), motion


def equally_likely(weights: np.ndarray, count: int, seed: int) -> np.ndarray:
    """`count` places in random order, each as often as its weight calls for (systematic resampling)."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(weights))
    marks = (np.arange(count) + rng.random()) / count * weights.sum()
    return rng.permutation(order[np.searchsorted(np.cumsum(weights[order]), marks).clip(max=len(order) - 1)])


def orientation_of(stored: Stored, asked: str | None = None) -> str:
    """The orientation of an export from the run `stored`: as `asked`, or else the run's own."""
    own = stored.job.orientation
    orientation = own if asked is None else str(asked).strip().lower()
    if orientation not in (RANDOM, FAULT):
        raise InputError(f"'{asked}' is not an orientation. {suggest(orientation, (RANDOM, FAULT))}")
    if own == FAULT and orientation != FAULT:
        raise InputError(f"This run's motions are turned to the fault already. Leave out {option('orientation')}.")
    return orientation


def population(
    stored: Stored,
    branch: str | None = None,
    site: str | None = None,
    measure: str | None = None,
    poe: float | None = None,
    level: float | None = None,
    orientation: str | None = None,
) -> Population:
    """The events of a run that an export draws from.

    Parameters
    ----------
    stored
        The run.
    branch, site
        Their names. Without a branch, the weights are those in the tree's mean.
    measure
        The measure of `poe` or `level`; by default the job's first.
    poe, level
        Keep only the waveforms above the level of this probability, or above this level in the measure's unit.
    orientation
        "fault" turns the motions so that H1 is normal to the fault. By default they are as the run made them.
    """
    job, events = stored.job, weighted_events(stored, branch, site)
    if poe is not None and level is not None:
        raise InputError(f"{option('poe')} and {option('level')} are both given. Keep one.")
    if measure is not None and poe is None and level is None:
        raise InputError(f"{option('measure')} needs a hazard level. Add {option('poe')} or {option('level')}.")
    name = standard_name(measure, job.building) if measure else next(iter(job.levels))
    if name not in job.levels:
        raise InputError(f"This run did not measure {name}. Add it with `gmgm extend`. {suggest(name, job.levels)}")
    if poe is not None:
        row = level_row(stored.curves(events.site, name)[branch or MEAN], poe)
        if row["note"]:
            raise InputError(f"This run gives no {name} at a probability of {poe:g} ({row['note']}). Choose another.")
        level = row["level"]
    table = events.table if level is None else events.table[exceeds(events.table[name].to_numpy(), level)]
    description = "all events" if level is None else f"events with {name} above {level:.4g} {job.unit(name)}"
    if table.empty:
        raise InputError(
            f"The catalogue has no {description.removeprefix('all ')}. Choose a lower level, or sample more."
        )
    if poe is not None:
        description += f", which has a probability of {poe:g} in {time_span(job.years)}"
    found = Population(events, table.reset_index(drop=True), description, orientation_of(stored, orientation))
    if found.orientation == orientation_of(stored):
        return found
    return _turned(found, None if level is None else name)


def _turned(events: Population, chosen_by: str | None) -> Population:
    """Without the catalogue's measures along H1 or H2, which are not those of the turned motions."""
    require_component("H2", events.components, "A model of this run")
    along = [name for name in events.stored.job.levels if name.endswith((":H1", ":H2")) or "PulseAngle" in name]
    if events.stored.component in ("H1", "H2") or chosen_by in along:
        raise InputError(
            f"The run measured {chosen_by or 'its motions'} along a horizontal that turning them would change. Run the "
            'job with orientation = "fault".'
        )
    if along:
        progress.note(f"The run measured {', '.join(along)} before the motions were turned. They are left out.")
    return replace(events, table=events.table.drop(columns=along))
