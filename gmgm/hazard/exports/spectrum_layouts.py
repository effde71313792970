"""The layouts in which response spectra are downloaded or typed: tables, OpenQuake's exports, and the USGS's JSON."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gmgm.errors import InputError
from gmgm.files.sheets import SEPARATORS, read_sheets, unzipped
from gmgm.files.tables import Row, Table, is_number, table_below
from gmgm.files.text import decode, plain, tidy_name
from gmgm.motions.headings import parse_heading
from gmgm.motions.units import ACCELERATIONS, LENGTHS, TIMES, VELOCITIES, split_unit, unit_name

MAX_VALUES = 2_000_000  # cells in one file of spectra
_PERIOD = re.compile(r"((spectral|natural|structural|oscillator|vibration)[ _])?(periods?|tn?|p[eé]riod[eo]|周期)")
_FREQUENCY = re.compile(r"(f|freq\.?|frequency)[ _,]*([(\[]?hz[)\]]?)")
_SA = re.compile(r"(?<![a-z])(p?saa?|s_a|se|sd|target|level|acc(el(eration)?)?|spectrum|ordinates?|mea)(?![a-z])")
_GROUPS: tuple[str, ...] = (
    "site",
    "site_id",
    "lon",
    "lat",
    "branch",
    "poe",
    "stat",
    "kind",
    "component",
    "name",
    "case",
    "years",
)
_GROUPS += ("return_period", "return period", "return_period_years")
_GROUPS += ("damping", "damping (%)", "damping ratio")
_OPENQUAKE_COLUMNS = (r"(?P<poe>[\d.,e-]+)~(?P<measure>.+)", r"(?P<measure>PGA|SA\(.+\))-(?P<poe>[\d.,e-]+)")

Line = tuple[int, list[str]]


@dataclass(frozen=True)
class UnreadSpectrum:
    """One of a file's spectra, whose cells are not yet read as numbers, so that a fault in another does no harm.

    Each of `points` has the cells "period" and "SA", and may have "unit". `period_unit` is "s", "ms" or "Hz". `stated`
    is any further text of the file that may give the component or the damping.
    """

    name: str
    points: list[Row]
    unit: str | None
    period_unit: str = "s"
    stated: str = ""
    is_target: bool = False


def candidates(content: bytes, origin: str) -> tuple[list[UnreadSpectrum], list[str]]:
    """Every spectrum of a file, and any warnings about its tables."""
    content = unzipped(content, origin)
    if decode(content[:256]).lstrip().startswith(("{", "[{", "[\n")):
        return list(_of_json(decode(content), origin)), []
    by_sheet: dict[str, list[Line]] = {}
    for sheet in read_sheets(content, origin, SEPARATORS + " "):
        lines = _bounded(sheet.lines, origin)
        if _fit(lines) > _fit(by_sheet.get(sheet.name, [])):  # the separator that makes the most of a text
            by_sheet[sheet.name] = lines
    found, warned = [], []
    for name, lines in by_sheet.items():
        starts = [k for k, (_, cells) in enumerate(lines) if _is_header(cells)]
        stated = " ".join(" ".join(cells) for _, cells in lines[: starts[0]] if _is_setting(cells))
        for number, cells in lines[: starts[0]]:
            factor = re.match(r"scal(?:e|ing) factor\W*?(\d*[.,]?\d+)", " ".join(cells), re.I)
            if factor and float(factor[1].replace(",", ".")) != 1:
                warned.append(f"{origin}, line {number} states a scale factor of {factor[1]}, which is not applied.")
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
            table = _table(lines[start:end], origin)
            title = name if len(by_sheet) > 1 else ""
            found += list(_of_table(table, title, stated))
            warned += table.warnings
    return found, warned


def _bounded(lines: Iterator[Line], origin: str) -> list[Line]:
    """The lines that hold anything, with periods that run along a row turned into a column."""
    kept, count = [], 0
    for number, typed in lines:
        count += len(typed)
        if count > MAX_VALUES:
            raise InputError(f"{origin} has more than the limit of {MAX_VALUES:,} cells. Save the one spectrum alone.")
        cells = [cell.strip() for cell in typed]
        if any(cells):
            kept.append((number, cells))
    for k, (number, cells) in enumerate(kept):
        if _period_unit(cells[0]) and len(cells) > 3 and all(map(is_number, filter(None, cells[1:]))) and cells[2]:
            rows = [row for _, row in kept[k:] if len(row) == len(cells)]
            return [(number, list(column)) for column in zip(*rows, strict=True)]
    return kept


def _fit(lines: list[Line]) -> int:
    """How many cells the widest header has, if there is a header."""
    headers = [cells for _, cells in lines if _is_header(cells)]
    widths = {len(cells) for _, cells in lines if sum(map(is_number, cells)) > 1}
    return max((len(cells) + 10**6 * (len(cells) in widths) for cells in headers), default=0)


def _is_header(cells: list[str]) -> bool:
    if len(cells) < 2 or any(map(is_number, cells)):
        return False
    if any(map(_period_unit, cells)):
        return any(_is_sa(cell) or unit_name(cell.strip("()[]")) for cell in cells)
    return sum(_wide_column(cell) is not None for cell in cells) > 1


def _is_setting(cells: list[str]) -> bool:
    """A line above the table, as in PEER's reports, or a title, that gives the damping or the component."""
    return bool(re.match(r"component|spectral ordinate", cells[0], re.I) or re.search("damp", " ".join(cells), re.I))


