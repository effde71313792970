"""What every ground-motion model (GMM) declares, and interpolation between its periods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import FieldError, InputError, suggest
from gmgm.gmm.coefficients import PGV_ROW, Coefficients, Table, rows_of
from gmgm.motions import G, ValidRange
from gmgm.motions.measures import parse_measure, to_published
from gmgm.motions.protocol import expand_scenarios
from gmgm.motions.tectonics import CRUSTAL
from gmgm.warnings import CodedWarning

_CHUNK = 4096  # scenarios at once, which keeps the arrays in the processor's cache
_UNKNOWN = np.array([np.nan])


class Scenarios(NamedTuple):
    """Ruptures and sites, in km, degrees and m/s. A field holds a value for each scenario, or one for all.

    Where `rake` is NaN the rupture is "reduced": it is known only by Mw and Rrup, and each GMM assumes the rest.
    """

    mw: np.ndarray
    rrup: np.ndarray
    vs30: np.ndarray
    rjb: np.ndarray
    rx: np.ndarray
    ztor: np.ndarray
    dip: np.ndarray
    rake: np.ndarray
    width: np.ndarray
    zhyp: np.ndarray
    z1_m: np.ndarray = _UNKNOWN  # depth to a shear-wave velocity of 1.0 km/s, in m; NaN if unknown
    z2p5_km: np.ndarray = _UNKNOWN  # depth to 2.5 km/s, in km; NaN if unknown
    rhypo: np.ndarray = _UNKNOWN  # distance to the hypocentre; NaN if unknown
    row: np.ndarray = _UNKNOWN  # its place among the ruptures of a site, by which a rupture table knows it

    @property
    def reduced(self) -> np.ndarray:
        return np.asarray(np.isnan(self.rake))

    def chunk(self, rows: slice) -> "Scenarios":
        return Scenarios(*(column[rows] if len(column) > 1 else column for column in self))


class Gmm(ABC):
    """A published GMM, for one of its regions and one tectonic setting."""

    component: str  # the horizontal component that it predicts
    regions: tuple[str, ...]  # the first is the default
    settings: tuple[str, ...] = (CRUSTAL,)  # the tectonic settings that it has equations for
    valid_range: ValidRange
    velocities: tuple[str, ...] = ("PGV",)  # the measures that its one PGV answers for
    basin_depth: str | None = None  # the field of `Scenarios` that its basin term takes, if it has one

    def __init__(self, region: str | None = None, tectonics: str | None = None) -> None:
        self.name = type(self).__name__
        self.region = _spelt(region or self.regions[0])
        if self.region not in self.regions:
            raise FieldError(f"{self.name} has no region '{region}'. {suggest(self.region, self.regions)}", "region")
        choices = " or ".join(f"'{setting}'" for setting in self.settings)
        if not tectonics and len(self.settings) > 1:
            raise FieldError(
                f"{self.name} needs to know the type of earthquake. Set tectonics to {choices}.", "tectonics"
            )
        self.tectonics = _spelt(tectonics or self.settings[0])
        if self.tectonics not in self.settings:
            raise FieldError(
                f"{self.name} has no equations for tectonics '{tectonics}'. Set tectonics to {choices}, "
                "or choose another GMM.",
                "tectonics",
            )

    @property
    def variant(self) -> str:
        """The region, after the type of earthquake if the GMM has several: "Japan", or "interface, Cascadia"."""
        region = self.region if self.region == "global" else self.region.replace("-", " ").title()
        return f"{self.tectonics}, {region}" if len(self.settings) > 1 else region

    @property
    def label(self) -> str:
        """For a legend: "ASK14 (Japan)", or "Parker20 (interface, Cascadia)"."""
        return f"{self.name} ({self.variant})"

    @property
    @abstractmethod
    def periods(self) -> np.ndarray:
        """The periods, in s, at which it gives 5%-damped SA."""

    @abstractmethod
    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """ln median in cm and s, and total sigma, each (columns, scenarios). Columns count PGA, PGV, then `periods`."""

    def refusal(self, name: str) -> str | None:
        """Why the model cannot give a measure, with the nearest that it can; None if it can."""
        measure = parse_measure(name)
        period = measure.sa_period
        if measure.name in ("PGA", *self.velocities):
            return None
        if period is None or not len(self.periods):
            choices = ["PGA", *self.velocities[:1], *(["SA(1.0)"] if len(self.periods) else [])]
            return f"{self.name} does not predict {measure.name}. {suggest(measure.name, choices)}"
        low, high = self.periods[[0, -1]]
        if low <= period <= high:
            return None
        nearest = float(np.clip(period, low, high))
        return f"{self.name} covers periods of {low:g} to {high:g} s. The nearest valid choice is 'SA({nearest})'."

    def without_basin(self) -> "Gmm":
        """The model with no basin term where no depth is given, as in Appendix B and before gmgm 0.3.

        Only CB14 is changed by this: the basin terms of the others are 0 for an unknown depth in any case.
        """
        return self

    def warnings(self, measures: Sequence[str], scenarios: Scenarios) -> list[CodedWarning]:
        """What the model has to assume or ignore, to predict these measures for these scenarios."""
        given = [name for name in ("z1_m", "z2p5_km") if not np.isnan(getattr(scenarios, name)).all()]
        if not given or self.basin_depth in given:
            return []
        reason = f"takes {self.basin_depth}, which the site lacks" if self.basin_depth else "has no basin term"
        text = f"{self.label} {reason}, so it ignores the site's {' and '.join(given)}."
        return [CodedWarning("basin-depth-unused", text, 1.2)]

    def predict(
        self, measures: Sequence[str], mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln median and total sigma, each (scenarios, measures), from Mw, Rrup (km) and Vs30 (m/s) alone.

        This is exactly the form of Appendix B of Matsumoto et al. (2025), with no basin term. Hazard and waveforms use
        `predict_ruptures`, which gives CB14 the sediment that suits the Vs30.
        """
        mw, rrup, vs30 = expand_scenarios(mw, rrup, vs30, 1).T
        return self.without_basin().predict_ruptures(measures, Scenarios(mw, rrup, vs30, *np.full((7, 1), np.nan)))

    def predict_ruptures(self, measures: Sequence[str], scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """ln median in cm and s, and total sigma, each (scenarios, measures), from all that is known of each scenario.

        Both are linear in ln period between the model's periods.
        """
        weights = np.array([self._weights(name) for name in measures])
        columns = np.flatnonzero(weights.any(axis=0))
        found = np.empty((2, len(measures), len(scenarios.mw)))
        for start in range(0, len(scenarios.mw), _CHUNK):
            rows = slice(start, start + _CHUNK)
            predicted = self._evaluate(columns, self._completed(scenarios.chunk(rows)))
            for out, values in zip(found, predicted, strict=True):
                out[:, rows] = weights[:, columns] @ values
        return found[0].T, found[1].T

    def all_that_it_gives(self, measures: Sequence[str], scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """As `predict_ruptures`, with NaN for a measure that it lacks. Its one PGV stands for "PGV_raw" in any case."""
        asked = [to_published(name) for name in measures]
        given = [column for column, name in enumerate(asked) if self.refusal(name) is None]
        ln_median, sigma = np.full((2, len(scenarios.mw), len(measures)), np.nan)
        if given:
            ln_median[:, given], sigma[:, given] = self.predict_ruptures([asked[k] for k in given], scenarios)
        return ln_median, sigma

    def _completed(self, s: Scenarios) -> Scenarios:
        """With the geometry of Appendix B where a rupture is reduced: vertical, at the surface, and Rjb set to Rrup."""
        assumed: dict[str, ArrayLike] = {"rjb": s.rrup, "rx": -1.0, "ztor": 0.0, "dip": 90.0, "width": 0.0, "zhyp": 0.0}
        return s._replace(**{name: np.where(s.reduced, value, getattr(s, name)) for name, value in assumed.items()})

    def _weights(self, name: str) -> np.ndarray:
        reason = self.refusal(name)
        if reason:
            raise InputError(reason)
        measure, count = parse_measure(name), len(self.periods)
        if measure.sa_period is None:
            return np.eye(2 + count)[int(measure.name in self.velocities)]
        position = np.interp(np.log(measure.sa_period), np.log(self.periods), np.arange(count))
        return np.append([0, 0], np.maximum(1 - abs(np.arange(count) - position), 0))


class TabulatedGmm(Gmm):
    """A GMM whose equations give accelerations in g, from one table of coefficients."""

    @property
    @abstractmethod
    def _table(self) -> Table: ...

    @abstractmethod
    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """ln median, in g or cm/s, and total sigma."""

    @property
    def periods(self) -> np.ndarray:
        return np.asarray(self._table["period"][2:])

    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        ln_median, sigma = self._equations(self._coefficients(columns), s)
        to_cm = np.where(columns == PGV_ROW, 0, np.log(G))[:, None]
        return ln_median + to_cm, np.broadcast_to(sigma, ln_median.shape)

    def _coefficients(self, rows: np.ndarray | list[int]) -> Coefficients:
        return rows_of(self._table, rows)


def _spelt(word: str) -> str:
    """Lower case with hyphens, so that "South America" and "south_america" are one region."""
    return "-".join(word.lower().replace("_", " ").split())
