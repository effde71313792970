"""How often a source breaks in the years of an analysis."""

from abc import abstractmethod
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from gmgm.files.settings import Settings


class Occurrence(Settings):
    @abstractmethod
    def expected(self, years: float) -> float:
        """The mean number of events."""

    @abstractmethod
    def cycles_of_events(self, years: float, cycles: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate `cycles` periods of `years`; return the cycle of each event."""

    def counts(self, years: float) -> np.ndarray | None:
        """The probabilities of 0, 1, 2 ... events, as one row; None if they are Poisson's."""
        return None

    def warning(self, years: float) -> str | None:
        """Why the model may not suit so many years, if so."""
        return None


class Poisson(Occurrence):
    kind: Literal["poisson"]
    annual_rate: float = Field(gt=0)  # of events within the source's magnitudes

    def expected(self, years: float) -> float:
        return self.annual_rate * years

    def cycles_of_events(self, years: float, cycles: int, rng: np.random.Generator) -> np.ndarray:
        # A Poisson total spread evenly is the same as a Poisson count for each cycle, and costs nothing for empty ones.
        return rng.integers(cycles, size=rng.poisson(self.expected(years) * cycles))


class Bpt(Occurrence):
    """Brownian passage time (Matthews et al. 2002). As in the paper, a fault breaks at most once in a cycle."""

    kind: Literal["bpt"]
    mean_years: float = Field(gt=0)
    elapsed_years: float = Field(ge=0)
    alpha: float = Field(ge=0.001, le=10)

    def expected(self, years: float) -> float:
        return _renewal_probability(self.mean_years, self.alpha, self.elapsed_years, years)

    def cycles_of_events(self, years: float, cycles: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(cycles, rng.binomial(cycles, self.expected(years)), replace=False)

    def counts(self, years: float) -> np.ndarray:
        return np.array([[1 - self.expected(years), self.expected(years)]])

    def warning(self, years: float) -> str | None:
        again = _renewal_probability(self.mean_years, self.alpha, 0.0, years)
        if again < 0.01:
            return None
        return (
            f"it has up to a {100 * again:.2g}% chance of breaking again within {years:g} years, and BPT sources are "
            "held to one event, so its hazard is understated."
        )


@lru_cache(maxsize=4096)
def _renewal_probability(mean: float, alpha: float, elapsed: float, years: float) -> float:
    from scipy.stats import invgauss  # slow to import

    # Log survival functions: the paper's form overflows for small alpha, and cancels long after the mean.
    now, then = invgauss.logsf([elapsed, elapsed + years], alpha**2, scale=mean / alpha**2)
    return abs(float(np.expm1(then - now)))
