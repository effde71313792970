"""What no single row of a rupture table shows: its units, rows that are given twice, and its writer's own curves."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from gmgm.errors import InputError
from gmgm.files.text import some
from gmgm.motions.measures import parse_measure, to_published
from gmgm.motions.plausibility import GroundMotionTable, check_table
from gmgm.warnings import CodedWarning

if TYPE_CHECKING:
    from gmgm.sources.rupture_table.table import RuptureTable

_RATE_MISMATCH = 0.01  # between the GMM branches of a source; rates rounded to three digits stay within it
_DESIGN_RATE = 1 / 475  # a year
_COMPARED_RATES = (1e-5, 1e-2)  # a year; above, a writer that averages probabilities gets other rates
_OPENQUAKE_RATES = (1e-4, 2e-3)  # a year; it averages probabilities over its whole investigation time
_LEVEL_TOLERANCE, _RATE_TOLERANCE = 1.03, 1.05  # as factors
# Total sigmas are about 0.45 to 1. In base 10 they are 0.2 to 0.4, and as factors, exp(sigma), over 1.5.
_USUAL_SIGMAS = (0.35, 1.4)
_MOST_RATE_OF_MW_5 = 300.0  # a year, of Mw 5 and above: a fifth of the whole Earth's. It falls tenfold with each unit.


def exceedance_probability(
    level: float, ln_median: np.ndarray, sigma: np.ndarray, truncation: float | None
) -> np.ndarray:
    """P(measure > level) for each lognormal distribution, which is cut at `truncation` sigmas on both sides."""
    cut = truncation or np.inf
    epsilon = np.clip((np.log(level) - ln_median) / np.maximum(sigma, 1e-12), -cut, cut)  # a sigma of 0 makes a step
    return np.asarray((ndtr(-epsilon) - ndtr(-cut)) / (ndtr(cut) - ndtr(-cut)))


def check_rates(table: "RuptureTable") -> None:
    """Refuse lost rows, rates that were already weighted, or a table with no hazard curve at all."""
    path = table.files[1]
    if not table.rate.any():
        raise InputError(f"{path}: every annual_rate is 0, so the site has no hazard. Check the column.")
    if not table.complete_measures:
        raise InputError(f"{path} has no intensity measure that all its GMMs give. Give each of them PGA at least.")
    if table.rates_depend_on_gmm:
        return
    rows = pd.DataFrame({"region": table.region, "source": table.source, "gmm": table.gmm, "rate": table.rate})
    totals = rows.groupby(["region", "source", "gmm"])["rate"].sum()
    by_source = totals.groupby(["region", "source"]).agg(["min", "max", "size"])
    branches = [[k for k, gmm in enumerate(table.gmms) if gmm.region == region.name] for region in table.regions]
    expected = np.array([len(each) for each in branches])[by_source.index.get_level_values("region")]
    least = by_source["min"].where(by_source["size"] == expected, 0)
    unequal = by_source.index[least < (1 - _RATE_MISMATCH) * by_source["max"]]
    if len(unequal):
        region, source = unequal[0]
        rates = totals.loc[region, source].reindex(branches[region], fill_value=0)
        raise InputError(
            f"{path}: the source '{table.sources[source]}' has an annual rate of {rates.max():.4g} under "
            f"'{table.gmms[rates.idxmax()].name}' but {rates.min():.4g} under '{table.gmms[rates.idxmin()].name}'. "
            "Give every rupture under every GMM of its region, and do not multiply its rate by the GMM's weight. If "
            "the rates are meant to differ, as in a sampled logic tree, put rates_depend_on_gmm = true in "
            f"{table.files[0].name}."
        )


def check_medians(table: "RuptureTable", unit: str, row_name: Callable[[int], str], refuse: bool) -> list[CodedWarning]:
    """The test of plausibility: of the whole table, which it may refuse, and then of each GMM, which it warns of.

    Parameters
    ----------
    table
        A table that was read from files.
    unit
        The header's.
    row_name
        Gives the words for a row from its position.
    refuse
        Whether to refuse a table that cannot be right, or only to warn of it.
    """
    tectonics = table.tectonics
    # gmgm converted the units of OpenQuake's GMMs itself, and a published GMM may well be far from the others.
    check = partial(check_table, known_unit=_is_from_openquake(table.origin))

    def of_rows(rows: np.ndarray, origin: str) -> GroundMotionTable:
        return GroundMotionTable(
            origin,
            {name: table.ln_median[rows, k] for k, name in enumerate(table.measures)},
            table.mw[rows],
            table.rrup[rows],
            table.site.vs30,
            tectonics[rows],
            medians=True,
            headings={name: f"ln_median:{to_published(name)}" for name in table.measures},
            row_name=lambda row: row_name(int(rows[row])),
            remedy=f"Give the natural logarithm of the median, in the header's unit ({unit}) or in cm/s for PGV.",
        )

    name = table.files[1].name
    # A wrong unit shows in any sample of the rows. Each row is judged below, among those of its GMM.
    sample = np.arange(len(table))
    if len(table.gmms) > 1 and len(table) > 20_000:
        sample = np.random.default_rng(0).choice(len(table), 20_000, replace=False)
    try:
        found = check(of_rows(sample, name), refuse=refuse)
    except InputError as error:
        raise InputError(f"{table.files[1]}{str(error).removeprefix(name)}") from None
    if found or len(table.gmms) == 1:
        return found
    for gmm, rows in pd.Series(table.gmm).groupby(table.gmm).indices.items():
        found += check(of_rows(rows, f"{name}, under '{table.gmms[gmm].name}'"), refuse=False)
    return sorted(found, key=lambda warning: -warning.factor)[:3]


def unusual_sigmas(table: "RuptureTable", row_name: Callable[[int], str]) -> Iterator[CodedWarning]:
    """Sigmas that are not those of a natural logarithm. `row_name` gives the words for a row from its position."""
    if _is_from_openquake(table.origin):  # they are the GMMs' own, or 0 where the job asks for the median alone
        return
    file = table.files[1].name
    remedy = "Give the total standard deviation of the natural logarithm, which is usually 0.5 to 0.9."
    too_large = table.sigma > _USUAL_SIGMAS[1]
    if too_large.any():
        row, column = np.unravel_index(too_large.argmax(), too_large.shape)
        text = (
            f"{file}, {row_name(int(row))}: 'sigma:{to_published(table.measures[column])}' is "
            f"{table.sigma[row, column]:.3g}, and may be a factor or a slip. Sigmas above {_USUAL_SIGMAS[1]:g} in "
            f"the table: {too_large.sum():,}. {remedy}"
        )
        yield CodedWarning("implausible-amplitudes", text, 2.0)
    typical = pd.DataFrame(table.sigma).groupby(table.gmm).median().median(axis=1)
    too_small = typical[typical < _USUAL_SIGMAS[0]]
    if len(too_small):
        text = (
            f"{file}: the sigmas of {some([table.gmms[gmm].name for gmm in too_small.index], quoted=True)} are about "
            f"{too_small.median():.2g}. If they are of base-10 logarithms, or only a part of the scatter, the hazard "
            f"is too low. {remedy}"
        )
        yield CodedWarning("implausible-amplitudes", text, 1.5)


def unusual_rates(table: "RuptureTable") -> Iterator[CodedWarning]:
    """More earthquakes than any region has, as when the rates are return periods."""
    largest_first = np.argsort(-table.mw)
    mw, rate_above = table.mw[largest_first], table.mean_rate[largest_first].cumsum()
    excess = rate_above / (_MOST_RATE_OF_MW_5 * 10 ** (5.0 - mw))
    worst = excess.argmax()
    if excess[worst] > 1:
        text = (
            f"{table.files[1].name} has {rate_above[worst]:,.4g} earthquakes of Mw {mw[worst]:.3g} or more a year, "
            "which no region has. Give annual_rate in events a year, and not as a return period or a percentage."
        )
        yield CodedWarning("table-reading", text, 5.0)


def rows_twice(table: "RuptureTable") -> Iterator[CodedWarning]:
    """Rows that repeat others of their source, and sources that repeat another under a new name."""
    measure = table.complete_measures[0]
    values = {"gmm": table.gmm, "rate": table.rate, "mw": table.mw, "rrup": table.rrup}
    values["median"] = table.ln_median[:, table.measures.index(measure)]
    keys = pd.util.hash_pandas_object(pd.DataFrame(values), index=False).to_numpy()
    # Ruptures that mirror each other may agree in one measure, so a copy must agree in all of them.
    alike = pd.DataFrame({"source": table.source, "key": keys}).duplicated(keep=False).to_numpy()
    whole_rows = pd.DataFrame(np.hstack([table.ln_median[alike], table.sigma[alike]]))
    repeats = np.zeros(len(table), bool)
    repeats[alike] = whole_rows.assign(source=table.source[alike], key=keys[alike]).duplicated()
    of_source = np.zeros(len(table.sources), np.uint64)
    np.add.at(of_source, table.source, keys)  # sources with the same rows, in any order, have the same sum
    renamed = pd.Series(of_source).duplicated().to_numpy()[table.source]
    copies = (repeats | renamed) & (table.rate > 0)
    if not copies.any():
        return
    twice, once = _pooled_curve(table, measure), _pooled_curve(table, measure, ~copies)
    rate = min(_DESIGN_RATE, once(1e-30) / 2)
    factor = _level_at(twice, rate) / _level_at(once, rate)
    if factor > 1.005:
        names = some([table.sources[source] for source in np.unique(table.source[copies])], quoted=True)
        yield CodedWarning(
            "source-twice",
            f"{table.files[1].name} gives {copies.sum():,} of its {len(table):,} rows twice, with the same rupture, "
            f"rate and median, and so they count twice: those of {names}. That raises the design level of "
            f"{to_published(measure)} by {factor - 1:.0%}. Remove the copies, unless they are meant.",
            max(factor, 1.05),
        )


def against_curves(table: "RuptureTable") -> Iterator[CodedWarning]:
    """Hold the hazard curves that the rows give against those that the table's writer computed."""
    shared = [name for name in table.curves if name in table.complete_measures]
    if table.curves and not shared:
        yield CodedWarning(
            "curves-differ",
            f"{table.files[2].name} has no measure that all the rows have, so nothing is checked against it. Give it a "
            f"curve of {to_published(table.complete_measures[0])}.",
            1.0,
        )
    misses = []
    for name in shared:
        ours = _pooled_curve(table, name)
        points = [(level, theirs, ours(level)) for level, theirs in zip(*table.curves[name], strict=True)]
        for level, theirs, own in _compared(points, table.origin):
            least = ours(level * _LEVEL_TOLERANCE) / _RATE_TOLERANCE
            most = ours(level / _LEVEL_TOLERANCE) * _RATE_TOLERANCE
            if not least <= theirs <= most:
                misses.append((abs(np.log(max(own, 1e-6) / max(theirs, 1e-6))), name, level, theirs, own))
    if misses:
        ln_ratio, name, level, theirs, own = max(misses)
        yield CodedWarning(
            "curves-differ",
            f"The rows of the rupture table do not give its own hazard curves. {to_published(name)} of {level:.4g} "
            f"{parse_measure(name).unit} is exceeded {own:.3g} times a year by {table.files[1].name}, and "
            f"{theirs:.3g} by {table.files[2].name}. Look for lost or repeated rows, and check the unit, the "
            "truncation, the weights, and that both files give annual rates.",
            float(np.exp(ln_ratio / 2)),  # a rate falls about as the square of its level
        )


