"""Which networks to build: the `[model]` table of a configuration, and `network` in a model's card."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from gmgm.errors import suggest
from gmgm.files.settings import Settings, lower_keys
from gmgm.files.text import plain
from gmgm.models import plugins
from gmgm.models.paper.design import STYLE_SIZES, WASSERSTEIN_SIZES
from gmgm.models.triaxial.settings import SynthesisSettings
from gmgm.motions.layout import SAMPLES

GANS = ("s-gmgm", "cs-gmgm", "cw-gmgm")
_LONGEST = 5 * SAMPLES  # 410 s, which brings a motion of Mw 9 to rest
_DEFAULT_SIZES = {"latent": 32, "channels": 48}


class Network(Settings):
    """A key that does not apply is None, and is not stored."""

    gan: str
    preset: Literal["compact", "triaxial", "paper", "plugin"] = "compact"
    latent: int = Field(default=32, ge=2, le=1024)
    channels: int = Field(default=48, ge=2, le=1024)
    # The paper preset's. See `PaperDesign`.
    revision: int | None = Field(default=None, ge=1, le=2, strict=True)
    linear_head: bool | None = None
    fresh_noise: bool | None = None
    centred_weights: bool | None = None
    # The triaxial preset's. Without `time_axis` it is fixed, at 8,192 samples.
    time_axis: Literal["fixed", "scaled"] | None = None
    samples: int | None = Field(default=None, ge=SAMPLES, le=8 * SAMPLES, multiple_of=SAMPLES)  # of the longest motion
    crustal_samples: int | None = Field(default=None, ge=SAMPLES, le=8 * SAMPLES, multiple_of=SAMPLES)
    synthesis: SynthesisSettings | None = None  # a model that lacks it generates as release 3 did
    # A plug-in's.
    options: dict[str, plugins.Option] | None = None
    package: str | None = None
    package_version: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        given = lower_keys(table) if isinstance(table, Mapping) else {}
        if not isinstance(given.get("gan"), str):
            return table
        gan = _word(given["gan"])
        if gan not in GANS:
            defaults = _plugin_defaults(gan, given)
        else:
            defaults = _paper_defaults(gan, given) if _word(given.get("preset")) == "paper" else {}
            defaults |= {"samples": _LONGEST} if _word(given.get("time_axis")) == "scaled" else {}
        typed = {key: gan if _word(key) == "gan" else value for key, value in table.items()}
        if "options" in defaults:  # those that are given are among them
            typed = {key: value for key, value in typed.items() if _word(key) != "options"}
            given.pop("options", None)
        return typed | {key: value for key, value in defaults.items() if key not in given}

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if (self.preset == "plugin") == (self.gan in GANS):
            raise ValueError(f"{self.gan} has no {self.preset} preset. Remove preset.")
        known = {"gan", "preset", *_DEFAULT_SIZES}
        if self.preset == "plugin":
            known |= {"package", "package_version", "options"}
        elif self.preset == "triaxial":
            known |= {"time_axis", *(["samples", "crustal_samples", "synthesis"] if self.time_axis == "scaled" else [])}
        elif self.preset == "paper":
            known |= set(_paper_defaults(self.gan, {"revision": self.revision}))
        extra = [key for key in self.model_dump() if key not in known]
        if extra:
            revision = " at revision 1" if self.revision == 1 else ""
            raise ValueError(f"{extra[0]} does not apply to {self.gan}, {self.preset} preset{revision}. Remove it.")
        if self.revision == 1 and {"latent": self.latent, "channels": self.channels} != _DEFAULT_SIZES:
            raise ValueError("revision 1 of the paper preset has fixed sizes. Remove latent and channels.")
        widest = _published(self.gan)["channels"]
        if self.revision == 2 and self.channels > widest:
            raise ValueError(f"the paper's {self.gan} can only be narrowed. Give channels of {widest} at most.")
        return self

    @model_serializer(mode="wrap")
    def _without_blanks(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


def _paper_defaults(gan: str, given: Mapping[str, Any]) -> dict[str, Any]:
    # Release 1 stored no revision. It always stored the compact preset's sizes, which its networks ignored.
    stored = given.keys() == {"gan", "preset", *_DEFAULT_SIZES} and all(
        given[k] == v for k, v in _DEFAULT_SIZES.items()
    )
    if stored or given.get("revision") == 1:
        return {"revision": 1}
    options = ["linear_head"] if gan == "cw-gmgm" else ["linear_head", "fresh_noise", "centred_weights"]
    return {"revision": 2} | _published(gan) | dict.fromkeys(options, False)


def _published(gan: str) -> dict[str, int]:
    return WASSERSTEIN_SIZES if gan == "cw-gmgm" else STYLE_SIZES


def _plugin_defaults(gan: str, given: Mapping[str, Any]) -> dict[str, Any]:
    package, version = (None if given.get(key) is None else str(given[key]) for key in ("package", "package_version"))
    offer = plugins.find(gan, package, version)
    if offer is None:
        choices = [*GANS, *(offer.name for offer in plugins.offers())]
        raise ValueError(f"gan = '{gan}' is not known. {suggest(gan, choices)} Or install the package that offers it.")
    chosen = offer.load()
    origin = {"preset": "plugin", "package": offer.package, "package_version": offer.version}
    if isinstance(chosen, plugins.Architecture):
        if given.get("options"):
            raise ValueError(f"{gan} has no options. Remove them.")
        return origin | {"latent": chosen.latent, "channels": chosen.channels}
    return origin | {"options": _options(gan, chosen.options, given.get("options") or {})}


def _options(gan: str, defaults: Mapping[str, plugins.Option], given: object) -> dict[str, plugins.Option]:
    if not isinstance(given, Mapping):
        raise ValueError("options must be a table. Give them under [model.options].")
    options = lower_keys(given)
    for name, value in options.items():
        if name not in defaults:
            raise ValueError(f"{gan} has no option '{name}'. {suggest(name, list(defaults))}")
        if type(value) is not type(defaults[name]) and (type(value), type(defaults[name])) != (int, float):
            raise ValueError(f"options.{name} is {value!r}. Give a value like its default, {defaults[name]!r}.")
    return dict(defaults) | options


def _word(value: object) -> str:
    return plain(str(value)).strip().lower()
