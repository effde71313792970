"""A plan of analyses from a hazard result, and the draw of each batch."""

import numpy as np
import pandas as pd

from gmgm import __version__, progress
from gmgm.demands import choice
from gmgm.demands.plan import About, AnalysisPlan, CurvePoints
from gmgm.errors import InputError
from gmgm.hazard.exports.intensity import ln, ln_mean_sa, number_reaching, spectral_columns
from gmgm.hazard.exports.population import Population
from gmgm.hazard.job.quantities import is_logarithmic, is_response

FEWEST, MOST = 10, 9999  # motions in a plan; a motion's number ends in four digits of its own
_OFTEN_ZERO = ("CAV5", "PulseAngle")  # so that their logarithms would spoil a regression


def empty_plan(events: Population, branch: str, periods: list[float], form: str) -> AnalysisPlan:
    """A plan with no batch yet.

    Parameters
    ----------
    events, branch
        The motions to choose from, and the name of their branch.
    periods
        The structure's first period in s, or the ends of a range.
    form
        The format of the waveform files.
    """
    stored, table = events.stored, events.table
    job, weights = stored.job, table["weight"].to_numpy(np.float64)
    # The built-in building's responses are left out: the user's structure is another.
    measured = [name for name in job.levels if name in table and not is_response(name)]
    features = [name for name in measured if not name.startswith(_OFTEN_ZERO) and np.isfinite(table[name]).all()]
    catalogue = table[["source", "mw", "rrup_km", "weight"]].astype({"source": str, "weight": np.float64})
    catalogue = catalogue.assign(**{name: _logarithm(table, name) for name in features})
    indices, warnings = _indices(table, catalogue, features, periods)
    conversion = _conversion(events, indices[0][1])
    wanted = [min(conversion.number(poe), weights.sum()) for poe in job.probabilities or (0.1, 0.02)]
    size = choice.sizes(weights, indices, rare=0.2 * min(wanted), common=3 * max(wanted))
    for warning in warnings:
        progress.note(warning)
    about = About(
        gmgm=__version__,
        title=job.title,
        site=job.sites[events.events.site].name,
        branch=branch,
        years=job.years,
        poes=list(job.probabilities),
        periods=periods,
        component=None,
        format=form,
        orientation=events.orientation,
        seeds=[],
        features=features,
        conversion=conversion,
        warnings=[*warnings, *(f"The hazard run warned: {warning}" for warning in events.about["warnings"])],
        job_checksum=stored.run["job_checksum"],
        models=stored.run["models"],
    )
    return AnalysisPlan(
        about, catalogue.assign(index=indices[0][1], size=size, chance=0.0), pd.DataFrame({"row": []}, dtype=int)
    )


def _indices(
    table: pd.DataFrame, logarithms: pd.DataFrame, features: list[str], periods: list[float]
) -> tuple[list[tuple[float, np.ndarray]], list[str]]:
    """ln intensities with their shares: at the structure's periods, at its higher modes, and once it has softened."""
    known, short, long = list(spectral_columns(features)), periods[0], periods[-1]
    remedy = (
        f'The answers stay unbiased, but their intervals are wider than after `gmgm extend --measures "SA({long:g})"`.'
    )
    if not set(known) - {0.01}:
        preferred = ("PGV", "PGV_raw", "PGA") if long > 0.3 else ("PGA", "PGV_raw", "PGV")
        name = next((name for name in preferred if name in features), None)
        index = logarithms[name] if name else logarithms["mw"] - np.log(logarithms["rrup_km"] + 8)
        warning = f"The run has no spectra, so the motions are chosen by {name or 'Mw and Rrup'}. {remedy}"
        return [(1.0, index.to_numpy(np.float64))], [warning]
    spans = (0.4, spread(periods)), (0.2, (short / 5, short / 3)), (0.4, (1.5 * long, 2 * long))
    far = max(abs(np.log(np.array(known) / period)).min() for period in periods) > np.log(1.5)
    warnings = [f"The run has no SA within a factor of 1.5 of the structure's period. {remedy}"] if far else []
    return [(share, ln_mean_sa(table, span)) for share, span in spans], warnings


def spread(periods: list[float]) -> np.ndarray:
    """The periods over which the intensity is the geometric mean of SA."""
    return np.geomspace(periods[0], periods[-1], 10) if len(periods) > 1 else np.array(periods)


def _conversion(events: Population, index: np.ndarray) -> CurvePoints:
    """Sources and branches turn a mean number of exceedances into a probability much as they do for the index."""
    weights = events.table["weight"].to_numpy(np.float64)
    cycle, simulation, cycles = events.events.cycles(events.table)
    reaching = number_reaching(index, weights)
    ordered = np.sort(reaching)
    wanted = np.geomspace(ordered[min(30, len(ordered) - 1)], ordered[-1], 24) * (1 - 1e-9)
    points = []
    for number in np.unique(ordered[np.searchsorted(ordered, wanted)]):
        above = reaching <= number
        variance = (np.bincount(cycle, weights * above) ** 2).sum()
        variance -= (np.bincount(simulation, weights * above, len(cycles)) ** 2 / cycles).sum()
        poe = min(events.events.poe(above.astype(np.float64)), 1 - 1e-15)
        points.append((float(number), poe, max(variance, 0) / (weights[above] ** 2).sum()))
    numbers, poes, inflation = zip(*points, strict=True)
    return CurvePoints(numbers=list(numbers), poes=list(poes), inflation=list(inflation))


def _logarithm(table: pd.DataFrame, name: str) -> np.ndarray:
    return np.asarray(table[name] if is_logarithmic(name) else ln(table[name]), np.float32)


def is_drawn_from(plan: AnalysisPlan, table: pd.DataFrame) -> bool:
    """Whether these are the plan's events and waveforms, with or without measures added since."""
    if len(table) != len(plan.catalogue) or not set(plan.about.features) <= set(table):
        return False
    same_events = all(np.allclose(table[name], plan.catalogue[name], atol=0) for name in ("mw", "rrup_km", "weight"))
    return same_events and all(np.allclose(_logarithm(table, n), plan.catalogue[n]) for n in plan.about.features)


def draw_batch(plan: AnalysisPlan, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the catalogue for one more batch, and every row's chance of being in any batch."""
    catalogue, before = plan.catalogue, len(plan.motions)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed is {seed!r}. Give a whole number, 0 or more.")
    fewest, most = max(FEWEST - before, 1), min(len(catalogue), MOST) - before
    if not isinstance(count, int | np.integer) or not fewest <= count <= most:
        remedy = f"Give a whole number from {fewest} to {most}" if fewest <= most else "Sample more waveforms"
        raise InputError(
            f"--count is {count!r}, and the result has {len(catalogue) - before:,} motions left. {remedy}."
        )
    size, index, earlier = (catalogue[column].to_numpy() for column in ("size", "index", "chance"))
    taken = np.isin(np.arange(len(catalogue)), plan.motions["row"])
    return choice.add_batch(
        size, index, earlier, taken, count, np.random.default_rng([seed, len(plan.about.seeds) + 1])
    )
