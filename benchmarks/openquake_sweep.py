"""Take OpenQuake's own test jobs through `gmgm openquake`, and look for a table that is wrong without a warning.

    python benchmarks/openquake_sweep.py RESULTS.csv [--seconds 8] [--minutes 60] [--only WORD ...]

Each job is converted as it is, with --site, and with --vs30. Each table is then compared with OpenQuake's run of the
job as a user would have edited it, at two of the job's measures and at two that gmgm added. The jobs with the smallest
files come first. A second call with the same RESULTS.csv goes on where the first stopped.
"""

import argparse
import configparser
import json
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from openquake_server import ENVIRONMENT, run_engine, warm_python

import gmgm
from gmgm.motions import G
from gmgm.sources.rupture_table.table import RuptureTable, read_table

FAMILIES = ("classical", "logictree", "disagg")
TOLERANCE, DESIGN_RATES = 0.02, (2e-5, 0.011)
VS30, MOVE = 320.0, (0.02, 0.01)  # m/s, and degrees east and north
LEVELS = np.geomspace(0.0013, 6.1, 24)  # g; those of PGV are 100 times these, in cm/s
SITE_FILES = ("site_model_file", "site_model_csv", "sites_csv")
# The warnings that say that a table's numbers may not be those of OpenQuake's run
ADMISSIONS = {"differs-from-openquake", "weights-by-period"}
OUT_OF_TIME = re.compile(r"status (9|24)\b")  # the signals of the limit on CPU time


def settings_of(job: Path) -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(job, encoding="utf-8-sig")
    return {key: value for section in parser.sections() for key, value in parser.items(section)}


def site_files(settings: dict[str, str]) -> list[str]:
    return [key for key in SITE_FILES if settings.get(key)]


def chosen_site(job: Path, settings: dict[str, str], refusal: str) -> tuple[tuple[float, float], dict[str, str | None]]:
    """A place for --site, and the edits with which a user would calculate it."""
    if settings.get("sites"):  # a little way from the last of them, at the same elevation
        lon, lat, *depth = map(float, settings["sites"].strip(", \n").split(",")[-1].split())
        place = round((lon + MOVE[0] + 180) % 360 - 180, 5), round(lat + MOVE[1], 5)
        return place, {"sites": " ".join(map(str, (*place, *depth)))}
    if settings.get("region_grid_spacing") or not site_files(settings):
        lon, lat = map(float, re.search(r"--site=(\S+),(\S+)\.$", refusal).groups())
        removed = dict.fromkeys(("region", "region_constraint", "region_grid_spacing", "exposure_file"))
        return (lon, lat), {"sites": f"{lon} {lat}", **removed}
    file = job.parent / settings[site_files(settings)[0]].split()[-1]  # its last row, with the job left as it is
    text = file.read_text(encoding="utf-8-sig")
    if file.suffix == ".xml":
        return tuple(float(re.findall(rf'\b{name}="(.*?)"', text)[-1]) for name in ("lon", "lat")), {}
    if "lon" not in text:
        return tuple(map(float, text.split("\n")[-1 - text.endswith("\n")].replace(",", " ").split()[:2])), {}
    row = pd.read_csv(file, comment="#", skipinitialspace=True).iloc[-1]
    return (float(row["lon"]), float(row["lat"])), {}


def vs30_edits(job: Path, settings: dict[str, str]) -> dict[str, str | None]:
    """Put the new Vs30 wherever the job has one."""
    if "override_vs30" in settings:
        return {"override_vs30": str(VS30)}
    edits: dict[str, str | None] = {}
    for key in site_files(settings):
        names = []
        for file in (job.parent / name for name in settings[key].split()):
            text = file.read_text(encoding="utf-8-sig")
            if file.suffix == ".xml":
                text = re.sub(r'\bvs30=".*?"', f'vs30="{VS30}"', text)
            elif re.search(r"\bvs30\b", text):
                text = pd.read_csv(file, comment="#", dtype=str).assign(vs30=VS30).to_csv(index=False)
            else:
                edits["reference_vs30_value"] = str(VS30)
            names.append(f"edited-{file.name}")
            (job.parent / names[-1]).write_text(text)
        edits[key] = " ".join(names)
    if "reference_vs30_value" in settings or not edits:
        edits["reference_vs30_value"] = str(VS30)
    return edits


def run_edited(python: Path, job: Path, edits: dict[str, str | None], names: Iterable[str]) -> dict:
    """OpenQuake's mean curves of these measures, for the job with a user's edits."""
    levels = {name: (LEVELS * (100 if name == "PGV" else 1)).tolist() for name in names}
    outputs = ("iml_disagg", "poes_disagg", "poes", "hazard_maps", "uniform_hazard_spectra", "mean_hazard_curves")
    outputs += ("postproc_func", "postproc_args", "disagg_by_src", "minimum_intensity")
    settings = settings_of(job) | edits | dict.fromkeys(outputs)
    settings |= {"calculation_mode": "classical", "mean": "true"}
    settings["intensity_measure_types_and_levels"] = json.dumps(levels)
    edited = job.with_name("edited.ini")
    lines = [f"{key} = {' '.join(value.split())}" for key, value in settings.items() if value is not None]
    edited.write_text("\n".join(["[general]", *lines]))
    return run_engine(python, edited)


def has_hazard(python: Path, job: Path, edits: dict[str, str | None], place: tuple[float, float] | None) -> bool:
    measure = re.search(r"PGA|SA\([\d.]+\)", job.read_text(encoding="utf-8-sig").partition("intensity_measure")[2])
    found = run_edited(python, job, edits, [measure[0] if measure else "PGA"])
    return bool(np.any(found["poes"][abs(np.array(found["places"]) - (place or 0)).sum(axis=1).argmin()]))


