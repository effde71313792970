"""From the answer of `script` to a rupture table that has been checked against OpenQuake's curves, and its job."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.motions import G
from gmgm.motions.measures import parse_measure
from gmgm.motions.tectonics import CRUSTAL
from gmgm.openquake.running import TESTED, is_tested
from gmgm.sources.regions import guess_tectonics
from gmgm.sources.rupture_table.table import HEADER_NAME, GmmBranch, Region, RuptureTable, TableSite, WriterCurve
from gmgm.warnings import CodedWarning

MODEL = "cs-gmgm-3c@recommended"
TOLERANCE = 0.02  # of a rate
_CHECKED_RATES = (2e-5, 0.011)  # a year: return periods of about 100 to 50,000 years
_MOST_POE = 0.2  # beyond this, the mean of a tree's probabilities parts from the probability of its mean rate
_NO_TRUNCATION = 50.0  # sigmas; OpenQuake writes 99
_DEFAULT_PERIODS = (0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0)
_PGV_OVER_SA_S = (0.002, 2.0)  # PGV over the peak of the spectrum is about 0.04 s
_COMPONENTS = {"GEOMETRIC_MEAN": "the geometric mean", "GREATER_OF_TWO_HORIZONTAL": "the larger of two"}


def table_of(
    answer: Mapping[str, Any], rows_file: Path, origin: Path, vs30: float | None
) -> tuple[RuptureTable, pd.DataFrame]:
    """The table, and its rates beside OpenQuake's."""
    if vertical := [gmm["name"] for gmm in answer["gmms"] if gmm["component"] == "VERTICAL"]:
        raise InputError(
            f"{origin}: its GMM {vertical[0]} is of the vertical component. Give a job with horizontal GMMs."
        )
    site = dict(answer["site"])
    if not (site["vs30"] or 0) >= 50:
        if vs30 is None:
            raise InputError(f"{origin}: its GMMs need no Vs30, but the waveforms do. Give the site's with --vs30.")
        site["vs30"] = vs30
    with np.load(rows_file) as file:
        rows = dict(file)
    gmms, measures = _branches(answer["gmms"]), [_ours(name) for name in answer["measures"]]
    _drop_impossible_velocities(rows, measures, answer)
    given = ~np.isnan(rows["ln_median"]).all(axis=0)
    to_cm = np.log([1.0 if name == "PGV_raw" else G for name in measures], dtype=np.float32)
    truncation = answer["truncation"]
    table = RuptureTable(
        site=TableSite(**{name: round(value, 5) for name, value in site.items()}),
        regions=tuple(_regions(answer["gmms"])),
        gmms=gmms,
        sources=tuple(answer["sources"]),
        measures=tuple(np.array(measures)[given].tolist()),
        rate=rows["mean_rate"] / np.array([gmm.weight for gmm in gmms])[rows["gmm"]],
        mw=rows["mw"],
        rrup=rows["rrup"],
        source=rows["source"],
        gmm=rows["gmm"],
        ln_median=(rows["ln_median"] + to_cm).clip(-59)[:, given],
        sigma=rows["sigma"][:, given] * (truncation > 1e-6),  # a truncation of 0 asks for the median alone
        truncation=truncation if 1e-6 < truncation < _NO_TRUNCATION else None,
        origin=f"OpenQuake {answer['version']}, {origin.name}",
        curves={
            _ours(name): _as_rates(name, levels, poes, answer["years"])
            for name, (levels, poes) in answer["curves"].items()
        },
        rates_depend_on_gmm=answer["sampled"]
        or (len({gmm.region for gmm in gmms}) < len(gmms) and _uneven(rows, gmms)),
    )
    if not table.complete_measures:
        raise InputError(
            f"{origin}: its GMMs have no measure in common among PGA, PGV and SA. Replace those that lack them."
        )
    check = _beside_openquake(table, answer["years"])
    return replace(table, warnings=tuple(_warnings(answer, table, check))), check


