"""A plug-in that trains in no time, and ways to offer and train it."""

import sys

import pytorch_lightning as pl
import torch

import gmgm
from gmgm.experiments import training
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import parse_config

SAMPLES = 1000


class Noise(torch.nn.Module):
    """White noise, whose ln PGA is linear in the conditions."""

    conditions = 3

    def __init__(self, options):
        super().__init__()
        self.slopes = torch.nn.Parameter(torch.zeros(self.conditions))
        self.make_level()

    def make_level(self):
        self.register_buffer("level", torch.zeros(()))

    def fit(self, train):
        self.level = ln_pga(train.batch(range(20))).mean()

    def median(self, conditions):
        scaled = torch.column_stack([conditions[:, 0] - 6, conditions[:, 1:3].log() / 5, conditions[:, 3:]])
        return self.level + scaled @ self.slopes

    def forward(self, conditions, epsilon, normal):
        return normal(len(conditions), 1, SAMPLES) * self.median(conditions).exp()[:, None, None] / 3


class Fit(pl.LightningModule):
    def __init__(self, sampler, data, settings):
        super().__init__()
        self.sampler = sampler

    def error(self, batch):
        return (self.sampler.median(batch["conditions"]) - ln_pga(batch)).square().mean()

    def training_step(self, batch, index):
        return self.error(batch)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.1)


def ln_pga(batch):
    return batch["acceleration"][:, 0].abs().amax(dim=1).log()


def installed(offer, monkeypatch, sampler=Noise, module=Fit, **declared):
    """Offer the plug-in as a package would, under the name "noise"."""
    monkeypatch.setitem(sys.modules, "noise", type(sys)("noise"))
    sys.modules["noise"].PLUGIN = gmgm.Plugin(sampler=sampler, module=module, samples=SAMPLES, **declared)
    offer("noise", target="noise:PLUGIN", name="noise")


def tables(iterations, gan="noise", batch=4, every=1000):
    schedule = {"iterations": iterations, "batch": batch}
    return {"model": {"gan": gan}, "training": schedule, "checkpoints": {"every": every, "score_size": 4}}


def trained(data, iterations, run=None, **more):
    """Train "noise" without the pictures of its samples, and return its checkpoints."""
    config = parse_config(tables(iterations, **more), "noise.toml")
    prepared = training.load_data(config, data)
    run = run or training.start(config, prepared, data, "noise")
    training.fit(run, config, prepared)
    return CheckpointStore(run)
