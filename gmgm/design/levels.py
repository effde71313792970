"""The level of shaking that a probability of exceedance, or a risk of collapse, calls for.

Both are one rule. A structure whose capacity is lognormal about the level fails a stated mean number of times in the
job's years. For a uniform hazard the capacity is the level itself, with no scatter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from gmgm.errors import InputError
from gmgm.hazard.curves.curve import FEW, Curve
from gmgm.hazard.results.tables import level_row

# ASCE 7, section 21.2.1.2
COLLAPSE_RISK = 0.01  # in 50 years
COLLAPSE_AT_LEVEL = 0.1  # the chance of collapse under shaking at the risk-targeted level
FRAGILITY_SD = 0.6  # of ln capacity

_LN_STEPS = np.arange(-3.5, 3.55, 0.1)  # of the risk integral, about the level that is exceeded as often as collapse
_CERTAIN = 1 - 1e-9  # a probability beyond which its digits no longer tell the number of exceedances


@dataclass(frozen=True)
class Rule:
    """`number` is the mean number of failures. ln capacity has the mean ln level + `margin`, and the scatter `sd`."""

    number: float
    margin: float = 0.0
    sd: float = 0.0
    poe: float | None = None  # of a uniform hazard

    @classmethod
    def uniform(cls, poe: float) -> "Rule":
        """The level that is exceeded with this probability in the job's years."""
        return cls(-np.log1p(-poe), poe=poe)

    @classmethod
    def risk_targeted(cls, years: float) -> "Rule":
        """ASCE 7's probabilistic level, for a job of so many years."""
        return cls(-np.log1p(-COLLAPSE_RISK) * years / 50, -ndtri(COLLAPSE_AT_LEVEL) * FRAGILITY_SD, FRAGILITY_SD)

    def level_of_curve(self, curve: Curve, name: str) -> float:
        """The level on the hazard curve of the measure `name`, in its unit."""
        if self.poe is None:
            return self._risk_targeted(curve, name)
        row = level_row(curve, self.poe)
        if row["note"]:
            raise InputError(
                f"This run gives no {name} at a probability of {self.poe:g} ({row['note']}). Choose another."
            )
        return float(row["level"])

    def failures(self, ln_level: float, ln_sa: np.ndarray, scatter: np.ndarray | float, weights: np.ndarray) -> float:
        """Their mean number, under weighted events whose ln SA is known to within a normal `scatter`."""
        total_sd = np.maximum(np.hypot(scatter, self.sd), 1e-9)
        return float(weights @ ndtr((ln_sa - ln_level - self.margin) / total_sd))

    def level_of_events(
        self, ln_sa: np.ndarray, scatter: np.ndarray | float, weights: np.ndarray, number: float | None = None
    ) -> float:
        """The ln level at which `failures` equals `number`, by default the rule's own."""
        wanted = self.number if number is None else number
        if weights.sum() <= wanted * 1.0001:
            raise InputError("Any shaking at all is rarer in this run than the target asks. Choose another target.")

        def excess(ln_level: float) -> float:
            return self.failures(ln_level, ln_sa, scatter, weights) - wanted

        return float(brentq(excess, ln_sa.min() - 10, ln_sa.max() + 10, xtol=1e-4))

    def _risk_targeted(self, curve: Curve, name: str) -> float:
        centre = curve.level_at(-np.expm1(-self.number))
        if centre is None or centre <= 0:
            raise InputError(
                "Earthquakes at this site are rarer than 1% in 50 years, so no level has that risk of collapse. "
                "Choose another target."
            )
        ln_sa = np.log(centre) + _LN_STEPS
        exceedances = np.array([_mean_number(curve, level) for level in np.exp(ln_sa)])
        halfway = (ln_sa[1:] + ln_sa[:-1]) / 2

        def excess(ln_level: float) -> float:
            # The risk integral: over the capacities a, P(capacity is a) times the mean number of exceedances of a.
            below = ndtr((halfway - ln_level - self.margin) / self.sd)
            return float(np.diff(below, prepend=0, append=1) @ exceedances) - self.number

        level = float(np.exp(brentq(excess, ln_sa[0] - 5, ln_sa[-1] + 5, xtol=1e-6)))
        if curve.exceedances(level, None) < FEW:
            raise InputError(too_few(name, "risk-targeted level"))
        return level


def too_few(name: str, what: str) -> str:
    """The refusal of a level `what` of the measure `name` that the run's waveforms cannot support."""
    return (
        f"Fewer than {FEW} waveforms of this run exceed the {what} of {name}. Run the job with more waveforms, or "
        "with a return period as long as the target's."
    )


def _mean_number(curve: Curve, level: float) -> float:
    """Of exceedances, in the job's years."""
    poe = curve.poe(level)
    if poe < _CERTAIN:
        return float(-np.log1p(-poe))
    return float(sum(part.weight.sum() for part in curve.contributions(level)))
