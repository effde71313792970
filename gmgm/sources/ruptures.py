"""Tables of ruptures at a site. Like ruptures are merged as they are made, so a table's size has a bound."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from gmgm.gmm import Scenarios
from gmgm.sources.shapes.shape import Batch, Measured
from gmgm.sources.site import Site

RRUP_STEP = 0.03  # ruptures are alike within this, in ln(Rrup + _OFFSET_KM); and within the steps below
_RJB_STEP = 0.06
_RX_STEP = 0.4
_ZTOR_STEP_KM = 2.5
_DIP_STEP = 10.0
_OFFSET_KM = 5.0
_HANGING_WALL_KM = 40.0  # in Rjb: beyond it only the sign of Rx matters
_PENDING = 400_000  # rows held before they are merged again


@dataclass(frozen=True, eq=False)
class Ruptures:
    """Columns in km and degrees. A row stands for events that are spread evenly between its lows and highs."""

    source: np.ndarray
    process: np.ndarray
    mw: np.ndarray
    mw_low: np.ndarray
    mw_high: np.ndarray
    rrup_low: np.ndarray
    rrup_high: np.ndarray
    rrup: np.ndarray
    rjb: np.ndarray
    rx: np.ndarray
    ztor: np.ndarray
    dip: np.ndarray
    rake: np.ndarray  # NaN where a conventional model is to be reduced to Mw and Rrup, as in Appendix B
    width: np.ndarray
    zhyp: np.ndarray

    @classmethod
    def of(cls, mw: np.ndarray, mw_low: np.ndarray, mw_high: np.ndarray, measured: Measured) -> "Ruptures":
        """Of one source and one process, with exact distances."""
        first = np.zeros(len(mw), np.int32)
        columns = [np.broadcast_to(np.asarray(column, float), len(mw)) for column in measured]
        return cls(first, first, mw, mw_low, mw_high, columns[0], columns[0], *columns)

    @classmethod
    def joined(cls, tables: Sequence["Ruptures"]) -> "Ruptures":
        none = np.zeros(0, np.int32)
        return cls(*(np.concatenate([none, *(getattr(table, f.name) for table in tables)]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.mw)

    def take(self, rows: np.ndarray | slice) -> "Ruptures":
        return Ruptures(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def hanging_wall(self) -> np.ndarray:
        """Whether the site is on the side to which a rupture dips, and near enough for that to matter."""
        return np.asarray((self.rx >= 0) & (self.dip < 85) & (self.rjb < 30))

    def scenarios(self, site: Site | float, rows: np.ndarray | None = None) -> Scenarios:
        """All the rows, or some, as a GMM takes them: at a site with its basin depths, or at a bare Vs30 in m/s."""
        if rows is not None:
            return self.take(rows).scenarios(site)._replace(row=rows)
        given = (site.vs30, site.z1_m, site.z2p5_km) if isinstance(site, Site) else (site, None, None)
        vs30, z1_m, z2p5_km = (np.array([np.nan if value is None else value], float) for value in given)
        geometry = self.rjb, self.rx, self.ztor, self.dip, self.rake, self.width, self.zhyp
        return Scenarios(self.mw, self.rrup, vs30, *geometry, z1_m=z1_m, z2p5_km=z2p5_km, row=np.arange(len(self)))

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Mw and Rrup of an event of each of these rows."""
        u, v = rng.random((len(rows), 2)).T
        mw = self.mw_low[rows] + u * (self.mw_high[rows] - self.mw_low[rows])
        return mw, self.rrup_low[rows] + v * (self.rrup_high[rows] - self.rrup_low[rows])


class Merger:
    """Sums the weights of like ruptures within reach, and keeps their mean geometry.

    The mean is weighted, so the error in a hazard curve is of second order in the steps.
    """

    def __init__(self, reach_km: float, rrup_step: float = RRUP_STEP, weights: int = 1) -> None:
        self.reach_km, self.rrup_step, self.weights = reach_km, rrup_step, weights
        self.parts = [(np.zeros(0, np.int64), np.zeros((weights + len(Measured._fields), 0)))]  # keys, and sums
        self.pending = 0

    def add(self, batch: Batch, label: np.ndarray | None = None, rates: np.ndarray | None = None) -> None:
        """Ruptures stay apart by magnitude, or else by its `label`. `rates` (weights, magnitudes) scale the shares."""
        magnitude, share, rrup = np.broadcast_arrays(batch.magnitude, batch.share, batch.measured.rrup)
        near = (rrup <= self.reach_km) & (share > 0)
        if not near.any():
            return
        magnitude, share = magnitude[near], share[near]
        measured = Measured(*(np.broadcast_to(x, near.shape)[near] if np.ndim(x) else x for x in batch.measured))
        row, keys = pd.factorize(self._key(magnitude if label is None else label[magnitude], measured))
        weights = [share] if rates is None else [share * of_variant[magnitude] for of_variant in rates]
        sums: list[np.ndarray] = [np.bincount(row, each) for each in weights]
        weight, total = sum(weights[1:], weights[0]), sum(sums[1:], sums[0])
        sums += [np.bincount(row, weight * x) if np.ndim(x) else total * x for x in measured]
        self.parts.append((keys, np.array(sums)))
        self.pending += len(keys)
        if self.pending > _PENDING:
            self._compact()

    def result(self) -> tuple[np.ndarray, np.ndarray, Measured]:
        """Each row's magnitude or label, its weights as (weights, rows), and its geometry."""
        self._compact()
        keys, sums = self.parts[0]
        weights = sums[: self.weights]
        kept = weights.sum(axis=0) > 0
        # Rounding returns a rake of exactly 30 degrees, say, as just that.
        means = np.round(sums[self.weights :, kept] / weights[:, kept].sum(axis=0), 9)
        return keys[kept] >> 44, weights[:, kept], Measured(*means)

    def _key(self, label: np.ndarray, m: Measured) -> np.ndarray:
        ln_rrup = np.log1p(m.rrup / _OFFSET_KM)
        rx_class = np.where(m.rjb < _HANGING_WALL_KM, 2 + np.log1p(np.abs(m.rx) / _OFFSET_KM) / _RX_STEP, 1)
        bits_and_classes = (
            # No class reaches across a multiple of 5 km, where the bins of a disaggregation end.
            (14, np.floor(ln_rrup / self.rrup_step) + np.floor(m.rrup / 5) + np.floor(np.minimum(m.rrup, 5))),
            (7, (ln_rrup - np.log1p(m.rjb / _OFFSET_KM)) / _RJB_STEP),
            (5, np.where((m.rx >= 0) & (m.dip < 89.9), rx_class, 0)),
            (9, m.ztor / _ZTOR_STEP_KM),
            (4, m.dip / _DIP_STEP + 0.5),
            # The models' styles of faulting change at multiples of 30 degrees, so each multiple is a class.
            (5, np.floor(m.rake / 30) + np.ceil(m.rake / 30) + 12),
        )
        key = label.astype(np.int64)
        for bits, value in bits_and_classes:
            key = key << bits | np.clip(value, 0, 2**bits - 1).astype(np.int64)
        return key

    def _compact(self) -> None:
        row, keys = pd.factorize(np.concatenate([keys for keys, _ in self.parts]))
        sums = np.concatenate([sums for _, sums in self.parts], axis=1)
        self.parts, self.pending = [(keys, np.array([np.bincount(row, each) for each in sums], float))], 0
