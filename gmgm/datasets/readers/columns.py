"""Plain text: a time column and one or more of acceleration, or values alone with a time step from elsewhere."""

import re
from dataclasses import replace

import numpy as np

from gmgm.datasets.readers import headings, sampling
from gmgm.datasets.readers.channels import NO_ACCELEROGRAM, File, Found, Omission, scaled
from gmgm.datasets.readers.fields import channel, check_count
from gmgm.datasets.readers.headings import ACCELERATION, Heading
from gmgm.datasets.readers.rows import Rows, count_rows, read_rows
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError

_ENDING = re.compile(r"(.+)[-_. ]((?:NS|EW|UD)[12]?|N-S|E-W|U-D|UP|[NEUVZXYLT]|H[12]|[BEH][GHLN][ENZ12])", re.I)
_OTHER_NAME = re.compile(r"(^|[-_. ])(vel|velocity|dis|disp|displacement|spectrum|spectra|psa)(\.\w+)?$", re.I)
_FACTOR = re.compile(r"(?:(?:scal\w+|conversion).?factor|multipl\w+(?: by)?|divide by)\W*?(\d*\.?\d+(?:e-?\d+)?)", re.I)
_NOT_ACCELERATION = "so its columns are not time and acceleration. Give accelerograms."
_NAME_THEM = "Put a line such as 'time,NS,EW,UD' above the samples."


def detect(file: File) -> bool:
    return count_rows(file.head) >= 5