def job_text(answer: Mapping[str, Any], table: RuptureTable) -> str:
    """A job that runs as it is, at the calculation's probabilities and periods."""
    complete, own = table.complete_measures, [_ours(name) for name in answer["curves"]]
    periods = [period for name in own if name in complete and (period := parse_measure(name).sa_period)]
    if len(periods) < 4:  # too few for a design spectrum
        periods = sorted({*periods, *(period for period in _DEFAULT_PERIODS if f"SA({period})" in complete)})
    listed: list[str] = [
        name for name in ("PGA", "PGV_raw", "SA(1.0)") if name in complete and (name in own or name != "PGV_raw")
    ]
    listed, years = listed or [complete[0]], answer["years"]
    poes = [poe for poe in answer["poes"] if 0 < poe < 1] or [
        float(f"{1 - (1 - poe) ** (years / 50):.6g}") for poe in (0.1, 0.02)
    ]
    reachable = [poe for poe in poes if -np.log1p(-poe) < 0.9 * years * table.mean_rate.sum()]
    target = (
        [f"target_cov = 0.02\ntarget_poe = {min(reachable)}\nmin_waveforms = 4000\nwaveforms = 40000"]
        if reachable
        else ["waveforms = 4000"]
    )
    title = " ".join(str(answer["title"]).split())[:160] or "Seismic hazard"
    if table.site.lon is not None and table.site.lat is not None:  # the job's own title may name another site
        title += f", at {table.site.lon:g}, {table.site.lat:g}"
    lines = [
        f"# Waveforms with the hazard of {table.origin}. Run it with: gmgm hazard job.toml --out RESULT",
        "format_version = 3",
        f"title = {json.dumps(title, ensure_ascii=False)}",
        f"years = {float(years)}",
        f"poes = {poes}",
        f'rupture_table = "{HEADER_NAME}"',
        "\n[site]  # the table holds this site's amplitudes, so these cannot be changed here",
        *(f"{name} = {value}" for name, value in table.site.model_dump(exclude_none=True).items()),
        '\n[sampling]\nmethod = "importance"',
        *target,
        f'\n[[branches]]\nmodel = "{MODEL}"\namplitudes = "table"',
        "\n[measures]  # each with the default levels",
        *(f'"{name}" = []' for name in listed),
        f"\n[spectra]\nperiods = {periods}",
    ]
    return "\n".join(lines) + "\n"


def _drop_impossible_velocities(rows: dict[str, np.ndarray], measures: list[str], answer: Mapping[str, Any]) -> None:
    """Some tabulated GMMs answer for PGV in another unit. Unless the job itself asks for PGV, theirs is not used."""
    if "PGV_raw" not in measures or "PGV" in answer["curves"] or len(measures) == 1:
        return
    column = measures.index("PGV_raw")
    ln_strongest = pd.DataFrame(np.delete(rows["ln_median"], column, axis=1)).max(axis=1) + np.log(G)
    ln_seconds = (rows["ln_median"][:, column] - ln_strongest).groupby(rows["gmm"]).transform("median").to_numpy()
    impossible = (ln_seconds < np.log(_PGV_OVER_SA_S[0])) | (ln_seconds > np.log(_PGV_OVER_SA_S[1]))
    rows["ln_median"][impossible, column] = rows["sigma"][impossible, column] = np.nan


def _ours(name: str) -> str:
    return "PGV_raw" if name == "PGV" else name


def _branches(gmms: list[dict[str, Any]]) -> tuple[GmmBranch, ...]:
    totals, seen = pd.DataFrame(gmms).groupby("region")["weight"].sum(), Counter[tuple[str, str]]()
    branches = []
    for gmm in gmms:
        seen[gmm["region"], gmm["name"]] += 1
        name = gmm["name"][:190] + (f" ({count})" if (count := seen[gmm["region"], gmm["name"]]) > 1 else "")
        component = _COMPONENTS.get(gmm["component"], gmm["component"])
        component = component.lower().replace("_", " ") if component.isupper() else component
        branches.append(
            GmmBranch(
                name=name, region=gmm["region"], weight=gmm["weight"] / totals[gmm["region"]], component=component
            )
        )
    return tuple(branches)