def _period_unit(heading: str) -> str | None:
    """ "s", "ms" or "Hz" if this is the heading of the periods or the frequencies."""
    text = plain(heading).lower().lstrip("# ")
    if len(text) > 40:
        return None
    unit, rest = split_unit(text, TIMES)
    if _PERIOD.fullmatch(re.sub(r"(?<=period)[ ,]+\(?t\)?$", "", rest.strip(" _,"))):
        return unit or "s"
    return "Hz" if _FREQUENCY.fullmatch(text) else None


def _is_sa(heading: str) -> bool:
    text = plain(heading).lower()
    if re.search(r"(?<![a-z])(ln|log|log10|std|cov|ratio)(?![a-z])|^sigma", text):
        return False
    if split_unit(text, ACCELERATIONS)[0]:
        return True
    of_another = split_unit(text, VELOCITIES)[0] or split_unit(text, LENGTHS)[0]
    return bool(_SA.search(text)) and not of_another and text != "sd"


def _wide_column(heading: str) -> tuple[str, float, str | None] | None:
    """The spectrum's name, the period and the unit of a column that holds one period of each row's spectrum."""
    name, unit = "", None
    for pattern in _OPENQUAKE_COLUMNS:
        match = re.fullmatch(pattern, heading, re.I)
        if match and is_number(match["poe"]):
            name, heading, unit = f"poe {float(match['poe'].replace(',', '.')):g}", match["measure"], "g"
    parsed = parse_heading(heading) if len(heading) < 80 and not is_number(heading) else None
    if parsed is None or parsed.name == "PGV" or parsed.unread or parsed.damping_percent != 5:
        return None
    component = {"V": "vertical", "other": re.sub(r"(?i).*(rotd100|h[12]).*", r"\1", heading)}
    name = f"{name} {component.get(parsed.component or '', parsed.component or '')}"
    return name.strip(), parsed.period, parsed.unit or unit


def _table(lines: list[Line], origin: str) -> Table:
    """A header, perhaps a row of units, and the rows down to the next section of a report."""
    headings, below = list(map(tidy_name, lines[0][1])), lines[1:]
    if below and not any(map(is_number, below[0][1])):
        units = [cell.strip("#()[] ") for cell in below[0][1]]
        if any(map(unit_name, units)):
            pairs = zip(headings, [*units, *[""] * len(headings)], strict=False)
            headings, below = [f"{heading} ({unit})" if unit else heading for heading, unit in pairs], below[1:]
    end = next((k for k, (_, cells) in enumerate(below) if re.match(r"--+ *[^\W\d]", cells[0])), len(below))
    notes = {number for number, cells in below[:end] if sum(map(bool, cells)) == 1 and not _has_digit_first(cells)}
    for k, heading in enumerate(headings):
        if heading and heading in headings[:k]:
            headings[k] = f"{heading} [column {k + 1}]"
            if _wide_column(heading):
                raise InputError(f"{origin} has two columns headed '{heading}'. Remove or rename one.")
    return table_below(headings, [line for line in below[:end] if line[0] not in notes], origin, headings)


def _has_digit_first(cells: list[str]) -> bool:
    return bool(re.match(r"[#\d.,+-]*\d", next(filter(None, cells))))


def _of_table(table: Table, title: str, stated: str) -> Iterator[UnreadSpectrum]:
    lower = {heading.lower(): heading for heading in table.headings}
    named = [lower[name] for name in _GROUPS if name in lower]
    varying = [heading for heading in named if len({row.cells.get(heading) for row in table.rows}) > 1]
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        groups[", ".join(f"{heading} {_short(row.cells.get(heading, ''))}" for heading in varying)].append(row)
    alike = [heading for heading in named if re.match("component|damping", heading, re.I) and heading not in varying]
    stated += "".join(f" {heading} {row.cells.get(heading, '')}" for heading in alike for row in table.rows[:1])
    columns = _columns(table.headings)
    for group, rows in groups.items():
        if not any(map(_period_unit, table.headings)):
            yield from _of_wide_rows(table.headings, rows, _joined(title, group), stated)
        for sa, period in columns.items():
            unit = split_unit(plain(sa).lower(), ACCELERATIONS)[0]
            unit = "g" if lower.keys() >= {"poe", "stat", "mea", "std"} else unit  # OpenQuake's conditional spectrum
            names = {"period": period, "SA": sa, "unit": lower.get("unit", lower.get("units", ""))}
            points = [_point(row, names) for row in rows if sa in row.cells]
            blank = [row.origin for row in rows if period in row.cells and sa not in row.cells]
            if blank and len(columns) == 1:
                table.warnings.append(f"{blank[0]} has a period but no spectral acceleration, and is passed over.")
            name = _joined(title, group, sa if len(columns) > 1 or not (title or group) else "")
            period_unit = _period_unit(period.partition(" [column")[0]) or "s"
            is_target = bool(re.match(r"target\b", sa.replace("_", " "), re.I))
            yield UnreadSpectrum(name, points, unit, period_unit, f"{stated} {sa}", is_target)


