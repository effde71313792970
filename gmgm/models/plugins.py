"""A user's own networks, as objects of a script or from a package's entry points in the group `gmgm.architectures`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any, Literal

from gmgm.errors import GmgmError, InputError
from gmgm.models.code_checksum import code_checksum
from gmgm.models.conditions import check_names, with_indicators
from gmgm.motions.layout import RATE, SAMPLES

if TYPE_CHECKING:
    from pytorch_lightning import LightningModule
    from torch import nn

GANS = ("s-gmgm", "cs-gmgm", "cw-gmgm")  # gmgm's own
GROUP = "gmgm.architectures"
SCRIPT = "script"  # stands for the package of a plug-in that was given as an object
_SHORTEST = 1000  # samples: less leaves little between the tapers
_LONGEST = 65_536
_SCHEDULE = ("iterations", "batch", "learning_rate")

Option = bool | int | float | str


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """A GAN of one horizontal component. Both networks are built by a call with `latent` and `channels`.

    Labels are Mw, ln Rrup, log10 Vs30 and log10 PGA, each standardised. Waveforms are (batch, samples) at 100 Hz, and
    those of records have a peak of 1.

    `generator(conditions, normal)` takes the first three labels, and returns waveforms and the fourth, as (batch, 1).
    A `joint` one gets conditions of no columns, and returns all four. Its random numbers must all come from
    `normal(*shape)`, which is seeded. `discriminator(waveforms, labels)` returns a score for each, higher for a record.

    For anything else than such a GAN, use `Plugin`.

    Parameters
    ----------
    generator, discriminator
        Build the two networks, as above.
    loss
        "logistic" for the non-saturating loss with an R1 penalty, or "wasserstein" for WGAN-GP.
    joint
        Whether the generator draws its own scenarios, as S-GMGM does.
    samples
        The length of a waveform at 100 Hz, from 1,000 to 8,192.
    latent, channels
        The defaults of those keys in a configuration's [model] table.
    training
        Defaults for a configuration's [training] table.
    weaknesses
        Sentences for the model's card.
    name
        What configurations and cards call it, if it is given as an object. By default it is named after `generator`.
    """

    generator: Callable[[int, int], "nn.Module"]
    discriminator: Callable[[int, int], "nn.Module"]
    loss: Literal["logistic", "wasserstein"] = "logistic"
    joint: bool = False
    samples: int = SAMPLES
    latent: int = 32
    channels: int = 48
    training: Mapping[str, float] = field(default_factory=dict)
    weaknesses: tuple[str, ...] = ()
    name: str | None = None

    def activate(self) -> str:
        """Let this Python process train it, and open its models, with nothing installed. Returns its name."""
        return _activate(self, self.generator)

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.loss not in ("logistic", "wasserstein"):
            raise InputError(f"loss is {self.loss!r}. Give 'logistic' or 'wasserstein'.")
        _check_whole("samples", self.samples, _SHORTEST, SAMPLES)
        _check_sentences(self.weaknesses)


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """A generative model of any kind, with its own Lightning module and sampler.

    Parameters
    ----------
    sampler
        `sampler(options)` builds the `torch.nn.Module` that is saved as the model. It is called as
        `sampler(conditions, epsilon, normal)`, and returns accelerations in cm/s^2 at 100 Hz, of the shape
        (motions, components, samples). `conditions` has the columns Mw, Rrup in km, Vs30 in m/s and then the further
        conditions. `epsilon` is (motions, epsilons) and standard normal. Every other random number must come from
        `normal(*shape)`, which is seeded. If the sampler has a method `fit(train)`, that is called with the training
        split before a new model is trained. What it learns must be kept in buffers.
    module
        `module(sampler, data, settings)` builds the `LightningModule` that trains the sampler, and holds it as an
        attribute. `data` is a `PreparedDataset`. `settings` holds the options, `iterations`, `batch` and
        `learning_rate`. Each batch is a dictionary of tensors, as from `Split.batch`.
    components
        1 for one horizontal, 2 for a pair, and 3 for a pair and the vertical.
    samples
        The length of a motion at 100 Hz, from 1,000 to 65,536.
    conditions
        Further conditions: any of "zhyp", "ztor", "rake", "dip", "width", "rjb", "rx", "z1_m" and "z2p5_km", and any
        other column of the dataset's metadata.csv.
    categories
        The categories of each condition that is no number, as in `{"source_type": ("crustal", "interface")}`. In its
        place the sampler gets a column for each category, in this order, of which one holds 1 and the others 0.
    epsilons
        How many standard normal numbers steer the sampler's scatter. The first should raise the amplitude, since
        importance sampling shifts it to reach rare motions.
    passband_hz
        The corners, in Hz, of the zero-phase filter that gmgm applies to every motion.
    options
        The model's own settings and their defaults. A configuration changes them under [model.options].
    training
        Defaults for `iterations`, `batch` and `learning_rate`.
    weaknesses
        Sentences for the model's card.
    name
        What configurations and cards call it, if it is given as an object. By default it is named after `sampler`.
    """

    sampler: Callable[[dict[str, Any]], "nn.Module"]
    module: Callable[[Any, Any, dict[str, Any]], "LightningModule"]
    components: int = 1
    samples: int = SAMPLES
    conditions: tuple[str, ...] = ()
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    epsilons: int = 0
    passband_hz: tuple[float, float] = (0.1, 20.0)
    options: Mapping[str, Option] = field(default_factory=dict)
    training: Mapping[str, float] = field(default_factory=dict)
    weaknesses: tuple[str, ...] = ()
    name: str | None = None

    def activate(self) -> str:
        """Let this Python process train it, and open its models, with nothing installed. Returns its name."""
        return _activate(self, self.sampler)

    def __post_init__(self) -> None:
        _check_name(self.name)
        _check_whole("components", self.components, 1, 3)
        _check_whole("samples", self.samples, _SHORTEST, _LONGEST)
        _check_whole("epsilons", self.epsilons, 0, 100)
        check_names(self.conditions, self.categories)
        _check_sentences(self.weaknesses)
        if len(self.passband_hz) != 2 or not 0 < self.passband_hz[0] < self.passband_hz[1] < RATE / 2:
            raise InputError(f"passband_hz is {self.passband_hz!r}. Give two rising frequencies between 0 and 50 Hz.")
        for name, value in self.options.items():
            if not (isinstance(name, str) and name.isidentifier() and name.islower()) or name in _SCHEDULE:
                raise InputError(f"options has {name!r}. Give a name in lower case, other than {', '.join(_SCHEDULE)}.")
            if not isinstance(value, Option):
                raise InputError(f"options['{name}'] is {value!r}. Give a number, a string, True or False.")


def inputs_of(plugin: Plugin) -> tuple[str, ...]:
    """The columns of a sampler's `conditions` after Mw, Rrup and Vs30."""
    return with_indicators(plugin.conditions, plugin.categories)


