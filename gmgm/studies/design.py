"""Which runs a study trains, and which of their checkpoints it takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gmgm.errors import InputError, option
from gmgm.experiments.config import Config
from gmgm.experiments.halves import Half

MOST_SEEDS, MOST_CHECKPOINTS, MOST_HALVES, MOST_ARCHITECTURES = 100, 50, 50, 50
ALL_EARTHQUAKES = "all"
_HALF_SEEDS = 1_000_000  # added to a half's seed, so that it stays the same when a study is given more seeds


@dataclass(frozen=True)
class PlannedRun:
    """One training run. Each of its checkpoints at `iterations` is a version."""

    architecture: str
    config: Config
    iterations: tuple[int, ...]
    half: Half | None = None  # None for all the training earthquakes

    @property
    def earthquakes(self) -> str:
        """ "all", or a half such as "1a"."""
        return ALL_EARTHQUAKES if self.half is None else f"{self.half.split}{'ab'[self.half.side]}"

    @property
    def name(self) -> str:
        if self.half is None:
            return f"{self.architecture}-seed-{self.config.seed}"
        return f"{self.architecture}-half-{self.earthquakes}"


def plan_runs(configs: Mapping[str, Config], seeds: int, checkpoints: int, halves: int) -> list[PlannedRun]:
    """The runs of a study, one architecture after another.

    Parameters
    ----------
    configs
        The configuration of each architecture, by name.
    seeds
        How many runs of each architecture train on all the earthquakes. They count up from the configuration's seed.
    checkpoints
        How many checkpoints to take from each run.
    halves
        How many times the training earthquakes are split in two. Each split adds two runs of each architecture.
    """
    _check_whole("the number of configurations", len(configs), 1, MOST_ARCHITECTURES)
    _check_whole(option("seeds"), seeds, 1, MOST_SEEDS)
    _check_whole(option("checkpoints"), checkpoints, 1, MOST_CHECKPOINTS)
    _check_whole(option("halves"), halves, 0, MOST_HALVES)
    variants: list[tuple[int, Half | None]] = [(offset, None) for offset in range(seeds)]
    for split in range(1, halves + 1):
        variants += [(_HALF_SEEDS + 2 * split + side, Half(split, side)) for side in (0, 1)]
    planned = []
    for name, config in configs.items():
        for offset, half in variants:
            seeded = config.model_copy(update={"seed": (config.seed + offset) % 2**63})
            planned.append(PlannedRun(name, seeded, _late_iterations(name, config, checkpoints), half))
    return planned


def _late_iterations(name: str, config: Config, count: int) -> tuple[int, ...]:
    """Evenly spaced through the second half of training, up to its end. Nobody would deploy an earlier checkpoint."""
    last = config.training.iterations
    if last < count:
        raise InputError(f"{name} trains for {last} iterations, too few for {count} checkpoints. Train it for longer.")
    step = max(last // (2 * count), 1)
    return tuple(range(last - (count - 1) * step, last + 1, step))


def _check_whole(name: str, value: Any, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
        raise InputError(f"In a study, {name} is {value!r}. Give a whole number from {low} to {high}.")
