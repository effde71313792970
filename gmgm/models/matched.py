"""A triaxial model whose motions have a GMM's amplitudes: the GMM says how strong each is, and the network makes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from gmgm.amplitudes.geometry import with_geometry
from gmgm.amplitudes.margins import MATCHING_VERSION, Margins, checked_truncation, margins_of
from gmgm.amplitudes.matching import match
from gmgm.amplitudes.protocol import AmplitudeModel, as_gmm
from gmgm.amplitudes.targets import Targets
from gmgm.errors import InputError
from gmgm.gmm import Gmm
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions import Motions, ValidRange
from gmgm.motions.protocol import checked_epsilon, checked_seed, expand_scenarios
from gmgm.motions.tectonics import TECTONICS

if TYPE_CHECKING:
    from gmgm.models.model import Model


@dataclass(frozen=True, eq=False)
class MatchedModel:
    """What `Model.with_amplitudes` returns."""

    model: "Model"
    gmm: Gmm
    truncation: float | None = None

    @classmethod
    def of(
        cls,
        model: "Model",
        gmm: str | Gmm | AmplitudeModel,
        tectonics: str | None,
        region: str | None,
        truncation: float | None,
    ) -> "MatchedModel":
        require_matchable(model)
        return cls(model, as_gmm(gmm, region, tectonics), checked_truncation(truncation))

    @property
    def name(self) -> str:
        return f"{self.model.name} with the amplitudes of {self.gmm.label}"

    @property
    def description(self) -> dict[str, Any]:
        """What decides the amplitudes, for the note that is stored beside the motions."""
        gmm = self.gmm
        of_gmm = {"gmm": gmm.name, "region": gmm.region, "tectonics": gmm.tectonics, "component": gmm.component}
        return of_gmm | {"truncation": self.truncation, "matching_version": MATCHING_VERSION}

    @property
    def valid_range(self) -> ValidRange:
        """The GMM's. The network, which gives the course in time, may have been trained on a narrower one."""
        return self.gmm.valid_range

    @property
    def components(self) -> int:
        return self.model.components

    @property
    def epsilons(self) -> int:
        return self.model.epsilons

    def generate(
        self,
        mw: ArrayLike,
        rrup: ArrayLike,
        vs30: ArrayLike,
        n: int = 1,
        seed: int | None = None,
        *,
        epsilon: ArrayLike | None = None,
        rjb: ArrayLike | None = None,
        rx: ArrayLike | None = None,
        ztor: ArrayLike | None = None,
        dip: ArrayLike | None = None,
        rake: ArrayLike | None = None,
        width: ArrayLike | None = None,
        zhyp: ArrayLike | None = None,
        z1_m: ArrayLike | None = None,
        z2p5_km: ArrayLike | None = None,
    ) -> Motions:
        """Motions whose RotD50 PGA, PGV and spectrum are drawn from the GMM, `n` for each scenario in turn.

        With no rupture geometry, the GMM makes its usual assumptions: for a crustal one, a vertical strike-slip fault.
        If you give any of the geometry, give all that this GMM uses; an error names what is missing.

        Parameters
        ----------
        mw, rrup, vs30
            Moment magnitude, rupture distance in km and Vs30 in m/s. Each is a number or a flat array.
        n
            The number of motions for each scenario.
        seed
            The same seed and arguments give the same motions.
        epsilon
            Independent standard normal numbers of shape (motions, `epsilons`), in place of random ones. The first of
            each row is the epsilon of PGA, before any truncation. Zeros give the GMM's median spectrum.
        rjb, rx
            The Joyner-Boore distance, and the distance across the strike from the rupture's top edge, which is
            positive on the hanging wall. Both are in km.
        ztor, zhyp, width
            The depths of the rupture's top and of the hypocentre, and the down-dip width, in km.
        dip, rake
            In degrees.
        z1_m, z2p5_km
            The depths at which the shear-wave velocity reaches 1.0 km/s, in m, and 2.5 km/s, in km.

        Returns
        -------
        Motions
            Accelerations in cm/s^2.
        """
        scenarios = expand_scenarios(mw, rrup, vs30, n)
        given = {"rjb": rjb, "rx": rx, "ztor": ztor, "dip": dip, "rake": rake, "width": width, "zhyp": zhyp}
        ruptures = with_geometry(self.gmm, scenarios, n, given | {"z1_m": z1_m, "z2p5_km": z2p5_km})
        self.gmm.valid_range.warn_outside(scenarios, self.gmm.name)
        margins = margins_of(self.gmm, ruptures, self.truncation)
        mw, rrup, vs30 = scenarios.T
        return generate_matched(self.model, mw, rrup, vs30, margins, seed=seed, epsilon=epsilon)


