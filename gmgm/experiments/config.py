"""A training configuration, as in `experiments/*.toml`."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from gmgm.files.settings import Settings, lower_keys, parse_settings, read_toml
from gmgm.models.architectures import Network, architecture
from gmgm.models.recipe import Recipe


class Checkpoints(Settings):
    every: int = Field(default=200, ge=1)  # iterations
    keep: int = Field(default=60, ge=3, le=800)  # beyond this many, the older ones are thinned
    score_size: int = Field(default=250, ge=4, le=2000)  # waveforms on each side of a Sinkhorn divergence


class Compute(Settings):
    device: Literal["auto", "cpu", "cuda"] = "auto"
    processes: int = Field(default=1, ge=1)  # more than one trains by DDP, each on its own GPU or on the CPU
    precision: Literal["32-true", "bf16-mixed"] = "32-true"
    threads: int = Field(default=1, ge=1)  # of each process


class CardText(Settings):
    credit: str = ""  # replaces the dataset's own
    weaknesses: tuple[str, ...] = ()  # added to the preset's


class Span(Settings):
    low: float
    high: float
    log: bool = False


class Config(Settings):
    format_version: Literal[1] = 1
    seed: int = Field(default=1, ge=0, lt=2**63)
    model: Network
    training: Recipe
    checkpoints: Checkpoints = Checkpoints()
    compute: Compute = Compute()
    card: CardText = CardText()
    tune: dict[str, Span | list[int | float]] = {}  # noqa: RUF012 (pydantic copies defaults)


def parse_config(content: dict[str, Any], origin: object) -> Config:
    """Check a configuration, filling `[training]` in from its preset."""
    content = lower_keys(content)
    # Any preset will do in place of a missing [model], which is then the only error.
    network = parse_settings(Network, content.get("model", {"gan": "cs-gmgm"}), f"{origin}, [model]")
    if isinstance(given := content.get("training", {}), dict):
        content["training"] = architecture(network).recipe.model_dump() | lower_keys(given)
    return parse_settings(Config, content, origin)


def read_config(path: Path) -> Config:
    return parse_config(read_toml(path), path)


def as_toml(config: Config) -> str:
    """The configuration as a file, with its defaults filled in and without `[tune]`."""
    content = config.model_dump(mode="json", exclude={"tune"})
    tables = {name: value for name, value in content.items() if isinstance(value, dict)}
    lines = [f"{key} = {value}" for key, value in content.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"
