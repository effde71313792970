"""Read the generator of a model folder."""

from pathlib import Path

import safetensors
import torch

from gmgm.errors import InputError
from gmgm.files.settings import parse_settings
from gmgm.models.architectures import Network, architecture
from gmgm.models.card import CARD, WEIGHTS, Card, read_card
from gmgm.models.devices import exact_device
from gmgm.models.networks import Sampler
from gmgm.models.tensors import load_tensors


def load_generator(folder: Path, device: str | None = None) -> tuple[Card, Sampler]:
    """The card of a model folder, and its generator on `device`, or on a GPU if there is one. Nothing in it is run."""
    card = read_card(folder)
    network = parse_settings(Network, card.network, folder / CARD)
    with torch.random.fork_rng(devices=[]):  # building a network draws initial weights
        generator = architecture(network).generator(network, card.post_processing)
    try:
        generator.load_state_dict(load_tensors(folder / WEIGHTS))
    except (RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(f"{folder / WEIGHTS} does not hold a {card.title} ({error}). Export it again.") from None
    generator.to(exact_device(device))
    return card, generator.eval().requires_grad_(False)
