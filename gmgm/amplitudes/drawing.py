"""The first link of a chain: draw how strong each motion is to be.

A model's regression, adapted or not, gives `OwnAmplitudes`. A GMM, a rupture table and a user's spectra all give
`Margins`, from which `GivenAmplitudes` draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmgm.amplitudes.lognormal import Lognormal
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.request import Request
from gmgm.amplitudes.targets import Targets

_BATCH = 16  # rows at a time, so that a row's rounding does not depend on how many are asked for


@dataclass(frozen=True, eq=False)
class Asked:
    """What the rest of the chain is to make.

    Attributes
    ----------
    traits
        (motions, traits), in the normal form that the network takes.
    ln_held, covered
        (motions, held measures): ln of the RotD50 peaks and spectrum in cm and s, and whether each was really given,
        not inferred from others. They are for the matching stage, and are None if there is none.
    ln_median, sigma
        (motions, held measures), of the population that `ln_held` is drawn from, if that is not the regression's.
    ln_vertical
        (motions, the regression's periods): ln SA of the vertical, if the matching holds it.
    """

    traits: Tensor
    ln_held: np.ndarray | None = None
    covered: np.ndarray | None = None
    ln_median: np.ndarray | None = None
    sigma: np.ndarray | None = None
    ln_vertical: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Amplitudes(ABC):
    """Measures are named "PGA", "PGV_raw" and "SA(T)". Every request must have its `epsilon`.

    `aim` is the network's allowance for what it and its stages miss.
    """

    regression: Regression
    aim: Callable[[Asked, Request], Asked]

    @torch.no_grad()
    def draw(self, request: Request) -> Asked:
        """What the rest of the chain is to aim at, for the motions to have what `unaimed` gives."""
        return self.aim(self.unaimed(request), request)

    @abstractmethod
    def unaimed(self, request: Request) -> Asked:
        """The amplitudes and the other traits of each motion."""

    @abstractmethod
    def scores(self, measures: Sequence[str], request: Request) -> np.ndarray:
        """(motions, measures): the standard normal score of what `draw` asks, before any truncation."""

    def own_lognormal(self, measure: str, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The regression's ln median and sigma of a measure, fitted to its strong tail, for rows of Mw, Rrup, Vs30."""
        return Lognormal(self.regression).tail(measure, scenarios)


class OwnAmplitudes(Amplitudes):
    """Those of the model's own regression."""

    def unaimed(self, request: Request) -> Asked:
        as_tensor = self.regression.slopes.new_tensor
        batches = zip(as_tensor(request.scenarios).split(_BATCH), as_tensor(request.epsilon).split(_BATCH), strict=True)
        return Asked(torch.cat([self.regression(scenarios, epsilon) for scenarios, epsilon in batches]))

    def scores(self, measures: Sequence[str], request: Request) -> np.ndarray:
        assert request.epsilon is not None
        directions = Lognormal(self.regression).directions(measures, request.epsilon.shape[1])
        return np.asarray(request.epsilon @ directions)


class GivenAmplitudes(Amplitudes):
    """Those of the request's `margins`. The regression gives their correlations, and the traits that they lack."""

    def unaimed(self, request: Request) -> Asked:
        targets = self._targets(request)
        ln_held, ln_median, sigma = targets.ln_held()
        return Asked(targets.trait_values(), ln_held, targets.covered(), ln_median, sigma)

    def scores(self, measures: Sequence[str], request: Request) -> np.ndarray:
        _, _, scores = self._targets(request).parts(measures)
        return scores

    def _targets(self, request: Request) -> Targets:
        assert request.margins is not None and request.epsilon is not None
        return Targets(self.regression, request.scenarios[:, :3], request.margins, request.epsilon)
