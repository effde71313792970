"""The terms of the regression, as functions of rows of (Mw, Rrup in km, Vs30 in m/s). See docs/regression.md."""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from gmgm.amplitudes.traits import AMPLITUDES, TRAITS

_CENTRE_MW = 6.5
_BEND_MW, _BEND_WIDTH = 6.25, 0.7  # magnitude scaling turns from one slope to another about here
_DEPTH_KM = 6.0  # within which amplitude saturates
_SOFTENING_CMPS2 = 100.0  # the PGA on rock at which soil begins to soften
_LONG_RUPTURE_MW, _LONG_RUPTURE_KM = (7.5, 8.0), 50.0  # such ruptures are twice this distance long, or more

# Each term of the median, with the prior standard deviation of its slope, in ln units. Cross-validation does not
# support the hinge, which is there for the members' other functional forms. A term is only ever added at the end,
# since a stored regression has the first so many.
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
    "site by Mw": 0.1,
    "nonlinear site": 0.3,
    "near fault": 0.05,
    "site by distance": 0.1,
    "long rupture": UNUSED,  # but for durations
}
ROCK_TERMS = 11  # those before the site's
SCATTER_TERMS = 4

# The durations of large crustal earthquakes grow steeply with magnitude, as their ruptures lengthen, and those of
# subduction earthquakes do not. Above this magnitude, only the subduction terms change the shape of their motions.
LARGE_MW = 7.0

# Each term of the difference between a subduction earthquake and the model's own, with its prior standard deviation.
SUBDUCTION_PRIOR_SD = {
    "constant": 2.0,
    "intraslab": 0.5,
    "Mw": 0.2,
    "large Mw": 0.5,
    "distance": 0.3,
    "intraslab distance": 0.1,
    "site": 0.2,
}

# The level of each of AMPLITUDES above which it is compressed, in cm and s. A sixth of the records of the shipped
# models' flatfile exceed it.
_KNEES = (90.0, 9.5, 185.0, 195.0, 190.0, 150.0, 112.0, 87.0, 57.0, 40.0, 23.0, 16.0, 10.5, 4.8)
_KNEE_WIDTH = 0.5  # in ln
_SATURATION, _SATURATION_WIDTH = 0.8, 0.1  # of the vertical, beyond the records
LN_KNEES = torch.zeros(TRAITS, dtype=torch.float64)
LN_KNEES[AMPLITUDES] = torch.tensor(_KNEES, dtype=torch.float64).log()


def terms(scenarios: Tensor, rock_slopes: Tensor, count: int = len(PRIOR_SD)) -> Tensor:
    """The first `count` terms of equation R1. `rock_slopes` give ln PGA on rock, which softens the soil."""
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    m = mw - _CENTRE_MW
    large = _BEND_WIDTH * softplus((mw - _BEND_MW) / _BEND_WIDTH)
    spreading = 0.5 * torch.log((rrup**2 + _DEPTH_KM**2) / 30**2)
    saturation = 0.5 * torch.log((rrup**2 + 4 * _DEPTH_KM**2) / (rrup**2 + _DEPTH_KM**2))  # for twice the depth
    site = torch.log(vs30.clamp(150, 1500) / 760)
    soft = torch.log(vs30.clamp(150, 500) / 500)
    named = {
        "constant": torch.ones_like(m),
        "small Mw": mw - _BEND_MW - large,
        "large Mw": large,
        "hinge": m.clamp(min=0),
        "spreading": spreading,
        "spreading by Mw": m * spreading,
        "saturation": saturation,
        "saturation by Mw": m * saturation,
        "far spreading": 0.5 * torch.log1p((rrup / 60) ** 2),  # waves reflected from the Moho
        "attenuation": rrup / 100,
        "attenuation by Mw": m * rrup / 100,
    }
    pga_on_rock = torch.exp(torch.column_stack(list(named.values())) @ rock_slopes)
    named |= {
        "site": site,
        "soft site": soft,
        "stiff site": site.clamp(min=0),
        "site by Mw": m * site,
        "nonlinear site": soft * torch.log1p(pga_on_rock / _SOFTENING_CMPS2),
        "near fault": torch.sigmoid((mw - 6.4) / 0.2) / (1 + (rrup / 10) ** 4),
        "site by distance": site * spreading,
        # Beside a long rupture, its nearest part gives most of the energy. Farther away all of it counts.
        "long rupture": (mw.clamp(*_LONG_RUPTURE_MW) - _LONG_RUPTURE_MW[0]) * rrup**2 / (rrup**2 + _LONG_RUPTURE_KM**2),
    }
    return torch.column_stack([named[name] for name in list(PRIOR_SD)[:count]])


def scatter_terms(scenarios: Tensor) -> Tensor:
    """The terms of ln sigma in equation R2. Each term is constant beyond the range in which records are many."""
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    varying = [mw.clamp(5, 7) - 6, torch.log(rrup.clamp(10, 150) / 50), torch.log(vs30.clamp(200, 800) / 400)]
    return torch.column_stack([torch.ones_like(mw), *varying])


def subduction_terms(scenarios: Tensor, intraslab: Tensor) -> Tensor:
    """In the order of SUBDUCTION_PRIOR_SD. `intraslab` is false for an interface earthquake."""
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    slab = intraslab.to(mw.dtype)
    distance = torch.log(rrup.clamp(20, 1000) / 100)
    site = torch.log(vs30.clamp(150, 1500) / 400)
    return torch.column_stack(
        [torch.ones_like(mw), slab, mw - 7, (mw - LARGE_MW).clamp(min=0), distance, slab * distance, site]
    )


def subduction_scatter_term(scenarios: Tensor) -> Tensor:
    """(scenarios, 1): the magnitude, as far as the scatter of subduction durations varies with it."""
    return scenarios[:, :1].clamp(5, 9) - 7


def saturated(ln_verticals: Tensor, ln_largest: Tensor) -> Tensor:
    """ln SA of the vertical, which beyond the largest that was recorded rises at a fifth of its rate."""
    excess = _SATURATION_WIDTH * softplus((ln_verticals - ln_largest) / _SATURATION_WIDTH)
    return ln_verticals - _SATURATION * excess


def compressed(latent: Tensor, compression: Tensor | float) -> Tensor:
    """Traits from their latent values, by equation R4. Far above its knee, a trait's slope is 1 - `compression`.

    Strong shaking therefore scatters less than weak, and is skewed to the left, as records are. It has no upper bound.
    """
    return latent - compression * _KNEE_WIDTH * softplus((latent - _knees(latent)) / _KNEE_WIDTH)


def compression_slope(latent: Tensor, compression: Tensor | float) -> Tensor:
    """The derivative of `compressed`."""
    return 1 - compression * torch.sigmoid((latent - _knees(latent)) / _KNEE_WIDTH)


def expanded(values: Tensor, compression: Tensor | float) -> Tensor:
    """The inverse of `compressed`, by Newton's method."""
    latent = values.clone()
    for _ in range(4):
        latent -= (compressed(latent, compression) - values) / compression_slope(latent, compression)
    return latent


def _knees(like: Tensor) -> Tensor:
    """The precision is changed before the device, since Apple's GPUs have no float64."""
    return LN_KNEES.to(like.dtype).to(like.device)
