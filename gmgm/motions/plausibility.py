"""The one test of whether a user's table of ground motion is in the unit that it is taken to be in.

A wrong unit is a factor of 10, 100 or 981, and real ground motion seldom strays so far from a rough median. So each
column, each row and each cell is held against that median. What cannot be right is refused, and what is only unlikely
gets a warning.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from gmgm.errors import InputError
from gmgm.files.text import some
from gmgm.motions.measures import parse_measure
from gmgm.motions.motions import G
from gmgm.motions.periods import at_periods
from gmgm.motions.tectonics import INTERFACE, INTRASLAB, STABLE, TECTONICS
from gmgm.warnings import CodedWarning

CODE = "implausible-amplitudes"
IMPOSSIBLE_FACTOR = 30.0  # from the rough median
UNLIKELY_FACTOR = 4.5  # about half of the smallest slip of a unit, which is a factor of 10
_STRONGEST = {"PGA": 6 * G, "PGV": 1500.0, "SA": 30 * G}  # in cm and s, above any record and any GMM's median
_SPECTRUM_PEAKS = (5.0, 12 * G)  # cm/s^2, between which a design spectrum must peak
_USUAL_SPECTRUM_PEAKS = (0.02 * G, 5 * G)
_DEEPEST_TROUGH = 2.0  # of a spectrum, as a factor below the peaks on both sides of it
_FALSE_ALARMS = 0.01  # the chance of naming any row of a sound table, if its scatter were normal
_FEW_ROWS = 100
_LEAST_SLOPE = 0.55  # of ln medians against the rough ones; base-10 logarithms give 0.43

# The coefficients of `_terms` for ln amplitude in cm and s, by least squares on the medians of ASK14, BSSA14, CB14,
# CY14, AB06, BC Hydro and Parker et al. (2020). PGA stands at 0.02 s.
_PERIODS = (0.02, 0.1, 0.3, 1.0, 3.0, 10.0)
_ACCELERATION = np.array(
    [
        [4.25, 1.05, -0.17, -1.26, 0.23, -0.44, -0.38, 1.42, 0.21, 1.22],
        [4.85, 0.96, -0.16, -1.36, 0.25, -0.46, -0.31, 1.63, 0.42, 1.57],
        [5.03, 1.15, -0.18, -1.12, 0.18, -0.49, -0.64, 1.39, -0.03, 1.02],
        [4.02, 1.51, -0.24, -0.88, 0.13, -0.50, -0.84, 1.13, -0.41, 0.34],
        [2.32, 1.85, -0.27, -0.90, 0.13, -0.34, -0.76, 0.70, -0.80, -0.21],
        [0.05, 2.15, -0.30, -0.85, 0.15, -0.31, -0.50, 0.00, -0.85, -0.60],
    ]
)
_VELOCITY = np.array([1.74, 1.37, -0.20, -1.10, 0.19, -0.32, -0.63, 0.95, -0.58, 0.22])
_LN_VERTICAL = np.log(0.55)  # of V over H


@dataclass(frozen=True)
class GroundMotionTable:
    """A table's amplitudes, with the scenario of each row and the words in which a message names its parts.

    Parameters
    ----------
    origin
        The file.
    ln_values
        A column of ln amplitudes in cm and s for each measure, such as "PGA", "PGV" or "SA(1.0):V". NaN is a blank.
    mw, rrup, vs30
        For each row, or one for all. Rrup is in km and Vs30 in m/s.
    tectonics
        Positions in `gmgm.motions.tectonics.TECTONICS`. The default is crustal.
    medians
        Whether these are a GMM's medians. Otherwise they are single records, which scatter.
    headings
        Each measure's heading in the file, where it differs.
    row_name
        Gives the words for a row from its position, such as "line 12".
    assumed_units
        The measures whose unit the file does not state. If they are unlikely they are refused, since stating the unit
        settles it.
    remedy
        The sentence that says how to state the unit.
    """

    origin: str
    ln_values: Mapping[str, np.ndarray]
    mw: ArrayLike
    rrup: ArrayLike
    vs30: ArrayLike
    tectonics: ArrayLike = 0
    medians: bool = False
    headings: Mapping[str, str] | None = None
    row_name: Callable[[int], str] = lambda row: f"row {row + 1}"
    assumed_units: Collection[str] = ()
    remedy: str = "Give it in cm and s, or state its unit, as in 'PGA (g)'."

    def heading(self, measure: str) -> str:
        return (self.headings or {}).get(measure, measure)


def check_table(table: GroundMotionTable, *, refuse: bool = True, known_unit: bool = False) -> list[CodedWarning]:
    """Hold a table of ground motion against the rough median, by column, by row and by cell.

    Parameters
    ----------
    table
        The amplitudes and their scenarios.
    refuse
        If false, what would be refused is returned as a warning.
    known_unit
        If true, as for a table that gmgm itself converted, only what cannot be right is reported.

    Returns
    -------
    list of CodedWarning
        What is unlikely, but may be right.

    Raises
    ------
    InputError
        If a column or a cell cannot be right.
    """
    misfits = _misfits(table)
    if not misfits:
        return []
    judged = _allowance(table) == 0
    centres = {name: _centre(misfit, judged) for name, misfit in misfits.items()}
    impossible, unlikely = _by_column(table, centres)
    impossible += _too_strong(table)
    if impossible and refuse:
        raise InputError(str(impossible[0]))
    if impossible or known_unit:
        return impossible[:1]
    return [*(_too_flat(table, misfits, judged) or unlikely), *_by_row_and_cell(table, misfits, centres)]


def refuse_too_strong(table: GroundMotionTable) -> None:
    """Raise an `InputError` for a value that no earthquake gives, whatever its scenario."""
    for finding in _too_strong(table):
        raise InputError(str(finding))


def sound_rows(table: GroundMotionTable) -> tuple[np.ndarray, list[CodedWarning]]:
    """`check_table` for a table of records, which can do without the few rows that cannot be right.

    Returns
    -------
    tuple
        True for each row to keep, and the warnings, the first of which names the others.
    """
    impossible = _impossible_rows(table)
    sound = np.ones(len(next(iter(table.ln_values.values()))), bool)
    if not impossible:
        return sound, check_table(table)
    sound[list(impossible)] = False
    named = some(f"{table.row_name(row)} ({factor:.2g} times)" for row, factor in impossible.items())
    text = (
        f"{table.origin}: {len(impossible):,} of {len(sound):,} rows are left out, as too far from what their Mw, Rrup "
        f"and Vs30 give: {named}. Check their unit."
    )
    rest = replace(table, ln_values={name: np.where(sound, ln, np.nan) for name, ln in table.ln_values.items()})
    return sound, [CodedWarning(CODE, text, 1.1), *check_table(rest)]


def _impossible_rows(table: GroundMotionTable) -> dict[int, float]:
    """The rows that are impossibly far both from the rough median and from the rest of a sound table, and how far."""
    misfits = _misfits(table)
    judged = _allowance(table) == 0 if misfits else np.zeros(0, bool)
    centres = {name: _centre(misfit, judged) for name, misfit in misfits.items()}
    if not misfits or _by_column(replace(table, assumed_units=()), centres)[0]:
        return {}
    offsets, count = _row_offsets(misfits, centres)
    from_median, _ = _row_offsets(misfits, dict.fromkeys(centres, 0.0))
    widest = max(_widest(offsets[count > 0], table.medians), np.log(IMPOSSIBLE_FACTOR))
    rows = np.flatnonzero((abs(offsets) > widest) & (abs(from_median) > np.log(IMPOSSIBLE_FACTOR)))
    return {int(row): float(np.exp(offsets[row])) for row in rows}


def check_spectrum(periods: np.ndarray, sa: np.ndarray, origin: str) -> list[CodedWarning]:
    """The same test for a spectrum that comes with no scenario, such as a code's.

    Parameters
    ----------
    periods, sa
        Rising periods in s, and the spectral accelerations in cm/s^2.
    origin
        What a message calls the spectrum.
    """
    peak = float(sa.max())
    if not _SPECTRUM_PEAKS[0] <= peak <= _SPECTRUM_PEAKS[1]:
        raise InputError(f"{origin} peaks at {peak / G:.3g} g, which is no design spectrum. Check its unit.")
    # A design spectrum rises no faster than the period, and falls no faster than its power 2.5, but for a margin.
    steps, widths = np.diff(np.log(sa)), np.diff(np.log(periods))
    excess = np.maximum(steps - 1.0 * widths, -steps - 2.5 * widths)
    if excess.max() > np.log(2.5):
        k = int(excess.argmax())
        raise InputError(
            f"{origin} goes from {sa[k] / G:.3g} g at {periods[k]:g} s to {sa[k + 1] / G:.3g} g at {periods[k + 1]:g} "
            "s, as no response spectrum does. Check both values, and give all of them in one unit."
        )
    warned = []
    if not _USUAL_SPECTRUM_PEAKS[0] <= peak <= _USUAL_SPECTRUM_PEAKS[1]:
        text = f"{origin} peaks at {peak / G:.3g} g, as few design spectra do. Check its unit."
        warned.append(CodedWarning(CODE, text, 10))
    highest_before, highest_after = np.maximum.accumulate(sa), np.maximum.accumulate(sa[::-1])[::-1]
    depths = np.minimum(highest_before, highest_after) / sa
    k = int(depths.argmax())
    if depths[k] > _DEEPEST_TROUGH:
        later = k + int(sa[k:].argmax())
        text = (
            f"{origin} falls to {sa[k] / G:.3g} g at {periods[k]:g} s and rises again to {sa[later] / G:.3g} g at "
            f"{periods[later]:g} s, as few design spectra do. Check both periods and both values."
        )
        warned.append(CodedWarning(CODE, text, depths[k]))
    return warned


def rough_ln_median(
    measure: str, mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike = 400.0, tectonics: ArrayLike = 0
) -> np.ndarray:
    """ln of a median of PGA, PGV or SA in cm and s, good to a factor of about 2. It is for checks, never for hazard.

    See `GroundMotionTable` for the parameters.
    """
    return np.asarray(_terms(mw, rrup, vs30, tectonics) @ _coefficients(measure))


def _terms(mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike, tectonics: ArrayLike) -> np.ndarray:
    mw, rrup, vs30, tectonics = np.broadcast_arrays(*map(np.atleast_1d, (mw, rrup, vs30, tectonics)))
    magnitude, spreading = mw - 6.0, np.log(np.hypot(rrup, 7) / 30)
    site = np.log(vs30.clip(150, 1500) / 400)
    stable, interface, intraslab = (tectonics == TECTONICS.index(name) for name in (STABLE, INTERFACE, INTRASLAB))
    source = [np.ones(mw.shape), magnitude, magnitude**2]
    path = [spreading, magnitude * spreading, rrup / 100]
    return np.stack([*source, *path, site, stable * np.log1p(rrup / 100), interface, intraslab], axis=1)


def _period(measure: str) -> float:
    return parse_measure(measure).bare.sa_period or 0.0


def _coefficients(measure: str) -> np.ndarray:
    period = max(_period(measure), _PERIODS[0])
    coefficients = _VELOCITY.copy() if measure.startswith("PGV") else at_periods(period, _PERIODS, _ACCELERATION.T)
    coefficients[0] -= 2 * np.log(max(period / _PERIODS[-1], 1))  # the displacement is constant from there on
    coefficients[0] += _LN_VERTICAL * measure.endswith(":V")
    return coefficients


def _allowance(table: GroundMotionTable) -> np.ndarray:
    """In ln: how far the rough median may itself be out, for small and for distant earthquakes."""
    small, distant = 4.5 - np.asarray(table.mw, float), (np.asarray(table.rrup, float) - 200) / 150
    count = len(next(iter(table.ln_values.values())))
    return np.broadcast_to(small.clip(0) + distant.clip(0), count)


def _misfits(table: GroundMotionTable) -> dict[str, np.ndarray]:
    """ln of each value over its rough median, for the columns that have values."""
    terms = _terms(table.mw, table.rrup, table.vs30, table.tectonics)
    misfits = {name: (ln - terms @ _coefficients(name)).astype(np.float32) for name, ln in table.ln_values.items()}
    allowance = _allowance(table).astype(np.float32) if misfits else 0
    return {name: _beyond(misfit, allowance) for name, misfit in misfits.items() if not np.isnan(misfit).all()}


def _beyond(values: ArrayLike, allowance: ArrayLike) -> np.ndarray:
    """The part of each value that lies beyond an allowance on either side of zero."""
    return np.asarray(np.sign(values) * np.maximum(np.abs(values) - allowance, 0))


def _long_period_allowance(measure: str) -> float:
    """In ln. Basins, and the sources of small earthquakes, spread the long periods more than the rest."""
    return 0.5 * float(np.log(max(_period(measure), 1.0)))


def _centre(misfit: np.ndarray, judged: np.ndarray) -> float:
    """The median misfit, of the rows where the rough median is good if there are any."""
    known = ~np.isnan(misfit)
    rows = known & judged if (known & judged).any() else known
    return float(np.median(misfit[rows]))


def _by_column(table: GroundMotionTable, centres: Mapping[str, float]) -> tuple[list[CodedWarning], list[CodedWarning]]:
    """What cannot be right, and what is unlikely."""
    sizes = {name: abs(centre) - _long_period_allowance(name) for name, centre in centres.items()}
    impossible = [name for name, size in sizes.items() if size > np.log(IMPOSSIBLE_FACTOR)]
    off = impossible or [name for name, size in sizes.items() if size > np.log(UNLIKELY_FACTOR)]
    if not off:
        return [], []
    factor = float(np.exp(centres[off[0]]))
    usual = "what other GMMs give for its ruptures" if table.medians else "what is usual for its Mw, Rrup and Vs30"
    text = f"{table.origin}: '{table.heading(off[0])}' is about {factor:.2g} times {usual}"
    if len(off) > 1:
        text += f", and {some(map(table.heading, off[1:]), 3, quoted=True)} as far out"
    verdict = "is in another unit or of another quantity" if impossible else "may be in another unit"
    finding = CodedWarning(CODE, f"{text}, so it {verdict}. {table.remedy}", factor)

    # A site can amplify one period, but a slip of the unit moves all the accelerations, or the velocity alone.
    accelerations = np.median([centre for name, centre in centres.items() if not name.startswith("PGV")] or [0.0])
    slips = [
        centres[name] - accelerations if name.startswith("PGV") else accelerations
        for name in off
        if name in table.assumed_units
    ]
    is_refused = impossible or any(abs(slip) > np.log(UNLIKELY_FACTOR) for slip in slips)
    return ([finding], []) if is_refused else ([], [finding])


def _too_strong(table: GroundMotionTable) -> list[CodedWarning]:
    for name, ln in table.ln_values.items():
        limit = _STRONGEST["SA" if table.medians and name.startswith("PGA") else name[:3].rstrip("(")]
        rows = np.flatnonzero(ln > np.log(limit))
        if len(rows):
            value = float(np.exp(min(ln[rows[0]], 50)))
            size = f"{value:.3g} cm/s" if name.startswith("PGV") else f"{value / G:.3g} g"
            where = some([table.row_name(row) for row in rows[:3]]) + (" and others" if len(rows) > 3 else "")
            text = f"{table.origin}, {where}: '{table.heading(name)}' is {size}, stronger than any earthquake gives."
            return [CodedWarning(CODE, f"{text} {table.remedy}", value / limit * IMPOSSIBLE_FACTOR)]
    return []


def _too_flat(table: GroundMotionTable, misfits: Mapping[str, np.ndarray], judged: np.ndarray) -> list[CodedWarning]:
    """Plain values or base-10 logarithms, where natural ones belong, hardly fall from strong ruptures to weak ones."""
    slopes = {}
    for name, misfit in misfits.items():
        rows = np.flatnonzero(judged & ~np.isnan(misfit))
        rows = rows[:: len(rows) // 10_000 + 1]
        given = table.ln_values[name][rows].astype(float)
        rough = given - misfit[rows]
        if table.medians and len(rows) > 2 and rough.std() > 0.7:
            slopes[name] = float(np.polyfit(rough, given, 1)[0])
    if not slopes or max(slopes.values()) > _LEAST_SLOPE:
        return []
    name = next(iter(slopes))
    text = (
        f"{table.origin}: '{table.heading(name)}' changes with Mw and Rrup only {slopes[name]:.2f} times as much as "
        f"other GMMs do, so it may hold plain medians or base-10 logarithms. {table.remedy}"
    )
    return [CodedWarning(CODE, text, 10)]


def _by_row_and_cell(
    table: GroundMotionTable, misfits: Mapping[str, np.ndarray], centres: Mapping[str, float]
) -> list[CodedWarning]:
    """Rows that stand apart from the table, and cells that stand apart from their row."""
    offsets, count = _row_offsets(misfits, centres)
    findings = []
    rows = np.flatnonzero(abs(offsets) > _widest(offsets[count > 0], table.medians))
    if len(rows):
        rows = rows[np.argsort(-abs(offsets[rows]))]
        named = [f"{table.row_name(row)} ({np.exp(offsets[row]):.2g} times)" for row in rows[:5]]
        text = (
            f"{table.origin}: {len(rows):,} of {len(offsets):,} rows are far from the others, for their Mw, Rrup and "
            f"Vs30: {', '.join(named)}. Check their unit, magnitude and distance."
        )
        findings.append(CodedWarning(CODE, text, _effect(offsets, rows)))
    for name, misfit in misfits.items():
        apart = np.nan_to_num(misfit - centres[name] - offsets) * count / np.maximum(count - 1, 1)
        widest = _widest(apart[~np.isnan(misfit)], table.medians, len(misfits)) + _long_period_allowance(name)
        cells = np.setdiff1d(np.flatnonzero(abs(apart) > widest), rows)
        if len(cells):
            row = cells[abs(apart[cells]).argmax()]
            text = (
                f"{table.origin}, {table.row_name(row)}: '{table.heading(name)}' is {np.exp(apart[row]):.2g} times "
                "what the rest of its row suggests. Check its value and its unit."
            )
            findings.append(CodedWarning(CODE, text, _effect(apart, cells)))
    of_rows, of_cells = findings[: bool(len(rows))], findings[bool(len(rows)) :]
    return of_rows + sorted(of_cells, key=lambda finding: -finding.factor)[:1]


def _row_offsets(misfits: Mapping[str, np.ndarray], centres: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean misfit beyond its columns' own, and the number of its values."""
    total = np.asarray(sum(np.nan_to_num(misfit - centres[name]) for name, misfit in misfits.items()))
    count = np.asarray(sum(~np.isnan(misfit) for misfit in misfits.values()))
    return total / np.maximum(count, 1), count


def _widest(offsets: np.ndarray, medians: bool, columns: int = 1) -> float:
    """In ln: the offset that the scatter of so many rows can explain, but never as much as a factor of 100."""
    # The nearest third of the rows tell the scatter, even if nearly half are in another unit.
    scatter = np.quantile(abs(offsets), 1 / 3) / ndtri(2 / 3)
    by_chance = 1.3 * scatter * ndtri(1 - _FALSE_ALARMS / (2 * columns * len(offsets)))  # real tails are heavier
    most = IMPOSSIBLE_FACTOR * (2 if len(offsets) > _FEW_ROWS else 1)
    # GMMs differ from the rough median smoothly, and most in the corners that only a large table reaches.
    least = most if medians and len(offsets) > _FEW_ROWS else 1.5 * UNLIKELY_FACTOR
    return float(np.clip(by_chance, np.log(least), np.log(most)))


def _effect(offsets: np.ndarray, rows: np.ndarray) -> float:
    """The factor by which some rows move the table's mean, and at least enough to rank as a warning."""
    return max(1.1, float(np.exp(abs(offsets[rows]).sum() / len(offsets))))
