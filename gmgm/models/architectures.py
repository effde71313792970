"""The table of GANs and presets. A new one is a file of networks and a line here."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from gmgm.files.settings import parse_settings
from gmgm.models import plugins
from gmgm.models.choice import Network
from gmgm.models.compact.discriminator import CompactDiscriminator
from gmgm.models.compact.generator import CompactGenerator
from gmgm.models.legacy.paper_revision_1 import style as first_style
from gmgm.models.legacy.paper_revision_1 import wasserstein as first_wasserstein
from gmgm.models.networks import Discriminator, Generator, Sampler
from gmgm.models.paper import preset as paper
from gmgm.models.paper.design import Design
from gmgm.models.paper.style import StyleDiscriminator, StyleGenerator
from gmgm.models.paper.wasserstein import WassersteinCritic, WassersteinGenerator
from gmgm.models.parts.envelopes import ConvEnvelopes, StyleEnvelopes
from gmgm.models.plugin_networks import PluginDiscriminator, PluginGenerator, PluginSampler
from gmgm.models.recipe import Recipe, Schedule
from gmgm.models.triaxial import preset as triaxial
from gmgm.models.triaxial.discriminator import ScaledDiscriminator, TriaxialDiscriminator
from gmgm.models.triaxial.generator import FixedGenerator, TriaxialGenerator
from gmgm.models.triaxial.scaled_generator import ScaledGenerator
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES

__all__ = ["Architecture", "Network", "OwnModule", "architecture"]


@dataclass(frozen=True)
class Architecture:
    generator: Callable[[Network, PostProcessing], Generator]
    discriminator: Callable[[Network], Discriminator]
    loss: Literal["logistic", "wasserstein"]
    recipe: Recipe  # the defaults
    weaknesses: tuple[str, ...]  # for the card
    samples: int = SAMPLES
    post_processing: PostProcessing = PostProcessing()  # noqa: RUF009 (it is frozen)


@dataclass(frozen=True)
class OwnModule:
    """A plug-in that brings its own Lightning module."""

    plugin: plugins.Plugin
    generator: Callable[[Network, PostProcessing], Sampler]
    recipe: Schedule
    weaknesses: tuple[str, ...]
    samples: int
    post_processing: PostProcessing


def _compact(
    envelopes: type[StyleEnvelopes | ConvEnvelopes], joint: bool
) -> tuple[Callable[[Network, PostProcessing], Generator], Callable[[Network], Discriminator]]:
    return (
        lambda network, post: CompactGenerator(envelopes, joint, post, network.latent, network.channels),
        lambda network: CompactDiscriminator(CompactGenerator.label_count, network.channels),
    )


def _triaxial(envelopes: type[StyleEnvelopes | ConvEnvelopes], joint: bool) -> Architecture:
    loss: Literal["logistic", "wasserstein"] = "logistic" if envelopes is StyleEnvelopes else "wasserstein"
    return Architecture(
        lambda network, post: FixedGenerator(envelopes, joint, post, network.latent, network.channels),
        lambda network: TriaxialDiscriminator(
            TriaxialGenerator.label_count, network.channels, triaxial.MEASURE_GAIN[loss]
        ),
        loss,
        triaxial.STYLE if loss == "logistic" else triaxial.WASSERSTEIN,
        triaxial.WEAKNESSES,
        post_processing=triaxial.PASSBAND,
    )


def _scaled(fixed: Architecture, network: Network) -> Architecture:
    envelopes, joint = ConvEnvelopes if network.gan == "cw-gmgm" else StyleEnvelopes, network.gan == "s-gmgm"
    samples, gain = network.samples or SAMPLES, triaxial.MEASURE_GAIN[fixed.loss]
    sizes = network.latent, network.channels, samples, network.crustal_samples
    return replace(
        fixed,
        generator=lambda _, post: ScaledGenerator(envelopes, joint, post, *sizes),
        discriminator=lambda _: ScaledDiscriminator(TriaxialGenerator.label_count, network.channels, gain),
        recipe=triaxial.SCALED[fixed.loss],
        weaknesses=triaxial.SCALED_WEAKNESSES,
        samples=samples,
    )


def _design(network: Network) -> Design:
    return Design(**network.model_dump(exclude={"gan", "preset", "revision"}))


def _paper_style(joint: bool) -> Architecture:
    return Architecture(
        lambda network, post: StyleGenerator(joint, post, _design(network)),
        lambda network: StyleDiscriminator(_design(network)),
        "logistic",
        paper.STYLE,
        (_ONE_COMPONENT, *paper.WEAKNESSES),
    )


_ONE_COMPONENT = "One arbitrary horizontal component, from Mw, Rrup and Vs30 alone: no basin, mechanism or directivity."
_COMPACT_WEAKNESSES = (
    _ONE_COMPONENT,
    "No near-fault pulses or permanent displacement: a waveform is modulated noise from 0.1 to 20 Hz.",
    "Amplitude and duration are lognormal and untruncated, with one scatter for all scenarios.",
    "Compact models of one dataset share a regression, so their spread understates epistemic uncertainty.",
)

_COMPACT_STYLE = Recipe(
    iterations=4000,
    batch=32,
    learning_rate=0.003,
    gradient_penalty=10,
    r1_every=4,
    label_noise=0.25,
    obedience=20,
    average_iterations=300,
)
_COMPACT_WASSERSTEIN = _COMPACT_STYLE.model_copy(update={"discriminator_steps": 2, "obedience": 700})
_SCHEDULE = {"iterations": 4000, "batch": 32, "learning_rate": 0.001}  # of a plug-in that gives none

_ARCHITECTURES = {
    ("s-gmgm", "compact"): Architecture(
        *_compact(StyleEnvelopes, True), "logistic", _COMPACT_STYLE, _COMPACT_WEAKNESSES
    ),
    ("cs-gmgm", "compact"): Architecture(
        *_compact(StyleEnvelopes, False), "logistic", _COMPACT_STYLE, _COMPACT_WEAKNESSES
    ),
    ("cw-gmgm", "compact"): Architecture(
        *_compact(ConvEnvelopes, False), "wasserstein", _COMPACT_WASSERSTEIN, _COMPACT_WEAKNESSES
    ),
    ("s-gmgm", "triaxial"): _triaxial(StyleEnvelopes, True),
    ("cs-gmgm", "triaxial"): _triaxial(StyleEnvelopes, False),
    ("cw-gmgm", "triaxial"): _triaxial(ConvEnvelopes, False),
    ("s-gmgm", "paper"): _paper_style(True),
    ("cs-gmgm", "paper"): _paper_style(False),
    ("cw-gmgm", "paper"): Architecture(
        lambda network, post: WassersteinGenerator(post, _design(network)),
        lambda network: WassersteinCritic(_design(network)),
        "wasserstein",
        paper.WASSERSTEIN,
        (_ONE_COMPONENT, *paper.WEAKNESSES),
        WassersteinGenerator.samples,
    ),
}


def architecture(network: Network) -> Architecture | OwnModule:
    if network.preset == "plugin":
        return _plugin(network)
    found = _ARCHITECTURES[network.gan, network.preset]
    if network.time_axis == "scaled":
        return _scaled(found, network)
    return _revision_1(found, network.gan) if network.revision == 1 else found


def _revision_1(current: Architecture, gan: str) -> Architecture:
    current = replace(current, weaknesses=(*current.weaknesses, paper.REVISION_1))
    if gan == "cw-gmgm":
        return replace(
            current,
            generator=lambda _, post: first_wasserstein.WassersteinGenerator(post),
            discriminator=lambda _: first_wasserstein.WassersteinCritic(),
            recipe=current.recipe.model_copy(update={"iterations": 28_250}),
        )
    return replace(
        current,
        generator=lambda _, post: first_style.StyleGenerator(gan == "s-gmgm", post),
        discriminator=lambda _: first_style.StyleDiscriminator(),
    )


def _plugin(network: Network) -> Architecture | OwnModule:
    offer = plugins.find(network.gan, network.package, network.package_version)
    assert offer is not None
    if offer.version != network.package_version:
        warnings.warn(
            f"'{network.gan}' was built with {offer.package} {network.package_version}, and {offer.version} is "
            "installed. If its networks have changed, the same weights now give other waveforms.",
            stacklevel=1,
        )
    chosen = offer.load()
    origin = f"{offer.entry.value}, training"
    if isinstance(chosen, plugins.Plugin):
        return OwnModule(
            chosen,
            lambda network, post: PluginSampler(chosen, post, network.options or {}),
            parse_settings(Schedule, _SCHEDULE | dict(chosen.training), origin),
            tuple(chosen.weaknesses),
            chosen.samples,
            PostProcessing(low_hz=chosen.passband_hz[0], high_hz=chosen.passband_hz[1]),
        )
    return Architecture(
        lambda network, post: PluginGenerator(chosen, post, network.latent, network.channels),
        lambda network: PluginDiscriminator(chosen, network.latent, network.channels),
        chosen.loss,
        parse_settings(Recipe, _SCHEDULE | {"gradient_penalty": 10, "r1_every": 4} | dict(chosen.training), origin),
        (_ONE_COMPONENT, *chosen.weaknesses),
        chosen.samples,
    )
