"""The rows of a result's tables, from the curves of one measure at one site."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import FEW, Curve, Estimate
from gmgm.hazard.curves.sampled import SampledCurve
from gmgm.hazard.job.settings import ALL, MEAN

Row = dict[str, Any]

_MW_STEP = 0.25
_RRUP_EDGES_KM = np.array([0, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 150, 200, 300, 500, 1000, 25_000])
NO_EXCEEDANCE = "no waveform exceeded this level"
FEW_EXCEEDANCES = f"fewer than {FEW} exceedances"
NO_SUCH_LEVEL = "any shaking at all is rarer than this in the run"

COLUMNS = {
    "curves": "branch source measure level unit poe cov exceedances note site",
    "levels": "branch measure period_s poe level unit cov exceedances note site",
    "fractiles": "measure level unit fractile poe site",
    "spread": "measure level unit mean_poe sampling_cov epistemic_cov site",
    "disaggregation": "branch measure poe level unit source mw_low mw_high rrup_low_km rrup_high_km share "
    "exceedances site",
    "convergence": "branch measure level unit cycles waveforms poe cov exceedances note site",
}


def curve_rows(curve: Curve, levels: Sequence[float], sources: Sequence[str]) -> Iterator[Row]:
    totals = [_figures(curve.estimate(level)) for level in levels]
    for name, index in [(ALL, None), *((name, index) for index, name in enumerate(sources))]:
        for level, total in zip(levels, totals, strict=True):
            whole = index is None or len(sources) == 1
            yield {"source": name, "level": level} | (total if whole else _figures(curve.estimate(level, index)))


def level_row(curve: Curve, poe: float) -> Row:
    """The level at a probability. It is left empty where the samples cannot support it."""
    if (level := curve.level_at(poe)) is None:
        return {"poe": poe, "level": np.nan, "cov": np.nan, "exceedances": np.nan, "note": NO_SUCH_LEVEL}
    figures = _figures(curve.estimate(level))
    if figures["note"]:
        return figures | {"poe": poe, "level": np.nan, "cov": np.nan, "note": f"{FEW_EXCEEDANCES}: sample more"}
    return figures | {"poe": poe, "level": level}


def spread_rows(
    curves: Mapping[str, Curve], weights: Mapping[str, float], levels: Sequence[float], fractiles: Sequence[float]
) -> Iterator[tuple[Row, list[Row]]]:
    """At each level: the branches' spread with sampling noise taken out, and their weighted fractiles."""
    w = np.array(list(weights.values()))
    for level in levels:
        mean, branches = curves[MEAN].estimate(level), [curves[label].estimate(level) for label in weights]
        poes = np.array([branch.poe for branch in branches])
        noise = w @ [branch.variance for branch in branches] - mean.variance
        epistemic = np.sqrt(max(w @ (poes - mean.poe) ** 2 - noise, 0))
        figures = _figures(mean)
        spread = {"mean_poe": figures["poe"], "sampling_cov": figures["cov"]}
        spread["epistemic_cov"] = epistemic / figures["poe"] if mean.poe > 0 else np.nan
        order = np.argsort(poes)
        picks = order[np.searchsorted(np.cumsum(w[order]), np.array(fractiles) - 1e-9)]
        rows = [{"fractile": f, "poe": _figures(branches[k])["poe"]} for f, k in zip(fractiles, picks, strict=True)]
        yield spread | {"level": level}, [row | {"level": level} for row in rows]


def disaggregation_rows(curve: Curve, level: float, poe: float, sources: Sequence[str]) -> Iterator[Row]:
    """Each bin's share of the mean number of exceedances. Bins include their lower edge."""
    parts = curve.contributions(level)
    source, mw, rrup, weight = (
        np.concatenate([getattr(p, k) for p in parts]) for k in ("source", "mw", "rrup", "weight")
    )
    bins = [source, np.floor(mw / _MW_STEP + 1e-9), np.searchsorted(_RRUP_EDGES_KM, rrup, side="right") - 1]
    totals = pd.Series(weight).groupby(bins).sum()
    count = _figures(Estimate(poe, 0, curve.exceedances(level, None)))["exceedances"]
    for (index, m, r), total in totals[totals > 0].items():
        yield {
            **{"poe": poe, "level": level, "source": sources[index], "share": total / weight.sum()},
            **{"mw_low": m * _MW_STEP, "mw_high": (m + 1) * _MW_STEP, "exceedances": count},
            **{"rrup_low_km": _RRUP_EDGES_KM[r], "rrup_high_km": _RRUP_EDGES_KM[r + 1]},
        }


def convergence_rows(curve: SampledCurve, levels: Sequence[float]) -> Iterator[Row]:
    """The estimates that the first half, quarter, eighth... of the cycles would have given."""
    for cycles in sorted({max(curve.cycles >> halvings, 1) for halvings in range(8)}):
        count = int(np.searchsorted(curve.events["cycle"], cycles))
        events = curve.events.iloc[:count]
        events = events.assign(weight=events["weight"] * (curve.cycles / cycles))
        early = SampledCurve(events, curve.values[:count], curve.sources, curve.years, cycles, curve.plain)
        for level in levels:
            yield {"level": level, "cycles": cycles, "waveforms": count} | _figures(early.estimate(level))


def _figures(estimate: Estimate) -> Row:
    """An estimate as a row. One that rests on nothing is empty, never zero."""
    if estimate.exceedances == 0:
        return {"poe": np.nan, "cov": np.nan, "exceedances": 0, "note": NO_EXCEEDANCE}
    count = estimate.exceedances if np.isfinite(estimate.exceedances) else np.nan
    return {"poe": estimate.poe, "cov": estimate.cov, "exceedances": count, "note": FEW_EXCEEDANCES * (count < FEW)}
