"""What each column of a flatfile holds, told from its heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gmgm.errors import InputError
from gmgm.files.tables import fold_heading
from gmgm.files.text import plain, some
from gmgm.motions.headings import MeasureHeading, parse_heading
from gmgm.motions.units import ACCELERATIONS, VELOCITIES

MAX_MEASURES = 1000
COLUMNS = {
    "record": ["record_id", "trace_name"],
    "event": ["event_id", "source_id", "earthquake", "earthquake name"],
    "region": [],
    "source_type": ["tectonics", "tectonic type", "tectonic class", "TectClass"],
    "mw": ["moment magnitude", "magnitude (Mw)"],
    "rrup": ["rrup_km", "rupture distance (km)", "path_rup_distance_km"],
    "vs30": ["vs30_mps", "Vs30 (m/sec)", "station_vs30_mps"],
    "lowest_usable_hz": ["Lowest Useable Frequency (Hz)"],
    "vertical_usable_hz": [],
    "rhyp": ["rhyp_km"],
    "repi": ["repi_km"],
    "depth_km": ["hypo_depth_km"],
    "sensor_depth_m": [],
    "network": ["network_code"],
    "station": ["station_code"],
    "damping_percent": ["Damping (%)"],
    "rotd_percentile": [],
    "d5_75": ["d5_75_s", "D5-75 (s)"],
    "d5_95": ["d5_95_s", "D5-95 (s)"],
}
# Headings that serve only where those above are absent, since a table may well have both. The first counts.
STAND_INS = {
    "event": ["EarthquakeId", "eq_id", "evid", "event_name", "CuspID", "PublicID", "quake"],
    "station": ["StationID", "sta", "stn", "SiteCode", "site_id", "site_name", "site"],
    "source_type": ["tectonic setting", "tectonic region", "event_type", "earthquake_type", "trt"],
    "rrup": ["RuptureDistance", "r_rup_km", "Rcd", "Rcd (km)"],
    "rhyp": ["HypocentralDistance", "hypocentral distance (km)", "rhypo", "rhypo_km"],
    "repi": ["EpicentralDistance", "epicentral distance (km)"],
    "depth_km": ["EarthquakeDepth", "zhyp", "zhyp_km", "hypo_depth"],
    "vs30": ["Measured_VS30"],
    "sensor_depth_m": ["sensor_depth"],
    "damping_percent": ["damping ratio"],
    "magnitude_type": ["EarthquakeMagnitudeType", "mag_type"],
    "component": ["IMC", "comp"],
    "unit": ["units"],
    "rjb": ["rjb_km", "Joyner-Boore Dist. (km)", "JoynerBooreDistance", "JB_dist"],
    "rx": ["rx_km", "Rx_dist", "GC2_rx"],
    "ztor": ["ztor_km", "Depth to Top Of Fault Rupture Model", "es_z_top"],
    "dip": ["dip_deg", "es_dip"],
    "rake": ["rake_deg", "Rake Angle (deg)", "es_rake"],
    "width": ["width_km", "Fault Rupture Width (km)", "es_width"],
    "z1_m": ["z1pt0_m"],
    "z2p5_km": ["z2pt5_km"],
}
_USABLE = {  # matched against a folded heading
    "period": r"(longest|max|highest|upper).*period|use?ableperiod|^tmax(s|sec)?$",
    "frequency": r"(low|min).*use?able|^(fmin|luf|minfreq(uency)?|lowestfreq(uency)?)(hz)?$",
    "high-pass": r"highpass|lowcut|^(h[12]|v)?(f|fc)?hp(h[12]|v)?(hz)?$",
}
_OF_GMPROCESS = {"h1highpass", "h2highpass", "earthquakemagnitudetype", "earthquakeid", "joynerbooredistance"}


@dataclass(frozen=True)
class MeasureColumn:
    """`name` is such as "PGA" or "SA(1.0):V". `period` is in s, or 0 for a peak. `to_cm` turns its values to cm and s.

    `unit_stated` is false if the unit is only assumed.
    """

    heading: str
    name: str
    period: float
    to_cm: float
    unit_stated: bool


@dataclass(frozen=True)
class UsableColumn:
    """A limit of the records' long periods. `kind` is "period" (s), "frequency" (Hz) or a "high-pass" corner (Hz)."""

    heading: str
    kind: str
    vertical: bool


def stand_ins(headings: Sequence[str]) -> dict[str, str]:
    """For each name of `STAND_INS`, the heading that gives it, if any does."""
    folded = {fold_heading(heading): heading for heading in reversed(headings)}
    found = {}
    for name, spellings in STAND_INS.items():
        given = [folded[key] for key in map(fold_heading, (name, *spellings)) if key in folded]
        if given:
            found[name] = given[0]
    return found


