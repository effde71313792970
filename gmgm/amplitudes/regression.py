"""A motion's traits, jointly normal about a regression on the scenario, as a saved model holds them."""

import torch
from torch import Tensor, nn

from gmgm.amplitudes.traits import TRAITS

MEMBERS = 15  # other regressions stored with a model, for ensembles
_CENTRE_MW = 6.5
_BEND_MW, _BEND_WIDTH = 6.25, 0.7  # magnitude scaling turns from one slope to another about here
_DEPTH_KM = 6.0  # within which amplitude saturates

# The terms in the order of `terms`, each with the prior standard deviation of its slope, in ln units. Cross-validation
# does not support those with the least, which are there for the ensemble's other functional forms.
UNUSED = 1e-4
PRIOR_SD = {
    "constant": 1e3,
    "small Mw": 2.0,
    "large Mw": 2.0,
    "hinge": UNUSED,
    "spreading": 2.0,
    "spreading by Mw": 0.3,
    "saturation": 0.05,
    "saturation by Mw": 0.02,
    "far spreading": 0.05,
    "attenuation": 0.5,
    "attenuation by Mw": 0.05,
    "site": 1.0,
    "soft site": 0.3,
    "stiff site": 1.0,
    "site by Mw": UNUSED,
    "nonlinear site": 0.3,
    "near fault": 0.05,
}
ROCK_TERMS = 11  # those before the site's
SCATTER_TERMS = 4


def terms(scenarios: Tensor, rock_slopes: Tensor) -> Tensor:
    """The terms for rows of (Mw, Rrup, Vs30). `rock_slopes` give ln PGA on rock, which softens the soil."""
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    m = mw - _CENTRE_MW
    large = _BEND_WIDTH * nn.functional.softplus((mw - _BEND_MW) / _BEND_WIDTH)
    source = [m**0, mw - _BEND_MW - large, large, m.clamp(min=0)]
    spreading = 0.5 * torch.log((rrup**2 + _DEPTH_KM**2) / 30**2)
    saturation = 0.5 * torch.log((rrup**2 + 4 * _DEPTH_KM**2) / (rrup**2 + _DEPTH_KM**2))  # for twice the depth
    far = 0.5 * torch.log1p((rrup / 60) ** 2)  # waves reflected from the Moho
    path = [spreading, m * spreading, saturation, m * saturation, far, rrup / 100, m * rrup / 100]
    on_rock = torch.column_stack([*source, *path])
    site = torch.log(vs30.clamp(150, 1500) / 760)
    soft, stiff = torch.log(vs30.clamp(150, 500) / 500), site.clamp(min=0)
    nonlinear = soft * torch.log1p(torch.exp(on_rock @ rock_slopes) / 100)
    near_fault = torch.sigmoid((mw - 6.4) / 0.2) / (1 + (rrup / 10) ** 4)
    return torch.column_stack([on_rock, site, soft, stiff, m * site, nonlinear, near_fault])


def scatter_terms(scenarios: Tensor) -> Tensor:
    """What ln scatter is linear in. Each term is constant beyond the range in which records are many."""
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    varying = [mw.clamp(5, 7) - 6, torch.log(rrup.clamp(10, 150) / 50), torch.log(vs30.clamp(200, 800) / 400)]
    return torch.column_stack([mw**0, *varying])


class Regression(nn.Module):
    """Traits in their normal form = terms @ slopes + (epsilon * exp(scatter terms @ scatter_slopes)) @ cholesky.T"""

    rock_slopes: Tensor
    slopes: Tensor
    cholesky: Tensor
    scatter_slopes: Tensor
    member_slopes: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("rock_slopes", torch.zeros(ROCK_TERMS))
        self.register_buffer("slopes", torch.zeros(len(PRIOR_SD), TRAITS))
        self.register_buffer("cholesky", torch.eye(TRAITS))
        self.register_buffer("scatter_slopes", torch.zeros(SCATTER_TERMS, TRAITS))
        self.register_buffer("member_slopes", torch.zeros(MEMBERS, len(PRIOR_SD), TRAITS))

    def forward(self, scenarios: Tensor, epsilon: Tensor) -> Tensor:
        """Values for independent standard normal `epsilon`, one for each of the first traits; the rest take zero."""
        count = epsilon.shape[1]
        scale = torch.exp(scatter_terms(scenarios) @ self.scatter_slopes[:, :count])
        return self.median(scenarios) + (epsilon * scale) @ self.cholesky[:, :count].T

    def median(self, scenarios: Tensor) -> Tensor:
        return terms(scenarios, self.rock_slopes) @ self.slopes

    def ensemble_slopes(self, members: int) -> Tensor:
        """The first members' slopes, moved together so that their mean is this regression's own."""
        chosen = self.member_slopes[:members]
        return self.slopes + chosen - chosen.mean(dim=0)
