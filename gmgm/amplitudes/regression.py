"""The joint distribution of a motion's traits for a scenario, as a saved model holds it. See docs/regression.md."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from gmgm.amplitudes import traits
from gmgm.amplitudes.terms import (
    LARGE_MW,
    PRIOR_SD,
    ROCK_TERMS,
    SCATTER_TERMS,
    compressed,
    compression_slope,
    saturated,
    scatter_terms,
    subduction_scatter_term,
    subduction_terms,
    terms,
)
from gmgm.amplitudes.traits import PEAKS, SPECTRUM, STIFF, TRAITS, VERTICAL
from gmgm.motions.tectonics import INTRASLAB, TECTONICS

MEMBERS = 15  # other regressions stored with a model, for ensembles
_MOST_EPISTEMIC = 0.5  # the largest share of a trait's variance that members may take for their differences
_TYPICAL = (6.5, 30.0, 400.0)  # Mw, Rrup and Vs30

# A regression lacks one of these if its records could not support it, or if it was stored before there was one.
_OPTIONAL = (
    *("between_share", "farthest_km", "largest_verticals"),
    *("other_settings", "subduction_slopes", "subduction_scatter", "subduction_scatter_by_mw"),
)


class Regression(nn.Module):
    """Traits in their normal form, as a function of a scenario and of independent standard normal numbers, `epsilon`.

        values = compressed(terms @ slopes + sigma * (epsilon @ cholesky.T))

    Here sigma = exp(scatter terms @ scatter_slopes), and `cholesky` is that of the correlations.

    Every method takes `scenarios` as rows of (Mw, Rrup in km, Vs30 in m/s), and `tectonics` as positions in
    `TECTONICS`. A setting in `learnt_tectonics` has durations, pulses and V/H of its own. Its peaks are rough, and are
    meant to be replaced by a ground-motion model's. Any other setting, and None, give the model's own.
    """

    rock_slopes: Tensor
    slopes: Tensor
    cholesky: Tensor
    scatter_slopes: Tensor
    member_slopes: Tensor
    compression: Tensor
    between_share: Tensor | None  # of each trait's variance, the part between earthquakes: tau^2 / sigma^2
    farthest_km: Tensor | None  # of the records; shapes and V/H are not extrapolated beyond it
    largest_verticals: Tensor | None  # ln SA of the strongest vertical record at each period
    other_settings: Tensor | None  # true for each of TECTONICS that takes the subduction terms
    subduction_slopes: Tensor | None
    subduction_scatter: Tensor | None  # sigma of those settings over that of the model's own
    subduction_scatter_by_mw: Tensor | None  # the slope of its logarithm

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("rock_slopes", torch.zeros(ROCK_TERMS))
        self.register_buffer("slopes", torch.zeros(len(PRIOR_SD), TRAITS))
        self.register_buffer("cholesky", torch.eye(TRAITS))
        self.register_buffer("scatter_slopes", torch.zeros(SCATTER_TERMS, TRAITS))
        self.register_buffer("member_slopes", torch.zeros(MEMBERS, len(PRIOR_SD), TRAITS))
        self.register_buffer("compression", torch.zeros(TRAITS))
        for name in _OPTIONAL:
            self.register_buffer(name, None)
        self.member: tuple[int, int] | None = None  # its place in an ensemble, from 0, and the ensemble's size

    @property
    def learnt_tectonics(self) -> tuple[str, ...]:
        """The settings, beside the model's own, whose records it has learnt from."""
        if self.other_settings is None:
            return ()
        return tuple(name for name, learnt in zip(TECTONICS, self.other_settings, strict=True) if learnt)

    def forward(self, scenarios: Tensor, epsilon: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """Values in the normal form. `epsilon` has a column for each of the first traits; the rest take zero."""
        return self._values(scenarios, self._residuals(scenarios, epsilon, tectonics), tectonics)

    def median(self, scenarios: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """Values in the normal form, at an `epsilon` of zero."""
        return self._values(scenarios, scenarios.new_zeros(len(scenarios), TRAITS), tectonics)

    def scores(self, scenarios: Tensor, epsilon: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """A standard normal score for each ln trait. They are correlated, and the first is the first `epsilon`."""
        scores = self._residuals(scenarios, epsilon, tectonics) / self.latent_sigma(scenarios, tectonics)
        of_pga, of_own = self._stiff_weights(scenarios, tectonics)
        scores[:, STIFF] = of_pga * scores[:, :1] + of_own * scores[:, STIFF]
        return scores

    def at_scores(self, scenarios: Tensor, scores: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """The ln traits that have these `scores`. Each rises with its own, and a stiff SA also feels that of PGA."""
        of_pga, of_own = self._stiff_weights(scenarios, tectonics)
        standardised = scores.clone()
        standardised[:, STIFF] = (scores[:, STIFF] - of_pga * scores[:, :1]) / of_own
        residuals = standardised * self.latent_sigma(scenarios, tectonics)
        return traits.from_normal(self._values(scenarios, residuals, tectonics))

    def correlation(self) -> Tensor:
        """(traits, traits), of the `scores` at Mw 6.5, 30 km and 400 m/s."""
        scenarios = self.slopes.new_tensor([_TYPICAL]).expand(TRAITS, -1)
        loadings = self.scores(scenarios, torch.eye(TRAITS).to(self.slopes))
        return loadings.T @ loadings

    def ensemble(self, members: int) -> list["Regression"]:
        """Equally weighted regressions, whose mixture has this one's median and scatter."""
        copies = [copy.deepcopy(self) for _ in range(members)]
        for place, each in enumerate(copies):
            each.member = place, members
        return copies

    def ensemble_slopes(self, members: int) -> Tensor:
        """The first members' slopes, moved together so that their mean is this regression's own."""
        chosen = self.member_slopes[:members]
        return self.slopes + chosen - chosen.mean(dim=0)

    def latent_mean(self, scenarios: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """The mean before compression, of the regression as it was fitted."""
        mean = self._terms(scenarios) @ self.slopes
        if self.farthest_km is None:
            return mean
        mw, rrup, vs30 = scenarios.unbind(dim=1)
        within = self._terms(torch.column_stack([mw, rrup.minimum(self.farthest_km), vs30])) @ self.slopes
        mean = torch.cat([mean[:, PEAKS], within[:, PEAKS.stop :]], dim=1)
        if tectonics is None or self.other_settings is None or self.subduction_slopes is None:
            return mean
        held = self._terms(torch.column_stack([mw.clamp(max=LARGE_MW), rrup.minimum(self.farthest_km), vs30]))
        within = torch.cat([within[:, PEAKS], (held @ self.slopes)[:, PEAKS.stop :]], dim=1)
        difference = subduction_terms(scenarios, tectonics == TECTONICS.index(INTRASLAB)) @ self.subduction_slopes
        return torch.where(self.other_settings[tectonics, None], within + difference, mean)

    def latent_sigma(self, scenarios: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """The standard deviation before compression, of the regression as it was fitted."""
        scale = torch.exp(scatter_terms(scenarios) @ self.scatter_slopes)
        if tectonics is None or self.other_settings is None or self.subduction_scatter is None:
            return scale
        factors = self.subduction_scatter
        if self.subduction_scatter_by_mw is not None:
            factors = factors * torch.exp(subduction_scatter_term(scenarios) * self.subduction_scatter_by_mw)
        return torch.where(self.other_settings[tectonics, None], scale * factors, scale)

    def scale_scatter(self, factors: Tensor) -> None:
        """Multiply each trait's sigma by its factor, in place."""
        self.scatter_slopes[0] += factors.log()

    def with_saturated_verticals(self, values: Tensor) -> Tensor:
        """Traits in their normal form, with V/H lowered where the vertical would pass the strongest of the records.

        V/H is drawn apart from whatever sets the horizontals, so this comes after them.
        """
        if self.largest_verticals is None:
            return values
        ln_verticals = traits.from_normal(values)[:, SPECTRUM] + values[:, VERTICAL]
        values = values.clone()
        values[:, VERTICAL] += saturated(ln_verticals, self.largest_verticals) - ln_verticals
        return values

    def _terms(self, scenarios: Tensor) -> Tensor:
        return terms(scenarios, self.rock_slopes, len(self.slopes))

    def _residuals(self, scenarios: Tensor, epsilon: Tensor, tectonics: Tensor | None) -> Tensor:
        count = epsilon.shape[1]
        return self.latent_sigma(scenarios, tectonics) * (epsilon @ self.cholesky[:, :count].T)

    def _values(self, scenarios: Tensor, residuals: Tensor, tectonics: Tensor | None) -> Tensor:
        mean = self.latent_mean(scenarios, tectonics)
        if self.member is not None:
            place, size = self.member
            shifts = self._terms(scenarios) @ (self.ensemble_slopes(size) - self.slopes)
            shifts, kept = _split(shifts, self.latent_sigma(scenarios, tectonics))
            mean, residuals = mean + shifts[place], kept * residuals
        return compressed(mean + residuals, self.compression)

    def _stiff_weights(self, scenarios: Tensor, tectonics: Tensor | None) -> tuple[Tensor, Tensor]:
        """ln SA of a stiff oscillator is ln PGA plus a function of its own normal form. Linearised at the median, its
        score is the first weight times the score of PGA, plus the second times that of the normal form."""
        mean, sigma = self.latent_mean(scenarios, tectonics), self.latent_sigma(scenarios, tectonics)
        of_pga = sigma[:, :1] * compression_slope(mean, self.compression)[:, :1]
        of_own = sigma[:, STIFF] * traits.stiff_slopes(mean)
        correlation = (self._residuals(scenarios, scenarios.new_ones(len(scenarios), 1), tectonics) / sigma)[:, STIFF]
        total = torch.sqrt(of_pga**2 + of_own**2 + 2 * correlation * of_pga * of_own)
        return of_pga / total, of_own / total

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        """Take the stored regression's optional buffers, and its number of terms."""
        device = self.slopes.device
        if prefix + "slopes" in state_dict:
            for name in ("slopes", "member_slopes", *_OPTIONAL):
                stored = state_dict.get(prefix + name)
                if stored is not None or name in _OPTIONAL:
                    setattr(self, name, None if stored is None else torch.empty_like(stored, device=device))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def _split(shifts: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
    """Part the total variance between members' medians and the scatter about them.

    `shifts` are (members, scenarios, traits), with a mean of zero. Returns them, made smaller where they would take
    more than their share, and the members' sigma over the total.
    """
    share = shifts.square().mean(dim=0) / sigma.square()
    allowed = share.clamp(max=_MOST_EPISTEMIC)
    return shifts * torch.sqrt(allowed / share.clamp(min=1e-12)), torch.sqrt(1 - allowed)
