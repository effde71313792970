"""Hold a table against OpenQuake's mean curves, and warn of whatever it does not carry exactly."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.files.text import some
from gmgm.motions import G
from gmgm.motions.measures import from_published, parse_measure, to_published
from gmgm.openquake.running import TESTED, is_tested
from gmgm.sources.rupture_table.table import RuptureTable, WriterCurve
from gmgm.warnings import CodedWarning

TOLERANCE = 0.02  # of a rate
_CHECKED_RATES = (2e-5, 0.011)  # a year: return periods of about 100 to 50,000 years
_MOST_POE = 0.2  # beyond this, the mean of a tree's probabilities parts from the probability of its mean rate
_ALWAYS_CHECKED_RATE = 2.2e-3  # yet 475 years and more are checked however long the investigation time is
_SAME_GROUND = 1.25  # the ratio of two Vs30 within which a GMM for one will do for the other
_SOIL_BELOW_MPS = 500.0
_COLUMNS = ["measure", "level", "unit", "openquake_rate", "table_rate", "ratio", "checked", "in_job"]


def job_curves(answer: Mapping[str, Any]) -> dict[str, WriterCurve]:
    """The mean curves of the calculation, as annual rates at levels in cm and s."""
    curves = {}
    for name, (levels, poes) in answer["curves"].items():
        kept = np.array(poes) < 0.999
        rates = np.minimum.accumulate(-np.log1p(-np.array(poes)[kept]) / answer["years"])
        if kept.any():
            curves[from_published(name)] = WriterCurve(_in_cm(name, levels)[kept], rates + 0.0)
    return curves


def _in_cm(name: str, levels: list[float]) -> np.ndarray:
    return np.array(levels) * (1.0 if name == "PGV" else G)


def beside_openquake(table: RuptureTable, answer: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each level of OpenQuake's mean curves, of the job's measures and of those that gmgm added.

    The rows at the rates of design are `checked`.
    """
    curves = dict(table.curves)
    for name, (levels, rates) in answer["added_curves"].items():
        curves[from_published(name)] = WriterCurve(_in_cm(name, levels), np.array(rates))
    complete, parts = table.complete_measures, []
    for name, (levels, theirs) in curves.items():
        if name not in complete:
            continue
        ours, in_job = table.exceedance_rates(name, levels), name in table.curves
        larger = np.maximum(theirs, ours)
        checked = (larger >= _CHECKED_RATES[0]) & (np.minimum(theirs, ours) <= _CHECKED_RATES[1])
        if in_job:
            checked &= (answer["years"] * theirs < _MOST_POE) | (theirs <= _ALWAYS_CHECKED_RATE)
        ratio = ours / np.where(theirs > 0, theirs, np.nan)
        values = (name, levels, parse_measure(name).unit, theirs, ours, ratio, checked, in_job)
        parts.append(pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_COLUMNS)


def largest_difference(check: pd.DataFrame) -> pd.Series | None:
    """The checked row in which the table's rate differs most from OpenQuake's."""
    rows = check[check["checked"].astype(bool)].fillna({"ratio": 100.0})
    return rows.loc[(rows["ratio"] - 1).abs().idxmax()] if len(rows) else None