def largest_difference(python: Path, job: Path, edits: dict[str, str | None], table: RuptureTable) -> float:
    """Between the table's rates and OpenQuake's for the edited job, at the rates of design if it has any."""
    added = [name for name in ("SA(0.35)", "SA(1.75)") if name in table.complete_measures]
    own = [name for name in table.curves if name in table.complete_measures]
    names = {name.removesuffix("_raw"): name for name in (*own[:1], *own[-1:], *added)}
    found = run_edited(python, job, edits, names)
    site = abs(np.array(found["places"]) - [table.site.lon, table.site.lat]).sum(axis=1).argmin()
    poes = np.array(found["poes"][site]).ravel()
    theirs = -np.log1p(-poes.clip(0, 0.999999)) / found["years"]
    ours = np.concatenate(
        [table.exceedance_rates(names[name], LEVELS * (100 if name == "PGV" else G)) for name in found["measures"]]
    )
    larger = np.maximum(theirs, ours)
    compared = (larger >= DESIGN_RATES[0]) & (np.minimum(theirs, ours) <= DESIGN_RATES[1]) & (poes < 0.2)
    if not compared.any():
        compared = (larger >= 0.01 * larger.max()) & (poes < 0.99)
    return float(abs(ours[compared] / theirs[compared].clip(1e-30) - 1).max())


def attempt(python: Path, job: Path, edits: dict[str, str | None], **options: object) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as out:
        try:
            conversion = gmgm.convert_openquake(job, out, python, **options)
        except gmgm.GmgmError as error:
            outcome = "refused" if isinstance(error, gmgm.InputError) else "failed"
            if OUT_OF_TIME.search(str(error)):
                outcome = "too slow"
            elif outcome == "failed" or "No rupture" in str(error):
                try:
                    outcome = (
                        "FAILED NEEDLESSLY" if has_hazard(python, job, edits, options.get("site")) else "no hazard"
                    )
                except RuntimeError as theirs:
                    outcome = "too slow" if OUT_OF_TIME.search(str(theirs)) else "OpenQuake fails too"
            return {"outcome": outcome, "detail": str(error)}
        table = read_table(out)
    codes = {warning.code for warning in conversion.warnings}
    try:
        difference = largest_difference(python, job, edits, table)
    except RuntimeError as error:
        return {"outcome": "too slow" if OUT_OF_TIME.search(str(error)) else "no reference", "detail": str(error)}
    outcome = "agrees" if difference <= TOLERANCE else "differs, warned" if codes & ADMISSIONS else "WRONG IN SILENCE"
    return {"outcome": outcome, "difference": round(difference, 4), "detail": " ".join(sorted(codes))}


def attempts(python: Path, job: Path) -> Iterator[dict[str, object]]:
    """As it is, with --site, and with --vs30. A job that is refused, or too slow, is not tried further."""
    plain = attempt(python, job, {})
    yield {"options": "none"} | plain
    has_several = "Choose one, as in --site" in str(plain["detail"])
    if (
        plain["outcome"] in ("too slow", "refused", "OpenQuake fails too")
        and not has_several
        and "--vs30" not in str(plain["detail"])
    ):
        return
    settings = settings_of(job)
    place, site_edits = chosen_site(job, settings, str(plain["detail"]))
    moved = attempt(python, job, site_edits, site=place)
    yield {"options": "--site"} | moved
    if moved["outcome"] == "too slow":
        return
    if has_several:
        edits = site_edits | vs30_edits(job, settings)
        yield {"options": "--site --vs30"} | attempt(python, job, edits, site=place, vs30=VS30)
    else:
        yield {"options": "--vs30"} | attempt(python, job, vs30_edits(job, settings), vs30=VS30)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--seconds", type=int, default=8, help="the CPU time that one run of OpenQuake may take")
    parser.add_argument("--minutes", type=float, default=60, help="after which no further job is begun")
    parser.add_argument("--only", nargs="*", default=[""], help="words, one of which a job's path must hold")
    given = parser.parse_args()
    os.environ["CPU_LIMIT_S"] = str(given.seconds)
    results = pd.read_csv(given.results).to_dict("records") if given.results.exists() else []
    data, end = next(ENVIRONMENT.glob("lib/*/site-packages/openquake/qa_tests_data")), time.time() + 60 * given.minutes
    jobs = [job.relative_to(data) for family in FAMILIES for job in sorted(data.glob(f"{family}/*/job*.ini"))]
    jobs.sort(key=lambda job: sum(file.stat().st_size for file in (data / job.parent).rglob("*.xml")))

    with tempfile.TemporaryDirectory() as copy, warm_python() as python:
        for family in FAMILIES:  # OpenQuake writes beside some jobs, and so do the edits
            shutil.copytree(data / family, Path(copy, family), ignore=shutil.ignore_patterns("expected", "*.py*"))
        for job in jobs:
            is_done = any(row["job"] == str(job) for row in results)
            if is_done or time.time() > end or not any(word in str(job) for word in given.only):
                continue
            for row in attempts(python, Path(copy, job)):
                row["detail"] = " ".join(str(row["detail"]).replace(copy, "").split())
                results.append({"job": str(job)} | row)
                print(job, *(str(value)[:200] for value in row.values()), sep=" | ", flush=True)
            pd.DataFrame(results).to_csv(given.results, index=False)

    frame = pd.DataFrame(results)
    print(f"\n{frame.job.nunique()} of {len(jobs)} jobs were tried.")
    print(pd.crosstab(frame.outcome, frame.options, margins=True))
    sys.exit(int(frame.outcome.str.isupper().any()))


if __name__ == "__main__":
    main()
