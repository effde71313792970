"""Write a run's tables from its catalogues, and say what a reader must be warned of."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.files.tables import write_csv
from gmgm.hazard.curves.classical import Nodes
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.curves.sampled import SampledCurve
from gmgm.hazard.job.quantities import sa_period
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.job.tree import SIMULATOR
from gmgm.hazard.results import tables
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.tables import Row


def summarise(stored: Stored) -> list[str]:
    """Write the tables; return the warnings."""
    job, levels = stored.job, stored.job.levels
    rows: dict[str, list[Row]] = defaultdict(list)
    with progress.track("Curves", len(job.sites) * len(levels)) as advance:
        for number, site in enumerate(job.sites):
            for measure in levels:
                shared = {"site": site.name, "measure": measure, "unit": job.unit(measure)}
                for table, new in _rows(stored, number, measure):
                    rows[table] += [row | shared for row in new]
                advance(1)
    written = {name: pd.DataFrame(rows[name], columns=columns.split()) for name, columns in tables.COLUMNS.items()}
    spectral = written["levels"].dropna(subset="period_s")
    written["uhs"] = spectral.sort_values(["site", "branch", "poe", "period_s"], ascending=[True, True, False, True])
    for name, table in written.items():
        counts = {"exceedances": "Int64"} if "exceedances" in table else {}
        write_csv(stored.folder / f"{name}.csv", table.astype(counts))
    return list(dict.fromkeys([*_input_warnings(stored), *_support_warnings(stored, written)]))


def _rows(stored: Stored, site: int, measure: str) -> Iterator[tuple[str, Iterable[Row]]]:
    job, curves = stored.job, stored.curves(site, measure)
    levels, sources = job.levels[measure], [source.name for source in job.sources]
    for label, curve in curves.items():
        branch = {"branch": label}
        yield "curves", (row | branch for row in tables.curve_rows(curve, levels, sources))
        found = [tables.level_row(curve, poe) for poe in job.probabilities]
        yield "levels", (row | branch | {"period_s": sa_period(measure)} for row in found)
        asked = [(level, curve.poe(level)) for level in job.disaggregation_levels.get(measure, ())]
        for level, poe in [(row["level"], row["poe"]) for row in found if np.isfinite(row["level"])] + asked:
            yield "disaggregation", (row | branch for row in tables.disaggregation_rows(curve, level, poe, sources))
        if isinstance(curve, SampledCurve) and (measure in job.listed or measure == job.target):
            yield "convergence", (row | branch for row in tables.convergence_rows(curve, levels))
    if MEAN in curves:
        for spread, fractiles in tables.spread_rows(curves, stored.weights, levels, job.fractiles):
            yield "spread", [spread]
            yield "fractiles", fractiles


def _input_warnings(stored: Stored) -> Iterator[str]:
    job = stored.job
    for leaf in stored.leaves:
        name, model = leaf.branch.label, stored.run["models"].get(leaf.branch.model, {"kind": "gmm"})
        limits = leaf.gmm.valid_range if leaf.gmm else stored.measurer(0, leaf).model.valid_range
        for site in job.sites:
            nodes = [Nodes.of(source, site, job.years) for source in leaf.sources]
            outside = [limits.outside(n.mw, n.rrup, site.vs30) for n in nodes]
            if any(rows.any() for rows in outside):
                share = sum(n.rate[rows].sum() for n, rows in zip(nodes, outside, strict=True))
                share /= max(sum(n.rate.sum() for n in nodes), 1e-300)
                where = f" at {site.name}" if len(job.sites) > 1 else ""
                yield f"{100 * share:.3g}% of the events{where} lie outside the valid range of {leaf.label} ({limits})."
        card = stored.card(leaf.branch.model)
        if model["kind"] == SIMULATOR or (card and card.data.simulated):
            yield f"{name} rests on SIMULATED ground motions, not on records."
        if card and not card.scores:
            yield f"{name} has no scores on its card. Check it with `gmgm evaluate` before you rely on it."
        if leaf.weight and (lacking := [measure for measure in job.levels if not leaf.gives(measure)]):
            yield f"{name} does not predict {', '.join(lacking)}, so the tree has no mean for these."
        for source in leaf.sources:
            if caution := source.occurrence.caution(job.years):
                yield f"Source '{source.name}': {caution}"
    components = {
        leaf.gmm.component if leaf.gmm else "one arbitrary component" for leaf in stored.leaves if leaf.weight
    }
    if len(components) > 1:
        yield f"The mean mixes horizontal components, with no conversion: {', '.join(sorted(components))}."
    beyond = [name for name in job.levels if not 0.1 <= (sa_period(name) or 1) <= 7]
    if beyond and any(leaf.gmm is None for leaf in stored.leaves):
        yield f"{', '.join(beyond)} may read low from waveforms at 100 Hz that are filtered to 0.1-20 Hz."


def _support_warnings(stored: Stored, written: dict[str, pd.DataFrame]) -> Iterator[str]:
    job, curves, levels = stored.job, written["curves"], written["levels"]
    for leaf in stored.leaves:
        if leaf.gmm is None:
            occurred = set(stored.events(len(job.sites) - 1, leaf)["source"].unique())
            if absent := [source.name for index, source in enumerate(leaf.sources) if index not in occurred]:
                yield f'No event was drawn from {", ".join(absent)}. method = "importance" gives every source a curve.'
    total = curves[(curves["source"] == ALL) & (curves["note"] != "")]
    for measure, listed in job.listed.items():
        if listed and len(rough := total[total["measure"] == measure]):
            yield (
                f"{measure} from {rough['level'].min():g} {job.unit(measure)} up rests on fewer than {FEW} "
                "waveforms in some branch. Where there are none, the probability is left empty."
            )
    for (poe, note), group in levels[levels["note"] != ""].groupby(["poe", "note"]):
        names = group["measure"].unique()
        which = "any measure" if len(names) == len(job.levels) else ", ".join(names)
        yield f"No level is given at a probability of {poe:g} for {which}: {note}."
    for measure, asked in job.disaggregation_levels.items():
        done = set(written["disaggregation"].query("measure == @measure")["level"])
        if missing := [f"{level:g}" for level in asked if level not in done]:
            yield f"{measure} is not disaggregated at {', '.join(missing)}: {tables.NO_EXCEEDANCE}."
