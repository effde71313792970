"""The soil column's speed beside pystrata and OpenSeesPy, and the errors that docs/soil.md states."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from soil_data import SOFT_CLAY, bay_area_profiles, kiknet_pairs, reference_records
from soil_peers import HYPERBOLIC_LAYERS, hyperbolic_column, opensees_surface, pystrata_surface

from gmgm import Motions, measure
from gmgm.soil import read_soil, respond

SHARED = Path(__file__).parents[2] / "shared"
SPECTRUM = [f"SA({period})" for period in (0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3)]


def _surface(motions: Motions, table: dict[str, Any], **changes: Any) -> Motions:
    return respond(motions, read_soil(table | changes))


def _misfit(motions: Motions, reference: Motions) -> np.ndarray:
    """The relative difference in SA, for each trace and period."""
    return np.abs(measure(motions, SPECTRUM).to_numpy() / measure(reference, SPECTRUM).to_numpy() - 1)


def _timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return call(*arguments), time.process_time() - started


def soil_speed() -> Iterator[str]:
    """Both peers have the sublayers or the elements and the time step that gmgm has. Setting up is timed too."""
    if not SHARED.is_dir():
        yield "soil: skipped, for lack of the records in ../shared"
        return
    records = reference_records(SHARED, 200, 81.92)
    profiles = [table | {"method": "equivalent-linear"} for table in bay_area_profiles(SHARED, strength=False)[::30]]
    pystrata_surface(profiles[4], records.acceleration[0, 0, :256], 0.01)  # imports
    _surface(records.take(np.array([0])), profiles[4])  # compiles
    ours, theirs, misfits = 0.0, 0.0, []
    for row, table in enumerate(profiles):
        motion = records.take(np.array([row]))
        surface, seconds = _timed(_surface, motion, table)
        if surface.byproducts["Unconverged"][0]:  # there is then no answer to compare
            continue
        peer, peer_seconds = _timed(pystrata_surface, table, motion.acceleration[0, 0], motion.dt)
        ours, theirs = ours + seconds, theirs + peer_seconds
        misfits.append(_misfit(surface, Motions(peer[None, None], motion.dt)).max())
    yield (
        f"equivalent-linear, the {len(misfits)} of {len(profiles)} real profiles that converge: "
        f"{1e3 * ours / len(misfits):.0f} ms for 82 s, {theirs / ours:.0f} times as fast as pystrata; "
        f"SA from 0.1 s differs by {', '.join(f'{each:.1%}' for each in sorted(misfits))} at most"
    )

    records, soil = reference_records(SHARED, 300, 20).take(np.arange(5)), read_soil(hyperbolic_column())
    respond(records.take(np.array([0])), soil)
    surface, ours = _timed(respond, records, soil)
    peer, theirs = _timed(lambda: [opensees_surface(trace, 0.01, 5, 0.0022) for trace in records.acceleration[:, 0]])
    worst = _misfit(surface, Motions(np.array(peer)[:, None], 0.01)).max()
    yield (
        f"nonlinear, {len(HYPERBOLIC_LAYERS)} layers with Masing's loops: {1e3 * ours / len(records):.1f} ms for 20 s, "
        f"{theirs / ours:.0f} times as fast as OpenSeesPy; SA from 0.1 s differs by {worst:.1%} at most"
    )


def soil_errors() -> Iterator[str]:
    """The nonlinear solver's weak limit and its convergence, and all methods against the KiK-net records."""
    if not SHARED.is_dir():
        yield "soil: skipped, for lack of the records in ../shared"
        return
    columns = [SOFT_CLAY, *bay_area_profiles(SHARED)[::21]]
    weak = reference_records(SHARED, 0.01)
    for kind in ("outcrop", "within"):
        errors = [
            _misfit(_surface(weak, table, input=kind), _surface(weak, table, input=kind, method="linear"))
            for table in columns
        ]
        yield f"weak {kind} motions, nonlinear against linear: {_spread(errors)}"
    for pga in (100, 300, 700):
        records = reference_records(SHARED, pga)
        errors = [_misfit(_surface(records, table), _surface(records, table, time_step_s=0.001)) for table in columns]
        yield f"half the time step and elements, {pga} cm/s^2: {_spread(errors)}; the soft clay's {errors[0].max():.1%}"

    names = ["PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)"]
    yield f"KiK-net, mean (standard deviation) of ln(recorded / computed) for {', '.join(names)}"
    pairs = list(kiknet_pairs(SHARED))
    recorded = np.array([measure(surface, names).to_numpy()[0] for _, _, surface in pairs])
    strong = recorded[:, 0] > 200
    for method in ("linear", "equivalent-linear", "nonlinear"):
        computed = [measure(_surface(base, table, method=method), names).to_numpy()[0] for table, base, _ in pairs]
        residuals = np.log(recorded / computed)
        for label, rows in (("strong", strong), ("weaker", ~strong)):
            figures = " | ".join(f"{each.mean():.2f} ({each.std(ddof=1):.2f})" for each in residuals[rows].T)
            yield f"  {method}, {rows.sum()} {label} pairs: {figures}"


def _spread(errors: list[np.ndarray]) -> str:
    return f"median {np.median(errors):.2%}, 95th percentile {np.quantile(errors, 0.95):.1%}, most {np.max(errors):.1%}"
