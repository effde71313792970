"""Checks of the arguments that the exports share, whether they come from a command or from Python."""

from numbers import Integral

from gmgm.errors import InputError, option
from gmgm.hazard.job.settings import poe_of


def probability(poe: float | None, return_period: float | None, years: float) -> float | None:
    """The probability of exceedance that was asked for in either way, if any.

    Parameters
    ----------
    poe
        A probability in the job's years.
    return_period
        In years.
    years
        The job's.
    """
    if poe is not None and return_period is not None:
        raise InputError(f"{option('poe')} and {option('return_period')} are both given. Keep one.")
    if return_period is not None:
        if not years / 30 <= return_period <= 1e12:
            raise InputError(f"{option('return_period')} is {return_period:g}. Give some years, such as 2475.")
        return poe_of(return_period, years)
    if poe is not None and not 0 < poe < 1:
        raise InputError(f"{option('poe')} is {poe:g}. Give a probability between 0 and 1, such as 0.02 for 2%.")
    return poe


def whole_number(name: str, value: object, low: int, high: int = 2**63 - 1) -> int:
    """`value`, if it is a whole number from `low` to `high`. `name` is that of the argument."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        upper = f"to {high:,}" if high < 2**63 - 1 else "up"
        raise InputError(f"{option(name)} is {value!r}. Give a whole number from {low} {upper}.")
    return int(value)
