"""A model whose motions have a GMM's amplitudes: the GMM says how strong each is, and the network makes it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmgm.amplitudes.geometry import with_geometry
from gmgm.amplitudes.margins import margins_of
from gmgm.amplitudes.request import Request
from gmgm.errors import RangeWarning
from gmgm.gmm import Gmm
from gmgm.models.chain import Abilities, Chain, Chained
from gmgm.models.conditions import with_conditions
from gmgm.motions import Motions, ValidRange
from gmgm.motions.protocol import checked_epsilon, expand_scenarios, seed_or_any
from gmgm.motions.tectonics import TECTONICS


@dataclass(frozen=True, eq=False)
class MatchedModel:
    """A model with the amplitudes of a ground-motion model (GMM), as `Model.with_amplitudes` returns it."""

    model: Chained
    gmm: Gmm
    truncation: float | None = None
    region_stated: bool = True  # if not, a hazard run takes the GMM's region from its site

    @property
    def name(self) -> str:
        return f"{self._chain.abilities.name} with the amplitudes of {self.gmm.label}"

    @property
    def description(self) -> dict[str, Any]:
        """What decides the amplitudes, for the note that is stored beside the motions."""
        gmm = self.gmm
        of_gmm = {"gmm": gmm.name, "region": gmm.region, "tectonics": gmm.tectonics, "component": gmm.component}
        return of_gmm | {"truncation": self.truncation, "matching_version": self._chain.matching_version}

    @property
    def valid_range(self) -> ValidRange:
        """The GMM's. The network, which shapes a motion in time, may have been trained on a narrower one."""
        return self.gmm.valid_range

    @property
    def components(self) -> int:
        return self._chain.abilities.components

    @property
    def epsilons(self) -> int:
        return self._chain.abilities.epsilons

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
        orientation: str | None = None,
        conditions: Mapping[str, ArrayLike] | None = None,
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
        orientation
            "fault" makes H1 normal to the fault and H2 parallel to it. By default their azimuth is random.
        conditions
            The values of any further columns on which a plug-in is conditioned.

        Returns
        -------
        Motions
            Accelerations in cm/s^2.
        """
        chain, scenarios = self._chain, expand_scenarios(mw, rrup, vs30, n)
        given = {"rjb": rjb, "rx": rx, "ztor": ztor, "dip": dip, "rake": rake, "width": width, "zhyp": zhyp}
        given |= {"z1_m": z1_m, "z2p5_km": z2p5_km}
        ruptures = with_geometry(self.gmm, scenarios, n, given)
        self.gmm.valid_range.warn_outside(scenarios, self.gmm.name)

        wanted = chain.abilities.conditions
        stated = {name: value for name, value in given.items() if name in wanted and value is not None}
        inputs = with_conditions(mw, rrup, vs30, n, stated | dict(conditions or {}), wanted, chain.abilities.name)
        checked = None if epsilon is None else checked_epsilon(epsilon, (len(scenarios), self.epsilons))
        request = Request(inputs, seed_or_any(seed), checked, margins_of(self.gmm, ruptures, self.truncation))
        warn_beyond_records(chain.abilities, request)
        return chain.oriented(orientation).make(request)

    @property
    def _chain(self) -> Chain:
        return self.model._chain(given=True)


def warn_beyond_records(network: Abilities, request: Request) -> None:
    """Warn of scenarios whose amplitudes are given, and of whose durations the network has no records."""
    for position in np.unique(request.tectonics):
        setting, scenarios = TECTONICS[position], request.scenarios[request.tectonics == position, :3]
        limits = network.range_for(setting)
        if limits is None:
            message = f"{network.name} has no records of {setting} earthquakes, so its motions may last too briefly."
        elif limits.outside(*scenarios.T).any():
            share = limits.outside(*scenarios.T).sum() / len(request)
            message = (
                f"{100 * share:.3g}% of the motions are {setting} ones beyond the records of {network.name} "
                f"({limits}). Their durations are extrapolated, and they may follow their amplitudes less closely."
            )
        else:
            continue
        warnings.warn(message, RangeWarning, stacklevel=3)