def _columns(headings: list[str]) -> dict[str, str]:
    """Each column of SA, with the column of periods that is nearest on its left, or else the first."""
    periods = [k for k, heading in enumerate(headings) if _period_unit(heading.partition(" [column")[0])]
    return {
        heading: headings[max((place for place in periods if place < k), default=periods[0])]
        for k, heading in enumerate(headings)
        if periods and k not in periods and _is_sa(heading.partition(" [column")[0])
    }


def _of_wide_rows(headings: list[str], rows: list[Row], title: str, stated: str) -> Iterator[UnreadSpectrum]:
    """A spectrum along each row, as in OpenQuake's uniform hazard spectra and hazard maps."""
    spectra: dict[str, list[tuple[str, float, str | None]]] = defaultdict(list)
    for heading in headings:
        column = _wide_column(heading)
        if column:
            spectra[column[0]].append((heading, *column[1:]))
    for row in rows:
        where = row.origin.rpartition(", ")[2] if len(rows) > 1 else ""
        for name, columns in spectra.items():
            points = [
                Row({"period": f"{period:e}", "SA": row.cells[heading], "unit": unit or ""}, row.origin, row.marks)
                for heading, period, unit in columns
                if heading in row.cells
            ]
            yield UnreadSpectrum(_joined(title, where, name) or "SA", points, None, stated=stated)


def _point(row: Row, names: dict[str, str]) -> Row:
    return Row({ours: row.cells[name] for ours, name in names.items() if name in row.cells}, row.origin, row.marks)


def _short(cell: str) -> str:
    return f"{float(cell.replace(',', '.')):.8g}" if is_number(cell) and cell.isascii() else tidy_name(cell)


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _of_json(text: str, origin: str) -> Iterator[UnreadSpectrum]:
    """The USGS's design maps give spectra in g: ASCE 7-22's as periods and ordinates, and earlier codes' as pairs."""
    try:
        content = json.loads(text)
        found = list(_json_spectra(content, "spectrum"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON ({error}). Download it again.") from None
    code = re.search(r'"referenceDocument"\s*:\s*"([^"]*)"', text)
    # These codes define horizontal motion in the direction of maximum response. Earlier ones, and AASHTO's, do not.
    is_maximum = code and re.search(r"ASCE ?(7-?(1[06]|2\d)|41)|NEHRP-?20(09|1|2)|IBC-?20(1[2-9]|2)", code[1], re.I)
    for name, periods, ordinates in found:
        if len(periods) != len(ordinates):
            raise InputError(f"{origin}: {name} has {len(periods)} periods but {len(ordinates)} ordinates. Mend it.")
        points = [
            Row({"period": str(period), "SA": str(sa)}, f"{origin}, {name}", ".")
            for period, sa in zip(periods, ordinates, strict=True)
            if sa is not None
        ]
        from_usgs = code or re.fullmatch(r"(multiPeriod|twoPeriod|vertical)(Design|MCEr)Spectrum", name)
        unit = split_unit(name.lower(), ACCELERATIONS)[0] or ("g" if from_usgs else None)
        is_vertical = re.match(r"vertical|sav", name, re.I)
        yield UnreadSpectrum(name, points, unit, stated="vertical" if is_vertical else "RotD100" if is_maximum else "")


def _json_spectra(content: Any, name: str) -> Iterator[tuple[str, list[Any], list[Any]]]:
    if isinstance(content, dict):
        lists = {key: value for key, value in content.items() if isinstance(value, list) and value}
        periods = next((value for key, value in lists.items() if _period_unit(key) == "s"), None)
        if periods is None:
            for key, value in content.items():
                yield from _json_spectra(value, key)
        elif "factor" not in name.lower():
            spectra = {key: value for key, value in lists.items() if _is_sa(key)}
            for key, ordinates in spectra.items():
                yield (name if key == "ordinates" else f"{name} {key}"), periods, ordinates
    elif isinstance(content, list) and content:
        if name.endswith("Spectrum") and all(isinstance(pair, list) and len(pair) == 2 for pair in content):
            yield name, [pair[0] for pair in content], [pair[1] for pair in content]
        else:
            for item in content:
                yield from _json_spectra(item, name)
