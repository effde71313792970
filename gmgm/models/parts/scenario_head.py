"""The part of the joint generator that turns three latent numbers into a scenario."""

import numpy as np
import torch
from torch import Tensor, nn

_BINS = 16
_FLOOR = 0.05  # of the probability is spread evenly, so that every scenario among the records' can be reached
_RATE = 0.2  # relative learning rate


class ScenarioHead(nn.Module):
    """Learnt quantile functions, linear between even knots in Mw, sqrt Rrup and ln Vs30. Rrup depends on Mw.

    It reads nothing from the synthesis, so a draw can be rejected for the cost of three random numbers.
    """

    bounds: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("bounds", torch.tensor([[5.0, 0.0, 5.0], [8.0, 14.0, 7.5]]))
        self.logits = nn.Parameter(torch.zeros(3, _BINS))
        self.rrup_by_mw = nn.Parameter(torch.zeros(_BINS))

    def fit(self, scenarios: Tensor) -> None:
        """Cover the records with a margin, and start from their histograms."""
        values = _even(scenarios)
        margin = torch.tensor([0.2, 0.5, 0.25])
        self.bounds.copy_(torch.stack([(values.amin(0) - margin).clamp(min=0), values.amax(0) + margin]))
        counts = torch.stack([torch.histc(column, _BINS, 0, 1) for column in self._shares(values).T])
        with torch.no_grad():
            self.logits.copy_(torch.log(counts / len(values) + 0.005) / _RATE)

    def forward(self, uniform: Tensor) -> Tensor:
        """Scenarios for (draws, 3) uniform numbers."""
        mw = _quantile(self._cdf(self.logits[0]), uniform[:, 0])
        rrup = _quantile(self._cdf(self.logits[1] + (4 * mw[:, None] - 2) * self.rrup_by_mw), uniform[:, 1])
        vs30 = _quantile(self._cdf(self.logits[2]), uniform[:, 2])
        values = torch.lerp(self.bounds[0], self.bounds[1], torch.column_stack([mw, rrup, vs30]))
        return torch.column_stack([values[:, 0], values[:, 1].square(), values[:, 2].exp()])

    def propose(self, count: int, rng: np.random.Generator, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Generator.propose`. A scenario is all that is needed to finish a draw."""
        low, high = self.latent_window(window)
        scenarios = self(self.bounds.new_tensor(rng.uniform(low, high, (count, 3)))).cpu().double().numpy()
        return scenarios, scenarios

    def latent_window(self, window: np.ndarray) -> np.ndarray:
        """The range of uniform numbers outside which Mw and Vs30 fall outside `window`. Rrup is left free."""
        shares = self._shares(_even(self.bounds.new_tensor(window).clamp(min=1e-6))).cpu().numpy()
        knots, cdf = np.linspace(0, 1, _BINS + 1), self._cdf(self.logits).detach().cpu().numpy()
        mw, vs30 = (np.interp(shares[:, k], knots, cdf[k]) for k in (0, 2))
        return np.column_stack([mw, [0, 1], vs30])

    def _shares(self, values: Tensor) -> Tensor:
        return (values - self.bounds[0]) / (self.bounds[1] - self.bounds[0])

    @staticmethod
    def _cdf(logits: Tensor) -> Tensor:
        mass = (1 - _FLOOR) * torch.softmax(_RATE * logits, dim=-1) + _FLOOR / _BINS
        return nn.functional.pad(mass.cumsum(dim=-1), (1, 0))


def _even(scenarios: Tensor) -> Tensor:
    return torch.column_stack([scenarios[:, 0], scenarios[:, 1].sqrt(), scenarios[:, 2].log()])


def _quantile(cdf: Tensor, uniform: Tensor) -> Tensor:
    cdf = cdf.expand(len(uniform), -1)
    index = (cdf[:, 1:-1] <= uniform[:, None]).sum(dim=1, keepdim=True)
    low, high = cdf.gather(1, index), cdf.gather(1, index + 1)
    return ((index + (uniform[:, None] - low) / (high - low)) / _BINS)[:, 0]
