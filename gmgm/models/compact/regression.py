"""ln PGA and the traits, jointly normal about a regression on the scenario.

A GAN alone understates scatter where records are few. Drawing these few numbers from a regression keeps the scatter
that hazard depends on, and extrapolates as a conventional model does.
"""

from itertools import product

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from gmgm.amplitudes.ridge import ridge_from_sums

_HINGE_MW = 6.5
_TERMS = 10
_FOLDS = 10
_PRIOR_SD = 2.0  # of each slope; it only matters where the records cannot fix one
# Between-event over within-event variance, as far as it sets the weights: an earthquake counts as up to 20 records.
# Left free, it lets earthquakes with one or two records pull the median down, and predicts held-out ones no better.
_MOST_RATIO = 0.05
_SATURATION_KM = (2, 3, 4, 5, 6, 8, 10, 13)  # at the hinge
_SATURATION_GROWTH = (0.0, 0.2, 0.4, 0.6, 0.8)  # in ln km per unit of Mw


class CompactRegression(nn.Module):
    """The first output is ln PGA in cm/s^2; its value on rock drives the nonlinear soil term of all of them."""

    saturation: Tensor
    rock: Tensor
    slopes: Tensor
    cholesky: Tensor

    def __init__(self, outputs: int) -> None:
        super().__init__()
        self.register_buffer("saturation", torch.tensor([6.0, 0.0]))
        self.register_buffer("rock", torch.zeros(_TERMS - 3))
        self.register_buffer("slopes", torch.zeros(_TERMS, outputs))
        self.register_buffer("cholesky", torch.eye(outputs))

    def forward(self, scenarios: Tensor, epsilon: Tensor) -> Tensor:
        """Values for independent standard normal `epsilon`; zeros give the median."""
        return self._terms(scenarios) @ self.slopes + epsilon @ self.cholesky.T

    def _terms(self, scenarios: Tensor) -> Tensor:
        mw, rrup, vs30 = scenarios.unbind(dim=1)
        m = mw - _HINGE_MW
        below, above = m.clamp(max=0), m.clamp(min=0)
        spreading = torch.log(torch.hypot(rrup, self.saturation[0] * torch.exp(self.saturation[1] * m)) / 30)
        on_rock = torch.column_stack([m**0, below, below**2, above, spreading, m * spreading, rrup / 100])
        site = torch.log(vs30.clamp(150, 1200) / 760)
        softness = torch.log(vs30.clamp(150, 500) / 500)
        nonlinear = softness * torch.log1p(torch.exp(on_rock @ self.rock) / 100)
        return torch.column_stack([on_rock, site, softness, nonlinear])

    def fit(self, scenarios: Tensor, values: Tensor, events: np.ndarray) -> None:
        """Maximum likelihood with a random effect for each earthquake; the covariance is that of total residuals."""
        y = values.double().numpy()
        events = np.unique(events, return_inverse=True)[1]

        def attempt(saturation: tuple[float, float]) -> float:
            self.saturation.copy_(torch.tensor(saturation))
            self.rock.zero_()
            for _ in range(2):  # the soil term needs a first estimate of PGA on rock
                slopes, _ = _mixed_fit(self._terms(scenarios).double().numpy(), y[:, 0], events)
                self.rock.copy_(torch.tensor(slopes[: len(self.rock)]))
            terms = self._terms(scenarios).double().numpy()
            return sum(_mixed_fit(terms, y[:, column], events)[1] for column in (0, 1))  # PGA and PGV

        attempt(min(product(_SATURATION_KM, _SATURATION_GROWTH), key=attempt))
        terms = self._terms(scenarios).double().numpy()

        def slopes_from(rows: np.ndarray) -> np.ndarray:
            return np.column_stack([_mixed_fit(terms[rows], column, events[rows])[0] for column in y[rows].T])

        slopes = slopes_from(events >= 0)
        residuals = y - terms @ slopes
        # Hazard is about earthquakes that the fit has not seen, so the scatter is measured on held-out ones.
        for fold in range(_FOLDS) if events.max() + 1 >= _FOLDS else ():
            held_out = events % _FOLDS == fold
            residuals[held_out] = y[held_out] - terms[held_out] @ slopes_from(~held_out)
        covariance = residuals.T @ residuals / len(y) + 1e-6 * np.eye(y.shape[1])
        self.slopes.copy_(torch.tensor(slopes))
        self.cholesky.copy_(torch.tensor(np.linalg.cholesky(covariance)))


def _mixed_fit(terms: np.ndarray, y: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, float]:
    """Slopes and deviance of a linear model with a random intercept for each event (Abrahamson and Youngs 1992)."""
    table = np.column_stack([terms, y])
    counts = np.bincount(events)
    sums = np.column_stack([np.bincount(events, column) for column in table.T])
    products = table.T @ table
    penalty = [0.0] + [_PRIOR_SD**-2] * (terms.shape[1] - 1)

    def solve(ratio: float) -> tuple[np.ndarray, float]:
        weighted = products - (sums.T * (ratio / (1 + ratio * counts))) @ sums
        slopes = ridge_from_sums(weighted[:-1, :-1], weighted[:-1, -1], penalty)
        squares = max(weighted[-1, -1] - slopes @ weighted[:-1, -1], 1e-12)
        return slopes, len(y) * np.log(squares) + np.log1p(ratio * counts).sum()

    return solve(minimize_scalar(lambda ratio: solve(ratio)[1], bounds=(0, _MOST_RATIO), method="bounded").x)
