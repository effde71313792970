"""The regression that release 2 fitted."""

import copy

import torch
from torch import Tensor

from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.terms import scatter_terms


class LognormalRegression(Regression):
    """values = terms @ slopes + (epsilon * exp(scatter terms @ scatter_slopes)) @ cholesky.T

    Strong shaking is not compressed, and `cholesky` is that of the covariance.
    """

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("compression", self.compression, persistent=False)

    def ensemble(self, members: int) -> list[Regression]:
        """Each member keeps the whole scatter."""
        copies: list[Regression] = [copy.deepcopy(self) for _ in range(members)]
        for each, slopes in zip(copies, self.ensemble_slopes(members), strict=True):
            each.slopes = slopes
        return copies

    def latent_sigma(self, scenarios: Tensor, tectonics: Tensor | None = None) -> Tensor:
        scale = torch.exp(scatter_terms(scenarios) @ self.scatter_slopes)
        return (scale.square() @ self.cholesky.square().T).sqrt()

    def scale_scatter(self, factors: Tensor) -> None:
        self.cholesky *= factors[:, None]

    def _residuals(self, scenarios: Tensor, epsilon: Tensor, tectonics: Tensor | None) -> Tensor:
        count = epsilon.shape[1]
        scale = torch.exp(scatter_terms(scenarios) @ self.scatter_slopes[:, :count])
        return (epsilon * scale) @ self.cholesky[:, :count].T
