"""A training configuration, as in `experiments/*.toml`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from gmgm.errors import suggest
from gmgm.files.settings import Settings, lower_keys, parse_settings, read_toml, toml_lines
from gmgm.models.architectures import Network, architecture
from gmgm.models.recipe import Recipe, Schedule
from gmgm.motions.tectonics import TECTONICS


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
    tectonics: str | None = None  # of the records, if their source_type does not say

    @field_validator("tectonics")
    @classmethod
    def _known(cls, given: str | None) -> str | None:
        if given is not None and given.strip().lower() not in TECTONICS:
            raise ValueError(f"'{given}' is not a tectonic setting. {suggest(given, TECTONICS)}")
        return given and given.strip().lower()


class Span(Settings):
    low: float
    high: float
    log: bool = False


class Config(Settings):
    # Version 1 lacks `flatfile` and the triaxial preset. Under 2 its time axis is fixed and `own_region` is false.
    # Under 3 it has no [model.synthesis], and so generates as release 3 did.
    format_version: Literal[1, 2, 3, 4] = 4
    seed: int = Field(default=1, ge=0, lt=2**63)
    flatfile: str | tuple[str, ...] | None = None  # in a file, relative to it
    own_region: bool | None = None  # whether the dataset's records keep a term of their own beside the flatfile's
    model: Network
    training: SerializeAsAny[Schedule]
    checkpoints: Checkpoints = Checkpoints()
    compute: Compute = Compute()
    card: CardText = CardText()
    tune: dict[str, Span | list[bool | int | float | str]] = {}  # noqa: RUF012 (pydantic copies defaults)

    @property
    def has_own_region(self) -> bool:
        return self.format_version >= 3 if self.own_region is None else self.own_region

    @model_validator(mode="after")
    def _flatfile_is_used(self) -> Self:
        if self.flatfile is not None and self.model.preset != "triaxial":
            raise ValueError(
                f'the {self.model.preset} preset takes no flatfile. Set preset = "triaxial", or leave it out.'
            )
        return self


class _GanConfig(Config):
    training: Recipe


def parse_config(content: Mapping[str, Any], origin: object) -> Config:
    """Check a configuration, filling `[training]` in from its preset."""
    content = lower_keys(content)
    if isinstance(content.get("model"), Mapping):
        content["model"] = _with_triaxial_defaults(content["model"], content.get("format_version", 4))
    # Any preset will do in place of a missing [model], which is then the only error.
    network = parse_settings(Network, content.get("model", {"gan": "cs-gmgm"}), f"{origin}, [model]")
    defaults = architecture(network).recipe
    given = content.get("training", {})
    if isinstance(given, Mapping):
        content["training"] = defaults.model_dump() | lower_keys(given)
    return parse_settings(_GanConfig if isinstance(defaults, Recipe) else Config, content, origin)


def _with_triaxial_defaults(model: Mapping[str, Any], version: object) -> Mapping[str, Any]:
    """A [model] table, with the time axis and the synthesis that the configuration's version implies."""
    table = lower_keys(model)
    if str(table.get("preset")).strip().lower() != "triaxial" or version not in (3, 4):
        return model
    table = {"time_axis": "scaled"} | table
    if version == 4 and str(table["time_axis"]).strip().lower() == "scaled":
        table = {"synthesis": {}} | table
    return table


def read_config(
    source: str | Path | Mapping[str, Any],
    flatfile: str | Path | Sequence[str | Path] | None = None,
    resumed: Config | None = None,
    network: Mapping[str, Any] | None = None,
) -> Config:
    """From a file or a dictionary. `flatfile` overrules its own. What it leaves unsaid of its version and its networks
    is that of the `resumed` run, or of the `network` that it starts from."""
    path = None if isinstance(source, Mapping) else Path(source).expanduser()
    content = lower_keys(source if isinstance(source, Mapping) else read_toml(Path(source).expanduser()))
    if resumed is not None:
        content = {"format_version": resumed.format_version} | content
        kept = resumed.model.model_dump(include={"revision"})
        network = resumed.model.model_dump() if network is not None else kept
    model = content.get("model", {})
    if network is not None and isinstance(model, Mapping):
        content["model"] = dict(network) | lower_keys(model)
    beside = path.parent if path and not flatfile else Path()
    named = flatfile or content.get("flatfile")
    names = [named] if isinstance(named, str | Path) else named
    if isinstance(names, list | tuple) and names and all(isinstance(name, str | Path) for name in names):
        files = [str((beside / Path(str(name).replace("\\", "/")).expanduser()).resolve()) for name in names]
        content["flatfile"] = files if len(files) > 1 else files[0]
    return parse_config(content, path or "the configuration")


def as_toml(config: Config) -> str:
    """The configuration as a file, with its defaults filled in and without `[tune]`."""
    return "\n".join(toml_lines(config.model_dump(mode="json", exclude={"tune"}, exclude_none=True))) + "\n"
