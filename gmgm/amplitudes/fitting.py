"""Fit the regression: its medians, the scatter about them of earthquakes that were held out, and its members."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.stats import norm

from gmgm.amplitudes import ensemble, medians, scatter, terms
from gmgm.amplitudes.medians import FEWEST, Sums
from gmgm.amplitudes.observations import Observations, own_rows
from gmgm.amplitudes.regression import MEMBERS, Regression
from gmgm.amplitudes.scatter import FOLDS
from gmgm.amplitudes.traits import (
    AMPLITUDES,
    DURATION,
    EARLY_SHARE,
    JUDGED,
    NAMES,
    PEAKS,
    SHAPES,
    SPECTRUM,
    STIFF,
    TRAITS,
    VERTICAL,
    from_normal,
)
from gmgm.motions.tectonics import INTRASLAB, TECTONICS

_COMPRESSIONS = np.arange(0, 0.45, 0.05)  # that are tried
_STRONG_SHARES = (0.004, 0.008, 0.016, 0.032, 0.064)  # of the records, that exceed each level which counts as strong
_FEWEST_TO_HOLD_OUT = 3  # earthquakes; a fit to one alone knows nothing of magnitude
_MANY_VERTICALS = 300  # records, at every period
_JUDGED = [NAMES.index(name) for name in JUDGED]
_IS_AMPLITUDE = np.isin(np.arange(TRAITS), AMPLITUDES)
_SUBDUCTION_PRIOR = np.array(list(terms.SUBDUCTION_PRIOR_SD.values()))
_SUBDUCTION_EVENT_RATIO = 0.05  # as medians.EVENT_RATIO; a few earthquakes hold most of these records
_PSEUDO_RECORDS = 20.0  # in which subduction earthquakes scatter as the model's own do


@dataclass(frozen=True)
class Fit:
    """`drawn` holds each observation's values with each gap filled by a draw, given the rest. `summary` is what the
    model's card says of the regression."""

    drawn: np.ndarray
    summary: dict[str, Any]


def fit(regression: Regression, seen: Observations, rng: np.random.Generator) -> Fit:
    """Set all of a regression. Subduction earthquakes beside the model's own teach it nothing of its own."""
    tectonics = np.zeros(len(seen.events), np.int64) if seen.tectonics is None else seen.tectonics
    own = own_rows(tectonics)
    drawn = np.empty_like(seen.values)
    drawn[own], summary = _fit_own(regression, seen.take(own), rng)
    _store(
        regression, other_settings=None, subduction_slopes=None, subduction_scatter=None, subduction_scatter_by_mw=None
    )
    _store(regression, largest_verticals=_largest_verticals(seen.values) if regression.compression.any() else None)
    if not own.all():
        drawn[~own], summary["subduction"] = fit_subduction(regression, seen.take(~own), rng)
    return Fit(drawn, summary)


def _largest_verticals(values: np.ndarray) -> np.ndarray | None:
    """ln SA of the strongest vertical at each period, if there are so many that it says how strong one can be."""
    ln_traits = from_normal(torch.from_numpy(values)).numpy()
    verticals = ln_traits[:, SPECTRUM] + ln_traits[:, VERTICAL]
    if (~np.isnan(verticals)).sum(axis=0).min() < _MANY_VERTICALS:
        return None
    return np.asarray(np.nanmax(verticals, axis=0))


