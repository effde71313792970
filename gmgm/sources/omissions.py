"""What a job leaves out or counts twice, and about how far that moves its design levels.

The size is a rough one, by one GMM for each tectonic setting, whatever models the job itself has.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from gmgm.gmm import Gmm, get_gmm
from gmgm.motions.tectonics import INTERFACE, INTRASLAB, STABLE
from gmgm.sources.at_site import SiteSources, SourcePart
from gmgm.sources.model import MAX_DISTANCE_KM, MIN_MW, SourceModel
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.site import Site
from gmgm.warnings import CodedWarning

_MEASURES = ("PGA", "SA(1.0)", "SA(3.0)")
_LEAST = 1.01  # the factor from which distance and magnitude are worth a warning
# Each search for what lies beyond the job's limits: the least Mw, the largest distance in km, and the step in Mw.
_FAR, _VERY_FAR, _SMALL = (6.0, 400.0, 0.25), (7.5, 1000.0, 0.25), (4.0, 60.0, 0.25)


@dataclass(frozen=True)
class _Pool:
    """Ruptures of like median and sigma, for each of the measures: (ln median, sigma, mean number of events)."""

    columns: tuple[np.ndarray, ...]

    def __add__(self, other: "_Pool") -> "_Pool":
        return _Pool(tuple(np.hstack(pair) for pair in zip(self.columns, other.columns, strict=True)))

    def ln_level(self, measure: int, wanted: float) -> float:
        ln_median, sigma, events = self.columns[measure]
        if events.sum() <= 1.001 * wanted:
            return -np.inf
        return float(brentq(lambda x: events @ ndtr((ln_median - x) / sigma) - wanted, -40, 25, xtol=1e-4))


def omissions(model: SourceModel, site: Site, poes: Sequence[float], where: str = "") -> Iterator[CodedWarning]:
    at, numbers = model.at(site), [-np.log1p(-poe) for poe in poes or (1 - 0.98 ** (model.years / 50),)]
    kept = cache(lambda: _pool(at.parts, at, site))

    def effect(extra: _Pool, base: _Pool | None = None) -> tuple[float, str]:
        base, found = base or kept(), (1.0, "by under 1%")
        for k, name in enumerate(_MEASURES):
            for wanted in numbers:
                without, together = base.ln_level(k, wanted), (base + extra).ln_level(k, wanted)
                factor = float(np.exp(min(together - without, np.log(100)))) if np.isfinite(together) else 1.0
                if factor > max(found[0], _LEAST):
                    size = f"about {factor - 1:.0%}" if factor < 2 else f"a factor of about {factor:.2g}"
                    size = size if factor < 99 else "a factor of 100 or more"
                    found = factor, f"by up to {size} ({name}, return period {model.years / wanted:,.0f} years)"
        return found

    for left in at.left_out:
        factor, size = effect(_pool(left.parts, at, site))
        rate = "" if left.annual_rate is None else f", with {left.annual_rate:.3g} events a year"
        raised = f"It would raise the design levels {size}" if left.parts else "Its size is not known"
        if left.annual_rate is None:
            factor, raised = max(factor, 1.5), raised + ("; more, since some could not be read" if left.parts else "")
        yield CodedWarning(
            "region-left-out",
            f"The region '{left.region}' is left out{where}: {left.sources:,} source{'s' * (left.sources > 1)} in "
            f"range{rate}. No curve has that hazard. {raised}.",
            factor,
        )
    far = _beyond_reach(model, site)
    if far:
        factor, size = effect(_pool(far, at, site))
        if factor > _LEAST:
            strongest = max(far, key=lambda part: _pool([part], at, site).ln_level(2, 1e-3 * numbers[0]))
            yield CodedWarning(
                "beyond-max-distance",
                f"Earthquakes beyond {model.reach_km(strongest.source):g} km are left out{where}, such as those of "
                f"'{strongest.source.name}' from {strongest.block.ruptures.rrup.min():.0f} km. They would raise the "
                f"design levels {size}. Raise max_distance_km.",
                factor,
            )
    small = _below_magnitude(model, site)
    if small:
        factor, size = effect(_pool(small, at, site))
        if factor > _LEAST:
            yield CodedWarning(
                "below-min-mw",
                f"Earthquakes below Mw {model.min_mw or MIN_MW:g} are left out{where}, as is usual, since they seldom "
                f"do damage. Those down to Mw {_SMALL[0]:g} would raise the design levels {size}. Lower min_mw to "
                "keep them.",
                factor,
            )
    pairs = _twice(at)
    if pairs:
        copies = [copy for _, copy in pairs]
        factor, size = effect(_pool(copies, at, site), _pool([p for p in at.parts if p not in copies], at, site))
        names = dict.fromkeys(" and ".join(dict.fromkeys(f"'{p.source.name}'" for p in pair)) for pair in pairs)
        more = f" and {len(names) - 5} more" * (len(names) > 5)
        yield CodedWarning(
            "source-twice",
            f"A source is given twice, with the same ruptures and rates, and so counts twice{where}: "
            f"{'; '.join(list(names)[:5])}{more}. That raises the design levels {size}. Remove the copy, unless it "
            "is meant.",
            max(factor, 1.05),
        )


def _beyond_reach(model: SourceModel, site: Site) -> list[SourcePart]:
    found, inner = [], 0.0
    for least, reach, step in (_FAR, _VERY_FAR) if model.tree or model.max_distance_km or model.reaches else ():
        if reach > min([model.max_distance_km or MAX_DISTANCE_KM, *dict(model.reaches).values()]):
            search = replace(
                model, min_mw=max(least, model.min_mw or 0), max_distance_km=reach, reaches=(), mw_step=step
            )
            for part in search.parts_that_can_be_read(site):
                found += _only(part, part.block.ruptures.rrup > max(model.reach_km(part.source), inner))
        inner = reach
    return found


def _below_magnitude(model: SourceModel, site: Site) -> list[SourcePart]:
    least, reach, step = _SMALL
    if (model.min_mw or (MIN_MW if model.tree else 0)) <= least:
        return []
    search = replace(
        model, min_mw=least, max_distance_km=min(reach, model.max_distance_km or reach), reaches=(), mw_step=step
    )
    return [
        kept
        for part in search.parts_that_can_be_read(site)
        for kept in _only(part, part.block.ruptures.mw < (model.min_mw or (0 if part.source.typed else MIN_MW)) - 1e-6)
    ]


def _only(part: SourcePart, rows: np.ndarray) -> list[SourcePart]:
    block = part.block
    if not rows.any():
        return []
    return [
        replace(
            part,
            block=replace(block, ruptures=block.ruptures.take(rows), group=block.group[rows], share=block.share[rows]),
        )
    ]


def _twice(at: SiteSources) -> list[tuple[SourcePart, SourcePart]]:
    """Pairs of a part and its copy, which are both on some path and are no alternatives to each other."""
    seen: dict[bytes, list[SourcePart]] = {}
    pairs = []
    for part in at.parts:
        ruptures = part.block.ruptures
        if len(ruptures) and not part.exclusive:
            rates = part.block.expected(int(part.variant.max()))
            alike = seen.setdefault(
                np.concatenate([ruptures.mw, ruptures.rrup, ruptures.rx, ruptures.rake, rates]).tobytes(), []
            )
            twins = [p for p in alike if ((p.variant >= 0) & (part.variant >= 0)).any() and _same_place(p, part)]
            pairs += [(twins[0], part)] if twins else []
            alike.append(part)
    return pairs


def _same_place(first: SourcePart, second: SourcePart) -> bool:
    """Two faults that are known only by their distance may well share it. Two discs about the site are one zone."""
    if first.source.outlines and second.source.outlines:
        return np.array_equal(first.source.outlines[0], second.source.outlines[0])
    return bool(np.ptp(first.block.ruptures.rrup) > 0)


def _pool(parts: Sequence[SourcePart], at: SiteSources, site: Site) -> _Pool:
    columns = [np.zeros((3, 0))] * len(_MEASURES)
    for setting in dict.fromkeys(part.source.tectonics for part in parts):
        own = [part for part in parts if part.source.tectonics == setting]
        events = np.concatenate([part.mean_expected(at.weights) for part in own]) + 1e-200
        scenarios = Ruptures.joined([part.block.ruptures for part in own]).scenarios(site.vs30)
        for k, (ln_median, sigma) in enumerate(
            np.transpose(_gmm(setting).predict_ruptures(_MEASURES, scenarios), (2, 0, 1))
        ):
            group = pd.factorize(np.round(ln_median / 0.03) * 1000 + np.round(sigma / 0.03))[0]
            sums = np.array([np.bincount(group, events * x) for x in (ln_median, sigma, 1)])
            columns[k] = np.hstack([columns[k], np.vstack([sums[:2] / sums[2], sums[2]])])
    return _Pool(tuple(columns))


def _gmm(setting: str | None) -> Gmm:
    if setting in (INTERFACE, INTRASLAB):
        return get_gmm("Parker20", tectonics=setting)
    return get_gmm("AB06" if setting == STABLE else "CY14")