def _check_whole(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, int) or not low <= value <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number from {low:,} to {high:,}.")


def _check_name(name: object) -> None:
    if name is not None and not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][\w-]{0,59}", name, re.ASCII)):
        raise InputError(f"name is {name!r}. Give up to 60 letters, digits, '-' and '_', beginning with a letter.")
    if str(name).lower() in GANS:
        raise InputError(f"name is {name!r}, which is one of gmgm's own networks. Give another.")


def _check_sentences(weaknesses: object) -> None:
    if isinstance(weaknesses, str):
        raise InputError("weaknesses is one string. Give a tuple of sentences.")


@dataclass(frozen=True)
class Offer:
    """An entry point, known without running its package, or else a plug-in that is `held` as an object."""

    name: str
    package: str
    version: str
    entry: metadata.EntryPoint
    held: Architecture | Plugin | None = None

    def load(self) -> Architecture | Plugin:
        if self.held is not None:
            return self.held
        what = f"{self.entry.value}, which the package {self.package} offers as '{self.name}',"
        try:
            found = self.entry.load()
        except Exception as error:  # whatever the package raises on import
            raise GmgmError(f"{what} cannot be loaded ({type(error).__name__}: {error}). Mend the package.") from error
        if not isinstance(found, Architecture | Plugin):
            kinds = "a gmgm.Architecture or a gmgm.Plugin"
            raise GmgmError(f"{what} is a {type(found).__name__}. Point the entry at {kinds}.")
        return found


# The objects of this process by name and version, the newest last. A notebook may define one name several times.
_activated: dict[tuple[str, str], Offer] = {}


def _activate(plugin: Architecture | Plugin, network: object) -> str:
    own_name = re.sub(r"[^A-Za-z0-9]+", "-", getattr(network, "__name__", "")).strip("-")
    offer = _as_object((plugin.name or own_name or "plugin").lower(), plugin)
    _activated.pop((offer.name, offer.version), None)
    _activated[offer.name, offer.version] = offer
    return offer.name


def _as_object(name: str, plugin: Architecture | Plugin) -> Offer:
    """Its version is a checksum of the code and the settings that decide what its weights generate."""
    deciding: list[object]
    if isinstance(plugin, Plugin):
        deciding = [plugin.sampler, plugin.components, plugin.samples, inputs_of(plugin), plugin.epsilons]
    else:
        deciding = [plugin.generator, plugin.joint, plugin.samples]
    entry = metadata.EntryPoint(name, f"__main__:{name.replace('-', '_')}", GROUP)
    return Offer(name, SCRIPT, f"code-{code_checksum(deciding)[:12]}", entry, plugin)


def offers() -> list[Offer]:
    """The plug-ins of the installed packages, and then the activated ones."""
    entries = metadata.entry_points(group=GROUP)
    installed = [Offer(e.name.lower(), package_name(e.dist.name), e.dist.version, e) for e in entries if e.dist]
    return [*installed, *_activated.values()]


def package_name(name: str) -> str:
    """As pip compares names."""
    return name.strip().lower().replace("_", "-").replace(".", "-")


def find(name: str, package: str | None = None, version: str | None = None) -> Offer | None:
    """The plug-in of a name, if there is one.

    Parameters
    ----------
    name
        In lower case.
    package, version
        Those that a stored model names. It takes no other package's plug-in, unless it was trained from an object.
    """
    found = [offer for offer in offers() if offer.name == name]
    objects = [offer for offer in found if offer.held is not None]
    if objects and package in (None, SCRIPT):
        return _activated.get((name, str(version)), objects[-1])
    if package == SCRIPT:
        if len(found) == 1:
            return _as_object(name, found[0].load())
        raise ValueError(
            f"the plug-in '{name}' was a Python object when this model was trained, and a model holds no code. Run the "
            "code that defines it, and call its `activate()` before you open the model. For the `gmgm` command or a "
            f"cluster, put that code in a package that offers it as '{name}' in the entry-point group {GROUP}."
        )
    if package is not None:
        found = [offer for offer in found if offer.package == package_name(package)]
        if not found:
            wanted = f"{package}=={version}" if version else package
            raise ValueError(
                f"the architecture '{name}' comes from the package {package}, which is not installed or no longer "
                f"offers it. Install {wanted}, from where its author keeps it."
            )
    if len(found) > 1:
        packages = " and ".join(sorted(offer.package for offer in found))
        raise ValueError(f"'{name}' is offered by {packages}. Say which with `package`.")
    return found[0] if found else None
