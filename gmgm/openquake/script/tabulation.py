"""Evaluate each GMM of a calculation for its ruptures, and write the rows of a table."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
from calculation import Calculation
from curves import added_curves, calculated_curves, levels_of_design
from gmms import context_maker, describe, measures_given, name_of, parts_of, weight_factor
from merging import rows_of, source_numbers
from refusals import RefusalError, refuse_dependence


def tabulate(calculation: Calculation, request: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Write rows.npz, in g and cm/s, and return the rest of the answer."""
    store, site = calculation.store, calculation.site
    oq = store["oqparam"]
    refuse_dependence(store)
    own = [name for name in oq.imtls if name in ("PGA", "PGV") or re.fullmatch(r"SA\([\d.]+\)", name)]
    if not own:
        raise RefusalError(
            f"It has only {', '.join(oq.imtls)}. Waveforms are held to PGA, PGV and SA, so add one of those."
        )
    periods = sorted({*request["periods"], *(float(name[3:-1]) for name in own if name.startswith("SA("))})
    measures = ["PGA", "PGV", *(f"SA({period})" for period in periods)]

    groups = _groups(calculation)
    table = _Rows(oq, measures, store["source_info"]["source_id"])
    for group, ruptures in groups:
        table.add(group, ruptures)
    if not table.blocks:
        raise RefusalError(
            "No rupture is within maximum_distance of the site. Check the site's longitude and latitude."
        )
    rows = {key: np.concatenate([block[key] for block in table.blocks]) for key in table.blocks[0]}
    np.savez(folder / "rows.npz", **rows)  # type: ignore[arg-type]

    levels = {}
    for name, ln_median, sigma in zip(measures, rows["ln_median"].T, rows["sigma"].T, strict=True):
        if name not in own and np.isfinite(ln_median + sigma).all():
            levels[name] = levels_of_design(rows["mean_rate"], ln_median, sigma * (oq.truncation_level > 1e-6))
    gsims = [gsim for group, _ in groups for gsim in group.gsims]
    return {
        "title": oq.description,
        "site": {name: float(site[name]) if name in site.dtype.names else None for name in ("lon", "lat", "vs30")},
        "job_vs30": calculation.job_vs30,
        "warnings": calculation.warnings,
        "was_finished": calculation.was_finished,
        "years": oq.investigation_time,
        "poes": [float(poe) for poe in oq.poes],
        "truncation": float(oq.truncation_level),
        "sampled": bool(oq.number_of_logic_tree_samples),
        "averages_probabilities": not oq.use_rates and calculation.logic_tree.get_num_paths() > 1,
        "measures": measures,
        "job_measures": own,
        "left_out": [name for name in oq.imtls if name not in own],
        "reweighted": [name for name in measures if any(_is_reweighted(gsim, name) for gsim in gsims)],
        "not_poisson": any(_not_poisson(ruptures).any() for _, ruptures in groups),
        "sources": list(table.sources),
        "gmms": list(table.gmms.values()),
        "curves": calculated_curves(store, int(site["sids"]), own),
        "added_curves": added_curves(groups, oq, levels),
    }


def _groups(calculation: Calculation) -> list[tuple[Any, Any]]:
    """For each group of sources: its ContextMaker, which has its GMMs and their weights, and its ruptures."""
    from openquake.hazardlib import contexts

    makers = contexts.read_cmakers(calculation.store, calculation.logic_tree).to_array()
    years = calculation.store["oqparam"].investigation_time
    by_group, groups = contexts.read_ctx_by_grp(calculation.store), []
    for number in list(by_group):
        ruptures = by_group.pop(number)
        ruptures = ruptures[ruptures.sids == calculation.site["sids"]]
        ruptures = _with_flags_restored(ruptures, makers[number])
        ruptures.mag = np.round(ruptures.mag, 3)
        for row in np.flatnonzero(_not_poisson(ruptures)):  # such a rupture gets the mean number of its events
            probabilities = ruptures.probs_occur[row]
            ruptures.occurrence_rate[row] = probabilities @ np.arange(len(probabilities)) / years
        ruptures = ruptures[ruptures.occurrence_rate > 0]
        if len(ruptures):
            groups.append((makers[number], ruptures))
    return groups