def _fit_own(regression: Regression, seen: Observations, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    values, events, earthquakes = medians.with_long_periods(seen.values), seen.events, len(seen.regions)
    x, rock = medians.terms_with_rock(seen.scenarios, values[:, 0], events)
    z = terms.scatter_terms(torch.from_numpy(seen.scenarios)).numpy()
    compression = _chosen_compression(x, z, values, events) * _IS_AMPLITUDE
    latent = _apply(terms.expanded, values, compression)
    sums = Sums.of(x, medians.completed(x, latent, events), events)

    # Hazard is about earthquakes that the fit has not seen, so the scatter is measured on held-out ones.
    predicted = _held_out(x, events, lambda weights: medians.slopes_of(sums, weights))
    residuals = latent - predicted
    covariance = scatter.covariance_of(residuals)
    filled = scatter.with_gaps_drawn(residuals, covariance, rng)
    scatter_slopes = _scatter_slopes(z, residuals, filled, np.sqrt(np.diag(covariance)), events)
    standardised = residuals / np.exp(z @ scatter_slopes)
    shares = np.array([scatter.between_share(column, events) for column in standardised.T])

    # What few earthquakes have not shown is one event term more, which all amplitudes share.
    unseen = np.mean([scatter.unseen_variance(filled[:, column], events) for column in _JUDGED]) * _IS_AMPLITUDE
    growth = 1 + unseen / np.diag(covariance)
    covariance += np.sqrt(np.outer(unseen, unseen))
    scatter_slopes[0] += 0.5 * np.log(growth)
    sigma = np.sqrt(np.diag(covariance))

    seed = int(rng.integers(2**63))
    members = ensemble.member_slopes(sums, seen.regions, np.ones(earthquakes, bool), MEMBERS, seed)
    if earthquakes < scatter.FEW_EARTHQUAKES:  # resampling so few understates the error of their mean
        members[:, 0] += np.outer(_spread_quantiles(), _IS_AMPLITUDE) * scatter.USUAL_TAU / np.sqrt(earthquakes)
    _store(
        regression,
        rock_slopes=rock,
        slopes=medians.slopes_of(sums),
        cholesky=np.linalg.cholesky(covariance / np.outer(sigma, sigma)),
        scatter_slopes=scatter_slopes,
        member_slopes=members,
        compression=compression,
        between_share=1 - (1 - shares) / growth,
        farthest_km=seen.scenarios[:, 1].max(),
    )

    summary: dict[str, Any] = {"revision": 2, "records": len(events), "earthquakes": earthquakes, "members": MEMBERS}
    summary["longest_fitted_period_s"] = medians.longest_fitted_period(seen.values)
    if earthquakes >= FOLDS:
        errors = (values - _apply(terms.compressed, predicted, compression))[:, _JUDGED]
        rmse = np.sqrt(np.nanmean(errors**2, axis=0)).round(3)
        summary["held_out_rmse"] = dict(zip(JUDGED, rmse.tolist(), strict=True))
        summary["coverage"] = ensemble.coverage(replace(seen, values=latent), x, sums, seed)
    return _apply(terms.compressed, predicted + filled, compression), summary


def _chosen_compression(x: np.ndarray, z: np.ndarray, values: np.ndarray, events: np.ndarray) -> float:
    """Zero, unless held-out earthquakes are clearly likelier with some compression.

    The likelihood is flat near its top, and weak records decide it. So of the compressions that are not clearly less
    likely than the best, this is the one that best predicts how many held-out records are strong.
    """
    folds = scatter.folds_of(events.max() + 1)[events]
    if folds.max() + 1 < FOLDS:
        return 0.0
    latent = np.array([_apply(terms.expanded, values, each) for each in _COMPRESSIONS])
    slopes = np.array([_apply(terms.compression_slope, *pair) for pair in zip(latent, _COMPRESSIONS, strict=True)])
    likelihoods, miscounts = np.zeros((FOLDS, len(_COMPRESSIONS))), np.zeros(len(_COMPRESSIONS))
    for column in _JUDGED:
        known = ~np.isnan(values[:, column])
        if len(np.unique(events[known])) < FOLDS:
            continue
        tried = latent[:, :, column].T
        sums = Sums.of(x * known[:, None], np.where(known[:, None], tried, 0), events)
        mean, tried = _held_out(x, events, sums.slopes)[known], tried[known]
        squares = (tried - mean) ** 2
        scale = squares.mean(axis=0) + 1e-6
        variance = scale * np.exp(2 * z[known] @ scatter.ln_sigma_slopes(z[known], squares / scale))
        ln_density = -0.5 * (squares / variance + np.log(variance)) - np.log(slopes[:, known, column].T)
        np.add.at(likelihoods, folds[known], ln_density)
        miscounts += _miscounts(tried, mean, np.sqrt(variance))
    best = likelihoods.sum(axis=0).argmax()
    if not scatter.clearly_positive(likelihoods[:, best] - likelihoods[:, 0]):
        return 0.0
    rejected = [scatter.clearly_positive(likelihoods[:, best] - each) for each in likelihoods.T]
    return float(_COMPRESSIONS[np.where(rejected, np.inf, miscounts).argmin() if miscounts.any() else best])


def _miscounts(latent: np.ndarray, mean: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """For each column, the sum over strong levels of ln(expected / observed number of records above it), squared."""
    total = np.zeros(latent.shape[1])
    for share in _STRONG_SHARES:
        observed = share * len(latent)
        if observed >= FEWEST:
            expected = norm.sf((np.quantile(latent, 1 - share, axis=0) - mean) / sigma).sum(axis=0)
            total += np.log(expected / observed + 1e-6) ** 2
    return total


def _scatter_slopes(
    z: np.ndarray, residuals: np.ndarray, filled: np.ndarray, sigma: np.ndarray, events: np.ndarray
) -> np.ndarray:
    """(scatter terms, traits). Neighbouring periods vary together or not at all, so that spectra stay smooth.

    The gaps of the peaks are not at random, so their draws stand in for them.
    """
    squares = (residuals / sigma) ** 2
    squares[:, PEAKS] = (filled[:, PEAKS] / sigma[PEAKS]) ** 2
    squares[:, (~np.isnan(residuals)).sum(axis=0) < FEWEST] = np.nan
    folds, numbers = scatter.folds_of(events.max() + 1)[events], np.arange(TRAITS)
    slopes = np.zeros((z.shape[1], TRAITS))
    for group in (numbers[AMPLITUDES], numbers[STIFF], *numbers[SHAPES, None], numbers[VERTICAL]):
        rows = ~np.isnan(squares[:, group]).all(axis=1)
        slopes[:, group] = scatter.supported_slopes(z[rows], squares[np.ix_(rows, group)], folds[rows])
    slopes[0] += np.log(sigma)
    return slopes


def fit_subduction(
    regression: Regression, seen: Observations, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """Fit the difference of each trait from the model's own. Correlations are taken to be the same."""
    assert seen.tectonics is not None
    scenarios, tectonics = torch.from_numpy(seen.scenarios), torch.from_numpy(seen.tectonics)
    x = terms.subduction_terms(scenarios, tectonics == TECTONICS.index(INTRASLAB)).numpy()
    settings = np.isin(np.arange(len(TECTONICS)), seen.tectonics)
    _store(regression, other_settings=settings, subduction_slopes=np.zeros((x.shape[1], TRAITS)))
    mean = regression.latent_mean(scenarios.float(), tectonics).numpy()
    sigma, compression = regression.latent_sigma(scenarios.float()).numpy(), regression.compression.numpy()
    differences = _apply(terms.expanded, seen.values, compression) - mean

    slopes, predicted = np.zeros((x.shape[1], TRAITS)), np.zeros_like(differences)
    for trait, known in enumerate(~np.isnan(differences.T)):
        sums = Sums.of(x * known[:, None], np.where(known, differences[:, trait], 0), seen.events)

        def fitted(weights: np.ndarray | float, sums: Sums = sums) -> np.ndarray:
            return sums.slopes(weights, _SUBDUCTION_PRIOR, _SUBDUCTION_EVENT_RATIO)

        slopes[:, [trait]], predicted[:, [trait]] = fitted(1.0), _held_out(x, seen.events, fitted)
    standardised = (differences - predicted) / sigma
    factors, by_mw = _subduction_scatter(terms.subduction_scatter_term(scenarios).numpy(), standardised)
    _store(regression, subduction_slopes=slopes, subduction_scatter=factors, subduction_scatter_by_mw=by_mw)
    factors = factors * np.exp(terms.subduction_scatter_term(scenarios).numpy() * by_mw)

    cholesky = regression.cholesky.double().numpy()
    filled = sigma * factors * scatter.with_gaps_drawn(standardised / factors, cholesky @ cholesky.T, rng)
    summary = {}
    for setting in np.flatnonzero(settings):
        rows = (seen.tectonics == setting) & ~np.isnan(seen.values[:, SHAPES.start])
        if rows.any():
            summary[TECTONICS[setting]] = {
                "records": int(rows.sum()),
                "earthquakes": len(np.unique(seen.events[rows])),
                "mw": [round(float(limit(seen.scenarios[rows, 0])), 2) for limit in (min, max)],
                "held_out_mean": round(float((differences - predicted)[rows, SHAPES.start].mean()), 3),
            }
    return _apply(terms.compressed, mean + predicted + filled, compression), summary


def _subduction_scatter(magnitudes: np.ndarray, standardised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each trait's sigma over that of the model's own at Mw 7, and the slope of its logarithm on the magnitude.

    Only durations have a slope. Those of great earthquakes are set by the source, and scatter less.
    """
    by_mw, durations = np.zeros(TRAITS), [DURATION, EARLY_SHARE]
    z = np.column_stack([np.ones(len(magnitudes)), magnitudes])
    by_mw[durations] = scatter.ln_sigma_slopes(z, standardised[:, durations] ** 2)[1]
    squares = (standardised / np.exp(magnitudes * by_mw)) ** 2
    counts = (~np.isnan(squares)).sum(axis=0)
    return np.sqrt((np.nansum(squares, axis=0) + _PSEUDO_RECORDS) / (counts + _PSEUDO_RECORDS)), by_mw


def _held_out(x: np.ndarray, events: np.ndarray, slopes: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Each row's prediction by the `slopes` of the earthquakes of the other folds."""
    folds = scatter.folds_of(events.max() + 1)
    predicted = x @ slopes(np.ones(len(folds)))
    if len(folds) >= _FEWEST_TO_HOLD_OUT:
        for fold in np.unique(folds):
            rows = folds[events] == fold
            predicted[rows] = x[rows] @ slopes(folds != fold)
    return predicted


def _spread_quantiles() -> np.ndarray:
    """A standard normal value for each member, in an order whose first few are spread as widely as all are."""
    return np.asarray(norm.ppf((0.15 + np.arange(MEMBERS) * (5**0.5 - 1) / 2) % 1))


def _apply(function: Callable[..., torch.Tensor], values: np.ndarray, compression: np.ndarray | float) -> np.ndarray:
    return function(torch.from_numpy(values), torch.as_tensor(compression)).numpy()


def _store(regression: Regression, **arrays: Any) -> None:
    for name, array in arrays.items():
        tensor = None if array is None else torch.tensor(np.ascontiguousarray(array)).reshape(np.shape(array))
        setattr(regression, name, tensor.float() if tensor is not None and tensor.is_floating_point() else tensor)
