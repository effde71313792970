"""The user's table of responses, checked against the motions that were exported."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmgm.demands.screening import diverged, question_of_diverged, refuse_flags, wrong_scale
from gmgm.errors import InputError
from gmgm.files.tables import Row, Table, find_table
from gmgm.files.text import plain, some

FAILED = ("collapse", "unrelated")  # what a failed or missing analysis may be said to mean
_COLUMNS = {
    "motion": ["motion id", "motion number"],
    "collapse": ["collapsed", "collapses"],
    "failed": ["failure"],
    "converged": ["convergence", "completed", "success"],
    "status": [],
    "event": [],
}
# Columns of the manifest that describe a motion, for users who add their responses to a copy of it.
_NOT_RESPONSES = re.compile(
    r"weight|branch|batch|file(_h1|_h2|_v)?|trace_name|unit|dt_s|npts|cycle|source|mw|rrup_km|vs30_mps|intensity"
    r"|tectonics|zhyp|ztor|rake|dip|width|rjb|rx|z1_m|z2p5_km|depth_m|unnamed: \d+",
    re.I,
)
_COLLAPSE = re.compile(r"collapsed?", re.I)
_FAILURE = re.compile(
    r"fail(ed|ure)?|error|diverged?|(not?|non|un|did not)[ _-]?converg\w*|time[d ]*out|crash(ed)?|abort(ed)?"
    r"|[+-]?(inf(inity)?|nan|1\.#\w+)|#.*",
    re.I,
)
_YES = re.compile(r"1([.,]0*(e[+-]?0+)?)?|true|t|yes|y|x|collapsed?|failed|wahr|vrai|vero|verdadero", re.I)
_NO = re.compile(r"0([.,]0*(e[+-]?0+)?)?|false|f|no|n|falsch|faux|falso", re.I)
_FINISHED = re.compile(r"0([.,]0*(e[+-]?0+)?)?|ok|done|converged|completed?|finished|success(ful)?", re.I)
_UNIT = re.compile(r".*\S\s+\(([^\d()][^()]*)\)|.*\[([^\d\[\]][^\[\]]*)\]")
_MOST_NAMED = 30


@dataclass(frozen=True)
class ResponseTable:
    """Each has a row for every exported motion, in the manifest's order."""

    values: pd.DataFrame  # NaN where the structure collapsed or the analysis failed
    collapsed: np.ndarray
    failed: np.ndarray
    marks_collapse: bool  # whether the table speaks of collapse at all
    units: dict[str, str]
    ignored: list[str]  # columns of text, and empty ones


def read_responses(content: bytes, origin: str, motions: pd.DataFrame, failed: str | None) -> ResponseTable:
    """Read the user's table, and refuse what cannot be understood.

    Parameters
    ----------
    content, origin
        The CSV or xlsx file's bytes, and its name for messages.
    motions
        The plan's motions.
    failed
        What failed and missing analyses mean, of `FAILED`. Without it they are refused.
    """
    if failed not in (None, *FAILED):
        raise InputError(f"--failed is '{failed}'. Give {' or '.join(FAILED)}.")
    table = _table(content, origin)
    table.warn()
    rows = table.rows
    stated = [row for row in rows if row.cells.get("motion", "").casefold() in ("unit", "units")]
    rows = [row for row in rows if row not in stated]
    places = _places(rows, motions)
    headings = dict.fromkeys(name for row in sorted(rows, key=lambda row: -len(row.cells)) for name in row.cells)
    others = [name for name in headings if name not in _COLUMNS and not _NOT_RESPONSES.fullmatch(name)]
    names = [name for name in others if any(re.match(r"[+-]?[.,]?\d", plain(r.cells.get(name, ""))) for r in rows)]
    units = {name: _unit_in(name) for name in names}
    units |= {name: row.cells[name] for row in stated for name in names if name in row.cells}
    values = np.full((len(motions), len(names)), np.nan)
    collapsed, broken = np.zeros(len(motions), bool), np.ones(len(motions), bool)
    for place, row in zip(places, rows, strict=True):
        words = [row.cells[name] for name in (*others, "status") if name in row.cells]
        collapsed[place] = bool(_flag(row, "collapse")) or any(map(_COLLAPSE.fullmatch, words))
        broken[place] = not collapsed[place] and _has_failed(row, names, words)
        if not collapsed[place] and not broken[place]:
            values[place] = [_peak(row, name, units[name]) for name in names]
    marks_collapse = "collapse" in headings or collapsed.any() or failed == "collapse"
    if not names and not marks_collapse:
        raise InputError(f"{origin} has no response. Beside 'motion', give a column of numbers for each.")
    peaks = pd.DataFrame(values, columns=names)
    refuse_flags(peaks, units, origin)
    if broken.any() and failed is None:
        raise InputError(_question(origin, motions, broken, places))
    absurd = diverged(peaks, units, motions["intensity"].to_numpy(), to_scale=not wrong_scale(peaks, units, motions))
    if absurd.any() and failed is None:
        raise InputError(
            question_of_diverged(origin, named(motions["motion"][absurd]), absurd.sum(), values[absurd].max())
        )
    broken, values[absurd] = broken | absurd, np.nan
    if failed == "collapse":
        collapsed |= broken
    blank = [name for name in table.headings if name and name not in headings and name not in _COLUMNS]
    ignored = [name for name in others + blank if name not in names and not _NOT_RESPONSES.fullmatch(name)]
    return ResponseTable(pd.DataFrame(values, columns=names), collapsed, broken, bool(marks_collapse), units, ignored)


