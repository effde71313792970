"""A model from the authors' checkpoint of a generator, and the table of labels that it was trained on."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import nn

from gmgm.errors import InputError, suggest
from gmgm.files.atomic import sha256
from gmgm.files.settings import parse_settings
from gmgm.files.tables import Columns, read_table
from gmgm.models.architectures import Blueprint, architecture
from gmgm.models.card import Card, TrainingData
from gmgm.models.choice import GANS, Network
from gmgm.models.model import Model
from gmgm.models.networks import Generator
from gmgm.models.paper import checkpoint
from gmgm.models.paper.style import StyleGenerator
from gmgm.models.paper.wasserstein import WassersteinGenerator
from gmgm.motions import ValidRange
from gmgm.motions.filters import PostProcessing

# Our labels in order, each with its column in the authors' table and that column's possible range.
_LABELS = {
    "mw": ("mw", 0, 10),
    "rrup": ("log_fault_dist", -10, 8),  # ln km
    "vs30": ("log10_v30", 1, 4),  # log10 m/s
    "pga": ("log10_pga", -8, 4),  # log10 cm/s^2
}
# As their sampling scripts read the labels.
_JOINT_ORDER, _CONDITIONAL_ORDER = "mw,rrup,pga,vs30", "mw,rrup,vs30,pga"
_LEAST_TOP_PGA = 30.0  # cm/s^2. Strong-motion records in m/s^2 or g all lie below it.
_DRAWS, _LARGEST_GAP = 128, 0.4  # a correlation from that many draws has a standard error of 0.09 at most
_FIXED_NOISE = "Its noise is the same in every waveform, as in the authors' code."
_BENT_PGA = "Its PGA passes through an activation, as in the authors' code, which bends its distribution."


def import_generator(file: Path, table: Path, gan: str | None = None, order: str | None = None) -> Model:
    """`gan` is checked against the file. `order` names the network's four labels in turn, with commas between."""
    gan = None if gan is None else gan.strip().lower()
    if gan is not None and gan not in GANS:
        raise InputError(f"--gan {gan} is not known. {suggest(gan, GANS)}")
    labels, earthquakes = _read_labels(table)
    tensors = checkpoint.read_tensors(file)
    found = checkpoint.gan_of(tensors, file)
    if gan not in (None, found):
        raise InputError(f"{file} holds a generator of {found}, not of {gan}. Give --gan {found}, or another file.")
    names = _read_order(order, joint=found == "s-gmgm")
    latent = checkpoint.latent_of(tensors)
    sizes = {"latent": latent} if latent else {}
    network = parse_settings(Network, {"gan": found, "preset": "paper"} | sizes, file)
    chosen = architecture(network)
    assert isinstance(chosen, Blueprint)
    with torch.device("meta"):  # no memory for weights that are about to be replaced
        generator = chosen.generator(network, PostProcessing())
    scale = {"label_mean": torch.tensor(labels.mean(axis=0)), "label_sd": torch.tensor(labels.std(axis=0))}
    weights = checkpoint.weights_for(generator, tensors, file) | {name: v.float() for name, v in scale.items()}
    generator.load_state_dict(weights, assign=True)
    _reorder(generator.eval().requires_grad_(False), [names.index(name) for name in _LABELS])

    weaknesses = [*chosen.weaknesses, *[_FIXED_NOISE] * (found != "cw-gmgm"), *[_BENT_PGA] * (found != "s-gmgm")]
    warning = _label_warning(generator, labels)
    if warning:
        warnings.warn(f"{file}: {warning} Check --order, --labels and the epoch before you use it.", stacklevel=2)
        weaknesses.append(warning)
    scenarios = labels[:, 0], np.exp(labels[:, 1]), 10 ** labels[:, 2]
    credit = (
        "Trained outside gmgm with the code of Matsumoto et al. (2025), on data whose credit and terms are not known "
        "here. A record is a row of the table, and earthquakes without names are told apart by magnitude."
    )
    origin = {"file": file.name, "sha256": sha256(file), "order": ",".join(names)}
    card = Card(
        network=network.model_dump(),
        valid_range=ValidRange(*((float(values.min()), float(values.max())) for values in scenarios)),
        data=TrainingData(table.name, sha256(table), credit, False, len(labels), earthquakes),
        training={"iteration": _iteration(file, found, len(labels)), "imported": origin},
        weaknesses=tuple(weaknesses),
    )
    return Model(card, generator, file.name)


