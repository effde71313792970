"""The target spectrum of a design suite: the run's own, or one that the user brings."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.files.tables import read_table
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.exports.intensity import ln, ln_mean_sa, number_reaching, spectral_columns
from gmgm.hazard.exports.population import Population
from gmgm.hazard.job.quantities import percent, time_span
from gmgm.hazard.results.tables import level_row
from gmgm.motions import G
from gmgm.motions.measures import measure
from gmgm.motions.periods import interpolation

KINDS = {"uniform": "uniform hazard spectrum", "conditional": "conditional mean spectrum"}
_WIDEST_GAP = 2.6  # the ratio of neighbouring periods between which a target is interpolated
_NEAR_LEVEL = 0.75  # in ln; motions whose neighbouring periods are further from the level stay on their side of it
_COLUMNS = {
    "period": ["period_s", "T", "T_s", "T (sec)", "period (sec)", "periods"],
    "sa_g": ["psa_g", "acceleration_g", "spectral acceleration (g)", "target_g", "se_g"],
    "sa_cmps2": ["SA (cm/s^2)", "SA (cm/s²)", "SA (gal)", "psa_cmps2", "PSA (cm/s^2)", "target (cm/s^2)"],
    "sa_mps2": ["SA (m/s^2)", "SA (m/s²)", "PSA (m/s^2)", "Se (m/s^2)"],
    "sa": ["psa", "target", "level", "acceleration", "spectral acceleration", "se"],
    "unit": [],
}
_TO_CM = {"sa_g": G, "sa_cmps2": 1.0, "sa_mps2": 100.0}
_PLAUSIBLE_PEAK = (5.0, 12 * G)  # cm/s^2


@dataclass(frozen=True)
class Target:
    """ln SA in cm/s^2 at rising periods. `above` marks the events whose shaking at the structure's period reaches
    it."""

    periods: np.ndarray
    ln_sa: np.ndarray
    above: np.ndarray
    description: str

    def at(self, periods: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(np.interp(np.log(periods), np.log(self.periods), self.ln_sa)))


def spanning_columns(table: pd.DataFrame, span: tuple[float, float]) -> dict[float, str]:
    """The catalogue's spectra over the span, and the nearest beyond each end."""
    columns, (low, high) = spectral_columns(table), span
    first = max((p for p in columns if p <= low * 1.0001), default=None)
    last = min((p for p in columns if p >= high * 0.9999), default=None)
    inside = [p for p in columns if first and last and first <= p <= last]
    if len(inside) < 2 or np.diff(np.log(inside)).max() > np.log(_WIDEST_GAP):
        names = ",".join(f"SA({p:.3g})" for p in np.geomspace(0.99 * low, 1.01 * high, 8))
        problem = "which this run does not cover" if len(inside) < 2 else "and this run's periods are too far apart"
        raise InputError(
            f"The target needs spectra from {low:.3g} to {high:.3g} s, {problem}. Add them with "
            f'`gmgm extend RESULT --measures "{names}"`.'
        )
    return {p: columns[p] for p in inside}


def of_run(
    events: Population, branch: str, kind: str, poe: float, period: float, span: tuple[float, float], component: str
) -> Target:
    """Between the run's periods, the level at the structure's own period is measured on the waveforms.

    An average of the neighbouring periods scatters less than SA itself does, and so would give too low a level.
    """
    table, job = events.table, events.stored.job
    columns = spanning_columns(table, span)
    levels = np.array([_level(events, branch, name, poe) for name in columns.values()])
    weights, periods, ln_spectra = (
        table["weight"].to_numpy(np.float64),
        np.array(list(columns)),
        ln(table[list(columns.values())]),
    )
    shares = interpolation([period], periods)[:, 0]
    number = shares @ (weights @ (ln_spectra > np.log(levels)))
    index, ln_level = ln_spectra @ shares, shares @ np.log(levels)
    if shares.max() < 0.999:
        index = _measured(events, index, ln_level, f"SA({period}):{component}")
        ln_level = index[number_reaching(index, weights) <= max(number, weights[index.argmax()])].min()
        place = int(np.searchsorted(periods, period))
        periods, levels = np.insert(periods, place, period), np.insert(levels, place, np.exp(ln_level))
        ln_spectra = np.insert(ln_spectra, place, index, axis=1)
    aim = np.log(levels) if kind == "uniform" else _conditional(ln_spectra, index, weights, ln_level)
    description = (
        f"the {component} {KINDS[kind]} at {percent(poe)} in {time_span(job.years)}, for a period of {period:g} s"
    )
    return Target(periods, aim, index >= min(ln_level, index.max()), description)


