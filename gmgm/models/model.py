"""A trained generator with its card: what `load_model` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from gmgm.amplitudes.given_spectra import MOST_MOTIONS, GivenSpectra, read_spectra
from gmgm.amplitudes.margins import checked_truncation
from gmgm.amplitudes.protocol import AmplitudeModel, as_gmm
from gmgm.amplitudes.regression import MEMBERS
from gmgm.amplitudes.request import Request
from gmgm.errors import InputError
from gmgm.files.atomic import sha256
from gmgm.files.settings import parse_settings
from gmgm.models.batches import one_thread
from gmgm.models.borrowing import with_borrowed_matching
from gmgm.models.card import WEIGHTS, Card, Tolerance
from gmgm.models.chain import Chain, Chained
from gmgm.models.conditions import warn_outside, with_conditions
from gmgm.models.loading import load_generator
from gmgm.models.matched import MatchedModel, warn_beyond_records
from gmgm.models.networks import Sampler
from gmgm.models.saved_network import SavedNetwork
from gmgm.models.tensors import save_tensors
from gmgm.models.trait_chain import trait_chain
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions import Motions, ValidRange
from gmgm.motions.protocol import check_count, checked_epsilon, checked_rows, seed_or_any

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Model(Chained):
    """A ground-motion generative model, as `load_model` returns it."""

    card: Card = field(repr=False)
    _generator: Sampler = field(repr=False)
    name: str = "the model"
    _tolerance: Tolerance = field(default=Tolerance(), repr=False)

    @property
    def valid_range(self) -> ValidRange:
        return self.card.valid_range

    @property
    def epsilons(self) -> int:
        """How many standard normal numbers `generate` takes as `epsilon`. The first is the residual of ln PGA."""
        return self._generator.epsilons

    @property
    def components(self) -> int:
        """1 for one horizontal, 2 for a pair, 3 for a pair and the vertical."""
        return self._generator.components

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of what `generate` needs beside Mw, Rrup and Vs30, such as "zhyp". Most models need nothing."""
        return self._generator.conditions

    @property
    def condition_ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of each of `conditions` among the training records."""
        return {name: (low, high) for name, (low, high) in self.card.training.get("conditions", {}).items()}

    @property
    def has_regression(self) -> bool:
        """Whether a regression sets its amplitudes, so that it can be adapted and has an ensemble."""
        return isinstance(self._generator, TriaxialGenerator)

    @property
    def members(self) -> int:
        """The size of the largest `ensemble` that the model stores; 0 if it stores none."""
        return MEMBERS if isinstance(self._generator, TriaxialGenerator) else 0

    def ensemble(self, members: int) -> list["Model"]:
        """Equally weighted models: the same network under other regressions, centred on this model's own."""
        if not isinstance(self._generator, TriaxialGenerator):
            raise InputError(f"{self.name} stores no ensemble. Use a triaxial model, such as cs-gmgm-3c@recommended.")
        if not isinstance(members, int | np.integer) or not 2 <= members <= self.members:
            raise InputError(f"members is {members!r}. Give a whole number from 2 to {self.members} for {self.name}.")
        return [
            replace(self, _generator=generator, name=f"{self.name}, member {number} of {members}")
            for number, generator in enumerate(self._generator.ensemble(members), start=1)
        ]

    def with_tolerance(self, mw: float = 0.05, rrup: float = 5.0, vs30: float = 5.0) -> "Model":
        """The same model with other tolerances (Mw, km, m/s) for rejection sampling. Only a joint model uses them."""
        return replace(self, _tolerance=parse_settings(Tolerance, {"mw": mw, "rrup": rrup, "vs30": vs30}, "tolerance"))

    def with_amplitudes(
        self,
        gmm: str | AmplitudeModel,
        *,
        tectonics: str | None = None,
        region: str | None = None,
        truncation: float | None = None,
    ) -> MatchedModel:
        """The same network, making motions whose PGA, PGV and spectrum follow a ground-motion model (GMM).

        The GMM does not fix durations, pulses or the vertical, which remain this model's. The model must have two or
        three components.

        Parameters
        ----------
        gmm
            The name of a built-in GMM, such as "CY14", or an `AmplitudeModel` of your own.
        tectonics
            "interface" or "intraslab", which a subduction GMM needs. The others are "crustal" or "stable".
        region
            One of a built-in GMM's regions. By default it is the GMM's first, which for ASK14 and BSSA14 is Japan.
            In a hazard run it is then the one that suits the site, as for any branch.
        truncation
            The number of standard deviations at which each measure's distribution is cut off, on both sides. By
            default there is no truncation.

        Returns
        -------
        MatchedModel
            Its `generate` also takes the rupture's geometry and the site's basin depths.
        """
        self._chain(given=True)  # refuses a model of one component
        region_stated = region is not None or not isinstance(gmm, str)
        return MatchedModel(self, as_gmm(gmm, region, tectonics), checked_truncation(truncation), region_stated)

    def generate(
        self,
        mw: ArrayLike,
        rrup: ArrayLike,
        vs30: ArrayLike,
        n: int = 1,
        seed: int | None = None,
        *,
        epsilon: ArrayLike | None = None,
        conditions: Mapping[str, ArrayLike] | None = None,
        orientation: str | None = None,
    ) -> Motions:
        """`n` post-processed motions for each scenario (Mw, Rrup in km, Vs30 in m/s), in scenario order.

        The same arguments give the same waveforms on one kind of machine, however many cores it has.

        Parameters
        ----------
        mw, rrup, vs30
            The moment magnitude, the rupture distance in km and the site's Vs30 in m/s: numbers, or arrays of one
            length.
        n
            The number of motions for each scenario.
        seed
            Seeds the random numbers. Without it, each call gives other motions.
        epsilon
            Standard normal numbers of the shape (motions, `epsilons`), which set the motions' residuals.
        conditions
            A number, or a value for each scenario, under each name in the model's `conditions`. Depths and distances
            are in km (but `z1_m` is in m), and angles in degrees.
        orientation
            "fault" makes H1 normal to the fault and H2 parallel to it. By default their azimuth is random.
        """
        scenarios = with_conditions(mw, rrup, vs30, n, conditions, self.conditions, self.name)
        self.valid_range.warn_outside(scenarios[:, :3], self.name)
        warn_outside(scenarios[:, 3:], self.conditions, self.condition_ranges, self.name)
        return self._chain().oriented(orientation).make(self._request(scenarios, seed, epsilon))

    def generate_for(
        self,
        table: "pd.DataFrame | Mapping[str, Any] | str | Path | GivenSpectra",
        n: int = 1,
        seed: int | None = None,
        *,
        orientation: str | None = None,
    ) -> Motions:
        """`n` motions for each row of a table of scenarios and RotD50 spectra, in the table's order.

        A motion is brought near its spectrum, and keeps the jagged detail that a record has. It warns of spectra that
        no accelerogram can have, and of those that it misses.

        Parameters
        ----------
        table
            A DataFrame, a dictionary of columns, or a CSV or xlsx file. Its columns are `mw`, `rrup` in km, `vs30` in
            m/s, optionally `tectonics`, and any of `PGA` and `SA(T)`. Those are in cm/s^2 unless the heading names a
            unit, as in "SA(1.0) (g)". A blank cell asks for nothing.
        n
            The number of motions for each row.
        seed
            Seeds the random numbers. Without it, each call gives other motions.
        orientation
            As in `generate`.

        Returns
        -------
        Motions
            Their `byproducts` say how closely each spectrum was met. "ln_ratio:SA(1.0)" is ln(made / given) for one
            measure, "misfit" is the root mean square of those, and "impossible" marks a spectrum that cannot be met.
        """
        if self.conditions:
            raise InputError(f"{self.name} also needs {', '.join(self.conditions)}, which a table of spectra lacks.")
        chain = self._chain(given=True).oriented(orientation)
        given = table if isinstance(table, GivenSpectra) else read_spectra(table)
        check_count(n)
        if n * len(given.scenarios) > MOST_MOTIONS:
            raise InputError(f"That is {n * len(given.scenarios):,} motions, and the limit is {MOST_MOTIONS:,}.")
        given = given.repeated(n)
        request = Request(given.scenarios, seed_or_any(seed), margins=given.margins)
        warn_beyond_records(chain.abilities, request)
        motions = chain.make(request)
        met = given.met_by(motions)
        given.warn_of_misses(met)
        return replace(motions, byproducts=met)

    def generate_some(
        self,
        rows: ArrayLike,
        mw: ArrayLike,
        rrup: ArrayLike,
        vs30: ArrayLike,
        *,
        seed: int,
        epsilon: ArrayLike | None = None,
        conditions: Mapping[str, ArrayLike] | None = None,
    ) -> Motions:
        """Some rows of what `generate` gives, for the cost of their batches alone."""
        scenarios = with_conditions(mw, rrup, vs30, 1, conditions, self.conditions, self.name)
        return self._chain().make(self._request(scenarios, seed, epsilon), checked_rows(rows, len(scenarios)))

    def _chain(self, given: bool = False) -> Chain:
        if isinstance(self._generator, TriaxialGenerator):
            return trait_chain(self._generator, self.card, self.name, self._tolerance, given)
        network = SavedNetwork(self._generator, self.card, self.name, self._tolerance)
        return with_borrowed_matching(network) if given else Chain(None, network)

    def _request(self, scenarios: np.ndarray, seed: int | None, epsilon: ArrayLike | None) -> Request:
        checked = None if epsilon is None else checked_epsilon(epsilon, (len(scenarios), self.epsilons))
        return Request(scenarios, seed_or_any(seed), checked)