def _with_flags_restored(ruptures: Any, maker: Any) -> Any:
    """OpenQuake stores a rupture's flags, such as in_cshm, as numbers, and its GMMs need them as booleans."""
    flags = {name for name, value in maker.defaultdict.items() if isinstance(value, bool | np.bool_)}
    types = [(name, bool if name in flags else ruptures.dtype[name]) for name in ruptures.dtype.names]
    return ruptures.astype(types, copy=False).view(np.recarray)


def _not_poisson(ruptures: Any) -> np.ndarray:
    if "probs_occur" not in ruptures.dtype.names:
        return np.zeros(len(ruptures), bool)
    return np.array([len(each) > 0 for each in ruptures.probs_occur], bool)


def _is_reweighted(gsim: Any, measure: str) -> bool:
    weights = getattr(getattr(gsim, "weight", None), "dic", {})
    return measure in weights and abs(weights[measure] - weights["weight"]) > 1e-6


class _Rows:
    """The rows of the table as they are gathered, a block for each group of sources and each part of a GMM."""

    def __init__(self, oq: Any, measures: list[str], source_ids: np.ndarray) -> None:
        self.oq, self.measures, self.source_ids = oq, measures, source_ids
        self.blocks: list[dict[str, np.ndarray]] = []
        self.sources: dict[str, int] = {}
        self.gmms: dict[tuple[str, str, int], dict[str, Any]] = {}
        self.makers: dict[tuple[str, str, int], Any] = {}  # the evaluator of each of `gmms`

    def add(self, group: Any, ruptures: Any) -> None:
        source = source_numbers(ruptures, self.source_ids, group.trt, self.sources)
        extremes = ruptures[[0, -1]]  # they are in order of magnitude
        for gsim, weight in zip(group.gsims, group.wei, strict=True):
            if not weight > 0:
                continue
            name = name_of(gsim)
            logging.warning("Evaluating %s for %s ruptures", name[:60], f"{len(ruptures):,}")
            weighted = [measure for measure in self.measures if weight_factor(gsim, measure) > 0]
            for place, part in enumerate(parts_of(gsim)):
                if not part.share > 0:
                    continue
                key = (group.trt, str(gsim), place)
                if key not in self.gmms:
                    given = measures_given(part, group.trt, self.oq, weighted, extremes)
                    if not given:
                        raise RefusalError(f"Its GMM {name}{part.suffix} gives none of PGA, PGV and SA. Replace it.")
                    levels = {measure: [1.0] for measure in given}
                    self.makers[key] = context_maker(group.trt, part.gsim, self.oq, levels)
                    self.gmms[key] = describe(part, self.makers[key], extremes) | {
                        "number": len(self.gmms),
                        "name": name[:120] + part.suffix,
                        "region": group.trt,
                        "depth": _mean_depth(ruptures),
                        "weight": 0.0,
                    }
                self.gmms[key]["weight"] += float(weight * part.share)
                maker = self.makers[key]
                block = rows_of(part, maker, ruptures, source)
                block["mean_rate"] = block.pop("rate") * weight * part.share
                block["gmm"] = np.full(len(block["mw"]), self.gmms[key]["number"])
                columns = [self.measures.index(measure) for measure in maker.imtls]
                for kind in ("ln_median", "sigma"):
                    values = np.full((len(block["mw"]), len(self.measures)), np.nan, np.float32)
                    values[:, columns] = block[kind]
                    block[kind] = values
                self.blocks.append(block)


def _mean_depth(ruptures: Any) -> float:
    if "hypo_depth" not in ruptures.dtype.names:
        return 0.0
    return float(np.nan_to_num(np.average(ruptures.hypo_depth, weights=ruptures.occurrence_rate)))
