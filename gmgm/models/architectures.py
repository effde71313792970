"""The table of GANs and presets. A new one is a file of networks and a line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from gmgm.files.settings import Settings
from gmgm.models.compact.discriminator import CompactDiscriminator
from gmgm.models.compact.envelopes import ConvEnvelopes, StyleEnvelopes
from gmgm.models.compact.generator import CompactGenerator
from gmgm.models.networks import Discriminator, Generator
from gmgm.models.paper.style import StyleDiscriminator, StyleGenerator
from gmgm.models.paper.wasserstein import WassersteinCritic, WassersteinGenerator
from gmgm.models.recipe import Recipe
from gmgm.models.triaxial import preset as triaxial
from gmgm.models.triaxial.discriminator import TriaxialDiscriminator
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES


class Network(Settings):
    """The `[model]` table of a configuration. The sizes are the compact preset's; the paper's are fixed."""

    gan: Literal["s-gmgm", "cs-gmgm", "cw-gmgm"]
    preset: Literal["compact", "triaxial", "paper"] = "compact"
    latent: int = Field(default=32, ge=2, le=1024)
    channels: int = Field(default=48, ge=2, le=1024)

    @model_validator(mode="after")
    def _paper_is_fixed(self) -> Self:
        if self.preset == "paper" and (self.latent, self.channels) != (32, 48):
            raise ValueError("the paper preset has the published sizes. Remove latent and channels.")
        return self


@dataclass(frozen=True)
class Architecture:
    generator: Callable[[Network, PostProcessing], Generator]
    discriminator: Callable[[Network], Discriminator]
    loss: Literal["logistic", "wasserstein"]
    recipe: Recipe  # the defaults
    weaknesses: tuple[str, ...]  # for the card
    samples: int = SAMPLES
    post_processing: PostProcessing = PostProcessing()  # noqa: RUF009 (it is frozen)


def _compact(
    envelopes: type[StyleEnvelopes | ConvEnvelopes], joint: bool
) -> tuple[Callable[[Network, PostProcessing], Generator], Callable[[Network], Discriminator]]:
    return (
        lambda network, post: CompactGenerator(envelopes, joint, post, network.latent, network.channels),
        lambda network: CompactDiscriminator(CompactGenerator.label_count, network.channels),
    )


def _triaxial(envelopes: type[StyleEnvelopes | ConvEnvelopes], joint: bool) -> Architecture:
    return Architecture(
        lambda network, post: TriaxialGenerator(envelopes, joint, post, network.latent, network.channels),
        lambda network: TriaxialDiscriminator(TriaxialGenerator.label_count, network.channels),
        "logistic" if envelopes is StyleEnvelopes else "wasserstein",
        triaxial.STYLE if envelopes is StyleEnvelopes else triaxial.WASSERSTEIN,
        triaxial.WEAKNESSES,
        post_processing=triaxial.PASSBAND,
    )


_ONE_COMPONENT = "One arbitrary horizontal component, from Mw, Rrup and Vs30 alone: no basin, mechanism or directivity."
_COMPACT_WEAKNESSES = (
    _ONE_COMPONENT,
    "No near-fault pulses or permanent displacement: a waveform is modulated noise from 0.1 to 20 Hz.",
    "Amplitude and duration are lognormal and untruncated, with one scatter for all scenarios.",
    "Compact models of one dataset share a regression, so their spread understates epistemic uncertainty.",
)
_PAPER_WEAKNESSES = (_ONE_COMPONENT, "It needs days on a GPU, and tends to understate scatter where records are few.")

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
_PAPER_STYLE = Recipe(
    iterations=100_000,
    batch=64,
    learning_rate=0.002,
    discriminator_steps=4,
    generator_steps=4,
    gradient_penalty=10,
    path_length=2,
    style_mixing=0.9,
)
# 1,000 epochs of the paper's 21,696 waveforms.
_PAPER_WASSERSTEIN = Recipe(
    iterations=28_250, batch=64, learning_rate=1e-4, discriminator_steps=12, gradient_penalty=10
)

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
    ("s-gmgm", "paper"): Architecture(
        lambda _, post: StyleGenerator(True, post),
        lambda _: StyleDiscriminator(),
        "logistic",
        _PAPER_STYLE,
        _PAPER_WEAKNESSES,
    ),
    ("cs-gmgm", "paper"): Architecture(
        lambda _, post: StyleGenerator(False, post),
        lambda _: StyleDiscriminator(),
        "logistic",
        _PAPER_STYLE,
        _PAPER_WEAKNESSES,
    ),
    ("cw-gmgm", "paper"): Architecture(
        lambda _, post: WassersteinGenerator(post),
        lambda _: WassersteinCritic(),
        "wasserstein",
        _PAPER_WASSERSTEIN,
        _PAPER_WEAKNESSES,
        WassersteinGenerator.samples,
    ),
}


def architecture(network: Network) -> Architecture:
    return _ARCHITECTURES[network.gan, network.preset]
