"""A training configuration, as in `experiments/*.toml`."""

import json
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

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
    format_version: Literal[1, 2] = 2  # version 1 lacks `flatfile` and the triaxial preset
    seed: int = Field(default=1, ge=0, lt=2**63)
    flatfile: str | None = None  # in a file, relative to it
    model: Network
    training: Recipe
    checkpoints: Checkpoints = Checkpoints()
    compute: Compute = Compute()
    card: CardText = CardText()
    tune: dict[str, Span | list[int | float]] = {}  # noqa: RUF012 (pydantic copies defaults)

    @model_validator(mode="after")
    def _flatfile_is_used(self) -> Self:
        if self.flatfile is not None and self.model.preset != "triaxial":
            raise ValueError(
                f'the {self.model.preset} preset takes no flatfile. Set preset = "triaxial", or leave it out.'
            )
        return self


def parse_config(content: dict[str, Any], origin: object) -> Config:
    """Check a configuration, filling `[training]` in from its preset."""
    content = lower_keys(content)
    # Any preset will do in place of a missing [model], which is then the only error.
    network = parse_settings(Network, content.get("model", {"gan": "cs-gmgm"}), f"{origin}, [model]")
    if isinstance(given := content.get("training", {}), dict):
        content["training"] = architecture(network).recipe.model_dump() | lower_keys(given)
    return parse_settings(Config, content, origin)


def read_config(path: Path, flatfile: Path | None = None, resumed: Config | None = None) -> Config:
    """`flatfile` overrules the file's own. A `resumed` run keeps its revision of the paper preset."""
    content = lower_keys(read_toml(path))
    if resumed is not None and resumed.model.revision and isinstance(model := content.get("model"), dict):
        content["model"] = {"revision": resumed.model.revision} | lower_keys(model)
    if flatfile is not None:
        content["flatfile"] = str(flatfile.resolve())
    elif isinstance(named := content.get("flatfile"), str):
        content["flatfile"] = str((path.parent / Path(named.replace("\\", "/")).expanduser()).resolve())
    return parse_config(content, path)


def as_toml(config: Config) -> str:
    """The configuration as a file, with its defaults filled in and without `[tune]`."""
    content = config.model_dump(mode="json", exclude={"tune"}, exclude_none=True)
    tables = {name: value for name, value in content.items() if isinstance(value, dict)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in content.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"
