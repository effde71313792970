"""What the four share: their coefficients are pygmm's."""

import warnings
from abc import abstractmethod
from functools import cache
from types import SimpleNamespace

import numpy as np

from gmgm.gmm.base import Gmm, Scenarios
from gmgm.motions import G

Coefficients = SimpleNamespace  # each is a column, (measures, 1), and so broadcasts against the scenarios


class NgaWest2(Gmm):
    component = "RotD50"
    velocities = ("PGV", "PGV_raw")  # their records have no 0.2 Hz filter, so the second is the closer
    _pygmm_name: str

    @property
    def periods(self) -> np.ndarray:
        return np.asarray(_table(self._pygmm_name)["period"][2:])

    @abstractmethod
    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """ln median, in g or cm/s, and total sigma."""

    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        ln_median, sigma = self._equations(self._coefficients(columns), s)
        return ln_median + np.where(columns == 1, 0, np.log(G))[:, None], sigma

    def _coefficients(self, columns: np.ndarray | list[int]) -> Coefficients:
        return Coefficients(**{name: values[columns, None] for name, values in _table(self._pygmm_name).items()})


def ramp(x: np.ndarray, start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
    """0 at `start` and 1 at `end`: linear between them, and constant beyond."""
    return np.asarray(np.clip((x - start) / (end - start), 0, 1))


def reverse_and_normal(rake: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Styles of faulting as ASK14, BSSA14 and CB14 divide them."""
    return (rake > 30) & (rake < 150), (rake > -150) & (rake < -30)


@cache
def _table(name: str) -> dict[str, np.ndarray]:
    """The rows of PGA, PGV, then SA by period."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of files that it leaves open
        import pygmm

    model = getattr(pygmm, name)
    rows = model.COEFF[[model.INDEX_PGA, model.INDEX_PGV, *model.INDICES_PSA]]
    return {field: np.array(rows[field]) for field in rows.dtype.names}
