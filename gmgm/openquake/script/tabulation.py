"""Evaluate each GMM of a calculation for its ruptures, and merge those that are alike into the rows of a table."""

import copy
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from calculation import RefusalError, refuse_dependence, site_of

_FEW_RUPTURES = 3000  # in a group; so few are not merged
_STEPS = {"mw": 0.1, "ln_distance": 0.05, "ln_median": 0.1, "sigma": 0.04}  # within which ruptures are merged
_NAMED_SOURCES = 100  # of a group
_PART = 40_000  # ruptures evaluated at a time


def evaluator(maker: Any, gsim: Any, oq: Any, names: list[str]) -> Any:
    from openquake.hazardlib.contexts import ContextMaker

    own = copy.copy(oq)
    own.hazard_imtls, own.minimum_intensity = {name: [1.0] for name in names}, {}
    return ContextMaker(maker.trt, {gsim: [0]}, own)


def supported(maker: Any, gsim: Any, oq: Any, names: list[str], ctx: Any) -> list[str]:
    """Those of the measures that a GMM answers for."""
    kinds = {getattr(kind, "__name__", str(kind)) for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
    weights = getattr(getattr(gsim, "weight", None), "dic", {})
    names = [n for n in names if (n in oq.imtls or n.partition("(")[0] in kinds) and weights.get(n) != 0]

    def answered(some: list[str]) -> list[str]:
        try:
            found = [part[2:] for part in predictions(evaluator(maker, gsim, oq, some), ctx)]
            if np.isfinite(found).all() and np.any(np.array(found)[:, 0], axis=(0, 2)).all():
                return some
        except Exception:  # each GMM refuses a period in its own way
            if len(some) == 1 and some[0] in oq.imtls:
                raise
        return [] if len(some) == 1 else answered(some[: len(some) // 2]) + answered(some[len(some) // 2 :])

    return answered(names) if names else []


def predictions(maker: Any, ctx: Any) -> Iterator[tuple[str, float, np.ndarray, np.ndarray]]:
    """A GMM as lognormal parts: each with its name, its weight, and its ln medians and sigmas (measures, ruptures)."""
    (gsim,) = maker.gsims
    if hasattr(gsim, "weights") and not hasattr(gsim, "weights_signs") and not hasattr(gsim, "mixture_model"):
        for number, (inner, weight) in enumerate(zip(gsim.gsims, gsim.weights), start=1):  # noqa: B905
            own = copy.copy(maker)
            own.gsims = [inner]
            for name, share, ln_median, sigma in predictions(own, ctx):
                yield f", part {number}{name}", weight * share, ln_median, sigma
        return
    ln_median, sigma = maker.get_mean_stds([ctx])[:2, 0]
    if hasattr(gsim, "weights_signs"):
        for weight, sign in gsim.weights_signs:
            yield f", shifted by {sign:g}", weight, ln_median + sign * gsim.adj, sigma
    elif hasattr(gsim, "mixture_model"):
        for factor, weight in zip(gsim.mixture_model["factors"], gsim.mixture_model["weights"]):  # noqa: B905
            yield f", sigma times {factor:g}", weight, ln_median, factor * sigma
    else:
        yield "", 1.0, ln_median, sigma


def annual_rates(ctx: Any, years: float) -> np.ndarray:
    """A non-parametric rupture has the mean number of its events."""
    rates = np.array(ctx.occurrence_rate, float)
    for row in np.flatnonzero([len(each) > 0 for each in ctx.probs_occur] if "probs_occur" in ctx.dtype.names else []):
        rates[row] = ctx.probs_occur[row] @ np.arange(len(ctx.probs_occur[row])) / years
    return rates


def merged(keys: np.ndarray, rates: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows of `keys`, with the sum of each one's rates and the rate-weighted mean of its `values`."""
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    sums = np.add.reduceat(rates[order], starts)
    return keys[order][starts], sums, np.add.reduceat(values[order] * rates[order, None], starts) / sums[:, None]


def rows_of(maker: Any, ctx: Any, rates: np.ndarray, source: np.ndarray, fineness: float) -> Iterator[tuple[Any, ...]]:
    """For each part of a GMM: its name, its weight, and the source, rate, Mw, Rrup, ln medians and sigmas of its
    rows."""
    names, found = list(maker.imtls), {}  # type: ignore[var-annotated]
    periods = np.log(
        [float(name[3:-1]) if name.startswith("SA(") else {"PGA": 0.01, "PGV": 1.0}[name] for name in names]
    )
    splitting = [int(abs(periods - np.log(period)).argmin()) for period in (0.2, 2.0)]
    for start in range(0, len(ctx), _PART):
        some, rows = ctx[start : start + _PART], slice(start, start + _PART)
        for name, weight, ln_median, sigma in predictions(maker, some):
            places = [some.mag / _STEPS["mw"] + 0.25, np.log(some.rrup + 5) / _STEPS["ln_distance"]]
            places += [
                *(fineness * ln_median[splitting] / _STEPS["ln_median"]),
                fineness * sigma.mean(axis=0) / _STEPS["sigma"],
            ]
            if len(ctx) <= _FEW_RUPTURES:
                places = [np.arange(len(some))]
            keys = np.column_stack([source[rows], *np.floor(places)]).astype(np.int64)
            values = np.column_stack([some.mag, some.rrup, ln_median.T, sigma.T])
            found.setdefault((name, weight), []).append(merged(keys, rates[rows], values))
    for (name, weight), parts in found.items():
        keys, sums, means = merged(*(np.concatenate(each) for each in zip(*parts)))  # noqa: B905
        yield (
            name,
            weight,
            keys[:, 0],
            sums,
            means[:, 0],
            means[:, 1],
            *np.split(means[:, 2:].astype(np.float32), 2, axis=1),
        )


def source_numbers(ctx: Any, rates: np.ndarray, ids: np.ndarray, region: str, sources: dict[str, int]) -> np.ndarray:
    """Each rupture's place in `sources`. The pieces of a split source are one, and so are a grid's lesser points."""
    used, of_rupture = np.unique(ctx.src_id, return_inverse=True)
    names = [re.split(r"[:;!@]", each.decode() if isinstance(each, bytes) else each)[0] for each in ids[used]]
    distinct, of_piece = np.unique(names, return_inverse=True)
    matters = np.bincount(of_piece[of_rupture], rates * np.exp(2.0 * ctx.mag) / (ctx.rrup + 10) ** 2.5)
    named = np.argsort(np.argsort(-matters)) < _NAMED_SOURCES
    labels = [str(name) if keep else f"other sources of {region}" for name, keep in zip(distinct, named)]  # noqa: B905
    return np.array([sources.setdefault(label, len(sources)) for label in labels])[of_piece[of_rupture]]


def tabulate(store: Any, request: dict[str, Any], folder: Path) -> dict[str, Any]:
    from openquake.hazardlib import contexts

    oq, site = store["oqparam"], site_of(store, request)
    refuse_dependence(store)
    own = [name for name in oq.imtls if name in ("PGA", "PGV") or re.fullmatch(r"SA\([\d.]+\)", name)]
    if not own:
        raise RefusalError(
            f"It has only {', '.join(oq.imtls)}. Waveforms are held to PGA, PGV and SA, so add one of those."
        )
    periods = sorted({*request["periods"], *(float(name[3:-1]) for name in own if name.startswith("SA("))})
    measures = ["PGA", "PGV", *(f"SA({period})" for period in periods)]
    by_group, ids = contexts.read_ctx_by_grp(store), store["source_info"]["source_id"]
    makers = contexts.read_cmakers(store).to_array()
    fineness = 1.0 if oq.truncation_level >= 2 else 10.0  # a narrow distribution needs finer bins
    sources: dict[str, int] = {}
    gmms: dict[tuple[str, str], dict[str, Any]] = {}
    blocks, features = [], set()
    for number in list(by_group):
        maker, ctx = makers[number], by_group.pop(number)
        ctx = ctx[ctx.sids == site["sids"]]
        rates = annual_rates(ctx, oq.investigation_time)
        if not len(ctx := ctx[(kept := rates > 0)]):
            continue
        rates, ctx.mag = rates[kept], np.round(ctx.mag, 3)
        if "probs_occur" in ctx.dtype.names and any(len(each) for each in ctx.probs_occur):
            features.add("ruptures that are not Poisson")
        source = source_numbers(ctx, rates, ids, maker.trt, sources)
        depth = float(np.average(ctx.hypo_depth, weights=rates)) if "hypo_depth" in ctx.dtype.names else 0.0
        for gsim, weight in zip(maker.gsims, maker.wei):  # noqa: B905
            if len(set(getattr(getattr(gsim, "weight", None), "dic", {}).values())) > 1:
                features.add("GMM weights that vary with the period")
            if not weight > 0:
                continue
            if not (given := supported(maker, gsim, oq, measures, ctx[[0, -1]])):
                raise RefusalError(f"Its GMM {gsim} gives none of PGA, PGV and SA. Replace it.")
            logging.warning("Evaluating %s for %s ruptures", " ".join(str(gsim).split())[:60], f"{len(ctx):,}")
            evaluating = evaluator(maker, gsim, oq, given)
            columns = [measures.index(name) for name in evaluating.imtls]
            for part, share, *row, ln_median, sigma in rows_of(evaluating, ctx, rates, source, fineness):
                about = gmms.setdefault((maker.trt, str(gsim) + part), describe(gsim, maker, part, depth, len(gmms)))
                about["weight"] += float(weight * share)
                values = np.full((2, len(ln_median), len(measures)), np.nan, np.float32)
                values[:, :, columns] = ln_median, sigma
                row[1] = row[1] * weight * share
                blocks.append((np.full(len(sigma), about["number"]), *row, *values))
    if not blocks:
        raise RefusalError(
            "No rupture is within maximum_distance of the site. Check the site's longitude and latitude."
        )
    keys = ("gmm", "source", "mean_rate", "mw", "rrup", "ln_median", "sigma")
    np.savez(folder / "rows.npz", **{key: np.concatenate(each) for key, each in zip(keys, zip(*blocks))})  # type: ignore[arg-type] # noqa: B905
    return {
        "title": oq.description,
        "site": {name: float(site[name]) if name in site.dtype.names else None for name in ("lon", "lat", "vs30")},
        "years": oq.investigation_time,
        "poes": [float(poe) for poe in oq.poes],
        "truncation": float(oq.truncation_level),
        "sampled": bool(oq.number_of_logic_tree_samples),
        "measures": measures,
        "left_out": [name for name in oq.imtls if name not in own],
        "sources": list(sources),
        "gmms": list(gmms.values()),
        "features": sorted(features),
        "curves": mean_curves(store, int(site["sids"]), own),
    }


def describe(gsim: Any, maker: Any, part: str, depth: float, number: int) -> dict[str, Any]:
    component = "GEOMETRIC_MEAN" if maker.conv.get(gsim) else gsim.DEFINED_FOR_INTENSITY_MEASURE_COMPONENT
    setting = gsim.DEFINED_FOR_TECTONIC_REGION_TYPE
    return {
        "number": number,
        "name": " ".join(str(gsim).replace("[", "").replace("]", "").split())[:150] + part,
        "region": maker.trt,
        "made_for": str(getattr(setting, "value", setting)),
        "depth": depth if np.isfinite(depth) else 0.0,
        "component": str(getattr(component, "name", component) or "unspecified"),
        "weight": 0.0,
    }


def mean_curves(store: Any, site: int, names: list[str]) -> dict[str, Any]:
    """The levels of each measure, and their mean probabilities in the investigation time."""
    oq = store["oqparam"]
    if "hcurves-stats" in store and "mean" in oq.hazard_stats():
        poes = store.sel("hcurves-stats", stat="mean")[site, 0]
    elif "hcurves-rlzs" in store:
        weights = store["weights"][:].reshape(store["hcurves-rlzs"].shape[1], -1)[:, -1]
        poes = np.tensordot(weights, store["hcurves-rlzs"][site], 1)
    else:
        return {}
    return {name: [list(map(float, oq.imtls[name])), poes[list(oq.imtls).index(name)].tolist()] for name in names}