def named(numbers: Sequence[int] | pd.Series) -> str:
    return some(numbers, _MOST_NAMED)


def _unit_in(heading: str) -> str:
    match = _UNIT.fullmatch(heading) or _UNIT.fullmatch(plain(heading))
    return match[match.lastindex or 1] if match else ""


def _table(content: bytes, origin: str) -> Table:
    """Read twice: once the responses' names are known, a doubled one and their decimal mark can be told."""
    rows = find_table(content, origin, _COLUMNS, "motion").rows
    found = {name for row in rows for name in row.cells} - set(_COLUMNS)
    bare = {name: re.sub(r"[\W_]+", "", plain(name).casefold()) for name in found}
    counts = Counter(bare.values())  # SA(1.0) and SA(10) differ only in what a match of headings leaves out
    responses: dict[str, list[str]] = {name: [] for name in sorted(found) if bare[name] and counts[bare[name]] == 1}
    return find_table(content, origin, _COLUMNS | responses, "motion")


def _places(rows: list[Row], motions: pd.DataFrame) -> list[int]:
    """Each row's place in the manifest."""
    known = {str(number): place for place, number in enumerate(motions["motion"])}
    seen: dict[int, str] = {}
    for row in rows:
        typed = row.cells.get("motion", "")
        digits = _digits(typed)
        if not typed:
            raise InputError(f"{row.origin} names no motion. Give its number from manifest.csv, or remove the row.")
        if re.fullmatch(r"\d[.,]\d{1,7}e\+?0*8", digits, re.I):
            raise InputError(f"{row.origin}: motion {typed} has lost digits. Save that column as whole numbers.")
        place = known.get(digits)
        if place is None:
            other = "belongs to another export" if re.fullmatch(r"\d{9}", digits) else "is not a motion of this export"
            raise InputError(
                f"{row.origin}: '{typed}' {other}, or is mistyped. Give the folder whose files you analysed, and the "
                f"numbers in the column 'motion' of its manifest.csv. The first here is {next(iter(known))}."
            )
        if place in seen:
            raise InputError(f"{row.origin}: motion {typed} came before, in {seen[place]}. Keep one row for it.")
        if row.cells.get("event", "").isdigit() and int(row.cells["event"]) != motions["event"].iloc[place]:
            raise InputError(
                f"{row.origin}: motion {typed} is event {motions['event'].iloc[place]}, not {row.cells['event']}. "
                "Check that the table's columns were sorted together."
            )
        seen[place] = row.origin
    return list(seen)


def _digits(typed: str) -> str:
    """A motion's number as a spreadsheet may group it, as a program may print it, or within the name of its file."""
    file = re.search(r"motion_(\d+)", typed, re.I)
    if file:
        return file[1]
    scientific = re.fullmatch(r"(\d)[.,](\d{8})0*e\+?0*8", typed, re.I)
    if scientific:
        return scientific[1] + scientific[2]
    return typed if "e" in typed.lower() else re.sub(r"(?<=\d{9})[.,]0*$|[.,]0{1,2}$|[ .,'\u2019]", "", plain(typed))


def _flag(row: Row, column: str) -> bool | None:
    cell = row.cells.get(column)
    if cell is None:
        return None
    if not (_YES.fullmatch(cell) or _NO.fullmatch(cell)):
        raise InputError(f"{row.origin}: {column} is '{cell}'. Write 1 or 0, or yes or no.")
    return bool(_YES.fullmatch(cell))


def _has_failed(row: Row, names: list[str], words: list[str]) -> bool:
    """An analysis that stopped early may still report peaks, which are then too low."""
    said = _flag(row, "failed") or _flag(row, "converged") is False or any(map(_FAILURE.fullmatch, words))
    unfinished = "status" in row.cells and not _FINISHED.fullmatch(row.cells["status"])
    return bool(said or unfinished or any(name not in row.cells for name in names or ["collapse"]))


def _peak(row: Row, name: str, unit: str) -> float:
    """A spreadsheet saves 0.012 as 1.2% if that is how it shows it."""
    bare = re.sub(r"\s*[%\N{FULLWIDTH PERCENT SIGN}]$", "", row.cells[name])
    value = replace(row, cells={name: bare}).number(name)
    if value is None or value < 0:
        raise InputError(
            f"{row.origin}: {name} is '{row.cells[name]}'. Give peaks without their sign, and leave the cell blank "
            "if the analysis failed. Give a safety margin as a ratio, such as capacity over demand, since a margin "
            "without its sign would make a failure look safe."
        )
    return value if bare == row.cells[name] or re.search("%|percent", f"{name} {unit}", re.I) else value / 100


def _question(origin: str, motions: pd.DataFrame, broken: np.ndarray, places: list[int]) -> str:
    given = np.isin(np.arange(len(motions)), places)
    kinds = {"Failed, or with a blank response": broken & given, "Not in the table": ~given}
    lists = [f"  {kind}: {named(motions['motion'][mask])}" for kind, mask in kinds.items() if mask.any()]
    return "\n".join(
        [
            f"{origin} has no result for {broken.sum()} of the {len(motions)} motions. Strong motions fail most often, "
            "so leaving them out would make the hazard too low.",
            *lists,
            "What do they mean? Run them again, mark single ones as 'collapse' in the table, or say for all of them:",
            "  --failed collapse   the structure collapsed, as when an analysis cannot converge",
            "  --failed unrelated  the cause had nothing to do with the shaking, as when a machine went down",
        ]
    )
