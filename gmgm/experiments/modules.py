"""The Lightning module of a run. The training loop knows it only as a `Trainee`, whether it is ours or a plug-in's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from gmgm import progress
from gmgm.datasets import SCENARIO, Flatfile, Prepared
from gmgm.datasets.preparation.batches import Split, as_splits
from gmgm.errors import GmgmError, InputError
from gmgm.experiments import amplitudes
from gmgm.experiments.config import Config
from gmgm.experiments.own_loop import Epochs
from gmgm.experiments.parents import Start
from gmgm.experiments.plugin_checks import PluginChecks
from gmgm.files.rows import take
from gmgm.models.architectures import OwnModule, architecture
from gmgm.models.card import Card
from gmgm.models.gan import Gan, StyleGan, WassersteinGan
from gmgm.models.networks import Sampler
from gmgm.models.paper.schedule import PaperStyleGan, PaperWassersteinGan
from gmgm.models.plugin_networks import PluginGenerator, PluginSampler
from gmgm.models.recipe import Recipe
from gmgm.models.records import Records
from gmgm.models.triaxial.gan import TriaxialGan, TriaxialStyleGan, TriaxialWassersteinGan

_PROBED = 7  # records for which a plug-in's sampler is tried
_MOST_VALIDATED = 2000  # records
_LOOPS: dict[str, dict[str, type[Gan]]] = {
    "plain": {"logistic": StyleGan, "wasserstein": WassersteinGan},
    "paper": {"logistic": PaperStyleGan, "wasserstein": PaperWassersteinGan},
    "triaxial": {"logistic": TriaxialStyleGan, "wasserstein": TriaxialWassersteinGan},
}


@dataclass(frozen=True)
class Trainee:
    """`sampler` is what a checkpoint saves, under `card`. `batch(iteration, rank)` is what `training_step` is given.

    A plug-in has `checks`, and one with a module of its own has `epochs`.
    """

    module: pl.LightningModule
    sampler: Sampler
    card: Card
    batch: Callable[[int, int], Any]
    checks: PluginChecks | None = None
    epochs: Epochs | None = None


class Batches:
    """The trainer's data: one batch for each iteration that is left."""

    def __init__(self, trainee: Trainee, iterations: range, rank: int) -> None:
        self.batch, self.iterations, self.rank = trainee.batch, iterations, rank

    def __iter__(self) -> Iterator[Any]:
        return (self.batch(iteration, self.rank) for iteration in self.iterations)

    def __len__(self) -> int:
        return len(self.iterations)


def build(config: Config, data: Prepared, card: Card, flatfile: Flatfile | None, parent: Start | None) -> Trainee:
    """A module that has its records, and starts from the `parent`'s weights if there are any."""
    chosen = architecture(config.model)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        if isinstance(chosen, OwnModule):
            return _own_module(chosen, config, data, card, parent)
        networks = chosen.generator(config.model, card.post_processing), chosen.discriminator(config.model)
    assert isinstance(config.training, Recipe)
    if chosen.note:
        progress.note(chosen.note)
    gan = _LOOPS[chosen.loop][chosen.loss](*networks, config.training, config.seed)
    if isinstance(gan, TriaxialGan):
        card = amplitudes.teach(gan, data, flatfile, card, config.has_own_region, parent)
    else:
        gan.learn_from(_traces(data))
    if parent is not None:
        gan.start_from(parent.weights)
    checks = None
    if isinstance(gan.result, PluginGenerator):
        rebuild = partial(chosen.generator, config.model, card.post_processing)
        checks = PluginChecks(gan.result, gan.result, rebuild, PluginGenerator.probe)
    return Trainee(gan, gan.result, card, lambda iteration, _: iteration, checks)


def _traces(data: Prepared) -> Records:
    rows = np.flatnonzero(data.table["split"] == "train")
    table, waveforms = data.table.iloc[rows], take(data.waveforms, rows)
    return Records(
        torch.from_numpy(waveforms) if isinstance(waveforms, np.ndarray) else waveforms,
        torch.tensor(table[SCENARIO].to_numpy(np.float32)),
        torch.tensor(table["pga"].to_numpy(np.float32)),
        table["event"].factorize()[0],
        torch.tensor(table["length"].to_numpy()),
    )


def _own_module(chosen: OwnModule, config: Config, data: Prepared, card: Card, parent: Start | None) -> Trainee:
    plugin, sampler = chosen.plugin, chosen.generator(config.model, card.post_processing)
    assert isinstance(sampler, PluginSampler)
    splits = as_splits(data, plugin.components, plugin.samples, sampler.conditions)
    if parent is not None:
        sampler.load_state_dict(parent.weights)
    elif hasattr(sampler.network, "fit"):
        with torch.no_grad():
            sampler.network.fit(splits.train)  # type: ignore[operator]
    records = splits.train.records
    probed = splits.train.batch(np.linspace(0, len(records) - 1, _PROBED).astype(int))
    inputs = probed["conditions"].numpy()
    sampler.check(inputs)
    module = plugin.module(sampler.network, splits, dict(config.model.options or {}) | config.training.model_dump())
    if not isinstance(module, pl.LightningModule):
        raise GmgmError(
            f"The module of '{config.model.gan}' is a {type(module).__name__}. Make it a subclass of "
            "pytorch_lightning.LightningModule."
        )
    if not any(layer is sampler.network for layer in module.modules()):
        raise GmgmError(
            f"{type(module).__name__} does not hold the sampler, so it cannot train it. Keep it as an attribute."
        )
    recorded = np.cumprod([True, (records["horizontals"] == 2).any(), records["vertical"].any()]).sum()
    if recorded < plugin.components:
        raise InputError(
            f"'{config.model.gan}' makes {plugin.components} components, and no training record of {data.name} has "
            f"more than {recorded}. Give a dataset with all of them."
        )
    ranges = {name: [float(records[name].min()), float(records[name].max())] for name in sampler.conditions}
    card = card.model_copy(update={"components": plugin.components, "training": card.training | {"conditions": ranges}})
    rebuild = partial(chosen.generator, config.model, card.post_processing)
    recorded_pga = probed["acceleration"][:, 0].abs().amax(dim=1).numpy()
    checks = PluginChecks(sampler, module, rebuild, lambda each: each.probe(inputs), recorded_pga)
    epoch = -(-len(records) // (config.training.batch * config.compute.processes))
    epochs = Epochs(epoch, partial(_validation_batches, splits.validation, config.training.batch))
    return Trainee(module, sampler, card, partial(_random_batch, splits.train, config), checks, epochs)


def _validation_batches(validation: Split, batch: int) -> Iterator[dict[str, Any]]:
    rows = np.sort(np.random.default_rng(0).permutation(len(validation))[:_MOST_VALIDATED])
    for start in range(0, len(rows), batch):
        yield validation.batch(rows[start : start + batch])


def _random_batch(train: Split, config: Config, iteration: int, rank: int) -> dict[str, Any]:
    rng = np.random.default_rng([config.seed, iteration, rank])
    return train.batch(rng.integers(len(train), size=config.training.batch), rng) | {"iteration": iteration}
