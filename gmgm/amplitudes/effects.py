"""The posterior of a linear model with terms of earthquakes and of stations, at a cost in proportion to the records.

No record has two earthquakes, so their block of the normal equations is diagonal, and so is the stations'. One of the
two blocks is eliminated, and only the rest (its Schur complement) is ever held as a dense matrix.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from gmgm.errors import InputError

MAX_DENSE = 5000  # earthquakes, or else stations with several records
MAX_RECORDS_OF_ONE_EARTHQUAKE = 5000


class Effects:
    """residual = shared @ terms + the earthquake's term + the station's term + noise, all with normal priors.

    The unknowns are in that order: the shared terms, the earthquakes', and the stations'.

    Parameters
    ----------
    shared
        (records, terms): the values by which the terms that all records share are multiplied.
    events, stations
        Each record's earthquake and station, numbered from 0. A station of -1 has no term.
    prior
        The variance of each unknown.
    noise
        The variance of each record's noise.
    """

    def __init__(
        self, shared: np.ndarray, events: np.ndarray, stations: np.ndarray, prior: np.ndarray, noise: np.ndarray
    ) -> None:
        self.shared, self.events, self.noise = shared, events, noise
        count = shared.shape[1]
        of_events, of_stations = _indicators(events), _indicators(stations)
        self.design = sparse.hstack([sparse.csr_array(shared), of_events, of_stations], format="csr")
        self._weighted = sparse.csr_array(self.design.T.multiply(1 / noise))

        event_unknowns = count + np.arange(of_events.shape[1])
        station_unknowns = count + len(event_unknowns) + np.arange(of_stations.shape[1])
        if _eliminates_events(events, len(station_unknowns)):
            self._gone, kept, self._gone_of, self._kept_of = event_unknowns, station_unknowns, events, stations
        else:
            self._gone, kept, self._gone_of, self._kept_of = station_unknowns, event_unknowns, stations, events
        self._kept = np.r_[np.arange(count), kept]

        normal = sparse.csr_array(self._weighted @ self.design)
        self._gone_variance = 1 / (normal.diagonal()[self._gone] + 1 / prior[self._gone])  # given the others
        coupling = normal[self._gone][:, self._kept]
        self._pull = sparse.csr_array(coupling.multiply(self._gone_variance[:, None]))  # of the others on those
        precision = (normal[self._kept][:, self._kept] - coupling.T @ self._pull).toarray()
        precision[np.diag_indices_from(precision)] += 1 / prior[self._kept]
        self._covariance = linalg.inv(precision, overwrite_a=True)
        self.shared_covariance = self._covariance[:count, :count]

    def solve(self, residuals: np.ndarray) -> np.ndarray:
        """The posterior means (unknowns, columns) for each column of `residuals`, which is (records, columns)."""
        sums = self._weighted @ residuals
        means = np.empty_like(sums)
        means[self._kept] = self._covariance @ (sums[self._kept] - self._pull.T @ sums[self._gone])
        means[self._gone] = self._gone_variance[:, None] * sums[self._gone] - self._pull @ means[self._kept]
        return np.asarray(means)

    def without_each_earthquake(self, residuals: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each earthquake: its rows, and the shared terms' posterior means and covariance without those rows."""
        count = self.shared.shape[1]
        means = self.solve(residuals)
        misfits = residuals - self.design @ means
        order = np.argsort(self.events, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.events[order])) + 1) if len(order) else ():
            with_shared, among_rows = self._fitted_covariances(rows)
            weights = np.linalg.solve(np.diag(self.noise[rows]) - among_rows, with_shared).T
            yield rows, means[:count] - weights @ misfits[rows], self.shared_covariance + weights @ with_shared

    def _fitted_covariances(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior covariances of some rows' fitted values: with the shared terms, and with each other."""
        count, pull = self.shared.shape[1], self._pull
        gone, kept = self._gone_of[rows], self._kept_of[rows]
        spans = {group: slice(*pull.indptr[group : group + 2]) for group in set(gone.tolist()) - {-1}}
        touched = [np.arange(count), count + kept[kept >= 0], *(pull.indices[span] for span in spans.values())]
        columns = np.unique(np.concatenate(touched))

        # Each fitted value in terms of the dense unknowns alone, with its eliminated term at its conditional mean.
        design = np.zeros((len(rows), len(columns)))
        design[:, :count] = self.shared[rows]
        design[kept >= 0, np.searchsorted(columns, count + kept[kept >= 0])] = 1
        own = np.zeros(len(rows))
        for group, span in spans.items():
            members = np.flatnonzero(gone == group)
            design[members[:, None], np.searchsorted(columns, pull.indices[span])] -= pull.data[span]
            own[members] = self._gone_variance[group]
        gains = design @ self._covariance[columns[:, None], columns]
        return gains[:, :count], gains @ design.T + own * (gone[:, None] == gone)


def _indicators(groups: np.ndarray) -> sparse.csr_array:
    """(records, groups), with no entry for a group below zero."""
    rows = np.flatnonzero(groups >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, groups[rows])), shape=(len(groups), groups.max(initial=-1) + 1))


def _eliminates_events(events: np.ndarray, stations: int) -> bool:
    """Whether that is cheaper than to eliminate the stations. Records for which both cost too much are refused."""
    sizes = np.bincount(events)
    if min(len(sizes), stations) > MAX_DENSE:
        raise InputError(
            f"The records are of {len(sizes):,} earthquakes at {stations:,} stations, and the limit is {MAX_DENSE:,} "
            "for the fewer of the two. Adapt to a smaller region."
        )
    if sizes.max(initial=0) > MAX_RECORDS_OF_ONE_EARTHQUAKE:
        raise InputError(
            f"One earthquake has {sizes.max():,} records, and the limit is {MAX_RECORDS_OF_ONE_EARTHQUAKE:,}. "
            "Check that the column event names each earthquake, or keep a sample of its records."
        )
    return stations <= MAX_DENSE and (len(sizes) > MAX_DENSE or stations**3 <= len(events) * len(sizes) ** 2)