def generate_matched(
    model: "Model",
    mw: ArrayLike,
    rrup: ArrayLike,
    vs30: ArrayLike,
    margins: Margins,
    *,
    seed: int | None,
    epsilon: ArrayLike | None = None,
    rows: ArrayLike | None = None,
) -> Motions:
    """A motion for each scenario, with the distribution of its `margins`. With `rows`, only those of the same motions.

    A joint model rejects nothing here: the amplitudes are those of the very rupture, and its network is conditional.
    """
    generator = require_matchable(model)
    scenarios, epsilon, rng = _draw(model, mw, rrup, vs30, margins, seed, epsilon)
    targets = Targets(generator.regression, scenarios, margins, epsilon)
    values, ln_held, covered = targets.trait_values(), targets.ln_held(), targets.covered()
    inside = values.new_tensor(_within_network_range(model, scenarios, margins.tectonics))
    tectonics = torch.as_tensor(margins.tectonics, dtype=torch.long, device=values.device)

    def make(batch: slice, stream: np.random.Generator) -> np.ndarray:
        motions = generator.motions_with(inside[batch], values[batch], stream, tectonics[batch])
        return match(motions.cpu().numpy(), ln_held[batch], covered[batch])

    samples = int(generator.lengths(inside, values, tectonics).max())
    return model._finish(scenarios, epsilon, rng, None if rows is None else np.asarray(rows), make, samples)


def asked_scores(
    model: "Model", measures: Sequence[str], scenarios: np.ndarray, margins: Margins, epsilon: np.ndarray
) -> np.ndarray:
    """(motions, measures): the standard normal scores of what `generate_matched` asks of these motions."""
    return Targets(require_matchable(model).regression, scenarios, margins, epsilon).parts(measures)[2]


def require_matchable(model: object) -> TriaxialGenerator:
    """The model's generator, if it is of the kind that can take other amplitudes."""
    generator = getattr(model, "_generator", None)
    if not isinstance(generator, TriaxialGenerator):
        raise InputError(
            f"{getattr(model, 'name', type(model).__name__)} cannot take a GMM's amplitudes: only a model of the "
            "triaxial preset can. Use one such as cs-gmgm-3c@recommended."
        )
    return generator


def _draw(
    model: "Model",
    mw: ArrayLike,
    rrup: ArrayLike,
    vs30: ArrayLike,
    margins: Margins,
    seed: int | None,
    epsilon: ArrayLike | None,
) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
    scenarios, rng = expand_scenarios(mw, rrup, vs30, 1), np.random.default_rng(checked_seed(seed))
    if len(margins) != len(scenarios):
        raise ValueError(f"There are margins for {len(margins)} motions, and {len(scenarios)} scenarios.")
    shape = len(scenarios), model.epsilons
    return scenarios, rng.standard_normal(shape) if epsilon is None else checked_epsilon(epsilon, shape), rng


def _within_network_range(model: "Model", scenarios: np.ndarray, tectonics: np.ndarray) -> np.ndarray:
    """The nearest scenarios that the network has seen. It shapes a motion in time, and should not extrapolate."""
    inside = scenarios.copy()
    for setting in np.unique(tectonics):
        limits = model.card.network_range(TECTONICS[setting]) or model.valid_range
        rows = tectonics == setting
        inside[rows] = np.clip(scenarios[rows], *np.transpose([limits.mw, limits.rrup, limits.vs30]))
    return inside
