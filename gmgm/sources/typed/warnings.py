"""What a user should know about typed sources at a site."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgm.files.text import some
from gmgm.sources.at_site import SiteSources
from gmgm.sources.design_level import MODEL, design_level
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.shapes.view import View
from gmgm.sources.site import Site
from gmgm.sources.typed.fault import Fault
from gmgm.sources.typed.geometry import Faulting
from gmgm.sources.typed.parts import typed_block
from gmgm.sources.typed.source import Source
from gmgm.warnings import CodedWarning

_TRIED = 12  # zones whose finite ruptures are worked out for the warning: those that matter most


def typed_warnings(
    at: SiteSources, paths: Sequence[Sequence[Source]], site: Site, years: float, min_mw: float, reach_km: float
) -> tuple[str, ...]:
    reasons = (
        (source.name, source.recurrence.warning(years)) for sources in set(map(tuple, paths)) for source in sources
    )
    found = sorted({CodedWarning("recurrence", f"Source '{name}': {reason}") for name, reason in reasons if reason})
    path = int(np.argmax(at.weights))
    lack = _lack_of_rakes(at, path, paths[path], View(site, reach_km, sphere=False), min_mw)
    if lack:
        found.append(lack)
    return tuple(found)


def _lack_of_rakes(
    at: SiteSources, path: int, sources: Sequence[Source], view: View, min_mw: float
) -> CodedWarning | None:
    """Sources on the map that stay points, or reduced, and the design level with a likely rake over that without."""
    lacking = {
        k: source.geometry
        for k, source in enumerate(sources)
        if isinstance(source.geometry, Faulting) and source.geometry.reduced and source.geometry.on_the_map
        if at.processes(path).expected[k] > 1e-100
    }
    if not lacking:
        return None
    expected, ruptures, site = at.expected(path), at.ruptures, view.site
    wanted, when = -np.log(0.98) * at.years / 50, "at 2% in 50 years"
    if expected.sum() < 2 * wanted:
        wanted, when = expected.sum() / 10, "that one earthquake in ten exceeds"
    before = design_level(ruptures.scenarios(site), expected, "PGA", wanted)
    assert before is not None
    exceeding = np.bincount(ruptures.source, before[1], len(at.sources))
    order = sorted(lacking, key=lambda k: -exceeding[k])
    faults = [k for k in order if isinstance(lacking[k], Fault)]
    zones = [k for k in order if not isinstance(lacking[k], Fault)]

    rakes = np.full(len(at.sources), np.nan)
    rakes[faults] = [lacking[k].with_rake().rake_deg for k in faults]
    tables = [replace(ruptures, rake=np.where(np.isnan(ruptures.rake), rakes[ruptures.source], ruptures.rake))]
    events = [np.where(np.isin(ruptures.source, zones[:_TRIED]), 0, expected)]
    for k in zones[:_TRIED]:
        block = typed_block(lacking[k].with_rake(), view, [sources[k].bins(at.years, min_mw)])
        tables, events = [*tables, block.ruptures], [*events, block.expected(0)]
    after = design_level(Ruptures.joined(tables).scenarios(site), np.concatenate(events), "PGA", wanted)
    assert after is not None

    def named(chosen: list[int]) -> str:
        return some((sources[k].name for k in chosen), 3, quoted=True)

    facts, trials = [], []
    if zones:
        facts.append(f"the earthquakes of {named(zones)} are points")
        trials.append("vertical strike-slip ruptures in zones")
    if faults:
        facts.append(f"conventional models know {named(faults)} by Mw and Rrup alone, with no hanging wall")
        trials.append("true geometry on faults (reverse up to a dip of 70 degrees, else strike-slip)")
    return CodedWarning(
        "no-rake",
        f"For want of a rake, {', and '.join(facts)}. With {' and '.join(trials)}, {MODEL}'s PGA {when} at site "
        f"'{view.site.name}' would be {after[0] / before[0]:.2f} times as high. Add rake_deg to their geometry.",
        after[0] / before[0],
    )