def _regions(gmms: list[dict[str, Any]]) -> Iterator[Region]:
    """A region's setting is told by its name, by what its GMMs were made for, or by its depth."""
    for name, own in pd.DataFrame(gmms).groupby("region", sort=False):
        by_name = guess_tectonics(str(name), "", own["depth"].max())
        setting: Any = by_name or guess_tectonics(own["made_for"].mode()[0], "", 0) or CRUSTAL
        yield Region(name=str(name), tectonics=setting)


def _uneven(rows: Mapping[str, np.ndarray], gmms: tuple[GmmBranch, ...]) -> bool:
    """Whether some source has other rates under one GMM of its region than under another."""
    table = pd.DataFrame({"source": rows["source"], "gmm": rows["gmm"], "rate": rows["mean_rate"]})
    totals = table.pivot_table("rate", "source", "gmm", "sum", fill_value=0) / [gmm.weight for gmm in gmms]
    by_region = totals.T.groupby([gmm.region for gmm in gmms])
    return bool((by_region.min() < 0.995 * by_region.max()).any(axis=None))


def _as_rates(name: str, levels: list[float], poes: list[float], years: float) -> WriterCurve:
    kept = np.array(poes) < 0.999
    rates = np.minimum.accumulate(-np.log1p(-np.array(poes)[kept]) / years)
    return WriterCurve(np.array(levels)[kept] * (1.0 if name == "PGV" else G), rates + 0.0)


def _beside_openquake(table: RuptureTable, years: float) -> pd.DataFrame:
    """A row for each level of OpenQuake's mean curves. Those at the rates of design are `checked`."""
    parts = [pd.DataFrame(columns=["measure", "level", "unit", "openquake_rate", "table_rate"])]
    for name, (levels, rates) in table.curves.items():
        if name in table.complete_measures:
            own = {
                "unit": parse_measure(name).unit,
                "openquake_rate": rates,
                "table_rate": table.exceedance_rates(name, levels),
            }
            parts.append(pd.DataFrame({"measure": name, "level": levels} | own))
    check = pd.concat(parts[1:] or parts, ignore_index=True)
    theirs, ours = check["openquake_rate"].astype(float), check["table_rate"].astype(float)
    checked = np.maximum(theirs, ours).between(*_CHECKED_RATES) & (years * theirs < _MOST_POE)
    return check.assign(ratio=ours / theirs.where(theirs > 0), checked=checked)


def largest_difference(check: pd.DataFrame) -> pd.Series | None:
    """The checked row in which the table's rate differs most from OpenQuake's."""
    rows = check[check["checked"]].fillna({"ratio": 100.0})
    return rows.loc[(rows["ratio"] - 1).abs().idxmax()] if len(rows) else None


def _warnings(answer: Mapping[str, Any], table: RuptureTable, check: pd.DataFrame) -> Iterator[CodedWarning]:
    for note in answer["notes"]:
        yield CodedWarning("basin-depth-assumed", note, 1.1)
    if not is_tested(answer["version"]):
        yield CodedWarning(
            "openquake-version",
            f"The table is from OpenQuake {answer['version']}, and gmgm is tested with {TESTED}.",
            1.01,
        )
    lacking = [*answer["left_out"], *(name for name in table.curves if name not in table.complete_measures)]
    if lacking:
        text = f"OpenQuake's {', '.join(lacking)} is left out. A table has PGA, PGV and SA that all GMMs give."
        yield CodedWarning("measure-left-out", text, 1.01)
    if (worst := largest_difference(check)) is None:
        yield CodedWarning(
            "table-unchecked",
            "OpenQuake has no mean curve at the rates of design, so the table could not be checked against it.",
            1.05,
        )
    elif abs(worst["ratio"] - 1) > TOLERANCE:
        causes = [
            *answer["features"],
            *["a logic tree whose probabilities it averages, where the table averages rates"]
            * (len(table.gmms) > len(table.regions)),
        ]
        yield CodedWarning(
            "differs-from-openquake",
            f"The table's mean rates differ from OpenQuake's by up to {worst['ratio'] - 1:+.1%} ({worst['measure']} at "
            f"{worst['level']:.3g} {worst['unit']}), and its design levels by about half as much."
            + (f" The model has {', and '.join(causes)}." if causes else ""),
            float(max(worst["ratio"], 1e-4) ** 0.5),
        )
