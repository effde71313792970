"""A response spectrum from a user's file, such as the target of a design suite."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gmgm.errors import InputError, option
from gmgm.files.text import plain, read_bytes, some
from gmgm.hazard.exports.spectrum_layouts import UnreadSpectrum, candidates
from gmgm.motions.plausibility import check_spectrum
from gmgm.motions.units import ACCELERATIONS, TIMES, unit_name

_PGA_PERIOD = 0.01  # s
_MOST_NAMED = 12
_COMPONENTS = {
    "V": r"vertical|(?<![a-z])(vert|v)(?![a-z])",
    "RotD100": r"rot ?d ?100|max(imum|\.)?[ _-]?dir",
    "RotD50": r"rot ?[di] ?50|geo(metric)?[ _-]?mean(?!.* psa)",  # PEER's "Geometric Mean pSa" is over its records
}
_DAMPING = (r"(\d+(?:\.\d+)?) ?% ?damp", r"damp[a-z]*(?: ratio)?\W{0,6}(\d*\.?\d+)", r"(?:ξ|ζ|xi) ?= ?(\d*\.?\d+)")


@dataclass(frozen=True, eq=False)
class FileSpectrum:
    """A 5%-damped response spectrum.

    Attributes
    ----------
    name : str
        Its name among the file's spectra, such as its column's heading.
    periods, sa : ndarray
        Rising periods in s, and the spectral accelerations in cm/s^2. PGA stands at 0.01 s.
    component : str or None
        "RotD50", "RotD100" or "V", if the file states it.
    warnings : tuple of str
        What may be wrong with it. `read_spectrum` has issued these already.
    """

    name: str
    periods: np.ndarray
    sa: np.ndarray
    component: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def vertical(self) -> bool:
        return self.component == "V"


def read_spectrum(
    path: str | Path, name: str | None = None, *, vertical: bool = False, remedy: str | None = None
) -> FileSpectrum:
    """Read one spectrum from a CSV, xlsx or JSON file, and check that it is plausible.

    Parameters
    ----------
    path
        A table of periods and spectral accelerations, a uniform hazard or conditional spectrum of OpenQuake's, a search
        report of PEER's, or the JSON of the USGS's design maps.
    name
        Where the file holds several spectra: the name of one, some words of it, or its number from 1. Without it, the
        one that is headed "Target" is taken. If none is, the error lists them.
    vertical
        Whether a vertical spectrum is wanted. One that the file states to be in the other direction is refused.
    remedy
        The sentence that tells the user how to give `name`.
    """
    found, warned = candidates(read_bytes(Path(path)), str(path))
    found = _numbered([each for each in found if each.points])
    if not found:
        raise InputError(
            f"{path} holds no spectrum that gmgm can find. Give it a header such as 'period (s),SA (g)', and a row "
            "for each period."
        )
    remedy = remedy or f"Choose one with {option('spectrum')}."
    chosen = _named(found, name, path, remedy) if name else _by_default(found, vertical, path, remedy)
    origin = str(path) if len(found) == 1 else f"{path} ({chosen.name})"
    component = _component(chosen)
    if component and (component == "V") != vertical:
        stated, wanted = ("horizontal", "vertical") if vertical else ("vertical", "horizontal")
        raise InputError(f"{origin} is a {stated} spectrum, and a {wanted} one is needed. Give another.")
    _check_damping(chosen, origin)
    periods, sa = _values(chosen, origin)
    warned += check_spectrum(periods, sa, origin)
    if "srss" in chosen.name.lower() or re.search(r"(component|ordinate)\W+srss", chosen.stated, re.I):
        warned.append(f"{origin} is meant for the SRSS of two horizontals, which is about 1.4 times their RotD50.")
    for warning in warned:
        warnings.warn(str(warning), stacklevel=2)
    return FileSpectrum(chosen.name, periods, sa, component, tuple(warned))


def _numbered(found: list[UnreadSpectrum]) -> list[UnreadSpectrum]:
    """With a name of its own for each."""
    counts, seen, unique = Counter(each.name for each in found), Counter[str](), []
    for each in found:
        seen[each.name] += 1
        unique.append(replace(each, name=f"{each.name} [{seen[each.name]}]") if counts[each.name] > 1 else each)
    return unique


def _named(found: list[UnreadSpectrum], typed: str, path: str | Path, remedy: str) -> UnreadSpectrum:
    """By its whole name, by its number, or by words that only its name holds."""
    wanted = _words(typed)
    matches = [each for each in found if _words(each.name) == wanted]
    if not matches and typed.strip().isdecimal() and 1 <= int(typed) <= len(found):
        return found[int(typed) - 1]
    matches = matches or [each for each in found if wanted and set(wanted) <= set(_words(each.name))]
    if len(matches) != 1:
        problem = f"{len(matches):,} spectra that match" if matches else "no spectrum called"
        raise InputError(f"{path} has {problem} '{typed}'. It holds {_listing(found)}. {remedy}")
    return matches[0]


def _words(name: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?i)mce_?r", " mcer ", plain(name)))
    parted = re.sub(r"(?i)rot d|p sa", lambda match: match[0].replace(" ", ""), parted)
    return re.findall(r"-?\d+(?:\.\d+)?(?:e-\d+)?|[^\W\d_]+|[+%]", parted.casefold())


def _by_default(found: list[UnreadSpectrum], vertical: bool, path: str | Path, remedy: str) -> UnreadSpectrum:
    suitable = [each for each in found if (_component(each) == "V") == vertical] or found
    targets = [each for each in suitable if each.is_target]
    if len(targets) == 1:
        return targets[0]
    if len(suitable) > 1 and not _one_in_several_units(suitable):
        raise InputError(f"{path} holds {len(found):,} spectra: {_listing(found)}. {remedy}")
    return suitable[0]


def _one_in_several_units(found: list[UnreadSpectrum]) -> bool:
    if len({each.unit for each in found} - {None}) < len(found):
        return False
    first, *others = [np.array(_values(each, each.name)) for each in found]
    return all(other.shape == first.shape and np.allclose(other, first, rtol=0.02) for other in others)


def _listing(found: list[UnreadSpectrum]) -> str:
    return some([f"({number}) '{each.name}'" for number, each in enumerate(found, 1)], _MOST_NAMED)


def _component(spectrum: UnreadSpectrum) -> str | None:
    """What its own name states comes before what the file states for all."""
    for text in (spectrum.name, spectrum.stated):
        for component, spellings in _COMPONENTS.items():
            if re.search(spellings, text, re.I):
                return component
    return None


def _check_damping(spectrum: UnreadSpectrum, origin: str) -> None:
    text = f"{spectrum.name} {spectrum.stated}".replace(",", ".")
    for pattern in _DAMPING:
        match = re.search(pattern, text, re.I)
        if match and float(match[1]) in (5, 0.05):
            return
        if match:
            raise InputError(f"{origin} states '{match[0]}'. Give the spectrum at 5% damping.")


def _values(spectrum: UnreadSpectrum, origin: str) -> tuple[np.ndarray, np.ndarray]:
    """Rising periods in s, and SA in cm/s^2."""
    values: dict[float, float] = {}
    for point in spectrum.points:
        if point.cells.get("period", "").upper() == "PGA":
            period: float | None = 0.0
        elif spectrum.period_unit == "Hz":
            frequency = point.number("period", 0.01, 1000)
            period = frequency and 1 / frequency
        else:
            period = point.number("period", 0, 100 / TIMES[spectrum.period_unit])
            period = period and period * TIMES[spectrum.period_unit]
        if period is None:
            raise InputError(f"{point.origin} has a spectral acceleration but no period. Fill it in.")
        unit = spectrum.unit or unit_name(point.cells.get("unit", ""))
        if unit is None:
            raise InputError(f"{origin} does not state the spectrum's unit. Name its column 'SA (g)' or 'SA (cm/s^2)'.")
        if unit_name(point.cells.get("unit", "")) not in (None, unit):
            raise InputError(f"{point.origin} is in {point.cells['unit']}, but its heading says {unit}. Remove one.")
        size = ACCELERATIONS[unit]
        value = size * (point.number("SA", 1e-9, 3e4 / size) or 0)  # up to 30 g, which settles what "1,250" means
        if values.setdefault(period, value) != value:
            raise InputError(
                f"{point.origin}: the period {period:g} s came before, with another value. Keep one spectrum."
            )
    if 0 in values:
        pga = values.pop(0)
        values[min([_PGA_PERIOD, *(period / 2 for period in values)])] = pga
    if len(values) < 2:
        raise InputError(f"{origin} has only one period. Give a row for each period of the spectrum.")
    periods, sa = np.transpose(sorted(values.items()))
    return periods, sa
