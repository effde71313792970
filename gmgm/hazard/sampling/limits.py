"""Refuse, before any work, a run that would have no end or no events."""

from gmgm.errors import InputError
from gmgm.hazard.job.settings import MOST_CYCLES, MOST_WAVEFORMS
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling.plain import MOST_PER_CYCLE, events_per_cycle

_MOST_SIMULATED = 20 * MOST_WAVEFORMS  # events of all regions, of which a waveform model may serve few


def sampled_sets(tree: Tree, site: int) -> list[int]:
    """The branch sets that have a waveform model, and ruptures in range."""
    with_waveforms = {predictor.branch_set for predictor in tree.predictors if predictor.gmm is None}
    return [branch_set for branch_set in tree.active_sets(site) if branch_set in with_waveforms]


def busiest_rate(tree: Tree, site: int, path: int) -> float:
    """The mean number of waveforms in a cycle, of the branch that has most."""
    return max(events_per_cycle(tree, site, path, branch_set) for branch_set in sampled_sets(tree, site))


def check_sampling(tree: Tree, origin: object) -> None:
    for number, site in enumerate(tree.job.sites):
        if not tree.active_sets(number):
            raise InputError(
                f"{origin}: no rupture is in range of the site '{site.name}'. Check its lon and lat, and min_mw, "
                "max_distance_km and the regions kept."
            )
        problem = _problem(tree, number) if sampled_sets(tree, number) else None
        if problem:
            raise InputError(f"{origin}: sampling{problem}")


def _problem(tree: Tree, site: int) -> str | None:
    how, paths = tree.job.sampling, range(len(tree.paths))
    if not (how.cycles or how.waveforms or how.target_cov):
        return ": nothing says when to stop. Add, for instance, waveforms = 20000."
    for path in paths:
        rate, simulated = busiest_rate(tree, site, path), events_per_cycle(tree, site, path)
        if (how.cycles or 0) * rate > MOST_WAVEFORMS:
            return (
                f".cycles: {how.cycles:,} cycles hold {(how.cycles or 0) * rate:.3g} events, and the limit is "
                f"{MOST_WAVEFORMS:,}. The nearest valid choice is {int(MOST_WAVEFORMS / rate):,}; "
                'method = "importance" needs far fewer.'
            )
        if how.method == "importance":
            continue
        if simulated > MOST_PER_CYCLE:
            return f": one cycle holds {simulated:.3g} events, and the limit is {MOST_PER_CYCLE:,}. Check annual_rate."
        most = min(MOST_CYCLES, _MOST_SIMULATED / max(simulated, 1e-200))
        if rate and ((how.waveforms or 0) > rate * most or (how.cycles or 0) > most):
            return f': a cycle holds only {rate:.2g} events that get waveforms. Use method = "importance".'
    occurs = max(tree.chance_of_any(site, path) for path in paths) if how.target_poe else 1.0
    if how.target_poe and how.target_poe >= occurs:
        return f".target_poe: any earthquake at all has a probability of {occurs:.3g}. Give a lower one."
    return None
