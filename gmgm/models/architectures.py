"""The table of GANs and presets. A new one is a file of networks and a line here."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gmgm.files.settings import parse_settings
from gmgm.legacy import as_released
from gmgm.models import plugins
from gmgm.models.blueprint import Blueprint
from gmgm.models.choice import Network
from gmgm.models.compact.discriminator import CompactDiscriminator
from gmgm.models.compact.generator import CompactGenerator
from gmgm.models.networks import Discriminator, Generator, Sampler
from gmgm.models.paper import preset as paper
from gmgm.models.paper.design import PaperDesign
from gmgm.models.paper.style import StyleDiscriminator, StyleGenerator
from gmgm.models.paper.wasserstein import WassersteinCritic, WassersteinGenerator
from gmgm.models.parts.envelopes import ConvEnvelopes, StyleEnvelopes
from gmgm.models.plugin_networks import PluginDiscriminator, PluginGenerator, PluginSampler
from gmgm.models.recipe import Recipe, Schedule
from gmgm.models.triaxial import preset as triaxial
from gmgm.models.triaxial.calibrated_generator import CalibratedGenerator
from gmgm.models.triaxial.discriminator import ScaledDiscriminator
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES

__all__ = ["Blueprint", "Network", "OwnModule", "architecture"]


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


def _triaxial(network: Network) -> Blueprint:
    loss: Literal["logistic", "wasserstein"] = "wasserstein" if network.gan == "cw-gmgm" else "logistic"
    gain = triaxial.MEASURE_GAIN[loss]
    return Blueprint(
        CalibratedGenerator,
        lambda network: ScaledDiscriminator(CalibratedGenerator.label_count, network.channels, gain),
        loss,
        triaxial.RECIPES[loss],
        triaxial.WEAKNESSES,
        network.samples or SAMPLES,
        triaxial.PASSBAND,
        loop="triaxial",
    )


def _design(network: Network) -> PaperDesign:
    return PaperDesign(**network.model_dump(exclude={"gan", "preset", "revision"}))


def _paper_style(joint: bool) -> Blueprint:
    return Blueprint(
        lambda network, post: StyleGenerator(joint, post, _design(network)),
        lambda network: StyleDiscriminator(_design(network)),
        "logistic",
        paper.STYLE,
        (_ONE_COMPONENT, *paper.WEAKNESSES),
        loop="paper",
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
    ("s-gmgm", "compact"): Blueprint(*_compact(StyleEnvelopes, True), "logistic", _COMPACT_STYLE, _COMPACT_WEAKNESSES),
    ("cs-gmgm", "compact"): Blueprint(
        *_compact(StyleEnvelopes, False), "logistic", _COMPACT_STYLE, _COMPACT_WEAKNESSES
    ),
    ("cw-gmgm", "compact"): Blueprint(
        *_compact(ConvEnvelopes, False), "wasserstein", _COMPACT_WASSERSTEIN, _COMPACT_WEAKNESSES
    ),
    ("s-gmgm", "paper"): _paper_style(True),
    ("cs-gmgm", "paper"): _paper_style(False),
    ("cw-gmgm", "paper"): Blueprint(
        lambda network, post: WassersteinGenerator(post, _design(network)),
        lambda network: WassersteinCritic(_design(network)),
        "wasserstein",
        paper.WASSERSTEIN,
        (_ONE_COMPONENT, *paper.WEAKNESSES),
        WassersteinGenerator.samples,
        loop="paper",
    ),
}


def architecture(network: Network) -> Blueprint | OwnModule:
    """The networks, the loss and the default recipe that a `[model]` table names."""
    if network.preset == "plugin":
        return _plugin(network)
    current = _triaxial(network) if network.preset == "triaxial" else _ARCHITECTURES[network.gan, network.preset]
    return as_released(network, current)


def _plugin(network: Network) -> Blueprint | OwnModule:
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
    return Blueprint(
        lambda network, post: PluginGenerator(chosen, post, network.latent, network.channels),
        lambda network: PluginDiscriminator(chosen, network.latent, network.channels),
        chosen.loss,
        parse_settings(Recipe, _SCHEDULE | {"gradient_penalty": 10, "r1_every": 4} | dict(chosen.training), origin),
        (_ONE_COMPONENT, *chosen.weaknesses),
        chosen.samples,
    )
