"""The three ways to a `Prediction` that has a direction in the space of epsilon, so that draws can be aimed by it.

`linearised` takes it from the chain's amplitudes, and `regressed` from a pilot's waveforms alone. `with_departure`
corrects the first by a pilot.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gmgm.hazard.curves.prediction import CONTROL, Prediction
from gmgm.hazard.job.quantities import is_logarithmic
from gmgm.hazard.sampling.importance import epsilons_in

# In ln: the scatter of a waveform about what was asked of it, and the least that any prediction is taken to have.
# With less, the proposal would starve events that do exceed.
_LEAST_NOISE = 0.12
# A departure is fitted mostly to the motions that lie this many standard deviations above their median, or more.
_STRONG, _WEAK_WEIGHT = 1.5, 0.05
_RIDGE = 10.0  # in waveforms, on every slope of a departure


def linearised(asked: Prediction, scores: np.ndarray, epsilon: np.ndarray) -> Prediction:
    """What is asked of a measure, along the one direction that best explains the `scores` of these `epsilon`."""
    along = np.linalg.lstsq(epsilon, scores)[0]
    unexplained = np.std(scores - epsilon @ along) * asked.sigma.mean()
    length = np.linalg.norm(along)
    noise = float(np.hypot(unexplained, _LEAST_NOISE))
    return replace(asked, sigma=asked.sigma * length, noise=noise, direction=along / length)


def regressed(pilots: Sequence[pd.DataFrame], measure: str, centres: pd.DataFrame, more: np.ndarray) -> Prediction:
    """A measure by least squares on Mw, Rrup, epsilon and `more`, which has further terms for each cell.

    There is a pilot for each member of an ensemble, or just one. The prediction is that of the members' mean.
    """
    pilot = pd.concat(pilots)
    epsilon = epsilons_in(pilot)
    member = np.repeat(np.eye(len(pilots)), [len(each) for each in pilots], axis=0)
    offsets = member[:, 1:] - member[:, :1]  # which sum to zero over the members
    design = np.column_stack([offsets, _terms(pilot), more[pilot["cell"]], epsilon])
    values = logarithm(measure, pilot[measure].to_numpy(np.float64))
    slopes = np.linalg.lstsq(design, values, rcond=1e-8)[0]
    _, by_terms, along = np.split(slopes, [offsets.shape[1], len(slopes) - epsilon.shape[1]])
    residual = np.sqrt(((values - design @ slopes) ** 2).sum() / max(len(values) - len(slopes), 1))
    length = np.linalg.norm(along)
    return Prediction(
        ln_median=np.column_stack([_terms(centres), more]) @ by_terms,
        sigma=np.full(len(centres), length),
        noise=max(1.2 * float(residual), _LEAST_NOISE),  # on the high side, since the form of the fit is rough
        direction=along / length if length else np.eye(1, len(along))[0],
    )


def mean_of(predictions: Sequence[Prediction]) -> Prediction:
    """Of models that differ in little but their medians and sigmas, as the members of an ensemble do."""
    ln_median = np.mean([each.ln_median for each in predictions], axis=0)
    return replace(predictions[0], ln_median=ln_median, sigma=np.mean([each.sigma for each in predictions], axis=0))


def with_departure(
    members: Sequence[Prediction], pilot: pd.DataFrame, measure: str, centres: pd.DataFrame
) -> list[Prediction]:
    """Predictions that take in how the waveforms depart from what was asked of them.

    A waveform's PGA and PGV lean toward what its spectrum implies, and a soil column amplifies weak shaking more than
    strong. Much of that is linear in the cell's place and in epsilon, so the result is still lognormal in each cell.

    Parameters
    ----------
    members
        The prediction of each member of the branch, with a direction.
    pilot
        Measured events, with their controls by those predictions.
    measure
        Its name.
    centres
        The mean `mw` and `rrup_km` of each cell.
    """
    mean, cell, epsilon = mean_of(members), pilot["cell"].to_numpy(), epsilons_in(pilot)
    assert mean.direction is not None
    places = np.column_stack([centres["mw"] / 0.5, np.log(centres["rrup_km"] + 5), mean.ln_median])
    places -= places[cell].mean(axis=0)
    design = np.column_stack([np.ones(len(pilot)), places[cell], epsilon])
    departure = np.log(pilot[measure].to_numpy(np.float64) / pilot[CONTROL + measure].to_numpy())
    weights = _WEAK_WEIGHT + ndtr(2 * (epsilon @ mean.direction - _STRONG))
    slopes, noise = _ridge(design, departure, weights)

    constant, by_place, by_epsilon = np.split(slopes, [1, 1 + places.shape[1]])
    shift = constant + places @ by_place
    along = mean.direction + by_epsilon / max(mean.sigma[cell].mean(), _LEAST_NOISE)
    stretch = np.linalg.norm(along)
    # With noise, only a prediction that is not truncated has an exact hazard.
    return [Prediction(each.ln_median + shift, each.sigma * stretch, noise, None, along / stretch) for each in members]


def logarithm(measure: str, values: np.ndarray) -> np.ndarray:
    """The form in which a measure is about normal."""
    return values if is_logarithmic(measure) else np.log(np.maximum(values, 1e-6))


def _ridge(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Slopes, and the standard deviation of the residuals with each waveform left out of the fit in turn."""
    weighted = x.T * weights
    penalty = np.diag([0, *[_RIDGE] * (x.shape[1] - 1)])
    solving = np.linalg.solve(weighted @ x + penalty, weighted)
    leverage = np.einsum("nk,kn->n", x, solving)
    residuals = (y - x @ (solving @ y)) / (1 - leverage)
    return solving @ y, max(float(np.sqrt(np.average(residuals**2, weights=weights))), 1e-3)


def _terms(events: pd.DataFrame) -> np.ndarray:
    magnitude, distance = events["mw"].to_numpy() - 6.5, events["rrup_km"].to_numpy()
    spreading = np.log(np.hypot(distance, 6) / 30)
    source = [np.ones(len(events)), magnitude, magnitude**2]
    return np.column_stack([*source, spreading, spreading**2, magnitude * spreading, distance / 100])
