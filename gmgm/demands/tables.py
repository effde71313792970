"""The tables of `gmgm demands`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gmgm.demands.answers import Answers
from gmgm.demands.estimates import Interval
from gmgm.demands.tails import Tail
from gmgm.hazard.curves.curve import FEW

Row = dict[str, Any]
COLLAPSE = "collapse"
FEW_EXCEEDANCES = f"rests on fewer than {FEW} analyses: add a batch"
_MW_STEP = 0.5
_RRUP_EDGES_KM = np.array([0, 5, 10, 20, 30, 50, 75, 100, 150, 200, 300, 25_000])
_SMALLEST_SHARE = 1e-6
_COLUMNS = {
    "levels": "measure poe level low high unit exceedances note tail",
    "curves": "measure level unit poe low high exceedances note tail",
    "disaggregation": "measure poe level source mw_low mw_high rrup_low_km rrup_high_km share",
    "collapse": "poe low high collapses analyses intensity unit median median_low median_high "
    "beta beta_low beta_high note",
    "fragility": "intensity unit probability low high",
}


def tabulate(answers: Answers) -> dict[str, pd.DataFrame]:
    """The tables of `answers` by name. Each has, in `attrs["years"]`, the time span of its probabilities."""
    levels = list(_levels(answers))
    rows = {"levels": levels, "curves": _curves(answers), "disaggregation": _disaggregation(answers, levels)}
    if answers.collapses:
        rows["collapse"] = [_collapse(answers, answers.collapses)]
    if answers.fragility:
        rows["fragility"] = _fragility(answers)
    tables = {name: pd.DataFrame(list(each), columns=_COLUMNS[name].split()) for name, each in rows.items()}
    tables["analyses"] = _analyses(answers)
    for table in tables.values():
        table.attrs["years"] = answers.plan.about.years
    return tables


def _levels(answers: Answers) -> Iterator[Row]:
    for name, tail in answers.tails.items():
        for poe in answers.plan.about.poes:
            row = {"measure": name, "poe": poe, "unit": answers.responses.units[name], "tail": tail.name}
            yield row | _level(answers, name, answers.plan.about.conversion.number(poe))


def _level(answers: Answers, name: str, number: float) -> Row:
    """The level that is passed `number` times on average, or why there is none."""
    curve, tail = answers.curves[name], answers.tails[name]
    if number > answers.sample.weight.sum():
        return {"note": "any shaking at all is rarer than this"}
    found = curve.level_at(number)
    if answers.collapses and answers.collapses.middle >= number:
        return _figures(Interval(np.inf, found.low, np.inf), tail) | {"note": "collapse is more probable than this"}
    if found.middle == np.inf:
        return {"note": f"{'below' if tail.lower else 'above'} every analysis that stood: add a batch"}
    if found.middle == 0:
        mildest = tail.level(np.exp(curve.ln_levels[0]))
        if tail.lower:
            return {"note": f"above {mildest:.3g}, the largest response"}
        return {"note": f"below {mildest:.3g}, the smallest response above zero"}
    count = curve.exceedances(found.middle)
    return _figures(found, tail) | {"exceedances": count, "note": _note(count)}


def _figures(found: Interval, tail: Tail) -> Row:
    low, high = sorted([tail.level(found.low), tail.level(found.high)])
    return {"level": tail.level(found.middle), "low": low, "high": high}


def _note(count: int) -> str:
    return FEW_EXCEEDANCES if count < FEW else ""


def _curves(answers: Answers) -> Iterator[Row]:
    """From each response's mildest level to its most severe."""
    for name, curve in answers.curves.items():
        tail = answers.tails[name]
        for level in curve.round_levels:
            count = curve.exceedances(level)
            if count and tail.level(level) > 0:
                row = {"measure": name, "level": tail.level(level), "unit": answers.responses.units[name]}
                row |= {"exceedances": count, "note": _note(count), "tail": tail.name}
                yield row | _poes(answers, curve.number_at(level))


def _poes(answers: Answers, number: Interval) -> Row:
    poe = answers.plan.about.conversion.poe
    return {"poe": poe(number.middle), "low": poe(number.low), "high": poe(number.high)}


def _collapse(answers: Answers, number: Interval) -> Row:
    count = int(answers.sample.collapsed.sum())
    row: Row = {"collapses": count, "analyses": len(answers.sample.rows)}
    if not count:
        return row | {"note": "no analysis collapsed, which does not make the probability zero"}
    row |= _poes(answers, number) | {"note": _note(count)}
    fragility = answers.fragility
    if fragility:
        row |= {"intensity": answers.plan.about.intensity, "unit": "cm/s^2"}
        for name, found in {"median": fragility.median, "beta": fragility.beta}.items():
            row |= {name: found.middle, f"{name}_low": found.low, f"{name}_high": found.high}
    return row


def _fragility(answers: Answers) -> Iterator[Row]:
    assert answers.fragility
    lowest = max(answers.intensity.min(), answers.intensity[answers.sample.collapsed].min() / 2.5)
    for intensity in np.unique([float(f"{x:.3g}") for x in np.geomspace(lowest, answers.intensity.max(), 50)]):
        found = answers.fragility.chance(intensity)
        yield {
            "intensity": intensity,
            "unit": "cm/s^2",
            "probability": found.middle,
            "low": found.low,
            "high": found.high,
        }


def _disaggregation(answers: Answers, levels: list[Row]) -> Iterator[Row]:
    """Shares of the mean number of exceedances, with each of the catalogue's motions at its predicted chance."""
    catalogue, sample = answers.plan.catalogue, answers.sample
    edge = np.searchsorted(_RRUP_EDGES_KM, catalogue["rrup_km"], side="right") - 1
    step = np.floor(catalogue["mw"] / _MW_STEP + 1e-9)
    places, bins = pd.factorize(pd.MultiIndex.from_arrays([catalogue["source"], step, edge]), sort=True)

    def shares(about: Row, chance: np.ndarray) -> Iterator[Row]:
        totals = np.bincount(places, sample.weight * chance)
        if not totals.any():  # the level is a cap, which nothing exceeds
            return
        for (source, m, r), share in zip(bins, totals / totals.sum(), strict=True):
            if share > _SMALLEST_SHARE:
                ends = {"mw_low": m * _MW_STEP, "mw_high": (m + 1) * _MW_STEP, "rrup_low_km": _RRUP_EDGES_KM[r]}
                yield about | ends | {"rrup_high_km": _RRUP_EDGES_KM[r + 1], "source": source, "share": share}

    for row in levels:
        if "exceedances" in row:
            about = {key: row[key] for key in ("measure", "poe", "level")}
            curve = answers.curves[row["measure"]]
            rising = curve.level_at(answers.plan.about.conversion.number(row["poe"])).middle
            yield from shares(about, curve.chances(rising))
    if answers.collapses and sample.collapse[0].any():
        yield from shares({"measure": COLLAPSE, "poe": _poes(answers, answers.collapses)["poe"]}, sample.collapse[0])


def _analyses(answers: Answers) -> pd.DataFrame:
    """The user's table as it was understood."""
    responses = answers.responses
    outcome = np.select(
        [responses.failed & responses.collapsed, responses.failed, responses.collapsed],
        ["failed, counted as collapse", "failed, counted as unrelated", COLLAPSE],
        "stood",
    )
    motions = answers.plan.motions[["motion", "event", "weight", "mw", "rrup_km", "intensity"]].assign(outcome=outcome)
    return pd.concat([motions, responses.values], axis=1)
