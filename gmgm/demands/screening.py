"""Columns of responses that may not mean what they seem to: flags, diverged peaks, and wrongly scaled motions."""

import re

import numpy as np
import pandas as pd

from gmgm.demands.tails import Tail
from gmgm.errors import InputError, option
from gmgm.motions.units import unit_size

_ABSURD = 30.0  # times what the other analyses lead one to expect
_ABSURD_DRIFT = 1.0  # as a ratio
_DRIFT_RATIO = re.compile(r"(?=.*(drift|pid|idr|rotation))(?=.*\b(rad|ratio)\b)|(1-)?pid-", re.I)
_NO_RATIO = re.compile(r"%|percent|\b(mrad|deg|degrees|mm|cm|inch)\b|[(\[]in[)\]]", re.I)
_GROUND = re.compile(r"(1-)?PFA[-_ (]*0\b|pga\b|.*ground.*acc", re.I)
_USUAL_UNITS = ("g", "m/s2", "cm/s2", "mm/s2", "in/s2", "ft/s2")
_AGREES = 1.3  # as a factor; one horizontal, or the vector sum, lies within this of RotD50 on average


def refuse_flags(values: pd.DataFrame, units: dict[str, str], origin: str) -> None:
    """A column of 0 and 1 is nearly always a flag. With a unit, it is taken for the response that it says it is."""
    for name, column in values.items():
        if set(column.dropna().unique()) == {0.0, 1.0} and not units[str(name)]:
            raise InputError(
                f"{origin}: the column '{name}' holds only 0 and 1. What does it mean? Rename it 'collapse' if 1 marks "
                "a collapse, 'failed' if 1 marks an analysis that failed, or 'converged' if 1 marks one that ended "
                f"well. If it is a response, such as a damage state, give it a unit, as in '{name} (state)'."
            )


def diverged(values: pd.DataFrame, units: dict[str, str], intensity: np.ndarray, to_scale: bool = True) -> np.ndarray:
    """True for the analyses with a peak that no standing structure gives.

    Where the motions were not applied `to_scale`, a huge drift says no more than that, and is not judged by its size.
    """
    found = np.zeros(len(values), bool)
    for name, column in values.items():
        peaks = column.to_numpy()
        positive = peaks > 0
        if not positive.any() or Tail.of(peaks, intensity).lower:  # a huge factor of safety is no sign of trouble
            continue
        label = f"{name} {units[str(name)]}"
        is_ratio = _DRIFT_RATIO.match(label) and not _NO_RATIO.search(label) and np.nanmin(peaks) < 0.05
        if is_ratio and to_scale:
            found |= peaks > max(_ABSURD_DRIFT, 10 * np.nanmedian(peaks[peaks < _ABSURD_DRIFT]))
        # A response may grow as fast as the square of the shaking. Past that, a wide gap parts the absurd from the
        # rest.
        rows = np.flatnonzero(positive)
        rows = rows[np.argsort(peaks[rows])]
        rise = np.maximum(intensity[rows[1:]] / np.maximum.accumulate(intensity[rows])[:-1], 1) ** 2
        gaps = np.flatnonzero(peaks[rows[1:]] / peaks[rows[:-1]] > _ABSURD * rise)
        gaps = gaps[gaps >= 0.4 * len(rows)]
        if len(gaps):
            found[rows[gaps[0] + 1 :]] = True
        # Diverged peaks may also fill the decades evenly. No response spans six of them above its own median.
        middle = peaks[rows[int(0.4 * len(rows))]]
        if peaks[rows[-1]] > 1e6 * middle:
            found |= peaks > 300 * middle
    return found


def question_of_diverged(origin: str, names: str, count: int, largest: float) -> str:
    return (
        f"{origin}: {count} analyses have peaks of up to {largest:.3g}, far beyond all the others, as a solver writes "
        f"when it diverges: {names}.\nFirst check the column's unit: a drift in percent needs a heading such as "
        f"'drift (%)'. If that is right, what do they mean? Write 'collapse' in their rows, or say for all of them:\n"
        f"  {option('failed', 'collapse')}   the structure collapsed\n"
        f"  {option('failed', 'unrelated')}  the cause had nothing to do with the shaking"
    )


def wrong_scale(values: pd.DataFrame, units: dict[str, str], motions: pd.DataFrame) -> list[str]:
    """Warnings, where a column is the ground's own peak acceleration and is not the motions'."""
    found = []
    for name in (str(name) for name in values if _GROUND.match(str(name)) and "PGA" in motions):
        ratios = (values[name].to_numpy() / motions["PGA"].to_numpy())[values[name].to_numpy() > 0]
        if len(ratios) < 3 or re.search(r"-3\b|vert|:v", name, re.I):
            continue
        stated = unit_size(units[name])
        factors = np.median(ratios) * np.array([stated] if stated else [unit_size(unit) for unit in _USUAL_UNITS])
        factor = float(factors[abs(np.log(factors)).argmin()])
        if not 1 / _AGREES**1.5 < factor < _AGREES**1.5:
            found.append(
                f"The ground's peak '{name}' is {factor:.3g} times the PGA of the motions that were exported"
                f"{'' if stated else ', in the nearest unit'}. The structure was probably given them in the wrong unit "
                "or with a wrong scale factor, which makes every answer wrong. The files are in "
                f"{motions['unit'].iloc[0]}."
            )
        elif np.std(np.log(ratios)) > np.log(_AGREES) * 1.5:
            found.append(
                f"The ground's peak '{name}' does not follow the PGA of the motions that were exported. Check that "
                "each row has its own motion's number, and that no motion was scaled."
            )
    return found