def vs30_warnings(answer: Mapping[str, Any], vs30: float, asked: float | None, file: str) -> Iterator[CodedWarning]:
    """A GMM that takes no Vs30 gives the motion of its own ground, whatever the site's is said to be.

    Parameters
    ----------
    answer
        The script's answer.
    vs30, asked
        The site's Vs30 in m/s, and that of --vs30 if it was given.
    file
        The job's name, for a refusal.
    """
    job_vs30 = answer["job_vs30"]
    is_changed = asked is not None and (job_vs30 is None or not np.isclose(asked, job_vs30, 0.01))

    def is_for_other_ground(gmm: Mapping[str, Any]) -> bool:
        if gmm["takes_vs30"]:
            return False
        if gmm["reference_vs30"] is not None:
            return bool(abs(np.log(vs30 / gmm["reference_vs30"])) > np.log(_SAME_GROUND))
        return is_changed or vs30 < _SOIL_BELOW_MPS

    others = [gmm for gmm in answer["gmms"] if is_for_other_ground(gmm)]
    if not others:
        return
    named = some(dict.fromkeys(gmm["name"] for gmm in others), 4)
    if is_changed and job_vs30 is not None and len(others) == len(answer["gmms"]):
        raise InputError(
            f"{file}: none of its GMMs ({named}) takes a Vs30, so --vs30 {vs30:g} would not change their hazard, "
            f"which the job gives for {job_vs30:g} m/s. Leave --vs30 out and put the soil in a [soil] column of the "
            "hazard job, or use GMMs with a site term."
        )
    text = (
        f"The site's Vs30 of {vs30:g} m/s has no effect on {named}. A GMM that takes no Vs30 gives the motion of the "
        "ground that it was made for, which is usually rock. Check that this is the site's."
    )
    yield CodedWarning("vs30-ignored", text, 1.5)


def table_warnings(answer: Mapping[str, Any], table: RuptureTable, check: pd.DataFrame) -> Iterator[CodedWarning]:
    """What is left out of a table, and how far it is from OpenQuake. `check` is from `beside_openquake`."""
    if not is_tested(answer["version"]):
        text = f"The table is from OpenQuake {answer['version']}, and gmgm is tested with {TESTED}."
        yield CodedWarning("openquake-version", text, 1.01)
    complete = [to_published(name) for name in table.complete_measures]
    lacking = [*answer["left_out"], *(name for name in answer["job_measures"] if name not in complete)]
    if lacking:
        text = f"OpenQuake's {', '.join(lacking)} is left out. A table has PGA, PGV and SA that all GMMs give."
        yield CodedWarning("measure-left-out", text, 1.01)

    is_reweighted = check["measure"].isin([from_published(name) for name in answer["reweighted"]])
    if answer["reweighted"]:
        worst = largest_difference(check[is_reweighted])
        text = (
            f"The logic tree gives its GMMs other weights for {', '.join(answer['reweighted'])}. A waveform has one "
            "GMM at all its periods, so the table has the weights that name no measure."
        )
        if worst is not None:
            text += f" There its {_difference(worst)}."
        text += " For the hazard of one such period, give the tree that period's weights alone."
        yield CodedWarning("weights-by-period", text, 1.1 if worst is None else _level_factor(worst))

    if largest_difference(check[check["in_job"].astype(bool)]) is None:
        text = (
            "The job has no mean curve at the rates of design, so the table could not be checked against "
            "OpenQuake's own calculation."
        )
        yield CodedWarning("table-unchecked", text, 1.05)
    worst = largest_difference(check[~is_reweighted])
    if worst is not None and abs(worst["ratio"] - 1) > TOLERANCE:
        text = f"The table's {_difference(worst)}."
        causes = _likely_causes(answer) if worst["in_job"] else []
        if causes:
            text += f" The likely cause is that {', or that '.join(causes)}."
        yield CodedWarning("differs-from-openquake", text, _level_factor(worst))


def _likely_causes(answer: Mapping[str, Any]) -> list[str]:
    causes = []
    if answer["not_poisson"]:
        causes.append("some ruptures are not Poissonian")
    if answer["averages_probabilities"]:
        causes.append("OpenQuake averages the probabilities of the logic tree, where the table averages rates")
    if answer["was_finished"]:
        causes.append("a GMM has a mixture_model, which a finished calculation does not keep (give its job.ini)")
    return causes


def _difference(worst: pd.Series) -> str:
    place = f"({worst['measure']} at {worst['level']:.3g} {worst['unit']})"
    if not 0.5 < worst["ratio"] < 2:
        return f"mean rates are up to {worst['ratio']:.3g} times OpenQuake's {place}"
    return (
        f"mean rates differ from OpenQuake's by up to {worst['ratio'] - 1:+.1%} {place}, and its design levels by "
        "about half as much"
    )


def _level_factor(worst: pd.Series) -> float:
    return float(np.clip(worst["ratio"], 0.01, 100) ** 0.5)