def like_records(model: Model, scenarios: "np.ndarray | pd.DataFrame", seed: int) -> Motions:
    """A motion for each of a dataset's records, without range warnings, to compare with them.

    `scenarios` is a table of the records, or an array of their Mw, Rrup, Vs30 and the model's further conditions.

    A joint model is held to its valid range. One that must synthesise before it can reject draws freely instead, as in
    the paper's scoring, so that only the distribution as a whole is comparable (see `follows_scenarios`).
    """
    generator, rng = model._generator, np.random.default_rng(seed)
    if not isinstance(scenarios, np.ndarray):
        scenarios = scenarios[["mw", "rrup", "vs30", *model.conditions]].to_numpy(float)
    if not follows_scenarios(model):
        _, drawn = free_draws(model, len(scenarios), rng)
        request = Request(drawn, seed, np.empty((len(drawn), 0)))
        return model._chain().network.make(request, None, np.arange(len(drawn)))
    if generator.joint:
        scenarios = model.valid_range.nearest(scenarios)
    mw, rrup, vs30, *further = scenarios.T
    conditions = dict(zip(model.conditions, further, strict=True))
    checked = with_conditions(mw, rrup, vs30, 1, conditions, model.conditions, model.name)
    return model._chain().make(Request(checked, seed))


def free_draws(model: Model, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Scenarios and unfinished waveforms, as they come, of a model that cannot follow scenarios."""
    generator, anywhere = model._generator, np.array([[-np.inf] * 3, [np.inf] * 3])
    with one_thread():
        draws = [generator.propose(count - start, rng, anywhere) for start in range(0, count, generator.batch)]
    scenarios, waveforms = map(np.concatenate, zip(*draws, strict=True))
    return scenarios, waveforms


def samples_of(model: Model) -> int:
    return model._generator.samples


def follows_scenarios(model: Model) -> bool:
    return model._generator.narrows or not model._generator.joint


def weights_of(model: Model) -> dict[str, torch.Tensor]:
    return dict(model._generator.state_dict())


def save_model(model: Model, folder: Path) -> Card:
    """Write the weights and the card into an existing folder."""
    save_tensors(weights_of(model), folder / WEIGHTS)
    card = model.card.model_copy(update={"weights_sha256": sha256(folder / WEIGHTS)})
    card.write(folder)
    return card


def open_model(folder: Path, name: str | None = None, device: str | None = None) -> Model:
    """Load a model folder, onto a GPU if there is one. Nothing in the folder is run."""
    card, generator = load_generator(folder, device)
    return Model(card, generator, name or str(folder))