def _read_labels(table: Path) -> tuple[np.ndarray, int]:
    """Labels (rows, 4) in our order, and the number of earthquakes."""
    columns: Columns = {column: [] for column, _, _ in _LABELS.values()}
    rows = read_table(table, {**columns, "event": ["event_id", "eq_id"]}, "log10_pga")
    labels = np.empty((len(rows), len(_LABELS)))
    for k, (column, low, high) in enumerate(_LABELS.values()):
        for n, row in enumerate(rows):
            value = row.number(column, low, high)
            if value is None:
                raise InputError(
                    f"{row.origin}: {column} is missing. Give the table that the generator was trained on."
                )
            labels[n, k] = value
        if len(np.unique(labels[:, k])) < 2:
            raise InputError(
                f"{table}: {column} does not vary. Give the whole table that the generator was trained on."
            )
    top = 10 ** labels[:, 3].max()
    if top < _LEAST_TOP_PGA:
        raise InputError(
            f"{table}: the largest PGA is {top:.3g}, too small for cm/s^2. Add 2 to every log10_pga if it is in m/s^2, "
            "or 2.99152 if it is in g: the generator stays valid."
        )
    return labels, len({row.cells.get("event", mw) for row, mw in zip(rows, labels[:, 0], strict=True)})


def _read_order(order: str | None, joint: bool) -> list[str]:
    spellings = {spelling: name for name, (column, _, _) in _LABELS.items() for spelling in (name, column)}
    usual = _JOINT_ORDER if joint else _CONDITIONAL_ORDER
    names = [spellings.get(word, word) for word in re.findall(r"\w+", (usual if order is None else order).lower())]
    if sorted(names) != sorted(_LABELS):
        raise InputError(f"--order is '{order}'. Name each of the four labels once, as in {usual}.")
    if not joint and names[-1] != "pga":
        raise InputError(
            f"--order ends in {names[-1]}. A conditional generator makes its last label and takes the others, so this "
            "one would take PGA, and cannot serve hazard. Train it with log10_pga last in `label_list`."
        )
    return names


def _reorder(generator: Generator, places: list[int]) -> None:
    """`places` says where the network has each of our labels."""
    if isinstance(generator, WassersteinGenerator):
        # Each embedding feeds its own channel of the first convolution, after the noise's.
        generator.embeds = nn.ModuleList(generator.embeds[place] for place in places[:3])
        weight = generator.get_parameter("mix.0.weight")
        weight.copy_(weight[:, [0, *(1 + place for place in places[:3])]])
    elif isinstance(generator, StyleGenerator) and generator.joint:
        for values in generator.head[-1].parameters():
            values.copy_(values[places])
    else:
        weight = generator.get_parameter("embed.weight")
        weight.copy_(weight[:, places[:3]])


@torch.inference_mode()
def _label_warning(generator: Generator, labels: np.ndarray) -> str:
    """A checkpoint does not say what its labels are. Wrong ones show in how its PGA goes with the other three."""
    rng = np.random.default_rng(0)
    asked = generator.standardise(torch.tensor(rng.choice(labels, _DRAWS), dtype=torch.float32))
    made = torch.cat([generator(part, rng).labels for part in asked.split(generator.batch)]).cpu().double().numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        found, wanted = (np.nan_to_num(np.corrcoef(values.T)[3, :3]) for values in (made, labels))
    gaps = np.abs(found - wanted)
    if gaps.max() <= _LARGEST_GAP:
        return ""
    worst = gaps.argmax()
    return (
        f"Its PGA has a correlation of {found[worst]:.2f} with {list(_LABELS)[worst]}, and the training table's has "
        f"{wanted[worst]:.2f}: its labels may be in another order, or it has not learnt them."
    )


def _iteration(file: Path, gan: str, rows: int) -> int:
    """From the epoch in the file's name, or else 0. Only the CW-GMGM's epochs are passes through the table."""
    match = re.search(r"epoch_(\d{1,9})", file.stem)
    epoch = int(match[1]) if match else 0
    return epoch * (math.ceil(rows / 64) // 12) if gan == "cw-gmgm" else epoch