def read(file: File) -> list[Found]:
    rows, count, dt = _less_preamble(read_rows(file.text))
    width = len(rows.words[len(rows.words) // 2])
    ragged = len(rows.words[-1]) < width
    table = replace(rows, words=rows.words[: -1 if ragged else None], lines=rows.lines[: -1 if ragged else None])
    columns = table.table(width).T
    heads, lines = headings.column_headings(rows.above, width)
    count = count or sampling.stated_count(lines)
    if width > 3 and (np.diff(columns[::2].T.ravel()) > 0).all():
        raise InputError("has several times and values on each line. Give one time and its acceleration to a line.")
    at = _time_column(columns, heads)
    if at is not None:
        if heads[at].other:
            raise InputError(f"has the heading '{heads[at].text[:40]}', {_NOT_ACCELERATION}")
        lines = lines if heads[at].seconds else [*lines, heads[at].text]  # it may be the start of a title
        columns = rows.table(width).T
        if _is_numbering(columns[at]) and not heads[at].seconds:
            dt = dt or sampling.stated_step(lines) or file.dt
        else:
            dt = _time_step(columns[at], heads[at], rows)
        traces = [(k, columns[k], heads[k]) for k in range(width) if k != at and not _is_numbering(columns[k])]
    elif width > 1 and not any(head.text for head in heads) and (ragged or _is_wrapped(columns)):
        traces = [(0, rows.values(), Heading())]
    else:
        traces = list(zip(range(width), rows.table(width).T, heads, strict=True))
    if not traces:
        raise InputError("has times and nothing else. Give a time and an acceleration on each line.")
    if count is not None:
        check_count(len(traces[0][1]), count)
    timed = at is not None and not re.match(r"\W*(T\b|$)", heads[at].text)  # a capital T is as often a period
    wanted, found = _accelerations(file, traces, lines, timed or at is None)
    dt = dt or sampling.stated_step(lines) or file.dt
    if dt is None:
        raise InputError("has no time column, and does not state its time step. Find it out, and pass --dt in seconds.")
    unit = headings.stated_unit(lines)
    factor = _FACTOR.search("\n".join(lines))
    named = _ENDING.fullmatch(re.sub(r"([NEU])-([SWD])$", r"\1\2", file.name.stem)) if len(wanted) == 1 else None
    for index, values, head in wanted:
        # Columns under one unit often state it once.
        shared = [] if head.unit or unit else [each.unit for _, _, each in wanted if each.unit]
        stated = headings.one_unit([*filter(None, (head.unit, unit)), *shared])
        stated = stated or headings.unit_of_peak(lines, np.abs(values).max())
        scale, warning = scale_of(stated, file.unit), ""
        if factor and float(factor[1]) != 1:
            warning = f"has '{factor[0][:40]}' above its samples, which are taken as they stand. Check their size."
        elif not stated and (head.unclear or (head.text.lower() == "v" and len(traces) == 1)):
            warning = f"has the heading '{head.text[:40]}', and is taken for acceleration in {file.unit}. Check that."
        component = (
            named[2].upper() if named else head.component or ("H" if len(wanted) == 1 else f"column {index + 1}")
        )
        record, place = named[1] if named else file.name.stem, str(file.name.parent)
        known = {"place": place, "counted": count is not None, "warning": warning}
        found.append(channel(file, record, component, scaled(values, scale), dt, file.header(), **known))
    return found


def _less_preamble(rows: Rows) -> tuple[Rows, int | None, float | None]:
    """Some programs start with a line of the count and the time step, or of the count alone."""
    first, second = (
        np.array([float(re.sub("[dD]", "e", word).replace(",", ".")) for word in words]) for words in rows.words[:2]
    )
    counts = [int(word) for word in rows.words[0] if word.isdecimal() and 20 <= float(word) < 1e9]
    steps = [float(value) for value in first if 0 < value <= 0.1]
    alone = len(first) == 1 and counts == [sum(map(len, rows.words)) - 1]
    # A row of samples may look like that too, but is then like the next.
    if alone or (len(first) == 2 and counts and steps and (len(second) != 2 or counts == [len(rows.words) - 1])):
        return Rows(rows.above, rows.words[1:], rows.lines[1:]), counts[0], None if alone else steps[0]
    return rows, None, None


def _time_column(columns: np.ndarray, heads: list[Heading]) -> int | None:
    """The one that rises, or that is headed as time. Its faults are named later."""
    rising = [at for at, column in enumerate(columns) if (np.diff(column) > 0).mean() > 0.95]
    rising.sort(key=lambda at: _is_numbering(columns[at]))
    transverse = any(head.component == "L" for head in heads)
    headed = [at for at, head in enumerate(heads) if head.seconds and not (head.component and (at or transverse))]
    if headed or rising:
        return (headed or rising)[0]
    steps = np.diff(columns[0])
    return 0 if (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.05 else None  # times printed too coarsely


def _is_numbering(column: np.ndarray) -> bool:
    return bool((np.diff(column) == 1).all())


def _time_step(time: np.ndarray, head: Heading, rows: Rows) -> float:
    # A first sample whose time is broken looks like a title.
    if rows.above and time[0] > 0 and re.fullmatch(r"[^=:]*[,;\t] *[+-]?\d+[.,]\d+", rows.above[-1]):
        last = rows.above[-1]
        raise InputError(f"has '{last[:40]}' before its samples. Give a time and an acceleration on each line.")
    time = time * (head.seconds or 1)
    steps, dt = np.diff(time), (time[-1] - time[0]) / (len(time) - 1)
    # Times are rounded in print, so steps may differ a little; a missing line doubles one.
    even = np.abs(steps - np.median(steps)) <= 0.3 * np.median(steps)
    if not even.all() or not (np.abs(time - time[0] - dt * np.arange(len(time))) <= 0.5 * dt).all():
        at = int(even.argmin())
        raise InputError(
            f"has a gap or uneven times: {time[at]:g} s, then {time[at + 1]:g} s on line {rows.lines[at + 1]}. "
            "Give evenly spaced times."
        )
    return float(f"{dt:.6g}")


def _is_wrapped(columns: np.ndarray) -> bool:
    """Whether the lines hold one trace, a few samples to each. Neighbours in time are the more alike."""
    along, down = (np.median(np.abs(np.diff(columns, axis=axis))) for axis in (0, 1))
    in_turn = np.median(np.abs(columns[0, 1:] - columns[-1, :-1]))  # from the end of a line to the start of the next
    if along < 0.8 * down or (len(columns) > 3 and max(along, in_turn) < 1.25 * min(along, in_turn, down)):
        return True
    if down < 0.7 * along and len(columns) <= 3:
        return False
    raise InputError(
        f"has {len(columns)} numbers to a line, which may be one trace or several. Give one to a line. Or: {_NAME_THEM}"
    )


def _accelerations(
    file: File, traces: list[tuple[int, np.ndarray, Heading]], lines: list[str], timed: bool
) -> tuple[list[tuple[int, np.ndarray, Heading]], list[Found]]:
    """The columns of acceleration, and a word on each of the others. Unless `timed`, they may be against period."""
    said = any(head.acceleration for _, _, head in traces)
    line = None if said else headings.other_quantity(lines)
    if line:
        raise InputError(f"has the heading '{line[:40]}', {_NOT_ACCELERATION}")
    told = said or any(map(ACCELERATION.search, lines)) or any(head.other or head.unit for _, _, head in traces)
    if not told and _OTHER_NAME.search(file.name.name):
        raise InputError("is not acceleration, by its name. Give accelerograms; if it is one, say so in a heading.")
    whole = all(np.array_equal(values, np.round(values)) for _, values, _ in traces)
    if whole and re.search(r"scale.?factor|sensitivity|calibration|\bgain\b", "\n".join(lines), re.I):
        raise InputError("seems to be in counts, under a header that gmgm does not know. Convert it to acceleration.")
    wanted, others = [], list[Found]()
    for place, (index, values, head) in enumerate(traces):
        name = f"{file.path}, {head.text or f'column {index + 1}'}"
        # In `time,a,v,u` the last two only look like directions.
        known = head.unit or head.acceleration or (head.component and traces[0][2].component)
        if head.other or (not known and place and _is_integral(values, traces[place - 1][1])):
            others.append(Omission(name, NO_ACCELEROGRAM, routine=True))
        elif said and not (known or head.component):
            others.append(Omission(name, "is not known to be acceleration. Head it 'acc', or remove the column."))
        elif not (said and timed) and (values >= 0).all() and 0 < np.diff(values > values.mean()).sum() < 12:
            raise InputError("is never negative, as a spectrum is. If it is an accelerogram, head it 'time,acc'.")
        else:
            wanted.append((index, values, head))
    if not wanted:
        texts = ", ".join(head.text for _, _, head in traces)
        raise InputError(f"has the headings '{texts[:40]}', {_NOT_ACCELERATION}")
    return wanted, others


def _is_integral(values: np.ndarray, before: np.ndarray) -> bool:
    """Time, acceleration, velocity and displacement often come with no headings."""
    slope, middle = np.diff(values), before[1:] + before[:-1]
    return bool(slope @ middle > 0.9 * np.linalg.norm(slope) * np.linalg.norm(middle))
