"""The motions that have been made again and measured, for what the run's catalogue does not hold."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gmgm import progress
from gmgm.design.extremes import beyond_records
from gmgm.hazard.exports.population import Population
from gmgm.models.batches import for_each
from gmgm.motions import Motions
from gmgm.motions.fourier import BAND, ROUGHNESS_HZ, ln_high_frequency_ratio, roughness
from gmgm.motions.lengths import by_length
from gmgm.motions.measures import measure
from gmgm.motions.pulses import PULSE_LIKE
from gmgm.motions.tectonics import CRUSTAL
from gmgm.motions.wavelets import strongest_pulse

_HORIZONTAL = ("PGA", "PGV_raw", "D5-75", "D5-95", "Arias", "CAV", "Pulse")
_VERTICAL = ("PGA:V", "SA(0.1):V")
_KEYS = ["branch", "event"]
_BATCH = 8  # motions that one thread measures at a time


def sa_names(periods: Iterable[float], component: str) -> list[str]:
    """The standard names of 5%-damped SA at these periods in s, each with the component."""
    return [f"SA({float(period)}):{component}" for period in periods]


class MotionSurvey:
    """Measures motions as they are asked for, each once. A motion is named by its row in `events.table`.

    Parameters
    ----------
    events
        The run's events.
    names
        Measures, each with its component. Those that every suite shows are added.
    earlier
        What `to_keep` gave for the same request.
    """

    def __init__(self, events: Population, names: Iterable[str], earlier: pd.DataFrame | None = None) -> None:
        self.events, self.tectonics = events, _tectonics(events)
        always = [f"{name}:RotD50" for name in _HORIZONTAL] + list(_VERTICAL if events.components == 3 else ())
        self._names = list(dict.fromkeys([*names, *always]))
        self._columns = [*self._names, "pulse_period_s", "roughness", "high_frequency_fall"]
        self.values = pd.DataFrame(np.empty((0, len(self._columns))), pd.Index([], np.int64), self._columns)
        if earlier is not None and set(self._columns) <= set(earlier):
            rows = pd.MultiIndex.from_frame(events.table[_KEYS]).get_indexer(pd.MultiIndex.from_frame(earlier[_KEYS]))
            self.values = earlier[self._columns].set_axis(rows)[rows >= 0]

    def measure(self, rows: np.ndarray) -> None:
        """Make sure that `values` has these rows."""
        new = np.setdiff1d(rows, self.values.index)
        if not len(new):
            return
        values = np.empty((len(new), len(self._columns)))

        def fill(batch: tuple[np.ndarray, Motions]) -> None:
            values[batch[0]] = self._measured(batch[1])

        with progress.track("Measuring motions", len(new)) as advance, threadpool_limits(1, "blas"):
            for places, motions in self.events.replay(self.events.table.iloc[new]):
                for_each(fill, list(_batches(places, motions)))
                advance(len(places))
        self.values = pd.concat([self.values, pd.DataFrame(values, new, self._columns)]).sort_index()

    def described(self, rows: np.ndarray) -> pd.DataFrame:
        """The measured `rows`, with their earthquakes, whether they are pulses, and how they lie beyond records."""
        scenario = self.events.table.iloc[rows][["cycle", "source", "mw", "rrup_km"]].set_axis(rows)
        table = pd.concat([scenario.assign(tectonics=self.tectonics[rows]), self.values.loc[rows]], axis=1).copy()
        return table.assign(pulse=table["Pulse:RotD50"] > PULSE_LIKE, beyond_records=beyond_records(table))

    def to_keep(self) -> pd.DataFrame:
        """`values`, with each motion's name in the run."""
        names = self.events.table.iloc[self.values.index][_KEYS].set_axis(self.values.index)
        return pd.concat([names, self.values], axis=1).reset_index(drop=True)

    def _measured(self, motions: Motions) -> np.ndarray:
        table = measure(motions, self._names)
        is_pulse = table["Pulse:RotD50"].to_numpy() > PULSE_LIKE
        pulse_period, shapes = np.full(len(motions), np.nan), np.full((len(motions), 2), np.nan)
        if is_pulse.any():
            pulse_period[is_pulse] = strongest_pulse(motions.acceleration[is_pulse, :2], motions.dt)[0]
        if max(ROUGHNESS_HZ) * BAND < 0.5 / motions.dt:
            shapes = np.column_stack([roughness(motions), -ln_high_frequency_ratio(motions)])
        return np.column_stack([table.to_numpy(), pulse_period, shapes])


def _batches(places: np.ndarray, motions: Motions) -> Iterator[tuple[np.ndarray, Motions]]:
    """A few motions of one length at a time, with their places."""
    for within, alike in by_length(motions):
        for rows in np.array_split(np.arange(len(alike)), -(-len(alike) // _BATCH)):
            yield places[within][rows], alike.take(rows)


def _tectonics(events: Population) -> np.ndarray:
    """The kind of earthquake of each event: that of its amplitudes, or else that of its source."""
    table, sources = events.table, events.stored.tree.at(events.events.site).sources
    of_source = table["source"].map({source.name: source.tectonics or CRUSTAL for source in sources}).astype(object)
    if "tectonics" in table:
        return np.asarray(table["tectonics"].astype(object).fillna(of_source), object)
    return np.asarray(of_source, object)