def _is_from_openquake(origin: str) -> bool:
    return origin.startswith("OpenQuake ")


def _compared(points: list[tuple[float, float, float]], origin: str) -> list[tuple[float, float, float]]:
    """Of some levels, each with the writer's rate and ours, those at which the two should agree."""
    if _is_from_openquake(origin):
        return [point for point in points if _OPENQUAKE_RATES[0] <= point[1] <= _OPENQUAKE_RATES[1]]
    reached = [point for point in points if max(point[1:]) >= _COMPARED_RATES[0]]
    return [point for point in reached if min(point[1:]) <= _COMPARED_RATES[1]] or reached


def _pooled_curve(table: "RuptureTable", measure: str, rows: np.ndarray | None = None) -> Callable[[float], float]:
    """The annual rate of exceeding a level. Rows of like median and sigma are pooled, which makes it quick."""
    column, rate = table.measures.index(measure), table.mean_rate * (1 if rows is None else rows)
    ln_median, sigma = table.ln_median[:, column].astype(float), table.sigma[:, column].astype(float)
    pool = pd.factorize(np.round(ln_median / 0.02).astype(np.int64) * 1000 + np.round(sigma / 0.02).astype(int))[0]
    rates = np.bincount(pool, rate)
    medians, sigmas = (np.bincount(pool, rate * each) / np.maximum(rates, 1e-300) for each in (ln_median, sigma))
    return lambda level: float(rates @ exceedance_probability(level, medians, sigmas, table.truncation))


def _level_at(curve: Callable[[float], float], rate: float) -> float:
    return float(np.exp(brentq(lambda ln_level: curve(np.exp(ln_level)) - rate, -69, 69, xtol=1e-4)))