def usable_columns(headings: Sequence[str]) -> list[UsableColumn]:
    """Those that say, in other words than ours, how far each record's spectrum can be used."""
    found = []
    for heading in headings:
        kinds = [kind for kind, pattern in _USABLE.items() if re.search(pattern, fold_heading(heading))]
        if kinds and heading not in COLUMNS and not re.search(r"order|pole|type|filter name", heading, re.I):
            vertical = re.search(r"(?<![a-z])(v|z|ud|vert|vertical)(?![a-z])|^[vz](high|hp)", heading.lower())
            found.append(UsableColumn(heading, kinds[0], bool(vertical)))
    return found


def measure_columns(headings: Sequence[str], path: Path, unit: str | None) -> tuple[list[MeasureColumn], list[str]]:
    """The columns of RotD50 and of the vertical, and a warning of any that look like measures but cannot be used.

    Parameters
    ----------
    headings
        All of them, in order and with repeats.
    path
        The file.
    unit
        That of the accelerations whose headings state none, if a column `unit` gives it.
    """
    found: dict[str, tuple[str, MeasureHeading]] = {}
    passed_over: dict[str, str] = {}
    of_esm = any(re.fullmatch(r"[uw]_(pg[av]|t\d+_\d+)", heading, re.I) for heading in headings)
    in_tenths = any(re.fullmatch(r"p?sa0\d", heading, re.I) for heading in headings)  # then psa10 may be at 1 s
    for heading in headings:
        if of_esm and re.match(r"[uv]_", heading, re.I):  # its horizontals are U and V
            continue
        parsed = parse_heading(re.sub(r"(?<=[)\]A-Za-z])\.\d$", "", heading))  # pandas numbers a heading that repeats
        if parsed is None:
            if re.match(r"(?i)p?sa[\s_]*[(\[]", plain(heading)):
                passed_over[heading] = heading
            continue
        name = parsed.name + (":V" if parsed.component == "V" else "")
        if parsed.unread and not parsed.unit and re.search(rf"[(\[]\s*{re.escape(parsed.unread)}\s*[)\]]$", heading):
            raise InputError(f"{path}: the unit of '{heading}' is not understood. Give it in cm and s, or in g.")
        if in_tenths and re.fullmatch(r"p?sa\d\d", heading, re.I):
            passed_over[heading] = heading
        elif parsed.unread or parsed.damping_percent != 5 or parsed.component in ("other", "geometric mean"):
            passed_over[heading] = name
        elif name in found:
            raise InputError(f"{path} has '{found[name][0]}' and '{heading}' for {name}. Remove one.")
        else:
            found[name] = heading, parsed
    if len(found) > MAX_MEASURES:
        raise InputError(f"{path} has more than the limit of {MAX_MEASURES:,} measures. Keep fewer periods.")
    lost = [heading for heading, name in passed_over.items() if name not in found]
    wanted = "columns of RotD50 at 5% damping, such as PGA, PGV and SA(1.0), with plain values in cm and s"
    if all(name.endswith(":V") for name in found):
        others = f", but only {some(lost, quoted=True)}" if lost else ""
        raise InputError(f"{path} has no RotD50 measure{others}. Give it {wanted}.")
    warned = [f"{path}: {some(lost, quoted=True)} cannot be used. Only {wanted} are."] if lost else []
    columns = _with_units(found, headings, unit)
    return sorted(columns, key=lambda each: (each.name.endswith(":V"), each.period, each.name)), warned


def _with_units(
    found: dict[str, tuple[str, MeasureHeading]], headings: Sequence[str], unit: str | None
) -> list[MeasureColumn]:
    """An acceleration that states no unit is in its provider's, or else in PGA's, or else in cm/s^2."""
    of_pga = unit or (found["PGA"][1].unit if "PGA" in found else None)
    usual = "cm/s2"
    if len(_OF_GMPROCESS & set(map(fold_heading, headings))) > 1:
        usual = "%g"
    elif any(re.match(r"f[\d.]+sa", heading, re.I) for heading, _ in found.values()):  # GeoNet's
        usual = "g"
    columns = []
    for name, (heading, parsed) in found.items():
        of_esm = re.fullmatch(r"(rotd50|w)_(pg[av]|t\d+_\d+)", heading, re.I)
        if parsed.name == "PGV":
            stated = parsed.unit or ("cm/s" if of_esm else None)
            to_cm = VELOCITIES[stated or "cm/s"]
        else:
            of_nga = re.fullmatch(r"t[\d.]+s", heading, re.I)
            stated = parsed.unit or ("cm/s2" if of_esm else "g" if of_nga else of_pga)
            to_cm = ACCELERATIONS[stated or usual]
        columns.append(MeasureColumn(heading, name, parsed.period, to_cm, stated is not None))
    return columns
