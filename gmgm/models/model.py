"""A trained generator with its card: what `load_model` returns."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import safetensors
import torch
from numpy.typing import ArrayLike

from gmgm.amplitudes.regression import MEMBERS
from gmgm.errors import GmgmError, InputError
from gmgm.files.atomic import sha256
from gmgm.files.settings import parse_settings
from gmgm.models import rejection
from gmgm.models.architectures import Network, architecture
from gmgm.models.card import CARD, WEIGHTS, Card, Tolerance, read_card
from gmgm.models.conditions import warn_outside, with_conditions
from gmgm.models.devices import exact_device
from gmgm.models.networks import Sampler
from gmgm.models.tensors import load_tensors, save_tensors
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions import Motions, ValidRange
from gmgm.motions.layout import DT
from gmgm.motions.protocol import checked_epsilon, checked_seed

if TYPE_CHECKING:
    import pandas as pd

    from gmgm.amplitudes.protocol import AmplitudeModel
    from gmgm.models.matched import MatchedModel

# Draws with no hit before a scenario counts as out of reach: about a second of cheap ones, or minutes of syntheses.
_DRAW_LIMIT = {True: 2_000_000, False: 100_000}


@dataclass(frozen=True, eq=False)
class Model:
    """A ground-motion generative model."""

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
        """Whether a regression sets its amplitudes, so that it can be adapted, or take a ground-motion model's."""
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
        gmm: "str | AmplitudeModel",
        *,
        tectonics: str | None = None,
        region: str | None = None,
        truncation: float | None = None,
    ) -> "MatchedModel":
        """The same network, making motions whose PGA, PGV and spectrum follow a ground-motion model (GMM).

        The GMM does not fix durations, pulses or the vertical, which remain this model's. Only a model of the triaxial
        preset can do this.

        Parameters
        ----------
        gmm
            The name of a built-in GMM, such as "CY14", or an `AmplitudeModel` of your own.
        tectonics
            "interface" or "intraslab", which a subduction GMM needs. The others are "crustal" or "stable".
        region
            One of a built-in GMM's regions. By default it is the GMM's first, which for ASK14 and BSSA14 is Japan.
        truncation
            The number of standard deviations at which each measure's distribution is cut off, on both sides. By
            default there is no truncation.

        Returns
        -------
        MatchedModel
            Its `generate` also takes the rupture's geometry and the site's basin depths.
        """
        from gmgm.models.matched import MatchedModel

        return MatchedModel.of(self, gmm, tectonics, region, truncation)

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
        """
        scenarios = with_conditions(mw, rrup, vs30, n, conditions, self.conditions, self.name)
        self.valid_range.warn_outside(scenarios[:, :3], self.name)
        warn_outside(scenarios[:, 3:], self.conditions, self.condition_ranges, self.name)
        return self._finish(*self._draw(scenarios, seed, epsilon))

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
        return self._finish(*self._draw(scenarios, seed, epsilon), np.asarray(rows))

    def _draw(
        self, scenarios: np.ndarray, seed: int | None, epsilon: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
        generator, rng = self._generator, np.random.default_rng(checked_seed(seed))
        shape = len(scenarios), self.epsilons
        epsilon = rng.standard_normal(shape) if epsilon is None else checked_epsilon(epsilon, shape)
        if generator.joint and len(scenarios):
            tolerance = np.array([self._tolerance.mw, self._tolerance.rrup, self._tolerance.vs30])
            limit = _DRAW_LIMIT[generator.narrows]
            with _one_thread():
                scenarios = rejection.serve(
                    scenarios, tolerance, generator.propose, rng, generator.narrows, limit, generator.tighter_near
                )
        return scenarios, epsilon, rng

    def _finish(
        self,
        inputs: np.ndarray,
        epsilon: np.ndarray,
        rng: np.random.Generator,
        wanted: np.ndarray | None = None,
        make: Callable[[slice, np.random.Generator], np.ndarray] | None = None,
        samples: int | None = None,
    ) -> Motions:
        """The motions, batch by batch, padded with zeros to the length of the longest.

        `make` gives a batch's rows in place of the generator's own way, and `samples` is then that length.
        """
        generator = self._generator
        samples = samples or generator.samples_for(inputs, epsilon)
        out = np.zeros((len(inputs), self.components, samples), np.float32)
        batches = [slice(start, start + generator.batch) for start in range(0, len(out), generator.batch)]
        streams = rng.spawn(len(batches))
        if wanted is not None:
            needed = np.unique(wanted // generator.batch)
            batches, streams = [batches[k] for k in needed], [streams[k] for k in needed]

        def fill(rows: slice, stream: np.random.Generator) -> None:
            with _one_thread():
                made = make(rows, stream) if make else generator.accelerograms(inputs[rows], stream, epsilon[rows])
                out[rows, :, : made.shape[-1]] = made.reshape(-1, self.components, made.shape[-1])
            if not np.isfinite(out[rows].sum()):
                raise GmgmError(f"{self.name} gave waveforms that are not finite. Keep within {self.valid_range}.")

        # A caller on another thread is a worker among others, and already has its share of the cores.
        threads = torch.get_num_threads() if threading.current_thread() is threading.main_thread() else 1
        if min(threads, len(batches)) > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(fill, batches, streams))
            torch.set_num_threads(threads)
        else:
            with _one_thread():
                list(map(fill, batches, streams))
        return Motions(out if wanted is None else out[wanted], DT)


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
        return model._finish(free_draws(model, len(scenarios), rng)[1], np.empty((len(scenarios), 0)), rng)
    if generator.joint:
        limits = model.valid_range
        scenarios = np.clip(scenarios, *np.transpose([limits.mw, limits.rrup, limits.vs30]))
    everywhere = model.card.model_copy(update={"valid_range": ValidRange(*[(0, np.inf)] * 3), "training": {}})
    mw, rrup, vs30, *further = scenarios.T
    conditions = dict(zip(model.conditions, further, strict=True))
    return replace(model, card=everywhere).generate(mw, rrup, vs30, seed=seed, conditions=conditions)


def free_draws(model: Model, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Scenarios and unfinished waveforms, as they come, of a model that cannot follow scenarios."""
    generator, anywhere = model._generator, np.array([[-np.inf] * 3, [np.inf] * 3])
    with _one_thread():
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
    card = read_card(folder)
    network = parse_settings(Network, card.network, folder / CARD)
    with torch.random.fork_rng(devices=[]):  # building a network draws initial weights
        generator = architecture(network).generator(network, card.post_processing)
    try:
        generator.load_state_dict(load_tensors(folder / WEIGHTS))
    except (RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(f"{folder / WEIGHTS} does not hold a {card.title} ({error}). Export it again.") from None
    generator.to(exact_device(device))
    return Model(card, generator.eval().requires_grad_(False), name or str(folder))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Inference on one thread. Sums split over threads would round differently from one core count to another."""
    threads = torch.get_num_threads()
    if threads > 1:
        torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)