def of_file(events: Population, path: Path, period: float, span: tuple[float, float], component: str) -> Target:
    periods, values = _read(path)
    if periods[0] > span[0] * 1.0001 or periods[-1] < span[1] * 0.9999:
        raise InputError(
            f"{path} runs from {periods[0]:g} to {periods[-1]:g} s, and the suite is to fit from {span[0]:.3g} to "
            f"{span[1]:.3g} s. Add periods to it, or give another --period-range."
        )
    index = ln_mean_sa(events.table[list(spanning_columns(events.table, span).values())], [period])
    level = np.interp(np.log(period), np.log(periods), np.log(values))
    above = index >= min(level, np.sort(index)[-FEW:][0])
    return Target(periods, np.log(values), above, f"the spectrum of {path.name}, taken as {component}")


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Periods in s, and SA in cm/s^2. A period of zero, which is PGA, stands at 0.01 s."""
    spectrum: dict[float, float] = {}
    for row in read_table(path, _COLUMNS, "period"):
        given = [name for name in (*_TO_CM, "sa") if name in row.cells]
        if not given or (period := row.number("period", 0, 100)) is None:
            raise InputError(f"{row.origin} needs a period in s, and a column 'SA (g)' or 'SA (cm/s^2)'.")
        unit = re.sub(r"[\s^]", "", row.cells.get("unit", "").lower().replace("²", "2"))
        if (scale := _TO_CM.get(given[0]) or {"g": G, "cm/s2": 1.0, "gal": 1.0, "m/s2": 100.0}.get(unit)) is None:
            raise InputError(f"{path} does not state the spectrum's unit. Name its column 'SA (g)' or 'SA (cm/s^2)'.")
        value = scale * (row.number(given[0], 1e-9, 1e6) or 0)
        if spectrum.setdefault(period, value) != value:
            raise InputError(
                f"{row.origin}: the period {period:g} s came before, with another value. Keep one spectrum."
            )
    if 0 in spectrum:
        spectrum.setdefault(min(0.01, *(period / 2 for period in spectrum if period), 0.01), spectrum.pop(0))
    if len(spectrum) < 2:
        raise InputError(f"{path} has {len(spectrum)} periods. Give a row for each period of the spectrum.")
    if not _PLAUSIBLE_PEAK[0] <= (peak := max(spectrum.values())) <= _PLAUSIBLE_PEAK[1]:
        raise InputError(
            f"{path} peaks at {peak / G:.3g} g, which is no design spectrum. Check the unit in its heading."
        )
    periods, values = np.transpose(sorted(spectrum.items()))
    return periods, values


def _level(events: Population, branch: str, name: str, poe: float) -> float:
    row = level_row(events.stored.curves(events.events.site, name)[branch], poe)
    if row["note"]:
        raise InputError(f"This run gives no {name} at a probability of {poe:g} ({row['note']}). Choose another.")
    return float(row["level"])


def _measured(events: Population, index: np.ndarray, ln_level: float, name: str) -> np.ndarray:
    """ln of a measure for every event that may reach the level. The others keep `index`, which is near it."""
    table, values = events.table, index.copy()
    if name in table:
        return ln(table[name])
    rows = np.flatnonzero(abs(index - ln_level) < _NEAR_LEVEL)
    for places, motions in events.events.replay(table.iloc[rows]):
        values[rows[places]] = ln(measure(motions, [name]))[:, 0]
    return values


def _conditional(ln_spectra: np.ndarray, index: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The mean ln spectrum of the events whose `index` is at `level`, by a straight line through those near it."""
    offset = index - level
    width = max(0.15, np.sort(abs(offset))[: 10 * FEW][-1])
    root = np.sqrt(weights * np.exp(-0.5 * (offset / width) ** 2))[:, None]
    return np.linalg.lstsq(root * np.column_stack([np.ones(len(offset)), offset]), root * ln_spectra, rcond=None)[0][0]
